"""The demand for straight-time and overtime labor, as in Sargent (1978)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, positive, whole_number
from ..estimation.model import Model
from ..estimation.starts import filled, mean_square
from ..optimize.domains import Covariance, Linked, Parameter, Values
from ..process import VARMA
from .adjustment import decision_root
from .reduced import Restricted
from .regression import autoregression, covariance

if TYPE_CHECKING:
    pass

MAX_LAGS = 100


class TwoShifts(Model):
    """A firm's two decision rules, (13) and (15), given an autoregression for the real wage."""

    series = ("n1", "n2", "w")

    def __init__(
        self,
        lags: int = 4,
        *,
        b: float = 0.95,
        h1: float = 37.0,
        h2: float = 17.0,
        premium: float = 1.5,
        roots: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.lags, self.b = whole_number(lags, "lags", 1, MAX_LAGS), positive(b, "b", below=1) ** (1 / self.N)
        self.h1, self.h2, self.premium = positive(h1, "h1"), positive(h2, "h2"), positive(premium, "premium")
        self.roots = bool(roots)
        costs = [Linked(name, 0, start=100, other="f1", power=1, floor=0.003) for name in ("d", "e")]
        self._firm = [
            Parameter("f1", 0),
            *([Parameter("delta1", 0, 1), Parameter("mu1", 0, 1)] if roots else costs),
        ]
        self._wage = Parameter("v", names=[f"v{j + 1}" for j in range(self.lags)])

    def _decisions(self, p: Values) -> tuple[Array, Array]:
        """(δ1, μ1) as (members, 2), and (α, β) as (members, 2, lags)."""
        if self.roots:
            root = np.stack([p.delta1, p.mu1], axis=-1)
            kappa = p.f1[:, None] / ((1 - root) * (1 - self.b * root))
        else:  # (3), (5) and (6)
            cost = np.stack([p.d / self.h1, p.e / self.h2], axis=-1)
            root, kappa = decision_root(cost, p.f1[:, None] + (1 + self.b) * cost, self.b)

        # (14) and (16), as c (I - bδA)^-1 by Horner's rule, which needs no eigenvalues.
        discount, v = self.b * root, p.v[:, None]
        weights, tail = np.empty((*root.shape, self.lags)), np.zeros_like(root)
        for j in reversed(range(self.lags)):
            weights[..., j] = tail = discount * (v[..., j] + tail)
        weights[..., 0] = 1
        return root, weights * (-np.array([1, self.premium]) / (kappa * (1 - tail)))[..., None]

    def _costs(self, f1: Array, delta: Any, mu: Any) -> dict[str, Array]:
        """The d and e that give these roots."""
        d, e = (f1 * root / ((1 - root) * (1 - self.b * root)) for root in (delta, mu))
        return {"d": d * self.h1, "e": e * self.h2}

    def _firm_start(self, y: Array, delta: Any, mu: Any, slope: float = 10.0) -> dict[str, Array]:
        """A firm with these roots, and this slope in units that give wages and overtime one variance."""
        size = np.sqrt(mean_square(y))
        f1 = slope * size[:, 2] / size[:, 1]
        return {"f1": f1} | ({"delta1": delta, "mu1": mu} if self.roots else self._costs(f1, delta, mu))

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        root, weights = self._decisions(p)
        out = self._costs(p.f1, *root.T) if self.roots else {"delta1": root[:, 0], "mu1": root[:, 1]}
        for i, name in enumerate(("alpha", "beta")):
            out |= {f"{name}{j + 1}": weights[:, i, j] for j in range(self.lags)}
        return out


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
    _forecast_errors = "V"

    def __init__(self, lags: int = 4, *, wide: bool = False, **options: Any) -> None:
        super().__init__(lags, **options)
        self.wide = bool(wide)
        persistence = [Parameter(name, -1 / self.b, 1 / self.b, start=0.3) for name in ("rho1", "rho2")]
        self.parameters = [*self._firm, *persistence, self._wage, Covariance("V", 3)]

    def process(self, p: Values) -> VARMA:
        (root, weights), v, n = self._decisions(p), p.v, self.lags
        rho = np.stack([p.rho1, p.rho2], axis=-1)
        on_wage = weights[..., :1] * v[:, None] - rho[..., None] * weights
        on_wage[..., :-1] += weights[..., 1:]
        ar = np.zeros((len(v), max(n, 2), 3, 3))
        ar[:, 0, (0, 1), (0, 1)], ar[:, 1, (0, 1), (0, 1)] = root + rho, -root * rho
        ar[:, :n, :2, 2], ar[:, :n, 2, 2] = on_wage.mT, v
        return VARMA(ar, None, p.V)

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
        inverse[:, :2, 2] = -self._decisions(p)[1][..., 0]
        S = inverse @ p.V @ inverse.mT
        entries = Covariance("S", 3)
        return {**super().derived(p)} | {
            name: S[:, i, j] for name, (i, j) in zip(entries._labels, entries._pairs, strict=True)
        }

    def _diagnose(self, p: Values) -> None:
        if p.f1 == 0 and not np.isfinite(self._decisions(p)[1]).all():
            raise ValueError("with f1 at zero and no adjustment cost, the demand for labor is unbounded")

    def _wider(self) -> tuple[Model, str] | None:
        advice = (
            "with very elastic demand and productivity that follows the wage. LaborDemand(wide=True) "
            "includes those starts"
        )
        return None if self.wide else (self.replace(wide=True), advice)

    def _varma(self, p: Values) -> VARMA:
        return self.process(p)._alone()

    def alternatives(self) -> dict[str, Model]:
        kept = {f"L{j + 1}.w.{name}" for j in range(self.lags) for name in self.series}
        kept |= {f"L{j}.{name}.{name}" for j in (1, 2) for name in ("n1", "n2")}
        return self._alternatives((max(self.lags, 2), 0), lambda label: label in kept)
