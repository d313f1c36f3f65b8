"""Optimal policy from `Equations`, against closed forms and against other routes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import policy as reference

import pykernel as pk
from pykernel.solver import equilibrium

each_regime = pytest.mark.parametrize("policy", ["commitment", "discretion"])
BETA, KAPPA, WEIGHT, RHO = 0.99, 0.2, 0.25, 0.5
PHILLIPS = "p = 0.99*p(+1) + kappa*x + u\nu = rho*u(-1) + e"
HYBRID = """p = 0.6*p(+1) + 0.35*p(-1) + kappa*x + u
x = 0.5*x(+1) + 0.4*x(-1) - 0.5*(i - p(+1)) + v
u = rho*u(-1) + e"""
SMOOTH = "(p - 1)^2 + weight*(x - target)^2 + 0.1*(i - i(-1))^2 + 0.05*p*i + 0.02*x*v"


def bank(policy, equations=PHILLIPS, objective="p^2 + weight*x^2", series="x", **options):
    parameters = [
        pk.Parameter("kappa", 0, 2, start=KAPPA),
        pk.Parameter("weight", 0, 10, start=WEIGHT),
        pk.Parameter("rho", -1, 1, start=RHO),
        pk.Parameter("beta", 0.5, 1, start=BETA),
        pk.Parameter("target", start=0.5),
        pk.Deviation("sd", start=1),
    ]
    options = {"discount": "beta", "shocks": {"e": "sd", "v": 0.5}} | options
    return pk.models.Equations(equations, series, parameters, objective=objective, policy=policy, **options)


def responses(model, names, steps=8, shock="e", **params):
    return model.solve(params).impulse_responses(steps - 1).xs(shock, axis=1, level="shock")[names].to_numpy()


@pytest.mark.parametrize("rho", [0, 0.5, 0.9999, 1])
@pytest.mark.parametrize("beta", [0, 0.99, 1])
def test_clarida_gali_gertler_under_discretion(rho, beta):
    q = 1 / (KAPPA**2 + WEIGHT * (1 - BETA * rho))
    expected = np.outer(rho ** np.arange(8.0), [WEIGHT * q, -KAPPA * q])
    assert_allclose(responses(bank("discretion"), ["p", "x"], rho=rho, beta=beta), expected, rtol=1e-12)


def test_clarida_gali_gertler_under_commitment():
    a = WEIGHT / (WEIGHT * (1 + BETA) + KAPPA**2)
    delta = (1 - np.sqrt(1 - 4 * BETA * a * a)) / (2 * a * BETA)
    x = np.convolve(delta ** np.arange(8), RHO ** np.arange(8))[:8] * -KAPPA * delta
    x /= WEIGHT * (1 - delta * BETA * RHO)
    p = -WEIGHT / KAPPA * np.diff(x, prepend=0)
    assert_allclose(responses(bank("commitment"), ["p", "x", "MULT_1"]), np.c_[p, x, 2 * WEIGHT / KAPPA * x])


def test_the_inflation_bias_and_what_it_costs():
    model = bank("discretion", objective="p^2 + weight*(x - target)^2")
    solution, bias = model.solve(), WEIGHT * KAPPA * 0.5 / (KAPPA**2 + WEIGHT * (1 - BETA))
    gap = (1 - BETA) * bias / KAPPA
    assert_allclose(solution.steady_state[["p", "x"]], [bias, gap], rtol=1e-12)
    steady = bias**2 + WEIGHT * (gap - 0.5) ** 2
    risk = (WEIGHT**2 + WEIGHT * KAPPA**2) / (KAPPA**2 + WEIGHT * (1 - BETA * RHO)) ** 2
    mean = steady + risk / (1 - RHO**2)
    conditional = (steady + risk * BETA / (1 - BETA * RHO**2)) / (1 - BETA)
    assert_allclose(solution.loss(), [mean, mean / (1 - BETA), conditional, conditional], rtol=1e-11)
    assert "other equilibria may exist" in solution.notes[0]

    promised = model.replace(policy="commitment").solve()
    assert_allclose(promised.steady_state[["p", "x"]], 0, atol=1e-13)
    assert (promised.loss() < solution.loss()).all()
    assert promised.loss()["conditional_zero_multipliers"] < promised.loss()["conditional"]


def drawn(seed, forward, units=1.0):
    """Three states, so many forward-looking variables and two instruments, in random units."""
    rng, n = np.random.default_rng(seed), 3 + forward
    A, B = rng.normal(0, 0.25, (n, n)) + np.diag([0.3] * 3 + [1.6] * forward), rng.normal(0, 0.5, (n, 2))
    root = rng.normal(size=(n + 2, 2 * n))
    W, scale = root @ root.T / n, units ** rng.uniform(-1, 1, n + 2)
    names = [*(f"k{i}" for i in range(3)), *(f"q{i}" for i in range(forward)), "i0", "i1"]
    written = [f"{x}/{s}" for x, s in zip(names, scale, strict=True)]
    lines = []
    for i, row in enumerate(np.hstack([A, B])):
        right, size = " + ".join(f"{c}*{x}" for c, x in zip(row, written, strict=True)), units ** rng.normal()
        if i < 3:
            for name in names:
                right = right.replace(name, f"{name}(-1)")
            lines.append(f"{size}*({written[i]} - ({right}) - {i + 1}*e)")
        else:
            lines.append(f"{size}*({names[i]}(+1)/{scale[i]} - ({right}))")
    terms = [f"{units * W[i, j]}*{x}*{y}" for i, x in enumerate(written) for j, y in enumerate(written)]
    return (A, B, W, 0.97, np.arange(1.0, 4), 8), lines, " + ".join(terms), names, scale


@each_regime
@pytest.mark.parametrize("seed", range(3))
def test_without_leads_both_are_the_regulator(policy, seed):
    problem, lines, objective, names, _ = drawn(seed, 0)
    model, (path, value) = bank(policy, lines, objective, "k0", discount=0.97), reference.regulator(*problem)
    assert_allclose(responses(model, names), path, atol=1e-11)
    assert_allclose(model.solve().loss()["conditional"], value * 0.97 / 0.03, rtol=1e-10)


@pytest.mark.long
@each_regime
@pytest.mark.parametrize(("seed", "units"), [(0, 1), (1, 1), (2, 1e4), (3, 1e9)])
def test_against_another_route_in_any_units(policy, seed, units):
    problem, lines, objective, names, scale = drawn(seed, 2, units)
    route = reference.whole_plan if policy == "commitment" else reference.backward_induction
    ours = responses(bank(policy, lines, objective, "k0", discount=0.97), names) / scale
    assert_allclose(ours, route(*problem), atol=1e-9)


@each_regime
def test_an_instrument_that_acts_with_a_delay_and_costs_nothing(policy):
    """Svensson's strict inflation targeting: inflation is back on target after two periods."""
    model = bank(policy, "p = p(-1) + kappa*x(-1) + e\nx = 0.8*x(-1) - 0.5*(i(-1) - p(-1)) + v", "p^2")
    assert_allclose(responses(model, "p", 5), [1, 1, 0, 0, 0], atol=1e-10)


