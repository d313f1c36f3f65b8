"""A fit as a table, in text and in HTML."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np

from ..inference.fitted import Fit


def number(value: float, digits: int = 5) -> str:
    return "" if np.isnan(value) else f"{value:.{digits}g}"


def text_table(rows: list[list[str]], left: int = 1) -> list[str]:
    """Lines with the first `left` columns flush left, and the others flush right."""
    rows = [[" ".join(cell.split()) if not cell.isprintable() else cell for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    flush = [str.ljust if i < left else str.rjust for i in range(len(widths))]
    return ["  ".join(flush[i](cell, widths[i]) for i, cell in enumerate(row)).rstrip() for row in rows]


def html_table(rows: list[list[str]], header: bool = True) -> str:
    def line(row: list[str], heading: bool) -> str:
        tags = ["th" if heading or i == 0 else "td" for i in range(len(row))]
        cells = "".join(f"<{t}>{html.escape(c)}</{t}>" for t, c in zip(tags, row, strict=True))
        return f"<tr>{cells}</tr>"

    return "<table>" + "".join(line(row, header and i == 0) for i, row in enumerate(rows)) + "</table>"


@dataclass(frozen=True, repr=False)
class Summary:
    title: str
    facts: list[list[str]]
    tables: list[list[list[str]]]  # each with its header row first
    notes: list[str]

    def as_text(self) -> str:
        blocks = [[self.title], text_table(self.facts, left=2), *map(text_table, self.tables)]
        notes = [textwrap.fill(note, 100, initial_indent="* ", subsequent_indent="  ") for note in self.notes]
        return "\n\n".join("\n".join(block) for block in [*blocks, notes] if block)

    def as_html(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        tables = html_table(self.facts, header=False) + "".join(map(html_table, self.tables))
        title = f"<p><strong>{html.escape(self.title)}</strong></p>"
        return f"<div>{title}{tables}{notes and f'<ul>{notes}</ul>'}</div>"

    __repr__ = as_text
    _repr_html_ = as_html


def missing_errors(fit: Fit) -> list[str]:
    """For each parameter, a word on why it has no standard error, if one applies."""
    causes = [~fit.free, fit.peaks.on_bound[0], fit.errors.unidentified, fit.peaks.inexact[0]]
    return np.select(causes, ["fixed", "on bound", "flat", "inexact"], "").tolist()


def summarize(fit: Fit, facts: list[list[str]], notes: list[str], alpha: float) -> Summary:
    reached = f"reached from {fit.counts[0]} of {fit.counts.sum()} starts"
    verdict = f"{'yes' if fit.converged else 'NO'} ({reached})"
    facts = [*facts, ["Converged", verdict], ["Standard errors", fit.errors.source]]
    table = [["", "estimate", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    rows = fit.table(alpha).itertuples()
    for (name, value, error, z, p, *ends), why in zip(rows, missing_errors(fit), strict=True):
        figures = [number(error, 4), f"{z:.2f}", f"{p:.3f}", *(number(end, 4) for end in ends)]
        table.append([name, number(value), *([why or "none", *[""] * 4] if np.isnan(error) else figures)])
    tables = [table]
    derived = fit.derived.itertuples()
    if body := [[name, number(value), number(error, 4) or "none"] for name, value, error in derived]:
        tables.append([["derived", "estimate", "std err"], *body])
    return Summary(repr(fit.task.model), facts, tables, notes)
