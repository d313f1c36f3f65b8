import re

import pytest
from references.taylor_maxima import PLAIN

from pykernel.command import main


def test_the_main_job(tmp_path, capsys):
    assert main(["replicate", "taylor", "--figures", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    table = out[out.index("Table 5.") : out.index("Table 6.")]
    rows = [line.split() for line in table.splitlines() if re.match(r"\d+ +-", line)]
    assert [float(row[3]) for row in rows[:10]] == pytest.approx(PLAIN[3][:10], abs=1e-3)
    assert re.findall(r"-[\d.]+(?=\*)", table) == ["-58.5396", "-52.4917", "-52.0991"]
    assert "really -71.27" in table
    assert re.search(r"ours .* -45.3236\n", out)
    assert re.search(r"higher .* -44.2594\n", out)
    assert "The best fit has n = 3 and N = 1" in out
    for number in range(2, 7):
        assert (tmp_path / f"taylor_figure{number}.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_that_cannot_be_made_is_one_line_of_error(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["replicate", "taylor", "--figures", str(tmp_path / "taken")]) == 1
    assert re.fullmatch(r"pykernel: error: .*taken.*\n", capsys.readouterr().err)
