"""GMM's verdicts and standard errors where the moments are ill-conditioned."""

import numpy as np
import pytest
from references import gmm as exact

import pykernel as pk

YEAR = 1959.0 + np.arange(120) // 4
NOISE = np.random.default_rng(0).normal(size=(120, 4))
X = np.column_stack([YEAR**0, YEAR, YEAR**2])
Y = 5 + 0.02 * (YEAR - 1959) + NOISE[:, 0]
Z = np.column_stack([X, NOISE[:, 1:3]])


def regress(y, X, Z, start=0.0, parameters=None, **options):
    names = "abcdefghijk"[: X.shape[1]]

    def conditions(p, _):
        return Z * (y - np.column_stack([p[name] for name in names]) @ X.T)[..., None]

    parameters = parameters or dict(zip(names, start + np.zeros(len(names)), strict=True))
    return pk.gmm(conditions, None, parameters, vectorized=True, hac_lags=2, **options)


def assert_right(fit, right):
    assert fit.converged
    assert not any(note.startswith(("Flat", "Other peaks")) for note in fit.notes)
    np.testing.assert_allclose((fit.params - right.params) / right.bse, 0, atol=2e-3)
    np.testing.assert_allclose(fit.bse, right.bse, rtol=1e-3)


@pytest.mark.parametrize("start", [0.0, 1e4])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-8, 1e8, 1], [1e40, 1e-40, 1e8]], ids=str)
def test_the_year_and_its_square_from_any_start_in_any_units(start, units):
    assert_right(regress(Y, X * units, X, start / np.array(units)), exact.linear(Y, X * units, X, lags=2))


def test_a_polynomial_of_degree_ten(rng):
    x = rng.uniform(-8.8, -3.1, 82)
    y, powers = np.tanh(2 * x + 13) + 0.05 * rng.normal(size=82), np.vander(x, 11, True)
    assert_right(regress(y, powers, powers), exact.linear(y, powers, powers, lags=2))


@pytest.mark.parametrize("weights", ["identity", "two-step", "iterated", "cue"])
def test_collinear_instruments_are_not_redundant(weights):
    fit = regress(Y, X, Z, weights=weights)
    assert_right(fit, right := exact.linear(Y, X, Z, weights, 2, near=fit.params.to_numpy()))
    assert fit.j_test()[::2] == pytest.approx((right.j, 2), rel=1e-3)


def test_standardized_weights_owe_nothing_to_the_start():
    fits = [regress(Y, X[:, :2], Z[:, [0, 1, 3, 4]], start, weights="standardized") for start in (0, 50)]
    rows = Z[:, [0, 1, 3, 4]] * (Y - X[:, :2] @ fits[0].params)[:, None]
    for fit in fits:
        assert_right(
            fit, exact.linear(Y, X[:, :2], Z[:, [0, 1, 3, 4]], lags=2, W=np.diag(1 / rows.var(axis=0)))
        )


@pytest.mark.parametrize("weights", ["identity", "two-step"])
@pytest.mark.parametrize("moments", [3, 5])
def test_an_estimate_on_its_bound_is_as_if_held_there(weights, moments):
    parameters = [pk.Parameter("a"), pk.Parameter("b"), pk.Parameter("c", 0.02)]
    bound, held = (
        regress(Y, X, Z[:, :moments], parameters=parameters, weights=weights, fixed=fixed)
        for fixed in (None, {"c": 0.02})
    )
    assert bound.converged
    assert bound.notes[0].startswith("On a bound: c = 0.02")
    np.testing.assert_allclose([bound.params, bound.bse], [held.params, held.bse], rtol=1e-4)
    assert bound.j_test()[::2] == pytest.approx((held.j_test().statistic, moments - 2), rel=1e-4)


@pytest.mark.parametrize("instruments", [X, Z], ids=["exactly identified", "overidentified"])
def test_an_exact_fit_has_estimates_and_no_standard_errors(instruments):
    fit = regress(X @ [0.3, -0.2, 0.001], X, instruments)
    assert fit.converged
    np.testing.assert_allclose(fit.params, [0.3, -0.2, 0.001], rtol=1e-5)
    assert fit.bse.isna().all()
    assert fit.notes[-1].startswith("An exact fit")
    assert "not to be trusted" in fit.notes[-1]


