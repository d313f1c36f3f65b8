"""The files of examples/mod against the smoother and decompositions that bench/dynare_history.py stored."""

import json
from pathlib import Path

import numpy as np
import pytest

import pykernel as pk

FOLDER = Path(__file__).parents[2] / "examples/mod"
CASES, STORED = (
    json.loads(Path(__file__).with_name(f"{name}.json").read_text("utf-8")) for name in ("dynare", "history")
)


@pytest.mark.parametrize("name", STORED)
def test_variables_shocks_and_decompositions(name):
    model, stored = pk.models.from_mod(FOLDER / f"{name}.mod", defines=CASES[name]["defines"]), STORED[name]
    view = model.at(model.calibration, np.array(CASES[name]["data"], float))

    def agree(ours, theirs):
        expected = np.transpose(list(theirs.values()))
        np.testing.assert_allclose(ours[list(theirs)].iloc[stored["rows"]], expected, rtol=1e-7, atol=1e-7)

    smoothed = view.smooth(variables="all")
    agree(smoothed.predicted_mean, stored["smoothed"])
    agree(smoothed.se_mean**2, stored["variances"])
    agree(view.filter(variables="all").predicted_mean, stored["updated"])
    agree(view.smoothed_shocks().predicted_mean, stored["shocks"])
    parts = view.historical_decomposition(list(stored["parts"]))
    for variable, theirs in stored["parts"].items():
        agree(parts[variable], theirs)
