"""The numbers in a file that MATLAB's `load` reads, as text that a saved model can keep.

Each line of that record is a name, the rows and the columns, and the numbers by column. A structure's fields
are named `p.rho`, and a name alone is a value that was not read. The format is walked here, since SciPy's
reader trusts the sizes and types that a file states.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .source import read

MAX_BYTES = 50_000_000
MAX_INFLATED = 1_000_000  # of one variable; the file may inflate to MAX_BYTES
MAX_NUMBERS = 10_000  # in one array, and three times as many in a file
MAX_NAMES = 10_000
MAX_FIELDS = 5  # within each other

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _STRUCTURE, _DOUBLE, _OBJECT, _LOGICAL, _COMPLEX = 14, 15, 2, 6, 17, 0x200, 0x800
_Entry = tuple[str, Any]  # a name, with an array, or {} for a structure, or None


def _elements(raw: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, at)
        if kind >> 16:  # a small element lies within its tag
            yield kind & 0xFFFF, raw[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        else:
            yield kind, raw[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _entries(raw: memoryview, order: str, name: str = "") -> Iterator[_Entry]:
    parts = _elements(raw, order)

    def numbers() -> Any:
        kind, data = next(parts, (0, raw))
        return np.frombuffer(data, order + _TYPES[kind])

    if not raw:
        yield name, np.zeros((0, 0))
        return
    flags = int(numbers()[0])
    shape = [] if flags & 0xFF == _OBJECT else [int(size) for size in numbers()[:3]]
    own = numbers().tobytes().decode("latin-1")
    if not re.fullmatch(r"[A-Za-z_][\w.]{0,400}", name := name or own, re.ASCII):
        return
    if flags & 0xFF == _STRUCTURE and shape == [1, 1] and name.count(".") < MAX_FIELDS:
        yield name, {}
        width, listing = int(numbers()[0]), numbers().tobytes()
        for at in range(0, len(listing), width):
            field = listing[at : at + width].partition(b"\0")[0].decode("latin-1")
            kind, data = next(parts, (0, raw))
            if kind != _MATRIX:
                raise ValueError("a field is missing")
            if field.isidentifier():
                yield from _entries(data, order, f"{name}.{field}")
    elif (flags & 0xFF == _DOUBLE or flags & _LOGICAL) and flags & 0xFF >= _DOUBLE and not flags & _COMPLEX:
        small = len(shape) == 2 and math.prod(shape) <= MAX_NUMBERS
        yield name, numbers().astype(float).reshape(shape, order="F") if small else None
    else:
        yield name, None


def _variables(raw: bytes) -> Iterator[_Entry]:
    order, inflated = "<" if raw[126:128] == b"IM" else ">", 0
    for count, (kind, data) in enumerate(_elements(memoryview(raw)[128:], order)):
        whole = True
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            plain = stream.decompress(data, MAX_INFLATED if inflated < MAX_BYTES else 1_000)
            if not (whole := stream.eof) and not stream.unconsumed_tail:
                raise ValueError("it ends too early")
            inflated += len(plain)
            kind, data = next(_elements(memoryview(plain), order), (0, data))
        if kind != _MATRIX or not data or count > MAX_NAMES:
            raise ValueError("not a variable")
        entries = _entries(data, order)
        yield from entries if whole else [(name, None) for name, _ in [next(entries, ("_", None))]]


def _table(path: Path) -> Iterator[_Entry]:
    """A text file of numbers gives one variable, named after the file."""
    rows: list[list[float]] = []
    for count, line in enumerate(read(path).split("\n"), 1):
        if cells := re.sub(r"%.*|^\s*#(?![A-Z]).*", "", line).strip().removesuffix(";").strip():
            try:
                rows.append([float(x) for x in re.split(r"\s*,\s*|\s+", cells)])
            except ValueError:
                raise ValueError(f"its line {count} is not numbers between spaces or commas") from None
            if len(rows[-1]) != len(rows[0]):
                raise ValueError(f"its line {count} is not as long as the first row")
    if not (table := np.array(rows)).size:
        raise ValueError("it holds no numbers")
    name = re.sub(r"\W", "_", path.stem)
    yield name if name[:1].isalpha() else f"X{name}", table if table.size <= MAX_NUMBERS else None


def record(path: Path) -> str:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"it is past the limit of {MAX_BYTES:,} bytes")
    with path.open("rb") as file:
        raw = file.read(size)
    binary = raw[124:128] in (b"\0\1IM", b"\1\0MI")
    if not binary and (path.suffix.lower() == ".mat" or b"# name:" in raw[:1_000]):
        raise ValueError("it is not in MATLAB's format 6 or 7, which `save -v7` writes")
    lines, room = list[str](), 3 * MAX_NUMBERS
    try:
        for name, value in _variables(raw) if binary else _table(path):
            if isinstance(value, dict):
                name += "."
            elif value is not None and (value.size == 1 or value.size <= room):
                room -= value.size
                name = " ".join([name, *map(repr, [*value.shape, *value.ravel("F").tolist()])])
            lines.append(name)
            if len(lines) > MAX_NAMES:
                break
    except (ValueError, LookupError, OverflowError, zlib.error):
        if not binary:
            raise
        raise ValueError("it is damaged") from None
    if len(lines) > MAX_NAMES:
        raise ValueError(f"it is past the limit of {MAX_NAMES:,} variables and fields")
    return "\n".join(lines)


def recorded(text: str, unread: ValueError) -> dict[str, Any]:
    """The variables of a record: arrays, dictionaries for structures, and `unread` for the rest."""
    found: dict[str, Any] = {}
    for name, *words in map(str.split, filter(str.strip, text.split("\n"))):
        *outer, last = name.removesuffix(".").split(".")
        within = found
        for field in outer:
            if not isinstance(within := within.setdefault(field, {}), dict):
                raise ValueError("it is damaged")
        if words:
            within[last] = np.array(words[2:], float).reshape([int(x) for x in words[:2]], order="F")
        else:
            within[last] = {} if name.endswith(".") else unread
    return found