def test_a_ridge_beside_collinear_regressors_names_only_its_own_parameters():
    fit = regress(Y, np.c_[X, 1e-6 * X[:, 1]], Z)
    right = exact.linear(Y, X, Z, "two-step", 2)
    assert fit.converged
    assert fit.bse.isna().tolist() == [False, True, False, True]
    np.testing.assert_allclose(fit.bse.iloc[[0, 2]], right.bse[[0, 2]], rtol=1e-3)
    assert fit.j_test()[::2] == pytest.approx((right.j, 2), rel=1e-3)


def test_conditions_with_no_root_say_so():
    fit = pk.gmm(lambda p, x: x + (p.a - 2) ** 2, 1 + NOISE[:, 0], {"a": 1})
    assert fit.params.a == pytest.approx(2, abs=1e-4)
    assert [note[:7] for note in fit.notes] == ["On a fo", "No root"]


@pytest.mark.parametrize("units", [[1, 1], [-1, -1], [1e6, 1e-3]], ids=str)
def test_normal_equations_reach_the_least_squares_from_afar(units):
    """NIST's BoxBOD from its first start, with the certified values. Every row is also zero at the origin."""
    x, y = np.array([[1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]])

    def conditions(p, _):
        left = np.exp(-p.b * x)
        return np.c_[1 - left, p.a * x * left] * (y - p.a * (1 - left))[:, None] * units

    fit = pk.gmm(conditions, None, {"a": 1, "b": 1}, hac_lags=0)
    assert fit.converged
    np.testing.assert_allclose(fit.params, [213.80940889, 0.54723748542], rtol=1e-5)


@pytest.mark.parametrize("start", [-0.7, -0.1, 0.1, 0.7])
def test_of_several_roots_the_given_start_has_its_own(start):
    x = 2 + NOISE[:, 0]
    fit = pk.gmm(lambda p, x: x - p.a**2, x, {"a": start}, random_starts=20)
    assert fit.params.a == pytest.approx(np.sign(start) * x.mean() ** 0.5)


@pytest.mark.parametrize(("start", "count"), [(None, 5), ([0.0], 1)])
def test_starts_are_scattered_unless_they_are_given(start, count):
    assert pk.gmm(lambda p, x: x - p.a, NOISE[:, :2], {"a": 0}, start=start).optima["starts"].sum() == count


def test_a_saddle_of_the_scores_gives_way_to_a_peak():
    def scores(p, x):
        return x - x.mean(axis=0) + [p.a - p.a**3, -p.b]

    fit = pk.gmm(scores, NOISE[:, :2], {"a": 0.1, "b": 1}, start=[0.1, 1])
    assert fit.converged
    assert abs(fit.params.a) == pytest.approx(1)


@pytest.mark.long
@pytest.mark.parametrize("moments", [1, 2])
def test_conditions_that_only_fade_away_are_not_converged(moments):
    fit = pk.gmm(lambda p, x: x * np.exp(-(p.a**2)), 3 + NOISE[:, :moments], {"a": 1}, hac_lags=0)
    assert not fit.converged


def test_a_saddle_is_named_and_left():
    def conditions(p, x):
        return x - [p.a**2, p.b, p.b]

    data = 1 + NOISE[:, :3]
    stopped = pk.gmm(
        conditions, data, {"a": 0, "b": 0}, start=[0, data[:, 1:].mean()], weights="identity", maxiter=0
    )
    assert "saddle" in stopped.notes[0]
    fit = pk.gmm(conditions, data, {"a": 0, "b": 0}, start=[0, 0], weights="identity")
    assert fit.params.a**2 == pytest.approx(data[:, 0].mean())


def test_conditions_in_single_precision_get_errors_that_are_right_or_withheld():
    x = NOISE[:, 0] + 3
    fit = pk.gmm(lambda p, x: x - np.exp(np.float32(p.a)), x, {"a": 0}, hac_lags=0)
    assert fit.bse.a == pytest.approx(x.std() / x.mean() / 120**0.5, rel=0.01)
    fit = pk.gmm(lambda p, x: x - np.exp(np.float16(p.a)), x, {"a": 0}, hac_lags=0)
    assert np.isnan(fit.bse.a) or fit.bse.a == pytest.approx(x.std() / x.mean() / 120**0.5, rel=0.01)
