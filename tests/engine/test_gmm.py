import pickle

import numpy as np
import pandas as pd
import pytest
from references.hac import long_run
from scipy import optimize, stats

import pykernel as pk
from pykernel.engine.batch import fit_batch
from pykernel.engine.effort import Effort
from pykernel.engine.moment_search import Estimates
from pykernel.engine.problem import Problem
from pykernel.front.model import structure_of
from pykernel.models import VAR, VARMA, Taylor

TAYLOR, TRUTH = Taylor(2, 2), [0.3, 0.5, 2, 3, 0]


@pytest.fixture(scope="module")
def y():
    return TAYLOR.simulate(TRUTH, 400, rng=2)


def many(model, data, **options):
    problem = Problem(structure_of(model), structure_of(model).panel(data), "gmm", options)
    with np.errstate(all="ignore"):
        peaks, figures = fit_batch(problem, Effort())
    return Estimates(peaks, figures["j_statistic"], figures["j_df"])


def test_both_steps_are_the_papers_formulas(y):
    triples = [(h, i, j) for h in range(3) for i in (0, 1) for j in (0, 1) if h or i <= j]
    products = np.column_stack([y[2:, i] * y[2 - h : 400 - h, j] for h, i, j in triples])
    m = products.mean(axis=0)

    def theory(b):
        return TAYLOR.autocov(b, 2)[tuple(np.transpose(triples))]

    def solved(root):
        tight = {
            "xtol": 1e-14,
            "ftol": 1e-14,
            "jac": "3-point",
            "bounds": ([0, 0, 0, 0, -9], [1, 9, 9, 9, 9]),
        }
        return optimize.least_squares(lambda b: root @ (m - theory(b)), TRUTH, **tight)

    first = solved(np.eye(11))
    d, S = first.jac, long_run(products - theory(first.x), 5)
    fit = TAYLOR.fit(y, "gmm", lags=2, hac_lags=4, weights="identity")
    bread = np.linalg.solve(d.T @ d, d.T)
    np.testing.assert_allclose(fit.params, first.x, rtol=1e-5)
    np.testing.assert_allclose(fit.cov_params(), bread @ S @ bread.T / 398, rtol=1e-4)  # (32)
    assert fit.objective == pytest.approx(2 * first.cost / (m @ m))

    second = solved(np.sqrt(398) * np.linalg.inv(np.linalg.cholesky(S)))
    fit = TAYLOR.fit(y, "gmm", lags=2, hac_lags=4, first_step="identity")
    np.testing.assert_allclose(fit.params, second.x, rtol=1e-5)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(second.jac.T @ second.jac), rtol=1e-4)  # (38)
    assert fit.j_test() == pytest.approx((2 * second.cost, stats.chi2.sf(2 * second.cost, 6), 6), rel=1e-5)
    assert (fit.nobs, fit.bandwidth) == (398, 5)


def test_chosen_moments_with_gaps_give_yule_walker(y):
    x = y[:, 1] + 5
    x[::7] = np.nan
    fit = VAR(["x"]).fit(x, "gmm", moments=[("x", "x", 0), ("x", "x", 1)])
    u = x - np.nanmean(x)
    variance, first = np.nanmean(u[1:] ** 2), np.nanmean(u[1:] * u[:-1])
    expected = [first / variance, variance - first**2 / variance, np.nanmean(x[1:])]
    assert fit.params.tolist() == pytest.approx(expected, rel=1e-6)
    assert fit.moments["sample"].to_dict() == pytest.approx(
        {"x, x": variance, "x, x(-1)": first, "mean.x": expected[2]}
    )


