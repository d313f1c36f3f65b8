"""Verdicts and standard errors on functions whose peaks are known, where plain differences fail."""

import numpy as np
import pytest

from pykernel.optimize import examine as verdicts
from pykernel.optimize.coordinates import Coordinates
from pykernel.optimize.derivatives import Objective
from pykernel.optimize.domains import Above, Covariance, Parameter, Space
from pykernel.optimize.newton import maximize

A, B, C = Parameter("a"), Parameter("b"), Parameter("c")


def fit(function, domains, starts, scale=1.0):
    space, starts = Space(domains), np.array(starts, float)
    rows = np.arange(len(starts))
    coordinates = Coordinates(space, np.ones(len(space.names), bool), starts, scale + 0 * starts)
    objective = Objective(lambda z, at: function(*np.moveaxis(coordinates.decode(z, at), -1, 0)))
    with np.errstate(all="ignore"):
        ends = maximize(objective, coordinates.encode(starts, rows), rows, 200)
        return verdicts.examine(objective, coordinates, ends.z, ends.value, rows, ends.frame, 500)


def converged(peaks):
    return (peaks.outcome == verdicts.CONVERGED).all()


def jitter(*x):
    """Stands for rounding: the same at the same point, and unrelated a last bit away."""
    bits = sum(np.ascontiguousarray(part).view(np.uint64) * np.uint64(2 * i + 3) for i, part in enumerate(x))
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits / 2.0**63 - 1


@pytest.mark.parametrize("stiffness", [1e4, 1e8, 1e12, 1e16])
def test_conditioning_does_no_harm_from_any_start(rng, stiffness):
    starts = np.vstack([2 + 1e-15 * rng.normal(size=(4, 2)), rng.uniform(0.1, 3, (3, 2))])
    peaks = fit(
        lambda a, b: -0.5 * (stiffness * (a + b - 1) ** 2 + (a - b) ** 2), [A, Parameter("b", 0)], starts
    )
    assert converged(peaks)
    np.testing.assert_allclose(peaks.theta, 0.5, atol=1e-3)
    np.testing.assert_allclose(peaks.errors(), 0.5 * np.sqrt(1 + 1 / stiffness), 3e-4)
    np.testing.assert_allclose(np.linalg.norm(peaks.spread.sum(axis=1), axis=1), stiffness**-0.5, 1e-3)


@pytest.mark.parametrize("unit", [1e-60, 1e-9, 1e4, 1e9, 1e60])
def test_a_wrong_scale_makes_no_ridge(unit):
    peaks = fit(lambda a, b: -300 - (a / unit - 3) ** 2 / 2 - 2 * (b - a / unit) ** 2, [A, B], [[0, 0]])
    assert converged(peaks)
    np.testing.assert_allclose(peaks.theta[0], [3 * unit, 3], 1e-3)
    np.testing.assert_allclose(peaks.errors()[0], [unit, np.sqrt(1.25)], 1e-3)


@pytest.mark.parametrize("noise", [1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1])
def test_a_noisy_criterion_is_right_or_withheld(rng, noise):
    peaks = fit(
        lambda a, b: -np.cosh(a - 1) - 50 * (b - a) ** 2 + noise * jitter(a, b),
        [A, B],
        rng.normal(size=(4, 2)),
    )
    errors = peaks.errors()[peaks.outcome == verdicts.CONVERGED]
    assert not (np.abs(errors / [1, np.sqrt(1.01)] - 1) > 0.01).any()
    assert not peaks.unidentified.any()
    assert not (peaks.outcome == verdicts.SADDLE).any()
    if noise <= 1e-7:
        assert np.isfinite(errors).sum() == 8


def test_a_kink_is_no_ridge():
    peaks = fit(lambda a, b: -np.abs(a - 0.3) - (b - 1) ** 2, [A, B], [[1, 0]])
    assert not peaks.unidentified.any()
    assert np.isnan(peaks.errors()[0, 0])


@pytest.mark.parametrize("power", [1, 0.5, 1 / 12, 1 / 52])
def test_several_cusps_on_bounds_leave_the_fit_that_holds_them(power):
    def function(a, b, c):
        first, second = a**power, (0.7 - b) ** power
        return -3 * first - 3 * second - 2 * (c - 1 - first + second) ** 2

    peaks = fit(
        function, [Parameter("a", 0, 1), Parameter("b", -0.1, 0.7), C], [[0.2, 0.5, 3], [0.6, 0.4, 0]]
    )
    assert converged(peaks)
    assert peaks.theta[:, :2].tolist() == [[0, 0.7]] * 2
    np.testing.assert_allclose(peaks.value, 0, atol=1e-8)
    np.testing.assert_allclose(peaks.errors(), [[np.nan, np.nan, 0.5]] * 2, 1e-4)


