import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from references.continuous import Diffusion, Grid, conditional, loglike, transfer
from scipy import linalg

import pykernel as pk
from pykernel.loading.catalog import describe_model, rebuild_model
from pykernel.models import (
    Cagan,
    ContinuousTaylor,
    Dornbusch,
    FactorDemand,
    InterrelatedFactorDemand,
    LucasPrescott,
)
from pykernel.optimize.domains import Values
from pykernel.process import ContinuousRational, ContinuousStateSpace, euler_factor, matrix, solve_forward

TRUTH = np.array([0.5, 1, 0.7, 1.2, 2])
INTERRELATED = [1, 0.6, 0.2, 0.8, 1.5, -0.3, 0.4, 0.9, 0.5, 0.8, 0.1, 2, 1.5, 0.5]
CASES = [
    (FactorDemand(), TRUTH),
    (FactorDemand(2, sampling=["average", "point"]), [0.5, 1, 1.5, 1.1, 1.2, 2]),
    (InterrelatedFactorDemand(interval=0.5), INTERRELATED),
    (LucasPrescott(), [0.5, 1, 1.5, 0.3, 1, 1]),
    (Cagan(), [-2, 1, 0.3, 1, 1]),
    (Cagan(2, sampling=pk.Sampling(integrated=1), interval=0.5), [-2, 1, 0.5, 1, 1, 1]),
    (Dornbusch(), [-2, 0.4, 1, 0.2, 1, 1, 0.3]),
    (ContinuousTaylor(2), [0.4, 0.5, 4, 9, 1.5]),
]


def process_of(model, theta):
    return model.process(Values(model._space, np.array([theta], float))).alone()


def held(model, theta, data):
    return model.fit(data, fixed=dict(zip(model.param_names, theta, strict=True)))


@pytest.mark.parametrize(("model", "theta"), CASES, ids=lambda case: type(case).__name__)
def test_fits_find_the_truth_from_their_own_starts(model, theta):
    y = model.simulate(theta, 500, rng=3)
    result = model.fit(y)
    assert result.converged
    assert result.llf == pytest.approx(model.fit(y, start=theta).llf, abs=1e-5)
    assert 0 < result.llf - model.loglike(theta, y) < len(theta) + 4
    points = np.array([theta, result.params, np.zeros(len(theta)), 1.01 * result.params])
    for method in ("exact", "whittle", "conditional"):
        together = model.loglike(points, y[:40], method)
        np.testing.assert_array_equal(
            together, [model.loglike(point[None], y[:40], method)[0] for point in points]
        )
        np.testing.assert_array_equal(np.isfinite(together), [True, True, False, True])
    again = pickle.loads(pickle.dumps(result))
    assert again.summary().as_text() == result.summary().as_text()
    assert np.isfinite(again.forecast(2).se_mean.to_numpy()).all()
    assert np.isfinite(again.smooth().predicted_mean.to_numpy()).all()
    assert list(again.impulse_responses(2).columns.unique("shock")) == list(model.shocks)
    np.testing.assert_allclose(again.variance_decomposition(2).sum(axis=1), len(model.series))


@pytest.mark.parametrize("method", ["whittle", "conditional", "gmm"])
def test_the_other_criteria_come_near_the_exact_fit(method):
    model = FactorDemand(sampling=["average", "point"])
    y = model.simulate(TRUTH, 600, rng=0)
    exact, other = model.fit(y), model.fit(y, method)
    assert other.converged
    assert (np.abs(other.params - exact.params) < other.bse).all()


@pytest.mark.parametrize("theta", [[0.7], [1.0], [1.5, 1.1], [1.0, 2.0]])  # with roots equal to a = 1
def test_factor_demand_is_the_general_solution(theta):
    F1, F2, psi1, psi2 = 0.65, 1.3, 2.1, 0.8
    C = euler_factor([[F1]], [[F2]], [[[0.5**0.5]], [[1]]])
    general = solve_forward(
        C, -C.mT, ContinuousRational([*theta, 1], [psi2]), ContinuousRational([1], [0, psi1])
    )
    found = FactorDemand(len(theta)).autocov([F1, F2, *theta, psi1, psi2], 3)
    np.testing.assert_allclose(found, general.autocov(3), rtol=1e-12)


def regulated(A, B, Q, R, discount=0.0):
    P = linalg.solve_continuous_are(A - discount / 2 * np.eye(len(A)), B, Q, R)
    return A - B @ np.linalg.solve(R, B.T @ P)