@pytest.mark.parametrize("weights", ["standardized", "two-step"])
@pytest.mark.parametrize("gaps", [False, True])
def test_intervals_cover_and_j_has_its_size(rng, weights, gaps):
    model, truth = VAR(1, trend="ct"), [0.4, 2, 1, 0.01]
    data = model.simulate(truth, 1000, rng, size=200)
    data[rng.random(data.shape) < 0.2 * gaps] = np.nan
    peaks, j, df = many(model, data, weights=weights, lags=3, hac_lags=8)
    assert not peaks.outcome.any()
    assert (df == 2).all()
    assert stats.kstest(j, stats.chi2(2).cdf).pvalue > 0.01
    np.testing.assert_allclose(((peaks.theta - truth) / peaks.errors()).std(axis=0), 1, atol=0.15)


@pytest.mark.long
@pytest.mark.parametrize("weights", ["identity", "two-step", "iterated", "cue"])
def test_a_data_set_gets_the_same_bits_alone_and_beside_a_failure(weights):
    model = Taylor(2, 2, trend="c")
    data = model.simulate([*TRUTH, 1, 2], 150, rng=0, size=4)
    data[1, :, 1] = 0
    together, alone = many(model, data, weights=weights), many(model, data[2], weights=weights)
    assert np.isfinite(together.j).tolist() == [True, False, True, True]
    assert not together.peaks.outcome[[0, 2, 3]].any()
    assert (together.peaks.theta[2] == alone.peaks.theta).all()
    assert (together.peaks.spread[2] == alone.peaks.spread).all()
    assert together.j[2] == alone.j
    fit = model.fit(data[2], "gmm", weights=weights)
    assert [*fit.bse, fit.j_test().statistic] == pytest.approx([*alone.peaks.errors()[0], *alone.j], rel=1e-4)


def test_mixed_frequencies_use_the_products_that_exist():
    model = VAR(["m", "q"], sampling=["point", pk.Sampling("average", span=3)])
    truth = [0.6, 0.1, 0.3, 0.5, 1, 1, 0.3, 0, 4]
    fit = model.fit(model.simulate(truth, 6000, rng=0), "gmm")
    assert fit.converged
    assert {"q, q(-3)", "q, m(-1)", "m, q(-2)"} <= set(fit.moments.index)
    assert "q, q(-1)" not in fit.moments.index
    assert (np.abs(fit.params - truth) < 3 * fit.bse).all()
    with pytest.raises(ValueError, match=r"gaps leave the moment 'q, q\(-1\)' unobserved"):
        model.fit(model.simulate(truth, 60, rng=0), "gmm", moments=[("q", "q", 0), ("q", "q", 1)])


