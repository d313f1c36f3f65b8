import numpy as np
import pytest

from pykernel.replications.hansen_sargent import report as hansen_sargent
from pykernel.replications.output import Report


def test_the_information_matrix_gives_the_published_bands():
    second, third = hansen_sargent.EXPERIMENTS[1:3]
    errors = [hansen_sargent.information_errors(e.model, np.array(e.estimates), e.T) for e in (second, third)]
    np.testing.assert_allclose(1.96 * errors[1], [0.331, 0.731, 0.359, 2.069, 0.176], atol=6e-4)
    np.testing.assert_allclose(1.645 * errors[0], second.bands, atol=0.01)


def test_a_percentile_among_the_ends_of_a_ridge_is_marked():
    values = np.column_stack([np.arange(21.0), np.arange(21.0)])[::-1]
    arbitrary = (values > 17) & [True, False]
    assert hansen_sargent.percentiles(values, arbitrary, 50) == ["10", "10"]
    assert hansen_sargent.percentiles(values, arbitrary, 95) == ["ridge", "19"]


@pytest.mark.long
def test_the_replication_runs(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(hansen_sargent, "REPLICATIONS", 2)
    hansen_sargent.replicate(Report("Hansen and Sargent", tmp_path))
    text = capsys.readouterr().out
    assert text.count("ours, exact") == 7
    assert "0.278" in text
    words = " ".join(text.split())
    assert "which makes them 90% bands" in words
    assert words.count("does not follow from") == words.count("information matrix for F1 and psi1") == 1
    assert (tmp_path / "hansen_sargent_table1.png").exists()
