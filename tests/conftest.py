import os

import numpy as np
import pytest

import pykernel as pk

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def us():
    return pk.datasets.us_annual()


@pytest.fixture(scope="session")
def taylor_fit(us):
    return pk.models.Taylor(n=3, N=4).fit(us)
