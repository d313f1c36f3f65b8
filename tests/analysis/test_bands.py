"""Mixtures over many points, and the points that a fit and a bootstrap give."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import pykernel as pk
from pykernel.analysis import bands

LEVELS = np.array([1e-6, 0.025, 0.5, 0.9])
AR = pk.models.Equations(
    "y = a*y(-1) + e", ["y"], [pk.Parameter("a", start=0.5), pk.Deviation("s")], {"e": "s"}
)


def mixture_quantile(mean, deviation, level):
    def gap(q):
        return stats.norm.cdf(q, mean, deviation).mean() - level

    return optimize.brentq(gap, (mean - 9 * deviation).min(), (mean + 9 * deviation).max(), xtol=1e-14)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_quantiles_are_those_of_the_mixture(unit, rng):
    mean = rng.normal(size=(37, 6)) + np.array([0, 0, 0, 0, 40, 0]) * (rng.random((37, 1)) < 0.3)
    deviation = np.exp(rng.normal(size=(37, 6)) * [0, 1, 1, 1, 1, 3] + [0, -3, -9, 4, 0, 0])
    mean[3, 1] = np.nan
    with np.errstate(all="ignore"):
        found = bands.quantiles(unit * mean, (unit * deviation) ** 2, LEVELS) / unit
    for (i, cell), q in np.ndenumerate(found):
        there = ~np.isnan(mean[:, cell])
        expected = mixture_quantile(mean[there, cell], deviation[there, cell], LEVELS[i])
        assert q == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_without_variances_they_are_the_samples(rng):
    mean = rng.normal(size=(50, 4))
    mean[:7, 1] = np.nan
    expected = np.nanquantile(mean, LEVELS, axis=0)
    for variance in (None, 0 * mean, 1e-20 + 0 * mean):
        np.testing.assert_allclose(bands.quantiles(mean, variance, LEVELS), expected, rtol=1e-13)


def test_an_infinite_variance_gives_an_endless_band():
    found = bands.quantiles(np.ones((3, 1)), np.array([[1], [np.inf], [1]]), np.array([0.1, 0.5, 0.9]))
    assert found.ravel().tolist() == [-np.inf, 1, np.inf]


def powers(theta):
    table = theta[..., :1, None] ** np.arange(6.0).reshape(3, 2) + 1e6
    return table, theta[..., 1:, None] ** 2 + 0 * table


def test_a_mixture_too_large_to_keep_gives_the_same(rng, monkeypatch):
    points = rng.normal(1, 0.2, (41, 2))
    points[[0, 9]] = np.nan
    whole = bands.Mixture(powers, points)
    expected = whole.quantiles([0.1, 0.8])
    mean, variance = powers(np.delete(points, [0, 9], axis=0))
    monkeypatch.setattr(bands, "KEPT", 100)
    monkeypatch.setattr(bands, "AT_ONCE", 20)
    pieces = bands.Mixture(powers, points)
    assert len(pickle.dumps(pieces)) < len(pickle.dumps(whole)) / 2
    np.testing.assert_allclose(pieces.quantiles([0.1, 0.8]), expected, rtol=1e-15)
    for found in (whole, pieces):
        assert (found.used, found.failed) == (39, 2)
        np.testing.assert_allclose(found.mean, mean.mean(axis=0), rtol=1e-14)
        np.testing.assert_allclose(found.deviation**2, mean.var(axis=0) + variance.mean(axis=0), rtol=1e-8)


def test_the_error_is_about_the_centre(rng):
    points, centre = rng.normal(1, 0.2, (30, 2)), np.array([1.1, 1.0])
    found, (mean, variance) = bands.Mixture(powers, points, centre), powers(points)
    np.testing.assert_array_equal(found.mean, powers(centre)[0])
    np.testing.assert_allclose(found.deviation**2, ((mean - found.mean) ** 2 + variance).mean(axis=0), 1e-8)


def test_a_batch_of_points_gives_bands_and_counts_its_failures():
    data = AR.simulate([0.5, 1], 20, rng=0)
    points = pd.DataFrame({"a": [3, 0.2, 0.4, 0.9, 0.5], "s": [1, 1, 2, 3, -1]})
    found = AR.at(points, data).impulse_responses(2, orthogonalize=True)
    each = np.array([[1, 0.2, 0.04], [2, 0.8, 0.32], [3, 2.7, 2.43]])
    assert (found.used, found.failed) == (3, 2) and "2 of the 5 points are left out" in repr(found)
    np.testing.assert_allclose(found.predicted_mean["y", "e"], each.mean(axis=0))
    np.testing.assert_allclose(found.se_mean["y", "e"], each.std(axis=0))
    np.testing.assert_allclose(found.conf_int(0.5)["upper", "y", "e"], np.quantile(each, 0.75, axis=0))
    np.testing.assert_allclose(found.quantile([0.1, 0.5])[0.5], found.quantile())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).conf_int(), found.conf_int())


def test_cells_that_some_points_lack_are_reported():
    model = pk.models.VAR(["x", "y"], 1, trend="n")
    points = [[0.5, 0, 0, root, 1, 1, 0] for root in (0.6, 0.8, 1)]
    found = model.at(points, np.eye(9, 2)).model_moments(0)
    np.testing.assert_allclose(found.predicted_mean["sd"], [0.75**-0.5, (1 / 0.8 + 1 / 0.6) / 2])
    assert found.failed == 0 and "as few as 2 of the 3 points" in found.notes[0]


@pytest.mark.parametrize(
    ("points", "reason"),
    [
        ([[3, 1], [4, 1]], "all 2 points fail.*no stable solution"),
        ([[0.5, -1], [np.nan, 1]], "outside the parameters' domain"),
        (np.empty((0, 2)), "empty batch"),
    ],
)
def test_a_batch_with_no_answer_says_why(points, reason):
    with pytest.raises(ValueError, match=reason):
        AR.at(points, np.arange(5.0)[:, None]).impulse_responses()


@pytest.fixture(scope="module")
def fit():
    return AR.fit(AR.simulate([0.6, 2], 400, rng=1))


def test_a_fits_bands_agree_with_the_delta_method(fit):
    cloud = fit.bands(4000)
    np.testing.assert_allclose(cloud.params.std(), fit.bse, rtol=0.05)
    found = cloud.impulse_responses(2, orthogonalize=True)
    pd.testing.assert_frame_equal(found.predicted_mean, fit.impulse_responses(2, orthogonalize=True))
    expected = fit.delta(lambda p: {str(h): p.s * p.a**h for h in range(3)})["bse"]
    np.testing.assert_allclose(found.se_mean["y", "e"], expected, rtol=0.05)
    assert cloud.notes == []


def test_a_seed_gives_the_same_first_draws(fit):
    few = fit.bands(10, rng=3).params
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit.bands(600, rng=3))).params[:10], few)
    assert not few.equals(fit.bands(10, rng=4).params)


@pytest.mark.parametrize("options", [{}, {"method": "gmm", "lags": 1, "weights": "identity"}])
def test_draws_stay_where_there_is_a_solution(options):
    cloud = AR.fit(10 * np.sin(np.arange(40.0) / 7)[:, None], **options).bands(300)
    assert len(cloud.params) == 300 and cloud.params["a"].max() < 1
    assert "had no stationary solution" in cloud.notes[0]


def test_what_is_fixed_or_on_a_bound_stays_there():
    model = pk.models.VAR(["y"], 1, measurement_error=True)
    data = pk.process.VARMA([[[0.5]]], [[[0.5]]], [[1.0]]).simulate(200, rng=0)
    cloud = model.fit(data, fixed={"mean.y": 0}).bands(50)
    assert (cloud.params[["mean.y", "noise.y"]] == 0).all(axis=None) and (cloud.params.std() > 0).sum() == 2
    assert "Fixed, and so taken as known: 'mean.y'" in cloud.notes[0]
    assert "On a bound, where the draws keep them: 'noise.y'" in cloud.notes[1]


def test_a_singular_covariance_stays_on_its_edge():
    model = pk.models.VAR(["x", "y"], 0, trend="n", measurement_error=True)
    rng = np.random.default_rng(0)
    data = rng.normal(size=(500, 1)) * [1, 2] + 0.5 * rng.normal(size=(500, 2))
    res = model.fit(data, fixed={"noise.x": 0.4, "noise.y": 0.4})
    V11, V22, V12 = res.bands(2000).params.to_numpy().T[:3]
    np.testing.assert_allclose(V12**2, V11 * V22, rtol=1e-10)
    np.testing.assert_allclose([V11.std(), V22.std()], res.bse.iloc[:2], rtol=0.07)


def test_a_ridge_is_named_and_what_is_identified_keeps_its_band(fit):
    parameters = [pk.Parameter("a", start=0.5), pk.Parameter("b", start=0.2), pk.Deviation("s")]
    model = pk.models.Equations("y = (a + b)*y(-1) + e", ["y"], parameters, {"e": "s"})
    cloud = model.fit(AR.simulate([0.6, 2], 400, rng=1)).bands(3000)
    assert "Not identified: 'a', 'b'" in cloud.notes[0]
    assert cloud.impulse_responses(1).se_mean.iloc[1, 0] == pytest.approx(fit.bse["a"], rel=0.06)


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_an_autoregression_in_levels_has_the_intercepts_of_least_squares(trend):
    y = np.random.default_rng(0).normal(0.3, 1, 80).cumsum() * np.linspace(1, 2, 80)
    cloud = pk.models.VAR(["y"], 1, trend=trend).fit(y[:, None], "conditional").bands(1500)
    a, mean, slope = cloud.params["L1.y.y"], cloud.params["mean.y"], cloud.params.get("trend.y", 0)
    ahead = mean + 81 * slope + a * (y[-1] - mean - 80 * slope)
    X = np.column_stack([y, np.ones(80), np.arange(80)])[:, : 1 + len(trend)]
    coefficients, squares = np.linalg.lstsq(X[:-1], y[1:])[:2]
    error = np.sqrt(squares.item() / 79 * X[-1] @ np.linalg.solve(X[:-1].T @ X[:-1], X[-1]))
    assert ahead.std() == pytest.approx(error, rel=0.06) and cloud.notes == []
    assert ahead.mean() == pytest.approx(X[-1] @ coefficients, abs=0.1 * error)


def test_what_cannot_be_drawn_from_is_refused(fit):
    with pytest.raises(ValueError, match="no covariance to draw from"):
        AR.fit(AR.simulate([0.6, 2], 50, rng=1), start=[-0.9, 9], maxiter=0).bands()
    with pytest.raises(ValueError, match="draws must be a whole number of at least 2"):
        fit.bands(1)
    with pytest.raises(ValueError, match="moment conditions"):
        pk.gmm(lambda p, y: y - p.m, np.arange(9.0)[:, None], {"m": 0}).bands()
    with pytest.raises(ValueError, match="alpha must lie strictly between"):
        fit.bands(5).impulse_responses().conf_int(5)


def test_a_bootstraps_bands_come_from_its_replications(fit):
    boot = pk.bootstrap(fit, 30)
    ends, a = boot.bands(corrected=False).impulse_responses(2).conf_int(0.2), boot.params["a"].to_numpy()
    np.testing.assert_allclose(ends["lower", "y", "e"], np.quantile(a[:, None] ** [0, 1, 2], 0.1, axis=0))
    np.testing.assert_array_equal(boot.impulse_responses(2, alpha=0.2)[["lower", "upper"]], ends)


def test_a_bootstraps_points_lose_twice_their_bias_and_stay_stationary():
    fit = AR.fit(AR.simulate([0.9, 2], 40, rng=3))
    boot = pk.bootstrap(fit, 60)
    a, moved = boot.params["a"].to_numpy(), boot.bands().params["a"].to_numpy()
    shift = 2 * (fit.params["a"] - np.median(a))
    room = a + shift < 0.999
    assert shift > 0.01 and room.sum() > 30 and (moved < 1).all() and (moved >= a).all()
    np.testing.assert_allclose(moved[room], a[room] + shift)


def forward(high=1.2):
    """y is an autoregression whose shocks have the deviation 1 / (1 - b/2). It is determinate if |b| < 1."""
    return pk.models.Equations(
        "y = b*y(+1) + x \n x = 0.5*x(-1) + e", ["y"], [pk.Parameter("b", -1, high, start=0.2)], {"e": 1}
    )


def errors_of_size(deviation):
    """A sample of that model, whose 50 standardised errors have exactly this root mean square."""
    errors = np.random.default_rng(0).normal(size=50)
    errors *= deviation / np.sqrt(np.mean(errors**2))
    errors[0] /= np.sqrt(0.75)
    return signal.lfilter([1], [1, -0.5], errors)[:, None]


@pytest.mark.parametrize(("high", "method"), [(1.2, None), (0.9, "likelihood")], ids=["edge", "bound"])
def test_at_an_edge_or_a_bound_the_points_follow_the_likelihood(high, method):
    fit = forward(high).fit(errors_of_size(2.1))
    cloud, b = fit.bands(1000, method=method), np.linspace(-1, min(high, 1), 20_001)
    mass = np.cumsum((1 - b / 2) ** 50 * np.exp(-25 * (2.1 * (1 - b / 2)) ** 2))
    ends = cloud.impulse_responses(0).conf_int(0.2).to_numpy().ravel()
    np.testing.assert_allclose(np.interp(ends, 1 / (1 - b / 2), mass / mass[-1]), [0.1, 0.9], atol=0.045)
    assert fit.converged == (high < 1) != any("at the edge of the region" in note for note in cloud.notes)
    assert not any("confine" in note or "Fit again" in note for note in cloud.notes)


def test_a_bootstrap_keeps_the_replications_at_the_edge():
    boot = pk.bootstrap(forward().fit(errors_of_size(1.9)), 30)
    cloud = boot.bands(corrected=False)
    assert len(boot.params) < len(cloud.params) == 30 and "ended at the edge" in cloud.notes[0]
    assert cloud.impulse_responses(0).quantile(0.95).to_numpy().item() == pytest.approx(2, abs=1e-3)


def test_draws_by_the_likelihood_say_what_they_rest_on():
    y, parameters = AR.simulate([0.6, 2], 50, rng=1), [*AR.parameters, pk.Parameter("idle")]
    loose = pk.models.Equations("y = a*y(-1) + 0*idle*e + e", ["y"], parameters, {"e": "s"})
    cloud = loose.fit(y, fixed={"s": 2}).bands(100, method="likelihood")
    assert (cloud.params["s"] == 2).all() and "these ranges: idle in [" in " ".join(cloud.notes)
    assert "Fit again" in AR.fit(y, start=[-0.9, 9], maxiter=0).bands(100, method="likelihood").notes[-1]
    with pytest.raises(ValueError, match="method='likelihood' does not apply"):
        AR.fit(y, "gmm").bands(method="likelihood")
