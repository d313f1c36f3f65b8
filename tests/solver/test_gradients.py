from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from references import linear

from pykernel import Parameter
from pykernel._kernels import threads
from pykernel.models import Equations, from_mod
from pykernel.solver.formulas import OPERATIONS, UNARY, Formulas
from pykernel.solver.stable import Layout

EXAMPLES = Path(__file__).parents[2] / "examples" / "mod"
STEPS = 4


def summary(system, theta):
    """Responses times the covariance, noise and means: what does not depend on the choice of states."""
    process = system.process(theta)
    moved = [np.linalg.matrix_power(process.transition, h) @ process.impact for h in range(STEPS)]
    responses = np.stack([system.design @ x @ process.cov for x in moved], axis=1)
    return np.hstack([responses.reshape(len(theta), -1), process.noise, system.means(theta)])


def gradient(system, theta, weights):
    """Of summary @ weights."""
    process, _, pull = system.linearized(theta)
    A, B, cov, Z = process.transition, process.impact, process.cov, system.design
    p = len(Z)
    on_responses = weights[: -2 * p].reshape(STEPS, p, -1)
    moved = [np.linalg.matrix_power(A, h) @ B for h in range(STEPS)]
    d_cov = sum((Z @ x).mT @ w for x, w in zip(moved, on_responses, strict=True))
    d_A, d_moved = np.zeros_like(A), np.zeros_like(B)
    for h in reversed(range(STEPS)):
        d_A += d_moved @ moved[h].mT
        d_moved = A.mT @ d_moved + Z.T @ on_responses[h] @ cov.mT
    d_noise, d_means = (np.tile(w, (len(theta), 1)) for w in weights[-2 * p :].reshape(2, p))
    return pull(d_A * system.pattern, d_moved, d_cov, d_noise, d_means)


def assert_matches_differences(system, theta, rng):
    weights = rng.standard_normal(summary(system, theta[None]).shape[1])
    step = 1e-4 * np.diag(np.maximum(np.abs(theta), 0.1))
    near, far = (
        (summary(system, theta + k * step) - summary(system, theta - k * step)) @ weights for k in (1, 2)
    )
    expected = (8 * near - far) / (12 * step.diagonal())
    np.testing.assert_allclose(gradient(system, theta[None], weights)[0], expected, rtol=1e-6, atol=1e-7)


def model_of(equations, series, shocks, starts, **options):
    return Equations(equations, series, [Parameter(x, start=v) for x, v in starts.items()], shocks, **options)


@pytest.mark.parametrize(
    "point",
    [
        pytest.param([0.9, -0.3, 0.4, 0.2, 0.1, 1.3], id="distinct"),
        pytest.param([1.0, -0.25, 0.4, 0.4, 0.0, 1.3], id="a fourfold stable root and a double unstable one"),
        pytest.param([1.0, -0.25 - 1e-13, 0.4, 0.4, 1e-13, 1.3], id="nearly repeated"),
        pytest.param([0.0, 0.0, 0.0, 0.0, 0.0, 1.3], id="all zero or infinite"),
        pytest.param([1.96, -0.9604, 0.4, 0.45, 0.01, 0.2], id="a double root near one"),
    ],
)
def test_gradients_match_mpmath(point, rng):
    text = """
        y = lead*y(+1) + lag*y(-1) + z + x
        z = lead*z(+1) + lag*z(-1) + back*y(+1) + sqrt(s)*u + exp(-s)
        x = a*x(-1) + b*x(-2) + e + 1/s
    """
    starts = dict(zip(["a", "b", "lead", "lag", "back", "s"], point, strict=True))
    model = model_of(text, ["y", "z"], {"e": "s", "u": 1}, starts, errors={"y": "s^2"})
    weights = rng.standard_normal(4 * STEPS + 4)

    def exact(a, b, lead, lag, back, s):
        ahead, now, before, loadings = mp.zeros(4), -mp.eye(4), mp.diag([lag, lag, a, 0]), mp.zeros(4, 2)
        ahead[0, 0], ahead[1, 1], ahead[1, 0], now[0, 1], now[0, 2] = lead, lead, back, 1, 1
        before[2, 3], before[3, 2], loadings[1, 1], loadings[2, 0] = b, 1, mp.sqrt(s), 1
        T, R = linear.precise_rules(ahead, now, before, loadings)
        means = mp.lu_solve(-(ahead + now + before), [0, mp.exp(-s), 1 / s, 0])
        responses = [x for h in range(STEPS) for x in (T**h * R * mp.diag([s**2, 1]))[:2, :]]
        return mp.fdot([*responses, s**4, 0, means[0], means[1]], weights)

    with mp.workdps(30):
        h, centre = mp.mpf(10) ** -14, mp.matrix(point)
        at = exact(*centre)
        expected = [float((exact(*(centre + h * d)) - at) / h) for d in map(mp.matrix, np.eye(6))]
    ours = gradient(model._system, np.array([point]), weights)[0]
    np.testing.assert_allclose(ours, expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["keynesian", "medium"])
