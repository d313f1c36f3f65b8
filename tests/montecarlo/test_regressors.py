"""Regressors in studies, checkpoints, the bootstrap, saved fits and the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pykernel as pk
from pykernel.command import main
from pykernel.data.read import Regressors

MODEL = pk.models.VAR(["a", "b"], 1)
X = pd.DataFrame(
    {"oil": 2 + np.sin(np.arange(64.0) ** 2), "late": np.arange(64) >= 40},
    pd.period_range("1990Q1", periods=64, freq="Q", name="date"),
)
EXOG = {"a": X, "b": X["late"]}
TRUTH = dict(zip(MODEL.param_names, [0.5, 0.1, 0, 0.4, 1, 1, 0.3, 0, 1], strict=True))
TRUTH |= {"oil.a": 2, "late.a": -1, "late.b": 3}


@pytest.fixture(scope="module")
def data():
    return pd.DataFrame(MODEL.simulate(TRUTH, 60, rng=0, exog=EXOG), X.index[:60], ["a", "b"])


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fit(data, exog=EXOG)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        code, (out, err) = main(line.split()), capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out)

    return run


def test_a_study_draws_and_fits_with_them():
    estimators = {"right": {}, "omitted": {"exog": None}, "alone": pk.models.VAR(["b"], 1), "gmm": "gmm"}
    study = pk.monte_carlo(MODEL, TRUTH, 60, 8, exog=EXOG, estimators=estimators, designs={"late.b": [0, 3]})
    summary = study.summary()
    assert summary.loc[(3, "right", "late.b"), "true"] == 3
    for estimator in ("right", "alone"):
        means = summary.xs((estimator, "late.b"), level=[1, 2])["mean"]
        assert means[3] - means[0] == pytest.approx(3, abs=1e-3)
    assert study.params.xs("omitted", level="estimator")["oil.a"].isna().all()
    alone = MODEL.fit(study.sample(2), exog={"a": X[:60], "b": X["late"][:60]})
    assert alone.llf == pytest.approx(study.table["llf"][2]) == study.rerun(2).llf
    with pytest.raises(ValueError, match="nobs is 70"):
        pk.monte_carlo(MODEL, TRUTH, 70, 2, exog=EXOG)


def test_a_checkpoint_knows_them(tmp_path):
    def study(exog=EXOG, **more):
        return pk.monte_carlo(MODEL, TRUTH, 60, 3, exog=exog, checkpoint=tmp_path / "c.db", **more)

    pd.testing.assert_frame_equal(study().table, study().table)
    for change in ({"exog": EXOG | {"b": ~X["late"]}}, {"estimators": {"omitted": {"exog": None}}}):
        with pytest.raises(ValueError, match="'exog' differs"):
            study(**change)


def test_the_bootstrap_keeps_each_fits_own(data, fit):
    boot = pk.bootstrap(fit, 39)
    names = ["oil.a", "late.b"]
    assert (np.abs(boot.params[names].mean() - fit.params[names]) < fit.bse[names]).all()
    assert boot.compare_lr_test(MODEL.fit(data)).pvalue == 1 / 40
    assert np.isfinite(boot.impulse_responses(3)).all().all()
    assert pk.bootstrap(fit, 2).timing_set([1])["llf"].iloc[0] == pytest.approx(fit.llf)


def test_a_saved_fit_has_them_and_their_future(data, fit, tmp_path):
    fit.save(tmp_path / "with.json")
    MODEL.fit(data).save(tmp_path / "without.json")
    new, plain = (json.loads((tmp_path / name).read_text("utf-8")) for name in ("with.json", "without.json"))
    assert (new["version"], plain["version"], set(new) - set(plain)) == (2, 1, {"exog"})
    again = pk.load(tmp_path / "with.json")
    assert again.params.equals(fit.params)
    pd.testing.assert_frame_equal(again.forecast(4).predicted_mean, fit.forecast(4).predicted_mean)


@pytest.mark.filterwarnings("error")
def test_version_2_still_opens(fit):
    """The file stands for those on users' disks. Never write it again."""
    stored = pk.load(Path(__file__).parents[1] / "export" / "version2" / "regressors.json")
    pd.testing.assert_series_equal(stored.params, fit.params, atol=1e-4)
    assert_allclose(stored.forecast(4).predicted_mean, fit.forecast(4).predicted_mean, atol=1e-3)


