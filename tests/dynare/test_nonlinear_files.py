"""What a file says of its steady state is followed, refused or noted."""

import re

import numpy as np
import pytest

import pykernel as pk

HEAD = "var y; varexo e; parameters a b;\na = 0.5; b = 2;\nshocks; var e = 0.01; end; varobs y;\n"
BASE = HEAD + "model;\n[name='law'] y = b*y(-1)^a*exp(e);\nend;\n"  # what follows is on line 7
GUESS = "initval; y = 3; end;\n"
DATA = 4 + np.random.default_rng(0).standard_normal((30, 1)) / 3


def level(model):
    return model.solve().steady_state["y"]


@pytest.mark.parametrize(
    ("text", "steady"),
    [
        ("", 4),
        ("initval; e = log(1.5); end;", 9),
        ("initval; e = 1; end; endval; e = e*log(2); end; steady;", 16),
        ("stoch_simul(order=1); initval; e = 1; end;", 4),
        ("homotopy_setup; b, 1, 3; e, log(2); end; steady(homotopy_mode=1);", 36),
        ("homotopy_setup; b, 3; end; steady;", 4),
        ("steady_state_model; y = b^(1/(1 - a)); end;", 4),
        ("steady_state_model; y = 5; b = y^(1 - a)/exp(e); end; initval; e = 1; end;", 5),
        ("stoch_simul(order=1, loglinear); estimation(datafile=x);", np.log(4)),
    ],
)
def test_the_steady_state(load, text, steady):
    assert level(load(BASE + GUESS + text)) == pytest.approx(steady, rel=1e-13)


def test_a_linear_file_follows_its_shocks_means(load):
    model = load(HEAD + "model(linear); y = a*y(-1) + e(-1); end; endval; e = 1; end; stoch_simul;")
    assert (level(model), model.solve().notes) == (2, [])


def test_what_follows_steady_sees_the_parameters_that_it_set(load):
    text = BASE + "{} shocks; var e; stderr b; end; steady_state_model; y = 9; b = y^(1 - a); end;"
    assert [load(text.format(x)).calibration["stderr.e"] for x in ("", "steady;", "steady; b = 5;")] == [
        2,
        3,
        5,
    ]


def test_homotopy_chooses_the_branch(load):
    text = HEAD + "model; sin(y - b) = e; end; homotopy_setup; b, 0, 1.7; end; steady(homotopy_mode=1);"
    assert level(load(text)) == pytest.approx(1.7)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("stoch_simul;", "order 2, which is Dynare's default"),
        ("stoch_simul(order=3);", r"order 3 \(.*line 8\)"),
        ("estimation(datafile=x, order=2);", "order 2"),
        ("perfect_foresight_setup(periods=9); perfect_foresight_solver;", "perfect foresight"),
        ("stoch_simul(order=1, loglinear);", "stands for its logarithm"),
        ("homotopy_setup; b, 3; end; steady;", "homotopy_setup is not applied"),
        ("steady_state_model; y = 4.00001; end;", r"Dynare allows that much: .*line 5 \(law\) leaves 5e-06"),
        ("steady_state_model; y = 5; end; steady(nocheck);", "switches the check off"),
        ("initval; y = -1; end;", "found from other starts"),
    ],
)
def test_notes_reach_solutions_and_fits(load, text, note):
    model = load(BASE + GUESS + text + "estimated_params; stderr e, 0.1; end;" * ("estimation" not in text))
    assert re.search(note, " ".join(model.solve().notes))
    fixed = {name: value for name, value in model.calibration.items() if name != "stderr.e"}
    assert re.search(note, " ".join(model.fit(DATA, fixed=fixed).notes))


