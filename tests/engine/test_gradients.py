import pickle

import numpy as np
import pandas as pd
import pytest
from references.points import KEYNESIAN, POINTS
from references.precise import exactly
from references.slopes import System, slope
from scipy import optimize

import pykernel as pk
from pykernel.process import VARMA, StateSpace, matrix

METHODS = "exact", "whittle", "conditional"
TWO = [0.5, 0.1, 0.2, 0.4, 0.4, -0.1, 0.1, 0.3, 1, 1.5, 0.3]
CASES = POINTS | {
    "Taylor": (pk.models.Taylor(2, 2), [0.3, 0.5, 2, 5, 1], 23),
    "Taylor with serial correlation": (
        pk.models.Taylor(2, 2, serial_correlation=True, trend="c"),
        [0.3, 0.5, 2, 5, 1, 0.4, -0.3, 1, 2],
        23,
    ),
    "FlexibleWage": (pk.models.FlexibleWage(differences=True), [2, 1, -0.5, 1, 2, 0.8, 0.6, 1, 2, 0.3], 40),
    "LaborProjection": (
        pk.models.LaborProjection(2, 1, roots=True),
        [2, 0.7, 0.4, 0.6, 0.2, 0.5, 0.1, -0.2, 0.3, 1, 2, 0.5, 1.5],
        40,
    ),
    "sampled": (
        pk.models.VARMA(2, N=3, sampling=["average", "growth"], measurement_error=True, trend="ct"),
        [*TWO, 1, 0.1, -1, 0.2, 0.3, 0.4],
        40,
    ),
    "a sampled .mod file": (
        KEYNESIAN.replace(N=3, sampling=["average", "point", "sum"], measurement_error=True),
        [*KEYNESIAN.calibration, 0.1, 0.2, 0.3],
        40,
    ),
    "growth": (pk.models.FactorDemand(growth=0.02, trend="c"), [0.5, 1, 2, 2.83, 2, 1, 2], 40),
}
RECORDED = "Taylor", "DemandSupply", "LaborDemand", "LaborProjection", "FlexibleWage", "PredeterminedWage"


def assert_slopes(model, theta, y, method="exact", step=4e-3, **options):
    """Against central differences of the eighth order, on the scale of the score's own deviation."""
    theta = np.array(theta, float)
    h = step * np.where(theta == 0, 0.1, np.abs(theta))
    f = model.loglike(theta + np.arange(-4, 5)[:, None, None] * np.diag(h), y, method, **options)
    expected = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) @ f / 840 / h
    size = np.abs(expected) + np.sqrt(np.abs(f[3] - 2 * f[4] + f[5])) / h
    assert (np.abs(model.score(theta, y, method, **options) - expected) / size).max() < 1e-7


@pytest.fixture
def backward_only(monkeypatch):
    """The differences of the whole likelihood would hide a backward pass that gives up."""

    def refuse(found):
        raise AssertionError("the backward pass gave way")

    monkeypatch.setattr("pykernel.engine.gradients._size", refuse)


@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name in CASES for method in METHODS if name != "irregular"]
)
def test_the_backward_pass_of_every_model_and_likelihood(name, method, backward_only):
    model, theta, T = CASES[name]
    step = 0.04 if "Taylor" in name else 4e-3  # its moving-average root of one leaves noise in the values
    assert_slopes(model, theta, model.simulate(theta, min(T, 41), rng=1), method, step)


@pytest.mark.parametrize("method", METHODS)
def test_at_irregular_times(method):
    model = pk.models.FactorDemand(times=np.cumsum(np.repeat([0.5, 1.25], 12)), trend="c")
    theta = [0.5, 1, 2, 2.83, 2, 1, -1]
    assert_slopes(model, theta, model.simulate(theta, 24, rng=0), method)


