"""A file's options of estimation. options.json has Dynare 5.3's numbers, from bench/dynare_options.py."""

import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose
from scipy.io import savemat

import pykernel as pk
from pykernel.command.runner.points import problem_of
from pykernel.engine.adjoint import exact_gradient

HERE = Path(__file__).parent
DYNARE = json.loads((HERE / "options.json").read_text("utf-8"))
EXPERIMENTS = DYNARE.pop("experiments")
START = {"kappa": 0.25, "rho": 0.6, "stderr.e": 0.4, "share": 0.5}
SAMPLE = pd.read_csv(HERE / "sample.csv")[["dy", "pi", "rate"]]


@pytest.fixture
def case(load, tmp_path):
    """The model of one of Dynare's cases, perhaps with other commands."""

    def make(name="plain", tail=None, **options):
        for data in ("sample.csv", "gaps.csv"):
            shutil.copy(HERE / data, tmp_path)
        text = (
            DYNARE[name]["head"] + (HERE / "options.mod").read_text("utf-8") + (tail or DYNARE[name]["tail"])
        )
        return load(text, **{"as_written": True} | options)

    return make


def start_of(model):
    values = {"alpha": 0.3, "rho": 0.7, "stderr.e": 0.03} if "alpha" in model.param_names else START
    return np.array([values[name] for name in model.param_names])


@pytest.mark.parametrize("name", DYNARE)
def test_likelihood_and_paths_are_dynares(case, name):
    model, expected = case(name), DYNARE[name]
    data, theta = model.read_data(), start_of(model)
    assert_allclose(model.loglike(theta, data), expected["loglike"], rtol=1e-9)
    paths = model.at(theta, data).smooth(variables=list(expected["smoothed"])).predicted_mean
    assert_allclose(paths.iloc[[0, 1, 2, -1]].T, list(expected["smoothed"].values()), rtol=1e-7, atol=1e-8)
    for word in ("presample", "first_obs", "nobs", "lik_init", "diffuse_filter", "prefilter", "options_"):
        assert word not in " ".join(model.notes)


@pytest.mark.parametrize("name", [name for name in DYNARE if re.search("wide|diffuse|root|trend", name)])
def test_gradients_and_batches(case, name):
    model = case(name)
    data, theta = model.read_data(), start_of(model)
    f, steps = model.likelihood(data), 1e-4 * np.diag(theta)
    far, near = ((f(theta + h * steps) - f(theta - h * steps)) / (2 * h * steps.diagonal()) for h in (2, 1))
    assert_allclose(model.score(theta, data), (4 * near - far) / 3, rtol=1e-6)
    batch = model.loglike([1.1 * theta, theta, theta * [1, 3, 1], theta * np.nan], data.to_numpy())
    assert batch[1] == f(theta) and batch[0] == f(1.1 * theta) and batch[3] == -np.inf
    sets = np.stack([data, 1.1 * data])
    assert model.loglike(theta, sets)[1] == model.loglike(theta, sets[1])


@pytest.mark.parametrize("name", ["wide with gaps", "diffuse", "hidden root", "repeated root"])
@pytest.mark.parametrize("clock", [{}, {"N": 2, "sampling": "average"}])
def test_the_backward_pass_needs_no_differences(case, name, clock):
    model = case(name, **clock)
    problem = problem_of(model, model.read_data())
    theta = start_of(model)
    (value,), _, (gradient,) = exact_gradient(problem, theta[None], np.zeros(1, np.intp))
    steps = 1e-4 * np.diag(theta)
    far, near = (problem.loglike(theta + h * steps) - problem.loglike(theta - h * steps) for h in (2, 1))
    assert_allclose(value, problem.loglike(theta), rtol=1e-12)
    assert_allclose(gradient, (8 * near - far) / (12 * steps.diagonal()), rtol=1e-7)


