"""A sum of squares near a point: its Newton step, and what each direction is like.

The Hessian is A'A + C, where A is the residuals' Jacobian and C holds their own curvature. A'A is never
formed. In coordinates that make A orthonormal it is the identity, whatever the conditioning or the weights.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native, threads
from .._linalg import EPS, diagonal
from .chart import Chart
from .derivatives import Function
from .jacobian import RESOLVED, Batch, Jacobian, lengths, singular

UNSEEN = 1e-3  # the share of a direction's curvature, below which the residuals do not move along it
LEVEL = 1e-4  # the curvature, as a share of the sum, over a parameter's whole size along a flat direction
MAX_POINTS = 2**22  # numbers held at once for the cross derivatives


@dataclass
class Quadratic(Batch):
    """Directions are rows, as mixes of the Jacobian's steps. Each has a curvature of ±1, or is zero."""

    jacobian: Jacobian
    root: Array  # (r, w): from the functions to the residuals
    metric: Array  # (r, w)
    known: Mask
    directions: Array  # (k, k)
    seen: Mask  # (k,): the residuals move along it
    flat: Mask  # (k,): nor does the sum curve. Along the rest, the folds, it does.
    falling: Mask  # (k,): the sum curves downward, beyond the error
    gradient: Array  # (k,): along the directions
    plain: Array  # (k, k): directions that make A orthonormal, for Gauss and Newton's step
    plain_gradient: Array  # (k,)

    @property
    def residuals(self) -> Array:
        return (self.root @ self.jacobian.centre[..., None])[..., 0]

    @property
    def regular(self) -> Mask:
        """Whether there is neither a flat direction nor a fold."""
        return np.asarray((self.seen == self.jacobian.used).all(axis=1))

    @property
    def step(self) -> Array:
        """Newton's, as a mix of the Jacobian's steps."""
        return -(np.where(self.flat, 0, self.gradient)[:, None] @ self.directions)[:, 0]


def orthonormal(A: Array, kept: Mask) -> tuple[Array, Array]:
    """T and Q = T A, with orthonormal rows, from the kept rows of A (members, k, r). The rest are zero."""
    return native.orthonormal(len(A), threads.count(), A, kept)


@lru_cache(maxsize=32)
def _pairs(k: int) -> tuple[Index, Index]:
    i, j = np.triu_indices(k, 1)
    return i, j


