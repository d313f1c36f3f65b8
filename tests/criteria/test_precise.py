"""Processes that double precision cannot take: close roots, extreme units, and the two together."""

import numpy as np
import pytest
from references import gaussian, precise
from references.gaussian import assert_close
from references.wrapped import model_of
from scipy import signal

import pykernel as pk
from pykernel._kernels import native, status
from pykernel._linalg import lyapunov
from pykernel.criteria.criterion import Data
from pykernel.criteria.exact import fails_fast_check
from pykernel.process import VARMA, Rational, StateSpace

ALGORITHMS = ["auto", "toeplitz", "lowrank", "kalman", "dense"]
CLUSTERS = [[0.99] * 3, [0.95] * 4, [0.98, 0.95, 0.9, 0.85, 0.8], [0.9] * 8, [0.999] * 4, [0.97j, -0.97j] * 4]


def forms(roots, variance=1.0):
    a = np.poly(roots).real
    return VARMA(-a[1:, None, None], None, [[variance]]), Rational(a, [[[1.0]]], [[variance]])


def reference(roots, T):
    return precise.recorded(precise.Ratio(np.poly(roots).real, [[[1]]], [[1]]), np.ones((T, 1), bool))


def chain(n, root):
    return StateSpace(root * np.eye(n) + np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(1, n))


@pytest.mark.parametrize("roots", CLUSTERS, ids=str)
def test_close_roots_have_their_variance_and_likelihood(rng, roots):
    values = reference(roots, 30)
    y = values.draw(rng)
    for process in forms(roots):
        assert process.autocov(0).item() == pytest.approx(float(values.root[0][0] ** 2), rel=1e-9)
        for algorithm in ALGORITHMS:
            found = pk.loglike(process, y, algorithm=algorithm)
            assert found == pytest.approx(float(values.loglike(y)), abs=1e-7, rel=1e-9)
    system = forms(roots)[0].state_space()
    P = lyapunov(system.transition, system.impact @ system.impact.T)
    assert P[0, 0] == pytest.approx(float(values.root[0][0] ** 2), rel=1e-9)