@each_regime
def test_leads_lags_and_shocks_in_the_objective_are_as_further_variables(policy):
    short = bank(
        policy, HYBRID, "p(+1)^2 + (p + p(-1) + p(-2))^2 + (x - v + e(-1))^2 + i(-1)*i/9 + E(-1)(i)^2 + i^2"
    )
    more = "\na = p(+1); b = p(-1); c = b(-1); d = x - v + e(-1); f = i(-1); g = i(+1); h = g(-1)"
    long = bank(policy, HYBRID + more, "a^2 + (p + b + c)^2 + d^2 + f*i/9 + h^2 + i^2")
    for shock in "ev":
        assert_allclose(*(responses(m, ["p", "x", "i"], shock=shock) for m in (short, long)), atol=1e-11)
    assert_allclose(short.solve().loss(), long.solve().loss(), rtol=1e-10)


@each_regime
def test_the_loss_is_that_of_the_responses(policy):
    solution = bank(policy, HYBRID, "p^2 + x^2/4 + diff(i)^2/10 + p*x/5").solve({"beta": 0.9})
    paths = solution.impulse_responses(300, orthogonalize=True)
    p, x, i = (paths[name].to_numpy() for name in "pxi")
    each = (p**2 + x**2 / 4 + np.diff(i, axis=0, prepend=0) ** 2 / 10 + p * x / 5).sum(axis=1)
    discounted = 9 * each @ 0.9 ** np.arange(301)
    assert_allclose(solution.loss(), [each.sum(), 10 * each.sum(), discounted, discounted], rtol=1e-10)


