import json
from pathlib import Path

import pandas as pd
import pytest

import pykernel as pk
from pykernel.command import main
from pykernel.command.stated_priors import stated_priors

MOD = """
var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e; end;
shocks; var e = 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
"""


def test_a_files_own_priors_and_all_that_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("m.mod").write_text(MOD, "utf-8")
    model = pk.models.from_mod("m.mod")
    (data := pd.DataFrame(model.simulate([0.6], 20, rng=0), columns=["y"])).to_csv("d.csv", index=False)
    line = "posterior m.mod d.csv --ess 50 --seed 2 --json --save p.json --csv p.csv --figure p.svg"
    assert main(line.split()) == 0
    found, saved = json.loads(capsys.readouterr().out), pk.load("p.json")
    assert found["params"]["rho"]["mean"] == pytest.approx(pd.read_csv("p.csv")["rho"].mean())
    assert found["log_marginal_likelihood"] == saved.log_marginal_likelihood and found["converged"]
    height = model.loglike(saved.mode, data) + pk.priors.beta(0.5, 0.2).logpdf(saved.mode["rho"])
    assert saved.log_posterior.max() == pytest.approx(height, abs=1e-3)
    assert "<svg" in Path("p.svg").read_text("utf-8")
    assert main(["forecast", "p.json", "--steps", "1", "--json"]) == 0
    ahead = json.loads(capsys.readouterr().out)["mean"]["y"][0]
    assert ahead == pytest.approx(found["params"]["rho"]["mean"] * data["y"].iloc[-1], rel=0.05)
    assert main(["forecast", "p.json", "--bands"]) == main(["forecast", "p.json", "d.csv"]) == 1


def test_clocks_as_in_python(us, capsys):
    line = "posterior taylor us_annual --clocks 1,2 --odds 1,3 --ess 20 --json --prior beta=beta(0.4,0.2)"
    assert main([*line.split(), "--max-likelihoods", "100", "--fixed", "gamma=0.1,V11=5,V22=15,V12=4"]) == 0
    cells = json.loads(capsys.readouterr().out)["posteriors"]
    priors, fixed = {"beta": pk.priors.beta(0.4, 0.2)}, {"gamma": 0.1, "V11": 5, "V22": 15, "V12": 4}
    table = pk.timing_posterior(
        pk.models.Taylor(), us, [1, 2], priors, odds=[1, 3], fixed=fixed, ess=20, max_likelihoods=100
    ).table
    assert [cell["settings"] for cell in cells] == [{"N": 1}, {"N": 2}]
    assert [cell["probability"] for cell in cells] == pytest.approx(table["probability"].tolist(), rel=0.05)


def test_priors_as_text():
    found = stated_priors(
        [
            "taylor()",
            "beta=normal(-1, sd=2),mean.y=inv_gamma1(1,inf)",
            "V=covariance([gamma(1,1),gamma(3,1)],2)",
        ]
    )
    assert list(found) == ["beta", "gamma", "V", "mean.y"] and found["beta"].stats() == (-1, 4)
    assert found["V"].eta == 2 and found["V"].deviations[1].mean() == pytest.approx(3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prior beta=cauchy(0,1)", "not understood"),
        ("--prior beta=beta(0.5)", "beta takes"),
        ("--prior beta=beta(2,1)", "--prior beta=beta(2,1): the mean"),
        ("--prior beta(0.5,0.1)", "expected NAME=VALUE"),
        ("--prior beta=beta(0.5,0.1)", "no prior for"),
        ("--grid n=2,3", "go with --clocks"),
        ("--clocks 1,2 --N 2", "not both"),
    ],
)
def test_bad_arguments(flags, message, capsys):
    assert main(["posterior", "taylor", "us_annual", *flags.split()]) == 1
    assert message in capsys.readouterr().err
