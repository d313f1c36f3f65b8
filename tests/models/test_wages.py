import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.engine.adjoint import exact_gradient
from pykernel.engine.detour import Restatement
from pykernel.engine.effort import Effort
from pykernel.engine.problem import Problem
from pykernel.front.model import structure_of
from pykernel.models import FlexibleWage, PredeterminedWage
from pykernel.replications.kim import published

GOOD = dict(
    zip(published.TABLE_4, [2, 1, -0.5, 1, 2, 0.8, 0.6, 0.5, 0.3, -0.2, 1, 1, 1, 0.2, 0.1, -0.3], strict=True)
)
MODEL, STEPS = PredeterminedWage(), 40
ROOTS = {"random": None, "repeated": [0.7] * 3, "zero": [0, 0, 0.5], "all zero": [0] * 3}


def draw(rng, model, roots=None):
    values = dict(zip(["delta1", "delta2", "f1", "d"], np.exp(rng.uniform(-2, 2, 4)), strict=True))
    values |= dict(zip(["gamma", "V1", "V2", "a11", "a22", "a33"], rng.uniform(-0.9, 0.9, 6), strict=True))
    values |= dict(zip(["a11", "a22", "a33"], roots or [], strict=False))
    return pd.Series(GOOD | values)[model.param_names]


def derived(model, params):
    return pd.DataFrame(model.derived(model._one(params))).iloc[0]


def excesses(p, b, n, real_wage, shocks):
    """The gaps in (5) and (8) along responses, which are forecasts after their first period."""
    before, now, after = np.vstack([0 * n[:1], n[:-2]]), n[:-1], n[1:]
    supply = p.gamma * p.delta2 * (b * after + before) + (p.delta1 + p.delta2 * (1 + b * p.gamma**2)) * now
    demand = p.d * (b * after + before) - (p.f1 + p.d * (1 + b)) * now
    return supply - real_wage[:-1] + shocks[:-1, 0], demand - real_wage[:-1] + shocks[:-1, 1]


def check_predetermined(p, b, responses, shocks, prices):
    n, w, price = responses.swapaxes(0, 1)
    supply, demand = excesses(p, b, n, np.vstack([0 * w[:1], w[:-1]]) - price, shocks)
    assert max(np.abs(supply[1:]).max(), np.abs(demand).max(), np.abs(price - prices).max()) < 1e-10


@pytest.mark.parametrize("differences", [False, True])
@pytest.mark.parametrize("roots", ROOTS.values(), ids=ROOTS)
@pytest.mark.parametrize("kind", [PredeterminedWage, FlexibleWage])
def test_the_euler_equations_hold(rng, kind, roots, differences):
    for _ in range(8):
        model = kind(b=rng.uniform(0.8, 0.999), differences=differences)
        p = draw(rng, model, roots)
        a = p.filter(regex=r"^a\d").to_numpy()
        responses = model.process(model._one(p)).impulse_responses(STEPS)[0]
        shocks = a[:, None] ** np.arange(STEPS + 1)[:, None, None] * np.eye(len(a))
        if differences:
            responses, shocks = responses.cumsum(axis=0), shocks.cumsum(axis=0)
        if kind is FlexibleWage:
            assert np.abs(excesses(p, model.b, *responses.swapaxes(0, 1), shocks)).max() < 1e-10
        else:
            check_predetermined(p, model.b, responses, shocks, [p.V1, p.V2, 1] @ shocks)
        assert abs(derived(model, p).rho1) < 1


def test_the_general_moving_average(rng):
    p = draw(rng, MODEL)
    shocks, price = np.zeros((STEPS, 3, 4)), rng.normal(size=(3, 3))
    shocks[:6] = rng.normal(size=(6, 3, 4))
    prices = sum(np.roll(weights @ shocks, lag, axis=0) for lag, weights in enumerate(price))
    responses = MODEL.moving_average(p, shocks, price)
    check_predetermined(p, MODEL.b, responses, shocks, prices)
    assert np.abs(responses[-1]).max() < 1e-3
    np.testing.assert_allclose(MODEL.moving_average(p, shocks[:6], price), responses[:6], atol=1e-13)

    first_order = np.array([0.8, 0.6, 0.5]) ** np.arange(200)[:, None, None] * np.eye(3)
    expected = MODEL.process(MODEL._one(GOOD)).impulse_responses(20)[0]
    np.testing.assert_allclose(MODEL.moving_average(GOOD, first_order)[:21], expected, atol=1e-12)


