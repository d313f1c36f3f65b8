"""Aggregate demand and supply with permanent and temporary shocks, as in Hartley and Whitt (1997)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Index, whole_number
from ..criteria.moments import GMM
from ..engine.conditions import Autocovariances
from ..engine.observer import Observer
from ..engine.starts import mean_square
from ..engine.structure import Variables
from ..front.model import Model, keeps_process
from ..optimize.coordinates import Coordinates
from ..optimize.domains import Above, Deviation, Parameter, Values
from ..optimize.squares import cost, marquardt
from ..process import Rational
from ..process.polynomial import MAX_DEGREE
from ..sampling.rules import Rules
from ..solver.formulas import Program
from .shared.recorded import Term, recorded
from .shared.reversal import Reversal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# ψ, γ, Γ, Φ / Γ, σ_ε and σ_τ, for series of unit variance. They are spread so as to reach both
# of a pair of equivalent optima.
SHAPES = [
    (0.2, 2, 0.5, 0.5, 1, 1),
    (0.6, 0.5, 0.2, 3, 1, 3),
    (0, 2, 0.2, 0.5, 1, 3),
    (0.5, 2, 0.25, 3, 0.3, 3),
    (0, 0.5, 0.2, 0.5, 1, 0.3),
    (0.6, 2, 0.2, 3, 3, 1),
    (0.3, 2, 1, 0.5, 0.3, 1),
    (0.6, 6, 0.2, 0.5, 1, 0.3),
]
# A twin is sought from those, and from ψ moved by these shares of the way to ±1.
STRIDES = np.array([-0.5, -0.2, -0.03, 0.03, 0.2, 0.5])
APART, MATCH = 0.01, 1e-6  # the least distance of twins, and the most miss in autocorrelations for each unit
SHARED = ("rho", "sd_zeta", "sd_nu")  # by twins

NAMES = ("rho", "psi", "gamma", "Gamma", "Phi", "sd_zeta", "sd_eps", "sd_nu", "sd_tau")
LONG_NAMES = {
    "output": "output growth",
    "supply": "change in supply",
    "demand": "change in demand",
    "zeta": "permanent supply",
    "eps": "temporary supply",
    "nu": "permanent demand",
    "tau": "temporary demand",
}
Polynomial = Sequence[Term | float]  # in the lag L, from the power zero up


def _sum(*terms: tuple[Term | float, Polynomial]) -> Polynomial:
    """Of polynomials, each times its weight."""
    columns = zip_longest(*([weight * a for a in x] for weight, x in terms), fillvalue=0.0)
    return [sum(column, 0.0) for column in columns]


def _less_lag(x: Polynomial, weight: Term | float = 1) -> Polynomial:
    """(1 - weight L) x"""
    return [now - weight * before for now, before in zip([*x, 0], [0, *x], strict=True)]


def _mistakes(permanent: Term, temporary: Term, lag: int) -> tuple[Polynomial, Polynomial]:
    """The error in the agents' estimate of a permanent part, on the lags of two shocks with these variances.

    The part is known exactly `lag` periods ago. From there a Kalman filter takes in the sums since seen.
    """
    permanent = permanent + temporary.is_zero()  # then all is known, whatever its size
    uncertainty, gains = permanent, []
    for _ in range(lag):
        gains.append(uncertainty / (uncertainty + temporary))
        uncertainty = gains[-1] * temporary + permanent
    missed: list[Term | float] = [-1]
    imagined = []
    for gain in reversed(gains):
        imagined.append(0 - missed[-1] * gain)
        missed.append(missed[-1] * (1 - gain))
    return missed[1:], imagined


def _solution(lag: int, rho: Term, psi: Term, gamma: Term, Gamma: Term, Phi: Term, *sd: Term) -> Polynomial:
    """The numerator (lag + 3, 2, 4) in one row."""
    F, variances = (Phi / (Phi + Gamma)).within(1), [s * s for s in sd]
    c = (1 - psi * F) / (Gamma * (1 - rho * F))
    mistakes = *_mistakes(variances[0], variances[1], lag), *_mistakes(variances[2], variances[3], lag)
    output, inflation = [], []
    for mistake, (supply, permanent) in zip(mistakes, [(1, 1), (1, 0), (0, 1), (0, 0)], strict=True):
        # A curve's shift x is s for ζ and ε, and d for ν and τ. m is the estimate of its permanent part,
        # and (1 - F) Σ F^h E(t) x(t + h) = (1 - F) x + F m.
        change = [1, permanent - 1]  # x(t) - x(t - 1)
        revision = _sum((permanent, [1]), (1, _less_lag(mistake)))  # m(t) - m(t - 1)
        earlier = [(F - 1) * (1 - permanent) - permanent, *mistake]
        # (1 - F) [x(t) - m(t - 1)] + F [m(t) - m(t - 1)]
        news = [F * now - before for now, before in zip([*mistake, 0], earlier, strict=True)]

        # Demand solved forward is p = (1 - F) d + F m_d - c F m_s - (1 - F) [c y - ψ y(t - 1) / Γ].
        effect = 1 - supply - c * supply
        surprise = effect / (1 + c * gamma * (1 - F))  # times the news, it is p(t) - E(t - 1) p(t)
        y = _sum((supply, change), (gamma * surprise, _less_lag(news)))
        pushed = _less_lag(_sum(((1 - F) * (1 - supply), change), (F * effect, revision)), rho)
        output.append([*y, 0])
        inflation.append(_sum((1, pushed), ((F - 1) * c, y), ((1 - F) * psi / Gamma, [0, *y])))
    return [x[j] for j in range(lag + 3) for x in output + inflation]


def _covariance(*parameters: Term) -> Polynomial:
    return [sd * sd * (i == j) for i, sd in enumerate(parameters[5:]) for j in range(4)]


@lru_cache(maxsize=8)
def _programs(lag: int) -> list[Program]:
    """For the denominator 1 - ρL, the numerator and the shocks' covariance."""
    denominator = recorded(lambda rho: [1, -rho], NAMES[:1])
    return [denominator, recorded(partial(_solution, lag), NAMES), recorded(_covariance, NAMES)]


