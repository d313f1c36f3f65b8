import re

import numpy as np
import pytest
import statsmodels.api as sm

import pykernel as pk
from pykernel.command import main
from pykernel.replications.sargent.autoregressions import f_test


def replicated(paper, figures, folder, capsys):
    assert main(["replicate", paper, "--figures", str(folder)]) == 0
    for name in figures:
        assert (folder / f"{paper}_{name}.png").read_bytes().startswith(b"\x89PNG")
    out = " ".join(capsys.readouterr().out.split())
    assert not re.search(r"\de\+\d", out)  # the end of a search along a ridge
    return out


def test_the_granger_test_is_the_f_test_of_least_squares():
    levels = pk.datasets.sargent_1978(adjusted=False, trend=None)
    var = pk.models.VAR(list(levels), 4, trend="ct", seasonal=4).fit(levels, "conditional")
    y, t = levels.to_numpy(), np.arange(4, len(levels))
    x = np.column_stack([*(y[t - j] for j in range(1, 5)), t, np.eye(4)[t % 4]])
    expected = sm.OLS(y[t, 1], x).fit().f_test(np.eye(17)[2:12:3]).pvalue
    assert f_test(var, "n2", "w") == pytest.approx(expected, rel=1e-3)


@pytest.mark.long
def test_sargent(tmp_path, capsys):
    out = replicated("sargent", ["figures1to3", "tables10and12"], tmp_path, capsys)
    assert "These are not the author's figures" in out
    assert "log det V -11.98052 -12.11131 -11.98214 -12.10942 -12.04250" in out
    assert re.search(r"delta1 0\.62\d+ 0\.5886 0\.919\d 0\.9317", out)
    assert "d to inf 2378" in out and "alpha2 to 0 0.0009" in out
    assert "a ridge to infinity: f1, d, e" in out
    assert "response of n1 w n1 w to a shock in n1 n1 w w" in out
    assert "white noise is rejected in the residuals of n1 and n2, but not in the residuals of w" in out
    assert out.count("the model leaves serial correlation unexplained") == 3
    assert "by (14) its parameters give -0.0681" in out


@pytest.mark.long
def test_kim(tmp_path, capsys):
    out = replicated("kim", ["figures1to4"], tmp_path, capsys)
    assert "These are not the author's series" in out
    assert "rank 15 of 16" in out
    assert "delta2 to inf to inf 2.163" in out and "1 (bound) 0.9839" in out
    assert "as demand turns vertical" in out and "as supply turns vertical" in out
    assert re.search(r"supply_lag / supply_slope -0\.498\d? 0\.003\d+ -0\.499\d? 0\.00\d+ -0\.1899", out)
    assert "unrestricted VAR 10.30 2 0.006 13.18" in out
    assert re.search(r"conditional VARMA 62\.4\d 12 <0.001 96\.40 the exact VARMA 57\.2\d 12", out)
    assert re.search(r"VARMA without zeros (at least )?\d+\.\d\d 18 <0.001", out)
