"""The likelihood with some parameters held and the others at their best."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import Array, floats, listed
from .._kernels import threads
from ..engine.likelihood_search import LikelihoodSearch
from ..engine.lone import Estimate
from ..optimize.examine import CONVERGED, Peaks

MAX_CELLS = 100_000
MAX_OPTIMA = 4  # of the fit's, to start from
CASES = 256  # searched at once
MAXITER = 100
HIGHER = 1e-3  # the gain over the fit that shows it to have missed its peak


def chosen(fit: Estimate, names: str | list[str] | None) -> list[str]:
    """The free parameters that are asked for, by default all."""
    if names is None:
        return [name for name in fit.space.names if name not in fit.fixed]
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    fit.space.require_known(names, "the profile")
    if held := [name for name in names if name in fit.fixed]:
        raise ValueError(f"{listed(held)} was held fixed in this fit, so it has no profile")
    return names


def summits(fit: Estimate, held: Mapping[str, Array], starts: Array) -> Peaks:
    """For each case of the held values, the best end from its starts (cases, starts, k)."""
    count = len(starts)
    with threads.alone(None), np.errstate(all="ignore"):
        scale, sets = np.tile(fit.scale, (count, 1)), np.zeros(count, np.intp)
        search = LikelihoodSearch(fit.problem, starts, scale, {**fit.fixed, **held}, sets)
        ascent = search.climb(MAXITER)
        peaks = search.examine(ascent, search.highest(ascent))
    peaks.value[~fit.space.valid(peaks.theta)] = -np.inf
    return peaks


def from_optima(fit: Estimate, count: int) -> Array:
    return np.tile(fit.peaks.theta[:MAX_OPTIMA], (count, 1, 1))


def _axes(fit: Estimate, grid: Mapping[str, ArrayLike]) -> dict[str, Array]:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError("the grid must map one or more parameters to values, as in {'beta': [0.2, 0.4]}")
    axes = {name: np.atleast_1d(floats(grid[name], name)) for name in chosen(fit, list(grid))}
    if (cells := math.prod(values.size for values in axes.values())) > MAX_CELLS:
        raise ValueError(f"the grid has {cells:,} cells, past the limit of {MAX_CELLS:,}")
    for name, values in axes.items():
        if values.ndim > 1 or not len(values):
            raise ValueError(f"the grid needs a list of values for {name}, not the shape {values.shape}")
        for value in (values.min(), values.max()):
            fit.space.require_within(name, value)
    return {name: np.unique(values) for name, values in axes.items()}


def table(fit: Estimate, grid: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Every cell starts from the fit's optima, and again from each neighbour whose end has improved."""
    axes = _axes(fit, grid)
    shape = tuple(map(len, axes.values()))
    cells = np.indices(shape).reshape(len(shape), -1)
    count = cells.shape[1]
    theta, value = np.tile(fit.theta, (count, 1)), np.full(count, -np.inf)
    converged, improved = np.zeros((2, count), bool)
    steps = np.concatenate([np.eye(len(shape), dtype=int), -np.eye(len(shape), dtype=int)])
    around = np.stack([np.ravel_multi_index(tuple(cells + s[:, None]), shape, "clip") for s in steps], axis=1)

    at, starts = np.arange(count), from_optima(fit, count)
    for _ in range(max(shape)):
        improved[:] = False
        for first in range(0, len(at), CASES):
            some = at[first : first + CASES]
            held = {name: values[row[some]] for (name, values), row in zip(axes.items(), cells, strict=True)}
            found = summits(fit, held, starts[first : first + CASES])
            better = found.value > value[some] + 1e-4
            some, found = some[better], found.take(better)
            theta[some], value[some], improved[some] = found.theta, found.value, True
            converged[some] = found.outcome == CONVERGED
        # A neighbour on the same branch leads to the same end, so only the least alike is tried.
        size = np.maximum(np.maximum(np.abs(theta[around]), np.abs(theta[:, None])), fit.scale)
        unlike = np.where(improved[around], (np.abs(theta[around] - theta[:, None]) / size).sum(axis=-1), 0)
        if not len(at := np.flatnonzero(unlike.any(axis=1))):
            break
        starts = theta[around[at, unlike[at].argmax(axis=1)], None]

    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    others = pd.DataFrame(np.where(np.isfinite(value)[:, None], theta, np.nan), columns=fit.space.names)
    head = pd.DataFrame({"llf": value, "lr": 2 * (fit.value - value), "converged": converged})
    frame = pd.concat([head, others.drop(columns=list(axes))], axis=1)
    return frame.set_axis(index if len(axes) > 1 else index.get_level_values(0))
