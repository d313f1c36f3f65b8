"""The Wold representation: a process in terms of its own forecast errors."""

import numpy as np

from .._arrays import Array, Codes, Index, Mask, flatten, whole_number
from .._kernels import native, status, threads
from .._kernels.recursions import state_path
from .._linalg import (
    EPS,
    covariance_root,
    diagonal,
    doubled_variance,
    eigenvalues,
    lyapunov,
    solve,
    symmetrized,
)
from .base import Process
from .statespace import StateSpace
from .varma import VARMA

MAX_SCALAR_ORDER = 20  # beyond which a polynomial made from its roots has lost its digits
TOLERANCE = 1e-9  # on an estimate of the forecast errors' relative error
AGREEMENT = 3e-11  # of the forecast errors with those of a twin
SAFE_STATES = 100  # beyond which the safe route takes seconds, and seven digits at a unit root must do


def _forecast_variance(A: Array, Z: Array, G: Array, R0: Array, doublings: int) -> tuple[Array, Array, Array]:
    """The variance Π of the state's forecast from the infinite past, by structured doubling on

        Π = A Π A' + (G - A Π Z') (R0 - Z Π Z')^-1 (G - A Π Z')'.

    Only the series' own variance R0 is inverted, so neither the number of shocks nor the absence of
    measurement error matters. Step k uses 2^k lags. A unit moving-average root slows convergence
    to a halving a step, until rounding takes over near 1e-7; a member stops when its steps cease
    to halve there.

    Also returns the most that the series tell of any state, by which rounding errors are magnified,
    and the size of the step at which a member stalled, if it did.
    """
    weighted = solve(R0, Z)
    E, F, H = (A - G @ weighted).mT, -Z.mT @ weighted, G @ solve(R0, G.mT)
    n = A.shape[-1]
    active = np.ones((*H.shape[:-2], 1, 1), bool)
    last, halving = np.full(active.shape, np.inf), ~active
    information, stalled = np.zeros((2, *active.shape))
    for _ in range(doublings):
        both = solve(np.eye(n) + F @ H, np.concatenate(np.broadcast_arrays(E, F), axis=-1))
        told = np.abs(diagonal(both[..., n:])).max(axis=-1)[..., None, None]
        np.maximum(information, told, out=information, where=active)
        step = symmetrized(E.mT @ H @ both[..., :n])
        size = np.abs(diagonal(step)).max(axis=-1)[..., None, None]
        running = active.copy()
        active &= (size < 0.75 * last) | (size > 1e-7)
        active &= ~(halving & (size > 0.51 * last) & (size < 1e-5))
        np.copyto(stalled, size, where=running & ~active)
        halving = np.abs(size / last - 0.5) < 0.01
        H = np.where(active, H + step, H)
        active &= size > 1e-15
        if not active.any():
            break
        E, F, last = E @ both[..., :n], symmetrized(F + E @ both[..., n:] @ E.mT), size
    return H, information[..., 0, 0], stalled[..., 0, 0]