@pytest.mark.parametrize("gap", [1e-1, 1e-2, 2e-3])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_a_peak_beside_a_bound_keeps_its_errors(gap, scale):
    peaks = fit(
        lambda a, b: -100 - (a - gap) ** 2 / 2 - 2 * (b - a) ** 2, [Parameter("a", 0), B], [[1, 0]], scale
    )
    assert converged(peaks)
    np.testing.assert_allclose(peaks.errors()[0], [1, np.sqrt(1.25)], 2e-3)


def test_a_peak_that_a_small_power_hides_beside_a_bound():
    peaks = fit(
        lambda a, b: -200 * (a ** (1 / 12) - 0.2) ** 2 - 2 * b**2, [Parameter("a", 0, 1), B], [[0, 1]]
    )
    assert converged(peaks)
    np.testing.assert_allclose(peaks.theta[0, 0], 0.2**12, 1e-2)
    np.testing.assert_allclose(peaks.errors()[0], [12 * 0.2**11 / 20, 0.5], 5e-3)


def test_a_narrow_valley_that_leads_to_a_bound():
    peaks = fit(lambda a, b: -1e12 * (a + b - 1) ** 2 - (b + 1) ** 2, [A, Parameter("b", 0)], [[2, 2]])
    assert converged(peaks)
    assert peaks.theta[0, 1] == 0
    np.testing.assert_allclose(peaks.errors()[0], [2e12**-0.5, np.nan], 1e-3)


def test_curved_and_moving_bounds():
    def function(u, v, w, a, b):  # the nearest covariance to one with a correlation of 2
        return -((u - 1) ** 2) - (v - 1) ** 2 - 2 * (w - 2) ** 2 - 1e10 * (a - u) ** 2 - b + a

    domains = [Covariance("V", 2), A, Above("b", other="a", factor=1.0)]
    peaks = fit(function, domains, [[1, 2, 0, 1, 3]])
    assert converged(peaks)
    assert peaks.on_bound[0].tolist() == [False, False, True, False, True]
    np.testing.assert_allclose(peaks.theta[0], 1.5, 1e-3)
    # On the edge, w = sqrt(u v): the curvature is 4 along u = v, and 8/3 across it.
    np.testing.assert_allclose(peaks.errors()[0, [0, 1, 3]], np.sqrt((1 / 4 + 3 / 8) / 2), 2e-3)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_true_ridges_are_named_in_any_units(unit):
    def function(a, b, c, idle):
        return -250 - 1e3 * (a + b / unit - 1) ** 2 - 2 * (c - a - b / unit) ** 2 + 0 * idle

    peaks = fit(function, [A, B, C, Parameter("idle")], [[0.3, 0.2 * unit, 0, 5]])
    assert converged(peaks)
    assert peaks.unidentified[0].tolist() == [True, True, False, True]
    assert peaks.flat[0].any(axis=0).sum() == 2
    assert peaks.errors()[0, 2] == pytest.approx(np.sqrt(1 / 4 + 1 / 2e3), rel=1e-3)


def test_a_surveyed_end_does_not_notice_its_neighbours(rng):
    def function(a, b, c):
        return -1e10 * (a + b - 1) ** 2 - (a - b) ** 2 - np.sqrt(c)

    domains, starts = [A, B, Parameter("c", 0)], rng.uniform(0.1, 2, (3, 3))
    together = fit(function, domains, starts)
    np.testing.assert_array_equal(together.spread, [fit(function, domains, [s]).spread[0] for s in starts])


def test_a_valley_that_the_coordinates_bend_needs_no_survey(monkeypatch):
    monkeypatch.delattr(verdicts, "Survey")
    starts = [[20 + shift, 10 + shift] for shift in (0, 1e-9, 1e-3)]
    peaks = fit(
        lambda a, b: -700 - 0.5 * (100 * (a - b - 10) ** 2 + 1e-4 * (b - 10) ** 2),
        [Parameter("a", 0), Parameter("b", 0)],
        starts,
    )
    assert converged(peaks)
    np.testing.assert_allclose(peaks.errors(), 100, 2e-3)
    np.testing.assert_allclose(np.linalg.norm(peaks.spread[:, 0] - peaks.spread[:, 1], axis=1), 0.1, 2e-3)
