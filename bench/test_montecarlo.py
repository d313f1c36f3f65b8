"""Monte Carlo studies.

Every fit is from the model's default starts, is checked, and has standard errors. The time includes the
simulation and the table.
"""

import os
import subprocess
import sys
import time
from functools import partial
from subprocess import PIPE
from timeit import timeit

import million
import numpy as np
import pytest
from dynare import needs_dynare
from references.points import POINTS
from scipy import optimize
from taylor_peer import measured

import pykernel as pk

TAYLOR = partial(pk.monte_carlo, *POINTS["Taylor"], progress=False)


@needs_dynare
def test_against_dynare(race):
    assert TAYLOR(1024).converged.all()
    race(
        "Taylor, n = 3, N = 4, T = 23: a fit",
        partial(TAYLOR, 1024),
        {"Dynare": measured()["fit"]},
        1000,
        per=1024,
        seconds=3,
    )


def test_convergence(record):
    counts = TAYLOR(10_000, threads=2).counts().iloc[0]
    share = counts["converged"] / counts["fits"]
    figure = f"{share:.2%}, of which {counts['on_bound']} on a bound and {counts['flat']} on a ridge"
    record("Taylor: fits at a checked optimum, of 10,000", figure, "99.5%", share >= 0.995)


def by_scipy(model, data, rng):
    """The best end of L-BFGS-B from random starts, which shares only the likelihood with our search."""

    def minus(x):
        points = x + 1e-6 * np.vstack([np.zeros(5), np.eye(5)])
        beta, gamma, first, second, correlation = points.T
        cov = np.exp([2 * first, 2 * second, first + second]) * [1 + 0 * beta, 1 + 0 * beta, correlation]
        values = np.nan_to_num(-model.loglike(np.column_stack([beta, np.exp(gamma), *cov]), data), posinf=1e6)
        return values[0], (values[1:] - values[0]) / 1e-6

    bounds = [(1e-4, 1 - 1e-5), (-12, 8), (-2, 6), (-2, 6), (-0.9999, 0.9999)]
    starts = rng.uniform([0.02, -8, 0, 0, -0.9], [0.98, 3, 3, 3, 0.9], (12, 5))
    return -min(optimize.minimize(minus, x, jac=True, bounds=bounds).fun for x in starts)


def test_missed_peaks(record):
    study, rng = TAYLOR(500), np.random.default_rng(0)
    ours = study.table["llf"].to_numpy()
    wider = TAYLOR(500, random_starts=40, threads=2).table["llf"].to_numpy()
    other = np.array([by_scipy(POINTS["Taylor"][0], study.sample(row), rng) for row in range(120)])
    assert np.median(np.abs(other - ours[:120])) < 1e-4
    for label, found in (("40 more starts", wider), ("SciPy's L-BFGS-B from 12 random starts", other)):
        higher = (found > ours[: len(found)] + 1e-3).sum()
        record(
            f"Taylor: samples in which {label} found a higher peak",
            f"{higher} of {len(found)}",
            "under 1%",
            higher < len(found) / 100,
        )


def test_missed_peaks_with_serial_correlation(record):
    model = pk.models.Taylor(3, serial_correlation=True)
    run = partial(
        pk.monte_carlo, model, model.fit(pk.datasets.us_annual()).params, 23, 300, threads=2, progress=False
    )
    higher = (run(random_starts=30).table["llf"] > run().table["llf"] + 1e-3).sum()
    record(
        "Taylor with serial correlation, N = 1: samples in which 30 more starts found a higher peak",
        f"{higher} of 300",
    )


WORKER = """
import sys
from references.points import POINTS
import pykernel as pk
for line in sys.stdin:
    pk.monte_carlo(*POINTS["Taylor"], range(*map(int, line.split())), progress=False, threads=1)
    print(flush=True)
"""


