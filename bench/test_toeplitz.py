"""The block-Toeplitz likelihood.

The peer gathers the dense covariance with a ready index, and calls LAPACK's dpotrf and BLAS's dtrsv.
"""

import numpy as np
import pytest
from scipy.linalg import blas, lapack

import pykernel as pk


def problems(p, T, count):
    rng = np.random.default_rng(T)
    ar = 0.9 * np.eye(p) + 0.01 * rng.standard_normal((count, 1, p, p))
    process = pk.process.VARMA(ar, 0.3 * rng.standard_normal((count, 1, p, p)), np.eye(p))
    return process.autocov(T - 1), process.simulate(T, rng)


def dense(p, T):
    row, i, column, j = np.ogrid[:T, :p, :T, :p]
    index = np.where(row >= column, ((row - column) * p + i) * p + j, ((column - row) * p + j) * p + i)
    index, cov = index.reshape(T * p, T * p), np.empty((T * p, T * p))

    def loglike(acov, data):
        acov.take(index, out=cov, mode="clip")
        root = lapack.dpotrf(cov.T, lower=True, overwrite_a=True, clean=False)[0]
        errors = blas.dtrsv(root, data.ravel(), lower=True)
        return -0.5 * (T * p * np.log(2 * np.pi) + errors @ errors) - np.log(root.diagonal()).sum()

    return loglike


@pytest.mark.parametrize(
    ("p", "T", "count", "target"),
    [(2, 23, 2048, 15), (2, 120, 256, 15), (3, 108, 128, 10), (2, 400, 32, 30), (2, 400, 1, 20)],
)
def test_against_lapack(race, p, T, count, target):
    acov, data = problems(p, T, count)
    peer, some = dense(p, T), list(zip(acov, data, strict=True))[: max(1, count // 16)]
    expected = [peer(*pair) for pair in some]
    np.testing.assert_allclose(pk.toeplitz_loglike(acov, data)[: len(some)], expected, rtol=1e-10)
    arguments = (acov, data) if count > 1 else some[0]
    race(
        f"{p} series, T = {T}, {'in a batch' if count > 1 else 'alone'}",
        lambda: pk.toeplitz_loglike(*arguments),
        {"dense LAPACK": (lambda: [peer(*pair) for pair in some], len(some))},
        target,
        per=count,
    )
