"""Starting points and scales, from the model's own rules and from the user's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, floats
from .._linalg import diagonal
from ..criteria.criterion import Data
from ..criteria.diffuse import Filtered
from ..data.panel import Panel
from ..optimize.domains import Covariance, Deviation, Space
from ..optimize.examine import Peaks
from ..process.base import MAX_STATES, Process
from ..process.trending import start_of_rows
from .collinearity import regression_start
from .deterministic import least_squares
from .problem import Problem

BLIND_STARTS = 4
FAINT = 0.05  # beside the leading deviation
ROUNDED_ROOT = 1e-6  # a ratio of variances below which rounding may have made a unit root look stable
OFF_SCALE = 300  # times an estimate's size, either way


def _assign(space: Space, theta: Array, values: Mapping[str, ArrayLike], role: str) -> Array:
    """A copy of theta (sets, k) with some parameters, or whole vectors and matrices of them, set."""
    theta = theta.copy()
    for name, given in values.items():
        value = floats(given, f"{role} {name}")
        domain, where = space.slices.get(name, (None, slice(0)))
        try:
            if isinstance(domain, Covariance) and value.ndim >= 2:
                theta[:, where] = domain.entries(value)
            elif name in space.position or domain is None:
                space.require_known([name], role)
                theta[:, space.position[name]] = value
            else:
                theta[:, where] = value
        except IndexError:
            raise ValueError(f"{role} {name} has the wrong shape, {value.shape}") from None
    return theta


def variance_ratios(process: Process, values: Array) -> Array:
    """(sets, members, p): how much more the values (sets, T, p) vary than the process does.

    Where it has unit roots, that is of their forecast errors.
    """
    variances = diagonal(process.flat_autocov(1)[0][:, 0])
    ratios = mean_square(values)[:, None] / variances
    if process.nstates > MAX_STATES or (ratios > ROUNDED_ROOT).all():
        return ratios
    for member in np.flatnonzero(start_of_rows(process).counts):
        criterion, sets = Filtered(Panel(values, (), False), True, None), np.arange(len(values))
        innovations = criterion(process.take(np.array([member])), Data(values, sets), whiten=True).innovations
        assert innovations is not None
        ratios[:, member] = mean_square(innovations[:, 0])
    return ratios


def _sized(problem: Problem, base: Array, values: Array) -> Array:
    """The starts (sets, k) with every deviation and covariance in units that give the data's variances."""
    space = problem.space
    powers = np.zeros(len(space.names))
    for domain, where in space.slices.values():
        powers[where] = isinstance(domain, Deviation) + 2 * isinstance(domain, Covariance)
    if not powers.any():
        return base
    point = space.default[None].copy()
    point[:, space.slices["_noise"][1]] = 0
    with np.errstate(all="ignore"):
        factor = np.exp(np.log(variance_ratios(problem.process(point), values)).mean(axis=-1) / 2)
    return base * np.where(np.isfinite(factor) & (factor > 0), factor, 1) ** powers


def _each_leading(problem: Problem, first: Array, values: Array) -> Array:
    """(sets, starts, k): each deviation in turn makes nearly all the variance, if they outnumber the series.

    A trend and a cycle then compete for a series' changes, and there is a peak for each way to share them.
    """
    space, noise = problem.space, problem.space.slices["_noise"][1]
    places = [where.start for domain, where in space.slices.values() if isinstance(domain, Deviation)]
    if len(places) <= values.shape[-1]:
        return first[:, :0]
    starts, points = first.repeat(len(places), axis=1), np.tile(space.default, (len(places), 1))
    points[:, places] *= np.where(np.eye(len(places)), 1, FAINT)
    points[:, noise] = 0
    with np.errstate(all="ignore"):
        sizes = np.sqrt(variance_ratios(problem.process(points), values).max(axis=-1, keepdims=True))
    starts[..., places] = np.where(sizes < np.inf, sizes * points[:, places], starts[..., places])
    starts[..., noise] *= FAINT
    return starts


def blind_starts(problem: Problem, start: Any) -> int:
    """How many starts to scatter unasked, where neither the model nor the user knows where to look."""
    return 0 if start is not None or problem.advice.tailored else BLIND_STARTS


def rescaled(space: Space, peaks: Peaks, scale: Array) -> Array:
    """The scales (k,), with the best estimates' own sizes in place of any that are far from them."""
    theta, errors = peaks.theta[0], peaks.errors()[0]
    bounded = np.isfinite(space.low) | np.isfinite(space.high)
    bound = np.where(np.isfinite(space.low), space.low, space.high)
    size = np.where(bounded, np.abs(theta - bound), np.fmax(np.abs(theta), errors))
    off = (size > OFF_SCALE * scale) | (
        (size < scale / OFF_SCALE) & (size > 0) & (bounded | np.isfinite(errors))
    )
    return np.where(off & ~np.isfinite(space.high - space.low), size, scale)