@pytest.mark.parametrize("algorithm", ["lowrank", "kalman"])
@pytest.mark.parametrize("distance", [1e-4, 3e-6, 6e-7])
def test_a_root_near_the_circle_that_a_sum_all_but_hides(distance, algorithm):
    model = pk.models.VARMA(1, (2, 0), trend="n", N=2, sampling="sum")
    theta = [0.87 - (1 - distance), 0.87 * (1 - distance), 1]
    y = model.simulate(theta, 12, rng=0)

    def loglike(x):
        fine = System.of([x[:2], [1, 0]], [[1], [0]], [[1, 0]], x[None, 2:])
        return fine.sampled(np.ones((1, 2)), 2).exact(exactly(y), np.isfinite(y))

    expected, curvature = np.transpose([slope(loglike, theta, j) for j in range(3)])
    errors = np.abs(model.score(theta, y, algorithm=algorithm) - expected)
    assert (errors / (np.abs(expected) + curvature)).max() < 1e-8


def test_on_a_clock_too_fine_for_a_state():
    assert_slopes(pk.models.Taylor(3, 52), [0.3, 0.5, 200, 800, 50], pk.datasets.us_annual())


def test_with_mixed_frequencies_and_gaps(backward_only):
    model = pk.models.VARMA(2, N=2, sampling=[pk.Sampling("average", span=3), "point"], trend="n")
    y = model.simulate(TWO, 60, rng=0)
    y[[4, 17], 1] = np.nan
    assert_slopes(model, TWO, y)


def test_with_a_presample(backward_only):
    for name in "VARMA", "PredeterminedWage":
        model, theta, _ = CASES[name]
        assert_slopes(model, theta, model.simulate(theta, 30, rng=0), "conditional", presample=5)


class Autoregression(pk.Model):
    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1), pk.Parameter("variance", 0), pk.Parameter("idle"))

    def process(self, p):
        return VARMA(matrix([[p.rho]])[:, None], None, matrix([[p.variance]]))


@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
@pytest.mark.parametrize("rho", [0, 1e-25, 0.5, -0.999, 1 - 1e-8])
def test_an_autoregression_has_its_closed_form(rng, rho, unit):
    y, v = unit * rng.normal(size=30).cumsum(), 2 * unit**2
    e, left = y[1:] - rho * y[:-1], (1 - rho) * (1 + rho)
    expected = [
        (e @ y[:-1] + rho * y[0] ** 2) / v - rho / left,
        ((e @ e + left * y[0] ** 2) / v - 30) / 2 / v,
        0,
    ]
    assert Autoregression().score([rho, v, 3], y).tolist() == pytest.approx(expected, rel=1e-7, abs=0)


class Signal(pk.Model):
    """A signal and white noise, whose variance `h` enters by its root or as a measurement error."""

    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1), pk.Parameter("h", 0))

    def __init__(self, rooted, **options):
        super().__init__(**options)
        self.rooted = rooted

    def process(self, p):
        if self.rooted:
            return StateSpace(matrix([[p.rho, 0], [0, 0]]), matrix([[1, 0], [0, np.sqrt(p.h)]]), [[1.0, 1]])
        return StateSpace(matrix([[p.rho]]), [[1.0]], [[1.0]], noise=p.h[:, None])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sampling", ["point", "average", "difference"])
@pytest.mark.parametrize("rooted", [False, True])
def test_a_variance_of_zero_has_its_one_sided_slope(rng, rooted, sampling, method):
    model, y = Signal(rooted, N=3, sampling=sampling), rng.normal(size=20)
    options = {"presample": 2} if method == "conditional" else {}
    if sampling == "difference" and method == "conditional":
        model = model.replace(sampling=[[1, 0, 0, -0.5]])
    near = model.score([[0.6, 1e-5], [0.6, 2e-5], [0.6, 3e-5]], y, method, **options)
    expected = np.array([3, -3, 1]) @ near
    assert model.score([0.6, 0], y, method, **options).tolist() == pytest.approx(expected.tolist(), rel=1e-7)
    assert_slopes(model, [0.6, 0.3], y, method, **options)


