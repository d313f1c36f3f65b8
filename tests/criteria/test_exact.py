import numpy as np
import pytest
from references import gaussian
from statsmodels.tsa.statespace.varmax import VARMAX

import pykernel as pk
from pykernel._kernels import native
from pykernel.criteria.exact import cheapest
from pykernel.engine.observer import Observer
from pykernel.front.model import structure_of
from pykernel.process import VARMA, StateSpace

ALGORITHMS = ["auto", "toeplitz", "lowrank", "kalman", "dense"]


def with_gaps(rng, y):
    y = np.where(rng.random(y.shape) < 0.3, np.nan, y)
    y[0, 0], y[-3:] = 1.0, np.nan
    return y


@pytest.mark.long
@pytest.mark.parametrize("seed", range(25))
def test_every_algorithm_matches_the_dense_density(seed):
    rng = np.random.default_rng(seed)
    p, T = rng.integers(1, 6), rng.integers(5, 90)
    if seed % 2:
        arrays = gaussian.random_varma(rng, p, rng.integers(1, 4), rng.integers(0, 3))
        process, acov = VARMA(*arrays), gaussian.varma_autocov(*arrays, T)
    else:
        arrays = gaussian.random_state_space(rng, rng.integers(1, 8), p, rng.integers(1, 5))
        process, acov = StateSpace(*arrays), gaussian.state_space_autocov(*arrays, T)
    y = process.simulate(T, rng)
    for algorithm in ALGORITHMS:
        assert pk.loglike(process, y, algorithm=algorithm) == pytest.approx(
            gaussian.dense_loglike(acov, y), rel=1e-9
        )
    y = with_gaps(rng, y)
    for algorithm in ("auto", "kalman", "dense"):
        assert pk.loglike(process, y, algorithm=algorithm) == pytest.approx(
            gaussian.dense_loglike(acov, y), rel=1e-9
        )


@pytest.mark.filterwarnings("ignore:Estimation of VARMA")
@pytest.mark.parametrize("seed", range(6))
def test_statsmodels_agrees(seed):
    rng = np.random.default_rng(seed)
    ar, ma, cov = gaussian.random_varma(rng, 3, 2, 1)
    process = VARMA(ar, ma, cov)
    y = process.simulate(108, rng)
    y = with_gaps(rng, y) if seed % 2 else y
    peer = VARMAX(y, order=(2, 1), trend="n", tolerance=0)
    params = np.r_[np.hstack(ar).ravel(), ma.ravel(), np.linalg.cholesky(cov)[np.tril_indices(3)]]
    assert pk.loglike(process, y) == pytest.approx(peer.loglike(params), rel=1e-9)


