"""Checks on real series that may not be redistributed. They skip where those are absent."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import pykernel as pk

SHARED = Path(os.environ.get("PYKERNEL_SHARED", Path(__file__).parents[2] / "shared"))
pytestmark = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the check data are absent")


def test_the_bundled_annual_series_are_the_papers():
    np.testing.assert_array_equal(
        pk.datasets.us_annual(), pd.read_csv(SHARED / "data/us_annual.csv", index_col=0)
    )


def test_smoothed_months_of_gdp_average_back_to_the_quarters():
    table = pk.read(SHARED / "data/us_mixed_monthly.csv").loc["1985":"2007", ["GDPC1", "INDPRO", "PAYEMS"]]
    data = pk.detrend(100 * np.log(table))
    result = pk.models.VAR(list(data), 2, sampling={"GDPC1": "average"}, trend="n").fit(data)
    months = result.smooth()
    assert result.converged
    np.testing.assert_allclose(
        pk.aggregate(months.predicted_mean["GDPC1"], "Q"), data["GDPC1"].dropna(), atol=1e-8
    )
    assert months.se_mean["GDPC1"].between(0.05, 0.6).all()
    np.testing.assert_allclose(months.predicted_mean["INDPRO"], data["INDPRO"], atol=1e-8)


def chow_lin(years, indicator):
    """Quarters by generalised least squares with AR(1) errors, at the root that maximises the likelihood."""
    X, sums = np.column_stack([np.ones(len(indicator)), indicator]), np.kron(np.eye(len(years)), np.ones(4))
    best = -np.inf, None
    for rho in np.linspace(-0.99, 0.99, 199):
        V = linalg.toeplitz(rho ** np.arange(len(X)))
        W = np.linalg.inv(sums @ V @ sums.T)
        b = np.linalg.solve(X.T @ sums.T @ W @ sums @ X, X.T @ sums.T @ W @ years)
        u = years - sums @ X @ b
        height = np.linalg.slogdet(W)[1] - len(years) * np.log(u @ W @ u)
        best = max(best, (height, X @ b + V @ sums.T @ W @ u), key=lambda pair: pair[0])
    return best[1]


class Indicator(pk.Model):
    """sales = b exports + u, where exports and u are independent first-order autoregressions."""

    series = ("sales_a", "exports_q")
    parameters = (
        pk.Parameter("b"),
        pk.Parameter("rho_u", -1, 1),
        pk.Parameter("rho_x", -1, 1, start=0.9),
        pk.Deviation("sd_u", start=5),
        pk.Deviation("sd_x", start=500),
    )

    def process(self, p):
        transition, impact = (
            np.stack(pair, -1)[..., None] * np.eye(2) for pair in ((p.rho_u, p.rho_x), (p.sd_u, p.sd_x))
        )
        return pk.process.StateSpace(transition, impact, np.eye(2) + p.b[:, None, None] * np.eye(2, k=1))


def test_swiss_sales_by_quarter_beside_chow_lin():
    years = pk.read(SHARED / "data/swisspharma_annual.csv")["sales_a"]
    quarters = pk.read(SHARED / "data/swisspharma_quarterly.csv").loc["1975":"2010"]
    options = {"sampling": {"sales_a": "sum"}, "trend": "c"}
    models = {"regression": Indicator(**options), "VAR(1)": pk.models.VAR(Indicator.series, 1, **options)}
    guesses = {
        "Chow-Lin": chow_lin(years.to_numpy(), quarters["exports_q"]),
        "even": years.to_numpy().repeat(4) / 4,
    }
    for name, model in models.items():
        guesses[name] = model.fit([years, quarters["exports_q"]]).smooth().predicted_mean["sales_a"]
        np.testing.assert_allclose(pk.aggregate(guesses[name], "Y", "sum"), years, rtol=1e-9)
    errors = {name: np.sqrt(((guess - quarters["sales_q"]) ** 2).mean()) for name, guess in guesses.items()}
    print("RMSE against the true quarters:", errors)
    assert errors["regression"] < min(1.1 * errors["Chow-Lin"], errors["even"])


def test_demand_and_supply_on_the_uk_series():
    levels = pk.read(SHARED / "data/production_prices_quarterly.csv", columns=["IP_GBR", "PPI_GBR"])
    model = pk.models.DemandSupply(info_lag=1)
    fit = model.fit(model.prepare(levels), "gmm", weights="identity", hac_lags=12)
    assert fit.converged
    assert fit.nobs == 133
    assert fit.objective <= 0.0258
    assert fit.params[["rho", "psi", "Gamma"]].round(3).tolist() == [0.928, -0.018, 0.419]
    assert round(fit.params.gamma, 1) == 10.3
    assert fit.derived.estimate.F == -1
    assert fit.notes[0].startswith("On a bound: Phi = -0.209")
    assert "sd_tau = 0." in fit.notes[0]
    assert fit.bse.index[fit.bse.isna()].tolist() == ["Phi", "sd_tau"]

    # Table 1 has -2.89, -10.76, -1.68, -2.32 and -2.78, from another vintage: only the second null falls.
    tests = pk.unit_root_tests(np.log(levels))
    assert (tests.statistic < tests.critical).tolist() == [False, True, False, False, False]


@pytest.mark.parametrize(
    ("name", "series", "first", "last", "ends", "gaps"),
    [
        ("bls_SeriesReport_CUSR0000SA0.xlsx", "CUSR0000SA0", "1995-01", "2019-12", [150.5, 258.263], 0),
        ("bundesbank_gold.csv", "BBEX3.M.XAU.USD.EA.AC.C06", "1950-01", "2018-09", [34.73, 1199.198], 0),
        ("fred_md_first122lines.csv", "RPI", "1959-01", "1968-12", [2583.56, 4143.746], 0),
        ("fred_new_GDPC1.csv", "GDPC1", "1947Q1", "2025Q1", [2182.681, 23526.085], 0),
        ("fred_old_DGS10_dots.csv", "DGS10", "2017-09-18", "2018-03-14", [2.23, 2.81], 6),
        ("fred_old_PAYNSA.csv", "PAYNSA", "1939-01", "2018-03", [29296, 147332], 0),
        ("ons_ABMI.csv", "ABMI", "1955Q1", "2024Q3", [134886, 639452], 0),
    ],
)
def test_downloads_read_as_they_were_served(name, series, first, last, ends, gaps):
    column = pk.read(SHARED / "data/downloads" / name, frequency="Q" if name.startswith("ons") else None)[
        series
    ]
    assert list(column.index.astype(str)[[0, -1]]) == [first, last]
    assert (column.iloc[[0, -1]].tolist(), column.isna().sum()) == (ends, gaps)


def test_the_dynare_file_of_taylors_model_loads_unchanged():
    result = pk.models.from_mod(SHARED / "peers/taylor_n3_N4.mod").fit(
        pd.read_csv(SHARED / "peers/taylor_quarterly.csv")
    )
    assert result.converged
    assert result.llf == pytest.approx(-95.220885, abs=1e-6)
    np.testing.assert_allclose(result.bse[["beta", "gamma"]], [0.0645, 0.0286], atol=1e-4)


def test_sargents_peaks_and_ridge():
    data = pd.read_csv(SHARED / "data/us_labor_prepared.csv", index_col=0)
    np.testing.assert_allclose(pk.datasets.sargent_1978(), data, atol=2e-4)
    optima = pk.models.LaborDemand().fit(data, "conditional").optima[:3]
    log_det = -optima["llf"] / 50 - 3 * (1 + np.log(2 * np.pi))
    assert log_det.tolist() == pytest.approx([-11.98204, -11.98082, -11.98041], abs=1e-5)
    assert optima.iloc[0, :5].tolist() == pytest.approx([0.102, 337.9, 28.09, 0.6316, 0.2081], rel=5e-4)
    assert optima["note"].tolist() == ["", "", "a ridge to infinity: f1, d, e"]
    wide = pk.models.LaborDemand(wide=True).fit(data, "conditional")
    assert -wide.llf / 50 - 3 * (1 + np.log(2 * np.pi)) == pytest.approx(-12.04234, abs=1e-5)
