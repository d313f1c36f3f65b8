"""When the rows of the data fall in continuous time."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from numbers import Number
from typing import Any

import numpy as np

from .._arrays import Array, floats
from .._cached import cached_property

SHORTEST_STRETCH = 8


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"{name} must be a number, not {value!r}")
    return float(value)


def as_dates(times: Any) -> Any:
    """A DatetimeIndex in UTC, for dates or their ISO text; a period stands for its end. Otherwise None."""
    if isinstance(times, np.ndarray) and times.dtype.kind in "fiu":
        return None
    several = isinstance(times, Iterable) and not isinstance(times, str) and getattr(times, "ndim", None) != 0
    listed = list(times) if several else [times]
    if not listed or not (isinstance(listed[0], str | np.datetime64) or hasattr(listed[0], "year")):
        return None
    import pandas as pd

    index = pd.Index(listed)
    if isinstance(index, pd.PeriodIndex):
        index = (index + 1).to_timestamp()
    if not any(isinstance(time, Number) for time in listed):
        with suppress(TypeError, ValueError):
            return pd.to_datetime(index, utc=True, format="ISO8601")
    raise ValueError("times must be all numbers, or all dates such as '1975-03-15'")


def years(dates: Any, origin: Any) -> Array:
    return np.asarray((dates - origin) / np.timedelta64(1, "D"), float) / 365.25


@dataclass(frozen=True, eq=False)
class Clock:
    """Row t ends at t `interval` for t = 1, 2, ..., or else at `times`.

    The data are the stationary series times exp(growth t / 2), as in (33) of Hansen and Sargent (1981).
    With `times`, `interval` is the median of up to 1,000 of the gaps.
    """

    interval: float = 1.0
    times: Array | None = None
    growth: float = 0.0
    origin: Any = None  # the date of time zero, if the times were dates

    @classmethod
    def checked(cls, interval: Any, times: Any, growth: Any = 0.0) -> "Clock":
        step, rate = _number(interval, "interval"), _number(growth, "growth")
        if not 1e-30 <= step <= 1e30:
            raise ValueError(f"interval must be positive, between 1e-30 and 1e30, not {interval!r}")
        if not 0 <= rate < math.inf:
            raise ValueError(f"growth must be finite and not negative, not {growth!r}")
        if times is None:
            return cls(step, None, rate)
        if step != 1:
            raise ValueError("give either interval or times, not both")
        origin = None
        if (dates := as_dates(times)) is not None and len(dates):
            times, origin = years(dates, dates[0]), dates[0]
        ends = np.array(floats(times, "times"))
        if ends.ndim != 1 or len(ends) < 2 or not (np.abs(ends) < 1e100).all():
            raise ValueError("times must be a list of two or more finite numbers, or of dates")
        if not ((gaps := np.diff(ends)) > 0).all():
            at = int((gaps <= 0).argmax())
            raise ValueError(f"times must increase, but that of row {at + 1} is not after that of row {at}")
        some = gaps[:: 1 + len(gaps) // 1000]
        return cls(float(np.median(some)), ends, rate, origin)

    def require_rows(self, count: int, what: str) -> None:
        if self.times is not None and count != len(self.times):
            raise ValueError(f"there are {len(self.times)} times, one for each row, but {what} {count} rows")

    def ends(self, T: int, lead: int = 0) -> Array:
        """The ends of `lead` rows before the data and of T rows from their start, at the nearest gap."""
        if self.times is None:
            return self.interval * np.arange(1.0 - lead, T + 1)
        t = self.times
        before = t[0] - (t[1] - t[0]) * np.arange(lead, 0, -1)
        return np.concatenate([before, t[:T], t[-1] + (t[-1] - t[-2]) * np.arange(1, T - len(t) + 1)])

    @cached_property
    def gaps(self) -> Array:
        """The length of each row, for irregular times."""
        assert self.times is not None
        gaps = np.diff(self.times)
        return np.concatenate([gaps[:1], gaps])

    def inflation(self, times: Array) -> Array:
        """(times, 1): what the stationary series are multiplied by."""
        exponents = self.growth / 2 * times
        if np.abs(exponents).max(initial=0) > 200:
            raise ValueError(
                f"with growth = {self.growth:g}, exp(growth t / 2) is out of range at these times"
            )
        return np.exp(exponents)[:, None]

    @cached_property
    def stretches(self) -> list[tuple[slice, "Clock"]]:
        """The runs of evenly spaced rows, each with its own clock."""
        gaps = self.gaps
        cuts = [0, *(np.flatnonzero(np.abs(np.diff(gaps)) > 1e-6 * gaps[1:]) + 1).tolist(), len(gaps)]
        for first, end in pairwise(cuts):
            if end - first < SHORTEST_STRETCH:
                raise ValueError(
                    f"this criterion pools stretches of {SHORTEST_STRETCH} or more evenly spaced rows, but "
                    f"the one from row {first} has {end - first}. The exact likelihood takes any times"
                )
        return [(slice(a, b), Clock(float(gaps[a:b].mean()), None, self.growth)) for a, b in pairwise(cuts)]
