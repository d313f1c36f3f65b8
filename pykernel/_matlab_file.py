"""The real arrays, the texts and the structures in a MATLAB .mat file, read by SciPy.

SciPy trusts the sizes and types that a file states: a wrong one can fill the memory or end the process.
So it is handed a copy in which they are checked, and in which an empty cell stands for whatever is not read.
"""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

MAX_BYTES = 50_000_000  # of the file, and of all that is inflated
MAX_NAMES = 10_000
MAX_FIELDS = 5  # within each other

_NUMBERS = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)  # the types of an element
_MATRIX, _COMPRESSED = 14, 15
_LETTERS = (1, 2, 4, 16, 17, 18)
# In an array's flags.
_CELL, _STRUCTURE, _TEXT, _NUMERIC, _OBJECT, _COMPLEX = 1, 2, 4, range(6, 16), 17, 0x800


class _PastTheLimit(ValueError):
    pass


class _Guard:
    """Keeps real arrays and structures, while there is room for their numbers."""

    def __init__(self, raw: bytes, each: int, room: int, inflated: int) -> None:
        self.order = "<" if raw[126:128] == b"IM" else ">"
        self.each, self.room, self.inflated, self.names = each, room, inflated, 0

    def other(self, flags: int, size: int, parts: Iterator[tuple[int, memoryview]]) -> bytes:
        """The body of an array that is not such, or nothing."""
        return b""

    def cut_short(self) -> None:
        """An array has not been inflated to its end."""

    def elements(self, raw: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(raw):
            kind, size = struct.unpack_from(f"{self.order}II", raw, at)
            if kind >> 16:  # a small element lies within its tag
                yield kind & 0xFFFF, raw[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
            else:
                yield kind, raw[at + 8 : at + 8 + size]
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def element(self, kind: int, data: bytes | memoryview) -> bytes:
        return struct.pack(f"{self.order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def checked(self, kind: int, raw: memoryview, depth: int, whole: bool = True) -> tuple[str, bytes]:
        """An array's name, and the array as SciPy may read it."""
        self.names += 1
        if self.names > MAX_NAMES:
            raise _PastTheLimit(f"it is past the limit of {MAX_NAMES:,} variables and fields")
        if kind != _MATRIX:
            raise ValueError("not an array")
        if not raw:
            return "", self.element(kind, raw)
        order, parts = self.order, self.elements(raw)
        flags = struct.unpack(f"{order}II", next(parts)[1])[0]
        sizes = b"" if flags & 0xFF == _OBJECT else next(parts)[1]
        shape = struct.unpack(f"{order}II", sizes) if whole and len(sizes) == 8 else None
        name, body = bytes(next(parts)[1][:400]), b""
        real = flags & 0xFF in _NUMERIC and not flags & _COMPLEX
        if shape == (1, 1) and flags & 0xFF == _STRUCTURE and depth < MAX_FIELDS:
            width, listing = next(parts)[1], next(parts)[1]
            count, rest = divmod(len(listing), struct.unpack(f"{order}I", width)[0])
            fields = [self.checked(*part, depth + 1)[1] for part in islice(parts, count)]
            if rest or len(fields) < count or len(listing) > 400 * count:
                raise ValueError("a field is missing")
            body = b"".join([self.element(5, width), self.element(1, listing), *fields])
        elif shape and real and (size := shape[0] * shape[1]) <= max(min(self.each, self.room), 1):
            kind, data = next(parts)
            if kind not in _NUMBERS or len(data) > 8 * size:
                raise ValueError("not numbers")
            self.room -= size
            body = self.element(kind, data)
        elif shape and depth <= MAX_FIELDS:
            body = self.other(flags, shape[0] * shape[1], parts)
        if not body:
            flags, sizes = _CELL, bytes(8)
        head = self.element(6, struct.pack(f"{order}II", flags, 0)) + self.element(5, sizes)
        return name.decode("latin-1"), self.element(_MATRIX, head + self.element(1, name) + body)

    def arrays(self, raw: memoryview) -> Iterator[tuple[str, bytes]]:
        left = self.inflated
        for kind, data in self.elements(raw):
            whole = True
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                plain = stream.decompress(data, max(min(100 * self.each, left), 1_000))
                if not (whole := stream.eof) and not stream.unconsumed_tail:
                    raise ValueError("it ends too early")
                if not whole:
                    self.cut_short()
                left -= len(plain)
                kind, data = next(self.elements(memoryview(plain)))
            yield self.checked(kind, data, 0, whole)


class _DataGuard(_Guard):
    """Also keeps texts and cells of texts, and refuses what there is no room for."""

    def other(self, flags: int, size: int, parts: Iterator[tuple[int, memoryview]]) -> bytes:
        if flags & _COMPLEX or not size or flags & 0xFF not in (_CELL, _TEXT, *_NUMERIC):
            return b""
        self.room -= size * (20 if flags & 0xFF == _CELL else 1)  # a cell is an array of its own
        if self.room < 0:
            raise _PastTheLimit(f"it is past the limit of {self.each:,} numbers")
        if flags & 0xFF == _TEXT:
            kind, data = next(parts)
            if kind not in _LETTERS or not size <= len(data) <= 4 * size:
                raise ValueError("not letters")
            return self.element(kind, data)
        cells = list(islice(parts, size))
        if len(cells) < size:
            raise ValueError("a cell is missing")
        classes = (struct.unpack_from(f"{self.order}I", raw, 8)[0] & 0xFF if raw else 0 for _, raw in cells)
        if any(found != _TEXT for found in classes):
            return b""
        self.names -= size
        return b"".join(self.checked(*cell, MAX_FIELDS)[1] for cell in cells)

    def cut_short(self) -> None:
        raise _PastTheLimit(f"unpacked, it is past the limit of {self.inflated:,} bytes")


def _plain(value: Any) -> Any:
    if value.dtype.kind in "biuf":
        return value
    if value.dtype.kind == "U":
        return value.item() if value.size == 1 else value.tolist()
    if value.dtype.kind == "O" and value.size and value.flat[0] is not None:
        texts = [_plain(cell) or "" for cell in value.flat]
        return texts if 1 in value.shape and all(isinstance(text, str) for text in texts) else None
    if value.shape != (1, 1):
        return None
    return {name: _plain(value[name][0, 0]) for name in value.dtype.names or () if name.isidentifier()}


def is_mat(raw: bytes) -> bool:
    """Whether it is in MATLAB's format 6 or 7."""
    return raw[124:128] in (b"\0\1IM", b"\1\0MI")


def _arrays_of_version_4(raw: bytes) -> Iterator[tuple[int, bytes]]:
    """Each one's count of numbers and its bytes, for as long as the headers fit the file."""
    at, order = 0, "<" if raw[2:4] == b"\0\0" else ">"
    while at + 20 <= len(raw):
        kind, rows, columns, imaginary, name = struct.unpack_from(f"{order}5I", raw, at)
        machine, precision, form = kind // 100, kind // 10 % 10, kind % 10
        if machine != 10 * (order == ">") or precision > 5 or form > 2 or imaginary > 1 or not 1 < name < 200:
            return
        end = at + 20 + name + rows * columns * (8, 4, 4, 2, 2, 1)[precision] * (1 + imaginary)
        if end > len(raw) or raw[at + 19 + name]:
            return
        yield rows * columns, raw[at:end] if form < 2 and rows * columns else b""
        at = end
    if at == len(raw):
        yield -1, b""


def is_version_4(raw: bytes) -> bool:
    """That format has no signature, but its first header must fit."""
    return next(_arrays_of_version_4(raw), (-1, b""))[0] >= 0


def _version_4(raw: bytes, numbers: int) -> dict[str, Any]:
    from scipy.io import loadmat

    arrays = list(islice(_arrays_of_version_4(raw), MAX_NAMES + 1))
    if len(arrays) > MAX_NAMES or sum(count for count, _ in arrays) > numbers:
        raise ValueError(f"it is past the limit of {MAX_NAMES:,} variables or {numbers:,} numbers")
    if arrays[-1][0] >= 0:
        raise ValueError("it is damaged")
    found = loadmat(io.BytesIO(copy)) if (copy := b"".join(array for _, array in arrays)) else {}
    return {name: None if value.dtype.kind == "c" else _plain(value) for name, value in found.items()}


def variables(raw: bytes, each: int, together: int) -> dict[str, Any]:
    """Real matrices, dictionaries for structures, and None for the rest.

    An array is not read if it has more numbers than `each`, or would bring all of them past `together`.
    """
    return _loaded(raw, _Guard(raw, each, together, MAX_BYTES))


def contents(raw: bytes, numbers: int, inflated: int) -> dict[str, Any]:
    """As `variables`, with texts and lists of texts. More numbers or bytes than these are refused."""
    if not is_mat(raw):
        return _version_4(raw, numbers)
    return _loaded(raw, _DataGuard(raw, numbers, numbers, inflated))


def _loaded(raw: bytes, guard: _Guard) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        arrays = dict(guard.arrays(memoryview(raw)[128:]))
        names = [name for name in arrays if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)]
        copy = b"".join([b"MATLAB".ljust(124), raw[124:128], *map(arrays.__getitem__, names)])
        found = loadmat(io.BytesIO(copy), mat_dtype=True)
        return {name: _plain(found[name]) for name in names}
    except _PastTheLimit as error:
        raise ValueError(str(error)) from None
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        StopIteration,
        RuntimeError,
        struct.error,
        zlib.error,
    ):
        raise ValueError("it is damaged") from None
