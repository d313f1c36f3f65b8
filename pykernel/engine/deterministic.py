"""Means, trends and seasonal terms: what is taken off the data before the process describes them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._arrays import Array, one_of, whole_number
from ..data.trends import TRENDS


@dataclass(frozen=True)
class Deterministic:
    """The mean of each of the model's series: mean + trend t + trend2 t², and seasonal terms.

    Time is counted in rows, with t = 1 at the end of the first. The first season has no term of its own.
    A trend adds its `origin` to t. A `demeaned` series has its sample's mean as well, about which any trend
    is centred.
    """

    trend: str
    seasonal: int
    _: KW_ONLY
    origin: float = 0
    demeaned: bool = False

    def __post_init__(self) -> None:
        one_of(self.trend, "trend", TRENDS)
        if whole_number(self.seasonal, "seasonal", 0, 366) == 1:
            raise ValueError("seasonal is the number of rows in a year, such as 4 or 12, or 0 for none")
        if self.seasonal and self.trend == "n":
            raise ValueError("seasonal terms are departures from a mean, so they need a trend such as 'c'")

    @property
    def terms(self) -> tuple[str, ...]:
        return (*TRENDS[self.trend], *(f"season{s}" for s in range(2, self.seasonal + 1)))

    def names(self, series: Sequence[str]) -> list[str]:
        return [f"{term}.{name}" for name in series for term in self.terms]

    def first_season(self, index: Any) -> int:
        if index is None or not self.seasonal:
            return 0
        from ..data.calendar import seasons

        return int(seasons(index, 1, self.seasonal)[0])

    def at(self, times: Array, first_season: int) -> Array:
        """(..., terms) at times (...) counted in rows."""
        columns = [(times + self.origin) ** power for power in range(len(TRENDS[self.trend]))]
        if self.seasonal:
            season = (np.ceil(times - 1e-9) - 1 + first_season) % self.seasonal
            columns += [season == s for s in range(1, self.seasonal)]
        return np.stack(columns, axis=-1, dtype=float)

    def regressors(self, T: int, first_season: int, weights: Array, lags: Array) -> Array:
        """(T or 1, p, terms): the terms as recorded, with `weights` (p, n) on the `lags` (n,) in rows."""
        if len(self.terms) == 1:
            return weights.sum(axis=1)[None, :, None]
        out = np.zeros((T, len(weights), len(self.terms)))
        for weight, lag in zip(weights.T, lags, strict=True):
            out += weight[:, None] * self.at(np.arange(1, T + 1) - lag, first_season)[:, None]
        return out


def least_squares(values: Array, regressors: Array) -> tuple[Array, Array]:
    """Each series' coefficients (sets, p, terms) on its own regressors, skipping gaps, and their scales."""
    X = np.broadcast_to(regressors, (values.shape[1], *regressors.shape[1:])).swapaxes(0, 1)
    size = np.sqrt((X**2).mean(axis=1, keepdims=True))
    size[size == 0] = 1
    y = values.mT[..., None]
    seen = X / size * ~np.isnan(y)
    # Where sampling or gaps leave a term unidentified, any solution gives the same residuals.
    coefficients = np.linalg.pinv(seen.mT @ seen, hermitian=True) @ (seen.mT @ np.nan_to_num(y))
    residuals = y - (X / size) @ coefficients
    spread = np.sqrt(np.nanmean(np.ascontiguousarray(residuals[..., 0]) ** 2, axis=-1))
    return coefficients[..., 0] / size[:, 0], spread[..., None] / size[:, 0]
