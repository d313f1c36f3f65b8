"""Money and prices in a hyperinflation, in continuous time, as in Cagan (1956)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ..engine.hidden import hidden
from ..front.continuous_model import ContinuousModel
from ..optimize.domains import Deviation, Parameter, Values
from ..process.continuous import ContinuousStateSpace
from ..process.expectations import solve_forward
from .shared.forcing import Forcing, autoregression, first_order
from .shared.rates import Rates


class Cagan(ContinuousModel):
    """Real balances fall with expected inflation: m - p = alpha E_t Dp - x1, with alpha < 0. So

        p = E_t (1 + alpha D)^-1 (x1 + m).

    The shift in portfolios (D + rho) x1 = psi1 w1 is not observed. Money follows (D + theta) m = psi2 w2,
    or with `order=2`, (D² + theta1 D + theta0) m = psi2 w2. Both series are logarithms.
    """

    series = ("price", "money")
    shocks = ("portfolio", "money")

    def __init__(self, order: int = 1, **options: Any) -> None:
        super().__init__(**options)
        self._money = Forcing(order)
        portfolio = Parameter("alpha", high=0), Parameter("rho", 0)
        self.parameters = [*portfolio, *self._money.parameters, Deviation("psi1"), Deviation("psi2")]

    def process(self, p: Values) -> ContinuousStateSpace:
        J = first_order(np.ones(1), -p.alpha)
        return solve_forward([[[1.0]]], J, self._money.process(p), autoregression([p.rho], p.psi1))

    @hidden(long_names={"price": "price level", "portfolio": "portfolio shift"})
    def _hidden(self, p: Values) -> dict[str, Array]:
        return {"portfolio": self._money.unobserved(after=0)}

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        rates = Rates(data, self._rules, self._clock)
        rho, (price, money) = rates.partial(0, 1), rates.variance.T
        correlation = np.clip(rates.correlation(0, 1), -0.99, 0.99)
        slope = np.clip(correlation * np.sqrt(price / money), 0.05, 0.9)  # 1 / (1 - alpha theta)
        alpha = (1 - 1 / slope) / rates.own(1)
        psi1 = (1 - alpha * rho) * np.sqrt(2 * rho * price * (1 - correlation**2))
        return [{"alpha": alpha, "rho": rho, "psi1": psi1} | start for start in self._money.starts(rates, 1)]
