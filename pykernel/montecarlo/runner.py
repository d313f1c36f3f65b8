"""Runs cells in chunks, on threads or on a client's workers. Where a chunk runs changes no digit.

A chunk's last few fits would run round after round alone, which is all Python and holds the GIL. So a chunk
leaves them, and a second pass fits the stragglers of all chunks together.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Index, Mask, whole_number
from .._files import Location
from .._kernels import threads as threading
from .._origin import Machines
from .._progress import progress_bar
from ..workers.parcel import Parcel
from ..workers.pool import Job, Pool, pool_of, require_client
from .checkpoint import Checkpoint
from .rows import Rows
from .units import Block, Cell

# For each chunk that is ready: its cell and its positions among the replications, then what `Cell.run` gave.
Finished: TypeAlias = Generator[list[tuple[tuple[int, Index], tuple[Mask, Block]]], None, None]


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
        if self.client is not None:
            require_client(self.client)

    def _jobs(
        self, cells: Sequence[Cell], rows: Rows, first: bool, sharers: Callable[[], int], threads: int = 1
    ) -> Iterator[Job]:
        """Each chunk is cut when it is wanted, for as many workers as there are by then."""
        remaining = rows.done.size - np.count_nonzero(rows.done)
        for at, cell in enumerate(cells):
            positions, parcel = np.flatnonzero(~rows.done[at]), Parcel(cell.run, cell.marks)
            count = len(positions)
            while len(positions):
                size = self.chunk_size or cell.chunk_size()
                if self.chunk_size is None and (workers := sharers()) > 1:
                    # Chunks shrink toward the end, so that the workers finish together.
                    least = min(size // 8, len(positions) // workers + 1)
                    size = min(size, max(int(remaining) // (2 * workers), least, 16))
                chunk, positions = positions[:size].copy(), positions[size:]
                remaining -= len(chunk)
                hurried = first and len(chunk) < count
                yield Job((at, chunk), parcel, (rows.replications[chunk], threads, hurried))

    def _pass(self, cells: Sequence[Cell], rows: Rows, first: bool, machines: Machines) -> Finished:
        threads = threading.count(self.threads)
        if self.client is not None:
            pool = pool_of(self.client, machines)
            # A cluster that is small or empty may be about to grow, so something is left for latecomers.
            yield from pool.finished(self._jobs(cells, rows, first, lambda: max(pool.size() or 16, 4)))
        elif threads == 1 or rows.done.size - np.count_nonzero(rows.done) < 32:
            for job in self._jobs(cells, rows, first, lambda: threads if first else 1, threads):
                yield [(job.label, job.parcel.work(*job.arguments))]
        else:
            with ThreadPoolExecutor(threads) as executor:
                jobs = self._jobs(cells, rows, first, lambda: threads if first else 1)
                yield from Pool(executor, machines).finished(jobs)

    def run(
        self, cells: Sequence[Cell], replications: Index, checkpoint: Location | None = None
    ) -> tuple[Rows, list[str]]:
        """Every cell's rows, and any notes on the machines that computed them."""
        rows, machines, file = Rows(cells, replications), Machines(), None
        with threading.alone(self.threads), ExitStack() as stack:
            if checkpoint is not None:
                file = stack.enter_context(closing(Checkpoint(checkpoint, cells, machines)))
                for stored in file.stored():
                    rows.restore(*stored)
            counts = {"total": rows.done.size, "initial": np.count_nonzero(rows.done)}
            bar = stack.enter_context(progress_bar(self.progress, unit="fit", **counts))
            for first in (True, False):
                if rows.done.all():
                    break
                for ready in stack.enter_context(closing(self._pass(cells, rows, first, machines))):
                    chunks = [(at, positions[ended], block) for (at, positions), (ended, block) in ready]
                    for chunk in chunks:
                        rows.keep(*chunk)
                    if file:
                        file.add([(at, replications[positions], block) for at, positions, block in chunks])
                    bar.update(sum(len(positions) for _, positions, _ in chunks))
        rows.put_in_order()
        return rows, machines.notes
