"""Smoothing medium.mod's 40 variables and 7 shocks, on 160 rows.

Our time and Dynare's include solving the model. statsmodels is handed the solution, in the fewest states.
"""

import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from dynare import needs_dynare
from dynare_history import run
from dynare_numbers import FOLDER
from statsmodels.tsa.statespace import kalman_smoother as sm
from timer import Timer

import pykernel as pk
from pykernel.front.model import structure_of

PATH, POINTS = FOLDER / "medium.mod", 1000

# Dynare keeps its defaults, and also tries its smoother on the reduced state. The faster counts.
TIMING = """
out.variables = oo_.SmoothedVariables; out.shocks = oo_.SmoothedShocks; out.seconds = Inf;
options_.selected_variables_only = false;
for reduced = [false, true]
  options_.smoother_redux = reduced;
  [data_, info_, ~, ~, M_, options_, oo_, estim_params_, bayestopt_] = dynare_estimation_init( ...
      {}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  x = get_all_parameters(estim_params_, M_);
  for round = 1:10
    started = tic;
    DsgeSmoother(x, data_.nobs, data_.data', info_.missing.aindex, info_.missing.state, ...
        M_, oo_, options_, bayestopt_, estim_params_);
    out.seconds = min(out.seconds, toc(started));
  end
end
"""
# The most memory that smoothing adds to a fresh process, in bytes. The peak is first reset to what is held.
MEMORY = """
import re, sys, numpy as np, pykernel as pk
def peak(): return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
model = pk.models.from_mod(sys.argv[1])
data = model.simulate(model.calibration, int(sys.argv[2]), rng=0)
data[len(data) - int(sys.argv[3]) :, 0] = np.nan
model.at(model.calibration, data[-20:]).smooth(variables="all")
with open("/proc/self/clear_refs", "w") as file: file.write("5")
before = peak()
model.at(model.calibration, data).smooth(variables="all")
print(peak() - before)
"""


@cache
def case(rows=160):
    model = pk.models.from_mod(PATH)
    truth = model.calibration.to_numpy()
    points = truth * np.random.default_rng(0).uniform(0.97, 1, (POINTS, len(truth)))
    return model, model.simulate(truth, rows, rng=0), points


def ours(model, data, params):
    return model.at(params, data).smooth(variables=[*model.variables, *model.shocks])


def by_statsmodels(model, data, point, univariate, errors):
    """Its state is the lagged variables and the shocks, from which all the rest is one product."""
    variables = structure_of(model).variables
    A, B, cov, Z, _ = variables.process(point[None]).alone().arrays
    lagged, means, s = np.flatnonzero(A.any(axis=0)), variables.means(point[None])[0], len(cov)
    rules, n = np.hstack([A[:, lagged], B]), len(lagged) + s
    series, shocks = [model.variables.index(name) for name in model.series], np.eye(n)[-s:]
    loadings, transition = np.vstack([Z @ rules, shocks]), np.vstack([rules[lagged], 0 * shocks])
    peer = sm.KalmanSmoother(len(series), n, s, filter_univariate=univariate)
    peer.bind(np.ascontiguousarray(data - means[series]))
    peer["design"], peer["transition"], peer["selection"], peer["state_cov"] = (
        loadings[series],
        transition,
        shocks.T,
        cov,
    )
    peer.initialize_stationary()
    peer.set_smoother_output(sm.SMOOTHER_STATE | (sm.SMOOTHER_STATE_COV * errors))

    def smooth():
        found = peer.smooth(update_representation=False, update_filter=False, update_smoother=True)
        mean = (loadings @ found.smoothed_state).T + np.append(means, np.zeros(s))
        if errors:
            return mean, ((loadings @ found.smoothed_state_cov.T) * loadings).sum(axis=-1)
        return (mean,)

    return smooth


@pytest.mark.parametrize(("errors", "count", "target"), [(False, POINTS, 10), (True, 100, None)])
def test_beside_statsmodels(race, errors, count, target):
    model, data, points = case()
    names = {"statsmodels": False, "statsmodels, univariate": True}
    peers = {name: by_statsmodels(model, data, points[0], one, errors) for name, one in names.items()}
    found = ours(model, data, points[0])
    for peer in peers.values():
        for theirs, table in zip(peer(), (found.predicted_mean, found.se_mean**2), strict=False):
            np.testing.assert_allclose(table, theirs, rtol=0, atol=1e-7)
    label = f"{'means and errors' if errors else 'means'} at {count:,} points"
    wanted = "se_mean" if errors else "predicted_mean"
    race(label, lambda: getattr(ours(model, data, points[:count]), wanted), peers, target, per=count)


@needs_dynare
def test_beside_dynare(race):
    model, data, points = case()
    peer = run(PATH, model, data, "calib_smoother(datafile='data.mat');", TIMING)
    found = ours(model, data, model.calibration).predicted_mean
    theirs = peer["variables"] | peer["shocks"]
    np.testing.assert_allclose(found, np.transpose([theirs[name] for name in found]), rtol=0, atol=1e-3)
    peers = {"Dynare": peer["seconds"]}
    race(
        f"means at {POINTS:,} points", lambda: ours(model, data, points).predicted_mean, peers, 50, per=POINTS
    )


def test_time_is_linear_in_the_sample(record):
    model, _, points = case()
    timers = [
        Timer(lambda rows=rows: ours(model, case(rows)[1], points[:20]).se_mean) for rows in (160, 1600)
    ]
    for timer in timers * 3:
        timer.round()
    growth = timers[1].best / timers[0].best
    record("time at 1,600 rows, over that at 160", f"{growth:.1f}×", "at most 12×", growth <= 12)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.parametrize(("gaps", "label"), [(0, "32,000 rows"), (1, "32,000 rows with a gap")])
def test_memory_is_linear_in_the_sample(record, gaps, label):
    """A gap takes the general route. Freed memory goes back to the system, or its reuse would not count."""
    env = os.environ | {"MALLOC_MMAP_THRESHOLD_": "32768", "MALLOC_TRIM_THRESHOLD_": "0"}
    short, long = (
        int(subprocess.check_output([sys.executable, "-c", MEMORY, PATH, str(rows), str(gaps)], env=env))
        for rows in (3200, 32_000)
    )
    text = f"{long / short:.1f}×, from {short / 2**20:.0f} MB"
    record(f"memory at {label}, over that at 3,200", text, "at most 12×", long <= 12 * short)
