"""A labor market with wages set a period ahead, and the same with flexible wages, as in Kim (1990)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, floats, positive
from .._linalg import solve
from ..estimation.model import Model
from ..estimation.starts import filled, mean_square
from ..optimize.domains import Covariance, Linked, Parameter, Values
from ..process import VARMA, StateSpace
from .regression import covariance, lagged, regress
from .shared.adjustment import decision_root
from .shared.restricted import Restricted, with_wold_errors

if TYPE_CHECKING:
    import pandas as pd

    from ..results.base import Results


# Starts for δ1, δ2, γ, f1, d, a11, a22 and a33, in units that give wages and employment one variance.
SHAPES = (
    (1, 1, -0.5, 5, 10, 0.95, 0.6, 0.8),
    (0.1, 0.1, -0.5, 1, 2, 0.8, 0.95, 0.6),
    (5, 5, -0.5, 0.5, 1, 0.95, 0.6, 0.8),
    (1, 1, -0.5, 5, 10, 0.6, 0.95, 0.8),
    (0.1, 0.1, -0.5, 1, 30, 0.95, 0.5, 0.8),
)


class Rule(NamedTuple):
    """Some series as own n(t - 1) + past z(t - 1) + news e(t), with employment n first.

    z(t) holds the shocks' levels, and in the variant on differences their last levels too.
    """

    own: Array  # (members, series)
    past: Array  # (members, series, z)
    news: Array  # (members, series, shocks)


class LaborMarket(Restricted):
    """Households' (5) and firms' (8), which share all but the timing of the wage."""

    shocks: Sequence[str]
    _moving_average: int  # the order of the reduced form's, in levels

    def __init__(self, *, b: float = 0.991, differences: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self.b, self.differences = positive(b, "b", below=1) ** (1 / self.N), bool(differences)
        k = len(self.shocks)
        self.parameters = [
            Parameter("delta1", 0),
            Parameter("delta2", 0),
            Parameter("gamma", -1, 1, start=-0.5),
            Parameter("f1", 0),
            Parameter("d", 0),
            *(Parameter(f"a{i}{i}", -1, 1, start=1 - 0.2 * i) for i in range(1, k + 1)),
            *[Linked("V1", other="s11", power=-0.5), Linked("V2", other="s22", power=-0.5)] * (k == 3),
            Covariance("s", k),
        ]

    @abstractmethod
    def _real(self, p: Values) -> Rule:
        """Employment and the real wage."""

    def _roots(self, p: Values) -> Array:
        return np.stack([p[f"a{i + 1}{i + 1}"] for i in range(len(self.shocks))], axis=-1)

    def _slopes(self, p: Values) -> tuple[Array, Array, Array]:
        """ρ1, κ = b φ1 ρ2, and -bd φ2: how far the real wage must fall for firms to hire one more unit."""
        firm = p.f1 + (1 + self.b) * p.d
        household = p.delta1 + p.delta2 * (1 + self.b * p.gamma**2)
        rho, kappa = decision_root(p.d - p.gamma * p.delta2, firm + household, self.b)
        return rho, kappa, firm - self.b * p.d * rho

    def _expected(self, loading: Array, a: Array) -> Array:
        """The loading on z(t - 1) of the forecast of loading z(t). Both are (members, series, z)."""
        a, k = a[:, None], a.shape[-1]
        if not self.differences:
            return loading * a
        return np.concatenate([loading[..., :k] * (1 + a) + loading[..., k:], -loading[..., :k] * a], axis=-1)

    def _clearing(self, p: Values) -> tuple[Array, Array]:
        """Employment and the real wage that clear the market, as loadings on n(t - 1) and on z(t)."""
        (rho, kappa, steepness), a = self._slopes(p), self._roots(p)
        k, discount = a.shape[-1], self.b * rho[:, None]
        n = np.array([-1, 1, 0])[:k] / (kappa[:, None] * (1 - discount * a))
        if self.differences:
            n = np.concatenate([n, -discount * a * n], axis=-1) / (1 - discount)
        n = n[:, None]
        wage = self.b * p.d[:, None, None] * self._expected(n, a) - steepness[:, None, None] * n
        wage[..., 1] += 1
        return np.stack([rho, p.d - steepness * rho], axis=-1), np.concatenate([n, wage], axis=1)

    def _system(self, p: Values, rule: Rule, design: Array | None = None) -> StateSpace:
        """The state is the rule's series and then z, or the first differences of both."""
        a, (members, m, z) = self._roots(p), rule.past.shape
        k = a.shape[-1]
        now = np.arange(m, m + k)
        transition, impact = np.zeros((members, m + z, m + z)), np.zeros((members, m + z, k))
        transition[:, :m, 0], transition[:, :m, m:], transition[:, now, now] = rule.own, rule.past, a
        impact[:, :m], impact[:, now, now - m] = rule.news, 1
        if self.differences:  # the difference of news e(t) has e(t - 1), which the state knows
            transition[:, now + k, now] = 1
            transition[:, :m, m:] -= np.concatenate([rule.news, -rule.news * a[:, None]], axis=-1)
        return StateSpace(transition, impact, np.eye(m, m + z) if design is None else design, p.s)

    def _reduced(self, system: StateSpace, a: Array) -> VARMA:
        """(24) or (30): Φ, with the shocks' roots, takes the shocks' past out of y(t) - own n(t - 1)."""
        q, (series, _), k = self._moving_average + self.differences, system.design.shape, len(a)
        ahead = system.design @ system.transition
        own = np.outer(ahead[:, 0], np.eye(series)[0])
        responses = system.impulse_responses(q + 1)
        rest = responses - own @ np.concatenate([0 * responses[:1], responses[:-1]])
        past = ahead[:, -2 * k : -k] * a + ahead[:, -k:] if self.differences else ahead[:, -k:]
        # A shock without a past gives no direction, and the last response to it serves as well.
        vectors = np.where(a == 0, rest[self._moving_average * self.differences], past)[:, :series]
        phi = solve(vectors.T, (vectors * a[:series]).T).T
        if not np.isfinite(phi).all():
            raise ValueError(
                "there is no such VARMA here: two shocks move the series in the same proportions"
            )
        ma = rest - phi @ np.concatenate([0 * rest[:1], rest[:-1]])
        return with_wold_errors(np.stack([own + phi, -phi @ own]), ma[: q + 1], system.cov)

    def _varma(self, p: Values) -> VARMA:
        return self._reduced(self.process(p).state_space()._alone(), self._roots(p)[0])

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
        for shape in SHAPES:
            theta = np.tile(self._space.default, (len(y), 1))
            theta[:, :5] = np.array(shape[:5]) * np.where([1, 1, 0, 1, 1], unit[:, None], 1)
            theta[:, 5 : 5 + len(self.shocks)] = np.array(shape[5:])[: len(self.shocks)] ** (1 / self.N)
            impact = self.process(Values(self._space, theta)).impulse_responses(0)[:, 0]
            start = dict(zip(self.param_names[: 5 + len(self.shocks)], theta.T, strict=False))
            out.append(start | {"s": solve(impact, solve(impact, errors).mT)})
        return out

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        rho, kappa, steepness = self._slopes(p)
        return {
            "supply_lag": p.gamma * p.delta2,
            "supply_slope": p.delta1 + p.delta2 * (1 + self.b * p.gamma**2),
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

    def _real(self, p: Values) -> Rule:
        own, loading = self._clearing(p)
        return Rule(own, self._expected(loading, self._roots(p)), loading[..., :2])

    def process(self, p: Values) -> StateSpace:
        return self._system(p, self._real(p))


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
    _moving_average = 1

    def _price(self, p: Values) -> Array:
        return np.stack([p.V1, p.V2, np.ones_like(p.V1)], axis=-1)  # (18)

    def _real(self, p: Values) -> Rule:
        """(19) and (26). Forecasts are those of the flexible market, and firms alone answer the news."""
        own, loading = self._clearing(p)
        past, price = self._expected(loading, self._roots(p)), self._price(p)
        hired = (price + [0, 1, 0] + self.b * p.d[:, None] * past[:, 0, :3]) / self._slopes(p)[2][:, None]
        return Rule(own, past, np.stack([hired, -price], axis=1))

    def process(self, p: Values) -> StateSpace:
        own, past, news = self._real(p)
        design = np.zeros((len(own), 3, 1 + past.shape[-1]))
        design[:, 0, 0], design[:, 1, 0], design[:, 2, 1:4] = 1, own[:, 1], self._price(p)
        design[:, 1:2, 1:] = past[:, 1:] + self._expected(design[:, 2:, 1:], self._roots(p))  # (20)
        return self._system(p, Rule(own[:, :1], past[:, :1], news[:, :1]), design)

    def real_wage_varma(self, params: Any) -> VARMA:
        """The Wold form (30) of employment and the real wage, w(t) - p(t), on the model's own clock."""
        p = self._one(params)
        return self._reduced(self._system(p, self._real(p))._alone(), self._roots(p)[0])

    def moving_average(self, params: Any, shocks: ArrayLike, price: ArrayLike | None = None) -> Array:
        """(17): the responses (lags, 3, k) of the series' levels, for any moving average of the shocks.

        `shocks` (lags, 3, k) is A(L), the responses of ε, a and η, taken as zero after its last lag.
        `price` (any lags, 3) is V(L), by default (V1, V2, 1). The shocks' own parameters are not used.
        """
        p, A = self._one(params), floats(shocks, "shocks")
        V = self._price(p) if price is None else floats(price, "price")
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
        if results.model is not self and repr(results.model) != repr(self):
            raise ValueError(f"the results are those of another model, {results.model!r}")

        def slope(p: Values) -> dict[str, Array]:
            now, before = np.moveaxis(results._problem.process(p._theta).autocov(1), 1, 0)
            return {"model": (now[:, 0, 2] - before[:, 0, 2]) / (2 * (now[:, 2, 2] - before[:, 2, 2]))}

        y = (
            results._panel.values[0]
            - results._problem.mean(results._theta[None], len(results._panel.values[0]))[0]
        )
        pairs = np.column_stack([y[1:, 0], np.diff(y[:, 2])])
        n, inflation = pairs[~np.isnan(pairs).any(axis=1)].T
        if len(n) < 2:
            raise ValueError("the sample's slope needs prices in successive rows, and employment beside them")
        table, squares = results.delta(slope), inflation @ inflation
        fitted = n @ inflation / squares
        table.loc["sample"] = fitted, np.sqrt(((n - fitted * inflation) ** 2).sum() / (len(n) - 1) / squares)
        return table
