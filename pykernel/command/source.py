"""For `smooth` and `forecast`: a model on data, from a saved fit, given parameters or a fit on the spot."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import listed, probability
from ..criteria.functions import CRITERIA, options_of
from .data import add_data_options
from .files import picture_format, require_places
from .fit import add_fit_options, fit_keywords, require_numbers
from .model_flags import add_command, add_model_options, calibrated, is_saved, settings
from .regressors import files_of
from .values import add_pairs, names

SEARCH = ("fixed", "start", "random_starts", "maxiter", "cov_type")
PREPARING = ("columns", "aggregate", "log", "diff", "scale", "first", "last", "detrend", "deseason", "exog")
CRITERION = ("method", "option", "initialization", "presample", "error_variances")
FAR = 5  # times the range of a fit's data
FLAGS = {"first": "from", "last": "to"}


def add_source(commands: Any, name: str, summary: str, examples: Sequence[str]) -> tuple[Any, Any]:
    """The subcommand, and its group for what is asked of the model."""
    parser = add_command(commands, name, summary, "FIT.json [DATA ...] | MODEL DATA [DATA ...]", examples)
    asked = parser.add_argument_group("what to find")
    add = asked.add_argument
    add(
        "--variables", type=names, metavar="NAME,...", help="any of the model's, or all (default: its series)"
    )
    uncertain = "allow for the error in the estimates, by so many draws (default: 1000)"
    add("--bands", type=int, nargs="?", const=1000, metavar="K", help=uncertain)
    add("--alpha", type=float, default=0.1, help="the probability outside the interval (default: 0.1)")
    group = add_model_options(parser)
    group.add_argument(
        "--times", action="store_true", help="in continuous time: rows stand at their own dates"
    )
    add_pairs(group, "--params", "its parameters, in place of a fit; a .mod file gives those left out")
    group.add_argument(
        "--calibration", action="store_true", help="take a .mod file's values, in place of a fit"
    )
    add_data_options(parser, required=False)
    add_fit_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--csv", metavar="FILE", help="write the table as CSV")
    add("--figure", metavar="FILE", help="draw it, as .png, .pdf or .svg")
    parser.set_defaults(default=parser.get_default)
    return parser, asked


def _refuse(options: argparse.Namespace, flags: Sequence[str], reason: str) -> None:
    if given := [name for name in flags if getattr(options, name) != options.default(name)]:
        raise ValueError(f"--{FLAGS.get(given[0], given[0]).replace('_', '-')} does not apply: {reason}")


def _criterion_options(options: argparse.Namespace) -> dict[str, Any]:
    known = options_of(CRITERIA[options.method])
    return {name: value for name, value in fit_keywords(options).items() if name in known}


def _with_bands(results: Any, options: argparse.Namespace) -> Any:
    if not results.converged:
        warnings.warn(f"the fit has not converged. {' '.join(results.notes[:1])}", stacklevel=1)
    return results if options.bands is None else results.bands(options.bands, options.seed)


def _compare(data: Any, results: Any) -> None:
    """A saved fit does not know how its data were prepared, but shows when others were prepared otherwise."""
    from ..front.results import fit_of

    for name, new, old in zip(
        data, data.to_numpy(float).T, fit_of(results).problem.panel.values[0].T, strict=True
    ):
        new, old = new[~np.isnan(new)], old[~np.isnan(old)]
        if len(new) and len(old) > 1 and abs(np.median(new) - np.median(old)) > FAR * np.ptp(old) > 0:
            warnings.warn(
                f"{name} is about {np.median(new):.4g} here, and ran from {old.min():.4g} to {old.max():.4g} "
                "in the fit. Prepare DATA with the same flags as the fit's, such as --log and --diff",
                stacklevel=1,
            )


def _saved(options: argparse.Namespace) -> tuple[Any, Any]:
    from ..front.posterior import Posterior
    from ..loading.saved_fit import load
    from .inputs import model_and_data

    own = ("set", "N", "sampling", "params", "calibration", "method", *SEARCH)
    _refuse(options, own, "a saved fit has its own model and estimates")
    if not options.data:
        _refuse(options, (*PREPARING, *CRITERION, "times"), "without DATA, a saved fit has its own")
    results = load(options.model)
    if isinstance(results, Posterior):
        _refuse(options, ("bands",), "a posterior has its own")
        if options.data:
            raise ValueError(f"{options.model} holds a posterior, which is of its own data: give no DATA")
        return results.model, results
    view = _with_bands(results, options)
    if not options.data:
        return results.model, view
    told = argparse.Namespace(**vars(options) | {"sampling": "as it is"})  # by the saved model
    model, data, exog = model_and_data(told, {}, results.model)
    _compare(data, results)
    if options.times:  # the rows' times are part of such a model
        return model, model.at(view.params, data, exog=exog, **_criterion_options(options))
    return model, view.apply(data, exog=exog, **_criterion_options(options))


def located(options: argparse.Namespace, inputs: Sequence[str] = ()) -> tuple[Any, Any]:
    """The model, and what has its paths. `inputs` are any further files that the command reads."""
    from .inputs import model_and_data

    picture_format(options.figure)
    probability(options.alpha, "--alpha")
    read = [
        options.model,
        *options.data,
        *files_of(options),
        *inputs,
        *filter(None, [options.error_variances]),
    ]
    require_places([options.csv, options.figure], read)
    if is_saved(options.model):
        return _saved(options)
    if not options.data:
        raise ValueError(f"{options.model} needs DATA. Only a saved fit, such as fit.json, has its own")
    if not (options.params or options.calibration):
        keywords = fit_keywords(options)
        model, data, exog = model_and_data(options, settings(options))
        return model, _with_bands(model.fit(data, exog=exog, **keywords), options)
    _refuse(options, ("bands", *SEARCH), "with --params or --calibration nothing is estimated")
    require_numbers(options.params, "--params")
    model, data, exog = model_and_data(options, settings(options))
    model, params = calibrated(model, options)
    if missing := [name for name in model.param_names if name not in params]:
        raise ValueError(f"--params lacks {listed(missing)}")
    return model, model.at(params, data, options.method, exog=exog, **_criterion_options(options))


def chosen_variables(options: argparse.Namespace) -> Any:
    return "all" if options.variables == ["all"] else options.variables
