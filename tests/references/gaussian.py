"""Linear Gaussian processes by long moving averages and dense matrices."""

import numpy as np
from scipy import linalg, signal


def covariance_matrix(acov, T):
    return np.block([[acov[s - t] if s >= t else acov[t - s].T for t in range(T)] for s in range(T)])


def dense_loglike(acov, y):
    seen = ~np.isnan(y.ravel())
    cov, values = covariance_matrix(acov, len(y))[np.ix_(seen, seen)], y.ravel()[seen]
    return -0.5 * (
        seen.sum() * np.log(2 * np.pi) + np.linalg.slogdet(cov)[1] + values @ linalg.solve(cov, values)
    )


def varma_weights(ar, ma, count=1500):
    p = (ar if len(ar) else ma).shape[-1]
    psi = np.zeros((count, p, p))
    psi[0], psi[1 : len(ma) + 1] = np.eye(p), ma
    for h in range(1, count):
        for j in range(min(h, len(ar))):
            psi[h] += ar[j] @ psi[h - 1 - j]
    return psi


def rational_weights(denominator, numerator, count=4000):
    impulse = np.zeros((count, *numerator.shape[1:]))
    impulse[: len(numerator)] = numerator
    return signal.lfilter([1.0], denominator, impulse, axis=0)


def filtered(psi, weights):
    """Moving-average weights after series i is filtered by weights[i]."""
    out = np.zeros((len(psi) + max(map(len, weights)), *psi.shape[1:]))
    for i, row in enumerate(weights):
        out[: len(psi) + len(row) - 1, i] = signal.convolve(psi[:, i], np.array(row)[:, None])
    return out


def moving_average_autocov(psi, cov, nlags, step=1):
    weighted = psi @ cov
    return np.array(
        [
            np.tensordot(weighted[h:], psi[: len(psi) - h], ([0, 2], [0, 2]))
            for h in step * np.arange(nlags + 1)
        ]
    )


def random_covariance(rng, p):
    root = rng.normal(size=(p, p + 2))
    return root @ root.T / p


def random_varma(rng, p, lags, q, radius=0.85):
    """Stationary, with its largest autoregressive root at `radius`."""
    ar = rng.normal(size=(lags, p, p))
    if lags:
        companion = np.vstack([np.hstack(ar), np.eye(p * (lags - 1), p * lags)])
        ar *= (radius / np.abs(np.linalg.eigvals(companion)).max()) ** np.arange(1, lags + 1)[:, None, None]
    return ar, 0.4 * rng.normal(size=(q, p, p)) / np.sqrt(p), random_covariance(rng, p)


def varma_autocov(ar, ma, cov, nlags):
    return moving_average_autocov(varma_weights(ar, ma, 400 + nlags), cov, nlags)


def random_state_space(rng, n, p, shocks):
    A = rng.normal(size=(n, n))
    A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()
    return (
        A,
        rng.normal(size=(n, shocks)),
        rng.normal(size=(p, n)),
        random_covariance(rng, shocks),
        rng.uniform(0.1, 1, p),
    )


def state_space_autocov(A, B, Z, cov, noise, nlags):
    P = linalg.solve_discrete_lyapunov(A, B @ cov @ B.T)
    acov = np.array([Z @ np.linalg.matrix_power(A, h) @ P @ Z.T for h in range(nlags + 1)])
    acov[0] += np.diag(noise)
    return acov


def assert_close(actual, expected, tolerance):
    """Within `tolerance` of the largest expected magnitude."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))
