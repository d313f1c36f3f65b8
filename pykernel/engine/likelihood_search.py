"""The search for a likelihood's maxima."""

from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import solve
from ..criteria.conditional import Conditional
from ..criteria.criterion import Data, Scores
from ..criteria.whittle import Whittle
from ..optimize.coordinates import Coordinates
from ..optimize.derivatives import Objective
from ..optimize.examine import AT_EDGE, ENDLESS, STILL_RISING, Peaks, examine
from ..optimize.newton import Ascent, maximize
from ..optimize.scoring import approach
from ..process.base import Process
from ..process.varma import VARMA
from .adjoint import adjoint_pays, climbing_gradient, hasty
from .detour import Restatement
from .information import information, information_pays
from .nesting import UNEXAMINED, unexamined
from .problem import Problem
from .sandwich import sandwich
from .search import Search

SHARES = np.array([1e-3, 4e-3, 0.02, 0.1, 0.3, 0.6, 1])[:, None]  # of the way from a start to the defaults
CONTENDING = 0.01  # below the highest end, within which another may yet overtake it
MISLED = 1e-7  # the error in a value at the highest end that calls for a more careful climb
FAR_BELOW = 50  # the highest end
STEEP = 1.0  # a slope in the search's coordinates, at which an end is plainly no peak
EDGE = 1e-5  # in those coordinates: nearer than this, Whittle's likelihood cannot tell an end from the edge


