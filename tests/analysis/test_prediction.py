import numpy as np
import pandas as pd
import pytest
from references import gaussian
from references.gaussian import assert_close
from scipy import stats

import pykernel as pk


def conditional(cov, known, values, targets):
    """The mean and deviation of targets @ x, given known @ x = values."""
    cross = targets @ cov @ known.T
    gain = np.linalg.solve(known @ cov @ known.T, cross.T).T
    return gain @ values, np.sqrt(np.maximum(np.diag(targets @ cov @ targets.T - gain @ cross.T), 0))


def test_smoothing_and_forecasts_match_dense_conditioning(rng):
    ar, ma, cov = gaussian.random_varma(rng, 2, 1, 1)
    model = pk.models.VARMA(2, N=3, sampling=["average", "point"], trend="ct")
    theta = np.r_[ar.ravel(), ma.ravel(), cov[0, 0], cov[1, 1], cov[0, 1], 5, 0.3, -2, 0]
    y = model.simulate(theta, 12, rng)
    y[[0, 5], 0] = y[[5, 11], 1] = np.nan
    fit = model.fit(y, fixed=dict(zip(model.param_names, theta, strict=True)))

    fine = gaussian.covariance_matrix(gaussian.varma_autocov(ar, ma, cov, 45), 45)
    mean = (np.array([5, -2]) + np.outer(np.arange(1, 46) / 3, [0.3, 0])).ravel()
    record = np.kron(np.eye(15), [[1 / 3, 0, 1 / 3, 0, 1 / 3, 0], [0, 0, 0, 0, 0, 1]])
    seen = np.flatnonzero(~np.isnan(y))
    for found, targets in ((fit.smooth(), np.eye(90)[:72]), (fit.forecast(3), record[24:])):
        expected, errors = conditional(fine, record[seen], y.ravel()[seen] - record[seen] @ mean, targets)
        assert_close(found.predicted_mean.to_numpy().ravel(), expected + targets @ mean, 1e-10)
        assert_close(found.se_mean.to_numpy().ravel() ** 2, errors**2, 1e-10)


def test_forecast_errors_include_measurement_error_and_smoothed_ones_do_not(rng):
    fixed = {"L1.y.y": 0, "var.y": 3, "noise.y": 1}
    y = rng.normal(size=5)
    fit = pk.models.VAR("y", trend="n", measurement_error=True).fit(y, fixed=fixed)
    assert fit.forecast().conf_int(0.05).iloc[0].tolist() == pytest.approx([-3.919928, 3.919928])
    assert fit.smooth().predicted_mean.y.tolist() == pytest.approx(0.75 * y)
    assert fit.smooth().se_mean.y.tolist() == pytest.approx([np.sqrt(0.75)] * 5)


def test_labels_follow_the_calendar(taylor_fit, us):
    assert taylor_fit.forecast(2).predicted_mean.index.astype(str).tolist() == ["1977", "1978"]
    quarters = taylor_fit.smooth().predicted_mean
    assert quarters.index.equals(pd.period_range("1954Q1", "1976Q4", freq="Q"))
    assert_close(quarters.groupby(quarters.index.year).mean().to_numpy(), us.to_numpy(), 1e-9)
    weeks = pk.models.Taylor(3, 52).fit(us).smooth().predicted_mean
    assert_close(weeks.groupby(level=0).mean().to_numpy(), us.to_numpy(), 1e-9)


def test_residuals_and_their_tests(rng):
    y = pk.process.VARMA([[[0.7]]], None, [[1.0]]).simulate(201, rng)[:, 0]
    good, bad = pk.models.VAR("y", 1).fit(y), pk.models.VAR("y", 0).fit(y)
    e = bad.resid.y.to_numpy()
    assert e == pytest.approx((y - y.mean()) / y.std(), abs=1e-5)
    r = np.array([e[h:] @ e[:-h] for h in (1, 2, 3)]) / (e @ e)
    statistic = 201 * 203 * (r**2 / (201 - np.arange(1, 4))).sum()
    assert bad.test_serial_correlation(3).iloc[0].tolist() == pytest.approx(
        [statistic, stats.chi2.sf(statistic, 3), 3], rel=1e-5
    )
    power = np.abs(np.exp(2j * np.pi * np.outer(np.arange(1, 101), np.arange(201)) / 201) @ e) ** 2
    gap = np.abs(power.cumsum() / power.sum() - np.arange(1, 101) / 100).max()
    assert bad.test_whiteness().statistic.y == pytest.approx(gap, abs=0.011)
    assert bad.test_whiteness().pvalue.y < 1e-6 < 0.05 < good.test_whiteness().pvalue.y
