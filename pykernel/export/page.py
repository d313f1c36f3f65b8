"""A fit as one HTML page that needs no other file and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style

from .._files import Location
from .._version import VERSION
from ..presentation.account import Account
from ..presentation.summary import html_table, number
from . import figures
from .canvas import STYLE, fix_layout
from .document import delivered, shortened

MAX_OPTIMA = 8
PICTURES = {
    "Data and forecast": (figures.data, "The forecast takes the parameters as known."),
    "Hidden variables": (figures.hidden, "Given all the data, with the parameters taken as known."),
    "Shocks": (figures.shocks, "In their own units, given all the data."),
    "Historical decomposition": (figures.decomposition, "What each shock has done to each series."),
    "Autocorrelations": (
        figures.autocorrelations,
        "Of each series as it is observed, about the model's mean.",
    ),
    "Impulse responses": (
        figures.responses,
        "To shocks of one standard deviation, made orthogonal in the model's order.",
    ),
    "Residuals": (figures.residuals, "Standardised forecast errors. Under the model, 95% lie in the band."),
}
# Names stay text, one fit gives one page, and a title's place takes no measuring.
SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "pykernel", "axes.titley": 1.0}
CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1f24; background: #fff; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.4rem }
h2 { font-size: 1.1rem; margin: 2rem 0 .3rem; break-after: avoid }
p { margin: .3rem 0; color: #555b64 }
img { width: 100%; break-inside: avoid }
.wide { overflow-x: auto }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap }
th:first-child { text-align: left; padding-left: 0 }
tr + tr > th, .facts th { font-weight: normal }
tr:first-child > th { border-bottom: 1px solid #1c1f24 }
.facts th, .facts tr:first-child > th { border: 0; color: #555b64; vertical-align: top }
.facts td { text-align: left; white-space: normal }
ul.notes { background: #fff6e5; border-left: 3px solid #d9730d; padding: .6rem 1rem .6rem 2rem }
"""


def _table(rows: list[list[str]]) -> str:
    return f'<div class="wide">{html_table(rows)}</div>'


def _frame(frame: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        return number(float(value), 4) if isinstance(value, float | np.floating) else str(value)

    body = [list(map(cell, row)) for row in frame.itertuples(name=None)]
    return _table([["", *map(str, frame.columns)], *body])


def embedded(draw: Callable[[], figures.Drawn], title: str) -> str:
    with style.context(["default", STYLE, SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has its own fonts
        figure, remark = draw()
        fix_layout(figure)
        figure.savefig(svg := io.BytesIO(), format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return f"<p>{escape(remark.strip())}</p>\n" * bool(remark) + f'<img alt="{escape(title)}" src="{source}">'


def _optima(account: Account) -> str:
    optima, names = account.optima.head(MAX_OPTIMA), account.fit.space.names
    k = len(names)
    rows = [["optimum", *map(str, optima.index)]]
    rows.append([optima.columns[k], *(f"{value:.8g}" for value in optima.iloc[:, k])])
    rows.append(["converged", *("yes" if good else "no" for good in optima.iloc[:, k + 1])])
    rows.append(["starts", *map(str, optima.iloc[:, k + 2])])
    rows += [[name, *map(number, optima.iloc[:, j])] for j, name in enumerate(names)]
    notes = [f"<p>{at}: {escape(note)}.</p>" for at, note in optima.iloc[:, -1].items() if note]
    return _table(rows) + "".join(notes)


def _sections(account: Account, results: Any) -> list[tuple[str, str, Callable[[], str]]]:
    """Each one's heading, what it shows, and how to make it."""
    fit = account.fit
    out: list[tuple[str, str, Callable[[], str]]] = []
    if (count := len(account.optima)) > 1:
        shown = f"The best {MAX_OPTIMA} of {count}" if count > MAX_OPTIMA else "The"
        out.append(("Optima", f"{shown} distinct ends of the search.", lambda: _optima(account)))
    if fit.has_process:
        uneven = fit.problem.timing.times is not None  # such rows have no lags in common
        absent = {figures.autocorrelations: uneven, figures.hidden: not figures.hidden_names(fit)}
        for title, (draw, text) in PICTURES.items():
            if not absent.get(draw):
                out.append((title, text, partial(embedded, partial(draw, fit, results), title)))
        text = "The Ljung–Box test on the residuals."
        out.append(("Serial correlation", text, lambda: _frame(fit.serial_correlation())))
    return out + [(title, text, partial(_frame, table)) for title, text, table in account.tables()]


def document(title: str, body: list[str], generator: str = "pykernel", css: str = "") -> str:
    heading = escape(shortened(title, 160))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f'<meta name="generator" content="{generator} {VERSION}">',
        f"<title>{heading}</title>\n<style>{CSS}{css}</style>\n</head>\n<body>",
        f"<h1>{heading}</h1>",
        *body,
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def to_html(account: Account, results: Any, path: Location | None, alpha: float) -> str | None:
    summary = account.summary(alpha)
    notes = "".join(f"<li>{escape(note)}</li>" for note in summary.notes)
    body = [
        f'<div class="facts">{html_table(summary.facts, header=False)}</div>',
        f'<ul class="notes">{notes}</ul>' if notes else "",
        "<h2>Estimates</h2>",
        *map(_table, summary.tables),
    ]
    for title, text, make in _sections(account, results):
        try:
            body.append(f"<h2>{title}</h2>\n<p>{escape(text)}</p>\n{make()}")
        except ValueError as error:
            body.append(f"<h2>{title}</h2>\n<p>Not shown: {escape(str(error))}.</p>")
    return delivered(document(summary.title, body), path)
