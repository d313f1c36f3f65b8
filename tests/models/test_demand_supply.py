import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from references.demand_supply import TABLE_6, TWIN, equation_errors, printed

import pykernel as pk
from pykernel.front.model import structure_of
from pykernel.models.demand_supply import DemandSupply

# var Y, var P, cov(Y, P), cov(Y, P(-1)) and cov(P, Y(-1)) times a million; then the shares of var Y.
MOMENTS = {
    "Germany": ([312.7867, 76.5536, -11.1292, -64.9152, 14.2187], [18.6, 5.3, 76.1, 0]),
    "France": ([253.7742, 150.7117, 12.8135, -81.3448, 29.5638], [28.3, 26.5, 17.4, 27.8]),
    "UK": ([330.9158, 186.4241, -57.0585, -66.1503, -28.5590], [6.2, 2.3, 91.4, 0]),
    "Netherlands": ([391.4342, 101.1332, -12.3135, -40.0688, 13.7515], [15.0, 16.7, 68.3, 0]),
    "Italy": ([625.0836, 420.1169, 58.4607, -127.6458, 79.7934], [3.0, 0.3, 32.8, 63.8]),
}
FRANCE, NETHERLANDS = TABLE_6["France"][1], TABLE_6["Netherlands"][1]


def draw(rng):
    Gamma = rng.uniform(0.2, 2)
    slopes = [rng.uniform(0.1, 5), Gamma, Gamma * rng.uniform(-0.45, 4)]
    return [*rng.uniform(-0.9, 0.9, 2), *slopes, *rng.uniform(0.2, 2, 4)]


def shares(parts):
    return (100 * parts.iloc[0] / parts.iloc[0].sum()).tolist()


@pytest.mark.parametrize("country", TABLE_6)
def test_the_moments_at_the_published_estimates(country):
    lag, theta = TABLE_6[country]
    R = 1e6 * DemandSupply(lag).autocov(theta, 1)
    assert (
        np.round([R[0, 0, 0], R[0, 1, 1], R[0, 0, 1], R[1, 0, 1], R[1, 1, 0]], 4).tolist()
        == MOMENTS[country][0]
    )
    assert np.round(shares(DemandSupply(lag).autocov_decomposition(theta)), 1).tolist() == MOMENTS[country][1]


@pytest.mark.parametrize("lag", [1, 2])
def test_the_solution_is_the_printed_closed_form(rng, lag):
    for theta in [draw(rng) for _ in range(10)] + [FRANCE]:
        P = DemandSupply(lag).impulse_responses(theta, lag + 4)["inflation"].to_numpy()
        P = P - theta[0] * np.vstack([np.zeros(4), P[:-1]])
        np.testing.assert_allclose(P.T, np.pad(printed(theta, lag), [(0, 0), (0, 2)]), atol=1e-11)


@pytest.mark.parametrize("lag", [0, 1, 2, 3, 7])
def test_the_solution_meets_the_equations_at_any_lag(rng, lag):
    for theta in (draw(rng), draw(rng)):
        responses = DemandSupply(lag).impulse_responses(theta, lag + 6).to_numpy().reshape(-1, 2, 4)
        assert np.abs(equation_errors(theta, lag, responses)).max() < 1e-10
        assert np.abs(equation_errors(theta, lag + 1, responses)).max() > 1e-7


@pytest.mark.parametrize("lag", [0, 1, 5])
def test_long_run_effects_are_the_sums_of_the_responses(rng, lag):
    model, theta = DemandSupply(lag), draw(rng)
    sums = model.impulse_responses(theta, 500).sum().to_numpy().reshape(2, 4)
    np.testing.assert_allclose(model.long_run(theta), sums, atol=1e-11)


def test_parts_are_products_of_responses_and_sum_to_the_moments(rng):
    model, theta = DemandSupply(3), draw(rng)
    h = model.impulse_responses(theta, 500)
    parts = model.autocov_decomposition(theta)
    expected = (h["inflation"].shift(-2) * h["output"]).sum() * np.square(theta[5:])
    np.testing.assert_allclose(parts.loc["inflation, output(-2)"], expected, rtol=1e-9)
    monthly = DemandSupply(3, N=3, measurement_error=["output"])
    parts = monthly.autocov_decomposition([*theta, 0.7], 1)
    assert parts.loc["output, inflation(-1)"].sum() == pytest.approx(
        monthly.autocov([*theta, 0.7], 1)[1, 0, 1]
    )
    assert parts["noise"].tolist() == pytest.approx([0.7, 0, 0, 0, 0, 0, 0], abs=1e-10)


