"""Levenberg and Marquardt's method for many sums of squares in lock step.

A round costs k + 6 evaluations, where a Hessian would cost k² / 2. Each step is tried at three dampings,
and again with a correction for the bend that the first try revealed, which lets it follow curved valleys.
Nothing that one problem does depends on another.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, Index, Mask
from .derivatives import Function
from .simplex import simplex

NUDGE = 1e-7
GAIN = 1e-6  # a problem is finished when an undamped step promises no more than this
LONGEST = 1.0
SIMPLEX_ROUNDS = 40  # for each coordinate
_DAMPINGS = np.array([0.05, 1, 20])[:, None]


def cost(residuals: Array) -> Array:
    """Half the sum of squares along the last axis; inf where there is none."""
    total = (residuals * residuals).sum(axis=-1) / 2
    return np.where(np.isnan(total), np.inf, total)


def least_squares(
    residuals: Function, start: Array, rows: Index, maxiter: int, nearest_bound: Callable[[Array], Array]
) -> Array:
    """Descends from each start (problems, k), to near a minimum of `residuals` (problems, points, m).

    Where derivatives are of no use, because the start has no value, lies on a plateau or leads to a kink
    or a wall, the simplex method takes over, and then hands back.
    """
    z, stuck = marquardt(residuals, start, rows, maxiter, nearest_bound)
    at, rounds = np.flatnonzero(stuck), min(maxiter, SIMPLEX_ROUNDS * z.shape[1])

    def height(points: Array, which: Index) -> Array:
        return cost(residuals(points, which))

    for _ in range(3):  # a simplex can collapse, so one that gained much is started afresh
        if not len(at):
            break
        before = height(z[at, None], rows[at])[:, 0]
        moved = simplex(height, z[at], rows[at], rounds)
        z[at] = marquardt(residuals, moved, rows[at], maxiter, nearest_bound)[0]
        at = at[height(z[at, None], rows[at])[:, 0] < before - 0.1]
    return z


def marquardt(
    residuals: Function,
    start: Array,
    rows: Index,
    maxiter: int,
    nearest_bound: Callable[[Array], Array],
    patience: int = 60,
) -> tuple[Array, Mask]:
    """The ends, and which of them are stuck. `nearest_bound` gives where each coordinate's map turns back."""
    count, k = start.shape
    ends, stuck = start.copy(), np.zeros(count, bool)
    if not (count and k and maxiter):
        return ends, stuck
    r = residuals(start[:, None], rows)[:, 0]
    stuck = ~np.isfinite(cost(r))
    at = np.flatnonzero(~stuck)
    r, damping, failures = r[at], np.full(len(at), 1e-3), np.zeros(len(at), np.intp)
    for _ in range(min(maxiter, patience)):
        if not len(at):
            break
        z, here = ends[at], cost(r)
        slopes = (residuals(z[:, None] + NUDGE * np.eye(k), rows[at]) - r[:, None]) / NUDGE
        blocked = ~np.isfinite(cost(slopes))
        slopes[blocked] = 0
        g, H = (slopes @ r[..., None])[..., 0], slopes @ slopes.mT
        # At a bound the slopes vanish, and all the curvature is that of the coordinate's own turn.
        turn = np.nan_to_num(g / (z - nearest_bound(z) + NUDGE / 2), posinf=0)
        H.reshape(len(at), -1)[:, :: k + 1] += np.maximum(turn, 0)
        curvatures, vectors = np.linalg.eigh(H)
        curvatures = np.maximum(curvatures, 1e-14 * curvatures[:, -1:] + 1e-300)
        along = g[:, None] @ vectors
        promised = (along[:, 0] ** 2 / np.maximum(curvatures, 1e-3)).sum(axis=1) / 2

        # The damping is relative to the cost, so that it fades as an exact fit comes near.
        yielding = 1 / (curvatures[:, None] + (damping * here)[:, None, None] * _DAMPINGS)
        moves = _limited(-along * yielding @ vectors.mT)
        first = residuals(z[:, None] + moves, rows[at])
        bend = np.nan_to_num(first - r[:, None] - moves @ slopes, posinf=0, neginf=0)
        bent = moves + _limited(-(bend @ slopes.mT @ vectors) * yielding @ vectors.mT)
        found = np.concatenate([first, residuals(z[:, None] + bent, rows[at])], axis=1)
        costs, each = cost(found), np.arange(len(at))
        best = costs.argmin(axis=1)
        gain = here - costs[each, best]
        better = gain > 0

        ends[at[better]] += np.concatenate([moves, bent], axis=1)[each, best][better]
        r = np.where(better[:, None], found[each, best], r)
        damping = np.maximum(damping * np.where(better, _DAMPINGS[best % 3, 0] ** 0.7, 2000), 1e-12)
        failures = np.where(gain > GAIN / 10, 0, failures + 1)
        settled = (promised < GAIN) | (failures >= 3)
        stuck[at] = settled & ((promised > 0.1) | blocked.any(axis=1) | ~slopes.any(axis=(1, 2)))
        at, r, damping, failures = at[~settled], r[~settled], damping[~settled], failures[~settled]
    return ends, stuck


def _limited(moves: Array) -> Array:
    return moves / np.maximum(np.abs(moves).max(axis=-1, keepdims=True) / LONGEST, 1)
