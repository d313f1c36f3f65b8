import os
import signal

import numpy as np
import pytest

import pykernel as pk

os.environ["MPLBACKEND"] = "Agg"
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long, as CI does")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long", False):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def us():
    return pk.datasets.us_annual()


@pytest.fixture(scope="session")
def taylor_fit(us):
    return pk.models.Taylor(n=3, N=4).fit(us)
