"""Paths and forecasts from other starts: diffuse, conditional, and with levels that the data cannot tell."""

import numpy as np
import pytest
import statsmodels.api as sm
from references.conditioning import Ticks, assert_same
from references.gaussian import assert_close
from references.keynesian import dense_of, keynesian
from references.wrapped import model_of
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

import pykernel as pk
from pykernel.process import ContinuousStateSpace, StateSpace

NILE = sm.datasets.nile.load().data["volume"].to_numpy()


@pytest.mark.parametrize("gaps", [[], [0, 1, 3, 20, 21, 99]])
@pytest.mark.parametrize("kind", ["llevel", "lltrend"])
def test_the_nile_as_statsmodels_smooths_it(kind, gaps):
    y, n = NILE.copy(), 1 + (kind == "lltrend")
    y[gaps], variances = np.nan, [1469.1, 12.5][:n]
    peer = sm.tsa.UnobservedComponents(y, kind, use_exact_diffuse=True).smooth([15099, *variances])
    given = StateSpace(np.triu(np.ones((n, n))), np.eye(n), np.eye(1, n), np.diag(variances))
    view = model_of(given, measurement_error=True).at([15099], y, initialization="diffuse")
    assert_same(view.smooth(), (peer.smoothed_state[:1].T, np.sqrt(peer.smoothed_state_cov[0, :1].T)))
    first, ahead = np.flatnonzero(~np.isnan(y))[n - 1], peer.get_forecast(5)
    assert_same(view.forecast(5), (ahead.predicted_mean[:, None], ahead.se_mean[:, None]))
    filtered, shocks = view.filter(), view.smoothed_shocks()
    assert_close(filtered.predicted_mean.y0[first:].to_numpy(), peer.filtered_state[0, first:], 1e-10)
    assert_close(filtered.se_mean.y0[first:].to_numpy() ** 2, peer.filtered_state_cov[0, 0, first:], 1e-10)
    assert np.isinf(filtered.se_mean.y0[:first][np.isnan(y[:first])]).all()
    assert_close(shocks.predicted_mean[1:].to_numpy(), peer.smoothed_state_disturbance.T[:-1], 1e-9)
    assert_close(view.fittedvalues.y0[first + 1 :].to_numpy(), peer.fittedvalues[first + 1 :], 1e-10)
    assert view.fittedvalues.y0[: first + 1].isna().all()


# A trend whose level has no shock of its own, shared by two series, and a cycle.
TREND = StateSpace([[1, 1, 0], [0, 1, 0], [0, 0, 0.6]], [[0, 0], [0.1, 0], [0, 1]], [[1, 0, 0], [2, 0, 1]])


@pytest.mark.parametrize(("N", "rules"), [(1, ["point", "point"]), (3, ["average", "difference"])])
def test_a_diffuse_start_equals_least_squares(rng, N, rules):
    start = np.diag([1, 1, 1.25])
    dense = Ticks(TREND, rules, N, 15, np.zeros(2), start=start, flat=2)
    y = dense.draw(rng)[:12] + np.array([1e4, 2e4 * (N == 1)])
    y[[0, 6], 0] = y[[1, 6, 11], 1] = np.nan
    view = model_of(TREND, N=N, sampling=rules).at([], y, initialization="diffuse")
    assert_same(view.smooth(), dense.given(y, dense.series[: 12 * N]), 1)
    assert_same(view.smoothed_shocks(), dense.given(y, dense.shocks[: 12 * N]))
    assert_same(view.forecast(3), dense.given(y, dense.recorded[12:]), 1)
    parts = dense.given(y, dense.parts[: 12 * N])[0].reshape(12 * N, -1)
    np.testing.assert_allclose(view.historical_decomposition(), parts, rtol=0, atol=1e-8)
    mean, deviation = dense.given(y, dense.series[: 12 * N])
    draws = view.draw_paths(2000, 0).to_numpy().reshape(12 * N, 2, -1)
    assert (np.abs(draws.mean(axis=-1) - mean) <= 0.11 * deviation + 1e-8).all()
    np.testing.assert_allclose(draws.std(axis=-1), deviation, rtol=0.08, atol=1e-8)


