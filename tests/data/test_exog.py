"""Whatever form regressors come in, each value reaches its own row."""

import numpy as np
import pandas as pd
import pytest

import pykernel as pk

AR, POINT = pk.models.VAR(["y"], 1), [0.5, 1, 0.2]
X = np.sin(np.arange(60.0) ** 2)
Y = np.cos(np.arange(48.0) ** 1.5)
INDEXES = {
    "quarters": pd.period_range("1990Q1", periods=60, freq="Q"),
    "fiscal": pd.period_range("1990", periods=60, freq="Y-JUN"),
    "month ends": pd.date_range("1990-01-31", periods=60, freq="ME"),
    "weeks": pd.date_range("1990-01-05", periods=60, freq="W-FRI"),
    "days": pd.date_range("1990-01-05", periods=60),
    "business days": pd.bdate_range("1990-01-05", periods=60),
    "hours": pd.date_range("1990-01-05", periods=60, freq="h", tz="Europe/Paris"),
    "years": pd.RangeIndex(1950, 2010),
    "numbers": pd.RangeIndex(60),
    "fractions": pd.Index(np.arange(60) * 0.1),
    "text": pd.period_range("1990Q1", periods=60, freq="Q").astype(str),
}


def value(data, exog):
    return AR.loglike([*POINT, 2], data, exog=exog)


def expected(y=Y, x=X[4:52]):
    return pytest.approx(AR.loglike(POINT, y - 2 * x), rel=1e-12)


@pytest.mark.parametrize("kind", INDEXES)
def test_rows_are_matched_by_label_and_the_rest_is_the_future(kind):
    x, y = pd.Series(X, INDEXES[kind]), pd.Series(Y, INDEXES[kind][4:52])
    assert value(y, x) == value(y, x.iloc[4:52]) == value(y, X[4:52]) == expected()
    plain = AR.at(POINT, Y - 2 * X[4:52]).forecast(8).predicted_mean["y"].to_numpy()
    whole, short = (AR.at([*POINT, 2], y, exog=part) for part in (x, x.iloc[:52]))
    for steps in (1, 2, 8):
        for found in (whole.forecast(steps), short.forecast(steps, exog=x.iloc[52 : 52 + steps])):
            np.testing.assert_allclose(found.predicted_mean["y"], (plain + 2 * X[52:])[:steps])
    with pytest.raises(ValueError, match="is missing"):
        value(y, x.iloc[5:])


def test_labels_of_another_kind_for_the_same_periods():
    quarters = INDEXES["quarters"]
    kinds = (
        quarters,
        quarters.to_timestamp(),
        quarters.to_timestamp(how="end").normalize(),
        quarters.astype(str),
    )
    for ours in kinds:
        for theirs in kinds:
            assert value(pd.Series(Y, ours[4:52]), pd.Series(X, theirs)[::-1]) == expected()
    years = pd.period_range("1950", periods=60, freq="Y")
    assert value(pd.Series(Y, years[4:52]), pd.Series(X, INDEXES["years"])) == expected()
    assert value(pd.Series(Y, INDEXES["years"][4:52]), pd.Series(X, years)) == expected()


def test_an_array_follows_the_rows_as_they_were_given():
    y = pd.Series(Y, INDEXES["quarters"][:48])
    assert value(y[::-1], X[4:52][::-1]) == expected()
    kept = np.arange(48) != 7
    assert value(y[kept], X[4:52][kept]) == expected(np.where(kept, Y, np.nan))


def test_dummies_of_any_type():
    on = X[:48] > 0
    for form in (on, on.tolist(), on.astype(int), pd.Series(on), pd.Series(on, dtype="boolean"), {"on": on}):
        assert value(Y, form) == expected(x=on)


def test_a_regressor_may_be_missing_where_its_series_is():
    y, x = Y.copy(), X[:48].copy()
    y[[3, 9]], x[3] = np.nan, np.nan
    assert value(y, x) == expected(y, x)
    assert np.isfinite(AR.score([*POINT, 2], y, exog=x)).all()
    x[20] = np.nan
    with pytest.raises(ValueError, match=r"'x1' is missing \(NaN\) for the observation of 'y' at row 20"):
        value(y, x)


