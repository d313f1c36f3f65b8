"""`pykernel timing`: one fit for each speed of the model's clock."""

import argparse
from typing import Any

from ..export.document import as_json
from .data import add_data_options
from .files import picture_format, require_places, write_figure
from .fit import add_fit_options, fit_keywords
from .model_flags import add_command, add_model_options, settings, takes
from .regressors import files_of
from .values import add_pairs, axes_of, value

EXAMPLES = (
    "taylor us_annual --grid n=2..4 --figure timing.png",
    "model.mod data.csv --sampling average --N 1,3,13",
)


def add_parser(commands: Any) -> None:
    summary = "estimate how many of a model's periods pass in one row of the data"
    parser = add_command(commands, "timing", summary, "MODEL DATA [DATA ...]", EXAMPLES)
    group = add_model_options(parser, clock=False)
    clocks = "the values to try (default: 1..12)"
    group.add_argument("--N", dest="clocks", type=value, default="1..12", metavar="LIST", help=clocks)
    add_pairs(group, "--grid", "other options to vary as well, such as n=2..4")
    add_data_options(parser)
    add_fit_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--save", metavar="FILE", help="write the best fit as JSON, for pykernel.load")
    add("--csv", metavar="FILE", help="write the table as CSV")
    add("--figure", metavar="FILE", help="draw the profile, as .png, .pdf or .svg")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from ..export.sheet import frame_csv
    from ..front.results import account_for
    from ..front.timing_profile import timing_profile
    from .inputs import model_and_data

    if takes(options.model, "interval"):
        raise ValueError(f"{options.model} runs in continuous time, so it has no N to estimate")
    if options.method == "gmm":
        raise ValueError("timing compares likelihoods, and GMM has none: choose another --method")
    if "N" in options.set:
        raise ValueError("give the values of N to try as --N, not in --set")
    picture_format(options.figure)
    keywords = fit_keywords(options)
    require_places(
        [options.save, options.csv, options.figure], [options.model, *options.data, *files_of(options)]
    )
    model, data, exog = model_and_data(options, settings(options))
    profile = timing_profile(
        model, data, options.clocks, settings=axes_of(options.grid), exog=exog, **keywords
    )

    if options.save:
        profile.best.save(options.save)
    if options.csv:
        frame_csv(profile.table, options.csv)
    if options.figure:
        from matplotlib.figure import Figure

        profile.plot((figure := Figure(layout="constrained")).add_subplot())
        write_figure(figure, options.figure)
    if not options.json:
        print(profile, *getattr(model, "notes", ()), sep="\n")
        return
    names, cells = profile.table.index.names, []
    for cell, fit in profile.fits.items():
        chosen = dict(zip(names, cell if len(names) > 1 else [cell], strict=True))
        cells.append(
            {"settings": chosen, "lr": 2 * (profile.best.llf - fit.llf)} | account_for(fit).findings()
        )
    best = list(profile.fits.values()).index(profile.best)
    print(as_json({"best": cells[best]["settings"], "notes": profile.notes, "fits": cells}), end="")