def test_interrelated_demands_agree_with_the_riccati_solution():
    model = InterrelatedFactorDemand()
    p, I, O = Values(model._space, np.array(INTERRELATED)), np.eye(2), np.zeros((2, 2))
    closed = regulated(
        linalg.block_diag(O, -np.diag(p.theta)), np.vstack([I, O]), np.block([[p.F1, I], [I, O]]), p.F2
    )
    impact = linalg.block_diag(np.linalg.inv(p.F2), I)
    expected = ContinuousStateSpace(closed, impact, cov=linalg.block_diag(p.V1, p.V2))
    np.testing.assert_allclose(model.autocov(INTERRELATED, 2), expected.autocov(2), atol=1e-12)


def test_investment_maximises_discounted_surplus():
    slope, d, rho, theta, psi1, psi2 = values = [0.4, 1.7, 1.2, 0.3, 0.9, 1.1]
    Q = np.array([[slope, -1, 1], [-1, 0, 0], [1, 0, 0]])
    closed = regulated(np.diag([0, -rho, -theta]), np.eye(3, 1), Q, np.array([[d]]), 0.08)
    expected = ContinuousStateSpace(closed, [[0, 0], [psi1, 0], [0, psi2]], np.eye(3)[[0, 2]])
    np.testing.assert_allclose(
        LucasPrescott(discount=0.08).autocov(values, 2), expected.autocov(2), atol=1e-12
    )


def expected_change(process, s):
    """The transfer function of E_t Dy: that of Dy, less the jump that news makes."""
    return s * transfer(process, s) - process.design @ process.impact


def test_cagan_clears_the_money_market():
    alpha, rho, _, _, psi1, _ = values = [-1.7, 0.6, 0.5, 1.3, 0.9, 1.2]
    process, s = process_of(Cagan(2), values), 0.4 + 0.9j
    price, money = transfer(process, s)
    np.testing.assert_allclose(money - price, alpha * expected_change(process, s)[0] - [psi1 / (s + rho), 0])


def test_dornbusch_satisfies_both_equations_and_overshoots():
    alpha, delta, rho, _, psi1, psi2, psi3 = values = [-1.7, 0.4, 0.6, 1e-7, 0.9, 1.2, 0.3]
    model, s = Dornbusch(), 0.4 + 0.9j
    process = process_of(model, values)
    price, exchange, money = transfer(process, s)
    np.testing.assert_allclose(s * price, delta * (exchange - price) + [0, psi3, 0], atol=1e-13)
    np.testing.assert_allclose(
        money - price, alpha * expected_change(process, s)[1] - [psi1 / (s + rho), 0, 0], atol=1e-13
    )
    responses = process.impulse_responses(60)[:, :, 2] / psi2
    overshooting = model.derived(Values(model._space, np.array(values)))["overshooting"]
    assert overshooting > 1
    np.testing.assert_allclose(responses[[0, -1]], [[0, overshooting, 1], [1, 1, 1]], atol=1e-4)


@pytest.mark.parametrize(
    ("n", "gamma", "sampling"),
    [(2, 0.02, "average"), (3, 4.0, ["average", "point"]), (2, 1.0, ["growth", "difference"])],
)
def test_continuous_taylor_is_the_limit_of_the_discrete_models(n, gamma, sampling):
    theta, clocks = np.array([0.5, gamma, 4, 9, 1.5]), np.array([30, 60, 120, 240])
    # Discrete "growth" sums one-period changes, where ours integrates a rate.
    units = [
        np.array([1 / N if rule == "growth" else 1 for rule in np.broadcast_to(sampling, 2)]) for N in clocks
    ]
    discrete = [
        pk.models.Taylor(n, N, sampling=sampling).autocov(theta * [1, 1, N, N, N], 5) * np.outer(unit, unit)
        for N, unit in zip(clocks.tolist(), units, strict=True)
    ]
    limit = np.polyfit(1 / clocks, np.reshape(discrete, (4, -1)), 3)[-1]
    found = ContinuousTaylor(n, sampling=sampling).autocov(theta, 5).ravel()
    np.testing.assert_allclose(found, limit, atol=3e-8 * np.abs(limit).max())


def test_continuous_taylor_responds_as_the_discrete_models_do():
    theta, N = [0.4, 0.5, 4, 9, 1.5], 1000
    fine = process_of(pk.models.Taylor(2, N), theta).impulse_responses(5 * N)[::N, :, 1] * N
    np.testing.assert_allclose(
        process_of(ContinuousTaylor(2), theta).impulse_responses(5)[1:, :, 1], fine[1:], atol=2e-3
    )


