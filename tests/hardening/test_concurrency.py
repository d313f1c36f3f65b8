"""Calls from several threads, after a fork, and in process pools."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (so that its BLAS is among the pools from the start)
from references.calls import CALLS, plainly
from threadpoolctl import threadpool_info, threadpool_limits

import pykernel as pk

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def three_blas_threads():
    if not blas_threads():
        pytest.skip("this BLAS has no pool to control")
    with threadpool_limits(3, "blas"):
        yield


class Watched(pk.Model):
    """Calls `watch` in the middle of a fit."""

    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1),)

    def __init__(self, watch):
        super().__init__()
        self.watch = watch

    def process(self, p):
        self.watch()
        return pk.process.VARMA(p.rho[:, None, None, None], None, [[1.0]])


def watched_fit(watch):
    return Watched(watch).fit(np.sin(np.arange(20.0) ** 2), maxiter=1)


def blas_around_a_fit(_=None):
    before, during = blas_threads(), set()
    watched_fit(lambda: during.update(blas_threads()))
    return before, during, blas_threads()


def everything():
    """With a batch that is large enough for a kernel to start threads of its own."""
    many = pk.process.VARMA(np.linspace(-0.9, 0.9, 600)[:, None, None, None], None, [[1.0]])
    return [pk.loglike(many, np.sin(np.arange(200.0)), algorithm="toeplitz", threads=2), *map(plainly, CALLS)]


def forked(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function).get(300)


@pytest.mark.long
def test_threads_that_call_at_once_get_what_one_does():
    expected, gate = everything(), threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: (gate.wait(), everything())[1], range(4)):
            np.testing.assert_equal(found, expected)


def test_threads_may_share_a_model_and_restore_blas_between_them(us, taylor_fit, three_blas_threads):
    model = pk.models.Taylor(3, 4)
    with ThreadPoolExecutor(4) as pool:
        assert all(fit.params.equals(taylor_fit.params) for fit in pool.map(model.fit, [us] * 8))
    assert blas_threads() == {3}


def test_blas_is_restored_after_an_error(three_blas_threads):
    with pytest.raises(ZeroDivisionError):
        watched_fit(lambda: 1 / 0)
    assert blas_threads() == {3}


@pytest.mark.long
@needs_fork
def test_a_forked_child_gets_what_its_parent_did():
    expected = everything()
    np.testing.assert_equal(forked(everything), expected)


@needs_fork
def test_a_child_forked_during_another_threads_fit_has_the_users_blas(three_blas_threads):
    inside, release = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        fit = pool.submit(watched_fit, lambda: (inside.set(), release.wait()))
        try:
            assert inside.wait(60)
            assert forked(blas_around_a_fit) == ({3}, {1}, {3})
        finally:
            release.set()
        fit.result()
    assert blas_threads() == {3}


@pytest.mark.long
@needs_fork
def test_fits_in_a_forked_pool_hold_blas_to_one_thread_and_restore_it(three_blas_threads):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert list(pool.map(blas_around_a_fit, range(4))) == [({3}, {1}, {3})] * 4
    assert blas_threads() == {3}


@pytest.mark.long
def test_models_and_results_travel_to_and_from_a_spawned_pool(us, taylor_fit):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(taylor_fit.model.fit, us).result().params.equals(taylor_fit.params)


@pytest.mark.long
@pytest.mark.parametrize("shape", [(60,), (400, 2000)], ids=["short calls", "a long call"])
def test_python_may_exit_while_a_daemon_thread_is_in_a_kernel(shape):
    code = f"""
import threading, time, numpy as np, pykernel as pk
def spin():
    while True:
        pk.process.roots(np.ones({shape}))
class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)
threading.Thread(target=spin, daemon=True).start()
time.slow = Slow()
time.sleep(0.1)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, encoding="utf-8", errors="replace"
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_a_slow_model_in_one_thread_holds_up_no_other():
    inside, release = threading.Event(), threading.Event()

    class Slow(pk.models.VAR):
        def process(self, p):
            inside.set()
            release.wait()
            return super().process(p)

    data = np.random.default_rng(0).standard_normal(50)
    with ThreadPoolExecutor(2) as pool:
        try:
            pool.submit(Slow(1).fit, data)
            inside.wait()
            assert pool.submit(pk.models.VAR(1).fit, data).result(timeout=60).converged
        finally:
            release.set()
