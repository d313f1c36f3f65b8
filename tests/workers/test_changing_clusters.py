"""Dask clusters within this process, whose workers come and go."""

import multiprocessing
import sys
import threading
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import distributed
import pytest
from references.runs import TABLES, expected, study

from pykernel._origin import Machines
from pykernel.workers.parcel import Parcel
from pykernel.workers.pool import Job, pool_of

LOCAL = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@contextmanager
def client_of(folder, **options):
    with (
        distributed.LocalCluster(processes=False, local_directory=folder, **LOCAL, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def crowd(monkeypatch):
    """Statistics that hold each chunk for a while, until so many run at once."""

    def statistics(fits):
        state = sys.modules["crowd"]
        state.running.append(1)
        if len(state.running) >= state.wanted:
            state.full.set()
        state.full.wait(0.3)
        state.running.pop()
        return {}

    state = SimpleNamespace(running=[], full=threading.Event(), statistics=statistics)
    monkeypatch.setitem(sys.modules, "crowd", state)
    return state


@pytest.mark.long
def test_a_client_that_is_not_the_default_and_its_executor_change_no_digit(tmp_path):
    with client_of(tmp_path, n_workers=1, threads_per_worker=2) as client:
        for kind, table in TABLES.items():
            assert table(client=client).equals(expected(kind))
            assert table(client=client.get_executor()).equals(expected(kind))
        assert client.cluster.scheduler.transition_counter > 100
    with pytest.raises(ValueError, match="must stay open"):
        study(client=client)


@pytest.mark.long
@pytest.mark.parametrize("as_executor", [False, True])
def test_a_cluster_that_starts_empty_is_filled_by_chunks_of_the_default_size(tmp_path, crowd, as_executor):
    crowd.wanted = 8
    with client_of(tmp_path, n_workers=0, threads_per_worker=8) as client:
        threading.Timer(1, client.cluster.scale, [1]).start()
        study(600, client=client.get_executor() if as_executor else client, statistics=crowd.statistics)
    assert crowd.full.is_set()


@pytest.mark.long
def test_an_adaptive_cluster_grows_although_chunks_are_short(tmp_path, crowd):
    crowd.wanted = 3
    with client_of(tmp_path, n_workers=0, threads_per_worker=1) as client:
        client.cluster.adapt(minimum=0, maximum=3, interval="100ms")
        study(150, chunk_size=1, client=client, statistics=crowd.statistics)
    assert crowd.full.is_set()


class Growing:
    """A client whose one worker is joined by a second, of another release."""

    status, cluster, gather = "running", SimpleNamespace(_adaptive=None), None

    def __init__(self, late):
        self.late, self.sent = late, 0

    def nthreads(self):
        return {"first": 1}

    def submit(self, call, key):
        self.sent += 1
        if self.sent > 7:
            return self.late(call)
        (future := Future()).set_result(call())
        return future

    def cancel(self, futures):
        for future in futures:
            future.cancel()


@pytest.mark.long
def test_a_late_worker_of_another_release_is_refused_and_the_work_before_it_is_kept():
    other = exec, ("import sys, types; sys.modules['pykernel'] = types.SimpleNamespace(__version__='0.0.7')",)
    jobs, found = (Job(i, Parcel(abs), (-i,)) for i in range(20)), []
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), *other) as late,
        pytest.raises(ValueError, match=r"has pykernel 0\.0\.7"),
    ):
        for ready in pool_of(Growing(late.submit), Machines()).finished(jobs):
            found += ready
    assert sorted(found) == [(i, i) for i in range(7)]


@pytest.mark.parametrize("deaths", [2, 10**6])
def test_a_job_whose_workers_died_is_tried_again_but_not_for_ever(deaths):
    def late(call):
        future = Future()
        if client.sent <= 7 + deaths:
            future.set_exception(distributed.KilledWorker("task", SimpleNamespace(address="worker"), 3))
        else:
            future.set_result(call())
        return future

    client, jobs = Growing(late), (Job(i, Parcel(abs), (-i,)) for i in range(8))
    finished = pool_of(client, Machines()).finished(jobs)
    if deaths == 2:
        assert sorted(pair for ready in finished for pair in ready) == [(i, i) for i in range(8)]
    else:
        with pytest.raises(BrokenExecutor, match="has died"):
            list(finished)
