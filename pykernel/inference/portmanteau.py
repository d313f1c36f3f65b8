"""The multivariate portmanteau statistic of Hosking (1980), for forecast errors with gaps."""

import numpy as np

from .._arrays import Array, Index
from .._linalg import cholesky, solve


def portmanteau(errors: Array, lags: int) -> tuple[Array, Index]:
    """For errors (sets, T, p): the statistic, and how many correlations it sums.

    The errors of one row must be uncorrelated under the model if there are gaps, as standardised ones are.
    """
    p, e = errors.shape[2], np.ascontiguousarray(errors.mT)
    seen = ~np.isnan(e)
    counts, e = seen.astype(float), np.where(seen, e, 0)
    e = np.where(seen, e - e.sum(axis=-1, keepdims=True) / counts.sum(axis=-1, keepdims=True), 0)
    aligned = (seen == seen[:, :1]).all(axis=(1, 2))[:, None, None]
    cov = np.where(aligned | np.eye(p, dtype=bool), e @ e.mT / (counts @ counts.mT), 0)
    e = solve(cholesky(cov), np.eye(p)) @ e

    def products(x: Array) -> Array:
        padded = np.concatenate([np.zeros((*x.shape[:2], lags)), x[..., :-1]], axis=-1)
        lagged = np.lib.stride_tricks.sliding_window_view(padded, x.shape[-1], -1)
        return (lagged @ x.mT[:, None]).reshape(len(x), -1)

    pairs = products(counts)
    return (products(e) ** 2 / np.maximum(pairs, 1)).sum(axis=-1), (pairs > 0).sum(axis=-1)