@each_regime
@pytest.mark.parametrize("discount", [0.99, 1])
def test_a_price_level_changes_nothing(policy, discount, rng):
    plain = bank(policy, HYBRID, SMOOTH, ["p", "i"], discount=discount)
    level = plain.replace(equations=HYBRID + "\nlevel = level(-1) + p")
    data = plain.simulate(plain.calibration, 30, rng)
    assert level.loglike(level.calibration, data) == pytest.approx(plain.loglike(plain.calibration, data))
    assert_allclose(responses(level, "level"), responses(plain, "p").cumsum(), atol=1e-12)
    assert_allclose(level.solve().loss(), plain.solve().loss())
    assert np.isinf(plain.solve().loss()["unconditional"]) == (discount == 1)


@each_regime
@pytest.mark.parametrize("discount", ["beta", 1])
def test_a_model_in_the_price_level_itself(policy, discount, rng):
    plain = bank(policy, HYBRID, SMOOTH, ["x", "i"], discount=discount)
    text = HYBRID.replace("p(+1)", "(P(+1) - P)").replace("p(-1)", "diff(P(-1))").replace("p =", "diff(P) =")
    level = plain.replace(equations=text, objective=SMOOTH.replace("p", "diff(P)"))
    data, theta = plain.simulate(plain.calibration, 30, rng), plain.calibration
    assert level.loglike(theta, data) == pytest.approx(plain.loglike(theta, data), rel=1e-10)
    assert_allclose(level.score(theta, data), plain.score(theta, data), rtol=1e-6)
    assert_allclose(level.solve().loss(), plain.solve().loss(), rtol=1e-9)
    steady = level.solve().steady_state
    assert np.isnan(steady["P"])
    assert_allclose(steady[["x", "i"]], plain.solve().steady_state[["x", "i"]], rtol=1e-9)


@each_regime
@pytest.mark.parametrize("units", [1, 3e-7])
def test_prices_and_wages_that_rise_together(policy, units):
    text = "p = 0.9*p(+1) + kappa*r + e; w = 0.5*w(+1) + 0.4*E(-1)(w) + 0.1*(x - r) + v"
    objective = "(p - 1)^2 + w^2 + weight*x^2"
    plain = bank(policy, f"{text}; r = r(-1) + w - p", objective, discount=1)
    W = f"W/{units}"
    text = f"""diff(P) = 0.9*(P(+1) - P) + kappa*({W} - P) + e
    diff({W}) = 0.5*(W(+1) - W)/{units} + 0.4*E(-1)(diff({W})) + 0.1*(x - {W} + P) + v"""
    level = bank(policy, text, f"(diff(P) - 1)^2 + diff({W})^2 + weight*x^2", discount=1)
    expected = responses(plain, ["p", "w"]).cumsum(axis=0)
    assert_allclose(responses(level, ["P", "W"]) / [1, units], expected, atol=1e-11)
    assert_allclose(level.solve().steady_state["x"], plain.solve().steady_state["x"], rtol=1e-9)
    assert_allclose(level.solve().loss()["mean"], plain.solve().loss()["mean"], rtol=1e-9)