def test_the_timing_profile_approaches_continuous_time(us):
    profile = pk.timing_profile(pk.models.Taylor(3), us, [13, 52, math.inf])
    assert isinstance(profile.best.model, ContinuousTaylor)
    assert profile.fits[math.inf] is profile.best
    assert list(map(str, profile.table.index)) == ["13", "52", "inf"]
    assert profile.table.loc[13, "lr"] / profile.table.loc[52, "lr"] == pytest.approx(4, rel=0.1)
    assert profile.plot().lines[1].get_ydata()[0] == profile.best.llf
    with pytest.raises(ValueError, match="no continuous-time limit"):
        pk.timing_profile(pk.models.VAR(["output", "price"]), us, [math.inf])


@pytest.mark.long
@pytest.mark.parametrize("growth", [0.0, 0.3])
@pytest.mark.parametrize(
    "rules",
    [
        (pk.Sampling("average"), pk.Sampling()),
        (pk.Sampling(integrated=2), pk.Sampling("average", difference=1)),
    ],
)
def test_likelihood_smoother_and_forecast_with_trends_and_growth(rules, growth):
    h, T, instants = 0.5, 6, np.array([1.3, -2.0, 2.0, 3.2, 0.77])
    model = FactorDemand(sampling=rules, interval=h, growth=growth, trend="ct", measurement_error=["x2"])
    theta = np.r_[TRUTH, 1, 0.3, -2, 0.1, 0.04]
    fine, ends = process_of(model, theta), h * np.arange(1, T + 3)
    grid = Grid(Diffusion(fine.drift, fine.impact, fine.design), np.r_[h * np.arange(-1, T + 3), instants])
    rows = [
        (i, grid.recorded(rule, end, h, growth) * np.exp(growth / 2 * end))
        for end in ends
        for i, rule in enumerate(rules)
    ]
    rows += [(i, grid.point(t) * np.exp(growth / 2 * t)) for t in instants for i in range(2)]
    cov = grid.covariance(rows)
    cov[np.diag_indices(2 * len(ends))] += np.outer(np.exp(growth * ends), [0, 0.04]).ravel()
    trends = [1 + 0.3 * grid.times / h, -2 + 0.1 * grid.times / h]
    mean = np.array([(weights * grid.sizes) @ trends[i] for i, weights in rows])

    y = model.simulate(theta, T, rng=0)
    y[2, 0] = np.nan
    centred = y - mean[: y.size].reshape(y.shape)
    assert model.loglike(theta, y) == pytest.approx(loglike(cov[: y.size, : y.size], centred), rel=1e-9)
    result = held(model, theta, y)
    found = [result.forecast(2), result.smooth(instants)]
    expected, deviation = conditional(cov, centred)
    np.testing.assert_allclose(
        np.vstack([f.predicted_mean for f in found]).ravel(), expected + mean[y.size :], atol=1e-8
    )
    np.testing.assert_allclose(np.vstack([f.se_mean for f in found]).ravel(), deviation, atol=1e-6)


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional"])
def test_even_times_are_the_regular_model_with_its_trend_and_growth(method):
    options = {"sampling": ["average", "difference"], "trend": "ct", "growth": 0.05}
    regular, timed = FactorDemand(**options), FactorDemand(times=np.arange(1, 31), **options)
    theta = np.r_[TRUTH, 1, 0.3, -2, 0.1]
    y = regular.simulate(theta, 30, rng=0)
    assert timed.loglike(theta, y, method) == pytest.approx(regular.loglike(theta, y, method), rel=1e-10)
    first, second = (held(model, theta, y).forecast(3) for model in (regular, timed))
    np.testing.assert_allclose(first.conf_int(), second.conf_int(), rtol=1e-9)
    # Counting time from elsewhere only rescales the stationary series.
    later, c = FactorDemand(times=np.arange(41, 71), growth=0.05), np.exp(-0.05 / 2 * 40)
    assert later.loglike(TRUTH * [1, 1, 1, c, c], y, method) == pytest.approx(
        FactorDemand(growth=0.05).loglike(TRUTH, y, method)
    )


def test_the_likelihood_finds_the_rate_of_growth():
    y = FactorDemand(growth=0.02).simulate(TRUTH, 400, rng=0)
    assert np.argmax([FactorDemand(growth=rate).fit(y).llf for rate in (0, 0.015, 0.02, 0.025)]) == 2


