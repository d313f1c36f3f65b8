import re

import numpy as np
import pytest
from references.demand_supply import TABLE_6, TWIN

import pykernel as pk
from pykernel.models.demand_supply import DemandSupply
from pykernel.replications.hartley_whitt import report as hartley_whitt
from pykernel.replications.output import Report


@pytest.fixture
def levels():
    return pk.datasets.us_monthly().loc["1970":"2004", ["cpiaucsl", "indpro", "awhman"]]


@pytest.mark.long
def test_the_whole_report_on_a_users_file(levels, tmp_path, capsys, monkeypatch):
    levels.to_csv(tmp_path / "$^$.csv")
    figures, save = {}, Report.figure
    monkeypatch.setattr(Report, "figure", lambda self, name, figure: figures.update({name: figure}))
    monkeypatch.setattr(hartley_whitt, "REPLICATIONS", 19)
    report = Report("", tmp_path)
    hartley_whitt.replicate(report, tmp_path / "$^$.csv", ["indpro", "cpiaucsl"])
    out = capsys.readouterr().out
    assert re.search(r"output, output +312.7867 +253.7742 +330.9158 +391.4342 +625.0836\n", out)
    assert re.search(r"twin +0.9064 +0.6277 +12.2595 .* 8.9 +0.2 +25.3 +65.5\n", out)
    assert "indpro and cpiaucsl of $^$.csv, 1970Q1 to 2004Q4" in out
    data = DemandSupply.prepare(levels[["indpro", "cpiaucsl"]])
    assert re.search(
        rf"unexplained +{DemandSupply().fit(data, 'gmm', weights='identity').objective:.4g} ", out
    )
    tests = next(part["table"] for part in report.parts if "bootstrap p" in part.get("table", [[]])[0])
    assert [int(row[-2]) + int(row[-1]) for row in tests[1:]] == [19, 19]
    assert "lag 1, point 1" in out and "lag 2, point 1" in out
    assert "of inflation's variance" in out and "At lag 2 the model misses" in " ".join(out.split())
    assert len(figures) == 7
    save(report, "last", figures["hartley_whitt_estimated"])
    assert (tmp_path / "last.png").read_bytes().startswith(b"\x89PNG")


def test_j_chooses_no_lag_within_its_own_spread():
    level = hartley_whitt.compared({1: 8.97307, 2: 8.97319}, 0.9)
    assert "does not choose" in level and "lower" not in level
    assert level == hartley_whitt.compared({1: 8.97319, 2: 8.97307}, 0.9)
    assert "Lag 2 has the lower" in hartley_whitt.compared({1: 9.5, 2: 6.0}, 0.9)


def test_the_twin_is_computed():
    (twin,) = hartley_whitt.equivalents(DemandSupply(2), np.array(TABLE_6["Netherlands"][1]))
    np.testing.assert_allclose(twin, TWIN, rtol=1e-5)


def test_columns_must_be_named_where_a_file_has_more(levels, tmp_path):
    levels.to_csv(tmp_path / "us.csv")
    with pytest.raises(ValueError, match="--columns: the file's series are 'cpiaucsl', 'indpro', 'awhman'"):
        hartley_whitt.replicate(Report("", tmp_path), tmp_path / "us.csv")
    with pytest.raises(ValueError, match="give one with --data"):
        hartley_whitt.replicate(Report("", tmp_path), None, ["a", "b"])