@each_regime
@pytest.mark.parametrize("share", [0.1, 0.3, 0.35, 0.7])
def test_a_price_level_that_drifts_only_at_these_weights(policy, share):
    text = "diff(P) = rho*diff(P(-1)) + 0.2*x + (target + kappa - 1)*P + e"
    params = {"rho": share, "target": share, "kappa": 1 - share}
    level = bank(policy, text, "(diff(P) - 1)^2 + (x - 1)^2").solve(params)
    plain = bank(policy, "p = rho*p(-1) + 0.2*x + e", "(p - 1)^2 + (x - 1)^2").solve(params)
    assert np.isnan(level.steady_state["P"])
    assert_allclose(level.steady_state["x"], plain.steady_state["x"], rtol=1e-9)
    assert_allclose(level.loss(), plain.loss(), rtol=1e-9)


@pytest.mark.parametrize("rho", [0.1, 0.3, 0.35, 0.7])
def test_rounding_gives_no_steady_state_to_a_level_that_drifts(rho):
    text = f"diff(P) = {rho}*diff(P(-1)) + 1 + e; x = diff(P) + 1"
    steady = pk.models.Equations(text, "x", [pk.Deviation("sd", start=1)], {"e": "sd"}).solve().steady_state
    assert_allclose(steady, [np.nan, 1 + 1 / (1 - rho)], rtol=1e-12)


@pytest.mark.parametrize(
    ("equations", "objective", "params", "hint"),
    [
        ("b = 1.03*b(-1) + x + e", "x^2", {"beta": 0.9}, "more slowly than it is discounted"),
        (PHILLIPS, "p^2 + x^2", {"beta": 1, "rho": 1}, "a discount just below 1"),
        (PHILLIPS, "p^2 - x^2", {}, "Check the signs of its weights"),
    ],
)
def test_a_failure_under_commitment_says_why(equations, objective, params, hint):
    with pytest.raises(ValueError, match=hint):
        bank("commitment", equations, objective).solve(params)


@each_regime
def test_an_observed_price_level_under_a_diffuse_start(policy, rng):
    plain = bank(policy, HYBRID, SMOOTH, "p")
    level = plain.replace(equations=HYBRID + "\nlevel = level(-1) + p", series="level")
    data, theta = plain.simulate(plain.calibration, 30, rng), plain.calibration
    levels = np.r_[0, data.cumsum()]
    ours = level.score(theta, levels, initialization="diffuse")
    assert_allclose(ours, plain.score(theta, data), rtol=1e-6)


def test_an_undiscounted_random_walk_has_no_multiplier():
    model = bank("commitment", PHILLIPS.replace("rho", "1"), discount=1)
    assert model.variables == ("p", "x", "u", "MULT_1")
    assert "'MULT_2' are left out" in model.solve().notes[0]
    near = bank("commitment", discount=1)
    assert_allclose(responses(model, ["p", "x"]), responses(near, ["p", "x"], rho=1 - 1e-5), atol=1e-3)


@each_regime
def test_gradients_are_exact(policy, rng):
    model = bank(policy, HYBRID, SMOOTH, ["p", "i"])
    theta = model.calibration.to_numpy()
    data, steps = model.simulate(theta, 40, rng), 1e-5 * np.eye(len(theta))
    differences = (model.loglike(theta + steps, data) - model.loglike(theta - steps, data)) / 2e-5
    assert_allclose(model.score(theta, data), differences, rtol=1e-6)
    process, means, pull = model._system.linearized(theta[None])
    assert np.isfinite(pull(process.transition, process.impact, process.cov, None, means)).all()


