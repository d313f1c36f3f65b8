"""`pykernel montecarlo`: a study described in a TOML file."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..export.document import as_json
from .files import picture_format, require_places, write_figure
from .model_flags import subcommand

EXAMPLE = """a study file:
  nobs = 23
  reps = 10000
  [model]
  name = "Taylor"
  n = 3
  N = 4
  [params]
  beta = 0.27
  gamma = 0.013
  V11 = 21
  V22 = 59
  V12 = 15
  [estimators]        # optional, as are [designs], [fit], exog, rng, shocks and checkpoint
  right = {}
  annual = { settings = { N = 1 } }"""


def add_parser(commands: Any) -> None:
    summary = "run a Monte Carlo study that a TOML file describes"
    parser = subcommand(commands, "montecarlo", summary, EXAMPLE)
    add = parser.add_argument
    add("study", metavar="STUDY", help="the TOML file")
    add("--reps", type=int, metavar="K", help="how many replications, in place of the file's")
    add("--seed", type=int, help="in place of the file's rng")
    add("--checkpoint", metavar="FILE", help="keep finished replications there, and resume from them")
    add("--threads", type=int, metavar="K", help="how many to use (default: all)")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--csv", metavar="FILE", help="write every replication as CSV")
    add("--figure", metavar="FILE", help="draw the distributions, as .png, .pdf or .svg")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from ..export.sheet import frame_csv
    from ..montecarlo.config import read_study
    from ..montecarlo.plan import monte_carlo

    flags = {name: getattr(options, name) for name in ("reps", "checkpoint", "threads")}
    flags["rng"] = options.seed
    picture_format(options.figure)
    try:
        arguments = read_study(Path(options.study)) | {k: v for k, v in flags.items() if v is not None}
        require_places([options.csv, options.figure, arguments.get("checkpoint")], [options.study])
        study = monte_carlo(**arguments)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{options.study}: {error}") from None

    if options.csv:
        frame_csv(study.table.set_index("replication"), options.csv)
    if options.figure:
        write_figure(study.plot(), options.figure)
    tables = {"counts": study.counts(), "summary": study.summary(), "rejections": study.rejections()}
    with suppress(ValueError):  # unless there are several estimators of one likelihood
        tables["selection"] = study.selection()
    if options.json:
        records = {
            name: table.reset_index(drop=not any(table.index.names)).to_dict("records")
            for name, table in tables.items()
        }
        print(as_json(records | {"notes": study.notes}), end="")
        return
    print(study)
    if "selection" in tables:
        print("\nHow often each has the highest likelihood:")
        print(tables["selection"].to_string(float_format="{:.4g}".format))
