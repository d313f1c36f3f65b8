"""The guard before python-calamine, which reads an OpenDocument spreadsheet.

Left alone, it lays out sheets of any size, hangs on XML that is cut short, and takes an error for a gap or 0.
"""

import io
import re
import zipfile
from typing import Any
from xml.etree.ElementTree import iterparse

from .limits import TooLarge, require_bytes, require_cells

KIND = b"application/vnd.oasis.opendocument.spreadsheet"
OFFICE, TABLE, TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
ERROR = re.compile(r"#[^#]|[^\W\d]+ ?:\d{3}$")  # #DIV/0! or Err:502, but not the ### of a narrow column
MAX_ROWS, MAX_COLUMNS = 2**20, 2**14  # calamine drops any further ones
Lost = dict[tuple[int, int], str]  # by row and column, from 0


def _lost(cell: Any, shown: str) -> str:
    """An error, a text that has no type, or a formula that has no value."""
    formula = cell.get(f"{TABLE}formula", "")
    if "error" in cell.attrib.values() or (formula and ERROR.match(shown)):
        return shown
    if cell.get(f"{OFFICE}value-type"):
        return ""
    return shown if cell.find(f"{TEXT}p") is not None else "".join(formula.partition("=")[1:])


def lost_cells(xml: bytes) -> dict[str, Lost]:
    """For each sheet, the cells that calamine would not read rightly. Too large a sheet is refused."""
    sheets: dict[str, Lost] = {}
    lost: Lost = {}
    row = height = width = cells = size = 0
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag == f"{TABLE}table-row":
            rows, columns = range(row, row + int(element.get(f"{TABLE}number-rows-repeated", 1))), range(0)
            for cell in element:
                start = columns.stop
                columns = range(start, start + int(cell.get(f"{TABLE}number-columns-repeated", 1)))
                shown = "".join(text for line in cell.findall(f"{TEXT}p") for text in line.itertext())
                if shown or any(key.endswith(("value", "value-type", "formula")) for key in cell.attrib):
                    height, width = rows.stop, max(width, columns.stop)
                    require_cells(cells + height * width)
                    letters = len(cell.get(f"{OFFICE}string-value", shown) + cell.get(f"{TABLE}formula", ""))
                    letters += sum(int(spaces.get(f"{TEXT}c", 1)) for spaces in cell.iter(f"{TEXT}s"))
                    require_bytes(size := size + len(rows) * len(columns) * letters, "unpacked, the workbook")
                    if text := _lost(cell, shown.strip()):
                        lost |= {(i, k): text for i in rows for k in columns}
            row, cells = rows.stop, cells + max(columns.start - width, 0)  # all but its last run is laid out
            element.clear()
        elif element.tag == f"{TABLE}table":
            require_cells(cells := cells + height * width)
            if height > MAX_ROWS or width > MAX_COLUMNS:
                raise TooLarge(f"a sheet is past the limit of {MAX_ROWS:,} rows or {MAX_COLUMNS:,} columns")
            sheets[element.get(f"{TABLE}name", "")], lost = lost, {}
            row = height = width = 0
    return sheets


def repacked(xml: bytes) -> io.BytesIO:
    """With the members that calamine needs and some writers omit, and no indentation between cells."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", KIND)
        archive.writestr("META-INF/manifest.xml", "")
        archive.writestr("content.xml", re.sub(rb">\s+(?=</?table:)", b">", xml))
    packed.seek(0)
    return packed
