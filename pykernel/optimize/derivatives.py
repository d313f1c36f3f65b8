"""Gradients and Hessians by batched differences.

Each problem's stencil lies along the eigenvectors of its last Hessian, with steps that change the
value by about the same amount. Accuracy then does not depend on how ill-conditioned the problem is.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Index

Function: TypeAlias = Callable[[Array, Index], Array]
LONGEST_STEP = 3e-3
MAX_STENCIL = 2**24  # numbers held at once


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


@lru_cache(maxsize=32)
def _pairs(k: int) -> tuple[Index, Index]:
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


def curvature(
    objective: Objective, z: Array, value: Array, rows: Index, frame: Frame, precise: bool = False
) -> tuple[Array, Array]:
    """The gradient and minus the Hessian; not finite where the stencil leaves the valid region.

    `precise` takes about twice the points. Its cross terms are central, and its diagonal is
    extrapolated, without which a curved ridge would look like a peak.
    """
    count, k = z.shape
    if count > 1 and count * k**3 > MAX_STENCIL:
        halves = np.array_split(np.arange(count), 2)
        parts = [curvature(objective, z[h], value[h], rows[h], frame.take(h), precise) for h in halves]
        return np.concatenate([g for g, _ in parts]), np.concatenate([H for _, H in parts])

    moves = frame.axes * frame.steps[..., None]
    if objective.gradient and not precise:
        g = _along(objective.gradient, z, rows, [np.zeros((count, 1, k)), moves])
        H = (frame.axes / frame.steps[..., None]).mT @ (g[:, :1] - g[:, 1:])
        return g[:, 0], (H + H.mT) / 2

    i, j = _pairs(k)
    stencil = [moves, -moves, 2 * moves, -2 * moves] if precise else [moves, -moves]
    if not objective.gradient:
        cross = moves[:, i] + moves[:, j]
        stencil += [cross, -cross] if precise else [cross]
    f = _along(objective.value, z, rows, stencil) - value[:, None]
    up, down = f[:, :k], f[:, k : 2 * k]
    slope, own = (up - down) / 2, -(up + down)

    bend = np.empty((count, k, k))
    if objective.gradient:
        g = _along(objective.gradient, z, rows, [moves, -moves])
        bend = (g[:, k:] - g[:, :k]) @ moves.mT / 4
        bend = bend + bend.mT
    elif precise:
        both = f[:, 4 * k : 4 * k + len(i)] + f[:, 4 * k + len(i) :]
        bend[:, i, j] = bend[:, j, i] = -(both + own[:, i] + own[:, j]) / 2
    else:
        bend[:, i, j] = bend[:, j, i] = up[:, i] + up[:, j] - f[:, 2 * k :]
    if precise:
        far_up, far_down = f[:, 2 * k : 3 * k], f[:, 3 * k : 4 * k]
        slope, own = (4 * slope - (far_up - far_down) / 4) / 3, (4 * own + (far_up + far_down) / 4) / 3
    bend.reshape(count, k * k)[:, :: k + 1] = own
    back = frame.axes / frame.steps[..., None]
    return (slope[:, None] @ back)[:, 0], back.mT @ bend @ back