def _doubled_filter(system: StateSpace, doublings: int) -> tuple[Array, Array, Codes]:
    """`steady_filter` in double precision. A member that fails is IMPRECISE, but keeps its numbers."""
    A, Z = system.transition, system.design
    with np.errstate(all="ignore"):
        Q = system.shock_variance()
        P, doubt = doubled_variance(A, Q)
        R0 = Z @ P @ Z.mT + system.noise[..., None] * np.eye(system.nseries)
        G = A @ P @ Z.mT
        # In units of each state's and series' own deviation, so that pivoting is blind to units.
        x = np.sqrt(np.where(diagonal(P) > 0, diagonal(P), 1))[..., None]
        y = np.sqrt(diagonal(R0))[..., None]
        variance, information, stalled = _forecast_variance(
            A / x * x.mT, Z / y * x.mT, G / x / y.mT, R0 / y / y.mT, doublings
        )
        variance = variance * x * x.mT
        cov = symmetrized(R0 - Z @ variance @ Z.mT)
        gain = solve(cov, (G - A @ variance @ Z.mT).mT).mT

        # The forecast errors' variance is what is left of far larger terms.
        terms = ((np.abs(Z) @ np.sqrt(np.abs(diagonal(P)))[..., None])[..., 0]) ** 2 + system.noise
        left = diagonal(covariance_root(cov)) ** 2
        power = 0.75
        if system.nstates <= SAFE_STATES:
            power, doubt = 1.5, np.maximum(doubt, 100 * stalled)
        error = np.maximum(doubt * (terms / left).max(axis=-1), EPS * information**power)
        residual = A @ variance @ A.mT + gain @ cov @ gain.mT - variance
        solved = (np.abs(residual / x / x.mT) < 1e-6).all(axis=(-2, -1)) | (doublings < 64)
        in_range = (left > 1e-280).all(axis=-1) & np.isfinite(gain).all(axis=(-2, -1))
        sound = (error <= TOLERANCE) & solved & in_range
        codes = np.zeros(system.batch, np.int32)
        codes[...] = np.where(sound, status.OK, status.IMPRECISE)
        root = covariance_root(system.cov)
        gap = np.abs(diagonal(root @ root.mT - system.cov)) > 1e-6 * np.abs(diagonal(system.cov))
        codes[...] = np.where(
            gap.any(axis=-1) | (system.noise < 0).any(axis=-1), status.BAD_COVARIANCE, codes
        )
        for array in (A, system.impact, system.cov, Z, system.noise[..., None]):
            codes[...] = np.where(np.isfinite(array).all(axis=(-2, -1)), codes, status.NOT_FINITE)
    gain, cov = (np.broadcast_to(a, system.batch + a.shape[-2:]).copy() for a in (gain, cov))
    system.with_doubts(codes.reshape(-1))
    return gain, cov, codes


def _from_the_shocks(system: StateSpace, doublings: int, y: Array) -> tuple[Array, Array, Array]:
    """The steady gain, covariance and errors on y, which are NaN unless the filter forgets its start.

    This starts from a known state, and so never takes a forecast's variance from the far larger one of a
    persistent series. It needs each period's own shocks to move every series.
    """
    n, members = system.nstates, system.members
    A, Q, Z = (flatten(a, 2) for a in (system.transition, system.shock_variance(), system.design))
    H = flatten(system.noise, 1)[..., None] * np.eye(system.nseries) + np.zeros((members, 1, 1))
    x = np.sqrt(np.where(diagonal(Q) > 0, diagonal(Q), 1))[..., None]
    size = np.sqrt(diagonal(Z @ Q @ Z.mT + H))[..., None]
    A, Q, Z, H = A / x * x.mT, Q / x / x.mT, Z / size * x.mT, H / size / size.mT

    # Given the latest row, the state's variance takes steps of X <- D + L X (I + G X)^-1 L'.
    weighted = solve(Z @ Q @ Z.mT + H, Z)
    J = Q @ weighted.mT
    rest = np.eye(n) - J @ Z
    L, G, D = rest @ A, A.mT @ Z.mT @ weighted @ A, symmetrized(rest @ Q @ rest.mT + J @ H @ J.mT)
    for _ in range(doublings):
        W = solve(np.eye(n) + D @ G, np.eye(n) + 0 * D)
        LW = L @ W
        L, G, D = LW @ L, symmetrized(G + L.mT @ G @ W @ L), symmetrized(D + LW @ D @ L.mT)
        L[(np.abs(L) < 1e-20).all(axis=(1, 2))] = 0
        if not (np.abs(L) > 0).any():
            break
    PZ = (A @ np.where(L.any(axis=(1, 2), keepdims=True), np.nan, D) @ A.mT + Q) @ Z.mT
    cov = symmetrized(Z @ PZ + H)
    gain = solve(cov, (A @ PZ).mT).mT * x / size.mT

    lagged, forecasts = np.concatenate([0 * y[:, :1], y[:, :-1]], axis=1), np.empty((members, *y.shape[1:]))
    A, K, Z = (flatten(a, 2) for a in (system.transition - gain @ system.design, gain, system.design))
    state_path(A, K, Z, np.zeros((1, 1, n)), flatten(lagged, 2), forecasts)
    return gain, cov * size * size.mT, y - forecasts


