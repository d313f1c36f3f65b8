"""A model on data at given parameters."""

from .._arrays import Array
from ..engine.problem import Problem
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
