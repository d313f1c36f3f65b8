"""The sheets of a workbook as grids."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..._arrays import listed
from .cells import INVISIBLE, Grid, as_grid
from .limits import require_bytes
from .numerals import stored
from .options import Options


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return stored(value)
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


def of_xlsx(content: bytes, options: Options) -> list[Grid]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            require_bytes(sum(part.file_size for part in archive.infolist()), "unpacked, the workbook")
            if not (parts := [name for name in archive.namelist() if re.match(r"xl/.*\.xml$", name)]):
                raise ValueError("this is an archive, not an .xlsx workbook: unpack it, or save it as .xlsx")
            book, source = load_workbook(io.BytesIO(content), read_only=True, data_only=True), None
            if any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts):
                source = load_workbook(io.BytesIO(content), read_only=True)
            return [
                as_grid(_sheet_rows(sheet, source and source[sheet.title]), options, sheet=sheet.title)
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
