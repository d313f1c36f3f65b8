import multiprocessing
import os
import pickle
import signal
import sqlite3
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager

import loky
import numpy as np
import pytest
from references.runs import DATA, MODEL, TABLES, expected, posterior, study
from threadpoolctl import threadpool_info

import pykernel as pk
from pykernel._kernels import threads
from pykernel._origin import other_source, source_digest

EDITED = "lambda root, _was=pykernel._origin._modules: {'_origin.py': _was(root)['_origin.py'][:4] + b'else'}"
kinds = pytest.mark.parametrize("kind", TABLES)


class Messages(Executor):
    """As mpi4py's: all is pickled both ways. It does not tell its size."""

    def __init__(self, workers):
        self.pool, self.futures, self.most = ThreadPoolExecutor(workers), [], 0

    def submit(self, *call):
        def work():
            function, *arguments = pickle.loads(pickle.dumps(call))
            return pickle.loads(pickle.dumps(function(*arguments)))

        self.futures = [*(future for future in self.futures if not future.done()), self.pool.submit(work)]
        self.most = max(self.most, len(self.futures))
        return self.futures[-1]

    def shutdown(self, wait=True):
        self.pool.shutdown(wait)


class Breaking(Executor):
    """It works as it is asked, until it breaks."""

    def __init__(self, lasts):
        self.left = lasts

    def submit(self, function):
        if (left := self.left) == 0:
            raise BrokenExecutor("gone")
        self.left, future = left - 1, Future()
        future.set_result(function())
        return future


@pytest.fixture(scope="module")
def spawned():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@contextmanager
def changed(pool, name, value):
    """On the pool's one worker."""
    names = "import sys, numpy, pykernel, pykernel._origin; from unittest import mock\n"
    pool.submit(exec, f"{names}sys.patch = mock.patch({name!r}, {value}); sys.patch.start()", {}).result()
    try:
        yield
    finally:
        pool.submit(exec, "import sys; sys.patch.stop()", {}).result()


@kinds
@pytest.mark.parametrize("make", [ThreadPoolExecutor, Messages])
def test_an_executor_changes_no_digit_and_stays_open(kind, make):
    with make(2) as pool:
        assert TABLES[kind](client=pool).equals(expected(kind))
        assert pool.submit(abs, -1).result() == 1


@pytest.mark.long
@kinds
def test_spawned_processes_change_no_digit(kind, spawned):
    assert TABLES[kind](client=spawned).equals(expected(kind))


@pytest.mark.long
def test_loky_changes_no_digit():
    with loky.ProcessPoolExecutor(1) as pool:
        assert TABLES["study"](client=pool).equals(expected("study"))


def test_work_in_flight_is_bounded():
    with Messages(2) as pool:
        study(60, chunk_size=1, client=pool)
    assert pool.most <= 2 * max(threads.count(), 4)


def test_an_executor_that_does_not_tell_its_size_is_filled(monkeypatch):
    def statistics(fits):
        running.append(1)
        if len(running) == 12:
            full.set()
        full.wait(0.2)
        running.pop()
        return {}

    class Untold(Executor):
        def submit(self, function):
            return pool.submit(function)

    running, full = [], threading.Event()
    monkeypatch.setenv("PYKERNEL_NUM_THREADS", "1")
    with ThreadPoolExecutor(12) as pool:
        study(60, chunk_size=1, client=Untold(), statistics=statistics)
    assert full.is_set()


def test_a_worker_keeps_to_one_thread(monkeypatch):
    def statistics(fits):
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {"threads": 0 * fits.llf + max(threads.count(), *blas, 1)}

    monkeypatch.setenv("PYKERNEL_NUM_THREADS", "8")
    with Messages(2) as pool:
        assert (study(20, client=pool, statistics=statistics).table["threads"] == 1).all()


