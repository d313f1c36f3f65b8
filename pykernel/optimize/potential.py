"""Roots of k functions that are the gradient of another, which is not given.

Normal equations and scores are such. Their squares also fall towards saddles, and towards far places where
they fade away. The function behind them does not, and its change over a step is their integral along it.
"""

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import diagonal
from .derivatives import Function

NUDGE = 1e-5  # of a coordinate's size
SKEW = 1e-4  # the asymmetry or the curvature, beside the diagonal, that differences can make
LONGEST, ARRIVED = 0.5, 1e-7  # steps, as shares of a coordinate's size
ESCAPED = 1e12  # times its scale, beyond which a coordinate is running to infinity
_DAMPINGS = np.array([0.03, 0.3, 3, 100])
# Lobatto's rule on five points, and Simpson's to check it.
_NODES = np.array([1 - (3 / 7) ** 0.5, 1, 1 + (3 / 7) ** 0.5, 2])[:, None] / 2
_RULES = np.array([[9, 49, 64, 49, 9], [30, 0, 120, 0, 30]]).T / 180


def _slopes(functions: Function, x: Array, rows: Index, sizes: Array) -> Array:
    """(problems, coordinates, functions), in units of the sizes."""
    moves = NUDGE * sizes[..., None] * np.eye(k := x.shape[1])
    found = functions(x[:, None] + np.concatenate([moves, -moves], axis=1), rows) * sizes[:, None]
    return (found[:, :k] - found[:, k:]) / (2 * NUDGE)


def _symmetric(H: Array) -> Array:
    """NaN where the slopes are not so, and are therefore no Hessian."""
    own = np.sqrt(np.abs(diagonal(H)))
    even = np.abs(H - H.mT) <= SKEW * (own[..., None] * own[:, None] + np.abs(H))
    return np.where(even.all(axis=(1, 2), keepdims=True), (H + H.mT) / 2, np.nan)


def is_saddle(functions: Function, x: Array, rows: Index, scales: Array) -> Mask:
    H = _symmetric(_slopes(functions, x, rows, np.maximum(np.abs(x), scales)))
    own = np.sqrt(np.abs(diagonal(H)))
    values = np.linalg.eigvalsh(np.nan_to_num(H / own[..., None] / own[:, None], posinf=0, neginf=0))
    return np.asarray((values[:, 0] < -SKEW / 100) & (values[:, -1] > SKEW / 100))


def settle(functions: Function, start: Array, rows: Index, scales: Array, way: int, rounds: int) -> Array:
    """Damped Newton steps from each start (problems, k), to a trough or a peak. NaN if there is no gradient.

    Each function may have units of its own. A `way` of 1 takes the sign under which most coordinates curve
    upward at the start, and -1 the other.
    """
    sizes, k = np.maximum(np.abs(start), scales), start.shape[1]
    H = _slopes(functions, start, rows, sizes)
    units = np.nan_to_num(H[..., 0] / H[:, 0], nan=1)[:, None]
    units[np.isfinite(_symmetric(H)).all(axis=(1, 2))] = 1
    units *= np.where(np.sign(diagonal(H * units)).sum(axis=1) > 0, way, -way)[:, None, None]
    at = np.flatnonzero(np.isfinite(_symmetric(H * units)).all(axis=(1, 2)))

    def gradient(points: Array, which: Index) -> Array:
        return functions(points, rows[which]) * units[which]

    x, g = np.full_like(start, np.nan), functions(start[:, None], rows) * units
    x[at], damping = start[at], np.abs(g[:, 0] * sizes).max(axis=1)
    for _ in range(rounds):
        if not len(at):
            break
        sizes = np.maximum(np.abs(x[at]), scales[at])
        H = _symmetric(_slopes(gradient, x[at], at, sizes))
        if not len(at := at[known := np.isfinite(H).all(axis=(1, 2))]):
            break
        curvatures, vectors = np.linalg.eigh(H[known])
        axes, dampings = vectors.mT * sizes[known, None], damping[at, None] * _DAMPINGS
        yielding = 1 / (np.abs(curvatures)[:, None] + dampings[..., None])

        # A second step from the end of each trial returns to the floor of a curved valley.
        ends, slopes, falls = [x[at, None]], [g[at].repeat(len(_DAMPINGS), axis=1)], [np.zeros((1, 1, 2))]
        for _ in range(2):
            moves = -(slopes[-1] @ axes.mT * yielding) @ axes
            moves /= np.maximum(np.abs(moves / sizes[known, None]).max(axis=-1, keepdims=True) / LONGEST, 1)
            points = ends[-1][:, :, None] + _NODES * moves[:, :, None]
            found = gradient(points.reshape(len(at), -1, k), at).reshape(points.shape)
            along = np.vecdot(np.concatenate([slopes[-1][:, :, None], found], axis=2), moves[:, :, None])
            falls.append(falls[-1] - along @ _RULES)
            ends.append(points[:, :, -1])
            slopes.append(found[:, :, -1])
        fine, coarse = np.moveaxis(np.concatenate(falls[1:], axis=1), -1, 0)
        gains = np.nan_to_num(fine - 3 * np.abs(fine - coarse), posinf=0)
        best = np.arange(len(at)), gains.argmax(axis=1)
        better, end = gains[best] > 0, np.concatenate(ends[1:], axis=1)[best]
        going = np.abs((end - x[at]) / sizes[known]).max(axis=1) > ARRIVED
        x[at[better]], g[at[better], 0] = end[better], np.concatenate(slopes[1:], axis=1)[best][better]
        damping[at] *= np.where(better, _DAMPINGS[best[1] % len(_DAMPINGS)], 1e3)
        at = at[going & (np.abs(end) < ESCAPED * scales[at]).all(axis=1)]
    return x
