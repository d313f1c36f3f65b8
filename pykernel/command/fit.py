"""`pykernel fit`: a model's estimates on data from files."""

import argparse
from typing import Any

from .._arrays import listed
from ..criteria.diffuse import STARTS
from ..criteria.functions import CRITERIA, options_of
from ..export.document import as_json
from .data import add_data_options
from .files import require_places
from .model_flags import add_command, add_model_options, settings
from .regressors import files_of
from .values import add_pairs

EXAMPLES = (
    "taylor us_annual --set n=3 --N 4",
    "var us_monthly --columns indpro,cpiaucsl --log --diff --set lags=2",
    "model.mod gdp.csv prices.xlsx --sampling average --html report.html",
    "taylor --help",
)


def add_criterion_options(group: Any, methods: list[str]) -> None:
    add = group.add_argument
    add("--method", choices=methods, default="exact", help="the criterion (default: exact)")
    options = {method: ", ".join(options_of(CRITERIA[method])) for method in methods}
    known = "; ".join(f"{method} has {names}" for method, names in options.items() if names)
    add_pairs(group, "--option", f"the criterion's options: {known}")
    add(
        "--initialization",
        choices=STARTS,
        help="of the exact likelihood: diffuse for a model with unit roots",
    )
    add("--presample", type=int, metavar="ROWS", help="how many first rows to take as given")
    add("--error-variances", metavar="FILE", help="known variances of measurement errors, a column a series")
    add_pairs(group, "--fixed", "parameters to hold at these values")


def add_fit_options(parser: Any) -> None:
    group = parser.add_argument_group("the fit")
    add = group.add_argument
    add_criterion_options(group, list(CRITERIA))
    add_pairs(group, "--start", "where to start, in place of the model's own starts")
    add("--random-starts", type=int, default=0, metavar="K", help="how many more starts to scatter")
    add("--seed", type=int, default=0, help="of those starts (default: 0)")
    add("--maxiter", type=int, default=500, metavar="K", help="iterations from each start (default: 500)")
    add("--cov-type", choices=("hessian", "sandwich"), default="hessian", help="of the standard errors")
    add("--threads", type=int, metavar="K", help="how many to use (default: all)")


def criterion_keywords(options: argparse.Namespace) -> dict[str, Any]:
    known = options_of(CRITERIA[options.method])
    flags = ("initialization", "presample", "error_variances")
    given = {name: value for name in flags if (value := getattr(options, name)) is not None} | options.option
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f"--method {options.method} has no option {listed(unknown)}; it has {listed(known) or 'none'}"
        )
    if isinstance(given.get("error_variances"), str):
        from ..data.read import read

        given["error_variances"] = read(given["error_variances"])
    return given


def fit_keywords(options: argparse.Namespace) -> dict[str, Any]:
    given = criterion_keywords(options)
    for flag in ("fixed", "start"):
        require_numbers(getattr(options, flag), f"--{flag}")
    passed = ("method", "fixed", "random_starts", "maxiter", "cov_type", "threads")
    keywords = {name: getattr(options, name) for name in passed}
    return keywords | {"start": options.start or None, "rng": options.seed} | given


def require_numbers(values: dict[str, Any], flag: str) -> None:
    for name, value in values.items():
        if type(value) not in (int, float):
            raise ValueError(f"{flag} needs one number for {name}, not {value!r}")


def add_parser(commands: Any) -> None:
    summary = "estimate a model on data from files"
    parser = add_command(commands, "fit", summary, "MODEL DATA [DATA ...]", EXAMPLES)
    times = "in continuous time: take each row at its own date, however uneven"
    add_model_options(parser).add_argument("--times", action="store_true", help=times)
    add_data_options(parser)
    add_fit_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--save", metavar="FILE", help="write the whole fit as JSON, for pykernel.load")
    add("--csv", metavar="FILE", help="write the estimates as CSV")
    add("--latex", metavar="FILE", help="write a LaTeX table")
    add("--html", metavar="FILE", help="write a report with figures")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from ..front.results import account_for
    from .inputs import model_and_data

    keywords = fit_keywords(options)
    files = {"save": options.save, "to_csv": options.csv, "to_latex": options.latex, "to_html": options.html}
    require_places(files.values(), [options.model, *options.data, *files_of(options)])
    model, data, exog = model_and_data(options, settings(options))
    results = model.fit(data, exog=exog, **keywords)
    for method, path in files.items():
        if path:
            getattr(results, method)(path)
    print(as_json(account_for(results).findings()) if options.json else f"{results.summary()}\n", end="")