@pytest.mark.parametrize("theta", [0.5, -0.99, -1.0, 2.0])
def test_the_steady_state_switch_loses_nothing_in_a_long_sample(theta):
    process = VARMA([[[0.7]]], [[[theta]]], [[2.0]])
    y = process.simulate(20_000, rng=0)
    assert pk.loglike(process, y, algorithm="lowrank") == pytest.approx(
        pk.loglike(process, y, algorithm="kalman"), rel=1e-10
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("units", [[1e-7, 1e-7], [1e7, 1e7], [1e-3, 1e3]])
def test_units_move_the_value_by_the_jacobian_alone(rng, algorithm, units):
    ar, ma, cov = gaussian.random_varma(rng, 2, 2, 1, radius=0.97)
    y, c = VARMA(ar, ma, cov).simulate(150, rng), np.array(units)
    scaled = VARMA(ar * c[:, None] / c, ma * c[:, None] / c, cov * np.outer(c, c))
    expected = pk.loglike(VARMA(ar, ma, cov), y, algorithm=algorithm) - 150 * np.log(c).sum()
    assert pk.loglike(scaled, y * c, algorithm=algorithm) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("T", [10, 2000])
def test_a_root_near_one_is_accurate_and_a_root_of_one_is_named(rng, T):
    rho, y = 1 - 1e-8, rng.normal(size=T).cumsum()
    first = (1 - rho) * (1 + rho)
    expected = -0.5 * (
        T * np.log(2 * np.pi) - np.log(first) + first * y[0] ** 2 + ((y[1:] - rho * y[:-1]) ** 2).sum()
    )
    assert pk.loglike(VARMA([[[rho]]], None, [[1.0]]), y) == pytest.approx(expected, abs=1e-7)
    batch = pk.loglike(VARMA(np.reshape([0.5, rho, 1], (3, 1, 1, 1)), None, [[1.0]]), y)
    assert batch[1:] == pytest.approx([expected, -np.inf], abs=1e-7)
    with pytest.raises(ValueError, match="non-stationary"):
        pk.loglike(VARMA([[[1.0]]], None, [[1.0]]), y)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_two_series_with_one_shock_name_the_redundant_one(us, algorithm):
    with pytest.raises(ValueError, match="series 'price' is redundant"):
        pk.loglike(StateSpace([[0.5]], [[1.0]], [[1.0], [2.0]]), us, algorithm=algorithm)


def test_a_series_and_its_own_mean_name_the_redundant_one():
    process = pk.sample(
        StateSpace([[0.5]], [[1.0]], [[1.0], [1.0]]), ["point", pk.Sampling("average", span=4)]
    )
    y = process.simulate(12, rng=0)
    y[np.arange(12) % 4 != 3, 1] = np.nan
    with pytest.raises(ValueError, match=r"series 1 .* is redundant"):
        pk.loglike(process, y)


def test_rank_is_judged_on_what_is_observed(rng):
    x = rng.normal(size=20)
    y = np.full((20, 2), np.nan)
    y[:10, 0], y[10:, 1] = x[:10], x[10:]
    twice = StateSpace([[0.5]], [[1.0]], [[1.0], [1.0]])
    assert pk.loglike(twice, y) == pytest.approx(pk.loglike(VARMA([[[0.5]]], None, [[1.0]]), x))


@pytest.mark.parametrize("algorithm", ["lowrank", "kalman"])
def test_a_member_is_the_same_to_the_bit_alone_or_in_any_batch(rng, algorithm):
    members = [gaussian.random_varma(rng, 2, 2, 1, radius) for radius in np.linspace(0.1, 0.99, 9)]
    members[4][1][:] = 0
    y = rng.normal(size=(9, 300, 2))
    if algorithm == "kalman":
        y[rng.random(y.shape) < 0.2] = np.nan
    alone = [
        pk.loglike(VARMA(*arrays), one, algorithm=algorithm) for arrays, one in zip(members, y, strict=True)
    ]
    batch = VARMA(*map(np.array, zip(*members, strict=True)))
    for threads in (1, 2):
        assert pk.loglike(batch, y, algorithm=algorithm, threads=threads).tolist() == alone


def test_process_and_data_broadcast(rng):
    y = rng.normal(size=(2, 30, 1))
    rhos = [0.1, 0.5, 0.9]
    found = pk.loglike(VARMA(np.reshape(rhos, (3, 1, 1, 1, 1)), None, [[1.0]]), y)
    np.testing.assert_allclose(
        found, [[pk.loglike(VARMA([[[r]]], None, [[1.0]]), one) for one in y] for r in rhos]
    )


def test_the_choice_follows_the_sizes():
    small = VARMA(np.zeros((2, 3, 3)), None, np.eye(3))
    large = Observer(structure_of(pk.models.Taylor(3, 52))).checked_process(np.array([0.3, 0.01, 1, 1, 0]))
    assert [cheapest(small, 1000, complete)[0] for complete in (True, False)] == ["lowrank", "kalman"]
    assert [cheapest(large, 23, complete)[0] for complete in (True, False)] == ["toeplitz", "dense"]


def test_a_filter_takes_over_where_the_autocovariances_are_too_rough_for_the_data(rng, monkeypatch):
    params = np.outer([1, 0.99], [0.3, 0.05, 5, 20, 1])
    process = Observer(structure_of(pk.models.Taylor(3, 10))).checked_process(params)
    y = np.stack([process.take(np.array([0])).simulate(300, rng).reshape(300, 2), rng.normal(size=(300, 2))])
    assert cheapest(process, 300, True)[0] == "toeplitz"
    calls, precise = [], native.precise_loglike
    monkeypatch.setattr(native, "precise_loglike", lambda *given: calls.append(given[0]) or precise(*given))
    expected = pk.loglike(process, y, algorithm="toeplitz")
    assert calls == [1]
    found = pk.loglike(process, y)
    assert calls == [1]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-6)
    assert found[1] == pk.loglike(process.take(np.array([1])), y[1])


def test_unknown_options_are_named():
    process = VARMA(None, None, [[1.0]])
    with pytest.raises(ValueError, match="algorithm must be one of"):
        pk.loglike(process, [1.0], algorithm="fast")
    with pytest.raises(TypeError, match="no option 'lags'"):
        pk.loglike(process, [1.0], lags=2)