def test_at_the_maximum_it_is_accurate_and_promises_no_gain():
    model, theta, _ = CASES["FactorDemand"]
    fit = model.fit(y := model.simulate(theta, 200, rng=0))
    slopes = model.score(fit.params, y)
    assert slopes @ fit.cov_params() @ slopes / 2 < 1e-5
    assert_slopes(model, fit.params, y)


def test_at_a_singular_covariance(rng):
    model, y = pk.models.VAR(2, trend="n", measurement_error=True), rng.normal(size=(20, 2))
    for cov in [1, 4, 2], [0, 1, 0]:
        inside = np.array(
            [[*TWO[:4], cov[0] + h, cov[1] + h, cov[2], 0.5, 0.5] for h in (0, 1e-5, 2e-5, 3e-5)]
        )
        edge, *near = model.score(inside, y)
        assert edge.tolist() == pytest.approx((np.array([3, -3, 1]) @ near).tolist(), rel=1e-7, abs=1e-9)


class Cusp(Autoregression):
    parameters = (pk.Parameter("rho", 0, 1), *Autoregression.parameters[1:])

    def process(self, p):
        return VARMA(matrix([[np.sqrt(p.rho)]])[:, None], None, matrix([[p.variance + np.abs(p.idle)]]))


def test_a_derivative_that_does_not_exist_is_named(rng):
    y = rng.normal(size=30)
    with pytest.raises(ValueError, match="derivative in 'rho', 'idle' is infinite here"):
        Cusp().score([0, 1, 0], y)
    assert np.isnan(Cusp().score([[0, 1, 0], [0.2, 1, 1]], y)).tolist() == [[True, False, True], [False] * 3]


class Fussy(pk.Model):
    series = ("a", "b")
    parameters = (pk.Covariance("V", 2),)

    def process(self, p):
        return StateSpace(0.5 * np.eye(2), np.linalg.cholesky(p.V), np.eye(2), noise=[0.1, 0.1])


def test_a_model_that_raises_outside_its_domain(rng):
    y, theta = rng.normal(size=(20, 2)), [1, 1, 0.999]
    plain = pk.models.VAR(2, trend="n", measurement_error=True).score([0.5, 0, 0, 0.5, *theta, 0.1, 0.1], y)
    assert Fussy().score(theta, y).tolist() == pytest.approx(plain[4:7].tolist(), rel=1e-7)


class Wary(Autoregression):
    def process(self, p):
        if not (p.variance <= 1.001).all():
            raise ValueError("the variance is too large, or NaN")
        return super().process(p)


def test_a_model_that_raises_beside_the_point(rng):
    y, points = rng.normal(size=20), [[0.5, 1, 0], [0.5, 0.5, 0]]
    found = Wary().score(points, y)
    np.testing.assert_allclose(found, Autoregression().score(points, y), rtol=1e-7)
    assert found[1].tolist() == Wary().score(points[1], y).tolist()


@pytest.mark.parametrize("method", METHODS)
def test_the_function_hands_a_model_no_point_outside_its_domain(rng, method):
    f, good, bad = Wary().likelihood(rng.normal(size=20), method), [0.5, 1, 0], [0.5, -1, 0]
    assert f([bad, good]).tolist() == [f(bad), f(good)]
    assert f(bad) == -np.inf < f(good)
    assert np.isnan(f.score(bad)).all()
    np.testing.assert_array_equal(f.score([bad, good]), [f.score(bad), f.score(good)])


@pytest.mark.parametrize("method", METHODS)
def test_the_function_keeps_its_own_data(method):
    model, theta, _ = CASES["VARMA"]
    f = model.likelihood(y := model.simulate(theta, 20, rng=0), method)
    value, slopes = f(theta), f.score(theta).tolist()
    y *= 2
    assert (f(theta), f.score(theta).tolist()) == (value, slopes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["VARMA", "a .mod file", "a sampled .mod file", "averaged"])
