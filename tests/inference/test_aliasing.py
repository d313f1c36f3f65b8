"""The examples and propositions are those of section 4 of Christiano (1985)."""

import numpy as np
import pytest

import pykernel as pk
from pykernel.inference.aliasing.expansion import expand
from pykernel.models import VAR, VARMA, Taylor
from pykernel.optimize.domains import Values


class Scalar(pk.Model):
    """(1 - rho B) y = (1 + theta B + ...) w, with one free moving-average coefficient at each of `lags`."""

    series = ("y",)

    def __init__(self, lags=(), low=-1, N=2, **options):
        self.lags = lags
        moving = [pk.Parameter(f"theta{lag}", -1, 1) for lag in lags]
        self.parameters = [pk.Parameter("rho", low, 1), *moving, pk.Parameter("variance", 0)]
        super().__init__(N=N, **options)

    def process(self, p):
        C = np.zeros((len(p.rho), max(self.lags, default=0) + 1, 1, 1))
        C[:, 0] = 1
        for lag in self.lags:
            C[:, lag, 0, 0] = p[f"theta{lag}"]
        return pk.process.Rational(np.column_stack([1 + 0 * p.rho, -p.rho]), C, p.variance[:, None, None])


def condition(report, number):
    return next(value for name, value in report.conditions.items() if name.startswith(number))


def test_example_1_points_cannot_show_the_sign():
    report = pk.check_aliasing(Scalar(), [0.6, 2])
    assert report.identified is False
    assert report.twins["aliased"].tolist() == [True]
    np.testing.assert_allclose(report.twins[["rho", "variance"]], [[-0.6, 2]], 1e-6)
    assert (condition(report, "2(i)"), condition(report, "(iii)"), condition(report, "(vi)")) == (
        True,
        True,
        False,
    )


def test_example_2_theory_rules_the_twin_out():
    report = pk.check_aliasing(Scalar(low=0), [0.6, 2])
    assert (report.identified, report.theorem, report.root_sets, len(report.admissible)) == (True, 2, 2, 1)


def test_example_3_averages_identify_though_both_roots_are_admissible():
    report = pk.check_aliasing(Scalar(sampling="average"), [0.6, 2])
    assert (report.identified, report.theorem) == (True, None)
    np.testing.assert_allclose(report.admissible, [[0.6], [-0.6]])


def test_example_4_a_free_covariance_between_samples_gives_a_continuum():
    model = Scalar(lags=(1, 2), low=0)
    report = pk.check_aliasing(model, [0.6, 0.2, 0.1, 1])
    assert (report.identified, len(report.admissible), condition(report, "2(i)")) == (False, 1, False)
    assert report.twins["theta1"].round(3).nunique() > 5
    for _, twin in report.twins.iterrows():
        np.testing.assert_allclose(
            model.autocov(twin[model.param_names], 20), model.autocov([0.6, 0.2, 0.1, 1], 20), atol=1e-6
        )


def delta(model, rho, theta):
    """The coefficient of (37), from the sampled autocovariances."""
    R = model.autocov([rho, theta, 1], 2).ravel()
    W = R[1] ** 2 / R[2]
    K = 2 * R[0] - 4 * W / (1 - 1 / rho)
    return -4 * (1 + rho) * W / ((1 - rho) * K) + rho + 1 / rho, K


def test_example_5_at_the_papers_point():
    model = Scalar(lags=(1,), sampling="average")
    assert delta(model, 0.2, 0.8)[0] == pytest.approx(0.58, abs=0.005)
    report = pk.check_aliasing(model, [0.2, 0.8, 1])
    assert (report.identified, condition(report, "(vi)")) == (True, False)
    points = pk.check_aliasing(model.replace(sampling="point"), [0.2, 0.8, 1]).twins  # footnote 3
    assert (points["rho"] < 0).any()


@pytest.mark.parametrize("rho", [-0.5, -0.2, 0.3, 0.7])
@pytest.mark.parametrize("theta", [-0.6, 0.1, 0.45])
def test_example_5_has_a_twin_just_where_the_quadratic_has_a_root(rho, theta):
    model = Scalar(lags=(1,), sampling="average")
    coefficient, K = delta(model, rho, theta)
    expected = [
        (-rho, t.real, rho * K / t.real) for t in np.roots([1, -coefficient, 1]) if t.imag == 0 and abs(t) < 1
    ]
    expected = [point for point in expected if point[2] > 0]
    twins = pk.check_aliasing(model, [rho, theta, 1]).twins[model.param_names]
    np.testing.assert_allclose(twins, np.reshape(expected, (-1, 3)), 1e-4)


