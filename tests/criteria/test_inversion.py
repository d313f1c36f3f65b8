"""Complete data by inversion, and the kernels' two layouts: members side by side, or along one's rows."""

import numpy as np
import pytest
from references import gaussian
from references.gaussian import assert_close

import pykernel as pk
from pykernel._kernels import native, status
from pykernel.criteria.criterion import Data
from pykernel.process import VARMA, StateSpace


def dense_system(rng, n, p, idle=0, extra=0, noise=0.0):
    """A dense transition whose first `idle` columns are zero. Without extra shocks, it is invertible."""
    A = rng.normal(size=(n, n))
    A[:, :idle] = 0
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    Z = rng.normal(size=(p, n))
    B = np.hstack([np.linalg.pinv(Z) * 3 + 0.1 / n * rng.normal(size=(n, p)), rng.normal(size=(n, extra))])
    while np.abs(np.linalg.eigvals(A - B[:, :p] @ np.linalg.solve(Z @ B[:, :p], Z @ A))).max() > 0.98:
        A *= 0.9
    return A, B, gaussian.random_covariance(rng, p + extra), Z, np.full(p, noise)


def stacked(systems):
    return tuple(np.array(parts) for parts in zip(*systems, strict=True))


def with_trend(rng, y, members):
    T, p = y.shape
    return Data(y, None, rng.normal(size=(T, p, 2)), rng.normal(size=(members, p, 2)))


def adjoint(system, data, kalman, members=1):
    in_A = np.broadcast_to(system[0].reshape(-1, *system[0].shape[-2:]).any(axis=0), system[0].shape[-2:])
    return native.filter_adjoint(
        members, 1, system, data, kalman, in_A, np.ones(system[3].shape[-2:], bool), np.inf
    )


SHAPES = [(1, 1, 0), (3, 3, 0), (4, 3, 1), (6, 2, 0), (9, 5, 2), (23, 7, 5), (40, 9, 3)]
KINDS = [{}, {"extra": 2}, {"noise": 0.3}]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("T", [1, 2, 37, 107, 330])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_values_and_derivatives_match_the_kalman_filters(rng, shape, T, kind):
    system = dense_system(rng, *shape, **kind)
    data = with_trend(rng, rng.normal(size=(T, shape[1])), 1)
    value, code, found = adjoint(system, data, False)
    expected, _, slopes = adjoint(system, data, True)
    assert code == status.OK
    assert value == pytest.approx(expected, rel=1e-10)
    assert native.filter(1, 1, system, data, False, False)[0] == pytest.approx(expected, rel=1e-10)
    for ours, theirs in zip(found, slopes, strict=True):
        assert_close(ours, theirs, 1e-8)


@pytest.mark.parametrize("kalman", [False, True])
@pytest.mark.parametrize("kind", KINDS[:2], ids=str)
@pytest.mark.parametrize("shape", [*SHAPES[2:], (52, 2, 0)], ids=str)
def test_a_member_has_the_same_bits_in_either_layout(rng, shape, kind, kalman):
    """The members fade after different times. One is explosive, one not invertible, one has fewer states."""
    systems = [dense_system(rng, *shape, **kind) for _ in range(10)]
    for system, scale in zip(systems, [1, 1e-9, 0.3, 0.01, 1, 5, 1, 1, 1, 0.5], strict=True):
        system[0][:] *= scale
    systems[4][1][:] = rng.normal(size=systems[4][1].shape)
    systems[7][0][:, -1] = 0
    data = with_trend(rng, rng.normal(size=(45, shape[1])), 10)
    wanted = np.tile(np.arange(shape[0]) >= shape[2], (shape[0], 1)), np.ones(systems[0][3].shape, bool)
    values, codes, _ = native.filter(10, 2, stacked(systems), data, kalman, False)
    together = native.filter_adjoint(10, 1, stacked(systems), data, kalman, *wanted, np.inf)[2]
    assert np.count_nonzero(codes == status.OK) >= 8
    for k, system in enumerate(systems):
        own = data.take(np.array([k]))
        value, code, _ = native.filter(1, 1, system, own, kalman, False)
        assert code == codes[k]
        if code == status.OK:
            assert value == values[k]
            alone = native.filter_adjoint(1, 1, system, own, kalman, *wanted, np.inf)[2]
            assert all((part[k] == one[0]).all() for part, one in zip(together, alone, strict=True))


@pytest.mark.parametrize("theta", [0.9, -1.0, -1.001, 1.03, 1.2, 3.0])
def test_a_moving_average_root_on_or_past_the_circle(theta):
    arrays = 0.6 * np.eye(4)[None], theta * np.eye(4)[None], np.eye(4) + 0.3
    y = VARMA(*arrays).simulate(120, rng=0)
    expected = gaussian.dense_loglike(gaussian.varma_autocov(*arrays, 120), y)
    assert pk.loglike(VARMA(*arrays), y, algorithm="lowrank") == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("p", "lags"), [(3, 2), (3, 4), (7, 2), (7, 4)])
def test_a_var_in_levels_needs_no_more_precision(rng, p, lags):
    mix = np.eye(p) + 0.1 * rng.normal(size=(p, p))
    roots = np.column_stack([np.linspace(0.99, 0.9995, p), rng.uniform(-0.3, 0.5, (p, lags - 1))])
    own = np.array([np.poly(row)[1:] for row in roots]).T
    process = VARMA(np.array([mix @ np.diag(-row) @ np.linalg.inv(mix) for row in own]), None, np.eye(p) + 1)
    data = Data(process.simulate(200, rng))
    value, code, _ = native.filter(1, 1, process.state_space().arrays, data, False, False)
    assert code == status.OK
    assert value == pytest.approx(
        native.precise_loglike(1, 1, process.source(), data, False, False)[0], abs=3e-8
    )


