"""A model's likelihood on given data, as a plain function for optimisers and samplers."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._kernels import threads as threading
from ..engine.direct import Direct
from ..engine.gradients import score
from ..engine.problem import Problem


class Likelihood:
    """`f(params)` is the model's `loglike` on the data, and `f.score(params)` its gradient.

    Both take one point or a batch. Outside the parameters' domain, or where the model has no solution, they
    give -inf and NaN. Parameters of the wrong shape or names raise ValueError.
    """

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self._problem, self._threads = problem, threads if threads is None else threading.count(threads)
        with np.errstate(all="ignore"):
            self._direct, self._shape = Direct.of(problem), (len(problem.space.names),)

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self._problem, self._threads)

    @property
    def param_names(self) -> list[str]:
        """The model's own, and then the coefficients of any regressors."""
        return list(self._problem.space.names)

    def _inside(self, params: Any) -> Array:
        theta = self._problem.space.vector(params)
        return np.where(self._problem.space.valid(theta)[..., None], theta, np.nan)

    def __call__(self, params: Any) -> Any:
        if type(params) is not np.ndarray or params.dtype != float:
            params = self._problem.space.vector(params)
        if self._direct and params.shape == self._shape:
            if self._threads is None:
                value = self._direct(params)
            else:
                with threading.using(self._threads):
                    value = self._direct(params)
            if value is not None:
                return value
        batch, theta, choice = self._problem.members(self._inside(params))
        values = np.full(len(theta), -np.inf)
        if (inside := ~np.isnan(theta).any(axis=1)).any():  # a user's code need not bear NaN
            with threading.using(self._threads), np.errstate(all="ignore"):
                values[inside] = self._problem.scores(theta[inside], choice[inside]).values
        return values.reshape(batch) if batch else values.item()

    def score(self, params: Any) -> Array:
        """(..., k), in the order of the model's `param_names`."""
        with threading.using(self._threads):
            return score(self._problem, self._inside(params), explain=False)
