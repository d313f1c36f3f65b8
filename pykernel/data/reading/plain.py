"""A long table of plain numbers, parsed as one block.

The usual reader is given the lines around the block and a sample of those within it, and so still finds the
names and the dates. If it sees anything there but the block's own rows, it reads the whole file instead.
"""

import io
import itertools
import re
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..frames import matching
from .agencies import agency_table
from .cells import of_text
from .dates import folded, spelling
from .frame import COUNTING, REMARKS
from .kinds import DATE
from .layout import Layout
from .limits import require_cells
from .numerals import PLAIN_LETTERS, decimal_mark, is_number
from .options import Options
from .table import Table

LEAST_CELLS = 2000
MOST_AROUND = 60  # lines
GAPS = ("NA", "NaN", "nan", "#N/A", ".")
LABEL = re.compile(r'("?)((?=.*\d)\w[\w/:.+ -]*\w|[-+.\d]+)\1', re.ASCII)


def _block(lines: list[str], separator: str) -> range:
    """The run of lines about the middle that have a label, and then equally many numbers or gaps."""
    letters = PLAIN_LETTERS + f"{separator},{''.join(GAPS)}".encode()
    count = lines[middle := len(lines) // 2].count(separator)

    def fits(at: int) -> bool:
        label, _, rest = lines[at].partition(separator)
        plain = rest.isascii() and not rest.encode().translate(None, letters)
        return plain and lines[at].count(separator) == count and bool(LABEL.fullmatch(label))

    after = sum(1 for _ in itertools.takewhile(fits, range(middle, len(lines))))
    before = sum(1 for _ in itertools.takewhile(fits, range(middle - 1, -1, -1)))
    return range(middle - before, middle + after)


def _parsed(rows: list[str], separator: str) -> Array:
    """Each row starts with a separator, and is known to have only the letters of numbers and gaps."""
    text = f"{separator}\n".join([*rows, ""])
    for gap in ("", *GAPS):
        if gap[:1] in text and (cell := f"{separator}{gap}{separator}") in text:
            text = text.replace(cell, f"{separator}?{separator}").replace(cell, f"{separator}?{separator}")
    if "n" in text or "N" in text:
        raise ValueError("a word is no gap")
    text = text.replace("?", "nan")
    columns = range(1, rows[0].count(separator) + 1)
    text = text if separator == "," else text.replace(",", ".")
    return np.loadtxt(io.StringIO(text), delimiter=separator, comments=None, usecols=columns, ndmin=2)


def _wanders(column: Array) -> bool:
    """Whether it cannot be taken for dates or for a count."""
    steps = np.diff(column)
    return bool((steps > 0).any() and (steps < 0).any() and not np.isnan(column).any())


def plain_table(text: str, guessed: bool, options: Options) -> Table | None:
    if options.skip or options.missing or options.header or options.sheet is not None or options.date_format:
        return None
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
    separator = next((mark for mark in "\t;," if mark in lines[len(lines) // 2]), ",")
    block = _block(lines, separator)
    cells = len(block) * (1 + lines[len(lines) // 2].count(separator))
    if cells < max(LEAST_CELLS, 2 * len(block), 1) or len(lines) - len(block) > MOST_AROUND:
        return None
    require_cells(cells)
    try:
        return _checked(lines, block, separator, guessed, options)
    except ValueError:
        return None


def _checked(lines: list[str], block: range, separator: str, guessed: bool, options: Options) -> Table | None:
    labels = [lines[at].partition(separator)[0] for at in block]
    rows = [lines[at][len(label) :] for at, label in zip(block, labels, strict=True)]
    values, labels = _parsed(rows, separator), [label.strip('"') for label in labels]
    if np.isinf(values).any():
        return None
    # The first rows, the last ones, and each column's first with a value.
    known = ~np.isnan(values)
    ends = [*np.flatnonzero(known.any(axis=1))[[0, -1]]] if known.any() else []
    sample = sorted({*range(min(12, len(block))), *known.argmax(axis=0).tolist(), *ends, len(block) - 1})
    shown = [*lines[: block.start], *(lines[block[k]] for k in sample), *lines[block.stop :]]
    grid = of_text("\n".join(shown), guessed, options)
    if grid.separator != separator or agency_table(grid, options):
        return None
    table = Layout(grid, options).table()
    own = [block.start + k + 1 for k in range(len(sample))]
    if table.grid is not grid or grid.notes or [grid.lines[i] for i in table.rows] != own:
        return None
    names = [name for name, _ in table.columns]
    if any(folded(name) in COUNTING or REMARKS.fullmatch(folded(name)) for name in names):
        return None

    mark = options.decimal or "."
    if separator != ",":
        wanted = {name for column in options.columns or names for name in matching(names, column)}
        typed = [cells for name, cells in table.columns if name in wanted and isinstance(cells, list)]
        mark = options.decimal or decimal_mark(typed, separator, table.place, "unproven")
    others = {".": "," * (separator != ","), ",": "."}.get(mark)
    if others is None or (others and any(others in row for row in rows)):
        return None

    if table.dates is None:
        values = np.column_stack([np.array(labels, float), values])
        fits = mark == "." and _wanders(values[sample, 0]) and _wanders(values[sample, -1])
        fits = fits and all(map(is_number, labels)) and bool(np.isfinite(values[:, [0, -1]]).all())
    else:
        headed = DATE.fullmatch(folded(table.heading)) and all(map(str.isdecimal, labels))
        fits = table.dates == [labels[k] for k in sample] and len(set(labels)) == len(labels)
        fits = fits and bool(headed or (not is_number(labels[0]) and all(map(spelling, labels))))
    if not fits or len(names) != values.shape[1]:
        return None
    return Table(
        replace(grid, rows=[], lines=[at + 1 for at in block]),
        list(range(len(block))),
        table.heading,
        table.dates and labels,
        list(zip(names, values.T, strict=True)),
    )
