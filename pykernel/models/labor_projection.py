"""The projection estimator of section 2 of Sargent (1978)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import process
from .._arrays import Array, whole_number
from ..engine.starts import filled, mean_square
from ..front.model import keeps_process
from ..optimize.domains import Covariance, Parameter, Values
from .shared.regression import as_lags, autoregression, covariance, damped, lagged, regress
from .shared.reversal import Reversal
from .shared.two_shifts import MAX_LAGS, TwoShifts


class LaborProjection(TwoShifts):
    """The projections of employment on the whole wage process, with a wage that is strictly exogenous.

        n1(t) = α(L) / (1 - δ1 L) w(t) + z1(t)
        n2(t) = β(L) / (1 - μ1 L) w(t) + z2(t)

    The rules are those of `LaborDemand`, whose options apply. Nothing is assumed of productivity: the
    disturbances z are a free VAR of order `disturbance_lags` with errors of covariance Z, independent of
    the wage at all dates. It only weights the frequencies, so the rules are consistent at any order.
    Without `restricted`, δ1, μ1, α and β are free too.
    """

    shocks = ("z1", "z2", "w")

    def __init__(
        self, lags: int = 4, disturbance_lags: int = 2, *, restricted: bool = True, **options: Any
    ) -> None:
        super().__init__(lags, **options)
        self.disturbance_lags = whole_number(disturbance_lags, "disturbance_lags", 1, MAX_LAGS)
        self.restricted = bool(restricted)
        weights = [f"{name}{j + 1}" for name in ("alpha", "beta") for j in range(self.lags)]
        roots = Parameter("root", -1, 1, start=0.5, names=["delta1", "mu1"])
        rules = self._firm if restricted else [roots, Parameter("rule", names=weights)]
        z, past = ("z1", "z2"), range(1, self.disturbance_lags + 1)
        names = [f"L{j}.{cause}.{effect}" for j in past for effect in z for cause in z]
        disturbances = Parameter("z", names=names), Covariance("Z", 2)
        self.parameters = [*rules, self._wage, *disturbances, Parameter("V33", 0)]

    def _decisions(self, p: Values) -> tuple[Array, Array]:
        return super()._decisions(p) if self.restricted else (p.root.T, p.rule.reshape(-1, 2, self.lags).T)

    def process(self, p: Values) -> process.StateSpace:
        transition, impact, cov, design = self._arrays(p)
        return process.StateSpace(transition, impact, design, cov)

    def _arrays(self, p: Values) -> list[Array]:
        """The state is the two projections, the wage and its lags, and the disturbances and theirs."""
        (root, weights), v = (part.T for part in self._decisions(p)), p.v
        members, z = len(v), 2 + self.lags
        states = z + 2 * self.disturbance_lags
        transition, impact = (np.zeros((members, states, columns), v.dtype) for columns in (states, 3))
        transition[:, (0, 1), (0, 1)], transition[:, :2, 2:z] = root, weights[..., :1] * v[:, None]
        transition[:, :2, 2 : z - 1] += weights[..., 1:]
        transition[:, 2:z, 2:z], transition[:, z:, z:] = np.eye(self.lags, k=-1), np.eye(states - z, k=-2)
        transition[:, 2, 2:z] = v
        transition[:, z : z + 2, z:] = p.z.reshape(members, -1, 2, 2).swapaxes(1, 2).reshape(members, 2, -1)
        impact[:, :2, 2], impact[:, (z, z + 1, 2), (0, 1, 2)] = weights[..., 0], 1
        design, cov = np.eye(3, states), np.zeros((members, 3, 3), v.dtype)
        design[(0, 1), (z, z + 1)] = 1
        cov[:, :2, :2], cov[:, 2, 2] = p.Z, p.V33
        return [transition, impact, cov, design]

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        y = filled(data)
        (v, news), n = autoregression(y[..., 2], self.lags, self.N), y[..., :2]
        used = min(self.disturbance_lags, y.shape[1] - 1)
        fitted, errors = regress(n[:, used:], lagged(n, used, used), ridge=1e-6)
        z = np.zeros((len(y), self.disturbance_lags, 2, 2))
        z[:, :used] = damped(as_lags(fitted, 2))
        shared = {
            "v": v,
            "z": z.reshape(len(y), -1),
            "Z": (covariance(errors) + 1e-6 * mean_square(n)[..., None] * np.eye(2)) / self.N,
            "V33": mean_square(news[..., None])[:, 0] / self.N,
        }
        return [
            shared | (self._firm_start(y, *roots) if self.restricted else {"root": roots})
            for roots in np.array([(0.9, 0.7), (0.4, 0.2), (0.9, 0.2), (0.4, 0.7)]) ** (1 / self.N)
        ]

    def _advice(self) -> dict[str, Any]:
        ready = keeps_process(self, LaborProjection.process)
        return {"scales": self._scales, "linearized": Reversal(self, self._arrays) if ready else None}

    def _scales(self, data: Array) -> Mapping[str, ArrayLike]:
        size = np.sqrt(mean_square(data))
        ratios = (size[:, :2, None] / size[:, None, :2]).reshape(-1, 4)
        rule = {} if self.restricted else {"rule": (size[:, :2] / size[:, 2:]).repeat(self.lags, axis=1)}
        return {"z": np.tile(ratios, self.disturbance_lags)} | rule

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return super().derived(p) if self.restricted else {}
