"""Least-squares autoregressions over a batch of data sets."""

import numpy as np

from ..._arrays import Array
from ..._linalg import eigenvalues, solve
from ...process import VARMA


def lagged(y: Array, lags: int, skip: int) -> Array:
    """(sets, T - skip, lags p): each row's earlier rows side by side, the latest first."""
    T = y.shape[1]
    return np.concatenate([y[:, skip:, :0], *(y[:, skip - j : T - j] for j in range(1, lags + 1))], axis=-1)


def regress(y: Array, X: Array, ridge: float = 0.0) -> tuple[Array, Array]:
    """Coefficients (sets, columns of y, columns of X) and residuals. A `ridge` is for starts alone."""
    size = np.sqrt(X.mT**2 @ np.ones((X.shape[1], 1)))
    size[size == 0] = 1
    unit = X / size.mT
    if ridge > 1e-12:  # a smaller one would be lost in the cross products
        coefficients = solve(unit.mT @ unit + ridge * np.eye(X.shape[-1]), unit.mT @ y)
    else:
        prior = np.tile(np.sqrt(ridge) * np.eye(X.shape[-1] * (ridge > 0), X.shape[-1]), (len(unit), 1, 1))
        q, r = np.linalg.qr(np.concatenate([unit, prior], axis=1))
        coefficients = solve(r, q[:, : X.shape[1]].mT @ y)
    return (coefficients / size).mT, y - unit @ coefficients


def as_lags(coefficients: Array, p: int) -> Array:
    """(sets, p, lags p) as (sets, lags, p, p)."""
    return coefficients.reshape(len(coefficients), p, coefficients.shape[-1] // p, p).swapaxes(1, 2)


def covariance(residuals: Array) -> Array:
    return residuals.mT @ residuals / residuals.shape[1]


def largest_root(ar: Array) -> Array:
    if ar.shape[-3] == 0:
        return np.zeros(len(ar))
    companion = (
        ar[:, 0] if ar.shape[1] == 1 else VARMA(ar, None, np.eye(ar.shape[-1])).state_space().transition
    )
    return np.abs(eigenvalues(companion)).max(axis=-1)


def damped(ar: Array, limit: float = 0.98) -> Array:
    """Lag matrices (sets, lags, p, p) with all their roots drawn in, if need be, to this modulus."""
    factor = limit / np.maximum(largest_root(ar), limit)
    return ar * (factor[:, None] ** np.arange(1, ar.shape[1] + 1))[..., None, None]


def autoregression(y: Array, lags: int, N: int = 1) -> tuple[Array, Array]:
    """A start for one series (sets, T): stationary coefficients (sets, lags), and the residuals.

    On a clock N times as fast as the data, they are a first order's with the same persistence.
    """
    used = min(lags if N == 1 else 1, y.shape[1] - 1)
    fitted, errors = regress(y[:, used:, None], lagged(y[..., None], used, used), ridge=1e-9)
    coefficients = np.zeros((len(y), lags))
    coefficients[:, :used] = damped(as_lags(fitted, 1))[..., 0, 0]
    return (coefficients if N == 1 else np.maximum(coefficients, 0) ** (1 / N)), errors[..., 0]
