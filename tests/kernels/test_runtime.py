import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pykernel as pk
from pykernel import _kernels
from pykernel._kernels import hac, native, qz, recursions, threads


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )


@pytest.mark.long
def test_the_instruction_set_can_be_forced():
    code = "from pykernel._kernels import native; print(native.__name__, native.lanes)"
    lanes, narrowest = {"baseline": 2, "avx2": 4}, _kernels.BUILT[0]
    assert (
        python(code, PYKERNEL_SIMD=narrowest).stdout == f"pykernel._kernels._{narrowest} {lanes[narrowest]}\n"
    )
    assert "PYKERNEL_SIMD is 'mmx'" in python(code, PYKERNEL_SIMD="mmx").stderr
    assert native.lanes == lanes[_kernels.INSTRUCTION_SET]


def copy_of_the_loader(folder):
    (folder / "loader").mkdir()
    for name in ("__init__.py", "machine.py"):
        shutil.copy(Path(_kernels.__file__).with_name(name), folder / "loader")
    return folder / "loader"


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    copy_of_the_loader(tmp_path)
    assert "pip install -e ." in python("import loader", PYTHONPATH=str(tmp_path)).stderr


def test_kernels_that_the_processor_cannot_run_are_not_even_loaded(tmp_path):
    loader = copy_of_the_loader(tmp_path)
    (loader / "machine.py").write_text("def runs_avx2(): return False", "utf-8")
    (loader / "_avx2.py").write_text("raise SystemExit('illegal instruction')", "utf-8")
    assert (
        "only for AVX2, which this processor lacks"
        in python("import loader", PYTHONPATH=str(tmp_path)).stderr
    )
    (loader / "_baseline.py").write_text("def has_avx2(): return False", "utf-8")
    code = "import loader; print(loader.INSTRUCTION_SET)"
    assert python(code, PYTHONPATH=str(tmp_path), PYKERNEL_SIMD="").stdout == "baseline\n"


