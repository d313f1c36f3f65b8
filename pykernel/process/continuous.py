"""Processes in continuous time, driven by white noise w with E w(t) w(t - u)' = δ(u) cov."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self, cast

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
from .._linalg import diagonal, solve
from .base import Source, ordered_root, square_matrices, transfer_spectrum
from .diffuse import diffuse_start
from .diffusion import COVARIOGRAM, FORECAST_ERROR, RESPONSES, Diffusion, Discretized, Steps
from .operators import MAX_STATES, rightmost, written
from .spectra import checked, precise_spectrum, units
from .statespace import StateSpace
from .trending import flow


class Form(NamedTuple):
    """Dx = A x + B w, and y = Z x + direct(D) w. There may be no states, and no terms in `direct`."""

    A: Array
    B: Array
    Z: Array
    direct: Array  # (..., terms, p, shocks)
    cov: Array

    def spectrum(self, s: Complex) -> Complex:
        """At the points s (frequencies, 1, 1)."""
        A, B, Z = (a[..., None, :, :] for a in (self.A, self.B, self.Z))
        transfer = Z @ solve(s * np.eye(A.shape[-1]) - A, B + 0 * s)
        for k in range(self.direct.shape[-3]):
            transfer = transfer + self.direct[..., k : k + 1, :, :] * s**k
        return transfer_spectrum(transfer, self.cov)


class Accumulators(NamedTuple):
    """States that gather the series y over time: Da = inflow y + drift a."""

    inflow: Array  # (r, p)
    drift: Array  # (r, r)
    points: Mask  # (p,): the series that are read at an instant as well

    @classmethod
    def none(cls, p: int, points: bool) -> Accumulators:
        return cls(np.zeros((0, p)), np.zeros((0, 0)), np.full(p, points))


class Stride(NamedTuple):
    """One interval of a process with its accumulators, which are the last states."""

    transition: Array
    variance: Array  # of what the interval's shocks add to the state
    design: Array  # the series less their white noise, on the process's own states


class Continuous(Discretized):
    """A stationary process in continuous time, or a batch of them.

    What every process has, such as `autocov`, `spectrum` and `simulate`, is of its values at the whole
    times. `pykernel.sample` records it in any other way.
    """

    cov: Array
    rational = True  # whether it has a `_form`
    reason: str | None = None  # why the only member holds NaN, if its maker knew

    @abstractmethod
    def form(self) -> Form: ...

    def covariogram(self, lags: ArrayLike) -> Array:
        """(..., lags, p, p): E y(t) y(t - τ)' at any real τ."""
        tau = _real_list(lags, "lags")
        require_size((*self.batch, len(tau), self.nstates, self.nstates), "the covariogram")
        R, codes = self._even.moments(COVARIOGRAM, np.abs(tau))
        if np.count_nonzero(codes):
            self.require_valid()
            status.raise_if_alone(codes, self.batch)
        return np.where(tau[:, None, None] < 0, R.mT, R).reshape(self.batch + R.shape[1:])

    def continuous_spectrum(self, frequencies: ArrayLike) -> Complex:
        """(..., frequencies, p, p): the integral of the covariogram times exp(-iωτ), before any folding."""
        s = np.asarray(1j * _real_list(frequencies, "frequencies")[:, None, None], complex)
        require_size((*self.batch, len(s), self.nstates, 2 * self.nstates), "the spectrum")
        self.require_stationary()
        form = self.form()
        bare = self.diffusion(Accumulators.none(self.nseries, False), smooth=True)
        valid = (bare.stationarity() == status.OK).reshape(self.batch)
        valid &= np.isfinite(form.Z).all(axis=(-2, -1)) & np.isfinite(form.direct).all(axis=(-3, -2, -1))
        c = units(form.A.shape[-1])
        twin = form._replace(A=c[:, None] * form.A / c, B=c[:, None] * form.B, Z=form.Z / c)

        def redo(at: Index) -> tuple[Complex, Codes]:
            (A, B, cov, _), (Z, _, noise, *_), *_ = bare.exact(at, bare.rows(1))
            direct = flatten(np.broadcast_to(form.direct, self.batch + form.direct.shape[-3:]), 3)[at]
            return precise_spectrum(len(at), Source((A, B, cov, Z, noise)), s.ravel(), direct=direct)

        with np.errstate(all="ignore"):
            return checked(form.spectrum(s), twin.spectrum(s), valid, np.empty(0, np.intp), redo)

    def variance_decomposition(self, steps: int, order: Sequence[int] | None = None) -> Array:
        """(..., steps, p, shocks): at [h - 1], each orthogonal shock's share in the forecast error at h.

        White noise in a series itself is left out.
        """
        root = ordered_root(self.cov, order)
        shape = (*self.batch, whole_number(steps, "steps", 1), self.nseries, root.shape[-1])
        require_size(shape, "the decomposition")
        self._require_responses()
        parts, single, none = np.empty(shape), copy.copy(self), Accumulators.none(self.nseries, False)
        for j in range(root.shape[-1]):
            single.cov = root[..., j, None] * root[..., None, :, j]
            transition, variance, design = _moving(single, none)
            for h in range(steps):
                parts[..., h, :, j] = diagonal(design @ variance @ design.mT)
                design = design @ transition
        parts = parts.cumsum(axis=-3)
        if self.rational and len(at := self.diffusion(none).fragile()):
            horizons = Steps(np.arange(1.0, steps + 1), np.zeros(steps))
            for j in range(root.shape[-1]):
                single.cov = root[..., j, None] * root[..., None, :, j]
                variances, codes = single.diffusion(none).precisely(FORECAST_ERROR, at, horizons)
                status.raise_if_alone(codes, self.batch)
                parts.reshape(-1, *shape[-3:])[at, ..., j] = diagonal(variances)
        with np.errstate(invalid="ignore"):
            return parts / parts.sum(axis=-1, keepdims=True)

    def _totals(self) -> Accumulators:
        p = self.nseries
        return Accumulators(np.eye(p), np.zeros((p, p)), np.zeros(p, bool))

    def _impulse(self) -> Array:
        """(..., states + p, shocks): how far a unit impulse moves the state, and the series' integrals."""
        return self.diffusion(self._totals()).impact

    def integral_responses(self, count: int) -> Array:
        """(..., count, p, shocks): the responses to a unit impulse, integrated up to each whole time.

        White noise in a series makes its integral jump, which is counted from time zero on.
        """
        self._require_responses()
        transition = _moving(self, self._totals()).transition
        design = np.eye(transition.shape[-1])[-self.nseries :]
        return StateSpace(transition, self._impulse(), design).unit_responses(count)[0]

    def integral_errors(self, steps: int, root: Array) -> Array:
        """(..., steps, p, shocks): the variance that each column of `root` gives the integrals' forecasts."""
        self._require_responses()
        shape = (*self.batch, steps, self.nseries, root.shape[-1])
        require_size(shape, "the decomposition")
        parts, single = np.empty(shape), copy.copy(self)
        for j in range(root.shape[-1]):
            single.cov = root[..., j, None] * root[..., None, :, j]
            transition, variance, _ = _moving(single, self._totals())
            design = np.eye(transition.shape[-1])[-self.nseries :]
            for h in range(steps):
                parts[..., h, :, j] = diagonal(design @ variance @ design.mT)
                design = design @ transition
        return parts.cumsum(axis=-3)

    def state_space(self) -> StateSpace:
        """The exact discrete form of the values at the whole times."""
        transition, variance, design = self.stride(Accumulators.none(self.nseries, True), 1.0)
        if not self.batch and np.isnan(transition).any():
            self.require_valid()
        identity = np.eye(transition.shape[-1])
        return StateSpace.trusted(self.batch, transition, identity, variance, design, np.zeros(self.nseries))

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        self._require_responses()
        require_size((*self.batch, count, self.nstates, self.nstates), "the responses")
        bare = self.diffusion(Accumulators.none(self.nseries, False))
        out, codes = bare.moments(RESPONSES, np.arange(float(count)))
        if (trending := codes == status.NONSTATIONARY).any():
            transition, _, design = _moving(self, Accumulators.none(self.nseries, False))
            found = flatten(StateSpace(transition, bare.impact, design).unit_responses(count)[0], 3)
            trending &= np.isfinite(found).all(axis=(1, 2, 3))
            out[trending], codes[trending] = found[trending], status.OK
        status.raise_if_alone(codes, self.batch)
        return out.reshape(self.batch + out.shape[1:]), self.cov

    def _white(self) -> Array:
        """(..., terms, p, shocks): the white noise in the series themselves, and its derivatives."""
        return self.form().direct

    def take(self, members: Index) -> Self:
        return cast(Self, super().take(members))

    @property
    def _even(self) -> Diffusion:
        return self.diffusion(Accumulators.none(self.nseries, True))

    def _slip(self, members: Index) -> Array:
        """What rounding took from some members' drift, where that was worked out from other inputs."""
        return np.zeros((self.nstates, self.nstates))

    def diffusion(self, extra: Accumulators, interval: float = 1.0, smooth: bool = False) -> Diffusion:
        """The process with its accumulators, read at points. With `smooth`, less any white noise in it."""
        A, B, Z, direct, cov = self.form()
        if not A.shape[-1]:  # pure white noise is given a state that never moves
            A, B, Z = -np.ones((1, 1)), np.zeros((1, B.shape[-1])), np.zeros((self.nseries, 1))
        if direct.shape[-3] and not smooth:
            A = np.where(_too_rough(direct, extra.points)[..., None].any(axis=-2, keepdims=True), np.nan, A)
        n, total = A.shape[-1], A.shape[-1] + len(extra.drift)
        if total > n:
            whole_number(total, "the number of states", 1, MAX_STATES)
            require_size((*self.batch, total, total), "the state space")
            drift, impact = np.zeros((*self.batch, total, total)), np.zeros((*self.batch, total, B.shape[-1]))
            drift[..., :n, :n], drift[..., n:, :n], drift[..., n:, n:] = A, extra.inflow @ Z, extra.drift
            impact[..., :n, :] = B
            if direct.shape[-3]:
                impact[..., n:, :] = extra.inflow @ direct[..., 0, :, :]
            A, B, Z = drift, impact, np.concatenate([Z, np.zeros((*Z.shape[:-1], total - n))], axis=-1)
        A, B, cov, Z = (conform(a, 2, self.batch) for a in (A, B, cov, Z))
        reading = Z, np.eye(total), np.zeros(self.nseries), np.zeros(total, bool)
        return Diffusion(self.members, A, B, cov, n, self._slip, *reading, interval)

    def stride(self, extra: Accumulators, interval: float) -> Stride:
        diffusion = self.diffusion(extra, interval)
        transition, variance = (a.reshape(self.batch + a.shape[1:]) for a in diffusion.row)
        return Stride(transition, variance, diffusion.design[..., : diffusion.core])

    def _require_responses(self) -> None:
        try:
            self.require_stationary()
        except status.NotStationary:
            if np.isnan(_moving(self, Accumulators.none(self.nseries, False)).transition).any():
                raise

    def by_residues(
        self, averaged: Mask, interval: float, lags: int, wrapped: bool
    ) -> tuple[Array, Codes] | None:
        """Autocovariances of points and averages, if they need no state; IMPRECISE where that fails."""
        return None

    def require_stationary(self) -> None:
        """Says what is wrong with a lone process."""
        if self.batch:
            return
        if self.reason:
            raise ValueError(self.reason)
        bare = self.diffusion(Accumulators.none(self.nseries, False), smooth=True)
        code, A = bare.stationarity().item(), bare.drift
        if code == status.NONSTATIONARY:
            raise status.NotStationary(
                f"the process is non-stationary: it has the root {written(rightmost(A))}, whose real "
                "part must be negative, and more than rounding could make of zero. For a series with a root "
                'of zero, give the exact likelihood initialization="diffuse", or describe its derivative and '
                "sample it with Sampling(integrated=1)"
            )
        if code:
            raise ValueError(status.cause(code))

    def require_valid(self, names: Sequence[str] | None = None, points: Mask | None = None) -> None:
        """The same, given which series are read at an instant: by default all."""
        if self.batch:
            return
        self.require_stationary()
        direct = self._white()
        for i in np.flatnonzero(
            _too_rough(direct, np.ones(self.nseries, bool) if points is None else points)
        ):
            name = repr(names[int(i)]) if names else f"{i} (counting from 0)"
            if direct[1:, i].any():
                raise ValueError(
                    f"series {name} holds a derivative of white noise, so it has infinite variance at a "
                    "point and as an average. Describe its integral instead"
                )
            raise ValueError(
                f"series {name} holds white noise, so it has infinite variance under point sampling. "
                'It can be sampled as an "average" or a "sum"'
            )


