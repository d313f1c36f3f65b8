"""Models from .mod files: solution and likelihood, on 160 rows.

PYKERNEL_BENCH_MODS may name further large files to be solved beside Dynare, separated as in PATH.
"""

import os
import re
from functools import cache
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import dynare
import numpy as np
import pytest
from dynare import needs_dynare
from dynare_numbers import FOLDER, run

import pykernel as pk
from pykernel.models.dynare import DynareModel

# Dynare keeps its defaults, which include the switch to a steady-state filter, and also tries its
# Chandrasekhar recursions. The faster counts.
TIMING = """
x = points(1, :)'; out.seconds = Inf;
for fast = [false, true]
  options_.fast_kalman_filter = fast;
  minus_loglike = @(x) dsge_likelihood(x, dataset_, dataset_info, options_, M_, ...
      estim_params_, bayestopt_, bounds_, oo_);
  for round = 1:8
    started = tic; for i = 1:5, minus_loglike(x); end; out.seconds = min(out.seconds, toc(started) / 5);
  end
end
"""


@cache
def case(name):
    """The model, data, points near its calibration, and Dynare's seconds for one."""
    path = FOLDER / f"{name}.mod"
    model = pk.models.from_mod(path)
    data, truth = model.simulate(model.calibration, 160, rng=0), model.calibration.to_numpy()
    points = truth * np.random.default_rng(0).uniform(0.97, 1, (4096, len(truth)))
    peer = run(path, model, data, points[:2], options="", then=TIMING)
    np.testing.assert_allclose(model.loglike(points[:2], data), peer["llf"], rtol=1e-5)
    return model, data, points, {"Dynare": peer["seconds"]}


@needs_dynare
@pytest.mark.parametrize(
    ("name", "members", "target"),
    [("medium", 1, 20), ("medium", 256, 20), ("keynesian", 1, None), ("keynesian", 4096, 200)],
)
def test_a_likelihood(race, name, members, target):
    model, data, points, peers = case(name)
    params = points[0] if members == 1 else points[:members]
    how = "alone" if members == 1 else "in a batch"
    label = f"{len(model.variables)} variables, {len(model.series)} series, {how}"
    race(label, lambda: model.loglike(params, data), peers, target, per=members, seconds=0.7)


# Each call is at another point than the last, so that Dynare too must find the steady state again.
MOVING = TIMING.replace("minus_loglike(x);", "minus_loglike(points(1 + mod(i + round, 2), :)');")


@cache
def nonlinear_case(numerical):
    with TemporaryDirectory() as folder:
        path = Path(folder, "nonlinear.mod")
        path.write_text(
            f"@#define numerical = {int(numerical)}\n{(FOLDER / path.name).read_text('utf-8')}", "utf-8"
        )
        model = pk.models.from_mod(path)
        data, truth = model.simulate(model.calibration, 160, rng=0), model.calibration.to_numpy()
        points = truth * np.random.default_rng(0).uniform(0.97, 1, (2, 256, len(truth)))
        peer = run(path, model, data, points[0, :2], options="", then=MOVING, first="")
    np.testing.assert_allclose(model.loglike(points[0, :2], data), peer["llf"], rtol=1e-4)
    return model, data, points, {"Dynare": peer["seconds"]}


@needs_dynare
@pytest.mark.parametrize(
    ("numerical", "members", "target"),
    [(False, 1, None), (False, 256, 100), (True, 1, None), (True, 256, 30)],
)
def test_a_nonlinear_likelihood(race, numerical, members, target):
    model, data, points, peers = nonlinear_case(numerical)
    turns = cycle(points[:, 0] if members == 1 else points)  # the model remembers its latest steady states
    steady = "found numerically" if numerical else "in closed form"
    label = f"30 variables, nonlinear, steady state {steady}, {'alone' if members == 1 else 'in a batch'}"
    race(label, lambda: model.loglike(next(turns), data), peers, target, per=members, seconds=0.7)


@pytest.mark.parametrize("name", ["keynesian", "medium", "nonlinear"])
def test_a_fit(benchmark, record, name):
    model = pk.models.from_mod(FOLDER / f"{name}.mod")
    data = model.simulate(model.calibration, 160, rng=0)
    result = benchmark.pedantic(model.fit, (data,), rounds=2)
    assert result.converged
    record(f"one fit of {len(result.params)} parameters, with standard errors", benchmark.stats["min"])