def test_a_mean_that_differencing_erases_is_flat(y):
    fit = VAR(1, sampling="difference", trend="ct").fit(np.diff(y[:, 0]) + 0.3, "gmm")
    assert fit.bse.isna().tolist() == [False, False, True, False]
    assert fit.params["trend.y1"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("units", [[1e-7, 1e-7], [1e7, 1e7], [1e3, 1e-3]], ids=str)
def test_units_change_nothing(y, units):
    fit, scaled = VAR(2).fit(y, "gmm"), VAR(2).fit(y * units, "gmm")
    assert scaled.tvalues.tolist() == pytest.approx(fit.tvalues.tolist(), rel=1e-4, abs=1e-4)
    assert (scaled.objective, scaled.bandwidth) == pytest.approx((fit.objective, fit.bandwidth), rel=1e-5)


def test_a_moving_average_is_invertible_or_said_to_be_on_a_fold():
    model = VARMA(1, (0, 1), trend="n")
    fit = model.fit(model.simulate([2, 1], 2000, rng=0), "gmm", start=[2, 1])
    assert fit.params.tolist() == pytest.approx([0.5, 4], rel=0.15)

    # No moving average of one lag has a first autocorrelation above one half.
    fit = model.fit(VAR(1, trend="n").simulate([0.8, 1], 500, rng=0), "gmm", lags=1)
    assert fit.converged
    assert fit.params.iloc[0] == pytest.approx(1, abs=1e-4)
    assert fit.bse.isna().all()
    assert any(note.startswith("On a fold") for note in fit.notes)


def test_weights_that_do_not_settle_are_reported(us):
    fit = Taylor(3, 4).fit(us, "gmm", weights="iterated", maxiter=2)
    assert not fit.converged
    assert any("did not settle" in note for note in fit.notes)


def test_least_squares_needs_no_inverse(us):
    fit = Taylor(3, 4).fit(us, "gmm", lags=6, weights="standardized")
    assert fit.converged
    assert fit.bse.beta > 0
    assert "No J test: there are more moments than rows (27 moments, 17 rows)" in " ".join(fit.notes)
    with pytest.raises(ValueError, match="more moments than rows"):
        fit.j_test()


@pytest.mark.parametrize("weights", ["identity", "two-step", "cue"])
def test_every_method_of_a_result_works_or_says_why_not(y, weights):
    fit = pickle.loads(pickle.dumps(TAYLOR.fit(y, "gmm", weights=weights, random_starts=2)))
    tables = [fit.cov_params(), fit.conf_int(), fit.derived, fit.moments, fit.resid, fit.wold()]
    tables += [fit.impulse_responses(), fit.variance_decomposition(), fit.forecast(3).conf_int()]
    tables += [fit.smooth().se_mean, fit.test_serial_correlation(), fit.test_whiteness()]
    assert all(np.isfinite(table.to_numpy()).all() for table in tables)
    pd.testing.assert_series_equal(
        fit.autocov_decomposition(2).sum(axis=1), fit.moments.model, check_names=False
    )
    assert f"{fit.j_test().statistic:.3f} on 6" in fit.summary().as_text()
    assert f"{fit.optima.objective[0]:.5g}" in repr(fit)
    for name in ("llf", "aic", "bic", "hqic"):
        with pytest.raises(ValueError, match="no likelihood"):
            getattr(fit, name)
    with pytest.raises(ValueError, match="no likelihood"):
        fit.compare_lr_test(fit)


def test_what_belongs_to_gmm_says_so_after_a_likelihood(taylor_fit, us):
    for name in ("objective", "bandwidth", "moments"):
        with pytest.raises(ValueError, match=f"{name} applies only to a fit by method='gmm'"):
            getattr(taylor_fit, name)
    with pytest.raises(ValueError, match="no likelihood"):
        taylor_fit.model.loglike(taylor_fit.params, us, "gmm")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lags": 6}, r"more moments than rows \(27 moments, 17 rows\)"),
        ({"lags": 0}, r"fewer moments \(3\) than free parameters \(5\)"),
        ({"lags": 30}, "too few rows"),
        ({"lags": 10**9}, "past the limit"),
        ({"lags": 1, "moments": []}, "not both"),
        ({"moments": []}, "empty"),
        ({"moments": "all"}, r"\(series, lagged series, lag\)"),
        ({"moments": [("output", "wage", 1)]}, "names 'wage'"),
        ({"moments": [("output", "price", 0), ("price", "output", 0)]}, "twice"),
        ({"moments": [("output", "price", -1)]}, "lag must be"),
        ({"hac_lags": 2, "bandwidth": 3}, "hac_lags or bandwidth"),
        ({"bandwidth": 1e15}, "S is singular"),
        ({"fixed": {"gamma": 0}}, "no value at any start.*unit root"),
    ],
)
def test_bad_options_name_their_cause(us, options, cause):
    with pytest.raises(ValueError, match=cause):
        Taylor().fit(us, "gmm", **options)


def test_a_continuous_model_with_averaged_series_is_recovered():
    model, truth = pk.models.FactorDemand(), [2, 1, 0.5, 1, 1]
    fit = model.fit(model.simulate(truth, 3000, rng=0), "gmm")
    assert fit.converged
    assert (np.abs(fit.params - truth) < 3 * fit.bse).all()
    assert fit.autocov_decomposition(2).sum(axis=1).tolist() == pytest.approx(fit.moments.model.tolist())
