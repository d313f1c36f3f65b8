"""`pykernel forecast`: the next rows, with any values that are given, or those that are awaited."""

import argparse
import os
import re
from typing import Any

import numpy as np

from .._arrays import listed, whole_number
from .source import add_source, chosen_variables, located
from .values import pairs

EXAMPLES = (
    "fit.json --steps 12 --bands --figure fan.png --csv forecast.csv",
    "fit.json longer.csv --given rate=1,1,1 --variables gap",
    "var us_monthly --columns unrate,tb3ms --set lags=2 --to 2019 --given path.csv",
)
STEPS = 8


def _given(text: str) -> str | dict[str, Any]:
    return pairs(text) if re.match('[^=,"]+=', text) and not os.path.isfile(text) else text


def add_parser(commands: Any) -> None:
    parser, asked = add_source(commands, "forecast", "forecast, with any future values given", EXAMPLES)
    add = asked.add_argument
    add("--steps", type=int, metavar="K", help=f"how many rows ahead (default: {STEPS})")
    given = "future values to condition on: a file, or NAME=VALUES from the first period on, none for free"
    add("--given", type=_given, action="append", default=[], metavar="FILE|NAME=VALUES", help=given)
    add("--future-exog", metavar="FILE", help="the regressors in those rows, as the model takes them")
    add("--nowcast", action="store_true", help="the values of periods that have begun and are not recorded")
    parser.set_defaults(run=run)


def _conditions(options: argparse.Namespace) -> list[tuple[str, Any]]:
    from .inputs import future_values

    found: list[tuple[str, Any]] = []
    for item in options.given:
        if isinstance(item, str):
            more = dict(future_values(options, item).items())
        else:
            lists = {name: values if isinstance(values, list) else [values] for name, values in item.items()}
            more = {name: [np.nan if x is None else x for x in values] for name, values in lists.items()}
        found += more.items()
    return found


def _by_name(conditions: list[tuple[str, Any]], model: Any) -> dict[str, Any]:
    """A name is found in any case, as those of the data's columns are."""
    from ..data.frames import matching

    known = list(dict.fromkeys([*model.series, *getattr(model, "variables", ()), *(model.shocks or ())]))
    names = [same[0] if len(same := matching(known, name)) == 1 else name for name, _ in conditions]
    if twice := [name for at, name in enumerate(names) if name in names[:at]]:
        raise ValueError(f"--given has {listed(twice)} twice")
    return {name: values for name, (_, values) in zip(names, conditions, strict=True)}


def run(options: argparse.Namespace) -> None:
    from .answers import deliver
    from .inputs import future_values

    if options.nowcast and (options.given or options.variables or options.steps is not None):
        raise ValueError("--nowcast gives the awaited series, and takes no --steps, --given or --variables")
    steps = whole_number(STEPS if options.steps is None else options.steps, "--steps", 1)
    given, exog = _conditions(options), options.future_exog and future_values(options, options.future_exog)
    files = [item for item in (*options.given, options.future_exog) if isinstance(item, str)]
    model, view = located(options, files)
    if options.nowcast:
        deliver(view.nowcast(exog=exog), options)
    else:
        known = _by_name(given, model) if given else None
        found = view.forecast(steps, given=known, variables=chosen_variables(options), exog=exog)
        deliver(found, options)
