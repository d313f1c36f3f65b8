"""Runs the examples, and the Python blocks of each page in order in one namespace.

Those whose code is still as it was released run in tests/compatibility/test_programs.py instead, and the
tutorial in tests/export/test_tutorial.py.
"""

import re

import pytest
from compatibility import manual
from compatibility.manual import PAGES, ROOT

import pykernel as pk

CODE = re.compile(r"```.*?```|`[^`]*`", re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in manual.CHANGED if name != "tutorial.md"])
def test_a_page_or_an_example_runs(name, tmp_path):
    manual.run(name, tmp_path)


def test_every_link_leads_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", CODE.sub("", text(page)))
    ]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    reference = text(ROOT / "docs/api.md")
    names = [name for module in (pk, pk.models, pk.process, pk.datasets) for name in module.__all__]
    names += [
        name for kind in (pk.Model, pk.Results, pk.process.Process) for name in dir(kind) if name[0] != "_"
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}[`(.]", reference)] == []
