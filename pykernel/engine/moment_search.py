"""The search for GMM estimates, for any number of data sets and starts at once."""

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
from ..optimize.newton import Ascent, maximize
from ..optimize.polish import Ends, Squares, polish
from ..optimize.potential import is_saddle, settle
from ..optimize.quadratic import MAX_POINTS
from ..optimize.squares import cost, least_squares, marquardt
from .moment_errors import MomentPeaks, judge
from .weighing import WeighedSearch, inverse

SETTLED = 1e-8  # the gain from new weights at which iterating stops
SOLVED = 0.01  # standard errors, within which means of zero are a root
MARQUARDT_ROUNDS, NEWTON_ROUNDS = 15, 100  # after which polishing does better
BRIEFLY, POLISHING = 8, 50  # rounds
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


class MomentSearch(WeighedSearch):
    # The steps.

    @property
    def _rootless(self) -> Mask:
        """The cases in which a thorough search has found no root, with no bound to blame."""
        return self.identified & ~self.solved & (not self.chart.bounded)

    def _at(self, z: Array, rows: Index) -> Array:
        return self.coordinates.decode(z[:, None], rows)[:, 0]

    def _leaders(self, z: Array, rows: Index) -> tuple[Index, Index]:
        """One of each run of starts that have met, and for every start its leader's place among those."""
        plain = self.coordinates.encode(self._at(z, rows), rows)
        order = np.lexsort((plain.sum(axis=1), rows))
        apart = ~(np.abs(np.diff(plain[order], axis=0)) < 1e-3).all(axis=1) | (np.diff(rows[order]) != 0)
        new = np.concatenate([[True], apart])
        return order[new], (new.cumsum() - 1)[np.argsort(order)]

    def _descend(self, ascent: Ascent, cases: Mask, thorough: bool = True) -> None:
        """Takes the starts of some cases near the minima under the present weights."""
        if not len(at := np.flatnonzero(cases[self.rows])):
            return
        leaders, place = self._leaders(ascent.z[at], self.rows[at])
        z, rows, bound = ascent.z[at[leaders]], self.rows[at[leaders]], self.coordinates.nearest_bound
        if thorough and self.conditions.rugged:
            z, stuck = least_squares(self.residuals, z, rows, self.maxiter, bound), np.zeros(len(z), bool)
        else:
            z, stuck = marquardt(self.residuals, z, rows, self.maxiter, bound, MARQUARDT_ROUNDS)
        leaders, merged = self._leaders(z, rows)
        z, rows, place = z[leaders], rows[leaders], merged[place]

        # Ends that are rivals must be finished before they are compared.
        maxiter = min(self.maxiter, NEWTON_ROUNDS) * self.conditions.rugged
        some = (stuck[leaders] | (np.bincount(rows)[rows] > 1)) & ~self._rootless[rows]
        if thorough and not maxiter and some.any():
            z[some] = self._finished(z[some], rows[some], stuck[leaders][some])
        ends = maximize(self.objective, z, rows, maxiter)
        theta = self._at(ends.z, rows)
        twin = self.task.advice.canonical(theta)
        ascent.put(at, ends, place)
        changed = (twin != theta).any(axis=1) & (twin == theta)[:, ~self.free].all(axis=1)
        if (changed := changed & np.isfinite(ends.value)).any():
            start = self.coordinates.encode(twin[changed], rows[changed])
            again = maximize(self.objective, start, rows[changed], maxiter)
            ascent.put(at[changed[place]], again, (changed.cumsum() - 1)[place[changed[place]]])

    def _polished(
        self, z: Array, rows: Index, rounds: int = POLISHING, squares: Squares | None = None
    ) -> Ends:
        x, rounds = self.chart.from_search(z, rows), min(self.maxiter, rounds)
        return polish(squares or self._squares(), self.chart, x, rows, rounds)

    def _finished(self, z: Array, rows: Index, stuck: Mask) -> Array:
        """Polished a little. One that is stuck on a plateau or a jump, or has no value, gets the simplex."""
        ends = self._polished(z, rows, BRIEFLY)
        z, found = self.chart.to_search(ends.x, rows), ends.local.jacobian
        odd = stuck & (found.used & (found.strengths < 1e3)).any(axis=1) | ~ends.local.known
        if odd.any():
            z[odd] = least_squares(
                self.residuals, z[odd], rows[odd], self.maxiter, self.coordinates.nearest_bound
            )
        return z

    def _polish(self, ascent: Ascent, at: Index, rounds: int = POLISHING) -> Ends:
        ends = self._polished(ascent.z[at], self.rows[at], rounds)
        ascent.z[at], ascent.value[at] = self.chart.to_search(ends.x, self.rows[at]), -cost(ends.residuals)
        return ends

    def _solve(self, ascent: Ascent, z: Array, spare: Array | None = None) -> None:
        """Seeks roots from z, a point for each start, in the cases that have none yet.

        The conditions are whitened afresh at each step, so that no linear change of them alters its course.
        Where every row is zero the data may have dropped out. Given `spare`, such a root is only put there.
        """
        if not len(at := np.flatnonzero(~self.solved[self.rows])):
            return
        leaders, place = self._leaders(z[at], self.rows[at])
        rows = self.rows[at[leaders]]
        ends = self._polished(z[at[leaders]], rows, squares=Squares(self._means, self._metric, None))
        z, value = self.chart.to_search(ends.x, rows), -cost(ends.residuals)
        is_root = ends.local.seen.all(axis=1) & (lengths(ends.residuals) < SOLVED)
        if spare is not None:
            f = self.conditions.rows(self.chart.decode(ends.x[:, None], rows)[:, 0], self.sets[rows])
            hollow = is_root & (lengths(lengths(f @ ends.local.metric.mT)) < SOLVED * self.conditions.N)
            spare[at[hollow[place]]], value[hollow] = z[place[hollow[place]]], -np.inf
            is_root &= ~hollow
        value[roots := np.flatnonzero(is_root)] = 0  # a tie, which the earliest start wins
        cases, first = np.unique(rows[roots], return_index=True)
        self.solved[cases], self.root[cases] = True, ends.local.metric[roots[first]]
        found = self.solved[self.rows[at]]
        ascent.z[at[found]], ascent.value[at[found]] = z[place[found]], value[place[found]]

    def _seek_downhill(self, ascent: Ascent, start: Array, spare: Array) -> None:
        """Where the conditions are a gradient, and the first start led to no root or to a saddle."""

        def means(x: Array, rows: Index) -> Array:
            return self._means(self.chart.decode(x, rows), rows)

        cases = np.arange(len(self.starts))
        first = cases * self.starts.shape[1]
        x, end = (self.chart.from_search(z[first], cases) for z in (start, ascent.z))
        scales = 0.01 * np.where(x == 0, self.chart.scales(cases), np.abs(x))
        astray = ~self.solved | (ascent.value[first] < 0) | is_saddle(means, end, cases, scales)
        cases = cases[astray]
        for way in (1, -1):
            if not len(cases):
                break
            end = settle(means, x[cases], cases, scales[cases], way, self.maxiter)
            if len(cases := cases[found := np.isfinite(end).all(axis=1)]):
                z, solved = ascent.z.copy(), self.solved.copy()
                z[first[cases]], self.solved[cases] = self.chart.to_search(end[found], cases), False
                self._solve(ascent, z, spare)
                self.solved |= solved
                cases = cases[~self.solved[cases]]

    def _seek_further(self, ascent: Ascent, start: Array, spare: Array) -> None:
        """Seeks roots after a longer descent, from the starts, and from where the rows themselves are least.

        A regression's conditions are small in every row only near its least squares.
        """

        def each_row(z: Array, rows: Index) -> Array:
            theta, sets = self.coordinates.decode(z, rows), self.sets[rows].repeat(z.shape[1])
            f = self.conditions.rows(theta.reshape(len(sets), -1), sets).reshape(len(z), -1, r)
            return (f @ self.root[rows].mT).reshape(*z.shape[:2], -1)

        r, bound = len(self.conditions.names), self.coordinates.nearest_bound
        squares, x = Squares(self._means, self._metric, None), self.chart.from_search(start, self.rows)
        slopes = polish(squares, self.chart, x, self.rows, 0).local.jacobian.strengths
        self.identified[self.rows[(slopes > 1e3).all(axis=1)]] = True
        z = marquardt(self.residuals, ascent.z, self.rows, self.maxiter, bound)[0]
        self._solve(ascent, self.chart.to_search(self._polished(z, self.rows, BRIEFLY).x, self.rows), spare)
        self._solve(ascent, start, spare)
        if not self.solved.all() and start.size * r * self.conditions.N < MAX_POINTS:
            self._solve(ascent, marquardt(each_row, start, self.rows, self.maxiter, bound, 30)[0], spare)
        self._solve(ascent, spare)

    def _first_step(self, start: Array) -> Ascent:
        cases = np.arange(len(self.starts))
        frame = Frame(np.zeros((*start.shape, start.shape[1])), np.zeros(start.shape))
        ascent = Ascent(start.copy(), np.full(len(start), -np.inf), frame)
        if exact := len(self.conditions.names) == self.free.sum() and not self.partial:
            # With no moment to spare the weights do not matter, unless there is no root.
            self._weigh(self._diagonal("standardized", self.starts[:, 0]), cases)
            self._descend(ascent, ~self.solved, thorough=False)
            spare = None if self.conditions.rugged else ascent.z.copy()
            self._solve(ascent, ascent.z, spare)
            if spare is not None:
                self._seek_downhill(ascent, start, spare)
                if not self.solved.all():
                    self._seek_further(ascent, start, spare)
            if self.solved.all():
                return ascent
            self._weigh(self.first, cases[~self.solved])
        self._descend(ascent, ~self.solved)
        for _ in range(
            1 if exact else 3
        ):  # the conditions may have been far noisier at the start than at the end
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
