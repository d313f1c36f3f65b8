import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pykernel as pk


def test_months_from_february_are_aggregated_by_the_calendar():
    months = pd.Series(np.arange(2.0, 9), pd.date_range("2001-02-01", periods=7, freq="MS"), name="x")
    quarters = pk.aggregate(months, "Q")
    assert list(quarters.index.astype(str)) == ["2001Q1", "2001Q2", "2001Q3"]
    np.testing.assert_array_equal(quarters, [np.nan, 5, np.nan])
    np.testing.assert_array_equal(pk.aggregate(months, "Q", "sum"), [np.nan, 15, np.nan])
    with pytest.warns(UserWarning, match="newest first"):
        np.testing.assert_array_equal(pk.aggregate(months[::-1], "Q", "point"), [3, 6, np.nan])
    assert quarters.name == "x"


def test_aggregating_in_two_steps_or_one_agrees_with_pandas():
    monthly = pk.datasets.us_monthly().loc["1960":"1999"]
    years = pk.aggregate(monthly, "Y")
    np.testing.assert_allclose(years, monthly.groupby(monthly.index.year).mean(), rtol=1e-13)
    np.testing.assert_allclose(pk.aggregate(pk.aggregate(monthly, "Q"), "Y"), years, rtol=1e-13)


def test_detrending_is_least_squares_and_keeps_time_across_a_skipped_period():
    series = np.log(pk.datasets.us_monthly().loc["1970-05":"1979", "paynsa"])
    t = np.arange(len(series))
    regressors = np.column_stack([t, t * t, series.index.month.to_numpy()[:, None] == np.arange(1, 13)])
    kept = t != 40
    with pytest.warns(UserWarning, match="Rows added: 1 "):
        found = pk.detrend(series[kept], "ctt", seasonal=True)
    assert np.isnan(found.iloc[40])
    np.testing.assert_allclose(found[kept], sm.OLS(series[kept], regressors[kept]).fit().resid, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda data: pk.aggregate(data, "Q"), "no coarser"),
        (lambda data: pk.aggregate(data, "W"), "frequency"),
        (lambda data: pk.detrend(data.to_numpy()), "DataFrame"),
        (lambda data: pk.detrend(data[:2]), "too few rows"),
        (lambda data: pk.detrend(data * np.inf), "finite"),
        (lambda data: pk.detrend(data.reset_index(drop=True), seasonal=True), "dated"),
    ],
)
def test_bad_input(us, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(us)


def test_the_bundled_series_are_dated():
    assert pk.datasets.us_monthly().loc["1947-01", "payems"] == 43535
    assert str(pk.datasets.us_quarterly().index[-1]) == "2022Q3"


def test_a_warning_names_the_line_that_asked():
    months = pd.Series(np.nan, pd.period_range("2000-01", periods=24, freq="M"), name="x")
    months.iloc[::3] = 1.0
    with pytest.warns(UserWarning, match="Periods of x") as caught:
        pk.aggregate(months, "Y")
    assert caught[0].filename == __file__