@pytest.mark.parametrize(
    "level", ["steady_state_model; x = 45; u = 0; y = x + mu; end;", "initval; x = 45; y = 47; end;", ""]
)
def test_a_wide_start_is_about_the_files_own_level(load, level):
    model = load(
        f"""var x u y; varexo e v; parameters rho mu; rho = 0.5; mu = 2;
        model(linear); x = x(-1) + e; u = rho*u(-1) + v; y = x + u + mu; end;
        shocks; var e; stderr 0.5; var v; stderr 0.3; end;
        varobs y; estimated_params; rho, 0.5, 0, 0.99; end; {level} estimation(lik_init=2);""",
        as_written=True,
    )
    assert ("leave open" in " ".join(model.notes)) == (not level)
    if level:  # Dynare 5.3's numbers
        data = 50 + np.sin(np.arange(12)) + np.arange(12) / 4
        assert_allclose(model.loglike([0.5], data), -15.923706168153144, rtol=1e-10)
        path = model.at([0.5], data).smooth(variables=["x"]).predicted_mean
        assert_allclose(np.ravel(path)[:2], [48.75381037051453, 48.847655629777385], rtol=1e-10)


def test_unit_root_vars_asks_for_the_diffuse_filter(case):
    model = case("diffuse", "unit_root_vars trend; estimation(datafile=sample);")
    assert_allclose(
        model.loglike(start_of(model), model.read_data()), DYNARE["diffuse"]["loglike"], rtol=1e-9
    )
    assert "unit_root_vars" not in " ".join(model.notes)


def test_a_keyword_overrides_the_file_and_the_plain_reading_ignores_it(case):
    model, plain = case("assigned"), case("assigned", as_written=False)
    data, theta = model.read_data(), start_of(model)
    assert len(data) == 28 and data.equals(plain.read_data())
    exact = plain.loglike(theta, data)
    assert_allclose(model.loglike(theta, data, presample=0, initialization="stationary"), exact, rtol=1e-11)
    assert abs(model.loglike(theta, data, presample=0) - exact) > 1
    assert_allclose(model.loglike(theta, data, "whittle"), plain.loglike(theta, data, "whittle"), rtol=1e-10)
    assert "as_written=True" in " ".join(plain.notes) and "as_written" not in repr(plain)
    assert plain.replace(as_written=True).loglike(theta, data) == model.loglike(theta, data)
    assert "mean.dy" in case("demeaned", trend="c").param_names


@pytest.mark.parametrize("name", ["demeaned with gaps", "diffuse", "window"])
def test_a_fit_keeps_the_options_without_the_files(case, tmp_path, name):
    model = case(name)
    fit = model.fit(data := model.read_data())
    assert fit.converged and fit.llf > DYNARE[name]["loglike"]
    assert_allclose(fit.llf, model.loglike(fit.params, data), rtol=1e-12)
    assert np.abs(model.score(fit.params, data) * fit.bse).max() < 1e-3
    fit.save(tmp_path / "fit.json")
    for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("*.mod")]:
        path.unlink()
    for twin in pk.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert_allclose(twin.model.replace(N=1).loglike(fit.params, data), fit.llf, rtol=1e-12)
        assert_allclose(twin.forecast(2).predicted_mean, fit.forecast(2).predicted_mean, rtol=1e-10)
        assert twin.nobs == fit.nobs
    with pytest.raises(ValueError, match="is not found"):
        twin.model.read_data()


def test_prefilter_puts_the_means_back_in_paths(case):
    model = case("demeaned")
    data, theta = model.read_data(), start_of(model)
    assert_allclose(model.loglike(theta, data + 100), DYNARE["demeaned"]["loglike"], rtol=1e-9)
    view = model.at(theta, data)
    assert_allclose(view.forecast(300).predicted_mean.iloc[-1], data.mean(), rtol=1e-8)
    assert_allclose(view.smooth().predicted_mean[["pi", "rate"]], data[["pi", "rate"]], atol=1e-9)
    with pytest.raises(ValueError, match=r"line \d+: prefilter .* 'dy', 'rate' is not zero"):
        case("plain", "estimation(datafile=sample, prefilter=1);")


@pytest.mark.long
@pytest.mark.parametrize("name", ["wide with gaps", "diffuse by lik_init"])
def test_studies_profiles_and_posteriors_have_the_options(case, name):
    model = case(name)
    data, theta = model.read_data(), start_of(model)
    profile = pk.timing_profile(model, data, [1, 2])
    for fit in profile.fits.values():
        assert "given the first" in str(fit.summary())
        assert_allclose(fit.llf, fit.model.loglike(fit.params, data), rtol=1e-12)
    study = pk.monte_carlo(model, theta, 60, 3, rng=0)
    other = pk.monte_carlo(model, theta, 60, 3, rng=0, presample=10)
    assert np.isfinite(study.params).all(axis=None) and not np.allclose(study.params, other.params)
    fixed = dict(zip(model.param_names[:2], theta, strict=False))
    priors = {"stderr.e": pk.priors.gamma(0.5, 0.2)}
    post = model.posterior(data, priors, fixed=fixed, ess=50)
    point = post.params.iloc[0]
    assert_allclose(
        post.log_posterior[0], model.loglike(point, data) + model.log_prior(point, priors, fixed=fixed)
    )


