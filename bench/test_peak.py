"""The kernels' shares of the machine's peak.

The peak is the rate of a dgemm of order 1,000 on one thread. A share is the operations below, at two for a
multiply-add, over the time of a whole batched call. Only the leading terms of the algorithm as it is coded
count, a symmetric result at half. The accuracy checks, the padding and the copying count for nothing.
There are n states, p series and T rows. The matrices are dense, with roots of modulus .9. The low-rank
filter is counted for all of 60 rows, in which its large measurement errors keep it from settling.

| kernel | multiply-adds |
|---|---|
| Stationary variance | 2.5 n³ a doubling, until the roots' squares have fallen to 1e-16 |
| Inversion | The variance, 2.5 n³ log₂ T, and (n + p)(2n + p) a row, which its slowly fading inverse needs |
| Low-rank filter | The variance, and (n + p) n (p + 1) + 2np² + 10p³ / 3 a row |
| Kalman filter | The variance, and 1.5 n³ + 1.5 pn² a row |
| Block-Toeplitz | T² p² (p + 1/2) |
| The solver's doubling | 31 n³ / 3 a doubling likewise, for n lagged and n expected variables |
| Newey-West | k² / 2 for each row of k moments, since the lags cost only running sums |
"""

import math
import time

import numpy as np
import pytest
from scipy.linalg import blas

import pykernel as pk
from pykernel._kernels import native
from pykernel.criteria.criterion import Data
from pykernel.solver.stable import DOUBLING_RESIDUAL, RADIUS, Layout

MEMBERS, T, ROOT = 16, 160, 0.9


def best(function, seconds=0.4):
    """The least processor time of a call, which another program's load does not stretch."""
    times = []
    while len(times) < 2 or sum(times) < seconds:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def doublings(rate):
    return math.ceil(math.log2(math.log(1e-16) / math.log(rate)))


def rotation(n, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]


def system(members, n, p, noise=0.0):
    """The members differ, since the kernels find the variance of equal ones only once."""
    A = np.multiply.outer(ROOT - 1e-6 * np.arange(members), rotation(n))
    Z = np.random.default_rng(1).standard_normal((p, n))
    return A, np.linalg.pinv(Z), np.eye(p), Z, np.full(p, noise)


@pytest.fixture
def share(record):
    """share(label, function, multiply_adds). The peak is measured beside each kernel, under the same load."""
    square = np.asfortranarray(rotation(1000))

    def run(label, function, multiply_adds):
        peak = 2 * len(square) ** 3 / best(lambda: blas.dgemm(1, square, square))
        rate = 2 * multiply_adds / best(function)
        record(label, f"{rate / peak:.0%}: {rate / 1e9:.1f} of {peak / 1e9:.1f} Gflop/s")

    return run


def variance_work(n):
    return 2.5 * n**3 * doublings(ROOT**2)


def filtered(arrays, members, kalman, rows=T):
    data = Data(np.random.default_rng(2).standard_normal((rows, len(arrays[4]))))
    assert not native.filter(members, 1, arrays, data, kalman, False)[1].any()
    return lambda: native.filter(members, 1, arrays, data, kalman, False)


@pytest.mark.parametrize(("n", "members"), [(24, MEMBERS), (400, 1)])
def test_stationary_variance(share, n, members):
    arrays = system(members, n, 7)
    assert not native.state_autocov(members, 1, arrays, 1, False)[1].any()
    label = f"the stationary variance, {n} states{', alone' * (members == 1)}"
    share(label, lambda: native.state_autocov(members, 1, arrays, 1, False), members * variance_work(n))


@pytest.mark.parametrize("members", [MEMBERS, 1])
def test_inversion(share, members):
    n, p = 18, 7
    work = variance_work(n) + 2.5 * n**3 * math.log2(T) + T * (n + p) * (2 * n + p)
    label = f"the inversion, {n} states, {p} series{', alone' * (members == 1)}"
    share(label, filtered(system(members, n, p), members, False), members * work)


def test_low_rank_filter(share):
    n, p, rows = 24, 7, 60
    work = variance_work(n) + rows * ((n + p) * n * (p + 1) + 2 * n * p * p + 10 * p**3 / 3)
    share(
        f"the low-rank filter, {n} states, {p} series",
        filtered(system(MEMBERS, n, p, 1e3), MEMBERS, False, rows),
        MEMBERS * work,
    )


def test_kalman_filter(share):
    n, p = 24, 7
    work = variance_work(n) + T * 1.5 * n * n * (n + p)
    share(
        f"the Kalman filter, {n} states, {p} series",
        filtered(system(MEMBERS, n, p, 1), MEMBERS, True),
        MEMBERS * work,
    )


def test_block_toeplitz(share):
    p, rows = 3, 108
    acov, y = np.multiply.outer(ROOT ** np.arange(rows), np.eye(p) + 0.5), np.ones((rows, p))
    batch = np.tile(acov, (MEMBERS, 1, 1, 1))
    work = MEMBERS * rows**2 * p * p * (p + 0.5)
    share(
        f"the block-Toeplitz likelihood, {p} series, {rows} rows", lambda: pk.toeplitz_loglike(batch, y), work
    )


@pytest.mark.parametrize(("n", "members"), [(24, MEMBERS), (200, 1)])
def test_doubling(share, n, members):
    """y(t) = (R y(t - 1) + R' E y(t + 1)) / (r + 1 / r) + e(t), whose roots have moduli r and 1 / r."""
    R = rotation(n) / (ROOT + 1 / ROOT)
    equations = np.hstack([-np.eye(n), R, np.ones((n, 1)), R.T])
    layout = Layout(n, n, 1, n, np.arange(n), np.argwhere(equations))
    arguments = members, 1, layout, equations[equations != 0], None, RADIUS, DOUBLING_RESIDUAL
    assert not native.solve_expectations(*arguments)[-1].any()
    label = f"the solver's doubling, {n} variables{', alone' * (members == 1)}"
    work = members * 31 / 3 * n**3 * doublings(ROOT**2)
    share(label, lambda: native.solve_expectations(*arguments), work)


def test_newey_west(share):
    x = np.random.default_rng(0).standard_normal((100_000, 27))
    share("Newey-West, 100,000 rows, 27 moments, 50 lags", lambda: pk.hac(x, 50), x.size * 27 / 2)
