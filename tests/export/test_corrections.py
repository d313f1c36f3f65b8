"""Fits that the first release saved with wrong numbers. Never write their files again."""

import json
from pathlib import Path

import pytest

import pykernel as pk

SAMPLES = Path(__file__).with_name("version1")


def stored(name):
    return json.loads((SAMPLES / name).read_text("utf-8"))


@pytest.mark.parametrize("model", [None, pk.models.VAR])
def test_a_wrong_value_is_called_corrected(model, tmp_path):
    """Of an autoregression with four roots at .95."""
    with pytest.warns(UserWarning, match="Corrected since it was saved") as caught:
        fit = pk.load(SAMPLES / "wrong-value.json", model)
    document = stored("wrong-value.json")
    right = fit.model.loglike(fit.params, document["data"]["values"])
    assert not any("edited" in str(warning.message) for warning in caught)
    assert (fit.llf, fit.params.to_dict()) == (document["summary"]["llf"], document["summary"]["params"])
    assert abs(right - fit.llf) > 1
    assert f"is {right:.4f}, and not the stored {fit.llf:.4f}" in fit.notes[0]
    fit.save(tmp_path / "again.json")
    with pytest.warns(UserWarning, match="Corrected"):
        assert pk.load(tmp_path / "again.json").notes == fit.notes


def test_a_checked_fit_that_differs_was_edited(tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(stored("wrong-value.json") | {"checked": True}), "utf-8")
    with pytest.warns(UserWarning, match="edited"):
        pk.load(tmp_path / "fit.json")


def test_wrong_standard_errors_are_called_corrected():
    """Of a least-squares VAR in log levels."""
    fit, document = pk.load(SAMPLES / "wrong-errors.json"), stored("wrong-errors.json")
    right = fit.model.fit(document["data"]["values"], "conditional").bse.iloc[0]
    assert fit.bse.to_dict() == document["summary"]["bse"]
    assert fit.notes[0].startswith("Corrected since it was saved: the standard errors of 'L1.payems.payems'")
    assert f"The first is {right:.4g}" in fit.notes[0]
