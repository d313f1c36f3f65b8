"""Sticky prices and an exchange rate that overshoots, in continuous time, as in Dornbusch (1976)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, matrix
from ..engine.hidden import hidden
from ..front.continuous_model import ContinuousModel
from ..optimize.domains import Deviation, Parameter, Values
from ..process.continuous import ContinuousStateSpace
from ..process.expectations import solve_forward
from .shared.forcing import Forcing
from .shared.rates import Rates


class Dornbusch(ContinuousModel):
    """Sticky prices p, an exchange rate e that can jump, and money m, all as logarithms:

        Dp = delta (e - p) + psi3 w3           prices follow demand
        m - p = alpha E_t De - x1              money demand, with interest parity and alpha < 0

    x1 and m are as in `Cagan`. With a (a - delta) = -delta / alpha and b = a - delta, the saddle path is

        b p + delta e = a b E_t ∫ exp(-b u) (x1 + m)(t + u) du.
    """

    series = ("price", "exchange", "money")
    shocks = ("portfolio", "price", "money")

    def __init__(self, order: int = 1, **options: Any) -> None:
        super().__init__(**options)
        self._money = Forcing(order)
        economy = Parameter("alpha", high=0), Parameter("delta", 0), Parameter("rho", 0)
        self.parameters = [*economy, *self._money.parameters, *map(Deviation, ("psi1", "psi2", "psi3"))]

    @staticmethod
    def _speeds(p: Values) -> tuple[Array, Array]:
        a = p.delta / 2 + np.sqrt(p.delta**2 / 4 - p.delta / p.alpha)
        return a, -p.delta / p.alpha / a

    def process(self, p: Values) -> ContinuousStateSpace:
        (a, b), zero = self._speeds(p), 0 * p.delta
        H = [matrix([[p.delta, -p.delta], [b, p.delta]]), matrix([[1, zero], [0, 0]])]
        J = [matrix([[1, 0], [0, 1 / a]]), matrix([[0, 0], [0, 1 / (a * b)]])]
        x1 = ContinuousStateSpace(
            matrix([[-p.rho]]), matrix([[p.psi1, 0]]), [[0.0], [1.0]], direct=matrix([[0, p.psi3], [0, 0]])
        )
        money = self._money.process(p)
        return solve_forward(np.stack(H, axis=-3), np.stack(J, axis=-3), money, x1, loadings=[[0.0], [1.0]])

    @hidden(long_names={"price": "price level", "exchange": "exchange rate", "portfolio": "portfolio shift"})
    def _hidden(self, p: Values) -> dict[str, Array]:
        return {"portfolio": self._money.unobserved(after=2)}

    def _diagnose(self, p: Values) -> None:
        if p.alpha == 0 or p.delta == 0:
            raise ValueError("with alpha or delta at zero there is no saddle path")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        rates = Rates(data, self._rules, self._clock)
        a, (price, exchange, _) = rates.partial(0, 2), rates.variance.T
        found = []
        for share, rho in ((0.3, a), (0.7, 3 * a)):
            alpha = -share / ((1 - share) * a)
            psi1 = -alpha * (a + rho) * np.sqrt(rho * exchange)
            start = {"alpha": alpha, "delta": share * a, "rho": rho, "psi1": psi1, "psi3": np.sqrt(a * price)}
            found += [start | money for money in self._money.starts(rates, 2)]
        return found

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        """`overshooting` is the exchange rate's first move, for each unit of a lasting rise in money."""
        a = self._speeds(p)[0]
        return {"a": a, "overshooting": a / p.delta}