def test_the_induction_alone_agrees_with_newton(monkeypatch, rng):
    model = bank("discretion", HYBRID, SMOOTH, ["p", "i"])
    theta = model.calibration.to_numpy()
    data = model.simulate(theta, 40, rng)
    expected = model.loglike(theta, data), *model.score(theta, data)
    monkeypatch.setattr(equilibrium, "MAX_NEWTON", 0)
    model = model.replace()
    assert_allclose((model.loglike(theta, data), *model.score(theta, data)), expected, rtol=1e-9)


@each_regime
def test_a_member_does_not_depend_on_its_neighbours(policy, rng, monkeypatch):
    model = bank(policy, HYBRID, SMOOTH, ["p", "i"])
    data = model.simulate(model.calibration, 20, rng)
    points = model.calibration.to_numpy() * rng.uniform(0.6, 1, (9, 6))
    points[4, :2] = 0, 10
    points[6, 2] = 1
    whole, slopes = model.loglike(points, data), model.score(points, data)
    assert whole[6] == -np.inf and np.isfinite(whole).sum() >= 7
    monkeypatch.setattr("pykernel.solver.discretion.CHUNK", 1)
    for rows in ([0], [8], [3, 4], [7, 6, 5]):
        np.testing.assert_array_equal(model.loglike(points[rows], data), whole[rows])
        np.testing.assert_array_equal(model.score(points[rows], data), slopes[rows])


@pytest.mark.parametrize("name", ["kappa", "weight", "target"])
def test_a_negligible_coefficient_is_as_zero(name):
    model = bank("discretion", HYBRID, "p^2 + weight*x^2 + target*diff(i)^2")
    expected = responses(model, ["p", "x", "i"], **{name: 0})
    for tiny in (1e-14, 1e-30, 1e-200):
        assert_allclose(responses(model, ["p", "x", "i"], **{name: tiny}), expected, atol=1e-11)


def test_an_induction_that_rounding_keeps_from_resting_is_judged_by_its_residual(monkeypatch):
    expected, exact = responses(bank("discretion", HYBRID, SMOOTH), "x"), equilibrium.solve
    rng = np.random.default_rng(0)

    def rough(matrix, right):
        found = exact(matrix, right)
        return found * (1 + 3e-12 * rng.uniform(-1, 1, found.shape))

    monkeypatch.setattr(equilibrium, "MAX_NEWTON", 0)
    monkeypatch.setattr(equilibrium, "solve", rough)
    assert_allclose(responses(bank("discretion", HYBRID, SMOOTH), "x"), expected, atol=1e-9)


def test_a_policy_must_hold_down_debt_that_it_does_not_care_for():
    model = bank("discretion", "b = 1.1*b(-1) + x + e", "x^2", discount=0.95)
    assert model.solve().rules.loc["b(-1)", "b"] == pytest.approx(1 / (0.95 * 1.1), rel=1e-12)


@pytest.mark.parametrize(
    ("equations", "objective", "message"),
    [
        ("b = 1.1*b(-1) + e; p = x + b", "p^2 + x^2", "lets a variable explode"),
        ("p = 0.5*p(-1) + x + y + e", "p^2", "do not determine the instruments"),
        ("p = 0.5*p(-1) + 0.1*x + 0.3*y + e", "p^2 + (x + 3*y)^2", "do not determine the instruments"),
        ("p = 0.9*p(-1) + x + e", "x^2 - p^2/2", "does not settle"),
        ("p = x + e", "p^2 + x^2/(target - 0.5)", "not a finite number"),
    ],
)
def test_a_failure_under_discretion_says_why(equations, objective, message):
    model = bank("discretion", equations, objective)
    with pytest.raises(ValueError, match=f"no solution under discretion was found: .*{message}"):
        model.solve()
    assert model.loglike(model.calibration.to_numpy()[None], np.ones(5)) == -np.inf


