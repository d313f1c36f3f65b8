"""GMM's ways downhill under the present weights: to the minima, and to the roots if no moment is spare."""

import numpy as np

from .._arrays import Array, Index, Mask
from ..optimize.jacobian import lengths
from ..optimize.newton import Ascent, maximize
from ..optimize.polish import Ends, Squares, polish
from ..optimize.potential import is_saddle, settle
from ..optimize.quadratic import MAX_POINTS
from ..optimize.squares import cost, least_squares, marquardt
from .weighing import WeighedSearch

SOLVED = 0.01  # standard errors, within which means of zero are a root
MARQUARDT_ROUNDS, NEWTON_ROUNDS = 15, 100  # after which polishing does better
BRIEFLY, POLISHING = 8, 50  # rounds


class DescendingSearch(WeighedSearch):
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
            found = least_squares(self.residuals, z, rows, self.maxiter, bound, self.merging)
        else:
            found = marquardt(self.residuals, z, rows, self.maxiter, bound, MARQUARDT_ROUNDS)
        leaders, merged = self._leaders(found.z, rows)
        z, stuck, rows, place = found.z[leaders], found.stuck[leaders], rows[leaders], merged[place]

        # Ends that are rivals must be finished before they are compared.
        maxiter = min(self.maxiter, NEWTON_ROUNDS) * self.conditions.rugged
        some = (stuck | (np.bincount(rows)[rows] > 1)) & ~self._rootless[rows]
        if thorough and not maxiter and some.any():
            z[some] = self._finished(z[some], rows[some], stuck[some])
        ends = maximize(self.objective, z, rows, 0)
        if maxiter and len(rest := np.flatnonzero(~found.arrived[leaders])):
            ends.put(rest, maximize(self.objective, z[rest], rows[rest], maxiter))
        theta = self._at(ends.z, rows)
        twin = self.task.advice.canonical(theta)
        ascent.put(at, ends, place)
        changed = (twin != theta).any(axis=1) & (twin == theta)[:, ~self.free].all(axis=1)
        if (changed := changed & np.isfinite(ends.value)).any():
            start = self.coordinates.encode(twin[changed], rows[changed])
            again = maximize(self.objective, start, rows[changed], maxiter)
            ascent.put(at[changed[place]], again, (changed.cumsum() - 1)[place[changed[place]]])

    def _polished(
        self,
        z: Array,
        rows: Index,
        rounds: int = POLISHING,
        squares: Squares | None = None,
        derivatives: bool = True,
    ) -> Ends:
        x, rounds = self.chart.from_search(z, rows), min(self.maxiter, rounds)
        return polish(squares or self._squares(), self.chart, x, rows, rounds, derivatives)

    def _finished(self, z: Array, rows: Index, stuck: Mask) -> Array:
        """Polished a little. One that is stuck on a plateau or a jump, or has no value, gets the simplex."""
        ends = self._polished(z, rows, BRIEFLY)
        z, found = self.chart.to_search(ends.x, rows), ends.local.jacobian
        odd = stuck & (found.used & (found.strengths < 1e3)).any(axis=1) | ~ends.local.known
        if odd.any():
            bound = self.coordinates.nearest_bound
            z[odd] = least_squares(self.residuals, z[odd], rows[odd], self.maxiter, bound).z
        return z

    def _polish(self, ascent: Ascent, at: Index, rounds: int = POLISHING) -> Ends:
        ends = self._polished(ascent.z[at], self.rows[at], rounds, derivatives=False)
        ascent.z[at], ascent.value[at] = self.chart.to_search(ends.x, self.rows[at]), -cost(ends.residuals)
        return ends

    # Roots.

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

    def _seek_roots(self, ascent: Ascent, start: Array) -> None:
        """With no moment to spare the weights do not matter, unless there is no root."""
        self._weigh(self._diagonal("standardized", self.starts[:, 0]), np.arange(len(self.starts)))
        self._descend(ascent, ~self.solved, thorough=False)
        spare = None if self.conditions.rugged else ascent.z.copy()
        self._solve(ascent, ascent.z, spare)
        if spare is not None:
            self._seek_downhill(ascent, start, spare)
            if not self.solved.all():
                self._seek_further(ascent, start, spare)
