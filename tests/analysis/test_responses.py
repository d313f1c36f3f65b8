"""Responses of hidden variables, and their sums and integrals."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg

import pykernel as pk
from pykernel.analysis.responses import autocov_by_shock
from pykernel.engine.observer import Observer
from pykernel.front.model import structure_of
from pykernel.process import ContinuousStateSpace, StateSpace, matrix

M = pk.models
MOD = Path(__file__).parents[2] / "examples/mod"


def at(model, params):
    return model.at(params, np.ones((4, len(model.series))))


def paths(model, params, steps=12, **options):
    """Each variable's responses (steps + 1, shocks), by name."""
    table = at(model, params).impulse_responses(steps, variables="all", **options)
    return {name: table[name].to_numpy() for name in table.columns.unique(0)}


def lag(x, count=1):
    return np.concatenate([0 * x[:count], x[: len(x) - count]])


READY = {
    M.Taylor(3, 2, serial_correlation=True): [0.3, 0.2, 1, 2, 0.5, 0.4, 0.6],
    M.DemandSupply(2): [0.5, 0.2, 1, 1.5, 0.5, 1, 2, 3, 4],
    M.LaborDemand(3): [2, 300, 50, 0.3, 0.6, 0.7, 0.2, -0.1, 1, 2, 3, 0.1, 0.2, 0.3],
    M.FlexibleWage(differences=True): [1, 2, -0.5, 3, 4, 0.7, 0.4, 1, 2, 0.3],
    M.PredeterminedWage(): [1, 2, -0.5, 3, 4, 0.7, 0.4, 0.2, 0.5, -0.3, 1, 2, 3, 0.1, 0.2, 0.3],
    M.Cagan(2): [-2, 0.7, 1, 3, 1.5, 0.8],
    M.Dornbusch(): [-2, 0.4, 0.7, 0.3, 1.5, 0.8, 0.5],
    M.LucasPrescott(2): [1, 2, 0.7, 1, 3, 1.5, 0.8],
}
TAYLOR, DEMAND_SUPPLY, LABOR, FLEXIBLE, PREDETERMINED, *CONTINUOUS = READY.items()


@pytest.mark.parametrize(("model", "params"), READY.items(), ids=lambda x: type(x).__name__)
def test_the_series_are_the_same_among_all_the_variables(model, params):
    view, series = pickle.loads(pickle.dumps(at(model, params))), list(model.series)
    everything = view.impulse_responses(6, True, variables="all")
    np.testing.assert_allclose(everything[series], view.impulse_responses(6, True), rtol=1e-11, atol=1e-14)
    batch = at(model, [params, params]).impulse_responses(6, True, variables="all")
    np.testing.assert_allclose(batch.predicted_mean, everything, rtol=1e-12, atol=1e-15)
    assert everything.shape[1] > len(series) * len(model.shocks) and everything.attrs["long_names"]


def test_prices_are_the_mean_of_the_contracts():
    r = paths(*TAYLOR)
    np.testing.assert_allclose(sum(lag(r["contract"], s) for s in range(6)) / 6, r["price"], atol=1e-14)


def test_supply_and_demand_cumulate_to_their_levels():
    r = paths(*DEMAND_SUPPLY, cumulative=["supply", "demand"])
    np.testing.assert_allclose(r["supply"], [[1, 1, 0, 0]] + [[1, 0, 0, 0]] * 12, atol=1e-14)
    np.testing.assert_allclose(r["demand"], [[0, 0, 1, 1]] + [[0, 0, 1, 0]] * 12, atol=1e-14)
    np.testing.assert_array_equal(r["output"], paths(*DEMAND_SUPPLY)["output"])


@pytest.mark.parametrize(("i", "hours", "cost", "premium"), [(1, 37, 300, 1), (2, 17, 50, 1.5)])
def test_productivity_satisfies_the_euler_equations(i, hours, cost, premium):
    r = paths(*LABOR)
    n, right = r[f"n{i}"], hours / cost * (premium * r["w"] - r[f"a{i}"])
    left = 0.95 * n[1:] - ((1.95 + 2 * hours / cost) * n - lag(n))[:-1]
    np.testing.assert_allclose(left, right[:-1], atol=1e-12)


def test_the_labor_markets_shocks_are_those_of_its_equations():
    r = paths(*PREDETERMINED)
    np.testing.assert_allclose(r["p"], 0.5 * r["epsilon"] - 0.3 * r["a"] + r["eta"], atol=1e-14)
    r = paths(*FLEXIBLE, cumulative=True)
    demand = 4 * (0.991 * r["n"][1:] + lag(r["n"])[:-1]) - (3 + 4 * 1.991) * r["n"][:-1]
    np.testing.assert_allclose(demand, (r["real_wage"] - r["a"])[:-1], atol=1e-12)


@pytest.mark.parametrize(("model", "params"), CONTINUOUS, ids=lambda x: type(x).__name__)
def test_an_unobserved_driver_decays_at_its_own_rate(model, params):
    driver = list(paths(model, params).values())[-1]
    expected = 1.5 * np.exp(-0.7 * np.arange(13))[:, None] * np.eye(len(model.shocks))[0]
    np.testing.assert_allclose(driver, expected, atol=1e-13)