def test_reading(benchmark, record):
    benchmark.pedantic(pk.models.from_mod, (FOLDER / "medium.mod",), rounds=3)
    record("reading the file of 40 variables", benchmark.stats["min"])


# Economies on rings of `size`. Each has two persistent shocks, and sells to its neighbours and the first.
RING = """
@#for c in 1:count
var y@{c} pi@{c} i@{c} g@{c} u@{c}; varexo demand@{c} cost@{c};
@#endfor
model(linear);
@#for c in 1:count
@#define first = c - mod(c - 1, size)
y@{c} = 0.5*y@{c}(+1) + 0.4*y@{c}(-1) - (i@{c} - pi@{c}(+1))/(2 + @{c}/@{count}) + g@{c}
    + 0.03*(y@{first + mod(c, size)} + y@{first + mod(c + size - 2, size)} + y1);
pi@{c} = 0.6*pi@{c}(+1) + 0.39*pi@{c}(-1) + 0.1*y@{c} + u@{c};
i@{c} = 1.6*pi@{c} + 0.3*y@{c};
g@{c} = 0.9*g@{c}(-1) + demand@{c};
u@{c} = 0.5*u@{c}(-1) + cost@{c};
@#endfor
end;
shocks;
@#for c in 1:count
var demand@{c} = 1; var cost@{c} = 1;
@#endfor
end;
"""
# The decision rules and nothing else; then those again, as for other values of the parameters.
RULES = "\nstoch_simul(order=1, irf=0, nomoments, noprint, nograph);\n"
AGAIN = """
started = tic; resol(0, M_, options_, oo_); out.again = toc(started); out.seconds = run_seconds;
out.impact = oo_.dr.ghu(oo_.dr.inv_order_var(1:M_.orig_endo_nbr), :);
"""
LARGE = ["ring", *filter(None, os.environ.get("PYKERNEL_BENCH_MODS", "").split(os.pathsep))]


def rings(count, size):
    return f"@#define count = {count}\n@#define size = {size}\n{RING}"


def load(text):
    return DynareModel.from_text({"large.mod": text}, path="large.mod")


@cache
def large_case(name):
    """The file up to its first experiment, its model, and Dynare's results. It may include no other file."""
    text = rings(120, 120) if name == "ring" else Path(name).read_text(errors="replace", encoding="utf-8")
    text = re.sub(r"(?s)//[^\n]*|/\*.*?\*/", "", text)
    text = re.split(r"(?m)^\s*(?:stoch_simul|estimation)\b", text)[0] + RULES
    with TemporaryDirectory() as folder:
        peer = dynare.run(Path(folder), text, AGAIN)
    model = load(text)
    impact = model.solve().rules.loc[list(model.shocks)].to_numpy().T
    np.testing.assert_allclose(impact.ravel(), np.ravel(peer["impact"]), atol=1e-7 * np.abs(impact).max())
    return text, model, peer


@needs_dynare
@pytest.mark.parametrize("name", LARGE)
def test_reading_and_solving_a_large_file(race, name):
    text, model, peer = large_case(name)
    label = f"{Path(name).stem}, {len(model.variables)} variables: from the file to the decision rules"
    race(label, lambda: load(text).solve(), {"Dynare": peer["seconds"]}, 2)


@needs_dynare
@pytest.mark.parametrize("name", LARGE)
def test_solving_a_large_model_again(race, name):
    _, model, peer = large_case(name)
    label = f"{Path(name).stem}, {len(model.variables)} variables: the decision rules alone"
    race(label, model.solve, {"Dynare": peer["again"]}, 2, seconds=0.7)


def test_a_model_at_the_limit(benchmark, record):
    rules = benchmark.pedantic(lambda: load(rings(1000, 50)).solve().rules, rounds=1)
    assert rules.shape == (6000, 5000)
    assert np.isfinite(rules.to_numpy()).all()
    record("20 rings, 5,000 variables: from the file to the decision rules", benchmark.stats["min"])
