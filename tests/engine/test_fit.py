import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import pykernel as pk
from pykernel.models import VAR, VARMA, Taylor


class Autoregression(pk.Model):
    """With a parameter that is in no equation."""

    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1), pk.Deviation("sd"), pk.Parameter("unused", start=2))

    def process(self, p):
        return pk.process.StateSpace(p.rho[:, None, None], p.sd[:, None, None], [[1.0]])


@pytest.fixture(scope="module")
def y():
    return Autoregression().simulate([0.6, 2, 0], 400, rng=0)


def test_a_parameter_in_no_equation_is_named(y):
    fit = Autoregression().fit(y)
    assert fit.converged
    assert "Flat direction: the criterion does not change as unused moves" in fit.notes[0]
    assert fit.bse.isna().tolist() == [False, False, True]
    assert fit.df_model == 2
    assert fit.bse[:2].tolist() == pytest.approx(
        Autoregression().fit(y, fixed={"unused": 0}).bse[:2].tolist(), rel=1e-5
    )
    assert fit.delta(lambda p: {"a": 2 * p.rho, "b": p.rho + p.unused}).bse.tolist() == pytest.approx(
        [2 * fit.bse.rho, np.nan], nan_ok=True
    )


def test_a_variance_of_zero_is_named_and_the_rest_have_errors():
    y = pk.process.VARMA([[[0.6]]], [[[0.5]]], [[1.0]]).simulate(300, rng=0)
    fit = VAR(["y"], measurement_error=True).fit(y)
    assert fit.converged
    assert fit.notes[0].startswith("On a bound: noise.y = 0.")
    assert fit.bse.dropna().tolist() == pytest.approx(VAR(["y"]).fit(y).bse.tolist(), rel=1e-4)
    assert "on bound" in fit.summary().as_text()


def test_a_failure_to_converge_is_its_own_message(us):
    fit = Taylor(3, 4).fit(us, maxiter=1)
    assert not fit.converged
    assert fit.notes[0].startswith("Not converged")


def test_standard_errors_match_a_plain_hessian(taylor_fit, us):
    from statsmodels.tools.numdiff import approx_hess3

    fit = taylor_fit
    H = approx_hess3(
        fit.params.to_numpy(), lambda x: fit.model.loglike(x, us), epsilon=1e-3 * fit.params.to_numpy()
    )
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(-H), rtol=2e-3, atol=1e-6)
    gradient = np.array([fit.params.gamma, fit.params.beta, 0, 0, 0])
    expected = np.sqrt(gradient @ fit.cov_params() @ gradient)
    assert fit.delta(lambda p: p.beta * p.gamma).bse.item() == pytest.approx(expected, rel=1e-6)
    assert fit.aic == pytest.approx(-2 * fit.llf + 10)
    assert fit.bic == pytest.approx(-2 * fit.llf + 5 * np.log(46))
    assert fit.conf_int().loc["beta"].tolist() == pytest.approx(
        fit.params.beta + np.array([-1, 1]) * 1.959964 * fit.bse.beta
    )


def test_the_sandwich_is_whites_estimator_for_a_regression(rng):
    import statsmodels.api as sm

    y = np.zeros(500)
    for t in range(1, 500):
        y[t] = 0.5 * y[t - 1] + np.sqrt(1 + 0.4 * y[t - 1] ** 2) * rng.normal()
    fit = VAR(1, trend="n").fit(y, "conditional", cov_type="sandwich")
    assert fit.bse.iloc[0] == pytest.approx(sm.OLS(y[1:], y[:-1]).fit(cov_type="HC0").bse[0], rel=1e-5)


