"""A grid of cells, and how a text is split into one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .dates import spelling
from .limits import require_cells
from .numerals import is_number
from .options import Options

SEPARATORS = ("\t", ";", "|", ",", " ")
INVISIBLE = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"


@dataclass
class Grid:
    """Rows of trimmed text, all of one length. `notes` gathers the warnings for the user."""

    rows: list[list[str]]
    lines: list[int]  # where each row starts in the file
    widths: list[int]  # how many cells each row came with
    separator: str = ""  # none in a workbook
    sheet: str = ""
    guessed_encoding: bool = False
    turned: bool = False
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        if self.turned:
            return f"column {row + 1}"
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def transposed(self, first: int) -> "Grid":
        """The rows from `first` on, as columns."""
        rows = [list(column) for column in zip(*self.rows[first:], strict=True)]
        widths = [len(rows[0])] * len(rows)
        return Grid(rows, [0] * len(rows), widths, self.separator, self.sheet, self.guessed_encoding, True)


def as_grid(numbered: Iterable[tuple[int, list[str]]], options: Options, **facts: Any) -> Grid:
    rows: list[list[str]] = []
    lines, width, skip = [], 0, set(options.skip)
    for line, row in numbered:
        if line in skip or (not any(row) and not (rows and any(rows[-1])) and width > 1):
            continue
        rows.append(row)
        lines.append(line)
        require_cells(len(rows) * (width := max(width, len(row))))
    widths = [len(row) for row in rows]
    for row in rows:
        row += [""] * (width - len(row))
    return Grid(rows, lines, widths, **facts)


def of_text(text: str, guessed: bool, options: Options) -> Grid:
    """`guessed` is whether its code page was."""
    lines = io.StringIO(text, newline=None).readlines()
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0]):
        separator, lines[0] = declared[1], "\n"
    else:
        sample = lines if len(lines) < 200 else lines[:100] + lines[-100:]
        separator = max(SEPARATORS, key=lambda candidate: _yield(sample, candidate))
        separator = separator if _yield(sample, separator) else ","
    return as_grid(_split(lines, separator), options, separator=separator, guessed_encoding=guessed)


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            spanned = lines[start - 1 : reader.line_num]
            if len(spanned) > 1 and sum(line.count('"') for line in spanned) % 2:
                raise csv.Error("a quotation mark is never closed")
            yield start, [cell.strip(INVISIBLE) for cell in row]
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {start} cannot be split into cells: {error}") from None


def _yield(lines: list[str], separator: str) -> float:
    """How much of the text this separator turns into dates and numbers."""
    amounts = []
    for line in lines:
        try:
            row = next(_split([line[:2000]], separator))[1]
        except ValueError:
            continue
        if len(row) > 1 and (found := [cell for cell in row if is_number(cell) or spelling(cell)]):
            amounts.append(sum(map(len, found)))
    if separator != " ":
        return sum(amounts)
    # Spaces also stand in titles and notes, and after other separators.
    return 0.5 * sum(amounts) * (len(amounts) > sum(bool(re.search("[0-9]", line)) for line in lines) / 2)
