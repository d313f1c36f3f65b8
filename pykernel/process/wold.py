"""The Wold representation: a process in terms of its own forecast errors."""

import numpy as np

from .._arrays import Array, Codes, whole_number
from .._kernels import status
from .._linalg import covariance_root, diagonal, eigenvalues, lyapunov, solve, symmetrized
from .statespace import StateSpace
from .varma import VARMA

MAX_SCALAR_ORDER = 20  # beyond which a polynomial made from its roots has lost its digits


def _forecast_variance(A: Array, Z: Array, G: Array, R0: Array, doublings: int) -> Array:
    """The variance Π of the state's forecast from the infinite past, by structured doubling on

        Π = A Π A' + (G - A Π Z') (R0 - Z Π Z')^-1 (G - A Π Z')'.

    Only the series' own variance R0 is inverted, so neither the number of shocks nor the absence of
    measurement error matters. Step k uses 2^k lags. A unit moving-average root slows convergence
    to a halving a step, until rounding takes over near 1e-7; a member stops when its steps cease
    to halve there.
    """
    weighted = solve(R0, Z)
    E, F, H = (A - G @ weighted).mT, -Z.mT @ weighted, G @ solve(R0, G.mT)
    n = A.shape[-1]
    active = np.ones((*H.shape[:-2], 1, 1), bool)
    last, halving = np.full(active.shape, np.inf), ~active
    for _ in range(doublings):
        both = solve(np.eye(n) + F @ H, np.concatenate(np.broadcast_arrays(E, F), axis=-1))
        step = symmetrized(E.mT @ H @ both[..., :n])
        size = np.abs(diagonal(step)).max(axis=-1)[..., None, None]
        active &= (size < 0.75 * last) | (size > 1e-7)
        active &= ~(halving & (size > 0.51 * last) & (size < 1e-5))
        halving = np.abs(size / last - 0.5) < 0.01
        H = np.where(active, H + step, H)
        active &= size > 1e-15
        if not active.any():
            break
        E, F, last = E @ both[..., :n], symmetrized(F + E @ both[..., n:] @ E.mT), size
    return H


def steady_filter(system: StateSpace, doublings: int = 64) -> tuple[Array, Array, Codes]:
    """The gain K and covariance of e in x(t + 1) = A x(t) + K e(t), y(t) = Z x(t) + e(t).

    They are those of forecasts from the last 2^doublings periods.
    """
    A, Z = system.transition, system.design
    with np.errstate(all="ignore"):
        Q = system._shock_variance()
        P = lyapunov(A, Q)
        R0 = Z @ P @ Z.mT + system.noise[..., None] * np.eye(system.nseries)
        G = A @ P @ Z.mT
        # In units of each state's and series' own deviation, so that pivoting is blind to units.
        x = np.sqrt(np.where(diagonal(P) > 0, diagonal(P), 1))[..., None]
        y = np.sqrt(diagonal(R0))[..., None]
        variance = (
            _forecast_variance(A / x * x.mT, Z / y * x.mT, G / x / y.mT, R0 / y / y.mT, doublings) * x * x.mT
        )
        cov = symmetrized(R0 - Z @ variance @ Z.mT)
        gain = solve(cov, (G - A @ variance @ Z.mT).mT).mT

        codes = np.zeros(system.batch, np.int32)
        for matrix in (cov, R0):
            lost = ~(diagonal(covariance_root(matrix)) ** 2 > 1e-12 * diagonal(R0))
            codes[...] = np.where(
                lost.any(axis=-1), status.SINGULAR + status.SERIES * lost.argmax(axis=-1), codes
            )
        codes[...] = np.where(np.isfinite(P).all(axis=(-2, -1)), codes, status.NONSTATIONARY)
        root = covariance_root(system.cov)
        gap = np.abs(diagonal(root @ root.mT - system.cov)) > 1e-6 * np.abs(diagonal(system.cov))
        codes[...] = np.where(
            gap.any(axis=-1) | (system.noise < 0).any(axis=-1), status.BAD_COVARIANCE, codes
        )
        codes[...] = np.where(np.isfinite(A + Q).all(axis=(-2, -1)), codes, status.NOT_FINITE)
    bad = (codes != 0)[..., None, None]
    return np.where(bad, np.nan, gain), np.where(bad, np.nan, cov), codes


