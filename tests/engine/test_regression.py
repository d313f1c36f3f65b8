"""Regressors, held to the same model on data from which they were taken off, to GLS and to statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from references.gaussian import covariance_matrix
from references.points import POINTS

import pykernel as pk

LIKELIHOODS = ("exact", "whittle", "conditional")
ARMA = pk.models.VARMA(["y"], (1, 1))
PAIR = pk.models.VAR(["a", "b"], 1)


@pytest.fixture(scope="module")
def x():
    rng, index = np.random.default_rng(3), pd.period_range("1980Q1", periods=128, freq="Q")
    return pd.DataFrame({"oil": rng.standard_normal(128), "late": np.arange(128) >= 90}, index)


@pytest.fixture(scope="module")
def y(x):
    return pd.Series(
        ARMA.simulate([0.6, 0.3, 1, 2, 0.5, -1], 120, rng=1, exog=x)[:, 0], x.index[:120], name="y"
    )


@pytest.fixture(scope="module")
def pair(x):
    truth = [0.5, 0.2, -0.1, 0.6, 1, 2, 0.5, 1, -1, 0.7, 2, -0.4, 1]
    return pd.DataFrame(PAIR.simulate(truth, 120, rng=2, exog=x), x.index[:120], ["a", "b"])


@pytest.fixture(scope="module")
def fit(x, y):
    return ARMA.fit(y, exog=x)


def test_the_coefficients_follow_the_models_own(x, pair):
    noisy = PAIR.replace(measurement_error=["a"])
    names = noisy.likelihood(pair, exog=x).param_names
    assert names == [*noisy.param_names, "oil.a", "late.a", "oil.b", "late.b"]
    mapped = PAIR.likelihood(pair, exog={"b": x[["oil"]], "late": x["late"], "a": np.arange(120.0)})
    assert mapped.param_names[9:] == ["late.a", "x1.a", "oil.b", "late.b"]


@pytest.mark.parametrize("name", POINTS)
def test_every_model_takes_the_regression_off_its_data(name, rng):
    model, params, nobs = POINTS[name]
    own = np.array([params[key] for key in model.param_names] if hasattr(params, "keys") else params, float)
    data = model.simulate(own, nobs, rng=0)
    z = rng.standard_normal((nobs, 2))
    b = rng.standard_normal((len(model.series), 2)) * np.nanstd(data, axis=0)[:, None]
    theta, moved = np.append(own, b), data + z @ b.T
    assert_allclose(model.simulate(theta, nobs, rng=0, exog=z), moved, atol=1e-12 * np.nanmax(np.abs(moved)))
    for method in LIKELIHOODS[: 1 if name == "irregular" else 3]:
        expected = model.loglike(own, data, method)
        assert model.loglike(theta, moved, method, exog=z) == pytest.approx(expected, rel=1e-9)
        f = model.likelihood(moved, method, exog=z)
        assert f(theta) == pytest.approx(expected, rel=1e-9)
        score, along = f.score(theta), np.append(0 * own, rng.standard_normal(b.shape) * b)
        plain = model.score(own, data, method)
        assert_allclose(score[: len(own)], plain, rtol=1e-5, atol=1e-6 * np.abs(plain).max())
        assert score @ along == pytest.approx((f(theta + along) - f(theta - along)) / 2, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in POINTS if name not in ("LaborDemand", "DemandSupply")])
def test_a_model_fits_alike_whatever_the_true_coefficients(name, rng):
    model, params, nobs = POINTS[name]
    data, z = model.simulate(params, nobs, rng=0), rng.standard_normal(nobs)
    b = 5 * np.nanstd(data, axis=0)
    plain, moved = model.fit(data, exog=z), model.fit(data + z[:, None] * b, exog=z)
    assert moved.llf == pytest.approx(plain.llf, abs=1e-3)
    assert_allclose((moved.params - plain.params).iloc[-len(b) :], b, rtol=1e-2)
    assert "x1" in str(pickle.loads(pickle.dumps(moved)).summary())


@pytest.mark.long
def test_the_fit_is_sarimaxs(x, y, fit):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    table = x.astype(float).assign(one=1.0)[["one", "oil", "late"]]
    peer, order = SARIMAX(y, table[:120], order=(1, 0, 1)), [3, 4, 5, 0, 1, 2]
    theirs = peer.smooth(fit.params.to_numpy()[order], cov_type="approx")
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-7)
    assert peer.fit(disp=False).llf < fit.llf + 1e-7
    assert_allclose(fit.bse.iloc[order], theirs.bse, rtol=1e-3)
    ours, forecast = fit.forecast(8), theirs.get_forecast(8, exog=table[120:])
    assert_allclose(ours.predicted_mean["y"], forecast.predicted_mean, atol=1e-7)
    assert_allclose(ours.se_mean["y"], forecast.se_mean, atol=1e-7)


def test_a_var_is_varmax_on_the_regressions_errors(x, pair):
    from statsmodels.tsa.statespace.varmax import VARMAX

    fit = PAIR.fit(pair, exog=x)
    p = fit.params
    errors = pair - p.iloc[7:9].to_numpy() - x[:120].to_numpy(float) @ p.iloc[9:].to_numpy().reshape(2, 2).T
    root = np.linalg.cholesky([[p["var.a"], p["cov.a.b"]], [p["cov.a.b"], p["var.b"]]])
    theirs = VARMAX(errors, order=(1, 0), trend="n").loglike([*p.iloc[:4], *root[np.tril_indices(2)]])
    assert fit.llf == pytest.approx(theirs, abs=1e-7)


def test_the_coefficients_are_gls_with_gaps_and_a_finer_clock(x, pair):
    model, data = PAIR.replace(N=3, sampling="average"), pair.copy()
    data.iloc[[5, 40, 41], 0] = np.nan
    held = dict(zip(model.param_names, [0.8, 0.1, 0, 0.7, 1, 2, 0.5], strict=False))
    fit = model.fit(data, exog={"a": x, "b": x["late"]}, fixed=held)
    X = np.zeros((120, 2, 5))
    X[:, 0, 0] = X[:, 1, 1] = 1
    X[:, 0, 2:4], X[:, 1, 4] = x[:120].to_numpy(float), x["late"][:120]
    seen = ~np.isnan(values := data.to_numpy().ravel())
    V = covariance_matrix(model.autocov(fit.params[model.param_names], 119), 120)[np.ix_(seen, seen)]
    weighted = np.linalg.solve(V, X := X.reshape(240, 5)[seen]).T
    assert_allclose(fit.params.iloc[7:], np.linalg.solve(weighted @ X, weighted @ values[seen]), atol=1e-5)
    assert_allclose(fit.cov_params().iloc[7:, 7:], np.linalg.inv(weighted @ X), atol=1e-5)


def test_a_conditional_var_is_at_the_fixed_point_of_cochrane_and_orcutt(x, pair):
    fit = PAIR.fit(pair, "conditional", exog=x)
    errors = pair - x[:120].to_numpy(float) @ fit.params.iloc[9:].to_numpy().reshape(2, 2).T
    closed = PAIR.fit(errors, "conditional")
    assert_allclose(fit.params.iloc[:9], closed.params, atol=1e-5)
    assert np.abs(PAIR.score(fit.params, pair, "conditional", exog=x)).max() < 1e-3


@pytest.mark.parametrize("method", [*LIKELIHOODS, "gmm"])
@pytest.mark.parametrize(("level", "unit"), [(1e6, 1), (0, 1e-9), (1e12, 1e9)])
def test_levels_and_units_do_not_matter(x, pair, method, level, unit):
    plain, other = (PAIR.fit(pair, method, exog=z) for z in (x, x.assign(oil=level + unit * x["oil"])))
    names = ["L1.a.a", "var.b", "oil.a", "oil.b", "late.b"]
    assert other.converged
    assert other.df_model == 13
    assert_allclose(other.params[names] * [1, 1, unit, unit, 1], plain.params[names], atol=2e-4)
    assert_allclose(other.bse[names] * [1, 1, unit, unit, 1], plain.bse[names], rtol=1e-2)


def test_a_late_dummy_and_a_large_level_are_identified(x, y):
    assert ARMA.fit(y, exog=x.assign(oil=1e6 + x["oil"])).identification.rank == 6


@pytest.mark.parametrize("method", [*LIKELIHOODS, "gmm"])
def test_a_constant_regressor_is_a_mean(y, method):
    mean, constant = ARMA.fit(y, method), ARMA.replace(trend="n").fit(y, method, exog=np.ones(120))
    assert_allclose(constant.params, mean.params, atol=1e-4)


def test_a_mapping_by_series_is_a_coefficient_held_at_zero(x, pair):
    far = x.assign(oil=1e3 + x["oil"])
    held, mapped = (
        PAIR.fit(pair, exog=far, fixed={"oil.b": 0}),
        PAIR.fit(pair, exog={"a": far, "b": x["late"]}),
    )
    assert_allclose(held.params.drop("oil.b"), mapped.params, rtol=1e-4, atol=1e-4)
    assert PAIR.fit(pair, exog=far).compare_lr_test(mapped).df == 1


def test_a_steady_state_stays_the_mean(x, y):
    parameters = [pk.Parameter("c"), pk.Parameter("rho", -1, 1), pk.Deviation("s")]
    model = pk.models.Equations(
        "y = c + rho*y(-1) + e", series=["y"], parameters=parameters, shocks={"e": "s"}
    )
    fit, free = model.fit(y, exog=x), pk.models.VAR(["y"], 1).fit(y, exog=x)
    assert fit.llf == pytest.approx(free.llf, abs=1e-6)
    assert fit.params["c"] / (1 - fit.params["rho"]) == pytest.approx(free.params["mean.y"], abs=1e-4)


def test_a_users_class_sees_only_its_own_parameters(x, y):
    class Own(pk.Model):
        series, parameters = ("y",), (pk.Parameter("rho", -1, 1), pk.Deviation("s"))

        def process(self, p):
            rho, s = p[...].T
            return pk.process.VARMA(rho[:, None, None, None], None, s[:, None, None] ** 2)

        def derived(self, p):
            rho, s = p[...].T
            return {"variance": s**2 / (1 - rho**2)}

    fit = Own().fit(y, exog=x)
    assert fit.llf == pytest.approx(pk.models.VAR(["y"], 1, trend="n").fit(y, exog=x).llf, abs=1e-6)
    assert fit.derived["bse"].iloc[0] > 0


def test_nested_models_and_alternatives_have_the_regressors_too(x, y, fit):
    assert pk.models.VARMA(["y"], (2, 2)).fit(y, exog=x).llf > fit.llf - 1e-6
    model, params, nobs = next(point for point in POINTS.values() if hasattr(point[0], "alternatives"))
    z = np.cos(np.arange(nobs))
    data = model.simulate(params, nobs, rng=0)
    restricted = model.fit(data := data + 3 * z[:, None] * data.std(axis=0), exog=z)
    table = restricted.test_restrictions()
    assert (
        table.loc["unrestricted", "llf"] > model.alternatives()["unrestricted"].fit(data, exog=z).llf - 1e-4
    )
    assert (table["llf"] > restricted.llf).all()


def test_profiles_and_tests(x, y, fit):
    held = ARMA.fit(y, exog=x, fixed={"oil.y": 0.3})
    assert fit.profile({"oil.y": [0.3]})["llf"].iloc[0] == pytest.approx(held.llf, abs=1e-6)
    assert fit.wald_test("late.y").statistic == pytest.approx(fit.tvalues["late.y"] ** 2)
    assert fit.compare_lr_test(ARMA.fit(y)).df == 2
    assert fit.test_serial_correlation(10)["df"].iloc[0] == 8
    profile = pk.timing_profile(ARMA, y, [1, 2], exog=x)
    assert profile.table.loc[1, "oil.y"] == pytest.approx(fit.params["oil.y"])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"one": lambda x: 3.0}, "'one' is collinear with 'mean' in"),
        ({"early": lambda x: ~x["late"]}, "'early' is collinear with 'mean', 'late' in"),
        ({"far": lambda x: 1e6 + x["oil"]}, "'far' is collinear with 'mean', 'oil' in"),
        ({"next": lambda x: np.arange(128) > 122}, "'next' is zero .* fixed={'next.y': 0}"),
        ({"mean": lambda x: x["oil"] ** 2}, "named 'mean.y', as another parameter is"),
    ],
)
def test_what_cannot_be_told_apart_is_named(x, y, more, message):
    with pytest.raises(ValueError, match=message):
        ARMA.fit(y, exog=x.assign(**more))


def test_holding_either_of_a_collinear_pair_is_enough(x, y, fit):
    for held in ("mean.y", "early.y"):
        assert ARMA.fit(y, exog=x.assign(early=~x["late"]), fixed={held: 0}).llf == pytest.approx(fit.llf)


def test_coefficients_without_their_regressors(y, fit):
    with pytest.raises(ValueError, match="go with exog="):
        ARMA.loglike(fit.params, y)


def test_a_forecast_finds_its_future_in_any_form(x, y, fit):
    short, expected = ARMA.at(fit.params, y, exog=x[:120]), fit.forecast(4).predicted_mean
    future = x[120:124]
    forms = [x, future[["late", "oil"]], future.to_timestamp(), future.to_numpy(float), dict(future.items())]
    for form in [*forms, future.reset_index(drop=True), future[::-1].assign(other=1)]:
        pd.testing.assert_frame_equal(short.forecast(4, exog=form).predicted_mean, expected)
    for form in (future[:1].to_timestamp(), future.iloc[0].to_numpy(float), future.iloc[0].to_dict()):
        pd.testing.assert_frame_equal(short.forecast(1, exog=form).predicted_mean, expected[:1])
    scenario = fit.forecast(4, exog=future.assign(oil=future["oil"] + 1)).predicted_mean
    assert_allclose(scenario - expected, fit.params["oil.y"])
    pd.testing.assert_frame_equal(fit.forecast(4).predicted_mean, expected)


@pytest.mark.parametrize(
    ("future", "message"),
    [
        (lambda x: None, "no value of 'oil', 'late' for 2010Q1.*4 steps from 2010Q1 to 2010Q4"),
        (lambda x: x[120:123], "for 2010Q4"),
        (lambda x: x[121:125], "for 2010Q1"),
        (lambda x: x[:4], "for 2010Q1"),
        (lambda x: x[["oil"]], "lacks 'late'"),
        (lambda x: np.ones((3, 2)), "3 rows .* 4 steps"),
        (lambda x: np.ones((4, 3)), "3 columns"),
    ],
)
def test_a_future_that_is_missing_short_or_misaligned(x, y, fit, future, message):
    with pytest.raises(ValueError, match=message):
        ARMA.at(fit.params, y, exog=x[:120]).forecast(4, exog=future(x))


def test_a_future_for_no_regressors(x, y):
    with pytest.raises(ValueError, match="was given none"):
        ARMA.at([0.5, 0, 1, 0], y).forecast(2, exog=x)


def test_a_series_among_its_own_regressors(x, pair):
    with pytest.raises(ValueError, match="explain the series 'a' exactly"):
        PAIR.fit(pair, exog=x.join(pair["a"].rename("copy") * 3))


def test_a_mapping_may_name_the_datas_columns(x, pair):
    f = PAIR.likelihood(pair.set_axis(["gdp", "cpi"], axis=1), exog={"cpi": x["oil"]})
    assert f.param_names[9:] == ["oil.b"]


def test_gmm_takes_dummies_for_single_rows(x, pair):
    """Such a coefficient is that row's error, so its standard error is the series' deviation."""
    pulses = x[:120].assign(one=np.arange(120) == 30, other=np.arange(120) == 70)
    fit = PAIR.fit(pair, "gmm", exog=pulses, hac_lags=1)
    deviations = np.sqrt(np.diag(PAIR.autocov(fit.params[PAIR.param_names], 0)[0]))
    assert fit.converged
    assert_allclose(fit.bse[["one.a", "one.b"]], deviations, rtol=0.3)
    for robust in (fit, PAIR.fit(pair, exog=pulses, cov_type="sandwich")):
        assert any(
            note.startswith("Few rows decide one.a, other.a, one.b, other.b.") for note in robust.notes
        )
    assert not PAIR.fit(pair, exog=pulses).notes


def test_a_level_with_a_unit_root_is_statsmodels_and_survives_a_file(x, rng, tmp_path):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    shocks = {"e": "level", "u": "noise"}
    parameters = [pk.Deviation(name) for name in shocks.values()]
    model = pk.models.Equations(
        "y = m + u; m = m(-1) + e", series=["y"], parameters=parameters, shocks=shocks
    )
    z = x[:120].to_numpy(float)
    data = 900 + rng.standard_normal(120).cumsum() + rng.standard_normal(120) + z @ [2, -6]
    fit = model.fit(data, exog=z, initialization="diffuse")
    peer = UnobservedComponents(data, "llevel", exog=z, use_exact_diffuse=True)
    ours = [fit.params["noise"] ** 2, fit.params["level"] ** 2, *fit.params.iloc[2:]]
    assert fit.llf == pytest.approx(peer.loglike(ours), abs=1e-7)
    assert_allclose(ours, peer.fit(ours, disp=False).params, rtol=1e-3)
    fit.save(tmp_path / "fit.json")
    assert pk.load(tmp_path / "fit.json").smooth().predicted_mean["y"].to_numpy() == pytest.approx(data)
    assert pk.compare_fits([fit]).statistics["rows"].iloc[0] == 119
    constant = model.fit(data, exog={"one": np.ones(120)}, initialization="diffuse")
    assert np.isnan(constant.bse["one.y"])
    assert any("one.y" in note for note in constant.notes)


def test_with_a_presample_and_known_variances(x, y):
    options, theta = {"presample": 3, "error_variances": np.linspace(0, 1, 120)}, [0.6, 0.3, 1, 2]
    cleared = y - x[:120].to_numpy(float) @ [0.5, -1]
    found = ARMA.loglike([*theta, 0.5, -1], y, exog=x, **options)
    assert found == pytest.approx(ARMA.loglike(theta, cleared, **options), rel=1e-12)
    fit = ARMA.fit(y, exog=x, **options)
    assert np.abs(ARMA.score(fit.params, y, exog=x, **options) * fit.bse).max() < 1e-3


@pytest.mark.parametrize("options", [{}, {"prewhiten": True}, {"weights": "cue"}])
@pytest.mark.parametrize("rows", [[30], [0], [0, 30, 31]])
def test_gmm_gives_a_lone_dummy_its_rows_error(y, rows, options):
    """Wherever the row is. The dummies' covariance is then the errors' own, plus that of the mean."""
    y, model = np.ravel(y), pk.models.VAR(["y"], lags=1)
    fit = model.fit(y, "gmm", exog=np.eye(len(y))[:, rows], **options)
    assert fit.converged
    assert_allclose(fit.params.iloc[3:], y[rows] - fit.params["mean.y"], rtol=1e-6)
    errors = y - np.delete(y, rows).mean()
    errors[rows] = 0
    autocov = np.correlate(errors, errors, "full")[len(y) - 1 :] / (len(y) - len(rows) - 1)
    expected = autocov[np.abs(np.subtract.outer(rows, rows))] + fit.bse["mean.y"] ** 2
    assert_allclose(fit.cov_params().iloc[3:, 3:], expected, rtol=1e-6)
