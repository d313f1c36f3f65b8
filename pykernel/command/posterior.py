"""`pykernel posterior`: Bayesian estimates, on one clock or with the probability of several."""

import argparse
from typing import Any

from ..export.document import as_json
from .data import add_data_options
from .files import picture_format, require_places, write_chart
from .fit import add_criterion_options, criterion_keywords, require_numbers
from .model_flags import add_command, add_model_options, settings, takes
from .regressors import files_of
from .values import add_pairs, axes_of, value

EXAMPLES = (
    "model.mod data.csv --save posterior.json --figure priors.png",
    'taylor us_annual --prior "beta=beta(0.4,0.2),gamma=gamma(0.3,0.3),V=covariance(gamma(4,3))"',
    'taylor us_annual --prior "taylor()" --clocks 1..6 --grid n=2..4 --figure clocks.png',
)


def add_parser(commands: Any) -> None:
    summary = "draw from a model's posterior, and weigh its clocks"
    parser = add_command(commands, "posterior", summary, "MODEL DATA [DATA ...]", EXAMPLES)
    group = add_model_options(parser)
    group.add_argument("--times", action="store_true", help="in continuous time: rows stand at their dates")
    add_data_options(parser)
    group = parser.add_argument_group("the posterior")
    add = group.add_argument
    text = "a function of pykernel.priors, as in rho=beta(0.5,0.2) (default: a .mod file's own)"
    add("--prior", action="append", default=[], metavar="NAME=SHAPE(...),...", help=text)
    add_criterion_options(group, ["exact", "whittle", "conditional"])
    add_pairs(group, "--start", "a point near which you suspect a mode; none is needed")
    add("--ess", type=int, default=1000, metavar="K", help="effective draws wanted (default: 1000)")
    add("--max-likelihoods", type=int, metavar="K", help="when to give up (default: a million or more)")
    add("--seed", type=int, default=0, help="of the draws (default: 0)")
    add("--threads", type=int, metavar="K", help="how many to use (default: all)")
    add("--checkpoint", metavar="FILE", help="from which a stopped run resumes; a folder with --clocks")
    group = parser.add_argument_group("the probability of the clock")
    group.add_argument("--clocks", type=value, metavar="LIST", help="the values of N to weigh, such as 1..12")
    add_pairs(group, "--grid", "other options to vary as well, such as n=2..4")
    group.add_argument("--odds", type=value, metavar="LIST", help="their prior weights (default: equal)")
    add = parser.add_argument_group("output").add_argument
    add("--alpha", type=float, default=0.05, help="the probability outside an interval (default: 0.05)")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--save", metavar="FILE", help="write the posterior, or the likeliest clock's, for pykernel.load")
    add("--csv", metavar="FILE", help="write the draws, or the table of clocks, as CSV")
    add("--figure", metavar="FILE", help="draw priors and posteriors, as .png, .pdf or .svg")
    parser.set_defaults(run=run)


def _findings(post: Any, alpha: float) -> dict[str, Any]:
    draws, ends = post.params[post.ess.index], post.conf_int(alpha)
    columns = {"mean": draws.mean(), "sd": draws.std(), **ends, "mode": post.mode, "ess": post.ess}
    evidence = [f"log_marginal_likelihood{kind}" for kind in ("", "_se", "_laplace")]
    names = ["method", *evidence, "converged", "unsolved", "likelihoods", "fixed", "notes"]
    return {"model": repr(post.model), "alpha": alpha, **{name: getattr(post, name) for name in names}} | {
        "params": {name: {key: float(x[name]) for key, x in columns.items()} for name in draws}
    }


def _clock_findings(found: Any, alpha: float) -> dict[str, Any]:
    names, chances = found.table.index.names, found.table[["probability", "probability_se", "prior"]]
    cells = [
        {"settings": dict(zip(names, label if len(names) > 1 else [label], strict=True))}
        | row
        | _findings(post, alpha)
        for (label, post), row in zip(found.posteriors.items(), chances.to_dict("records"), strict=True)
    ]
    best = cells[int(found.probabilities.argmax())]["settings"]
    return {"best": best, "converged": found.converged, "notes": found.notes, "posteriors": cells}


def _require_one_clock_flag(options: argparse.Namespace) -> None:
    if options.clocks is None:
        if options.grid or options.odds is not None:
            raise ValueError("--grid and --odds go with --clocks, the values of N to weigh")
    elif takes(options.model, "interval"):
        raise ValueError(f"{options.model} runs in continuous time, so it has no N to estimate")
    elif "N" in settings(options):
        raise ValueError("give one clock as --N, or several as --clocks, but not both")


def run(options: argparse.Namespace) -> None:
    from .._arrays import probability
    from ..export.sheet import frame_csv
    from ..front.timing_posterior import timing_posterior
    from .inputs import model_and_data
    from .stated_priors import stated_priors

    _require_one_clock_flag(options)
    picture_format(options.figure)
    alpha, priors = probability(options.alpha, "--alpha"), stated_priors(options.prior)
    require_numbers(options.fixed, "--fixed")
    require_numbers(options.start, "--start")
    read = [options.model, *options.data, *files_of(options), *filter(None, [options.error_variances])]
    require_places([options.save, options.csv, options.figure, options.checkpoint], read)
    model, data, exog = model_and_data(options, settings(options))
    passed = ("method", "fixed", "ess", "max_likelihoods", "threads", "checkpoint")
    keywords = {name: getattr(options, name) for name in passed} | criterion_keywords(options)
    keywords |= {"priors": priors, "start": options.start or None, "rng": options.seed, "exog": exog}

    found: Any
    if options.clocks is None:
        found = best = model.posterior(data, **keywords)
        table = best.params.rename_axis("draw")
        text = as_json(_findings(best, alpha)) if options.json else f"{best.summary(alpha)}\n"
    else:
        grid = axes_of(options.grid)
        found = timing_posterior(model, data, options.clocks, settings=grid, odds=options.odds, **keywords)
        best, table = found.best, found.table
        text = as_json(_clock_findings(found, alpha)) if options.json else f"{found}\n"
    if options.save:
        best.save(options.save)
    if options.csv:
        frame_csv(table, options.csv)
    if options.figure:
        write_chart(found, options.figure)
    print(text, end="")
