"""Levenberg and Marquardt's method for many sums of squares in lock step.

A round costs k + 6 evaluations, where a Hessian would cost k² / 2. Each step is tried at three dampings,
and again with a correction for the bend that the first try revealed, which lets it follow curved valleys.
Nothing that one problem does depends on another, unless the starts of one row merge: then one that
comes upon the trail of a lower one shares its end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native, threads
from .derivatives import Function
from .simplex import simplex

NUDGE = 1e-7
GAIN = 1e-6  # a problem is finished when an undamped step promises no more than this
PATIENCE = 20  # rounds, after which what still crawls is better left to Newton's method
SIMPLEX_ROUNDS = 40  # for each coordinate
MET = 0.2, 0.6  # how near two starts must come, in each coordinate and in their residuals
BLIND, CURVED = 1, 2  # the flags of csrc/squares/squares.hpp
_DAMPINGS = np.array([0.05, 1, 20])
_NEXT_DAMPING = np.tile(_DAMPINGS**0.7, 2)


class Descent(NamedTuple):
    z: Array
    stuck: Mask  # with no value, on a plateau, or at a kink or a wall
    arrived: Mask  # at a minimum where the sum curves clearly in every direction


def cost(residuals: Array) -> Array:
    """Half the sum of squares along the last axis; inf where there is none."""
    return np.fmin(np.vecdot(residuals, residuals) / 2, np.inf)


def least_squares(
    residuals: Function,
    start: Array,
    rows: Index,
    maxiter: int,
    nearest_bound: Callable[[Array], Array],
    merge: bool = False,
) -> Descent:
    """Descends from each start (problems, k), to near a minimum of `residuals` (problems, points, m).

    Where derivatives are of no use, the simplex method takes over, and hands back.
    """
    z, stuck, arrived = marquardt(residuals, start, rows, maxiter, nearest_bound, PATIENCE, merge)
    at, rounds = np.flatnonzero(stuck), min(maxiter, SIMPLEX_ROUNDS * z.shape[1])

    def height(points: Array, which: Index) -> Array:
        return cost(residuals(points, which))

    for _ in range(3):  # a simplex can collapse, so one that gained much is started afresh
        if not len(at):
            break
        before = height(z[at, None], rows[at])[:, 0]
        moved = simplex(height, z[at], rows[at], rounds)
        z[at], _, arrived[at] = marquardt(residuals, moved, rows[at], maxiter, nearest_bound)
        at = at[height(z[at, None], rows[at])[:, 0] < before - 0.1]
    return Descent(z, np.zeros_like(stuck), arrived)


def marquardt(
    residuals: Function,
    start: Array,
    rows: Index,
    maxiter: int,
    nearest_bound: Callable[[Array], Array],
    patience: int = 60,
    merge: bool = False,
) -> Descent:
    """`nearest_bound` gives where each coordinate's map turns back. To `merge`, rows must be in order.

    Merging can lose one of two minima that lie close together at one height.
    """
    count, k = start.shape
    ends, (stuck, arrived) = start.copy(), np.zeros((2, count), bool)
    if not (count and k and maxiter):
        return Descent(ends, stuck, arrived)
    r, nudges = residuals(start[:, None], rows)[:, 0].copy(), NUDGE * np.eye(k)
    costs, damping, failures = cost(r), np.full(count, 1e-3), np.zeros(count, np.intp)
    bounds, going, leader = nearest_bound(ends), np.isfinite(costs), np.arange(count)
    stuck, merge = ~going, merge and bool((rows[1:] == rows[:-1]).any())
    rounds = min(maxiter, patience)
    trails = np.full((count * merge, rounds, k), np.nan), np.empty((count * merge, rounds, r.shape[1]))
    for round_ in range(rounds):
        if not len(at := np.flatnonzero(going)):
            break
        z, own, here, each, team = ends[at], rows[at], r[at], np.arange(len(at)), (len(at), threads.count())
        # The damping is relative to the cost, so that it fades as an exact fit comes near.
        dampings, nudged = (damping * costs)[at, None] * _DAMPINGS, residuals(z[:, None] + nudges, own)
        slopes, factors, moves, promised, flags = native.marquardt_step(
            *team, NUDGE, nudged, here, z - bounds[at], dampings
        )
        first = residuals(z[:, None] + moves, own)
        bent = native.marquardt_bend(*team, slopes, factors, moves, here, first)
        second = residuals(z[:, None] + bent, own)
        tried = np.concatenate([cost(first), cost(second)], axis=1)
        best = tried.argmin(axis=1)
        gain = costs[at] - tried[each, best]
        better = gain > 0

        moved, chosen = at[better], (each[better], best[better])
        ends[moved] += np.concatenate([moves, bent], axis=1)[chosen]
        bounds[moved] = nearest_bound(ends[moved])
        (later, trial), costs[moved] = np.divmod(chosen[1], len(_DAMPINGS)), tried[chosen]
        for found, some in ((first, later == 0), (second, later == 1)):
            r[moved[some]] = found[chosen[0][some], trial[some]]
        damping[at] = np.maximum(damping[at] * np.where(better, _NEXT_DAMPING[best], 2000), 1e-12)
        failures[at] = np.where(gain > GAIN / 10, 0, failures[at] + 1)
        going[at] = ~((promised < GAIN) | (failures[at] >= 3))
        stuck[at] = ~going[at] & ((promised > 0.1) | (flags & BLIND > 0))
        arrived[at] = (promised < GAIN) & (flags == CURVED)
        if merge:
            # The two sides of a bound stand for the same parameters.
            z, turns = ends[at], bounds[at]
            trails[0][at, round_] = np.where(np.isnan(turns), z, np.abs(z - turns) - 4 * turns)
            trails[1][at, round_] = r[at]
            met = native.meet(count, team[1], *MET, rows, going, *trails, costs, round_)
            joined = met != np.arange(count)
            leader[joined], costs[joined], going[joined] = met[joined], np.inf, False
    while (leader != leader[leader]).any():
        leader = leader[leader]
    return Descent(ends[leader], stuck[leader], arrived[leader])
