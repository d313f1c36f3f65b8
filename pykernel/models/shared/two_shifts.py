"""The firm of Sargent (1978), which hires for straight time and for overtime."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, positive, whole_number
from ...engine.starts import mean_square
from ...front.model import Model
from ...optimize.domains import Linked, Parameter, Values
from .adjustment import decision_root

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
        speeds = [Parameter("delta1", 0, 1), Parameter("mu1", 0, 1)]
        self._firm = [Parameter("f1", 0), *(speeds if roots else costs)]
        self._wage = Parameter("v", names=[f"v{j + 1}" for j in range(self.lags)])

    def _decisions(self, p: Values) -> tuple[Array, Array]:
        """(δ1, μ1) as (2, members), and (α, β) as (lags, 2, members)."""
        if self.roots:
            root = np.array([p.delta1, p.mu1])
            kappa = p.f1 / ((1 - root) * (1 - self.b * root))
        else:  # (3), (5) and (6)
            cost = np.array([p.d / self.h1, p.e / self.h2])
            root, kappa = decision_root(cost, p.f1 + (1 + self.b) * cost, self.b)

        # (14) and (16), as c (I - bδA)^-1 by Horner's rule, which needs no eigenvalues.
        discount, v = self.b * root, p.v.T
        weights, tail = np.empty((self.lags, *root.shape), root.dtype), np.zeros_like(root)
        for j in reversed(range(self.lags)):
            weights[j] = tail = discount * (v[j] + tail)
        weights[0] = 1
        return root, weights * (np.array([[-1], [-self.premium]]) / (kappa * (1 - tail)))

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
        out = self._costs(p.f1, *root) if self.roots else {"delta1": root[0], "mu1": root[1]}
        for i, name in enumerate(("alpha", "beta")):
            out |= {f"{name}{j + 1}": weights[j, i] for j in range(self.lags)}
        return out
