import numpy as np
import pytest
from references.gaussian import (
    assert_close,
    filtered,
    moving_average_autocov,
    random_covariance,
    rational_weights,
)

from pykernel.process import Rational
from pykernel.process.rational import CHEAPEST, PARTIAL_FRACTIONS, RECURSION

ROOTS = {
    "distinct": [0.9, -0.5, 0.3 + 0.6j, 0.3 - 0.6j],
    "double": [0.7, 0.7, -0.2],
    "triple": [0.6, 0.6, 0.6],
    "close": [0.7, 0.7 + 1e-7, 0.1],
    "fairly close": [0.7, 0.71],
    "barely complex": [0.7 + 1e-6j, 0.7 - 1e-6j],
    "zero": [0.8, 0],
    "all zero": [0, 0, 0],
    "tiny": [0.8, 1e-9, -2e-9],
    "none": [],
}


@pytest.mark.parametrize("path", [CHEAPEST, PARTIAL_FRACTIONS, RECURSION])
@pytest.mark.parametrize("roots", ROOTS)
@pytest.mark.parametrize(
    ("step", "weights"), [(1, [[1], [1]]), (3, [[1, 0, 0], [1 / 3] * 3]), (2, [[1, 2, 1], [1, 0, -1]])]
)
@pytest.mark.parametrize("terms", [1, 6])
def test_autocovariances_match_a_long_moving_average(rng, path, roots, step, weights, terms):
    a, C, cov = (
        2 * np.atleast_1d(np.poly(ROOTS[roots])),
        rng.normal(size=(terms, 2, 3)),
        random_covariance(rng, 3),
    )
    expected = moving_average_autocov(filtered(rational_weights(a, C, 600), weights), cov, 20, step)
    found, status, _ = Rational(a, C, cov).sampled_autocov(np.array(weights, float), step, 21, path)
    assert status == 0
    assert_close(found[0], expected, 1e-12)


def test_partial_fractions_are_used_where_they_hold_and_only_there(rng):
    a = np.array([np.poly([0.9, -0.5]), np.poly([0.7, 0.7])])
    process, one = Rational(a, rng.normal(size=(2, 1, 1)), [[1.0]]), np.ones((1, 1))
    by_roots, by_recursion = (
        process.sampled_autocov(one, 1, 50, path)[0] for path in (PARTIAL_FRACTIONS, RECURSION)
    )
    assert not np.array_equal(by_roots[0], by_recursion[0])
    np.testing.assert_array_equal(by_roots[1], by_recursion[1])


def test_the_slope_is_continuous_as_real_roots_turn_complex():
    a2 = 0.49 + 1e-7 * np.arange(-6, 7)
    a = np.column_stack([np.ones(13), np.full(13, -1.4), a2])
    acov = Rational(a, np.ones((1, 1, 1)), [[1.0]]).sampled_autocov(np.ones((1, 1)), 1, 4, PARTIAL_FRACTIONS)[
        0
    ]
    slopes = np.diff(acov[:, 3, 0, 0]) / np.diff(a2)
    assert slopes == pytest.approx(slopes[0], rel=1e-4)


def test_roots_at_and_near_one():
    rho = 1 - 1e-8
    variance = Rational([1, -rho], [[[1.0]]], [[1.0]]).autocov(0)
    assert variance.item() == pytest.approx(1 / ((1 - rho) * (1 + rho)), rel=1e-12)
    for a in ([1, -1], [1, -1.1], np.poly([1, 0.3]), np.poly([1, 0.7, -0.1])):
        with pytest.raises(ValueError, match="non-stationary"):
            Rational(a, [[[1.0]]], [[1.0]]).autocov(0)


def test_every_view_of_it_agrees_with_its_state_space(rng):
    process = Rational(2 * np.poly([0.8, -0.4, 0.2]), rng.normal(size=(3, 2, 3)), random_covariance(rng, 3))
    system = process.state_space()
    assert_close(process.autocov(9), system.autocov(9), 1e-13)
    assert_close(process.spectrum([0, 0.4, 3]), system.spectrum([0, 0.4, 3]), 1e-13)
    assert_close(process.impulse_responses(9), system.impulse_responses(9), 1e-13)
    assert_close(process.impulse_responses(1), system.impulse_responses(1), 1e-13)
