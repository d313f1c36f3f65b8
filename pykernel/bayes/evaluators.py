"""A model's likelihood over a batch, in this process or on a Dask cluster. The digits are the same."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._kernels import threads
from ..engine.adjoint import adjoint_pays
from ..engine.gradients import gradients
from ..engine.problem import Problem

LEAST_SHARE = 16  # members that are worth sending to a worker


def _values(problem: Problem, theta: Array) -> Array:
    return problem.scores(theta, np.zeros(len(theta), np.intp)).values


def _slopes(problem: Problem, theta: Array) -> Array:
    found = gradients(problem, theta, np.zeros(len(theta), np.intp))
    return np.column_stack([found.values, found.slopes])


def _on_worker(work: Callable[[Problem, Array], Array], problem: Problem, theta: Array) -> Array:
    with threads.alone(1), np.errstate(all="ignore"):
        return work(problem, theta)


class Local:
    def __init__(self, problem: Problem, free: int) -> None:
        self.problem, self.differentiable = problem, adjoint_pays(problem, free)

    def _run(self, work: Callable[[Problem, Array], Array], theta: Array) -> Array:
        return work(self.problem, theta)

    def values(self, theta: Array) -> Array:
        return self._run(_values, theta)

    def slopes(self, theta: Array) -> Array:
        return self._run(_slopes, theta)

    def explain(self, theta: Array) -> None:
        self.problem.loglike(theta)


class Remote(Local):
    def __init__(self, problem: Problem, free: int, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "nthreads")):
            raise ValueError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
        super().__init__(problem, free)
        self.client = client
        # A task and not scattered data, so that it waits for late workers and outlives lost ones.
        self.shared = client.submit(Problem, *problem.__reduce__()[1], pure=False)

    def _run(self, work: Callable[[Problem, Array], Array], theta: Array) -> Array:
        pieces = max(1, min(sum(self.client.nthreads().values()), len(theta) // LEAST_SHARE))
        shares = np.array_split(theta, pieces)
        futures = [self.client.submit(_on_worker, work, self.shared, share, pure=False) for share in shares]
        return np.concatenate(self.client.gather(futures))