def test_ctrl_c_stops_the_running_chunks_and_drops_the_rest():
    def statistics(fits):
        begun.append(1)
        signal.raise_signal(signal.SIGINT)
        for _ in range(6000):
            threads.count()  # as every kernel does
            time.sleep(0.01)
        ended.append(1)

    begun, ended, handler = [], [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
            study(chunk_size=5, client=pool, statistics=statistics)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (begun, ended) == ([1], [])


def stored(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchone()[0]


def test_a_broken_pool_loses_no_chunk(tmp_path):
    how = {"checkpoint": tmp_path / "study.db", "chunk_size": 5}
    with pytest.raises(BrokenExecutor, match=r"gone.*checkpoint"):
        TABLES["study"](client=Breaking(11), **how)
    assert stored(how["checkpoint"], "SELECT sum(length(replications)) / 8 FROM chunks") == 55
    assert TABLES["study"](client=Breaking(9), **how).equals(expected("study"))


def test_a_broken_pool_loses_no_batch_of_a_posterior(tmp_path):
    path, whole = tmp_path / "run.db", Breaking(10**6)
    posterior(client=whole, checkpoint=tmp_path / "whole.db")
    needed = 10**6 - whole.left
    with pytest.raises(BrokenExecutor):
        posterior(client=Breaking(needed - 1), checkpoint=path)
    assert posterior(client=Breaking(needed // 2), checkpoint=path).params.equals(expected("posterior"))


@pytest.mark.long
def test_a_killed_process_breaks_the_pool_and_not_the_checkpoint(tmp_path):
    def statistics(fits):
        if os.getpid() != home and (fits.llf == doomed).any():
            os._exit(1)
        return {"twice": 2 * fits.llf}

    home, doomed, path = os.getpid(), expected("study")["llf"][52], tmp_path / "study.db"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.raises(BrokenExecutor):
        study(statistics=statistics, client=pool, checkpoint=path, chunk_size=10)
    assert stored(path, "SELECT count(*) FROM chunks") == 5
    assert TABLES["study"](checkpoint=path).equals(expected("study"))


@pytest.mark.long
@kinds
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("pykernel.__version__", "'0.0.7'", "has pykernel 0.0.7"),
        ("pykernel._origin._modules", EDITED, r"other source code \(in _origin.py\)"),
    ],
)
def test_another_release_is_refused_by_name(spawned, kind, name, value, cause):
    with (
        changed(spawned, name, value),
        pytest.raises(ValueError, match=f"{cause}.*has pykernel {pk.__version__}"),
    ):
        TABLES[kind](client=spawned)


@pytest.mark.parametrize(
    ("files", "differs"),
    [
        ({"a.py": b"x = 1\r\n", "b/c.py": b"y = 2\r\n"}, None),
        ({"a.pyc": b"", "b/c.pyc": b""}, None),
        ({"a.py": b"x = 1\n", "b/c.py": b"y = 2\n", "left/over.py": b"z = 3\n"}, None),
        ({"a.py": b"x = 1\n", "b/c.py": b"y = 3\n"}, "b/c.py"),
        ({"a.py": b"y = 2\n", "b/c.py": b"x = 1\n"}, "a.py"),
    ],
)
def test_source_code_is_compared_where_both_sides_have_it(tmp_path, files, differs):
    here, there = tmp_path / "here", tmp_path / "there"
    for root, texts in ((here, {"a.py": b"x = 1\n", "b/c.py": b"y = 2\n"}), (there, files)):
        for name, text in texts.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(text)
    assert other_source(source_digest(here), there) == other_source(source_digest(there), here) == differs


@pytest.mark.long
def test_another_python_is_refused_only_if_it_is_sent_bytecode(spawned):
    with changed(spawned, "pykernel.workers.parcel.PYTHON", "'3.99'"):
        assert study(8, client=spawned).table.equals(study(8).table)
        with pytest.raises(ValueError, match=r"has Python 3\.99.*in a module"):
            TABLES["study"](client=spawned)


@pytest.mark.long
def test_a_worker_whose_samples_differ_only_in_size_is_refused(spawned):
    class Own(pk.Model):
        series, parameters = ("y",), (pk.Parameter("a", -1, 1),)

        def process(self, p):
            return pk.process.VARMA(p.a[:, None, None, None], None, [[1.0 if os.getpid() == home else 4.0]])

    home = os.getpid()
    with pytest.raises(ValueError, match="other samples of y"):
        pk.monte_carlo(Own(), [0.5], 30, 4, client=spawned)


@pytest.mark.long
@kinds
def test_a_worker_without_pykernel_is_refused(kind):
    block = exec, ("import sys; sys.modules['pykernel'] = sys.modules['numpy'] = None",)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), *block) as pool,
        pytest.raises(ValueError, match=f"has no pykernel.*has pykernel {pk.__version__}"),
    ):
        TABLES[kind](client=pool)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "shocks", "cause"),
    [
        ("standard_normal", "normal", "normal numbers"),
        ("standard_t", "t(5)", r"t\(5.0\) numbers"),
        ("logistic", lambda rng, shape: rng.logistic(size=shape), "samples of y"),
    ],
)
def test_a_worker_with_another_random_stream_is_refused(spawned, tmp_path, method, shocks, cause):
    turned = f"lambda *a, _was=numpy.random.Generator.{method}, **k: -_was(*a, **k)"
    later = f"type('Later', (numpy.random.Generator,), {{{method!r}: {turned}}})"
    with changed(spawned, "numpy.random.Generator", later), pytest.raises(ValueError, match=cause):
        study(client=spawned, shocks=shocks, checkpoint=tmp_path / "study.db")
    assert stored(tmp_path / "study.db", "SELECT count(*) FROM chunks") == 0


def test_shocks_that_ignore_their_stream_are_no_fault_of_a_worker():
    with Messages(1) as pool:
        found = study(5, client=pool, shocks=lambda _, shape: np.random.default_rng().standard_normal(shape))
    assert len(found.table) == 5


@pytest.mark.long
@pytest.mark.parametrize("run", [study, posterior])
def test_another_instruction_set_is_reported_and_remembered(spawned, tmp_path, run):
    with changed(spawned, "pykernel._kernels.INSTRUCTION_SET", "'other'"):
        for client, who in ((spawned, "a worker"), (None, "the checkpoint")):
            with pytest.warns(UserWarning, match=f"{who}.*the other kernels.*last digits") as told:
                found = run(client=client, checkpoint=tmp_path / "run.db")
            assert [str(warning.message) for warning in told] == found.notes[-1:]


def test_what_cannot_be_sent_is_named():
    lock = threading.Lock()
    with Messages(1) as pool, pytest.raises(ValueError, match=r"cannot be sent to a worker.*lock"):
        study(client=pool, statistics=lambda fits: {"locked": 0 * fits.llf + lock.locked()})


def test_an_error_in_the_work_comes_back_as_it_is():
    with Messages(1) as pool, pytest.raises(ZeroDivisionError):
        study(client=pool, statistics=lambda fits: 1 / 0)


def test_a_bootstrap_read_after_its_pool_is_closed_says_so():
    with ThreadPoolExecutor(1) as pool:
        boot = pk.bootstrap(MODEL.fit(DATA), 9, client=pool)
    with pytest.raises(ValueError, match="must stay open"):
        boot.conf_int()


@kinds
@pytest.mark.parametrize("client", [4, ThreadPoolExecutor])
def test_what_is_no_client_is_refused(kind, client):
    with pytest.raises(ValueError, match="client must be"):
        TABLES[kind](client=client)
