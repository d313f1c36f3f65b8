"""The files of examples/mod and of `files` against the numbers that bench/dynare_numbers.py stored."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pykernel as pk

FOLDER = Path(__file__).parents[2] / "examples/mod"
STORED = json.loads(Path(__file__).with_name("dynare.json").read_text("utf-8"))
PATHS = {path.stem: path for path in [*FOLDER.glob("*.mod"), *Path(__file__).parent.glob("files/*.mod")]}
each_file = pytest.mark.parametrize("name", sorted(PATHS))


@cache
def model_of(name):
    return pk.models.from_mod(PATHS[name], defines=STORED[name]["defines"])


@each_file
def test_impulse_responses_and_moments(name):
    model, stored = model_of(name), STORED[name]
    solution = model.solve()
    ours = solution.impulse_responses(11, orthogonalize=True)
    assert len(stored["irfs"]) > len(model.variables)
    shown = [name for name in model.variables if not name.startswith("MULT_")]  # as in Dynare
    for variable, shock in ours[shown]:
        theirs = stored["irfs"].get(f"{variable}_{shock}", np.zeros(12))
        np.testing.assert_allclose(ours[variable, shock], theirs, rtol=0, atol=1e-7)
    moments = solution.moments().loc[shown]
    np.testing.assert_allclose(moments["mean"], stored["mean"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(moments["sd"] ** 2, stored["variance"], rtol=1e-7)


@each_file
def test_log_likelihoods_and_starts(name):
    model, stored = model_of(name), STORED[name]
    assert model.param_names == stored["names"]
    ours = model.loglike(stored["points"], np.array(stored["data"], float))
    np.testing.assert_allclose(ours, stored["llf"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(model._space.default, stored["start"], rtol=1e-14)


@each_file
def test_doubling_needs_no_help_and_agrees_with_qz(name):
    system = model_of(name)._system
    values = system.coefficients(np.array(STORED[name]["points"]))
    rules, codes, _ = system.layout._kernel(values, None)
    assert not codes.any()
    np.testing.assert_allclose(rules, system.layout.schur(values).rules, rtol=0, atol=1e-10)


def test_a_steady_state_that_is_searched_for_gives_the_same_numbers():
    model, stored = pk.models.from_mod(PATHS["nonlinear"], defines={"numerical": 1}), STORED["nonlinear"]
    np.testing.assert_allclose(model.solve().steady_state, stored["mean"], rtol=1e-12)
    np.testing.assert_allclose(
        model.loglike(stored["points"], stored["data"]), stored["llf"], rtol=0, atol=1e-7
    )
    scores = [each.score(stored["points"], stored["data"]) for each in (model, model_of("nonlinear"))]
    np.testing.assert_allclose(*scores, rtol=1e-7, atol=1e-7)


def test_the_files_span_the_sizes():
    assert len(model_of("keynesian").variables) == 3
    assert (len(model_of("medium").variables), len(model_of("medium").series)) == (40, 7)
    # Dynare's state is 20 lagged variables and the 7 series.
    assert len(model_of("medium")._system.states) == 23


@pytest.mark.parametrize("name", ["keynesian", "growth", "information"])
def test_a_fit_finds_the_truth(name):
    model = model_of(name)
    result = model.fit(model.simulate(model.calibration, 400, rng=1))
    assert result.converged
    assert result.llf > model.loglike(model.calibration, result._fit.problem.panel.values[0])
    assert ((result.params - model.calibration).abs() < 4 * result.bse).all()


def test_a_file_follows_the_clock(us):
    model = pk.models.from_mod(FOLDER / "contracts.mod", sampling="average")
    ours = pk.timing_profile(model, us, N=[1, 3]).table
    built_in = pk.timing_profile(pk.models.Taylor(n=2), us, N=[1, 3]).table
    np.testing.assert_allclose(ours["llf"], built_in["llf"], atol=1e-6)
    np.testing.assert_allclose(ours["stderr.u"] ** 2, built_in["V22"], rtol=1e-3)
