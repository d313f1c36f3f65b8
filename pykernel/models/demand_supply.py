"""Aggregate demand and supply with permanent and temporary shocks, as in Hartley and Whitt (1997)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, whole_number
from ..estimation.model import Model
from ..estimation.problem import Observer
from ..estimation.starts import mean_square
from ..optimize.domains import Above, Deviation, Parameter, Values
from ..process import Rational
from ..process.polynomial import MAX_DEGREE
from ..sampling.rules import Rules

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


def _lag(x: Array) -> Array:
    return np.concatenate([np.zeros_like(x[:1]), x[:-1]])


def _change(x: Array) -> Array:
    return x - _lag(x)


def _mistake(permanent: Array, temporary: Array, lag: int) -> Array:
    """(lag + 3, 2, members): the error in the agents' estimate of a permanent part, on the two shocks' lags.

    The part is known exactly `lag` periods ago. From there a Kalman filter takes in the sums since seen.
    """
    total = permanent**2 + temporary**2
    signal = np.divide(permanent**2, total, out=np.ones_like(total), where=total != 0)
    noise = np.divide(temporary**2, total, out=np.zeros_like(total), where=total != 0)
    variance, gains = np.zeros_like(total), []
    for _ in range(lag):
        gains.append((variance + signal) / (variance + signal + noise))
        variance = gains[-1] * noise
    out, unlearnt = np.zeros((lag + 3, 2, len(total))), np.ones_like(total)
    for j, gain in enumerate(reversed(gains)):
        out[j, 1] = unlearnt * gain
        unlearnt = unlearnt * (1 - gain)
        out[j, 0] = -unlearnt
    return out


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
    _gmm_lags = 6

    def __init__(
        self, info_lag: int = 1, *, N: int = 1, sampling: Rules | None = None, **options: Any
    ) -> None:
        if sampling is None:  # the data are changes in averages, which on their own clock are the series
            sampling = "point" if N == 1 else "growth"
        super().__init__(N=N, sampling=sampling, **options)
        self.info_lag = whole_number(info_lag, "info_lag", 0, MAX_DEGREE - 2)

    def process(self, p: Values) -> Rational:
        # Each array is a lag polynomial (lags, shocks, members), first in one curve's own two shocks.
        F = p.Phi / (p.Phi + p.Gamma)
        F = np.where(np.abs(F) <= 1, F, np.nan)
        c = (1 - p.psi * F) / (p.Gamma * (1 - p.rho * F))
        step, blip = np.zeros((2, self.info_lag + 3, 2, 1))
        step[0, 0] = blip[0, 1] = 1
        change = step + _change(blip)  # of s or d

        # m is the estimate of the permanent part, and w = (1 - F) Σ F^h E(t) s(t + h) = (1 - F) s + F m.
        Y, P = [], []
        for curve, deviations in (("supply", (p.sd_zeta, p.sd_eps)), ("demand", (p.sd_nu, p.sd_tau))):
            mistake = _mistake(*deviations, self.info_lag)
            revision = step + _change(mistake)  # of m
            news = (1 - F) * (step + blip - _lag(mistake)) + F * revision  # in w
            surprise = news / (1 + c * p.gamma * (1 - F))  # p(t) - E(t - 1) p(t)
            if curve == "supply":
                output, direct = change - c * p.gamma * _change(surprise), -c * F * revision
            else:
                output, direct = p.gamma * _change(surprise), (1 - F) * change + F * revision
            # Demand, solved forward: p = w_d - c F m_s - (1 - F) [c y - ψ y(t - 1) / Γ].
            Y.append(output)
            P.append(direct - p.rho * _lag(direct) - (1 - F) * (c * output - p.psi / p.Gamma * _lag(output)))

        numerator = np.stack([np.concatenate(Y, axis=1), np.concatenate(P, axis=1)], axis=1)
        variances = np.stack([p.sd_zeta, p.sd_eps, p.sd_nu, p.sd_tau], axis=-1) ** 2
        denominator = np.stack([np.ones_like(F), -p.rho], axis=-1)
        return Rational(denominator, np.moveaxis(numerator, -1, 0), variances[..., None] * np.eye(4))

    def _diagnose(self, p: Values) -> None:
        if p.Gamma == 0:
            raise ValueError("with Gamma at zero, demand does not determine the price level")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        y, p = np.sqrt(mean_square(data)).T
        return [
            {
                "rho": 0.8,
                "psi": psi,
                "gamma": gamma * y / p,
                "Gamma": Gamma * y / p,
                "Phi": Phi * Gamma * y / p,
            }
            | {"sd_zeta": 0.2 * y, "sd_eps": eps * y, "sd_nu": 1.5 * p, "sd_tau": tau * p}
            for psi, gamma, Gamma, Phi, eps, tau in SHAPES
        ]

    def _scales(self, data: Array) -> Mapping[str, ArrayLike]:
        y, p = np.sqrt(mean_square(data)).T
        return {"Phi": y / p}

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        """The implied parameters of the paper's tables, and where a unit ζ takes the two levels in the end."""
        return {
            "F": p.Phi / (p.Phi + p.Gamma),
            "1/delta": p.Phi / p.Gamma,
            "beta + 1/(alpha delta)": 1 / p.Gamma,
            "long-run output": 1 / (1 - p.rho),
            "long-run price": -(1 - p.psi) / (p.Gamma * (1 - p.rho)),
        }

    def _point(self, params: Any) -> Array:
        theta = self._checked(params)
        if theta.ndim > 1:
            raise ValueError(f"params must be one point, not a batch of shape {theta.shape[:-1]}")
        self._observed(theta)
        return theta

    def autocov_decomposition(self, params: Any, nlags: int = 6) -> pd.DataFrame:
        """Each observed autocovariance (a row) as a sum over the four shocks."""
        from ..inference.decomposition import decomposition_table

        with np.errstate(all="ignore"):
            return decomposition_table(Observer(self), self._point(params), nlags, self.shocks)

    def impulse_responses(self, params: Any, steps: int = 12) -> pd.DataFrame:
        """Responses of output growth and inflation to unit shocks, on the model's own clock."""
        from ..inference.decomposition import by_shock

        process = self.process(Values(self._space, self._point(params)[None]))._alone()
        return by_shock(process.impulse_responses(steps), self.series, self.shocks, 0)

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
        from .demand_supply_figure import six_panels

        return six_panels(self, params, data, figure)

    @staticmethod
    def prepare(levels: Any) -> pd.DataFrame:
        """From dated levels of output and prices, in that order, to the model's series (Appendix 2).

        Months become quarterly averages. The changes in the logs lose a constant, a trend and seasonal dummies.
        """
        from ..data.prepare import aggregate, detrend
        from ..inference.unit_roots import log_levels

        logs = log_levels(aggregate(levels, "Q"))
        if logs.shape[1] != 2:
            raise ValueError(f"levels must have two columns, output and prices, not {logs.shape[1]}")
        return detrend(logs.diff().iloc[1:], "ct", seasonal=True).set_axis(DemandSupply.series, axis=1)
