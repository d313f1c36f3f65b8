"""Which months a coarser series covers, and what the results say of the rows."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import pykernel as pk
from pykernel.data.panel import as_panel

# Each month's value is its number, so an average says which months it covers.
X = pd.Series(np.arange(240.0), pd.period_range("1980-01", periods=240, freq="M"), name="x")
BLOCKS = [
    (12, 6),
    (12, 3),
    (12, 9),
    (12, 0),
    (3, 1),
    (3, 0),
    (6, 0),
    (6, 3),
    (2, 0),
    (4, 0),
    (24, 0),
    (60, 0),
]


def averages(span, first, how):
    """Of `span` months from month `first` on, dated by their first or last day."""
    starts = np.arange(first, 241 - span, span)
    days = X.index[starts].start_time if how == "first" else X.index[starts + span - 1].end_time.normalize()
    return pd.Series(starts + (span - 1) / 2, pd.DatetimeIndex(days, freq=None), name="z")


def check(data, span, count=None):
    panel = as_panel(data, ["z", "x"], [True, False])
    z, x = panel.values[0].T
    assert panel.spans == (span, 1)
    assert np.isfinite(z).sum() >= (count or 240 // span - 1)
    np.testing.assert_array_equal(z[np.isfinite(z)], x[np.isfinite(z)] - (span - 1) / 2)
    return panel


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("how", ["first", "last"])
@pytest.mark.parametrize(("span", "first"), BLOCKS)
def test_a_series_covers_the_months_that_its_dates_mark(span, first, how):
    z = averages(span, first, how)
    panel = check([z, X], span)
    assert any("Periods of z" in note for note in panel.notes) == bool(first or span > 12)
    check([z.set_axis(pd.DatetimeIndex(z.index, freq="infer")), X], span)
    check([z[::-1], X], span)
    joined = pk.read([io.StringIO(z.to_csv()), X])
    check(joined, span)
    check(np.exp(np.log(joined + 1)).round(6) - 1, span)


def test_an_offset_settles_quarters_that_begin_in_march():
    z = averages(3, 2, "first")
    check([z.asfreq("QS-MAR"), X], 3)
    # Without one they are the calendar's, dated by their last month.
    assert "Periods of z" in check([z - 2, X], 3).notes[0]


@pytest.mark.parametrize(("span", "first"), [(12, 6), (3, 1), (3, 2), (6, 0), (2, 0)])
def test_a_coarser_column_among_month_ends(span, first):
    months = X.set_axis(X.index.end_time.normalize())
    check(pd.concat([averages(span, first, "last"), months], axis=1, sort=True), span)


def test_a_fiscal_column_among_first_days_is_in_doubt():
    frame = pd.concat([averages(12, 6, "first"), X.to_timestamp()], axis=1, sort=True)
    with pytest.raises(ValueError, match=r"may begin or end.*PeriodIndex"):
        check(frame, 12)


@pytest.mark.parametrize(("span", "first"), [(12, 6), (3, 2), (2, 1), (4, 1)])
def test_a_given_span_leaves_values_in_the_rows_where_they_stand(span, first):
    z = averages(span, first, "last").to_period("M")
    frame = pd.concat([z, X], axis=1, sort=True).to_timestamp()
    model = pk.models.VAR(["z", "x"], sampling={"z": pk.Sampling("average", span=span)})
    theta = [0.5, 0.1, 0.2, 0.3, 1, 2, 0.5, 4, 20]
    assert model.loglike(theta, frame) == model.loglike(theta, frame.to_numpy())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("freq", "unit"), [("YS-JUL", "Y"), ("YE-JUN", "Y"), ("QS-FEB", "Q")])
def test_dates_in_the_middles_of_calendar_periods_join_them(freq, unit):
    x = pk.aggregate(X, unit)
    declared = x.set_axis(pd.date_range("1980", periods=len(x), freq=freq)).rename("z")
    z = declared.set_axis(pd.DatetimeIndex(declared.index, freq=None))
    for data in ([z, x], [pk.detrend(z, "n"), x], [pk.read(io.StringIO(z.to_csv())), x]):
        panel = as_panel(data, ["z", "x"], [True, True])
        np.testing.assert_array_equal(panel.values[0].T, [x, x])
        assert panel.index.equals(x.index)
        assert "middles" in panel.notes[0]
    with pytest.warns(UserWarning, match="middles"):
        np.testing.assert_array_equal(pk.read([io.StringIO(z.to_csv()), x]).T, [x, x])
    with pytest.raises(ValueError, match="do not end where"):
        as_panel([declared, x], ["z", "x"])


def test_a_guess_at_periods_is_noted_when_files_are_joined():
    with pytest.warns(UserWarning, match="Periods of z.*1980-01 to 1980-03"):
        pk.read([io.StringIO(averages(3, 2, "first").to_csv()), X])


def test_periods_far_apart_cover_only_themselves():
    check([X[::12].rename("z"), X], 1, 20)


def test_a_census_stays_in_its_year():
    census = pd.Series([1.0, 2, 3], pd.to_datetime(["1980", "1985", "1990"]), name="c")
    years = pk.aggregate(X, "Y")
    for data in ([census, years], [census.set_axis(census.index.year), years]):
        np.testing.assert_array_equal(as_panel(data, ["c", "x"]).values[0, ::5, 0], [1, 2, 3, np.nan])


def test_aggregating_fiscal_periods():
    quarters = averages(3, 1, "last")
    with pytest.raises(ValueError, match=r"do not end where.*Y-OCT"):
        pk.aggregate(quarters, "Y")
    pd.testing.assert_series_equal(
        pk.aggregate(quarters, "Y-OCT").dropna(), pk.aggregate(X, "Y-OCT").dropna(), check_names=False
    )
    np.testing.assert_array_equal(pk.aggregate(averages(6, 0, "first"), "Y"), pk.aggregate(X, "Y"))


def test_half_years_have_seasons_and_finer_labels(rng):
    y = pd.Series(
        rng.normal(size=41) + np.arange(41) % 2 * 10, pd.date_range("1990-07", periods=41, freq="6MS")
    )
    fit = pk.models.VAR(["y"], seasonal=2).fit(y)
    assert fit.params["season2.y"] == pytest.approx(-10, abs=1.5)
    assert fit.forecast(1).predicted_mean.index[0].start_time == pd.Timestamp("2011-01-01")
    assert pk.detrend(y, seasonal=True).std() < 1.5
    months = pk.models.VAR(["y"], N=6, sampling="average").fit(y, maxiter=0).smooth().predicted_mean.index
    assert months.equals(pd.period_range("1990-07", periods=246, freq="M"))


def test_frequency_and_notes_are_shown_and_kept(tmp_path, rng):
    y = pd.Series(rng.normal(size=40), pd.date_range("1990", periods=40, freq="QE"), name="gdp")
    fit = pk.models.VAR(["output"]).fit(y.drop(y.index[7])[::-1])
    fit.save(path := tmp_path / "fit.json")
    for result in (fit, pickle.loads(pickle.dumps(fit)), pk.load(path)):
        assert ["Frequency", "quarterly"] in [line.split() for line in str(result.summary()).splitlines()]
        kinds = [note.split(":")[0] for note in result.notes[:3]]
        assert kinds == ["Rows reordered", "Rows added", "Columns matched by position"]

    # A file without those keys keeps its rows, under labels that a fit would refuse.
    document = json.loads(path.read_text("utf-8"))
    del document["data"]["frequency"], document["data"]["notes"]
    labels = (np.arange(40.0) ** 2 / 7).tolist()
    document["data"]["index"] = {"$type": "labels", "value": {"name": None, "labels": labels}}
    path.write_text(json.dumps(document), "utf-8")
    old = pk.load(path)
    assert (old.llf, old.resid.index.tolist()) == (fit.llf, labels)
    assert old.forecast(2).predicted_mean.index.tolist() == [40, 41]
    assert "not recorded" in str(old.summary())


def test_a_trend_follows_uneven_times(rng):
    times = np.cumsum(rng.uniform(0.2, 2, 30))
    np.testing.assert_allclose(pk.detrend(pd.Series(3 * times, times)), 0, atol=1e-10)
    with pytest.raises(ValueError, match="not evenly spaced"):
        pk.unit_root_tests(pd.DataFrame(rng.normal(size=(30, 2)), times))


class Reverting(pk.ContinuousModel):
    series = ("y",)
    parameters = (pk.Parameter("k", 0), pk.Deviation("s"))

    def process(self, p):
        matrix = pk.process.matrix
        return pk.process.ContinuousStateSpace(matrix([[-p.k]]), matrix([[p.s]]), matrix([[1.0]]))


@pytest.mark.parametrize("dated", [False, True])
def test_a_continuous_model_heeds_the_labels(dated, rng):
    y, times = rng.normal(size=30), np.cumsum(rng.uniform(2, 400, 30))
    times = pd.to_datetime(times.round(), unit="D") if dated else pd.Index(times / 365)
    series, model = pd.Series(y, times), Reverting(times=times)
    assert model.loglike([1, 1], series) == model.loglike([1, 1], series[::-1]) == model.loglike([1, 1], y)
    process = pk.sample(pk.process.ContinuousStateSpace([[-1.0]], [[1.0]], [[1.0]]), times=times)
    assert pk.loglike(process, series) == pytest.approx(model.loglike([1, 1], y), rel=1e-12)
    with pytest.raises(ValueError, match=r"times=data.index"):
        Reverting().loglike([1, 1], series)
    assert "not spaced as `times`" in str(Reverting(times=np.arange(30)).fit(series, maxiter=0).notes)
    if dated:
        with pytest.raises(ValueError, match="disagree"):
            Reverting(times=times + (times[-1] - times[0])).loglike([1, 1], series)


def reverting_density(y, times):
    return multivariate_normal(cov=np.exp(-np.abs(times[:, None] - times)) / 2).logpdf(y)


def test_given_times_hold_under_labels_that_are_coarser_or_count_back(rng):
    y, times = rng.normal(size=30), np.cumsum(rng.uniform(0.2, 2, 30))
    for labels in (np.floor(1990 + times), np.arange(30.0), 100 - times, X.index[:30]):
        found = Reverting(times=times).loglike([1, 1], pd.Series(y, labels))
        assert found == pytest.approx(reverting_density(y, times), rel=1e-10)


def test_only_the_calendar_may_make_an_interval_uneven(rng):
    y, days, model = rng.normal(size=30), X.index[:30].start_time, Reverting(interval=1 / 12)
    for labels in (days.to_julian_date(), days.year + days.day_of_year / 365.25, days - days[0]):
        found = model.loglike([1, 1], pd.Series(y, labels))
        assert found == pytest.approx(reverting_density(y, np.arange(30) / 12), rel=1e-10)
    with pytest.raises(ValueError, match="not evenly spaced"):
        model.loglike([1, 1], pd.Series(y, (np.arange(30) + rng.uniform(0, 0.3, 30)) / 12))


def test_times_may_count_the_labels_in_another_unit(rng):
    y = rng.normal(size=30)
    for labels in (X.index[:30], X.index[:30].start_time, pd.bdate_range("2020", periods=30)):
        model = Reverting(times=np.arange(30) / 12)
        assert model.loglike([1, 1], pd.Series(y, labels)) == model.loglike([1, 1], y)
    assert "interval=0.5" in Reverting().fit(pd.Series(y, np.arange(30) / 2)).notes[0]
