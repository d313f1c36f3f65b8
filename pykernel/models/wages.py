"""A labor market with wages set a period ahead, and the same with flexible wages, as in Kim (1990)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, floats, matrix, positive
from .._cached import cached_property
from .._linalg import solve
from ..engine.hidden import hidden
from ..engine.starts import filled, mean_square
from ..front.model import Model, keeps_process
from ..optimize.domains import Covariance, Linked, Parameter, Values
from ..process import VARMA, StateSpace
from .shared.adjustment import decision_root
from .shared.driving import Rule, Shocks
from .shared.recorded import Recording
from .shared.regression import covariance, lagged, regress
from .shared.restricted import Restricted
from .shared.reversal import Reversal
from .shared.vertical import FiniteRidges

if TYPE_CHECKING:
    import pandas as pd

    from ..front.results import Results


CURVES = "delta1", "delta2", "gamma", "f1", "d"
LONG_NAMES = {
    "n": "employment",
    "w": "next period's wage",
    "p": "price level",
    "real_wage": "real wage",
    "epsilon": "preferences",
    "a": "technology",
    "eta": "nominal disturbance",
}
# Starts for δ1, δ2, γ, f1, d, a11, a22 and a33, in units that give wages and employment one variance.
SHAPES = (
    (1, 1, -0.5, 5, 10, 0.95, 0.6, 0.8),
    (0.1, 0.1, -0.5, 1, 2, 0.8, 0.95, 0.6),
    (5, 5, -0.5, 0.5, 1, 0.95, 0.6, 0.8),
    (1, 1, -0.5, 5, 10, 0.6, 0.95, 0.8),
    (0.1, 0.1, -0.5, 1, 30, 0.95, 0.5, 0.8),
)


class LaborMarket(Restricted):
    """Households' (5) and firms' (8), which share all but the timing of the wage."""

    shocks: Sequence[str]
    _prices: Sequence[Linked] = ()  # their loadings on the real shocks
    _as_defined: Sequence[Parameter | Covariance] = ()  # the parameters, which a subclass may change
    _moving_average: int  # the order of the reduced form's, in levels

    def __init__(self, *, b: float = 0.991, differences: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self.b, self.differences = positive(b, "b", below=1) ** (1 / self.N), bool(differences)
        self._roots = ("a11", "a22", "a33")[: len(self.shocks)]
        self.parameters = [
            Parameter("delta1", 0),
            Parameter("delta2", 0),
            Parameter("gamma", -1, 1, start=-0.5),
            Parameter("f1", 0),
            Parameter("d", 0),
            *(Parameter(name, -1, 1, start=1 - 0.2 * i) for i, name in enumerate(self._roots, 1)),
            *self._prices,
            Covariance("s", len(self.shocks)),
        ]
        self._as_defined = list(self.parameters)

    def _driving(self, p: Values) -> Shocks:
        return Shocks([p[name] for name in self._roots], self.differences)  # (22)

    def _disturbances(self, after: int) -> dict[str, Array]:
        """ε, a and any η, as weights on the states, among which they follow so many series."""
        count = len(self._roots)
        weights = np.eye(count, after + count * (1 + self.differences), after)
        return dict(zip(("epsilon", "a", "eta"), weights, strict=False))

    def _supply_slope(self, p: Values) -> Array:
        return p.delta1 + p.delta2 * (1 + self.b * p.gamma * p.gamma)

    def _slopes(self, p: Values) -> tuple[Array, Array, Array]:
        """ρ1, κ = b φ1 ρ2, and -bd φ2: how far the real wage must fall for firms to hire one more unit."""
        firm, phi1 = p.f1 + (1 + self.b) * p.d, p.d - p.gamma * p.delta2
        rho, kappa = decision_root(phi1, firm + self._supply_slope(p), self.b)
        return rho, kappa, firm - self.b * p.d * rho

    def _clearing(self, p: Values, z: Shocks) -> tuple[Rule, Rule, Array]:
        """Employment and the real wage that clear the market, (10), and the steepness of demand."""
        (rho, kappa, steepness), (eps, a, *_) = self._slopes(p), z.each
        n = z.discounted(a - eps, self.b * rho, kappa)  # demand less supply, solved forward
        # The wage by (5) and (8), each weighted by the other's slope, so a steep one loses no digits.
        lag = p.gamma * p.delta2
        on_supply, on_demand = steepness / kappa, (self._supply_slope(p) + self.b * lag * rho) / kappa
        own = on_supply * lag + on_demand * p.d
        wage = self.b * own * z.expected(n) + on_supply * eps + on_demand * a
        return z.rule(rho, n), z.rule(own, wage), steepness

    @abstractmethod
    def _matrices(self, p: Values) -> tuple[Array, Array, Array]:
        """The transition, the impact and the design."""

    def _arrays(self, p: Values) -> list[Array]:
        transition, impact, design = self._matrices(p)
        return [transition, impact, p.s, design]

    def _varma(self, p: Values) -> VARMA:
        return self._driving(p).varma(self.process(p).state_space().alone(), self._moving_average)  # (24)

    def alternatives(self) -> dict[str, Model]:
        order = 2, self._moving_average + self.differences
        return self._alternatives(order, lambda label: not label.startswith(("L2.w.", "L2.p.", "L2.real")))

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        """Each shape, with the shocks' covariance that gives it the forecast errors of a VAR."""
        y = filled(data)
        lags = min(2, y.shape[1] - 1)
        errors = covariance(regress(y[:, lags:], lagged(y, lags, lags), ridge=1e-9)[1])
        errors = (errors + 1e-6 * mean_square(y)[..., None] * np.eye(y.shape[-1])) / self.N
        size = np.sqrt(mean_square(y))
        unit, out = size[:, 1] / size[:, 0], []
        for delta1, delta2, gamma, f1, d, *roots in SHAPES:
            slopes = {"delta1": delta1 * unit, "delta2": delta2 * unit, "f1": f1 * unit, "d": d * unit}
            persistence = {name: a ** (1 / self.N) for name, a in zip(self._roots, roots, strict=False)}
            start: dict[str, ArrayLike] = {**slopes, "gamma": gamma, **persistence}
            theta = self._space.vector(dict(zip(self.param_names, self._space.default, strict=True)) | start)
            impact = self.process(Values(self._space, theta)).impulse_responses(0)[:, 0]
            out.append(start | {"s": solve(impact, solve(impact, errors).mT)})
        return out

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        rho, kappa, steepness = self._slopes(p)
        return {
            "supply_lag": p.gamma * p.delta2,
            "supply_slope": self._supply_slope(p),
            "rho1": rho,
            "rho2": 1 / (self.b * rho),
            "phi1": rho * kappa,
            "phi2": -steepness / (self.b * p.d),
        }

    def _diagnose(self, p: Values) -> None:
        if not abs(self._slopes(p)[0]) < 1:
            raise ValueError(
                "supply and demand are both flat in the long run, so employment is non-stationary"
            )


