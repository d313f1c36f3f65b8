"""A file's MATLAB functions, branches and solvers become numbers, or formulas in the parameters."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import pykernel as pk

FOLDER = Path(__file__).parent / "functions"
BASE = """var y; varexo e; parameters a b; a = 0.5; b = 2;
model; y = b*y(-1)^a*exp(e); end; shocks; var e = 0.01; end; initval; y = 3; end;
"""
OLD = """function [ys, check] = m_steadystate(ys, exo)
global M_
check = 0; a = get_param_by_name('a'); y = 5;
{}
ys = y;"""


def by_hand(alpha, beta, delta, rho, sigma, target):
    ratio = (alpha / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
    n = brentq(lambda n: n**2 + np.log(1 + ratio**alpha * n) / 2 - target, 0.01, 0.99, xtol=1e-15)
    y, k = ratio**alpha * n, ratio * n
    c = y - delta * k
    return {"y": y, "c": c, "k": k, "n": n, "z": 0}, (1 - n) * c**-sigma * (1 - alpha) * y / n


def test_the_parameters_that_a_function_sets_follow_the_free_ones(load):
    model = pk.models.from_mod(FOLDER / "calibrated.mod")
    assert model.param_names == ["alpha", "beta", "delta", "rho", "sigma", "target", "stderr.e"]
    theta = model.calibration.to_numpy()
    assert theta[[0, 1, 6]] == pytest.approx([0.36, 1 / 1.01, by_hand(*theta[:6])[1] / 100], rel=1e-13)
    assert "fzero" in model.solve().notes[0]

    point = theta * [0.9, 0.995, 1.2, 1, 1.3, 1.1, 1]
    steady, psi = by_hand(*point[:6])
    values = dict(zip(model.param_names, point, strict=True)) | {"psi": psi}
    plain = load((FOLDER / "calibrated.mod").read_text("utf-8"), calibration=values, initial=steady)
    assert model.solve(point).steady_state.to_dict() == pytest.approx(steady, rel=1e-12)
    np.testing.assert_allclose(model.solve(point).rules, plain.solve().rules, rtol=1e-9, atol=1e-13)

    data, steps = model.simulate(point, 40, rng=0), np.diag(point) * 1e-6
    slopes = (model.loglike(point + steps, data) - model.loglike(point - steps, data)) / (2e-6 * point)
    np.testing.assert_allclose(model.score(point, data), slopes, rtol=1e-5)


def test_a_guard_rules_members_out_and_a_saved_model_keeps_its_functions(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "own")
    model = pk.models.from_mod(folder / "calibrated.mod")
    data = model.simulate(model.calibration, 40, rng=0)
    model.fit(data, fixed=model.calibration.drop(["target", "stderr.e"]).to_dict()).save(
        tmp_path / "fit.json"
    )
    shutil.rmtree(folder)
    points = np.tile(model.calibration, (2, 1))
    points[:, 5] = 0.89, 0.91
    first = model.loglike(points, data)[0]
    assert np.isfinite(first)
    for each in (model, pk.load(tmp_path / "fit.json").model, pickle.loads(pickle.dumps(model))):
        assert each.loglike(points, data).tolist() == [first, -np.inf]
        with pytest.raises(ValueError, match=r"branch at .*steadystate\.m, line 8"):
            each.solve({"target": 0.91})


@pytest.mark.parametrize(
    "code",
    [
        "M_.params(strmatch('b', M_.param_names, 'exact')) = y^(1 - a);",
        "set_param_value('b', y^(1 - a));",
        "b = y^(1 - a); for i = 1:2, "
        "eval(sprintf('M_.params(%d) = %s;', i, deblank(M_.param_names(i,:)))); end",
        "x = [1 a; a 1]\\[1 + a*y; a + y]; M_.params(1:2) = [a, x(2)^(1 - a)]; M_.other = unknown;",
        "f = @(x, p) [x(1) - y^x(2)\n x(2) + p - 1]; x = fsolve(f, [1 1], options, a); M_.params(2) = x(1);",
        "[x, rc] = csolve(@(b) fzero(@(z) z - b*z^a, 4) - y, 2, [], 1e-9, 99);\n"
        "if rc == 0 M_.params(2) = x; end",
        "M_.params(2) = y^(1 - normcdf(norminv(a)));",
        "x = [a 1]; x = x(isfinite(x)); size(x), M_.params(2) = y^(x(2) - x(1)); M_.params([]) = 1;",
        "own; M_.params(2) = weight;",
    ],
)
def test_ways_to_set_a_parameter(load, code):
    model = load(BASE, m_steadystate_m=OLD.format(code), own_m="weight = y^(1 - a);")
    solution = model.solve({"a": 0.3})
    assert model.param_names == ["a", "stderr.e"]
    assert [solution.steady_state["y"], *solution.rules["y"]] == pytest.approx([5, 0.3, 5], rel=1e-12)


@pytest.mark.parametrize("code", ["if a == 0.5, b = sqrt(y); else b = 1; end", "b = y^max(roots([1 -a]));"])
def test_a_parameter_that_is_needed_as_a_number_is_not_free(load, code):
    function = OLD.format(f"{code}\nM_.params(2) = b;")
    model = load(BASE, m_steadystate_m=function)
    assert model.param_names == ["stderr.e"]
    assert "no formula in 'a'" in model.solve().notes[0]
    with pytest.raises(ValueError, match=r"steadystate\.m, line 4: .*cannot follow 'a'"):
        load(BASE + "estimated_params; a; end;", m_steadystate_m=function)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("b = 1; while b < 2, b = b + 1; end", "line 4: `while` is not followed"),
        ("b = fminsearch(@f, 1);", "line 4: 'fminsearch' is not declared"),
        ("b = 2; system('touch x');", "line 4: .*is not followed"),
        ("b = 2; if unknown, return; end", "line 4: 'unknown' is not declared"),
        ("b = fsolve(@(x) x^2 + 1, 1);", "line 4: the solver's start leads to no single root"),
        ("b = 2; M_.Sigma_e(1, 1) = 2;", "line 1: it changes the shocks' variances"),
        ("b = 2; check = a > 0;", "line 1: it reports a failure"),
        ("b = 2;", r"line 1: m_steadystate\.m does not solve 1 equation"),
        ("b = m_steadystate(1, 1);", "limit"),
    ],
)
def test_refusals(load, code, message):
    with pytest.raises(ValueError, match=message):
        load(BASE, m_steadystate_m=OLD.format(f"{code}\nM_.params(2) = b;"))


def test_parameters_that_come_back_whole_are_never_passed_over(load):
    with pytest.raises(ValueError, match="sets parameters"):
        load(BASE, m_steadystate_m="function [ys, p, check] = f(ys, exo, M_, o)\n[ys, p, check] = other(M_);")


def test_steady_state_model_may_call_a_function_and_comes_before_the_file(load):
    text = BASE + "steady_state_model; [y, half] = both(a); b = power_of(2*half, 1 - a); end; steady;"
    model = load(
        text + "shocks; var e; stderr b; end;",
        both_m="function [y, half] = both(a)\ny = fsolve(@(y) y^a - 3, 1); half = y/2;",
        power_of_m="function z = power_of(x, y)\nz = x^y;\nend",
        m_steadystate_m="params(1) = 1;",
    )
    assert model.calibration.tolist() == pytest.approx([0.5, 3])
    assert model.solve({"a": 0.25}).steady_state["y"] == pytest.approx(81)


@pytest.mark.parametrize(
    ("code", "b"),
    [
        ("if a > 1\nb = 3;\nelseif (a > 0) k = 4; else k = 5; end\nb = k;", 4),
        ("k = 0;\nif k\nb = 3;\nelse if a\nb = 4;\nend\nend", 4),
        ("switch 'low'\ncase 'high'\nb = 3;\ncase {'x', 'low'}\nb = 4;\notherwise\nb = 5;\nend", 4),
        ("for k = 0.1:0.1:0.3\nfor j = [1 2]\nb = b + j*k;\nend\nend\nfor k = 1:0\nb = 9;\nend", 3.8),
        ("k = [1, 2 % first\n 3 -4; ...\n 5 6\n];\nb = k(3, 1) + k(2, 2);", 1),
        (
            "c = {1, 5, 7}; d = {1; 2}; g{3} = 1;\nk = size(c,2)*c{1,2} + size(d,1) + size(g,2);\nb = k;",
            20,
        ),
        ("k = fzero(@(x) x^2 - 9, [-1 9]);\nb = k;", 3),
        ("k = fsolve('pair', [1; 1], optimset('Display', 'off'), 6);\nb = k(2);", 3),
        ("[k, b] = deal(7, 8);\nk(2:3) = [b norminv(0.9)];\nb = k(2)*k(3);", 8 * norm.ppf(0.9)),
        ("if 0\nestimation(datafile=x);\nend\nb = 3;\nreturn\nb = 4;", 3),
    ],
)
def test_branches_loops_and_solvers_in_the_file(load, code, b):
    model = load(BASE + code, pair_m="function r = pair(x, c)\nr(1) = x(1) - 2;\nr(2) = prod(x) - c;")
    assert model.calibration["b"] == pytest.approx(b, rel=1e-13)
    assert not any("harmless" in note for note in model.notes)


def test_an_experiment_in_a_loop_is_that_of_its_first_pass(load):
    model = load(BASE + "for k = [3 4]\nset_param_value('b', k);\nstoch_simul(order=1);\nend")
    assert model.calibration["b"] == 3
    assert "first pass of the loop" in model.solve().notes[0]


def test_a_function_that_may_reach_the_model_keeps_its_note(load):
    model = load(BASE + "k = own(1);", own_m="function k = own(x)\nglobal M_\nM_.params(1) = x; k = 1;")
    assert "the MATLAB function own" in model.solve().notes[0]


SCALED = (
    "var y; varexo e; parameters a b; a = 0.5; b = 9; model; y = a*y(-1) + b*e; end; shocks; var e = 1; end;"
)
NEW = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
params = M_.params; check = 0; a = params(1); ys = 0;
{}
params(2) = b;"""
HELPERS = {
    "gamma_m": "function y = gamma(x)\ny = 10*x;",
    "pieces_m": "function r = pieces(x)\nif x < 1, r = x - 2; elseif x < 3, r = x - 4; else r = x - 6; end",
    "sharing_m": "function r = sharing(x)\nglobal g\ng = 2*x; r = x^2 - 4;",
    "outer_m": "function y = outer(x)\ny = 1;\nfunction inner()\nend\ny = 5;\nend",
}


