"""GMM's steps from one set of weights to the next, and its inference, for many data sets at once."""

from dataclasses import dataclass, fields
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import special

from .._arrays import Array, Index, Mask
from .._linalg import diagonal
from ..criteria.moments import why_singular
from ..optimize.derivatives import Frame
from ..optimize.examine import AT_EDGE, CONVERGED, SADDLE, STILL_RISING, TOO_ROUGH, Peaks
from ..optimize.jacobian import lengths
from ..optimize.newton import Ascent
from ..optimize.squares import cost
from .moment_descent import BRIEFLY, POLISHING, SOLVED, DescendingSearch
from .moment_errors import MomentPeaks, judge
from .weighing import inverse

SETTLED = 1e-8  # the gain from new weights at which iterating stops
EXACT_FIT = "the conditions hold in every row, so that all their variance is rounding"


class Estimates(NamedTuple):
    """For each data set: the best optimum, the J statistic and its degrees of freedom. NaN where it fails."""

    peaks: Peaks
    j: Array
    df: Index


@dataclass(frozen=True)
class Record:
    """What the results of one fit keep."""

    names: list[str]
    N: int
    errors: Array  # g
    deviations: Array  # of g
    sample: Array | None
    objectives: Array  # of each optimum
    bandwidth: float
    j: float
    df: int
    no_j: str  # the reason, if j is NaN
    settled: bool


