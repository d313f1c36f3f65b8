import numpy as np
import pytest
from scipy import optimize, stats

import pykernel as pk
from pykernel.models import VAR

CUTOFF = stats.chi2.ppf(0.95, 1)


class Mapped(pk.Model):
    """An AR(1) whose root is a function of x."""

    series = ("y",)

    def __init__(self, root, low=-np.inf, high=np.inf, begin=(0.5,)):
        super().__init__()
        self.root, self.begin = root, begin
        self.parameters = [pk.Parameter("x", low, high), pk.Parameter("var", 0)]

    def process(self, p):
        return pk.process.VARMA(self.root(p.x)[:, None, None, None], None, p.var[:, None, None])

    def starts(self, data):
        return [{"x": x} for x in self.begin]


@pytest.fixture(scope="module")
def y():
    return VAR(1, trend="n").simulate([0.5, 1], 60, rng=5)[:, 0]


@pytest.fixture(scope="module")
def root_interval(y):
    """In the conditional likelihood, LR = T log(1 + t² / T) for the root."""
    root, (squares,) = np.linalg.lstsq(y[:-1, None], y[1:])[:2]
    half = np.sqrt(np.expm1(CUTOFF / 59) * squares / (y[:-1] @ y[:-1]))
    return root[0] - half, root[0] + half


@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
def test_intervals_of_a_mean_and_a_variance(y, unit):
    table, T = VAR(1, 0).fit(unit * y).profile_int(), len(y)
    half = y.std() * np.sqrt(np.expm1(CUTOFF / T))
    ratios = [
        optimize.brentq(lambda r: T * (np.log(r) + 1 / r - 1) - CUTOFF, *ends) for ends in ((0.1, 1), (1, 9))
    ]
    assert table.loc["mean.y1"][:2].tolist() == pytest.approx(
        unit * (y.mean() + np.array([-half, half])), rel=3e-4, abs=0
    )
    assert table.loc["var.y1"][:2].tolist() == pytest.approx(
        unit**2 * y.var() * np.array(ratios), rel=1e-4, abs=0
    )
    assert not table["note"].any()


def test_an_interval_follows_a_change_of_parameter(y, root_interval):
    table = Mapped(lambda x: np.exp(-x), 0).fit(y, "conditional").profile_int("x")
    assert table.loc["x"][:2].tolist() == pytest.approx(-np.log(root_interval)[::-1], rel=1e-4)


def test_ends_on_a_bound_at_infinity_and_at_an_edge(y, root_interval):
    low, high = root_interval
    top = high - 0.05
    for model, upper, note in [
        (Mapped(lambda x: x, -1, top), top, "upper end on the bound"),
        (Mapped(lambda x: top * x / (1 + x), 0), np.inf, "upper end unbounded"),
        (
            Mapped(lambda x: np.where(x < top, x, np.nan), begin=[low]),
            top,
            "upper end at the edge of the valid region",
        ),
    ]:
        row = model.fit(y, "conditional").profile_int("x").loc["x"]
        assert model.root(row["lower"]) == pytest.approx(low, abs=1e-4)
        assert (row["upper"], row["note"]) == (pytest.approx(upper, abs=1e-4), note)


def test_an_interval_spans_every_peak_that_is_not_rejected(y, root_interval):
    row = Mapped(lambda x: x * x, begin=[0.7, -0.7]).fit(y, "conditional").profile_int("x").loc["x"]
    assert row[:2].tolist() == pytest.approx(np.sqrt(root_interval[1]) * np.array([-1, 1]), abs=1e-4)


def test_a_missed_peak_is_reported(y):
    fit = Mapped(lambda x: x).fit(y, "conditional", start={"x": 0.3, "var": 1}, maxiter=0)
    assert "higher than the fit" in fit.profile_int("x")["note"]["x"]
    assert np.isnan(fit.lr_bse("x")["x"])


