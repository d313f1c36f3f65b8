"""Continuous-time processes that are ratios of polynomials in the derivative D."""

from fractions import Fraction
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Array,
    Codes,
    Complex,
    Index,
    Mask,
    common_batch,
    conform,
    flatten,
    floats,
    require_size,
    whole_number,
)
from .._kernels import native, status, threads
from .._linalg import solve
from .base import square_matrices
from .continuous import Continuous, Form
from .operators import MAX_ORDER, MAX_STATES, companion, divide, monic, operator, stacked


def _form_of(left: Array, right: Array, cov: Array) -> Form:
    left, right = monic(left, right)
    direct, remainder = divide(left, right)
    drift = companion(left)
    return Form(drift, stacked(remainder), np.eye(left.shape[-1], drift.shape[-1]), direct, cov)


def _slip_of(left: Array, states: int) -> Array:
    """What the division by the highest coefficient took from the drift, for left (members, terms, p, p).

    Lightly damped roots that lie close together move by far more than the coefficients do.
    """
    p, exact = left.shape[-1], np.frompyfunc(Fraction, 1, 1)
    slip = np.zeros((len(left), states, states))
    for k, P in enumerate(left):
        if len(P) > 1 and (P[-1] != np.eye(p)).any() and P[-1].any(axis=-1).all():
            rest = exact(P[:-1]) - exact(P[-1]) @ exact(monic(P, P[:1])[0][:-1])
            slip[k, :, :p] = -stacked(solve(P[-1:], rest.astype(float)))
    return slip


def _intensity(cov: ArrayLike | None, right: Array, name: str) -> Array:
    require_size((right.shape[-1],) * 2, "cov")
    V = np.eye(right.shape[-1]) if cov is None else square_matrices(cov, "cov")
    if V.shape[-1] != right.shape[-1]:
        raise ValueError(f"{name} of shape {right.shape} does not match cov of shape {V.shape}")
    return V


class CARMA(Continuous):
    """ar(D) y = ma(D) w, where the white noise w has intensity `cov`, by default the identity.

    `ar` (..., order + 1, p, p) and `ma` (..., terms, p, shocks) hold the coefficients from the constant
    up. The equations may differ in order, but the matrix of each one's highest coefficients must be
    invertible.
    """

    _axes: ClassVar = {"ar": 3, "ma": 3, "cov": 2}

    def __init__(self, ar: ArrayLike, ma: ArrayLike, cov: ArrayLike | None = None) -> None:
        left, right = operator(ar, "ar", square=True), operator(ma, "ma")
        V = _intensity(cov, right, "ma")
        p = self.nseries = left.shape[-1]
        if right.shape[-2] != p:
            raise ValueError(f"ma of shape {right.shape} does not match ar of shape {left.shape}")
        batch = self.batch = common_batch(ar=left.shape[:-3], ma=right.shape[:-3], cov=V.shape[:-2])
        self.ar, self.ma, self.cov = conform(left, 3, batch), conform(right, 3, batch), conform(V, 2, batch)
        self.nstates = whole_number(max(p * (left.shape[-3] - 1), 1), "the number of states", 1, MAX_STATES)

    def form(self) -> Form:
        form = _form_of(self.ar, self.ma, self.cov)
        if not self.batch and np.isfinite(self.ar).all() and np.isnan(form.A).any():
            raise ValueError("the highest coefficients of the equations in ar form a singular matrix")
        return form

    def _slip(self, members: Index) -> Array:
        left = flatten(self.ar, 3)
        return _slip_of(left[members % len(left)], self.nstates)