def forecast_filter(system: StateSpace, doublings: int) -> tuple[Array, Array, Codes]:
    """As `steady_filter`, but without iteration for members whose past values reveal their shocks.

    Like a VARMA's residuals, that needs no stationarity.
    """
    A, B, Z = system.transition, system.impact, system.design
    if B.shape[-1] != system.nseries or system.noise.any(axis=-1).all():
        return steady_filter(system, doublings)
    with np.errstate(all="ignore"):
        news = Z @ B
        gain, cov = solve(news.mT, (A @ B).mT).mT, symmetrized(news @ system.cov @ news.mT)
        memory = A - gain @ Z
        for _ in range(doublings):
            memory = memory @ memory
        lengths = diagonal(covariance_root(cov)) ** 2
        revealed = (np.abs(memory) < 1e-30).all(axis=(-2, -1)) & (lengths > 1e-12 * diagonal(cov)).all(
            axis=-1
        )
    revealed = np.broadcast_to(revealed & ~system.noise.any(axis=-1), system.batch)
    gain, cov = (np.broadcast_to(a, system.batch + a.shape[-2:]).copy() for a in (gain, cov))
    codes = np.zeros(system.batch, np.int32)
    if len(rest := np.flatnonzero(~revealed)):
        gain[~revealed], cov[~revealed], codes[~revealed] = steady_filter(system._take(rest), doublings)
    return gain, cov, codes


def has_unit_zero(system: StateSpace) -> bool:
    """Whether the Wold form of a lone process has a moving-average root on the unit circle."""
    gain = steady_filter(system)[0]
    return bool(np.abs(eigenvalues(system.transition - gain @ system.design)).max() > 1 - 1e-4)


def innovations_form(system: StateSpace) -> tuple[StateSpace, Codes]:
    """The steady filter as a process, with the state (x(t), e(t))."""
    gain, cov, codes = steady_filter(system)
    n, p = system._states, system.nseries
    transition = np.zeros((*system.batch, n + p, n + p))
    transition[..., :n, :n], transition[..., :n, n:] = system.transition, gain
    design = np.zeros((*system.batch, p, n + p))
    design[..., :n], design[..., n:] = system.design, np.eye(p)
    return StateSpace._trusted(
        system.batch, transition, np.eye(n + p, p, -n), cov, design, np.zeros(p)
    ), codes


def implied_varma(wold: StateSpace) -> VARMA:
    """The VARMA of a lone process in `innovations_form`, after Phillips (1959).

    If n / p rows of the series determine the n states, that is its order. Otherwise the autoregression is
    the scalar det(I - A L), of order n.
    """
    p = wold.nseries
    n = wold._states - p
    A, Z = wold.transition[:n, :n], wold.design[:, :n]
    rows = np.stack([Z @ np.linalg.matrix_power(A, k) for k in range(n // p + 1)])
    seen = rows[:-1].reshape(-1, n)
    deviations = np.sqrt(np.abs(diagonal(lyapunov(wold.transition, wold._shock_variance()))))
    balanced = seen * deviations[:n] / np.tile(deviations[n:], n // p)[:, None]
    if len(seen) == n and np.linalg.cond(balanced) < 1e6:
        ar = solve(seen.T, rows[-1].T).T.reshape(p, -1, p).swapaxes(0, 1)[::-1]
    else:
        whole_number(n, "the order of the VARMA", 1, MAX_SCALAR_ORDER)
        ar = -np.poly(A).real[1:, None, None] * np.eye(p)
    responses = wold.impulse_responses(len(ar))
    ma = [responses[h] - (ar[:h] @ responses[h - 1 :: -1]).sum(axis=0) for h in range(1, len(ar) + 1)]
    return VARMA(ar, ma, wold.cov)
