"""The engine's own choices.

`criteria.exact.costs` predicts these timings. After a change to a kernel, refit it to them.
"""

import itertools
import signal
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest

import pykernel as pk
from pykernel.engine import likelihood_search as search
from pykernel.engine.observer import Observer
from pykernel.front.model import structure_of
from pykernel.optimize.domains import Values
from pykernel.process.rational import PARTIAL_FRACTIONS, RECURSION

COUNT = 32


def varma(p, lags):
    rng = np.random.default_rng(0)
    ar = 0.7 / lags * np.eye(p) + 0.03 / lags * rng.standard_normal((COUNT, lags, p, p))
    return pk.process.VARMA(ar, 0.4 * np.eye(p) + 0.05 * rng.standard_normal((COUNT, 1, p, p)), np.eye(p))


def taylor(N):
    model = pk.models.Taylor(3, N)
    return Observer(structure_of(model)).checked_process(np.tile([0.3, 0.05, 5, 20, 1], (COUNT, 1)))


def seconds(process, data, algorithm):
    """Of the processor's time, at best."""
    rounds = []
    while len(rounds) < 2 or sum(rounds) < 0.02:
        start = time.process_time()
        pk.loglike(process, data, algorithm=algorithm)
        rounds.append(time.process_time() - start)
    return min(rounds)


def losses(fitting):
    """For a range of problems, the time of "auto" over that of the best algorithm.

    Data that do not fit fail the fast checks more often, and the second attempt counts too.
    """
    processes = [varma(*size) for size in ((1, 1), (1, 12), (2, 2), (2, 8), (3, 2), (3, 8), (6, 1), (6, 4))]
    for process, T, complete in itertools.product(
        [*processes, *map(taylor, (1, 4, 10))], (12, 30, 100, 300), (True, False)
    ):
        data = np.random.default_rng(1).standard_normal((T, process.nseries))
        if fitting:
            data = process.take(np.arange(1)).simulate(T, rng=1).reshape(data.shape)
        data[::3, 0] += 0 if complete else np.nan
        names = ("toeplitz", "lowrank") if complete else ("kalman", "dense")[: 1 + (data.size < 300)]
        yield seconds(process, data, "auto") / min(seconds(process, data, name) for name in names)


@pytest.mark.parametrize("fitting", [True, False])
def test_the_choice_of_algorithm(record, fitting):
    found, data = list(losses(fitting)), "their own data" if fitting else "white noise"
    record(
        f"time of the chosen likelihood algorithm over the best one's, on {len(found)} problems with {data}",
        f"mean {np.mean(found):.2f}, worst {max(found):.2f}",
    )


@pytest.mark.parametrize(("N", "lags"), [(4, 23), (4, 2000), (52, 2000)])
def test_partial_fractions(race, N, lags):
    model = pk.models.Taylor(3, N)
    process = model.process(Values(model._space, np.tile([0.3, 0.05, 5, 20, 1], (8, 1))))
    ours, other = (
        partial(process.sampled_autocov, np.full((2, N), 1 / N), N, lags, path)
        for path in (PARTIAL_FRACTIONS, RECURSION)
    )
    np.testing.assert_allclose(ours()[0], other()[0], atol=1e-8 * other()[0].max())
    race(
        f"Taylor's covariances by partial fractions, N = {N}, {lags} lags",
        ours,
        {"our recursion": (other, 8)},
        per=8,
        seconds=0.3,
    )


@pytest.mark.parametrize(
    ("p", "order", "T"), [(2, (1, 1), 200), (2, (1, 1), 5000), (3, (2, 1), 200), (3, (2, 1), 1000)]
)
def test_the_adjoint(race, monkeypatch, p, order, T):
    ar = np.multiply.outer([0.6, -0.3][: order[0]], np.eye(p) + 0.2 * np.eye(p, k=1))
    data = pk.process.VARMA(ar, 0.4 * np.eye(p)[None], np.eye(p)).simulate(T, rng=0)
    model, rule = pk.models.VARMA(p, order, trend="n"), search.adjoint_pays
    chosen = []

    def fit(adjoint):
        monkeypatch.setattr(search, "adjoint_pays", lambda *sizes: chosen.append(rule(*sizes)) or adjoint)
        return model.fit(data).llf

    assert fit(True) == pytest.approx(fit(False), abs=1e-5)
    verdict = "chosen" if chosen[0] else "not chosen"
    label = f"a fit by adjoint gradients, {len(model.param_names)} parameters, T = {T} ({verdict})"
    race(label, partial(fit, True), {"our differences": partial(fit, False)}, seconds=0.3)


LONG_CALLS = {
    "a block-Toeplitz likelihood": lambda: pk.toeplitz_loglike(
        0.5 ** np.arange(1e6)[:, None, None], np.ones((10**6, 1))
    ),
    "a fit on a fine clock": lambda: pk.models.Taylor(3, 3000).fit(pk.datasets.us_annual()),
    "a Monte Carlo study on two threads": lambda: pk.monte_carlo(
        pk.models.Taylor(3, 52), [0.3, 0.05, 5, 20, 1], 23, 10**5, threads=2
    ),
}


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c(record):
    waits, handler = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    for call in LONG_CALLS.values():
        due = time.perf_counter() + 1
        threading.Timer(1, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            call()
        waits.append(time.perf_counter() - due)
    signal.signal(signal.SIGINT, handler)
    record(f"longest wait after Ctrl-C in: {'; '.join(LONG_CALLS)}", max(waits), "1 s", max(waits) < 1)
