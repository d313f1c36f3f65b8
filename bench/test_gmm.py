"""GMM.

For the demand and supply model, the peer is SciPy's `least_squares` from the same starts, with statsmodels'
Newey–West matrix. It calls this package for the autocovariances, so the ratio is that of the optimisers.
"""

import numpy as np
import pytest
from scipy.optimize import least_squares
from statsmodels.sandbox.regression.gmm import GMM
from statsmodels.stats.sandwich_covariance import S_hac_simple

import pykernel as pk
from pykernel.engine.batch import fit_batch
from pykernel.engine.effort import Effort
from pykernel.engine.problem import Problem
from pykernel.engine.starts import default_starts
from pykernel.front.model import structure_of
from pykernel.models.demand_supply import DemandSupply

MODEL = DemandSupply(2)
FRANCE = [0.8559, 0.5570, 2.7966, 0.2501, 1.2890, 0.002515, 0.002264, 0.011677, 0.047338]
OPTIONS = {"hac_lags": 12, "first_step": "identity"}


def two_steps(y, starts):
    """The least J. Phi is searched as F, so that the bounds are a box."""
    triples = [(h, i, j) for h in range(7) for i in (0, 1) for j in (0, 1) if h or i <= j]
    products = np.column_stack([y[6:, i] * y[6 - h : len(y) - h, j] for h, i, j in triples])
    sample, index = products.mean(axis=0), tuple(np.transpose(triples))
    bounds = [-0.999, -1, 0, 1e-6, -0.999, 0, 0, 0, 0], [0.999, 1, np.inf, np.inf, 0.999, *[np.inf] * 4]

    def theory(x):
        return MODEL.autocov(np.r_[x[:4], x[3] * x[4] / (1 - x[4]), x[5:]], 6)[index]

    def solve(root, points):
        options = {"bounds": bounds, "x_scale": scale, "max_nfev": 100}
        return [least_squares(lambda x: root @ (sample - theory(x)), point, **options) for point in points]

    points = starts.copy()
    points[:, 4] /= points[:, 3] + points[:, 4]
    scale = points[0]
    ends = solve(np.eye(27) / np.linalg.norm(sample), points)
    S = S_hac_simple(products - theory(min(ends, key=lambda end: end.cost).x), 12) / len(products) ** 2
    distinct = {round(end.x[1], 2): end.x for end in ends}.values()
    return 2 * min(end.cost for end in solve(np.linalg.inv(np.linalg.cholesky(S)), distinct))


@pytest.mark.parametrize("count", [1, 100])
def test_demand_and_supply(race, count):
    data = MODEL.simulate(FRANCE, 139, rng=0, size=100)[:count]
    problem = Problem(structure_of(MODEL), structure_of(MODEL).panel(data), "gmm", OPTIONS)
    starts = default_starts(problem)[0]

    def ours():
        if count == 1:
            return MODEL.fit(data[0], "gmm", **OPTIONS).objective
        with np.errstate(all="ignore"):
            return fit_batch(problem, Effort())[1]["j_statistic"][0]

    assert ours() == pytest.approx(two_steps(data[0], starts[0]), rel=1e-3)
    label = f"Demand and supply, two steps from 8 starts, {'alone' if count == 1 else 'in a batch'}"
    race(label, ours, {"SciPy": lambda: two_steps(data[0], starts[0])}, per=count, seconds=0.5)


def test_an_euler_equation(race):
    rng = np.random.default_rng(0)
    growth = pk.process.VARMA([[[0.6]]], None, [[1e-4]]).simulate(301, rng)[:, 0] + 0.005
    returns = np.exp(2 * growth + 0.01 * rng.standard_normal(301)) / 0.99
    Z = np.column_stack([np.ones(300), 100 * growth[:-1], 100 * (returns[:-1] - 1)])

    def conditions(beta, gamma):
        return Z * (beta * returns[1:] * np.exp(-gamma * growth[1:]) - 1)[..., None]

    class Euler(GMM):
        def momcond(self, params):
            return conditions(*params)

    def ours():
        function = lambda p, _: conditions(p.beta[:, None], p.gamma[:, None])  # noqa: E731
        fit = pk.gmm(function, None, {"beta": 1, "gamma": 1}, vectorized=True, hac_lags=4)
        return np.r_[fit.params, fit.bse]

    def peer():
        options = {"weights_method": "hac", "wargs": {"maxlag": 4, "centered": False}}
        model = Euler(returns[1:], growth[1:], Z, k_params=2)
        fit = model.fit([1, 1], 2, np.eye(3), optim_args={"disp": 0, "gtol": 1e-9}, **options)
        return np.r_[fit.params, fit.bse]

    np.testing.assert_allclose(ours()[:2], peer()[:2], rtol=1e-4)
    race("An Euler equation that the user writes, 300 rows", ours, {"statsmodels": peer}, seconds=0.5)
