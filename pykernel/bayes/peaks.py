"""The posterior's peaks, with Laplace's approximation of the mass about each."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index
from ..optimize.derivatives import Objective
from ..optimize.newton import maximize
from .target import GRADIENT_COST, Target

DROP = 0.002  # in the log density, over a step of the stencil
MOST_PEAKS = 32
MOST_IDLE = 4  # ends that prove to be no new, plain peak. A ridge or an edge has any number.
WIDEST = 10.0  # deviation of a peak in any direction, unless it is confirmed
DEEPEST = 25  # below the highest peak. A lower one has mass only if it is so wide that the draws find it.


class Peak(NamedTuple):
    z: Array
    height: float
    root: Array  # of the inverse curvature
    regular: bool  # whether the density is level there, and falls away smoothly on all sides

    @property
    def mass(self) -> float:
        """Laplace's approximation of its log."""
        return self.height + len(self.z) / 2 * math.log(2 * math.pi) + np.log(np.diag(self.root)).sum()


def climb(
    target: Target, starts: Array, jacobian: bool, effort: int, scale: Array | None = None
) -> tuple[Array, Array]:
    """The ends and their heights, highest first. With `scale`, it moves in those units from the first start.

    A climb may crawl along an edge for ever. So after `effort` gradients for each start, or what they would
    cost as differences, every new point is refused.
    """
    count, d = starts.shape
    origin, scale = (np.zeros(d), np.ones(d)) if scale is None else (starts[0], scale)
    each = 2 * GRADIENT_COST + d / 2 if target.evaluator.differentiable else d * (1 + d / 10)
    limit = target.spent + effort * count * each

    def value(z: Array, rows: Index) -> Array:
        if target.spent > limit:
            return np.full(z.shape[:2], -np.inf)
        return target.height(origin + scale * z.reshape(-1, d), jacobian).reshape(z.shape[:2])

    def both(z: Array, rows: Index) -> tuple[Array, Array]:
        if target.spent > limit:
            return value(z, rows), np.full(z.shape, np.nan)
        height, gradient = target.slopes(origin + scale * z.reshape(-1, d), jacobian)
        return height.reshape(z.shape[:2]), (scale * gradient).reshape(z.shape)

    objective = Objective(value, gentle=True, both=both if target.evaluator.differentiable else None)
    ascent = maximize(objective, (starts - origin) / scale, np.zeros(count, np.intp), 3 * effort)
    ends = origin + scale * ascent.z
    heights = target.height(ends, jacobian)
    order = np.argsort(-heights, kind="stable")
    return ends[order], heights[order]


def _steps(fall: Callable[[Array], Array], d: int) -> Array:
    """Along each axis, a step over which the density falls by about DROP. At an edge one side counts."""
    steps = np.full(d, 0.01)
    for _ in range(12):
        up, down = fall(np.diag(steps)), fall(-np.diag(steps))
        drop = np.where(np.isfinite(up + down), (up + down) / 2, np.minimum(up, down) / 8)
        factors = np.clip(np.sqrt(DROP / np.abs(drop)), 0.03, 30)
        steps = np.minimum(steps * factors, 0.5)
        if ((np.abs(np.log(factors)) < 0.5) | (steps == 0.5)).all():
            break
    return steps


def survey(target: Target, z: Array, height: float, jacobian: bool) -> Peak:
    """Each pass takes second differences along the axes that the one before found."""

    def fall(moves: Array) -> Array:
        return height - target.height(z + moves, jacobian)

    d, reach = len(z), math.sqrt(2 * DROP)
    root, (i, j), regular = np.diag(_steps(fall, d)) / reach, np.triu_indices(d, 1), False
    for _ in range(3):
        axes = reach * root.T
        moves = np.concatenate([axes, axes[i] + axes[j]])
        up, down = fall(moves), fall(-moves)
        if not np.isfinite(bends := (up + down) / reach**2).all():
            return Peak(z, height, root, False)
        hessian = np.diag(bends[:d])
        hessian[i, j] = hessian[j, i] = (bends[d:] - bends[i] - bends[j]) / 2
        values, vectors = np.linalg.eigh(hessian)
        regular = bool(np.abs(np.log(values)).max() < 0.7 and np.abs(up - down)[:d].max() < 0.02 * reach)
        axes, lengths, _ = np.linalg.svd(root @ (vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))))
        upper = np.linalg.qr((axes * (lengths if regular else np.minimum(lengths, WIDEST))).T, mode="r")
        root = np.asarray(upper).T * np.sign(np.diag(upper))
        if regular:
            break
    return Peak(z, height, root, regular)


def settled(target: Target, z: Array, height: float, jacobian: bool) -> Peak:
    """An end that is no plain peak climbs on in units of its own width, which may be far from the prior's."""
    peak = survey(target, z, height, jacobian)
    for _ in range(4):
        if peak.regular:
            break
        ends, heights = climb(target, peak.z[None], jacobian, 60, np.linalg.norm(peak.root, axis=1))
        if not heights[0] > peak.height + DROP:
            break
        peak = survey(target, ends[0], heights[0], jacobian)
    return peak


def _new(z: Array, peaks: list[Peak]) -> bool:
    return all(np.linalg.norm(np.linalg.solve(peak.root, z - peak.z)) > 1 for peak in peaks)


def distinct_peaks(target: Target, starts: Array, budget: int) -> list[Peak]:
    """Those that the starts lead to, in the coordinates' own density."""
    ends, heights = climb(target, starts, True, 40)
    peaks, idle = list[Peak](), 0
    for z, height in zip(ends, heights, strict=True):
        if not height > heights[0] - DEEPEST or len(peaks) == MOST_PEAKS or (peaks and target.spent > budget):
            break
        if idle == MOST_IDLE:
            break
        if _new(z, peaks):
            if _new((peak := settled(target, z, height, True)).z, peaks):
                peaks.append(peak)
            idle += not (peak.regular and peaks[-1] is peak)
    return peaks


def highest(target: Target, starts: Array) -> tuple[Array, float, float]:
    """The mode (k,) of the parameters' own density, its height, and Laplace's log evidence or NaN."""
    ends, heights = climb(target, starts, False, 150)
    peak = settled(target, ends[0], heights[0], False)
    theta, volume = target.joint.decode(peak.z[None])
    return theta[0], float(peak.height), float(peak.mass + volume[0]) if peak.regular else math.nan