@pytest.mark.parametrize("differences", [False, True])
@pytest.mark.parametrize("roots", [None, [0.7] * 3, [0, 0.6, 0.5]])
@pytest.mark.parametrize("kind", [PredeterminedWage, FlexibleWage])
def test_the_varma_is_the_same_process_in_its_own_errors(rng, kind, roots, differences):
    model = kind(differences=differences)
    for _ in range(4):
        p = draw(rng, model, roots)
        form, acov = model.varma(p), model.autocov(p, 8)
        np.testing.assert_allclose(form.autocov(8), acov, atol=1e-8 * np.abs(acov).max())
        np.testing.assert_allclose(form.cov, model.process(model._one(p)).wold().cov[0], 1e-6)
        assert not form.ar[1, :, 1:].any()
        assert (2, len(form.ma)) == model.alternatives()["unrestricted"].order


@pytest.mark.parametrize("differences", [False, True])
def test_the_real_wage_is_the_wage_less_prices(rng, differences):
    model = PredeterminedWage(differences=differences)
    p = draw(rng, model)
    R = model.autocov(p, 9)
    now, before = np.array([[1, 0, 0], [0, 0, -1]]), np.array([[0, 0, 0], [0, 1, 0]])
    expected = (
        now @ R[1:-1] @ now.T + before @ R[1:-1] @ before.T + now @ R[2:] @ before.T + before @ R[:-2] @ now.T
    )
    form = model.real_wage_varma(p)
    np.testing.assert_allclose(form.autocov(8)[1:], expected, atol=1e-8)
    np.testing.assert_allclose(form.wold().cov, form.cov, 1e-7)


def test_the_printed_tables_follow_from_table_4():
    roots = derived(MODEL, published.TABLE_4)[list(published.TABLE_4_DERIVED)].tolist()
    assert roots == pytest.approx([0.16872118, 5.98076511, 354.00142404, -5.98443103], abs=1e-8)
    assert roots == pytest.approx(list(published.TABLE_4_DERIVED.values()), abs=1e-4)
    form, table = MODEL.varma(published.TABLE_4), np.array(published.TABLE_5)
    np.testing.assert_allclose([*-form.ar[0, 0], -form.ar[1, 0, 0]], table[0, :4], atol=5e-6, rtol=0)
    np.testing.assert_allclose(form.ma[0], table[:, 4:], atol=1e-5, rtol=0)
    ar = MODEL.real_wage_varma(published.TABLE_4).ar
    np.testing.assert_allclose(
        -np.c_[ar[0], ar[1, :, 0]], np.array(published.TABLE_7)[:, :3], atol=1.1e-4, rtol=0
    )


def test_a_well_conditioned_case():
    assert derived(MODEL, GOOD).rho1 == pytest.approx(0.3382112, abs=1e-7)
    assert MODEL.autocov(GOOD, 0)[0].diagonal() == pytest.approx([0.215992, 1.622228, 1.871108], abs=1e-6)
    y = MODEL.simulate(GOOD, 300, rng=0)
    slopes, inflation = MODEL.phillips_curve(MODEL.fit(y, fixed=GOOD))["estimate"], np.diff(y[:, 2])
    assert slopes["model"] == pytest.approx(0.1211478, abs=1e-7)
    assert slopes["sample"] == pytest.approx(np.linalg.lstsq(inflation[:, None], y[1:, 0])[0][0])


@pytest.mark.parametrize("params", [GOOD, published.TABLE_4])
def test_the_rank_is_15_of_16(params):
    report = MODEL.identification(params)
    assert (report.rank, report.ridges) == (15, (("delta1", "delta2", "gamma"),))
    assert "rank 15 of 16" in repr(report)
    delta2, gamma = params["delta2"], params["gamma"]
    move = report.directions.iloc[0] / report.directions.iloc[0]["delta2"]  # keeps both combinations
    assert move[:3].tolist() == pytest.approx([MODEL.b * gamma**2 - 1, 1, -gamma / delta2], rel=1e-3)
    assert MODEL.identification(params, fixed=["gamma"]).rank == 15


