"""Hands jobs to an executor or a Dask cluster, a few at a time, and takes their results as they come."""

import itertools
import math
import time
import uuid
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, NamedTuple

from .._kernels import threads
from .._origin import Machines
from .parcel import Errand, Parcel

PAUSE = 0.25  # seconds between two looks at the pool's size. Windows hears Ctrl-C only between waits.
MOST_UNTOLD = 4096  # workers that are believed of an executor that does not tell its size
MOST_BACKLOG = 64, 2048  # jobs that wait for an adaptive cluster to grow: for each thread, and in all
TRIES = 3  # of a job that Dask has given up, because its workers died
KEPT = "What was finished is in the checkpoint, if you gave one, and the same call resumes from there"


class Job(NamedTuple):
    label: Any
    parcel: Parcel
    arguments: tuple[Any, ...]
    tries: int = 1


class Pool:
    """Any `concurrent.futures` executor. It is its owner's to shut down."""

    def __init__(self, executor: Any, machines: Machines) -> None:
        self.executor, self.machines = executor, machines
        self._seen: set[tuple[str, int, int]] = set()
        self._seconds = math.inf  # that a job has lately taken

    def size(self) -> int:
        """How many jobs can run at once, at present.

        The standard has no way to ask, but mpi4py has the first of these names and most others the second.
        Otherwise the workers are counted as they answer, and the spare jobs in flight find any more.
        """
        for name in ("num_workers", "_max_workers"):
            if isinstance(told := getattr(self.executor, name, None), int) and told > 0:
                return told
        return max(threads.count(), 4, len(self._seen))

    def _limit(self) -> int:
        """How many jobs may be in flight."""
        return 2 * self.size()

    def _submit(self, errand: Errand) -> Any:
        return self.executor.submit(errand)

    def _replies(self, futures: list[Any]) -> Iterator[Any]:
        """Each one's result, or its exception."""
        for future in futures:
            try:
                yield future.result()
            except Exception as error:
                yield error

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def _result(self, job: Job, reply: Any) -> Any:
        if isinstance(reply, Exception):
            raise job.parcel.fault or reply
        reply = job.parcel.accepted(reply, self.machines)
        if len(self._seen) < MOST_UNTOLD:
            self._seen.add(reply.worker)
        before = reply.seconds if math.isinf(self._seconds) else self._seconds
        self._seconds = (3 * before + reply.seconds) / 4
        return reply.result

    def finished(self, jobs: Iterable[Job]) -> Generator[list[tuple[Any, Any]], None, None]:
        """Labels and results, as many at a time as are ready. Those that are ready precede any error."""
        waiting, again, stop = iter(jobs), list[Job](), Event()
        pending: dict[Any, Job] = {}
        ready: SimpleQueue[Any] = SimpleQueue()
        faults: list[Exception] = []

        def refill() -> None:
            for _ in range(self._limit() - len(pending)):
                if (job := again.pop() if again else next(waiting, None)) is None:
                    return
                pending[future := self._submit(Errand(job.parcel, job.arguments, stop))] = job
                future.add_done_callback(ready.put)

        def collect(futures: list[Any]) -> Iterator[tuple[Any, Any]]:
            for job, reply in zip(list(map(pending.pop, futures)), self._replies(futures), strict=True):
                if _killed(reply) and job.tries < TRIES:
                    again.append(job._replace(tries=job.tries + 1))
                    continue
                try:
                    yield job.label, self._result(job, reply)
                except Exception as error:
                    faults.append(error)

        try:
            while not faults:
                try:
                    refill()
                except Exception as error:
                    faults.append(error)
                    break
                if not pending:
                    return
                if found := list(collect(_arrivals(ready))):
                    yield found
            if found := list(collect([future for future in pending if future.done()])):
                yield found
            raise _explained(faults[0])
        finally:
            stop.set()
            # A broken pool fails its own futures, and Python 3.11 trips over one that is cancelled.
            if not any(isinstance(fault, BrokenExecutor) for fault in faults):
                with suppress(Exception):  # a pool that is closed has nothing to cancel
                    self._cancel(list(pending))