def test_a_member_is_as_it_would_be_alone(rng, name, method):
    model, theta, _ = CASES[name]
    y = model.simulate(theta, 24, rng=0, size=2)
    points = np.array(theta) * rng.uniform(0.95, 1, (3, 1, len(theta)))
    points[1, 0, 0] = np.nan
    found = model.score(points, y, method)
    assert found.shape == (3, 2, len(theta))
    assert np.isnan(found[1]).all()
    assert found[2, 1].tolist() == model.score(points[2, 0], y[1], method).tolist()
    assert model.score(points[:0], y, method).shape == (0, 2, len(theta))


def test_a_lone_score_raises_the_reason(rng):
    with pytest.raises(ValueError, match="non-stationary"):
        Autoregression().score([1, 1, 0], rng.normal(size=9))
    with pytest.raises(ValueError, match="variance = -1 is outside its domain"):
        Autoregression().score([0, -1, 0], rng.normal(size=9))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["VARMA", "a .mod file", "a sampled .mod file", "growth", "Taylor"])
def test_the_function_is_the_models_own_and_never_raises_at_a_point(name, method):
    model, theta, _ = CASES[name]
    theta, y = np.array(theta, float), model.simulate(theta, 24, rng=0)
    f = pickle.loads(pickle.dumps(model.likelihood(y, method)))
    assert f(theta) == f(dict(zip(model.param_names, theta, strict=True))) == model.loglike(theta, y, method)
    assert type(f(theta)) is float
    assert f.score(theta.tolist()).tolist() == model.score(theta, y, method).tolist()
    bad = np.array([-theta, 40 * theta, np.nan * theta, theta + np.inf])
    assert f(bad).tolist() == [f(point) for point in bad] == model.loglike(bad, y, method).tolist()
    for point in bad[np.isinf(f(bad))]:
        assert np.isnan(f.score(point)).all()
    for call in f, f.score:
        with pytest.raises(ValueError, match="must have shape"):
            call(theta[1:])


def test_scipy_finds_the_fits_maximum():
    model, theta, _ = CASES["FactorDemand"]
    f = model.likelihood(y := model.simulate(theta, 200, rng=0))
    found = optimize.minimize(lambda x: -f(x), theta, jac=lambda x: -f.score(x), bounds=[(0.01, None)] * 5)
    assert -found.fun == pytest.approx(model.fit(y).llf, abs=1e-4)


@pytest.mark.parametrize(
    ("cov", "rho"),
    [([1, 4, 2], 0.5), ([1, 4, 2.1], 0.5), ([1, 1, 0], 1 - 1e-9), ([1, 1, 0], 1), ([0, 0, 0], 0.5)],
)
@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_lone_point_at_an_edge_is_as_in_a_batch(rng, cov, rho, noise):
    y = rng.normal(size=(200, 2))
    y[5, 0] = np.nan
    f = pk.models.VAR(2, measurement_error=True).likelihood(y, threads=1)
    theta = np.array([rho, 0, 0, 0.2, *cov, 1, 2, noise, noise])
    assert f(theta) == f(theta[None])[0]


def test_a_frame_that_is_changed_in_place_is_read_again():
    theta, y = KEYNESIAN.calibration, KEYNESIAN.simulate(KEYNESIAN.calibration, 20, rng=0)
    frame = pd.DataFrame(y.copy(), pd.period_range("2000Q1", periods=20, freq="Q"), KEYNESIAN.series)
    first = KEYNESIAN.loglike(theta, y)
    assert KEYNESIAN.loglike(theta, frame) == KEYNESIAN.loglike(theta[::-1], frame) == first
    frame.iloc[3, 1] = y[3, 1] = np.nan
    assert KEYNESIAN.loglike(theta, frame) == KEYNESIAN.loglike(theta, y) != first
    frame.columns = frame.columns[::-1]
    assert KEYNESIAN.loglike(theta, frame) == KEYNESIAN.loglike(theta, y[:, ::-1])
    frame.index = frame.index[::-1]
    assert KEYNESIAN.loglike(theta, frame) == KEYNESIAN.loglike(theta, y[::-1, ::-1])