def _twice_filtered(
    process: Process, at: Index, doublings: int, y: Array
) -> tuple[Array, Array, Array, Codes]:
    """As `precise_filter`, in double precision. A member is IMPRECISE unless a twin confirms its errors."""
    system, identity = process.state_space().take(at), np.eye(process.nseries)
    with np.errstate(all="ignore"):
        gain, cov, errors = _from_the_shocks(system, doublings, y)
        _, twin_cov, twin_errors = _from_the_shocks(process.twin_system().take(at), doublings, y)
        root, twin_root = covariance_root(cov), covariance_root(twin_cov)
        white, twin = solve(root, identity) @ errors.mT, solve(twin_root, identity) @ twin_errors.mT
        gaps = (np.abs(white - twin) / (1 + np.abs(white))).mean(axis=-1)
        sure = (gaps + np.abs(diagonal(root) / diagonal(twin_root) - 1) < AGREEMENT).all(axis=-1)
    sure &= process.statuses()[at] == status.OK
    return gain, cov, errors, system.with_doubts(np.where(sure, status.OK, status.IMPRECISE).astype(np.int32))


def precise_filter(
    process: Process, at: Index, doublings: int, y: Array
) -> tuple[Array, Array, Array, Codes]:
    """Some members' gain, covariance, errors on y (members or 1, T, p) and status, by safer ways."""

    def in_more_digits(at: Index, y: Array) -> tuple[Array, Array, Array, Codes]:
        return native.precise_wold(len(at), threads.count(), process.exactly(at), doublings, y)

    if not y.size or not len(at):
        return in_more_digits(at, y)
    gain, cov, errors, codes = _twice_filtered(process, at, doublings, y)
    if len(left := np.flatnonzero(codes)):
        gain[left], cov[left], errors[left], codes[left] = in_more_digits(at[left], y[left % len(y)])
    return gain, cov, errors, codes


def steady_filter(process: Process, doublings: int = 64) -> tuple[Array, Array, Codes]:
    """The gain K and covariance of e in x(t + 1) = A x(t) + K e(t), y(t) = Z x(t) + e(t).

    They are those of forecasts from the last 2^doublings periods.
    """
    gain, cov, codes = _doubled_filter(process.state_space(), doublings)
    codes.flat[process.fragile()] = status.IMPRECISE
    if (doubtful := codes == status.IMPRECISE).any():
        found = precise_filter(process, np.flatnonzero(doubtful), doublings, np.empty((0, process.nseries)))
        gain[doubtful], cov[doubtful], _, codes[doubtful] = found
    gain[codes != 0] = cov[codes != 0] = np.nan
    return gain, cov, codes


def _revealed(system: StateSpace, doublings: int) -> tuple[Array, Array, Mask]:
    """The gain and covariance if past values reveal the shocks, and the members in which they do."""
    A, B, Z = system.transition, system.impact, system.design
    with np.errstate(all="ignore"):
        news = Z @ B
        gain, cov = solve(news.mT, (A @ B).mT).mT, symmetrized(news @ system.cov @ news.mT)
        memory = A - gain @ Z
        for _ in range(doublings):
            memory = memory @ memory
        regular = (diagonal(covariance_root(cov)) ** 2 > 1e-12 * diagonal(cov)).all(axis=-1)
    return gain, cov, (np.abs(memory) < 1e-30).all(axis=(-2, -1)) & regular & ~system.noise.any(axis=-1)


def forecast_filter(system: StateSpace, doublings: int, fragile: Index) -> tuple[Array, Array, Codes]:
    """As `steady_filter`, but without iteration for members whose past values reveal their shocks.

    Like a VARMA's residuals, that needs no stationarity. IMPRECISE members, such as the `fragile`, are left
    for `precise_filter`.
    """
    n, p = system.nstates, system.nseries
    gain, cov = np.zeros((*system.batch, n, p)), np.zeros((*system.batch, p, p))
    codes, done = np.zeros(system.batch, np.int32), np.zeros(system.batch, bool)
    if system.impact.shape[-1] == p and not system.noise.any(axis=-1).all():
        gain[...], cov[...], done[...] = _revealed(system, doublings)
    codes.flat[fragile], done.flat[fragile] = status.IMPRECISE, True
    if len(rest := np.flatnonzero(~done)):
        gain[~done], cov[~done], codes[~done] = _doubled_filter(system.take(rest), doublings)
    return gain, cov, codes


