"""First derivatives by differences of the eighth order, each with its own step and an estimate of its error.

A stencil has nine evenly spaced nodes, and leans away from a bound or an edge. Its seventh differences hold
both the function's rounding and what the stencil truncates, so they bound the error. The step is a power of
two, so that the nodes are exact, and is found by bisection between steps too short and too long.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import EPS

# From some of the problems and a value of each one's variable: how far its function moves from the centre.
Changes: TypeAlias = Callable[[Index, Array], Array]
NODES = np.arange(9)
FIRST, LONGEST = -7, 100  # powers of two, times the variable's size
MARGIN = 3  # on the noise that two differences measure
MAX_PASSES = 24


def _weights(centre: int) -> list[float]:
    """Of the nodes, in the derivative of Lagrange's polynomial at one of them. Its own value is zero."""
    return [
        0 if j == centre else (-1) ** (j + centre) * math.comb(8, j) / math.comb(8, centre) / (centre - j)
        for j in range(9)
    ]


WEIGHTS = np.array([_weights(centre) for centre in range(9)])
GAINS = np.hypot(np.linalg.norm(WEIGHTS, axis=1), WEIGHTS.sum(axis=1))


class Differenced(NamedTuple):
    slope: Array
    error: Array  # inf where no step gave an estimate
    bend: Array  # the size of the second derivative, roughly


def _roughness(f: Array, order: int) -> Array:
    """The noise in each value that would explain their largest difference of this order."""
    return np.abs(np.diff(f, order)).max(axis=1) / math.sqrt(math.comb(2 * order, order))


def _stencil(changes: Changes, at: Index, x: Array, step: Array, centre: Index) -> Array:
    offsets = NODES - centre[:, None]
    rows, f = np.nonzero(offsets)[0], np.zeros(offsets.shape)
    f[offsets != 0] = changes(at[rows], x[rows] + step[rows] * offsets[offsets != 0])
    return f


def _leaning(
    changes: Changes, at: Index, x: Array, step: Array, low: Array, high: Array
) -> tuple[Array, Index]:
    """The values on the most central stencil that has them, and the place of x in it."""
    left, right = (np.minimum(room / step, 4).astype(np.intp) for room in (x - low, high - x))
    centre = np.where(left < 4, left, 8 - right)
    f = _stencil(changes, at, x, step, centre)
    if (lost := ~np.isfinite(f)).any():
        below, above = (lost & (side * (NODES - centre[:, None]) > 0) for side in (-1, 1))
        moved = centre + np.where(
            below.any(axis=1), below[:, ::-1].argmax(axis=1) - 9, 9 - above.argmax(axis=1)
        )
        fits = (x - moved * step >= low) & (x + (8 - moved) * step <= high)
        if len(some := np.flatnonzero(fits & (below.any(axis=1) != above.any(axis=1)))):
            centre[some] = moved[some]
            f[some] = _stencil(changes, at[some], x[some], step[some], centre[some])
    return f, centre


def differenced(
    changes: Changes,
    x: Array,
    low: Array,
    high: Array,
    rounding: Array,
    enough: Callable[[Differenced], Mask],
) -> Differenced:
    """The derivative of each function at its x, which stays between `low` and `high`.

    `rounding` is the least noise in a function's values. The step is sought until the result is `enough`.
    """
    size = np.frexp(np.where(x == 0, 0.5, x))[1] - 1.0
    longest = np.minimum(np.maximum(size, 0) + LONGEST, np.floor(np.log2((high - low) / 10)))
    shortest = np.where(x == 0, -1000, np.maximum(size - 52, -1070))
    power, stride = np.maximum(np.minimum(size + FIRST, longest), shortest), np.full(len(x), 3.0)
    too_short, too_long = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    best = Differenced(np.full(len(x), np.nan), np.full(len(x), np.inf), np.zeros(len(x)))
    at, level = np.arange(len(x)), np.ones(len(x), bool)
    for _ in range(MAX_PASSES):
        step = 2.0 ** power[at]
        f, centre = _leaning(changes, at, x[at], step, low[at], high[at])
        largest, noise = np.abs(f).max(axis=1), _roughness(f, 7)
        floor = rounding[at] + EPS * largest
        slope = (f * WEIGHTS[centre]).sum(axis=1) / step
        error = GAINS[centre] * np.maximum(MARGIN * noise, floor) / step
        bend = np.maximum(np.abs(np.diff(f, 2)).min(axis=1) - 10 * np.maximum(noise, floor), 0) / step / step
        # Differences of noise are alike in every order. Those of a smooth function fall.
        noisy = (noise <= 10 * floor) | ((noise <= 1e7 * floor) & (_roughness(f, 5) <= 4 * noise))
        # A longer step must bear out the shorter ones.
        sound = np.isfinite(error) & ~(
            (too_short[at] > -np.inf) & (np.abs(slope - best.slope[at]) > 3 * (error + best.error[at]))
        )
        noisy &= sound
        kept = sound & (noisy | (error <= 1e-6 * (np.abs(slope) + np.sqrt(bend)))) & (error < best.error[at])
        for old, new in zip(best, (slope, error, bend), strict=True):
            old[at[kept]] = new[kept]
        level[at] &= ~(largest > 0)

        too_short[at[noisy]], too_long[at[~noisy]] = power[at[noisy]], power[at[~noisy]]
        middle = np.floor((too_short + too_long) / 2)
        ahead = np.where(np.isfinite(middle), middle, power + np.where(too_long < np.inf, -stride, stride))
        power, stride = np.clip(ahead, shortest, longest), 2 * stride
        if not len(at := at[(~enough(best) & (power > too_short) & (power < too_long))[at]]):
            break
    best.error[level & (best.slope == 0)] = 0  # no step moved the function at all
    return best