class LikelihoodSearch(Search):
    comparable = True

    def _set_up(self) -> None:
        self.problem = problem = self.task.problem
        if isinstance(problem.criterion, Whittle) and len(problem.rules) > 1:
            self.objective = self.objective._replace(endless=partial(self._on_spike, problem.criterion))
        self.scoring = False  # whether the climb begins by Fisher's method
        if adjoint_pays(problem, int(self.free.sum())):
            self.scoring = information_pays(problem, int(self.free.sum()))
            self.objective = self._with_gradient(hasty(problem))

    def _objective(
        self, coordinates: Coordinates, score: Callable[[Process, Data], Scores] | None = None
    ) -> Objective:
        def value(z: Array, rows: Index) -> Array:
            theta = coordinates.decode(z, rows).reshape(-1, len(self.free))
            return self.problem.scores(theta, self.sets[rows].repeat(z.shape[1]), score).values.reshape(
                z.shape[:2]
            )

        return Objective(value, gentle=self.task.advice.gentle, leave=self.leave)

    def _on_spike(self, criterion: Whittle, z: Array, rows: Index) -> Mask:
        problem, theta, sets = self.problem, self.coordinates.decode(z[:, None], rows)[:, 0], self.sets[rows]
        parts = ((problem.process(theta[s]), problem.data(theta[s], sets[s])) for s in problem.chunks(len(z)))
        return np.concatenate([criterion.on_spike(*part) for part in parts])

    def _with_gradient(self, problem: Problem) -> Objective:
        def both(z: Array, rows: Index) -> tuple[Array, Array]:
            each = rows.repeat(z.shape[1])
            values, gradient = climbing_gradient(
                problem, self.coordinates, z.reshape(len(each), -1), each, self.sets[each]
            )
            return values.reshape(z.shape[:2]), gradient.reshape(z.shape)

        return self.objective._replace(gradient=lambda z, rows: both(z, rows)[1], both=both)

    def _ascend(self, z: Array, rows: Index, maxiter: int) -> Ascent:
        """An end at which the hasty value is not the checked one is climbed again, with checked gradients."""
        ascent = maximize(self.objective, z, rows, maxiter)
        if not (self.objective.both and maxiter):
            return ascent
        best = np.full(len(self.starts), -np.inf)
        np.maximum.at(best, rows, ascent.value)
        error = np.abs(self.objective.both(ascent.z[:, None], rows)[0][:, 0] - ascent.value)
        if self.left is not None:
            error[self.left[self.sets[rows]]] = 0
        if len(at := np.flatnonzero((error > MISLED * (1 + best[rows] - ascent.value)) | np.isinf(error))):
            again = np.where(error[at, None] < 1, ascent.z[at], z[at])
            ascent.put(at, maximize(self._with_gradient(self.problem), again, rows[at], maxiter))
        return ascent

    def draw_in(self) -> None:
        """Moves each start that the held values leave without a value toward the model's defaults."""
        space, rows = self.coordinates.space, self.rows
        starts = self.starts.reshape(len(rows), -1).copy()
        if not len(at := np.flatnonzero(~np.isfinite(self.problem.scores(starts, self.sets[rows]).values))):
            return
        movable = self.free & ~space.variances
        movable[space.slices["_mean"][1]] = movable[len(self.problem.structure.bare.space.names) :] = False
        trials = starts[at, None] + SHARES * movable * (space.default - starts[at, None])
        points, sets = trials.reshape(-1, len(movable)), self.sets[rows[at]].repeat(len(SHARES))
        values = np.where(space.valid(points), self.problem.scores(points, sets).values, -np.inf)
        values = values.reshape(len(at), -1)
        found = np.flatnonzero(np.isfinite(values).any(axis=1))
        starts[at[found]] = trials[found, values[found].argmax(axis=1)]
        self.starts = starts.reshape(self.starts.shape)

    def _intercepts(self, criterion: Conditional) -> Array | None:
        """An autoregression's free deterministic terms, made orthonormal over the rows that are scored.

        As means they have a pole at a unit root, which no search can cross. As intercepts they have none.
        """
        problem, process = self.problem, self.problem.specimen
        means = self.free[problem.space.slices["_mean"][1]]
        if not (isinstance(process, VARMA) and not process.ma.size and len(means) and means.all()):
            return None
        scored = criterion.shares(process) > 0
        regressors = problem.structure.bare.regressors(problem.first_season, problem.rules, len(scored))
        assert regressors is not None
        return np.asarray(
            np.linalg.qr(np.broadcast_to(regressors[:, 0], (len(scored), regressors.shape[2]))[scored]).Q
        )

    def _fill_means(self, criterion: Conditional, theta: Array, rows: Index) -> None:
        """Sets the means by least squares, in place. The forecast errors are linear in them."""
        problem, where = self.problem, self.problem.space.slices["_mean"][1]
        sizes = self.coordinates.scale[rows, where]
        count, process, errors = sizes.shape[1], problem.process(theta), []
        for move in np.eye(count + 1, count, -1):
            moved = theta.copy()
            moved[:, where] += move * sizes
            found = criterion.residuals(process, problem.data(moved, self.sets[rows]))[0]
            errors.append(found.reshape(len(theta), -1, 1))
        q, r = np.linalg.qr(np.nan_to_num(errors[0] - np.concatenate(errors[1:], axis=-1)))
        steps = solve(r, q.mT @ errors[0])[..., 0]
        theta[:, where] += np.where(np.isfinite(steps).all(axis=1, keepdims=True), steps * sizes, 0)

    def _concentrate(self, theta: Array, rows: Index, maxiter: int) -> Array:
        """Climbs the conditional likelihood without the forecast errors' covariance, then fills that in."""
        problem, criterion, errors = self.problem, self.problem.criterion, self.problem.advice.forecast_errors
        if not (isinstance(criterion, Conditional) and errors and problem.plain):
            return theta
        domain, where = next((d, w) for d, w in problem.space.covariances() if d.name == errors)
        if not self.free[where].all():
            return theta
        free = self.free.copy()
        free[where] = False
        if (terms := self._intercepts(criterion)) is not None:
            free[problem.space.slices["_mean"][1]] = False
        coordinates = Coordinates(problem.space, free, self.coordinates.held, self.coordinates.scale)
        objective = self._objective(
            coordinates, lambda process, data: criterion.concentrated(process, data, terms)[0]
        )
        ascent = maximize(objective, coordinates.encode(theta, rows), rows, maxiter)
        theta = coordinates.decode(ascent.z[:, None], rows)[:, 0]
        if terms is not None:
            self._fill_means(criterion, theta, rows)
        cov = criterion.concentrated(problem.process(theta), problem.data(theta, self.sets[rows]))[1]
        theta[:, where] = domain.entries(cov)
        return theta

    def _by_detour(self, theta: Array, maxiter: int) -> Array:
        """The starts, moved to where they lead in the parameters of the model's detour, if it has one."""
        detour = self.problem.advice.detour
        if not (detour and maxiter and (other := Restatement(self.problem, detour)).suits(self.free)):
            return theta
        search = LikelihoodSearch(
            other.problem, *other.there(self.starts, self.coordinates.scale, self.free), self.sets
        )
        search.left = self.left
        ascent = search.climb(maxiter)
        return np.where(np.isfinite(ascent.value)[:, None], other.back(search.theta(ascent)), theta)

    def _finish(self, z: Array, unmoved: Mask, maxiter: int) -> Ascent:
        """Climbs once from each distinct end of an earlier stage, and from the starts that it left `unmoved`.

        Of the ends, a batch needs only its sets' highest.
        """
        rows = self.rows
        ascent = maximize(self.objective, z, rows, 0)
        if self.left is not None:
            ascent.value[self.left[self.sets[rows]]] = -np.inf
        wanted = np.isfinite(ascent.value)
        if self.problem.panel.batch:
            wanted &= unmoved | (ascent.value > ascent.value[self.highest(ascent)][rows] - CONTENDING)
        if len(at := np.flatnonzero(wanted)):
            _, first, each = np.unique(np.column_stack([rows, z])[at], True, True, axis=0)
            ascent.put(at, self._ascend(z[at[first]], rows[at[first]], maxiter), each.ravel())
        return ascent

    def _behind(self, value: Array) -> Mask:
        """Of all the starts, those far below the highest of their case."""
        return value < value.reshape(len(self.starts), -1).max(axis=1)[self.rows] - FAR_BELOW

    def _from_afar(self, z: Array, maxiter: int) -> Ascent:
        """By scoring first. A start that it leaves stuck far behind is not worth the Hessians of a crawl."""
        assert self.objective.both
        rows, guide = self.rows, partial(information, self.problem, self.coordinates)
        z, value, stuck = approach(self.objective.both, guide, z, rows, maxiter)
        if (going := ~(stuck & self._behind(value))).all():
            return self._ascend(z, rows, maxiter)
        ascent = maximize(self.objective, z, rows, 0)
        ascent.put(np.flatnonzero(going), self._ascend(z[going], rows[going], maxiter))
        return ascent

    def climb(self, maxiter: int) -> Ascent:
        rows, self.maxiter = self.rows, maxiter
        starts = self.starts.reshape(len(rows), -1)
        theta = self._concentrate(self._by_detour(starts, maxiter), rows, maxiter)
        z = self.coordinates.encode(theta, rows)
        if theta is not starts:
            ascent = self._finish(z, (theta == starts).all(axis=1), maxiter)
        else:
            ascent = (
                self._from_afar(z, maxiter) if self.scoring and maxiter else self._ascend(z, rows, maxiter)
            )

        theta = self.theta(ascent)
        twin = self.problem.advice.canonical(theta)
        at = np.flatnonzero((twin != theta).any(axis=1) & (twin == theta)[:, ~self.free].all(axis=1))
        if len(at) and not isinstance(self.problem.criterion, Conditional):
            again = self._ascend(self.coordinates.encode(twin[at], rows[at]), rows[at], maxiter)
            kept = again.value > ascent.value[at] - 1e-6
            ascent.put(at[kept], again, kept)
        return ascent

    def _plain_failures(self, ascent: Ascent, at: Index) -> Index:
        """The outcome of each end that needs no Hessian to show that it is no peak, or else UNEXAMINED.

        Among many parameters, a slope will do for one that is far behind.
        """
        z, rows, outcome = ascent.z[at], self.rows[at], np.full(len(at), UNEXAMINED)
        valued = np.isfinite(ascent.value[at])
        if len(some := np.flatnonzero(self._behind(ascent.value)[at] & valued & self.scoring)):
            assert self.objective.gradient
            slopes = self.objective.gradient(z[some, None], rows[some])
            outcome[some[np.abs(slopes).max(axis=(1, 2)) > STEEP]] = STILL_RISING
        if self.brief and isinstance(self.problem.criterion, Whittle) and z.size:
            nudges = EDGE * np.concatenate([np.eye(z.shape[1]), -np.eye(z.shape[1])])
            outcome[valued & np.isinf(self.objective.value(z[:, None] + nudges, rows)).any(axis=1)] = AT_EDGE
        if self.objective.endless and len(some := np.flatnonzero(valued)):
            outcome[some[self.objective.endless(z[some], rows[some])]] = ENDLESS
        return outcome

    def examine(self, ascent: Ascent, at: Index) -> Peaks:
        outcome = self._plain_failures(ascent, at)
        if (doubtful := outcome == UNEXAMINED).all():
            return self._examine(ascent, at)
        peaks = unexamined(self.theta(ascent)[at], ascent.value[at], int(self.free.sum()))
        peaks.outcome = outcome
        if doubtful.any():
            peaks.put(np.flatnonzero(doubtful), self._examine(ascent, at[doubtful]))
        return peaks

    def _examine(self, ascent: Ascent, at: Index) -> Peaks:
        z, value, frame = ascent.z[at], ascent.value[at], ascent.frame.take(at)
        return examine(self.objective, self.coordinates, z, value, self.rows[at], frame, self.maxiter)

    def tabulate(self, peaks: Peaks) -> tuple[Peaks, dict[str, Array]]:
        return sandwich(self.problem, peaks) if self.robust else peaks, {"llf": peaks.value}

    def conclude(self, peaks: Peaks) -> tuple[Peaks, str, None]:
        if self.robust:
            best = sandwich(self.problem, peaks.take(np.s_[:1]))
            peaks.spread[:1], peaks.inexact[:1] = best.spread, best.inexact
        return peaks, "sandwich" if self.robust else "hessian", None

    def explain(self) -> NoReturn:
        problem = self.problem
        self._no_value(
            lambda first: problem.structure.explain(
                first, problem.scores(first, self.sets[:1]).status.item(), problem.names
            )
        )