def test_a_fit_at_irregular_dates(rng):
    dates = pd.Timestamp("1900-01-01") + pd.to_timedelta(np.cumsum(rng.integers(1, 400, 150)), "D")
    model = FactorDemand(times=dates, sampling=["point", "average"])
    frame = pd.DataFrame(model.simulate(TRUTH, 150, rng=1), dates, model.series)
    result = model.fit(frame[["x2", "y"]])
    years = FactorDemand(times=(dates - dates[0]).days / 365.25, sampling=["point", "average"])
    assert result.converged
    assert result.llf == pytest.approx(years.loglike(result.params, frame.to_numpy()), rel=1e-12)
    assert "<150 times>" in result.summary().as_text()
    assert result.resid.index.equals(dates)
    assert result.resid.std().to_numpy() == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(result.smooth(dates[5:8]).predicted_mean["y"], frame["y"][5:8])
    assert result.forecast(1).se_mean.index[0] == dates[-1] + (dates[-1] - dates[-2])
    stored = rebuild_model(json.loads(json.dumps(describe_model(model))))
    assert stored.loglike(result.params, frame) == result.llf
    assert pk.bootstrap(result, reps=4).params.shape == (4, 5)
    for refused in (result.wold, lambda: model.fit(frame, "gmm"), lambda: model.fit(frame, "whittle")):
        with pytest.raises(ValueError, match=r"irregular times|evenly spaced"):
            refused()


def test_pooled_fits_agree():
    model = FactorDemand(times=np.cumsum(np.repeat([13 / 3, 1], [150, 400])), trend="c")
    y = model.simulate(np.r_[0.5, 1, 0.3, 1, 1, 2, -1], 550, rng=0)
    exact = model.fit(y)
    for method in ("whittle", "conditional"):
        other = model.fit(y, method, cov_type="sandwich")
        assert other.nobs == 1096
        assert (np.abs(other.params - exact.params) < 0.5 * exact.bse).all()
        np.testing.assert_allclose(other.bse, exact.bse, rtol=0.3)
        assert other.resid.notna().to_numpy().sum() == (1096 if method == "conditional" else 1100)


def test_whittle_gives_a_mean_its_sandwich_standard_error():
    model = FactorDemand(trend="c")
    y = model.simulate(np.r_[TRUTH, 1, 1], 300, rng=0)
    robust, plain = (model.fit(y, "whittle", cov_type=kind).bse for kind in ("sandwich", "hessian"))
    np.testing.assert_allclose(robust[-2:], plain[-2:], rtol=1e-3)


def test_mixed_frequencies_and_dates_between_rows():
    model = FactorDemand(sampling={"x2": "average"}, interval=1 / 3)
    spanned = FactorDemand(sampling=["point", pk.Sampling("average", span=3)], interval=1 / 3)
    y, months = spanned.simulate(TRUTH, 24, rng=0), pd.period_range("2001-01", periods=24, freq="M")
    data = {"y": pd.Series(y[:, 0], months), "x2": pd.Series(y[2::3, 1], months[2::3].asfreq("Q"))}
    result = held(model, TRUTH, data)
    assert result.llf == spanned.loglike(TRUTH, y)
    dated, numbered = result.smooth(["2001-02-15", "2001-04-01"]), result.smooth([1.5 / 3, 1])
    np.testing.assert_allclose(dated.predicted_mean, numbered.predicted_mean, atol=1e-9)


@pytest.mark.parametrize("scales", [(1e-7, 1e-7), (1e7, 1e7), (1e3, 1e-3)])
def test_units_do_not_matter(scales):
    model = FactorDemand(sampling="average")
    y, (a, b) = model.simulate(TRUTH, 200, rng=0), scales
    plain, scaled = model.fit(y), model.fit(y * scales)
    assert scaled.llf == pytest.approx(plain.llf - 200 * np.log(a * b), abs=1e-6)
    np.testing.assert_allclose(scaled.params, plain.params * [b / a, b / a, 1, b, b], rtol=1e-4)


def test_monte_carlo_fits_are_the_lone_ones():
    study = pk.monte_carlo(FactorDemand(), TRUTH, nobs=200, reps=6, rng=0)
    np.testing.assert_allclose(study.params.iloc[4], FactorDemand().fit(study.sample(4)).params, rtol=1e-9)