def test_a_files_dummies_may_be_true_and_false(run, data):
    data.to_csv("y.csv")
    data.join(X).assign(checked=True).to_csv("all.csv")
    X.to_csv("x.csv")
    X["late"].to_csv("late.csv")
    X["oil"].to_csv("oil.csv")
    expected = MODEL.fit(data, exog=X).llf
    for flags in ("y.csv --exog x.csv", "all.csv --exog oil,late", "y.csv --exog oil.csv,late.csv"):
        assert run(f"fit var {flags} --json")["llf"] == pytest.approx(expected)
    assert list(pk.read("all.csv")) == ["a", "b", "oil"]


def test_a_regressor_in_words_is_not_dropped_in_silence(tmp_path):
    X.assign(late=np.where(X["late"], "yes", "no")).to_csv(tmp_path / "x.csv")
    with pytest.warns(UserWarning, match="'late' is left out of the regressors"):
        assert list(pk.read(Regressors(tmp_path / "x.csv"))) == ["oil"]


@pytest.mark.long
def test_the_command_takes_columns_or_a_file(run, data, fit):
    table = X.astype(float)
    data.join(table).to_csv("all.csv")
    data.to_csv("y.csv")
    table.to_csv("x.csv")
    both = MODEL.fit(data, exog=X)
    for flags in (
        "all.csv --exog oil,late",
        "all.csv --columns a,b --exog oil --exog late",
        "y.csv --exog x.csv",
    ):
        assert run(f"fit var {flags} --json --save fit.json")["params"] == pytest.approx(
            dict(both.params), abs=1e-5
        )
    assert len(pk.load("fit.json").forecast(4).predicted_mean) == 4
    assert run("fit var all.csv --exog a=oil,late,b=late --json")["llf"] == pytest.approx(fit.llf)
    changes = MODEL.fit(10 * data.diff()[4:], exog=np.log(X["oil"]))
    found = run("fit var all.csv --columns a,b --exog oil --log oil --diff --scale 10 --from 1991 --json")
    assert found["llf"] == pytest.approx(changes.llf)
    assert run("timing var y.csv --exog x.csv --N 1 --json")["fits"][0]["llf"] == pytest.approx(both.llf)
    drawn = MODEL.simulate(both.params, 60, rng=0, exog=X)
    assert_allclose(run("simulate fit.json --json")["data"]["a"], drawn[:, 0], atol=1e-3)
    later = run("simulate fit.json --exog x.csv --from 1991Q1 --json")["data"]["a"]
    assert_allclose(later, MODEL.simulate(both.params, 60, rng=0, exog=X[4:])[:, 0], atol=1e-3)
    assert "no series 'gas'" in run("fit var all.csv --exog gas", 1)
    assert "names the series 'c'" in run("fit var y.csv --exog c=x.csv", 1)


def test_a_study_file_names_their_file(run):
    X.astype(float).to_csv("x.csv")
    lines = ["nobs = 60", "reps = 3", "[model]", 'name = "VAR"', 'series = ["a", "b"]', "[params]"]
    lines += [f'"{name}" = {value}' for name, value in TRUTH.items()]
    lines += ["[exog]", 'file = "x.csv"', 'series = { a = ["oil", "late"], b = "late" }']
    lines += ["[estimators]", "right = {}", "omitted = { exog = false }"]
    Path("study.toml").write_text("\n".join(lines), "utf-8")
    means = {
        (row["estimator"], row["name"]): row["mean"] for row in run("montecarlo study.toml --json")["summary"]
    }
    assert ("omitted", "oil.a") not in means
    assert means["right", "oil.a"] == pytest.approx(
        pk.monte_carlo(MODEL, TRUTH, 60, 3, exog=EXOG).params["oil.a"].mean()
    )
