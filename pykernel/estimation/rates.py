"""Rough moments of data in continuous time. Good enough for a start, and for nothing else."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from ..sampling.clock import Clock
from ..sampling.recorder import moment_weights
from ..sampling.rules import Sampling
from .starts import filled, mean_square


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
        return (y[:, i, lag:] * y[:, j, : y.shape[-1] - lag]).sum(axis=-1) / y.shape[-1]

    def _rate(self, persistence: Array) -> Array:
        return -np.log(np.clip(persistence, 0.05, 0.995)) / self.interval

    def own(self, i: int) -> Array:
        """The rate at which series i decays."""
        return self._rate(self.correlation(i, i, 1))

    def partial(self, i: int, j: int) -> Array:
        """The same, with series j held still."""
        shared = np.clip(self.correlation(i, j), -0.99, 0.99)
        return self._rate((self.correlation(i, i, 1) - shared * self.correlation(i, j, 1)) / (1 - shared**2))


def _gain(rule: Sampling, interval: float) -> float:
    """What a rule multiplies a slow series by, but for its differences."""
    if rule.kind in ("point", "average") and not rule.integrated:
        return 1.0
    weights = moment_weights(Sampling(rule.kind, span=rule.span, integrated=rule.integrated), interval)
    moments = np.cumprod([1.0, *(interval / np.arange(1, len(weights)))])
    return float(np.abs(moments @ weights).sum())
