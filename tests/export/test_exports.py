import base64
import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from references.fits import wander

import pykernel as pk
from pykernel.export.latex import escaped
from pykernel.export.sheet import frame_csv

SAMPLES = Path(__file__).with_name("version1")
NAMES = ['=1+2;"<b>a</b>', "_$x^2$ & \\bf{é}#%~γ"]


class Named(pk.Model):
    series = shocks = NAMES
    parameters = (
        pk.Parameter("rho", -1, 1, names=NAMES),
        pk.Covariance("V", 2, names=["[a]", "*b", "@c--d"]),
    )

    def process(self, p):
        return pk.process.VARMA((p.rho[..., None] * np.eye(2))[:, None], None, p.V)

    def derived(self, p):
        return {"-<i>": 1e-7 * p.rho[:, 0]}


@pytest.fixture(scope="module")
def named():
    return Named().fit(pd.DataFrame(wander(40, 2), columns=NAMES), fixed={"@c--d": 0.0})


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_csv_keeps_every_digit(taylor_fit, tmp_path):
    assert taylor_fit.to_csv(tmp_path / "fit.csv", alpha=0.1) is None
    table = pd.read_csv(
        tmp_path / "fit.csv", converters={"estimate": float, "upper": lambda x: float(x or 0)}
    )
    assert table.estimate.tolist() == [*taylor_fit.params, *taylor_fit.derived.estimate]
    assert table.upper[:5].tolist() == taylor_fit.conf_int(0.1).upper.tolist()
    assert table.kind.tolist() == ["parameter"] * 5 + ["derived"]
    assert "not converged" in pk.load(SAMPLES / "unconverged.json").to_csv()


def test_no_name_is_a_formula(named, tmp_path):
    named.to_csv(tmp_path / "fit.csv")
    rows = list(csv.reader(io.StringIO((tmp_path / "fit.csv").read_text("utf-8-sig"))))
    assert [row[0] for row in rows[1:]] == ["'" + NAMES[0], NAMES[1], "[a]", "*b", "'@c--d", "'-<i>"]
    assert rows[5][-1] == "fixed"
    row = pd.DataFrame([["\t=x", "＝x", "a\r=b", -1.5, np.nan]], [" +x"])
    assert frame_csv(row).partition("\n")[2] == '"\' +x","\' =x","\'＝x","a =b",-1.5,\n'


def test_no_name_is_a_latex_command(named):
    assert escaped(NAMES[1]) == (
        r"\_\$x\textasciicircum{}2\$ \& \textbackslash{}bf\{é\}\#\%\textasciitilde{}$\gamma$"
    )
    assert escaped("a\n\nb--c") == "a  b-{}-c"
    text = named.to_latex()
    assert "\\bf" not in text
    assert "\n{[}a{]} & " in text
    assert re.search(r"\$[\d.]+\\times10\^\{-8\}\$", text)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(named, tmp_path):
    long = pk.models.VAR(3, 5).fit(wander(60, 3), "conditional")
    tables = [fit.to_latex() for fit in (named, long, pk.load(SAMPLES / "gmm.json"))]
    assert "\\begin{longtable}" in tables[1]
    start = "\\documentclass{article}\\usepackage{booktabs,longtable}\\begin{document}\n"
    (tmp_path / "a.tex").write_text(start + "".join(tables) + "\\end{document}", "utf-8")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-2000:]


@pytest.mark.long
def test_the_page_stands_alone_and_names_stay_text(named):
    page = Page(named.to_html())
    assert not page.tags & {"b", "i", "script", "link", "iframe"}
    assert {*NAMES, "-<i>"} <= set(page.texts)
    assert len(page.links) == 6
    for link in page.links:
        picture = ElementTree.fromstring(base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")))
        texts = {text.removeprefix("shock: ") for text in picture.itertext()}
        assert set(NAMES) <= texts or "smoothed shock" in texts


@pytest.mark.long
@pytest.mark.parametrize(("kind", "pictures"), [("mixed", 6), ("irregular", 5), ("conditions", 0)])
def test_each_kind_of_fit_has_a_page(kind, pictures):
    results = pk.load(SAMPLES / f"{kind}.json")
    page = Page(results.to_html())
    assert len(page.links) == pictures
    assert {*results.params.index, *results.notes} <= set(page.texts)
    assert not any(text.startswith("Not shown") for text in page.texts)
