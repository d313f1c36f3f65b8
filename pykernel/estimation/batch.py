"""Fits to many data sets at once, keeping only each one's best optimum."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Array, Index
from ..optimize.examine import CONVERGED, Peaks
from ..process.draws import generator
from .gmm import MomentSearch
from .nesting import Nesting
from .problem import Problem
from .sandwich import sandwich
from .search import SAME_VALUE, Search
from .starts import blind_starts, default_starts, user_starts


def batch_starts(problem: Problem, start: Any, also: Array | None) -> tuple[Array, Array]:
    """The starts and scales of every data set. `also` is a start to put before the others."""
    starts, scale = default_starts(problem)
    if start is not None:
        starts = user_starts(problem, start, starts[:, 0])
    if also is not None:
        starts = np.concatenate([np.broadcast_to(also, starts[:, :1].shape), starts], axis=1)
    return starts, scale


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
        _put(peaks, sets, again.take(confirmed[first]))
    return peaks


def _put(peaks: Peaks, sets: Index, others: Peaks) -> None:
    for name, array in vars(others).items():
        getattr(peaks, name)[sets] = array


def _climb_again(
    search: Search, peaks: Peaks, sets: Index, points: Array, fixed: Mapping[str, float], maxiter: int
) -> None:
    """Replaces some sets' peaks by those that are reached from higher points."""
    if len(sets):
        again = Search(search.problem, points[:, None], search.coordinates.scale[sets], fixed, sets)
        _put(peaks, sets, _best_ends(again, maxiter))


def nesting(problem: Problem, fixed: Mapping[str, float], maxiter: int) -> Nesting:
    def fitted(
        smaller: Problem, held: dict[str, float], above: Callable[[Peaks], tuple[Index, Array]]
    ) -> Peaks:
        search = Search(smaller, *default_starts(smaller), held)
        peaks = _best_ends(search, maxiter)
        _climb_again(search, peaks, *above(peaks), held, maxiter)
        return peaks

    return Nesting(problem, fixed, fitted)


def fit_batch(
    problem: Problem,
    start: Any,
    also: Array | None,
    fixed: Mapping[str, float],
    random_starts: int,
    maxiter: int,
    robust: bool = False,
) -> tuple[Peaks, dict[str, Array]]:
    """The optima, and the criterion's figures at them. `robust` asks for the sandwich covariance."""
    if not fixed and (solved := problem.model._closed_form(problem, robust)):
        return solved, {"llf": solved.value}
    starts, scale = batch_starts(problem, start, also)
    if problem.method == "gmm":
        search: Search = MomentSearch(problem, starts, scale, fixed, sandwich=robust)
    else:
        search = Search(problem, starts, scale, fixed)
        if fixed and start is None:
            search.draw_in()
    if scattered := random_starts + blind_starts(problem, start):
        search.scatter(scattered, generator(0))
    peaks = _best_ends(search, maxiter)
    if isinstance(search, MomentSearch):
        peaks, j, df = search.infer(peaks, np.arange(len(starts)))
        j = np.where(df > 0, j, np.nan)
        return peaks, {"j_statistic": j, "j_df": df.astype(float), "j_pvalue": special.chdtrc(df, j)}
    if start is None and maxiter:
        _climb_again(search, peaks, *nesting(problem, fixed, maxiter).above(problem, peaks), fixed, maxiter)
    if robust:
        peaks = sandwich(problem, peaks)
    return peaks, {"llf": peaks.value}
