"""Models from .mod files, beside the nearest Python peer: solution and likelihood, on 160 rows.

The peer is Herbst's `dsge`: gensys, then Chandrasekhar recursions compiled by Numba. It has no batches.
"""

import numpy as np
import pytest
from dsge_peer import Peer
from dynare_numbers import FOLDER

import pykernel as pk


@pytest.fixture(scope="module", params=["medium", "keynesian"])
def case(request, tmp_path_factory):
    path = FOLDER / f"{request.param}.mod"
    model = pk.models.from_mod(path)
    data, truth = model.simulate(model.calibration, 160, rng=0), model.calibration.to_numpy()
    points = truth * np.random.default_rng(0).uniform(0.97, 1, (512, len(truth)))
    peer = Peer(path, model, data, tmp_path_factory.mktemp(request.param))
    np.testing.assert_allclose(model.loglike(points[:3], data), [peer(x)[0] for x in points[:3]], rtol=1e-9)
    yield model, model.likelihood(data), points, peer
    peer.close()


@pytest.mark.parametrize("members", [1, 512])
def test_a_likelihood(race, case, members):
    model, f, points, peer = case
    params, how = (points[0], "alone") if members == 1 else (points, "in a batch")
    label = f"{len(model.variables)} variables, {len(model.series)} series, {how}"
    race(label, lambda: f(params), {"dsge": peer(points[0], calls=50)[1]}, per=members, seconds=0.5)