def test_a_files_variables_respond_as_its_solution_says():
    model = M.from_mod(MOD / "growth.mod")
    view, solution = at(model, model.calibration), model.solve()
    expected = solution.impulse_responses(8, True)[["K", "Y"]].cumsum()
    found = view.impulse_responses(8, True, variables=["K", "Y"], cumulative=True)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    np.testing.assert_allclose(solution.impulse_responses(8, True, cumulative=True)[["K", "Y"]], expected)
    parts = (expected["K"] ** 2).cumsum()
    shares = view.variance_decomposition(9, variables="K", cumulative="K")
    np.testing.assert_allclose(shares, parts.div(parts.sum(axis=1), axis=0), rtol=1e-12)
    assert found.attrs["long_names"]["K"] == "capital; at the start of the period"
    assert found.attrs == solution.impulse_responses().attrs and "alpha" not in found.attrs["long_names"]


class Flowing(pk.ContinuousModel):
    series, parameters = ("x", "y"), (pk.Parameter("rate", 0),)
    B, D, V = np.array([[1, 0.5], [0, 2]]), np.array([[0, 0], [0.7, 0]]), np.array([[1, 0.4], [0.4, 2]])

    def process(self, p):
        return ContinuousStateSpace(matrix([[-p.rate, 1], [0, -2]]), self.B, np.eye(2), self.V, self.D)


@pytest.mark.long
@pytest.mark.parametrize("rate", [0.6, 1e-9])
def test_in_continuous_time_the_sum_is_an_integral(rate):
    model, A, root = (
        Flowing(sampling="average"),
        np.array([[-rate, 1], [0, -2]]),
        linalg.cholesky(Flowing.V).T,
    )
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def total(t):
        area = sum(w * linalg.expm(A * t * (x + 1) / 2) for x, w in zip(nodes, weights, strict=True)) * t / 2
        return (area @ model.B + model.D) @ root

    view = at(model, [rate])
    found = view.impulse_responses(3, True, cumulative=True)
    np.testing.assert_allclose(found, [total(t).ravel() for t in range(4)], rtol=1e-11, atol=1e-15)
    parts = integrate.quad_vec(lambda t: total(t) ** 2, 0, 2)[0]
    shares = view.variance_decomposition(2, cumulative=True).loc[2]
    np.testing.assert_allclose(shares, (parts / parts.sum(axis=1, keepdims=True)).ravel(), rtol=1e-10)


def test_contracts_in_continuous_time_integrate_as_a_fine_clock_sums():
    N, params = 400, [0.4, 0.3, 1, 2, 0]
    fine = at(M.Taylor(2, N), params).impulse_responses(5 * N, cumulative=True)[::N]
    found = at(M.ContinuousTaylor(2), params).impulse_responses(5, cumulative=True)
    np.testing.assert_allclose(found, fine, rtol=0.01, atol=0.002)


class Money(pk.Model):
    series, shocks = ("price",), ("supply", "demand")
    parameters = (pk.Parameter("rho", 0, 1), pk.Parameter("slope"))
    variables = hidden = "the user's own"

    def process(self, p):
        return StateSpace(matrix([[p.rho, 0], [0, 0]]), np.eye(2), matrix([[p.slope, -1]]))

    @pk.hidden(long_names={"m": "money"})
    def unseen(self, p):
        return {"m": [1, 0], "balances": [1 - p.slope, 1]}


def test_a_class_marks_its_hidden_variables():
    r = paths(Money(N=3), [0.5, 0.4])
    np.testing.assert_allclose(r["m"], 0.5 ** np.arange(13)[:, None] * [1, 0])
    np.testing.assert_allclose(r["balances"], r["m"] - r["price"], atol=1e-15)
    assert at(Money(), [0.5, 0.4]).impulse_responses().attrs["long_names"] == {"m": "money"}


@pytest.mark.parametrize(("parent", "params"), [(Money, [0.5, 0.4]), (M.Taylor, [0.3, 0.2, 1, 2, 0.5])])
def test_a_subclass_with_a_process_of_its_own_has_only_its_series(parent, params):
    changed = type("Changed", (parent,), {"process": lambda self, p: parent.process(self, p)})
    assert list(paths(changed(), params)) == list(parent.series)
    assert len(paths(type("Same", (parent,), {})(), params)) == 3


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"m": [1]}, "a weight for each of the process's 2 states"),
        ({"price": [1, 0]}, "series"),
        ([1], "mapping"),
    ],
)
def test_wrong_hidden_variables_are_refused(given, reason):
    wrong = type("Wrong", (Money,), {"unseen": pk.hidden(lambda self, p: given)})
    with pytest.raises(ValueError, match=reason):
        paths(wrong(), [0.5, 0.4])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"variables": ["gap"]}, "names 'gap', but the choice is among 'price', 'm', 'balances'"),
        ({"variables": []}, "at least one"),
        ({"variables": ["m", "m"]}, "none twice"),
        ({"cumulative": "m"}, "cumulative names 'm'"),
        ({"steps": -1}, "steps must be a whole number"),
    ],
)
def test_wrong_arguments_are_refused(options, reason):
    with pytest.raises(ValueError, match=reason):
        at(Money(), [0.5, 0.4]).impulse_responses(**options)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (M.Taylor(2, 3, measurement_error="price"), [0.3, 0.2, 1, 2, 0.5, 0.1]),
        (M.Cagan(sampling="average"), [-2, 0.7, 1, 1.5, 0.8]),
        (Money(), [0.5, 0.4]),
    ],
)
def test_autocovariances_by_shock_over_a_batch(model, params):
    observer, points = Observer(structure_of(model)), np.array([[1], [np.nan], [0.9]]) * params
    found = autocov_by_shock(observer, points, 2)
    assert np.isnan(found[1]).all()
    for i in (0, 2):
        np.testing.assert_allclose(found[i], autocov_by_shock(observer, points[i], 2), rtol=1e-11, atol=1e-14)
        np.testing.assert_allclose(found[i].sum(axis=-1), model.autocov(points[i], 2), rtol=1e-10, atol=1e-14)
