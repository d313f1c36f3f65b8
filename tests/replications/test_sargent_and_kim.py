import re

from pykernel.command import main


def replicated(paper, figures, folder, capsys):
    assert main(["replicate", paper, "--figures", str(folder)]) == 0
    for name in figures:
        assert (folder / f"{paper}_{name}.png").read_bytes().startswith(b"\x89PNG")
    return " ".join(capsys.readouterr().out.split())


def test_sargent(tmp_path, capsys):
    out = replicated("sargent", ["figures1to3", "tables10and12"], tmp_path, capsys)
    assert "These are not the author's figures" in out
    assert "log det V -11.98214 -12.10942 -11.98093 -12.11131 -12.04250" in out
    assert re.search(r"delta1 0\.919\d 0\.9317 0\.629\d 0\.5886", out)
    assert "a ridge to infinity: f1, d, e" in out


def test_kim(tmp_path, capsys):
    out = replicated("kim", ["figures1to4"], tmp_path, capsys)
    assert "These are not the author's series" in out
    assert "rank 15 of 16" in out
    assert re.search(r"unrestricted 10\.3 2 0\.005\d+ 13\.18", out)
    assert re.search(r"zero-restricted 57\.2\d 12 \S+ 96\.4", out)
