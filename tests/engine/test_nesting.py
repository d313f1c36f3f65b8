import itertools

import numpy as np
import pytest
from statsmodels.datasets import macrodata

import pykernel as pk
from pykernel.engine import batch, nesting
from pykernel.engine.batch import fit_batch
from pykernel.engine.effort import Effort
from pykernel.engine.problem import Problem
from pykernel.front.model import structure_of
from pykernel.models import VARMA, varma
from pykernel.optimize.examine import CONVERGED


def seasonal(seed, T=130):
    """Strong cycles give low-order models several peaks."""
    rng, t = np.random.default_rng(seed), np.arange(T)
    waves = rng.normal(size=5) @ np.cos(np.outer(np.arange(1, 6), t) * np.pi / 6 + rng.uniform(0, 6, (5, 1)))
    return waves + 0.5 * np.diff(rng.normal(size=T + 1))


@pytest.mark.long
@pytest.mark.parametrize(("seed", "method"), [(0, "exact"), (1, "exact"), (2, "whittle"), (3, "conditional")])
def test_a_larger_model_ends_no_lower(seed, method):
    options = {"presample": 3} if method == "conditional" else {}
    llf = np.zeros((4, 3))
    for order in itertools.product(range(4), range(3)):
        llf[order] = VARMA(1, order).fit(seasonal(seed), method, **options).llf
    assert min(np.diff(llf, axis=0).min(), np.diff(llf, axis=1).min()) > -1e-4


def test_zeros_and_held_values_carry_over_to_the_smaller_models():
    y, held = seasonal(1), {"mean.y1": 0.1}
    small, large = (VARMA(1, (3, q), zeros=["L2.y1.y1"]).fit(y, fixed=held) for q in (1, 2))
    assert large.llf > small.llf - 1e-4
    assert large.params["mean.y1"] == 0.1


@pytest.mark.long
def test_studies_do_the_same_in_any_chunks():
    truth, estimators = [0.3, 1, 0], {f"q{q}": VARMA(1, (2, q)) for q in (1, 2)}
    whole, apart = (
        pk.monte_carlo(VARMA(1, (1, 0)), truth, 40, 12, estimators=estimators, chunk_size=size).table
        for size in (12, 5)
    )
    small, large = whole.llf.to_numpy().reshape(2, -1)
    assert (large > small - 1e-4).all()
    assert whole.equals(apart)


@np.errstate(all="ignore")
def test_giving_up_smaller_models_early_loses_no_peak(monkeypatch):
    structure = structure_of(VARMA(1, (2, 1), trend="n"))
    problem = Problem(
        structure, structure.panel([seasonal(seed)[:, None] for seed in range(60)]), "exact", {}
    )
    quick = fit_batch(problem, Effort())[0].value
    monkeypatch.setattr(varma, "MARGIN", np.inf)
    thorough = fit_batch(problem, Effort())[0].value
    monkeypatch.setattr(Effort, "tries_nested", lambda *_: False)
    assert (thorough > fit_batch(problem, Effort())[0].value + 0.1).sum() >= 3
    np.testing.assert_allclose(quick, thorough, 0, 1e-4)


def us_quarters(series, first, count):
    """Rates as they are, and the growth of everything else."""
    data = macrodata.load_pandas().data
    columns = [data[name][1:] if name == "infl" else np.diff(100 * np.log(data[name])) for name in series]
    return np.column_stack(columns)[first : first + count]


def test_two_real_series_end_no_lower():
    y = us_quarters(["realinv", "realgdp"], 96, 89)
    small, large = (VARMA(2, (lags, 1)).fit(y, maxiter=60).llf for lags in (1, 2))
    assert large > small - 1e-4


@pytest.mark.parametrize(
    ("series", "first"), [(["infl", "realinv"], 24), (["realdpi", "m1"], 5), (["realgovt", "m1"], 29)]
)
@np.errstate(all="ignore")
def test_a_smaller_model_that_crosses_a_plateau_is_not_given_up(series, first):
    """However little a sound peak of the larger model falls short of it."""
    y, structure = us_quarters(series, first, 90), structure_of(VARMA(2, (2, 1)))
    problem, level = Problem(structure, structure.panel(y), "exact", {}), VARMA(2, (1, 1)).fit(y).llf - 0.1
    peaks = nesting.unexamined(structure.space.default[None], np.array([level]), 1)
    peaks.outcome[:] = CONVERGED
    (point,) = batch.nesting(problem, {}, 60).above(problem, peaks)[1]
    assert problem.loglike(point) > level
