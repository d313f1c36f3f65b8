"""Runs a page or an example as it was released and as it stands. The blocks that both begin with run once."""

import contextlib
import io
import re
import shutil
import tomllib
from itertools import takewhile
from pathlib import Path

import numpy as np
from matplotlib import pyplot

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PRESENT = {path.name: path for path in (*PAGES, *sorted((ROOT / "examples").glob("*.py")))}
RELEASED = {path.name: path for path in sorted((HERE / "programs").glob("*.*"))}
FIGURES = tomllib.loads((HERE / "figures.toml").read_text(encoding="utf-8"))


def blocks(path):
    """Each block's code, and the number of lines above it."""
    text = "" if path is None else path.read_text(encoding="utf-8")
    if text and path.suffix == ".py":
        return [(text, 0)]
    found = re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [(block[1], text.count("\n", 0, block.start(1))) for block in found]


def versions(name):
    return [[code for code, _ in blocks(paths.get(name))] for paths in (RELEASED, PRESENT)]


UNCHANGED = [name for name in RELEASED if versions(name)[0] == versions(name)[1]]
CHANGED = [name for name in RELEASED | PRESENT if versions(name)[0] != versions(name)[1]]


def require_close(found, figure):
    values, tolerance = np.array(figure["values"]), figure["tolerance"]
    found = np.ravel(found).astype(float)
    np.testing.assert_allclose(
        found, values, tolerance, 1e-2 * tolerance * np.abs(values).max(), False, figure["of"]
    )


def _execute(path, part, namespace, folder, figures=()):
    for at, (code, lines_above) in list(enumerate(blocks(path)))[part]:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile("\n" * lines_above + code, str(path), "exec"), namespace)
        assert printed.getvalue() or path.suffix != ".py"
        for figure in figures:
            if figure["block"] == at:
                require_close(eval(figure["of"], namespace), figure)


def run(name, folder):
    shared = sum(takewhile(bool, map(str.__eq__, *versions(name))))
    namespace = {"__name__": "__main__"}
    released, figures = RELEASED.get(name), FIGURES[name] if name in RELEASED else ()
    (first := folder / "released").mkdir()
    try:
        _execute(released, slice(shared), namespace, first, figures)
        fork = dict(namespace), shutil.copytree(first, folder / "present")
        _execute(released, slice(shared, None), namespace, first, figures)
        _execute(PRESENT.get(name), slice(shared, None), *fork)
    finally:
        pyplot.close("all")
