"""Models from .mod files: solution and likelihood, on 160 rows."""

from functools import cache

import numpy as np
import pytest
from dynare import needs_dynare
from dynare_numbers import FOLDER, run

import pykernel as pk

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


@pytest.mark.parametrize("name", ["keynesian", "medium"])
def test_a_fit(benchmark, record, name):
    model = pk.models.from_mod(FOLDER / f"{name}.mod")
    data = model.simulate(model.calibration, 160, rng=0)
    result = benchmark.pedantic(model.fit, (data,), rounds=2)
    assert result.converged
    record(f"one fit of {len(result.params)} parameters, with standard errors", benchmark.stats["min"])


def test_reading(benchmark, record):
    benchmark.pedantic(pk.models.from_mod, (FOLDER / "medium.mod",), rounds=3)
    record("reading the file of 40 variables", benchmark.stats["min"])
