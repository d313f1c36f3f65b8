"""Fits with unit roots, a presample or known error variances, and all that reads or repeats one."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pykernel as pk
from pykernel.command import main
from pykernel.models import VAR, Equations, from_mod
from pykernel.process import ContinuousStateSpace, matrix

DIFFUSE = {"initialization": "diffuse"}
NILE = pd.Series(
    sm.datasets.nile.load().data["volume"].to_numpy(), pd.period_range("1871", "1970", freq="Y"), name="y"
)
SIZES = [pk.Deviation("sd_e"), pk.Deviation("sd_u")], {"e": "sd_e", "u": "sd_u"}
LEVEL = Equations("level = level(-1) + e; y = level + u", ["y"], *SIZES)
CYCLE = Equations(
    "trend = g*dt + trend(-1) + e; gap = rho*gap(-1) + u; y = trend + gap",
    ["y"],
    [pk.Parameter("g", start=0.5), pk.Parameter("rho", 0, 1, start=0.6), *SIZES[0]],
    SIZES[1],
)
VECM = Equations(
    "x = x(-1) + a*(y(-1) - b*x(-1) - m) + e; y = y(-1) + c*(y(-1) - b*x(-1) - m) + u",
    ["x", "y"],
    [*(pk.Parameter(name, start=x) for name, x in zip("abcm", (0.1, 1.5, -0.3, 1), strict=True)), *SIZES[0]],
    SIZES[1],
)
FILE = Path(__file__).with_name("growth.mod")
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 40))


class Wandering(pk.ContinuousModel):
    series = ("y",)
    parameters = (pk.Deviation("walk"), pk.Deviation("cycle"), pk.Parameter("speed", 0))

    def process(self, p):
        impact = matrix([[p.walk, 0], [0, p.cycle]])
        return ContinuousStateSpace(matrix([[0, 0], [0, -p.speed]]), impact, [[1, 1]])


@pytest.fixture(scope="module")
def nile():
    return LEVEL.fit(NILE, **DIFFUSE)


def test_the_nile_has_the_estimates_of_durbin_and_koopman(nile):
    np.testing.assert_allclose(nile.params**2, [1469.1, 15099], rtol=1e-4)
    peer = sm.tsa.UnobservedComponents(NILE.to_numpy(), "llevel", use_exact_diffuse=True, tolerance=0)
    filtered = peer.filter(nile.params.to_numpy()[::-1] ** 2)
    assert nile.llf == pytest.approx(filtered.llf, abs=1e-9)
    assert nile.converged and nile.nobs == 99 and np.isnan(nile.resid.iloc[0, 0])
    np.testing.assert_allclose(nile.resid["y"][1:], filtered.standardized_forecasts_error[0, 1:], atol=1e-9)
    pd.testing.assert_frame_equal(nile.test_whiteness(False), nile.test_whiteness())
    assert "diffuse start" in str(nile.summary()) and "1 unit root" in nile.notes[0]


def test_a_stationary_start_points_to_the_diffuse_one():
    for model, point in (LEVEL, [1, 1]), (Wandering(), [1, 1, 1]):
        with pytest.raises(ValueError, match='initialization="diffuse"'):
            model.loglike(point, NILE)


def test_a_large_level_and_a_mean_that_it_absorbs_change_nothing(nile):
    fit = LEVEL.replace(trend="c").fit(NILE / 100 + 1e6, **DIFFUSE)
    np.testing.assert_allclose(fit.params[:2], nile.params / 100, rtol=1e-5)
    np.testing.assert_allclose(fit.bse[:2], nile.bse / 100, rtol=1e-3)
    assert fit.converged and fit.df_model == 2 and fit.identification.ridges == (("mean.y",),)
    assert len(fit.notes) == 2 and fit.notes[1].startswith(
        "Absorbed by the unit roots, so not identified: mean.y."
    )


def test_a_file_in_levels_has_the_likelihood_of_dynare():
    """Dynare 5.3's diffuse_filter, with g = 0 and y's growth of 0.5 among its observation_trends."""
    model, t = from_mod(FILE), np.arange(1, 41.0)
    data = np.column_stack([np.sin(t**1.5), 100 + 0.5 * t + np.cos(t**1.3).cumsum(), np.cos(t)]).round(3)
    found = [model.loglike(model.calibration, data, presample=rows, **DIFFUSE) for rows in (0, 1, 4)]
    np.testing.assert_allclose(
        found, [-581.9857677322372, -578.6943514236043, -531.4550078949974], rtol=1e-11
    )


@pytest.mark.parametrize("N", [1, 3])
def test_a_drift_is_a_linear_trend_on_any_clock(N):
    model = CYCLE.replace(N=N, sampling="average")
    data, point = model.simulate(model.calibration, 30, rng=0, initial=700), np.array([0.8, 0.6, 1, 2])
    free = model.replace(trend="ct")
    assert model.loglike(point, data, **DIFFUSE) == pytest.approx(
        free.loglike([*point, 3, 0.8], data, **DIFFUSE)
    )
    parts = model.at(point, data, **DIFFUSE).smooth(variables=["trend", "gap", "y"]).predicted_mean
    np.testing.assert_allclose(parts["trend"] + parts["gap"], parts["y"], rtol=1e-10)
    np.testing.assert_allclose(parts["y"].to_numpy().reshape(-1, N).mean(axis=1), data[:, 0], rtol=1e-10)


def test_a_drift_is_kept_where_a_parameter_makes_the_unit_root():
    model = Equations(
        "y = g + rho*y(-1) + e",
        ["y"],
        [pk.Parameter("g"), pk.Parameter("rho", -1, 1), SIZES[0][0]],
        {"e": "sd_e"},
    )
    fit, changes = model.fit(NILE, fixed={"rho": 1}, **DIFFUSE), np.diff(NILE)
    np.testing.assert_allclose(fit.params[["g", "sd_e"]], [changes.mean(), changes.std()], rtol=1e-5)
    assert model.loglike([90, 0.9, 150], NILE, **DIFFUSE) == pytest.approx(
        model.loglike([90, 0.9, 150], NILE)
    )
    with pytest.raises(ValueError, match="different unit roots"):
        model.fit(NILE, **DIFFUSE).compare_lr_test(fit)


def test_a_free_parameter_that_lands_on_a_unit_root_is_named():
    model = VAR(1, 1, trend="n")
    stuck = model.fit(NILE, start=[1, 2e4], fixed={"var.y1": 2e4}, maxiter=0, **DIFFUSE)
    assert any(note.startswith("Not a regular maximum") and "L1.y1.y1" in note for note in stuck.notes)
    assert any(note.startswith("No unit root") for note in model.fit(NILE, **DIFFUSE).notes)


def test_a_constant_on_a_double_root_is_refused():
    model = Equations("y = y(-1) + s; s = 0.1 + s(-1) + e", ["y"], SIZES[0][:1], {"e": "sd_e"})
    with pytest.raises(ValueError, match="nor a path of steady growth"):
        model.loglike([1], NILE, **DIFFUSE)


MODELS = {
    "drift": lambda: CYCLE.replace(N=3, sampling="average", measurement_error=True),
    "cointegration": lambda: VECM,
    "file": lambda: from_mod(FILE),
    "file, finer": lambda: from_mod(FILE, N=2, sampling={"y": pk.Sampling("average", span=2)}),
    "continuous": lambda: Wandering(sampling="average", trend="ct"),
    "irregular": lambda: Wandering(times=TIMES),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("presample", [0, 3])
def test_the_score_is_the_slope(name, presample, rng):
    model = MODELS[name]()
    point = np.array(getattr(model, "calibration", np.ones(len(model.param_names))))
    point[point == 0] = 0.3
    known = rng.uniform(0, 0.2, (40, len(model.series)))
    data = model.simulate(point, 40, rng, initial=50, error_variances=known)
    data[[0, 5], 0] = np.nan
    f = model.likelihood(data, presample=presample, error_variances=known, **DIFFUSE)
    steps = 1e-4 * np.eye(len(point))
    slope = (8 * (f(point + steps) - f(point - steps)) - f(point + 2 * steps) + f(point - 2 * steps)) / 12e-4
    np.testing.assert_allclose(f.score(point), slope, rtol=1e-7, atol=1e-7)
    assert f(point) == f(np.array([point, 0.9 * point]))[0]


def test_a_presample_on_the_fast_paths(rng):
    model = VAR(2, 3)
    data = rng.standard_normal((60, 2))
    fit = model.fit(data, presample=3)
    least_squares = model.fit(data, "conditional")  # the first three rows give the whole state
    assert fit.llf == pytest.approx(least_squares.llf, abs=1e-7) and fit.nobs == 114
    assert fit.resid[:3].isna().all(axis=None) and fit.resid[3:].notna().all(axis=None)
    point = 0.9 * fit.params.to_numpy()
    assert model.likelihood(data, presample=3)(point) == model.loglike(point, data, presample=3)
    np.testing.assert_allclose(
        model.score(point, data, presample=3), model.score(point, data, "conditional"), atol=1e-9
    )
    with pytest.raises(ValueError, match="one `presample`"):
        fit.compare_lr_test(VAR(2, 1).fit(data, presample=1))


def test_a_cointegrated_model_has_the_estimates_of_least_squares():
    data = VECM.simulate([0, 2, -0.3, 1, 1, 2], 150, rng=0, initial=[100, 201])
    fit = VECM.fit(data, fixed={"a": 0}, presample=1, **DIFFUSE)
    c, cb, cm = np.linalg.lstsq(np.column_stack([data[:-1, ::-1], np.ones(149)]), np.diff(data[:, 1]))[0]
    np.testing.assert_allclose(fit.params[["c", "b", "m"]], [c, -cb / c, -cm / c], rtol=1e-4)
    assert len(fit.test_whiteness(False)) == 2


def test_likelihoods_compare_across_clocks(nile):
    """An averaged local level is again a local level, so every clock reaches the same height."""
    profile = pk.timing_profile(LEVEL.replace(sampling="average"), NILE, [1, 4], progress=False, **DIFFUSE)
    np.testing.assert_allclose(profile.table["llf"], nile.llf, atol=1e-6)


def test_the_sandwich_is_that_of_statsmodels():
    fit = LEVEL.fit(NILE, cov_type="sandwich", **DIFFUSE)
    peer = sm.tsa.UnobservedComponents(NILE.to_numpy(), "llevel", use_exact_diffuse=True)
    errors = peer.smooth(fit.params.to_numpy()[::-1] ** 2, cov_type="robust_approx").bse[::-1]
    np.testing.assert_allclose(fit.bse, errors / 2 / fit.params, rtol=1e-3)


def test_samples_start_where_they_are_told():
    trend = Equations("y = y(-1) + s(-1) + e; s = s(-1) + u", ["y"], *SIZES, sampling="average", N=3)
    np.testing.assert_allclose(
        trend.simulate([1e-9, 1e-9], 4, initial=[10, 12])[:, 0], [10, 12, 14, 16], rtol=1e-6
    )
    np.testing.assert_allclose(trend.simulate([1e-9, 1e-9], 3, initial=10), 10, rtol=1e-6)
    np.testing.assert_allclose(CYCLE.simulate([2, 0.5, 1e-9, 1e-9], 3, initial=5)[:, 0], [5, 7, 9], rtol=1e-6)
    with pytest.raises(ValueError, match="initial must be finite"):
        VECM.simulate(VECM.calibration, 5, initial=[1, 2, 3])


@pytest.mark.parametrize("name", MODELS)
def test_samples_have_the_models_distribution(name):
    """At the truth, the squares of the standardised errors have a mean of one."""
    model = MODELS[name]()
    point = np.array(getattr(model, "calibration", np.ones(len(model.param_names))))
    samples = model.simulate(point, 40, rng=0, size=300, initial=20)
    mean = model.simulate(
        np.where(
            [name.startswith(("sd", "std", "walk", "cycle")) for name in model.param_names], 1e-12, point
        ),
        40,
        initial=20,
    )
    gaps = model.loglike(point, mean, **DIFFUSE) - model.loglike(point, samples, **DIFFUSE)
    count = np.isfinite(mean).sum() - 1
    assert 2 * gaps.mean() == pytest.approx(count, abs=4 * np.sqrt(2 * count / 300))


def test_responses_in_continuous_time():
    view = Wandering().at([1, 2, 0.5], NILE, **DIFFUSE)
    expected = np.column_stack([np.ones(4), 2 * np.exp(-0.5 * np.arange(4))])
    np.testing.assert_allclose(view.impulse_responses(3), expected, rtol=1e-12)
    assert view.variance_decomposition(1).iloc[0, 0] == pytest.approx(1 / (1 + 4 * (1 - np.exp(-1))))


def test_error_variances_are_matched_by_date_and_name(tmp_path):
    dates = pd.period_range("2000Q1", periods=30, freq="Q")
    data = pd.DataFrame(VECM.simulate(VECM.calibration, 30, rng=0, initial=9), dates, ["x", "y"])
    known = pd.Series(np.linspace(0, 2, 34), pd.period_range("1999Q3", periods=34, freq="Q"), name="y")
    table = np.column_stack([np.zeros(30), known[2:32]])
    expected = VECM.loglike(VECM.calibration, data, error_variances=table, **DIFFUSE)
    for given in known, known[::-1].to_frame(), {"y": known.to_timestamp()}, {"y": table[:, 1]}:
        assert VECM.loglike(VECM.calibration, data, error_variances=given, **DIFFUSE) == expected
    for given, words in (known[:20], "series 'y' at 2004Q3"), ({"z": known}, "names 'z'"):
        with pytest.raises(ValueError, match=words):
            VECM.loglike(VECM.calibration, data, error_variances=given, **DIFFUSE)

    fit = VECM.fit(data, error_variances=known, fixed={"a": 0.1, "c": -0.3}, presample=2, **DIFFUSE)
    fit.save(tmp_path / "fit.json")
    for copy in pk.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        pd.testing.assert_frame_equal(copy.resid, fit.resid)
        assert copy.nobs == 56


def test_an_array_of_error_variances_moves_with_its_data():
    dates = pd.period_range("2000Q1", periods=12, freq="Q")
    data = pd.DataFrame(VECM.simulate(VECM.calibration, 12, rng=0, initial=9), dates, ["x", "y"])
    known = np.arange(24.0).reshape(12, 2)

    def loglike(data, known):
        return VECM.loglike(VECM.calibration, data, error_variances=known, **DIFFUSE)

    for part in np.s_[:, ::-1], np.s_[::-1]:
        assert loglike(data.iloc[part], known[part]) == loglike(data.to_numpy(), known)
    assert loglike(data[::-1], [1, 2]) == loglike(data, {"x": 1, "y": 2})
    assert LEVEL.loglike(
        [30, 90], NILE[::-1], error_variances=NILE.to_numpy()[::-1], **DIFFUSE
    ) == LEVEL.loglike([30, 90], NILE, error_variances=NILE, **DIFFUSE)
    with pytest.raises(ValueError, match="by name"):
        loglike(data[["y", "x"]], [1, 2])


def test_every_way_in_keeps_error_variances_with_their_rows():
    known = np.linspace(0, 1e4, len(NILE))
    forward, backward = ({"error_variances": v, **DIFFUSE} for v in (known, known[::-1]))
    view = LEVEL.at([30, 90], NILE, **forward)
    expected = LEVEL.loglike([30, 90], NILE, **forward)
    assert LEVEL.likelihood(NILE[::-1], **backward)([30, 90]) == expected
    assert view.apply(NILE[::-1], **backward).smooth().predicted_mean.equals(view.smooth().predicted_mean)
    walk = pk.process.StateSpace([[1]], [[1]], [[1]], [[900]])
    assert pk.loglike(walk, NILE[::-1], **backward) == pk.loglike(walk, NILE, **forward)


def test_known_variances_add_to_an_estimated_one(rng):
    model, data = VAR(1, 1, measurement_error=True), rng.standard_normal(30)
    assert model.loglike([0.5, 1, 0, 0.2], data, error_variances=0.3) == pytest.approx(
        model.loglike([0.5, 1, 0, 0.5], data)
    )


@pytest.mark.long
def test_studies_and_the_bootstrap(nile, tmp_path):
    known = np.tile([0, 9.0], 60)
    options = {"error_variances": known, "initial": 1e3, "progress": False, **DIFFUSE}
    estimators = {"aware": {}, "unaware": {"error_variances": None}}
    study = pk.monte_carlo(LEVEL, [1, 1], 120, 60, estimators=estimators, **options)
    medians = study.table.groupby("estimator")["sd_u"].median()
    np.testing.assert_allclose(medians, [1, np.sqrt(5.5)], rtol=0.15)

    pk.monte_carlo(LEVEL, [1, 1], 120, 2, checkpoint=tmp_path / "study", **options)
    with pytest.raises(ValueError, match="differs"):
        pk.monte_carlo(LEVEL, [1, 1], 120, 2, checkpoint=tmp_path / "study", **options | {"initial": 0})

    np.testing.assert_allclose(pk.bootstrap(nile, 60, progress=False).params.median(), nile.params, rtol=0.25)


@pytest.mark.long
def test_the_command(tmp_path, capsys):
    sample, known, saved = (str(tmp_path / name) for name in ("sample.csv", "known.csv", "fit.json"))
    main(["simulate", str(FILE), "--nobs", "40", "--from", "1990Q1", "--initial", "0,100,0", "--csv", sample])
    data = pk.read(sample)
    assert data["y"].iloc[0] == pytest.approx(100, abs=8)
    (0 * data[["y"]] + 0.1).to_csv(known)
    flags = ["--initialization", "diffuse", "--presample", "2", "--error-variances", known]
    main(["fit", str(FILE), sample, *flags, "--json", "--save", saved])
    found = json.loads(capsys.readouterr().out)
    expected = from_mod(FILE).loglike(
        found["params"], data, presample=2, error_variances={"y": 0.1}, **DIFFUSE
    )
    assert found["llf"] == pytest.approx(expected) and found["nobs"] == 114
    main(["simulate", saved, "--nobs", "5", "--json"])
    assert json.loads(capsys.readouterr().out)["data"]["y"][0] == pytest.approx(100, abs=15)

    (tmp_path / "study.toml").write_text(
        f"model = {json.dumps(str(FILE))}\nnobs = 30\nreps = 2\ninitial = 100\n"
        "[fit]\ninitialization = 'diffuse'\n",
        "utf-8",
    )
    assert not main(["montecarlo", str(tmp_path / "study.toml")])


@pytest.mark.parametrize(
    ("d", "seasons", "root"), [(2, 0, 1 - 2**-13), (3, 0, 0.5), (2, 1, -0.75), (1, 2, 0.5)]
)
@pytest.mark.parametrize("shock", ["e", "x; x = 0.5*x(+1) + e"])
def test_a_unit_root_that_rounding_scatters_is_solved(d, seasons, root, shock):
    differencing = np.poly([1] * d + [1, -1, 1j, -1j] * seasons).real
    lags = " ".join(f"{-a:+}*y(-{i})" for i, a in enumerate(np.convolve(differencing, [1, -root])[1:], 1))
    model = Equations(f"y = {lags} + {shock}", ["y"], SIZES[0][:1], {"e": "sd_e"})
    data = NILE.to_numpy() / 100
    w = np.convolve(data, differencing, "valid")
    squares = (1 - root**2) * w[0] ** 2 + np.square(w[1:] - root * w[:-1]).sum()
    expected = -(100 * np.log(2 * np.pi) - np.log(1 - root**2) + squares) / 2
    assert model.loglike([1], data, **DIFFUSE) == pytest.approx(expected, rel=1e-8)


def test_a_root_just_outside_is_not_taken_for_a_scattered_one():
    model = Equations("y = 2*y(-1) - (1 - 1e-8)*y(-2) + e", ["y"], SIZES[0][:1], {"e": "sd_e"})  # 1 ± 1e-4
    with pytest.raises(ValueError, match="no stable solution"):
        model.loglike([1], NILE, **DIFFUSE)


@pytest.mark.parametrize("right", ["2*y(-1) - y(-2)", "y(-1) + y(-12) - y(-13)", "3*y(-1) - 3*y(-2) + y(-3)"])
def test_a_unit_root_is_not_the_edge_of_determinacy(right):
    assert (
        len(Equations(f"y = {right} + e", ["y"], SIZES[0][:1], {"e": "sd_e"}).fit(NILE, **DIFFUSE).notes) == 1
    )


@pytest.mark.parametrize("unit", [1, 100])
def test_the_search_tries_each_way_to_share_the_changes_of_output(unit):
    """A peak with a far rougher slope is lower by 1.08."""
    model = Equations("y = y(-1) + s(-1) + e; s = s(-1) + u", ["y"], *SIZES, measurement_error=True)
    gdp = np.log(pk.datasets.us_quarterly().loc[:"2019", "gdpc1"].to_numpy())
    peer = sm.tsa.UnobservedComponents(100 * gdp, "lltrend", use_exact_diffuse=True)
    highest = peer.fit([0.01, 0.8, 0.0005], disp=0).llf
    assert model.fit(unit * gdp, **DIFFUSE).llf == pytest.approx(highest + 290 * np.log(100 / unit), abs=1e-2)


@pytest.mark.long
def test_a_cycle_is_found_from_no_start():
    """With no cycle at all there is a flat peak, lower by 21."""
    parameters = [SIZES[0][0], pk.Parameter("g"), SIZES[0][1], pk.Parameter("a"), pk.Parameter("b")]
    model = Equations("l = l(-1) + g + e; c = a*c(-1) + b*c(-2) + u; y = l + c", ["y"], parameters, SIZES[1])
    gdp = 100 * np.log(pk.datasets.us_quarterly().loc[:"2019", "gdpc1"].to_numpy())
    assert model.fit(gdp, **DIFFUSE).llf > model.loglike([0.6, 0.77, 0.6, 1.5, -0.51], gdp, **DIFFUSE) > -380


def test_a_trend_that_the_first_series_may_lack():
    def model(*series):
        parameters = [pk.Parameter("b", start=0.5), *SIZES[0]]
        return Equations("y = y(-1) + e; x = b*y + u", series, parameters, SIZES[1])

    data = pd.DataFrame(model("y", "x").simulate([0, 1, 1], 100, rng=1, initial=0), columns=["y", "x"])
    slope = data["x"] @ data["y"] / (data["y"] @ data["y"])
    sound, pushed = (model(*series).fit(data, **DIFFUSE) for series in ("yx", "xy"))
    assert sound.params["b"] == pytest.approx(slope, abs=1e-5) and len(sound.notes) == 1
    assert abs(pushed.params["b"]) > abs(slope) and "List 'y' before it" in pushed.notes[1]
    with pytest.raises(ValueError, match="Give both a `presample`"):
        pushed.compare_lr_test(model("x", "y").fit(data, fixed={"b": 0}, **DIFFUSE))

    full, held = (model("x", "y").fit(data, presample=1, fixed=at, **DIFFUSE) for at in ({}, {"b": 0}))
    later = data.to_numpy()[1:]
    squares = np.linalg.lstsq(later[:, :1], later[:, 1])[1][0]
    assert full.compare_lr_test(held).statistic == pytest.approx(
        99 * np.log(later[:, 1] @ later[:, 1] / squares), abs=1e-5
    )
    assert len(full.notes) == 1


def test_the_priors_samples_start_where_they_are_told():
    priors = {"g": pk.priors.normal(1, 0.5), "rho": pk.priors.beta(0.5, 0.2)}
    ahead = CYCLE.prior_predictive(3, priors, size=5, fixed={"sd_e": 1e-9, "sd_u": 1e-9}, initial=700)
    np.testing.assert_allclose(ahead.data[..., 0], 700 + np.outer(ahead.params["g"], range(3)), atol=1e-6)
