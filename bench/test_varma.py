"""VARMA likelihoods and fits."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.statespace.varmax import VARMAX
from timer import best

import pykernel as pk

AR = np.array(
    [[[0.5, 0.1, 0.0], [0.2, 0.4, -0.1], [0.0, 0.3, 0.6]], [[0.2, 0, 0.1], [-0.1, 0.1, 0], [0.1, 0, -0.2]]]
)
MA = np.array([[[0.4, -0.1, 0.2], [0.1, 0.3, 0.0], [-0.2, 0.1, 0.5]]])
COV = np.array([[1.0, 0.3, 0.1], [0.3, 1.5, -0.2], [0.1, -0.2, 0.8]])
PROCESS = pk.process.VARMA(AR, MA, COV)


def statsmodels(data, order):
    with warnings.catch_warnings(action="ignore"):
        return VARMAX(data, order=order, trend="n")


@pytest.mark.parametrize(("count", "target"), [(1024, 40), (1, 6)])
def test_a_likelihood(race, count, target):
    data = PROCESS.simulate(108, rng=0)
    peer = statsmodels(data, (2, 1))
    params = np.r_[np.hstack(AR).ravel(), MA.ravel(), np.linalg.cholesky(COV)[np.tril_indices(3)]]
    matrices = AR, MA, COV
    if count > 1:
        matrices = [np.multiply.outer(np.linspace(1, 0.95, count), matrix) for matrix in matrices]

    def ours():
        return pk.loglike(pk.process.VARMA(*matrices), data)

    assert np.ravel(ours())[0] == pytest.approx(peer.loglike(params), rel=1e-9)
    label = (
        f"3 series, VARMA(2,1), T = 108, process built each time, {'in a batch' if count > 1 else 'one call'}"
    )
    race(label, ours, {"statsmodels": lambda: peer.loglike(params)}, target, per=count)


def test_a_fit(race):
    data = pk.process.VARMA(AR[:1, :2, :2], MA[:, :2, :2], COV[:2, :2]).simulate(200, rng=0)
    peer, model = statsmodels(data, (1, 1)), pk.models.VARMA(2, (1, 1), trend="n")

    def theirs():
        return peer.fit(disp=False, maxiter=500, cov_type="opg")

    assert model.fit(data).llf >= theirs().llf - 1e-8
    race(
        "2 series, VARMA(1,1), T = 200, a fit with standard errors",
        lambda: model.fit(data).bse,
        {"statsmodels": theirs},
        20,
    )


@pytest.mark.parametrize(("series", "lags", "rows"), [(7, 12, 500), (3, 4, 200)])
def test_a_least_squares_var(race, series, lags, rows):
    data = np.random.default_rng(0).normal(size=(rows, series)).cumsum(axis=0)

    def ours():
        return pk.models.VAR(series, lags).fit(data, "conditional").bse

    def theirs():
        return VAR(data).fit(lags).bse

    correction = np.sqrt(1 - (series * lags + 1) / (rows - lags))
    np.testing.assert_allclose(ours()[:series], theirs()[1 : series + 1, 0] * correction, rtol=1e-6)
    label = f"{series} series, VAR({lags}), T = {rows}, least squares with standard errors"
    race(label, ours, {"statsmodels": theirs}, 0.5)


@pytest.mark.parametrize("gaps", [False, True])
def test_time_grows_linearly(record, gaps):
    data, times = PROCESS.simulate(1_000_000, rng=0), []
    data[::7, 0] += np.nan if gaps else 0
    for rows in (100_000, 1_000_000):
        times.append(best(partial(pk.loglike, PROCESS, data[:rows]), 3))
    record(
        f"one likelihood, {'with gaps' if gaps else 'complete data'}, T = 100,000 and 1,000,000",
        f"{1e3 * times[0]:.1f} ms and {1e3 * times[1]:.0f} ms",
        "linear",
        times[1] < 12 * times[0],
    )


PEAK = """
import numpy as np, pykernel as pk
def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
process = pk.process.VARMA(0.5 * np.eye(3)[None], 0.3 * np.eye(3)[None], np.eye(3))
data = np.random.default_rng(0).standard_normal((1_000_000, 3))
data[::7, 0] += {}
pk.loglike(process, data[:1000])
before = peak()
pk.loglike(process, data)
print(peak() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("gaps", [False, True])
def test_memory(record, gaps):
    grown = int(subprocess.check_output([sys.executable, "-c", PEAK.format("np.nan" if gaps else 0)]))
    label = (
        f"rise in peak memory at T = 1,000,000 (24 MB of data), {'with gaps' if gaps else 'complete data'}"
    )
    record(label, f"{grown / 1024:.1f} MB", "none", grown < 512)
