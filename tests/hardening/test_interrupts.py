"""Ctrl-C stops every kernel.

Each call would run for many seconds. Python runs a signal's handler only when the kernel polls, so
a handler that is reached again and again during one call shows that it does.
"""

import signal
from functools import partial

import numpy as np
import pytest

from pykernel._kernels import hac, native, recursions

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
ONE = np.ones((1, 1))


def system(n):
    return np.full((n, n), 0.5 / n), np.ones((n, 1)), ONE, np.ones((1, n)), np.ones(1)


def data(T):
    return np.ones((T, 1)), None, None, None


def diffusion(n):
    return np.full((n, n), 0.5 / n) - np.eye(n), np.ones((n, 1)), ONE, n


def uneven(n, T, gap=1.0):
    gaps = gap * np.linspace(1, 2, T)
    return diffusion(n), (np.ones((1, n)), np.eye(n), np.ones(1), np.zeros(n, bool), gaps, gaps)


def source(n):
    return system(n), ()


def ratio(m):
    return (np.r_[1, np.full(m, 0.5 / m)], ONE[None], ONE), ()


def chain(n, T):
    """Its gaps follow no pattern, so that its gains never settle."""
    y = np.random.default_rng(0).choice([1, np.nan], (1, T, 1))
    links, start = np.full((1, n + 2, n + 1), 0.5 / n), (*system(n)[:3], np.zeros((0, n)))
    return links, ONE[None], start, y, ONE, np.zeros(T, int), np.arange(T), np.ones(T, bool), 1, 2, True


def exact(n, T):
    return *uneven(n, T), np.zeros((n, n)), np.empty(0)


def dense_equations(n):
    positions = np.argwhere(np.ones((n, 3 * n + 1)))
    values = np.random.default_rng(0).normal(size=len(positions))
    return (n, n, 1, 1, np.arange(n), positions, None), values


def sines(steps, outputs):
    return 1, np.ones(1), np.tile([14, 0, 0], (steps, 1)), np.zeros(outputs, int)


def rootless(steps):
    """One static equation, whose residual and slope are the constant one."""
    return (*sines(steps, 1)[:3], np.ones(2, int)), np.array([[0, steps, 1, 1]]), np.zeros((1, 2), int)


def zeros(*shapes):
    return [np.zeros(shape) for shape in shapes]


