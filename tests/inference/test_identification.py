import pickle

import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.models import VAR, VARMA


class Tangled(pk.Model):
    """An AR(1) with the root a b, in which `idle` has no part."""

    series = ("y",)
    parameters = (
        pk.Parameter("a", 0, 1),
        pk.Parameter("b", 0, 1),
        pk.Parameter("idle"),
        pk.Deviation("sd"),
    )

    def process(self, p):
        return pk.process.VARMA((p.a * p.b)[:, None, None, None], None, p.sd[:, None, None] ** 2)


class Faint(pk.Model):
    """An AR(2) in which b differs from a only by a tiny second lag."""

    series = ("y",)
    parameters = (pk.Parameter("a", start=0.2), pk.Parameter("b", start=0.2))

    def process(self, p):
        return pk.process.VARMA(np.stack([p.a + p.b, 1e-7 * p.b], axis=1)[..., None, None], None, [[1.0]])


@pytest.mark.parametrize("sd", [1e-7, 1, 1e7])
def test_each_flat_direction_is_named_in_any_units(sd):
    report = Tangled().identification([0.8, 0.5, 3, sd])
    assert (report.rank, report.local_rank, report.ridges) == (2, 2, (("a", "b"), ("idle",)))
    np.testing.assert_allclose(report.directions, [[1, -0.5 / 0.8, 0, 0], [0, 0, 1, 0]], atol=1e-8)
    assert Tangled().identification([0.8, 0.5, 3, sd], fixed=["a", "idle"]).ridges == ()


def test_a_faint_direction_is_not_a_flat_one():
    assert Faint().identification([0.3, 0.2]).local_rank == 2


def test_a_special_point_has_a_lower_rank_than_the_model():
    report = VARMA(1, trend="ct", seasonal=4).identification([0.5, -0.5, 1, 0, 0, 0, 0, 0])
    assert (report.rank, report.local_rank, report.ridges) == (8, 7, ())
    np.testing.assert_allclose(np.abs(report.directions), [[1, 1, 0, 0, 0, 0, 0, 0]], atol=1e-7)
    assert "At this point the rank is 7" in repr(report)


def test_sampling_and_noise_count():
    assert VAR(1, sampling="difference").identification([0.5, 1, 3]).ridges == (("mean.y1",),)
    noisy = VARMA(1, (0, 1), trend="n", measurement_error=True)
    assert noisy.identification([0.5, 1, 0.3]).ridges == (tuple(noisy.param_names),)
    assert VARMA(1, (0, 1), trend="n", N=2).identification([0.5, 1]).rank == 1


def test_a_singular_covariance_and_a_root_near_one():
    assert VAR(2, trend="n").identification([0.5, 0.1, 0.2, 0.3, 1, 4, 2]).local_rank == 7
    near = VAR(1).identification([1 - 1e-8, 1, 0])
    assert (near.rank, near.local_rank) == (3, None)
    assert "unknown" in repr(near)


def test_only_moments_that_the_data_hold_count(rng):
    y = rng.normal(size=(60, 2))
    y[:30, 0] = y[30:, 1] = np.nan
    fit = VAR(2, 0).fit(y)
    assert fit.identification.ridges == (("cov.y1.y2",),)
    assert fit.df_model == 4


def test_degrees_of_freedom_come_from_the_rank(rng):
    y = VAR(1, trend="n").simulate([0.5, 1], 200, rng)
    fit, white = Tangled().fit(y), VAR(1, 0, trend="n").fit(y)
    assert (fit.df_model, fit.compare_lr_test(white).df) == (2, 1)
    assert fit.aic == pytest.approx(VAR(1, trend="n").fit(y).aic, abs=1e-6)
    assert any("rank 2 of 4" in note and "a, b; and in idle" in note for note in fit.notes)
    again = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_series_equal(again.bse, fit.bse)
    assert again.identification.ridges == fit.identification.ridges


def test_a_flat_direction_that_the_hessian_misses_still_loses_its_errors(rng):
    fit = Tangled().fit(VAR(1, trend="n").simulate([0.5, 1], 200, rng), fixed={"idle": 0})
    peaks = fit._fit.peaks
    peaks.spread += 30 * peaks.flat  # as if rounding had left it a little curvature
    peaks.flat[:], peaks.unidentified[:] = 0, False
    assert fit.bse.isna().tolist() == [True, True, True, False]
    assert fit.df_model == 2


def test_an_explosive_fit_keeps_its_degrees_of_freedom(rng):
    fit = VAR(1).fit(1.1 ** np.arange(50) + rng.normal(size=50) / 10, "conditional")
    assert (fit.identification.rank, fit.identification.local_rank, fit.df_model) == (3, None, 3)


def test_continuous_time_and_gmm(taylor_fit, us):
    assert pk.models.FactorDemand().identification([1, 1, 0.5, 1, 1]).local_rank == 5
    assert taylor_fit.model.fit(us, "gmm", lags=2, weights="standardized").identification.rank == 5


def test_moment_conditions_have_no_report(rng):
    fit = pk.gmm(lambda p, y: {"mean": y - p.mean}, rng.normal(size=50), {"mean": 0})
    assert fit.df_model == 1
    with pytest.raises(ValueError, match="no autocovariances"):
        _ = fit.identification


def test_bad_input():
    with pytest.raises(ValueError, match="fixed names 'c'"):
        Tangled().identification([0.8, 0.5, 3, 1], fixed=["c"])
    with pytest.raises(ValueError, match="one point"):
        Tangled().identification(np.full((2, 4), 0.5))
    with pytest.raises(ValueError, match="non-stationary"):
        Tangled().identification([1, 1, 3, 1])


class Unsized(pk.Model):
    """An AR(1) that does not say which parameter is its variance."""

    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1, start=0.5), pk.Parameter("v", 0, start=1))

    def process(self, p):
        return pk.process.VARMA(p.rho[:, None, None, None], None, p.v[:, None, None])


def test_a_fit_is_judged_in_the_units_that_it_found():
    data = 1e-100 * Unsized().simulate([0.6, 1], 80, rng=1)
    report = Unsized(trend="c").fit(data).identification
    assert (report.rank, report.local_rank, report.ridges) == (3, 3, ())
