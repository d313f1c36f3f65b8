"""A few replications of bench/coverage_study.py, whose bands are meant to cover 90% of the time."""

import pytest
from coverage_study import study


@pytest.mark.parametrize(("N", "reps", "refits", "source"), [(3, 16, 0, "covariance"), (1, 10, 59, "bootstrap")])
def test_bands_cover_about_as_often_as_they_say(N, reps, refits, source):
    table = study(N, reps, rows=60, draws=100, refits=refits)
    coverage, plug_in = table[source].mean(), table["plug-in"].mean()
    assert len(table) >= reps - 1 and len(coverage) == 4
    assert 0.83 < coverage.mean() < 0.96 and coverage.min() > 0.72
    assert coverage["smoothed gap"] > plug_in["smoothed gap"]
