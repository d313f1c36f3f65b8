"""Gradients, and the likelihood as a plain function, on 160 rows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from dynare_numbers import FOLDER
from timer import Timer

import pykernel as pk


@cache
def case(name):
    """The model, data, and points near its calibration."""
    model = pk.models.from_mod(FOLDER / f"{name}.mod")
    data, truth = model.simulate(model.calibration, 160, rng=0), model.calibration.to_numpy()
    return model, data, truth * np.random.default_rng(0).uniform(0.97, 1, (1024, len(truth)))


@pytest.mark.parametrize(
    ("name", "members", "most"), [("medium", 128, 4), ("medium", 1, None), ("keynesian", 1024, None)]
)
def test_a_gradient_in_likelihoods(benchmark, record, name, members, most):
    """`score` works out the value on its way."""
    model, data, points = case(name)
    f, params = model.likelihood(data), points[0] if members == 1 else points[:members]
    steps = 1e-5 * np.diag(points[0])
    expected = (f(points[0] + steps) - f(points[0] - steps)) / 2e-5
    np.testing.assert_allclose(f.score(points[0]) * points[0], expected, atol=1e-4 * np.abs(expected).max())
    value, gradient = Timer(lambda: f(params)), Timer(lambda: f.score(params))
    benchmark.pedantic(gradient.round, setup=value.round, rounds=5)
    cost, how = gradient.best / value.best, "alone" if members == 1 else "in a batch"
    label = f"a value and its gradient in {points.shape[1]} parameters, {how}"
    record(label, f"{cost:.1f} likelihoods", f"at most {most}" if most else "", not most or cost <= most)


@pytest.mark.parametrize("framed", [False, True])
def test_a_lone_likelihood(race, framed):
    model, data, points = case("keynesian")
    if framed:
        data = pd.DataFrame(data, pd.period_range("1980Q1", periods=len(data), freq="Q"), model.series)
    f, theta = model.likelihood(data), points[0]
    assert f(theta) == model.loglike(theta, data)
    label = f"three equations, one point, through `likelihood`, on {'a DataFrame' if framed else 'an array'}"
    race(label, lambda: f(theta), {"our `loglike`": lambda: model.loglike(theta, data)}, seconds=0.5)
