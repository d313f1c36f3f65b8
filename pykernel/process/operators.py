"""Matrix polynomials in the derivative D, held as (..., terms, rows, columns) from the constant up."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Complex, common_batch, floats, require_size, whole_number
from .._linalg import eigenvalues, solve

MAX_ORDER = 50
MAX_STATES = 500


def operator(value: ArrayLike, name: str, square: bool = False) -> Array:
    array = floats(value, name, "terms, rows, columns")
    if 0 in array.shape[-3:] or (square and array.shape[-1] != array.shape[-2]):
        kind = "square matrices" if square else "matrices"
        raise ValueError(f"{name} must hold one or more {kind}, but has shape {array.shape}")
    whole_number(array.shape[-3] - 1, f"the order of {name}", 0, MAX_ORDER)
    return array


def padded(P: Array, terms: int) -> Array:
    """A copy with zero coefficients on top, so that it has at least `terms`."""
    out = np.zeros((*P.shape[:-3], max(terms, P.shape[-3]), *P.shape[-2:]))
    out[..., : P.shape[-3], :, :] = P
    return out


def reflected(P: Array) -> Array:
    """P(-s)"""
    return P * (-1.0) ** np.arange(P.shape[-3])[:, None, None]


def monic(left: Array, right: Array) -> tuple[Array, Array]:
    """The same left(s)^-1 right(s), with the identity as left's highest coefficient; NaN if that fails.

    An equation of lower order than the others is multiplied through by s + 1 until it has theirs. That
    adds roots of -1, which cancel exactly.
    """
    batch = common_batch(left=left.shape[:-3], right=right.shape[:-3])
    order, n = left.shape[-3] - 1, left.shape[-1]
    whole_number(order * n, "the number of states", 0, MAX_STATES)
    require_size((*batch, order + 1, n, max(order * n, right.shape[-1])), "the state space")
    for _ in range(order):
        if not (short := ~left[..., -1:, :, :].any(axis=-1, keepdims=True)).any():
            break
        left, right = (P + short * np.roll(P, 1, axis=-3) for P in (left, padded(right, right.shape[-3] + 1)))
    lead = left[..., -1:, :, :]
    with np.errstate(all="ignore"):
        inverse = 1 / lead if n == 1 else solve(lead, np.eye(n) + 0 * lead)
        inverse = np.where(np.isfinite(inverse), inverse, np.nan)
        return inverse @ left, inverse @ right


def divide(left: Array, right: Array) -> tuple[Array, Array]:
    """The quotient and remainder in right = left quotient + remainder, for a monic left."""
    order = left.shape[-3] - 1
    batch = np.broadcast_shapes(left.shape[:-3], right.shape[:-3])
    rest = padded(np.broadcast_to(right, batch + right.shape[-3:]), order)
    for k in range(rest.shape[-3] - 1, order - 1, -1):
        rest[..., k - order : k, :, :] -= left[..., :-1, :, :] @ rest[..., k : k + 1, :, :]
    return rest[..., order:, :, :], rest[..., :order, :, :]


def stacked(P: Array) -> Array:
    """The coefficients one under another, the highest first."""
    return P[..., ::-1, :, :].reshape(*P.shape[:-3], P.shape[-3] * P.shape[-2], P.shape[-1])


def companion(left: Array) -> Array:
    """The drift of left(D) y = 0, for a monic left, with y as the first states."""
    n, size = left.shape[-1], left.shape[-1] * (left.shape[-3] - 1)
    drift = np.empty((*left.shape[:-3], size, size))
    drift[...] = np.eye(size, k=n)
    if size:
        drift[..., :n] = -stacked(left[..., :-1, :, :])
    return drift


def rightmost(drift: Array) -> Complex:
    """The root with the largest real part; -inf for a drift with no states."""
    if drift.shape[-1] < 2:
        return np.asarray(drift.max(axis=(-2, -1), initial=-np.inf), complex)
    roots = eigenvalues(drift) + 0j
    return np.take_along_axis(roots, roots.real.argmax(axis=-1)[..., None], axis=-1)[..., 0]


def written(root: Complex) -> str:
    value = complex(root.item())
    return f"{value.real + 0:.6g}" + (f" ± {abs(value.imag):.6g}i" if value.imag else "")
