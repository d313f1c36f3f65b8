"""Where the Whittle likelihood has no peak: on a spike, and at a unit root."""

import numpy as np
import pytest
from references.points import POINTS

import pykernel as pk
from pykernel.engine.effort import Effort
from pykernel.engine.lone import estimate
from pykernel.optimize.examine import AT_EDGE

PAIR = pk.models.VARMA(2, (0, 1), trend="n")


def toward_a_spike(y, gap):
    """I - M is all but singular, and its range holds the data's coefficient at frequency π."""
    u = (-1.0) ** np.arange(len(y)) @ y
    v = np.array([-u[1], u[0]]) / np.hypot(*u)
    return np.r_[(1 - gap) * np.outer(v, v).ravel(), 1, 1, 0]


def test_a_climb_up_a_spike_is_stopped_and_named(tmp_path):
    y = PAIR.simulate([0.5, 0, 0, 0.5, 1, 1, 0], 40, rng=0)
    heights = [PAIR.loglike(toward_a_spike(y, gap), y, "whittle") for gap in (1e-4, 1e-5, 1e-6)]
    assert np.diff(heights) == pytest.approx(np.log(10), abs=0.01)
    result = PAIR.fit(y, "whittle", start=toward_a_spike(y, 0.003))
    assert not result.converged
    assert "grows without bound" in result.notes[0]
    result.save(tmp_path / "fit.json")
    assert pk.load(tmp_path / "fit.json").notes[0] == result.notes[0]


def test_an_ordinary_peak_is_no_spike():
    y = PAIR.simulate([0.5, 0, 0, 0.5, 1, 1, 0], 400, rng=0)
    result = PAIR.fit(y, "whittle")
    assert result.converged
    assert (np.abs(result.params - PAIR.fit(y).params) < 0.3 * result.bse).all()


@pytest.mark.long
def test_a_likelihood_without_bound_gives_no_ratio():
    model, params, _ = POINTS["PredeterminedWage"]
    table = model.fit(model.simulate(params, 50, rng=0), "whittle", start=params).test_restrictions()
    assert not table["converged"].any()
    assert table[["statistic", "pvalue"]].isna().all(axis=None)


def test_a_brief_fit_stops_at_a_unit_root():
    y = np.arange(60.0)[:, None] + np.random.default_rng(0).normal(size=(60, 1)).cumsum(axis=0)
    model = pk.models.VAR(1, 1, trend="n")
    problem = model._problem(y, "whittle", {})
    with np.errstate(all="ignore"):
        found = estimate(problem, Effort([1 - 1e-7, 60], maxiter=0), brief=True)
    assert found.peaks.outcome.tolist() == [AT_EDGE]