def _moving(process: Continuous, extra: Accumulators) -> Stride:
    """The `stride` over one unit of time, for members with unit roots too. Responses need no more."""
    transition, variance, design = found = process.stride(extra, 1.0)
    if not (process.rational and (lost := np.isnan(transition).any(axis=(-2, -1), keepdims=True)).any()):
        return found
    bare, shape = process.diffusion(extra), flatten(transition, 2).shape
    with np.errstate(all="ignore"):
        steps = flow(flatten(bare.drift, 2), flatten(bare.impact @ bare.cov @ bare.impact.mT, 2), np.ones(1))
    A, Q = (np.broadcast_to(a[:, 0], shape).reshape(transition.shape) for a in steps)
    start = diffuse_start(StateSpace(A, np.eye(len(bare.averaged)), bare.design, Q))
    lost &= (start.status == status.OK).reshape(lost.shape)
    return Stride(np.where(lost, A, transition), np.where(lost, Q, variance), design)


def _too_rough(direct: Array, points: Mask) -> Mask:
    """(..., p): the series whose variance is infinite as they are read."""
    present: Any = (np.abs(direct) > 0).any(axis=-1)
    return (present[..., :1, :] & points).any(axis=-2) | present[..., 1:, :].any(axis=-2)


def _real_list(value: ArrayLike, name: str) -> Array:
    array = np.atleast_1d(floats(value, name))
    if array.ndim > 1 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a list of finite numbers")
    return array


