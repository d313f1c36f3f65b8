"""Each kind of label gives its clock: in any order and with gaps, from pandas or from a file."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import pykernel as pk
from pykernel.data.calendar import future_labels
from pykernel.data.panel import as_panel

T, AHEAD = 60, 3
N = T + AHEAD
MONTHS, QUARTERS = (
    pd.period_range("1990-03", periods=N, freq="M"),
    pd.period_range("1950Q2", periods=N, freq="Q"),
)
YEARS, HALF = 1950 + np.arange(N) // 2, 1 + np.arange(N) % 2
HOLIDAYS = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())


def dates(freq, start="1990-01-01", count=N, **options):
    return pd.DatetimeIndex(pd.date_range(start, periods=count, freq=freq, **options), freq=None)


def moved(index, days):
    return index + pd.to_timedelta(np.isin(np.arange(N), (0, 13, 40)) * days, unit="D")


def levels(*arrays, names=None):
    return pd.MultiIndex.from_arrays(arrays, names=names)


KINDS = {
    "monthly": [
        MONTHS, dates("MS"), dates("ME"), dates("BME"), dates("BMS"), dates("WOM-3FRI"), dates("WOM-1FRI"),
        dates(pd.offsets.LastWeekOfMonth(weekday=4)),
        dates("ME").map(HOLIDAYS.rollforward), MONTHS.to_timestamp(how="end"),
        dates("MS", tz="Europe/Berlin"), dates("MS", tz="Europe/Berlin").tz_convert("UTC"),
        MONTHS.year * 100 + MONTHS.month, (MONTHS.year * 100 + MONTHS.month).astype(float),
        MONTHS.year + (MONTHS.month - 1) / 12, np.round(MONTHS.year + (MONTHS.month - 1) / 12, 2),
        MONTHS.year + MONTHS.month / 100, dates("ME").strftime("%Y%m%d").astype(int), dates("ME").date,
        *(MONTHS.strftime(form) for form in ("%YM%m", "%b %Y", "%Y%m", "%m/%Y", "%Y-%m")),
        dates("ME").strftime("%d/%m/%Y"), levels(MONTHS.year, MONTHS.month),
        levels(MONTHS.year, MONTHS.strftime("%b")), pd.CategoricalIndex(MONTHS.astype(str)),
        MONTHS.astype(object), levels(["US"] * N, MONTHS),
    ],
    "quarterly": [
        QUARTERS, dates("QS"), dates("QE"), dates("BQE"), dates("QS-MAR"),
        dates("WOM-3FRI", "1990-03", 3 * N)[::3], dates("QS-FEB") + pd.Timedelta(days=14),
        QUARTERS.year * 10 + QUARTERS.quarter,
        QUARTERS.year + (QUARTERS.quarter - 1) / 4, QUARTERS.year + QUARTERS.quarter / 10,
        (QUARTERS.year + (QUARTERS.quarter - 1) / 4).astype("float32"),
        QUARTERS.year * 100 + QUARTERS.quarter,
        QUARTERS.year * 100 + 3 * QUARTERS.quarter, QUARTERS.astype(str), QUARTERS.strftime("Q%q %Y"),
        levels(QUARTERS.year, QUARTERS.quarter, names=["year", "quarter"]),
        levels(QUARTERS.quarter, QUARTERS.year),
        dates("QS") + pd.to_timedelta(np.arange(N) * 37 % 80, unit="D"),
    ],
    "quarterly, with periods that end in February, May, August, November": [dates("QE-NOV")],
    "quarterly, with periods that end in January, April, July, October": [dates("QS-FEB"), dates("BQE-JAN")],
    "half-yearly": [
        dates("6MS"), dates("6ME", "1990-06"), pd.period_range("1990-01", periods=N, freq="6M"),
        YEARS * 10 + HALF, YEARS + (HALF - 1) / 2, levels(YEARS, HALF),
        *([f"{y}{mark}{h}" for y, h in zip(YEARS, HALF, strict=True)] for mark in ("S", "-H")),
    ],
    "every 2 months": [dates("2MS"), dates("2ME", "1990-02")],
    "annual": [
        dates("YS"), dates("YE"), 1950 + np.arange(N), 1950.0 + np.arange(N), dates("YS").strftime("%Y"),
    ],
    "annual, with years that end in June": [dates("YE-JUN"), dates("YS-JUL"), dates("BYE-JUN")],
    "annual, with years that end in January": [
        dates(pd.offsets.FY5253(weekday=5, startingMonth=1, variation="nearest"))
    ],
    "every 5 years": [dates("5YS", "1700"), 1700 + 5 * np.arange(N)],
    "weekly": [
        dates("W-FRI"), moved(dates("W-FRI"), -1), moved(dates("W-MON"), 1), dates("W").to_period("W"),
        dates("W-FRI").to_period("W-FRI").astype(str),
        dates("W", "2020-06").strftime("%G%V").astype(int), dates("W-FRI", tz="America/New_York"),
    ],
    "every 2 weeks": [dates("2W-WED"), moved(dates("2W-WED"), 1)],
    "every 4 weeks": [dates("4W-WED")],
    "twice a month": [dates("SMS"), dates("SME"), dates("SMS-16"), dates("SME").map(HOLIDAYS.rollback)],
    "every 10 days": [dates("10D")],
    "business days": [
        dates("B"), dates("B").strftime("%Y%m%d").astype(int), dates("B") + pd.Timedelta(hours=16),
        dates("B", "2021-03", tz="Europe/Berlin").tz_convert("UTC"),
        dates(pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
    ],
    "daily": [
        dates("D"), dates("D").to_period("D"), dates("D", "2021-03", tz="Europe/London").tz_convert("UTC"),
        dates("D", "2021-03", tz="Europe/London"), pd.to_timedelta(np.arange(N), unit="D"),
        levels(dates("D").year, dates("D").month, dates("D").day),
    ],
    "hourly": [dates("h"), dates("h", "2021-10-30", tz="Europe/Berlin"), dates("h").to_period("h")],
    "every 6 hours": [dates("6h", "2021-03-20").tz_localize("Europe/Berlin")],
    "every 36 hours": [dates("36h")],
    "every 5 minutes": [dates("5min")],
    "every 0.1": [np.arange(N) / 10],
    "every 0.333333": [np.arange(N) / 3],
    "numbered rows, in steps of 1": [pd.Index(np.arange(N) + 7, name="t")],
}  # fmt: skip
CASES = [
    pytest.param(
        frequency, labels if isinstance(labels, pd.Index) else pd.Index(labels), id=f"{frequency[:14]} {k}"
    )
    for frequency, group in KINDS.items()
    for k, labels in enumerate(group)
]
VALUES = np.arange(float(T))
KEPT = ~np.isin(np.arange(T), (5, 6, 22, 41))


def said(notes):
    return {note.split(":")[0] for note in notes} - {"Row labels"}


@pytest.mark.parametrize(("frequency", "labels"), CASES)
def test_pandas_labels_give_their_clock(frequency, labels, rng):
    series = pd.Series(VALUES, labels[:T])
    for rows, expected, notes in (
        (series, VALUES, set()),
        (series.iloc[::-1], VALUES, {"Rows reordered"}),
        (series.iloc[rng.permutation(T)], VALUES, {"Rows reordered"}),
        (series[KEPT], np.where(KEPT, VALUES, np.nan), {"Rows added"}),
    ):
        panel = as_panel(rows, 1)
        np.testing.assert_array_equal(panel.values.ravel(), expected)
        assert (panel.frequency, said(panel.notes)) == (frequency, notes)
        again = as_panel(pd.Series(expected, panel.index), 1)
        assert (again.frequency, said(again.notes)) == (frequency, set())
    with pytest.raises(ValueError, match="more than one row"):
        as_panel(pd.concat([series, series.iloc[8:9]]), 1)


@pytest.mark.parametrize(("frequency", "labels"), CASES)
def test_forecasts_go_on_from_the_labels(frequency, labels):
    whole, part = (as_panel(pd.Series(1.0, labels[:n]), 1).index for n in (N, T))
    ahead = future_labels(part, T, AHEAD)
    if frequency == "twice a month":  # on the usual days, which a weekend may have moved
        assert abs(ahead - whole[T:]).max().days <= 3
    elif whole.dtype.kind == "f":
        np.testing.assert_allclose(ahead, whole[T:])
    else:
        assert ahead.equals(whole[T:])


@pytest.mark.parametrize(("frequency", "labels"), CASES)
def test_a_file_gives_the_same_clock(frequency, labels):
    # A file loses the length of a period, and the rules of a time zone.
    if labels.nlevels > 1 or labels.dtype.kind == "m" or frequency == "every 6 hours":
        labels = as_panel(pd.Series(1.0, labels), 1).index
    if labels.dtype.kind == "m" or str(labels.dtype).startswith(("period[W", "period[2", "period[6")):
        source = pd.Series(VALUES, labels[:T])[KEPT][::-1]
    else:
        source = io.StringIO(pd.Series(VALUES, labels[:T], name="y")[KEPT][::-1].to_csv(index_label="date"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = pk.read(source)
    panel = as_panel(frame, 1)
    np.testing.assert_array_equal(panel.values.ravel(), np.where(KEPT, VALUES, np.nan))
    assert panel.frequency == frequency
    notes = [*(str(warning.message) for warning in caught), *panel.notes]
    assert all(any(what in note for note in notes) for what in ("Rows added: 4", "newest first"))


@pytest.mark.parametrize("first", [0, 1, 990, 1901, 10_001, 19_901, 100_001, 199_001, 19_900_101])
@pytest.mark.parametrize("step", [1, 10])
def test_counters_and_years_stay_what_they_are(first, step):
    labels = pd.Index(first + step * np.arange(T))
    panel = as_panel(pd.Series(VALUES, labels), 1)
    assert (panel.index.tolist(), panel.notes) == (labels.tolist(), ())


@pytest.mark.parametrize(
    "labels",
    [
        np.random.default_rng(0).permutation(T),
        np.arange(T) % 30,
        1990 + np.arange(T) // 4,
        [f"wave {k}" for k in range(T)],
        [f"{day}/1/2020" for day in range(1, 13)],
        1990.0 + np.arange(2, T) // 4,
        pd.Index(1.0 + np.arange(T) % 4, name="quarter"),
        [str(1990 + k // 4) if k % 4 == 0 else None for k in range(T)],
        [f"t-{k}" for k in range(T, 0, -1)],
        [f"{k} BC" for k in range(T, 0, -1)],
        dates("ME", "2001", T).strftime("%y-%m-%d"),
        dates("min", "2001-01-01 23:58", T).time,
        MONTHS[:T].strftime("%b %Y").str.replace("May", "maj"),
        levels(MONTHS[:T].asfreq("Y-JUN").year, MONTHS[:T].month),
        MONTHS[:T].asfreq("Y-JUN").year * 100 + MONTHS[:T].month,
        levels(1990 + np.arange(T) // 3, 1 + np.arange(T) % 3, names=["year", "wave"]),
        levels(1990 + np.arange(T) // 4, np.arange(T) % 4, names=["year", "quarter"]),
        levels(1992 + np.arange(T) // 52, 1 + np.arange(T) % 52, names=["year", "week"]),
    ],
)
def test_labels_that_tell_no_time_leave_the_rows_and_a_note(labels):
    panel = as_panel(pd.Series(VALUES[: len(labels)], labels), 1)
    np.testing.assert_array_equal(panel.values.ravel(), VALUES[: len(labels)])
    assert "in the order given" in panel.notes[0]


@pytest.mark.parametrize(
    "labels",
    [
        np.round(1990 + np.arange(T) / 52, 2),
        np.round(1991.496 + np.arange(T) / 260, 3),
        np.round(np.arange(T) / 4, 1),
        dates("D", "1990-12", T).year + dates("D", "1990-12", T).day_of_year / 365.25,
        70 + np.arange(T) // 4 + (1 + np.arange(T) % 4) / 10,
        70 + np.arange(T) // 12 + (1 + np.arange(T) % 12) / 100,
        dates("QS", count=T).to_julian_date() - 0.5,
        dates("MS", count=T, unit="s").asi8,
        (dates("MS", count=T) - pd.Timestamp("1899-12-30")).days,
        dates("MS", count=T) - pd.Timestamp("1990"),
        pd.to_timedelta(np.arange(T) / 7, unit="D"),
        pd.date_range("1990-01-01", "1990-12-31", periods=T),
        pd.date_range("1990-01-01", "1990-12-31", periods=T, unit="ns"),
    ],
)
def test_times_that_are_even_but_for_rounding_or_the_calendar_gain_no_rows(labels):
    series = pd.Series(VALUES, labels)
    for rows in (series, series.iloc[::-1]):
        panel = as_panel(rows, 1)
        np.testing.assert_array_equal(panel.values.ravel(), VALUES)
        np.testing.assert_array_equal(panel.index, labels)


def test_a_file_with_months_under_fiscal_years_is_refused():
    labels = [f"{month.asfreq('Y-JUN').year} {month.strftime('%b')}" for month in MONTHS]
    with pytest.raises(ValueError, match=r"fiscal.*date=False"):
        pk.read(io.StringIO(pd.Series(1.0, labels).to_csv(index_label="date")))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.arange(30) * 0.1, np.arange(5, 40) / 10),
        (np.arange(30, dtype="float32") / 10, np.arange(5, 40) / 10),
        ([f"FY{1990 + k}" for k in range(30)], [f"FY{1990 + k}" for k in range(5, 40)]),
        ([f"wave {k:02}" for k in range(30)], [f"wave {k:02}" for k in range(5, 40)]),
    ],
)
def test_series_that_overlap_are_joined_on_their_labels(first, second):
    panel = as_panel({"a": pd.Series(VALUES[:30], first), "b": pd.Series(VALUES[5:40], second)}, 2)
    rows = VALUES[:40]
    np.testing.assert_array_equal(panel.values[0].T, np.where([rows < 30, rows >= 5], rows, np.nan))


@pytest.mark.parametrize("form", ["FY{}", "{}/{:02}"])
def test_named_years_are_put_in_order(form):
    series = pd.Series(VALUES, [form.format(y, (y + 1) % 100) for y in range(1950, 1950 + T)])
    np.testing.assert_array_equal(
        as_panel(series[KEPT][::-1], 1).values.ravel(), np.where(KEPT, VALUES, np.nan)
    )


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (np.cumsum(np.random.default_rng(0).uniform(0.2, 2, T)), "not evenly spaced.*times="),
        (
            pd.to_datetime(np.cumsum(np.random.default_rng(0).integers(2, 400, T)), unit="D"),
            "not evenly spaced",
        ),
        (dates("h")[:T] + pd.to_timedelta(np.arange(T) * 7 % 11, unit="s"), "not evenly spaced"),
        (MONTHS[:20].year % 100 * 100 + MONTHS[:20].month, "leap from 9012 to 9101"),
        (dates("D", "1990-12").strftime("%Y%j").astype(int), "leap from 1990365 to 1991001"),
        *((dates("MS", "1997").strftime(form)[::-1], "oldest first") for form in ("%y-%b", "%m/%y", "%b")),
        (QUARTERS.strftime("Q%q FY%y")[::-1], "oldest first"),
        (1990.0 - np.arange(T) // 4, "more than one row"),
        (MONTHS.year % 100 * 100 + MONTHS.month, "leap from 9012 to 9101"),
        ([f"wave {k}" for k in range(T, 0, -1)], "oldest first"),
        ([f"{season} of {y}" for y in (1992, 1991, 1990) for season in ("autumn", "spring")], "oldest first"),
        ([*QUARTERS.astype(str), "Total"], "'Total' of row 63 is not a date"),
        (dates("MS").insert(3, pd.NaT), "no date"),
        (levels(np.repeat(["a", "b"], N), MONTHS.append(MONTHS)), "repeat"),
    ],
)
def test_labels_that_leave_doubt_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        as_panel(pd.Series(1.0, labels), 1)


def test_holidays_among_business_days_are_gaps():
    panel = as_panel(pd.Series(1.0, pd.date_range("2021-01-04", "2021-03-01", freq=HOLIDAYS)), 1)
    assert panel.index[np.isnan(panel.values.ravel())].astype(str).tolist() == ["2021-01-18", "2021-02-15"]
    assert panel.frequency == "business days"