def default_starts(problem: Problem, fixed: Mapping[str, float] = {}) -> tuple[Array, Array]:
    """The model's starts (sets, starts, k), and each parameter's scale (sets, k)."""
    model, space, values, advice = problem.model, problem.space, problem.values, problem.advice
    base = np.tile(space.default, (len(values), 1))
    scales: dict[str, ArrayLike] = {}
    if problem.exog is not None:
        places, base_values, sizes, values = regression_start(problem, fixed)
        base[:, places] = base_values
        scales = {space.names[at]: size for at, size in zip(places, sizes.T, strict=True)}
    elif problem.design is not None:
        coefficients, sizes = least_squares(values, problem.design)
        values = Data(values, None, problem.design, coefficients).centred()
        if problem.trend.names(model.series):  # else the model's other parameters set the mean
            base = _assign(space, base, {"_mean": coefficients.reshape(len(values), -1)}, "start")
            scales["_mean"] = np.maximum(sizes, np.abs(coefficients)).reshape(len(values), -1)
    if not advice.sized:
        base = _sized(problem, base, values)
    if problem.noisy:
        varying = np.diff(filled(values), axis=1) if problem.criterion.diffuse else values
        base = _assign(space, base, {"_noise": 0.1 * mean_square(varying)[:, problem.noisy]}, "start")
    starts = np.stack([_assign(space, base, start, "start") for start in model.starts(values)], axis=1)
    if problem.criterion.diffuse and not advice.tailored:
        starts = np.concatenate([starts, _each_leading(problem, starts[:, :1], values)], axis=1)

    return starts, scales_at(
        space, starts[:, 0], scales | dict(advice.scales(values) if advice.scales else {})
    )


def scales_at(space: Space, first: Array, given: Mapping[str, ArrayLike]) -> Array:
    """Each parameter's typical size (sets, k): as given, or else by the first start."""
    bound = np.where(np.isfinite(space.low), space.low, space.high)
    scale = np.where(np.isfinite(bound), np.abs(first - bound), np.maximum(np.abs(first), 1))
    scale = _assign(space, scale, given, "scale")
    return np.where(scale > 0, scale, 1)


def mean_square(values: Array) -> Array:
    """(sets, p): over the rows of values (sets, T, p) that are there; 1 where that gives no scale."""
    squares = np.ascontiguousarray(values.mT) ** 2
    seen = ~np.isnan(squares)
    mean = np.where(seen, squares, 0).sum(axis=-1) / np.maximum(seen.sum(axis=-1), 1)
    return np.where(mean > 0, mean, 1)


def filled(values: Array) -> Array:
    """The values with gaps bridged by straight lines. Good enough for a start, and for nothing else."""
    if not np.isnan(values).any():
        return values
    out, rows = values.copy(), np.arange(values.shape[1])
    for member, column in np.argwhere(np.isnan(values).any(axis=1)):
        seen = ~np.isnan(values[member, :, column])
        out[member, :, column] = (
            np.interp(rows, rows[seen], values[member, seen, column]) if seen.any() else 0
        )
    return out


def user_starts(space: Space, start: Any, base: Array) -> Array:
    """(sets, starts, k) from one start or several. What a mapping leaves out comes from base (sets, k)."""
    if hasattr(start, "iterrows"):
        start = [row for _, row in start.iterrows()]
    elif hasattr(start, "keys") or not (
        isinstance(start, list | tuple) and any(hasattr(s, "keys") for s in start)
    ):
        start = [start] if hasattr(start, "keys") else list(np.atleast_2d(space.vector(start)))
    if not len(start):
        raise ValueError("start is empty")
    points = []
    for one in start:
        if hasattr(one, "keys") and all(isinstance(key, str) for key in one.keys()):  # noqa: SIM118
            points.append(_assign(space, base, dict(one), "start"))
        else:
            points.append(np.broadcast_to(space.vector(one), base.shape))
    return np.stack(points, axis=1)


def hold(space: Space, starts: Array, fixed: Mapping[str, ArrayLike]) -> Array:
    """The starts with the fixed values in place, and covariances mended to suit them."""
    if not fixed:
        return starts
    out = starts.copy()
    held = np.zeros(len(space.names), bool)
    for name, value in fixed.items():
        out[..., space.position[name]], held[space.position[name]] = np.asarray(value)[..., None], True
    for i, j, factor in space.floors:
        if held[i] and not held[j]:
            out[..., j] = np.where(out[..., i] > factor * out[..., j], out[..., j], 2 * out[..., i] / factor)
    for domain, where in space.covariances():
        block, old, stays = out[..., where], starts[..., where], held[where]
        pairs = list(enumerate(domain.pairs))[domain.size :]
        for at, (i, j) in pairs:
            if not stays[at]:  # keep the correlation
                block[..., at] *= np.nan_to_num(
                    np.sqrt(block[..., i] * block[..., j] / (old[..., i] * old[..., j]))
                )
        for _ in range(40):
            if not (wrong := ~domain.valid(block)).any():
                break
            block[wrong] *= np.where(stays, 1, np.where(np.arange(len(stays)) < domain.size, 2, 0.5))
    return out
