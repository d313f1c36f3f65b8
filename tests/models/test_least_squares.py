"""The least-squares VAR, against regressions done in other ways."""

import mpmath as mp
import numpy as np
import pytest
from statsmodels.tsa.api import VAR as PeerVAR

import pykernel as pk
from pykernel.models import VAR


@pytest.fixture(scope="module")
def sample():
    ar = np.array([[[0.6, 0.2], [-0.1, 0.4]], [[0.1, 0], [0.2, -0.2]]])
    errors = pk.process.VARMA(ar, None, [[1, 0.3], [0.3, 2]]).simulate(160, rng=3)
    return np.sinh(errors / 2) + 5 + 0.02 * np.arange(160)[:, None]


def test_seven_series_and_twelve_lags(rng):
    y = rng.normal(size=(500, 7)).cumsum(axis=0)
    fit, peer = VAR(7, 12).fit(y, "conditional"), PeerVAR(y).fit(12)
    errors = peer.stderr_endog_lagged.reshape(12, 7, 7).mT * np.sqrt(peer.df_resid / peer.nobs)
    assert fit.converged
    assert fit.llf == pytest.approx(peer.llf, rel=1e-11)
    assert fit.params.iloc[:588].to_numpy() == pytest.approx(peer.coefs.ravel(), abs=1e-9)
    assert fit.bse.iloc[:588].to_numpy() == pytest.approx(errors.ravel(), rel=1e-7)
    wald = peer.test_causality(0, 1, kind="wald").test_statistic * peer.nobs / peer.df_resid
    assert fit.test_causality("y1", "y2").statistic == pytest.approx(wald, rel=1e-6)
    assert "L12.y7.y7" in fit.summary().as_text()


@pytest.mark.parametrize("cov_type", ["hessian", "sandwich"])
@pytest.mark.parametrize(
    ("lags", "trend", "seasonal"), [(2, "n", 0), (2, "c", 0), (1, "ct", 4), (2, "ctt", 0), (0, "ct", 0)]
)
def test_the_whole_covariance_is_that_of_the_search(sample, lags, trend, seasonal, cov_type):
    class Searched(VAR):
        def process(self, p):
            return super().process(p)

    closed, searched = (
        kind(2, lags, trend=trend, seasonal=seasonal).fit(
            sample, "conditional", presample=3, cov_type=cov_type
        )
        for kind in (VAR, Searched)
    )
    assert closed.llf == pytest.approx(
        closed.model.loglike(closed.params, sample, "conditional", presample=3)
    )
    assert (abs(closed.params - searched.params) < 1e-3 * closed.bse).all()
    gap = (closed.cov_params() - searched.cov_params()) / np.outer(closed.bse, closed.bse)
    assert np.abs(gap.to_numpy()).max() < 2e-3


@pytest.mark.parametrize(("level", "unit"), [(0, 1), (1e9, 1), (0, 1e-60), (1e4, 1e60)])
def test_smooth_series_in_levels(level, unit):
    y = np.random.default_rng(1).normal(size=(120, 2)).cumsum(axis=0).cumsum(axis=0).cumsum(axis=0)
    y = (y + level) * [unit, 1]
    fit = VAR(2, 3).fit(y, "conditional")
    with mp.workdps(200):
        X = mp.matrix(np.column_stack([y[2:-1], y[1:-2], y[:-3], np.ones(117)]).tolist())
        inverse, target = (X.T * X) ** -1, mp.matrix(y[3:, 0].tolist())
        coefficients = inverse * (X.T * target)
        variance = mp.norm(target - X * coefficients) ** 2 / 117
        right = [(coefficients[i], mp.sqrt(variance * inverse[i, i])) for i in range(6)]
    names = [f"L{lag}.{cause}.y1" for lag in (1, 2, 3) for cause in ("y1", "y2")]
    assert fit.converged
    assert np.c_[fit.params[names], fit.bse[names]] == pytest.approx(np.array(right, float), rel=1e-6, abs=0)


def test_a_study_has_the_lone_fits_numbers():
    model = VAR(2, 1, trend="ct")
    truth = [0.5, 0.1, 0, 0.3, 1, 1, 0.2, 1, 0.1, 2, 0]
    study = pk.monte_carlo(model, truth, 60, 5, estimators={"ls": {"method": "conditional"}})
    fit = study.rerun(3)
    row = study.table.iloc[3]
    assert row[model.param_names].tolist() == pytest.approx(fit.params.tolist(), rel=1e-12)
    assert row[[f"bse.{name}" for name in model.param_names]].tolist() == pytest.approx(fit.bse.tolist())


def test_what_has_no_regression_is_refused(rng):
    y = rng.normal(size=(101, 2))
    with pytest.raises(ValueError, match="'y2' is redundant"):
        VAR(2, 1).fit(np.c_[y[1:, 0], 3 * y[:-1, 0]], "conditional")
    with pytest.raises(ValueError, match="too few rows"):
        VAR(2, 4).fit(y[:14], "conditional")
    with pytest.raises(ValueError, match="past the limit of 5,000"):
        VAR(20, 13).fit(rng.normal(size=(900, 20)), "conditional")
