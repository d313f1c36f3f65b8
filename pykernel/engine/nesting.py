"""Keeps a model's fit from ending below that of a smaller model which it nests."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Array, Index
from .._linalg import solve
from ..criteria.conditional import Conditional
from ..optimize.examine import CONVERGED, Peaks
from .problem import Problem
from .regression import regressed
from .structure import Structure

HIGHER = 1e-6
UNEXAMINED = -1  # the outcome of a fit that stayed below its floor


class Nesting:
    """Fits the smaller models to a problem's data sets, as far as is needed to see whether they are higher.

    `search(problem, fixed, floor, above)` fits a model, unless it is plainly bound to stay below the floor,
    and climbs again from the points that `above` gives.
    """

    def __init__(self, problem: Problem, fixed: Mapping[str, float], search: Callable[..., Peaks]) -> None:
        self.whole, self.fixed, self.search = problem, fixed, search
        # Each set's estimates and value, and the lowest floor for which they will do.
        self.ends: dict[tuple[str, ...], tuple[Array, Array, Array]] = {}

    def above(self, problem: Problem, peaks: Peaks, sets: Index | None = None) -> tuple[Index, Array]:
        """Which `peaks` lie below a smaller model's, and for those its estimates, padded with zeros.

        `problem` holds these `sets` of the whole one's data.
        """
        sets = np.arange(len(peaks.value)) if sets is None else sets
        space, value, points = problem.space, peaks.value + HIGHER, np.zeros_like(peaks.theta)
        for bare, at, margin in problem.advice.nested(problem, peaks) if problem.advice.nested else ():
            model = regressed(bare, problem.exog)
            kept = space.among(model.space.position)
            if any(held and name not in model.space.position for name, held in self.fixed.items()):
                continue
            theta, found = self._ends(model, sets[at], (peaks.value - margin)[at])
            higher = found > value[at]
            value[at[higher]], points[at[higher]] = found[higher], 0
            points[np.ix_(at[higher], np.flatnonzero(kept))] = theta[higher]
        behind = np.flatnonzero(value > peaks.value + HIGHER)
        return behind, points[behind]

    def _ends(self, model: Structure, sets: Index, floor: Array) -> tuple[Array, Array]:
        whole, names = self.whole, model.space.names
        count = len(whole.values)
        blank = np.zeros((count, len(names))), np.full(count, np.nan), np.full(count, np.inf)
        theta, value, lowest = self.ends.setdefault(names, blank)
        if (wanted := ~(floor >= lowest[sets])).any():
            new = sets[wanted]
            floor = np.where(np.isnan(value[new]), floor[wanted], -np.inf)  # so that none is fitted thrice
            panel, options = whole.panel, whole.options
            if isinstance(whole.criterion, Conditional):  # on the same rows
                options = {"presample": int((whole.criterion.shares(whole.specimen) == 0).sum())}
            panel = replace(panel, values=panel.values[new], batch=panel.batch and (len(new),))
            problem = Problem(model, panel, whole.method, options)
            fixed = {name: held for name, held in self.fixed.items() if name in names}
            peaks = self.search(problem, fixed, floor, lambda ends: self.above(problem, ends, new))
            theta[new], value[new] = peaks.theta, peaks.value
            lowest[new] = np.where(peaks.outcome == UNEXAMINED, floor, -np.inf)
        return theta[sets], value[sets]


def unexamined(theta: Array, value: Array, free: int) -> Peaks:
    spread, marks = np.full((*theta.shape, free), np.nan), np.zeros((4, *theta.shape), bool)
    return Peaks(theta, value, np.full(len(value), UNEXAMINED), spread, np.zeros_like(spread), *marks)


def excess_wald(peaks: Peaks, dropped: Index) -> Array:
    """The statistic against these parameters' being zero, less its mean if they are; NaN if it has none."""
    errors = peaks.errors()[:, dropped, None]
    z, spread = peaks.theta[:, dropped, None] / errors, peaks.spread[:, dropped] / errors
    statistic = (z.mT @ solve(spread @ spread.mT, z))[:, 0, 0]
    return np.where(peaks.outcome == CONVERGED, statistic - len(dropped), np.nan)
