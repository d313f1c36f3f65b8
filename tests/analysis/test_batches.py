"""A batch of points gives what its points give one by one, and a point that fails disturbs no other."""

import numpy as np
import pytest

import pykernel as pk
from pykernel.analysis import forecasts, paths, responses
from pykernel.analysis.chain import FILTERED, SMOOTHED
from pykernel.analysis.inquiry import shock_targets, targets_of
from pykernel.engine.problem import Problem
from pykernel.front.model import structure_of

CASES = {
    "sampled": (pk.models.Taylor(n=2, N=3, trend="c"), [0.3, 0.1, 2, 5, 1, 4, -2], 1),
    "noisy": (pk.models.VAR(["y"], 1, measurement_error=True), [0.6, 1.5, 3, 0.2], 0),
    "continuous": (pk.models.FactorDemand(), [1, 2, 0.5, 1, 0.7], 2),
    "equations": (
        pk.models.Equations(
            "y = a*y(+1) + u\nu = 0.5*u(-1) + e", ["y"], [pk.Parameter("a", start=0.4)], ["e"]
        ),
        [0.4],
        0,
    ),
}
NO_PROCESS = {"sampled": 0.0, "equations": 1.5}  # a unit root, and many solutions
ANALYSES = {
    "responses": lambda sample, theta: responses.responses(sample.structure, theta, 4, orthogonalize=True),
    "shares": lambda sample, theta: responses.variance_shares(sample.structure, theta, 4),
    "forecast": lambda sample, theta: both(forecasts.Forecast(sample, theta, 3), theta),
    "smooth": lambda sample, theta: both(
        paths.path(sample, targets_of(sample, theta, None, "series"), SMOOTHED), theta
    ),
    "filter": lambda sample, theta: both(
        paths.path(sample, targets_of(sample, theta, "all", "series"), FILTERED), theta
    ),
    "shocks": lambda sample, theta: both(paths.path(sample, shock_targets(sample, theta), SMOOTHED), theta),
    "decomposition": lambda sample, theta: paths.Decomposition(sample, theta, "all", None)(theta)[0],
}


def both(inquiry, theta):
    return np.stack(inquiry(theta), axis=-1)


def sample_and_points(case):
    model, theta, _ = CASES[case]
    data = model.simulate(theta, 20, rng=0)
    data[5, 0] = np.nan
    structure = structure_of(model)
    return Problem(structure, structure.panel(data), "exact", {}), np.linspace(0.8, 1.2, 6).reshape(
        2, 3, 1
    ) * theta


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
@pytest.mark.parametrize("case", CASES)
def test_a_batch_equals_its_points(case, analysis):
    sample, points = sample_and_points(case)
    together = analysis(sample, points)
    assert np.isfinite(together).all()
    for at in np.ndindex(2, 3):
        np.testing.assert_allclose(together[at], analysis(sample, points[at]), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
@pytest.mark.parametrize(("case", "value"), [*((case, np.nan) for case in CASES), *NO_PROCESS.items()])
def test_a_point_that_fails_has_nan(case, value, analysis):
    sample, points = sample_and_points(case)
    expected = analysis(sample, points)
    points[0, 0, CASES[case][2]] = value
    expected[0, 0] = np.nan
    np.testing.assert_array_equal(analysis(sample, points), expected)


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_so_has_a_point_whose_mean_is_nan(analysis):
    sample, points = sample_and_points("sampled")
    points[1, 2, -1] = np.nan
    found = analysis(sample, points)
    assert np.isnan(found[1, 2]).all() and np.isfinite(found[0]).all()