def test_first_order_needs_no_note_and_loglinear_says_what_the_data_are(load):
    assert load(BASE + GUESS + "stoch_simul(order=1);").solve().notes == []
    for option, noted in (("", True), (", logdata", False)):
        notes = load(BASE + GUESS + f"estimation(datafile=x, loglinear{option});").notes
        assert any("data must be the series' logarithms" in note for note in notes) == noted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("steady_state_model; y = 5; end;", r"does not solve 1 equation: .*line 5 \(law\) leaves 0.528"),
        ("steady_state_model; y = log(-a); end;", "no finite real value for 'y'"),
        ("var z; model; z = exp(z); end;", r"no steady state was found.*line 7 \(z = exp\(z\)\) leaves -1"),
        ("var z; model; z = -y; end; stoch_simul(loglinear);", "positive steady state, and it has z = -4"),
        ("var z; model; [static] z = 1; [dynamic] z = y; end;", r"does not solve 1 equation: .*\(z = y\)"),
        ("var z; model; [static, dynamic] z = 1; end;", "line 7: .*both the tags"),
        ("steady; endval; e = y; end;", "line 7: a shock's mean cannot depend"),
        ("trend_var A;", "line 7: trend_var needs its .growth_factor"),
        ("var(logs) z;", r"line 7: var\(logs\) is not supported"),
        ("homotopy_setup; y, 1; end; steady(homotopy_mode=1);", "line 7: .*a parameter or a shock"),
        ("external_function(name=f); var z; model; z = f(y); end;", "line 7: .*Write its formula"),
        ("var z; model; z = norminv(y/9); end;", "line 7: the first argument of norminv"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(BASE + text + GUESS).solve()


def test_a_closed_form_is_checked_for_each_member(load):
    model = load(BASE + "steady_state_model; y = b^2; end;")
    assert np.isfinite(model.loglike([[0.5, 2.1, 0.1], [0.51, 2, 0.1]], DATA)).tolist() == [True, False]


def test_the_users_function_and_guesses_come_before_the_files(load):
    text = BASE + "steady_state_model; [y] = f(a); end;"
    model = load(text, steady_state=lambda p: {"y": p.b ** (1 / (1 - p.a))})
    assert model.solve({"b": 3}).steady_state["y"] == pytest.approx(9)
    two = HEAD + "model; y^2 = 4 + e; end;" + GUESS
    assert (level(load(two)), level(load(two, initial={"y": -1}))) == pytest.approx((2, -2))


def test_a_steady_state_function_gives_guesses_and_a_note_that_is_saved(load, tmp_path):
    code = "function ys = m_steadystate(ys)\nb = M_.params(2); x = fzero(@f, 1);\ny = -b - x; % here\nys = y;"
    (tmp_path / "m_steadystate.m").write_text(code, "utf-8")
    model = load(HEAD + "model; y^2 = 4 + e; end;" + GUESS)
    model.fit(DATA - 6).save(tmp_path / "fit.json")
    (tmp_path / "m_steadystate.m").unlink()
    for each in (model, pk.load(tmp_path / "fit.json").model):
        assert level(each) == pytest.approx(-2)
        assert "_steadystate.m" in each.solve().notes[0]


def test_rounded_parameters_beside_a_unit_root(load):
    text = (
        "var c r; varexo e; model; 1/c(-1) = 0.99*r/c; r = 1.010101*exp(e); end; initval; c = 2; r = 1; end;"
    )
    solution = load(text).solve()
    assert solution.steady_state.tolist() == pytest.approx([2, 1.010101])
    assert any("solves the equations exactly" in note for note in solution.notes)


def test_a_steady_state_that_rounding_decides_has_a_note(load):
    text = HEAD + "var z; model; y = a*b - 0.99999999999 + e; z = {}; end; initval; y = 1; end;"
    for z, noted in (("log(y)", ["'z'"]), ("y", [])):
        notes = load(text.format(z)).solve().notes
        assert re.findall("of (.*) moves with the last", " ".join(notes)) == noted


def test_observation_trends_follow_the_parameters_and_the_clock(load):
    text = BASE + GUESS + "observation_trends; y (b/10); end;"
    model, plain = load(text, N=3), load(BASE + GUESS, N=3, trend="ct")
    points, data = np.array([[0.5, 2, 0.1], [0.4, 2.2, 0.2]]), DATA + 0.6 * np.arange(1, 31)[:, None]
    a, b, _ = points.T
    free = np.c_[points, b ** (1 / (1 - a)), 0.3 * b]
    np.testing.assert_allclose(model.loglike(points, data), plain.loglike(free, data), rtol=1e-12)
    score, mean = plain.score(free, data), free[:, 3]
    through = score[:, 1] + score[:, 3] * mean / (b * (1 - a)) + 0.3 * score[:, 4]
    np.testing.assert_allclose(model.score(points, data)[:, 1], through, rtol=1e-9)
    assert any("take the place of the file's observation_trends" in x for x in load(text, trend="c").notes)


def test_differences_of_trending_variables_and_unbalanced_growth(load):
    text = """trend_var(growth_factor=1.02) A; var(deflator=A) x; var y; varexo e;
        model; x = 2*A*exp(e); y = {}; end; initval; x = 1; end;"""
    solution = load(text.format("diff(log(x))")).solve()
    assert solution.steady_state.tolist() == pytest.approx([2, np.log(1.02)])
    assert (solution.rules["y"].tolist(), solution.notes) == (pytest.approx([-0.5, 1]), [])
    assert "Growth is not balanced" in load(text.format("x")).solve().notes[0]
