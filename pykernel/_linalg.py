"""Batched linear algebra in which a member that fails gets NaN, and leaves the others alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array, flatten
from ._kernels import native, threads

EPS = float(np.finfo(float).eps)
TOLERANCE = 1e-9  # on an estimate of a relative error, which overstates it
REFINED_STATES = 50  # beyond which the precise kernels take seconds, so a refinement comes first
REFINABLE = 1e-5  # an error that one refinement brings within the tolerance


def _each(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` over the batch. NumPy raises for the whole batch, so the culprits are found by halving."""
    try:
        return function(*arrays)
    except np.linalg.LinAlgError:
        batch = np.broadcast_shapes(*(a.shape[:-2] for a in arrays))
        flat = [np.broadcast_to(a, batch + a.shape[-2:]).reshape(-1, *a.shape[-2:]) for a in arrays]
        if (half := len(flat[0]) // 2) == 0:
            out = np.full_like(flat[-1], np.nan)
        else:
            out = np.concatenate(
                [_each(function, *(a[s] for a in flat)) for s in (np.s_[:half], np.s_[half:])]
            )
        return out.reshape(batch + out.shape[-2:])


def solve(a: Any, b: Any) -> Any:
    """NaN for a singular member. There may be many, so their determinants find them in one pass."""
    try:
        return np.linalg.solve(a, b)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            singular = (np.linalg.slogdet(a).sign == 0)[..., None, None]
        regular = np.where(singular, np.eye(a.shape[-1]), a)
        return np.where(singular, np.nan, _each(np.linalg.solve, regular, b))


def nudged(matrices: Array, roundings: int) -> Array:
    """Changed by up to so many rounding errors, but for zeros and ones. A check compares the two answers."""
    i, j = np.indices(matrices.shape[-2:]) + 1
    moved = matrices * (1 + roundings * EPS * np.cos(1.7 * i * j + i + j))
    return np.where(np.abs(matrices) == 1, matrices, moved)


def gauss_jordan(rows: Array) -> tuple[Array, list[int]]:
    """Independent rows recombined to the same span, with the identity in the columns that it lists."""
    rows, pivots = rows.copy(), []
    for i, row in enumerate(rows):
        pivots.append(at := int(np.abs(row).argmax()))
        row /= row[at]
        others = np.arange(len(rows)) != i
        rows[others] -= rows[others, at, None] * row
    return rows, pivots


def cholesky(a: Any) -> Any:
    return _each(np.linalg.cholesky, a)


def diagonal(a: Array) -> Array:
    return a.diagonal(axis1=-2, axis2=-1)


def deviation_products(cov: Array) -> Array:
    """What covariances are divided by to give correlations. A product of the variances could overflow."""
    deviations = np.sqrt(diagonal(cov))
    return deviations[..., None] * deviations[..., None, :]


def symmetrized(a: Array) -> Array:
    return (a + a.mT) / 2


def covariance_root(cov: Array) -> Array:
    """Lower triangular L with L L' = cov. A variable that the earlier ones determine has a zero column."""
    root, overdrawn = np.zeros_like(cov), np.zeros(cov.shape[:-2], bool)
    for j in range(cov.shape[-1]):
        column = cov[..., j:, j] - (root[..., j:, :j] @ root[..., j, :j, None])[..., 0]
        new = ~(column[..., :1] <= 1e-14 * cov[..., j, j, None])
        root[..., j:, j] = np.where(new, column / np.sqrt(np.where(new, column[..., :1], 1)), 0)
        overdrawn |= column[..., 0] < -1e-12 * cov[..., j, j]
    if overdrawn.any():  # small pivots of a singular matrix magnified its rounding
        upper = np.linalg.qr(stable_root(cov[overdrawn]).mT).R
        root[overdrawn] = upper.mT * np.where(diagonal(upper) < 0, -1, 1)[..., None, :]
    return root


def stable_root(cov: Array) -> Array:
    """The symmetric-based R with R R' = cov, accurate however singular cov is, in any units."""
    scale = np.sqrt(np.abs(diagonal(cov)))[..., None]
    unit = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(cov / unit / unit.mT))
    return scale * (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def eigenvalues(a: Array) -> Any:
    ok = np.asarray(np.isfinite(a).all(axis=(-2, -1)))
    return np.where(ok[..., None], np.linalg.eigvals(np.where(ok[..., None, None], a, 0)), np.nan)


def doubled_variance(A: Array, Q: Array) -> tuple[Array, Array]:
    """P = A P A' + Q by doubling, which BLAS makes quick for one large state, and P's relative error.

    P is exact for a Q that is off by the residual, so its error is the residual carried through the
    powers of A. The error is inf where the sum did not converge.
    """
    P, power = Q + np.zeros_like(A), A
    active, peak = np.ones((*P.shape[:-2], 1, 1), bool), np.zeros_like(P)
    with np.errstate(all="ignore"):
        for doubling in range(46):
            step = power @ P @ power.mT
            np.add(P, step, out=P, where=active)
            np.maximum(peak, 2 ** (doubling / 2) * np.abs(power), out=peak, where=active)
            active &= (diagonal(step) > EPS * np.abs(diagonal(P)))[..., None].any(axis=-2, keepdims=True)
            if not active.any():
                break
            power = power @ power
        P = symmetrized(P)
        variance = np.abs(diagonal(P))[..., None]
        terms = variance + ((A * np.sqrt(variance).mT) ** 2).sum(axis=-1, keepdims=True)
        size = np.sqrt(terms)
        unit = np.where(terms == 0, np.inf, size)
        residual = np.abs((A @ P @ A.mT + Q - P) / unit / unit.mT).max(axis=(-2, -1), initial=EPS)
        reach = terms + ((peak * size.mT) ** 2).sum(axis=-1, keepdims=True)
        # A state whose terms cancel has no variance to be judged against.
        growth = (reach / np.where(terms == 0, 1, variance + 1e-4 * terms)).max(axis=(-2, -1), initial=1)
        error = residual * growth
    return P, np.where(active[..., 0, 0] | np.isnan(error), np.inf, error)


def _split_product(X: Array, Y: Array) -> tuple[Array, Array]:
    """X Y as an exact part and a small rest, from products of numbers too short to round (Ozaki's method)."""

    def leading(M: Array, axis: int) -> Array:
        exponent = np.frexp(np.abs(M).max(axis=axis, keepdims=True))[1] - (52 - len(Y).bit_length()) // 2
        return np.ldexp(np.rint(np.ldexp(M, -exponent)), exponent)

    left, right = leading(X, 1), leading(Y, 0)
    return left @ right, left @ (Y - right) + (X - left) @ Y


def _refined(A: Array, Q: Array, P: Array) -> Array:
    """One member's variance, corrected by a residual that has about five more digits than a double."""
    variance = np.abs(diagonal(P))
    terms = variance + A**2 @ variance
    size = np.ldexp(1.0, np.frexp(np.sqrt(terms))[1])[:, None]
    A, Q, P = np.where(terms > 0, A, 0) / size * size.T, Q / size / size.T, P / size / size.T
    AP, rest = _split_product(A, P)
    APA, more = _split_product(AP, A.T)
    change = APA - P
    taken = change - APA
    correction = (change + Q) + ((APA - (change - taken)) - (P + taken)) + (more + rest @ A.T)
    for _ in range(46):
        correction += A @ correction @ A.T
        if np.abs(A).max() < EPS:
            break
        A = A @ A
    return symmetrized(P + correction) * size * size.T


def lyapunov(A: Array, Q: Array) -> Array:
    """P = A P A' + Q for a covariance Q, right to 1e-9 of its diagonal or else NaN.

    A state whose terms all but cancel is right beside those terms, and not beside what is left of them.
    """
    P, error = doubled_variance(A, Q)
    if not (doubtful := error > TOLERANCE).any():
        return P
    A, Q = np.broadcast_arrays(A, Q)
    finite = np.isfinite(A).all(axis=(-2, -1)) & np.isfinite(Q).all(axis=(-2, -1))
    P[~finite] = np.nan
    near = doubtful & (error < REFINABLE) & (P.shape[-1] > REFINED_STATES)
    for member in map(tuple, np.argwhere(near)):
        P[member] = _refined(A[member], Q[member], P[member])
    if (at := doubtful & finite & ~near).any():
        arrays = flatten(A[at], 2), flatten(Q[at], 2)
        P[at] = native.precise_lyapunov(len(arrays[0]), threads.count(), *arrays)[0]
    return P