def test_a_curve_may_have_no_shocks():
    theta = np.array([0.5, 0.2, 1, 1, 1, 1, 1, 0, 0])
    nearly = theta + 1e-9 * (theta == 0)
    np.testing.assert_allclose(
        DemandSupply(2).autocov(theta, 3), DemandSupply(2).autocov(nearly, 3), rtol=1e-12
    )


def test_the_netherlands_pair_is_found_and_reported():
    model = DemandSupply(2)
    np.testing.assert_allclose(model.autocov(TWIN, 12), model.autocov(NETHERLANDS, 12), rtol=2e-5, atol=1e-10)

    # Data whose 27 sample moments are the model's own: a draw, nudged until they are.
    y, wanted = model.simulate(NETHERLANDS, 2000, rng=0), model.autocov(NETHERLANDS, 6)
    triples = [(h, i, j) for h in range(7) for i in (0, 1) for j in (0, 1) if h or i <= j]
    for _ in range(6):
        slopes, gaps = np.zeros((27, *y.shape)), []
        for slope, (h, i, j) in zip(slopes, triples, strict=True):
            now, past = y[6:, i], y[6 - h : len(y) - h, j]
            slope[6:, i] += past
            slope[6 - h : len(y) - h, j] += now
            gaps.append(wanted[h, i, j] * len(now) - now @ past)
        y += np.linalg.lstsq(slopes.reshape(27, -1), gaps)[0].reshape(y.shape)

    fit = model.fit(y, "gmm", hac_lags=12)
    pair = fit.optima[:2].sort_values("psi")
    np.testing.assert_allclose(pair[model.param_names], [NETHERLANDS, TWIN], rtol=1e-3, atol=1e-5)
    assert "observationally equivalent to optimum 0" in fit.optima.note[1]
    splits = [np.round(shares(fit.autocov_decomposition(optimum=at))).tolist() for at in pair.index]
    assert splits == [[15, 17, 68, 0], [9, 0, 25, 66]]
    (note,) = (note for note in fit.notes if note.startswith("The shocks' shares are not identified"))
    assert "zeta 15%, eps 17%, nu 68%, tau 0%" in note
    assert "zeta 9%, eps 0%, nu 25%, tau 66%" in note


def test_implied_parameters_are_the_published_ones():
    model = DemandSupply(2)
    fit = model.fit(
        model.simulate(FRANCE, 80, 0), "gmm", fixed=dict(zip(model.param_names, FRANCE, strict=True))
    )
    assert fit.derived.estimate[:3].tolist() == pytest.approx([0.8375, 5.1540, 3.999], rel=3e-4)
    assert fit.j_test().df == 27


def test_series_of_unlike_scale_give_the_same_fit():
    y = DemandSupply(2).simulate(FRANCE, 400, rng=3)
    fit, scaled = (DemandSupply(2).fit(y * units, "gmm") for units in ([1, 1], [1e4, 1e-3]))
    assert scaled.objective == pytest.approx(fit.objective, rel=1e-5)
    expected = fit.model.autocov(fit.params, 2) * np.outer([1e4, 1e-3], [1e4, 1e-3])
    np.testing.assert_allclose(fit.model.autocov(scaled.params, 2), expected, rtol=1e-4)


@pytest.mark.long
def test_phi_has_a_floor_that_moves_with_gamma():
    y = DemandSupply().simulate(TABLE_6["UK"][1], 139, rng=1)
    fit = DemandSupply().fit(y, "gmm", weights="identity")
    assert fit.converged
    assert fit.params.Phi == -fit.params.Gamma / 2
    assert fit.notes[0].startswith("On a bound: Phi")
    assert fit.bse.Gamma > 0
    assert DemandSupply().fit(y, "gmm", fixed={"Phi": -0.4}).params.Gamma >= 0.8


@pytest.mark.parametrize(
    ("change", "cause"),
    [({4: -0.2}, "must be at least -0.5 Gamma"), ({0: 1}, "non-stationary"), ({3: 0}, "price level")],
)
def test_points_without_a_solution_name_the_cause(change, cause):
    theta = [change.get(i, value) for i, value in enumerate(FRANCE)]
    for method in (DemandSupply().long_run, DemandSupply().autocov_decomposition):
        with pytest.raises(ValueError, match=cause):
            method(theta)