def test_the_conditional_likelihood_is_the_papers_recursion():
    form, y = MODEL.varma(GOOD), MODEL.simulate(GOOD, 80, rng=3)
    y[:2] = 0  # then both ways of starting the errors agree
    u = np.zeros_like(y)
    for t in range(2, len(y)):
        u[t] = y[t] - form.ar[0] @ y[t - 1] - form.ar[1] @ y[t - 2] - form.ma[0] @ u[t - 1]
    expected = (
        -39 * np.linalg.slogdet(2 * np.pi * form.cov)[1] - np.trace(np.linalg.solve(form.cov, u.T @ u)) / 2
    )
    assert MODEL.loglike(GOOD, y, "conditional") == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("model", [MODEL, PredeterminedWage(differences=True), FlexibleWage()], ids=repr)
def test_a_long_sample_recovers_what_is_identified(model):
    truth = pd.Series(GOOD | {"a33": 0.2})[model.param_names]
    y = model.simulate(truth, 2000, rng=4)
    fit = model.fit(y)
    if isinstance(model, FlexibleWage):  # ρ1 and a22 can trade places, and rounding picks the first twin
        assert any("Not globally identified" in note for note in fit.notes)
        twins = fit.optima[fit.optima["llf"] > fit.llf - 1e-5]
        fit = model.fit(y, start=twins.loc[(twins["a22"] - truth["a22"]).abs().idxmin(), model.param_names])
    assert fit.converged
    assert fit.df_model == len(truth) - 1
    assert fit.bse[:3].isna().all()
    assert (np.abs(fit.params - truth)[3:] < 3.5 * fit.bse[3:]).all()
    assert (np.abs(fit.derived["estimate"] - derived(model, truth)) < 3.5 * fit.derived["bse"]).all()


@pytest.mark.parametrize("differences", [False, True])
def test_the_detour_comes_back_to_the_same_process(rng, differences):
    model = PredeterminedWage(differences=differences, trend="c", measurement_error=["w"])
    structure, y = structure_of(model), rng.normal(size=(30, 3))
    other = Restatement(Problem(structure, structure.panel(y), "exact", {}), structure.advice.detour)
    theta = np.array([[*draw(rng, MODEL), 0.1, -0.2, 0.3, 0.5] for _ in range(20)])
    points = other.there(theta[None], np.full((1, 20), 3.0), np.ones(20, bool))[0][0]
    back = other.back(points)
    assert other.space.valid(points).all()
    assert structure.space.valid(back).all()
    np.testing.assert_allclose(back[:, 3:], theta[:, 3:], 1e-9)
    np.testing.assert_allclose(model.loglike(back, y), model.loglike(theta, y), 1e-9)


@pytest.mark.parametrize("differences", [False, True])
def test_the_detour_has_the_gradient_of_its_values(rng, differences):
    structure = structure_of(PredeterminedWage(differences=differences, trend="c", measurement_error=["w"]))
    problem = Problem(structure, structure.panel(rng.normal(size=(30, 3))), "exact", {})
    other, theta = (
        Restatement(problem, structure.advice.detour),
        np.r_[list(GOOD.values()), 0.1, -0.2, 0.3, 0.5],
    )
    point = other.there(theta[None, None], np.full((1, 20), 3.0), np.ones(20, bool))[0][0]
    up, down = (other.problem.loglike(point + step * np.eye(20)) for step in (1e-6, -1e-6))
    found = exact_gradient(other.problem, point, np.zeros(1, np.intp))[2][0]
    np.testing.assert_allclose(found, (up - down) / 2e-6, 1e-5)


def test_a_vertical_demand_curve_costs_no_digits(rng):
    y = MODEL.simulate(GOOD, 40, rng)
    steep = [
        {"f1": k, "d": 2 * k, "V2": -0.2 / k, "s22": k * k, "s12": 0.2 * k, "s23": -0.3 * k}
        for k in (1e13, 1e15)
    ]
    assert MODEL.loglike(GOOD | steep[0], y) == pytest.approx(MODEL.loglike(GOOD | steep[1], y), rel=1e-10)


def test_a_setting_that_is_changed_later_takes_effect(rng):
    model, y = PredeterminedWage(), rng.normal(size=(20, 3))
    before = model.loglike(GOOD, y)
    model.b = 0.9
    assert model.loglike(GOOD, y) == PredeterminedWage(b=0.9).loglike(GOOD, y) != before


