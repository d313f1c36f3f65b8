"""Nelder and Mead's simplex method for many problems in lock step. It needs no derivatives."""

import numpy as np

from .._arrays import Array, Index
from .derivatives import Function

SIDE, NEAR = 0.5, 0.01
LEVEL = 1e-4  # a problem is finished when its vertices lie this close, or are near and this level


def simplex(cost: Function, start: Array, rows: Index, rounds: int) -> Array:
    """The lowest point found from each start (problems, k). A cost of inf marks a point with no value."""
    count, k = start.shape
    ends, at = start.copy(), np.arange(count)

    # Each first edge takes the best of some lengths and both signs, which finds a way off a plateau.
    edges = (SIDE * np.array([1, -1, 4, -4])[:, None, None] * np.eye(k)).reshape(-1, k)
    tried = cost(start[:, None] + np.concatenate([np.zeros((1, k)), edges]), rows)
    chosen = tried[:, 1:].reshape(count, 4, k).argmin(axis=1) * k + np.arange(k)
    points = np.concatenate([start[:, None], start[:, None] + edges[chosen]], axis=1)
    costs = np.concatenate([tried[:, :1], np.take_along_axis(tried[:, 1:], chosen, 1)], axis=1)

    # Reflect, expand, contract outside and inside, by the factors of Gao and Han (2012).
    n = max(k, 2)
    factors = np.array([1, 1 + 2 / n, 0.75 - 0.5 / n, 0.5 / n - 0.75])[:, None]
    for round_ in range(rounds + 1):
        order = np.argsort(costs, axis=1, kind="stable")
        points, costs = np.take_along_axis(points, order[..., None], 1), np.take_along_axis(costs, order, 1)
        ends[at] = points[:, 0]
        size = np.ptp(points, axis=1).max(axis=1)
        going = np.isfinite(costs[:, 0]) & (size > np.where(costs[:, -1] > costs[:, 0] + LEVEL, LEVEL, NEAR))
        at, points, costs = at[going], points[going], costs[going]
        if not len(at) or round_ == rounds:
            break
        centre = points[:, :-1].mean(axis=1, keepdims=True)
        trials = centre + factors * (centre - points[:, -1:])
        found = cost(trials, rows[at])
        reflected, each = found[:, 0], np.arange(len(at))
        expand = (reflected < costs[:, 0]) & (found[:, 1] < reflected)
        pick = np.select([expand, reflected < costs[:, -2], reflected < costs[:, -1]], [1, 0, 2], 3)
        taken = (found[each, pick] <= reflected) & (found[each, pick] < costs[:, -1])
        points[taken, -1], costs[taken, -1] = trials[each, pick][taken], found[each, pick][taken]
        if len(shrink := np.flatnonzero(~taken)):
            points[shrink, 1:] += (points[shrink, :1] - points[shrink, 1:]) / n
            costs[shrink, 1:] = cost(points[shrink, 1:], rows[at[shrink]])
    return ends
