"""Models that know nothing of their data's units must fit as well in any."""

import numpy as np
import pytest
import statsmodels.api as sm

import pykernel as pk


class Noisy(pk.Model):
    series = ("x", "y")
    parameters = (
        pk.Parameter("rho", -1, 1, start=0.5),
        pk.Parameter("b"),
        pk.Deviation("se"),
        pk.Deviation("su"),
    )

    def process(self, p):
        matrix = pk.process.matrix
        return pk.process.StateSpace(
            matrix([[p.rho, 0], [0, 0]]), matrix([[p.se, 0], [0, p.su]]), matrix([[1, 0], [p.b, 1]])
        )


WRITTEN = pk.models.Equations(
    "x = rho*x(-1) + e; y = b*x + u", Noisy.series, Noisy.parameters, {"e": "se", "u": "su"}
)
DATA = Noisy().simulate([0.7, 0.5, 1, 1], 200, rng=0)


@pytest.mark.long
@pytest.mark.parametrize("method", ["exact", "gmm"])
@pytest.mark.parametrize("model", [Noisy(), WRITTEN], ids=["class", "equations"])
@pytest.mark.parametrize(("x", "y"), [(1e-7, 1e-7), (1e4, 1e4), (1e7, 1e7), (1, 1e6), (1, 1e-6), (1e3, 1e-3)])
def test_a_model_of_ones_own(model, method, x, y):
    plain, scaled = model.fit(DATA, method), model.fit(DATA * [x, y], method)
    assert scaled.converged
    np.testing.assert_allclose(scaled.params, plain.params * [1, y / x, x, y], rtol=1e-3)
    np.testing.assert_allclose(scaled.bse, plain.bse * [1, y / x, x, y], rtol=1e-2)


@pytest.mark.parametrize("weights", ["two-step", "identity"])
@pytest.mark.parametrize("order", [1, -1])
def test_moment_conditions_in_levels_give_least_squares(weights, order):
    gdp = pk.datasets.us_quarterly().loc["1960":"2019", "gdpc1"].to_numpy()
    jobs = pk.aggregate(pk.datasets.us_monthly().loc["1960":"2019", "payems"], "Q").to_numpy()
    y, x = (jobs, gdp)[::order]

    def conditions(p, _):
        return (y - p.a - p.b * x)[:, None] * sm.add_constant(x)

    fit, ols = (
        pk.gmm(conditions, None, {"a": 0, "b": 0}, hac_lags=0, weights=weights),
        sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0"),
    )
    np.testing.assert_allclose(fit.params, ols.params, rtol=1e-5)
    np.testing.assert_allclose(fit.bse, ols.bse, rtol=1e-3)
