"""Sampling in reverse: from derivatives in an observed state space to those in the arrays that it came from.

Those arrays are a VARMA's own, a `Rational`'s or a state space's, and then the measurement errors that
sampling adds. Any other process counts as the state space that it makes.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Mask, flatten
from .._linalg import diagonal
from ..process.base import Process
from ..process.rational import Rational
from ..process.varma import VARMA
from .from_discrete import Sampled, without_noise


def inputs(process: Process) -> list[Array]:
    """Each with one batch axis, whose length is one if all members share the array."""
    if isinstance(process, Sampled):
        return [*inputs(process.fine), flatten(process.noise, 1)]
    if isinstance(process, VARMA):
        return [flatten(process.ar, 3), flatten(process.ma, 3), flatten(process.cov, 2)]
    if isinstance(process, Rational):
        return [flatten(process.denominator, 1), flatten(process.numerator, 3), flatten(process.cov, 2)]
    *matrices, noise = process.state_space().arrays
    return [*(flatten(matrix, 2) for matrix in matrices), flatten(noise, 1)]


def wanted(process: Process, moving: Sequence[Mask]) -> tuple[Mask, Mask]:
    """The elements of the transition and of the design that move with these elements of the `inputs`."""
    if isinstance(process, Sampled):
        return wanted_in_rows(process, *wanted(process.fine, moving))
    if isinstance(process, VARMA | Rational):
        n, p, ar = process.nstates, process.nseries, moving[0]
        if isinstance(process, Rational):
            ar = (ar[1:] | ar[0])[:, None, None] & np.eye(p, dtype=bool)
        in_A = np.zeros((n, n), bool)
        in_A[: ar.size // p, :p] = ar.reshape(-1, p)
        return in_A, np.zeros((p, n), bool)
    return moving[0], moving[3]


def wanted_in_rows(process: Sampled, fine_A: Mask, fine_Z: Mask) -> tuple[Mask, Mask]:
    """The same, from those of the fine process."""
    n, errors = len(fine_A), process.nseries * bool(process.fine.state_space().noise.any())
    total = n + errors + process.nstates - process.fine.nstates
    in_A, in_Z = np.zeros((total, total), bool), np.zeros((process.nseries, total), bool)
    in_A[:n, :n], in_Z[:, :n] = fine_A | (process.step > 1), fine_Z
    in_A[n:, :n] = True
    return in_A, in_Z


def pulled(process: Process, dA: Array, dQ: Array, dZ: Array, dnoise: Array) -> list[Array]:
    """The derivatives in the `inputs`, from those in the state space. dQ is in impact cov impact'."""
    if isinstance(process, Sampled):
        return [*pulled(process.fine, *_through_rows(process, dA, dQ, dZ, dnoise)), dnoise]
    if isinstance(process, VARMA):  # whose impact is the identity, above its moving average
        members, p, lags, q = len(dA), process.nseries, process.ar.shape[-3], process.ma.shape[-3]
        ma, later = process.ma.reshape(*process.ma.shape[:-3], q * p, p), slice(p, (q + 1) * p)
        half = dQ[:, :, :p] + dQ[:, :, later] @ ma
        dar, dma = dA[:, : lags * p, :p], 2 * half[:, later] @ process.cov
        dcov = half[:, :p] + ma.mT @ half[:, later]
        return [dar.reshape(members, lags, p, p), dma.reshape(members, q, p, p), dcov]
    system = process.state_space()
    half = dQ @ system.impact
    slopes = [dA, 2 * half @ system.cov, system.impact.mT @ half, dZ, dnoise]
    return _in_polynomials(process, *slopes[:3]) if isinstance(process, Rational) else slopes


def _in_polynomials(process: Rational, dA: Array, dB: Array, dcov: Array) -> list[Array]:
    """The state space holds both polynomials, divided by the denominator's first coefficient."""
    (a, C, _), p, members = inputs(process), process.nseries, len(dA)
    da = np.empty((members, m := a.shape[1]))
    da[:, 1:] = -diagonal(dA[:, : (m - 1) * p, :p].reshape(members, m - 1, p, p)).sum(axis=-1) / a[:, :1]
    dC = dB[:, : C.shape[1] * p].reshape(members, *C.shape[1:]) / a[:, :1, None, None]
    da[:, 0] = -((da[:, 1:] * a[:, 1:]).sum(axis=1) + (dC * C).reshape(members, -1).sum(axis=1)) / a[:, 0]
    return [da, dC, dcov]


def _through_rows(process: Sampled, dA: Array, dQ: Array, dZ: Array, dnoise: Array) -> list[Array]:
    """The same four derivatives for the fine process.

    Let D(j) be the effect on the new state of the fine one j periods before the row's end. The transition's
    first columns are D(step - 1) A, and the shocks add the variance Σ D(j) Q D(j)'.
    """
    given = process.fine.state_space()
    fine, (owner, shares) = without_noise(given), process.shares()
    A, Q, rows, n = fine.transition, fine.shock_variance(), fine.design[..., owner, :], fine.nstates
    effects, D = [], np.zeros((len(dA), dA.shape[-1], n)) + np.eye(dA.shape[-1], n)
    for j in range(process.step):
        D[:, n:] += shares[:, j, None] * rows
        effects.append(D)
        D = D @ A

    in_A, in_Q = np.zeros((2, len(dA), n, n))
    in_rows, dD = np.zeros((len(dA), len(owner), n)), dA[..., :n]
    for j, D in reversed(list(enumerate(effects))):
        half = dQ @ D
        in_A += D.mT @ dD
        in_Q += D.mT @ half
        dD = dD @ A.mT + 2 * half @ Q
        in_rows += shares[:, j, None] * dD[:, n:]

    owned = owner == np.arange(process.nseries)[:, None]
    instant = np.where(owned.any(axis=1), 0, process.weights[:, 0])  # the series that need no running sum
    in_Z, m = owned.astype(float) @ in_rows + instant[:, None] * dZ[..., :n], given.nstates
    if n > m:
        in_noise = diagonal(in_Q)[:, m:]
    else:  # errors of zero variance are no states, but would add to the sums' shocks
        gathered = (dQ[:, n:, n:] * (shares @ shares.T * (owner == owner[:, None]))).sum(axis=-1)
        in_noise = (gathered[:, None] * owned).sum(axis=-1) + instant**2 * dnoise
    return [in_A[:, :m, :m], in_Q[:, :m, :m], in_Z[..., :m], in_noise]
