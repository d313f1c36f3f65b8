import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.command import main

EXAMPLES = Path(__file__).parents[2] / "examples"
STUDY = """
nobs = 60
reps = 20
rng = 3
shocks = "t(6)"
checkpoint = "study.db"
[model]
name = "VAR"
series = ["x"]
lags = 1
[params]
L1.x.x = 0.5
"var.x" = 2
mean.x = 1
[designs]
L1.x.x = [0.0, 0.5]
[estimators]
"=free" = "exact"
white = { fixed = { L1.x.x = 0 } }
"""


@pytest.mark.long
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_what_the_function_does(tmp_path, capsys, encoding):
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline="\r\n")
    outputs = ["--csv", str(tmp_path / "fits.csv"), "--figure", str(tmp_path / "fits.png"), "--json"]
    assert main(["montecarlo", str(tmp_path / "study.toml"), *outputs]) == 0
    estimators = {"=free": "exact", "white": {"fixed": {"L1.x.x": 0}}}
    expected = pk.monte_carlo(
        pk.models.VAR(["x"], 1),
        [0.5, 2, 1],
        60,
        20,
        3,
        shocks="t(6)",
        designs={"L1.x.x": [0.0, 0.5]},
        estimators=estimators,
    )
    written = pd.read_csv(tmp_path / "fits.csv", converters={"llf": float})
    np.testing.assert_array_equal(written["llf"], expected.table["llf"])
    assert written["estimator"][0] == "'=free"
    printed = json.loads(capsys.readouterr().out)
    assert [row["bias"] for row in printed["summary"]] == expected.summary()["bias"].tolist()
    assert (tmp_path / "study.db").exists()
    assert (tmp_path / "fits.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_example_studies_run(path, capsys):
    assert main(["montecarlo", str(path), "--reps", "3", "--json"]) == 0
    assert all(row["fits"] == 3 for row in json.loads(capsys.readouterr().out)["counts"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("reps = 20", "reps 20", "line 3"),
        ("reps", "repetitions", "'repetitions'"),
        ("reps = 20", "reps = 2.5", "whole number"),
        ('"VAR"', '"VAT"', "no model 'VAT'"),
        ("mean.x = 1", "", "lacks 'mean.x'"),
        ("fixed =", "fixt =", "'fixt'"),
        ("mean.x = 1", 'mean.x = "one"', "text"),
    ],
)
def test_a_fault_is_one_line_that_names_it(tmp_path, capsys, old, new, cause):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    assert main(["montecarlo", str(tmp_path / "study.toml")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert "study.toml" in line