class FlexibleWage(LaborMarket):
    """Employment n and the real wage that clear the market of `PredeterminedWage` in every period.

    The solution is a VAR(2) in which the wage's second lag is absent. Its options are the same.
    """

    series = ("n", "real_wage")
    shocks = ("preference", "technology")
    _moving_average = 0

    def process(self, p: Values) -> StateSpace:
        return StateSpace(*self._matrices(p), p.s)

    def _matrices(self, p: Values) -> tuple[Array, Array, Array]:
        z = self._driving(p)
        return z.matrices(self._clearing(p, z)[:2])

    def _advice(self) -> dict[str, Any]:
        return (
            {"linearized": Reversal(self, self._arrays)} if keeps_process(self, FlexibleWage.process) else {}
        )

    @hidden(long_names=LONG_NAMES)
    def _hidden(self, p: Values) -> dict[str, Array]:
        return self._disturbances(after=2)


class PredeterminedWage(LaborMarket):
    """Employment n, next period's log wage w, which is set now, and the log price level p.

        γ δ2 [b E n(t + 1) + n(t - 1)] + [δ1 + δ2 (1 + bγ²)] n(t) = w(t) - p(t) - ε(t)      supply
        d [b E n(t + 1) + n(t - 1)] - [f1 + d (1 + b)] n(t) = w(t) - p(t) - a(t)            demand
        p(t) = V1 ε(t) + V2 a(t) + η(t)

    Supply holds in the expectation of one period before, and demand exactly. The shocks ε, a and η have
    the roots a11, a22 and a33, and s is the covariance of their innovations. With `differences`, it is
    their first differences that have those roots, and the series are first differences too.
    """

    series = ("n", "w", "p")
    shocks = ("preference", "technology", "nominal")
    _prices = (Linked("V1", other="s11", power=-0.5), Linked("V2", other="s22", power=-0.5))
    _moving_average = 1

    def _equilibrium(self, p: Values, z: Shocks) -> tuple[Rule, Rule, Array]:
        """Employment, the real wage and prices. Forecasts clear the market, and only firms answer news."""
        (n, wage, steepness), (eps, a, eta) = self._clearing(p, z), z.each
        price = p.V1 * eps + p.V2 * a + eta  # (18)
        hired = z.news(price + a + self.b * p.d * n.past) / steepness
        return n._replace(news=hired), wage._replace(news=-z.news(price)), price  # (19) and (26)

    def _matrices(self, p: Values) -> tuple[Array, Array, Array]:
        z = self._driving(p)
        n, wage, price = self._equilibrium(p, z)
        w = wage.own, wage.past + z.expected(price)  # (20), a period ahead
        return z.matrices([n], observed=[(1, 0 * z.each[0]), w, (0, price)])

    @cached_property
    def _solution(self) -> Recording:
        return Recording(self._matrices, [Parameter(name) for name in (*CURVES, *self._roots, "V1", "V2")])

    def process(self, p: Values) -> StateSpace:
        # A subclass may vary the settings, which a recording holds as constants.
        solve_at = self._solution.at if keeps_process(self, PredeterminedWage.process) else self._matrices
        transition, impact, design = solve_at(p)
        return StateSpace(transition, impact, design, p.s)

    @hidden(long_names=LONG_NAMES)
    def _hidden(self, p: Values) -> dict[str, Array]:
        return self._disturbances(after=1)

    def _advice(self) -> dict[str, Any]:
        if not keeps_process(self, PredeterminedWage.process) or self.parameters != self._as_defined:
            return {}
        return {"detour": FiniteRidges(self.b, self.differences), "linearized": Reversal(self, self._arrays)}

    def real_wage_varma(self, params: Any) -> VARMA:
        """The Wold form (30) of employment and the real wage, w(t) - p(t), on the model's own clock."""
        z = self._driving(p := self._one(params))
        n, wage, _ = self._equilibrium(p, z)
        return z.varma(z.process([n, wage], p.s).alone(), self._moving_average)

    def moving_average(self, params: Any, shocks: ArrayLike, price: ArrayLike | None = None) -> Array:
        """(17): the responses (lags, 3, k) of the series' levels, for any moving average of the shocks.

        `shocks` (lags, 3, k) is A(L), the responses of ε, a and η, taken as zero after its last lag.
        `price` (any lags, 3) is V(L), by default (V1, V2, 1). The shocks' own parameters are not used.
        """
        p, A = self._one(params), floats(shocks, "shocks")
        V = matrix([[p.V1, p.V2, 1]])[0] if price is None else floats(price, "price")
        if A.ndim != 3 or A.shape[1] != 3 or V.ndim != 2 or V.shape[1] != 3 or 0 in (A.size, V.size):
            raise ValueError(
                f"shocks and price must have shapes (lags, 3, k) and (lags, 3), not {A.shape} and {V.shape}"
            )
        if not (np.isfinite(A).all() and np.isfinite(V).all()):
            raise ValueError("shocks and price must be finite")
        (rho, kappa, steepness), d = np.ravel(self._slopes(p)), p.d[0]
        A = np.concatenate([A, np.zeros((2, *A.shape[1:]))])
        prices = np.zeros_like(A[:, 0])
        for lag, weights in enumerate(V[: len(A)]):
            prices[lag:] += weights @ A[: len(A) - lag]
        n = (A[:, 1] - A[:, 0]) / kappa
        for j in range(len(A) - 2, 0, -1):
            n[j] += self.b * rho * n[j + 1]
        n[0] = (prices[0] + A[0, 1] + self.b * d * n[1]) / steepness
        for j in range(1, len(A)):
            n[j] += rho * n[j - 1]
        firm = d * (self.b * n[2:] + n[:-2]) - (p.f1[0] + (1 + self.b) * d) * n[1:-1]
        return np.stack([n[:-2], firm + prices[1:-1] + A[1:-1, 1], prices[:-2]], axis=1)

    def phillips_curve(self, results: Results) -> pd.DataFrame:
        """The slope of n on the change in p, as observed: the fitted model's, and by least squares."""
        from ..front.results import fit_of

        if results.model is not self and repr(results.model) != repr(self):
            raise ValueError(f"the results are those of another model, {results.model!r}")

        fit = fit_of(results)

        def slope(p: Values) -> dict[str, Array]:
            now, before = np.moveaxis(fit.problem.process(p[...]).autocov(1), 1, 0)
            return {"model": (now[:, 0, 2] - before[:, 0, 2]) / (2 * (now[:, 2, 2] - before[:, 2, 2]))}

        y = fit.problem.data(fit.theta[None]).centred()[0]
        pairs = np.column_stack([y[1:, 0], np.diff(y[:, 2])])
        n, inflation = pairs[~np.isnan(pairs).any(axis=1)].T
        if len(n) < 2:
            raise ValueError("the sample's slope needs prices in successive rows, and employment beside them")
        table, squares = results.delta(slope), inflation @ inflation
        fitted = n @ inflation / squares
        table.loc["sample"] = fitted, np.sqrt(((n - fitted * inflation) ** 2).sum() / (len(n) - 1) / squares)
        return table