def test_a_brownian_motion_is_bridged_between_its_points():
    times, y = np.array([0, 1, 3.5, 4]), np.array([10, 12, 7, 7.5])
    view = model_of(ContinuousStateSpace([[0]], [[2]]), times=times).at([], y, initialization="diffuse")
    bridge = [[10], [10.5], [10], [7.5]], 2 * np.sqrt([[1], [0.25 * 0.75], [1.5 / 2.5], [2]])
    assert_same(view.smooth([-1, 0.25, 2, 6]), np.array(bridge))
    assert_close(view.smoothed_shocks().predicted_mean.shock1.to_numpy(), [0, 1, -2.5, 0.25], 1e-12)


@pytest.mark.parametrize("even", [True, False])
def test_trends_in_continuous_time_are_smoothed_to_natural_splines(rng, even):
    """An integrated Brownian motion through points, and so a Brownian motion through its integrals."""
    times = np.arange(1, 13) / 2 if even else np.cumsum([0.5, 0.5, *rng.uniform(0.3, 1.5, 10)])
    clock, y = {"interval": 0.5} if even else {"times": times}, 700 + rng.normal(size=12).cumsum()
    instants = np.sort(rng.uniform(times[1], times[-1], 9))

    integral = CubicSpline([0, *times], [0, *y.cumsum()], bc_type="natural")
    summed = model_of(ContinuousStateSpace([[0]], [[2]]), sampling="sum", **clock)
    view = summed.at([], y, initialization="diffuse")
    assert_close(view.smooth(instants).predicted_mean.y0.to_numpy(), integral(instants, 1), 1e-10)
    shocks = np.diff(integral([0, *times], 1)) / 2
    assert_close(view.smoothed_shocks().predicted_mean.shock1.to_numpy(), shocks, 1e-9)

    y[[0, 5]] = np.nan
    spline = CubicSpline(times[~np.isnan(y)], y[~np.isnan(y)], bc_type="natural")
    smooth = model_of(ContinuousStateSpace([[0, 1], [0, 0]], [[0], [0.7]], [[1, 0]]), **clock)
    view = smooth.at([], y, initialization="diffuse")
    assert_close(view.smooth(instants).predicted_mean.y0.to_numpy(), spline(instants), 1e-10)
    line = y[-1] + spline(times[-1], 1) * (times[-1] - times[-2]) * np.arange(1, 4)
    assert_close(view.forecast(3).predicted_mean.y0.to_numpy(), line, 1e-10)


@pytest.mark.parametrize("T", [40, 30_000])
def test_the_first_shock_of_an_overdifferenced_series_is_learnt_slowly(rng, T):
    """The data give each shock but for the one before them. That fades from one series, and not the other."""
    factors, y = np.array([1, -0.5]), rng.normal(size=(T, 2))
    powers = factors ** np.arange(T + 1)[:, None]
    known = np.column_stack([lfilter([1], [1, -f], [0, *x]) for f, x in zip(factors, y.T, strict=True)])
    information = (powers**2).sum(axis=0)
    shocks = known - powers * (powers * known).sum(axis=0) / information
    found = model_of(pk.process.VARMA(np.zeros((1, 2, 2)), [-np.diag(factors)], np.eye(2))).at([], y)
    expected = shocks[1:], np.abs(powers[1:]) / np.sqrt(information)
    assert_same(found.smoothed_shocks(), expected, 1)


def test_unit_roots_need_the_diffuse_start():
    with pytest.raises(ValueError, match=r"non-stationary.*diffuse"):
        model_of(TREND).at([], np.ones((5, 2))).smooth()


