"""Paths with their standard errors, as users get them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, flatten, probability
from .bands import Bands, Mixture, labelled
from .inquiry import Inquiry, name_labels, row_labels


def attrs_of(inquiry: Inquiry) -> dict[str, Any]:
    """What a table needs for its picture."""
    return {"long_names": dict(inquiry.sample.structure.variables.long_names)}


def _data(inquiry: Inquiry) -> pd.DataFrame:
    sample, series = inquiry.sample, list(inquiry.sample.model.series)
    shown = tuple(name for name in inquiry.names if name in series)
    values = sample.panel.values[0][:, [series.index(name) for name in shown]]
    return pd.DataFrame(values, row_labels(sample, 0, 0), name_labels(shown), copy=False)


@dataclass(frozen=True)
class Prediction:
    """Conditional means and their standard errors, with the parameters taken as known.

    `data` holds the recorded values of those that are series, and `notes` what to know about the others.
    """

    predicted_mean: pd.DataFrame
    se_mean: pd.DataFrame
    data: pd.DataFrame | None = field(default=None, repr=False)
    notes: list[str] = field(default_factory=list)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """With the columns ("lower", series) and ("upper", series)."""
        half = special.ndtri(1 - probability(alpha, "alpha") / 2) * self.se_mean
        return pd.concat({"lower": self.predicted_mean - half, "upper": self.predicted_mean + half}, axis=1)


def prediction(inquiry: Inquiry, theta: Array) -> Prediction:
    """At one point."""
    mean, variance = inquiry(theta)
    assert variance is not None
    labels = inquiry.labels, inquiry.columns, attrs_of(inquiry)
    return Prediction(
        labelled(mean, *labels), labelled(np.sqrt(variance), *labels), _data(inquiry), inquiry.notes
    )


class _Average(NamedTuple):
    """What `Bands` first reads of a mixture."""

    mean: Array
    deviation: Array  # which only holds the place
    used: int
    failed: int
    fewest: int


def _average(inquiry: Inquiry, theta: Array) -> _Average | None:
    """None if no point has an answer."""
    points, total, used = flatten(theta, 1), np.zeros(()), 0
    for some in inquiry.chunks(len(points)):
        means = inquiry(points[some], False)[0]
        answered = ~np.isnan(means[:, -1].reshape(len(means), -1)).all(axis=1)
        total = total + (means if answered.all() else means[answered]).sum(axis=0)
        used += int(answered.sum())
    return _Average(total / used, total, used, len(points) - used, used) if used else None


class Predictions(Bands):
    """The same over many points, with the parameters' uncertainty in it.

    Variances take several times as long as means, so if it is `lazy` they wait until they are needed.
    """

    def __init__(
        self, inquiry: Inquiry, theta: Array, mixed: Callable[[], Mixture], caveats: list[str], lazy: bool
    ) -> None:
        first: Any = (lazy and _average(inquiry, theta)) or mixed()
        super().__init__(
            first, inquiry.labels, inquiry.columns, [*caveats, *inquiry.notes], attrs_of(inquiry)
        )
        self.data, self._whole = _data(inquiry), mixed
        if isinstance(first, _Average):
            del self._mixture, self.se_mean

    def __getattr__(self, name: str) -> Any:
        if name not in ("_mixture", "se_mean"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self._mixture = self._whole()
        self.se_mean = self._table(self._mixture.deviation)
        return getattr(self, name)
