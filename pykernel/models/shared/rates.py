"""Rough moments of data in continuous time. Good enough for a start, and for nothing else."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array, matrix
from ..._linalg import solve
from ...engine.starts import filled, mean_square
from ...sampling.clock import Clock
from ...sampling.recorder import moment_weights
from ...sampling.rules import Sampling


class Rates:
    """Of data (sets, T, p), whose rows are taken as points at the clock's usual interval."""

    def __init__(self, data: Array, rules: Sequence[Sampling], clock: Clock) -> None:
        self.interval = clock.interval
        gains = [_gain(rule, clock.interval) for rule in rules]
        self.variance = mean_square(data) / np.square(gains)
        self._standard = np.ascontiguousarray(filled(data).mT) / np.sqrt(mean_square(data))[..., None]

    def correlation(self, i: int, j: int, lag: int = 0) -> Array:
        """Of series i with series j, `lag` rows before."""
        y = self._standard
        return (y[:, i, lag:] * y[:, j, : -lag or None]).sum(axis=-1) / y.shape[-1]

    def _rate(self, persistence: Array) -> Array:
        return -np.log(np.clip(persistence, 0.05, 0.995)) / self.interval

    def own(self, i: int) -> Array:
        """The rate at which series i decays."""
        return self._rate(self.correlation(i, i, 1))

    def cycle(self, i: int) -> tuple[Array, Array]:
        """The decay and slowest frequency of a second-order autoregression; NaN if that has no cycle."""
        first, second = np.clip(self.correlation(i, i, 1), -0.995, 0.995), self.correlation(i, i, 2)
        last = (second - first**2) / (1 - first**2)
        modulus = np.sqrt(np.where(last < 0, -last, np.nan))
        cosine = first * (1 - last) / (2 * modulus)
        return self._rate(modulus), np.arccos(np.where(np.abs(cosine) < 1, cosine, np.nan)) / self.interval

    def response(self, i: int, j: int) -> tuple[Array, Array, Array]:
        """a, b and c in (D + a) y[i] = b y[j] + c w, from y[i] on its last value and y[j]'s last two."""
        r, ridge = self.correlation, 1 + 1e-6
        shared, lead, own = r(i, j), r(j, i, 1), r(j, j, 1)
        moments = matrix([[ridge, shared, lead], [shared, ridge, own], [lead, own, ridge]])
        targets = matrix([[r(i, i, 1)], [r(i, j, 1)], [shared]])
        weights = np.nan_to_num(solve(moments, targets))
        a = self._rate(weights[:, 0, 0])
        kept, left = np.exp(-a * self.interval), np.clip(1 - (weights * targets).sum(axis=(1, 2)), 1e-4, 1)
        half = self._rate(own) * self.interval / 2  # between two rows, y[j] sags by tanh(half) / half
        b = a * weights[:, 1:, 0].sum(axis=1) / (1 - kept) * half / np.tanh(half)
        b *= np.sqrt(self.variance[:, i] / self.variance[:, j])
        return a, b, np.sqrt(2 * a * left / (1 - kept**2) * self.variance[:, i])

    def partial(self, i: int, j: int) -> Array:
        """The rate at which series i decays, with series j held still."""
        return self.response(i, j)[0]

    def pushback(self, i: int, j: int) -> tuple[Array, Array, Array]:
        """As `response`, with -b in place of b, and kept above zero."""
        a, b, c = self.response(i, j)
        return a, np.maximum(-b, 0.05 * a * np.sqrt(self.variance[:, i] / self.variance[:, j])), c


def _gain(rule: Sampling, interval: float) -> float:
    """What a rule multiplies a slow series by, but for its differences."""
    if rule.kind in ("point", "average") and not rule.integrated:
        return 1.0
    weights = moment_weights(Sampling(rule.kind, span=rule.span, integrated=rule.integrated), interval)
    moments = np.cumprod([1.0, *(interval / np.arange(1, len(weights)))])
    return float(np.abs(moments @ weights).sum())
