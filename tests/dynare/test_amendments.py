"""The statements that amend a model, and those of later Dynares."""

import re
from pathlib import Path

import numpy as np
import pytest

TEXT = (Path(__file__).parent / "amended.mod").read_text("utf-8")
BASE = """var y; varexo e; parameters a; a = 0.5;
model; [name='y'] y = a*y(-1) + e; end; shocks; var e = 1; end;
"""


def test_the_model_is_the_one_that_the_amendments_leave(load):
    model = load(TEXT, saved_txt="a 0.25\ny 3\nother 1\n")
    solution, y = model.solve(), 3 ** (4 / 3)
    assert (model.variables, model.param_names) == (("y", "x", "w", "LOG_y"), ["a"])
    assert set(model.shocks) == {"e", "u", "news", "idle"}
    assert solution.steady_state.tolist() == pytest.approx([y, 0, np.arccosh(y), np.log(y)])
    assert solution.rules.loc["u"].tolist() == pytest.approx([y, 1, 1.5 + y / np.sqrt(y * y - 1), 1])
    assert re.search(
        "perfect foresight.*line 7 binds only.*line 12 binds.*varexo_det", " ".join(solution.notes)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model_remove('x');", "line 3: no earlier equation has the tag 'x'"),
        ("var z; model; [name='z'] y + z = 0; end; model_remove('z');", "line 3: .*not just one variable"),
        ("change_type(shock) y;", r"line 3: change_type\(shock\) is not known"),
        ("var_remove a;", "line 1: 'a' is not a parameter"),
        ("estimated_params_remove; a; end;", "line 3: a is not in estimated_params"),
        (
            "load_params_and_steady_state('saved.txt');",
            r"saved\.txt, line 2: this is not a name and a number",
        ),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(BASE + text, saved_txt="a 0.1\ny\n")


@pytest.mark.parametrize(
    ("text", "files", "note"),
    [
        ("", {"m_prior_restrictions_m": "function v = f(M_)\nv = 0;"}, "m_prior_restrictions.m is not run"),
        ("irf_calibration; y, e, +; end;", {}, "rejects values"),
        ("moment_calibration; y, y(-1), [0, 1]; end;", {}, "rejects values"),
        ("heteroskedastic_shocks; var e; periods 1; values 2; end;", {}, "same in every period"),
        ("simul(periods=9);", {}, "perfect foresight"),
        ("initval; e = 1; end; steady_state_model; y = 2; end;", {}, "At other values of the parameters"),
    ],
)
def test_notes(load, text, files, note):
    assert note in " ".join(load(BASE + text, **files).notes)
