"""Each likelihood in reverse: its derivatives in the process's matrices and in the mean's coefficients.

The exact likelihood has kernels for this. The others are worked again here in their plainest form, and keep
their derivatives only where that form agrees with the criterion's own, checked numbers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, Complex, Index, Mask, flatten
from .._kernels import native, status, threads
from .._kernels.recursions import state_path
from .._linalg import TOLERANCE, diagonal, solve, symmetrized
from ..process.base import Process
from ..process.diffuse import diffuse_start
from ..process.riccati import reversible_gain
from ..process.statespace import StateSpace
from ..process.trending import stepping
from ..process.varma import VARMA
from ..process.wold import forecast_filter
from .conditional import DERIVATIVES, ERRORS, Conditional, wold_doublings
from .criterion import Criterion, Data
from .diffuse import DIFFUSE, STATIONARY, Filtered, Presampled, first_rows
from .dynare_starts import Orthonormal, Wide, change_of_units, locating_values
from .exact import Exact
from .whittle import Whittle, factored_spectrum

MAX_HELD = 2**20  # complex numbers, over the frequencies that are taken at once
SLOPE_TOLERANCE = 1e-8  # on a filter's estimate of its derivatives' relative error


class InSystem(NamedTuple):
    """Derivatives in a state space's matrices, each with a batch axis."""

    transition: Array
    variance: Array  # in impact cov impact'; symmetric
    design: Array
    noise: Array


class Slopes(NamedTuple):
    """A member that has a value but no derivatives to trust gets NaN for those."""

    values: Array
    status: Codes  # IMPRECISE where the value too must be found in another way
    process: InSystem | tuple[Array, Array, Array]  # or in a VARMA's own ar, ma and cov
    coefficients: Array  # (members, p, terms)

    def without(self, members: Mask) -> "Slopes":
        for array in (*self.process, self.coefficients):
            array[members] = np.nan
        return self


class Hasty(Exact):
    """Its backward pass keeps what double precision gives, however rough: enough to steer a search by.

    Far from a peak the data do not fit, most points fail their check, and more digits cost a hundred times.
    """


def _fast_slopes(
    system: StateSpace, members: int, data: Data, kalman: bool, in_A: Mask, in_Z: Mask, tolerance: float
) -> Slopes:
    values, codes, found = native.filter_adjoint(
        members, threads.count(), system.arrays, data, kalman, in_A, in_Z, tolerance
    )
    return Slopes(values, system.with_doubts(codes), InSystem(*found[:4]), found[4])


def filter_slopes(process: Process, members: int, data: Data, kalman: bool, in_A: Mask, in_Z: Mask) -> Slopes:
    """Of the exact likelihood. Those in the transition and the design are zero outside the two masks."""
    system = process.state_space()
    slopes = _fast_slopes(system, members, data, kalman, in_A, in_Z, SLOPE_TOLERANCE)
    return _mended(slopes, process, system, data, process.fragile(), in_A, in_Z)


def _mended(
    slopes: Slopes, process: Process, system: StateSpace, data: Data, fragile: Index, *wanted: Mask
) -> Slopes:
    """With the doubtful members made again in more digits. That cannot help the fragile ones."""
    values, codes = slopes[:2]
    if not (np.count_nonzero(codes) or len(fragile)):
        return slopes
    codes[fragile] = status.OK
    if len(at := status.doubtful(codes)):
        hard = process.take(at)
        if hard.state_space().nstates != system.nstates:  # a measurement error is a state unless it is zero
            hard = system.take(at)
        values[at], codes[at], again = native.precise_adjoint(
            len(at), threads.count(), hard.source(), data.take(at), *wanted
        )
        for array, part in zip((*slopes.process, slopes.coefficients), again, strict=True):
            array[at] = part
        codes[codes == status.BEYOND_PRECISION] = status.IMPRECISE
    codes[fragile] = status.IMPRECISE
    return slopes.without(codes != status.OK)


def needs_kalman(criterion: Exact) -> bool:
    own = criterion.diffuse or criterion.wide > 0 or criterion.error_variances is not None
    return own or not criterion.panel.complete or criterion.algorithm == "kalman"


