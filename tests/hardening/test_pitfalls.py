"""Faults that users of similar software report, over every kind of model that they could touch."""

import pickle

import numpy as np
import pandas as pd
import pytest
from references.points import POINTS
from scipy import stats

import pykernel as pk
from pykernel import models, process

EVERY = POINTS | {
    "InterrelatedFactorDemand": (
        models.InterrelatedFactorDemand(interval=0.5),
        [1, 0.6, 0.2, 0.8, 1.5, -0.3, 0.4, 0.9, 0.5, 0.8, 0.1, 2, 1.5, 0.5],
        150,
    ),
    "LucasPrescott": (models.LucasPrescott(), [0.5, 1, 1.5, 0.3, 1, 1], 200),
    "Dornbusch": (models.Dornbusch(), [-2, 0.4, 1, 0.2, 1, 1, 0.3], 200),
    "ContinuousTaylor": (models.ContinuousTaylor(2), [0.4, 0.5, 4, 9, 1.5], 60),
}


def sample(name):
    model, params, nobs = EVERY[name]
    return model, params, model.simulate(params, nobs, rng=1)


def held(model, params, y):
    return model.fit(y, fixed=dict(zip(model.param_names, params, strict=True)))


@pytest.mark.long
@pytest.mark.parametrize("name", EVERY)
def test_the_fit_is_the_same_in_any_units(name):
    model, _, y = sample(name)
    base = model.fit(y)
    for c in (1e-7, 1e7):
        scaled = model.fit(c * y)
        assert scaled.llf + y.size * np.log(c) == pytest.approx(base.llf, abs=1e-3)
        assert scaled.converged == base.converged


@pytest.mark.parametrize("name", EVERY)
def test_gaps_count_only_what_is_observed(name, rng):
    model, params, y = sample(name)
    y[rng.random(y.shape) < 0.2] = y[-5:] = np.nan
    result = held(model, params, y)
    assert result.nobs == np.isfinite(y).sum()
    shorter = model.replace(times=model._clock.times[:-5]) if name == "irregular" else model
    assert result.llf == pytest.approx(shorter.loglike(params, y[:-5]), abs=1e-7)
    for method in ("whittle", "conditional"):
        with pytest.raises(ValueError, match=r"cannot take gaps.*series '.*' at row \d"):
            model.loglike(params, y, method)


@pytest.mark.parametrize("name", [name for name in EVERY if name != "irregular"])
def test_one_series_may_end_where_another_begins(name):
    model, params, y = sample(name)
    mean = y[:16] - held(model, params, y).observed_process.simulate(len(y), rng=1)[:16]
    y = y[:16]
    y[:8, 0] = y[8:, 1:] = np.nan
    acov = model.autocov(params, 15)
    cov = np.block([[acov[t - s] if t >= s else acov[s - t].T for s in range(16)] for t in range(16)])
    seen = np.isfinite(y).ravel()
    expected = stats.multivariate_normal.logpdf((y - mean).ravel()[seen], cov=cov[np.ix_(seen, seen)])
    assert model.loglike(params, y) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", EVERY)
def test_a_redundant_series_is_named(name):
    model, _, y = sample(name)
    y[:, 1] = 3 * y[:, 0]
    with pytest.raises(ValueError, match=f"'{model.series[1]}' is redundant"):
        model.fit(y)


@pytest.mark.parametrize("name", EVERY)
def test_a_model_pickles_small(name):
    model, params, y = sample(name)
    value = model.loglike(params, y)  # which fills the model's caches
    assert len(stored := pickle.dumps(model)) < 20_000
    assert pickle.loads(stored).loglike(params, y) == value


