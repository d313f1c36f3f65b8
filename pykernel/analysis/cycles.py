"""Filters that keep the business cycle: their gains, for a model, and the cycles that they find in data."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg

from .._arrays import Array, floats


class Filter(ABC):
    """A symmetric filter that takes out the lowest frequencies, and with them unit roots."""

    @abstractmethod
    def gain(self, omega: Array) -> Array:
        """At frequencies in [0, π]."""

    @property
    @abstractmethod
    def corners(self) -> list[float]:
        """The frequencies at which the gain jumps or turns."""

    @abstractmethod
    def coarser(self, stride: int) -> "Filter":
        """The filter for the same cycles in a series that is seen once in `stride` periods."""

    @abstractmethod
    def cycle(self, y: Array) -> Array:
        """Of one series (T,) with at least three values, the first and last among them. Gaps stay gaps."""


@dataclass(frozen=True)
class HodrickPrescott(Filter):
    smoothing: float

    def gain(self, omega: Array) -> Array:
        penalty = 16 * self.smoothing * np.sin(omega / 2) ** 4
        return np.asarray(penalty / (1 + penalty))

    @property
    def corners(self) -> list[float]:
        return [self.smoothing**-0.25 * 2.0**k for k in range(-2, 3)]

    def coarser(self, stride: int) -> "HodrickPrescott":
        return HodrickPrescott(self.smoothing / stride**4)  # Ravn and Uhlig's rule

    def cycle(self, y: Array) -> Array:
        """y less the trend that minimises its squared distance from the values, plus the penalty."""
        seen, time, bands = ~np.isnan(y), np.arange(len(y)), np.zeros((3, len(y)))
        rest = y - np.polynomial.Polynomial.fit(time[seen], y[seen], 1)(time)  # a line would only cost digits
        for lag, weights in enumerate(([1, 4, 1], [-2, -2], [1])):
            bands[lag, : len(y) - lag] = self.smoothing * np.convolve(np.ones(len(y) - 2), weights)
        bands[0] += seen
        return np.asarray(rest - linalg.solveh_banded(bands, np.where(seen, rest, 0), lower=True))


@dataclass(frozen=True)
class BandPass(Filter):
    shortest: float
    longest: float

    def gain(self, omega: Array) -> Array:
        low, high = self.corners
        return ((omega >= low) & (omega <= high)).astype(float)

    @property
    def corners(self) -> list[float]:
        return [2 * np.pi / max(period, 2) for period in (self.longest, self.shortest)]

    def coarser(self, stride: int) -> "BandPass":
        return BandPass(self.shortest / stride, self.longest / stride)

    def cycle(self, y: Array) -> Array:
        """Christiano and Fitzgerald's: the ideal filter, on a random walk's estimates of all that is unseen.

        After the drift is taken out, those are straight lines across gaps, and zero beyond both ends.
        """
        seen, time, (low, high) = ~np.isnan(y), np.arange(len(y)), np.array(self.corners) / np.pi
        rest = np.interp(time, time[seen], y[seen]) - np.linspace(y[0], y[-1], len(y))
        lags = np.arange(1 - len(y), len(y))
        weights = high * np.sinc(high * lags) - low * np.sinc(low * lags)
        return np.where(seen, np.convolve(weights, rest, "valid"), np.nan)


def chosen_filter(hp_filter: Any, bandpass_filter: Any) -> Filter | None:
    """From the arguments of those names. As in Dynare, an hp_filter of zero is none."""
    if hp_filter is not None:
        if (
            isinstance(hp_filter, bool)
            or not isinstance(hp_filter, Real)
            or not 0 <= float(hp_filter) <= 1e13
        ):
            raise ValueError(
                "hp_filter must be a smoothing parameter between 0 and 1e13, such as 1600 for quarters, "
                f"not {hp_filter!r}"
            )
        if hp_filter and bandpass_filter is not None:
            raise ValueError("give either hp_filter or bandpass_filter, not both")
        if hp_filter:
            return HodrickPrescott(float(hp_filter))
    if bandpass_filter is None:
        return None
    periods = floats(bandpass_filter, "bandpass_filter")
    if periods.shape != (2,) or not 2 <= periods[0] < periods[1] < math.inf:
        raise ValueError(
            "bandpass_filter must be the shortest and the longest period to keep, finite and at least 2, "
            f"such as (6, 32) for quarters, not {bandpass_filter!r}"
        )
    return BandPass(*periods.tolist())


@dataclass(frozen=True)
class Gains:
    """A filter on each series of a process. One that is seen every few periods is filtered at that pace."""

    filter: Filter
    strides: tuple[int, ...] = (1,)  # one for all the series, or one each

    def __call__(self, omega: Array) -> Array:
        """(frequencies, strides)"""
        folded = [np.abs(s * omega - 2 * np.pi * np.round(s * omega / (2 * np.pi))) for s in self.strides]
        return np.array([self.filter.coarser(s).gain(w) for s, w in zip(self.strides, folded, strict=True)]).T

    @property
    def corners(self) -> Array:
        """In (0, π)."""
        found = np.array([
            (2 * np.pi * turn + side * corner) / s
            for s in set(self.strides)
            for corner in self.filter.coarser(s).corners
            for turn in range(s // 2 + 2)
            for side in (1, -1)
        ])  # fmt: skip
        return found[(found > 0) & (found < np.pi)]