def test_gradients_of_the_example_files(name, rng):
    model = from_mod(EXAMPLES / f"{name}.mod")
    assert_matches_differences(model._system, model.calibration.to_numpy(), rng)


@pytest.mark.parametrize(
    ("text", "series"),
    [
        pytest.param(
            """m = m(-1) + b + u; z = z(-1) + 0.2 + e; y = m - p; p = (x + x(-1))/2
            x = 0.25*(p + E(-1)(p(+1))) + 0.25*(x(-1) + x(+1)) + b*(y - z/(1 - a))
            inflation = p - p(-1); yearly = y - y(-4)""",
            ["inflation", "yearly"],
            id="hidden levels",
        ),
        pytest.param("f = a*x(-1) + e; f(+1) = b*f + u", ["f", "x"], id="singular in the present"),
        pytest.param("p(+1) = a*p + u; d = (1 + b)*d(-1) - p + e", ["p", "d"], id="debt pins down inflation"),
        pytest.param("y = a*y(+1) + b*e + u + b", ["y"], id="no lag"),
        pytest.param("y = a*x + e + b; x = b*y + u", ["y", "x"], id="static"),
    ],
)
def test_gradients_of_unusual_models(text, series, rng):
    model = model_of(text, series, ["e", "u"], {"a": 0.3, "b": 0.2})
    assert_matches_differences(model._system, np.array([0.3, 0.2]), rng)


def test_a_steady_state_that_only_the_file_gives_has_its_gradient(tmp_path):
    (path := tmp_path / "open.mod").write_text(
        "var y; varexo e; parameters a; a = 0.4;"
        "model(linear); y - STEADY_STATE(y) = a*(y(-1) - STEADY_STATE(y)) + e; end;"
        "steady_state_model; y = a^3; end; shocks; var e; stderr 1; end; estimated_params; a, 0.4; end;",
        "utf-8",
    )
    weights = np.eye(STEPS + 2)[-1]
    assert gradient(from_mod(path)._system, np.array([[0.4]]), weights).item() == pytest.approx(0.48)


def test_a_members_gradient_does_not_depend_on_the_batch(rng):
    model = from_mod(EXAMPLES / "medium.mod")
    points = model.calibration.to_numpy() * rng.uniform(0.97, 1, (23, 36))
    points[3], points[6, model.param_names.index("phi_pi")] = np.nan, 0.5
    weights = rng.standard_normal(49 * STEPS + 14)
    with threads.using(2):
        together = gradient(model._system, points, weights)
    assert np.isnan(together[[3, 6]]).all()
    assert np.isfinite(np.delete(together, [3, 6], axis=0)).all()
    np.testing.assert_array_equal(together, [gradient(model._system, x[None], weights)[0] for x in points])