def test_the_keyword_outranks_the_environment(monkeypatch):
    monkeypatch.setenv("PYKERNEL_NUM_THREADS", "3")
    with threads.using(5):
        assert (threads.count(), threads.count(7)) == (5, 7)
    assert threads.count() == 3
    monkeypatch.setenv("PYKERNEL_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="PYKERNEL_NUM_THREADS"):
        threads.count()


# Each of these would run for many minutes, so the test ends only if the signal gets through.
ENDLESS = {
    "one long problem": lambda: pk.toeplitz_loglike(np.eye(3_000_000, 1)[..., None], np.ones((3_000_000, 1))),
    "threads": lambda: pk.toeplitz_loglike(
        np.eye(500_000, 1)[..., None], np.ones((20, 500_000, 1)), threads=2
    ),
    "filter": lambda: pk.loglike(
        pk.process.StateSpace(np.full((400, 400), 1e-3), np.eye(400), np.ones((1, 400))),
        np.ones(10**5),
        algorithm="kalman",
    ),
    "roots": lambda: pk.process.roots(np.ones((400, 20_000))),
}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("call", ENDLESS)
def test_an_interrupt_stops_a_kernel(call):
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            ENDLESS[call]()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def valid_arguments(n, p, s, T):
    """For each binding, arguments of matching shapes. The C++ ones come after members and threads."""

    def ones(*shape):
        return np.ones(shape)

    system = np.eye(n) / 2, ones(n, s), np.eye(s), ones(p, n), ones(p)
    data = ones(2, T, p), None, ones(T, p, 2), ones(p, 2)
    chosen = ones(3, T, p), np.array([2, 0]), None, None
    source = system, ((ones(p, n), ones(p), 2, True),)
    ratio = (np.eye(1, n + 1)[0] + 0.1, ones(T, p, s), np.eye(s)), ((ones(p, n), ones(p), 2, False),)
    diffusion = -np.eye(n), ones(n, s), np.eye(s), max(n - 1, 1)
    uneven = diffusion, (ones(p, n), np.eye(n), ones(p), np.arange(n) > 0, ones(T), ones(T))
    exact = (*uneven, np.zeros((max(n - 1, 1),) * 2), np.arange(float(T)))
    steps = np.array([[s % 4, 0, 0], [4, 1, 2], [5 + s % 2, 0, 1]])
    mapping = np.arange(4), steps, ones(3, 3), ones(n, 4), ones(n, 4)
    m = n * n
    positions = np.argwhere(np.eye(m, 3 * m + s) + np.eye(m, 3 * m + s, m))
    layout = m, m, s, 1, np.arange(m), positions, np.tile(np.arange(m), (2, 1)) if p > 2 else None
    program = n, ones(s), np.tile([4, 0, n], (T, 1)), np.arange(3 * n) % T
    # One block of n equations, with a diagonal Jacobian.
    static = (*program[:3], np.arange(2 * n) % T), np.array([[0, T, n, n]]), np.argwhere(np.eye(n))
    held = ones(n) * (p > 3)
    return {
        native.roots: (ones(T),),
        native.spectral_factor: (ones(T),),
        native.rational_autocov: (np.eye(1, n + 1)[0] + 0.1, ones(T, p, s), np.eye(s), ones(p, n), 2, 3, 1),
        native.state_autocov: (system, 3, True),
        native.stationarity: (system,),
        native.unit_roots: ((np.eye(n), *system[1:]),),
        native.diffuse_filter: (
            (np.triu(ones(n, n)), *system[1:]),
            data,
            s % 3,
            ones(T, p),
            (ones(s, n, n), ones(s, n, n), np.zeros(T, int)) if T % 2 else None,
            True,
            None if T % 2 else (ones(n, n) > 0, ones(p, n) > 0),
        ),
        native.transfer_spectrum: (ones(2, n, n), ones(T, n, s), np.eye(s), ones(p, n), ones(p), ones(T, 2)),
        native.factor_spectrum: (ones(p, p, 2, T) + 0j, ones(p, 2)),
        native.weigh: (ones(p, n, n), np.zeros(2, int), ones(2, T, n)),
        native.singular: (ones(n, n + T),),
        native.orthonormal: (ones(n, T), ones(2, n) > 0),
        native.substitute: (np.eye(n), ones(n, T)),
        native.moment_gaps: (ones(p, n + s), np.zeros(2, int), np.zeros(n, int), ones(T)),
        native.moment_products: (T, ones(s, T, p), ones(s, 2), *np.zeros((3, 2), int), ones(2)),
        native.marquardt_step: (1e-7, ones(n, T), ones(T), ones(n), ones(s)),
        native.marquardt_bend: (ones(n, T), ones(s, n, n), ones(s, n), ones(T), ones(s, T)),
        native.meet: (0.1, 0.1, np.zeros(2, int), ones(2) > 0, ones(2, s, n), ones(2, s, T), ones(2), 0),
        native.toeplitz: (np.eye(T, 1)[..., None] * np.eye(p), chosen, True),
        native.filter: (system, data, T % 2 == 0, True),
        native.filter_adjoint: (system, data, T % 2 == 0, ones(n, n) > 0, ones(p, n) > 0, 1e-8),
        native.chain_condition: (
            ones(2, n + p + 1, n + s) / 4,
            ones(2, 1, 1) * np.eye(s),
            (*system[:3], ones(T % 2, n)),
            ones(s, T, p),
            ones(1, p),
            np.arange(T + 1) % 2,
            np.arange(T + 1) - 1,
            np.arange(T + 1) != 1,
            2,
            s % 3,
            p > 1,
            n == 2,
        ),
        native.chain_walk: (ones(2, n + p, n + s), np.arange(T) % 2, ones(3, n), ones(3, T, s)),
        native.conditional: (
            (ones(T - 1, p, p), ones(s, p, p)) if n % 2 else (system[0], ones(n, p), ones(p, n)),
            data,
            T - 1,
            np.eye(p) if T % 2 else None,
            ones(1, 2),
            s % (3 + n % 2),
        ),
        native.precise_autocov: (ratio if T % 2 else source, 3, s > 1),
        native.precise_loglike: (ratio if T % 2 else source, data, s > 1, True),
        native.precise_toeplitz: (np.eye(T, 1)[..., None] * np.eye(p), chosen, True),
        native.precise_adjoint: ((system, ()), data, ones(n, n) > 0, ones(p, n) > 0),
        native.precise_smooth: ((system, ()), chosen, ones(s, n)),
        native.precise_paths: ((system, ()), ones(3, n, 1), ones(3, T, s)),
        native.precise_lyapunov: (np.eye(n) / 2, ones(n, n)),
        native.discretize: uneven,
        native.irregular_filter: (*uneven, data, True, T % 2 == 0),
        native.irregular_smooth: (*uneven, data, ones(s, n)),
        native.irregular_walk: (*uneven, ones(T + 1, n)),
        native.precise_diffusion_moments: (exact, T % 5, 0),
        native.precise_diffusion_filter: (exact, data, True, ones(s, n)),
        native.precise_diffusion_walk: (exact, ones(T + 1, n)),
        native.precise_spectrum: (
            exact if T % 2 else (system, ()),
            ones(T, 2),
            ones(1 - T % 2, p, s),
            s == 1,
        ),
        native.precise_wold: (ratio if T % 2 else exact, 3, ones(T, p)),
        native.precise_residuals: (ones(n, p, p), ones(s, p, p), ones(T + n, p)),
        native.residue_autocov: (
            np.poly(-1.0 - np.arange(n)),
            ones(n, p, s),
            np.eye(s),
            ones(p) > 0,
            T,
            True,
        ),
        native.formulas: (ones(n), program, ones(3 * n) if p % 2 else None),
        native.static_residuals: (ones(n), program, 0.0),
        native.static_root: (static, ones(0), ones(n), held, ones(0) if s % 2 else None, 2, 1e-9),
        native.static_adjoint: (static, ones(n), held, ones(n), 1e-9),
        native.solve_expectations: (layout, ones(2 * m), ones(m, m) if T % 2 else None, 1.0, 1e-9),
        native.solve_formulas: (
            ones(n),
            (*program[:3], np.arange(2 * m + 1) % T),
            layout,
            np.array([p]),
            1,
            p,
            1.0,
            1e-9,
        ),
        native.decode: (mapping, np.zeros(2, int), ones(2, T, 4)),
        native.encode: (mapping, np.zeros(2, int), ones(2, 4)),
        native.pull_back: (mapping, np.zeros(1, int), ones(2, T, 4), ones(2, T, 4)),
        native.solution_adjoint: (layout, ones(2 * m), ones(m, m), ones(1, m + s)),
        recursions.state_path: (
            *(ones(1, *shape) for shape in [(n, n), (n, s), (p, n), (1, n), (T, s)]),
            ones(2, T, p),
        ),
        recursions.autoregress: (ones(1, 1, n), ones(2, p, T)),
        hac.covariances: (ones(2, T, p), ones(1) * n, s % 4, True, ones(2, p, p)),
        hac.weights: (s, 2.0, ones(T)),
        qz.ordered_qz: (ones(2, n, n), ones(2, n, n) + np.eye(n), 1.0),
    }


def damaged(value, rng, chance):
    """The same arguments, with now and then another shape, value or count."""
    if isinstance(value, tuple):
        return tuple(damaged(part, rng, chance) for part in value)
    if value is None or isinstance(value, bool):
        return value
    if rng.random() > chance:
        return value.copy() if isinstance(value, np.ndarray) else value
    if not isinstance(value, np.ndarray):
        return int(rng.integers(-1, 6)) if isinstance(value, int) else rng.choice([0, np.nan, np.inf])
    shape, how = list(value.shape), rng.integers(4)
    if how == 0:
        shape = rng.integers(0, 3, rng.integers(0, 5))
    elif how == 1:
        shape[rng.integers(len(shape))] += rng.choice([-1, 1])
    elif how == 2:
        shape.insert(0, rng.integers(4))
    values = [0, 0.3, 1, -1, 1e300, np.nan, np.inf] if value.dtype == float else [0, 1, 2, -1, 2**40]
    return np.array(rng.choice(values, size=shape)).astype(value.dtype)


FREQUENCIES_LAST = "transfer_spectrum", "factor_spectrum"


@pytest.mark.long
@pytest.mark.parametrize("binding", valid_arguments(1, 1, 1, 1), ids=lambda binding: binding.__name__)
def test_a_binding_refuses_any_shape_that_it_cannot_read(binding, rng):
    answered = refused = 0
    for _ in range(40):
        valid = valid_arguments(*rng.integers(1, 6, 4).tolist())[binding]
        lead = [(2, 1)] * 8 + [(0, 1), (1, 1), (5, 2)] if hasattr(native, binding.__name__) else [()] * 11
        binding(*lead[0], *damaged(valid, rng, 0))
        for first in lead:
            try:
                result = binding(*first, *damaged(valid, rng, 0.2))
            except ValueError:
                refused += 1
                continue
            while isinstance(result, tuple):
                result = result[0]
            if first:
                assert result.shape[-2 if binding.__name__ in FREQUENCIES_LAST else 0] == first[0]
            answered += 1
    assert answered > 20
    assert refused > 0


def test_no_binding_is_left_out():
    bound = {name for module in (native, hac, qz, recursions) for name in dir(module) if name[0] != "_"}
    assert bound - {f.__name__ for f in valid_arguments(1, 1, 1, 1)} == {
        "lanes",
        "has_avx2",
        "np",
        "Climbers",
    }
