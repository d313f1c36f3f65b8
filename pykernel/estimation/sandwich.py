"""Standard errors of a likelihood's maximum that allow for shocks that are not Gaussian."""

import numpy as np

from .._arrays import Array
from .._linalg import stable_root
from .problem import Problem

STEP = 1e-4  # standard errors
MAX_HELD = 2**22  # values of the data, over all the points in one call


def sandwich(problem: Problem, theta: Array, spread: Array) -> Array:
    """Each set's spread of H^-1 (Σ score score') H^-1. Along `spread`'s columns, H is the identity."""
    out, (count, k, free) = spread.copy(), spread.shape
    if not free:
        return out
    calls = min(count, 1 + 2 * free * problem.values.size // MAX_HELD)
    for sets in np.array_split(np.arange(count), calls):
        moves = STEP * spread[sets].mT
        points = (theta[sets, None] + np.concatenate([moves, -moves], axis=1)).reshape(-1, k)
        terms = problem.criterion.contributions(
            problem.process(points), problem.data(points, sets.repeat(2 * free))
        )
        up, down = np.split(terms.reshape(len(sets), 2 * free, -1), 2, axis=1)
        scores = (up - down) / (2 * STEP)
        out[sets] = spread[sets] @ stable_root(scores @ scores.mT)
    return out
