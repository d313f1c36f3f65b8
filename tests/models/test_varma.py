import numpy as np
import pandas as pd
import pytest
from references import gaussian
from statsmodels.tsa.api import VAR as PeerVAR
from statsmodels.tsa.statespace.varmax import VARMAX

import pykernel as pk
from pykernel.models import VAR, VARMA

AR, MA, COV = (
    np.array([[[0.6, 0.2], [-0.1, 0.4]]]),
    np.array([[[0.5, 0], [0.3, 0.4]]]),
    np.array([[1, 0.3], [0.3, 2]]),
)


@pytest.fixture(scope="module")
def sample():
    return pk.process.VARMA(AR, MA, COV).simulate(300, rng=3)


@pytest.mark.parametrize(("trend", "seasonal"), [("n", 0), ("c", 0), ("ct", 4), ("ctt", 0)])
def test_the_conditional_var_is_least_squares(sample, trend, seasonal):
    t = np.arange(300)
    y = sample + (trend != "n") * (5 + 0.01 * t[:, None])
    fit = VAR(2, 2, trend=trend, seasonal=seasonal).fit(y, "conditional")
    dummies = np.eye(4)[np.arange(304) % 4, 1:] if seasonal else None
    peer = PeerVAR(y, None if dummies is None else dummies[:300]).fit(2, trend=trend)
    assert fit.converged
    assert fit.llf == pytest.approx(peer.llf, rel=1e-11)
    gaussian.assert_close(fit.process.ar, peer.coefs, 1e-9)
    gaussian.assert_close(fit.process.cov, peer.sigma_u_mle, 1e-9)
    expected = peer.forecast(y[-2:], 4, None if dummies is None else dummies[300:])
    gaussian.assert_close(fit.forecast(4).predicted_mean.to_numpy(), expected, 1e-8)
    correction = peer.df_resid / peer.nobs
    assert fit.bse["L1.y2.y1"] == pytest.approx(
        peer.stderr_endog_lagged[1, 0] * np.sqrt(correction), rel=1e-4
    )
    wald = peer.test_causality(0, 1, kind="wald").test_statistic / correction
    assert fit.test_causality("y1", "y2").statistic == pytest.approx(wald, rel=1e-4)


def test_the_papers_unrestricted_var(us):
    fit = VAR(us.columns, 2).fit(us, "conditional")
    gaussian.assert_close(
        fit.process.ar,
        np.array([[[0.442, -0.431], [0.673, 2.04]], [[-0.040, 0.197], [-0.371, -0.961]]]),
        5e-4,
    )
    assert fit.params[["var.output", "var.price"]].tolist() == pytest.approx([2.782, 0.886], abs=1e-3)
    assert fit.test_causality("price", "output").df == 2
    restricted = VAR(us.columns, 2, zeros=["L1.output.price", "L2.output.price"]).fit(us, "conditional")
    assert fit.compare_lr_test(restricted).statistic == pytest.approx(19.68, abs=0.01)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_varma_fit_is_at_least_as_high_as_statsmodels(sample):
    fit = VARMA(2, (1, 1), trend="n").fit(sample)
    peer = VARMAX(sample, order=(1, 1), trend="n").fit(disp=False, maxiter=500, cov_type="approx")
    assert fit.converged
    assert peer.llf - 1e-6 <= fit.llf < peer.llf + 1e-3
    shared = [name for name in peer.param_names if name.startswith("L1")]
    assert fit.params[shared].tolist() == pytest.approx(peer.params[:8], abs=2e-3)
    assert fit.bse[shared].tolist() == pytest.approx(peer.bse[:8], rel=1e-2)


def test_the_invertible_twin_is_the_one_reported():
    y = pk.process.VARMA(None, [[[0.5]]], [[1.0]]).simulate(400, rng=0)
    model = VARMA(1, (0, 1), trend="n")
    flipped = model.fit(y, start=[2.0, 0.25])
    assert flipped.params.tolist() == pytest.approx(model.fit(y).params.tolist(), abs=1e-5)


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional"])
@pytest.mark.parametrize("units", [[1e-7, 1e-7], [1e7, 1e7], [1e-3, 1e3]])
def test_the_fit_is_the_same_in_any_units(sample, method, units):
    model, (a, b) = VARMA(2), units
    base, scaled = model.fit(sample + 3, method), model.fit((sample + 3) * units, method)
    factors = [1, a / b, b / a, 1] * 2 + [a * a, b * b, a * b, a, b]
    assert scaled.converged
    assert scaled.llf == pytest.approx(base.llf - base.nobs / 2 * np.log(a * b), abs=1e-6)
    assert (abs(scaled.params / factors - base.params) < 1e-3 * base.bse).all()
    assert (scaled.bse / factors).tolist() == pytest.approx(base.bse.tolist(), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_an_arma_on_white_noise_names_its_flat_direction(seed):
    fit = VARMA(1, (1, 1), trend="n").fit(np.random.default_rng(seed).normal(size=300))
    assert np.isfinite(fit.params).all()
    assert any("flat direction" in note.lower() and "L1.y1.y1, L1.e(y1).y1" in note for note in fit.notes)
    assert fit.bse["var.y1"] > 0


def test_a_clear_arma_has_no_such_note():
    y = pk.process.VARMA([[[0.8]]], [[[-0.3]]], [[1.0]]).simulate(300, rng=0)
    assert VARMA(1).fit(y).notes == []


def test_an_explosive_conditional_fit_says_so():
    y = 1.05 ** np.arange(80) + np.random.default_rng(0).normal(size=80) / 10
    fit = VAR(1, trend="n").fit(y, "conditional")
    assert "Non-stationary" in fit.notes[0]
    assert fit.forecast().predicted_mean.iloc[0, 0] == pytest.approx(fit.params.iloc[0] * y[-1])


def test_seasons_follow_the_calendar(rng):
    index = pd.period_range("2000Q3", periods=200, freq="Q")
    y = pd.Series(rng.normal(size=200) + 10 * (index.quarter == 2), index, name="y")
    fit = VAR(["y"], seasonal=4).fit(y)
    assert fit.params[["season2.y", "season3.y", "season4.y"]].tolist() == pytest.approx([10, 0, 0], abs=0.6)


@pytest.mark.parametrize("nudge", [0, 1e-13, 1e-6])
def test_a_rarely_seen_series_gets_a_start_for_the_mirrored_peak(nudge):
    monthly = pk.detrend(100 * np.log(pk.datasets.us_monthly().loc["1985":"2007", ["indpro", "payems"]]))
    gdp = pk.detrend(100 * np.log(pk.datasets.us_quarterly().loc["1985":"2007", "gdpc1"]))
    model = VAR(["gdpc1", "indpro", "payems"], 2, sampling={"gdpc1": "average"}, trend="n")
    assert model.fit([gdp * (1 + nudge), monthly]).llf == pytest.approx(40.192, abs=1e-3)
