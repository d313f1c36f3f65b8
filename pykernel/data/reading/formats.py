"""What a file is, by its content, and the reader that goes with it."""

import re
from collections.abc import Sequence

from ..._files import MARKS, decoded
from ..._matlab_file import is_mat, is_version_4
from . import foreign
from .cells import INVISIBLE, Grid, of_text
from .limits import require_bytes
from .matlab_tables import of_mat, of_octave, of_script
from .options import Options
from .parquet import of_parquet
from .plain import plain_table
from .stata import is_dta, of_dta
from .table import Table
from .typed import Typed
from .workbooks import XLS, of_xls, of_zip

ASSIGNMENT = re.compile(r"^[ \t]*([A-Za-z][\w.]*(\([^()\n]*\))?[ \t]*=|(load|function)\b)", re.MULTILINE)
SCRIPT = re.compile(r"(clear( all)?|clc|close all) *[;\n]|\w+__ *=|[\w.]+ *= *\[\s*([-+.\d]|NaN)")
CONTROL = re.compile("[\0-\x08\x0e-\x19]")


def opened(content: bytes | str, suffix: str, options: Options) -> Table | Sequence[Grid | Typed]:
    """Its table if that is plain, and else each sheet or table that may be meant."""
    require_bytes(len(content))
    guessed = False
    if isinstance(content, bytes):
        if (found := _binary(content, options)) is not None:
            return [source.as_source() if isinstance(source, Typed) else source for source in found]
        content, guessed = _text(content, options.encoding)
    text = content.lstrip("\ufeff").rstrip("\0")
    if "\0" in text:
        raise foreign.unknown_binary()
    if not text.strip(INVISIBLE):
        raise ValueError("the file is empty")
    if _is_script(text, suffix):
        return of_script(text, options)
    foreign.refuse_text(text)
    if text.startswith(("# Created by Octave", "# name: ")) and text.count("# name: ") > 1:
        return of_octave(text, options)
    return plain_table(text, guessed, options) or [of_text(text, guessed, options)]


def _binary(content: bytes, options: Options) -> Sequence[Grid | Typed] | None:
    if is_mat(content) or is_version_4(content):
        return of_mat(content, options)
    if content.startswith(b"PK\3\4"):
        return of_zip(content, options)
    if XLS.match(content):
        return of_xls(content, options)
    if is_dta(content):
        return [of_dta(content, options)]
    if content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        return [of_parquet(content)]
    foreign.refuse_binary(content)
    return None


def _text(content: bytes, encoding: str | None) -> tuple[str, bool]:
    head = content[:2000]
    if encoding is None and not content.startswith(tuple(MARKS)):
        # In UTF-16 the zeros are nearly all in even places, or nearly all in odd ones.
        fewer, more = sorted((head[::2].count(0), head[1::2].count(0)))
        controls = len(CONTROL.findall(head.decode("latin-1")))
        if (fewer > more / 4 and head.rstrip(b"\0").count(0)) or (not more and controls > 10):
            raise foreign.unknown_binary()
    return decoded(content, encoding)


def _is_script(text: str, suffix: str) -> bool:
    if suffix == ".m":
        return bool(ASSIGNMENT.search(text))
    return bool(SCRIPT.match(re.sub(r"%.*", "", text[:20_000].replace("\r", "\n")).lstrip()))
