"""What each shock does: responses, and shares in variances and autocovariances.

The points `theta` are (..., k), and results lead with the same axes. A lone point that fails raises.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Mask, flatten, listed, several, whole_number
from ..engine.conditions import label, up_to
from ..engine.observer import Observer
from ..engine.structure import Structure, Variables
from ..optimize.domains import Values
from ..process.base import Process, ordered_root
from ..process.continuous import Continuous
from .bands import labelled


def named(wanted: Any, names: Sequence[str], role: str = "variables") -> list[str]:
    """The names that an argument asks for: one, a list of them, or "all"."""
    if isinstance(wanted, str) and wanted == "all" and "all" not in names:
        return list(names)
    asked = list(several(wanted))
    if unknown := [name for name in asked if not isinstance(name, str) or name not in names]:
        some = listed(names[:40]) + ", ..." * (len(names) > 40)
        raise ValueError(f"{role} names {listed(unknown)}, but the choice is among {some}")
    if not asked or len(set(asked)) < len(asked):
        raise ValueError(f"{role} must name at least one of {listed(names[:40])}, and none twice")
    return asked


class Shown:
    """Some of a model's variables, by default its series, as rows of a process on its own clock."""

    def __init__(self, structure: Structure, variables: Any = None) -> None:
        offered, series = structure.variables, structure.model.series
        self.names = list(series) if variables is None else named(variables, offered.names)
        self.offered = variables is not None and structure.advice.variables is not None
        self.source = offered if self.offered else Variables(series, structure.process)
        self.rows = [list(self.source.names).index(name) for name in self.names]
        self.structure, self.long_names = structure, dict(offered.long_names)

    def shocks(self, theta: Array) -> list[str]:
        with np.errstate(all="ignore"):
            process: Any = self.source.process(flatten(theta, 1)[:1])
            count = (process if hasattr(process, "cov") else process.state_space()).cov.shape[-1]
        # Any measurement errors among the shocks come last, and move no variable itself.
        own = self.structure.model.shocks
        if own is not None and (len(own) == count or (self.offered and len(own) > count)):
            return list(own[:count])
        return [f"shock{i + 1}" for i in range(count)]

    def table(self, theta: Array, measure: Callable[[Process], Array]) -> Array:
        """(..., steps, variables, shocks), from the same of a whole process."""
        points = flatten(theta, 1)
        with np.errstate(all="ignore"):
            process = self.source.process(points)
            try:
                found = measure(process.alone() if theta.ndim == 1 else process)[..., self.rows, :]
            except ValueError:
                if theta.ndim == 1 and not np.isfinite(process.unit_responses(1)[0]).all():
                    self.structure.diagnose(Values(self.structure.space, points))
                raise
        batch, table = theta.shape[:-1], found.shape[-3:]
        found = np.broadcast_to(found, (math.prod(batch), *table)).reshape(*batch, *table)
        return np.where(np.isfinite(theta)[..., None, None, None, :].all(axis=-1), found, np.nan)


def shocks_of(structure: Structure, theta: Array) -> list[str]:
    return Shown(structure).shocks(theta)


def summed(cumulative: Any, names: Sequence[str], among: Sequence[str]) -> Mask:
    """Which of a process's series, `among`, are to be cumulated: all, none, or some of the `names` shown."""
    if isinstance(cumulative, bool | np.bool_):
        return np.full(len(among), cumulative)
    asked = named(cumulative, names, "cumulative")
    return np.array([name in asked for name in among])


def process_responses(
    process: Process, steps: int, orthogonalize: bool, order: Sequence[int] | None, cumulated: Mask
) -> Array:
    """`Process.impulse_responses`, with some series summed over the steps, or integrated over time."""
    found = process.impulse_responses(steps, orthogonalize, order)
    if not cumulated.any():
        return found
    if not isinstance(process, Continuous):
        return np.where(cumulated[:, None], found.cumsum(axis=-3), found)
    totals = process.integral_responses(steps + 1)
    if orthogonalize or order is not None:
        totals = totals @ ordered_root(process.cov, order)[..., None, :, :]
    return np.where(cumulated[:, None] & ~np.isnan(found), totals, found)


def process_shares(process: Process, steps: int, order: Sequence[int] | None, cumulated: Mask) -> Array:
    """`Process.variance_decomposition`, likewise."""
    if not cumulated.any():
        return process.variance_decomposition(steps, order)
    steps = whole_number(steps, "steps", 1)
    if not isinstance(process, Continuous):
        parts = (process_responses(process, steps - 1, True, order, cumulated) ** 2).cumsum(axis=-3)
        return np.asarray(parts / parts.sum(axis=-1, keepdims=True))
    parts = process.integral_errors(steps, ordered_root(process.cov, order))
    plain = 0 if cumulated.all() else process.variance_decomposition(steps, order)
    return np.where(cumulated[:, None], parts / parts.sum(axis=-1, keepdims=True), plain)


def responses(
    structure: Structure,
    theta: Array,
    steps: int,
    orthogonalize: bool = False,
    order: Sequence[int] | None = None,
    variables: Any = None,
    cumulative: Any = False,
) -> Array:
    """(..., steps + 1, variables, shocks), on the model's own clock."""
    shown = Shown(structure, variables)
    cumulated = summed(cumulative, shown.names, shown.source.names)
    return shown.table(theta, lambda own: process_responses(own, steps, orthogonalize, order, cumulated))


def variance_shares(
    structure: Structure,
    theta: Array,
    steps: int,
    order: Sequence[int] | None = None,
    variables: Any = None,
    cumulative: Any = False,
) -> Array:
    """(..., steps, variables, shocks), in the forecast errors on the model's own clock."""
    shown = Shown(structure, variables)
    cumulated = summed(cumulative, shown.names, shown.source.names)
    return shown.table(theta, lambda own: process_shares(own, steps, order, cumulated))


def autocov_by_shock(
    observer: Observer, theta: Array, nlags: int, order: Sequence[int] | None = None
) -> Array:
    """(..., nlags + 1, p, p, shocks + 1). The last part is that of any measurement error.

    Shocks that are correlated are those of the Cholesky factor in `order`.
    """
    with np.errstate(all="ignore"):
        total = observer.checked_process(theta).autocov(nlags)
        process: Any = observer.structure.process(flatten(theta, 1))
        process = process.alone() if theta.ndim == 1 else process

        def driven_by(column: Array) -> Array:
            part = copy.copy(process)
            part.cov = column[..., None] * column[..., None, :]
            return observer.timing.observe(part, observer.rules).autocov(nlags) + 0 * total

        columns = np.moveaxis(ordered_root(process.cov, order), -1, 0)
        noise = driven_by(0 * columns[0])
        parts = [driven_by(column) - noise for column in columns]
        found = np.stack([*parts, total - sum(parts) if observer.noisy else noise], axis=-1)
    found[~np.isfinite(flatten(theta, 1)).all(axis=1)] = np.nan
    return found.reshape(theta.shape[:-1] + found.shape[1:])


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


def shock_labels(steps: int, series: Sequence[str], shocks: Sequence[str], first: int) -> tuple[Any, Any]:
    """A row for each step, counted from `first`, and a column for each series and shock."""
    columns = pd.MultiIndex.from_product([list(series), list(shocks)], names=["series", "shock"])
    return pd.RangeIndex(first, first + steps, name="step"), columns


def by_shock(table: Array, series: Sequence[str], shocks: Sequence[str], first: int) -> pd.DataFrame:
    """An array (steps, p, shocks) as a table."""
    return labelled(table, *shock_labels(len(table), series, shocks, first))
