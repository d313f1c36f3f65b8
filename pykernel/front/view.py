"""A model on data at given parameters."""

import copy
from typing import Any, Self

from .._arrays import Array
from ..data.variances import matched
from ..engine.problem import Problem
from ..engine.reapplied import reapplied
from ..engine.regression import panel_with
from .dynamics import Dynamics
from .history import History


class View(History, Dynamics):
    """What `Model.at` returns. It has the methods of `Results` that need no estimate."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self._problem, self._points = problem, theta

    @property
    def _sample(self) -> Problem:
        return self._problem

    @property
    def _theta(self) -> Array:
        return self._points

    def apply(self, data: Any, *, exog: Any = None, **options: Any) -> Self:
        """The same parameters on other data, such as a longer sample."""
        if exog is not None and self._problem.exog is None:
            raise ValueError("these parameters have no regressors' coefficients, so leave out exog")
        other = copy.copy(self)
        panel = panel_with(self._problem.structure, data, exog)
        vars(other)["_problem"] = reapplied(self._problem, panel, matched(options, data, panel))
        return other
