"""A size past a limit of docs/architecture.md is refused before anything of that size is allocated."""

import tracemalloc

import numpy as np
import pytest

import pykernel as pk
from pykernel import models, process

AR = process.VARMA([[[0.5]]], None, [[1.0]])
DIFFUSION = process.ContinuousStateSpace([[-1.0]], [[1.0]])
TAYLOR = models.Taylor(), [0.3, 0.5, 2, 3, 0]
Y = np.sin(np.arange(10_001.0) ** 2)


def vast(*shape, kind=float):
    """Takes no memory until it is copied."""
    return np.broadcast_to(kind(1), shape)


def many_parameters():
    class Many(pk.Model):
        series = ("y",)
        parameters = tuple(pk.Parameter(f"a{i}") for i in range(501))

        def process(self, p):
            return process.VARMA(0 * p.a0[:, None, None, None], None, [[1.0]])

    return Many()


PAST = {
    "numbers: data": lambda: pk.loglike(AR, vast(2**31 + 1)),
    "numbers: integers": lambda: pk.hac(vast(2**31 + 1, kind=np.int8), 1),
    "numbers: batch": lambda: pk.loglike(process.VARMA(None, None, vast(10**5, 1, 1, 1)), vast(10**5, 1, 1)),
    "numbers: lags": lambda: AR.autocov(2**31),
    "numbers: paths": lambda: AR.simulate(2**16, size=2**16),
    "numbers: a model's paths": lambda: TAYLOR[0].simulate(TAYLOR[1], 2**16, size=2**16),
    "numbers: fine paths": lambda: pk.sample(AR, "average", 10**4).simulate(10**6),
    "numbers: responses": lambda: AR.impulse_responses(2**31),
    "numbers: responses to many shocks": lambda: process.Rational(
        [1], vast(1, 1, 100), np.eye(100)
    ).impulse_responses(2**28),
    "numbers: shares": lambda: DIFFUSION.variance_decomposition(2**31 + 1),
    "numbers: shocks": lambda: process.StateSpace([[0.5]], vast(1, 10**6), [[1.0]]),
    "numbers: continuous shocks": lambda: process.CARMA(vast(2, 1, 1), vast(1, 1, 10**6)),
    "working memory": lambda: pk.loglike(
        process.StateSpace([[0.5]], [[1.0]], vast(20_000, 1)), vast(1, 20_000), algorithm="kalman"
    ),
    "states": lambda: process.StateSpace(vast(5001, 5001), vast(5001, 1), vast(1, 5001)),
    "states: lags": lambda: process.VARMA(vast(5001, 1, 1), None, [[1.0]]).autocov(0),
    "states: rational": lambda: process.Rational(vast(5002), [[[1.0]]], [[1.0]]).state_space(),
    "states: rational of many series": lambda: process.Rational(
        vast(5002), vast(1, 100, 1), [[1.0]]
    ).state_space(),
    "states: sums": lambda: pk.sample(AR, pk.Sampling("sum", span=5001)).state_space(),
    "states: continuous": lambda: process.ContinuousStateSpace(vast(501, 501), vast(501, 1)),
    "degree: roots": lambda: process.roots(vast(20_002)),
    "degree: factor": lambda: process.spectral_factor(vast(20_002)),
    "degree: rational": lambda: process.Rational(vast(20_002), [[[1.0]]], [[1.0]]),
    "degree: Taylor": lambda: models.Taylor(3, 6667),
    "periods": lambda: pk.sample(AR, "average", 100_001),
    "periods: model": lambda: models.VAR(1, N=100_001),
    "periods: span": lambda: pk.sample(AR, pk.Sampling("sum", span=1001), 100),
    "periods: weights": lambda: pk.Sampling(vast(10**7)),
    "dense": lambda: pk.loglike(AR, Y, algorithm="dense"),
    "parameters": lambda: many_parameters().fit(Y[:600]),
    "parameters: identification": lambda: many_parameters().identification(np.zeros(501)),
    "parameters: study": lambda: pk.monte_carlo(many_parameters(), np.zeros(501), 600, 1),
    "replications": lambda: pk.monte_carlo(*TAYLOR, 23, 10**8 + 1),
    "replications: range": lambda: pk.monte_carlo(*TAYLOR, 23, range(10**8 + 1)),
    "replications: array": lambda: pk.monte_carlo(*TAYLOR, 23, vast(10**8 + 1, kind=np.int64)),
    "designs": lambda: pk.monte_carlo(*TAYLOR, designs={"nobs": range(20, 420), "N": range(1, 252)}),
    "designs: range": lambda: pk.monte_carlo(*TAYLOR, designs={"nobs": range(20, 10**7)}),
    "designs: list": lambda: pk.monte_carlo(*TAYLOR, designs=[{"nobs": 23}] * 100_001),
}


@pytest.fixture(scope="module", autouse=True)
def modules_are_loaded():
    pk.monte_carlo(*TAYLOR, 23, 1).rerun(0).summary()


@pytest.mark.parametrize("name", PAST)
def test_a_size_past_a_limit_is_refused_at_once(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            PAST[name]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**23


def test_a_size_at_a_limit_is_taken():
    assert models.Taylor(2, 10_000).N == 10_000
    assert process.StateSpace(vast(5000, 5000), vast(5000, 1), vast(1, 5000)).nseries == 1
    assert process.Rational(vast(20_001), [[[1.0]]], [[1.0]]).nseries == 1
    assert pk.sample(AR, "average", 100_000).nseries == 1
