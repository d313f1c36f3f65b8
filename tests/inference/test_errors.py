"""Standard errors, the delta method and ranks, on fits where differences need care."""

import numpy as np
import pytest
from references.hessians import Autoregression, precise_peak
from scipy import signal

import pykernel as pk
from pykernel.front.results import fit_of
from pykernel.models import VAR, Equations
from pykernel.optimize.examine import TOO_ROUGH


class Rough(pk.Model):
    """An AR(1) whose root wavers on a scale finer than any step."""

    series = ("y",)
    parameters = (pk.Parameter("rho", -0.9, 0.9, start=0.3), pk.Deviation("sd"))

    def process(self, p):
        rho = p.rho + 0.01 * np.sin(1e15 * p.rho)
        return pk.process.VARMA(rho[:, None, None, None], None, p.sd[:, None, None] ** 2)


@pytest.fixture(scope="module")
def levels():
    return 100 * np.log(pk.datasets.us_monthly().loc["1960":"2007", ["payems", "m2sl"]])


@pytest.mark.parametrize("N", [3, 12])
def test_a_root_on_its_bound_leaves_the_fit_that_holds_it(rng, N):
    e, parameters = rng.normal(size=301), [pk.Parameter("rho", 0, 1), pk.Deviation("sd")]
    model = Equations(
        "y = rho^dt*y(-1) + e", ["y"], parameters, {"e": "sd*sqrt(dt)"}, sampling="average", N=N
    )
    fit = model.fit(y := e[1:] - 0.3 * e[:-1])
    sd = N * np.sqrt(np.mean(y**2))
    assert fit.converged
    assert fit.params.tolist() == [0, pytest.approx(sd, rel=1e-5)]
    assert fit.bse["sd"] == pytest.approx(sd / np.sqrt(600), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(("method", "trend"), [("exact", "c"), ("conditional", "ct")])
def test_a_restricted_var_in_levels(levels, method, trend):
    fit = VAR(list(levels), 2, trend=trend).fit(levels, method, fixed={"L2.m2sl.payems": 0})
    likelihood = Autoregression(levels.to_numpy(), 2, len(trend), method)
    _, gain, root = precise_peak(likelihood, fit.params, fit.bse.notna(), rounds=1)
    assert fit.converged
    assert gain < 1e-6
    assert fit.df_model == fit.bse.count() == len(fit.params) - 1
    np.testing.assert_allclose(fit.bse.fillna(0), np.linalg.norm(root, axis=1), 3e-3)


def test_no_ridge_is_reported_beside_unit_roots(levels):
    report = VAR(list(levels), 2).fit(levels).identification
    assert (report.rank, len(report.directions)) == (13, 0)
    assert VAR(1, 2, trend="n").identification([1.98, -0.9801, 1]).local_rank == 3


@pytest.mark.parametrize("cov_type", ["hessian", "sandwich"])
def test_a_rough_criterion_has_its_errors_withheld(rng, cov_type):
    fit = Rough().fit(signal.lfilter([1], [1, -0.5], rng.normal(size=200)), cov_type=cov_type)
    assert not (fit.converged and np.isfinite(fit.bse["rho"]))
    assert not any("Flat" in note or "saddle" in note for note in fit.notes)


def test_withheld_errors_are_explained_and_saved(us, tmp_path):
    fit = VAR(2).fit(us)
    fit._fit.peaks.inexact[0, 0], name = True, fit.params.index[0]
    fit.save(tmp_path / "fit.json")
    for one in (fit, pk.load(tmp_path / "fit.json")):
        assert one.bse.isna().tolist() == [True] + [False] * 8
        assert any(note.startswith(f"Standard errors withheld: {name}.") for note in one.notes)
        assert "inexact" in one.summary().as_text()
        assert one.delta(lambda p: 2 * p[name]).bse.isna().all()


def test_the_delta_method_near_a_pole_and_on_a_rough_function(rng):
    fit = VAR(["y"], trend="n").fit(signal.lfilter([1], [1, -0.5], rng.normal(size=200)))
    rho, error = fit.params.iloc[0], fit.bse.iloc[0]
    found = fit.delta(lambda p: {"pole": 1 / (rho + 1e-7 - p["L1.y.y"]), "high": 1e10 + p["L1.y.y"]})
    np.testing.assert_allclose(found.bse, [1e14 * error, error], 1e-3)
    with pytest.warns(UserWarning, match="could not be made accurate"):
        assert fit.delta(lambda p: p["L1.y.y"] + np.sin(1e15 * p["L1.y.y"])).bse.isna().all()


@pytest.mark.parametrize("seed", [0, 7, 20])
def test_a_wald_test_does_not_feel_collinearity(seed):
    y = signal.lfilter([1], [1, -0.5, 0.2], np.random.default_rng(seed).normal(size=200))
    parameters = [pk.Parameter("a"), pk.Parameter("b"), pk.Deviation("s")]
    plain, mixed = (
        Equations(f"y = {lags} + e", ["y"], parameters, {"e": "s"}).fit(y).wald_test(["a", "b"]).statistic
        for lags in ("a*y(-1) + b*y(-2)", "(a + b)*y(-1) + 1e-8*b*y(-2)")
    )
    assert mixed == pytest.approx(plain, rel=2e-3)


def test_no_function_has_an_error_of_zero_where_the_search_found_no_hessian(rng):
    fit = VAR(["y"], 1).fit(rng.standard_normal(50), "conditional")
    peaks = fit_of(fit).peaks
    peaks.outcome[0], peaks.spread[0] = TOO_ROUGH, 0
    assert fit.bse.isna().all()
    assert fit.delta(lambda p: 2 * p["L1.y.y"])["bse"].isna().all()


@pytest.mark.parametrize("seed", [0, 6, 20])
def test_a_function_that_a_ridge_moves_slowly_has_no_error(seed):
    y = signal.lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=200))
    parameters = [pk.Parameter("a", start=0.3), pk.Parameter("b", start=0.2), pk.Deviation("s")]
    fit = Equations("y = (a + b)*y(-1) + e", ["y"], parameters, {"e": "s"}).fit(y)
    found = fit.delta(lambda p: {"sum": 100 + p.a + p.b, "tilted": 100 + p.a + 1.2 * p.b})["bse"]
    assert found["sum"] == pytest.approx(VAR(["y"], trend="n").fit(y).bse.iloc[0], rel=1e-3)
    assert np.isnan(found["tilted"])
    assert fit.delta(lambda p: p.a)["bse"].isna().all()


def test_a_function_that_fades_on_the_way_to_infinity_has_no_error():
    start = {"f1": 19.8, "d": 2378, "e": 104, "rho1": 0.9372, "rho2": 0.78}
    start |= {"v1": 0.9542, "v2": 0.0052, "v3": 0.0743, "v4": -0.1867}  # Sargent's Table 5
    fit = pk.models.LaborDemand().fit(pk.datasets.sargent_1978(), "conditional", start=start)
    errors = fit.derived["bse"]
    assert errors.filter(regex="alpha|beta").isna().all()
    np.testing.assert_allclose(errors[["delta1", "mu1", "S11"]], [0.092, 0.11, 0.013], rtol=0.1)
    shifted = fit.delta(lambda p: p.rho1 - fit.params["rho1"])
    assert shifted["bse"].item() == pytest.approx(fit.bse["rho1"], rel=1e-3)
