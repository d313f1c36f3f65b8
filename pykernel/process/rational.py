"""Processes with one scalar autoregressive polynomial, the form (8) of Christiano (1985)."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Array,
    Codes,
    Complex,
    common_batch,
    conform,
    flatten,
    floats,
    require_size,
    whole_number,
)
from .._kernels import native, threads
from .._kernels.recursions import autoregress
from .._linalg import EPS, covariance_root, stable_root
from .base import MAX_STATES, SIMULATION_TOLERANCE, Process, Source, redo_paths, square_matrices
from .draws import Draws
from .polynomial import MAX_DEGREE
from .spectra import fraction_spectrum, units
from .statespace import StateSpace, observer_form

CHEAPEST, PARTIAL_FRACTIONS, RECURSION = range(3)


class Rational(Process):
    """A(B) y(t) = C(B) w(t), where B is the lag, A is scalar and Var w = cov.

    `denominator` (..., m + 1) and `numerator` (..., q + 1, p, shocks) hold the coefficients of
    A and C from lag zero up. Autocovariances need no state space, so m may be in the thousands.
    """

    _axes: ClassVar = {"denominator": 1, "numerator": 3, "cov": 2}

    def __init__(self, denominator: ArrayLike, numerator: ArrayLike, cov: ArrayLike) -> None:
        a, C = floats(denominator, "denominator", "m + 1"), floats(numerator, "numerator", "q + 1, p, shocks")
        V = square_matrices(cov, "cov")
        whole_number(a.shape[-1], "the length of the denominator", 1, MAX_DEGREE + 1)
        whole_number(C.shape[-3], "the length of the numerator", 1, MAX_DEGREE + 2)
        if C.shape[-1] != V.shape[-1] or C.shape[-2] == 0:
            raise ValueError(f"numerator of shape {C.shape} does not match cov of shape {V.shape}")
        batch = self.batch = common_batch(denominator=a.shape[:-1], numerator=C.shape[:-3], cov=V.shape[:-2])
        self.denominator, self.numerator = conform(a, 1, batch), conform(C, 3, batch)
        self.cov = conform(V, 2, batch)
        self.nseries = C.shape[-2]
        self.nstates = self.nseries * max(a.shape[-1] - 1, C.shape[-3])

    def _monic(self) -> tuple[Array, Array]:
        """The autoregressive coefficients and the numerator, once A(0) = 1."""
        lead = self.denominator[..., :1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return -self.denominator[..., 1:] / lead, self.numerator / lead[..., None, None]

    def state_space(self) -> StateSpace:
        whole_number(self.nstates, "the number of states", 1, MAX_STATES)
        ar, C = self._monic()
        matrices = ar[..., None, None] * np.eye(self.nseries)
        return observer_form(self.batch, matrices, C[..., 0, :, :], C[..., 1:, :, :], self.cov)

    def source(self) -> Source:
        return Source((self.denominator, self.numerator, self.cov))

    def direct_autocov(self, lags: int) -> tuple[Array, Codes, Array]:
        return self.sampled_autocov(np.array([[1.0]] * self.nseries), 1, lags)

    def sampled_autocov(
        self, weights: Array, step: int, lags: int, path: int = CHEAPEST
    ) -> tuple[Array, Codes, Array]:
        arrays = self.denominator, self.numerator, self.cov, weights
        return native.rational_autocov(self.members, threads.count(), *arrays, step, lags, path)

    def direct_cost(self, lags: int, window: int = 1, step: int = 1) -> float:
        m, width = self.denominator.shape[-1], 2 * (self.numerator.shape[-3] + window) * self.nseries**2
        return 2 * m * m + width * width / 8 + lags * (step * m + width)

    def fast_spectrum(self, omega: Array) -> Complex:
        return fraction_spectrum(
            self.batch, omega, self.denominator[..., None, None], self.numerator, self.cov
        )

    def twin_spectrum(self, omega: Array) -> Complex:
        a, b = units(2)
        return Rational(a * self.denominator, b * self.numerator, (a / b) ** 2 * self.cov).fast_spectrum(
            omega
        )

    def _through_numerator(self, u: Array, C: Array) -> Array:
        """C(B) u for u (members, shocks, periods), from the first period that has all its lags."""
        q = C.shape[-3] - 1
        out = C[:, 0] @ u[..., q:]
        for j in range(1, q + 1):
            out += C[:, j] @ u[..., q - j : -j]
        return out.mT

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        ar, C = self._monic()
        m, (terms, p, shocks) = ar.shape[-1], C.shape[-3:]
        require_size((*self.batch, p * shocks, m + count), "the responses")
        out = np.zeros((*self.batch, p * shocks, m + count))
        out[..., m : m + terms] = C.reshape(*C.shape[:-2], p * shocks).mT[..., :count]
        autoregress(flatten(ar[..., None, ::-1], 2), flatten(out, 2))
        return out[..., m:].mT.reshape(*self.batch, count, p, shocks), self.cov

    def paths(self, nobs: int, draws: Draws) -> Array:
        # Each standardised shock drives its own u = w / A(B), whose first m values are drawn jointly.
        ar, C = self._monic()
        m, shocks = ar.shape[-1], C.shape[-1]
        unit = Rational(self.denominator, self.denominator[..., :1, None, None], np.ones((1, 1)))
        acov = unit.flat_autocov(max(m, 1))[0][:, :, 0, 0]
        root = stable_root(acov[:, np.abs(np.subtract.outer(np.arange(m), np.arange(m)))])
        normal, news = draws.normal(shocks, m), draws.shocks(nobs + C.shape[-3] - 1, shocks)
        u = np.concatenate([normal @ root.mT, news.mT], axis=-1).copy()
        autoregress(flatten(ar[..., None, ::-1], 2), u)
        scale = covariance_root(self.cov)[..., None, :, :]
        paths = self._through_numerator(u[..., m:], flatten(C @ scale, 3))
        if (hard := EPS * acov[:, 0] * (1 + (ar * ar).sum(axis=-1).ravel()) > SIMULATION_TOLERANCE).any():
            standard = Rational(self.denominator, self.numerator @ scale, np.eye(shocks))
            finite = np.isfinite(flatten(standard.numerator, 3)).all(axis=(1, 2, 3))
            redo_paths(standard, np.broadcast_to(hard & finite, standard.members), normal, news, paths)
        return paths
