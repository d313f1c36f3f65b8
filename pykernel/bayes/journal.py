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
from .._origin import Machines, Sampler, stream_marks
from .target import Evaluator

APPLICATION_ID = 0x706B706F  # "pkpo"
PROBES = 32  # points of the first batch, which tell one posterior from another
PATIENCE = 2.0  # seconds between two writes
SAMPLERS: dict[str, Sampler] = {  # those of NumPy's that a run uses
    "uniform numbers": lambda rng, size: rng.random(size),
    "normal numbers": lambda rng, size: rng.standard_normal(size),
    "exponential numbers": lambda rng, size: rng.standard_exponential(size),
    "chi-square numbers": lambda rng, size: rng.chisquare(np.linspace(0.5, 50, size[0])),
    "beta numbers": lambda rng, size: rng.beta(np.linspace(0.5, 5, size[0]), 0.9),
    "choices": lambda rng, size: rng.choice([1.0, 2.0, 3.0], size, p=[0.2, 0.3, 0.5]),
    "permutations": lambda rng, size: rng.permutation(np.linspace(-1, 1, size[0])),
}


class Journal(Database):
    """An evaluator that remembers. A file that holds anything else is refused before any write."""

    def __init__(self, path: Location, evaluator: Evaluator, machines: Machines | None = None) -> None:
        super().__init__(path, "posterior", machines)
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

        def create() -> None:
            self._run("CREATE TABLE probes (numbers BLOB NOT NULL)")
            self._run("CREATE TABLE batches (digest BLOB PRIMARY KEY, numbers BLOB NOT NULL, crc32 INTEGER)")
            self._run("INSERT INTO probes VALUES (?)", probes.astype("<f8").tobytes())

        self._claim(APPLICATION_ID, stream_marks(SAMPLERS), create)
        stored = np.frombuffer(self._run("SELECT numbers FROM probes")[0][0], "<f8")
        if stored.shape != probes.shape or not np.allclose(stored, probes, 1e-9, 0, equal_nan=True):
            raise self._refusal("holds another posterior: the model, data, priors, ess or seed differ")
        self._recall_machines()
        self._identified = True

    def _write(self) -> None:
        if self._pending:
            with self._transaction():
                for row in self._pending:
                    self._run("INSERT OR IGNORE INTO batches VALUES (?, ?, ?)", *row)
                self._record_machines()
        self._pending, self._written = [], time.monotonic()

    def _recalled(self, kind: bytes, work: Callable[[Array], Array], theta: Array) -> Array:
        if not self._identified:
            self._identify(theta[:PROBES])
        digest = hashlib.sha256(kind + theta.astype("<f8").tobytes()).digest()
        for stored, checksum in self._run("SELECT numbers, crc32 FROM batches WHERE digest = ?", digest):
            if crc32(stored) != checksum:
                raise self._refusal("is damaged: a batch fails its checksum")
            return np.frombuffer(stored, "<f8").astype(float)
        found = work(theta)
        self._pending.append((digest, numbers := found.astype("<f8").tobytes(), crc32(numbers)))
        if time.monotonic() > self._written + PATIENCE:
            self._write()
        return found

    def values(self, theta: Array) -> Array:
        return self._recalled(b"values", self.evaluator.values, theta)

    def slopes(self, theta: Array) -> Array:
        return self._recalled(b"slopes", self.evaluator.slopes, theta).reshape(len(theta), -1)
