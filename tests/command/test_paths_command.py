"""smooth and forecast, each against the same work done in Python."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.command import main

MOD = """
var x y z; varexo a b c; parameters rho k; rho = 0.8; k = 0.5;
model(linear); x = rho*x(-1) + a - b; y = x + c; z = k*z(-1) + b; end;
shocks; var a = 1; var b = 1; var c = 1; end;
estimated_params; rho, 0.8, -1, 1; end;
varobs y z;
"""


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.mod").write_text(MOD, "utf-8")
    model = pk.models.from_mod("m.mod")
    quarters = pd.period_range("2000Q1", periods=40, freq="Q", name="date")
    data = pd.DataFrame(model.simulate([0.8], 40, rng=0), quarters, model.series)
    data.to_csv("d.csv")
    return model, data


@pytest.fixture
def found(desk, capsys):
    def found(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return found


def same(document, expected):
    assert document["index"] == list(map(str, expected.predicted_mean.index))
    for part, table in (("mean", expected.predicted_mean), ("upper", expected.conf_int(0.1)["upper"])):
        assert list(document[part]) == list(table)
        np.testing.assert_allclose(pd.DataFrame(document[part]), table, 1e-7, 1e-7)


def test_each_source_of_parameters(desk, found):
    model, data = desk
    same(
        found("smooth m.mod d.csv --calibration --variables all"),
        model.at([0.8], data).smooth(variables="all"),
    )
    other = model.replace(calibration={"k": 0.2}).at([0.3], data)
    same(found("smooth m.mod d.csv --params rho=0.3,k=0.2 --shocks"), other.smoothed_shocks())
    (fit := model.fit(data.loc[:"2007"])).save("fit.json")
    same(found("smooth m.mod d.csv --to 2007 --filtered --variables x"), fit.filter(variables="x"))
    same(found("forecast fit.json"), fit.forecast(8))
    same(found("forecast fit.json d.csv --bands 20 --seed 3"), fit.bands(20, 3).apply(data).forecast(8))


def test_a_decomposition_and_its_files(desk, found):
    model, data = desk
    line = "smooth m.mod d.csv --calibration --decomposition --variables y --groups @both=a,b"
    parts = model.at([0.8], data).historical_decomposition("y", {"@both": ["a", "b"]})["y"]
    np.testing.assert_allclose(
        pd.DataFrame(found(f"{line} --csv p.csv --figure p.svg")["mean"]["y"]), parts, 0, 1e-9
    )
    written = pk.read("p.csv")
    assert list(written) == ["y.@both", "y.c", "y.initial"]
    np.testing.assert_allclose(written, parts, 0, 1e-9)
    assert "@both" in Path("p.svg").read_text("utf-8")


@pytest.mark.parametrize(
    "text",
    ["date,y\n2010Q1,1\n2010Q2,\n2010Q3,2\n", "date;Y\n2010Q3;2,0\n2010Q1;1,0\n", "y\n1\nNA\n2\n", None],
)
def test_given_values(desk, found, text):
    model, data = desk
    Path("g.csv").write_text(text or "", "utf-8")
    document = found(
        f"forecast m.mod d.csv --calibration --given {'g.csv' if text else 'y=1,none,2'} --given a=0"
    )
    same(document, model.at([0.8], data).forecast(8, given={"y": [1, np.nan, 2], "a": [0]}))


def test_future_regressors(desk, found):
    model, data = desk
    x = pd.DataFrame(
        {"w": np.cos(np.arange(42))}, pd.period_range("2000Q1", periods=42, freq="Q", name="date")
    )
    x[:40].to_csv("x.csv")
    x[40:].to_csv("ahead.csv")
    line = "forecast m.mod d.csv --exog y=x.csv --params w.y=2 --future-exog ahead.csv --steps 2"
    same(found(line), model.at([0.8, 2], data, exog={"y": x}).forecast(2))


def test_new_data_for_a_saved_fit(desk, capsys):
    def warned(line):
        assert main(line.split()) == 0
        return capsys.readouterr().err

    data = desk[1]
    data.assign(y=data["y"].cumsum().where(data.index.quarter == 4)).to_csv("levels.csv")
    (data + 800).to_csv("raw.csv")
    warned("fit m.mod levels.csv --diff y --sampling y=growth --save fit.json")
    assert not warned("forecast fit.json levels.csv --diff y")
    assert "same flags" in warned("forecast fit.json raw.csv")


def test_a_diffuse_start(desk, found):
    expected = desk[0].replace(calibration={"k": 1}).at([0.8], desk[1], initialization="diffuse").smooth()
    same(found("smooth m.mod d.csv --params k=1 --initialization diffuse"), expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("smooth m.mod", "needs DATA"),
        ("smooth m.mod d.csv --calibration --bands", "--bands does not apply"),
        ("smooth m.mod d.csv --groups g=a", "--decomposition"),
        ("smooth m.mod d.csv --csv d.csv", "also reads it"),
        ("smooth var d.csv --calibration", "--params lacks"),
        ("smooth fit.json --N 3", "--N does not apply"),
        ("smooth fit.json --from 2001", "--from does not apply"),
        ("forecast m.mod d.csv --calibration --given y=1 --given y=2", "twice"),
        ("forecast m.mod d.csv --calibration --given d.csv", "the forecast has its values from 2010Q1"),
    ],
)
def test_what_cannot_be_done_is_said(desk, capsys, line, message):
    assert main(line.split()) == 1
    assert message in capsys.readouterr().err
