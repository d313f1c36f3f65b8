"""Rules of observation in continuous time, as a machine that runs beside the process.

Every rule weights the series' past by a piecewise polynomial, with one piece a row. Within a row of length
h, a chain of integrators gathers the moments m(k) = ∫ s^(k-1) / (k-1)! y(t - s) ds over 0 < s < h, with
m(0) = y(t). At the row's end they are read, their shares in later rows go into running sums, and they
start again from zero.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask, whole_number
from ..process.continuous import Accumulators
from ..process.operators import MAX_STATES
from .rules import Sampling


def moment_weights(rule: Sampling, interval: float) -> Array:
    """(orders, rows): an observation's weight on each moment of each row, the latest row first."""
    span = rule.span or 1
    weights = np.array([[1.0] if isinstance(rule.kind, str) else rule.kind])
    boxes = rule.integrated + (rule.kind in ("average", "sum")) + 2 * (rule.kind == "growth")
    whole_number(
        weights.size + span * (boxes + rule.difference), "the number of rows in an observation", 1, MAX_STATES
    )

    def differenced(w: Array) -> Array:
        return np.pad(w, ((0, 0), (0, span))) - np.pad(w, ((0, 0), (span, 0)))

    for box in range(boxes):  # integrating over the span is differencing the antiderivative
        weights = differenced(weights)
        totals = (weights.T / [math.factorial(k) for k in range(len(weights))]).sum(axis=1)
        weights = np.concatenate([np.zeros_like(weights[:1]), weights])
        weights[1, 1:] += totals.cumsum()[:-1]
        weights = weights[:, :-1] if box == 0 else weights
    for _ in range(rule.difference):
        weights = differenced(weights)
    weights = weights * interval ** (boxes - np.arange(len(weights)))[:, None]
    return weights / (span * interval) if rule.kind in ("average", "growth") else weights


class Recorder(NamedTuple):
    """`read` and `jump` act on the series' values, followed by the accumulators."""

    accumulators: Accumulators
    read: Array  # (p, p + r): the observations, at a row's end
    jump: Array  # (r, p + r): the accumulators just after it
    averaged: Mask  # (r,): at irregular times, those to divide by the row's length
    lead: int  # how many earlier rows an observation reaches into


@lru_cache(maxsize=64)
def recorder(rules: tuple[Sampling, ...], interval: float | None, growth: float) -> Recorder:
    """For rows of this length, or None for irregular ones. Under growth, the past is discounted."""
    weights = [moment_weights(rule, interval or 1.0) for rule in rules]
    if interval is None and any(
        len(w) > 2 or (len(w) == 2 and (rule.span or 1) > 1) for rule, w in zip(rules, weights, strict=True)
    ):
        raise ValueError(
            "at irregular times a series is a point, or an average or sum since the row before, or "
            "differences of those: it cannot have a span of several rows or be integrated twice"
        )
    p, r = len(rules), sum(sum(w.shape) - 2 for w in weights)
    whole_number(r, "the number of states", 0, MAX_STATES)
    flow, jump = np.zeros((2, r, p + r))
    read, averaged = np.zeros((p, p + r)), np.zeros(r, bool)
    first = 0
    for i, (rule, w) in enumerate(zip(rules, weights, strict=True)):
        chain = np.arange(first, first := first + len(w) - 1)
        sums = np.arange(first, first := first + w.shape[1] - 1)
        moments = [i, *(p + chain)]
        flow[chain, moments[:-1]] = 1
        averaged[chain] = interval is None and rule.kind == "average"
        read[i, moments], read[i, p + sums[:1]] = w[:, 0], 1
        jump[sums[:, None], moments], jump[sums[:-1], p + sums[1:]] = w[:, 1:].T, 1
    points = np.array([len(w) == 1 for w in weights])
    accumulators = Accumulators(flow[:, :p], flow[:, p:] - growth / 2 * np.eye(r), points)
    return Recorder(accumulators, read, jump, averaged, max(w.shape[1] for w in weights) - 1)
