import csv
import math
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references.hac import long_run

import pykernel as pk

REFERENCES = Path(__file__).parents[1] / "references"
KERNELS = ["bartlett", "parzen", "quadratic-spectral", "flat"]
pytestmark = pytest.mark.filterwarnings("ignore:the flat kernel")


def rows(rng, *shape):
    x = rng.standard_normal(shape) + 0.3
    x[..., 1:, :] += 0.7 * x[..., :-1, :]
    return x


def assert_close(found, expected, tolerance):
    size = np.sqrt(np.abs(np.diag(expected)))
    assert (np.abs(found - expected) / np.outer(size, size)).max() < tolerance


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("N", "k"), [(1, 1), (2, 2), (33, 5), (192, 1), (193, 3), (385, 2), (450, 4)])
def test_every_path_is_the_quadratic_form(rng, kernel, N, k):
    x = rows(rng, N, k)
    for bandwidth in (0.4, 1, 2, 7.3, 13, 200.5, 385, 386, N, N + 0.5, 1e4):
        for center in (False, True):
            found = pk.hac(x, kernel=kernel, center=center, bandwidth=bandwidth)
            assert np.abs(found - long_run(x, bandwidth, kernel, center)).max() < 1e-13 * N
            assert (found == found.T).all()


def test_it_agrees_with_statsmodels_and_arch(rng):
    from arch.covariance import kernel as arch
    from statsmodels.stats import sandwich_covariance as sm

    x = rows(rng, 130, 27)
    assert_close(pk.hac(x, 12), sm.S_hac_simple(x, 12) / 130, 1e-10)
    assert_close(pk.hac(x, 2, "flat"), sm.S_hac_simple(x, 2, sm.weights_uniform) / 130, 1e-10)
    for center in (False, True):
        assert_close(pk.hac(x, 12, center=center), arch.Bartlett(x, 12, center=center).cov.long_run, 1e-10)
        assert_close(pk.hac(x, 12, "parzen", center), arch.Parzen(x, 12, center=center).cov.long_run, 1e-10)
        ours = pk.hac(x, kernel="quadratic-spectral", center=center, bandwidth=4.2)
        assert_close(ours, arch.QuadraticSpectral(x, 4.2, center=center).cov.long_run, 1e-10)


def test_bandwidths_and_prewhitening_agree_with_r():
    x = np.loadtxt(REFERENCES / "sandwich_rows.csv", delimiter=",")
    cases = list(csv.reader((REFERENCES / "sandwich_figures.csv").read_text("utf-8").splitlines()[1:]))
    assert len(cases) == 44
    for kernel, rule, center, prewhiten, bandwidth, *triangle in cases:
        options = {"bandwidth": 4.7 if rule == "4.7" else rule, "prewhiten": prewhiten == "1"}
        S, used = pk.hac(x, None, kernel, center == "1", return_bandwidth=True, **options)
        assert used == pytest.approx(float(bandwidth), rel=1e-10)
        np.testing.assert_allclose(S[np.tril_indices(3)], np.array(triangle, float), rtol=1e-10)


def test_a_long_sample_with_a_large_mean_keeps_its_digits(rng):
    noise = np.round(rows(rng, 300_000, 2) * 2**20) / 2**20  # so that adding the mean is exact
    assert_close(pk.hac(noise + 1e9, 50, center=True), pk.hac(noise, 50, center=True), 1e-11)
    x = noise[:, 0] * math.pi + 1e6
    sums = np.convolve(x.astype(np.longdouble), np.ones(51))
    assert pk.hac(x, 50).item() == pytest.approx(math.fsum((sums**2).astype(float)) / 51 / len(x), rel=1e-14)


def test_the_flat_kernel_is_flagged_when_indefinite():
    x = np.resize([1.0, -1.0], 100)
    assert pk.hac(x, 1).item() == pytest.approx(0.01)
    with pytest.warns(UserWarning, match="indefinite"):
        assert pk.hac(x, 1, "flat").item() == pytest.approx(-0.98)
    with pytest.warns(UserWarning, match="indefinite matrix for 1 of 2"):
        pk.hac(np.stack([x, x**2])[..., None], 1, "flat")


