"""`pykernel replicate`: a paper's tables and figures, beside the published ones."""

import argparse
from importlib import import_module
from pathlib import Path
from typing import Any

from ..export.document import as_json
from .values import names

PAPERS = {
    "hansen-sargent": "Hansen and Sargent (1981): continuous-time models from discrete data",
    "taylor": "Christiano (1985): Taylor's staggered contracts and the timing interval",
    "sargent": "Sargent (1978): the demand for straight-time and overtime labor",
    "kim": "Kim (1990): predetermined and flexible wages",
    "hartley-whitt": "Hartley and Whitt (1997): demand and supply shocks, by GMM",
}


def add_parser(commands: Any) -> None:
    summary = "re-estimate a paper, and print its tables beside the published ones"
    parser = commands.add_parser("replicate", help=summary, description=summary)
    papers = parser.add_subparsers(title="papers", required=True, dest="paper", metavar="PAPER")
    for name, title in PAPERS.items():
        paper = papers.add_parser(name, help=title, description=title, allow_abbrev=False)
        add = paper.add_argument
        add("--json", action="store_true", help="print JSON in place of the text")
        where = "where to write them (default: figures)"
        add("--figures", type=Path, default="figures", metavar="FOLDER", help=where)
    own_data = papers.choices["hartley-whitt"].add_argument
    own_data("--data", type=Path, metavar="FILE", help="monthly or quarterly levels (default: the US series)")
    own_data("--columns", type=names, metavar="OUTPUT,PRICES", help="which of the file's series to use")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from ..replications.output import Report

    options.figures.mkdir(parents=True, exist_ok=True)
    report = Report(PAPERS[options.paper], options.figures, quiet=options.json)
    own = {name: getattr(options, name) for name in ("data", "columns") if name in options}
    paper = import_module(f"..replications.{options.paper.replace('-', '_')}.report", __package__)
    paper.replicate(report, **own)
    if options.json:
        print(as_json({"paper": options.paper, "parts": report.parts}), end="")
