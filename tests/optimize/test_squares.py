import numpy as np
from scipy import optimize

from pykernel.optimize.simplex import simplex
from pykernel.optimize.squares import cost, least_squares, marquardt


def no_bound(z):
    return np.full_like(z, np.nan)


def valley(z, rows):
    """Rosenbrock's, whose floor is at (a, a²), with another a for each problem."""
    a = 1 + rows[:, None] / 10
    return np.stack([100 * (z[..., 1] - z[..., 0] ** 2), 10 * (a - z[..., 0])], axis=-1)


def test_both_methods_follow_a_curved_valley_whatever_the_neighbours(rng):
    start, rows = rng.uniform(-2, 2, (8, 2)), np.arange(8)
    methods = [
        lambda start, rows: marquardt(valley, start, rows, 100, no_bound)[0],
        lambda start, rows: simplex(lambda z, at: cost(100 * valley(z, at)), start, rows, 500),
    ]
    for method in methods:
        ends = method(start, rows)
        np.testing.assert_allclose(ends, (1 + rows[:, None] / 10) ** [1, 2], atol=1e-3)
        assert (method(start[5:6], rows[5:6]) == ends[5]).all()


def test_a_decay_curve_is_fitted_as_minpack_fits_it(rng):
    t = np.linspace(0, 3, 30)
    y = 2 * np.exp(-1.3 * t) + 0.5 + 0.05 * rng.standard_normal((5, 30))

    def residuals(z, rows):
        return 20 * (z[..., :1] * np.exp(-z[..., 1:2] * t) + z[..., 2:] - y[rows, None])

    ends, stuck = marquardt(residuals, np.ones((5, 3)), np.arange(5), 100, no_bound)
    assert not stuck.any()
    for i, end in enumerate(ends):
        expected = optimize.leastsq(lambda z, i=i: residuals(z[None, None], [i])[0, 0], np.ones(3))[0]
        np.testing.assert_allclose(end, expected, atol=1e-4)


def test_a_bound_is_reached_in_few_rounds():
    def residuals(z, rows):  # of x = z², whose best value would be negative
        return np.stack([z[..., 0] ** 2 + 3 + z[..., 1], z[..., 1] - 1], axis=-1)

    end = marquardt(residuals, np.ones((1, 2)), np.arange(1), 8, lambda z: z * [0, np.nan])[0]
    np.testing.assert_allclose(end, [[0, -1]], atol=1e-4)


def test_the_simplex_rescues_a_plateau_and_a_start_with_no_value():
    def residuals(z, rows):
        return np.where(z[..., :1] < -2, np.nan, 10 * (np.maximum(z, 0) - [1, 2]))

    start, rows = np.array([[-1, -1.0], [-2.2, 1], [3, 3]]), np.arange(3)
    assert marquardt(residuals, start, rows, 100, no_bound)[1].tolist() == [True, True, False]
    np.testing.assert_allclose(least_squares(residuals, start, rows, 100, no_bound), [[1, 2]] * 3, atol=1e-3)