def test_preparation_is_a_regression_on_a_trend_and_seasons():
    import statsmodels.api as sm

    levels = pk.datasets.us_monthly().loc["1960-02":"1994", ["indpro", "ppiaco"]]
    growth = np.log(levels.loc["1960-04":].groupby(lambda month: month.asfreq("Q")).mean()).diff().dropna()
    X = np.column_stack([np.arange(len(growth)), pd.get_dummies(growth.index.quarter)])
    found = DemandSupply.prepare(levels)
    assert found.index.equals(growth.index)
    np.testing.assert_allclose(found["inflation"], sm.OLS(growth["ppiaco"], X).fit().resid, atol=1e-14)
    with pytest.raises(ValueError, match="positive to take logs, but 'indpro' is not at 1960Q2"):
        DemandSupply.prepare(levels - 30)
    with pytest.raises(ValueError, match="two columns"):
        DemandSupply.prepare(levels["indpro"])


@pytest.mark.long
def test_the_six_panels_draw_the_moments_and_responses():
    model = DemandSupply(2)
    y = model.simulate(FRANCE, 100, rng=0)
    axes = model.plot(FRANCE, y, Figure()).axes
    assert len(axes) == 6
    assert axes[0].lines[2].get_ydata()[1] == pytest.approx(y[6:, 0] @ y[5:-1, 0] / 94)
    assert sum(bars[7].get_height() for bars in axes[3].containers) == pytest.approx(-81.3448e-6, rel=1e-5)
    assert (
        axes[5].lines[3].get_ydata().tolist() == model.impulse_responses(FRANCE)["inflation", "nu"].tolist()
    )


@pytest.mark.parametrize("seed", [3, 18])
def test_a_lone_fit_keeps_twins_however_close_its_starts_come(seed, monkeypatch):
    monkeypatch.setattr("pykernel.optimize.squares.MET", (np.inf, np.inf))  # a study would merge them all
    model = DemandSupply(2)
    truth = [0.9064, 0.6277384, 12.25949, 0.34662, 0.6297378, 0.001872, 0.02295478, 0.017061, 0.04611066]
    result = model.fit(model.simulate(truth, 139, rng=seed), "gmm", hac_lags=4)
    first, second = (result.optima.iloc[at][model.param_names].to_numpy(float) for at in (0, 1))
    np.testing.assert_allclose(model.autocov(first, 6), model.autocov(second, 6), rtol=1e-4)
    assert abs(np.log(first[8] / second[8])) > 1
    assert any(note.startswith("Not globally identified") for note in result.notes)


@pytest.mark.parametrize("last_bits", range(4))
@pytest.mark.parametrize(("truth", "seed", "split"), [(TWIN, 0, "sd_eps"), (TABLE_6["Italy"][1], 11, "psi")])
def test_a_lone_fit_finds_the_twin_that_its_starts_miss(truth, seed, split, last_bits):
    model = DemandSupply(2)
    y = model.simulate(truth, 139, rng=seed)
    y *= 1 + 2.0**-51 * np.random.default_rng(last_bits).integers(-2, 3, y.shape)
    result = model.fit(y, "gmm", hac_lags=4)
    first, second = result.optima[model.param_names].to_numpy(float)[:2]
    np.testing.assert_allclose(model.autocov(first, 6), model.autocov(second, 6), rtol=1e-4)
    assert abs(np.log(result.optima[split][0] / result.optima[split][1])) > 1
    assert any(note.startswith("Not globally identified") for note in result.notes)


def test_the_twin_of_the_published_point_is_found_in_any_units():
    for y, p in [(1, 1), (1e4, 1e-3)]:
        units = np.array([1, 1, *[y / p] * 3, y, y, p, p])
        with np.errstate(all="ignore"):
            (found,) = structure_of(DemandSupply(2)).advice.twins(NETHERLANDS * units)
        np.testing.assert_allclose(found / units, TWIN, rtol=1e-5)


def test_the_recorded_solution_is_the_same_alone_and_in_any_batch(rng):
    model, points = DemandSupply(2), np.array([draw(rng) for _ in range(83)])
    alone = np.array([model.autocov(point, 2) for point in points])
    for count in (5, 64, 65, 70, 83):
        np.testing.assert_array_equal(model.autocov(points[:count], 2), alone[:count])
