"""The exact likelihood with a diffuse start, a presample, or error variances that differ by row."""

from typing import Any

import numpy as np

from .._arrays import Array, Mask
from .._kernels import native, status, threads
from .._linalg import EPS, TOLERANCE, nudged
from ..data.panel import Panel
from ..process.base import Process
from ..process.statespace import StateSpace
from ..process.trending import Stepping, stepping
from ..process.varma import VARMA
from .criterion import LOG_2PI, Data, Scores, period_densities, scores_from
from .exact import Exact

STARTS = ("stationary", "diffuse")
# The starts of a .mod file's lik_init=2 and 3. Saved fits keep these names.
DYNARE_WIDE, DYNARE_DIFFUSE = "dynare-wide", "dynare-diffuse"
UNSETTLED = ("diffuse", DYNARE_WIDE, DYNARE_DIFFUSE)  # those that take unit roots
STATIONARY, DIFFUSE, DIFFUSE_ONLY, WIDE = range(4)  # as in csrc/likelihood/diffuse.hpp
NO_TRENDS = 10  # the status of a member that DIFFUSE_ONLY leaves out


def first_rows(data: Data, rows: int) -> Data:
    regressors = None if data.regressors is None else data.regressors[:rows]
    return Data(data.values[..., :rows, :], data.choice, regressors, data.coefficients)


class Filtered(Exact):
    """By a filter that takes unit roots, and errors whose known variances (T, p) differ by row.

    The trends have a flat prior, of density 1 / √2π in each of the series' first values that locate them:
    those of the first series, as far as they show a further trend, then those of the next. So the value does
    not depend on the states that stand for the process, and but for a constant it is the density of the other
    values given those.
    """

    def __init__(self, panel: Panel, diffuse: bool, error_variances: Array | None) -> None:
        super().__init__(panel)
        self.diffuse, self.error_variances = diffuse, error_variances
        if diffuse:
            self.title = "exact maximum likelihood, diffuse start"

    def filtered(
        self, steps: Stepping, members: int, data: Data, start: int, whiten: bool, wanted: Any = None
    ) -> tuple[Scores, Array, tuple[Array, ...]]:
        """Also by what factor the filter magnifies rounding, and the derivatives that two masks ask for."""
        T = data.values.shape[-2]
        if steps.uneven and len(steps.uneven.kinds) != T:
            raise ValueError(
                f"there are {len(steps.uneven.kinds)} times, one for each row, but the data have {T} rows"
            )
        known = None if self.error_variances is None else self.error_variances[:T]
        scores, growth, slopes = native.diffuse_filter(
            members, threads.count(), steps.system.arrays, data, start, known, steps.uneven, whiten, wanted
        )
        return Scores(*scores), growth, slopes

    @staticmethod
    def in_doubt(process: Process, growth: Array) -> Mask:
        """Where the rounding of the state space itself may tell, unless it was given as it is."""
        return (EPS * growth > TOLERANCE) & (not isinstance(process, StateSpace | VARMA))

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        start = DIFFUSE_ONLY if self.error_variances is None else DIFFUSE if self.diffuse else STATIONARY
        scores, growth, _ = self.filtered(stepping(process), data.members(process), data, start, whiten)
        if len(at := np.flatnonzero(self.in_doubt(process, growth))):
            steps = stepping(process.take(at % process.members))
            steps = steps._replace(system=_rounded_anew(steps.system))
            again = self.filtered(steps, len(at), data.take(at), start, False)[0].values
            size = np.abs(scores.values[at]) + data.values.shape[-2] * process.nseries
            lost = at[~(np.abs(again - scores.values[at]) <= TOLERANCE * size)]
            scores.values[lost], scores.status[lost] = -np.inf, status.BEYOND_PRECISION
        if len(at := np.flatnonzero(scores.status == NO_TRENDS)):
            scores.put(at, super().__call__(process.take(at % process.members), data.take(at), whiten))
        return scores

    def contributions(self, process: Process, data: Data) -> Array:
        scores = self(process, data, whiten=True)
        assert scores.innovations is not None
        errors, variances = scores.innovations[:, 0], scores.innovations[:, 1]
        locating = np.nansum(np.where(np.isnan(errors), LOG_2PI + np.log(variances), 0), axis=-1)
        return period_densities(scores) - locating / 2

    def scored(self, process: Process) -> Mask:
        """A value that only locates a trend is not."""
        seen = super().scored(process)
        if not self.diffuse:
            return seen
        with np.errstate(all="ignore"):
            scores = self(process, Data(np.where(seen, 0.0, np.nan)[None]), whiten=True)
        assert scores.innovations is not None
        return seen if scores.status[0] else ~np.isnan(scores.innovations[0, 0])


def _rounded_anew(system: StateSpace) -> StateSpace:
    A, B, cov, Z, noise = system.arrays
    return system.trusted(system.batch, nudged(A, 2), B, nudged(cov, 2), nudged(Z, 2), noise)


class Presampled(Exact):
    """The density of the later rows given the first `rows`: that of the `whole` sample, less theirs."""

    def __init__(self, whole: Exact, rows: int) -> None:
        if rows >= (T := whole.panel.values.shape[1]):
            raise ValueError(f"the data have too few rows: {T}, of which the first {rows} are the presample")
        self.whole, self.unscored, self.panel, self.algorithm = whole, rows, whole.panel, whole.algorithm
        self.diffuse, self.wide, self.error_variances = whole.diffuse, whole.wide, whole.error_variances
        self.title = f"{whole.title}, given the first {'row' if rows == 1 else f'{rows} rows'}"

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        values, codes, innovations = self.whole(process, data, whiten)
        if process.irregular:  # whose first rows cannot be cut from their clock
            first = self.whole.contributions(process, data)[:, : self.unscored].sum(axis=1)
        else:
            first, own, _ = self.whole(process, first_rows(data, self.unscored))
            codes = np.where(codes, codes, own)
        if innovations is not None:
            innovations[:, :, : self.unscored] = np.nan
        return scores_from(values - np.where(codes, 0, first), codes, innovations)

    def contributions(self, process: Process, data: Data) -> Array:
        return self.whole.contributions(process, data) * self.shares(process)

    def scored(self, process: Process) -> Mask:
        return self.whole.scored(process) & (self.shares(process) > 0)[:, None]

    def shares(self, process: Process) -> Array:
        return (np.arange(self.panel.values.shape[1]) >= self.unscored).astype(float)