@pytest.mark.parametrize(
    "fixed", [{"beta": 0.3}, {"V12": 0}, {"V11": 2.0}, {"V12": 40.0}, {"V11": 20, "V12": 10}]
)
def test_fixed_parameters_stay_and_the_rest_is_maximised(taylor_fit, us, fixed):
    fit = taylor_fit.model.fit(us, fixed=fixed)
    assert fit.converged
    assert fit.params[list(fixed)].to_dict() == fixed
    assert fit.llf == pytest.approx(fit.model.loglike(fit.params, us), abs=1e-9)
    nudges = np.diag(0.01 * fit.bse.fillna(0))
    assert fit.model.loglike(fit.params.to_numpy() + np.r_[nudges, -nudges], us).max() <= fit.llf + 1e-9
    assert taylor_fit.compare_lr_test(fit)[::2] == pytest.approx((2 * (taylor_fit.llf - fit.llf), len(fixed)))


def test_every_form_of_start(taylor_fit, us):
    vector = [0.5, 0.2, 10, 10, 0]
    for start in (vector, [vector, vector], {"gamma": 2}, [{"beta": 0.1}, vector], taylor_fit.params):
        assert taylor_fit.model.fit(us, start=start).llf == pytest.approx(taylor_fit.llf, abs=1e-7)


def test_distinct_optima_are_kept_and_counted(us):
    fit = Taylor(2, serial_correlation=True).fit(us, random_starts=40)
    assert len(fit.optima) > 2
    assert fit.optima.starts.sum() == 11 + 40
    assert fit.optima.llf.diff().max() < -1e-3
    assert "Other peaks" in fit.notes[-1]


def test_equivalent_optima_are_called_so(y):
    fit = Autoregression(N=2).fit(y, start=[{"rho": 0.5}, {"rho": -0.5}], fixed={"unused": 0})
    assert fit.optima.rho.sum() == pytest.approx(0, abs=1e-5)
    assert fit.optima.note[1] == "observationally equivalent to optimum 0"


def test_loglike_takes_every_batch_form(taylor_fit, us):
    model, theta = taylor_fit.model, taylor_fit.params.to_numpy()
    outside = theta * [5, 1, 1, 1, 1]
    assert model.loglike([theta, outside, theta], us).tolist() == pytest.approx(
        [taylor_fit.llf, -np.inf, taylor_fit.llf]
    )
    sets = model.simulate(theta, 23, rng=0, size=3)
    each = [model.loglike(theta, one) for one in sets]
    assert model.loglike(theta, sets).tolist() == model.loglike(np.tile(theta, (3, 1)), sets).tolist() == each
    assert model.loglike(taylor_fit.params[::-1], us[["price", "output"]]) == model.loglike(
        theta, us.to_numpy()
    )
    assert np.isnan(model.simulate([theta, outside], 4, rng=0)).all(axis=(1, 2)).tolist() == [False, True]


def test_gaps_count_only_what_is_observed(rng):
    y = VAR(2).simulate([0.5, 0, 0, 0.5, 1, 1, 0, 3, 4], 200, rng)
    y[rng.random(y.shape) < 0.2] = np.nan
    fit, longer = VAR(2).fit(y), VAR(2).fit(np.r_[y, np.full((30, 2), np.nan)])
    assert fit.nobs == longer.nobs == np.isfinite(y).sum()
    assert longer.llf == pytest.approx(fit.llf, abs=1e-7)


def test_one_series_may_end_where_another_begins(rng):
    y = rng.normal(size=(200, 2))
    y[:100, 0] = y[100:, 1] = np.nan
    fit = VAR(2, zeros=["L1.y1.y2", "L1.y2.y1"]).fit(y, fixed={"cov.y1.y2": 0})
    assert fit.converged
    assert fit.llf == pytest.approx(VAR(1).fit(y[100:, 0]).llf + VAR(1).fit(y[:100, 1]).llf, abs=1e-6)


