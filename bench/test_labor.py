"""The labor-market models: whole fits to US data, from the default starts."""

import time

import labor_peer
import pytest

import pykernel as pk
from pykernel.engine.problem import Problem
from pykernel.engine.starts import default_starts
from pykernel.front.model import structure_of

PEER = "NumPy and SciPy"


def starts_of(model, data):
    return default_starts(Problem(structure_of(model), structure_of(model).panel(data), "exact", {}))[0][0]


def timed(function):
    """One run is enough for a peer that takes seconds."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


@pytest.mark.parametrize(("method", "target"), [("exact", 20), ("conditional", None)])
def test_sargent(race, method, target):
    model, data = pk.models.LaborDemand(), pk.datasets.sargent_1978()
    starts = starts_of(model, data)
    llf, seconds = timed(lambda: labor_peer.sargent(data.to_numpy(), starts, method == "exact"))
    assert model.fit(data, method).llf == pytest.approx(llf, abs=1e-4)
    race(f"Sargent, {method} likelihood", lambda: model.fit(data, method).bse, {PEER: seconds}, target)


def test_kim(race):
    model, data = pk.models.PredeterminedWage(), pk.datasets.kim_1990()
    starts = starts_of(model, data)
    llf, seconds = timed(lambda: labor_peer.kim(data.to_numpy(), starts))
    own = labor_peer.kim_loglike(data.to_numpy(), labor_peer.kim_coordinates(starts[0]))
    assert model.loglike(starts[0], data) == pytest.approx(own, abs=1e-6)
    assert model.fit(data).llf > llf - 1e-4  # BFGS stops short, on one of the ridges
    race("Kim, exact likelihood", lambda: model.fit(data).bse, {PEER: seconds}, 20)
