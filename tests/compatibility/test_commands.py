"""The command lines of the released manual, and the figures in their JSON."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from pykernel.command import main

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "commands.json").read_text(encoding="utf-8"))


def require_same(released, found):
    if isinstance(released, dict):
        for key in released:
            require_same(released[key], found[key])
    elif isinstance(released, list):
        assert len(found) == len(released)
        require_same(dict(enumerate(released)), found)
    else:
        assert found == (pytest.approx(released, rel=1e-6) if isinstance(released, float) else released)


@pytest.mark.long
def test_the_manuals_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / "studies/prices.mod", "model.mod")
    for line, figures in RELEASED.items():
        assert main([*shlex.split(line)[1:], "--json"]) == 0, line
        require_same(figures, json.loads(capsys.readouterr().out))
    assert all(Path(name).stat().st_size for name in ("timing.png", "timing.csv", "responses.png"))