@pytest.mark.parametrize(("rule", "how"), [("average", "mean"), ("sum", "sum"), ("point", "last")])
def test_a_coarse_series_has_its_regressor_over_its_own_span(rule, how):
    months, quarters = pd.period_range("1990-01", periods=60, freq="M"), INDEXES["quarters"][:20]
    model = pk.models.VAR(["m", "q"], 1, sampling={"q": rule}, trend="n")
    own = [0.5, 0.1, 0.2, 0.4, 1, 1, 0.3]
    x, m, q = (
        pd.Series(X, months, name="x"),
        pd.Series(Y, months[:48], name="m"),
        pd.Series(Y[:16], quarters[:16], name="q"),
    )
    coarse = x.groupby(months.asfreq("Q")).agg(how)
    plain = model.at(own, [m, q - 3 * coarse[:16]])
    target = pytest.approx(model.loglike(own, [m, q - 3 * coarse[:16]]), rel=1e-12)
    ahead = plain.forecast(6).predicted_mean["q"].to_numpy()[2::3] + 3 * coarse[16:18]
    sparse = coarse.set_axis(months[2::3]).reindex(months)
    for form in (x, coarse, coarse.to_timestamp(), sparse):
        assert model.loglike([*own, 3], [m, q], exog={"q": form}) == target
        found = model.at([*own, 3], [m, q], exog={"q": form}).forecast(6).predicted_mean
        np.testing.assert_allclose(found["q"].iloc[2::3], ahead)
        assert found["m"].notna().all()
    if rule != "point":  # in one frame, each quarter's values in its first month
        frame = pd.DataFrame(
            {"m": m, "q": q.set_axis(months[:48:3]), "x": coarse[:16].set_axis(months[:48:3])}
        )
        assert model.loglike([*own, 3], frame[["m", "q"]], exog={"q": frame["x"]}) == target
    with pytest.raises(ValueError, match=r"'x' is missing .* of 'm' at 1990-01.*mapping by series"):
        model.loglike([*own, 3, 3], [m, q], exog=coarse)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (X, "60 rows of 'x1', but the data have 48"),
        (X[:47], "47 rows"),
        (np.ones((2, 48, 1)), r"shape \(T,\) or"),
        ("oil", "is text"),
        (np.append(X[:47], np.inf), "finite"),
        (pd.Series(["a"] * 48, name="kind"), "'kind' must be numeric"),
        (pd.DataFrame(np.ones((48, 2)), columns=["a", "a"]), "more than one column named 'a'"),
        ({"z": np.ones((48, 2))}, "2 columns under 'z'"),
        (pd.Series(X, pd.period_range("2020Q1", periods=60, freq="Q")), "no value in any row"),
        (pd.Series(X, pd.period_range("1990-01", periods=60, freq="M")), "is monthly.*aggregate"),
        (pd.Series(X, INDEXES["days"]), "'x1'"),
        (pd.Series(X, INDEXES["quarters"][:30].repeat(2)), "more than one"),
        (pd.Series(X, range(100, 160)), "cannot be matched"),
    ],
)
def test_bad_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        value(pd.Series(Y, INDEXES["quarters"][:48]), exog)


def test_no_column_is_no_regressor():
    for none in ({}, np.empty((48, 0)), pd.DataFrame(index=range(48))):
        assert AR.loglike(POINT, Y, exog=none) == AR.loglike(POINT, Y)


def test_categories_are_not_taken_as_numbers():
    model, y = pk.models.VAR(["y"], 1), pd.Series(np.sin(np.arange(40.0) ** 2), name="y")
    quarter = pd.Series(np.arange(40) % 4, name="quarter")
    with pytest.raises(ValueError, match=r"'quarter' is categorical.*get_dummies"):
        model.likelihood(y, exog=quarter.astype("category"))
    first, point = quarter == 0, [0.5, 1, 0, 1]
    assert model.loglike(point, y, exog=first.astype("category")) == model.loglike(point, y, exog=first)
