"""The diffuse start, the presample and known error variances, against dense formulas and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from references import diffuse as dense

import pykernel as pk
from pykernel.criteria.criterion import Data
from pykernel.criteria.functions import exact
from pykernel.criteria.slopes import REVERSED
from pykernel.data.panel import as_panel
from pykernel.process import VARMA, ContinuousStateSpace, Rational, StateSpace

NILE = sm.datasets.nile.load().data["volume"].to_numpy()
GAPS = {"none": [], "first": [0, 1, 3], "scattered": [1, 2, 17, 18, 19, 50, 99]}


def diffuse(process, y, **options):
    return pk.loglike(process, y, initialization="diffuse", **options)


def with_gaps(y, rows):
    y = np.array(y, float)
    y[rows] = np.nan
    return y


def walk(rng, *shape):
    return rng.standard_normal(shape).cumsum(axis=0)


def trend(level, slope, noise):
    return StateSpace([[1, 1], [0, 1]], np.eye(2), [[1, 0]], np.diag([level, slope]), [noise])


@pytest.mark.parametrize("gaps", GAPS)
def test_the_nile_has_the_likelihoods_of_statsmodels(gaps):
    y, structural = with_gaps(NILE, GAPS[gaps]), sm.tsa.UnobservedComponents
    level = StateSpace([[1]], [[1]], [[1]], [[1469.1]], [15099])
    expected = structural(y, "llevel", use_exact_diffuse=True).loglike([15099, 1469.1])
    assert diffuse(level, y) == pytest.approx(expected, abs=1e-9)
    expected = structural(y, "lltrend", use_exact_diffuse=True).loglike([15099, 1469.1, 3])
    assert diffuse(trend(1469.1, 3, 15099), y) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize(("d", "season"), [(1, 0), (2, 0), (0, 4), (1, 4)])
def test_an_arima_has_the_likelihood_of_statsmodels(gaps, d, season):
    y = with_gaps(NILE / 100, GAPS[gaps])
    peer = sm.tsa.SARIMAX(
        y,
        order=(1, d, 1),
        seasonal_order=(0, int(season > 0), 0, season),
        use_exact_diffuse=True,
        tolerance=0,
    )
    polynomial = np.convolve(np.poly([0.4] + [1] * d), [1, 0, 0, 0, -1] if season else [1])
    process = VARMA(-polynomial[1:, None, None], [[[-0.7]]], [[2.0]])
    expected = peer.loglike([0.4, -0.7, 2.0])
    assert diffuse(process, y) == pytest.approx(expected, abs=1e-8)
    assert diffuse(Rational(polynomial, [[[1]], [[-0.7]]], [[2.0]]), y) == pytest.approx(expected, abs=1e-8)


def common_trend(beta=1.7):
    """A shared trend with a slope, a cycle, the third series' own walk, and a hidden level."""
    A = np.diag([1, 1, 0.6, 1, 1.0])
    A[0, 1] = A[4, 2] = 1
    Z = np.array([[1, 0, 1, 0, 0], [beta, 0, -0.5, 0, 0], [0.3, 0, 0, 2, 0]])
    return StateSpace(A, np.eye(5), Z, np.diag([1, 0.1, 2, 0.5, 1]), [0, 0.4, 0.2])


def common_trend_formula(system, y, variances=0):
    T, Z = len(y), system.design
    X = np.zeros((T, 3, 3))
    X[..., :2], X[:, 2, 2] = dense.polynomials(T, 2)[:, None] * [[1], [Z[1, 0]], [0]], 1
    X[:, 2, :2] = 0.3 * (dense.polynomials(T, 2) - [1, 0])
    first = np.diag([0, 0, 2 / (1 - 0.36), 0, 0])
    return dense.loglike(
        y, X, dense.from_rest(system.transition, system.cov, Z, system.noise + variances, T, first)
    )


