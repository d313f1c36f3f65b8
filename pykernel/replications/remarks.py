"""What a table must say about its own figures: which are no estimates, and which tests reject."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..front.results import Results, fit_of
from .output import cells

LEVEL = 0.05
BOUND, RIDGE, ENDLESS, VANISHING = "(bound)", "ridge", "to inf", "to 0"
MEANINGS = {
    BOUND: "is on the edge of its domain, where no standard error applies",
    RIDGE: "is not determined, since the fit is as good, or all but as good, along a ridge",
    ENDLESS: "has no finite best value, since the fit improves as its size grows",
    VANISHING: "tends to zero on the way there",
}
# The beginnings of those notes of a fit that the marks stand in for.
MARKED = ("On a bound", "Running to infinity", "Flat direction", "Not identified")


def joined(items: Iterable[object], word: str = "and") -> str:
    *rest, last = map(str, items)
    return f"{', '.join(rest)} {word} {last}" if rest else last


def chance(p: float) -> str:
    """A probability that is not rounded to an impossibility."""
    return "" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def estimates(results: Results, form: int | str = "{:z.4g}", optimum: int = 0) -> dict[str, str]:
    """A cell for each parameter. Where the search merely stopped, a mark stands in place of the figure."""
    fit, out = fit_of(results), {}
    peaks = fit.peaks
    flat = peaks.unidentified[optimum] | fit.space.among(fit.on_ridges)
    for at, (name, text) in enumerate(zip(fit.space.names, cells(peaks.theta[optimum], form), strict=True)):
        if peaks.on_bound[optimum, at]:
            out[name] = f"{text} {BOUND}"
        else:
            out[name] = ENDLESS if peaks.unbounded[optimum, at] else RIDGE if flat[at] else text
    return out


def functions(results: Results, table: pd.DataFrame, form: int | str = "{:z.4g}") -> dict[str, str]:
    """The same for `derived` or `delta`. The error is NaN if a ridge moves one, and 0 if bounds fix it."""
    fit, out = fit_of(results), {}
    for name, text, error in zip(table.index, cells(table["estimate"], form), table["bse"], strict=True):
        if math.isnan(error) and fit.errors.unidentified.any():
            out[name] = RIDGE
        else:
            out[name] = f"{text} {BOUND}" if error == 0 and fit.peaks.on_bound[0].any() else text
    return out


def legend(rows: Iterable[Iterable[str]]) -> str:
    """The meaning of each mark that these rows have."""
    found = [cell for row in rows for cell in row]
    used = [mark for mark in MEANINGS if any(cell.endswith(mark) for cell in found)]
    return " ".join(f'A value marked "{mark}" {MEANINGS[mark]}.' for mark in used)


def caveats(label: str, results: Results, told: tuple[str, ...] = ()) -> str:
    """A fit's notes, but for those that its marks tell, or that begin like any of `told`."""
    notes = [note for note in results.notes if not note.startswith(MARKED + told)]
    return " ".join([f"Notes on {label}.", *notes]) if notes else ""


def rejected(pvalues: Mapping[Any, float] | pd.Series) -> list[Any]:
    return [name for name, p in pvalues.items() if p < LEVEL]


def verdict(null: str, pvalues: Mapping[Any, float] | pd.Series, cases: str) -> str:
    """As "At 5%, the model is rejected against A, but not against B.", where `cases` is "against {}"."""
    fallen, standing = rejected(pvalues), [name for name, p in pvalues.items() if p >= LEVEL]
    rest = cases.format(joined(standing, "or")) if standing else ""
    if not fallen:
        return f"At {LEVEL:.0%}, {null} is not rejected {rest}." * bool(rest)
    return (
        f"At {LEVEL:.0%}, {null} is rejected {cases.format(joined(fallen))}{', but not ' * bool(rest)}{rest}."
    )