@pytest.mark.parametrize("gamma", [0.01, 0.3, 4])
def test_proposition_2(gamma):
    report = pk.check_aliasing(Taylor(2, 2), [0.4, gamma, 5, 10, 2])
    assert (report.identified, report.theorem, report.root_sets, len(report.admissible)) == (True, 1, 4, 1)


def test_pruning_settles_taylors_model_on_a_finer_clock(taylor_fit):
    report = pk.check_aliasing(taylor_fit.model, taylor_fit.params)
    assert (report.identified, report.exhaustive, report.root_sets) == (True, True, 2048)
    assert report.tested < 50
    assert "Theorem 1" in repr(report)


@pytest.mark.long
def test_an_unrestricted_var_has_a_twin_for_every_turn_of_its_roots():
    model, A = VAR(2, 1, N=3, trend="n"), 0.5 * np.array([[0.8, -0.6], [0.6, 0.8]])
    report = pk.check_aliasing(model, [*A.ravel(), 1, 1, 0])
    assert (report.identified, len(report.admissible), len(report.twins)) == (False, 3, 2)
    for twin in report.twins.to_numpy()[:, :4].astype(float).reshape(-1, 2, 2):
        np.testing.assert_allclose(np.linalg.matrix_power(twin, 3), A @ A @ A, atol=1e-7)


def test_a_failure_of_classical_identification_is_told_apart():
    report = pk.check_aliasing(VARMA(1, (1, 1), trend="n"), [0.5, 0.5, 1])
    np.testing.assert_allclose(report.twins.iloc[:, :3], [[0.5, 2, 0.25]], 1e-5)
    assert condition(report, "(iii)") is False


@pytest.mark.long
def test_a_search_that_is_cut_short_says_so(taylor_fit):
    short = pk.check_aliasing(taylor_fit.model, taylor_fit.params, max_sets=8)
    assert (short.identified, short.exhaustive, short.theorem) == (None, False, None)
    assert "not exhaustive" in short.notes[0]
    double = pk.check_aliasing(VAR(1, 2, N=3, trend="n", sampling="average"), [1, -0.25, 1])
    assert condition(double, "(v)") is False
    assert "same N-th power" in double.notes[0]


@pytest.mark.parametrize(("serial", "reach"), [(False, 0), (True, 1)])
def test_the_expansion_is_the_same_from_polynomials_and_from_the_state_space(serial, reach):
    model = Taylor(2, 3, serial_correlation=serial)
    theta = np.array([[0.4, 0.3, 5, 10, 2, 0.3, 0.5][: len(model.param_names)]])
    process = model.process(Values(model._space, theta)).alone()
    assert expand(process).reach == reach
    scalar = pk.process.Rational(process.denominator, process.numerator[:, :1], process.cov)
    ours, other = expand(scalar), expand(scalar.state_space())
    np.testing.assert_allclose(np.sort(ours.roots.round(8)), np.sort(other.roots.round(8)), atol=2e-8)
    assert ours.reach == other.reach == reach


def test_a_mean_that_the_equations_set_rules_a_twin_out():
    def report(constant):
        model = pk.models.Equations(
            f"y = {constant} + a*y(-1) + e", ["y"], [pk.Parameter("a", -1, 1)], {"e": 1}, N=2
        )
        return pk.check_aliasing(model, [0.5])

    assert (report(0).identified, report(5).identified) == (False, True)


@pytest.mark.parametrize("variance", [1e-200, 1e200])
def test_the_verdict_does_not_depend_on_the_units(variance):
    twins = pk.check_aliasing(Scalar(), [0.6, variance]).twins
    np.testing.assert_allclose(twins[["rho", "variance"]], [[-0.6, variance]], 1e-6)
    assert twins["aliased"].tolist() == [True]
    assert pk.check_aliasing(Scalar(N=3), [0.6, variance]).theorem == 2
