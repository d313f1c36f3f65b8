"""The long-run covariance.

The peers are statsmodels' `S_hac_simple` and arch's kernels, with no centring, on the same array.
"""

import numpy as np
import pytest
from arch.covariance import kernel as arch
from scipy.linalg import blas
from statsmodels.stats.sandwich_covariance import S_hac_simple

import pykernel as pk


def moments(*shape):
    x = np.random.default_rng(0).standard_normal(shape)
    x[..., 1:, :] += 0.5 * x[..., :-1, :]
    return x


def check(ours, peers):
    for peer in peers.values():
        np.testing.assert_allclose(ours, peer(), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("N", "lags", "count", "target"), [(130, 12, 1, 8), (130, 12, 500, 8), (100_000, 50, 1, 35)]
)
def test_bartlett(race, N, lags, count, target):
    batch = moments(count, N, 27)
    x = batch[0]
    peers = {
        "statsmodels": lambda: S_hac_simple(x, lags) / N,
        "arch": lambda: arch.Bartlett(x, lags, center=False).cov.long_run,
    }
    check(pk.hac(batch, lags)[0], peers)
    given = batch if count > 1 else x
    label = f"Bartlett, {N:,} rows, 27 moments, {lags} lags{', in a batch' * (count > 1)}"
    race(label, lambda: pk.hac(given, lags), peers, target, per=count)


def test_beside_one_product(race):
    x = moments(100_000, 27)
    np.testing.assert_allclose(np.triu(pk.hac(x, 0)), blas.dsyrk(1e-5, x.T), atol=1e-12)
    peers = {"one BLAS syrk": lambda: blas.dsyrk(1e-5, x.T)}
    race("Bartlett, 100,000 rows, beside the cost of lag 0 alone", lambda: pk.hac(x, 50), peers, 0.5)


def test_parzen(race):
    x = moments(100_000, 27)
    peers = {"arch": lambda: arch.Parzen(x, 50, center=False).cov.long_run}
    check(pk.hac(x, 50, "parzen"), peers)
    race("Parzen, 100,000 rows, 27 moments, 50 lags", lambda: pk.hac(x, 50, "parzen"), peers)


@pytest.mark.parametrize("N", [130, 2000])
def test_quadratic_spectral(race, N):
    x = moments(N, 27)
    peers = {"arch": lambda: arch.QuadraticSpectral(x, 13, center=False).cov.long_run}
    check(pk.hac(x, 12, "quadratic-spectral"), peers)
    label = f"Quadratic spectral, {N:,} rows, 27 moments"
    race(label, lambda: pk.hac(x, 12, "quadratic-spectral"), peers, seconds=0.5)
