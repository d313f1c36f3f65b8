"""The cells of an OpenDocument spreadsheet, streamed so that no run of empty ones is ever laid out."""

from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from .cells import INVISIBLE
from .limits import require_bytes, require_cells
from .numerals import stored

OFFICE, STYLE, TABLE, TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "style", "table", "text")
)
Rows = list[tuple[int, list[str]]]


def _words(element: Any) -> str:
    own = " " if element.tag in (f"{TEXT}s", f"{TEXT}tab", f"{TEXT}line-break") else element.text or ""
    return own + "".join(_words(child) + (child.tail or "") for child in element)


def _cell(cell: Any) -> str:
    kind = cell.get(f"{OFFICE}value-type")
    shown = "\n".join(map(_words, cell.findall(f"{TEXT}p"))).strip(INVISIBLE)
    if cell.get(f"{TABLE}formula") and shown.startswith(("#", "Err:")):  # an error may be stored as 0
        return shown
    if kind in ("float", "percentage", "currency"):
        return stored(float(cell.get(f"{OFFICE}value")))
    if kind in ("date", "boolean"):
        return cell.get(f"{OFFICE}{kind}-value")
    if kind is None and cell.find(f"{TEXT}p") is None:
        return "".join(cell.get(f"{TABLE}formula", "").partition("=")[1:])
    return cell.get(f"{OFFICE}string-value") or shown


def _row(row: Any) -> list[str]:
    cells: list[str] = []
    column = 0
    for cell in row:
        repeats = max(int(cell.get(f"{TABLE}number-columns-repeated", 1)), 1)
        if text := _cell(cell):
            require_cells(column + repeats)
            cells += [""] * (column - len(cells)) + [text] * repeats
        column += repeats
    return cells


def sheets(content: IO[bytes]) -> Iterator[tuple[str, bool, Rows]]:
    """Each one's name, whether it is shown, and its numbered rows."""
    hidden: set[str] = set()
    rows: Rows = []
    line, count, size = 1, 0, 0
    for _, element in iterparse(content):
        if element.tag == f"{STYLE}style" and any(part.get(f"{TABLE}display") == "false" for part in element):
            hidden.add(element.get(f"{STYLE}name", ""))
        elif element.tag == f"{TABLE}table-row":
            cells, repeats = _row(element), max(int(element.get(f"{TABLE}number-rows-repeated", 1)), 1)
            if cells:
                require_cells(count := count + repeats * max(len(cells), 10))
                require_bytes(size := size + repeats * sum(map(len, cells)), "unpacked, the workbook")
            rows += [(line + k, cells.copy()) for k in range(repeats if cells else min(repeats, 1000))]
            require_cells(count := count + 10 * min(repeats, 1000) * (not cells))
            line += repeats
            element.clear()
        elif element.tag == f"{TABLE}table":
            yield element.get(f"{TABLE}name", ""), element.get(f"{TABLE}style-name") not in hidden, rows
            rows, line = [], 1