class ContinuousStateSpace(Continuous):
    """Dx = drift x + impact w, and y = design x + direct w.

    The white noise w has intensity `cov`, by default the identity. A series with a `direct` part has a
    finite variance only when it is averaged over time.
    """

    _axes: ClassVar = {"drift": 2, "impact": 2, "design": 2, "_direct": 3, "cov": 2}

    def __init__(
        self,
        drift: ArrayLike,
        impact: ArrayLike,
        design: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        direct: ArrayLike | None = None,
    ) -> None:
        A, B = square_matrices(drift, "drift"), floats(impact, "impact", "n, shocks")
        n, shocks = whole_number(A.shape[-1], "the number of states", 1, MAX_STATES), B.shape[-1]
        Z = np.eye(n) if design is None else floats(design, "design", "p, n")
        require_size((shocks, shocks), "cov")
        V, p = np.eye(shocks) if cov is None else square_matrices(cov, "cov"), Z.shape[-2]
        D = (
            np.zeros((0, p, shocks))
            if direct is None
            else floats(direct, "direct", "p, shocks")[..., None, :, :]
        )
        if (B.shape[-2], Z.shape[-1], V.shape[-1], *D.shape[-2:]) != (n, n, shocks, p, shocks) or 0 in (
            shocks,
            p,
        ):
            raise ValueError(
                "the shapes must be drift (n, n), impact (n, shocks), design (p, n), cov (shocks, shocks) "
                f"and direct (p, shocks), but are {A.shape}, {B.shape}, {Z.shape}, {V.shape}, {D.shape[-2:]}"
            )
        self.hold(Form(A, B, Z, D, V))

    def hold(self, form: Form) -> Self:
        axes = self._axes
        batch: Shape = common_batch(
            **{name.strip("_"): a.shape[: -axes[name]] for name, a in zip(axes, form, strict=True)}
        )
        self.drift, self.impact, self.design, self._direct, self.cov = (
            conform(a, own, batch) for a, own in zip(form, axes.values(), strict=True)
        )
        self.batch, self.nseries, self.nstates = batch, form.Z.shape[-2], max(form.A.shape[-1], 1)
        return self

    @classmethod
    def of(cls, form: Form) -> Self:
        return cls.__new__(cls).hold(form)

    def form(self) -> Form:
        return Form(self.drift, self.impact, self.design, self._direct, self.cov)
