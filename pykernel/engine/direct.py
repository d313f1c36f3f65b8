"""One point's likelihood in a handful of calls, for a sampler that asks for them one by one."""

import operator
import sys

import numpy as np

from .._arrays import Array
from .._kernels import native, status, threads
from ..criteria.criterion import Data
from ..criteria.diffuse import first_rows
from ..criteria.exact import Exact, cheapest
from ..optimize.domains import Values
from ..process.statespace import StateSpace
from .problem import Problem


class Direct:
    """Settles all that does not depend on the point. The result is the problem's own, to the last bit."""

    def __init__(self, problem: Problem, kalman: bool) -> None:
        space, self.problem, self.kalman = problem.space, problem, kalman
        self.low, self.high = np.clip(
            [space.low, space.high], -sys.float_info.max, sys.float_info.max
        ).tolist()
        self.covariances = [where.start + domain.positions for domain, where in space.covariances()]
        self.model, self.space, self.plain = problem.model, space, problem.plain and problem.exog is None
        self.data, self.unscored = Data(problem.values), problem.criterion.unscored

    @classmethod
    def of(cls, problem: Problem) -> "Direct | None":
        """None unless the likelihood is that of a filter, on one data set of even rows."""
        criterion, panel = problem.whole_criterion, problem.panel
        if type(criterion) is not Exact or panel.batch or problem.specimen.irregular:
            return None
        algorithm = criterion.algorithm
        if algorithm == "auto":
            algorithm = cheapest(problem.specimen, panel.values.shape[1], panel.complete)[0]
        if algorithm not in ("lowrank", "kalman") or problem.inflation is not None:
            return None
        return cls(problem, algorithm == "kalman")

    def _definite(self, theta: Array) -> bool:
        try:
            return all(np.linalg.cholesky(theta[at])[-1, -1] > 0 for at in self.covariances)
        except np.linalg.LinAlgError:
            return False

    @np.errstate(all="ignore")
    def __call__(self, theta: Array) -> float | None:
        """At theta (k,). None where the value needs the general route."""
        x = theta.tolist()
        if not (all(map(operator.le, self.low, x)) and all(map(operator.le, x, self.high))):
            return -np.inf
        if (self.space.floors or (self.covariances and not self._definite(theta))) and not self.space.valid(
            theta
        ):
            return -np.inf
        problem, point = self.problem, theta[None]
        system = self.model.process(Values(self.space, point)) if self.plain else problem.process(point)
        if type(system) is not StateSpace:
            if len(system.fragile()):
                return None
            system = system.state_space()
        data = self.data if problem.design is None else problem.data(point)
        values, codes, _ = native.filter(1, threads.count(), system.arrays, data, self.kalman, False)
        code = (codes if system.spoilt is None else system.with_doubts(codes)).item()
        if code == status.OK and self.unscored:
            first, codes, _ = problem.whole_criterion(system, first_rows(data, self.unscored))
            return None if codes.item() else values.item() - first.item()
        if code == status.OK:
            return values.item()
        return -np.inf if code in (status.NOT_FINITE, status.NONSTATIONARY) else None
