"""What a file is, by its content, and the reader that goes with it."""

import re
from collections.abc import Sequence

from ..._files import decoded
from ..._matlab_file import is_mat
from .cells import INVISIBLE, Grid, of_text
from .limits import require_bytes
from .matlab_tables import of_mat, of_script
from .options import Options
from .typed import Typed
from .workbooks import of_xlsx

ASSIGNMENT = re.compile(r"^[ \t]*[A-Za-z][\w.]*(\([^()\n]*\))?[ \t]*=", re.MULTILINE)
SCRIPT = re.compile(r"(clear( all)?|clc|close all) *[;\n]|\w+__ *=|[\w.]+ *= *\[\s*([-+.%\d]|NaN)")


def _is_script(text: str, suffix: str) -> bool:
    if suffix == ".m":
        return bool(ASSIGNMENT.search(text) or re.search(r"^\s*(load|function)\b", text, re.MULTILINE))
    return bool(SCRIPT.match(re.sub(r"%.*", "", text[:20_000]).replace("\r", "\n").lstrip()))


def opened(content: bytes | str, suffix: str, options: Options) -> Sequence[Grid | Typed]:
    """Each sheet or table that may be meant."""
    require_bytes(len(content))
    if isinstance(content, bytes):
        if is_mat(content):
            return of_mat(content, options)
        if content.startswith(b"PK\x03\x04"):
            return of_xlsx(content, options)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("this is an old .xls workbook, or one with a password: save it as .xlsx or CSV")
        if content.startswith(b"MATLAB 7.3"):
            raise ValueError("this is a MATLAB 7.3 file, which is HDF5: save it again with `save -v7`")
    text, guessed = decoded(content, options.encoding) if isinstance(content, bytes) else (content, False)
    text = text.lstrip("\ufeff")
    if "\0" in text:
        raise ValueError("this is neither text nor an .xlsx workbook: unpack it, or save it as one of those")
    if not text.strip(INVISIBLE):
        raise ValueError("the file is empty")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise ValueError("this is a web page or XML, not a table: download the data as CSV or .xlsx")
    if _is_script(text, suffix):
        return of_script(text, options)
    if options.sheet is not None and options.alone:
        raise ValueError("sheet= applies to a workbook, and this is a text file")
    return [of_text(text, guessed, options)]
