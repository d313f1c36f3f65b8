"""How many threads a call may use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from .._arrays import whole_number
from .machine import cores

MAX_THREADS = 1024
_chosen: ContextVar[int | None] = ContextVar("threads", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def count(threads: int | None = None) -> int:
    """The keyword, else that of an enclosing call, else PYKERNEL_NUM_THREADS, else the cores at hand."""
    if (stop := _stop.get()) and stop.is_set():  # every call of a kernel asks here first
        raise KeyboardInterrupt
    if threads is not None:
        return whole_number(threads, "threads", 1, MAX_THREADS)
    if chosen := _chosen.get():
        return chosen
    return _from_text(os.environ.get("PYKERNEL_NUM_THREADS"))


@cache
def _from_text(text: str | None) -> int:
    if not text:
        return min(cores(), MAX_THREADS)
    return whole_number(
        int(text) if text.strip().isdecimal() else text, "PYKERNEL_NUM_THREADS", 1, MAX_THREADS
    )


class using:
    """Within this block, kernels called from this thread use so many threads."""

    def __init__(self, threads: int | None) -> None:
        self.threads = count(threads)

    def __enter__(self) -> None:
        self.token = _chosen.set(self.threads)

    def __exit__(self, *error: object) -> None:
        _chosen.reset(self.token)


@contextmanager
def stopping_at(event: threading.Event) -> Iterator[None]:
    """Ctrl-C reaches only the main thread. It sets this event, which ends the block at its next kernel."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


class _BlasLimit:
    """BLAS's pools belong to the process, so the first caller in limits them and the last out restores."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers: list[int] = []  # their threads
        self.limit: Any = None

    def enter(self) -> None:
        pools = _blas_pools()
        with self.lock:
            if not self.callers:
                self.limit = pools.limit(limits=1)
            self.callers.append(threading.get_ident())

    def leave(self) -> None:
        with self.lock:
            self.callers.remove(threading.get_ident())
            if not self.callers:
                self.limit.restore_original_limits()

    def after_fork(self) -> None:
        """Only the thread that forked lives on in the child, so the other callers will never leave."""
        own = [caller for caller in self.callers if caller == threading.get_ident()]
        if self.callers and not own:
            self.limit.restore_original_limits()
        self.callers = own
        self.lock.release()


_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_blas.lock.acquire, after_in_parent=_blas.lock.release, after_in_child=_blas.after_fork
    )


@cache
def _blas_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def alone(threads: int | None) -> Iterator[None]:
    """As `using`, and BLAS keeps to one thread meanwhile, so that its pools do not fight the kernels."""
    with using(threads):
        _blas.enter()
        try:
            yield
        finally:
            _blas.leave()
