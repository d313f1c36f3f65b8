"""What the checkpoints of studies and of posteriors share: an SQLite file, and words for its faults."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._files import Location, as_path


class Database:
    """`work` is what the file keeps, such as "study"."""

    def __init__(self, path: Location, work: str) -> None:
        self.path, self._work = as_path(path), work
        with self._explained():
            self.database = sqlite3.connect(self.path, timeout=30, isolation_level=None)

    def close(self) -> None:
        self.database.close()

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"{self.path} {reason}. It was left as it was: name another file for this {self._work}"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(
                f"the checkpoint {self.path} cannot be used: {error}. Whatever it held before is intact"
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise self._refusal(f"is damaged, or is not a checkpoint ({error})") from None

    @contextmanager
    def _transaction(self) -> Iterator[Callable[..., sqlite3.Cursor]]:
        with self._explained():
            self.database.execute("BEGIN IMMEDIATE")
            with self.database:
                yield self.database.execute