def test_the_quadratic_spectral_kernel_counts_the_last_lag():
    x = np.zeros((1000, 2))
    x[0, 0] = x[-1, 1] = 1
    y = 1.2 * np.pi * 999 / 3.1
    S, used = pk.hac(x, kernel="quadratic-spectral", bandwidth=3.1, return_bandwidth=True)
    assert used == 3.1
    assert 1000 * S[0, 1] == pytest.approx(3 * (np.sin(y) / y - np.cos(y)) / y**2, rel=1e-8)


@pytest.mark.parametrize("options", [{"lags": 4}, {"prewhiten": True}, {"bandwidth": "newey-west"}], ids=str)
@pytest.mark.parametrize("kernel", ["bartlett", "quadratic-spectral"])
def test_a_member_is_the_same_alone_on_any_threads_and_beside_a_failure(rng, kernel, options):
    x = rows(rng, 2, 150, 130, 27)
    x[0, 1, 5, 2] = np.nan
    one, two = (pk.hac(x, kernel=kernel, center=True, threads=n, **options) for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert np.argwhere(np.isnan(one).any(axis=(2, 3))).tolist() == [[0, 1]]
    assert np.isnan(one[0, 1]).all()
    assert (one[1, 7] == pk.hac(x[1, 7], kernel=kernel, center=True, **options)).all()


@pytest.mark.parametrize("rule", ["andrews", "newey-west"])
def test_units_do_not_matter(rng, rule):
    x = rows(rng, 90, 3)
    for c in (1e-100, 1e100):
        assert_close(pk.hac(c * x, bandwidth=rule) / c**2, pk.hac(x, bandwidth=rule), 1e-12)
    c = np.array([1e-8, 1, 1e8])
    assert_close(pk.hac(c * x, 3, prewhiten=True), pk.hac(x, 3, prewhiten=True) * np.outer(c, c), 1e-12)
    assert pk.hac(np.ones((9, 1)), center=True, bandwidth=rule).item() == 0


def test_any_layout_and_an_empty_batch(rng):
    x = rows(rng, 40, 6)
    assert (pk.hac(pd.DataFrame(x), 3) == pk.hac(x.tolist(), 3)).all()
    assert (pk.hac(x[::-2, ::2], 3) == pk.hac(x[::-2, ::2].copy(), 3)).all()
    assert pk.hac(np.empty((0, 40, 6)), 3).shape == pk.hac(np.empty((0, 40, 6))).shape == (0, 6, 6)


def test_more_moments_than_rows_are_named(rng):
    with pytest.warns(UserWarning, match=r"more moments \(9\) than rows \(4\)"):
        pk.hac(rows(rng, 4, 9), 1)


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        ([[1, 2], [3, np.nan], [0, 1]], {"lags": 1}, "row 1 of column 1 is NaN"),
        ([[1, 2], [3, np.nan], [0, 1]], {}, "row 1 of column 1 is NaN"),
        ([1, np.inf, 2], {"lags": 0, "kernel": "parzen"}, "row 1 of column 0 is infinite"),
        ([1e200, 1, 2], {"lags": 0}, "overflow"),
        (np.empty((0, 3)), {}, "a row and a column"),
        (["a", "b"], {}, "numeric"),
        ([1, 2], {"lags": -1}, "lags must be a whole number"),
        ([1, 2], {"lags": 1, "bandwidth": 2}, "not both"),
        ([1, 2], {"bandwidth": 0}, "positive"),
        ([1, 2], {"bandwidth": np.nan}, "positive"),
        ([1, 2], {"bandwidth": "auto"}, "'andrews', 'newey-west'"),
        ([1, 2], {"kernel": "tukey"}, "kernel must be one of"),
        ([1, 2], {"kernel": "flat", "bandwidth": "newey-west"}, "does not cover"),
        ([1, 2], {"prewhiten": 2}, "prewhiten must be"),
        (np.eye(3), {"prewhiten": True}, "more rows than moments"),
        (np.outer([1, 3, 2, 5, 4], [1, 2]), {"prewhiten": True}, "collinear"),
        (np.zeros((1, 6000)), {}, "past the limit"),
    ],
)
def test_bad_input_names_its_cause(x, options, cause):
    with pytest.raises(ValueError, match=cause):
        pk.hac(x, **options)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_a_long_call_stops_on_an_interrupt():
    pk.hac([1.0, 2.0], 1)
    x = np.zeros((100_000, 2000))  # never written, so it takes no memory
    timer = threading.Timer(0.1, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT))
    start = time.process_time()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        pk.hac(x, 5)
    assert time.process_time() - start < 2
