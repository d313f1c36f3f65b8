import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pykernel as pk
from pykernel.models import LaborDemand, LaborProjection
from pykernel.replications.sargent import published

TRUTH = {"f1": 0.05, "d": 40, "e": 2, "rho1": 0.4, "rho2": 0.2, "v1": 1.1, "v2": -0.4}
TRUTH |= {"V11": 0.08, "V22": 0.7, "V33": 3e-4, "V12": 0.15, "V13": 1e-3, "V23": 2e-3}


def printed(number):
    table = published.TABLES[number]
    return LaborDemand(len(table["v"])), np.array([*table["firm"], *table["v"], 1, 1, 1, 0, 0, 0])


def derived(model, theta):
    return pd.DataFrame(model.derived(model._one(theta))).iloc[0]


def log_det(llf):
    return -llf / 50 - 3 * (1 + np.log(2 * np.pi))


@pytest.fixture(scope="module")
def data():
    return pk.datasets.sargent_1978()


@pytest.fixture(scope="module")
def fit(data):
    return LaborDemand().fit(data, "conditional")


@pytest.mark.parametrize("lags", [1, 2, 3, 8])
@pytest.mark.parametrize("kind", ["random", "repeated", "zero"])
def test_the_euler_equations_hold(rng, lags, kind):
    for _ in range(5):
        b, h1, h2, premium = rng.uniform([0.8, 20, 5, 1], [0.99, 40, 20, 2])
        model = LaborDemand(lags, b=b, h1=h1, h2=h2, premium=premium)
        f1, *costs = np.exp(rng.uniform([-2, 0, 0], [1, 6, 6]))
        roots = {"random": rng.uniform(-0.9, 0.9, lags + 2), "repeated": np.full(lags + 2, 0.6)}
        roots = roots.get(kind, np.zeros(lags + 2))
        theta = np.array([f1, *costs, *roots[:2], *-np.poly(roots[2:])[1:], 1, 1, 1, 0, 0, 0])
        rules = derived(model, theta)
        if kind == "repeated":
            theta[3] = roots[0] = rules.delta1

        # With every forecast on its path, a response to the structural shocks must solve (2) exactly.
        B = np.array([[1, 0, rules.alpha1], [0, 1, rules.beta1], [0, 0, 1]])
        paths = np.concatenate([np.zeros((1, 3, 3)), model.varma(theta).impulse_responses(60) @ B])
        for i, (h, pay, root) in enumerate([(h1, 1, rules.delta1), (h2, premium, rules.mu1)]):
            n, ratio = paths[:, i], h / costs[i]
            productivity = (
                np.outer(roots[i] ** np.arange(60), np.eye(3)[i]) * (1 - roots[i] * root * b) / root
            )
            left = b * n[2:] - (f1 * ratio + 1 + b) * n[1:-1] + n[:-2]
            right = ratio * pay * paths[1:-1, 2] - productivity
            assert np.abs(left - right).max() < 1e-10 * max(1, np.abs(n).max())
            assert 0 < root < 1


@pytest.mark.parametrize("number", published.TABLES)
def test_the_printed_roots_and_tests(number):
    (model, theta), table = printed(number), published.TABLES[number]
    assert derived(model, theta)[["delta1", "mu1"]].tolist() == pytest.approx(table["roots"], abs=1e-4)
    rank, rows = model.identification(theta).rank, 104 - model.lags
    ratios = rows * np.log(table["det"][0] / np.array(table["det"][1:]))
    dfs = [len(other.param_names) - rank for other in model.alternatives().values()]
    assert dfs == [2 * model.lags - 1, 8 * model.lags - 5]
    for ours, paper, tolerance in [
        (ratios, table["lr"], 0.015),
        (stats.chi2.cdf(ratios, dfs[: len(ratios)]), table["confidence"], 1e-3),
    ]:
        assert all(abs(a - b) < tolerance for a, b in zip(ours, paper, strict=False) if np.isfinite(b))


def test_the_rules_at_the_printed_parameters_are_not_the_printed_rules():
    rules = derived(*printed(5))
    assert rules.filter(like="alpha").tolist() == pytest.approx([-0.0195, 0.0001, 0.0003, 0.0020], abs=6e-5)
    assert rules.filter(like="beta").tolist() == pytest.approx([-0.0600, -0.0001, -0.0004, 0.0021], abs=6e-5)
    assert derived(*printed(6)).alpha1 == pytest.approx(-0.0681, abs=6e-5)