@pytest.mark.parametrize("algorithm", ["lowrank", "kalman"])
@pytest.mark.parametrize("offset", [1, 30])
def test_data_that_miss_a_mean_which_the_moving_average_all_but_rules_out(algorithm, offset):
    rng = np.random.default_rng(0)
    for _ in range(100):
        ar, ma = (np.poly(1 - 10 ** rng.uniform(-2, -0.5, size)) for size in rng.integers(1, 4, 2))
        process = VARMA(-ar[1:, None, None], ma[1:, None, None], [[1.0]])
        y = offset + rng.normal(size=(107, 1))
        expected = native.precise_loglike(1, 1, process.source(), Data(y), False, False)[0][0]
        assert pk.loglike(process, y, algorithm=algorithm) == pytest.approx(expected, rel=1e-9, abs=1e-6)


@pytest.mark.long
def test_a_system_that_outgrows_the_cache(rng):
    n, T = 203, 6
    A, B, Z = rng.normal(size=(n, n)) * 0.7 / n**0.5, rng.normal(size=(n, 3)), rng.normal(size=(2, n))
    arrays, y = (A, B, Z, np.eye(3), np.zeros(2)), rng.normal(size=(T, 2))
    P, acov = B @ B.T, []
    for _ in range(90):
        P = A @ P @ A.T + B @ B.T
    for _ in range(T):
        acov.append(Z @ P @ Z.T)
        P = A @ P
    expected = gaussian.dense_loglike(np.array(acov), y)
    for algorithm in ("lowrank", "kalman", "toeplitz"):
        assert pk.loglike(StateSpace(*arrays), y, algorithm=algorithm) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_explosive_roots_of_the_inverse_are_reflected(seed):
    """A random impact leaves several of them, real and complex, beside a root of one from a difference."""
    rng = np.random.default_rng(seed)
    A, B, cov, Z, noise = dense_system(rng, 16, 6)
    A[-1], A[:, -1], B[:], Z[0] = np.eye(16)[0], 0, rng.normal(size=B.shape), np.eye(16)[0] - np.eye(16)[-1]
    A[:-1] *= 0.9
    B[-1] = 0
    system, data = (A, B, cov, Z, noise), with_trend(rng, rng.normal(size=(160, 6)), 1)
    assert np.abs(np.linalg.eigvals(A - B @ np.linalg.solve(Z @ B, Z @ A))).max() > 1.01
    (value, code, found), (expected, _, slopes) = (adjoint(system, data, kalman) for kalman in (False, True))
    assert code == status.OK
    assert value == pytest.approx(expected, rel=1e-10)
    for ours, theirs in zip(found, slopes, strict=True):
        assert_close(ours, theirs, 1e-8)


@pytest.mark.parametrize("shape", [(6, 2, 0), (23, 7, 5)], ids=str)
def test_members_that_share_a_transition_take_their_own_routes(rng, shape):
    *shared, _ = dense_system(rng, *shape)
    noise = np.outer([0.3, 0, 0, 0.1, 0, 0, 0], np.ones(shape[1]))
    data = Data(rng.normal(size=(7, 60, shape[1])))
    alone = [native.filter(1, 1, (*shared, noise[k]), Data(data.values[k]), False, False) for k in range(7)]
    values, codes, _ = native.filter(7, 1, (*shared, noise), data, False, False)
    assert not codes.any()
    assert values.tolist() == [one[0].item() for one in alone]


@pytest.mark.parametrize("members", [1, 4])
def test_a_trend_that_dwarfs_the_series_is_removed_as_the_filters_remove_it(rng, members):
    process = VARMA([0.5 * np.eye(4)], [0.3 * np.eye(4)], np.eye(4))
    trend, slopes = np.arange(200.0)[:, None, None] * np.ones((4, 1)), 1e10 * rng.normal(size=(4, 1))
    y = process.simulate(200, rng) + (trend * slopes)[..., 0]
    given = members, 1, process.state_space().arrays, Data(y, None, trend, slopes)
    inverted, filtered = (native.filter(*given, kalman, False)[0] for kalman in (False, True))
    assert inverted == pytest.approx(filtered, abs=1e-8)


def chained_roots_in_a_short_sample(rng):
    """The first state's variance is vast, the few rows leave part of it unseen, and one value is far off."""
    n, p, persistent = rng.integers(6, 13), rng.integers(2, 5), rng.integers(2, 6)
    roots = np.r_[np.full(persistent, 1 - 10 ** rng.uniform(-4.5, -2)), rng.uniform(0, 0.8, n - persistent)]
    A, Z = np.diag(roots) + np.triu(0.3 * rng.normal(size=(n, n)), 2), rng.normal(size=(p, n))
    y = rng.normal(size=(rng.integers(1, 5), p))
    y[rng.integers(len(y)), 0] = 10 ** rng.uniform(3, 9)
    return StateSpace(A, np.linalg.pinv(Z) + 0.1 * rng.normal(size=(n, p)), Z), Data(y)


def test_large_squares_do_not_excuse_a_first_state_that_is_lost_to_rounding():
    rng, vouched = np.random.default_rng(0), 0
    for _ in range(600):
        system, data = chained_roots_in_a_short_sample(rng)
        value, code, _ = native.filter(1, 1, system.arrays, data, False, False)
        if code == status.OK:
            expected = native.precise_loglike(1, 1, system.source(), data, False, False)[0]
            assert value == pytest.approx(expected, rel=1e-9, abs=1e-6)
            vouched += 1
    assert vouched > 100
