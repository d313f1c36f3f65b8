"""Reasons why some data cannot be fitted, found before the search begins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array, floats, listed
from ..optimize.domains import Space
from .collinearity import require_distinct
from .problem import Problem

MAX_CHECKED_ROWS = 5_000


def checked_fixed(space: Space, fixed: Any) -> dict[str, float]:
    if fixed is None:
        return {}
    if not hasattr(fixed, "keys"):
        raise ValueError(f"fixed must map parameters' names to values, not be a {type(fixed).__name__}")
    space.require_known(list(fixed.keys()), "fixed")
    values = {}
    for name, given in dict(fixed).items():
        if (value := floats(given, f"fixed {name}")).ndim:
            raise ValueError(f"fixed {name} must be one number")
        values[name] = float(value)
        space.require_within(name, values[name])
    return values


def require_enough(problem: Problem, fixed: Mapping[str, float]) -> None:
    values, names = problem.panel.values[0], problem.names
    seen = ~np.isnan(values)
    if empty := [name for name, column in zip(names, seen.T, strict=True) if not column.any()]:
        raise ValueError(f"the series {listed(empty)} has no observed value")
    free = len(problem.space.names) - len(fixed)
    count = problem.criterion.nobs(problem.specimen)
    if count <= free:
        raise ValueError(
            f"the data have too few rows: {len(values)} rows give {count} observations, "
            f"for {free} free parameters"
        )
    if not free:
        return
    for name, column, there in zip(names, values.T, seen.T, strict=True):
        if there.sum() > 1 and np.ptp(column[there]) == 0:
            raise ValueError(f"the series {name!r} is constant, so it has no variance to explain")
    if problem.exog is not None:
        require_distinct(problem, fixed)
    _require_independent(problem, values[:MAX_CHECKED_ROWS])


def _require_independent(problem: Problem, values: Array) -> None:
    """Refuses a series that is an exact combination of others, or of their sums over its own span.

    The likelihood of such data has no maximum. Only rows where all of those are observed count.
    """
    spans = [rule.span or 1 for rule in problem.rules]
    names = problem.names
    known = problem.error_variances
    exact = [
        i for i in range(len(spans)) if i not in problem.noisy and (known is None or not known[:, i].any())
    ]
    if problem.panel.complete and max(spans) == 1 and len(values) >= len(exact) + 3:
        # One factorisation settles the usual case, since fewer columns only leave more unexplained.
        table = values[:, exact] / np.abs(values[:, exact]).max(axis=0)
        if (np.abs(np.diagonal(np.linalg.qr(table, mode="r"))) >= 1e-9).all():
            return
    for i in exact:
        columns = {}
        for j in exact:
            if spans[i] == spans[j] == 1 and j < i:
                columns[j] = values[:, j]
            elif (spans[j], j) < (spans[i], i) and spans[i] % spans[j] == 0 and len(values) >= spans[i]:
                windows = sliding_window_view(values[:, j], spans[i])
                columns[j] = windows[:, spans[j] - 1 :: spans[j]].sum(axis=1)
        for group in [[j] for j in columns] + [list(columns)] * (len(columns) > 1):
            table = np.column_stack([*(columns[j] for j in group), values[spans[i] - 1 :, i]])
            table = table[~np.isnan(table).any(axis=1)]
            if len(table) < len(group) + 3 or not (size := np.abs(table).max(axis=0)).all():
                continue
            if abs(np.asarray(np.linalg.qr(table / size, mode="r"))[-1, -1]) < 1e-9:
                raise ValueError(
                    f"the series {names[i]!r} is redundant: it is an exact combination of "
                    f"{listed([names[j] for j in group])}. Drop it, or give it measurement error"
                )
