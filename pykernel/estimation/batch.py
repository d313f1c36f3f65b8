"""Fits to many data sets at once, keeping only each one's best optimum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Array
from ..optimize.examine import CONVERGED, Peaks
from ..process.draws import generator
from .gmm import MomentSearch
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
    starts, scale = batch_starts(problem, start, also)
    if problem.method == "gmm":
        search: Search = MomentSearch(problem, starts, scale, fixed, sandwich=robust)
    else:
        search = Search(problem, starts, scale, fixed)
    if scattered := random_starts + blind_starts(problem, start):
        search.scatter(scattered, generator(0))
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
        for name, array in vars(again.take(confirmed[first])).items():
            getattr(peaks, name)[sets] = array
    if isinstance(search, MomentSearch):
        peaks, j, df = search.infer(peaks, np.arange(len(best)))
        j = np.where(df > 0, j, np.nan)
        return peaks, {"j_statistic": j, "j_df": df.astype(float), "j_pvalue": special.chdtrc(df, j)}
    if robust:
        peaks.spread = sandwich(problem, peaks.theta, peaks.spread)
    return peaks, {"llf": peaks.value}
