import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR as PeerVAR

import pykernel as pk
from pykernel.models import VAR, VARMA, Equations


@pytest.fixture(scope="module")
def y():
    return pk.process.VARMA([[[1.0]], [[-0.5]]], [[[0.4]]], [[1.0]]).simulate(200, rng=3) + 2


@pytest.mark.parametrize(
    ("model", "fixed", "terms"),
    [
        (VARMA(1, (2, 1)), None, 3),
        (VARMA(1, (2, 1), trend="ct", seasonal=4), {"var.y1": 1}, 3),
        (VARMA(1, (2, 1)), {"L2.y1.y1": -0.5}, 2),
        (VARMA(1, (3, 1), zeros=["L2.y1.y1"]), None, 3),
        (VAR(1, 2, measurement_error=True), None, 3),
        (
            Equations(
                "y = c + a*y(-1) + b*y(-2) + s*e",
                series=["y"],
                shocks={"e": 1},
                parameters=[pk.Parameter(name, start=0.3) for name in "cabs"],
            ),
            None,
            2,
        ),
    ],
)
def test_ljung_box_allows_for_the_fitted_terms(y, model, fixed, terms):
    fit = model.fit(y, fixed=fixed)
    peer = acorr_ljungbox(fit.resid, [8], model_df=terms).iloc[0].tolist()
    assert fit.test_serial_correlation(8).iloc[0].tolist() == pytest.approx([*peer, 8 - terms])
    assert fit.test_serial_correlation(8, joint=True).df.item() == 8 - terms


def test_too_few_lags_give_no_pvalue(y):
    fit = VAR(1, 12).fit(y, "conditional")
    row = fit.test_serial_correlation(5).iloc[0]
    assert row.df == 0
    assert np.isnan(row.pvalue)
    assert fit.test_serial_correlation().df.item() == 3


def test_the_joint_test_is_statsmodels(us):
    fit = VAR(us.columns, 2).fit(us, "conditional")
    peer = PeerVAR(us.to_numpy()).fit(2).test_whiteness(6, adjusted=True)
    found = fit.test_serial_correlation(6, joint=True).loc["joint"].tolist()
    assert found == pytest.approx([peer.test_statistic, peer.pvalue, peer.df])
    assert fit.test_serial_correlation(6).df.tolist() == [4, 4]


@pytest.mark.long
def test_the_joint_test_has_its_size_with_gaps():
    model, truth, pvalues = VAR(2, 1, trend="n"), [0.5, 0.2, 0, 0.6, 1, 1, 0.5], []
    for seed in range(60):
        y = model.simulate(truth, 240, rng=seed)
        y[np.arange(240) % 3 != 2, 1] = np.nan
        fit = model.fit(y, fixed=dict(zip(model.param_names, truth, strict=True)))
        pvalues.append(fit.test_serial_correlation(6, joint=True).pvalue.item())
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
