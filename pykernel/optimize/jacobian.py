"""The Jacobian of some functions by differences, with its error, along directions that make the error small.

A first stencil lies along the axes. Where the functions' slopes are nearly collinear, the next lies along
their singular directions, so that a small slope is measured itself and not as the difference of large ones.
Steps shrink where the functions bend, and grow where rounding hides their change.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native, threads
from .._linalg import EPS
from .chart import Chart
from .derivatives import Function

FIRST_STEP, LONGEST = 3e-4, 100  # of a parameter's size
PASSES = 9
RESOLVED = 30  # times its error, above which a slope is told from zero
GOOD = 1e6  # times its error, at which a slope needs no more work
ALIGNED = 1e3  # the ratio of the largest slope to the least, above which the stencil is turned
STEEP = 100  # the change in the metric past which a step brings more rounding than it overcomes
FEW = 16  # rows, beyond which LAPACK finds singular values faster than the kernel does
_REACH = np.array([1.0, -1, 2, -2])
_PROBE = 0.0137  # of a step: so short that all but rounding is smooth over it
# From the changes at those reaches: the slope and the second difference, each free of its leading error,
# then the third and the fourth difference.
_RULES = np.array([[8, -8, -1, 1], [16, 16, -1, -1], [-2, 2, 1, -1], [-4, -4, 1, 1]]) / 12


@dataclass
class Batch:
    """Arrays that each lead with the batch axis."""

    def take(self, at: Index | Mask) -> Self:
        return type(self)(*(part.take(at) if isinstance(part, Batch) else part[at] for part in self._parts()))

    def put(self, at: Index, other: Self) -> None:
        for old, new in zip(self._parts(), other._parts(), strict=True):
            if isinstance(old, Batch):
                old.put(at, new)
            else:
                old[at] = new

    def _parts(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass
class Jacobian(Batch):
    """Of w functions, along k steps. The step of a pinned coordinate is zero."""

    steps: Array  # (k, k): one a row
    moved: Array  # (k, parameters): what each step does to the parameters
    centre: Array  # (w,)
    slopes: Array  # (k, w): for each step
    bends: Array  # (k, w): the second derivatives along each
    errors: Array  # (k, w): as large as the slopes' own, and of the same kind
    blur: Array  # (k, w): likewise for the bends
    noise: Array  # (2, w): samples of the functions' rounding
    # In the metric:
    floor: Array  # the size of the rounding
    error: Array  # (k,)
    slope: Array  # (k,)
    bend: Array  # (k,)
    mixes: Array  # (k, k): the singular directions as mixes of the steps, each with an error of one
    strengths: Array  # (k,): their slopes, largest first; zero for as many as are pinned, which come last
    rough: Mask  # a longer step met a jump, so a slope of zero says nothing

    @property
    def used(self) -> Mask:
        """(k,): which of the singular directions there are."""
        return np.asarray(self.mixes.any(axis=-1))


def lengths(x: Array) -> Array:
    return np.sqrt(np.vecdot(x, x))


def singular(matrices: Array) -> tuple[Array, Array]:
    """Of (members, k, r) with k <= r: the left singular vectors as rows, and the values, largest first."""
    if matrices.shape[1] <= FEW:
        return native.singular(len(matrices), threads.count(), matrices)
    vectors, values, _ = np.linalg.svd(matrices, full_matrices=False)
    return vectors.mT, values


def irregular(k: int) -> Array:
    """Numbers near ±1 with no pattern that a model could cancel."""
    return (-1.0) ** np.arange(k) * (0.5 + (np.arange(1, k + 1) * 0.6180339887) % 1 / 2)


def axis_steps(chart: Chart, x: Array, rows: Index, pinned: Mask) -> Array:
    sizes = np.where(chart.bent, 1, np.maximum(np.abs(x), 0.1 * chart.scales(rows)))
    sizes = np.minimum(sizes, 10 * np.minimum(x - chart.low, chart.high - x))
    return np.where(pinned, 0, FIRST_STEP * sizes)[..., None] * np.eye(x.shape[1])


def _singular(slopes: Array, pinned: Mask) -> tuple[Array, Array]:
    """As `singular`, with zeros at the end for the rows that are pinned."""
    (count, k), some = pinned.shape, np.asarray(pinned.any(axis=1))
    if not some.any():
        return singular(slopes)
    vectors, values = np.empty((count, k, k)), np.empty((count, k))
    vectors[~some], values[~some] = singular(slopes[~some])
    # These get directions of their own, which are then moved from the front to the back.
    slopes, pinned = slopes[some], pinned[some]
    apart = np.eye(k) * (pinned * (1 + 2 * lengths(lengths(slopes)))[:, None])[:, None]
    U, s = singular(np.concatenate([slopes, apart], axis=-1))
    order = np.arange(k) + pinned.sum(axis=1, keepdims=True)
    at = np.arange(len(s))[:, None], order % k
    vectors[some], values[some] = U[at] * (order < k)[..., None] * ~pinned[:, None], s[at] * (order < k)
    return vectors, values


def _differences(
    function: Function, chart: Chart, x: Array, rows: Index, steps: Array, metric: Array
) -> Jacobian:
    count, k = x.shape
    moves = np.concatenate([steps, (_PROBE / max(k, 1) ** 0.5 * irregular(k)) @ steps[:, None]], axis=1)
    points = (_REACH[:, None, None] * moves[:, None]).reshape(count, 4 * k + 4, k)
    theta = chart.decode(x[:, None] + np.concatenate([np.zeros((count, 1, k)), points], axis=1), rows)
    found = function(theta, rows)

    def by_rules(values: Array, rules: Array) -> Array:
        changes = (values[:, 1:] - values[:, :1]).reshape(count, 4, -1)
        return (rules @ changes).reshape(count, len(rules), k + 1, -1)

    moved, parts, centre = by_rules(theta, _RULES[:1])[:, 0, :k], by_rules(found, _RULES), found[:, 0].copy()
    whitened = (parts.reshape(count, 4 * k + 4, -1) @ metric.mT).reshape(count, 4, k + 1, -1)
    sizes = lengths(whitened)

    # The terms of a smooth function's series fall off, so the last two tell the size of the next.
    noise = 3 * parts[:, 2:, k]
    least = EPS * lengths(
        np.abs(np.concatenate([parts[:, 0, :k], centre[:, None]], axis=1)) @ np.abs(metric.mT)
    )
    floor = np.fmax(3 * sizes[:, 2:, k].max(axis=1), least[:, k] + EPS)
    slope, bend, third, fourth = sizes[..., :k].swapaxes(0, 1)
    share = np.fmin(100 * fourth / bend, 1)
    error = share * (third + fourth) + floor[:, None] + 3 * least[:, :k]
    pinned = np.asarray(~steps.any(axis=-1))
    rounding = noise[:, np.arange(k) % 2] * irregular(k)[:, None] * ~pinned[..., None]
    errors = share[..., None] * (parts[:, 2, :k] + parts[:, 3, :k]) + rounding

    scaled = whitened[:, 0, :k] / error[..., None]
    scaled[~np.isfinite(scaled).all(axis=(1, 2))] = 0
    vectors, strengths = _singular(scaled, pinned)
    slopes, bends, blur = parts[:, 0, :k], parts[:, 1, :k], 6 * parts[:, 3, :k]
    mixes, smooth = vectors / error[:, None], np.zeros(count, bool)
    differences = steps, moved, centre, slopes, bends, errors, blur, noise
    return Jacobian(*differences, floor, error, slope, bend, mixes, strengths, smooth)


def _better_steps(found: Jacobian, sizes: Array, growing: Mask, turned: Mask) -> tuple[Array, Mask, Mask]:
    """Other steps, whether they are worth a try, and whether they are shorter because these were too long."""
    strengths, floor = found.strengths, found.floor[:, None]
    used, own = found.used, found.steps.any(axis=-1)
    weak = used & (strengths < GOOD)
    skew = (used & (ALIGNED * strengths < strengths[:, :1])).any(axis=1)

    # A step is too long if its error is the series' and not rounding's, and its part in a weak slope matters.
    part = np.abs(found.mixes) * found.error[:, None]
    matters = (GOOD * part > np.maximum(strengths, 1)[..., None]).any(axis=1)
    blocked = own & ~np.isfinite(found.error)
    long = own & matters & (found.error > 30 * floor) & (found.slope <= STEEP)
    shorter = np.where(blocked, 0.03, np.where(long, np.maximum((3 * floor / found.error) ** 0.25, 1e-3), 1))
    shrink = np.asarray((blocked | long).any(axis=1))

    mixes = np.nan_to_num(found.mixes / lengths(found.mixes)[..., None])
    steps = mixes @ found.steps
    bend = (np.abs(mixes) @ np.sqrt(found.bend)[..., None])[..., 0] ** 2
    slope = np.maximum(strengths, 1) / lengths(found.mixes)
    longer = np.minimum(10 * GOOD / strengths, np.sqrt(1e7 * floor / np.maximum(bend, floor)))
    longer = np.minimum(longer, LONGEST / np.abs(steps / sizes[:, None]).max(axis=-1))
    longer = np.minimum(longer, 0.1 * STEEP / slope)
    longer = np.where(weak & growing[:, None] & (longer > 4), longer, 1)
    longer = np.where(used & (slope > 0.5 * STEEP), 0.05 * STEEP / slope, longer)
    steps = np.where(shrink[:, None, None], found.steps * shorter[..., None], steps * longer[..., None])
    again = (longer > 1).any(axis=1) | (found.slope > STEEP).any(axis=1) | (skew & ~turned)
    return steps, shrink | again, shrink


def jacobian(
    function: Function, chart: Chart, x: Array, rows: Index, steps: Array, metric: Array
) -> Jacobian:
    """Of `function`, from parameters (rows, points, k) to (rows, points, w), starting from some steps.

    `metric` (rows, r, w) maps its values to r numbers with rounding errors of like size.
    """

    def within(steps: Array, x: Array) -> Array:
        if not chart.bounded:
            return steps
        room = np.minimum(chart.room(x, steps), chart.room(x, -steps))
        return steps * np.minimum(0.4 * room, 1)[..., None]

    found = last = _differences(function, chart, x, rows, within(steps, x), metric)
    if (last.strengths > np.maximum(last.strengths[:, :1] / ALIGNED, GOOD)).all() and (
        last.slope <= STEEP
    ).all():
        return found
    at, sizes = np.arange(len(x)), chart.sizes(x, rows)
    growing, (turned, rough) = np.ones(len(x), bool), np.zeros((2, len(x)), bool)
    for left in reversed(range(PASSES)):
        steps, again, shrunk = _better_steps(last, sizes[at], growing[at] & (left > 2), turned[at])
        if chart.bounded:  # a wall may leave no room to grow
            wanted, steps = steps, within(steps, x[at])
            growing[at] &= (wanted == steps).all(axis=(1, 2))
        growing[at] &= ~(shrunk & turned[at])
        turned[at] |= ~shrunk
        if not len(at := at[again]):
            break
        last = _differences(function, chart, x[at], rows[at], steps[again], metric[at])
        floor = last.floor[:, None]
        jumps = (last.error > np.maximum(last.slope / RESOLVED, 1e-3)) & (
            (last.error > 1e3 * floor) | (floor > 0.02)
        )
        rough[at] |= turned[at] & jumps.any(axis=1)
        found.put(at, last)
    found.rough = rough
    return found
