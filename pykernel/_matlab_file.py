"""The real arrays and the structures in a MATLAB .mat file, read by SciPy.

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
_CELL, _STRUCTURE, _NUMERIC, _OBJECT, _COMPLEX = 1, 2, range(6, 16), 17, 0x800  # in an array's flags


class _PastTheLimit(ValueError):
    pass


class _Guard:
    def __init__(self, order: str, each: int, room: int) -> None:
        self.order, self.each, self.room, self.names = order, each, room, 0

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
        if not body:
            flags, sizes = _CELL, bytes(8)
        head = self.element(6, struct.pack(f"{order}II", flags, 0)) + self.element(5, sizes)
        return name.decode("latin-1"), self.element(_MATRIX, head + self.element(1, name) + body)

    def arrays(self, raw: memoryview) -> Iterator[tuple[str, bytes]]:
        left = MAX_BYTES
        for kind, data in self.elements(raw):
            whole = True
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                plain = stream.decompress(data, max(min(100 * self.each, left), 1_000))
                if not (whole := stream.eof) and not stream.unconsumed_tail:
                    raise ValueError("it ends too early")
                left -= len(plain)
                kind, data = next(self.elements(memoryview(plain)))
            yield self.checked(kind, data, 0, whole)


def _plain(value: Any) -> Any:
    if value.dtype.kind in "biuf":
        return value
    if value.shape != (1, 1):
        return None
    return {name: _plain(value[name][0, 0]) for name in value.dtype.names or () if name.isidentifier()}


def is_mat(raw: bytes) -> bool:
    """Whether it is in MATLAB's format 6 or 7."""
    return raw[124:128] in (b"\0\1IM", b"\1\0MI")


def variables(raw: bytes, each: int, together: int) -> dict[str, Any]:
    """Real matrices, dictionaries for structures, and None for the rest.

    An array is not read if it has more numbers than `each`, or would bring all of them past `together`.
    """
    from scipy.io import loadmat

    guard = _Guard("<" if raw[126:128] == b"IM" else ">", each, together)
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
