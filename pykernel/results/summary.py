"""A fit as a table, in text and in HTML."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..criteria.moments import GMM

if TYPE_CHECKING:
    from .base import Results


def number(value: float, digits: int = 5) -> str:
    return "" if np.isnan(value) else f"{value:.{digits}g}"


def text_table(rows: list[list[str]], left: int = 1) -> list[str]:
    """Lines with the first `left` columns flush left, and the others flush right."""
    rows = [[" ".join(cell.split()) if not cell.isprintable() else cell for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            c.ljust(w) if i < left else c.rjust(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def html_table(rows: list[list[str]], header: bool = True) -> str:
    def line(row: list[str], heading: bool) -> str:
        tags = ["th" if heading or i == 0 else "td" for i in range(len(row))]
        return (
            "<tr>" + "".join(f"<{t}>{html.escape(c)}</{t}>" for t, c in zip(tags, row, strict=True)) + "</tr>"
        )

    return "<table>" + "".join(line(row, header and i == 0) for i, row in enumerate(rows)) + "</table>"


@dataclass(frozen=True, repr=False)
class Summary:
    _title: str
    _facts: list[list[str]]
    _tables: list[list[list[str]]]  # each with its header row first
    _notes: list[str]

    def as_text(self) -> str:
        blocks = [[self._title], text_table(self._facts, left=2), *map(text_table, self._tables)]
        notes = [
            textwrap.fill(note, 100, initial_indent="* ", subsequent_indent="  ") for note in self._notes
        ]
        return "\n\n".join("\n".join(block) for block in [*blocks, notes] if block)

    def as_html(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
        tables = html_table(self._facts, header=False) + "".join(map(html_table, self._tables))
        title = f"<p><strong>{html.escape(self._title)}</strong></p>"
        return f"<div>{title}{tables}{notes and f'<ul>{notes}</ul>'}</div>"

    __repr__ = as_text
    _repr_html_ = as_html


def _data_facts(results: Results) -> list[list[str]]:
    panel = results._panel
    rows = f"{panel.values.shape[1]} rows" + (
        "" if panel.index is None else f", {panel.index[0]} to {panel.index[-1]}"
    )
    pairs = zip(results.model.series, panel.names or results.model.series, strict=True)
    return [
        ["Series", ", ".join(a if a == b else f"{a} = {b}" for a, b in pairs)],
        ["Observations", rows if results._gmm else f"{results.nobs} values in {rows}"],
        ["Frequency", panel.frequency or ("undated rows" if panel.index is None else "not recorded")],
    ]


def _criterion_facts(results: Results) -> list[list[str]]:
    criterion, gmm = results._problem.criterion, results._gmm
    if gmm is None or not isinstance(criterion, GMM):
        return [
            ["Method", criterion.title],
            *_data_facts(results),
            ["Log-likelihood", f"{results.llf:.4f}"],
            ["AIC, BIC, HQIC", f"{results.aic:.3f}, {results.bic:.3f}, {results.hqic:.3f}"],
        ]
    how, j = criterion.long_run, "none"
    rule = f" ({how.bandwidth})" if isinstance(how.bandwidth, str) else ""
    extras = ", centred" * how.center + ", prewhitened" * how.prewhiten
    if gmm.df and not gmm.no_j:
        j = f"{gmm.j:.3f} on {gmm.df} degrees of freedom, p = {results.j_test().pvalue:.3f}"
    return [
        ["Method", f"GMM, {criterion.kind}"],
        *([] if gmm.sample is None else _data_facts(results)),
        ["Moments", f"{len(gmm.names)}, over {gmm.N} rows"],
        ["Long-run covariance", f"{how.kernel}, bandwidth {gmm.bandwidth:.4g}{rule}{extras}"],
        *([] if criterion.updating else [["Objective", number(results.objective)]]),
        ["J test", j],
    ]


def summarize(results: Results, alpha: float) -> Summary:
    peaks, reached = results._peaks, f"reached from {results._counts[0]} of {results._counts.sum()} starts"
    facts = [
        *_criterion_facts(results),
        ["Converged", f"{'yes' if results.converged else 'NO'} ({reached})"],
        ["Standard errors", results._errors.source],
    ]
    table = [["", "estimate", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
    columns = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    )
    for i, (name, (value, error, z, p, lower, upper)) in enumerate(zip(results._names, columns, strict=True)):
        if np.isnan(error):
            reasons = {
                "fixed": name in results.fixed,
                "on bound": peaks.on_bound[0, i],
                "flat": results._errors.unidentified[i],
                "inexact": peaks.inexact[0, i],
            }
            table.append(
                [
                    name,
                    number(value),
                    next((r for r, applies in reasons.items() if applies), "none"),
                    *[""] * 4,
                ]
            )
        else:
            table.append(
                [
                    name,
                    number(value),
                    number(error, 4),
                    f"{z:.2f}",
                    f"{p:.3f}",
                    number(lower, 4),
                    number(upper, 4),
                ]
            )
    tables = [table]
    if len(derived := results.derived):
        body = [
            [name, number(value), number(error, 4) or "none"] for name, value, error in derived.itertuples()
        ]
        tables.append([["derived", "estimate", "std err"], *body])
    return Summary(repr(results.model), facts, tables, results.notes)