class DemandSupply(Model):
    """Output growth and inflation, when agents learn only later how much of a shock will last.

        y(t) = ρ y(t - 1) + γ [p(t) - E(t - 1) p(t)] + s(t)               supply (1)
        y(t) = ψ y(t - 1) + Γ [d(t) - p(t)] + Φ [E(t) p(t + 1) - p(t)]    demand (8)

    s is a random walk with steps ζ plus a temporary ε, and d likewise with ν and τ. Agents see s and d at
    once, and their parts after `info_lag` periods. The series are the changes in y and p.
    """

    series = ("output", "inflation")
    shocks = ("zeta", "eps", "nu", "tau")
    parameters = (
        Parameter("rho", -1, 1),
        Parameter("psi", -1, 1),
        Parameter("gamma", 0),
        Parameter("Gamma", 0),
        Above("Phi", other="Gamma", factor=-0.5),  # so that F = Φ / (Φ + Γ) is at least -1
        *(Deviation(f"sd_{shock}") for shock in shocks),
    )

    def __init__(
        self, info_lag: int = 1, *, N: int = 1, sampling: Rules | None = None, **options: Any
    ) -> None:
        if sampling is None:  # the data are changes in averages, which on their own clock are the series
            sampling = "point" if N == 1 else "growth"
        super().__init__(N=N, sampling=sampling, **options)
        self.info_lag = whole_number(info_lag, "info_lag", 0, MAX_DEGREE - 2)

    def process(self, p: Values) -> Rational:
        theta = p[NAMES] if isinstance(p, Values) else np.column_stack([getattr(p, name) for name in NAMES])
        denominator, numerator, cov = [program(theta) for program in _programs(self.info_lag)]
        return Rational(denominator, numerator.reshape(-1, self.info_lag + 3, 2, 4), cov.reshape(-1, 4, 4))

    def _arrays(self, p: Values) -> list[Array]:
        terms = p[NAMES][0]
        numerator, cov = np.array(_solution(self.info_lag, *terms)), np.array(_covariance(*terms))
        return [np.array([[1, -terms[0]]]), numerator.reshape(1, -1, 2, 4), cov.reshape(1, 4, 4)]

    def _diagnose(self, p: Values) -> None:
        if p.Gamma == 0:
            raise ValueError("with Gamma at zero, demand does not determine the price level")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        y, p = np.sqrt(mean_square(data)).T
        return [
            {"rho": 0.8, "psi": psi}
            | {"gamma": gamma * y / p, "Gamma": Gamma * y / p, "Phi": Phi * Gamma * y / p}
            | {"sd_zeta": 0.2 * y, "sd_eps": eps * y, "sd_nu": 1.5 * p, "sd_tau": tau * p}
            for psi, gamma, Gamma, Phi, eps, tau in SHAPES
        ]

    def _advice(self) -> dict[str, Any]:
        advice: dict[str, Any] = {"scales": self._scales, "gmm_lags": 6}
        if keeps_process(self, DemandSupply.process):
            advice |= {"variables": self._variables, "linearized": Reversal(self, self._arrays)}
            advice["twins"] = self._twins if self.parameters == DemandSupply.parameters else None
        return advice

    def _numerator_autocov(self, theta: Array) -> Array:
        """(..., lags, 2, 2), of the series times 1 - ρL. With ρ, they settle all that data can show."""
        own, lags = theta[..., : len(NAMES)].reshape(-1, len(NAMES)), self.info_lag + 3
        ma = _programs(self.info_lag)[1](own).reshape(-1, lags, 2, 4) * own[:, None, None, 5:]
        ma = ma.swapaxes(1, 2).reshape(*theta.shape[:-1], 2, -1)
        return np.stack([ma[..., 4 * h :] @ ma[..., : 4 * (lags - h)].mT for h in range(lags)], axis=-3)

    def _twins(self, theta: Array) -> Array:
        """Roots of the miss in autocovariances over the distance from theta, which itself is then no root."""
        target, psi, first = self._numerator_autocov(theta), theta[1], np.zeros(1, np.intp)
        y, p = size = np.sqrt(target[0].diagonal())
        starts, shapes = np.tile(theta, (len(SHAPES) + len(STRIDES), 1)), np.array(SHAPES)
        starts[:, 1] = np.r_[shapes[:, 0], psi + STRIDES * (1 - np.sign(STRIDES) * psi)]
        starts[:, 3:5] *= (1 - starts[:, 1:2]) / (1 - psi)  # twins have the same long-run effect on prices
        starts[:, [6, 8]] = np.hypot(starts[:, [6, 8]], 0.2 * size)  # at zero they have no slope
        starts[: len(SHAPES), [2, 6, 8]] = shapes[:, [1, 4, 5]] * [y / p, y, p]
        starts[: len(SHAPES), 4] = shapes[:, 3] * starts[: len(SHAPES), 3]
        scale, free = np.ones((1, len(theta))), np.zeros(len(theta), bool)
        scale[0, 2:9], free[:9] = [*[y / p] * 3, y, y, p, p], [name not in SHARED for name in NAMES]
        coordinates, rows = Coordinates(self._space, free, theta[None], scale), first.repeat(len(starts))

        def distance(points: Array, other: Array) -> Array:
            """At most 1, or every point far away would be a root."""
            return np.tanh(np.linalg.norm((points - other)[..., [1, 6, 8]] / [1, y, p], axis=-1))

        def misses(z: Array, rows: Index) -> Array:
            points = coordinates.decode(z, rows)
            gaps = (self._numerator_autocov(points) - target) / np.outer(size, size)
            return gaps.reshape(*z.shape[:2], -1) / (MATCH * distance(points, theta)[..., None])

        z = marquardt(misses, coordinates.encode(starts, rows), rows, 30, coordinates.nearest_bound).z
        ends, costs = coordinates.decode(z[:, None], rows)[:, 0], cost(misses(z[:, None], rows))[:, 0]
        found = theta[None]
        for at in costs.argsort():
            if costs[at] < 1 and (distance(found, ends[at]) > APART).all():
                found = np.vstack([found, ends[at]])
        return found[1:]

    def _variables(self) -> Variables:
        return Variables((*self.series, "supply", "demand"), self._with_shifts, None, LONG_NAMES)

    def _with_shifts(self, theta: Array) -> Rational:
        """The changes in s and d follow the series, over the same denominator."""
        own = self.process(Values(self._space, theta))
        shifts = np.zeros_like(own.numerator)
        for lag, now in enumerate(([[1, 1, 0, 0], [0, 0, 1, 1]], [[0, -1, 0, 0], [0, 0, 0, -1]])):
            shifts[..., lag : lag + 2, :, :] += own.denominator[..., None, None] * np.array(now)
        return Rational(own.denominator, np.concatenate([own.numerator, shifts], axis=-2), own.cov)

    def _scales(self, data: Array) -> Mapping[str, ArrayLike]:
        y, p = np.sqrt(mean_square(data)).T
        return {"Phi": y / p}

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        """The paper's implied parameters, and where a unit ζ takes the two levels in the end."""
        return {
            "F": p.Phi / (p.Phi + p.Gamma),
            "1/delta": p.Phi / p.Gamma,
            "beta + 1/(alpha delta)": 1 / p.Gamma,
            "long-run output": 1 / (1 - p.rho),
            "long-run price": -(1 - p.psi) / (p.Gamma * (1 - p.rho)),
        }

    def _point(self, params: Any) -> Array:
        theta = self._space.one_point(params)
        Observer(self._engine_view).checked_process(theta)
        return theta

    def autocov_decomposition(self, params: Any, nlags: int = 6) -> pd.DataFrame:
        """Each observed autocovariance (a row) as a sum over the four shocks."""
        from ..analysis.responses import decomposition_table

        with np.errstate(all="ignore"):
            return decomposition_table(Observer(self._engine_view), self._point(params), nlags, self.shocks)

    def impulse_responses(self, params: Any, steps: int = 12) -> pd.DataFrame:
        """Responses of output growth and inflation to unit shocks, on the model's own clock."""
        from ..analysis.responses import by_shock, responses

        return by_shock(responses(self._engine_view, self._point(params), steps), self.series, self.shocks, 0)

    def long_run(self, params: Any) -> pd.DataFrame:
        """The responses summed over all periods: each unit shock's lasting effect on the two levels.

        Once every surprise has passed, y = s / (1 - ρ) and p = d - (1 - ψ) y / Γ.
        """
        import pandas as pd

        effects = self.derived(Values(self._space, self._point(params)))
        sums = np.array([[effects["long-run output"], 0, 0, 0], [effects["long-run price"], 0, 1, 0]])
        return pd.DataFrame(sums, ["output", "price"], list(self.shocks))

    def plot(self, params: Any, data: Any = None, figure: Figure | None = None) -> Figure:
        """The paper's six panels: the moments, beside those of any data; their parts; and the responses."""
        from ..export.six_panels import LAGS, STEPS, six_panels

        parts, responses = self.autocov_decomposition(params, LAGS), self.impulse_responses(params, STEPS)
        return six_panels(parts, responses, None if data is None else self._moments(data, LAGS), figure)

    def _moments(self, data: Any, lags: int) -> pd.Series:
        import pandas as pd

        problem = self._problem(data, "gmm", {"lags": lags})
        if problem.panel.batch:
            raise ValueError(f"plot takes one data set, not a batch of shape {problem.panel.batch}")
        assert isinstance(problem.criterion, GMM)
        conditions = Autocovariances(problem, problem.criterion)
        assert conditions.sample is not None
        return pd.Series(conditions.sample[0], conditions.names)

    @staticmethod
    def prepare(levels: Any) -> pd.DataFrame:
        """From dated levels of output and prices, in that order, to the model's series (Appendix 2).

        Months become quarterly averages. The changes in the logs then lose a constant, a trend and seasons.
        """
        from ..data.prepare import aggregate, detrend
        from ..inference.unit_roots import log_levels

        logs = log_levels(aggregate(levels, "Q"))
        if logs.shape[1] != 2:
            raise ValueError(f"levels must have two columns, output and prices, not {logs.shape[1]}")
        return detrend(logs.diff().iloc[1:], "ct", seasonal=True).set_axis(DemandSupply.series, axis=1)
