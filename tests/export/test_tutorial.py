"""The tutorial's code runs, and its text says what the numbers do."""

import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.long
def test_the_tutorial_says_what_its_code_finds(tmp_path, monkeypatch):
    def save(figure, name, dpi):
        figure.set_layout_engine(None)  # which takes longer than the drawing
        whole(figure, name, dpi=20)

    whole = pyplot.Figure.savefig
    monkeypatch.setattr(pyplot.Figure, "savefig", save)
    found = runpy.run_path(str(DOCS / "run_tutorial.py"))["run"](tmp_path)
    pyplot.close("all")
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in DOCS.glob("tutorial_*.png")}

    result, gap, parts = found["result"], found["gap"].predicted_mean["gap"], found["parts"]["gap"]
    assert result.converged
    assert len(result.optima) > 1
    said = {"kappa": 0.024, "inertia": 0.95, "mean.unemployment": 5.8}
    assert result.params[list(said)].to_dict() == pytest.approx(said, rel=0.025)
    assert gap.index.freqstr == "M"
    assert (gap.idxmin().year, gap.loc["2000":].idxmin().year) == (1982, 2009)
    assert gap[["1982-12", "2009-10", "2019-12"]].round().tolist() == [-10, -8, 4]
    assert all((gap.loc[year] > 2).all() for year in ("1968", "2000", "2019"))
    assert gap.corr(found["data"]["unemployment"]) < -0.99
    assert parts.loc[["1982-12", "2009-10"]].idxmin(axis=1).tolist() == ["costs", "demand"]
    assert parts["policy"].std() < 0.6 * min(parts["costs"].std(), parts["demand"].std())
    assert parts[["blip", "potential", "survey"]].abs().max(axis=None) < 1e-9

    ahead, later = found["ahead"].predicted_mean, found["later"].loc["2020"]
    assert 0 < ahead["gap"].iloc[-1] < gap.iloc[-1]
    assert ahead["unemployment"].iloc[0] < ahead["unemployment"].iloc[-1] < 5.8
    assert later.min() == pytest.approx(-12, abs=0.5)
    assert later.idxmin().month in (4, 5)
    assert (later.loc["2020-04":] < 0).all()
