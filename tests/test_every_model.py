"""What must hold for every model under every criterion."""

import inspect
import pickle

import pandas as pd
import pytest
from references.points import POINTS

import pykernel as pk

METHODS = ("exact", "whittle", "conditional", "gmm")
PAIRS = [(name, method) for name in POINTS for method in METHODS if name != "irregular" or method == "exact"]
# Options that keep GMM's moments few beside the rows.
OPTIONS = {"gmm": {"lags": 2, "hac_lags": 2}}


@pytest.mark.long
@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_a_replication_does_not_depend_on_its_neighbours(name, method):
    model, params, nobs = POINTS[name]
    options = {"method": method, "maxiter": 12, **OPTIONS.get(method, {})}
    together = pk.monte_carlo(model, params, nobs, 5, threads=2, **options).table
    alone = pk.monte_carlo(model, params, nobs, [3], threads=1, **options).table
    pd.testing.assert_frame_equal(alone, together[3:4].reset_index(drop=True), check_exact=True)


def needs_no_arguments(function):
    return all(p.default is not p.empty for p in inspect.signature(function).parameters.values())


@pytest.mark.long
@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_everything_on_a_result_works_or_says_why_not(name, method):
    model, params, nobs = POINTS[name]
    result = model.fit(model.simulate(params, nobs, rng=0), method, **OPTIONS.get(method, {}))
    stored = pickle.dumps(result)
    assert len(stored) < 150_000
    result = pickle.loads(stored)
    refused = {}
    for attribute in (
        a for a in dir(result) if a[0] != "_" and a not in ("profile_int", "lr_bse", "to_html")
    ):
        try:
            found = getattr(result, attribute)
            if inspect.ismethod(found) and needs_no_arguments(found):
                found()
        except ValueError as error:
            refused[attribute] = str(error)
    assert not {"summary", "notes", "bse", "optima", "conf_int", "to_csv", "to_latex"} & set(refused)
    assert all(len(reason.split()) > 5 for reason in refused.values())
    assert not result.converged or len(pk.bootstrap(result, reps=2).study.table) == 2
