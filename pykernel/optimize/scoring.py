"""Fisher's method of scoring, to bring distant starts near their peaks before any Hessian is taken.

Far from a peak the Hessian is indefinite, and good only close by. The expected information is neither, and
costs a few gradients. Once the gains are small it is the poorer guide, and BFGS updates take over from it.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, Index, Mask

LARGE_GAIN = 3.0  # after which the information is taken afresh
NEAR = 1e-4  # the promise of a step, under which a start is handed on
STALE = 15  # steps, after which it is taken afresh in any case
FIRST_RADIUS, LARGEST_RADIUS, LEAST_RADIUS = 0.3, 2.0, 1e-4
MAX_ROUNDS = 200


def _within(H: Array, g: Array, radius: Array) -> tuple[Array, Array]:
    """The best step of each quadratic that is no longer than its radius, and the gain that it promises."""
    curvatures, vectors = np.linalg.eigh(H)
    curvatures, slopes, shift = (
        np.maximum(curvatures, 1e-5),
        (g[:, None] @ vectors)[:, 0],
        0 * radius[:, None],
    )
    for _ in range(8):  # Newton's iteration on the reciprocal of the length, which rises to its root
        steps = slopes / (curvatures + shift)
        squares = (steps * steps).sum(axis=1, keepdims=True)
        rate = (steps * steps / (curvatures + shift)).sum(axis=1, keepdims=True)
        shift = np.fmax(shift + (np.sqrt(squares) / radius[:, None] - 1) * squares / rate, 0)
    return (vectors @ steps[..., None])[..., 0], (steps * (slopes - curvatures * steps / 2)).sum(axis=1)


def _updated(H: Array, step: Array, change: Array) -> Array:
    """BFGS with Powell's damping, which keeps H positive definite."""
    pushed = H @ step
    expected, found = step.mT @ pushed, step.mT @ change
    weight = np.where(found < 0.2 * expected, 0.8 * expected / (expected - found), 1)
    change = weight * change + (1 - weight) * pushed
    return H - pushed @ pushed.mT / expected + change @ change.mT / (step.mT @ change)


def approach(
    both: Callable[[Array, Index], tuple[Array, Array]],
    information: Callable[[Array, Index, Array], Array],
    start: Array,
    rows: Index,
    maxiter: int,
) -> tuple[Array, Array, Mask]:
    """Points (problems, k) that are no lower than the starts, their values, and which are stuck.

    Those are where even the shortest step fails, as at the edge of the region with a solution.

    `both` is as in `Objective`. `information` takes points, their rows and the gradients there.
    """
    z, (count, k) = start.copy(), start.shape
    value, g = (array[:, 0] for array in both(z[:, None], rows))
    H, radius, age = np.zeros((count, k, k)), np.full(count, FIRST_RADIUS), np.full(count, STALE)
    at = np.flatnonzero(np.isfinite(value + g.sum(axis=1)))
    for _ in range(min(maxiter, MAX_ROUNDS)):
        if len(stale := at[age[at] >= STALE]):
            H[stale], age[stale] = information(z[stale], rows[stale], g[stale]), 0
        at = at[np.isfinite(H[at]).all(axis=(1, 2)) & (radius[at] > LEAST_RADIUS)]
        step, promise = _within(H[at], g[at], radius[at])
        going = promise > NEAR
        at, step, promise = at[going], step[going], promise[going]
        if not len(at):
            break
        height, slopes = (array[:, 0] for array in both((z[at] + step)[:, None], rows[at]))
        known = np.isfinite(slopes.sum(axis=1))
        gain, length = np.where(known, height - value[at], -np.inf), np.linalg.norm(step, axis=1)
        longer = np.minimum(np.maximum(2 * length, radius[at]), LARGEST_RADIUS)
        cases = [gain > 0.6 * promise, gain > 0.2 * promise, gain > 0]
        radius[at] = np.select(cases, [longer, radius[at], length / 1.5], length / 3)
        learnt = gain > -10 * LARGE_GAIN
        H[at[learnt]] = _updated(H[at], step[..., None], (g[at] - slopes)[..., None])[learnt]
        age[at] += np.where(gain > LARGE_GAIN, STALE, gain > 0)
        up = at[better := gain > 0]
        z[up], value[up], g[up] = z[up] + step[better], height[better], slopes[better]
    return z, value, radius <= LEAST_RADIUS
