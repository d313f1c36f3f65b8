"""`pykernel smooth`: a model's variables and shocks in the past, and each shock's part in them."""

import argparse
from typing import Any

from .source import add_source, chosen_variables, located
from .values import Merge, names, texts_by_name

EXAMPLES = (
    "fit.json --variables gap --bands --figure gap.png --csv gap.csv",
    "model.mod data.csv --calibration --shocks",
    "model.mod data.csv --decomposition --variables y --groups demand=eg,eb --figure parts.pdf",
)


def _groups(text: str) -> dict[str, list[str]]:
    return {group: names(shocks) for group, shocks in texts_by_name(text).items()}


def add_parser(commands: Any) -> None:
    summary = "estimate hidden variables and shocks, and decompose history"
    parser, asked = add_source(commands, "smooth", summary, EXAMPLES)
    add = asked.add_mutually_exclusive_group().add_argument
    add("--filtered", action="store_true", help="give each period only the data recorded by its end")
    add("--shocks", action="store_true", help="the smoothed shocks, in place of variables")
    add("--decomposition", action="store_true", help="what each shock has done to each variable")
    text = "shocks to sum in a decomposition, as in demand=eg,eb,supply=ea"
    asked.add_argument("--groups", type=_groups, action=Merge, metavar="NAME=SHOCKS,...", help=text)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from .answers import deliver

    if options.groups and not options.decomposition:
        raise ValueError("--groups sums the shocks of a decomposition: give --decomposition too")
    if options.shocks and options.variables:
        raise ValueError("--shocks gives all the shocks. For some of them, name those in --variables alone")
    view, variables = located(options)[1], chosen_variables(options)
    if options.decomposition:
        deliver(view.historical_decomposition(variables, options.groups), options)
        return
    ask = view.filter if options.filtered else view.smooth
    deliver(
        view.smoothed_shocks() if options.shocks else ask(variables=variables),
        options,
        levels=1 - options.alpha,
    )
