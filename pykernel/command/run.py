"""`pykernel run`: does what a .mod file asks, prints the tables and writes one report."""

import argparse
import os
import re
from typing import Any

from .._arrays import whole_number
from .._files import as_path, write_bytes
from .._kernels import threads
from ..export.document import as_json, one_line
from .files import require_places
from .fit import require_numbers
from .model_flags import example_lines, subcommand
from .values import add_pairs, value_or_pairs

EXAMPLES = (
    "model.mod",
    "model.mod --params phi_pi=2 --define habits=1 --html habits.html",
    "model.mod --data annual.csv --N 4 --sampling average --mode-only",
)


def add_parser(commands: Any) -> None:
    summary = "do a .mod file's commands, print the tables and write a report"
    parser = subcommand(commands, "run", summary, example_lines("run", EXAMPLES))
    parser.add_argument("model", metavar="MODEL", help="a Dynare file")
    add = (group := parser.add_argument_group("the model")).add_argument
    add_pairs(group, "--params", "values in place of the file's; assignments that use them follow")
    add_pairs(group, "--define", "macro variables, in place of the file's @#define")
    add("--N", type=int, default=1, help="how many of its periods pass in one row of the data")
    rules = "point, average, sum, difference or growth: one for all series, a list, or SERIES=RULE,..."
    add("--sampling", type=value_or_pairs, metavar="RULE", help=rules)
    add = parser.add_argument_group("estimation and simulation").add_argument
    add("--data", metavar="FILE", help="in place of the file's datafile; first_obs and nobs still cut it")
    add("--mode-only", action="store_true", help="stop at the posterior's mode, whatever mh_replic says")
    add("--ess", type=int, default=1000, metavar="K", help="effective draws of a posterior (default: 1000)")
    add("--seed", type=int, help="of starts, draws and simulations (default: set_dynare_seed's, or 0)")
    add("--threads", type=int, metavar="K", help="how many to use (default: all)")
    add = parser.add_argument_group("output").add_argument
    add("--html", metavar="FILE", help="the report (default: the file's name with .html, in this folder)")
    add("--all", action="store_true", help="show everything, in spite of noprint, nomoments and their like")
    add("--no-figures", action="store_true", help="leave the figures out of the report, which is quicker")
    add("--json", action="store_true", help="print JSON in place of the tables")
    parser.set_defaults(run=run)


def _require_ours(path: str, generator: str) -> None:
    if not (file := as_path(path)).is_dir():
        if not file.is_file():
            return
        with file.open("rb") as opened:
            head = opened.read(2_000).decode("latin-1")
        if not head or re.search(f'<meta name="generator" content="{generator} ', head):
            return
    raise ValueError(f"will not write {path}: it is not a report of this command. Name another with --html")


def run(options: argparse.Namespace) -> None:
    from ..export import run_report
    from .runner.script import perform
    from .runner.session import Session

    require_numbers(options.params, "--params")
    whole_number(options.ess, "--ess", 1, 10**6)
    whole_number(options.seed or 0, "--seed", 0)
    report = options.html or f"{os.path.splitext(os.path.basename(options.model))[0]}.html"
    require_places([report], filter(None, [options.model, options.data]))
    _require_ours(report, run_report.GENERATOR)
    with threads.using(options.threads):
        session = Session(
            options, (lambda text: None) if options.json else lambda text: print(text, flush=True)
        )
        try:
            perform(session)
        finally:  # whatever ends the run, what it found is kept
            if session.sections:
                _require_ours(report, run_report.GENERATOR)
                text = run_report.page(options.model, session.facts(), session.sections)
                write_bytes(report, text.encode("utf-8", "replace"))
    sections = session.sections
    if options.json:
        found = [section.findings() for section in sections]
        print(as_json({"model": options.model, "report": report, "commands": found}), end="")
    else:
        lines = (f"{run_report.verdict(section):<14}{section.heading}" for section in sections)
        print("\n== Summary ==\n", *lines, f"\nThe report is {one_line(report)}.", sep="\n")
    if failed := [section for section in sections if section.status == "failed"]:
        more = f" (and {len(failed) - 1} more failed)" * (len(failed) > 1)
        raise ValueError(f"{failed[0].heading} failed{more}: {failed[0].undone[-1]}")
