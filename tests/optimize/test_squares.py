import numpy as np
import pytest
from scipy import optimize

from pykernel._kernels import native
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

    ends, stuck, _ = marquardt(residuals, np.ones((5, 3)), np.arange(5), 100, no_bound)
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
    np.testing.assert_allclose(
        least_squares(residuals, start, rows, 100, no_bound).z, [[1, 2]] * 3, atol=1e-3
    )


def test_starts_that_meet_share_an_end_but_other_minima_and_other_rows_stay_apart():
    counts = []

    def residuals(z, rows):
        counts.append(z.shape[0] * z.shape[1])
        return np.stack([z[..., 0] ** 2 - 1, np.exp(z[..., 1]) - 1 - 0.01 * rows[:, None]], axis=-1)

    start = np.tile([[3, 2], [2.5, 1], [-2, 1.5], [0.4, -1], [-3, 2.0]], (2, 1))
    rows = np.arange(2).repeat(5)
    alone = marquardt(residuals, start, rows, 100, no_bound)
    work = sum(counts)
    merged = marquardt(residuals, start, rows, 100, no_bound, merge=True)
    assert sum(counts) - work < work
    np.testing.assert_allclose(merged.z, alone.z, atol=2e-3)
    assert len(np.unique(merged.z, axis=0)) == 4
    assert merged.arrived.all()


def test_a_start_on_the_trail_of_a_lower_one_of_its_row_follows_it():
    paths = np.array([[0, 1, 2], [3, 2, 1.05], [5, 4, 3.05], [7, 6, 2.5], [3, 2, 1.05]])[..., None]
    rows, costs = np.array([0, 0, 0, 0, 1]), np.array([1, 2, 1.5, 3, 2])
    leaders = native.meet(5, 1, 0.1, 0.1, rows, np.ones(5, bool), paths, paths, costs, 2)
    assert leaders.tolist() == [0, 0, 2, 3, 4]  # the third is lower than the one whose trail it is on


def test_an_end_on_a_ridge_has_not_arrived():
    def residuals(z, rows):
        return np.stack([z[..., 0] + z[..., 1] - 1, rows[:, None] * z[..., 0]], axis=-1)

    assert marquardt(residuals, np.ones((2, 2)), np.arange(2), 50, no_bound).arrived.tolist() == [False, True]


@pytest.mark.parametrize("r", [1, 2, 3, 4, 5, 8, 27])
def test_the_kernels_of_a_round_match_plain_algebra(r, rng):
    roots, rows, values = rng.normal(size=(3, r, r)), np.array([2, 0]), rng.normal(size=(2, 3, r))
    np.testing.assert_allclose(native.weigh(2, 1, roots, rows, values), values @ roots[rows].mT, atol=1e-13)

    J, here, dampings = rng.normal(size=(4, r)), 0.1 * rng.normal(size=r), np.array([1.0, 30])
    slopes, factors, moves, _, _ = native.marquardt_step(
        1, 1, 1.0, here + J, here, np.full(4, np.nan), dampings
    )
    H, bend = J @ J.T + dampings[:, None, None] * np.eye(4), 0.1 * rng.normal(size=(2, r))
    np.testing.assert_allclose(moves[0], -np.linalg.solve(H, J @ here), atol=1e-11)
    bent = native.marquardt_bend(1, 1, slopes, factors, moves, here, here + moves @ J + bend)
    np.testing.assert_allclose(
        (bent - moves)[0], -np.linalg.solve(H, J @ bend[..., None])[..., 0], atol=1e-11
    )
