"""Taylor's staggered contracts in continuous time: the limit of `Taylor` as N grows."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._arrays import Array, whole_number
from ..estimation.continuous import ContinuousModel
from ..optimize.domains import Values
from ..process.contracts import MAX_FEEDBACK, Contracts
from ..sampling.rules import Rules
from .taylor import Taylor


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
        self._discrete._diagnose(p)
        if p.beta * p.gamma > MAX_FEEDBACK:
            raise ValueError(f"beta times gamma is past the limit of {MAX_FEEDBACK:g}")

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        return self._discrete.starts(data)

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return self._discrete.derived(p)
