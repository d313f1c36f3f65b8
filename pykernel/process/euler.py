"""The stable factor of the Euler equations of a quadratic problem in continuous time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Mask, Shape, common_batch, require_size, whole_number
from .._linalg import cholesky, diagonal, solve, symmetrized
from .base import square_matrices
from .operators import MAX_STATES, companion, operator, padded, reflected, rightmost

MAX_REFINED = 400  # coefficients of a factor that Newton's iteration may solve for


def euler_factor(F1: ArrayLike, F2: ArrayLike, G: ArrayLike) -> Array:
    """C with C(-s)' C(s) = F1 + G(-s)' F2 G(s), and negative real parts in the zeros of det C(s).

    G and C are (..., order + 1, n, n), from the constant up. F2 must be positive definite and G's highest
    coefficient invertible; that of C is upper triangular. A member of a batch that has no factor gets NaN.
    """
    cost, weight, P = square_matrices(F1, "F1"), square_matrices(F2, "F2"), operator(G, "G", square=True)
    n, order = P.shape[-1], P.shape[-3] - 1
    if (cost.shape[-1], weight.shape[-1]) != (n, n):
        raise ValueError(
            f"F1 and F2 must be {n} by {n} to match G, but have shapes {cost.shape} and {weight.shape}"
        )
    batch = common_batch(F1=cost.shape[:-2], F2=weight.shape[:-2], G=P.shape[:-3])
    size = whole_number(n * order, "the number of states", 0, MAX_STATES)
    require_size((*batch, 2 * size, 2 * size), "the factorisation")
    lead = P[..., -1, :, :]
    with np.errstate(all="ignore"):
        R = symmetrized(lead.mT @ weight @ lead)
        if order == 0:
            C = cholesky(symmetrized(cost) + R).mT[..., None, :, :] + np.zeros((*batch, 1, 1, 1))
        else:
            # In the variables root y, the problem is free of the factors' units.
            root = cholesky(R).mT
            back = solve(root, np.eye(n) + 0 * root)
            unit = (root @ solve(lead, np.eye(n) + 0 * lead))[..., None, :, :] @ P @ back[..., None, :, :]
            unit[..., -1, :, :] = np.eye(n)
            C = _unit_factor(symmetrized(back.mT @ cost @ back), unit, batch) @ root[..., None, :, :]
    if not batch and not np.isfinite(C).all():
        raise ValueError(
            "there is no factor: F2 must be positive definite, G's highest coefficient invertible, and "
            "F1 + G(-s)' F2 G(s) positive definite all along the imaginary axis"
        )
    return C


def _unit_factor(F1: Array, G: Array, batch: Shape) -> Array:
    """The factor for F2 = I and a monic G, from the stable subspace of the Euler equations' first-order form.

    Newton's iteration for the matrix sign finds that subspace without its roots, which may be repeated.
    """
    n, order = G.shape[-1], G.shape[-3] - 1
    size = n * order
    A = np.eye(size, k=n) + np.zeros((*batch, 1, 1))
    A[..., -n:, :] = -G[..., :-1, :, :].swapaxes(-3, -2).reshape(*G.shape[:-3], n, size)
    S = np.zeros((*batch, 2 * size, 2 * size))
    S[..., :size, :size], S[..., size:, size:] = A, -A.mT
    S[..., size - n : size, -n:], S[..., size : size + n, :n] = -np.eye(n), -F1
    identity = np.eye(2 * size) + np.zeros((*batch, 1, 1))
    active, close = np.ones((*batch, 1, 1), bool), np.zeros((*batch, 1, 1), bool)
    for _ in range(50):
        scale = np.exp(-np.linalg.slogdet(S)[1] / (2 * size))[..., None, None]
        new = (scale * S + solve(S, identity) / scale) / 2
        change = np.abs((new - S) * (new - S).mT).sum(axis=(-2, -1), keepdims=True)
        S = np.where(active, new, S)
        active &= ~close & np.isfinite(change)  # one step after it is close
        close |= change < 1e-14
        if not active.any():
            break
    # The subspace is the range of (I, X), on which the sign is -1. The block inverted here is definite.
    X = -solve(S[..., :size, size:], S[..., :size, :size] + np.eye(size))
    C = np.broadcast_to(G, batch + G.shape[-3:]).copy()
    C[..., :-1, :, :] += X[..., -n:, :].reshape(*batch, n, order, n).swapaxes(-3, -2)
    found = close[..., 0, 0] & (diagonal(S[..., :size, size:]) < 0).all(axis=-1)
    # With roots on the imaginary axis the iteration ends anywhere, so the factor must multiply back.
    F1, G = np.broadcast_to(F1, (*batch, n, n)), np.broadcast_to(G, C.shape)
    found = np.array(found)
    if n * size <= MAX_REFINED:
        doubtful = ~(found & _fits(C, F1, G, 1e-13)) & np.isfinite(F1 + G.sum(axis=-3)).all(axis=(-2, -1))
        for at in map(tuple, np.argwhere(doubtful)):
            C[at] = _refined(F1[at], G[at])
            found[at] = rightmost(companion(C[at])).real < 0
    found &= _fits(C, F1, G, 1e-10)
    return np.where(found[..., None, None, None], C, np.nan)


def _misfit(C: Array, F1: Array, G: Array) -> Array:
    error = _product(reflected(C), C) - _product(reflected(G), G)
    error[..., 0, :, :] -= F1
    return error


def _fits(C: Array, F1: Array, G: Array, tolerance: float) -> Mask:
    """Whether each power of s multiplies back, to this share of its own terms."""
    terms = (_product(np.abs(C), np.abs(C)) + _product(np.abs(G), np.abs(G))).max(
        axis=(-2, -1), keepdims=True
    )
    return np.asarray((np.abs(_misfit(C, F1, G)) <= tolerance * terms).all(axis=(-3, -2, -1)))


def _refined(F1: Array, G: Array) -> Array:
    """One member's factor by Newton's iteration, which stays stable from a stable start."""
    n, order = G.shape[-1], len(G) - 1
    rate = np.abs(np.linalg.det(F1 + G[0].T @ G[0])) ** (0.5 / (n * order))
    C = np.array([math.comb(order, k) * rate ** (order - k) * np.eye(n) for k in range(order + 1)])
    basis = np.eye((order + 1) * n * n)[: order * n * n].reshape(-1, order + 1, n, n)
    # The coefficients of the even powers are symmetric, and those of the odd ones skew.
    kept = np.array([np.tri(n, k=-(k % 2), dtype=bool) & (k < 2 * order) for k in range(2 * order + 1)])
    for _ in range(200):
        sizes = np.abs(C).max(axis=(-2, -1), keepdims=True)
        steps, weights = basis * sizes, 1 / _product(sizes, sizes)
        slopes = (_product(reflected(C), steps) + _product(reflected(steps), C + 0 * steps)) * weights
        shares = solve(slopes[:, kept].T, (_misfit(C, F1, G) * weights)[kept][:, None])[:, 0]
        C = C - np.tensordot(shares, steps, 1)
        if not np.abs(shares).max() > 1e-9:
            return C
    return C * np.nan


def _product(P: Array, Q: Array) -> Array:
    """P(s)' Q(s), for two operators of one shape."""
    terms = P.shape[-3]
    out = padded(0 * Q, 2 * terms - 1)
    for k in range(terms):
        out[..., k : k + terms, :, :] += P[..., k : k + 1, :, :].mT @ Q
    return out