@pytest.mark.parametrize("unit", [1e-100, 1e-80, 1e80, 1e100])
@pytest.mark.parametrize("roots", [[0.95], [0.95] * 4], ids=str)
def test_extreme_units_move_the_value_by_the_jacobian_alone(rng, roots, unit):
    unit = 2.0 ** round(np.log2(unit))
    plain = VARMA(forms(roots)[0].ar, [[[0.9]]], [[1.0]])
    scaled, y = VARMA(plain.ar, plain.ma, [[unit**2]]), plain.simulate(60, rng)
    assert_close(scaled.autocov(3) / unit**2, plain.autocov(3), 1e-12)
    for algorithm in ALGORITHMS:
        found = pk.loglike(scaled, unit * y, algorithm=algorithm) + 60 * np.log(unit)
        assert found == pytest.approx(pk.loglike(plain, y), abs=1e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_an_asymmetric_covariance_is_refused_in_any_units(unit):
    with pytest.raises(ValueError, match="not symmetric"):
        VARMA(None, None, unit * np.array([[1, 0.5], [0, 1]])).autocov(0)


def test_the_likelihood_is_smooth_at_close_roots(rng):
    process = forms([0.95] * 4)[0]
    nudged = process.ar + np.arange(-20, 21).reshape(-1, 1, 1, 1) * 2.0**-45
    values = pk.loglike(VARMA(nudged, None, [[1.0]]), process.simulate(200, rng))
    assert np.abs(np.diff(values, 3)).max() < 1e-10


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_hard_member_is_the_same_to_the_bit_alone_or_in_any_batch(rng, algorithm):
    ar = np.array([-np.poly([root] * 4)[1:, None, None] for root in (0.3, 0.95, 1.2, 0.6, 0.999, 0.8, 0.9)])
    y = rng.normal(size=(7, 40, 1))
    together = pk.loglike(VARMA(ar, None, [[1.0]]), y, algorithm=algorithm, threads=2)
    alone = [
        pk.loglike(VARMA(a[None], None, [[1.0]]), one, algorithm=algorithm)[0]
        for a, one in zip(ar, y, strict=True)
    ]
    assert together.tolist() == alone
    assert np.isfinite(together).tolist() == [True, True, False, True, True, True, True]


@pytest.mark.parametrize(
    "roots", [[1], [1, 1], [1] * 5, [-1, 0.5], [1, 0.875, 0.875, 0.875], [1.001, 0.9, 0.9]], ids=str
)
def test_a_root_on_or_outside_the_circle_is_named(roots):
    for process in forms(roots):
        for algorithm in ALGORITHMS:
            with pytest.raises(ValueError, match="non-stationary"):
                pk.loglike(process, np.ones(12), algorithm=algorithm)


def test_a_plainly_explosive_process_needs_no_more_precision(rng):
    ar = np.array([gaussian.random_varma(rng, 2, 2, 0, radius)[0] for radius in np.linspace(1.001, 2, 30)])
    assert (VARMA(ar, None, np.eye(2)).fast_autocov(1)[1] == status.NONSTATIONARY).all()
    assert forms([1.01, 0.5])[1].fast_autocov(1)[1] == status.NONSTATIONARY


def test_what_no_precision_can_answer_says_so():
    a = np.poly([0.9] * 6)
    acov = precise.Ratio(a, [[[1]]], [[1]]).autocov(40).astype(float)
    with pytest.raises(ValueError, match="too ill-conditioned"):
        pk.toeplitz_loglike(acov, np.ones(40))


def test_given_autocovariances_are_taken_as_exact(rng):
    acov = forms([0.95] * 4)[0].autocov(29)
    values = precise.Gaussian(lambda k, m: precise.mp.mpf(acov[k - m].item()), 30)
    y = values.draw(rng)
    found, white = pk.toeplitz_loglike(acov, y, innovations=True)
    assert found == pytest.approx(float(values.loglike(y)), abs=1e-9)
    assert_close(white.ravel(), np.array(values.whiten(precise.exactly(y)), float), 1e-9)


def test_sampling_twice_is_sampling_once(rng):
    fine = forms([0.9] * 6)[0]
    twice, once = pk.sample(pk.sample(fine, "sum", 2), "sum", 3), pk.sample(fine, "sum", 6)
    y = once.simulate(15, rng)
    assert_close(twice.autocov(4), once.autocov(4), 1e-12)
    assert pk.loglike(twice, y) == pytest.approx(pk.loglike(once, y), abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_precise_kernels_match_the_fast_ones_where_both_are_good(seed):
    rng = np.random.default_rng(seed)
    fine = StateSpace(*gaussian.random_state_space(rng, 3, 2, 2))
    if seed % 2:
        fine = Rational([2, -1, 0.3], rng.normal(size=(3, 2, 2)), gaussian.random_covariance(rng, 2))
    process = pk.sample(fine, ["growth", pk.Sampling("point")], 1 + seed // 2, [0.1, 0.3])
    system, source, y = process.state_space(), process.source(), rng.normal(size=(150, 2))
    if seed > 1:
        y[[3, 90, 90], [0, 0, 1]] = np.nan
    data = Data(y, None, rng.normal(size=(150, 2, 2)), rng.normal(size=(1, 2, 2)))
    for wrapped in (False, True):
        assert_close(
            native.precise_autocov(1, 1, source, 5, wrapped)[0], process.fast_autocov(5, wrapped)[0], 1e-11
        )
    value, _, innovations = native.filter(1, 1, system.arrays, data, True, True)
    for direct in (False, True):
        found = native.precise_loglike(1, 1, source, data, direct, True)
        assert_close(found[0], value, 1e-11)
        assert_close(found[2], innovations, 1e-10)
    wanted = np.ones_like(system.transition, bool), np.ones_like(system.design, bool)
    found = (
        *native.precise_adjoint(1, 1, source, data, *wanted)[2],
        *native.precise_smooth(1, 1, source, data, system.design)[:2],
    )
    paths = model_of(system).at([], data.centred().reshape(y.shape)).smooth(variables=["y0", "y1"])
    fast = (
        *native.filter_adjoint(1, 1, system.arrays, data, True, *wanted, np.inf)[2],
        paths.predicted_mean.to_numpy()[None],
        paths.se_mean.to_numpy()[None] ** 2,
    )
    for ours, expected in zip(found, fast, strict=True):
        assert_close(ours, expected, 1e-9)


@pytest.mark.parametrize("process", [*forms([0.9] * 8), *forms([0.999] * 4), chain(6, 0.99)], ids=type)
def test_draws_have_the_stationary_distribution_in_every_direction(process):
    system = process.state_space()
    ratio = precise.Ratio.of_state(system.transition, system.impact, system.design, system.cov)
    values = precise.recorded(ratio, np.ones((10, 1), bool))
    white = np.array(
        [values.whiten(precise.exactly(path[:, 0])) for path in process.simulate(10, 0, 400)], float
    )
    assert np.abs(white.T @ white / 400 - np.eye(10)).max() < 0.35


def test_a_hard_member_leaves_its_neighbours_draws_alone():
    ar = np.array([-np.poly([root] * 6)[1:, None, None] for root in (0.3, 0.9, 1.1)])
    mixed, easy = (VARMA(a, None, [[1.0]]).simulate(9, rng=1) for a in (ar, ar[[0, 0, 0]]))
    assert mixed[0].tolist() == easy[0].tolist()
    assert np.isfinite(mixed).all(axis=(1, 2)).tolist() == [True, True, False]


def test_a_fit_at_close_roots_has_its_forecasts_and_residuals(rng):
    a = np.poly([0.95] * 5)
    y = signal.lfilter([1], a, rng.normal(size=2000))[-60:]
    model = pk.models.VAR("y", 5, trend="n")
    fit = model.fit(y, fixed=dict(zip(model.param_names, [*-a[1:], 1], strict=True)))
    assert_close(fit.resid.y.to_numpy()[5:], np.convolve(y, a, "valid"), 1e-7)
    forecast = fit.forecast(3)
    weights = signal.lfilter([1], a, np.eye(3)[0])
    assert forecast.se_mean.y.tolist() == pytest.approx(np.sqrt(np.cumsum(weights**2)), rel=1e-9)
    assert forecast.predicted_mean.y.iloc[0] == pytest.approx(-a[1:] @ y[:-6:-1], abs=1e-6)


def test_which_processes_fail_the_fast_check(rng):
    data = Data(rng.normal(size=(50, 1)))
    cases = [([0.5, 0.9], 1), ([0.95] * 4, 1), ([0.95], 1e-160)]
    assert [fails_fast_check(forms(*case)[0], data) for case in cases] == [False, True, True]


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.99, 0.5], [0.999, 0.95, 0.9]), ([0.998], [0.999, 0.999, 0.5])], ids=str
)
def test_a_root_that_the_moving_average_cancels_on_data_that_do_not_fit(rng, ar, ma):
    a, b = np.poly(ar), np.poly(ma)[:, None, None]
    y = 100 * rng.normal(size=(2, 100, 1)).cumsum(axis=1)
    acov = precise.Ratio(a, b, [[1]]).autocov(100)[:, 0, 0]
    expected = [float(precise.levinson_loglike(acov, one[:, 0])) for one in y]
    for process in Rational(a, b, [[1.0]]), VARMA(-a[1:, None, None], b[1:], [[1.0]]):
        for algorithm in ALGORITHMS:
            assert pk.loglike(process, y, algorithm=algorithm) == pytest.approx(expected, rel=1e-9)
