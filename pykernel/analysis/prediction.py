"""Paths with their standard errors, as users get them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, probability
from .bands import Bands, Mixture, labelled
from .inquiry import Inquiry, row_labels


def attrs_of(inquiry: Inquiry) -> dict[str, Any]:
    """What a table needs for its picture."""
    return {"long_names": dict(inquiry.sample.structure.variables.long_names)}


def _data(inquiry: Inquiry) -> pd.DataFrame:
    sample = inquiry.sample
    table = pd.DataFrame(
        sample.panel.values[0], row_labels(sample, 0, 0), list(sample.model.series), copy=True
    )
    return table[[name for name in inquiry.names if name in table]]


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


class Predictions(Bands):
    """The same over many points, with the parameters' uncertainty in it."""

    def __init__(self, inquiry: Inquiry, mixture: Mixture, caveats: list[str]) -> None:
        super().__init__(
            mixture, inquiry.labels, inquiry.columns, [*caveats, *inquiry.notes], attrs_of(inquiry)
        )
        self.data = _data(inquiry)
