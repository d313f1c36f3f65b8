import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.data.panel import as_panel

MONTHS = pd.Series(np.arange(11.0), pd.period_range("2000-02", "2000-12", freq="M"), name="m")
QUARTERS = pd.Series([10.0, 20, 30, 40], pd.period_range("2000Q1", periods=4, freq="Q"), name="q")


def dated(series, how):
    return series if how == "period" else series.set_axis(series.index.to_timestamp(how=how).normalize())


@pytest.mark.parametrize("months", ["period", "start", "end"])
@pytest.mark.parametrize("quarters", ["period", "start", "end"])
def test_quarters_land_in_their_last_month_however_dated(months, quarters):
    parts = [dated(QUARTERS, quarters), dated(MONTHS, months)[::-1]]
    panel = as_panel(parts, ["m", "q"], [False, True])
    assert panel.index.equals(pd.period_range("2000-01", "2000-12", freq="M"))
    assert panel.spans == (1, 3)
    np.testing.assert_array_equal(panel.values[0, :, 0], [np.nan, *MONTHS])
    np.testing.assert_array_equal(
        panel.values[0, :, 1].reshape(4, 3), [[np.nan, np.nan, q] for q in QUARTERS]
    )


@pytest.mark.parametrize("how", ["start", "end"])
def test_a_quarterly_column_in_a_monthly_frame(how):
    frame = pd.concat([MONTHS, QUARTERS.set_axis(QUARTERS.index.asfreq("M", how))], axis=1, sort=True)
    panel, expected = (as_panel(data, ["m", "q"], [False, True]) for data in (frame, [MONTHS, QUARTERS]))
    assert panel.spans == (1, 3)
    np.testing.assert_array_equal(panel.values, expected.values)
    assert as_panel(frame, ["m", "q"], [False, False]).spans == (1, 1)


def test_dates_and_an_explicit_span_give_one_likelihood():
    theta = [0.5, 0.1, 0.2, 0.3, 1, 2, 0.5, 4, 20]
    by_dates = pk.models.VAR(["m", "q"], sampling={"q": "average"}).loglike(theta, [MONTHS, QUARTERS])
    array = as_panel([MONTHS, QUARTERS], 2).values[0]
    assert by_dates == pk.models.VAR(2, sampling=["point", pk.Sampling("average", span=3)]).loglike(
        theta, array
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000Q1", periods=9, freq="Q"),
        pd.date_range("2000-01-31", periods=9, freq="ME"),
        pd.date_range("2000-01-01", periods=9, freq="YS"),
        pd.date_range("2000-01-07", periods=9, freq="W-FRI"),
        pd.date_range("2000-03-24", periods=9, freq="D", tz="Europe/Berlin"),
        pd.date_range("2000-01-01", periods=9, freq="h"),
        pd.bdate_range("2000-01-05", periods=9),
        pd.Index(range(1950, 1959)),
    ],
    ids=lambda index: str(getattr(index, "freqstr", "years")),
)
def test_a_skipped_period_is_a_gap(index):
    series = pd.Series(np.arange(9.0), index)
    assert as_panel(series, 1).complete
    np.testing.assert_array_equal(
        as_panel(series.drop(index[4]), 1).values.ravel(), [0, 1, 2, 3, np.nan, 5, 6, 7, 8]
    )


def test_columns_match_by_name_and_then_by_position():
    frame = pd.DataFrame({"x": [1.0], "a": [2.0], "b": [3.0]})
    assert as_panel(frame, ["b", "a"]).values.ravel().tolist() == [3, 2]
    assert as_panel(frame, ["a", "c", "d"]).values.ravel().tolist() == [2, 1, 3]
    assert np.isnan(as_panel(pd.Series([1, None], dtype="Int64"), 1).values.ravel()).tolist() == [False, True]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([pd.concat([MONTHS, MONTHS[:1]]), QUARTERS], "more than one row for 2000-02"),
        (
            [MONTHS, pd.Series(1.0, pd.date_range("2000-01-07", periods=9, freq="W"))],
            "only months, quarters and years",
        ),
        (
            [QUARTERS, pd.Series(1.0, pd.period_range("2000", periods=2, freq="Y-JAN"), name="y")],
            "'y' do not end",
        ),
    ],
)
def test_what_cannot_be_aligned_says_why(data, cause):
    with pytest.raises(ValueError, match=cause):
        as_panel(data, 2)