PATTERNS = {
    "complete": np.s_[:0],
    "late first series": np.s_[:9, 0],
    "late last series": np.s_[:12, 2],
    "absent series": np.s_[:, 2],
    "empty first rows": np.s_[:4],
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_shared_and_hidden_trends_in_any_states(pattern, rng):
    system, y = common_trend(), with_gaps(walk(rng, 25, 3), PATTERNS[pattern])
    expected = common_trend_formula(system, y)
    assert diffuse(system, y) == pytest.approx(expected, rel=1e-10)
    for spread in (0, 6):
        M = 10 ** rng.uniform(-spread, spread, (5, 1)) * np.linalg.qr(rng.standard_normal((5, 5))).Q
        back = np.linalg.inv(M)
        other = StateSpace(M @ system.transition @ back, M, system.design @ back, system.cov, system.noise)
        assert diffuse(other, y) == pytest.approx(expected, rel=1e-9)


def test_the_units_of_a_series_count_once_for_each_value_that_is_scored(rng):
    system, y, c = common_trend(), walk(rng, 25, 3), np.array([1e7, 1e-7, 1e3])
    scaled = StateSpace(*system.arrays[:2], c[:, None] * system.design, system.cov, c**2 * system.noise)
    assert diffuse(scaled, c * y) == pytest.approx(diffuse(system, y) - np.log(c) @ [23, 25, 24], rel=1e-11)


@pytest.mark.parametrize("size", [1e6, 1e12])
def test_large_levels_keep_their_digits(size, rng):
    y = np.round(walk(rng, 60, 3) * 8) / 8  # so that the sums below are exact
    line = size * (1 + np.arange(60) / 64)[:, None]
    assert diffuse(trend(1, 0.1, 1), y[:, :1] + line) == pytest.approx(
        diffuse(trend(1, 0.1, 1), y[:, 0]), abs=1e-10
    )
    system = common_trend(2.0)
    assert diffuse(system, y + size * np.array([1, 2, -1])) == pytest.approx(diffuse(system, y), rel=1e-11)


def test_a_root_near_one_stays_stationary_and_an_explosive_one_is_refused(rng):
    y, roots = walk(rng, 30, 1), np.array([0.5, 1 - 1e-8, 1, 1.0001])
    batch = VARMA(roots[:, None, None, None], None, [[1.0]])
    values = diffuse(batch, y)
    np.testing.assert_array_equal(values[:2], pk.loglike(batch, y)[:2])
    assert values[2] == pytest.approx(-0.5 * (30 * np.log(2 * np.pi) + (np.diff(y[:, 0]) ** 2).sum()))
    assert values[3] == -np.inf
    with pytest.raises(ValueError, match="explosive"):
        diffuse(VARMA([[[1.0001]]], None, [[1.0]]), y)
    with pytest.raises(ValueError, match='initialization="diffuse"'):
        pk.loglike(VARMA([[[1.0]]], None, [[1.0]]), y)


def test_a_root_near_one_beside_a_trend_is_accurate(rng):
    y, rho = walk(rng, 20, 2), 1 - 2.0**-27
    system = StateSpace(np.diag([1, rho]), np.eye(2), [[1, 0], [0, 1]])
    expected = diffuse(VARMA([[[1.0]]], None, [[1.0]]), y[:, 0]) + pk.loglike(
        VARMA([[[rho]]], None, [[1.0]]), y[:, 1]
    )
    assert diffuse(system, y) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("roots", [(31 / 32, 127 / 128), (3 / 4, 15 / 16, 63 / 64)])
def test_stable_roots_close_to_a_double_unit_root(roots, rng):
    """The likelihood is that of the second differences. These roots leave the coefficients exact."""
    changes, levels = (VARMA(-np.poly(r)[1:, None, None], None, [[1.0]]) for r in (roots, (*roots, 1, 1)))
    y = 1e6 + np.round(1024 * changes.simulate(40, rng)).cumsum(axis=0).cumsum(axis=0) / 1024
    expected = pk.loglike(changes, np.diff(y, 2, axis=0)) - np.log(2 * np.pi)
    assert diffuse(levels, y) == pytest.approx(expected, abs=1e-8)


def test_a_member_does_not_depend_on_its_neighbours(rng):
    y, slopes = walk(rng, 30, 1), np.array([1, 0.5, 1.2, 1 - 1e-8, 0, 1])
    A = np.array([[[1, 1], [0, rho]] for rho in slopes])
    batch = diffuse(StateSpace(A, np.eye(2), [[1, 0]], noise=[1]), y, threads=2)
    for k in np.flatnonzero(slopes <= 1):
        assert batch[k] == diffuse(StateSpace(A[k], np.eye(2), [[1, 0]], noise=[1]), y)


def test_a_redundant_series_is_named(rng):
    with pytest.raises(ValueError, match=r"series 1 .* is redundant"):
        diffuse(StateSpace([[1]], [[1]], [[1], [0.3]]), walk(rng, 9, 2))


@pytest.mark.parametrize("N", [1, 3, 12])
@pytest.mark.parametrize("rule", ["point", "average", "sum", pk.Sampling("average", difference=1)])
def test_a_finer_clock(N, rule, rng):
    rule, T = rule if isinstance(rule, pk.Sampling) else pk.Sampling(rule), 14
    weights, y = rule.weights(N), with_gaps(walk(rng, T, 1), [1, 6])
    fine = (T - 1) * N + len(weights)
    W = np.array([np.pad(weights[::-1], (t * N, fine - t * N - len(weights))) for t in range(T)])
    cov = dense.from_rest([[1, 1], [0, 1]], np.diag([1, 0.01]), [1, 0], 0.5, fine)
    expected = dense.loglike(y, dense.polynomials(T, 2 - rule.difference), W @ cov @ W.T + 0.2 * np.eye(T))
    assert diffuse(pk.sample(trend(1, 0.01, 0.5), rule, N, [0.2]), y) == pytest.approx(expected, rel=1e-10)


def test_brownian_motion_and_its_integral(rng):
    y, h = walk(rng, 15, 1), 0.25
    motion = ContinuousStateSpace([[0]], [[1]], cov=[[2]])
    averaged = VARMA([[[1.0]]], [[[theta := 2 - 3**0.5]]], [[2 * h / 6 / theta]])  # Working (1960)
    assert diffuse(pk.sample(motion, "average", interval=h), y) == pytest.approx(
        diffuse(averaged, y), rel=1e-12
    )

    t = np.cumsum(rng.uniform(0.2, 2, 15))
    low, high = np.minimum.outer(t, t), np.maximum.outer(t, t)
    X = np.column_stack([t[1] - t, t - t[0]]) / (t[1] - t[0])
    spline = pk.sample(ContinuousStateSpace([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), noise=[0.3], times=t)
    expected = dense.loglike(y, X, low**2 * (3 * high - low) / 6 + 0.3 * np.eye(15))
    assert diffuse(spline, y) == pytest.approx(expected, rel=1e-10)

    lengths = np.diff(t, prepend=2 * t[0] - t[1])
    middle = t - lengths / 2 + 5
    cov = 2 * (np.minimum.outer(middle, middle) - np.diag(lengths / 6))
    expected = dense.loglike(y, np.ones(15), cov)
    assert diffuse(pk.sample(motion, "average", times=t), y) == pytest.approx(expected, rel=1e-10)


STATIONARY = StateSpace([[0.9, 0.3], [0, 0.5]], np.eye(2), [[1, 0], [1, 1]], noise=[0.1, 0])


@pytest.mark.parametrize("gaps", [[], [0, 1, 2], [1, 7]])
@pytest.mark.parametrize("algorithm", ["auto", "kalman", "dense"])
def test_a_presample_is_filtered_but_not_scored(gaps, algorithm, rng):
    y = with_gaps(rng.standard_normal((20, 2)), gaps)
    peer = sm.tsa.statespace.MLEModel(
        y, k_states=2, initialization="stationary", loglikelihood_burn=3, tolerance=0
    )
    peer["transition"], peer["design"], peer["obs_cov"] = (
        STATIONARY.transition,
        STATIONARY.design,
        np.diag([0.1, 0]),
    )
    peer["selection"] = peer["state_cov"] = np.eye(2)
    assert pk.loglike(STATIONARY, y, presample=3, algorithm=algorithm) == pytest.approx(
        peer.ssm.loglike(), abs=1e-10
    )


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_presample_with_a_diffuse_start(rows):
    peer = sm.tsa.UnobservedComponents(NILE, "lltrend", use_exact_diffuse=True, tolerance=0)
    expected = peer.loglikeobs([15099, 1469.1, 3])[rows:].sum()
    assert diffuse(trend(1469.1, 3, 15099), NILE, presample=rows) == pytest.approx(expected, abs=1e-9)


def test_a_presample_at_irregular_times(rng):
    t, y = np.cumsum(rng.uniform(0.2, 2, 12)), rng.standard_normal(12)
    whole, first = (pk.sample(ContinuousStateSpace([[-0.5]], [[1]]), times=t[:T]) for T in (12, 4))
    assert pk.loglike(whole, y, presample=4) == pytest.approx(pk.loglike(whole, y) - pk.loglike(first, y[:4]))


def test_known_error_variances(rng):
    y, known = with_gaps(walk(rng, 25, 3), np.s_[3:6, 1]), rng.exponential(size=(25, 3)) * [0, 1, 5]
    expected = common_trend_formula(common_trend(), y, known)
    assert diffuse(common_trend(), y, error_variances=known) == pytest.approx(expected, rel=1e-10)

    A, _, Q, Z, noise = STATIONARY.arrays
    first = np.linalg.solve(np.eye(4) - np.kron(A, A), Q.ravel()).reshape(2, 2)
    expected = dense.loglike(
        y[:, 1:], np.empty((50, 0)), dense.from_rest(A, Q, Z, noise + known[:, 1:], 25, first)
    )
    assert pk.loglike(STATIONARY, y[:, 1:], error_variances=known[:, 1:]) == pytest.approx(
        expected, rel=1e-11
    )
    with pytest.raises(ValueError, match="non-stationary"):
        pk.loglike(common_trend(), y, error_variances=known)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initialization": "exact"}, "initialization must be"),
        ({"initialization": "diffuse", "algorithm": "toeplitz"}, "needs a stationary process"),
        ({"presample": 9}, "too few rows"),
        ({"presample": -1}, "presample"),
        ({"error_variances": np.ones((8, 2))}, r"shape \(9, 2\)"),
        ({"error_variances": [1, -1]}, "not negative"),
        ({"error_variances": [1, np.nan]}, "series 1 at row 0"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        pk.loglike(STATIONARY, np.ones((9, 2)), **options)


def family(seed):
    """Systems that keep their unit roots as s moves, but not their subspace, frequency or loadings."""
    rng = np.random.default_rng(seed)
    M, Z, B = rng.standard_normal((6, 6)), rng.standard_normal((2, 3, 6)), rng.standard_normal((2, 6, 6))

    def at(s):
        A, mix = np.diag([1, 1, 0, 0, 0.8 + s, 0.1]), np.eye(6) + (0.2 * seed + s) * M / 3
        A[0, 1], A[0, 4], cosine, sine = 1 + s, 0.5 - s, np.cos(1 + s), np.sin(1 + s)
        A[2:4, 2:4] = [[cosine, sine], [-sine, cosine]]
        design = Z[0] * [[1, 1, 0, 0, 1, 1], [seed, seed, 1, 1, 1, 0], [1] * 6]
        design = design + s * Z[1] * [[1, 1, 0, 0, 1, 1], [1] * 6, [1] * 6]
        back = np.linalg.inv(mix)
        return StateSpace(mix @ A @ back, B[0] + s * B[1], design @ back, noise=[0.3 + s, 0, 1])

    return at


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("pattern", [np.s_[:0], np.s_[:7, 0], np.s_[:5, 1:], np.s_[:2]])
@pytest.mark.parametrize(("presample", "level"), [(0, 0), (0, 1e5), (1, 0), (3, 0)])
def test_the_adjoint_pass_gives_the_derivative(seed, pattern, presample, level, rng):
    at, y = family(seed), with_gaps(walk(rng, 16, 3) + level, pattern)
    criterion = exact(as_panel(y, 3), "auto", "diffuse", presample, rng.exponential(size=(16, 3)))
    regressors, (means, moves) = rng.standard_normal((16, 3, 2)), rng.standard_normal((2, 1, 3, 2))

    def slope(function, h=1e-4):
        return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)

    def data(s):
        return Data(y[None], None, regressors, means + s * moves)

    found = REVERSED[type(criterion)](criterion, at(0), data(0), np.ones((6, 6), bool), np.ones((3, 6), bool))
    parts = [
        lambda s: at(s).transition,
        lambda s: at(s).shock_variance(),
        lambda s: at(s).design,
        lambda s: at(s).noise,
    ]
    total = sum((slope(part) * weight).sum() for part, weight in zip(parts, found.process, strict=True))
    expected = slope(lambda s: criterion(at(s), data(s)).values[0])
    assert total + (moves * found.coefficients).sum() == pytest.approx(expected, rel=1e-7)
