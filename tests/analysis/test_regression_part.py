"""Paths with regressors are those of the data less the regression, with its part put back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pykernel as pk

MONTHS, QUARTERS = (
    pd.period_range("1990-01", periods=66, freq="M"),
    pd.period_range("1990Q1", periods=22, freq="Q"),
)
X = np.sin(np.arange(66.0) ** 2)
Y = np.cos(np.arange(60.0) ** 1.5)
OWN = [0.8, 1, 0.5]


@pytest.mark.parametrize(("rule", "share"), [("point", 1), ("average", 1), ("sum", 1 / 3), ("growth", 0)])
def test_a_regressor_holds_through_its_row(rule, share):
    model = pk.models.VAR(["y"], 1, N=3, sampling=rule)
    view, plain = model.at([*OWN, 2], Y, exog=X[:60]), model.at(OWN, Y - 2 * X[:60])
    part = 2 * share * X[:60].repeat(3)[:, None]
    for method in ("smooth", "filter"):
        found, expected = getattr(view, method)(), getattr(plain, method)()
        assert_allclose(found.predicted_mean, expected.predicted_mean + part, atol=1e-10)
        assert_allclose(found.se_mean, expected.se_mean, atol=1e-7)
        assert any("left out" in note for note in found.notes) == (not share)
    assert_allclose(view.smoothed_shocks().predicted_mean, plain.smoothed_shocks().predicted_mean, atol=1e-10)
    assert_allclose(view.draw_paths(2, 0), plain.draw_paths(2, 0) + part, atol=1e-9)
    assert_allclose(view.forecast_errors, plain.forecast_errors, atol=1e-10)
    parts = view.historical_decomposition()["y"]
    assert_allclose(parts[["exog"]], part, atol=1e-12)
    assert_allclose(parts.sum(axis=1) + 0.5, view.smooth().predicted_mean["y"], atol=1e-10)


@pytest.mark.parametrize(("rule", "how"), [("point", "last"), ("average", "mean"), ("sum", "sum")])
def test_an_interpolated_series_aggregates_to_its_data(rule, how):
    model = pk.models.VAR(["m", "q"], 1, sampling={"q": rule}, trend="n")
    data = [pd.Series(Y[:59], MONTHS[:59], name="m"), q := pd.Series(Y[:19], QUARTERS[:19], name="q")]
    for x in (pd.Series(X, MONTHS), pd.Series(X[:22], QUARTERS)):
        view = model.at([0.5, 0.1, 0.2, 0.4, 1, 1, 0.3, 3], data, exog={"q": x})
        path = view.smooth().predicted_mean["q"]
        assert_allclose(path.groupby(path.index.asfreq("Q")).agg(how)[:19], q, atol=1e-9)
        assert view.nowcast().predicted_mean["q"].iloc[-1] == pytest.approx(
            view.forecast(1).predicted_mean["q"].iloc[0]
        )


@pytest.mark.parametrize("options", [{"interval": 0.25, "growth": 0.1}, {"times": np.arange(1.0, 61) ** 1.1}])
def test_in_continuous_time(options):
    class Decay(pk.ContinuousModel):
        series, parameters = ("y",), (pk.Parameter("a", 0),)

        def process(self, p):
            return pk.process.ContinuousStateSpace(-p.a[:, None, None], [[1.0]], [[1.0]], [[1.0]])

    assert_allclose(Decay(**options).at([1, 2], Y, exog=X[:60]).smooth().predicted_mean["y"], Y, atol=1e-7)
    summed = Decay(interval=0.25, sampling="sum")
    found = summed.at([1, 2], Y, exog=X[:60]).smooth([0.3, 99]).predicted_mean["y"]
    plain = summed.at([1], Y - 2 * X[:60]).smooth([0.3]).predicted_mean["y"]
    assert_allclose(found, [plain.iloc[0] + 2 * X[1] / 0.25, np.nan])


def test_hidden_variables_have_no_part_of_it():
    equations, parameters = "y = gap + u; gap = rho*gap(-1) + e", [pk.Parameter("rho", 0, 1)]
    model = pk.models.Equations(equations, series=["y"], parameters=parameters, shocks={"e": 1, "u": 1})
    view, plain = model.at([0.5, 2], Y, exog=X[:60]), model.at([0.5], Y - 2 * X[:60])
    found = view.smooth(variables=["gap", "y"]).predicted_mean
    assert_allclose(found, np.column_stack([plain.smooth(variables="gap").predicted_mean, Y]), atol=1e-10)
    assert not view.historical_decomposition(["gap"])["gap", "exog"].any()
    ahead = view.forecast(3, given={"y": [4.0]}, variables=["gap", "y"], exog=X[60:63]).predicted_mean
    expected = plain.forecast(3, given={"y": [4 - 2 * X[60]]}, variables=["gap", "y"]).predicted_mean
    assert_allclose(ahead, expected + np.outer(X[60:63], [0, 2]), atol=1e-10)


def test_where_a_regressor_is_not_known():
    model, gap = pk.models.VAR(["y"], 1), np.arange(60) == 59
    view = model.at([*OWN, 2], np.where(gap, np.nan, Y), exog=np.where(gap, np.nan, X[:60]))
    assert (view.smooth().predicted_mean["y"].isna() == gap).all()
    assert "not known" in view.smooth().notes[0]
    with pytest.raises(ValueError, match="no value of 'x1' for row 59"):
        view.nowcast()


def test_estimates_on_other_data_and_their_bands():
    model, x, y = (
        pk.models.VAR(["y"], 1),
        pd.DataFrame({"a": X, "b": X**2}, MONTHS),
        pd.Series(Y, MONTHS[:60]),
    )
    fit = model.fit(y[:50], exog=x[:50])
    expected = model.at(fit.params, y, exog=x).forecast(6).predicted_mean
    pd.testing.assert_frame_equal(fit.apply(y, exog=x[["b", "a"]]).forecast(6).predicted_mean, expected)
    with pytest.raises(ValueError, match="has the regressors 'a', 'b'"):
        fit.apply(y)
    with pytest.raises(ValueError, match="leave out exog"):
        model.fit(y).apply(y, exog=x)
    far = 10 * x[50:52]
    assert (fit.bands(100).forecast(2, exog=far).se_mean > fit.forecast(2, exog=far).se_mean).all().all()
