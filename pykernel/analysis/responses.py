"""What each shock does: responses, and shares in variances and autocovariances.

The points `theta` are (..., k), and results lead with the same axes. A lone point that fails raises.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, flatten, listed
from ..engine.conditions import label, up_to
from ..engine.observer import Observer
from ..engine.structure import Structure
from ..process.base import Process, ordered_root


def shocks_of(structure: Structure, theta: Array) -> list[str]:
    count = structure.process(flatten(theta, 1)[:1]).alone().impulse_responses(0).shape[-1]
    if (named := structure.model.shocks) is not None and len(named) == count:
        return list(named)
    return [f"shock{i + 1}" for i in range(count)]


def _at(structure: Structure, theta: Array, measure: Callable[[Process], Array]) -> Array:
    with np.errstate(all="ignore"):
        process = structure.process(flatten(theta, 1))
        found = measure(process.alone() if theta.ndim == 1 else process)
    batch, table = theta.shape[:-1], found.shape[-3:]
    found = np.broadcast_to(found, (math.prod(batch), *table)).reshape(*batch, *table)
    return np.where(np.isfinite(theta)[..., None, None, None, :].all(axis=-1), found, np.nan)


def responses(
    structure: Structure,
    theta: Array,
    steps: int,
    orthogonalize: bool = False,
    order: Sequence[int] | None = None,
) -> Array:
    """(..., steps + 1, p, shocks), on the model's own clock."""
    return _at(structure, theta, lambda process: process.impulse_responses(steps, orthogonalize, order))


def variance_shares(
    structure: Structure, theta: Array, steps: int, order: Sequence[int] | None = None
) -> Array:
    """(..., steps, p, shocks), in the forecast errors on the model's own clock."""
    return _at(structure, theta, lambda process: process.variance_decomposition(steps, order))


def autocov_by_shock(
    observer: Observer, theta: Array, nlags: int, order: Sequence[int] | None = None
) -> Array:
    """(nlags + 1, p, p, shocks + 1) at one point. The last part is that of any measurement error.

    Shocks that are correlated are those of the Cholesky factor in `order`.
    """
    total = observer.checked_process(theta).autocov(nlags)[0]
    process: Any = observer.structure.process(theta[None]).alone()

    def driven_by(column: Array) -> Array:
        part = copy.copy(process)
        part.cov = np.outer(column, column)
        return observer.timing.observe(part, observer.rules).autocov(nlags)

    root = ordered_root(process.cov, order)
    noise = driven_by(0 * root[0])
    parts = [driven_by(column) - noise for column in root.T]
    return np.stack([*parts, total - sum(parts) if observer.noisy else noise], axis=-1)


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
