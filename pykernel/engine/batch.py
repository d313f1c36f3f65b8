"""Fits to many data sets at once, keeping only each one's best optimum."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Array, Index, Mask
from ..optimize.examine import CONVERGED, Peaks
from .effort import Effort
from .likelihood_search import LikelihoodSearch
from .nesting import Nesting, unexamined
from .problem import Problem
from .search import SAME_VALUE, Search
from .starts import blind_starts, default_starts


def _best_ends(search: Search, maxiter: int) -> Peaks:
    ascent = search.climb(maxiter)
    best = search.highest(ascent)
    peaks = search.examine(ascent, best)

    # As in a lone fit, an end that is confirmed beats one at the same height that is not.
    level = ascent.value > (ascent.value[best] - SAME_VALUE)[search.rows]
    level[best] = False
    if len(others := np.flatnonzero(level & (peaks.outcome != CONVERGED)[search.rows])):
        again = search.examine(ascent, others)
        confirmed = np.flatnonzero(again.outcome == CONVERGED)
        sets, first = np.unique(search.rows[others[confirmed]], return_index=True)
        peaks.put(sets, again.take(confirmed[first]))
    return peaks


def _climb_again(
    search: Search, peaks: Peaks, sets: Index, points: Array, fixed: Mapping[str, float], maxiter: int
) -> None:
    """Replaces some sets' peaks by those that are reached from higher points."""
    if len(sets):
        again = LikelihoodSearch(search.task, points[:, None], search.coordinates.scale[sets], fixed, sets)
        peaks.put(sets, _best_ends(again, maxiter))


def nesting(problem: Problem, fixed: Mapping[str, float], maxiter: int) -> Nesting:
    def fitted(
        smaller: Problem, held: dict[str, float], floor: Array, above: Callable[[Peaks], tuple[Index, Array]]
    ) -> Peaks:
        search = LikelihoodSearch(smaller, *default_starts(smaller, held), held)
        search.objective = search.objective._replace(floor=floor)
        ascent = search.climb(maxiter)
        best = search.highest(ascent)
        peaks = unexamined(search.theta(ascent)[best], ascent.value[best], int(search.free.sum()))
        if len(near := np.flatnonzero(peaks.value >= floor)):
            peaks.put(near, search.examine(ascent, best[near]))
        _climb_again(search, peaks, *above(peaks), held, maxiter)
        return peaks

    return Nesting(problem, fixed, fitted)


def fit_batch(
    problem: Problem, effort: Effort, also: Array | None = None, left: Mask | None = None
) -> tuple[Peaks, dict[str, Array]]:
    """The optima, and the criterion's figures at them.

    With `left`, a few slow data sets may be left unfinished. It marks them, and their results mean nothing.
    """
    if solved := effort.closed_form(problem):
        return solved, {"llf": solved.value}
    search = effort.search(problem, *effort.starts(problem, also))
    fixed, maxiter, search.left = effort.fixed, effort.maxiter, left
    search.merging = True
    effort.prepare(search, blind_starts(problem, effort.start), 0)
    peaks = _best_ends(search, maxiter)
    if effort.tries_nested(search):
        # No smaller model is fitted to a set that it cannot beat.
        ends = peaks if left is None else replace(peaks, value=np.where(left, np.inf, peaks.value))
        _climb_again(search, peaks, *nesting(problem, fixed, maxiter).above(problem, ends), fixed, maxiter)
    return search.tabulate(peaks)