def test_tables_9_and_10_and_the_shocks_covariance_follow_from_table_8():
    table = published.TABLES[8]

    class Printed(LaborDemand):
        def _decisions(self, p):
            return np.array([table["roots"]]).T, np.array([[table["alpha"], table["beta"]]]).T

    theta = [*table["firm"], *table["v"], *table["V"]]
    form = Printed(8).varma(theta)
    for i, (_, constrained) in enumerate(published.TABLE_9.values()):
        assert [*form.ar[:2, i, i], *form.ar[:, i, 2]] == pytest.approx(constrained, abs=2e-4)
    responses = form.impulse_responses(28)[::4]
    assert 0.4324 * responses[:, 0, 0] == pytest.approx(published.TABLE_10["n1", "n1"], abs=5e-4)
    assert 0.0144 * responses[:, 0, 2] == pytest.approx(published.TABLE_10["n1", "w"], abs=5e-4)
    assert derived(Printed(8), theta).filter(like="S").tolist() == pytest.approx(table["S"], rel=1e-3)


def test_tables_2_to_4_follow_from_table_1():
    ar = np.array([list(row.values()) for row in published.TABLE_1.values()]).transpose(2, 0, 1)
    size = np.array([0.3697, 0.01505])
    var = pk.process.VARMA(ar, None, np.outer(size, size) * np.where(np.eye(2), 1, published.CORRELATION))
    responses = var.impulse_responses(23) * size
    # Table 1's four lags are each rounded by up to 5e-6 or 5e-5, and meet responses that sum to about 3.
    for lag, row in published.TABLE_2.items():
        assert (np.abs(responses[lag].T.ravel() - row) < [1.5e-3, 7e-5, 1.5e-3, 1.2e-4]).all()
    for table, order in [(published.TABLE_3, [1, 0]), (published.TABLE_4, [0, 1])]:
        shares = 100 * var.variance_decomposition(35, order)[np.array(list(table)) - 1, :, 1]
        np.testing.assert_allclose(shares, list(table.values()), atol=0.15)


def test_the_peaks_and_the_ridge_on_us_data(fit):
    assert fit.converged
    # The base of the price index differs by 0.13% from the rounded one behind these reference values.
    assert log_det(fit.optima["llf"][:3]).tolist() == pytest.approx(
        [-11.98204, -11.98082, -11.98041], abs=2e-4
    )
    assert fit.derived["estimate"][:2].tolist() == pytest.approx([0.9191, 0.7973], abs=2e-4)
    assert fit.optima["rho1"][:2].tolist() == pytest.approx([0.6316, 0.9218], abs=2e-4)
    assert fit.optima["note"][:3].tolist() == ["", "", "a ridge to infinity: f1, d, e"]
    assert fit.identification.rank == fit.df_model == 15


def test_a_higher_peak_is_announced_and_can_be_had(fit, data):
    wide = LaborDemand(wide=True).fit(data, "conditional")
    assert wide.converged
    assert log_det(wide.llf) == pytest.approx(-12.0425, abs=1e-4)
    assert f"Not the highest peak: the criterion is {wide.llf - fit.llf:.3g} higher" in fit.notes[0]
    assert not any("Not the highest" in note for note in wide.notes)


def test_both_ratio_tests_and_the_residuals_against_plain_regressions(fit, data):
    y = data.to_numpy()
    past = np.hstack([y[4 - j : -j] for j in range(1, 5)])
    u = y[4:] - past @ np.hstack(fit.process.ar).T
    free = y[4:] - past @ np.linalg.lstsq(past, y[4:])[0]
    keep = np.hstack(fit.process.ar) != 0
    X, zeros = np.concatenate([np.kron(np.eye(3), row)[None] for row in past])[..., keep.ravel()], free
    for _ in range(60):  # iterated seemingly unrelated regressions
        weighed = X.mT @ np.linalg.inv(zeros.T @ zeros)
        zeros = y[4:] - X @ np.linalg.solve((weighed @ X).sum(0), (weighed @ y[4:, :, None]).sum(0))[:, 0]
    ratios = [100 * np.log(np.linalg.det(u.T @ u) / np.linalg.det(e.T @ e)) for e in (zeros, free)]
    tests = fit.test_restrictions()
    assert tests["statistic"].tolist() == pytest.approx(ratios, abs=1e-5)
    assert tests["df"].tolist() == [7, 27]

    power = np.abs(np.exp(-2j * np.pi * np.outer(np.arange(1, 50), np.arange(100)) / 100) @ u) ** 2
    gaps = np.abs(power.cumsum(0) / power.sum(0) - np.arange(1, 50)[:, None] / 49).max(0)
    assert fit.test_whiteness(orthogonalize=False)["statistic"].tolist() == pytest.approx(gaps, abs=1 / 48)


