"""The demand for several factors in continuous time: Hansen and Sargent (1981), section 2b."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, whole_number
from ..front.continuous_model import ContinuousModel
from ..optimize.domains import Covariance, Parameter, Values
from ..process.carma import CARMA
from ..process.continuous import ContinuousStateSpace
from ..process.euler import euler_factor
from ..process.expectations import solve_forward
from .shared.rates import Rates


class InterrelatedFactorDemand(ContinuousModel):
    """Several factors y, with rentals x2. The firm minimises the long-run mean of

        (x1 + x2)' y + y' F1 y / 2 + Dy' F2 Dy / 2,

    so that C(D) y = -E_t C(-D)'^-1 (x1 + x2), where C(-s)' C(s) = F1 - s² F2. Each rental follows
    (D + theta) x2 = w2, x1 = D w1 is not observed, and w1 and w2 have the intensities V1 and V2.
    """

    def __init__(self, factors: int = 2, **options: Any) -> None:
        n = self.factors = whole_number(factors, "factors", 1, 9)
        numbers = range(1, n + 1)
        self.series = [f"{name}{i}" for name in ("y", "rental") for i in numbers]
        self.shocks = [f"{name}_{i}" for name in ("w1", "w2") for i in numbers]
        super().__init__(**options)
        theta = Parameter("theta", 0, names=[f"theta{i}" for i in numbers])
        labels = {name: Covariance(f"{name}_", n).labels for name in ("F1", "F2", "V1", "V2")}
        F1, F2, V1, V2 = (Covariance(name, n, names=labels[name]) for name in labels)
        self.parameters = [F1, F2, theta, V1, V2]

    def process(self, p: Values) -> ContinuousStateSpace:
        I = np.eye(self.factors)
        D = np.stack([0 * I, I])
        C = euler_factor(p.F1, p.F2, D)
        rentals = CARMA(D + p.theta[:, None, :, None] * D[::-1], [I], p.V2)
        return solve_forward(C, -C.mT, rentals, CARMA([I], D, p.V1))

    def _diagnose(self, p: Values) -> None:
        euler_factor(p.F1[0], p.F2[0], [0 * p.F1[0], np.eye(self.factors)])

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        rates, n = Rates(data, self._rules, self._clock), self.factors
        theta = np.stack([rates.own(n + i) for i in range(n)], axis=1)
        a, loading, noise = np.stack([rates.pushback(i, n + i) for i in range(n)], axis=-1)
        F2 = 1 / (loading * (a + theta))
        V1, V2 = (F2 * noise) ** 2, 2 * theta * rates.variance[:, n:]
        diagonals = {"F1": F2 * a * a, "F2": F2, "V1": V1, "V2": V2}
        return [{"theta": theta} | {name: d[..., None] * np.eye(n) for name, d in diagonals.items()}]
