import numpy as np
import pytest

from pykernel.optimize import examine as verdicts
from pykernel.optimize.coordinates import Coordinates
from pykernel.optimize.derivatives import Objective
from pykernel.optimize.domains import Covariance, Deviation, Parameter, Space
from pykernel.optimize.newton import maximize

MIXED = [
    Parameter("a"),
    Parameter("b", 2),
    Parameter("c", high=-1),
    Parameter("d", -1, 3),
    Deviation("e"),
    Covariance("V", 3),
]


def climb(function, domains, starts, maxiter=300):
    space, starts = Space(domains), np.array(starts, float)
    rows = np.arange(len(starts))
    coordinates = Coordinates(space, np.ones(len(space.names), bool), starts, np.ones_like(starts))
    objective = Objective(lambda z, at: function(*np.moveaxis(coordinates.decode(z, at), -1, 0)))
    with np.errstate(all="ignore"):
        ascent = maximize(objective, coordinates.encode(starts, rows), rows, maxiter)
        return verdicts.examine(objective, coordinates, ascent.z, ascent.value, rows, ascent.frame)


def rosenbrock(*x):
    return -sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in zip(x, x[1:], strict=False))  # noqa: RUF007


@pytest.mark.parametrize("held", [[], ["V11"], ["V12", "b"], ["V22", "V13", "V23"]])
def test_coordinates_cover_the_domain_and_invert(rng, held):
    space = Space(MIXED)
    free = np.array([name not in held for name in space.names])
    base = np.tile([0, 3, -2, 0, 1, 1, 2, 3, 0, 0, 0.0], (200, 1))
    coordinates, rows = Coordinates(space, free, base, rng.uniform(0.1, 5, base.shape)), np.arange(200)
    theta = coordinates.decode(rng.normal(size=(200, 1, free.sum())), rows)[:, 0]
    assert space.valid(theta).all()
    np.testing.assert_array_equal(theta[:, ~free], base[:, ~free])
    np.testing.assert_allclose(
        coordinates.decode(coordinates.encode(theta, rows)[:, None], rows)[:, 0], theta, 1e-7, 1e-9
    )


@pytest.mark.parametrize("k", [2, 12])
def test_rosenbrock_by_newton_and_by_bfgs(rng, k):
    peaks = climb(rosenbrock, [Parameter(f"x{i}") for i in range(k)], rng.uniform(0, 2, (6, k)))
    assert (peaks.outcome == verdicts.CONVERGED).all()
    np.testing.assert_allclose(peaks.theta, 1, atol=1e-4)


@pytest.mark.parametrize("k", [3, 10])
def test_a_problem_does_not_notice_its_neighbours(rng, k):
    domains, starts = [Parameter(f"x{i}") for i in range(k)], rng.uniform(0, 2, (5, k))
    together = climb(rosenbrock, domains, starts).theta
    np.testing.assert_array_equal(
        together, [climb(rosenbrock, domains, [start]).theta[0] for start in starts]
    )


def test_standard_errors_of_an_ill_conditioned_quadratic():
    peaks = climb(
        lambda a, b: -0.5 * (1e8 * (a + b - 1) ** 2 + (a - b) ** 2),
        [Parameter("a"), Parameter("b", 0)],
        [[2, 2]],
    )
    assert peaks.theta[0] == pytest.approx([0.5, 0.5], abs=1e-5)
    assert peaks.errors()[0] == pytest.approx([0.5, 0.5], rel=1e-3)


def test_a_bound_is_reached_exactly_and_the_rest_is_conditional_on_it():
    peaks = climb(
        lambda a, b: -((a + 1) ** 2) - 2 * (b - a) ** 2, [Parameter("a", 0), Parameter("b")], [[1, 1]]
    )
    assert peaks.outcome[0] == verdicts.CONVERGED
    assert peaks.theta[0, 0] == 0
    assert peaks.on_bound[0].tolist() == [True, False]
    np.testing.assert_allclose(peaks.errors()[0], [np.nan, 0.5], 1e-5)


def test_a_start_on_a_bound_or_a_saddle_is_left():
    assert climb(lambda a: -((a - 2) ** 2), [Parameter("a", 0)], [[0]]).theta[0] == pytest.approx([2])
    assert abs(climb(lambda a: -((a * a - 1) ** 2), [Parameter("a")], [[0]]).theta[0]) == pytest.approx([1])


def test_a_curved_ridge_is_flat():
    domains = [Parameter("a", 0), Parameter("b", 0), Parameter("c")]
    peaks = climb(
        lambda a, b, c: -1e4 * (a * b - 2) ** 2 - 2 * (c - a * b) ** 2, domains, [[1, 1, 0], [3, 0.2, 1]]
    )
    assert (peaks.outcome == verdicts.CONVERGED).all()
    assert peaks.unidentified.tolist() == [[True, True, False]] * 2
    assert peaks.errors()[:, 2] == pytest.approx(np.sqrt(1 / 4 + 1 / 2e4), rel=1e-3)


def test_running_to_infinity():
    peaks = climb(lambda a, b: -1 / a - (b - 1) ** 2, [Parameter("a", 0), Parameter("b")], [[1, 0]])
    assert peaks.unbounded[0].tolist() == [True, False]
    assert peaks.errors()[0, 1] == pytest.approx(np.sqrt(0.5), rel=1e-5)


def test_failures_are_told_apart():
    one = [Parameter("a")]
    assert climb(lambda a: np.where(a < 1, -(a**2), -1e10), one, [[5]]).outcome == verdicts.NO_INFORMATION
    assert climb(lambda a: np.where(a < 1, a, -np.inf), one, [[0]]).outcome == verdicts.AT_EDGE
    assert climb(lambda a: np.where(a < 1, a, -np.inf), one, [[5]]).outcome == verdicts.NO_VALUE
    assert climb(rosenbrock, [*one, Parameter("b")], [[-1, 2]], maxiter=2).outcome == verdicts.STILL_RISING
    assert climb(lambda a: a**2, one, [[0]], maxiter=0).outcome == verdicts.SADDLE


@pytest.mark.parametrize("height", np.linspace(-300, 300, 13))
def test_a_rise_to_a_wall_is_no_peak(height):
    peaks = climb(lambda a: np.where(a < 1, height + 37.7 * np.log(a), -np.inf), [Parameter("a")], [[0.5]])
    assert peaks.outcome[0] == verdicts.AT_EDGE
    assert np.isnan(peaks.errors()).all()
