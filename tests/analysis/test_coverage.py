"""A few replications of bench/coverage_study.py, held to the whole study within their Monte Carlo error."""

import numpy as np
import pytest
from coverage_study import study

# As docs/responses.md has them, in per cent: responses, the smoothed gap, its decomposition, and forecasts.
# Each coverage comes with its standard error over 150 replications.
MEASURED = {
    "covariance": ([90.7, 88.0, 87.8, 88.5], [1.4, 0.6, 1.8, 1.0]),
    "bootstrap": ([89.8, 86.6, 89.8, 89.1], [1.8, 0.5, 1.5, 1.0]),
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "N", "reps", "refits"), [("covariance", 3, 16, 0), ("bootstrap", 1, 10, 59)]
)
def test_bands_cover_as_often_as_the_manual_says(source, N, reps, refits):
    table, (expected, errors) = 100 * study(N, reps, rows=60, draws=100, refits=refits), MEASURED[source]
    coverage = table[source].mean()
    assert len(table) == reps
    np.testing.assert_array_less(np.abs(coverage - expected), 3 * np.array(errors) * np.sqrt(150 / reps))
    assert coverage["smoothed gap"] > table["plug-in", "smoothed gap"].mean()
