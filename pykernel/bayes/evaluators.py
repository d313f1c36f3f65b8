"""A model's likelihood over a batch, in this process or on a client's workers. The digits are the same."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TypeAlias

import numpy as np

from .._arrays import Array
from ..engine.adjoint import adjoint_pays
from ..engine.gradients import gradients
from ..engine.problem import Problem
from ..workers.parcel import Parcel
from ..workers.pool import Job, Pool

LEAST_SHARE = 16  # members that are worth sending to a worker

Work: TypeAlias = Callable[[Problem, Array], Array]


def _values(problem: Problem, theta: Array) -> Array:
    return problem.scores(theta, np.zeros(len(theta), np.intp)).values


def _slopes(problem: Problem, theta: Array) -> Array:
    found = gradients(problem, theta, np.zeros(len(theta), np.intp))
    return np.column_stack([found.values, found.slopes])


class Local:
    def __init__(self, problem: Problem, free: int) -> None:
        self.problem, self.differentiable = problem, adjoint_pays(problem, free)

    def _run(self, work: Work, theta: Array) -> Array:
        return work(self.problem, theta)

    def values(self, theta: Array) -> Array:
        return self._run(_values, theta)

    def slopes(self, theta: Array) -> Array:
        return self._run(_slopes, theta)

    def explain(self, theta: Array) -> None:
        self.problem.loglike(theta)


class Remote(Local):
    def __init__(self, problem: Problem, free: int, pool: Pool) -> None:
        super().__init__(problem, free)
        self.pool = pool
        self._parcels: dict[Work, Parcel] = {w: Parcel(partial(w, problem)) for w in (_values, _slopes)}

    def _run(self, work: Work, theta: Array) -> Array:
        # Two shares a worker, so that a fast or a new one can take from a slow one.
        pieces = max(1, min(2 * (self.pool.size() or 4), len(theta) // LEAST_SHARE))
        jobs = (Job(at, self._parcels[work], (x,)) for at, x in enumerate(np.array_split(theta, pieces)))
        with closing(self.pool.finished(jobs)) as finished:
            found = dict(pair for ready in finished for pair in ready)
        return np.concatenate([found[at] for at in range(pieces)])
