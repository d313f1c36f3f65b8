"""Standard errors of a likelihood's maximum that allow for shocks that are not Gaussian."""

from dataclasses import replace

import numpy as np

from .._arrays import Array, Index
from .._linalg import stable_root
from ..optimize.derivatives import INEXACT
from ..optimize.examine import Peaks
from .problem import Problem

STEPS = 1e-4, 1e-2, 1e-3, 1e-5, 1e-6, 1e-1, 1e-8  # standard errors, in the order that they are tried
GOOD = 1e-4  # the relative error of the scores at which no other step is
MAX_HELD = 2**22  # values of the data, over all the points in one call


def _scores(
    problem: Problem, theta: Array, directions: Array, sets: Index, step: float
) -> tuple[Array, Array]:
    """Each term's slope (rows, terms) along one direction a row, and the length of each row's error."""
    multiples = step * np.array([1, 2, -1, -2])[:, None]
    points = (theta[:, None] + multiples * directions[:, None]).reshape(-1, theta.shape[1])
    terms = problem.criterion.contributions(problem.process(points), problem.data(points, sets.repeat(4)))
    terms = terms.reshape(len(sets), 4, -1)
    near, far = np.moveaxis((terms[:, :2] - terms[:, 2:]) / (2 * multiples[:2]), 1, 0)
    errors = np.linalg.norm(near - far, axis=-1)
    # A point without a value has terms of zero, and a step that rounding swallows has equal ones.
    errors[~(terms.any(axis=-1).all(axis=-1) & near.any(axis=-1) & np.isfinite(errors))] = np.inf
    return near + (near - far) / 3, errors


def _best_scores(problem: Problem, theta: Array, spread: Array, sets: Index) -> tuple[Array, Array]:
    """(sets, free, terms) along the columns of `spread`, each by the step that suits it, and their errors."""
    count, k, free = spread.shape
    directions, each = spread.mT.reshape(-1, k), np.arange(count).repeat(free)
    scores, errors = _scores(problem, theta[each], directions, sets[each], STEPS[0])
    unused = ~np.nan_to_num(directions).any(axis=1)
    scores[unused], errors[unused] = 0, 0
    for step in STEPS[1:]:
        if not len(at := np.flatnonzero(~(errors <= GOOD * np.linalg.norm(scores, axis=-1)))):
            break
        found, doubts = _scores(problem, theta[each[at]], directions[at], sets[each[at]], step)
        better = doubts < errors[at]
        scores[at[better]], errors[at[better]] = found[better], doubts[better]
    scores[np.isinf(errors)] = 0
    return scores.reshape(count, free, -1), np.minimum(errors, 1e6).reshape(count, free)


def sandwich(problem: Problem, peaks: Peaks) -> Peaks:
    """With each set's spread that of H^-1 (Σ score score') H^-1. Along the old spread, H is the identity."""
    spread, inexact, (count, _, free) = peaks.spread.copy(), peaks.inexact.copy(), peaks.spread.shape
    if not free:
        return peaks
    calls = min(count, 1 + 4 * free * problem.values.size // MAX_HELD)
    for sets in np.array_split(np.arange(count), calls):
        old = peaks.spread[sets]
        scores, errors = _best_scores(problem, peaks.theta[sets], old, sets)
        spread[sets] = old @ stable_root(scores @ scores.mT)
        doubts = (np.abs(old) @ errors[..., None])[..., 0]
        inexact[sets] |= doubts > INEXACT / 2 * np.hypot.reduce(spread[sets], axis=-1)
    return replace(peaks, spread=spread, inexact=inexact)
