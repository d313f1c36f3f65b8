"""How hard a fit is to try, and with which search."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._arrays import Array, one_of, whole_number
from ..optimize.domains import Space
from ..optimize.examine import Peaks
from ..process.draws import Seed, generator
from .checks import checked_fixed
from .likelihood_search import LikelihoodSearch
from .moment_search import MomentSearch
from .problem import Problem, Task
from .search import Search
from .starts import default_starts, user_starts

SEARCHES: dict[str, type[Search]] = {"gmm": MomentSearch}  # where it is not a likelihood's


@dataclass(frozen=True)
class Effort:
    """The arguments of a fit that do not depend on its criterion."""

    start: Any = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    random_starts: int = 0
    maxiter: int = 500
    cov_type: str = "hessian"

    @classmethod
    def checked(
        cls,
        space: Space,
        start: Any = None,
        fixed: Any = None,
        random_starts: Any = 0,
        maxiter: Any = 500,
        cov_type: Any = "hessian",
    ) -> Self:
        return cls(
            start,
            checked_fixed(space, fixed),
            whole_number(random_starts, "random_starts", 0, 100_000),
            whole_number(maxiter, "maxiter", 0),
            one_of(cov_type, "cov_type", ("hessian", "sandwich")),
        )

    def closed_form(self, problem: Problem) -> Peaks | None:
        solve = problem.advice.closed_form
        return solve(problem, self.cov_type == "sandwich") if solve and not self.fixed else None

    def starts(self, problem: Problem, also: Array | None = None) -> tuple[Array, Array]:
        """The starts and scales of every data set. `also` is a start to put before the others."""
        starts, scale = default_starts(problem, self.fixed)
        if self.start is not None:
            starts = user_starts(problem.space, self.start, starts[:, 0])
        if also is not None:
            starts = np.concatenate([np.broadcast_to(also, starts[:, :1].shape), starts], axis=1)
        return starts, scale

    def search(self, task: Task, starts: Array, scale: Array) -> Search:
        kind = SEARCHES.get(task.method, LikelihoodSearch)
        return kind(task, starts, scale, self.fixed, robust=self.cov_type == "sandwich")

    def prepare(self, search: Search, blind: int, rng: Seed) -> None:
        """Mends the starts, and scatters some more."""
        if self.fixed and self.start is None:
            search.draw_in()
        if scattered := self.random_starts + blind:
            search.scatter(scattered, generator(rng))

    def tries_nested(self, search: Search) -> bool:
        return search.comparable and self.start is None and self.maxiter > 0
