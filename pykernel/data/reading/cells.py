"""From a file's bytes to a grid of text: encodings, separators and workbooks."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..._arrays import listed
from ..._files import decoded
from .dates import spelling
from .numerals import Stored, is_number
from .options import Options

MAX_BYTES = 2**28  # of a file, and of a workbook once unpacked
MAX_CELLS = 20_000_000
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


def _grid(numbered: Iterable[tuple[int, list[str]]], options: Options, **facts: Any) -> Grid:
    rows: list[list[str]] = []
    lines, width, skip = [], 0, set(options.skip)
    for line, row in numbered:
        if line in skip or (not any(row) and not (rows and any(rows[-1])) and width > 1):
            continue
        rows.append(row)
        lines.append(line)
        if len(rows) * (width := max(width, len(row))) > MAX_CELLS:
            raise ValueError(f"the table is past the limit of {MAX_CELLS:,} cells")
    widths = [len(row) for row in rows]
    for row in rows:
        row += [""] * (width - len(row))
    return Grid(rows, lines, widths, **facts)


def grids(content: bytes | str, options: Options) -> list[Grid]:
    """The one grid of a text file, or one for each sheet of a workbook that may be meant."""
    if len(content) > MAX_BYTES:
        raise ValueError(f"the file is past the limit of {MAX_BYTES:,} bytes")
    if isinstance(content, bytes):
        if content.startswith(b"PK\x03\x04"):
            return _workbook(content, options)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("this is an old .xls workbook, or one with a password: save it as .xlsx or CSV")
    text, guessed = decoded(content, options.encoding) if isinstance(content, bytes) else (content, False)
    text = text.lstrip("\ufeff")
    if "\0" in text:
        raise ValueError("this is neither text nor an .xlsx workbook: unpack it, or save it as one of those")
    if not text.strip(INVISIBLE):
        raise ValueError("the file is empty")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise ValueError("this is a web page or XML, not a table: download the data as CSV or .xlsx")
    if options.sheet is not None and options.alone:
        raise ValueError("sheet= applies to a workbook, and this is a text file")
    lines = io.StringIO(text, newline=None).readlines()
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0]):
        separator, lines[0] = declared[1], "\n"
    else:
        sample = lines if len(lines) < 200 else lines[:100] + lines[-100:]
        separator = max(SEPARATORS, key=lambda candidate: _yield(sample, candidate))
        separator = separator if _yield(sample, separator) else ","
    return [_grid(_split(lines, separator), options, separator=separator, guessed_encoding=guessed)]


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


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip(INVISIBLE)


def _sheet_rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    """A formula that no spreadsheet has yet worked out stays as its text, so that it is no gap."""
    values.reset_dimensions()  # some writers state too small a size
    sources: Any = itertools.repeat(())
    if formulas is not None:
        formulas.reset_dimensions()
        sources = formulas.iter_rows()
    for line, (cells, written) in enumerate(zip(values.iter_rows(), sources, strict=False), 1):
        row = [_text(cell.value) for cell in cells]
        for j, source in enumerate(written):
            if source.data_type == "f" and cells[j].value is None and cells[j].data_type == "n":
                row[j] = source.value if isinstance(source.value, str) else "=formula"
        while row and not row[-1]:
            row.pop()
        yield line, row


def _workbook(content: bytes, options: Options) -> list[Grid]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"unpacked, the workbook is past the limit of {MAX_BYTES:,} bytes")
            if not (parts := [name for name in archive.namelist() if re.match(r"xl/.*\.xml$", name)]):
                raise ValueError("this is an archive, not an .xlsx workbook: unpack it, or save it as .xlsx")
            book, source = load_workbook(io.BytesIO(content), read_only=True, data_only=True), None
            if any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts):
                source = load_workbook(io.BytesIO(content), read_only=True)
            return [
                _grid(_sheet_rows(sheet, source and source[sheet.title]), options, sheet=sheet.title)
                for sheet in _chosen(book.worksheets, options.sheet)
            ]
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its ZIP and XML readers raise
        raise ValueError(f"the workbook is damaged: {error}") from None


def _chosen(sheets: list[Any], wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    found = [sheet for sheet in sheets if sheet.title == wanted]
    found = found or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == str(wanted)]
    if not found:
        raise ValueError(f"there is no sheet {wanted!r}: the sheets are {listed([s.title for s in sheets])}")
    return found