def _exact(criterion: Exact, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    return filter_slopes(process, data.members(process), data, needs_kalman(criterion), in_A, in_Z)


def _hasty(criterion: Hasty, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    system = process.state_space()
    slopes = _fast_slopes(system, data.members(process), data, needs_kalman(criterion), in_A, in_Z, np.inf)
    if not np.count_nonzero(slopes.status):
        return slopes
    slopes.status[np.isfinite(slopes.values)] = status.OK
    return _mended(slopes, process, system, data, np.empty(0, np.intp), in_A, in_Z)


def _filtered(criterion: Filtered, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    start = DIFFUSE if criterion.diffuse else STATIONARY
    (values, codes, _), growth, found = criterion.filtered(
        stepping(process), data.members(process), data, start, False, (in_A, in_Z)
    )
    codes[criterion.in_doubt(process, growth) | (codes == status.BEYOND_PRECISION)] = status.IMPRECISE
    return Slopes(values, codes, InSystem(*found[:4]), found[4]).without(codes != status.OK)


def _orthonormal(criterion: Orthonormal, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    """Rows that locate only some of the trends, as a short presample's do, are left to differences."""
    slopes, scores = _filtered(criterion, process, data, in_A, in_Z), criterion(process, data, whiten=True)
    located, system = locating_values(scores).sum(axis=(1, 2)), process.state_space()
    start, (A, Z) = diffuse_start(system), (flatten(x, 2) for x in (system.transition, system.design))
    for k in np.flatnonzero(located):
        if located[k] == start.seen[own := k % system.members]:
            directions = start.directions[own, :, : start.counts[own]]
            dA, dZ = change_of_units(A[k % len(A)], Z[k % len(Z)], directions, start.anchors[own])
            slopes.process[0][k] += dA * in_A
            slopes.process[2][k] += dZ * in_Z
    return slopes._replace(values=scores.values).without((located > 0) & (located != start.seen))


def _presampled(criterion: Presampled, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    whole, first = (
        REVERSED[type(criterion.whole)](criterion.whole, process, rows, in_A, in_Z)
        for rows in (data, first_rows(data, criterion.unscored))
    )
    found = InSystem._make(map(np.subtract, whole.process, first.process))
    codes = np.where(whole.status, whole.status, first.status)
    return Slopes(whole.values - first.values, codes, found, whole.coefficients - first.coefficients)


def _in_coefficients(data: Data, dy: Array) -> Array:
    """From the derivatives (members, T, p) in the centred data."""
    if data.regressors is None:
        return np.zeros((len(dy), dy.shape[-1], 0))
    regressors = np.broadcast_to(data.regressors, (dy.shape[1], *data.regressors.shape[1:]))
    return -(np.ascontiguousarray(dy.mT)[:, :, None] @ np.ascontiguousarray(regressors.swapaxes(0, 1)))[
        :, :, 0
    ]


def _matrices(system: StateSpace, members: int) -> list[Array]:
    """The transition, the shocks' variance, the design and the noise's variance, for every member."""
    noise = system.noise[..., None] * np.eye(system.nseries)
    arrays = system.transition, system.shock_variance(), system.design, noise
    return [np.ascontiguousarray(np.broadcast_to(a, (members, *a.shape[-2:]))) for a in arrays]


def _star(a: Complex) -> Complex:
    return a.conj().mT


def _whittle(criterion: Whittle, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    """With S = G Q G* + H and G = Z (I - zA)^-1, each frequency's term moves by trace(M dS)."""
    values, codes, _ = criterion(process, data)
    system = process.state_space()
    members, T, p, n = len(values), criterion.T, system.nseries, system.nstates
    L, pivots, _ = factored_spectrum(process, T, criterion.from_zero(data))
    white = solve(np.tril(L.transpose(2, 3, 0, 1), -1) + np.eye(p), np.eye(p) + 0j)
    inverse = _star(white) @ (np.where(pivots > 0, 1 / pivots, 0).transpose(1, 2, 0)[..., None] * white)
    weighted = inverse @ np.fft.rfft(data.centred(), axis=1, norm="ortho")[..., None]
    M = weighted * _star(weighted)
    M[:, 1:] -= inverse[:, 1:]  # frequency zero has no determinant
    M *= criterion.multiplicity[:, None, None] / 2

    A, Q, Z, H = (a[:, None] for a in _matrices(system, members))
    lags = np.exp(-2j * np.pi * np.arange(T // 2 + 1) / T)[:, None, None]
    dA, dQ, dZ = np.zeros((members, n, n)), np.zeros((members, n, n)), np.zeros((members, p, n))
    missed, width = np.zeros(members), max(1, MAX_HELD // (64 * n * n))
    for some in (np.s_[first : first + width] for first in range(0, len(lags), width)):
        R = solve(np.eye(n) - lags[some] * A, np.eye(n) + 0j * A)
        G = Z @ R
        MG = M[:, some] @ G
        W = R @ (Q @ _star(MG))
        dA += 2 * (lags[some] * W @ G).real.sum(axis=1).mT
        dQ += (_star(G) @ MG).real.sum(axis=1)
        dZ += 2 * W.real.sum(axis=1).mT
        ranks = ((G @ Q @ _star(G) + H) * inverse[:, some].mT).real.sum(axis=(-2, -1))
        missed += np.abs(ranks - (pivots[..., some] > 0).sum(axis=0)).sum(axis=1)
    found = InSystem(dA, symmetrized(dQ), dZ, diagonal(M.real.sum(axis=1)).copy())
    dmean = _in_coefficients(data, -np.fft.irfft(weighted[..., 0], T, axis=1, norm="ortho"))
    return Slopes(values, codes, found, dmean).without((codes != 0) | ~(missed <= TOLERANCE * T * p))


def _states(A: Array, B: Array, inputs: Array) -> Array:
    """(members, T, n): x(t) = A x(t - 1) + B inputs(t), from zero."""
    n = A.shape[-1]
    out = np.empty((len(A), inputs.shape[1], n))
    state_path(flatten(A, 2), flatten(B, 2), np.eye(n)[None], np.zeros((1, 1, n)), flatten(inputs, 2), out)
    return out


def _in_errors(errors: Array, cov: Array) -> tuple[Array, Array]:
    """The derivatives of independent normal rows' density, in those rows and in their covariance."""
    size = np.sqrt(diagonal(cov))[..., None]
    inverse = solve(cov / size / size.mT, np.eye(cov.shape[-1]) + 0 * cov) / size / size.mT
    weighted = errors @ inverse
    return -weighted, symmetrized(weighted.mT @ weighted - errors.shape[1] * inverse) / 2


def _conditional(criterion: Conditional, process: Process, data: Data, in_A: Mask, in_Z: Mask) -> Slopes:
    """But for a VARMA, the errors are e = y - Z x, where x <- A x + K e from zero."""
    if isinstance(process, VARMA):
        values, codes, _, (dar, dma, dcov, dmean) = criterion.density(process, data, DERIVATIVES)
        return Slopes(values, codes, (dar, dma, dcov), dmean).without(codes != 0)

    values, codes, cov, (errors,) = criterion.density(process, data, ERRORS)
    y, (members, rows, p) = data.centred(), errors.shape
    de, dF = _in_errors(errors, cov)
    system, T = process.state_space(), y.shape[1]
    doublings = wold_doublings(T)
    A, Q, Z, H = _matrices(system, members)
    K, F, pull = reversible_gain(
        A, Q, Z, H, forecast_filter(system, doublings, process.fragile())[0], doublings
    )
    L = A - K @ Z
    x = _states(L, K, np.concatenate([0 * y[:, :1], y[:, :-1]], axis=1))
    e, de = y - x @ Z.mT, np.concatenate([np.zeros((members, T - rows, p)), de], axis=1)
    later = np.concatenate([0 * de[:, :1], de[:, :0:-1]], axis=1)
    dx = np.ascontiguousarray(_states(L.mT, -Z.mT, later)[:, ::-1])  # in x(t + 1)
    dy = de + dx @ K
    dA, dQ, dZ, dH = pull(dx.mT @ e, dF)
    found = InSystem(dA + dx.mT @ x, dQ, dZ - dy.mT @ x, diagonal(dH).copy())

    size = np.sqrt(diagonal(cov))[:, None]
    gaps = np.concatenate([(F - cov) / size.mT, (e[:, T - rows :] - errors) / 10], axis=1) / size
    sound = (np.abs(gaps) <= TOLERANCE).all(axis=(1, 2)) & (codes == 0)
    sound[process.fragile()] = False
    return Slopes(values, codes, found, _in_coefficients(data, dy)).without(~sound)


# A criterion that is not listed has its gradient from differences.
REVERSED: dict[type[Criterion], Callable[[Any, Process, Data, Mask, Mask], Slopes]] = {
    Exact: _exact,
    Hasty: _hasty,
    Filtered: _filtered,
    Wide: _filtered,
    Orthonormal: _orthonormal,
    Presampled: _presampled,
    Whittle: _whittle,
    Conditional: _conditional,
}
