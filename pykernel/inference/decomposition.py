"""Each autocovariance of the observed series, split among the model's shocks."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array, listed
from ..estimation.conditions import label, up_to
from ..optimize.domains import Values
from ..process.base import ordered_root
from ..sampling.observe import observe

if TYPE_CHECKING:
    from ..estimation.problem import Observer


def autocov_by_shock(
    observer: Observer, theta: Array, nlags: int, order: Sequence[int] | None = None
) -> Array:
    """(nlags + 1, p, p, shocks + 1) at one point. The last part is that of any measurement error.

    Shocks that are correlated are those of the Cholesky factor in `order`.
    """
    model = observer.model
    total = model._observed(theta, observer).autocov(nlags)[0]
    process: Any = model.process(Values(model._space, theta[None]))._alone()

    def driven_by(column: Array) -> Array:
        part = copy.copy(process)
        part.cov = np.outer(column, column)
        return observe(part, observer.rules, model._clock or model.N, None).autocov(nlags)

    root = ordered_root(process.cov, order)
    noise = driven_by(0 * root[0])
    parts = [driven_by(column) - noise for column in root.T]
    return np.stack([*parts, total - sum(parts) if model._noisy else noise], axis=-1)


def decomposition_table(
    observer: Observer, theta: Array, nlags: int, shocks: Sequence[str], order: Sequence[int] | None = None
) -> pd.DataFrame:
    """A row for each distinct autocovariance, named as GMM names it, and a column for each shock."""
    parts, series = autocov_by_shock(observer, theta, nlags, order), tuple(observer.model.series)
    triples = up_to(nlags, len(series))
    i, j, lag = np.transpose(triples)
    table = pd.DataFrame(parts[lag, i, j], [label(series, *triple) for triple in triples], [*shocks, "noise"])
    return table if parts[..., -1].any() else table.iloc[:, :-1]


def ordering(order: Sequence[str] | None, shocks: Sequence[str]) -> list[int] | None:
    if order is not None and sorted(order, key=str) != sorted(shocks):
        raise ValueError(f"order must list each of {listed(shocks)} once, not {order!r}")
    return None if order is None else [shocks.index(name) for name in order]


def by_shock(table: Array, series: Sequence[str], shocks: Sequence[str], first: int) -> pd.DataFrame:
    """An array (steps, p, shocks) with a row for each step, counted from `first`."""
    columns = pd.MultiIndex.from_product([list(series), list(shocks)], names=["series", "shock"])
    steps = pd.RangeIndex(first, first + len(table), name="step")
    return pd.DataFrame(table.reshape(len(table), -1), steps, columns)