class Rotation(pk.ContinuousModel):
    series = ("a", "b")
    parameters = (pk.Parameter("decay"), pk.Parameter("speed"), pk.Deviation("size"))

    def process(self, p):
        drift = matrix([[-p.decay, p.speed], [-p.speed, -p.decay]])
        return ContinuousStateSpace(drift, p.size[:, None, None] * np.eye(2))


def test_an_exact_alias_is_found():
    model, theta = Rotation(interval=0.5), [0.4, 1.0, 1.0]
    found = pk.check_aliasing(model, theta, model.simulate(theta, 100, rng=0), turns=1)
    assert not found.identified
    assert "Not identified: 2" in repr(found)
    np.testing.assert_allclose(found.table["speed"], 1 + 4 * np.pi * np.array([0, -1, 1]), rtol=1e-7)
    np.testing.assert_allclose(found.table["llf"], found.table["llf"][0], rtol=1e-9)


def test_restrictions_across_equations_rule_aliases_out():
    model, theta = FactorDemand(2), [0.5, 1, 3, 0.6, 0.5, 2]
    y = model.simulate(theta, 400, rng=0)
    result = model.fit(y)
    found = pk.check_aliasing(model, result.params, y, turns=1)
    frequency = np.sqrt(found.table["theta0"] - found.table["theta1"] ** 2 / 4)
    np.testing.assert_allclose(frequency[1:], np.abs(frequency[0] + 2 * np.pi * np.array([-1, 1])), rtol=1e-5)
    assert found.table["llf"][2] == pytest.approx(model.loglike(found.table.loc[2, model.param_names], y))
    assert found.identified
    assert "Every root is real" in repr(pk.check_aliasing(FactorDemand(), TRUTH, y))


class Misplaced(pk.Model):
    series, parameters, process = Rotation.series, Rotation.parameters, Rotation.process


class Forward(pk.ContinuousModel):
    series, parameters = ("y", "x"), (pk.Parameter("b"),)

    def process(self, p):
        x = ContinuousRational([1, 1], [1])
        return solve_forward([[[1]]], matrix([[p.b], [1]])[..., None], x, x)


Y = np.random.default_rng(0).standard_normal((20, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Rotation().loglike([-0.1, 1, 1], Y), "the root 0.1 ± 1i"),
        (lambda: Forward().simulate([-2], 5), r"det J\(-s\) has the zero -2"),
        (lambda: Forward().fit(Y, start=[-2]), r"no value at any start.*det J\(-s\)"),
        (lambda: Misplaced().loglike([1, 1, 1], Y), "ContinuousModel"),
        (lambda: FactorDemand().loglike([1, 1, 0, 1, 1], Y), "non-stationary: it has the root 0"),
        (lambda: FactorDemand().autocov([1, 0, 1, 1, 1], 1), "F2 = 0"),
        (lambda: ContinuousTaylor(sampling="point").fit(Y), "'output' holds white noise"),
        (lambda: ContinuousTaylor().loglike([0.5, 0, 1, 1, 0], Y), "unit root"),
        (lambda: ContinuousTaylor().loglike([0.5, 1e3, 1, 1, 0], Y), "limit of 100"),
        (lambda: ContinuousTaylor(interval=2), "no interval"),
        (lambda: held(ContinuousTaylor(), [0.5, 1, 1, 1, 0], Y).smooth([0.5]), "delays"),
        (lambda: held(pk.models.Taylor(), [0.5, 1, 1, 1, 0], Y).smooth([0.5]), "its own periods"),
        (lambda: held(FactorDemand(), TRUTH, Y).smooth(["2001-01-01"]), "not dated"),
        (lambda: held(FactorDemand(), TRUTH, Y).smooth([np.inf]), "finite"),
        (lambda: Dornbusch().autocov([0, 1, 1, 1, 1, 1, 1], 1), "no saddle path"),
        (lambda: InterrelatedFactorDemand(1).autocov([1, 0, 1, 1, 1], 1), "no factor"),
        (lambda: FactorDemand(N=4), "has no N"),
        (lambda: FactorDemand(order=3), "order"),
        (lambda: FactorDemand(growth=-1), "growth"),
        (lambda: FactorDemand(growth=100).fit(Y), "out of range"),
        (lambda: FactorDemand(times=[1, 2, 3]).fit(Y), "3 times"),
        (lambda: FactorDemand(times=[1, 2, 3]).simulate(TRUTH, 4), "3 times"),
        (lambda: FactorDemand(times=[1, 2], trend="c", seasonal=4), "seasonal"),
        (lambda: LucasPrescott(discount=-1), "discount"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
