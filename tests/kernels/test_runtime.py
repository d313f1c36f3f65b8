import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pykernel as pk
from pykernel import _kernels
from pykernel._kernels import native, threads


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )


def test_the_instruction_set_can_be_forced():
    code = "from pykernel._kernels import native; print(native.__name__, native.lanes)"
    assert python(code, PYKERNEL_SIMD="baseline").stdout.split() == ["pykernel._kernels._baseline", "2"]
    assert "PYKERNEL_SIMD is 'mmx'" in python(code, PYKERNEL_SIMD="mmx").stderr
    assert native.lanes == {"baseline": 2, "avx2": 4}[_kernels.INSTRUCTION_SET]


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    (tmp_path / "unbuilt").mkdir()
    (tmp_path / "unbuilt" / "__init__.py").write_text(Path(_kernels.__file__).read_text())
    assert "pip install -e ." in python("import unbuilt", PYTHONPATH=str(tmp_path)).stderr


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


def test_the_bindings_refuse_any_shape_that_they_cannot_read(rng):
    def array():
        return rng.choice([0.0, 0.3, 1, np.nan, np.inf], size=rng.integers(0, 3, rng.integers(0, 5)))

    def data():
        return (
            array(),
            rng.choice([None, 0, 5]),
            *((array(), array()) if rng.random() < 0.3 else (None, None)),
        )

    def system():
        return tuple(array() for _ in range(5))

    calls = [
        lambda K: native.roots(K, 1, array()),
        lambda K: native.spectral_factor(K, 1, array()),
        lambda K: native.rational_autocov(K, 1, array(), array(), array(), array(), 2, 3, 1),
        lambda K: native.state_autocov(K, 1, system(), 3, True),
        lambda K: native.toeplitz(K, 1, array(), data(), True),
        lambda K: native.filter(K, 1, system(), data(), True, True),
        lambda K: native.smooth(K, 1, system(), data(), array()),
    ]
    answered = 0
    for i in range(7000):
        try:
            result = calls[i % len(calls)](i % 3)
        except ValueError:
            continue
        assert len(result[0]) == i % 3
        answered += 1
    assert answered > 100