def test_the_detour_reaches_a_higher_peak():
    y = MODEL.simulate(GOOD, 108, rng=1, size=24)[6]
    fit = MODEL.fit(y)
    assert fit.converged
    assert fit.llf == pytest.approx(MODEL.loglike(fit.params, y))
    assert fit.llf > -236.591 + 2  # which a climb in the model's own parameters reaches
    assert fit.identification.ridges == (("delta1", "delta2", "gamma"),)
    assert fit.df_model == fit.identification.rank == 15


@pytest.mark.parametrize("fixed", [{"a33": 0.4}, {"gamma": -0.5}], ids=str)
def test_held_values_stay_with_or_without_the_detour(fixed):
    y = MODEL.simulate(GOOD, 300, rng=3)
    fit = MODEL.fit(y, start=GOOD, fixed=fixed)
    assert fit.converged
    assert fit.params[list(fixed)].to_dict() == fixed
    assert fit.df_model == 15 - ("a33" in fixed)


@pytest.mark.parametrize(
    ("changes", "held", "served"),
    [
        ({"a22": 0.5 + 1e-7}, ["a22", "a33"], False),
        ({"a22": 0.5 + 1e-7}, ["a33"], True),
        ({"a11": 1e-12}, [], False),
        ({}, ["a11", "a22", "a33"], True),
    ],
)
def test_the_detour_is_not_taken_at_a_pole_that_it_cannot_leave(rng, changes, held, served):
    structure = structure_of(MODEL)
    problem = Problem(structure, structure.panel(rng.normal(size=(30, 3))), "exact", {})
    other, theta = Restatement(problem, structure.advice.detour), structure.space.vector(GOOD | changes)
    points = other.there(theta[None, None], np.ones((1, 16)), ~structure.space.among(held))[0]
    assert np.isfinite(points).all() == served


@np.errstate(all="ignore")
def test_a_batch_climbs_from_every_start_that_the_detour_cannot_take():
    structure, y = structure_of(MODEL), MODEL.simulate(GOOD, 60, rng=2, size=2)
    problem, effort = (
        Problem(structure, structure.panel(y), "exact", {}),
        Effort(fixed={"a22": 0.5, "a33": 0.5}),
    )
    search = effort.search(problem, *effort.starts(problem))
    assert (search.climb(3).value > search.climb(0).value + 1).all()


def test_a_subclass_with_its_own_process_inherits_no_derivatives():
    class Doubled(PredeterminedWage):
        def process(self, p):
            own = super().process(p)
            return pk.process.StateSpace(own.transition, 2 * own.impact, own.design, own.cov)

    model, y = Doubled(), MODEL.simulate(GOOD, 40, rng=0)
    theta = np.array(list(GOOD.values()), float)
    up, down = (model.loglike(theta + step * np.eye(16), y) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(model.score(theta, y), (up - down) / 2e-6, 1e-5, 1e-5)


def test_us_data_give_a_usable_fit():
    fit = MODEL.fit(pk.datasets.kim_1990())
    assert fit.converged
    assert fit.llf == pytest.approx(1212.462, abs=1e-3)
    assert (fit.bse[["f1", "d", "a11", "a22", "a33", "V2"]] > 0).all()
    text = " ".join(str(fit.summary()).split())
    assert "rank 15 of 16 parameters. They are flat in delta1, delta2, gamma." in text
    assert "hessian, in the curved directions alone" in text
    assert "Running to infinity" in text


def test_the_flexible_model_has_two_degrees_of_freedom():
    fit = FlexibleWage().fit(pk.datasets.kim_1990(real_wage=True), "conditional")
    tests = fit.test_restrictions()
    assert tests["df"].tolist() == [0, 2]
    assert tests["pvalue"].isna().tolist() == [True, False]
    assert (tests["statistic"] >= 0).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PredeterminedWage(b=0), "b must be"),
        (lambda: MODEL.autocov(GOOD | {"a22": 1}, 1), "non-stationary"),
        (lambda: MODEL.varma(GOOD | {"delta1": 0, "delta2": 0, "f1": 0, "d": 0}), "both flat"),
        (lambda: MODEL.varma(GOOD | {"a11": 0, "a22": 0, "a33": 0}), "no such VARMA|redundant"),
        (lambda: MODEL.moving_average(GOOD, np.ones((4, 2, 2))), "shapes"),
        (lambda: MODEL.moving_average(GOOD, np.full((4, 3, 3), np.nan)), "finite"),
        (lambda: MODEL.phillips_curve(pk.models.VAR(1).fit(np.sin(np.arange(30.0) ** 2))), "another model"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
