"""Paths and forecasts as users ask for them: draws, dates, new data, many points, and mistakes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from references.conditioning import assert_same
from references.gaussian import assert_close
from references.keynesian import dense_of, keynesian
from references.wrapped import model_of

import pykernel as pk
from pykernel.analysis import inquiry, paths, projection
from pykernel.process import CARMA, Rational

QUARTERS = pd.period_range("2000Q1", periods=12, freq="Q")


@pytest.fixture(scope="module")
def view():
    model = keynesian(N=3, sampling="average")
    return model.at([0.1], pd.DataFrame(model.simulate([0.1], 12, rng=0), QUARTERS, model.series))


def test_draws_have_the_conditional_covariance_and_fit_the_data(rng):
    model = keynesian(N=2, sampling="average", measurement_error="pi")
    dense = dense_of(model, ["average"] * 2, 2, 5, np.array([0, 0.5]))
    y = dense.draw(rng)
    draws = model.at([0.1, 0.5], y).draw_paths(20_000, 1, variables=["x", "ed", "i"])
    assert_close(draws["i"].to_numpy().reshape(5, 2, -1).mean(axis=1), np.tile(y[:, :1], 20_000), 1e-10)
    targets = np.stack([dense.variables[:, model.variables.index("x")], dense.shocks[:, 1]], axis=1).reshape(
        20, -1
    )
    basis = np.linalg.qr(dense.recorded.reshape(10, -1).T).Q
    (mean, deviation), left = dense.given(y, targets), targets - targets @ basis @ basis.T
    standard = (draws[["x", "ed"]].to_numpy().reshape(20, -1) - mean[:, None]) / deviation[:, None]
    assert np.abs(standard.mean(axis=1)).max() < 0.03
    assert np.abs(np.cov(standard) - left @ left.T / np.outer(deviation, deviation)).max() < 0.045


def test_one_seed_gives_one_result(view, monkeypatch):
    many = keynesian().at(np.linspace(0.05, 0.3, 7)[:, None], np.ones((6, 2)))
    expected = [each.draw_paths(9, 3, variables="x") for each in (view, many)]
    monkeypatch.setenv("PYKERNEL_NUM_THREADS", "3")
    monkeypatch.setattr(paths, "AT_ONCE", 1)
    monkeypatch.setattr(inquiry, "AT_ONCE", 1)
    for each, draws in zip((view, many), expected, strict=True):
        assert each.draw_paths(9, 3, variables="x").equals(draws)
        assert not each.draw_paths(9, 4, variables="x").equals(draws)


MODELS = {
    "Taylor by months": lambda: (pk.models.Taylor(2, 12), [0.3, 0.1, 2, 5, 1]),
    "Taylor in continuous time": lambda: (pk.models.ContinuousTaylor(2), [0.3, 0.1, 2, 5, 1]),
    "factor demand with growth": lambda: (pk.models.FactorDemand(growth=0.05), [1, 2, 0.5, 1, 0.7]),
    "smooth in continuous time": lambda: (
        model_of(CARMA(np.poly([-0.01] * 3)[::-1, None, None], [[[1]]])),
        [],
    ),
    "close roots": lambda: (model_of(Rational(np.poly([0.99] * 4), [[[1]]], [[1]]), N=2), []),
}


@pytest.mark.parametrize("name", MODELS)
def test_decompositions_add_up_and_draws_have_the_smoothed_moments(name):
    model, theta = MODELS[name]()
    y = model.simulate(theta, 10, rng=0)
    y[4] = np.nan
    view = model.at(theta, y)
    found, parts = view.smooth(variables="all"), view.historical_decomposition("all")
    size, draws = found.predicted_mean.abs().max().max(), view.draw_paths(400, 0, variables="all")
    for variable, mean in found.predicted_mean.items():
        np.testing.assert_allclose(parts[variable].sum(axis=1), mean, rtol=0, atol=1e-9 * size)
        errors = found.se_mean[variable]
        assert ((draws[variable].mean(axis=1) - mean).abs() <= 0.25 * errors + 1e-9 * size).all()
        np.testing.assert_allclose(draws[variable].std(axis=1), errors, rtol=0.2, atol=1e-7 * size)


def test_contracts_in_continuous_time_are_the_limit_of_a_fast_clock():
    theta, N = np.array([0.3, 0.1, 2, 5, 1]), 60
    y = pk.models.ContinuousTaylor(2).simulate(theta, 8, rng=0)
    flowing = pk.models.ContinuousTaylor(2).at(theta, y).smoothed_shocks().predicted_mean
    ticking = pk.models.Taylor(2, N).at(theta * [1, 1, N, N, N], y).smoothed_shocks().predicted_mean
    assert_close(flowing.to_numpy(), ticking.groupby(level=0).mean().to_numpy(), 0.03)


def test_a_hidden_variable_of_a_ratio_is_the_same_by_either_route(monkeypatch):
    model, theta = pk.models.Taylor(2, 12), [0.3, 0.1, 2, 5, 1]
    view, found = model.at(theta, model.simulate(theta, 8, rng=0)), []
    for cheaper in (True, False):
        monkeypatch.setattr(projection, "is_cheaper", lambda *_, cheaper=cheaper: cheaper)
        found.append(view.smooth(variables=["contract", "wage", "price"]))
    assert_same(found[0], (found[1].predicted_mean.to_numpy(), found[1].se_mean.to_numpy()))


def test_a_hidden_variable_in_continuous_time():
    class Levels(pk.ContinuousModel):
        series, parameters = ["y"], ()

        def process(self, p):
            return pk.process.ContinuousStateSpace([[-1, 1], [0, -0.3]], np.eye(2), [[1, 0]])

        @pk.hidden
        def others(self, p):
            return {"push": [0, 1]}

    y = np.sin(np.arange(6.0))
    both = model_of(pk.process.ContinuousStateSpace([[-1, 1], [0, -0.3]], np.eye(2)))
    expected = both.at([], np.column_stack([y, np.nan * y])).smooth([0.5, 3.2])
    assert_same(
        Levels().at([], y).smooth([0.5, 3.2], variables="all"),
        (expected.predicted_mean.to_numpy(), expected.se_mean.to_numpy()),
    )


@pytest.mark.parametrize(("months", "awaited"), [(13, [14]), (14, [14]), (15, [14]), (16, [14, 17])])
def test_the_nowcast_of_a_quarter(rng, months, awaited):
    model, index = keynesian(sampling={"pi": "average"}), pd.period_range("2000-01", periods=18, freq="M")
    dense = dense_of(model, ["point", pk.Sampling("average", span=3)], 1, 18)
    y = dense.draw(rng)[:months]
    y[np.arange(months) % 3 != 2, 1] = y[12:, 1] = np.nan
    data = {"i": pd.Series(y[:, 0], index[:months]), "pi": pd.Series(y[2:12:3, 1], QUARTERS[:4])}
    found = model.at([0.1], data).nowcast()
    assert list(found.predicted_mean) == ["pi"] and found.predicted_mean.index.equals(index[awaited])
    assert_same(found, dense.given(y, dense.recorded[awaited, 1:]))


@pytest.mark.parametrize(
    "given",
    [
        {"i": [np.nan, 2.0]},
        pd.DataFrame({"i": [np.nan, 2.0], "pi": np.nan}),
        pd.Series([2.0], pd.PeriodIndex(["2003Q2"], freq="Q"), name="i"),
        pd.DataFrame({"i": [2.0]}, pd.to_datetime(["2003-06-30"])),
        {"i": pd.Series({"2003Q2": 2.0})},
    ],
)
def test_given_values_go_by_label_or_in_order(view, given):
    found = view.forecast(3, given=given)
    assert found.predicted_mean.loc["2003Q2", "i"] == 2 and found.se_mean.loc["2003Q2", "i"] == 0
    assert (found.se_mean.drop("2003Q2") > 0).all(axis=None)


def test_labels_and_what_a_picture_needs(view):
    assert view.smoothed_shocks().predicted_mean.index.equals(pd.period_range("2000-01", "2002-12", freq="M"))
    found = view.forecast(1, given={"x": pd.Series({"2003-02": 1.0})}, variables=["x", "pi"])
    assert found.predicted_mean.index.astype(str).tolist() == ["2003-01", "2003-02", "2003-03"]
    assert found.predicted_mean.loc["2003-02", "x"] == pytest.approx(1)
    assert list(found.data) == ["pi"] and found.data.index.equals(QUARTERS)
    parts = view.historical_decomposition("x", {"private": ["ed", "eu"]})
    assert parts.columns.tolist() == [("x", "private"), ("x", "em"), ("x", "initial")]
    assert_close(
        parts["x", "private"].to_numpy(),
        view.historical_decomposition("x")["x"][["ed", "eu"]].sum(axis=1).to_numpy(),
        1e-12,
    )


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional", "gmm"])
def test_estimates_on_longer_data(method, tmp_path):
    model, index = pk.models.VAR("y", 1, trend="c"), pd.period_range("2000Q1", periods=60, freq="Q")
    y = pd.Series(model.simulate([0.6, 1, 3], 60, rng=0)[:, 0], index, name="y")
    fit = model.fit(y[:50], method)
    fit.save(tmp_path / "fit.json")
    (root, _, mean), ragged = fit.params, y.mask(index == index[-1])
    for each in (fit, pk.load(tmp_path / "fit.json")):
        assert_close(
            each.apply(y).fittedvalues.y[1:].to_numpy(), mean + root * (y[:-1].to_numpy() - mean), 1e-12
        )
        assert each.apply(ragged).nowcast().predicted_mean.y[index[-1]] == pytest.approx(
            mean + root * (y.iloc[-2] - mean)
        )
    with pytest.raises(ValueError, match="begin at 2005Q1"):
        model.replace(trend="ct").at([0.6, 1, 3, 0.1], y).apply(y[20:])


def test_many_points_give_their_mixture():
    model, points = keynesian(), np.array([[0.05], [np.nan], [0.1], [0.3]])
    y = model.simulate([0.1], 10, rng=0)
    found = pickle.loads(pickle.dumps(model.at(points, y).smooth(variables=["x", "ed"])))
    each = [model.at(point, y).smooth(variables=["x", "ed"]) for point in points[[0, 2, 3]]]
    means, errors = (np.array([getattr(one, name) for one in each]) for name in ("predicted_mean", "se_mean"))
    assert_same(found, (means.mean(axis=0), np.sqrt(means.var(axis=0) + (errors**2).mean(axis=0))))
    assert (found.used, found.failed) == (3, 1) and "1 of the 4" in found.notes[0]
    assert (found.conf_int()["lower"] < found.predicted_mean).all(axis=None)
    parts = model.at(points, y).historical_decomposition("x").predicted_mean
    assert_close(parts.sum(axis=1).to_numpy(), found.predicted_mean.x.to_numpy(), 1e-10)
    assert np.isfinite(model.at(points, y).draw_paths(6, 0)).all(axis=None)
    with pytest.raises(ValueError, match="every point"):
        model.at(np.nan * points, y).forecast()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda v: v.smooth(variables=["gap"]), "names 'gap', but the choice is among"),
        (lambda v: v.smooth(variables=[]), "at least one"),
        (lambda v: v.smooth(["x"]), "variables="),
        (lambda v: v.filter([1.5]), "only in its own periods"),
        (lambda v: v.historical_decomposition("x", {"a": "ed", "b": ["ed"]}), "two groups"),
        (lambda v: v.historical_decomposition("x", {"initial": "ed"}), "named 'initial'"),
        (lambda v: v.historical_decomposition("x", {"a": "oil"}), "names 'oil'"),
        (lambda v: v.forecast(2, given={"i": [1, 2, 3]}), "or more steps"),
        (lambda v: v.forecast(2, given={"i": pd.Series({"1990Q1": 1.0})}), "from 2003Q1 to 2003Q2"),
        (lambda v: v.forecast(2, given={"x": pd.Series({"2003Q1": 1.0})}), "from 2003-01 to 2003-06"),
        (lambda v: v.forecast(2, given={"i": [np.inf]}), "finite"),
        (lambda v: v.forecast(2, given={"oil": [1]}), "given names 'oil'"),
        (lambda v: v.forecast(2, given=[1, 2]), "DataFrame or a mapping"),
        (lambda v: v.forecast(2, given={"d": [1, 2], "ed": [np.nan, 0]}), "'ed' is redundant"),
        (lambda v: v.nowcast(), "nothing to nowcast"),
        (lambda v: v.draw_paths(0), "size"),
        (lambda v: v.apply(np.ones((2, 5, 2))).smooth(), "one data set"),
    ],
)
def test_a_mistake_is_named(view, call, words):
    with pytest.raises(ValueError, match=words):
        call(view)
