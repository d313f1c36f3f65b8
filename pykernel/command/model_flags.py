"""The arguments that choose a model and its options, and the help on each model."""

import argparse
import inspect
import textwrap
from collections.abc import Sequence
from typing import Any

from ..front.model import Model
from ..loading import catalog
from .values import add_pairs, value_or_pairs


def model_help(name: str) -> str:
    """A built-in model's equations, options, series and parameters, or the last two of a file's."""
    lines = [name]
    if not catalog.is_file(name):
        kind = catalog.model_class(name)
        options = catalog.model_options(kind)
        shown = [f"{key}={'?' if o.default is o.empty else o.default}" for key, o in options.items()]
        lines = [f"{kind.__name__}: {inspect.getdoc(kind)}", "", f"options for --set: {', '.join(shown)}"]
    if not _needs_series(name):  # a VAR has neither until it has data
        model = catalog.make_model(name)
        lines += [f"series: {', '.join(model.series)}", f"parameters: {', '.join(model.param_names)}"]
    filled = (line if "\n" in line else textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)
    return "\n".join(filled)


class _Help(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        try:
            print(parser.format_help() if namespace.model is None else model_help(namespace.model))
        except (ValueError, OSError) as error:
            parser.error(str(error))
        parser.exit()


def subcommand(commands: Any, name: str, summary: str, epilog: str, **more: Any) -> Any:
    more |= {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    return commands.add_parser(name, help=summary, description=summary, epilog=epilog, **more)


def example_lines(name: str, examples: Sequence[str]) -> str:
    return "\n".join(["examples:", *(f"  pykernel {name} {line}" for line in examples)])


def add_command(commands: Any, name: str, summary: str, usage: str, examples: Sequence[str]) -> Any:
    """A subcommand whose first argument is a model. After a model's name, --help describes that model."""
    models = textwrap.fill(", ".join(catalog.by_name()), 78, initial_indent="  ", subsequent_indent="  ")
    epilog = f"models:\n{models}\n\n{example_lines(name, examples)}"
    heading = {"prog": f"pykernel {name}", "usage": f"pykernel {name} {usage} [options]"}
    parser = subcommand(commands, name, summary, epilog, add_help=False, **heading)
    parser.add_argument("model", metavar="MODEL", help="a model's name, in any case, or a .mod file")
    parser.add_argument(
        "-h", "--help", action=_Help, nargs=0, help="show this, or after MODEL its equations and options"
    )
    return parser


def add_model_options(parser: Any, clock: bool = True) -> Any:
    group = parser.add_argument_group("the model")
    add_pairs(group, "--set", "its options, such as n=3,trend=c or order=2,1")
    if clock:
        group.add_argument("--N", type=int, help="how many of its periods pass in one row of the data")
    group.add_argument(
        "--sampling",
        type=value_or_pairs,
        metavar="RULE",
        help="point, average, sum, difference or growth: one for all series, a list, or SERIES=RULE,...",
    )
    return group


def settings(options: argparse.Namespace) -> dict[str, Any]:
    flags = {name: given for name in ("N", "sampling") if (given := getattr(options, name, None)) is not None}
    if twice := [name for name in flags if name in options.set]:
        raise ValueError(f"{twice[0]} is given both as --{twice[0]} and in --set")
    return options.set | flags


def takes(name: str, option: str) -> inspect.Parameter | None:
    return None if catalog.is_file(name) else catalog.model_options(catalog.model_class(name)).get(option)


def _needs_series(name: str) -> bool:
    series = takes(name, "series")
    return series is not None and series.default is series.empty


def build(name: str, given: dict[str, Any], columns: Sequence[str] = ()) -> Model:
    """A model with no series of its own, such as a VAR, takes the data's columns."""
    if columns and _needs_series(name):
        given = {"series": list(columns)} | given
    return catalog.make_model(name, given)


def is_saved(name: str) -> bool:
    return name.lower().endswith(".json")


def calibrated(model: Model, options: argparse.Namespace) -> tuple[Model, dict[str, float]]:
    """The model's own values, overlaid with --params. A file's constants among those go into the model."""
    params, coefficients = options.params, tuple(f".{series}" for series in model.series if options.exog)
    constants = {
        name: value
        for name, value in params.items()
        if name not in model.param_names and not name.endswith(coefficients)
    }
    if constants and catalog.is_file(options.model):
        model = model.replace(calibration=options.set.get("calibration", {}) | constants)
        params = {name: value for name, value in params.items() if name not in constants}
    return model, dict(getattr(model, "calibration", {})) | params