def test_column_names_that_are_changed_in_place_are_read_again(rng):
    model, theta, _ = CASES["VARMA"]
    y, names = rng.normal(size=(20, 2)), np.array(model.series, object)
    frame = pd.DataFrame(y, columns=pd.Index(names, object, copy=False))
    assert model.loglike(theta, frame) == model.loglike(theta, y)
    names[:] = names[::-1].copy()
    assert model.loglike(theta, frame) == model.loglike(theta, y[:, ::-1])


def test_whittles_likelihood_with_a_peak_between_its_frequencies(rng):
    rho, y, model = -1 + 4e-7, rng.normal(size=19), Autoregression(measurement_error=True)
    waves = np.exp(-2j * np.pi * np.arange(1, 19) / 19)
    spectrum, power = 1 / np.abs(1 - rho * waves) ** 2 + 1, np.abs(np.fft.fft(y)[1:]) ** 2 / 19
    value, in_noise = (np.log(2 * np.pi * spectrum) + power / spectrum), (1 - power / spectrum) / spectrum
    f = model.likelihood(y, "whittle")
    assert f([rho, 1, 0, 1]) == pytest.approx(-value.sum() / 2, rel=1e-10)
    assert f.score([rho, 1, 0, 1])[-1] == pytest.approx(-in_noise.sum() / 2, rel=1e-8)


@pytest.mark.parametrize("low", [0, -np.inf])
def test_equations_with_the_root_of_a_variance_of_zero(rng, low):
    parameters, y = [pk.Parameter("rho", -1, 1), pk.Parameter("h", low)], rng.normal(size=30)
    expected = Signal(False).score([0.6, 0], y).tolist()
    for noise, shocks in ("u", {"e": 1, "u": "sqrt(h)"}), ("sqrt(h)*u", ["e", "u"]):
        model = pk.models.Equations(["x = rho*x(-1) + e", f"y = x + {noise}"], ["y"], parameters, shocks)
        assert model.score([0.6, 0], y).tolist() == pytest.approx(expected, rel=1e-7)


class Unbounded(Signal):
    parameters = (pk.Parameter("rho", -1, 1), pk.Parameter("h"))


class Folded(Unbounded):
    def process(self, p):
        return StateSpace(matrix([[p.rho, 0], [0, 0]]), matrix([[1, 0], [0, np.abs(p.h) ** 0.5]]), [[1.0, 1]])


def test_the_root_of_a_variance_that_has_no_declared_bound(rng):
    y = rng.normal(size=30)
    expected = Signal(False).score([0.6, 0], y).tolist()
    assert Unbounded(True).score([0.6, 0], y).tolist() == pytest.approx(expected, rel=1e-7)
    with pytest.raises(ValueError, match="derivative in 'h'"):
        Folded(True).score([0.6, 0], y)


class Steep(Signal):
    def process(self, p):
        return StateSpace(matrix([[p.rho, 0], [0, 0]]), matrix([[1, 0], [0, p.h**0.25]]), [[1.0, 1]])


def test_an_infinite_slope_on_a_bound_where_the_map_has_no_weight(rng):
    assert np.isnan(Steep(True).score([[0.6, 0]], rng.normal(size=30))).tolist() == [[False, True]]