def test_redundant_series_are_named(rng):
    quarters = pd.Series(rng.normal(size=80), pd.period_range("2000Q1", periods=80, freq="Q"))
    years = quarters.groupby(quarters.index.asfreq("Y")).mean()
    with pytest.raises(ValueError, match="'annual' is redundant"):
        VAR(["q", "annual"], sampling=["point", "average"]).fit({"q": quarters, "annual": years})
    with pytest.raises(ValueError, match="'b' is redundant"):
        VAR(["a", "b"]).fit({"a": quarters, "b": 3 * quarters})


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda d: d[:2], {}, "too few rows"),
        (lambda d: d[:0], {}, "too few rows"),
        (lambda d: d[["price"]], {}, "1 columns"),
        (lambda d: d.to_numpy().T, {}, "shape"),
        (lambda d: d.replace(d.price.iloc[3], np.inf), {}, "inf in series 'price' at 1957"),
        (lambda d: d.assign(price="n/a"), {}, "column 'price' must be numeric.*'n/a' at 1954"),
        (lambda d: d.assign(price=np.nan), {}, "'price' has no observed value"),
        (lambda d: d.assign(price=1.0), {}, "'price' is constant"),
        (lambda d: np.stack([d, d]), {}, "one data set"),
        (lambda d: d, {"method": "bayes"}, "method must be one of"),
        (lambda d: d, {"fixed": {"rho": 1}}, "fixed names 'rho'"),
        (lambda d: d, {"fixed": {"beta": 2}}, "beta = 2 is outside"),
        (lambda d: d, {"fixed": {"gamma": 0}}, "no value at any start.*unit root"),
        (lambda d: d, {"fixed": {"V11": 1, "V22": 1, "V12": 2}}, "not positive definite"),
        (lambda d: d, {"start": {"gamma": -1}}, "gamma = -1 is outside"),
        (lambda d: d, {"start": [1, 2]}, "shape"),
        (lambda d: d, {"threads": 0}, "threads"),
    ],
)
def test_bad_input_names_its_cause(us, change, options, cause):
    with pytest.raises(ValueError, match=cause):
        Taylor().fit(change(us), **options)


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional"])
@pytest.mark.parametrize("model", [Taylor(2, 2), VARMA(["output", "price"], (1, 1), trend="n")], ids=repr)
def test_every_method_of_a_result_works_after_every_criterion(model, method):
    data = Taylor(2, 2).simulate([0.3, 0.5, 2, 3, 0], 120, rng=2)
    fit = pickle.loads(pickle.dumps(model.fit(data, method, cov_type="sandwich")))
    tables = [
        fit.cov_params(),
        fit.conf_int(),
        fit.impulse_responses(),
        fit.variance_decomposition(),
        fit.wold(),
    ]
    tables += [
        fit.forecast(3).conf_int(),
        fit.smooth().se_mean,
        fit.test_serial_correlation(),
        fit.test_whiteness(),
    ]
    assert all(np.isfinite(table.to_numpy()).all() for table in tables)
    assert f"{fit.llf:.4f}" in fit.summary().as_text()
    assert len(pickle.dumps(fit)) < 12_000


def test_names_stay_text_in_html(rng):
    page = VAR(["<b>&"]).fit(rng.normal(size=30)).summary().as_html()
    assert "<b>" not in page
    assert "&lt;b&gt;&amp;" in page


def test_threads_change_nothing_and_blas_is_restored(us, taylor_fit):
    before = threadpool_info()
    fits = [Taylor(3, 30).fit(us, threads=threads) for threads in (1, 2)]
    assert fits[0].params.equals(fits[1].params)
    assert threadpool_info() == before


def test_a_model_keeps_its_own_copy_of_its_arguments():
    sampling = {"a": "average", "b": "point"}
    model = pk.models.VAR(sampling.keys(), sampling=sampling, N=2)
    sampling["a"] = "sum"
    assert pickle.loads(pickle.dumps(model)).replace(N=3)._rules[0].kind == "average"
    with pytest.raises(ValueError, match="iterator"):
        pk.models.VAR(iter("ab"))


def test_equivalent_optima_at_irregular_times_are_summarised():
    class Signed(pk.ContinuousModel):
        series, parameters = ("y",), (pk.Parameter("loading", start=1),)

        def process(self, p):
            return pk.process.ContinuousStateSpace([[-1.0]], p.loading[:, None, None])

    model = Signed(times=np.arange(40) ** 1.2)
    result = model.fit(model.simulate([2], 40, rng=0), start=[[1], [-1]])
    assert "Not globally identified" in str(result.summary())
    assert len(pk.monte_carlo(model, [2], reps=2).table) == 2
