"""Runs cells in chunks, on threads or on a Dask cluster. Where a chunk runs changes no digit.

A chunk's last few fits would run round after round alone, which is all Python and holds the GIL. So a chunk
leaves them, and a second pass fits the stragglers of all chunks together.
"""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import closing
from dataclasses import dataclass
from threading import Event
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Index, Mask, require_size, whole_number
from .._kernels import threads as threading
from .._progress import progress_bar
from .checkpoint import Checkpoint
from .units import FLAGS, Block, Cell, Rows

Task: TypeAlias = tuple[int, Index, bool]  # a cell, positions among the replications, and whether to hurry
Finished: TypeAlias = Generator[tuple[Task, tuple[Mask, Block]], None, None]


def _in_flight(submit: Callable[[Task], Any], wait: Any, tasks: Iterable[Task], limit: int) -> Finished:
    """Results as they finish, with only a few tasks handed over at a time so that memory stays flat."""
    waiting, pending = iter(tasks), dict[Any, Task]()
    try:
        while True:
            pending.update((submit(task), task) for task in itertools.islice(waiting, limit - len(pending)))
            if not pending:
                return
            for future in wait(list(pending), return_when="FIRST_COMPLETED").done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


@dataclass(frozen=True)
class Runner:
    threads: int | None = None
    chunk_size: int | None = None
    client: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        threading.count(self.threads)
        if self.chunk_size is not None:
            whole_number(self.chunk_size, "chunk_size", 1)
        if self.client is not None and not all(hasattr(self.client, name) for name in ("submit", "nthreads")):
            raise ValueError(f"client must be a dask.distributed.Client, not {type(self.client).__name__}")

    def _tasks(
        self, cells: Sequence[Cell], left: Sequence[Index], workers: int, first: bool
    ) -> Iterator[Task]:
        remaining = sum(map(len, left))
        for at, (cell, positions) in enumerate(zip(cells, left, strict=True)):
            count = len(positions)
            while len(positions):
                size = self.chunk_size or cell.chunk_size()
                if self.chunk_size is None and workers > 1 and first:
                    # Chunks shrink toward the end, so that the workers finish together.
                    least = min(size // 8, len(positions) // workers + 1)
                    size = min(size, max(remaining // (2 * workers), least, 16))
                chunk, positions = positions[:size], positions[size:]
                remaining -= len(chunk)
                yield at, chunk, first and len(chunk) < count

    def _blocks(
        self, cells: Sequence[Cell], replications: Index, left: Sequence[Index], first: bool
    ) -> Finished:
        if self.client is None:
            workers = threading.count(self.threads)
        else:
            workers = max(1, sum(self.client.nthreads().values()))
        tasks = self._tasks(cells, left, workers, first)
        if self.client is not None:
            from distributed import wait

            def send(task: Task) -> Any:
                return self.client.submit(cells[task[0]].run, replications[task[1]], 1, task[2], pure=False)

            yield from _in_flight(send, wait, tasks, 3 * workers)
        elif workers == 1 or sum(map(len, left)) < 32:
            yield from ((task, cells[task[0]].run(replications[task[1]], workers, task[2])) for task in tasks)
        else:
            stop = Event()

            def work(task: Task) -> tuple[Mask, Block]:
                with threading.stopping_at(stop):
                    return cells[task[0]].run(replications[task[1]], 1, task[2])

            with futures.ThreadPoolExecutor(workers) as pool:
                try:
                    yield from _in_flight(lambda t: pool.submit(work, t), futures.wait, tasks, 2 * workers)
                finally:
                    stop.set()

    def run(
        self, cells: Sequence[Cell], replications: Index, checkpoint: Checkpoint | None = None
    ) -> list[Rows]:
        """Each cell's rows, one for each of the replications, which are in rising order."""
        count = len(replications)
        width = sum(2 * len(cell.estimator.space.names) + 4 for cell in cells)
        require_size((count, width), "the table")
        blocks: dict[int, Rows] = {}
        done = np.zeros((len(cells), count), bool)

        def keep(at: int, positions: Index, block: Block) -> None:
            if at not in blocks:
                flags, numbers = np.empty((len(FLAGS), count), np.int8), len(block.columns) - len(FLAGS)
                blocks[at] = Rows(block.columns, flags, np.empty((count, numbers)))
            if block.columns != blocks[at].columns:
                raise ValueError("statistics must return the same names for every batch of replications")
            blocks[at].flags[:, positions] = block.values[:, : len(FLAGS)].T
            blocks[at].numbers[positions], done[at, positions] = block.values[:, len(FLAGS) :], True

        for at, stored, block in checkpoint.stored() if checkpoint else ():
            positions = np.minimum(np.searchsorted(replications, stored), count - 1)
            wanted = replications[positions] == stored
            keep(at, positions[wanted], Block(block.columns, block.values[wanted]))

        bar = progress_bar(self.progress, total=done.size, initial=int(done.sum()), unit="fit")
        with bar, threading.alone(self.threads):
            for first in (True, False):
                left = [np.flatnonzero(~row) for row in done]
                with closing(self._blocks(cells, replications, left, first)) as finished:
                    for (at, positions, _), (ended, block) in finished:
                        keep(at, positions[ended], block)
                        if checkpoint:
                            checkpoint.add(at, replications[positions[ended]], block)
                        bar.update(len(block.values))
        return [blocks[at] for at in range(len(cells))]
