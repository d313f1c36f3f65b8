"""Taylor's staggered contracts on a clock of any speed (Christiano 1985, section 2), and their limit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, whole_number
from .._linalg import solve
from ..engine.starts import filled, mean_square
from ..engine.structure import Variables
from ..front.continuous_model import ContinuousModel
from ..front.model import Model, keeps_process, structure_of
from ..optimize.domains import Covariance, Parameter, Values
from ..process import Rational, spectral_factor
from ..process.contracts import MAX_FEEDBACK, Contracts
from ..process.polynomial import MAX_DEGREE
from ..sampling.rules import Rules
from .shared.reversal import Reversal

# γβ is b(1). Below this it is lost in the rounding of b's coefficients, and A has a root of one.
UNIT_ROOT = 1e-13
LONG_NAMES = {"price": "price level", "contract": "contract wage"}


def _require_feedback(p: Values) -> None:
    if p.beta * p.gamma <= UNIT_ROOT:
        raise ValueError("with beta or gamma at zero, prices have a unit root and are non-stationary")


def _factor(L: int, feedback: Array) -> Array:
    """(members, L): the spectral factor of b(B), given γβ.

    b is (11) and (12), times -(1 - γβ (L - 1) / L), which clears their pole: scale A(B) A(1/B) = b(B).
    """
    b = (feedback[:, None] * (L - 1) / L - 1) * ((L - np.arange(L)) / (L * (L - 1)))
    b[:, 0] = np.where(feedback > UNIT_ROOT, 1 + feedback / L, np.nan)
    return spectral_factor(b)


class ThroughFactor(Reversal):
    """The factor f solves Σ f(j) f(j + s) = b(s), and b(s) moves with γβ by (L - s) / L²."""

    model: "Taylor"

    def hidden(self) -> list[Parameter]:
        return [Parameter("_factor", names=[f"_factor{s}" for s in range(self.model.n * self.model.N)])]

    def pull(self, p: Values, slopes: Sequence[Array]) -> Array:
        L = self.model.n * self.model.N
        own, s = self.recording.program.inputs - L, np.arange(L)
        factor = _factor(L, p.gamma * p.beta)
        padded = np.hstack([factor, np.zeros_like(factor)])
        moves = solve(padded[:, s + s[:, None]] + padded[:, s - s[:, None]], ((L - s) / L**2)[:, None])[
            ..., 0
        ]
        gradient = self.recording.pull(np.hstack([p[...][:, :own], factor]), *slopes)
        in_feedback, at = (gradient[:, own:] * moves).sum(axis=1), structure_of(self.model).space.position
        gradient[:, at["beta"]] += in_feedback * p.gamma
        gradient[:, at["gamma"]] += in_feedback * p.beta
        return gradient[:, :own]


class Taylor(Model):
    """Contracts of n years, of which a share 1 / L, with L = nN, is renewed N times a year.

        x(t) = Σ b(s) [x̂(t + s) + x(t - s)] + γ/L Σ ŷ(t + s) + u(t) + δ u(t - 1)    the contract wage
        p(t) = 1/L Σ x(t - s)                                                       the price level
        y(t) = -β p̂(t) + η(t) + θ η(t - 1)                                          output

    A hat is the expectation of one period before, b(s) = (L - s) / (L (L - 1)), and V is the covariance
    of (η, u). δ and θ are zero without `serial_correlation`. A "year" is one row of the data.
    """

    series = ("output", "price")
    shocks = ("demand", "wage")

    def __init__(
        self,
        n: int = 2,
        N: int = 1,
        *,
        serial_correlation: bool = False,
        sampling: Rules = "average",
        **options: Any,
    ) -> None:
        super().__init__(N=N, sampling=sampling, **options)
        self.n, self.serial_correlation = whole_number(n, "n", 2), bool(serial_correlation)
        whole_number(self.n * self.N, "the contract length nN", 2, MAX_DEGREE)
        self.parameters = [Parameter("beta", 0, 1), Parameter("gamma", 0, start=0.1), Covariance("V", 2)]
        if serial_correlation:
            self.parameters += [Parameter("delta", -1, 1), Parameter("theta", -1, 1)]

    def process(self, p: Values) -> Rational:
        return Rational(*self._arrays(p, _factor(self.n * self.N, p.gamma * p.beta)))

    def _arrays(self, p: Values, factor: Array) -> list[Array]:
        L, beta, gamma = self.n * self.N, p.beta[:, None], p.gamma[:, None]
        delta, theta = (p.delta[:, None], p.theta[:, None]) if self.serial_correlation else (0.0, 0.0)
        A, scale = factor / factor[:, :1], factor[:, :1] * factor[:, :1]
        k1, k2 = theta * gamma / (L * scale), delta / scale  # (16)

        # (14), with the second column divided by L so that the shocks are η and u themselves.
        C = np.zeros((len(A), L + self.serial_correlation, 2, 2), A.dtype)
        C[:, :L, 0, 0] = A
        C[:, :L, 1, 1] = 1 / L
        C[:, :L, 0, 1] = beta / L * (A - 1)
        if self.serial_correlation:
            C[:, 1:, 1, 0] = k1 / L
            C[:, 1:, 0, 0] += theta * A - beta * k1 / L
            C[:, 1:, 1, 1] += k2 / L
            C[:, 1:, 0, 1] -= beta * k2 / L
        return [A, C, p.V]

    def continuous_limit(self) -> Model:
        # Serial correlation lasts one period, so in the limit it only rescales V.
        lost = ("N", "serial_correlation")
        return ContinuousTaylor(**{name: value for name, value in self._settings.items() if name not in lost})

    def _advice(self) -> dict[str, Any]:
        advice: dict[str, Any] = {"gentle": type(self) is Taylor and not self.serial_correlation}
        if keeps_process(self, Taylor.process):
            advice["per_row"] = {"V": 1}
            advice |= {"variables": self._variables, "linearized": ThroughFactor(self, self._recorded)}
        return advice

    def _variables(self) -> Variables:
        return Variables((*self.series, "contract"), self._with_contract, None, LONG_NAMES)

    def _with_contract(self, theta: Array) -> Rational:
        """The price level is the mean of the last L contract wages, whose own numerator has two terms."""
        own = self.process(Values(self._space, theta))
        price = self.n * self.N * own.numerator[..., 1:, :]
        contract = np.zeros_like(price)
        contract[..., :2, :, :] = np.diff(price[..., :2, :, :], axis=-3, prepend=0)
        return Rational(own.denominator, np.concatenate([own.numerator, contract], axis=-2), own.cov)

    def _recorded(self, p: Values) -> list[Array]:
        return self._arrays(p, p["_factor"])

    def _diagnose(self, p: Values) -> None:
        _require_feedback(p)

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        y = filled(data)
        output, price = y[..., 0], y[..., 1]
        beta = np.clip(-(output * price).mean(axis=1) / mean_square(y)[:, 1], 0.05, 0.95)
        demand = self.N * mean_square((output + beta[:, None] * price)[..., None])[:, 0]
        wage = self.n**2 * self.N / 2 * mean_square(np.diff(price, 2)[..., None])[:, 0]
        shapes: list[dict[str, ArrayLike]] = [{"gamma": 0.03}, {"gamma": 1.0}]
        if self.serial_correlation:
            signs = [(0, 0), (0.5, 0.5), (-0.5, 0.5), (0.5, -0.5), (-0.5, -0.5)]
            shapes = [shape | {"delta": delta, "theta": theta} for shape in shapes for delta, theta in signs]
            # The highest peak is often by δ = 1, where the wage shock's moving average is not invertible.
            shapes.append({"gamma": 0.03, "delta": 0.95, "theta": 0.8, "V22": wage / 2})
        return [{"beta": beta, "V11": demand, "V22": wage} | shape for shape in shapes]

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return {"correlation": p.V12 / np.sqrt(p.V11 * p.V22)}


class ContinuousTaylor(ContinuousModel):
    """Contracts of n years, renewed at an even rate. With all integrals over 0 < s < n,

        x(t) = ∫ (n - s) / n² [E_t x(t + s) + x(t - s)] ds + γ/n ∫ E_t y(t + s) ds + u(t)
        p(t) = 1/n ∫ x(t - s) ds
        y(t) = -β p(t) + η(t)

    (η, u) is white noise with intensity V, the limit of `Taylor`'s V / N. So output has a finite variance
    only as an average. A "year" is one row of the data.
    """

    series, shocks = Taylor.series, Taylor.shocks

    def __init__(self, n: int = 2, *, sampling: Rules = "average", **options: Any) -> None:
        super().__init__(sampling=sampling, **options)
        if self._clock.interval != 1 or self._clock.times is not None:
            raise ValueError(
                "contracts last a whole number n of rows, so this model takes no interval or times"
            )
        self.n = whole_number(n, "n", 1, 60)
        self._discrete = Taylor(max(self.n, 2))
        self.parameters = self._discrete.parameters

    def process(self, p: Values) -> Contracts:
        return Contracts(self.n, p.beta, p.gamma, p.V)

    def _diagnose(self, p: Values) -> None:
        _require_feedback(p)
        if p.beta * p.gamma > MAX_FEEDBACK:
            raise ValueError(f"beta times gamma is past the limit of {MAX_FEEDBACK:g}")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        return self._discrete.starts(data)

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return self._discrete.derived(p)
