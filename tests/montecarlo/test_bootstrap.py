import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pykernel as pk
from pykernel.models import VAR, Taylor


def test_intervals_match_exact_theory_for_a_normal_sample(rng):
    y = 3 + rng.standard_normal(10)
    boot = pk.bootstrap(VAR(1, 0).fit(y), reps=4000)
    squares = ((y - y.mean()) ** 2).sum()
    mean, variance = boot.conf_int(0.1, "studentized").loc[["mean.y1", boot.params.columns[0]]].to_numpy()
    np.testing.assert_allclose(mean, stats.t.interval(0.9, 9, y.mean(), np.sqrt(squares / 90)), atol=0.04)
    np.testing.assert_allclose(variance, squares / stats.chi2.ppf([0.95, 0.05], 9), rtol=0.08)
    percentile = squares / 100 * stats.chi2.ppf([0.05, 0.95], 9)
    np.testing.assert_allclose(boot.conf_int(0.1).iloc[0], percentile, rtol=0.08)
    np.testing.assert_allclose(
        boot.conf_int(0.1, "basic").iloc[0] + boot.conf_int(0.1).iloc[0].to_numpy()[::-1], squares / 5
    )
    assert boot.bse["mean.y1"] == pytest.approx(np.sqrt(squares) / 10, rel=0.05)


def test_bands_are_quantiles_of_each_replications_responses():
    model = VAR(1, 1, trend="n")
    boot = pk.bootstrap(model.fit(model.simulate([0.7, 1], 100, rng=0)), reps=99)
    powers = boot.params.iloc[:, :1].to_numpy() ** np.arange(5)
    bands = boot.impulse_responses(4, alpha=0.2)
    np.testing.assert_allclose(bands[["lower", "upper"]].T, np.quantile(powers, [0.1, 0.9], axis=0))


def test_the_likelihood_ratio_test_nears_the_chi_square_in_a_long_sample():
    model = VAR(1, 1, trend="n")
    data = model.simulate([0.06, 1], 400, rng=3)
    full, white = model.fit(data), model.fit(data, fixed={"L1.y1.y1": 0})
    test, asymptotic = pk.bootstrap(full, reps=1500).compare_lr_test(white), full.compare_lr_test(white)
    assert test.statistic == asymptotic.statistic
    assert abs(test.pvalue - asymptotic.pvalue) < 3 * test.pvalue_se
    assert (test.used, test.failed) == (1500, 0)


def test_samples_have_the_datas_gaps_and_calendar():
    growth = 100 * np.log(pk.datasets.us_monthly().loc["1990-01":"2005-11", "indpro"]).diff().dropna()
    gdp = 100 * np.log(pk.datasets.us_quarterly().loc["1990":"2004", "gdpc1"]).diff().dropna()
    result = VAR(["indpro", "gdpc1"], 1, sampling={"gdpc1": "growth"}).fit([growth, gdp])
    study = pk.bootstrap(result, reps=8).study
    np.testing.assert_array_equal(np.isnan(study.sample(2)), np.isnan(result._fit.problem.panel.values[0]))
    assert study.rerun(2).llf == pytest.approx(study.table["llf"][2], abs=1e-5)


@pytest.mark.long
def test_the_confidence_set_for_the_clock(us, taylor_fit):
    table = pk.bootstrap(taylor_fit, reps=199).timing_set([1, 2, 4])
    assert table["included"].tolist() == [False, True, True]
    assert table.loc[1, "statistic"] == pytest.approx(2 * (taylor_fit.llf - Taylor(3).fit(us).llf), abs=1e-6)
    assert table.loc[4, "pvalue"] == 1


def test_the_seed_alone_decides(taylor_fit):
    one, two = (pk.bootstrap(taylor_fit, 40, rng=7, threads=count).params for count in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one["beta"].is_unique


def test_what_does_not_apply_says_why(taylor_fit):
    explosive = VAR(1, 1).fit(1.1 ** np.arange(40) + np.sin(np.arange(40)), "conditional")
    with pytest.raises(ValueError, match=r"cannot simulate.*stationary"):
        pk.bootstrap(explosive).conf_int()
    with pytest.raises(ValueError, match="what `fit` returns"):
        pk.bootstrap(Taylor())


@pytest.mark.long
def test_the_j_test_nears_the_chi_square_in_a_long_sample():
    model = VAR(1, 1, trend="n")
    result = model.fit(model.simulate([0.4, 1], 2000, rng=2), "gmm", lags=3, hac_lags=8)
    test = pk.bootstrap(result, reps=600).j_test()
    assert abs(test.pvalue - result.j_test().pvalue) < 3 * test.pvalue_se
    with pytest.raises(ValueError, match="after GMM"):
        pk.bootstrap(result).timing_set()


def test_moment_conditions_alone_cannot_be_simulated(rng):
    result = pk.gmm(lambda p, data: data[:, None] - p.mean, rng.standard_normal(50), {"mean": 0.0})
    with pytest.raises(ValueError, match="cannot simulate"):
        pk.bootstrap(result).conf_int()


def test_a_row_is_rerun_from_the_starts_that_it_had():
    class Poor(Taylor):
        def starts(self, data):
            return super().starts(data)[:1]

    peak = [0.28, 0.05, 2.85, 6.8, 1.4, 0.99, 0.67]
    study = pk.bootstrap(Poor(3, serial_correlation=True).fit(pk.datasets.us_annual(), start=peak), 8).study
    assert [study.rerun(row).llf for row in range(8)] == pytest.approx(study.table["llf"], abs=1e-5)
