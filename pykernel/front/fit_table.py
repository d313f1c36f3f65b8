"""One table of several fits side by side."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._arrays import listed, several, whole_number
from .._files import Location
from ..export.document import delivered, one_line
from ..export.latex import checked_label, table_of
from ..inference.fitted import Fit
from ..presentation import comparison
from ..presentation.summary import text_table
from .results import Results, fit_of

RULE = "border-top:1px solid"


@dataclass(frozen=True, repr=False, eq=False)
class FitTable:
    """What `compare_fits` returns. It prints as text, and shows as HTML in a notebook.

    params, bse
        A column for each fit, with NaN where it lacks a parameter.
    statistics
        A row for each fit. Likelihoods can be compared where `group` is the same.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    statistics: pd.DataFrame
    notes: list[str]
    caption: str
    label: str | None
    _blocks: list[list[list[str]]]  # of rows of cells, with the heading as the first block

    def as_text(self) -> str:
        lines = text_table([row for block in self._blocks for row in block])
        rule, rest = "-" * max(map(len, lines)), iter(lines)
        body = [line for block in self._blocks for line in (rule, *(next(rest) for _ in block))]
        notes = [
            textwrap.fill(one_line(n), 100, initial_indent="* ", subsequent_indent="  ") for n in self.notes
        ]
        return "\n".join([one_line(self.caption), *body, rule, *notes])

    def as_html(self) -> str:
        def line(row: list[str], tag: str, ruled: bool) -> str:
            cells = "".join(
                f'<{tag} style="text-align:right">{html.escape(cell)}</{tag}>' for cell in row[1:]
            )
            first = f'<th style="text-align:left">{html.escape(row[0])}</th>'
            return f"""<tr{f' style="{RULE}"' * ruled}>{first}{cells}</tr>"""

        (heading,), *blocks = self._blocks
        body = "".join(line(row, "td", not at) for block in blocks for at, row in enumerate(block))
        name = "" if self.label is None else f' id="{html.escape(self.label)}"'
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return (
            f'<div><table{name} style="border-collapse:collapse">'
            f"<caption>{html.escape(self.caption)}</caption>"
            f"<thead>{line(heading, 'th', True)}</thead><tbody>{body}</tbody></table><ul>{notes}</ul></div>"
        )

    def as_latex(self) -> str:
        (heading,), *blocks = self._blocks
        return table_of(
            [(None if at else heading, block) for at, block in enumerate(blocks)],
            self.notes,
            self.caption,
            self.label,
        )

    def to_html(self, path: Location | None = None) -> str | None:
        """As a page of its own: written to `path`, or else returned."""
        head = f'<meta charset="utf-8"><title>{html.escape(self.caption)}</title>'
        style = "<style>body{font-family:sans-serif}th,td{padding:.1em .7em}caption{font-weight:bold}</style>"
        page = f'<html lang="en"><head>{head}{style}</head><body>{self.as_html()}</body></html>'
        return delivered(f"<!DOCTYPE html>\n{page}\n", path)

    def to_latex(self, path: Location | None = None) -> str | None:
        """Written to `path`, or else returned."""
        return delivered(self.as_latex(), path)

    __repr__ = as_text
    _repr_html_ = as_html


def _titled(fits: Any) -> dict[str, Fit]:
    if hasattr(fits, "items"):
        pairs = [
            (", ".join(map(str, key)) if isinstance(key, tuple) else str(key), fit)
            for key, fit in fits.items()
        ]
    else:
        pairs = [(f"({at})", fit) for at, fit in enumerate(several(fits), 1)]
    if not pairs:
        raise ValueError("fits is empty: give a list of results, or a mapping of them by title")
    for title, fit in pairs:
        if not isinstance(fit, Results):
            raise ValueError(
                f"each of fits must be what `fit` returns, but {title} is a {type(fit).__name__}"
            )
    if len(found := {title: fit_of(fit) for title, fit in pairs}) < len(pairs):
        raise ValueError("two of the fits have the same title")
    return found


def _chosen(wanted: Any, tables: list[pd.DataFrame], role: str) -> list[str]:
    known = comparison.in_order([list(table.index) for table in tables])
    if wanted is True:
        return known
    names = list(dict.fromkeys(several(wanted)))
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{role} names {listed(unknown)}, but the fits have {listed(known) or 'none'}")
    return names


def compare_fits(
    fits: Iterable[Results] | Mapping[Any, Results],
    *,
    params: Sequence[str] | None = None,
    derived: bool | Sequence[str] = False,
    caption: str = "Parameter estimates and measures of fit",
    label: str | None = None,
    digits: int = 4,
) -> FitTable:
    """One table with a column for each fit. The keys of a mapping are the columns' titles.

    params
        The parameters to show, in this order. By default, all.
    derived
        True for the quantities that the models derive, or the names of some.
    caption, label
        Plain text for the table's title, and the name by which LaTeX or HTML refers to it.
    digits
        The significant digits of estimates and standard errors.
    """
    found, digits = _titled(fits), whole_number(digits, "digits", 1, 17)
    parts = [
        ("params", True if params is None else params, [comparison.estimates(f) for f in found.values()])
    ]
    if derived is not False and derived is not None:
        parts.append(("derived", derived, [fit.derived for fit in found.values()]))
    numbers: dict[str, list[pd.DataFrame]] = {"estimate": [], "bse": []}
    blocks = []
    for role, wanted, tables in parts:
        names = _chosen(wanted, tables, role)
        blocks.append(comparison.estimate_rows(tables, names, digits))
        for column, frames in numbers.items():
            columns = {
                title: table[column].reindex(names) for title, table in zip(found, tables, strict=True)
            }
            frames.append(pd.DataFrame(columns, dtype=float))

    letters, warnings = comparison.groups(found)
    statistics = pd.DataFrame([comparison.figures(fit) for fit in found.values()], list(found))
    statistics = statistics[[name for name in comparison.FIGURES if name in statistics]].assign(
        group=[letters.get(title, "") for title in found], converged=[fit.converged for fit in found.values()]
    )
    notes = [*warnings, *comparison.legend(found, [row for block in blocks for row in block])]
    blocks = [[["", *found]], *filter(None, blocks), comparison.figure_rows(found, statistics)]
    values, errors = map(pd.concat, numbers.values())
    return FitTable(values, errors, statistics, notes, str(caption), checked_label(label), blocks)
