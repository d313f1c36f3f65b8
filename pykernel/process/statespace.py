"""Processes in state-space form."""

from __future__ import annotations

from functools import lru_cache
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Array,
    Codes,
    Complex,
    Index,
    Mask,
    Shape,
    common_batch,
    conform,
    flatten,
    floats,
    require_size,
    whole_number,
)
from .._kernels import status
from .._kernels.recursions import state_path
from .._linalg import covariance_root, doubled_variance, solve, stable_root
from .base import MAX_STATES, SIMULATION_TOLERANCE, Process, redo_paths, square_matrices, transfer_spectrum
from .draws import Draws
from .spectra import fraction_spectrum

FEW_STATES = 48  # up to which lanes of frequencies solve for a spectrum faster than LAPACK


class StateSpace(Process):
    """x(t) = transition x(t - 1) + impact w(t), and y(t) = design x(t) + e(t).

    The shocks w have covariance `cov`, by default the identity. `noise` holds the variances of
    the independent measurement errors e, by default zero.
    """

    _axes: ClassVar = {"transition": 2, "impact": 2, "cov": 2, "design": 2, "noise": 1}
    spoilt: Mask | None = (
        None  # over the batch: where rounding may have spoilt these matrices in their making
    )

    def __init__(
        self,
        transition: ArrayLike,
        impact: ArrayLike,
        design: ArrayLike,
        cov: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> None:
        A = square_matrices(transition, "transition")
        B, Z = floats(impact, "impact", "n, shocks"), floats(design, "design", "p, n")
        n = whole_number(A.shape[-1], "the number of states", 1, MAX_STATES)
        shocks, p = B.shape[-1], Z.shape[-2]
        require_size((shocks, shocks), "cov")
        V = np.eye(shocks) if cov is None else square_matrices(cov, "cov")
        h = np.zeros(p) if noise is None else floats(noise, "noise", "p")
        if (B.shape[-2], Z.shape[-1], V.shape[-1], h.shape[-1]) != (n, n, shocks, p) or 0 in (shocks, p):
            raise ValueError(
                "the shapes must be transition (n, n), impact (n, shocks), design (p, n), "
                "cov (shocks, shocks) and noise (p,), but are "
                f"{A.shape}, {B.shape}, {Z.shape}, {V.shape} and {h.shape}"
            )
        batch = common_batch(
            transition=A.shape[:-2],
            impact=B.shape[:-2],
            cov=V.shape[:-2],
            design=Z.shape[:-2],
            noise=h.shape[:-1],
        )
        self.hold(
            batch,
            *(conform(a, axes, batch) for a, axes in zip((A, B, V, Z, h), self._axes.values(), strict=True)),
        )

    def hold(self, batch: Shape, *arrays: Array) -> Self:
        self.transition, self.impact, self.cov, self.design, self.noise = arrays
        self.batch = batch
        self.nseries, self.nstates = self.design.shape[-2:]
        return self

    @classmethod
    def trusted(cls, batch: Shape, *arrays: Array) -> Self:
        """From arrays in the kernels' order, each with the whole batch shape or none."""
        return cls.__new__(cls).hold(batch, *arrays)

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.transition, self.impact, self.cov, self.design, self.noise

    def take(self, members: Index) -> StateSpace:
        pairs = zip(self.arrays, self._axes.values(), strict=True)
        some = self.trusted(members.shape, *(a if a.ndim == n else flatten(a, n)[members] for a, n in pairs))
        if self.spoilt is not None:
            some.spoilt = self.spoilt.ravel()[members % self.spoilt.size]
        return some

    def state_space(self) -> StateSpace:
        return self

    def with_doubts(self, codes: Codes) -> Codes:
        """A fast kernel's statuses, with IMPRECISE where the matrices that it was given are in doubt."""
        if self.spoilt is not None:
            codes[self.spoilt.ravel() & np.isin(codes, (status.OK, status.NONSTATIONARY))] = status.IMPRECISE
        return codes

    def shock_variance(self) -> Array:
        return self.impact @ self.cov @ self.impact.mT

    def fast_spectrum(self, omega: Array) -> Complex:
        n, A = self.nstates, self.transition[..., None, :, :]
        if n <= FEW_STATES:
            left = np.concatenate(np.broadcast_arrays(np.eye(n), -A), axis=-3)
            return fraction_spectrum(self.batch, omega, left, self.impact[..., None, :, :], *self.arrays[2:])
        pieces = np.array_split(np.exp(-1j * omega)[:, None, None], 1 + len(omega) * A.size // 2**22)
        loadings = [solve((np.eye(n) - z * A).mT, self.design.mT[..., None, :, :] + 0j).mT for z in pieces]
        transfer = np.concatenate(loadings, axis=-3) @ self.impact[..., None, :, :]
        return transfer_spectrum(transfer, self.cov) + self.noise[..., None, :, None] * np.eye(self.nseries)

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        require_size((*self.batch, count, self.nseries, self.impact.shape[-1]), "the responses")
        out = np.empty((*self.batch, count, self.nseries, self.impact.shape[-1]))
        state = self.impact
        for h in range(count):
            out[..., h, :, :] = self.design @ state
            state = self.transition @ state
        return out, self.cov

    def paths(self, nobs: int, draws: Draws) -> Array:
        require_size((draws.members, nobs, max(self.nseries, self.impact.shape[-1])), "the simulation")
        P, error = doubled_variance(self.transition, self.shock_variance())
        hard = error > SIMULATION_TOLERANCE
        P[hard] = np.nan
        normal = draws.normal(self.nstates, 1)
        start = flatten(stable_root(P), 2) @ normal
        impact = self.impact @ covariance_root(self.cov)
        out, shocks = np.empty((draws.members, nobs, self.nseries)), draws.shocks(nobs, impact.shape[-1])
        A, B, Z = (flatten(a, 2) for a in (self.transition, impact, self.design))
        state_path(A, B, Z, flatten(start.mT, 2), shocks, out)
        if hard.any():
            standard = StateSpace(self.transition, impact, self.design)
            finite = np.isfinite(A).all(axis=(1, 2)) & np.isfinite(B).all(axis=(1, 2))
            redo_paths(
                standard, np.broadcast_to(hard.ravel() & finite, standard.members), normal, shocks, out
            )
        return add_noise(out, self.noise, draws)


def add_noise(paths: Array, noise: Array, draws: Draws) -> Array:
    if not noise.any():
        return paths
    return paths + np.sqrt(flatten(noise, 1))[:, None] * draws.normal(*paths.shape[1:])


@lru_cache(maxsize=16)
def _frame(n: int, p: int) -> tuple[Array, Array, Array]:
    whole_number(n, "the number of states", 1, MAX_STATES)
    shift, first, noise = np.eye(n, k=p), np.eye(p, n), np.zeros(p)
    for array in (shift, first, noise):
        array.flags.writeable = False
    return shift, first, noise


def _repeated(matrix: Array, batch: Shape) -> Array:
    if not batch:
        return matrix.copy()
    out = np.empty(batch + matrix.shape)
    out[...] = matrix
    return out


def observer_form(batch: Shape, ar: Array, lead: Array | None, ma: Array, cov: Array) -> StateSpace:
    """y(t) = Σ ar[j] y(t - 1 - j) + lead w(t) + Σ ma[j] w(t - 1 - j), with y as the first states.

    A lead of None is the identity. The arrays have the whole batch shape or none.
    """
    lags, q, (p, shocks) = ar.shape[-3], ma.shape[-3], ma.shape[-2:]
    n = p * max(lags, q + 1)
    shift, first, noise = _frame(n, p)
    if batch:
        require_size((*batch, n, n), "the transition matrices")
    transition = _repeated(shift, ar.shape[:-3])
    transition[..., : lags * p, :p] = ar.reshape(*ar.shape[:-3], lags * p, p)
    if lead is None:
        impact = _repeated(first.T, ma.shape[:-3])
    else:
        impact = np.zeros((*ma.shape[:-3], n, shocks))
        impact[..., :p, :] = lead
    impact[..., p : (q + 1) * p, :] = ma.reshape(*ma.shape[:-3], q * p, shocks)
    return StateSpace.trusted(batch, transition, impact, cov, first, noise)