@pytest.mark.long
# On white noise ContinuousTaylor has no Hessian, and its errors from likelihood ratios take many seconds.
@pytest.mark.parametrize("name", [name for name in EVERY if name != "ContinuousTaylor"])
def test_no_standard_error_is_missing_without_a_reason(name, rng):
    model, _, y = sample(name)
    result = model.fit(rng.normal(size=y.shape), maxiter=25)
    assert np.isfinite(result.params).all()
    notes = " ".join(result.notes)
    unexplained = [key for key in result.bse.index[result.bse.isna()] if key not in notes]
    assert not unexplained or "Not converged" in notes


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional", "gmm"])
def test_a_flat_penalty_is_never_reported_as_converged(method, rng):
    class Penalised(pk.Model):
        series = ("y",)
        parameters = (pk.Parameter("rho", start=5),)

        def process(self, p):
            valid = np.abs(p.rho[:, None, None]) < 1
            return process.StateSpace(valid * p.rho[:, None, None], np.where(valid, 1, 1e3), [[1.0]])

    result = Penalised().fit(rng.normal(size=60), method, start=[5])
    assert not result.converged or abs(result.params["rho"]) < 1


# An AR(2) with coefficients a and b, in each form that a process or a model can take.
def by_equations(a, b, y):
    parameters = [pk.Parameter("a"), pk.Parameter("b")]
    model = models.Equations("y = a*y(-1) + b*y(-2) + e", ["y"], parameters, ["e"])
    return model.loglike([a, b], y)


SECOND_ORDER = {
    "VARMA": lambda a, b, y: pk.loglike(process.VARMA([[[a]], [[b]]], None, [[1.0]]), y),
    "Rational": lambda a, b, y: pk.loglike(process.Rational([1, -a, -b], [[[1.0]]], [[1.0]]), y),
    "StateSpace": lambda a, b, y: pk.loglike(process.StateSpace([[a, b], [1, 0]], [[1], [0]], [[1, 0]]), y),
    "VAR": lambda a, b, y: models.VAR(1, 2, trend="n").loglike([a, b, 1], y),
    "Equations": by_equations,
}


def closed_form(a, b, y):
    start = (1 + b) * ((1 - b) * (y[0] ** 2 + y[1] ** 2) - 2 * a * y[0] * y[1])
    errors = y[2:] - a * y[1:-1] - b * y[:-2]
    determinant = (1 + b) ** 2 * (1 - b - a) * (1 - b + a)
    return -0.5 * (len(y) * np.log(2 * np.pi) - np.log(determinant) + start + errors @ errors)


@pytest.mark.parametrize("form", SECOND_ORDER)
def test_double_zero_and_unit_roots_in_every_form(form, rng):
    loglike, y = SECOND_ORDER[form], rng.normal(size=40)
    for a, b in [(1.4, -0.49), (0.7, 0), (0, 0)]:
        for nudge in (-1e-6, -1e-12, 0, 1e-12, 1e-6):  # so the slope through the point is right too
            assert loglike(a, b + nudge, y) == pytest.approx(closed_form(a, b + nudge, y), abs=1e-10)
    assert loglike(1 - 1e-8, 0, y) == pytest.approx(closed_form(1 - 1e-8, 0, y), abs=1e-6)
    with pytest.raises(ValueError, match=r"non-stationary|unit root"):
        loglike(1, 0, y)


@pytest.mark.parametrize("name", ["Taylor", "FactorDemand", "VARMA"])
def test_quarters_dated_by_their_first_or_last_day_are_the_same_data(name):
    model, params, y = sample(name)
    quarters = pd.period_range("1990Q2", periods=len(y), freq="Q")
    first, last = quarters.to_timestamp(), quarters.to_timestamp(how="end").normalize()
    columns = [pd.Series(y[:, 0], first), pd.Series(y[:, 1], last)[1:]]
    y[0, 1] = np.nan
    assert model.loglike(params, dict(zip(model.series, columns, strict=True))) == model.loglike(params, y)


@pytest.mark.parametrize("method", ["exact", "whittle", "conditional"])
def test_no_indefinite_covariance_has_a_likelihood(method, rng):
    turns = np.linalg.qr(rng.normal(size=(200, 3, 3)))[0]
    cov = turns * [2, 1, -0.1] @ turns.mT
    values = pk.loglike(process.VARMA(None, None, cov), rng.normal(size=(20, 3)), method)
    assert (values == -np.inf).all()