class MomentSearch(DescendingSearch):
    def _first_step(self, start: Array) -> Ascent:
        cases = np.arange(len(self.starts))
        frame = Frame(np.zeros((*start.shape, start.shape[1])), np.zeros(start.shape))
        ascent = Ascent(start.copy(), np.full(len(start), -np.inf), frame)
        if exact := len(self.conditions.names) == self.free.sum() and not self.partial:
            self._seek_roots(ascent, start)
            if self.solved.all():
                return ascent
            self._weigh(self.first, cases[~self.solved])
        self._descend(ascent, ~self.solved)
        # The conditions may have been far noisier at the start than at the end.
        for _ in range(1 if exact else 3):
            noise = self._noise(self.first, self._at(ascent.z[self.highest(ascent)], cases), cases)
            if not (off := (np.abs(np.log(noise / self.noise)) > 1) & ~self.solved).any():
                break
            self.noise[off] = np.maximum(noise, 1e-4 * self.noise)[off]
            self.root[off] = self.first[off] / self.noise[off, None, None]
            self._descend(ascent, off)
        if exact:
            self._solve(ascent, ascent.z)
        if isinstance(self.gmm.first, str):
            self._restandardize(ascent, self.gmm.first)
        return ascent

    def _restandardize(self, ascent: Ascent, kind: str) -> None:
        """Where the weights depend on the parameters, renews them until they owe nothing to the start."""
        cases = np.arange(len(self.starts))
        best, renewed = self.highest(ascent), np.zeros(len(cases), bool)
        for _ in range(min(self.maxiter, POLISHING)):
            first = self._diagonal(kind, theta := self._at(ascent.z[best], cases))
            change = np.ptp(np.log(diagonal(first) / diagonal(self.first)), axis=1)
            self.settled = self.solved | self._rootless | ~(change > 1e-5) | ~np.isfinite(ascent.value[best])
            if not len(at := np.flatnonzero(~self.settled)):
                break
            self.first[at] = first[at]
            self._weigh(self.first, at, theta[:, None])
            self._polish(ascent, best[at], BRIEFLY)
            renewed[at] = True
        self._descend(ascent, renewed)

    def climb(self, maxiter: int) -> Ascent:
        self.maxiter, rows, cases = maxiter, self.rows, np.arange(len(self.starts))
        ascent = self._first_step(self.coordinates.encode(self.starts.reshape(len(rows), -1), rows))
        best = self.highest(ascent)
        self.started = np.isfinite(ascent.value[best])
        if len(at := np.flatnonzero(self.started & ~self.solved)):
            metric = self._polish(ascent, best[at]).local.metric[..., : len(self.conditions.names)]
        self.anchor = self._at(ascent.z[best], cases)
        self.L = self._long_run(self.anchor, cases)
        if not (self.gmm.updating and len(at)):
            return ascent

        # Conditions that hold in every row have no covariance to weigh them by, and need none.
        self.solved[at] = lengths(lengths(metric @ self.L[at])) < SOLVED * (1 - self.partial)
        kept = self.solved | self._rootless & ~(np.abs(diagonal(self.L)) > 0).all(axis=1)
        self.partial, usable = False, ~kept
        self.root[usable] = inverse(self.L[usable])
        usable &= np.isfinite(self.root).all(axis=(1, 2))
        ascent.value[~(usable | kept)[rows]] = -np.inf
        self._descend(ascent, usable)
        if self.gmm.updating == "cue":
            if len(at := self.highest(ascent)[usable]):
                self._polish(ascent, at)
            self.continuous = usable
            self._descend(ascent, usable)
        elif self.gmm.updating == "iterated":
            for _ in range(3):  # under the last weights, another of the ends may have become the best
                reached = self._iterate(ascent, usable)
                self._descend(ascent, usable)
                usable &= self.settled & (ascent.value[self.highest(ascent)] > reached + 1e-5)
            self.settled &= ~usable
        return ascent

    def _iterate(self, ascent: Ascent, chosen: Mask) -> Array:
        """Renews the weights at the best end until it stays put, and returns its value in each case."""
        best, cases = self.highest(ascent), np.flatnonzero(chosen & ~self._rootless)
        for round_ in range(self.maxiter):
            if not len(cases):
                break
            z = ascent.z[best[cases]]
            self.anchor[cases] = self._at(z, cases)
            self.L[cases] = self._long_run(self.anchor[cases], cases)
            self.root[cases] = inverse(self.L[cases])
            ends = self._polish(ascent, best[cases], BRIEFLY)
            gain = cost(ends.residuals - self.residuals(z[:, None], cases)[:, 0])
            cases = cases[(gain > SETTLED + 100 * ends.local.jacobian.floor**2) | (round_ == 0)]
        self.settled[cases] = False
        return ascent.value[best]

    # Inference.

    def examine(self, ascent: Ascent, at: Index) -> MomentPeaks:
        z, rows = ascent.z[at], self.rows[at]
        ends = self._polished(z, rows)
        L, root = self.L[rows], self.root[rows]
        anew = self.sandwich | self.continuous[rows] | self.solved[rows]
        if len(self.conditions.names) == self.free.sum():  # a root that only the last step found
            anew |= lengths((ends.local.jacobian.centre[:, None] @ ends.local.metric.mT)[:, 0]) < SOLVED
        if anew.any():
            L[anew] = self._long_run(self.chart.decode(ends.x[anew, None], rows[anew])[:, 0], rows[anew])
        if (continuous := self.continuous[rows]).any():
            root[continuous] = inverse(L[continuous])
        efficient = None if self.gmm.updating else inverse(L)
        peaks = judge(ends, self.chart, rows, root, L, efficient)
        peaks.value[self.solved[rows] & (ascent.value[at] == 0) & (peaks.value > -(SOLVED**2))] = 0
        if efficient is not None and len(self.conditions.names) >= self.conditions.N:
            peaks.j[:] = np.nan

        plateau = self.identified[rows] & peaks.unidentified.any(axis=1) & ~peaks.on_bound.any(axis=1)
        peaks.outcome[plateau & (peaks.outcome == CONVERGED)] = STILL_RISING
        if len(at := np.flatnonzero(np.isin(peaks.outcome, (STILL_RISING, SADDLE, TOO_ROUGH)))):
            nudges = 1e-4 * np.concatenate([np.eye(z.shape[1]), -np.eye(z.shape[1])])
            around = self.objective.value(
                self.chart.to_search(ends.x[at], rows[at])[:, None] + nudges, rows[at]
            )
            at = at[~np.isfinite(around).all(axis=1)]
            peaks.outcome[at], peaks.spread[at] = AT_EDGE, np.nan
        return peaks

    def infer(self, peaks: Peaks, rows: Index) -> Estimates:
        """From examined ends. Neither a flat direction nor a parameter on its bound uses up a moment."""
        assert isinstance(peaks, MomentPeaks)
        plain = Peaks(*(getattr(peaks, part.name) for part in fields(Peaks)))
        plain.outcome = np.where(self.settled[rows], peaks.outcome, STILL_RISING)
        idle = peaks.flat.any(axis=1).sum(axis=1) + peaks.on_bound.sum(axis=1)
        return Estimates(plain, peaks.j, len(self.conditions.names) - self.free.sum() + idle)

    def tabulate(self, peaks: Peaks) -> tuple[Peaks, dict[str, Array]]:
        peaks, j, df = self.infer(peaks, np.arange(len(peaks.value)))
        j = np.where(df > 0, j, np.nan)
        return peaks, {"j_statistic": j, "j_df": df.astype(float), "j_pvalue": special.chdtrc(df, j)}

    # One fit.

    def conclude(self, peaks: Peaks) -> tuple[Peaks, str, Record]:
        found = self.infer(peaks, np.zeros(len(peaks.value), np.intp))
        return found.peaks, "sandwich" if self.sandwich else "efficient", self.record(found)

    def _why_singular(self, theta: Array, L: Array) -> str:
        S = self.gmm.long_run(self.conditions.rows(theta, self.sets[:1]), self.bandwidths)[0]
        return why_singular(S[0], L[0], self.conditions.names, self.conditions.N)

    def explain(self) -> NoReturn:
        if self.started[0]:  # the first step had a value, so it is the weights after it that failed
            raise ValueError(self._why_singular(self.anchor, self.L))
        self._no_value(self.conditions.explain)

    def record(self, estimates: Estimates) -> Record:
        peaks, j, df = estimates.peaks, estimates.j[0], estimates.df[0]
        conditions, first, theta = self.conditions, np.zeros(1, np.intp), peaks.theta[:1]
        L = self._long_run(theta, first)
        if (self.sandwich or self.solved[0]) and not np.isfinite(L).all():
            raise ValueError(self._why_singular(theta, L))
        no_j = ""
        if np.isnan(j):
            if np.isfinite(peaks.spread[0]).any() and (self.solved[0] or peaks.inexact[0, self.free].all()):
                no_j = EXACT_FIT
            elif len(conditions.names) < conditions.N and (np.abs(diagonal(L)) > 0).all():
                no_j = "there are no derivatives here"
            else:
                no_j = self._why_singular(theta, L)
        sample = None if conditions.sample is None else conditions.sample[0]
        means, objectives = self._means(peaks.theta[None], first)[0], -2 * peaks.value
        if not self.gmm.updating:
            total = 1 if sample is None else ((self.first[0] @ sample)[conditions.fitted] ** 2).sum()
            objectives = 2 * cost(means @ self.first[0].T) / total
        assert self.bandwidths is not None
        return Record(
            conditions.names,
            conditions.N,
            means[0],
            np.hypot.reduce(L[0], axis=1),
            sample,
            objectives,
            float(self.bandwidths[0]),
            float(j),
            int(df),
            no_j,
            bool(self.settled[0]),
        )
