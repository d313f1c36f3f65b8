"""Finished replications on disk, as an SQLite database. docs/montecarlo.md gives the format."""

import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any
from zlib import crc32

import numpy as np

from .._arrays import Index
from .._database import Database
from .._files import Location
from .identity import correct, describe, difference, same_statistics
from .units import Block, Cell

APPLICATION_ID = 0x706B6D63  # "pkmc"
VERSION = 1


class Checkpoint(Database):
    """Opens or makes the file. One that holds anything but this study is refused before any write."""

    def __init__(self, path: Location, cells: Sequence[Cell]) -> None:
        described = [describe(cell) for cell in cells]
        super().__init__(path, "study")
        try:
            with self._explained():
                self._open(cells, described)
        except BaseException:
            self.close()
            raise

    def _number(self, query: str) -> int:
        return self.database.execute(query).fetchone()[0]

    def _open(self, cells: Sequence[Cell], described: list[dict[str, Any]]) -> None:
        if self._number("PRAGMA page_count") == 0 and self.path.stat().st_size == 0:
            return self._create(described)
        if self._number("PRAGMA application_id") != APPLICATION_ID:
            raise self._refusal("is not a checkpoint")
        if (version := self._number("PRAGMA user_version")) != VERSION:
            raise self._refusal(f"has format version {version}, which needs a later pykernel")
        stored = [
            json.loads(text) for (text,) in self.database.execute("SELECT design FROM cells ORDER BY cell")
        ]
        corrected = list(map(correct, stored, described, cells))
        if reason := difference(stored, described):
            raise self._refusal(f"holds another study: {reason}")
        if any(corrected):
            warnings.warn(
                f"{self.path}: the release that began it lost accuracy on this model, which has been "
                "corrected since. Its rows are kept as they are: name another file to have them right",
                stacklevel=4,
            )
        checked = set()
        for at, replications, block in self.stored():
            if at not in checked and not same_statistics(cells[at], replications, block):
                raise self._refusal("holds another study: the statistics differ")
            checked.add(at)

    def _create(self, described: list[dict[str, Any]]) -> None:
        with self._transaction():
            self.database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self.database.execute(f"PRAGMA user_version = {VERSION}")
            self.database.execute(
                "CREATE TABLE cells (cell INTEGER PRIMARY KEY, design TEXT NOT NULL, names TEXT)"
            )
            self.database.execute(
                "CREATE TABLE chunks (cell INTEGER NOT NULL, replications BLOB NOT NULL, "
                "numbers BLOB NOT NULL, crc32 INTEGER NOT NULL)"
            )
            self.database.executemany(
                "INSERT INTO cells VALUES (?, ?, NULL)", enumerate(map(json.dumps, described))
            )

    def stored(self) -> Iterator[tuple[int, Index, Block]]:
        query = "SELECT cell, names, replications, numbers, crc32 FROM chunks JOIN cells USING (cell)"
        with self._explained():
            for at, names, replications, numbers, checksum in self.database.execute(query):
                if crc32(numbers, crc32(replications)) != checksum:
                    raise self._refusal("is damaged: a chunk fails its checksum")
                columns = tuple(json.loads(names))
                values = np.frombuffer(numbers, "<f8").reshape(-1, len(columns))
                yield at, np.frombuffer(replications, "<i8").astype(np.intp), Block(columns, values)

    def add(self, at: int, replications: Index, block: Block) -> None:
        blobs = replications.astype("<i8").tobytes(), block.values.astype("<f8").tobytes()
        with self._transaction():
            self.database.execute(
                "UPDATE cells SET names = ? WHERE cell = ?", (json.dumps(block.columns), at)
            )
            self.database.execute(
                "INSERT INTO chunks VALUES (?, ?, ?, ?)", (at, *blobs, crc32(b"".join(blobs)))
            )
