"""`pykernel simulate`: a sample from a model, as CSV that `fit` reads."""

import argparse
from typing import Any

import numpy as np

from .._arrays import listed, whole_number
from ..data.exog import Exog, Rows, for_data, for_draws
from ..engine.regression import regressed
from ..export.document import as_json
from ..front.model import Model, structure_of
from .files import require_places
from .fit import require_numbers
from .model_flags import add_command, add_model_options, build, calibrated, is_saved, settings
from .regressors import add_exog_option, by_series, files_of
from .values import add_pairs, value

EXAMPLES = (
    "taylor --N 4 --params beta=0.5,gamma=0.1,V11=4,V22=9,V12=0",
    "model.mod --nobs 200 --from 1970Q1 --csv sample.csv",
    "saved-fit.json --nobs 100 --seed 1",
)


def add_parser(commands: Any) -> None:
    summary = "draw a sample from a model, or from a saved fit"
    parser = add_command(commands, "simulate", summary, "MODEL", EXAMPLES)
    group = add_model_options(parser)
    add_pairs(group, "--params", "its parameters; a .mod file or a saved fit gives those that are left out")
    add_exog_option(
        group, "a file of regressors, or SERIES=FILE for one series alone; a saved fit has its own"
    )
    add = parser.add_argument_group("the sample").add_argument
    add("--nobs", type=int, metavar="T", help="how many rows (default: 100, or as many as a saved fit had)")
    add("--seed", type=int, default=0, help="one seed gives one sample (default: 0)")
    add("--initial", type=value, metavar="LIST", help="where the trends of a model with unit roots start")
    dating = "date the rows from this year, quarter or month, such as 1970Q1"
    add("--from", dest="first", metavar="DATE", help=dating)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of CSV")
    add("--csv", metavar="FILE", help="write the CSV to a file")
    parser.set_defaults(run=run)


def _source(options: argparse.Namespace) -> tuple[Model, dict[str, float], int, dict[str, Any]]:
    """The model, its own parameters overlaid with the user's, its usual rows, and what else a fit knows."""
    given, params = settings(options), options.params
    if not is_saved(options.model):
        return *calibrated(build(options.model, given), options), 100, {}

    from ..front.results import Results, fit_of
    from ..loading.saved_fit import load

    if not isinstance(results := load(options.model), Results):
        raise ValueError(
            f"{options.model} holds a posterior, and a simulation needs one point: give a saved fit"
        )
    model, problem = results.model, fit_of(results).problem
    if (rules := problem.rules) != problem.structure.rules:  # the data's dates gave the spans
        given = {"sampling": list(rules)} | given
    values = problem.panel.values[0]
    stated = {"exog": problem.exog, "error_variances": problem.options.get("error_variances")}
    if problem.criterion.diffuse:
        stated["initial"] = values[np.isnan(values).argmin(axis=0), np.arange(values.shape[1])]
    return model.replace(**given), results.params.to_dict() | params, len(values), stated


def _labels(first: str | None, nobs: int) -> Any:
    import pandas as pd

    if first is None:
        return pd.RangeIndex(1, nobs + 1, name="t")
    try:
        start = pd.Period(first.upper().replace("M", "-"))
    except ValueError:
        start = None
    if not isinstance(start, pd.Period) or start.freqstr[0] not in "YQM":
        raise ValueError(
            f"--from must be a year, quarter or month, such as 1970, 1970Q1 or 1970-01, not {first!r}"
        )
    if (start + (nobs - 1)).year > 2999:
        raise ValueError(f"{nobs:,} rows from {first} run past the year 2999: leave out --from")
    return pd.period_range(start, periods=nobs, name="date")


def _regressors(options: argparse.Namespace, model: Model, nobs: int) -> Exog | None:
    """From the date in --from if the file has dates, and else from its first row."""
    from ..data.read import Regressors, read

    columns = [
        (wanted.series, column)
        for wanted in options.exog
        for _, column in read(Regressors(wanted.item)).items()
    ]
    exog = by_series(columns, {series: series for series in model.series})
    if options.first and all(column.index.dtype.kind not in "iu" for _, column in columns):
        return for_data(exog, model.series, Rows(nobs, _labels(options.first, nobs), set()))
    return for_draws(exog, model.series, nobs)


def run(options: argparse.Namespace) -> None:
    import pandas as pd

    from ..export.sheet import frame_csv

    require_numbers(options.params, "--params")
    require_places([options.csv], [options.model, *files_of(options)])
    model, known, rows, stated = _source(options)
    nobs = whole_number(rows if options.nobs is None else options.nobs, "nobs", 1)
    exog = _regressors(options, model, nobs) if options.exog else stated.get("exog")
    if (variances := stated.get("error_variances")) is not None and nobs > rows:
        raise ValueError(f"--nobs is {nobs}, but the fit's error variances are known in only {rows} rows")
    initial = stated.get("initial") if options.initial is None else options.initial
    space = regressed(structure_of(model), exog).space
    space.require_known([name for name in options.params if name in known], "--params")
    if missing := [name for name in space.names if name not in known]:
        raise ValueError(f"--params lacks {listed(missing)}")
    params = {name: known[name] for name in space.names}
    values = model.simulate(
        params,
        nobs,
        rng=options.seed,
        exog=exog,
        initial=initial,
        error_variances=None if variances is None else variances[:nobs],
    )
    frame = pd.DataFrame(values, _labels(options.first, len(values)), list(model.series))
    if options.csv:
        frame_csv(frame, options.csv)
    if options.json:
        index = frame.index.astype(str) if options.first else frame.index
        about = {"model": repr(model), "params": params, "seed": options.seed, "index": index.tolist()}
        print(as_json(about | {"data": dict(zip(model.series, values.T, strict=True))}), end="")
    elif not options.csv:
        print(frame_csv(frame), end="")