def test_the_roots_as_parameters_give_the_same_fit_and_the_surface(fit, data):
    other = LaborDemand(roots=True).fit(data, "conditional")
    assert other.llf == pytest.approx(fit.llf, abs=1e-6)
    assert other.derived["estimate"][["d", "e"]].tolist() == pytest.approx(fit.params[["d", "e"]], rel=1e-3)
    peaks = other.optima[:2]
    surface = other.profile({"delta1": peaks["delta1"], "rho1": peaks["rho1"]})["llf"]
    assert [surface[row.delta1, row.rho1] for row in peaks.itertuples()] == pytest.approx(
        peaks["llf"], abs=1e-5
    )
    assert surface.iloc[[0, 3]].max() < fit.llf - 5


@pytest.mark.parametrize("method", ["exact", "conditional"])
def test_a_long_sample_recovers_the_parameters(method):
    model = LaborDemand(2)
    found = model.fit(model.simulate(TRUTH, 4000, rng=1), method)
    assert found.converged
    assert (np.abs(found.params - pd.Series(TRUTH)) < 3.5 * found.bse).all()
    assert (found.bse[:3] < 0.25 * found.params[:3]).all()


def test_units_do_not_matter(fit, data):
    scaled = LaborDemand().fit(data * [1e7, 1e7, 1e-5], "conditional")
    assert scaled.llf == pytest.approx(fit.llf - 100 * np.log(1e9), abs=1e-5)
    assert scaled.params["f1"] == pytest.approx(1e-12 * fit.params["f1"], rel=2e-3)
    assert scaled.identification.local_rank == 15


def test_a_faster_clock_with_averages_gaps_and_a_mean():
    model = LaborDemand(1, N=3, sampling="average", trend="c")
    truth = TRUTH | {"v1": 0.9, "mean.n1": 5, "mean.n2": 1, "mean.w": 2}
    truth.pop("v2")
    y = model.simulate(truth, 120, rng=2)
    y[5:9, 1] = np.nan
    found = pickle.loads(pickle.dumps(model.fit(y)))
    assert found.llf > model.loglike(truth, y)
    assert all(other.N == 3 and "mean.w" in other.param_names for other in model.alternatives().values())


def test_the_projection_is_the_same_process_where_both_apply():
    """With shocks that are independent of the wage's, z is the autoregression (1 - δL)(1 - ρL)."""
    model = LaborDemand(2)
    rules = derived(model, TRUTH)
    B = np.array([[1, 0, rules.alpha1], [0, 1, rules.beta1], [0, 0, 1]])
    V = B @ np.array([[0.08, 0.1, 0], [0.1, 0.7, 0], [0, 0, 3e-4]]) @ B.T
    theta = [*list(TRUTH.values())[:7], *V.diagonal(), V[0, 1], V[0, 2], V[1, 2]]
    own, rho = rules[["delta1", "mu1"]].to_numpy(), np.array([0.4, 0.2])
    rest = [1.1, -0.4, *np.diag(own + rho).ravel(), *np.diag(-own * rho).ravel(), 0.08, 0.7, 0.1, 3e-4]
    expected = model.autocov(theta, 12)
    np.testing.assert_allclose(LaborProjection(2).autocov([0.05, 40, 2, *rest], 12), expected, 1e-9)
    free = LaborProjection(2, restricted=False)
    np.testing.assert_allclose(free.autocov([*rules[:6], *rest], 12), expected, 1e-9)


def test_the_projection_is_consistent_whatever_the_disturbances(rng):
    firm = [0.05, 40, 2, 1.1, -0.4]
    y = LaborProjection(2, 1).simulate([*firm, 0, 0, 0, 0, 1e-9, 1e-9, 0, 3e-4], 2500, rng)
    y[:, :2] += pk.process.VARMA([0.5 * np.eye(2)], [0.9 * np.eye(2)], np.diag([1e-3, 1e-2])).simulate(
        2500, rng
    )
    found = LaborProjection(2, 1).fit(y)
    assert found.params[:5].tolist() == pytest.approx(firm, rel=0.1)
    assert LaborProjection(2, 1, restricted=False).fit(y).compare_lr_test(found).df == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LaborDemand(0), "lags must be"),
        (lambda: LaborDemand(10**6), "past the limit"),
        (lambda: LaborDemand(b=1), "b must be"),
        (lambda: LaborDemand(h1="37"), "h1 must be"),
        (lambda: LaborProjection(4, 0), "disturbance_lags"),
        (lambda: LaborDemand(2).autocov(TRUTH | {"f1": 0, "d": 0}, 1), "unbounded"),
        (lambda: LaborDemand(2).autocov(TRUTH | {"rho1": 1.01}, 1), "non-stationary"),
        (lambda: LaborDemand(2).varma(np.ones((2, 13))), "one point"),
        (lambda: LaborDemand().fit(np.random.default_rng(0).normal(size=(4, 3))), "too few rows"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
