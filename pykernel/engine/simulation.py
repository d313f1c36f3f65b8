"""Samples from a model: stationary, or with unit roots from a stated start."""

from typing import Any

import numpy as np

from .._arrays import Array, Mask, flatten, floats, one_of
from .._kernels import status
from ..criteria.diffuse import STARTS
from ..process.base import Process
from ..process.diffuse import diffuse_start
from ..process.draws import Draws
from ..process.statespace import add_noise
from ..process.trending import stepping, trends_through, wandering
from ..sampling.from_discrete import Sampled, aggregate
from .observer import Observer


def initial_rows(given: Any, series: int) -> Array | None:
    """(rows, p), from one number, one for each series, or some rows."""
    if given is None:
        return None
    rows = floats(given, "initial")
    rows = rows[:, None] if rows.ndim == 1 and series == 1 else rows
    if (
        rows.ndim > 2
        or not rows.size
        or rows.shape[-1:] not in ((), (series,))
        or not np.isfinite(rows).all()
    ):
        raise ValueError(f"initial must be finite: one number, {series} of them, or rows of {series}")
    return np.array(np.broadcast_to(np.atleast_2d(rows), (len(np.atleast_2d(rows)), series)))


def start_of(initialization: Any, initial: Any) -> str:
    """Initial values stand for a diffuse start."""
    one_of(initialization, "initialization", STARTS)
    return str(initialization) if initial is None else "diffuse"


def _wandering(process: Process, nobs: int, draws: Draws) -> Array:
    """The shocks strike on the model's own clock, whatever their distribution."""
    if not isinstance(process, Sampled):
        return wandering(process, nobs, draws)
    fine = _wandering(process.fine, (nobs - 1) * process.step + process.weights.shape[1], draws)
    return add_noise(aggregate(fine, process.weights, process.step), process.noise, draws)


def _with_unit_roots(
    observer: Observer, theta: Array, nobs: int, draws: Draws, initial: Array | None
) -> Array:
    points = flatten(theta, 1)
    process, mean = observer.process(points), observer.mean(points, nobs)
    steps = stepping(process)
    if steps.uneven and len(steps.uneven.kinds) != nobs:
        raise ValueError(f"there are {len(steps.uneven.kinds)} times, but the simulation is of {nobs} rows")
    start = diffuse_start(steps.system)
    if theta.ndim == 1:
        lost = (terms := observer.coefficients(points)) is not None and np.isnan(terms).any()
        observer.structure.explain(theta, start.status.item() or (status.NOT_FINITE if lost else status.OK))
        if not start.counts.item():
            return observer.paths(theta, nobs, draws)
    paths = _wandering(process, nobs, draws) + mean
    inflation = observer.timing.inflation(nobs)
    inflation = np.ones((nobs, 1)) if inflation is None else inflation
    if initial is not None:
        rows = min(len(initial), nobs)
        paths += trends_through(process, initial[:rows] / inflation[:rows] - mean[:, :rows], nobs)
    return np.where(start.status[:, None, None], np.nan, paths * inflation)


def sample_paths(
    observer: Observer, theta: Array, nobs: int, draws: Draws, initial: Array | None, variances: Array | None
) -> Array:
    """(draws.members, nobs, p), at one point (k,) or one a member, with errors of known `variances`.

    Under a diffuse start, the series would begin with the `initial` rows if there were no shocks.
    """
    if observer.structure.diffuse:
        with np.errstate(all="ignore"):
            paths = _with_unit_roots(observer, theta, nobs, draws, initial)
    else:
        paths = observer.paths(theta, nobs, draws)
    return paths if variances is None else paths + np.sqrt(variances) * draws.normal(*variances.shape)


def unseen(observer: Observer, nobs: int) -> Mask:
    """(nobs, p): where a series is not seen, since its span has not ended."""
    return np.arange(1, nobs + 1)[:, None] % np.array([rule.span or 1 for rule in observer.rules]) != 0
