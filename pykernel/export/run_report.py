"""What a run of a .mod file found, command by command, as text and as one HTML page."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal

import pandas as pd

from ..presentation.grids import WIDTH, cells, titled
from ..presentation.summary import Summary, html_table
from .document import one_line, shortened

GENERATOR = "pykernel run"
MAX_PRINTED, MAX_KEPT = 2_500, 60_000  # cells of one table, on a terminal and on the page
MAX_OPEN = 30  # rows of a table that is not folded
CSS = """
body { max-width: 64rem }
h2 { border-top: 1px solid #c9ccd1; padding-top: 1rem }
h3, summary { font-size: 1rem; font-weight: 600; margin: 1rem 0 .2rem }
summary { cursor: pointer }
code { font-size: .85rem; color: #555b64 }
table { font-size: .85rem }
.contents td, .contents th { text-align: left; white-space: normal; vertical-align: top }
p.note, p.undone { color: inherit; padding: .4rem .8rem; background: #fff6e5; border-left: 3px solid #d9730d }
p.undone { background: #fdecec; border-color: #c62828 }
"""


def _folded(title: str, inner: str, closed: bool) -> str:
    title = escape(title)
    return (
        f"<details><summary>{title}</summary>\n{inner}</details>" if closed else f"<h3>{title}</h3>\n{inner}"
    )


def _label(label: Any) -> str:
    return one_line(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))


def _wide(rows: list[list[str]]) -> str:
    return f'<div class="wide">{html_table(rows)}</div>'


@dataclass
class Section:
    """One command's findings. Each goes to `show` as text at once, so that a long run tells how it goes."""

    command: str
    place: str
    source: str
    show: Callable[[str], object]
    status: Literal["done", "failed", "not done", "passed over"] = "done"
    quiet: bool = False  # whether its tables are left to the page
    figures: Literal["open", "folded", "none"] = "open"
    undone: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    html: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.show(f"\n{f'== {self.heading} ':=<{WIDTH}}")

    @property
    def heading(self) -> str:
        return one_line(self.command + f" ({self.place})" * bool(self.place))

    def _paragraph(self, text: str, kind: str) -> None:
        self.show("\n" + textwrap.fill(one_line(text), WIDTH, break_long_words=False, break_on_hyphens=False))
        self.html.append(f'<p class="{kind}">{escape(one_line(text))}</p>')

    def say(self, text: str) -> None:
        self._paragraph(text, "plain")

    def note(self, text: str) -> None:
        self.notes.append(text)
        self._paragraph(f"Note: {text}", "note")

    def omit(self, text: str) -> None:
        self.undone.append(text)
        self._paragraph(
            f"{'Failed' if self.status == 'failed' else 'Not done'}: {text.rstrip('.')}.", "undone"
        )

    @contextmanager
    def part(self, what: str) -> Iterator[None]:
        """If it cannot be done, the rest of the command goes on."""
        try:
            yield
        except ValueError as error:
            self.omit(f"{what}, since {error}")

    def table(self, title: str, table: pd.DataFrame) -> None:
        table = table.set_axis([*map(_label, table.index)]).set_axis([*map(_label, table.columns)], axis=1)
        self.tables[title := one_line(title)] = table
        size = f"{len(table):,} rows and {table.shape[1]:,} columns"
        if table.size > MAX_KEPT:
            return self.say(f"{title}: {size}, which only --json gives.")
        if not self.quiet:
            self.show(
                titled(title, table) if table.size <= MAX_PRINTED else f"\n{title}: {size}, in the report."
            )
        rows = [["", *table.columns], *map(list, cells(table).itertuples(name=None))]
        self.html.append(_folded(title, _wide(rows), len(table) > MAX_OPEN))

    def summary(self, summary: Summary) -> None:
        """Its facts and tables. The notes are the caller's to tell."""
        if not self.quiet:
            self.show(Summary("", summary.facts, summary.tables, []).as_text().removeprefix("\n"))
        self.html += [
            f'<div class="facts">{html_table(summary.facts, False)}</div>',
            *map(_wide, summary.tables),
        ]

    def figure(self, title: str, found: Any, *variables: Any, **choices: Any) -> None:
        """Of anything that has `plot`."""
        if self.figures == "none":
            return
        from matplotlib.figure import Figure

        from .page import embedded

        with self.part(f"the figure {title!r}"):
            image = embedded(lambda: (found.plot(*variables, ax=Figure(), **choices).figure, ""), title)
            self.html.append(_folded(f"Figure: {title}", image, self.figures == "folded"))

    def findings(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("command", "place", "status", "undone", "notes")}
        tables = {title: table.to_dict() for title, table in self.tables.items()}
        return own | self.facts | {"tables": tables}


def verdict(section: Section) -> str:
    return "done in part" if section.status == "done" and section.undone else section.status


def page(title: str, facts: list[list[str]], sections: Sequence[Section]) -> str:
    from .page import document

    contents, body = [], []
    for at, section in enumerate(sections, 1):
        heading, reasons = escape(section.heading), escape(shortened("; ".join(section.undone), 300))
        contents.append(
            f'<tr><th><a href="#c{at}">{heading}</a></th><td>{verdict(section)}</td><td>{reasons}</td></tr>'
        )
        source = [f"<code>{escape(section.source)}</code>"] * (section.source not in ("", section.command))
        body += [f'<h2 id="c{at}">{heading}</h2>', *source, *section.html]
    head = [
        f'<div class="facts">{html_table(facts, header=False)}</div>',
        '<table class="contents"><tr><th>command</th><th>outcome</th><th>what is not done</th></tr>',
        *contents,
        "</table>",
    ]
    return document(title, [*head, *body], GENERATOR, CSS)
