"""Tables as pandas reads them, and what a fit says of data that do not suit its model."""

import numpy as np
import pandas as pd
import pytest

import pykernel as pk
from pykernel.command import main


@pytest.mark.parametrize(
    "relabel",
    [
        lambda data: data.set_axis(data.index.year)[::-1],
        lambda data: data.set_axis(data.index.astype(str))[::-1],
        lambda data: data.set_axis(data.index.to_timestamp().astype(str))[::-1],
        lambda data: data[::-1].reset_index(drop=True)[::-1],
        lambda data: data.rename(columns=str.upper)[["PRICE", "OUTPUT"]],
    ],
)
def test_labels_in_any_form(us, taylor_fit, relabel):
    assert taylor_fit.model.loglike(taylor_fit.params, relabel(us)) == pytest.approx(
        taylor_fit.llf, abs=1e-10
    )


@pytest.fixture(scope="module")
def mixed():
    months = np.log(pk.datasets.us_monthly().loc["1990":"1999", ["indpro"]])
    quarters = np.log(pk.datasets.us_quarterly().loc["1990":"1999", "gdpc1"])
    return months.assign(gdpc1=quarters.set_axis(quarters.index.asfreq("M")))


def test_months_as_text_give_spans_and_undated_rows_a_note(mixed):
    model = pk.models.VAR(list(mixed), sampling={"gdpc1": "average"}, trend="ct")
    dated = model.fit(mixed)
    assert model.loglike(dated.params, mixed.set_axis(mixed.index.astype(str))) == pytest.approx(
        dated.llf, abs=1e-9
    )
    assert not any("Check the sampling" in note for note in dated.notes)
    assert any('Sampling("average", span=3)' in note for note in model.fit(mixed.to_numpy()).notes)


def test_a_quarterly_column_survives_aggregation(mixed):
    np.testing.assert_array_equal(pk.aggregate(mixed, "Q")["gdpc1"], mixed["gdpc1"].dropna())
    np.testing.assert_allclose(
        pk.aggregate(mixed, "Y", "sum")["gdpc1"], mixed["gdpc1"].groupby(mixed.index.year).sum()
    )


def test_the_summary_shows_columns_taken_by_position(us, taylor_fit):
    assert "output = a, price = b" in str(taylor_fit.model.fit(us.set_axis(["a", "b"], axis=1)).summary())


def test_a_forgotten_mean_is_named(us, taylor_fit):
    assert any('trend="c"' in note for note in taylor_fit.model.fit(us + 10).notes)


def test_a_wald_test_takes_values(taylor_fit):
    expected = ((taylor_fit.params["beta"] - 0.27) / taylor_fit.bse["beta"]) ** 2
    for null in ({"beta": 0.27}, pd.Series({"beta": 0.27})):
        assert taylor_fit.wald_test(null).statistic == pytest.approx(expected, rel=1e-6)


def test_the_command_warns_of_differences_over_several_rows(capsys):
    words = [
        "fit",
        "var",
        "us_monthly",
        "us_quarterly",
        "--columns",
        "indpro,gdpc1",
        "--log",
        "--diff",
        "--from",
        "1990",
        "--to",
        "1999",
    ]
    assert main(words) == 0
    assert "--sampling gdpc1=growth" in capsys.readouterr().err
    assert main([*words, "--sampling", "GDPC1=growth"]) == 0
    assert capsys.readouterr().err == ""


def test_series_that_never_overlap_are_named_when_the_fit_fails():
    data = pk.models.VAR(2).simulate([0.5, 0.1, 0.2, 0.4, 1, 1.5, 0.3, 0, 0], 200, rng=0)
    data[:100, 0] = data[100:, 1] = np.nan
    assert any("y2 ends before y1 begins" in note for note in pk.models.VAR(2).fit(data, maxiter=1).notes)
