"""Keeps a model's fit from ending below that of a smaller model which it nests."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Array, Index
from .._linalg import solve
from ..criteria.conditional import Conditional
from ..optimize.examine import CONVERGED, Peaks
from .problem import Problem
from .structure import Structure

HIGHER = 1e-6


class Nesting:
    """Fits the smaller models to a problem's data sets, each of them once.

    `search(problem, fixed, above)` fits a model, and climbs again from the points that `above` gives.
    """

    def __init__(self, problem: Problem, fixed: Mapping[str, float], search: Callable[..., Peaks]) -> None:
        self.whole, self.fixed, self.search = problem, fixed, search
        self.ends: dict[tuple[str, ...], tuple[Array, Array]] = {}  # NaN for a set that is not yet fitted

    def above(self, problem: Problem, peaks: Peaks, sets: Index | None = None) -> tuple[Index, Array]:
        """Which `peaks` lie below a smaller model's, and for those its estimates, padded with zeros.

        `problem` holds these `sets` of the whole one's data.
        """
        sets = np.arange(len(peaks.value)) if sets is None else sets
        space, value, points = problem.space, peaks.value + HIGHER, np.zeros_like(peaks.theta)
        for model, at in problem.advice.nested(problem, peaks) if problem.advice.nested else ():
            kept = space.among(model.space.position)
            if any(held and name not in model.space.position for name, held in self.fixed.items()):
                continue
            theta, found = self._ends(model, sets[at])
            higher = found > value[at]
            value[at[higher]], points[at[higher]] = found[higher], 0
            points[np.ix_(at[higher], np.flatnonzero(kept))] = theta[higher]
        behind = np.flatnonzero(value > peaks.value + HIGHER)
        return behind, points[behind]

    def _ends(self, model: Structure, sets: Index) -> tuple[Array, Array]:
        whole, names = self.whole, model.space.names
        count = len(whole.values)
        theta, value = self.ends.setdefault(names, (np.zeros((count, len(names))), np.full(count, np.nan)))
        if len(new := sets[np.isnan(value[sets])]):
            panel, options = whole.panel, whole.options
            if isinstance(whole.criterion, Conditional):  # on the same rows
                options = {"presample": int((whole.criterion.shares(whole.specimen) == 0).sum())}
            panel = replace(panel, values=panel.values[new], batch=panel.batch and (len(new),))
            problem = Problem(model, panel, whole.method, options)
            fixed = {name: held for name, held in self.fixed.items() if name in names}
            peaks = self.search(problem, fixed, lambda ends: self.above(problem, ends, new))
            theta[new], value[new] = peaks.theta, peaks.value
        return theta[sets], value[sets]


def excess_wald(peaks: Peaks, dropped: Index) -> Array:
    """The statistic against these parameters' being zero, less its mean if they are; NaN if it has none."""
    errors = peaks.errors()[:, dropped, None]
    z, spread = peaks.theta[:, dropped, None] / errors, peaks.spread[:, dropped] / errors
    statistic = (z.mT @ solve(spread @ spread.mT, z))[:, 0, 0]
    return np.where(peaks.outcome == CONVERGED, statistic - len(dropped), np.nan)