def test_error_variances_by_row(rng):
    model, known = keynesian(), rng.uniform(0, 1, (10, 2)) * (rng.random((10, 2)) < 0.7)
    dense = dense_of(model, ["point"] * 2, 1, 12, np.pad(known, ((0, 2), (0, 0))))
    y = dense.draw(rng)[:10]
    view = model.at([0.1], y, error_variances=known)
    assert_same(view.smooth(variables="all"), dense.given(y, dense.variables[:10]))
    assert_same(view.forecast(2), dense.given(y, dense.recorded[10:]))
    with pytest.raises(ValueError, match="give those of these data too"):
        view.apply(y[:5])
    assert view.apply(y, error_variances=known).smooth().se_mean.equals(view.smooth().se_mean)


@pytest.mark.parametrize("initialization", ["stationary", "diffuse"])
@pytest.mark.parametrize("N", [1, 3])
def test_a_level_that_no_series_shows_sets_out_from_zero(rng, N, initialization):
    options = {"N": N, "sampling": "average"}
    dense = dense_of(plain := keynesian(**options), ["average"] * 2, N, 10)
    y, (x, pi) = dense.draw(rng), (dense.variables[:, plain.variables.index(name)] for name in ("x", "pi"))
    view = keynesian("p = p(-1) + pi\nnominal = p + x", **options).at([0.1], y, initialization=initialization)
    found = view.smooth(variables=["x", "p", "nominal"])
    assert_same(found, dense.given(y, np.stack([x, pi.cumsum(axis=0), pi.cumsum(axis=0) + x], axis=1)))
    assert "level of 'p', 'nominal'" in found.notes[0] and not view.smooth(variables="x").notes
    assert_close(
        view.historical_decomposition("p").sum(axis=1).to_numpy(), found.predicted_mean.p.to_numpy(), 1e-10
    )
    assert view.draw_paths(1000, 0, variables="p").iloc[-1].std() == pytest.approx(
        found.se_mean.p.iloc[-1], rel=0.1, abs=1e-6
    )


def test_a_level_that_grows_leaves_the_others_their_steady_state(rng):
    text = "pi = 0.5*pi(-1) + 1 + e\nreal = 3 + 0.5*pi + u\np = p(-1) + pi"
    model, y = pk.models.Equations(text, ["pi"], [], ["e", "u"]), 2 + rng.normal(size=6)
    found = model.at([], y).smooth(variables=["real", "p"]).predicted_mean
    assert_close(found.to_numpy(), np.column_stack([3 + y / 2, y.cumsum()]), 1e-10)


@pytest.mark.parametrize("root", [0.5, 1.0, 1.2])
def test_a_conditional_fit_has_its_own_residuals_for_shocks(rng, root):
    y, errors = 1 + rng.normal(size=30).cumsum(), np.zeros(30)
    for t in range(2, 30):
        errors[t] = y[t] - root * y[t - 1] - 0.4 * errors[t - 1]
    model = pk.models.VARMA("y", (1, 1), trend="n")
    view = model_of(pk.process.VARMA([[[root]]], [[[0.4]]], [[4]])).at([], y, "conditional", presample=2)
    assert_same(view.smoothed_shocks(), (errors[:, None], np.zeros((30, 1))))
    np.testing.assert_allclose(view.forecast_errors.y0, np.r_[np.nan, np.nan, errors[2:]], atol=1e-10)
    ahead = (root * y[-1] + 0.4 * errors[-1]) * np.array([[1], [root]])
    assert_same(view.forecast(2), (ahead, 2 * np.array([[1], [np.hypot(1, root + 0.4)]])))
    parts = view.historical_decomposition()["y0"]
    np.testing.assert_allclose(parts["initial"], np.r_[y[0], y[1] * root ** np.arange(29)], atol=1e-9)
    fit = model.fit(y, "conditional")
    assert_close(
        fit.smoothed_shocks().predicted_mean[1:].to_numpy(), fit.forecast_errors[1:].to_numpy(), 1e-9
    )
