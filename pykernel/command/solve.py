"""`pykernel solve`: the decision rules, moments and impulse responses of a .mod file."""

import argparse
import textwrap
from typing import Any

from .._arrays import listed
from ..export.document import as_json
from ..models.dynare import from_mod
from ..presentation.grids import WIDTH, titled
from ..solver.objective import NoPolicymaker
from .files import picture_format, require_places, write_chart
from .fit import require_numbers
from .model_flags import example_lines, subcommand
from .values import add_pairs, names

EXAMPLES = (
    "model.mod",
    "model.mod --params phi_pi=2,stderr.policy=0.1 --variables y,pi --steps 20",
    "model.mod --figure responses.png --csv responses.csv",
)


def add_parser(commands: Any) -> None:
    summary = "print a .mod file's decision rules, moments and impulse responses"
    parser = subcommand(commands, "solve", summary, example_lines("solve", EXAMPLES))
    parser.add_argument("model", metavar="MODEL", help="a linear Dynare file")
    group = parser.add_argument_group("the model")
    add_pairs(group, "--params", "values in place of the file's; assignments that use them follow")
    add_pairs(group, "--define", "macro variables, in place of the file's @#define")
    group.add_argument("--N", type=int, default=1, help="its periods in a row of data, if the file uses that")
    add = parser.add_argument_group("output").add_argument
    add("--variables", type=names, metavar="NAME,...", help="which to show (default: all)")
    add("--steps", type=int, default=12, metavar="K", help="of the impulse responses (default: 12)")
    add("--lags", type=int, default=5, metavar="K", help="of the autocorrelations (default: 5)")
    add("--json", action="store_true", help="print JSON in place of the tables")
    add("--csv", metavar="FILE", help="write the impulse responses as CSV")
    add("--figure", metavar="FILE", help="draw the impulse responses, as .png, .pdf or .svg")
    parser.set_defaults(run=run)


def _print_table(title: str, table: Any) -> None:
    print(titled(title, table))


def run(options: argparse.Namespace) -> None:
    import pandas as pd

    from ..export.sheet import frame_csv

    require_numbers(options.params, "--params")
    picture_format(options.figure)
    require_places([options.csv, options.figure], [options.model])
    model = from_mod(options.model, calibration=options.params, defines=options.define, N=options.N)
    variables = list(dict.fromkeys(options.variables or model.variables))
    if unknown := [name for name in variables if name not in model.variables]:
        raise ValueError(
            f"--variables names {listed(unknown)}, but the variables are {listed(model.variables)}"
        )
    solution = model.solve()
    every = solution.impulse_responses(options.steps, orthogonalize=True)
    responses = every[variables]
    shocks = list(responses[variables[0]])
    moments = solution.moments(options.lags).loc[variables]
    shares = solution.variance_decomposition().loc[variables]
    steady = solution.steady_state[variables].to_frame("steady state").T
    try:
        loss = solution.loss()
    except NoPolicymaker:
        loss = None

    if options.figure:
        write_chart(every, options.figure, variables=variables)
    if options.csv:
        frame_csv(responses.set_axis([f"{name}.{shock}" for name, shock in responses], axis=1), options.csv)
    if options.json:
        document = {
            "model": options.model,
            "roots": {"real": solution.roots.real, "imaginary": solution.roots.imag},
            "steady_state": solution.steady_state[variables].to_dict(),
            "rules": solution.rules[variables].to_dict(),
            "moments": moments.to_dict("index"),
            "variance_decomposition": shares.to_dict("index"),
            "impulse_responses": {name: responses[name].to_dict("list") for name in variables},
            "notes": solution.notes,
            "skipped": model.skipped,
        }
        print(as_json(document if loss is None else document | {"loss": loss.to_dict()}), end="")
        return

    print(f"{options.model} has a unique stable solution: {solution.counts}.")
    rules = pd.concat([steady, solution.rules[variables]]).T
    _print_table("Decision rules, in deviations from the steady state", rules)
    dots = " (a dot: a unit root, or no variance)" * bool(moments.isna().any(axis=None))
    _print_table("Moments" + dots, moments)
    _print_table("Shares of the variance", shares)
    if loss is not None:
        _print_table("The planner's objective", loss.to_frame("value"))
    for shock in shocks:
        if (table := responses.xs(shock, axis=1, level="shock")).any(axis=None):
            _print_table(f"Responses to one standard deviation of {shock}", table)
    notes = list(solution.notes)
    if solution.correlated:
        notes.append("Correlated shocks are made orthogonal in the order of varexo, as in Dynare.")
    for note in notes:
        print(f"\n{textwrap.fill(note, WIDTH)}")
    if model.skipped:
        print("\nSkipped:", *model.skipped, sep="\n  ")
