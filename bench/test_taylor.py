"""Taylor's model: n = 3, N = 4, 23 years of US data."""

import numpy as np
import pytest
from dynare import needs_dynare
from taylor_peer import measured

import pykernel as pk

DATA = pk.datasets.us_annual()
MODEL = pk.models.Taylor(n=3, N=4)


@needs_dynare
def test_a_likelihood(race):
    peer = measured()
    params = peer["params"] * np.random.default_rng(0).uniform(0.9, 1.1, (4096, 5))
    params[0] = peer["params"]
    assert MODEL.loglike(params, DATA)[0] == pytest.approx(peer["llf"], abs=1e-6)
    race(
        "solution and likelihood, in a batch",
        lambda: MODEL.loglike(params, DATA),
        {"Dynare": peer["loglike"]},
        1000,
        per=len(params),
    )


@needs_dynare
def test_a_fit(race):
    peer, result = measured(), MODEL.fit(DATA)
    assert result.llf == pytest.approx(peer["llf"], abs=1e-4)
    np.testing.assert_allclose(result.bse[:2], peer["bse"], rtol=0.02)
    race("one fit with standard errors", lambda: MODEL.fit(DATA).bse, {"Dynare": peer["fit"]}, 200)


@pytest.mark.parametrize("N", [12, 52, 365])
def test_a_fit_on_a_fine_clock(benchmark, record, N):
    result = benchmark.pedantic(pk.models.Taylor(n=3, N=N).fit, (DATA,), rounds=2)
    assert result.converged
    record(f"one fit at N = {N}", benchmark.stats["min"])
