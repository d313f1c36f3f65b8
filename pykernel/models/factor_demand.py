"""Factor demand with adjustment costs in continuous time: Hansen and Sargent (1981), section 7."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ..front.continuous_model import ContinuousModel
from ..optimize.domains import Deviation, Parameter, Values
from ..process.continuous import ContinuousStateSpace
from .shared.forcing import Forcing
from .shared.rates import Rates


class FactorDemand(ContinuousModel):
    """A firm's stock y of one factor, whose rental is x2. The firm minimises the long-run mean of

        (x1 + x2) y + F1 y² / 2 + F2 (Dy + y / √2)² / 2,

    where x1 = psi1 D w1 is not observed, and (D + theta) x2 = psi2 w2. With a = √(F1 / F2 + 1/2),

        (D + a) y = -E_t ∫ exp(-a u) (x1 + x2)(t + u) du / F2.

    With `order=2`, the rental follows (D² + theta1 D + theta0) x2 = psi2 w2.
    """

    series = ("y", "x2")
    shocks = ("w1", "w2")

    def __init__(self, order: int = 1, **options: Any) -> None:
        super().__init__(**options)
        self._rental = Forcing(order)
        costs = Parameter("F1", 0), Parameter("F2", 0)
        self.parameters = [*costs, *self._rental.parameters, Deviation("psi1"), Deviation("psi2")]

    def process(self, p: Values) -> ContinuousStateSpace:
        a, order = np.sqrt(p.F1 / p.F2 + 0.5), self._rental.order
        drift, impact = np.zeros((len(a), order + 1, order + 1)), np.zeros((len(a), order + 1, 2))
        drift[:, 0, 0], impact[:, 0, 0], impact[:, -1, 1] = -a, p.psi1 / p.F2, p.psi2
        # By (8), the integral is (θ(a) - θ(D)) / ((a - D) θ(a)) x2, less psi1 w1. The states are y, x2, Dx2.
        if order == 1:
            drift[:, 0, 1], drift[:, 1, 1] = -1 / (p.F2 * (a + p.theta)), -p.theta
        else:
            drift[:, 0, 2] = -1 / (p.F2 * (a * a + p.theta1 * a + p.theta0))
            drift[:, 0, 1] = (a + p.theta1) * drift[:, 0, 2]
            drift[:, 1, 2], drift[:, 2, 1], drift[:, 2, 2] = 1, -p.theta0, -p.theta1
        return ContinuousStateSpace(drift, impact, np.eye(2, order + 1))

    def _diagnose(self, p: Values) -> None:
        if p.F2 == 0:
            raise ValueError("with F2 = 0 adjustment is free, and y has infinite variance")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        rates = Rates(data, self._rules, self._clock)
        a, loading, noise = rates.pushback(0, 1)
        a, found = np.maximum(a, 0.8), []
        for rental in self._rental.starts(rates, 1):
            slope = rental.get("theta1")
            F2 = 1 / (loading * (a + (rental["theta"] if slope is None else rental["theta0"] / (a + slope))))
            found.append({"F1": F2 * (a * a - 0.5), "F2": F2, "psi1": F2 * noise} | rental)
        return found

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return {"a": np.sqrt(p.F1 / p.F2 + 0.5)}
