"""A checkpoint: the likelihoods that a run has paid for, in an SQLite database.

One seed asks for the same batches in the same order. So a run resumes by starting again, and finds its
answers here until it passes the point where it was stopped. docs/bayesian.md gives the format.
"""

import hashlib
import time
from collections.abc import Callable
from zlib import crc32

import numpy as np

from .._arrays import Array
from .._database import Database
from .._files import Location
from .target import Evaluator

APPLICATION_ID = 0x706B706F  # "pkpo"
VERSION = 1
PROBES = 32  # points of the first batch, which tell one posterior from another
PATIENCE = 2.0  # seconds between two writes


class Journal(Database):
    """An evaluator that remembers. A file that holds anything else is refused before any write."""

    def __init__(self, path: Location, evaluator: Evaluator) -> None:
        super().__init__(path, "posterior")
        self.evaluator, self.differentiable = evaluator, evaluator.differentiable
        self.explain = evaluator.explain
        self._pending: list[tuple[bytes, bytes, int]] = []
        self._written, self._identified = time.monotonic(), False

    def close(self) -> None:
        try:
            self._write()
        finally:
            super().close()

    def _identify(self, theta: Array) -> None:
        """The points show the priors and the seed, and their values show the model and the data."""
        probes = np.column_stack([theta, self.evaluator.values(theta)]).ravel()
        with self._transaction() as run:
            application, version = (
                run(f"PRAGMA {x}").fetchone()[0] for x in ("application_id", "user_version")
            )
            if not (application or run("SELECT count(*) FROM sqlite_master").fetchone()[0]):
                run(f"PRAGMA application_id = {APPLICATION_ID}")
                run(f"PRAGMA user_version = {VERSION}")
                run("CREATE TABLE probes (numbers BLOB NOT NULL)")
                run("CREATE TABLE batches (digest BLOB PRIMARY KEY, numbers BLOB NOT NULL, crc32 INTEGER)")
                run("INSERT INTO probes VALUES (?)", (probes.astype("<f8").tobytes(),))
            elif application != APPLICATION_ID:
                raise self._refusal("is not the checkpoint of a posterior")
            elif version != VERSION:
                raise self._refusal(f"has format version {version}, which needs a later pykernel")
            stored = np.frombuffer(run("SELECT numbers FROM probes").fetchone()[0], "<f8")
            if stored.shape != probes.shape or not np.allclose(stored, probes, 1e-9, 0, equal_nan=True):
                raise self._refusal("holds another posterior: the model, data, priors or seed differ")
        self._identified = True

    def _write(self) -> None:
        if self._pending:
            with self._transaction() as run:
                for row in self._pending:
                    run("INSERT OR IGNORE INTO batches VALUES (?, ?, ?)", row)
        self._pending, self._written = [], time.monotonic()

    def _recalled(self, kind: bytes, work: Callable[[Array], Array], theta: Array) -> Array:
        if not self._identified:
            self._identify(theta[:PROBES])
        digest = hashlib.sha256(kind + theta.astype("<f8").tobytes()).digest()
        with self._explained():
            query = "SELECT numbers, crc32 FROM batches WHERE digest = ?"
            if row := self.database.execute(query, (digest,)).fetchone():
                if crc32(row[0]) != row[1]:
                    raise self._refusal("is damaged: a batch fails its checksum")
                return np.frombuffer(row[0], "<f8").astype(float)
        found = work(theta)
        self._pending.append((digest, numbers := found.astype("<f8").tobytes(), crc32(numbers)))
        if time.monotonic() > self._written + PATIENCE:
            self._write()
        return found

    def values(self, theta: Array) -> Array:
        return self._recalled(b"values", self.evaluator.values, theta)

    def slopes(self, theta: Array) -> Array:
        return self._recalled(b"slopes", self.evaluator.slopes, theta).reshape(len(theta), -1)