@each_regime
def test_a_discount_out_of_range_and_a_saddle(policy):
    for beta in (1.01, -0.5):
        with pytest.raises(ValueError, match=f"discount factor is {beta}"):
            bank(policy).solve({"beta": beta})
    assert "neither convex" in bank(policy, objective="p^2 - x^2/100").solve().notes[-1]
    assert not any("convex" in note for note in bank(policy, objective="p^2 + x^2 + 3*x*u").solve().notes)
    welfare = bank(policy, objective="-(p^2 + weight*x^2)/2")
    assert not any("convex" in note for note in welfare.solve().notes)
    assert_allclose(responses(welfare, "x"), responses(bank(policy), "x"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": "p^2*x"}, "objective: the objective is not quadratic.*second-order"),
        ({"objective": "log(x) - p^2"}, "not quadratic"),
        ({"objective": "E(-1)(x^2) + p^2"}, "of each factor"),
        ({"objective": "p + x"}, "no square or product"),
        ({"objective": "p^2 + y^2"}, "'y' is not declared"),
        ({"objective": None}, "needs an objective"),
        ({"discount": None}, "and a discount"),
        ({"discount": 1.5}, "at most 1"),
        ({"discount": "x"}, "holds the variable"),
        ({"policy": "ramsey"}, "policy must be one of"),
        ({"instruments": ["x", "p"]}, "needs 1 instrument"),
        ({"instruments": "i"}, "must be among the model's variables"),
        ({"equations": PHILLIPS + "\nx = -p"}, "leaves policy no choice"),
        ({"equations": "p = exp(x) + e"}, "line 1: this is not linear.*needs linear equations"),
        ({"equations": "p = x + MULT_1 + e"}, "name of a multiplier"),
        ({"initial": {"x": 1}}, "decides the steady state"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        bank("commitment").replace(**arguments)


@pytest.mark.long
def test_a_posterior_under_discretion_says_that_other_equilibria_may_exist():
    model = bank("discretion")
    fixed = model.calibration.drop("sd").to_dict()
    data = model.simulate(model.calibration, 30, rng=0)
    posterior = model.posterior(data, {"sd": pk.priors.gamma(1, 0.3)}, fixed=fixed, rng=0, ess=100)
    assert any("other equilibria" in note for note in posterior.notes)


def test_only_a_policymaker_has_a_loss():
    with pytest.raises(ValueError, match="no policymaker"):
        pk.models.Equations("y = a*y(-1) + e", "y", [pk.Parameter("a", 0, 1)], "e").solve().loss()


@pytest.mark.long
@each_regime
def test_it_is_an_ordinary_model(policy, tmp_path):
    model = bank(policy, HYBRID, SMOOTH, ["p", "i"])
    truth = model.calibration
    data = model.simulate(truth, 300, rng=1)
    result = model.fit(data, random_starts=0)
    assert result.converged
    assert result.llf > model.loglike(truth, data)
    assert ((result.params - truth).abs().drop("beta") < 4 * result.bse.drop("beta")).all()
    assert any("other equilibria" in note for note in result.notes) == (policy == "discretion")
    assert_allclose(result.smooth(variables=["i", "x"]).predicted_mean["i"], data[:, 1], atol=1e-8)

    result.save(tmp_path / "fit.json")
    for copy in (pk.load(tmp_path / "fit.json").model, pickle.loads(pickle.dumps(model))):
        assert copy.loglike(result.params, data) == model.loglike(result.params, data)
        assert_allclose(copy.solve().loss(), model.solve().loss())

    fine = model.replace(N=3, sampling="average", discount="beta^dt")
    same = model.solve({"beta": BETA ** (1 / 3)}).moments(2).loc["p"]
    variance = same["sd"] ** 2 * (3 + 4 * same["ac1"] + 2 * same["ac2"]) / 9
    assert fine.autocov(truth, 0)[0, 0, 0] == pytest.approx(variance)