# By kernel: the number of members, and the other arguments.
LONG = {
    "roots": lambda: (40, np.ones(20_000)),
    "spectral_factor": lambda: (400, np.r_[1e5, np.ones(20_000)]),
    "rational_autocov": lambda: (400, np.eye(1, 20_000)[0], ONE[None], ONE, ONE, 1000, 1000, 2),
    "state_autocov": lambda: (4, system(300), 10**6, False),
    "toeplitz": lambda: (20, np.eye(500_000, 1)[..., None], data(500_000), False),
    "filter": lambda: (1, system(100), data(10**6), True, False),
    "filter low-rank": lambda: (40, system(100), data(10**6), False, False),
    "filter_adjoint": lambda: (
        400,
        system(100),
        data(100),
        True,
        np.ones((100, 100), bool),
        np.ones((1, 100)),
        np.inf,
    ),
    "chain_condition": lambda: (400, *chain(100, 1000), False),
    "chain_condition precisely": lambda: (400, *chain(60, 1000), True),
    "chain_walk": lambda: (
        1,
        np.ones((1, 2001, 2001)),
        np.zeros(10**5, int),
        np.ones((1, 2000)),
        np.ones((1, 10**5, 1)),
    ),
    "conditional": lambda: (1, (np.ones((10**5, 1, 1)), ONE[None]), data(10**6), 10**5, None, None, 0),
    "precise_lyapunov": lambda: (10, system(400)[0], np.eye(400)),
    "precise_autocov": lambda: (10, source(40), 10**5, False),
    "precise_autocov ratio": lambda: (10, ratio(5000), 10**5, False),
    "precise_loglike": lambda: (1, source(30), data(10**6), False, False),
    "precise_loglike direct": lambda: (10, ratio(300), data(10**6), True, False),
    "precise_toeplitz": lambda: (1, 0.5 ** np.arange(10**5).reshape(-1, 1, 1), data(10**5), False),
    "precise_adjoint": lambda: (400, source(30), data(300), np.ones((30, 30), bool), np.ones((1, 30), bool)),
    "precise_smooth": lambda: (400, source(30), data(300), np.ones((1, 30))),
    "precise_paths": lambda: (4, source(40), np.ones((1, 40, 1)), np.ones((1, 10**6, 1))),
    "precise_paths ratio": lambda: (4, ratio(1000), np.ones((1, 1, 1000)), np.ones((1, 10**6, 1))),
    "discretize": lambda: (1, *uneven(40, 1000, 1e200)),
    "irregular_filter": lambda: (4000, *uneven(3, 10**6), data(10**6), False, False),
    "irregular_smooth": lambda: (1000, *uneven(20, 2000), data(2000), np.ones((1, 20))),
    "irregular_walk": lambda: (400, *uneven(20, 10**4), np.ones((10**4 + 1, 20))),
    "precise_diffusion_moments": lambda: (1, exact(200, 1000), 0, 0),
    "precise_diffusion_filter": lambda: (1, exact(20, 10**6), data(10**6), False, np.ones((0, 20))),
    "precise_diffusion_walk": lambda: (1, exact(20, 10**5), np.ones((10**5 + 1, 20))),
    "precise_spectrum": lambda: (1, source(100), np.ones((10**5, 2)), np.ones((0, 1, 1)), False),
    "precise_wold": lambda: (10, source(300), 64, np.ones((1, 1))),
    "precise_residuals": lambda: (1, np.ones((10**5, 1, 1)), np.ones((0, 1, 1)), np.ones((10**6, 1))),
    "residue_autocov": lambda: (8, np.ones(20_000), ONE[None], ONE, np.zeros(1, bool), 1, False),
    "formulas": lambda: (10**5, np.ones(1), sines(10**5, 1), None),
    "solve_expectations": lambda: (1, *dense_equations(700), None, 1.0, 1e-9),
    "solve_expectations in lanes": lambda: (10**6, *dense_equations(3), None, 1.0, 1e-9),
    "solve_formulas": lambda: (
        10**5,
        np.ones(1),
        sines(10**5, 4),
        dense_equations(1)[0],
        np.zeros(0, int),
        0,
        0,
        1.0,
        1e-9,
    ),
    "solution_adjoint": lambda: (400, *dense_equations(200), *zeros((200, 200), (1, 201))),
    "unit_roots": lambda: (40, (np.roll(np.eye(600), 1, 0), *system(600)[1:])),
    "static_residuals": lambda: (10**5, np.ones(1), sines(10**5, 1), 0.0),
    "static_root": lambda: (1, rootless(10**5), np.zeros(0), *zeros(1, 1), None, 10**9, 0.0),
    "static_adjoint": lambda: (10**5, rootless(10**5), *zeros(1, 1, 1), 0.0),
    "diffuse_filter": lambda: (1, system(100), data(10**6), 1, None, None, False, None),
    "stationarity": lambda: (4000, system(400)),
    "transfer_spectrum": lambda: (
        40,
        np.eye(200)[None],
        np.ones((1, 200, 1)),
        ONE,
        np.ones((1, 200)),
        np.ones(1),
        np.ones((10**4, 2)),
    ),
    "weigh": lambda: (1, np.ones((1, 3000, 3000)), np.zeros(1, int), np.ones((1, 3000, 3000))),
    "singular": lambda: (4, np.tri(1000)),
    "orthonormal": lambda: (1, np.tri(3000), np.ones(3000, bool)),
    "substitute": lambda: (1, np.tri(3000), np.tri(3000).T + 1),
    "marquardt_step": lambda: (4, 1e-6, np.eye(1500), np.ones(1500), np.ones(1500), np.ones(2)),
    "meet": lambda: (
        n := 10**5,
        1e-9,
        1e-9,
        np.zeros(n, int),
        np.ones(n, bool),
        np.arange(n)[:, None, None],
        np.zeros((n, 1, 1)),
        np.ones(n),
        0,
    ),
}
# These make one pass over arrays that the caller has just made. A search calls them again every round.
BRIEF = {"moment_gaps", "moment_products"}
BRIEF |= {"decode", "encode", "pull_back", "factor_spectrum", "marquardt_bend", "Climbers"}
LONG_CYTHON = {
    "state_path": lambda: partial(
        recursions.state_path,
        *zeros((1, 500, 500), (1, 500, 1), (1, 1, 500), (1, 1, 500), (1, 10**6, 1), (1, 10**6, 1)),
    ),
    "autoregress": lambda: partial(recursions.autoregress, *zeros((1, 1, 10**5), (1, 1, 10**6))),
    "covariances": lambda: partial(
        hac.covariances, np.zeros((1, 10**5, 2000)), np.full(1, 5.0), 0, False, np.zeros((1, 2000, 2000))
    ),
}


def assert_interrupted(call):
    calls = []

    def handler(*_):
        calls.append(None)
        if len(calls) == 2:  # a kernel that never polls leaves room for one, after it returns
            raise KeyboardInterrupt
        signal.setitimer(signal.ITIMER_REAL, 0.02)

    previous = signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.02)
            call()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.long
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", LONG)
def test_an_interrupt_stops_a_kernel(name, threads):
    members, *arguments = LONG[name]()
    assert_interrupted(partial(getattr(native, name.split()[0]), members, threads, *arguments))


@pytest.mark.parametrize("name", LONG_CYTHON)
def test_an_interrupt_stops_a_cython_kernel(name):
    assert_interrupted(LONG_CYTHON[name]())


def test_no_kernel_is_left_out():
    assert {name for name in dir(native) if name[0] != "_"} - set(LONG) - BRIEF == {"lanes", "has_avx2"}