def test_dynares_own_mode_file(load, tmp_path):
    shutil.copy(HERE / "experiments_mode.mat", tmp_path / "peak.mat")
    shutil.copy(HERE / "sample.csv", tmp_path)
    text = (
        (HERE / "experiments.mod")
        .read_text("utf-8")
        .replace("mh_replic=0", "mh_replic=0, mode_compute=0, mode_file=peak")
    )
    text = text.replace(
        "kappa, gamma_pdf, 0.3, 0.1;\nrho, beta_pdf, 0.5, 0.2;", "rho, beta_pdf, 0.5, 0.2;\nkappa, 1;"
    )
    model = load(text, as_written=True)
    assert_allclose(
        model.calibration[["kappa", "rho", "stderr.v", "stderr.e"]], EXPERIMENTS["mode"], rtol=1e-12
    )
    assert_allclose(model.solve().moments()["sd"][["y", "pi"]], EXPERIMENTS["third"], rtol=1e-8)
    assert not [note for note in model.notes if "mode_file" in note or "at the estimates" in note]
    assert load(text, as_written=True, calibration={"kappa": 0.5}).calibration["kappa"] == 0.5
    assert load(text).calibration["rho"] == 0.7
    model.fit(model.read_data()).save(tmp_path / "fit.json")
    (tmp_path / "peak.mat").unlink()
    assert pk.load(tmp_path / "fit.json").model.calibration.equals(model.calibration)
    with pytest.raises(ValueError, match="line 36: the mode_file 'peak' cannot be used: it is not found"):
        load(text, as_written=True)


def test_mode_files_of_other_kinds(case, tmp_path):
    def calibration(more="", **contents):
        savemat(tmp_path / "peak.mat", contents, do_compression=True)
        return case(tail=f"estimation(mode_file='peak.mat'{more});").calibration.tolist()

    assert calibration(xparam1=[0.3, 0.4, 0.5]) == [0.4, 0.5, 0.3]  # Dynare puts the deviations first
    some = {"xparam1": [0.9, 0.1], "parameter_names": np.array(["other", "rho"], object)}
    assert calibration(**some) == [0.2, 0.1, 0.5]
    for contents, more, reason in [
        (some, ", mode_compute=0", "no value of 'kappa', 'stderr.e'"),
        ({"xparam1": [0.3, 0.4]}, "", "2 values without names, for 3"),
        ({"hh": [1.0]}, "", "no vector xparam1"),
        ({"xparam1": [0.3, 0.4, 5.0]}, "", "rho starts at 5, outside its bounds"),
    ]:
        with pytest.raises(ValueError, match=reason):
            calibration(more, **contents)


