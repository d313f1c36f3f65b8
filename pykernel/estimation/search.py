"""The search for the maxima of one problem, for any number of data sets and starts at once."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Index
from .._linalg import solve
from ..criteria.base import Data, Scores
from ..criteria.conditional import Conditional
from ..criteria.exact import Exact, cheapest
from ..optimize.coordinates import Coordinates
from ..optimize.derivatives import Objective
from ..optimize.examine import Peaks, examine
from ..optimize.newton import ALWAYS_NEWTON, Ascent, maximize
from ..process.base import Process
from ..process.varma import VARMA
from .adjoint import adjoint_gradient, adjoint_pays
from .problem import Problem
from .starts import hold

MAX_FREE = 500
SAME_VALUE = 1e-5  # ends that differ by less are at one height
SHARES = np.array([1e-3, 4e-3, 0.02, 0.1, 0.3, 0.6, 1])[:, None]  # of the way from a start to the defaults
ROUND_COST = 1e6  # nanoseconds of Python in a round of the optimiser


class Search:
    """Each of `cases` is a data set, given by `sets`, with its own scales and fixed values.

    `starts` is (cases, starts, k) and `scale` (cases, k). A fixed value is a number or one a case.
    """

    def __init__(
        self,
        problem: Problem,
        starts: Array,
        scale: Array,
        fixed: Mapping[str, ArrayLike],
        sets: Index | None = None,
    ) -> None:
        space = problem.model._space
        self.problem, self.sets = problem, np.arange(len(starts)) if sets is None else sets
        self.starts = hold(space, starts, fixed)
        self.maxiter = 0  # of the last climb, which its examination may carry on
        self.free = ~space.among(fixed)
        if self.free.sum() > MAX_FREE:
            raise ValueError(f"the model has {self.free.sum()} free parameters, past the limit of {MAX_FREE}")
        self.coordinates = Coordinates(space, self.free, self.starts[:, 0], scale)
        self.objective = self._objective(self.coordinates)
        if adjoint_pays(problem, int(self.free.sum())):
            self.objective = self.objective._replace(gradient=self._gradient)
        elif sets is None and not problem.panel.batch and self.free.sum() > ALWAYS_NEWTON:
            self.objective = self.objective._replace(cheap=self._hessians_are_cheap())

    def _hessians_are_cheap(self) -> bool:
        """For a lone fit. In a batch Python's share is small, and a rule must not depend on the batch."""
        problem, (count, _) = self.problem, self.starts[0].shape
        if type(problem.criterion) is not Exact:
            return False
        each = cheapest(problem.specimen, problem.panel.values.shape[1], problem.panel.complete)[1]
        return bool(count * self.free.sum() ** 2 / 2 * each < ROUND_COST)

    def _objective(
        self, coordinates: Coordinates, score: Callable[[Process, Data], Scores] | None = None
    ) -> Objective:
        def value(z: Array, rows: Index) -> Array:
            theta = coordinates.decode(z, rows).reshape(-1, len(self.free))
            return self.problem.scores(theta, self.sets[rows].repeat(z.shape[1]), score).values.reshape(
                z.shape[:2]
            )

        return Objective(value)

    def _gradient(self, z: Array, rows: Index) -> Array:
        each = rows.repeat(z.shape[1])
        return adjoint_gradient(
            self.problem, self.coordinates, z.reshape(len(each), -1), each, self.sets[each]
        ).reshape(z.shape)

    def draw_in(self) -> None:
        """Moves each start that the held values leave without a value toward the model's defaults."""
        space, rows = self.coordinates.space, self.rows
        starts = self.starts.reshape(len(rows), -1).copy()
        if not len(at := np.flatnonzero(~np.isfinite(self.problem.scores(starts, self.sets[rows]).values))):
            return
        movable = self.free & ~space.variances
        movable[space.slices["_mean"][1]] = False
        trials = starts[at, None] + SHARES * movable * (space.default - starts[at, None])
        points, sets = trials.reshape(-1, len(movable)), self.sets[rows[at]].repeat(len(SHARES))
        values = np.where(space.valid(points), self.problem.scores(points, sets).values, -np.inf)
        values = values.reshape(len(at), -1)
        found = np.flatnonzero(np.isfinite(values).any(axis=1))
        starts[at[found]] = trials[found, values[found].argmax(axis=1)]
        self.starts = starts.reshape(self.starts.shape)

    def scatter(self, count: int, rng: np.random.Generator) -> None:
        """Adds starts about the present ones, the same distances away in every case."""
        cases, present, _ = self.starts.shape
        rows = np.arange(cases)
        centres = np.stack([self.coordinates.encode(self.starts[:, s], rows) for s in range(present)], axis=1)
        centres = centres[:, np.arange(count) % present]
        moves = 0.7 * rng.standard_normal((count, centres.shape[-1])) + 0 * centres
        for _ in range(12):  # draw back toward the centre where the model has no solution
            outside = ~np.isfinite(self.objective.value(centres + moves, rows))
            moves[outside] *= 0.6
            if not outside.any():
                break
        self.starts = np.concatenate([self.starts, self.coordinates.decode(centres + moves, rows)], axis=1)

    def _intercepts(self, criterion: Conditional) -> Array | None:
        """An autoregression's free deterministic terms, made orthonormal over the rows that are scored.

        As means they have a pole at a unit root, which no search can cross. As intercepts they have none.
        """
        problem, process = self.problem, self.problem.specimen
        means = self.free[problem.model._space.slices["_mean"][1]]
        if not (isinstance(process, VARMA) and not process.ma.size and len(means) and means.all()):
            return None
        scored = criterion.shares(process) > 0
        regressors = problem.regressors(len(scored))
        assert regressors is not None
        return np.asarray(
            np.linalg.qr(np.broadcast_to(regressors[:, 0], (len(scored), regressors.shape[2]))[scored]).Q
        )

    def _fill_means(self, criterion: Conditional, theta: Array, rows: Index) -> None:
        """Sets the means by least squares, in place. The forecast errors are linear in them."""
        problem, where = self.problem, self.problem.model._space.slices["_mean"][1]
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
        problem, model, criterion = self.problem, self.problem.model, self.problem.criterion
        if not (isinstance(criterion, Conditional) and model._forecast_errors and problem.plain):
            return theta
        domain, where = next(
            (d, w) for d, w in model._space.covariances() if d.name == model._forecast_errors
        )
        if not self.free[where].all():
            return theta
        free = self.free.copy()
        free[where] = False
        if (terms := self._intercepts(criterion)) is not None:
            free[model._space.slices["_mean"][1]] = False
        coordinates = Coordinates(model._space, free, self.coordinates.held, self.coordinates.scale)
        objective = self._objective(
            coordinates, lambda process, data: criterion.concentrated(process, data, terms)[0]
        )
        ascent = maximize(objective, coordinates.encode(theta, rows), rows, maxiter)
        theta = coordinates.decode(ascent.z[:, None], rows)[:, 0]
        if terms is not None:
            self._fill_means(criterion, theta, rows)
        cov = criterion.concentrated(problem.process(theta), problem.data(theta, self.sets[rows]))[1]
        theta[:, where] = domain._entries(cov)
        return theta

    def climb(self, maxiter: int) -> Ascent:
        """The end of every start, case by case."""
        model, rows, self.maxiter = self.problem.model, self.rows, maxiter
        theta = self._concentrate(self.starts.reshape(len(rows), -1), rows, maxiter)
        ascent = maximize(self.objective, self.coordinates.encode(theta, rows), rows, maxiter)

        theta = self.theta(ascent)
        twin = model._canonical(theta)
        at = np.flatnonzero((twin != theta).any(axis=1) & (twin == theta)[:, ~self.free].all(axis=1))
        if len(at) and not isinstance(self.problem.criterion, Conditional):
            again = maximize(self.objective, self.coordinates.encode(twin[at], rows[at]), rows[at], maxiter)
            kept = again.value > ascent.value[at] - 1e-6
            for old, new in zip(ascent.arrays, again.arrays, strict=True):
                old[at[kept]] = new[kept]
        return ascent

    @property
    def rows(self) -> Index:
        """The case of each start."""
        return np.arange(len(self.starts)).repeat(self.starts.shape[1])

    def theta(self, ascent: Ascent) -> Array:
        return self.coordinates.decode(ascent.z[:, None], self.rows)[:, 0]

    def examine(self, ascent: Ascent, at: Index) -> Peaks:
        return examine(
            self.objective,
            self.coordinates,
            ascent.z[at],
            ascent.value[at],
            self.rows[at],
            ascent.frame.take(at),
            self.maxiter,
        )

    def highest(self, ascent: Ascent) -> Index:
        """The position of each case's highest end."""
        values = ascent.value.reshape(len(self.starts), -1)
        return np.arange(len(values)) * values.shape[1] + values.argmax(axis=1)
