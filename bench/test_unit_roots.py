"""The exact diffuse likelihood."""

import numpy as np
import pytest
import statsmodels.api as sm

import pykernel as pk
from pykernel.process import StateSpace

NILE = sm.datasets.nile.load().data["volume"].to_numpy()


@pytest.mark.parametrize("members", [1, 1000])
def test_a_local_linear_trend(race, members):
    peer = sm.tsa.UnobservedComponents(NILE, "lltrend", use_exact_diffuse=True)
    cov = np.diag([1469.0, 3]) * (np.linspace(1, 2, members)[:, None, None] if members > 1 else 1)

    def ours():
        process = StateSpace([[1, 1], [0, 1]], np.eye(2), [[1, 0]], cov, [15099])
        return pk.loglike(process, NILE, initialization="diffuse")

    assert np.ravel(ours())[0] == pytest.approx(peer.loglike([15099, 1469, 3]))
    label = f"a local linear trend, 100 rows, {'alone' if members == 1 else 'in a batch'}"
    race(label, ours, {"statsmodels": lambda: peer.loglike([15099, 1469, 3])}, per=members)


def test_a_fit_of_the_nile(race):
    sizes = [pk.Deviation("sd_e"), pk.Deviation("sd_u")], {"e": "sd_e", "u": "sd_u"}
    model = pk.models.Equations("level = level(-1) + e; y = level + u", ["y"], *sizes)
    peer = sm.tsa.UnobservedComponents(NILE, "llevel", use_exact_diffuse=True)

    def ours():
        return model.fit(NILE, initialization="diffuse")

    assert ours().llf >= peer.fit(disp=False).llf - 1e-8
    race(
        "a fit of the local level, from five starts",
        ours,
        {"statsmodels, from one": lambda: peer.fit(disp=False)},
    )
