import json

import numpy as np
import pytest

import pykernel as pk
from pykernel.command import main


def test_each_cell_is_an_ordinary_fit(us, taylor_fit):
    profile = pk.timing_profile(pk.models.Taylor(), us, N=[1, 4], n=[2, 3])
    assert list(profile.table.index) == [(2, 1), (2, 4), (3, 1), (3, 4)]
    assert profile.table.loc[(3, 4), "llf"] == taylor_fit.llf == profile.best.llf
    assert profile.table["lr"].min() == 0
    assert any("best N is the largest tried" in note for note in profile.notes)
    lines = profile.plot().lines
    np.testing.assert_array_equal(lines[1].get_ydata(), profile.table.loc[3, "llf"])


def test_the_clock_of_a_model_other_than_taylors_is_recovered():
    truth = pk.models.VAR(1, 1, N=2, sampling="average", trend="n")
    data = truth.simulate([0.6, 1.0], 20_000, rng=1)
    profile = pk.timing_profile(truth, data, N=[1, 2, 3, 6])
    assert profile.best.model.N == 2
    assert profile.table.loc[1, "lr"] > 20
    assert not profile.notes


def test_the_progress_bar_shows_on_request(us, capsys):
    pk.timing_profile(pk.models.Taylor(), us, N=[1])
    assert capsys.readouterr().err == ""
    pk.timing_profile(pk.models.Taylor(), us, N=[1], progress=True)
    assert "0/1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("grid", "cause"),
    [({"N": []}, "no value of N"), ({"N": [0]}, "at least 1"), ({"settings": {"m": [1]}}, "cannot be made")],
)
def test_bad_grids(us, grid, cause):
    with pytest.raises(ValueError, match=cause):
        pk.timing_profile(pk.models.Taylor(), us, **grid)


def test_the_command_reports_the_continuous_limit_as_json(capsys):
    assert main(["timing", "taylor", "us_annual", "--set", "n=3", "--N", "1,inf", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["best"] == {"N": "inf"}


@pytest.mark.parametrize("kind", [pk.models.LaborDemand, pk.models.PredeterminedWage])
def test_a_year_is_discounted_alike_on_every_clock(kind):
    assert kind(N=3).b ** 3 == pytest.approx(kind().b)
