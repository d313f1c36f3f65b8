"""What is sent to a worker, what it sends back, and the checks that it computes what this process would."""

import os
import pickle
import platform
import threading
import time
import zlib
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from .. import _version
from .._cached import cached_property
from .._kernels import threads
from .._origin import Machines, Marks, machine, source_digest, unlike

PYTHON = "{}.{}".format(*platform.python_version_tuple())

# A worker runs this first. It is text, since the worker may have no pykernel, or one without this module.
# Until the release is known to be right, the rest stays packed, so Dask's scheduler needs no pykernel either.
ENTRY = """
import os, platform
try:
    import pykernel
    found = "pykernel " + pykernel.__version__
except Exception as error:
    found = f"no pykernel that it can import ({error})"
if found == "pykernel " + version:
    try:
        from pykernel._origin import other_source
        from pykernel.workers.parcel import serve
        found = (file := other_source(digest)) and f"{found} from other source code (in {file})"
    except ImportError as error:
        found += f" from other source code ({error})"
reply = f"process {os.getpid()} on {platform.node()} has {found}" if found else serve(packed, arguments)
"""


class Setting(NamedTuple):
    """How another process computes."""

    machine: str
    numpy: str
    marks: Marks


class Reply(NamedTuple):
    result: Any
    seconds: float
    worker: tuple[str, int, int]  # host, process and thread
    setting: Setting | None  # None if the parcel never left this process


class Parcel:
    """A function for workers to call. `marks` sums up what they must draw as this process does."""

    def __init__(self, work: Callable[..., Any], marks: Callable[[], Marks] = dict) -> None:
        self.work, self._marks = work, marks
        self.fault: ValueError | None = None  # why it cannot be packed, which an executor may garble

    @cached_property
    def packed(self) -> bytes:
        """By cloudpickle, which takes lambdas and a notebook's classes. No two parcels' bytes are alike."""
        try:
            load = cloudpickle.dumps((self.work, self._marks, os.urandom(8)))
        except Exception as error:
            self.fault = ValueError(
                f"the model or one of your functions cannot be sent to a worker: {error}. Keep open files, "
                "locks and the like out of them, or use `threads` in place of `client`"
            )
            raise self.fault from error
        # Functions that no worker can import travel as bytecode, on which another Python would crash.
        return pickle.dumps((PYTHON if b"CodeType" in load else None, zlib.compress(load, 1)))

    @cached_property
    def _expected(self) -> Marks:
        """A user's function that ignores its seed differs from itself, and shows nothing about a worker."""
        first, second = self._marks(), self._marks()
        return {name: first[name] for name in first if name not in unlike(first, second)}

    def accepted(self, reply: Reply | str, machines: Machines) -> Reply:
        if isinstance(reply, str):
            raise ValueError(
                f"a worker is refused: {reply}, but this process has pykernel {_version.VERSION}. "
                "Install the same release on every worker, and restart them"
            )
        if setting := reply.setting:
            host, process, _ = reply.worker
            if changed := unlike(self._expected, setting.marks):
                raise ValueError(
                    f"a worker is refused: process {process} on {host}, with NumPy {setting.numpy}, draws "
                    f"other {changed[0]} from a seed than this process, with NumPy {np.__version__}. Every "
                    "worker needs the same random streams, so the same NumPy, and the same code of your own"
                )
            machines.meet(setting.machine, f"The share of a worker on {host}")
        return reply


class Errand:
    """One call of a parcel. A thread makes it as it stands, and pickling turns it into `portable()`."""

    def __init__(self, parcel: Parcel, arguments: tuple[Any, ...], stop: threading.Event) -> None:
        self.parcel, self.arguments, self.stop = parcel, arguments, stop

    def __call__(self) -> Reply:
        with threads.stopping_at(self.stop):
            return _answer(self.parcel.work, self.arguments, None)

    def portable(self) -> partial[Any]:
        """The same call, made of nothing but Python's own types."""
        names = {"entry": ENTRY, "version": _version.VERSION, "digest": source_digest()}
        load = {"packed": self.parcel.packed, "arguments": pickle.dumps(self.arguments)}
        return partial(eval, "exec(entry, globals()) or reply", names | load)

    def __reduce__(self) -> tuple[Any, ...]:
        call = self.portable()
        return partial, (call.func, *call.args)


def _answer(work: Callable[..., Any], arguments: tuple[Any, ...], setting: Setting | None) -> Reply:
    start = time.perf_counter()
    with threads.alone(1), np.errstate(all="ignore"):  # the pool has a worker for each core
        result = work(*arguments)
    worker = platform.node(), os.getpid(), threading.get_ident()
    return Reply(result, time.perf_counter() - start, worker, setting)


@lru_cache(4)
def _unpacked(packed: bytes) -> tuple[Callable[..., Any], Setting]:
    """Kept for the next call, since a model may be slow to rebuild."""
    python, load = pickle.loads(packed)
    if python not in (None, PYTHON):
        raise ValueError(
            f"a worker is refused: process {os.getpid()} on {platform.node()} has Python {PYTHON}, and "
            f"cannot run your own functions and classes as Python {python} compiled them. Give every worker "
            f"Python {python}, or put them in a module that the workers can import"
        )
    try:
        work, marks, _ = pickle.loads(zlib.decompress(load))
    except Exception as error:
        raise ValueError(
            f"a worker on {platform.node()}, with Python {platform.python_version()}, cannot load the model "
            f"or one of your functions: {error}. It needs this Python, and any module of your own"
        ) from error
    with threads.alone(1):
        return work, Setting(machine(), np.__version__, marks())


def serve(packed: bytes, arguments: bytes) -> Reply:
    work, setting = _unpacked(packed)
    return _answer(work, pickle.loads(arguments), setting)
