"""A lone process's autocovariances as R(h) = Σ W[k] ρ[k]^h + a remainder that ends, (23) and (24)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._arrays import Array, Complex, Mask
from ..._linalg import deviation_products, eigenvalues, lyapunov
from ...process import Process, Rational, roots

SAME_ROOT = 1e-6  # rounding splits a double root by about 1e-8
NEGLIGIBLE = 1e-9  # as a share of the variances


class Expansion(NamedTuple):
    roots: Complex  # those that are not zero
    distinct: bool
    visible: Mask  # W + W' is not zero; taken as so where roots repeat
    reach: int | None  # the last lag of the remainder: 0 for K~ alone, 1 with K; None if roots repeat


def all_roots(process: Process) -> Complex:
    """(..., m): the autoregressive roots, zeros included. NaN for a member that has none."""
    if isinstance(process, Rational):
        found = roots(np.broadcast_to(process.denominator, (*process.batch, process.denominator.shape[-1])))
    else:
        found = eigenvalues(process.state_space().transition)
    return np.broadcast_to(found + 0j, (*process.batch, found.shape[-1]))


def _nonzero_roots(A: Array) -> Complex:
    """Lags in the state are Jordan blocks at zero, which rounding would scatter, so they go first."""
    A = linalg.matrix_balance(A)[0]
    while len(A):
        vectors, sizes, _ = np.linalg.svd(A)
        if (kept := vectors[:, sizes > 1e-11 * max(sizes[0], 1)]).shape[1] == len(A):
            break
        A = kept.T @ A @ kept
    return np.linalg.eigvals(A).astype(complex)


def _weights(process: Process, rho: Complex) -> Complex:
    """W (roots, p, p), for distinct roots."""
    if isinstance(process, Rational):
        a, C = process.denominator, process.numerator
        powers = rho[:, None] ** np.arange(len(C))
        behind, ahead = np.tensordot(1 / powers, C, 1), np.tensordot(powers, C, 1)
        others = (1 - rho / rho[:, None] + np.eye(len(rho))).prod(axis=1)
        scale = a[0] * others * np.polyval(a[::-1], rho)
        return behind @ process.cov @ ahead.mT / scale[:, None, None]
    system = process.state_space()
    values, left, right = linalg.eig(system.transition, left=True)
    at = np.abs(values - rho[:, None]).argmin(axis=1)
    left, right = left[:, at].conj().T, right[:, at].T
    cross = left @ lyapunov(system.transition, system.shock_variance()) @ system.design.T
    return (right @ system.design.T)[..., None] * cross[:, None] / (left * right).sum(axis=1)[:, None, None]


def repeats(values: Complex) -> bool:
    return bool(np.triu(np.abs(values - values[:, None]) <= SAME_ROOT * np.abs(values), 1).any())


def expand(process: Process) -> Expansion:
    if isinstance(process, Rational):
        rho = roots(np.trim_zeros(process.denominator, "b"))
    else:
        rho = _nonzero_roots(process.state_space().transition)
    rho = np.where(np.abs(rho.imag) < 1e-10 * np.abs(rho), rho.real, rho)
    rho = rho[np.argsort(-np.abs(rho), kind="stable")]
    if repeats(rho):
        return Expansion(rho, False, np.ones(len(rho), bool), None)
    acov = process.autocov(min(process.nstates + 1, 200))
    size = deviation_products(acov[0])
    W = _weights(process, rho) / size
    powers = rho ** np.arange(len(acov))[:, None]
    rest = np.abs(acov / size - np.tensordot(powers, W, 1)).max(axis=(1, 2))
    rounding = NEGLIGIBLE * (1 + np.abs(powers) @ np.abs(W).max(axis=(1, 2), initial=0))
    visible = np.abs(W + W.mT).max(axis=(1, 2), initial=0) > NEGLIGIBLE
    return Expansion(rho, True, visible, int(np.flatnonzero(rest > rounding).max(initial=0)))