@pytest.mark.parametrize(
    ("code", "b"),
    [
        ("x = [1 2 3]; if a > 0, clear x, end; x(1) = 5; b = sum(x);", 5),
        ("b = 1; if all([]) && ~any([]), b = sum([1, prod([]), sum([])]); end", 2),
        ("x(:, 1) = [1; 2]; x(:, 2) = [3; 4]; z(1, :) = 5; b = sum([x(1, 2) z]);", 8),
        ("if isreal(sqrt(a - 0.6)), b = 1; else b = 2; end", 2),
        ("if imag(log(a - 0.6)) ~= 0, b = 2; else b = 1; end", 2),
        ("b = 1 + isinf(1/(a - 0.5)) + isnan((a - 0.5)/(a - 0.5));", 3),
        ("b = gamma(3);", 30),
        ("b = fzero(@pieces, [-1 9]);", 6),
        ("b = fsolve(@pieces, 0);", 6),  # its only root
        ("global g; x = fsolve(@sharing, 1); z = fsolve(@(z) z - 7*a, 1); b = g;", 4),
        ("x = []; if a < 0 && x(1) > 0, b = 2; else b = 3; end", 3),
        ("load = 3; b = load*2;", 6),
    ],
)
def test_a_function_means_what_it_does_in_matlab(load, code, b):
    model = load(SCALED, m_steadystate_m=NEW.format(code), **HELPERS)
    assert model.solve().rules["y"].iloc[-1] == pytest.approx(b, rel=1e-12)


