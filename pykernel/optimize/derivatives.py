"""Gradients and Hessians by batched differences.

Each problem's stencil lies along the eigenvectors of its last Hessian, with steps that change the
value by about the same amount. Accuracy then does not depend on how ill-conditioned the problem is.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Index, Mask

Function: TypeAlias = Callable[[Array, Index], Array]
LONGEST_STEP = 3e-3
MAX_STENCIL = 2**24  # numbers held at once
GAIN = 1e-9  # a gain too small to pursue along a ridge; a clear peak is climbed to a small share of it
REMAINING_GAIN = 1e-5  # that Newton's step may promise at a point that counts as converged
FLAT = 1e-3  # the least curvature by which the slope along a ridge is turned into a gain
GENTLE = 1e-2  # a curvature under which the search does not follow a ridge to its end
RESOLVED = 10  # times its error, that a curvature must be to count
INEXACT = 1e-2  # the relative error of a variance, past which its standard error is withheld


class Objective(NamedTuple):
    """Functions of points (rows, points, k) and of the problems that those rows belong to."""

    value: Function  # (rows, points); -inf where there is none
    gradient: Function | None = None  # (rows, points, k), if there is a cheaper way than differences
    cheap: bool = False  # whether the points of a whole Hessian take less time than a round of Python


class Frame(NamedTuple):
    axes: Array  # (rows, k, k): orthonormal directions, one a row
    steps: Array  # (rows, k)

    def take(self, rows: Index) -> "Frame":
        return Frame(self.axes[rows], self.steps[rows])


def step_lengths(curvatures: Array, value: Array) -> Array:
    """About 0.003 standard errors, and more where a large value has more rounding in it.

    Beside a very stiff direction even flat ones get short steps, which keep to a curved ridge's crest.
    """
    reach = LONGEST_STEP * np.maximum(1, np.abs(value) / 1e3)[:, None] ** 0.25
    errors = 1 / np.sqrt(np.abs(curvatures) + 1e-300)
    above_rounding = 1e-5 * np.sqrt(np.minimum(np.abs(value) + 1, 100))[:, None]
    longest = np.minimum(np.maximum(errors.min(axis=1, keepdims=True), above_rounding), LONGEST_STEP)
    return np.minimum(reach * errors, longest)


def fades(bend: Array, third: Array, slope: Array) -> Mask:
    """Whether a curvature would be quite another after Newton's step along it."""
    return np.abs(third * slope) > 0.2 * bend**2


def moved(ridges: Array, spread: Array) -> Mask:
    """Which parameters' variances would feel some ridges, were those as curved as they might be.

    Both are (..., parameters, directions), each direction a standard error long at its measured curvature.
    """
    return np.hypot.reduce(ridges, axis=-1) > np.sqrt(2 * INEXACT * RESOLVED) * np.hypot.reduce(
        spread, axis=-1
    )


@lru_cache(maxsize=32)
def pairs(k: int) -> tuple[Index, Index]:
    i, j = np.triu_indices(k, 1)
    return i, j


def _along(function: Function, z: Array, rows: Index, moves: list[Array]) -> Array:
    return function(z[:, None] + np.concatenate(moves, axis=1), rows)


def gradient(objective: Objective, z: Array, rows: Index, frame: Frame) -> Array:
    if objective.gradient:
        return objective.gradient(z[:, None], rows)[:, 0]
    moves, k = frame.axes * frame.steps[..., None], z.shape[1]
    f = _along(objective.value, z, rows, [moves, -moves])
    return (((f[:, :k] - f[:, k:]) / (2 * frame.steps))[:, None] @ frame.axes)[:, 0]


def curvature(objective: Objective, z: Array, value: Array, rows: Index, frame: Frame) -> tuple[Array, Array]:
    """The gradient and minus the Hessian, to climb by; not finite if the stencil leaves the valid region."""
    count, k = z.shape
    if count > 1 and count * k**3 > MAX_STENCIL:
        halves = np.array_split(np.arange(count), 2)
        parts = [curvature(objective, z[h], value[h], rows[h], frame.take(h)) for h in halves]
        return np.concatenate([g for g, _ in parts]), np.concatenate([H for _, H in parts])

    moves, back = frame.axes * frame.steps[..., None], frame.axes / frame.steps[..., None]
    if objective.gradient:
        g = _along(objective.gradient, z, rows, [np.zeros((count, 1, k)), moves])
        H = back.mT @ (g[:, :1] - g[:, 1:])
        return g[:, 0], (H + H.mT) / 2

    i, j = pairs(k)
    f = _along(objective.value, z, rows, [moves, -moves, moves[:, i] + moves[:, j]]) - value[:, None]
    up, down = f[:, :k], f[:, k : 2 * k]
    bend = np.empty((count, k, k))
    bend[:, i, j] = bend[:, j, i] = up[:, i] + up[:, j] - f[:, 2 * k :]
    bend.reshape(count, k * k)[:, :: k + 1] = -(up + down)
    return ((up - down)[:, None] / 2 @ back)[:, 0], back.mT @ bend @ back
