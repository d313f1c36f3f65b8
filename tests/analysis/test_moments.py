"""Moments with and without a filter, and the model's beside the data's."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg
from statsmodels.tsa.filters.cf_filter import cffilter
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.stattools import acf

import pykernel as pk
from pykernel.analysis import second_moments
from pykernel.analysis.cycle_moments import FromTransfer
from pykernel.analysis.cycles import BandPass, Gains, HodrickPrescott
from pykernel.process import StateSpace

M = pk.models
KEYNESIAN = """var y pi i p u; varexo d s m;
model(linear);
y = 0.6*y(+1) + 0.35*y(-1) - 0.2*(i - pi(+1)) + d;
pi = 0.99*pi(+1) + 0.1*y + u;
i = 0.7*i(-1) + 0.3*(1.5*pi + 0.5*y) + m;
p = p(-1) + pi;
u = 0.8*u(-1) + s;
end;
shocks; var d; stderr 0.5; var s; stderr 0.1; var m; stderr 0.2; corr d, m = 0.3; end;
"""
# By Dynare 5.3: deviations, second autocorrelations, the shares of d, and the correlations with p.
DYNARE_HP = [
    [0.6341262656, 0.4174959497, 0.4182812943, 1.1251226665, 0.1208856811],
    [0.045409225, 0.2658509185, 0.4096502713, 0.784983002, 0.3450052432],
    [0.8355765328, 0.02693722, 0.2912829698, 0.0066534158, 0.0],
    [-0.1857678534, 0.1855335254, 0.3902874341, 1.0, 0.2516313339],
]
DYNARE_BAND = [  # on a grid of 16,384 frequencies, which places the band's lower edge to 1 in 1,000
    [0.477335962, 0.3600553272, 0.389556533, 1.0327613814, 0.1076965275],
    [0.4001718772, 0.530098604, 0.5809340439, 0.7731700397, 0.5718075559],
    [0.7180942007, 0.0150009619, 0.2752616039, 0.006872205, 0.0],
    [-0.2964988638, 0.1743168043, 0.4349424459, 1.0, 0.2575129416],
]
FILTERS = [{}, {"hp_filter": 1600}, {"bandpass_filter": (6, 32)}]


@pytest.fixture(scope="module")
def keynesian(tmp_path_factory):
    (path := tmp_path_factory.mktemp("mod") / "keynesian.mod").write_text(KEYNESIAN, "utf-8")
    return M.from_mod(path, series=["y", "pi"])


@pytest.mark.parametrize(
    ("how", "expected", "error"), [(FILTERS[1], DYNARE_HP, 1e-10), (FILTERS[2], DYNARE_BAND, 2e-3)]
)
def test_cycles_have_dynares_moments(keynesian, how, expected, error):
    solution = keynesian.solve()
    table = solution.moments(2, **how)
    found = table.sd, table.ac2, solution.variance_decomposition(**how).d, solution.correlations(**how).p
    np.testing.assert_allclose(found, expected, rtol=0, atol=error)


@pytest.mark.parametrize("how", FILTERS)
def test_a_view_has_the_solutions_moments(keynesian, how):
    solution, data = keynesian.solve(), np.ones((4, 2))
    for points in (keynesian.calibration, np.array([keynesian.calibration] * 2)):
        view, own = keynesian.at(points, data), how | {"variables": "all"}
        tables = (
            view.model_moments(**own),
            view.model_correlations(**own),
            view.variance_decomposition(np.inf, **own),
        )
        expected = (
            solution.moments(**how).iloc[:, 1:],
            solution.correlations(**how),
            solution.variance_decomposition(**how),
        )
        for found, right in zip(tables, expected, strict=True):
            found = getattr(found, "predicted_mean", found)
            np.testing.assert_allclose(np.ravel(found), np.ravel(right), rtol=1e-10, atol=1e-14)
    assert np.isnan(solution.moments(**how).sd["p"]) == (not how)


def cycle(roots, how, nlags=0, unit=1.0):
    """Of an autoregression with these roots."""
    ar = -np.poly(roots).real[1:]
    system = StateSpace(linalg.companion([1, *-ar]), np.eye(len(ar), 1), unit * np.eye(1, len(ar)))
    return FromTransfer(system, Gains(how)).own(nlags)[:, 0] / unit**2


@pytest.mark.parametrize(
    "how", [HodrickPrescott(1600), HodrickPrescott(1e8), BandPass(2, 40), BandPass(6, 32)]
)
@pytest.mark.parametrize("roots", [[1], [1, 1, 0.5], [-0.999], (1 - 1e-5) * np.exp([0.5j, -0.5j])], ids=str)
def test_the_integral_is_accurate_at_unit_roots_and_sharp_peaks(roots, how):
    def density(omega, lag):
        gain = how.gain(np.array(omega))
        return (
            gain
            and gain**2 * np.cos(lag * omega) / np.abs(np.prod(1 - np.exp(1j * omega) * np.array(roots))) ** 2
        )

    points = [*how.corners, *(0.5 + np.array([-1e-2, -1e-4, 0, 1e-4, 1e-2]))]
    expected = [
        integrate.quad(density, 0, np.pi, (h,), points=points, limit=500, epsrel=1e-10)[0] for h in (0, 9)
    ]
    found = cycle(roots, how, 9, unit=1e-20)[::9] * np.pi
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * expected[0])


def test_a_random_walks_band_has_its_closed_form():
    expected = (1 / np.tan(np.pi / 32) - 1 / np.tan(np.pi / 6)) / (2 * np.pi)
    assert cycle([1], BandPass(6, 32)).item() == pytest.approx(expected, rel=1e-12)


def test_a_root_that_the_filter_passes_spoils_only_its_own_series():
    system = StateSpace(np.diag([-1, 0.5]), np.eye(2), np.eye(2))
    found = FromTransfer(system, Gains(HodrickPrescott(100))).own(0)[0]
    assert np.isnan(found[0]) and found[1] == pytest.approx(cycle([0.5], HodrickPrescott(100)).item())
    assert np.isfinite(cycle([-1], BandPass(6, 32))).all()
    with pytest.raises(ValueError, match="explosive"):
        cycle([1.01], HodrickPrescott(100))


@pytest.mark.parametrize(("slowest", "summed"), [(0.9, True), (0.9995, True), (-0.9999, False)])
def test_a_large_models_shares_need_no_equation_a_shock(slowest, summed, rng, monkeypatch):
    n, units = 60, 10.0 ** rng.integers(-6, 6, (60, 1))
    turn = linalg.qr(rng.normal(size=(n, n)))[0]
    A = turn @ (np.diag(np.linspace(0, slowest, n)) + 0.02 * np.triu(rng.normal(size=(n, n)), 1)) @ turn.T
    B, solves, lyapunov = rng.normal(size=(n, 4)), [], second_moments.lyapunov
    monkeypatch.setattr(second_moments, "lyapunov", lambda *arrays: solves.append(1) or lyapunov(*arrays))
    found = second_moments.Unfiltered(StateSpace(units * A / units.T, units * B, np.eye(n))).parts(np.eye(4))
    expected = [linalg.solve_discrete_lyapunov(A, np.outer(b, b)).diagonal() for b in B.T]
    np.testing.assert_allclose(found / units**2, np.transpose(expected), rtol=1e-8)
    assert len(solves) == (0 if summed else 4)


@pytest.mark.parametrize("how", FILTERS)
def test_continuous_time_is_read_a_row_apart(how):
    rate, interval = 0.7, 0.25
    view = M.Cagan(interval=interval, sampling="average").at([-2, rate, 1, 1.5, 0.8], np.ones((4, 2)))
    rho = np.exp(-rate * interval)
    twin = M.VAR(["x"], 1, trend="n").at([rho, 1.5**2 * (1 - rho**2) / (2 * rate)], np.ones((4, 1)))
    np.testing.assert_allclose(
        view.model_moments(variables="portfolio", **how), twin.model_moments(**how), 1e-9
    )
    shares = view.variance_decomposition(np.inf, variables=["portfolio", "money"], **how)
    np.testing.assert_allclose(shares, [[1, 0, 0, 1]], atol=1e-14)


def test_white_noise_has_no_moments_at_an_instant():
    params, data = [0.4, 0.3, 1, 2, 0], np.ones((4, 2))
    view, fine = M.ContinuousTaylor(2).at(params, data), M.Taylor(2, 200).at(params, data)
    assert view.model_moments().loc["output"].isna().all() and view.model_correlations().count().sum() == 1
    assert view.model_moments().sd["price"] == pytest.approx(
        fine.model_moments().sd["price"] * 200**0.5, rel=0.01
    )


TAYLOR, POINT = (
    M.Taylor(2, 3, trend="ct", measurement_error="price"),
    [0.3, 0.2, 1, 2, 0.5, 4, 0.1, -2, 0.3, 0.2],
)


@pytest.mark.parametrize(
    ("how", "cycle_of"),
    [
        ({}, lambda y: y - np.polyval(np.polyfit(np.arange(len(y)), y, 1), np.arange(len(y)))),
        ({"hp_filter": 100}, lambda y: hpfilter(y, 100)[0]),
        ({"bandpass_filter": (3, 12)}, lambda y: cffilter(y, 3, 12)[0]),
    ],
)
def test_the_datas_moments_are_those_of_statsmodels(how, cycle_of):
    data = TAYLOR.simulate(POINT, 80, rng=0)
    table = TAYLOR.at(POINT, data).compare_moments(2, relative_to="price", **how)["data"]
    cycles = np.array([cycle_of(y) for y in data.T])
    np.testing.assert_allclose(table["sd"], cycles.std(axis=1), rtol=1e-10)
    np.testing.assert_allclose(table["relative sd"], cycles.std(axis=1) / cycles[1].std(), rtol=1e-10)
    np.testing.assert_allclose(table["ac2"], [acf(x, nlags=2)[2] for x in cycles], rtol=1e-9)
    assert table["correlation", "output, price"] == pytest.approx(np.corrcoef(cycles)[0, 1], rel=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("how", [{}, {"hp_filter": 1600}, {"bandpass_filter": (8, 30)}])
def test_the_models_moments_are_those_of_a_long_sample_of_mixed_frequencies(how):
    model = TAYLOR.replace(sampling={"output": pk.Sampling("average", span=3), "price": "average"})
    table = model.at(POINT, model.simulate(POINT, 24_000, rng=1)).compare_moments(2, **how)
    np.testing.assert_allclose(table["data"], table["model"], rtol=0.03, atol=0.025)


def test_a_coarse_series_has_the_moments_that_it_has_alone():
    fine, coarse = M.VAR(["x"], 1, trend="n"), M.VAR(["x"], 1, trend="n", N=3)
    data = fine.simulate([0.9, 1], 90, rng=0)
    data[np.arange(90) % 3 != 2] = np.nan
    for own, alone in (
        ({"hp_filter": 8100}, {"hp_filter": 100}),
        ({"bandpass_filter": (9, 30)}, {"bandpass_filter": (3, 10)}),
    ):
        expected = coarse.at([0.9, 1], data[2::3]).compare_moments(3, **alone)
        pd.testing.assert_frame_equal(fine.at([0.9, 1], data).compare_moments(3, **own), expected, rtol=1e-9)


def test_the_trend_passes_through_gaps(rng):
    y = rng.normal(size=30).cumsum()
    y[[4, 5, 17]] = np.nan
    seen, second = ~np.isnan(y), np.diff(np.eye(30), 2, axis=0)
    trend = linalg.lstsq(np.vstack([np.eye(30)[seen], 5 * second]), np.r_[y[seen], np.zeros(28)])[0]
    np.testing.assert_allclose(HodrickPrescott(25).cycle(y), y - trend, atol=1e-11)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda view: view.model_moments(hp_filter=-1), "hp_filter must be"),
        (lambda view: view.model_moments(hp_filter=True), "hp_filter must be"),
        (lambda view: view.model_moments(bandpass_filter=(32, 6)), "shortest and the longest"),
        (lambda view: view.model_moments(hp_filter=1, bandpass_filter=(6, 32)), "not both"),
        (lambda view: view.variance_decomposition(4, hp_filter=1600), "whole variance"),
        (lambda view: view.compare_moments(relative_to="gdp"), "relative_to must be one of"),
    ],
)
def test_wrong_arguments_are_refused(call, reason):
    with pytest.raises(ValueError, match=reason):
        call(TAYLOR.at(POINT, np.ones((9, 2))))
