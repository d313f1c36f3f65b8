"""The demand for straight-time and overtime labor, as in Sargent (1978)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._cached import cached_property
from ..engine.starts import filled, mean_square
from ..engine.structure import Structure, Variables
from ..front.model import Model, keeps_process, structure_of
from ..optimize.domains import Covariance, Parameter, Values
from ..process import VARMA, StateSpace
from .shared.recorded import Recording
from .shared.regression import autoregression, covariance
from .shared.restricted import Restricted
from .shared.reversal import Reversal
from .shared.two_shifts import TwoShifts

LONG_NAMES = {
    "n1": "straight-time employment",
    "n2": "overtime employment",
    "w": "real wage",
    "a1": "straight-time productivity",
    "a2": "overtime productivity",
}


class LaborDemand(TwoShifts, Restricted):
    """Straight-time employment n1, overtime employment n2 and the real wage w, all less their trends.

        b E n1(t + 1) - (1 + b + f1 h1 / d) n1(t) + n1(t - 1) = h1 / d [w(t) - a1(t)]
        b E n2(t + 1) - (1 + b + f1 h2 / e) n2(t) + n2(t - 1) = h2 / e [premium w(t) - a2(t)]
        w(t) = v1 w(t - 1) + ... + u3(t)

    Productivity a1 and a2 is first-order autoregressive, with roots rho1 and rho2. The solution is the
    restricted autoregression (20), and V is the covariance of its forecast errors.

    lags
        The order of the wage's autoregression.
    b, h1, h2, premium
        The discount factor, the lengths of the two shifts, and the overtime premium: .95, 37, 17, 1.5.
    roots
        Take the rules' own roots, delta1 and mu1, as parameters in place of the costs d and e.
    wide
        Also start where productivity moves almost one for one with the wage and demand is very elastic.
        The likelihood often has a peak there. Without `wide`, a fit's notes say if it is the higher.
    """

    shocks = TwoShifts.series

    def __init__(self, lags: int = 4, *, wide: bool = False, **options: Any) -> None:
        super().__init__(lags, **options)
        self.wide = bool(wide)
        persistence = [Parameter(name, -1 / self.b, 1 / self.b, start=0.3) for name in ("rho1", "rho2")]
        self.parameters = [*self._firm, *persistence, self._wage, Covariance("V", 3)]

    def _autoregression(self, p: Values) -> list[Array]:
        (root, weights), v, n = self._decisions(p), p.v.T, self.lags
        rho = np.array([p.rho1, p.rho2])
        on_wage = weights[0] * v[:, None] - rho * weights
        on_wage[:-1] += weights[1:]
        ar = np.zeros((max(n, 2), 3, 3, len(p.v)), v.dtype)
        ar[0, (0, 1), (0, 1)], ar[1, (0, 1), (0, 1)] = root + rho, -root * rho
        ar[:n, :2, 2], ar[:n, 2, 2] = on_wage, v
        return [ar.transpose(3, 0, 1, 2)]

    @cached_property
    def _solution(self) -> Recording:
        return Recording(
            self._autoregression, [*self._firm, Parameter("rho1"), Parameter("rho2"), self._wage]
        )

    def process(self, p: Values) -> VARMA:
        return VARMA(self._solution.at(p)[0], None, p.V)

    def _arrays(self, p: Values) -> list[Array]:
        return [*self._autoregression(p), np.empty((0, 3, 3)), p.V]

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        """Each shift's own lags give two roots, but not which is the firm's, so all four ways are tried."""
        y = filled(data)
        fits = [autoregression(y[..., i], lags, self.N) for i, lags in enumerate((2, 2, self.lags))]
        rows = min(errors.shape[1] for _, errors in fits)
        V = covariance(np.stack([errors[:, -rows:] for _, errors in fits], axis=-1))
        V += mean_square(y)[..., None] * np.eye(3) / y.shape[1] ** 2  # a short sample is fitted too well
        shared = {"v": fits[2][0], "V": V / self.N}
        ways = []
        for own, _ in fits[:2]:
            middle = own[:, 0] / 2
            gap = np.maximum(np.sqrt(np.maximum(middle**2 + own[:, 1], 0)), 0.15 / self.N)
            high, low = (np.clip(middle + side * gap, -0.9, 1 - 0.03 / self.N) for side in (1, -1))
            ways.append([(np.maximum(high, 0.2), low), (np.maximum(low, 0.1), high)])
        regions = [(10.0, shared)]
        if self.wide:  # a first-order wage with productivity's root cancels large coefficients in (20)
            v = np.zeros_like(fits[2][0])
            v[:, 0] = ways[1][1][1]
            regions.append((0.1, shared | {"v": v}))
        return [
            self._firm_start(y, delta, mu, slope) | {"rho1": rho1, "rho2": rho2} | rest
            for slope, rest in regions
            for mu, rho2 in ways[1]
            for delta, rho1 in ways[0]
        ]

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        """The rules' coefficients, and S = B^-1 V B^-1', the covariance of the structural shocks ξ."""
        inverse = np.tile(np.eye(3), (len(p.v), 1, 1))
        inverse[:, :2, 2] = -self._decisions(p)[1][0].T
        S = inverse @ p.V @ inverse.mT
        matrix = Covariance("S", 3)
        entries = {name: S[:, i, j] for name, (i, j) in zip(matrix.labels, matrix.pairs, strict=True)}
        return {**super().derived(p), **entries}

    def _diagnose(self, p: Values) -> None:
        if p.f1 == 0 and not np.isfinite(self._decisions(p)[1]).all():
            raise ValueError("with f1 at zero and no adjustment cost, the demand for labor is unbounded")

    def _advice(self) -> dict[str, Any]:
        advice: dict[str, Any] = {"forecast_errors": "V", "wider": None if self.wide else self._wider}
        if keeps_process(self, LaborDemand.process):
            advice |= {"variables": self._variables, "linearized": Reversal(self, self._arrays)}
        return advice

    def _variables(self) -> Variables:
        return Variables((*self.series, "a1", "a2"), self._with_productivity, None, LONG_NAMES)

    def _with_productivity(self, theta: Array) -> StateSpace:
        """The states are n1 and n2; what the rules (13) and (15) owe to productivity; and w with its lags."""
        p, n = Values(self._space, theta), self.lags
        (root, weights), rho, both = self._decisions(p), np.array([p.rho1, p.rho2]), np.arange(2)
        transition, impact = np.zeros((len(theta), n + 4, n + 4)), np.zeros((len(theta), n + 4, 3))
        transition[:, 4, 4:], transition[:, 5:, 4:-1] = p.v, np.eye(n - 1)
        transition[:, :2, 4:] = weights.transpose(2, 1, 0) @ transition[:, 4:, 4:]
        transition[:, both, both] = root.T
        transition[:, both, both + 2] = transition[:, both + 2, both + 2] = rho.T
        impact[:, [0, 1, 2, 3, 4], [0, 1, 0, 1, 2]], impact[:, 2:4, 2] = 1, -weights[0].T

        # Productivity is solved forward as the wage is, but with its own root and no premium.
        discount = self.b * root
        ahead = sum(p.v[:, j] * discount ** (j + 1) for j in range(n))
        sizes = np.array([[-1], [-self.premium]]) * (1 - discount * rho) / (weights[0] * (1 - ahead))
        design = np.tile(np.eye(n + 4)[[0, 1, 4, 2, 3]], (len(theta), 1, 1))
        design[:, both + 3, both + 2] = sizes.T
        return StateSpace(transition, impact, design, p.V)

    def _wider(self) -> tuple[Structure, str]:
        advice = (
            "with very elastic demand and productivity that follows the wage. LaborDemand(wide=True) "
            "includes those starts"
        )
        return structure_of(self.replace(wide=True)), advice

    def _varma(self, p: Values) -> VARMA:
        return self.process(p).alone()

    def alternatives(self) -> dict[str, Model]:
        kept = {f"L{j + 1}.w.{name}" for j in range(self.lags) for name in self.series}
        kept |= {f"L{j}.{name}.{name}" for j in (1, 2) for name in ("n1", "n2")}
        return self._alternatives((max(self.lags, 2), 0), lambda label: label in kept)