def test_a_surface_is_a_fit_in_every_cell(taylor_fit, us):
    table = taylor_fit.profile({"beta": [0.4, 0.2], "gamma": [0, 0.01, 0.3]})
    assert table.index.names == ["beta", "gamma"]
    for (beta, gamma), row in table.iterrows():
        if gamma == 0:  # prices have a unit root
            assert (row["llf"], row["converged"], np.isnan(row["V11"])) == (-np.inf, False, True)
            continue
        own = taylor_fit.model.fit(us, fixed={"beta": beta, "gamma": gamma})
        assert (row["llf"], row["converged"]) == (pytest.approx(own.llf, abs=1e-6), True)
        assert row["V22"] == pytest.approx(own.params["V22"], rel=1e-4)
        assert row["lr"] == pytest.approx(2 * (taylor_fit.llf - own.llf), abs=1e-5)


@pytest.mark.parametrize("method", ["exact", "whittle"])
def test_fixed_parameters_stay_fixed_and_covariances_valid(taylor_fit, us, method):
    model = taylor_fit.model
    fit = model.fit(us, method, fixed={"gamma": 0.05})
    for value in fit.profile_int("V12", alpha=0.1).loc["V12"][:2]:
        held = model.fit(us, method, fixed={"gamma": 0.05, "V12": value})
        assert 2 * (fit.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_continuous_time():
    model = pk.models.FactorDemand()
    y = model.simulate([1, 1, 0.5, 1, 1], 150, rng=0)
    fit = model.fit(y)
    held = model.fit(y, fixed={"theta": fit.profile_int("theta")["upper"]["theta"]})
    assert 2 * (fit.llf - held.llf) == pytest.approx(CUTOFF, abs=1e-3)


def test_standard_errors_from_ratios(y):
    fit = VAR(1, 0).fit(y)
    assert fit.lr_bse().tolist() == pytest.approx(fit.bse.tolist(), rel=0.02)
    ratio = len(y) * np.log1p((y.mean() - 1) ** 2 / y.var())
    assert fit.lr_bse({"mean.y1": 1})["mean.y1"] == pytest.approx(abs(y.mean() - 1) / np.sqrt(ratio))


def test_ratios_stand_in_where_there_is_no_hessian(y, root_interval):
    edge = root_interval[0] + 0.1
    fit = Mapped(lambda x: np.where(x <= edge, x, np.nan), begin=[0]).fit(y, "conditional")
    assert not fit.converged
    assert fit.bse["var"] == pytest.approx(fit.params["var"] * np.sqrt(2 / 59), rel=0.05)
    assert "likelihood ratios, since there is no Hessian here" in str(fit.summary())
    assert "come from likelihood ratios" in fit.notes[0]


def test_what_does_not_apply_says_why(taylor_fit, us):
    model = taylor_fit.model
    moments, held = model.fit(us, "gmm", lags=2, weights="standardized"), model.fit(us, fixed={"beta": 0.3})
    for call, message in [
        (moments.profile_int, "no likelihood"),
        (moments.lr_bse, "no likelihood"),
        (lambda: moments.profile({"beta": [0.2]}), "no likelihood"),
        (lambda: held.profile_int("beta"), "held fixed"),
        (lambda: held.profile_int("b"), "names 'b'"),
        (lambda: held.profile_int(alpha=5), "alpha"),
        (lambda: held.profile({}), "must map"),
        (lambda: held.profile({"gamma": []}), "list of values"),
        (lambda: held.profile({"gamma": [1, -1]}), "outside its domain"),
        (lambda: held.profile({"gamma": [np.nan]}), "finite"),
        (lambda: held.profile(dict.fromkeys(["gamma", "V11"], np.ones(1000))), "past the limit"),
        (lambda: held.lr_bse({"gamma": 0}), "has no value"),
        (lambda: held.lr_bse({"gamma": held.params["gamma"]}), "no lower"),
        (held.test_restrictions, "names no alternatives"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