def _curvature(
    function: Function, chart: Chart, x: Array, rows: Index, found: Jacobian, weights: Array
) -> tuple[Array, Array]:
    """The Hessian of weights' times the functions along the steps, and the root of each step's error."""
    (count, k), column = x.shape, weights[..., None]
    own, fourth = (found.bends @ column)[..., 0], (found.blur @ column)[..., 0]
    C = own[..., None] * np.eye(k)
    near = own + fourth / 6  # the plain second difference
    pairs, size = _pairs(k), max(MAX_POINTS // (count * (k + weights.shape[1])), 1)
    for first in range(0, len(pairs[0]), size):
        i, j = (part[first : first + size] for part in pairs)
        moves = found.steps[:, i] + found.steps[:, j]
        f = function(chart.decode(x[:, None] + np.concatenate([moves, -moves], axis=1), rows), rows)
        f = np.vecdot(f - found.centre[:, None], weights[:, None])
        C[:, i, j] = C[:, j, i] = (f[:, : len(i)] + f[:, len(i) :] - near[:, i] - near[:, j]) / 2
    rounding = 8 * np.abs(found.noise @ column).max(axis=1)
    rounding += 8 * EPS * np.abs(found.centre * weights).sum(axis=1, keepdims=True)
    return C, np.sqrt(2 * np.abs(fourth) + rounding)


def quadratic(
    function: Function, chart: Chart, x: Array, rows: Index, found: Jacobian, root: Array, metric: Array
) -> Quadratic:
    k = x.shape[1]
    eye, used = np.eye(k), found.used
    residuals = (root @ found.centre[..., None])[..., 0]
    A = found.mixes @ found.slopes @ root.mT
    known = np.asarray(np.isfinite(A).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1))
    known &= np.isfinite(found.error).all(axis=1)
    resolved = (found.strengths > RESOLVED) & known[:, None]
    T, Q = orthonormal(A, resolved)
    plain, slope = T @ found.mixes, (Q @ residuals[..., None])[..., 0]

    # What a short step will remove from the residuals must not count, or a curved valley looks like a fold.
    bend = (np.abs(plain) @ np.sqrt(lengths(found.bends @ root.mT))[..., None])[..., 0] ** 2
    lasting = residuals[:, None] - (slope / (1 + (np.abs(slope) * bend) ** 2))[:, None] @ Q
    C, blur = _curvature(function, chart, x, rows, found, (lasting @ root)[:, 0])
    basis = np.where(resolved[..., None], plain, found.mixes)
    C, blur = basis @ C @ basis.mT, (np.abs(basis) @ blur[..., None])[..., 0]
    known &= np.isfinite(C).all(axis=(1, 2))
    C = np.where(np.abs(C) > blur[..., None] * blur[:, None], C, 0)

    # A direction with no slope is given the curvature that would not count.
    level = (
        basis @ found.steps / chart.sizes(x, rows)[:, None] * (LEVEL**0.5 * lengths(residuals))[:, None, None]
    )
    hidden = np.where(resolved, 0, 10 * blur**2 + lengths(level) ** 2 + ~used + 1e-300)
    unit = 1 / np.sqrt(np.abs(diagonal(C)) + resolved + hidden)
    H = (C + (resolved + hidden)[..., None] * eye) * unit[..., None] * unit[:, None]
    H[~known] = eye
    values, vectors = np.linalg.eigh(H)
    W = vectors.mT * unit[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-12))[..., None]
    W[~known] = 0
    seen, flat, falling = known[:, None].repeat(k, axis=1), np.zeros_like(used), values < 0
    plainly_seen = (resolved & (values > 0) & (values < 10) & (unit > 0.2)).all(axis=1)
    if len(at := np.flatnonzero(known & ~plainly_seen)):
        doubt = np.concatenate(
            [np.sqrt(hidden * used)[..., None] * eye, level * resolved[..., None]], axis=-1
        )
        turn, seen[at], flat[at] = _kinds(
            W[at] * resolved[at, None], W[at] @ doubt[at], W[at] * ~used[at, None]
        )
        W[at], falling[at] = (
            turn @ W[at],
            ((turn**2 * np.sign(values[at, None])).sum(axis=-1) < 0) & ~flat[at],
        )
    gradient = (W @ slope[..., None])[..., 0]
    return Quadratic(found, root, metric, known, W @ basis, seen, flat, falling, gradient, plain, slope)


def _kinds(moving: Array, doubt: Array, pinned: Array) -> tuple[Array, Mask, Mask]:
    """A rotation of some directions after which each is seen, flat, a fold, or zero; and the first two masks.

    Each argument has a row for each direction, whose squares are a share of its curvature: A's, the one
    that is too small to count, and that of the coordinates which are pinned.
    """
    place = np.arange(k := moving.shape[1])
    first, shares = singular(moving)
    seen = shares**2 > UNSEEN
    doubt = np.nan_to_num(first @ doubt) * ~seen[..., None]
    top = 2 + 2 * lengths(lengths(doubt))[:, None, None]
    ordered = np.concatenate([2 * top * np.eye(k) * seen[..., None], top * (first @ pinned), doubt], axis=-1)
    second, doubts = singular(ordered)
    rest = place >= (seen.sum(axis=1) + np.round(lengths(lengths(pinned)) ** 2))[:, None]
    return second @ first * (seen | rest)[..., None], seen, rest & (doubts**2 > 0.5)