def test_kinds_of_datafile(case, tmp_path):
    (tmp_path / "in").mkdir()
    savemat(tmp_path / "in" / "a.mat", {name: x.to_numpy()[:, None] for name, x in SAMPLE.items()})
    (tmp_path / "b.m").write_text(
        "".join(f"{name} = {x.tolist()}';\n" for name, x in SAMPLE.items()), "utf-8"
    )
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        (2 * SAMPLE).to_excel(book, sheet_name="first", index=False)
        (3 * SAMPLE).to_excel(book, sheet_name="US data", index=False)
        SAMPLE.to_excel(book, sheet_name="US data", index=False, startrow=2, startcol=4)
    old = xlwt.Workbook()
    for name, corner, factor in (("a", 0, 4), ("b", 1, 5)):
        sheet = old.add_sheet(name)
        for (i, j), cell in np.ndenumerate(np.vstack([list(SAMPLE), (factor * SAMPLE).astype(object)])):
            sheet.write(corner + i, corner + j, cell)
    old.save(tmp_path / "e.xls")
    dated = SAMPLE.set_axis(pd.period_range("1990Q1", periods=40, freq="Q"))
    dated.to_csv(tmp_path / "d.csv")
    for tail, factor in [
        ("estimation(datafile='in/a', first_obs=3, nobs=10);", 1),
        ("cd in\nestimation(datafile=a, first_obs=3, nobs=[8:10]);", 1),
        ("options_.datafile = 'b.m';\noptions_.first_obs = 3;\nestimation(nobs=10);", 1),
        ("stoch_simul(order=1); calib_smoother(datafile=c, first_obs=3, nobs=10);", 2),
        ("estimation(datafile=c, xls_sheet='US data', xls_range=E3:G15, first_obs=3);", 1),
        ("estimation(datafile=e, first_obs=3, nobs=10);", 4),
        ("estimation(datafile='e.xls', xls_sheet=b, xls_range=B2:D14, first_obs=3);", 5),
        ("data(file='d.csv', first_obs=1990Q3, last_obs=1992Q4); estimation;", 1),
        ("set_time(1990Q1); data(file=sample, first_obs=1990Q3, nobs=10); estimation;", 1),
    ]:
        data = case(tail=tail).read_data()
        assert list(data) == list(SAMPLE)
        assert_allclose(data, factor * SAMPLE[2:12], rtol=1e-14, err_msg=tail)
    assert data.index.equals(dated.index[2:12])


def test_rows_are_counted_as_in_the_file(case, tmp_path):
    late = SAMPLE.assign(other=1.0)
    late.iloc[:3, :3] = late.iloc[-2:, :3] = np.nan
    late.to_csv(tmp_path / "late.csv", index=False, na_rep="NaN")
    late.iloc[:, :3].to_csv(tmp_path / "bare.csv", index=False, na_rep="NaN")
    odd = late.assign(other=np.arange(40) % 3).rename(columns={"other": "date"})
    odd.iloc[:, ::-1].to_csv(tmp_path / "odd.csv", index=False, na_rep="NaN")
    for name in ("late", "bare", "odd"):
        assert_allclose(
            case(tail=f"estimation(datafile={name}, first_obs=2);").read_data(), late.iloc[1:, :3]
        )


def test_data_are_found_from_another_folder(case, tmp_path, monkeypatch):
    case()
    monkeypatch.chdir(tmp_path)
    model = pk.models.from_mod("m.mod", as_written=True)
    monkeypatch.chdir(HERE.parent)
    assert model.replace(N=2).read_data().equals(SAMPLE)


@pytest.mark.parametrize(
    ("tail", "reason"),
    [
        ("estimation(mh_replic=0);", "names no data"),
        ("estimation(datafile=absent);", "'absent' is not found"),
        ("estimation(datafile=twice);", "any of 'twice.m', 'twice.csv'"),
        ("estimation(datafile=sample, first_obs=30, nobs=20);", "rows from 30 to 49, and .* has 40 rows"),
        ("estimation(datafile=sample, first_obs=0);", "first_obs must be a whole number from 1"),
        ("estimation(datafile=sample, first_obs=1990Q1);", "which come with no dates"),
        ("estimation(datafile=sample, presample=1.5);", "presample must be a whole number"),
        ("estimation(datafile=sample, lik_init=2, diffuse_filter);", "contradicts"),
        ("estimation(datafile='twice.csv');", "no series 'dy'"),
    ],
)
def test_refusals(case, tmp_path, tail, reason):
    for name in ("twice.m", "twice.csv"):
        (tmp_path / name).write_text("x\n1\n2\n3\n", "utf-8")
    with pytest.raises(ValueError, match=reason):
        case(tail=tail).read_data()


@pytest.mark.parametrize(
    ("tail", "named"),
    [
        ("estimation(lik_init=4);", "lik_init=4"),
        ("filter_initial_state; y(0) = 1; end; estimation;", "filter_initial_state"),
        ("options_.presample = unknown(3);\nestimation;", "presample"),
        ("if rand > 0.5\noptions_.presample = 3;\nend\nestimation;", "presample"),
        ("options_.Harvey_scale_factor = 100;\nestimation(lik_init=2);", "harvey_scale_factor"),
        ("estimation(nobs=[20:30]);", "each of 11 samples"),
    ],
)
def test_what_is_still_not_followed_is_named(case, tail, named):
    assert named in " ".join(note for note in case(tail=tail).notes if not note.startswith("Skipped"))
