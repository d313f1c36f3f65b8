"""Optimal policy from .mod files. dynare.json has Dynare's numbers, which bench/dynare_policy.py stored."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pykernel as pk

ROOT = Path(__file__).parents[2]
STORED = json.loads(Path(__file__).with_name("dynare.json").read_text("utf-8"))
each_file = pytest.mark.parametrize("name", sorted(STORED))
HEAD = """var p x u; varexo e; parameters beta; beta = 0.99;
model(linear); p = beta*p(+1) + 0.2*x + u; u = 0.5*u(-1) + e; end;
shocks; var e; stderr 1; end;
"""
OBJECTIVE = "planner_objective p^2 + 0.25*x^2;\n"


@cache
def model_of(name):
    stored = STORED[name]
    return pk.models.from_mod(
        ROOT / stored["file"], defines={"discretion": 1} if stored["discretion"] else {}
    )


@pytest.fixture
def load(tmp_path):
    def run(text, **options):
        (tmp_path / "m.mod").write_text(text, "utf-8")
        return pk.models.from_mod(tmp_path / "m.mod", **options)

    return run


@each_file
def test_the_solution_is_dynares(name):
    solution, stored = model_of(name).solve(), STORED[name]
    responses = solution.impulse_responses(11, orthogonalize=True)
    assert len(stored["irfs"]) > 5
    for label, theirs in stored["irfs"].items():
        assert_allclose(responses[tuple(label.rsplit("_", 1))], theirs, rtol=0, atol=1e-8)
    # Dynare has further variables for long leads and lags, and a multiplier for each old expectation.
    shared = [x for x in model_of(name).variables if not x.startswith("expected")]
    at = [stored["variables"].index(x) for x in shared]
    assert_allclose(solution.steady_state[shared], np.array(stored["steady"])[at], atol=1e-8)
    impact = solution.rules.loc[list(model_of(name).shocks), shared].T
    assert_allclose(impact, np.array(stored["impact"])[at], atol=1e-8)
    count = min(len(shared), len(stored["variance"]))
    assert_allclose(solution.moments()["sd"][:count] ** 2, stored["variance"][:count], rtol=1e-8)


@each_file
def test_the_loss_is_dynares(name):
    theirs = STORED[name]["loss"]
    conditional = [theirs["conditional"][f"{start}_initial_multiplier"] for start in ("steady", "zero")]
    assert_allclose(model_of(name).solve().loss()[1:], [theirs["unconditional"], *conditional], rtol=1e-8)


@each_file
def test_the_likelihood_is_dynares(name):
    stored = STORED[name]
    assert_allclose(
        model_of(name).loglike(stored["points"], stored["data"]), stored["llf"], rtol=0, atol=1e-7
    )


@pytest.mark.parametrize(
    ("command", "dynares"),
    [
        ("ramsey_model(planner_discount=0.99); stoch_simul(order=1);", 1.80171281),
        ("ramsey_policy(irf=1, planner_discount = max(0, beta) ,instruments=(x)) x;", 1.80171281),
        ("ramsey_model;\noptimal_policy_discount_factor = beta; evaluate_planner_objective;", 1.80171281),
        (
            "discretionary_policy(instruments=(x), planner_discount=0.99, discretionary_tol=1e-12);",
            1.38911343,
        ),
        ("discretionary_policy(instruments=(x), maxit=50);", 1.38911343),
    ],
)
def test_the_ways_to_ask(load, command, dynares):
    solution = load(HEAD + OBJECTIVE + command).solve()
    assert solution.moments().loc["x", "sd"] == pytest.approx(dynares, abs=1e-8)
    assert len(solution.notes) == command.startswith("discretionary")


def test_the_discount_is_an_assignment(load):
    text = HEAD + OBJECTIVE + "ramsey_model(planner_discount=beta); varobs x; estimated_params; beta; end;"
    assert any("optimal_policy_discount_factor (from beta)" in note for note in load(text).notes)
    lower = load(text.replace("0.99", "0.9")).solve().rules
    assert_allclose(load(text, calibration={"beta": 0.9}).solve().rules, lower)
    both = load(text, calibration={"optimal_policy_discount_factor": 0.9})
    assert_allclose(both.solve({"beta": 0.9}).rules, lower)
    assert np.isinf(load(HEAD + OBJECTIVE + "ramsey_model;").solve().loss()["conditional"])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("planner_objective p^2 + x^2 + p*x; discretionary_policy(instruments=(x));", "Dynare 5 leaves such"),
        (OBJECTIVE + "histval; u(0) = 1; end; ramsey_policy;", "would start from the values of histval"),
        (OBJECTIVE + "histval_file(datafile='a.csv'); ramsey_policy;", "from the values of histval_file"),
        (OBJECTIVE + "ramsey_policy(order=1);", "leaves out the variances"),
        (OBJECTIVE + "ramsey_policy(hp_filter=1600);", r"moments\(hp_filter=1600\)"),
        (OBJECTIVE + "ramsey_model; evaluate_planner_objective(periods=9);", "periods"),
        (
            OBJECTIVE + "ramsey_model; steady_state_model; u = 0; p = 20*x; end;",
            "serves only to set parameters",
        ),
        (OBJECTIVE + "ramsey_policy;\nbeta = 0.5;", "Later changes, from line 6"),
    ],
)
def test_notes(load, text, note):
    assert any(re.search(note, line) for line in load(HEAD + text).solve().notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OBJECTIVE, "line 4: optimal policy needs a planner_objective, and one of"),
        ("ramsey_model;", "line 4: optimal policy needs a planner_objective"),
        (OBJECTIVE * 2 + "ramsey_model;", "line 5: there can be only one"),
        (OBJECTIVE + "ramsey_model;\ndiscretionary_policy;", "line 6: a file cannot have both"),
        ("planner_objective p^2\n + exp(x); ramsey_model;", "line 5: the objective is not quadratic"),
        (OBJECTIVE + "ramsey_model; var y; model; y = x*p; end;", "line 5: this is not linear.*Write their"),
        (OBJECTIVE + "ramsey_policy(loglinear);", "line 5: ramsey_policy cannot go with loglinear"),
        (OBJECTIVE + "ramsey_model(instruments=(x, p));", "line 5: .* needs 1 instrument"),
        (OBJECTIVE + "ramsey_model; model; x = -p; end;", "line 5: .* leaves policy no choice"),
        (OBJECTIVE + "ramsey_model(planner_discount=2);", "line 5: .*discount factor is 2"),
        (OBJECTIVE + "ramsey_model(planner_discount=gamma);", "line 5: .*'gamma'"),
        (OBJECTIVE + "ramsey_model;\nramsey_constraints; x > 0; end;", "line 6: ramsey_constraints is not"),
        (
            OBJECTIVE + "ramsey_model(instruments=(x)); steady_state_model; p = x;\nbeta = p; end;",
            "line 6: the parameter 'beta' cannot follow an instrument",
        ),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(HEAD + text)
