"""First-order approximations, against closed forms in mpmath."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest

import pykernel as pk
from pykernel.models import Equations

# With log utility and full depreciation, k = alpha beta exp(z) k(-1)^alpha exactly.
GROWTH = """
1/c = beta*alpha*scale^(1 - alpha)*exp(z(+1))*k^(alpha - 1)/c(+1)
c + k = scale^(1 - alpha)*exp(z)*k(-1)^alpha
z = rho*z(-1) + e
"""
PARAMETERS = [
    pk.Parameter("alpha", 0.05, 0.95, start=0.35),
    pk.Parameter("beta", 0.5, 1, start=0.95),
    pk.Parameter("rho", -0.99, 0.99, start=0.7),
    pk.Deviation("sd", start=0.05),
]
POINTS = np.array([[0.35, 0.95, 0.7, 0.05], [0.8, 0.6, -0.3, 0.4], [0.1, 0.99, 0.95, 0.02]])
DATA = 0.18 + 0.02 * np.random.default_rng(0).standard_normal((12, 1))


def in_arrays(p):
    k = p.scale * (p.alpha * p["beta"]) ** (1 / (1 - p.alpha))
    return {"k": k, "c": k * (1 / (p.alpha * p.beta) - 1), "z": 0}


def in_numbers(p):
    k = p.scale * math.exp(math.log(p.alpha * p.beta) / (1 - p.alpha))
    return {"k": k, "c": k * (1 / (p.alpha * p.beta) - 1), "z": 1e-17}


ROUTES = {
    "formulas": {"steady_state": {"s": "alpha*beta", "k": "scale*s^(1/(1 - alpha))", "c": "k/s - k", "z": 0}},
    "arrays": {"steady_state": in_arrays},
    "numbers": {"steady_state": in_numbers},
    "guess": {"initial": {"k": 0.2, "c": 0.4}},
    "nothing": {},
}


def growth(scale=1, **options):
    return Equations(GROWTH, ["k"], PARAMETERS, {"e": "sd"}, define={"scale": scale}, **options)


def autoregression(data, mean, first, second, sd):
    """The log density of an AR(2) with these roots."""
    a, b = first + second, -first * second
    acov = [sd**2 * (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))]
    acov.append(acov[0] * a / (1 - b))
    y = [mp.mpf(x) - mean for x in data[:, 0]]
    errors = [(y[0], acov[0]), (y[1] - acov[1] / acov[0] * y[0], acov[0] - acov[1] ** 2 / acov[0])]
    errors += [(y[t] - a * y[t - 1] - b * y[t - 2], sd**2) for t in range(2, len(y))]
    return -sum(mp.log(2 * mp.pi * v) + x**2 / v for x, v in errors) / 2


def assert_exact(model, loglike, points):
    with mp.workdps(40):
        exact = [[mp.mpf(x) for x in point] for point in points]
        values = [float(loglike(*point)) for point in exact]
        orders = np.eye(len(exact[0]), dtype=int).tolist()
        scores = [[float(mp.diff(loglike, point, order)) for order in orders] for point in exact]
    np.testing.assert_allclose(model.loglike(points, DATA), values, rtol=1e-11)
    np.testing.assert_allclose(model.score(points, DATA), scores, rtol=1e-9)


@pytest.mark.parametrize("route", ROUTES)
def test_likelihoods_and_gradients_by_each_route(route):
    def loglike(alpha, beta, rho, sd):
        k = (alpha * beta) ** (1 / (1 - alpha))
        return autoregression(DATA, k, alpha, rho, k * sd)

    model = growth(**ROUTES[route])
    assert_exact(model, loglike, POINTS)
    # The gradient is the backward pass's own, and not a difference.
    process, means, pull = model._system.linearized(POINTS)
    assert np.isfinite(pull(process.transition, process.impact, process.cov, None, means)).all()


def test_a_steady_state_with_no_closed_form():
    def loglike(a, b, sd):
        y = mp.findroot(lambda y: a * mp.exp(-b * y) - y, 0.2)
        return autoregression(DATA, y, -b * y, 0, y * sd)

    parameters = [pk.Parameter("a", 0, start=0.2), pk.Parameter("b", 0), pk.Deviation("sd")]
    model = Equations("y = a*exp(e - b*x(-1)); x^3 = y^2*x", "y", parameters, {"e": "sd"}, initial={"x": 0.2})
    assert_exact(model, loglike, [[0.2, 1, 0.1], [1.5, 0.2, 0.3]])


FUNCTIONS = {
    **{f"{name}(x)": getattr(mp, name) for name in ("exp", "log", "log10", "sqrt", "cbrt", "erf", "erfc")},
    **{f"{name}(x)": getattr(mp, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{f"{name}(x)": getattr(mp, name) for name in ("sinh", "cosh", "tanh")},
    "x^x/(1 + 2^x)": lambda x: x**x / (1 + 2**x),
    "abs(-x)*max(x, 0.1)*min(x, 2)*sign(x)*(x >= 0)": lambda x: x**3,
    "normcdf(1, x, 2*x) + normpdf(x)": lambda x: mp.ncdf(1, x, 2 * x) + mp.npdf(x),
    "logncdf(x, 0, x)": lambda x: mp.ncdf(mp.log(x) / x),
    "norminv(0.975, x, x^2)": lambda x: x + x**2 * mp.sqrt(2) * mp.erfinv(0.95),
}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_each_function_with_its_first_two_derivatives(text):
    def loglike(m):
        f = FUNCTIONS[text]
        return autoregression(DATA, f(m), 0.5, 0, mp.diff(f, m))

    model = Equations(f"y = {text}; x = (m + x(-1))/2 + e", "y", [pk.Parameter("m", start=0.4)], "e")
    assert_exact(model, loglike, [[0.3]])


@pytest.mark.parametrize("route", ["guess", "numbers"])
def test_a_member_does_not_depend_on_its_neighbours(route):
    model, points = growth(**ROUTES[route]), np.vstack([POINTS, POINTS[::-1] * 0.97])
    for function in (model.loglike, model.score):
        alone = [function(point[None], DATA)[0] for point in points[::-1]][::-1]
        np.testing.assert_array_equal(function(points, DATA, threads=2), alone)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    model = growth(scale, initial={"k": scale, "c": scale})
    expected = growth().loglike(POINTS, DATA) - len(DATA) * np.log(scale)
    np.testing.assert_allclose(model.loglike(POINTS, DATA * scale), expected, rtol=1e-10)
    wrong = ROUTES["formulas"]["steady_state"] | {"c": "1.001*(k/s - k)"}
    with pytest.raises(ValueError, match=r"steady_state does not solve 1 equation: line 3 \(c \+ k.* leaves"):
        growth(scale, steady_state=wrong).solve()


def test_a_member_keeps_to_the_branch_of_the_calibration():
    parameters = [pk.Parameter("a", start=0)]
    model = Equations("sin(y - a) = e", "y", parameters, "e", initial={"y": 0.1})
    shifts = np.array([[-0.9], [1.45], [1.6], [-1.7]])
    np.testing.assert_allclose(model._system.means(shifts), shifts, rtol=1e-13)


def test_a_member_with_no_steady_state_fails_alone():
    parameters = [pk.Parameter("a", start=1), pk.Deviation("sd")]
    model = Equations("y = x + e\nx^2 = a", "y", parameters, {"e": "sd"}, initial={"x": 2}, trend="c")
    points = [[1, 1, 0], [-1, 1, 0], [9, 1, 0]]
    assert np.isneginf(model.loglike(points, DATA)).tolist() == [False, True, False]
    assert np.isnan(model.score(points, DATA)).all(axis=1).tolist() == [False, True, False]
    for call in (lambda: model.loglike(points[1], DATA), lambda: model.solve({"a": -1})):
        with pytest.raises(ValueError, match=r"no steady state was found.* line 2 \(x\^2 = a\) leaves 1"):
            call()


def test_a_calibration_with_no_steady_state_leaves_the_other_points():
    model = Equations("exp(y) = a + e", "y", [pk.Parameter("a", start=-1)], "e")
    assert model.solve({"a": 2}).steady_state["y"] == pytest.approx(math.log(2))


def test_a_level_that_the_equations_leave_open_stays_at_its_guess():
    text = "p = p(-1)*exp(g); g = a*g(-1) + e; w = b*p^2; y = log(w/w(-1)) + w/p^2"
    parameters = [pk.Parameter("a", -1, 1, start=0.5), pk.Parameter("b", start=0.2)]
    model = Equations(text, "y", parameters, "e", initial={"p": 3})
    solution = model.solve({"b": 0.5})
    assert solution.steady_state.to_dict() == pytest.approx({"p": 3, "g": 0, "w": 4.5, "y": 0.5})
    assert "many steady states" in solution.notes[0]
    assert_exact(model, lambda a, b: autoregression(DATA, b, a, 0, 2), [[0.5, 0.2], [-0.3, 0.7]])


def test_a_unit_root_at_the_calibration_alone():
    parameters = [pk.Parameter("a", start=1), pk.Parameter("m", start=0)]
    model = Equations("log(y) = m + a*log(y(-1)) + e", "y", parameters, "e", initial={"y": 1})

    def loglike(a, m):
        y = mp.exp(m / (1 - a))
        return autoregression(DATA, y, a, 0, y)

    assert_exact(model, loglike, [[0.5, 0], [0.8, -0.3]])


def test_equations_that_must_be_solved_together_though_they_look_triangular():
    parameters = [pk.Parameter("a", start=1)]
    text = "x = a*x(-1) + e; y = a*y(+1)*0.5 + y(-1)*0.5 + exp(x) - 2"
    levels = Equations(text, "y", parameters, "e")._expansion.inputs(np.ones((1, 1)))[0, 1:]
    assert levels.tolist() == pytest.approx([math.log(2), 0])


def test_kinks_are_noted_where_the_parameters_put_them():
    model = Equations("x = a + e\ny = max(x, 2*x - 1)", "y", [pk.Parameter("a", start=1)], "e")
    at, off = model.solve(), model.solve({"a": 0})
    assert (at.rules.loc["e", "y"], off.rules.loc["e", "y"]) == (2, 1)
    assert "is at a kink of max at equations, line 2" in at.notes[0]
    assert "never meets" in repr(off)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steady_state": {"k": 1}}, "no value for 'c', 'z'"),
        ({"steady_state": lambda p: {"k": 1}}, "no value for 'c', 'z'"),
        ({"steady_state": lambda p: 1}, "must return a mapping"),
        ({"steady_state": lambda p: {"k": p.alpha, "c": -np.inf, "z": 0}}, "no finite real value for 'c'"),
        ({"steady_state": {"alpha": 1}}, "must be variables or new names"),
        ({"steady_state": {"k": "c"}}, "'c' is not declared"),
        ({"steady_state": 3}, "must be a mapping"),
        ({"initial": {"w": 1}}, "initial names 'w'"),
        ({"initial": {"k": np.nan}}, "finite number for 'k'"),
        ({"initial": [1]}, "must map variables"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        growth(**options).solve()


@pytest.mark.parametrize("route", ["formulas", "arrays", "guess"])
def test_a_fit_is_smoothed_saved_and_pickled(route, tmp_path):
    model = growth(**ROUTES[route])
    data = model.simulate(POINTS[0], 150, rng=0)
    result = model.fit(data, fixed={"beta": 0.95})
    assert result.converged
    assert ((result.params - POINTS[0]).abs() < 4 * result.bse).drop("beta").all()
    alpha = result.params["alpha"]
    consumption = np.asarray(result.smooth(variables=["c"]).predicted_mean)
    np.testing.assert_allclose(consumption.ravel(), np.ravel(data) * (1 / (alpha * 0.95) - 1), rtol=1e-7)
    result.save(tmp_path / "fit.json")
    loaded = pk.load(tmp_path / "fit.json", model if route == "arrays" else None)
    for again in (loaded.model, pickle.loads(pickle.dumps(model))):
        assert again.loglike(result.params, data) == model.loglike(result.params, data)
        assert again.solve().steady_state.equals(model.solve().steady_state)


def test_a_timing_profile_and_a_study():
    parameters = [pk.Parameter("rho", 0, 0.99, start=0.5), pk.Parameter("m", 0, start=2), pk.Deviation("sd")]
    text = "y = m^(1 - rho^dt)*y(-1)^(rho^dt)*exp(e/m)"
    model = Equations(text, "y", parameters, {"e": "sd"}, initial={"y": 1}, sampling="average", N=2)
    linear = model.replace(equations="y = m*(1 - rho^dt) + rho^dt*y(-1) + e", initial=None)
    data = model.simulate([0.5, 2, 1], 80, rng=0)
    ours, theirs = (pk.timing_profile(each, data, N=[1, 3]).table for each in (model, linear))
    np.testing.assert_allclose(ours["llf"], theirs["llf"], rtol=1e-9)
    ours, theirs = (
        pk.monte_carlo(each, [0.5, 2, 1], 60, 4, rng=0, progress=False) for each in (model, linear)
    )
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-5)
