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
MOST_PEAKS, MOST_IRREGULAR = 32, 4  # a ridge or an edge has any number of the second kind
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


def climb(target: Target, starts: Array, jacobian: bool, effort: int) -> tuple[Array, Array]:
    """The ends and their heights, highest first.

    A climb may crawl along an edge for ever. So after `effort` gradients for each start, or what they would
    cost as differences, every new point is refused.
    """
    count, d = starts.shape
    each = 2 * GRADIENT_COST + d / 2 if target.evaluator.differentiable else d * (1 + d / 10)
    limit = target.spent + effort * count * each

    def value(z: Array, rows: Index) -> Array:
        if target.spent > limit:
            return np.full(z.shape[:2], -np.inf)
        return target.height(z.reshape(-1, d), jacobian).reshape(z.shape[:2])

    def both(z: Array, rows: Index) -> tuple[Array, Array]:
        if target.spent > limit:
            return value(z, rows), np.full(z.shape, np.nan)
        height, gradient = target.slopes(z.reshape(-1, d), jacobian)
        return height.reshape(z.shape[:2]), gradient.reshape(z.shape)

    objective = Objective(value, gentle=True, both=both if target.evaluator.differentiable else None)
    ends = maximize(objective, np.ascontiguousarray(starts), np.zeros(count, np.intp), 3 * effort).z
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


def survey(target: Target, z: Array, height: float, jacobian: bool, passes: int) -> Peak:
    """Each pass takes second differences along the axes that the one before found."""

    def fall(moves: Array) -> Array:
        return height - target.height(z + moves, jacobian)

    d, reach = len(z), math.sqrt(2 * DROP)
    root, (i, j), regular = np.diag(_steps(fall, d)) / reach, np.triu_indices(d, 1), False
    for _ in range(passes):
        axes = reach * root.T
        moves = np.concatenate([axes, axes[i] + axes[j]])
        up, down = fall(moves), fall(-moves)
        if not np.isfinite(bends := (up + down) / reach**2).all():
            return Peak(z, height, root, False)
        hessian = np.diag(bends[:d])
        hessian[i, j] = hessian[j, i] = (bends[d:] - bends[i] - bends[j]) / 2
        values, vectors = np.linalg.eigh(hessian)
        regular = bool(np.abs(np.log(values)).max() < 0.7 and np.abs(up - down)[:d].max() < 0.1 * reach)
        axes, lengths, _ = np.linalg.svd(root @ (vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))))
        upper = np.linalg.qr((axes * (lengths if regular else np.minimum(lengths, WIDEST))).T, mode="r")
        root = np.asarray(upper).T * np.sign(np.diag(upper))
        if regular:
            break
    return Peak(z, height, root, regular)


def distinct_peaks(target: Target, starts: Array, budget: int) -> list[Peak]:
    """Those that the starts lead to, in the coordinates' own density."""
    ends, heights = climb(target, starts, True, 40)
    peaks = list[Peak]()
    for z, height in zip(ends, heights, strict=True):
        if not height > heights[0] - DEEPEST or len(peaks) == MOST_PEAKS or (peaks and target.spent > budget):
            break
        if sum(not peak.regular for peak in peaks) == MOST_IRREGULAR:
            break
        if all(np.linalg.norm(np.linalg.solve(peak.root, z - peak.z)) > 1 for peak in peaks):
            peaks.append(survey(target, z, height, True, 3))
    return peaks


def highest(target: Target, starts: Array) -> tuple[Array, float, float]:
    """The mode (k,) of the parameters' own density, its height, and Laplace's log evidence or NaN."""
    ends, heights = climb(target, starts, False, 150)
    peak = survey(target, ends[0], heights[0], False, 4)
    theta, volume = target.joint.decode(ends[:1])
    return theta[0], float(heights[0]), float(peak.mass + volume[0]) if peak.regular else math.nan
