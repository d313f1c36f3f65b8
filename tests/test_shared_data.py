"""Checks on real series that may not be redistributed. They skip where those are absent."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pykernel as pk

SHARED = Path(os.environ.get("PYKERNEL_SHARED", Path(__file__).parents[2] / "shared"))
pytestmark = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the check data are absent")


def test_the_bundled_annual_series_are_the_papers():
    np.testing.assert_array_equal(
        pk.datasets.us_annual(), pd.read_csv(SHARED / "data/us_annual.csv", index_col=0)
    )