@pytest.mark.parametrize(("n", "spread"), [(6, 0), (6, 100), (130, 0), (130, 3)])
def test_gradients_in_the_coefficients_in_any_units(n, spread, rng):
    lagged, forward = n // 2, np.arange(1, n, 2)
    shape = n, 2 * n + 1
    layout = Layout(n, lagged, 1, n, forward, np.argwhere(np.ones(shape)).copy())
    blocks = rng.standard_normal((4, *shape)) * (rng.random((4, *shape)) < 0.4) / n**0.5 + 4 * np.eye(*shape)
    units, weights = 10 ** rng.uniform(-spread, spread, (2, 4, n, 1))
    known = np.concatenate([units[:, n - lagged :], np.ones((4, 1, 1))], axis=1).mT
    scale = (weights * np.concatenate([units.mT, known, units[:, forward].mT], axis=-1)).reshape(4, -1)
    values, d_rules = blocks.reshape(4, -1), rng.standard_normal((4, n, lagged + 1))
    ours = (
        layout.pull(values * scale, linear.solved(layout, values * scale)[1], d_rules * units / known) * scale
    )
    step = 1e-6 * rng.standard_normal(values.shape)
    change = (linear.solved(layout, values + step)[0] - linear.solved(layout, values - step)[0]) / 2
    np.testing.assert_allclose((ours * step).sum(axis=1), (change * d_rules).sum(axis=(1, 2)), rtol=1e-6)


def test_slopes_of_the_explosive_solution_get_no_gradient():
    system = model_of("y = 0.5*y(+1) + 0.3*y(-1) + e", "y", "e", {})._system
    values, d_rules = system.coefficients(np.zeros((1, 0))), np.ones((1, 1, 2))
    for slope, finite in ((1 - 0.4**0.5, True), (1 + 0.4**0.5, False)):
        assert np.isfinite(system.layout.pull(values, np.full((1, 1, 1), slope), d_rules)).all() == finite


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_slopes_of_every_operation(name, rng):
    formulas = Formulas()
    arguments = [formulas.parameter(x) for x in ("a" if name in UNARY else "ab")]
    program = formulas.program(["a", "b"], [formulas.apply(name, *arguments)])
    points = rng.uniform(0.1, 0.9, (7, 2))
    expected = (
        np.hstack([program(points + step) - program(points - step) for step in 1e-6 * np.eye(2)]) / 2e-6
    )
    np.testing.assert_allclose(program.pull(points, np.ones((7, 1))), expected, rtol=1e-7)


def test_powers_of_zero_and_negative_numbers_and_unused_roots_have_slopes():
    formulas = Formulas()
    a = formulas.parameter("a")
    program = formulas.program(["a"], [formulas.apply("^", a, 2.0), formulas.apply("sqrt", a)])
    assert program.pull(np.array([[-3.0]]), np.array([1.0, 0.0])).item() == -6
    assert formulas.program(["a"], [formulas.apply("^", a, 2.0)]).pull(np.zeros((1, 1)), np.ones(1)) == 0


@pytest.mark.parametrize("slope", ["abs(a)", "max(a, 0)", "max(0, a)", "min(a, 0)", "0.5*(a > 0)"])
def test_a_kink_or_a_jump_has_no_score(slope, rng):
    model = model_of(f"y = {slope}*y(-1) + e", "y", "e", {"a": 0.1})
    with pytest.raises(ValueError, match="at a kink"):
        model.score([0.0], rng.standard_normal(50).cumsum())


@pytest.mark.parametrize(("size", "slope"), [("sqrt(a)", 1), ("a^0.5", 1), ("cbrt(a)^1.5", 1), ("abs(a)", 0)])
def test_the_score_where_a_shock_vanishes(size, slope, rng):
    """No bound is declared there. The variance of y is one, plus the square of the size."""
    y = 2 * rng.standard_normal(50)
    model = model_of(f"y = {size}*e + u", "y", ["e", "u"], {"a": 0.1})
    assert np.asarray(model.score([0.0], y)).item() == pytest.approx(slope * (y @ y - len(y)) / 2, rel=1e-6)
