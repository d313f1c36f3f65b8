"""fit, timing and simulate, each against the same work done in Python."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references.fits import wander, write_prices

import pykernel as pk
from pykernel.command import main
from pykernel.command.values import pairs
from pykernel.loading.catalog import by_name, make_model, model_options


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


def used(path="fit.json"):
    panel = pk.load(path)._fit.problem.panel
    return pd.DataFrame(panel.values[0], panel.index, list(panel.names))


@pytest.mark.long
def test_the_lines_in_the_manual_run(run):
    page = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8").replace("\\\n", "")
    lines = re.findall(r"^pykernel (.*)", page, re.MULTILINE)
    assert len(lines) > 5
    for line in lines:
        line = re.sub(r'(?<= )"(\S*)"', r"\1", line)  # as the shell does
        run(line.replace("--html report.html", ""))  # slow, and tested with the exports


def test_values():
    assert pairs(
        'n=3,order=2,1,b=1/4,on=true,N=1..3,6,one=[a],x=-1e-3,s={"a":1,"b":2},m=(y,y,0),(y,y,1),w="3"'
    ) == {
        "n": 3,
        "order": [2, 1],
        "b": 0.25,
        "on": True,
        "N": [1, 2, 3, 6],
        "one": ["a"],
        "x": -0.001,
        "s": {"a": 1, "b": 2},
        "m": [["y", "y", 0], ["y", "y", 1]],
        "w": "3",
    }


def test_fit_prints_and_writes_the_fit(run, taylor_fit, tmp_path):
    assert run("fit taylor us_annual --set n=3 --N 4") == f"{taylor_fit.summary()}\n"
    found = run("fit Taylor us_annual --set n=3 --set N=4 --json --save a.json --csv a.csv --latex a.tex")
    assert (found["llf"], found["params"]) == (taylor_fit.llf, taylor_fit.params.to_dict())
    assert pk.load("a.json").bse.equals(taylor_fit.bse)
    assert (tmp_path / "a.csv").read_text("utf-8") == taylor_fit.to_csv()
    assert (tmp_path / "a.tex").read_text("utf-8") == taylor_fit.to_latex()


def test_fit_passes_on_the_criterion_and_its_options(run, us):
    found = run(
        "fit var us_annual --columns price --method gmm --option lags=3,weights=identity "
        "--fixed mean.price=0 --json"
    )
    results = pk.models.VAR(["price"]).fit(us, "gmm", lags=3, weights="identity", fixed={"mean.price": 0})
    assert (found["objective"], found["bse"]["mean.price"]) == (results.objective, None)


@pytest.mark.long
@pytest.mark.parametrize("name", by_name())
def test_every_model_is_described_fitted_and_simulated(run, name):
    assert "options for --set" in run(f"fit {name} --help")
    options = model_options(by_name()[name])
    model = make_model(name, {"series": ["a", "b"]} if "series" in options else {})
    data = pd.DataFrame(wander(40, len(model.series)), columns=model.series)
    (data if "series" in options else data.iloc[:, ::-1]).to_csv("data.csv")
    found = run(f"fit {name.lower()} data.csv --maxiter 0 --json --save fit.json")
    assert found["llf"] == pytest.approx(model.loglike(found["params"], data), rel=1e-9)
    sample = pk.read(io.StringIO(run("simulate fit.json --nobs 5 --seed 3")))
    assert (sample.to_numpy() == model.simulate(found["params"], 5, rng=3)).all()


def test_a_mod_file(run, tmp_path):
    write_prices(tmp_path)
    assert "parameters: rho, stderr.e" in run("fit prices.mod --help")
    run("simulate prices.mod --params rho=0.7,beta=0.5 --set series=p,u --nobs 60 --csv data.csv")
    data, model = pk.read("data.csv"), pk.models.from_mod("prices.mod")
    np.testing.assert_allclose(data.p, data.u / (1 - 0.5 * 0.7))
    assert run("fit prices.mod data.csv --json")["llf"] == model.fit(data).llf
    assert (
        run("fit prices.mod data.csv --columns u --json")["llf"] == model.replace(series=["u"]).fit(data).llf
    )
    found = run("timing prices.mod data.csv --sampling average --N 3 --json")
    assert found["fits"][0]["llf"] == model.replace(N=3, sampling="average").fit(data).llf
    assert "bogus" in run("simulate prices.mod --params bogus=1", 1)
    assert "no option 'bogus'" in run("fit prices.mod data.csv --set bogus=1", 1)


def test_the_data_are_prepared_in_order(run):
    run(
        "fit taylor us_monthly us_quarterly --columns price=CPIAUCSL,output=gdpc1 --aggregate Y --log "
        "--diff price --scale 100 --from 1954 --to 1976 --detrend ct --maxiter 0 --save fit.json"
    )
    output = np.log(pk.datasets.us_quarterly().gdpc1.groupby(lambda period: period.year).mean())
    price = np.log(pk.datasets.us_monthly().cpiaucsl.groupby(lambda period: period.year).mean()).diff()
    expected = 100 * pd.concat([output, price], axis=1).loc[1954:1976].to_numpy()
    expected = (
        expected - np.polynomial.polynomial.polyval(np.arange(23), np.polyfit(range(23), expected, 1)[::-1]).T
    )
    assert list(used()) == ["gdpc1", "cpiaucsl"]
    np.testing.assert_allclose(used(), expected, atol=1e-9)


def test_mixed_frequencies_are_differenced_each_at_its_own(run):
    run(
        "fit var us_monthly us_quarterly --columns indpro,gdpc1 --log --diff --sampling gdpc1=growth "
        "--from 2000Q1 --to 2004M12 --maxiter 0 --save fit.json"
    )
    growth = np.log(pk.datasets.us_quarterly().gdpc1).diff()["2000":"2004"]
    np.testing.assert_allclose(used().gdpc1.dropna(), growth)
    assert (len(used()), pk.load("fit.json")._fit.problem.panel.spans) == (60, (1, 3))
    assert pk.read(io.StringIO(run("simulate fit.json"))).count().tolist() == [60, 20]


def test_uneven_times(run):
    times = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 30)).round(3)
    pd.DataFrame(wander(30, 2), pd.Index(times, name="time")).set_axis(["y", "x2"], axis=1).to_csv("t.csv")
    assert "give --times" in run("fit factor-demand t.csv", 1)
    found = run("fit factor-demand t.csv --times --maxiter 0 --json")
    assert found["llf"] == pytest.approx(
        pk.models.FactorDemand(times=times).loglike(found["params"], wander(30, 2))
    )


def test_timing(run, us, tmp_path):
    profile = pk.timing_profile(pk.models.Taylor(), us, [1, 2], n=[2, 3])
    found = run(
        "timing taylor us_annual --N 1,2 --grid n=2..3 --json --csv t.csv --figure t.svg --save t.json"
    )
    assert found["best"] == {"n": 3, "N": 2}
    assert [cell["llf"] for cell in found["fits"]] == profile.table.llf.tolist()
    assert pd.read_csv("t.csv").lr.tolist() == pytest.approx(profile.table.lr.tolist())
    assert pk.load("t.json").llf == profile.best.llf
    assert "<svg" in (tmp_path / "t.svg").read_text("utf-8")
    assert "Best: Taylor(n=3, N=2)" in run("timing taylor us_annual --N 2 --set n=3")


def test_simulate_writes_what_fit_reads(run):
    line = "simulate var --set series=a,trend=n --params L1.a.a=0.5,var.a=2 --nobs 6 --seed 1 --from 1999Q3"
    expected = pk.models.VAR(["a"], trend="n").simulate([0.5, 2], 6, rng=1)[:, 0].tolist()
    assert run(f"{line} --json --csv s.csv")["data"] == {"a": expected}
    assert pk.read("s.csv").a.to_dict() == dict(
        zip(pd.period_range("1999Q3", periods=6, freq="Q"), expected, strict=True)
    )


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit taylor", 2, "required: DATA"),
        ("fit taylor us_annual --set n", 2, "expected NAME=VALUE"),
        ("fit taylor us_annual --set n=" + "[" * 2000 + "]" * 2000, 2, "nested too deeply"),
        ("fit tailor --help", 2, "no model 'tailor'"),
        ("fit tailor us_annual", 1, "no model 'tailor'"),
        ("fit taylor none.csv", 1, "none.csv: No such file"),
        ("fit taylor us_annual --set m=3", 1, "no option 'm'"),
        ("fit taylor us_annual --option lags=3", 1, "no option 'lags'"),
        ("fit taylor us_annual --fixed beta=high", 1, "one number for beta"),
        ("fit taylor us_monthly", 1, "choose with --columns"),
        ("fit taylor us_annual --columns output,wage", 1, "no series 'wage'"),
        ("fit taylor us_annual --columns y=output,price=price", 1, "names the series 'y'"),
        ("fit taylor us_annual --log", 1, "'output' has another at 1954"),
        ("fit taylor us_annual --from 1990", 1, "from 1954 to 1976"),
        ("fit taylor us_annual --from soon", 1, "not a date"),
        ("fit taylor us_annual --times", 1, "continuous time"),
        ("fit taylor us_annual --html none/a.html", 1, "no folder none"),
        ("fit var days.csv", 1, "give --dayfirst true or --dayfirst false"),
        ("fit var days.csv --dayfirst --csv days.csv", 1, "also reads it"),
        ("timing cagan us_annual", 1, "continuous time"),
        ("timing taylor us_annual --method gmm", 1, "GMM has none"),
        ("timing taylor us_annual --N 0", 1, "N must be"),
        ("timing taylor us_annual --N 1..999999", 2, "range"),
        ("timing taylor us_annual --figure a.bmp", 1, ".png"),
        ("simulate taylor --params beta=0.5", 1, "lacks 'gamma', 'V11'"),
        ("simulate taylor --params b=0.5", 1, "names 'b'"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_error_is_one_line(run, tmp_path, line, status, message):
    (tmp_path / "days.csv").write_text("date,y\n1/2/2020,1\n1/3/2020,2\n", "utf-8")
    error = run(line, status)
    assert message in error
    assert error.startswith("pykernel") and error.count("\n") == 1


@pytest.mark.parametrize("command", ["fit", "timing", "simulate", "montecarlo", "solve", "replicate"])
def test_the_commands_agree_in_style(run, command):
    assert run(f"{command} --help").startswith(f"usage: pykernel {command}")
    for error in (run(command, 2), run(f"{command} taylor us_annual --no-such-flag", 2)):
        assert re.fullmatch(r"pykernel[\w ]*: error: .* \(see --help\)\n", error)


def test_replicate_prints_one_json_document(run, monkeypatch):
    def replicate(report):
        report.heading("A")
        report.table([["", "ours"], ["beta", "0.27"]])

    monkeypatch.setattr("pykernel.replications.taylor.report.replicate", replicate)
    assert run("replicate taylor --json")["parts"][1:] == [
        {"heading": "A"},
        {"table": [["", "ours"], ["beta", "0.27"]]},
    ]


@pytest.mark.long
def test_heavy_libraries_load_only_when_used():
    script = """
import sys
from pykernel.command import main
try:
    main(["fit", "--help"])
except SystemExit:
    assert not {"pandas", "scipy", "matplotlib", "statsmodels", "openpyxl"} & set(sys.modules)
assert main(["fit", "var", "-", "--json"]) == 0
assert not {"matplotlib", "statsmodels", "openpyxl"} & set(sys.modules)
"""
    data = pd.DataFrame(wander(20, 1), columns=["y"]).to_csv()
    done = subprocess.run([sys.executable, "-c", script], input=data.encode(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_names_that_differ_only_in_case_leave_the_others_matched_by_name(run, rng):
    frame = pd.DataFrame(rng.standard_normal((30, 3)), columns=["C", "Y", "other"])
    frame.to_csv("data.csv", index=False)
    run("fit var data.csv --set series=c,C,y --method conditional --save fit.json")
    np.testing.assert_allclose(used(), frame[["other", "C", "Y"]])