class Silent(Signal):
    def process(self, p):
        return StateSpace(matrix([[p.rho, 0], [0, 0.5]]), matrix([[p.h, 0], [0, 1]]), [[1.0, 1]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("N", [1, 3])
def test_a_shock_that_is_switched_off_has_slopes_of_zero(rng, N, method):
    assert Silent(True, N=N).score([0.6, 0], rng.normal(size=30), method).tolist() == [0, 0]


@pytest.mark.parametrize("formula", ["abs(a)", "max(a, 0)", "min(0, a)", "sign(a)*a", "(a == 0)"])
def test_a_kink_in_a_formula_is_named(rng, formula):
    def model(size):
        return pk.models.Equations([f"y = 0.5*y(-1) + (1 + {size})*e"], ["y"], [pk.Parameter("a")], ["e"])

    with pytest.raises(ValueError, match="derivative in 'a'"):
        model(formula).score([0], y := rng.normal(size=20))
    smooth = model(f"a + a^10*{formula}").score([0], y)
    assert smooth.item() == pytest.approx(model("a").score([0], y).item(), rel=1e-7)


@pytest.mark.parametrize("name", ["FlexibleWage", "LaborDemand", "LaborProjection"])
def test_a_setting_that_is_changed_after_a_gradient(name):
    ready, theta, _ = CASES[name]
    model = ready.replace()
    model.score(theta, y := model.simulate(theta, 20, rng=0))
    model.b = 0.8
    assert model.score(theta, y).tolist() == ready.replace(b=0.8).score(theta, y).tolist()


@pytest.mark.parametrize("name", RECORDED)
def test_a_ready_model_differences_nothing(name, monkeypatch):
    model, theta, _ = CASES[name]
    monkeypatch.delattr("pykernel.engine.gradients.differenced")
    assert np.isfinite(model.score(theta, model.simulate(theta, 20, rng=0))).all()


@pytest.mark.parametrize("name", ["VARMA", "a .mod file", *RECORDED])
def test_a_ready_model_whose_process_is_replaced(name):
    ready, theta, _ = CASES[name]

    def damped(p):
        system = ready.process(p).state_space()
        return StateSpace(0.9 * system.transition, system.impact, system.design, system.cov)

    model = ready.replace()
    model.score(theta, y := model.simulate(theta, 20, rng=0))
    model.process = damped
    assert_slopes(model, theta, y)


def test_a_varma_with_its_parameters_in_another_order(rng):
    class Reordered(pk.models.VARMA):
        def __init__(self):
            super().__init__(2, trend="n")
            self.parameters = self.parameters[::-1]

    assert_slopes(Reordered(), TWO[8:] + TWO[:8], rng.normal(size=(20, 2)))


def test_a_parameter_that_another_leaves_without_effect():
    model, theta = (
        pk.models.LucasPrescott(),
        dict.fromkeys(["slope", "d", "rho", "theta", "psi1", "psi2"], 0.9),
    )
    slopes = model.score(theta | {"psi1": 0}, model.simulate(theta, 20, rng=0))
    assert slopes[model.param_names.index("rho")] == 0


def test_least_squares_does_not_pass_the_bounds_of_a_subclass():
    class Bounded(pk.models.VARMA):
        def __init__(self):
            super().__init__(1, (1, 0))
            self.parameters[0] = pk.Parameter("lags", 0, 0.3, names=["a"])

    y = pk.models.VAR(1).simulate([0.9, 1, 0], 100, rng=0)
    assert Bounded().fit(y, "conditional", start={"a": 0.1}).params["a"] == pytest.approx(0.3)


def test_a_subclass_that_estimates_the_wage_models_discount_factor():
    class Discounting(pk.models.PredeterminedWage):
        def __init__(self):
            super().__init__()
            self.parameters.append(pk.Parameter("discount", 0, 1))

        def process(self, p):
            self.b = p.discount
            return super().process(p)

    ready, theta, _ = CASES["PredeterminedWage"]
    y = ready.simulate(theta, 20, rng=0)
    expected = [ready.replace(b=b).loglike(theta, y) for b in (0.8, 0.9)]
    assert Discounting().loglike([[*theta, 0.8], [*theta, 0.9]], y).tolist() == pytest.approx(
        expected, rel=1e-10
    )
    assert_slopes(Discounting(), [*theta, 0.8], y)