def test_two_threads(record):
    """Two processes share no interpreter, so they show what the machine's two cores can give."""
    two, one = (partial(TAYLOR, 10_000, threads=count) for count in (2, 1))
    assert two().table.equals(one().table)
    command, environment = (
        [sys.executable, "-c", WORKER],
        os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    launch = partial(subprocess.Popen, command, 1, env=environment, stdin=PIPE, stdout=PIPE, text=True)
    with launch() as first, launch() as second:

        def processes():
            first.stdin.write("0 5000\n")
            second.stdin.write("5000 10000\n")
            assert first.stdout.readline() == second.stdout.readline() == "\n"

        turns = [[timeit(study, number=1) for study in (one, two, processes)] for _ in range(4)]
    alone, threaded, apart = np.min(turns, axis=0)
    record(
        "Taylor: a study of 10,000 on two threads",
        f"{alone / threaded:.2f} times one thread, and {apart / threaded:.0%} of two processes' speed",
        "1.8 times, or 90%",
        alone / threaded >= 1.8 or apart / threaded >= 0.9,
    )


PAPERS = {
    "Taylor": (2048, {}),
    "FactorDemand": (2048, {}),
    "LaborDemand": (128, {"method": "conditional"}),
    "PredeterminedWage": (64, {}),
    "DemandSupply": (256, {"method": "gmm", "first_step": "identity", "hac_lags": 12}),
}


@pytest.mark.parametrize("name", PAPERS)
def test_throughput(record, monkeypatch, name):
    (reps, options), inside = PAPERS[name], [0.0]
    pk.monte_carlo(*POINTS[name], 2, **options)

    def clocked(kernel, *arguments):
        start = time.perf_counter()
        found = kernel(*arguments)
        inside[0] += time.perf_counter() - start
        return found

    for module in [module for key, module in sys.modules.items() if key.startswith("pykernel")]:
        for key, value in list(vars(module).items()):
            home = getattr(value, "__module__", None) if callable(value) and key[0] != "_" else None
            if (
                home in sys.modules
                and home.startswith("pykernel")
                and not sys.modules[home].__file__.endswith(".py")
            ):
                monkeypatch.setattr(module, key, partial(clocked, value))
    start = time.perf_counter()
    study = pk.monte_carlo(*POINTS[name], reps, progress=False, **options)
    seconds = time.perf_counter() - start
    record(
        f"{name}, T = {POINTS[name][2]}, {len(study.params.columns)} parameters, "
        f"{options.get('method', 'exact')}",
        f"{reps / seconds:,.0f} fits a second, {1 - inside[0] / seconds:.0%} of it outside the kernels, "
        f"{study.converged.mean():.0%} converged",
    )


SCALING = """
import time, pykernel as pk
run = lambda reps: pk.monte_carlo(pk.models.Taylor(3, 4), {}, 23, reps, progress=False)
run(10)
start = time.perf_counter()
table = run({}).table
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
print(time.perf_counter() - start, peak / 1e6, table.memory_usage().sum() / 1e6)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_scaling(record):
    codes = (SCALING.format(POINTS["Taylor"][1], reps) for reps in (10_000, 100_000))
    seconds, peak, table = np.array(
        [subprocess.check_output([sys.executable, "-c", c]).split() for c in codes], float
    ).T
    label = "Taylor, 10,000 and 100,000 replications"
    record(
        f"{label}: time", f"{seconds[0]:.1f} s and {seconds[1]:.1f} s", "linear", seconds[1] < 11 * seconds[0]
    )
    figure = f"{peak[0]:.0f} MB and {peak[1]:.0f} MB, with tables of {table[0]:.1f} MB and {table[1]:.1f} MB"
    record(f"{label}: peak memory", figure, "grows by the table", np.diff(peak)[0] < 1.25 * np.diff(table)[0])


def test_cluster(record):
    """`python bench/million.py` runs it at full size."""
    for label, figure in million.figures(100_000).items():
        record(f"MA(1), 100,000 replications on Dask while workers are killed: {label}", figure)
