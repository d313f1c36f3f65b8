import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.command import main

FOLDER = Path(__file__).parents[2] / "examples/mod"
SMALL = str(FOLDER / "keynesian.mod")


@pytest.mark.long
def test_tables_and_files(capsys, tmp_path):
    csv, figure = tmp_path / "responses.csv", tmp_path / "responses.png"
    assert main(["solve", SMALL, "--steps", "3", "--csv", str(csv), "--figure", str(figure)]) == 0
    out, solution = capsys.readouterr().out, pk.models.from_mod(SMALL).solve()
    assert "2 roots outside the unit circle for 2 forward-looking variables" in out
    for value in (solution.rules.loc["i(-1)", "y"], solution.moments().loc["pi", "sd"]):
        assert f"{value:.6f}" in out
    assert "Responses to one standard deviation of policy" in out
    assert "line 26: stoch_simul" in out
    np.testing.assert_allclose(pd.read_csv(csv, index_col=0), solution.impulse_responses(3, True))
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_json_with_other_values(capsys):
    path = FOLDER / "information.mod"
    assert (
        main(
            [
                "solve",
                str(path),
                "--json",
                "--define",
                "vintages=2",
                "--params",
                "trend=3",
                "--variables",
                "inflation",
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["steady_state"] == {"inflation": pytest.approx(3)}
    assert found["rules"]["inflation"] == pytest.approx(
        pk.models.from_mod(path, defines={"vintages": 2}).solve().rules["inflation"].to_dict()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([SMALL, "--params", "phi_pi=0.2,phi_y=0"], "root"),
        ([SMALL, "--params", "phi=1"], "not one of the parameters"),
        ([SMALL, "--variables", "z"], "--variables names 'z'"),
        ([SMALL, "--steps", "-1"], "steps must be"),
        ([SMALL, "--csv", SMALL], "will not write"),
        (["absent.mod"], "absent.mod"),
    ],
)
def test_an_error_is_one_line(capsys, arguments, message):
    assert main(["solve", *arguments]) == 1
    out, error = capsys.readouterr()
    assert not out
    assert message in error
    assert error.count("\n") == 1


@pytest.mark.long
def test_fit_takes_a_mod_file_and_columns_by_name(capsys, tmp_path):
    path = FOLDER / "countries.mod"
    model = pk.models.from_mod(path)
    data = pd.DataFrame(model.simulate(model.calibration, 80, rng=0), columns=model.series)
    data.assign(other=1.0).iloc[:, ::-1].to_csv(tmp_path / "data.csv", index=False)
    assert main(["fit", str(path), str(tmp_path / "data.csv")]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert f"{model.fit(data).llf:.4f}" in out
    assert "It is not a posterior mode" in out
    assert "line 45: stoch_simul" in out
