"""Which roots are unit roots, and the start that they leave."""

import numpy as np
import pytest

import pykernel as pk
from pykernel._kernels import status
from pykernel.process import VARMA, StateSpace
from pykernel.process.diffuse import diffuse_start


def with_roots(*roots):
    return VARMA(-np.poly(roots).real[1:, None, None], None, [[1.0]]).state_space()


def disguised(system, seed, spread=6):
    """The same process, in states that are mixed and then put in wild units."""
    rng, n = np.random.default_rng(seed), system.nstates
    M = 10 ** rng.uniform(-spread, spread, (n, 1)) * np.linalg.qr(rng.standard_normal((n, n))).Q
    back = np.linalg.inv(M)
    return StateSpace(M @ system.transition @ back, M @ system.impact, system.design @ back, system.cov)


CYCLE = np.exp(0.7j), np.exp(-0.7j)
CASES = [
    ((1,), 1),
    ((1, 1), 2),
    ((1, 1, 1, 0.5), 3),
    ((1, 1, 1, 1, -0.3), 4),
    ((1, 1, 0.99), 2),
    ((1, 0.9999), 1),
    ((1, 1, 0.97, 0.99), 2),
    ((1, -1, 1j, -1j, 1, 0.4), 5),
    ((*CYCLE, *CYCLE, 0.8), 4),
    ((1 - 1e-8,), 0),
    ((1 - 1e-8, 0.3), 0),
    ((0.999, 0.999), 0),
]


@pytest.mark.parametrize(("roots", "count"), CASES)
@pytest.mark.parametrize("seed", [None, 0, 1])
def test_the_directions_span_the_unit_roots_in_any_basis(roots, count, seed):
    system = with_roots(*roots) if seed is None else disguised(with_roots(*roots), seed)
    start = diffuse_start(system)
    assert (start.status[0], start.counts[0], start.seen[0]) == (status.OK, count, count)
    paths = np.array([(system.design @ np.linalg.matrix_power(system.transition, t))[0] for t in range(12)])
    paths = paths @ start.directions[0]
    np.testing.assert_allclose(paths[:count], np.eye(count), atol=1e-8)
    differencing = np.poly([root for root in roots if abs(abs(root) - 1) < 1e-12]).real
    for path in paths.T:
        np.testing.assert_allclose(np.convolve(path, differencing, "valid"), 0, atol=1e-7)


def test_a_weekly_seasonal_with_a_trend():
    polynomial = np.convolve(np.convolve([1, -1], [1, *np.zeros(51), -1]), [1, -0.5])
    start = diffuse_start(VARMA(-polynomial[1:, None, None], None, [[1.0]]).state_space())
    assert (start.status[0], start.counts[0], start.seen[0]) == (status.OK, 53, 53)


def test_differences_have_their_stationary_variance():
    system = with_roots(1, 0.6)
    P, A, z = diffuse_start(system).variance[0], system.transition, system.design[0]
    change = z @ A - z
    assert change @ P @ change + 1 == pytest.approx(1 / (1 - 0.36), rel=1e-12)


def test_members_differ_in_their_unit_roots_and_fail_alone():
    A = np.array([np.diag(roots) for roots in [(1, 1), (1, 1 - 1e-8), (0.5, 0), (1, 1.000001), (np.nan, 1)]])
    start = diffuse_start(StateSpace(A, np.eye(2), np.eye(2)))
    assert start.counts.tolist() == [2, 1, 0, 0, 0]
    assert start.status.tolist() == [0, 0, 0, status.EXPLOSIVE, status.NOT_FINITE]
    assert start.variance[1, 1, 1] == pytest.approx(1 / (1 - A[1, 1, 1]) / (1 + A[1, 1, 1]), rel=1e-9)
    assert not start.directions[1, :, 1].any() and np.isnan(start.variance[3:]).all()


@pytest.mark.parametrize("rounding", [0, 3e-17])
def test_a_level_that_no_series_shows_comes_last(rounding):
    A = np.array([[0.7, rounding, 0], [0.7, 1, 0], [0, 0, 1]])  # inflation, prices and output
    start = diffuse_start(StateSpace(A, [[1, 0], [1, 0], [0, 1]], [[1, 0, 0], [0, 0, 2]]))
    assert start.anchors.tolist() == [[0, 1]]
    np.testing.assert_array_equal(start.directions[0], [[0, 0], [0, 1], [0.5, 0]])


@pytest.mark.parametrize(("rule", "seen"), [("point", 2), ("average", 2), ("difference", 1), ("growth", 2)])
def test_sampling_carries_the_start(rule, seen):
    fine = with_roots(1, 1, 0.5).take(np.zeros(1, int))
    start = diffuse_start(pk.sample(fine, rule, 3).state_space())
    assert (start.status[0], start.counts[0], start.seen[0]) == (status.OK, 2, seen)