class Cluster(Pool):
    """A Dask client, or the executor that it gives. Its workers may come and go."""

    def __init__(self, executor: Any, client: Any, machines: Machines) -> None:
        super().__init__(executor, machines)
        self.client, self._threads, self._counted = client, 0, -math.inf

    def size(self) -> int:
        if self.client.status in ("closing", "closed"):
            raise _explained(CancelledError("the Dask client is closed"))
        if time.monotonic() > self._counted + PAUSE:
            self._threads, self._counted = sum(self.client.nthreads().values()), time.monotonic()
        return self._threads

    def _limit(self) -> int:
        """An adaptive cluster grows until the work that it sees would take its `target_duration`.

        So it is shown twice that much, as is a cluster that is run from elsewhere, and may be adaptive.
        """
        size, adaptive = max(self.size(), 1), getattr(self.client.cluster, "_adaptive", "unknown")
        if adaptive is None:
            return 3 * size
        each = min(2 * getattr(adaptive, "target_duration", 5) / max(self._seconds, 1e-3), MOST_BACKLOG[0])
        return 3 * size + min(int(each * size), MOST_BACKLOG[1])

    def _submit(self, errand: Errand) -> Any:
        return self.executor.submit(errand.portable(), key=f"pykernel-{uuid.uuid4().hex}")

    def _replies(self, futures: list[Any]) -> Iterator[Any]:
        if self.executor is self.client and len(futures) > 1:
            with suppress(Exception):  # one round trip for all, unless one of them has failed
                return iter(self.client.gather(futures))
        return super()._replies(futures)

    def _cancel(self, futures: list[Any]) -> None:
        if self.executor is not self.client:
            super()._cancel(futures)
        elif futures:
            self.client.cancel(futures)


def _arrivals(ready: SimpleQueue[Any]) -> list[Any]:
    try:
        first = ready.get(timeout=PAUSE)
    except Empty:
        return []
    return [first, *itertools.islice(iter(ready.get, None), ready.qsize())]


def _killed(reply: Any) -> bool:
    return type(reply).__name__ == "KilledWorker"


def _explained(error: Exception) -> Exception:
    """A fault of the pool gets its cause and the way out. One of the work is left as it is."""
    told: Exception
    if isinstance(error, BrokenExecutor):
        told = type(error)(
            f"the pool of workers is broken ({error}). A worker may have been killed or run out of memory, "
            f'or a script that starts processes may lack `if __name__ == "__main__":`. {KEPT}, on a new pool'
        )
    elif _killed(error):
        told = BrokenExecutor(
            f"every worker that took one piece of the work has died, perhaps for lack of memory. {KEPT}"
        )
    elif isinstance(error, CancelledError) or "after shutdown" in str(error):
        told = ValueError(
            f"the client was closed, or its work was cancelled ({error}). It must stay open until the fits "
            f"are done, which for a bootstrap is when its results are first read. {KEPT}"
        )
    else:
        return error
    told.__cause__ = error
    return told


def require_client(client: Any) -> None:
    if isinstance(client, type) or not callable(getattr(client, "submit", None)):
        given = f"the class {client.__name__}" if isinstance(client, type) else type(client).__name__
        raise ValueError(
            f"client must be a dask.distributed.Client or a concurrent.futures executor, not {given}"
        )
    if getattr(client, "asynchronous", False) is True:
        raise ValueError("client must be a Dask client that blocks, not one with asynchronous=True")


def pool_of(client: Any, machines: Machines) -> Pool:
    require_client(client)
    for dask in (client, getattr(client, "_client", None)):  # `get_executor` keeps its client there
        if all(hasattr(dask, name) for name in ("nthreads", "gather", "cluster")):
            return Cluster(client, dask, machines)
    return Pool(client, machines)