class ContinuousRational(Continuous):
    """θ(D) y = ψ(D) w with a scalar θ, the form (2) of Hansen and Sargent (1981).

    `denominator` (..., m + 1) and `numerator` (..., terms, p, shocks) hold the coefficients of θ and ψ
    from the constant up; a numerator (terms,) is that of one series. The white noise w has intensity
    `cov`, by default the identity.
    """

    _axes: ClassVar = {"denominator": 1, "numerator": 3, "cov": 2}

    def __init__(self, denominator: ArrayLike, numerator: ArrayLike, cov: ArrayLike | None = None) -> None:
        theta, psi = floats(denominator, "denominator", "m + 1"), floats(numerator, "numerator")
        psi = operator(psi[:, None, None] if psi.ndim == 1 else psi, "numerator")
        V = _intensity(cov, psi, "numerator")
        m = whole_number(theta.shape[-1], "the length of the denominator", 1, MAX_ORDER + 1) - 1
        batch = common_batch(denominator=theta.shape[:-1], numerator=psi.shape[:-3], cov=V.shape[:-2])
        self.denominator, self.numerator = conform(theta, 1, batch), conform(psi, 3, batch)
        self.batch, self.cov, self.nseries = batch, conform(V, 2, batch), psi.shape[-2]
        self.nstates = whole_number(max(self.nseries * m, 1), "the number of states", 1, MAX_STATES)

    def form(self) -> Form:
        return _form_of(self.denominator[..., None, None] * np.eye(self.nseries), self.numerator, self.cov)

    def _slip(self, members: Index) -> Array:
        theta = flatten(self.denominator, 1)
        return _slip_of(theta[members % len(theta), :, None, None] * np.eye(self.nseries), self.nstates)

    def residues(self) -> tuple[Complex, Complex]:
        """The roots λ (..., m) and matrices W (..., m, p, p) for which E y(t) y(t - τ)' = Σ W exp(λτ), τ ≥ 0.

        There are none at repeated roots, and none worth having at close ones: a member of a batch then
        gets NaN. `covariogram` is exact there.
        """
        self.require_valid()
        if not self._proper:
            raise ValueError("residues need a numerator with fewer coefficients than the denominator")
        # In units of time and of data near the process's own. Powers of two change no digit.
        theta, psi, m = self.denominator, self.numerator, self.denominator.shape[-1] - 1
        lead = np.frexp(theta[..., -1:])[1]
        rate = (np.frexp(theta[..., :1])[1] - lead) // m
        powers = rate * np.arange(-m, 1) - lead
        scaled = np.ldexp(theta, powers), np.ldexp(psi, powers[..., : psi.shape[-3], None, None])
        _, codes, roots, W = ContinuousRational(*scaled, self.cov).expansion(
            np.zeros(self.nseries, bool), 1.0, 1, False
        )
        factor = np.ldexp(1.0, rate).reshape(-1, 1)
        roots, W = roots * factor, W * factor[..., None, None]
        if not self.batch and codes.item():
            raise ValueError("the roots are repeated, or too close for partial fractions; use `covariogram`")
        roots[codes != 0] = W[codes != 0] = np.nan
        return roots.reshape(self.batch + roots.shape[1:]), W.reshape(self.batch + W.shape[1:])

    @property
    def _proper(self) -> bool:
        return self.numerator.shape[-3] < self.denominator.shape[-1]

    def expansion(
        self, averaged: Mask, interval: float, lags: int, wrapped: bool
    ) -> tuple[Array, Codes, Complex, Complex]:
        # The kernel's unit of time is the interval.
        with np.errstate(all="ignore"):
            scale = interval ** -np.arange(float(self.denominator.shape[-1]))
            arrays = self.denominator * scale, self.numerator * scale[: self.numerator.shape[-3], None, None]
        return native.residue_autocov(
            self.members, threads.count(), *arrays, self.cov / interval, averaged, lags, wrapped
        )

    def by_residues(
        self, averaged: Mask, interval: float, lags: int, wrapped: bool
    ) -> tuple[Array, Codes] | None:
        if not self._proper:
            return None
        acov, codes, _, _ = self.expansion(averaged, interval, lags, wrapped)
        codes[codes != status.OK] = status.IMPRECISE  # the exact path finds the cause of any failure
        return acov, codes

    def _residue_autocov(self, lags: int, wrapped: bool) -> tuple[Array, Codes] | None:
        return self.by_residues(np.zeros(self.nseries, bool), 1.0, lags, wrapped)