def has_unit_zero(system: StateSpace) -> bool:
    """Whether the Wold form of a lone process has a moving-average root on the unit circle."""
    gain, cov, _ = _doubled_filter(system, 64)
    if not (diagonal(covariance_root(cov)) ** 2 > 1e-8 * diagonal(system.fast_autocov(1)[0])).all():
        gain = steady_filter(system)[0]
    return bool(np.abs(eigenvalues(system.transition - gain @ system.design)).max() > 1 - 1e-4)


def innovations_form(process: Process) -> tuple[StateSpace, Codes]:
    """The steady filter as a process, with the state (x(t), e(t))."""
    system, (gain, cov, codes) = process.state_space(), steady_filter(process)
    with np.errstate(all="ignore"):  # where the states all but cancel in a series, no rounded gain will do
        size = np.sqrt(diagonal(cov))[..., None, :]
        ahead, largest, lost = system.design, size.mT, np.zeros(system.batch, bool)
        for _ in range(min(system.nstates, 4)):  # an average meets the states that it gathers a period later
            largest = np.maximum(largest, size.mT + np.abs(ahead @ gain) * size)
            lost |= (EPS * (np.abs(ahead) @ np.abs(gain)) * size > 10 * TOLERANCE * largest).any(
                axis=(-2, -1)
            )
            ahead = ahead @ system.transition
    gain[lost], cov[lost], codes[lost] = np.nan, np.nan, status.BEYOND_PRECISION
    n, p = system.nstates, system.nseries
    transition = np.zeros((*system.batch, n + p, n + p))
    transition[..., :n, :n], transition[..., :n, n:] = system.transition, gain
    design = np.zeros((*system.batch, p, n + p))
    design[..., :n], design[..., n:] = system.design, np.eye(p)
    return StateSpace.trusted(system.batch, transition, np.eye(n + p, p, -n), cov, design, np.zeros(p)), codes


def implied_varma(wold: StateSpace) -> VARMA:
    """The VARMA of a lone process in `innovations_form`, after Phillips (1959).

    If n / p rows of the series determine the n states, that is its order. Otherwise the autoregression is
    the scalar det(I - A L), of order n.
    """
    p = wold.nseries
    n = wold.nstates - p
    A, Z = wold.transition[:n, :n], wold.design[:, :n]
    rows = np.stack([Z @ np.linalg.matrix_power(A, k) for k in range(n // p + 1)])
    seen = rows[:-1].reshape(-1, n)
    deviations = np.sqrt(np.abs(diagonal(lyapunov(wold.transition, wold.shock_variance()))))
    balanced = seen * deviations[:n] / np.tile(deviations[n:], n // p)[:, None]
    if len(seen) == n and np.isfinite(balanced).all() and np.linalg.cond(balanced) < 1e6:
        ar = solve(seen.T, rows[-1].T).T.reshape(p, -1, p).swapaxes(0, 1)[::-1]
    else:
        whole_number(n, "the order of the VARMA", 1, MAX_SCALAR_ORDER)
        ar = -np.poly(A).real[1:, None, None] * np.eye(p)
    # Past the order, the autoregression must leave nothing of the responses.
    order = len(ar)
    responses = wold.impulse_responses(order + n)
    lags = range(1, order + n + 1)
    ma = np.array([responses[h] - (ar[:h] @ responses[h - 1 :: -1][:order]).sum(axis=0) for h in lags])
    size = np.sqrt(diagonal(wold.cov))
    ma, left = ma[:order], np.abs(ma[order:] / size[:, None] * size)
    if not left.max() <= 1e-6 * np.abs(ma / size[:, None] * size).max(initial=1):
        raise ValueError(
            f"{status.cause(status.BEYOND_PRECISION)}. `wold` gives the same process as a state space"
        )
    return VARMA(ar, ma, wold.cov)
