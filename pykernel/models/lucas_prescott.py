"""Investment under uncertainty, after Lucas and Prescott (1971), in continuous time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, floats
from ..engine.hidden import hidden
from ..front.continuous_model import ContinuousModel
from ..optimize.domains import Deviation, Parameter, Values
from ..process.continuous import ContinuousStateSpace
from ..process.expectations import solve_forward
from .shared.forcing import Forcing, autoregression, first_order
from .shared.rates import Rates


class LucasPrescott(ContinuousModel):
    """A competitive industry whose capital k makes output, sold at the price x1 - slope k.

    Firms pay the rental x2 and the adjustment cost d (Dk)² / 2, and discount at the known rate r. In
    equilibrium they act as if to maximise discounted surplus, so that, with a (a + r) = slope / d,

        (D + a) k = E_t ∫ exp(-(a + r) u) (x1 - x2)(t + u) du / d.

    Demand (D + rho) x1 = psi1 w1 is not observed, and the rental is as in `FactorDemand`.
    """

    series = ("capital", "rental")
    shocks = ("demand", "rental")

    def __init__(self, order: int = 1, *, discount: float = 0.05, **options: Any) -> None:
        super().__init__(**options)
        if floats(discount, "discount").ndim or not 0 <= discount < math.inf:
            raise ValueError(f"discount must be a finite rate that is not negative, not {discount!r}")
        self.discount, self._rental = float(discount), Forcing(order)
        industry = Parameter("slope", 0), Parameter("d", 0), Parameter("rho", 0)
        self.parameters = [*industry, *self._rental.parameters, Deviation("psi1"), Deviation("psi2")]

    def _speed(self, p: Values) -> Array:
        half, ratio = self.discount / 2, p.slope / p.d
        return ratio / (half + np.sqrt(half * half + ratio))

    def process(self, p: Values) -> ContinuousStateSpace:
        a = self._speed(p)
        H, J = first_order(a, 1.0), first_order(p.d * (a + self.discount), p.d)
        demand = autoregression([p.rho], p.psi1)
        return solve_forward(H, J, self._rental.process(p), demand, loadings=[[-1.0]])

    @hidden(long_names={"demand": "demand shift"})
    def _hidden(self, p: Values) -> dict[str, Array]:
        return {"demand": self._rental.unobserved(after=1)}

    def _diagnose(self, p: Values) -> None:
        if p.d == 0:
            raise ValueError("the adjustment cost d must be positive")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        rates = Rates(data, self._rules, self._clock)
        theta, slow, (capital, rental) = rates.own(1), rates.partial(0, 1), rates.variance.T
        correlation = np.clip(-rates.correlation(0, 1), 0.05, 0.95)
        found = []
        for a, rho in ((1.3 * slow, 5 * slow), (5 * slow, 1.3 * slow)):  # the two roots can trade places
            ahead = a + self.discount
            d = np.sqrt(rental / capital) / (correlation * (a + theta) * (ahead + theta))
            psi1 = d * (ahead + rho) * np.sqrt(2 * a * rho * (a + rho) * capital * (1 - correlation**2))
            firm = {"slope": d * a * ahead, "d": d, "rho": rho, "psi1": psi1}
            found += [firm | start for start in self._rental.starts(rates, 1)]
        return found

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return {"a": self._speed(p)}