def test_a_nested_function_is_refused(load):
    with pytest.raises(ValueError, match=r"outer\.m, line 3: a function within another"):
        load(SCALED, m_steadystate_m=NEW.format("b = outer(1);"), **HELPERS)


@pytest.mark.parametrize("code", ["try, z = sharing(3); end", "disp(sharing(3));"])
def test_a_call_that_is_passed_over_is_named(load, code):
    model = load(SCALED, m_steadystate_m=NEW.format(f"global g; g = 1; {code}\nb = g;"), **HELPERS)
    assert "calls 'sharing'" in model.solve().notes[0]


def test_a_fit_says_that_it_cannot_cross_a_branch(load):
    function = NEW.format("if a < 0.6, b = 1; else b = 2; end")
    model = load(SCALED + "estimated_params; a; end;", m_steadystate_m=function)
    fit = model.fit(model.simulate({"a": 0.2}, 40, rng=0))
    assert any("branches that depend on the free parameters" in x and "line 3" in x for x in fit.notes)


def test_a_test_for_complex_numbers_rules_members_out(load):
    model = load(SCALED, m_steadystate_m=NEW.format("b = 1; check = ~isreal(sqrt(a - 0.4));"))
    with pytest.raises(ValueError, match="line 3 does not go as at the calibration"):
        model.solve({"a": 0.3})


def test_two_parameters_that_are_tested_for_equality_are_not_free(load):
    text = SCALED.replace("a b;", "a b c; c = 0.5;").replace("b*e", "b*c*e")
    model = load(text, m_steadystate_m=NEW.format("if a == params(3), b = 1; else b = 2; end"))
    assert model.param_names == ["stderr.e"]


def test_a_value_that_is_not_known_is_not_taken_for_nan_in_silence(load):
    text = SCALED.replace("a b;", "a b c;") + "k = fminsearch('f', 1);\nc = k;"
    model = load(text, m_steadystate_m=NEW.format("b = 1 + (params(3) > 0);"))
    assert "is given NaN for 'c'" in model.solve().notes[0]


def test_clear_and_set_shock_stderr_value_in_the_file(load):
    model = load(BASE + "k = [1 2 3];\nclear k\nk(1) = 0.25;\nset_shock_stderr_value('e', 2*sum(k));")
    assert model.calibration["stderr.e"] == 0.5
    assert not any("harmless" in note for note in model.notes)


def test_a_cell_of_one_long_string_counts_in_full(load):
    code = f"c = {{'{'x' * 20_000} '}}; c = deblank(c(ones(1, 10000))); b = numel(c);"
    with pytest.raises(ValueError, match="past the limit of 5,000,000 steps"):
        load(SCALED, m_steadystate_m=NEW.format(code))


def test_the_arguments_of_a_handle_are_not_taken_for_functions(load):
    assert not load(SCALED, m_steadystate_m=NEW.format("f = @(x) 2*x(1); b = f(a);")).solve().notes
