"""However an array is laid out or typed, every kernel gives the same answer and leaves it alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from references.calls import CALLS, plainly

from pykernel._kernels import hac, native, qz, recursions


def read_only(a):
    a = a.astype(float)
    a.flags.writeable = False
    return a


def strided(a):
    wide = np.full([2 * length for length in a.shape], np.nan)
    view = wide[(slice(None, None, 2),) * a.ndim]
    view[...] = a
    return view


def unaligned(a):
    view = np.zeros(8 * a.size + 1, np.uint8)[1:].view(float).reshape(a.shape)
    view[...] = a
    assert not view.flags.aligned
    return view


FORMS = {
    "plain": lambda a: a.astype(float),
    "read-only": read_only,
    "strided": strided,
    "negative strides": lambda a: np.flip(np.flip(a).astype(float, order="C")),
    "unaligned": unaligned,
    "byte-swapped": lambda a: a.astype(np.dtype(float).newbyteorder()),
    "Fortran": lambda a: a.astype(float, order="F"),
    "int8": lambda a: a.astype(np.int8),
    "int64": lambda a: a.astype(np.int64),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "masked": lambda a: np.ma.masked_array(a.astype(float)),
}


@pytest.mark.parametrize("name", CALLS)
def test_any_layout_or_type_gives_the_same_answer_and_is_not_changed(name):
    function, arrays = CALLS[name]
    expected = plainly(name)
    assert np.isfinite(expected).all()
    for form, convert in FORMS.items():
        given = [convert(array) for array in arrays]
        flags = [str(array.flags) for array in given]
        found = function(*given)
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12, err_msg=form, strict=True)
        assert [str(array.flags) for array in given] == flags, form
        for array, original in zip(given, arrays, strict=True):
            assert np.array_equal(array, original), form
            assert not np.shares_memory(array, found), form


@pytest.mark.parametrize("name", CALLS)
def test_an_empty_array_gives_an_empty_answer_or_a_reason(name):
    function, arrays = CALLS[name]
    for i, array in enumerate(arrays):
        shapes = [(*array.shape[:axis], 0, *array.shape[axis + 1 :]) for axis in range(array.ndim)]
        for shape in [*shapes, (0, *array.shape), (0,)]:
            try:
                found = function(*arrays[:i], np.empty(shape), *arrays[i + 1 :])
            except ValueError as error:
                assert not any(word in str(error) for word in ("reshape", "broadcast", "zero-size", "gufunc"))
            else:  # a VARMA may have no lags
                assert np.size(found) == 0 or (name == "residuals" and np.isfinite(found)), (i, shape)


@pytest.mark.parametrize("name", CALLS)
def test_complex_numbers_and_text_are_refused(name):
    function, arrays = CALLS[name]
    for i, array in enumerate(arrays):
        for wrong in (array + 1j, np.full(array.shape, "one")):
            with pytest.raises(ValueError, match=r"numeric|numbers"):
                function(*arrays[:i], wrong, *arrays[i + 1 :])


# Replaces each kernel by a spy, in every module that holds it.
SPY = """
import sys
from pykernel._kernels import hac, native, qz, recursions
def spy(kernel, name):
    return lambda *arguments: (print(name), kernel(*arguments))[1]
for name in sys.argv[1:]:
    kernel = next(getattr(m, name) for m in (hac, native, qz, recursions) if hasattr(m, name))
    for module in [m for key, m in sys.modules.items() if key.startswith("pykernel")]:
        if vars(module).get(name) is kernel:
            setattr(module, name, spy(kernel, name))
from references.calls import CALLS, plainly
for name in CALLS:
    plainly(name)
"""


@pytest.mark.long
def test_these_calls_reach_every_kernel():
    kernels = {
        name
        for module in (hac, native, qz, recursions)
        for name, value in vars(module).items()
        if callable(value) and name[0] != "_" and name != "has_avx2"
    }
    code = f"import sys; sys.path.append({str(Path(__file__).parents[1])!r})\n{SPY}"
    done = subprocess.run(
        [sys.executable, "-c", code, *kernels], capture_output=True, encoding="utf-8", errors="replace"
    )
    assert set(done.stdout.split()) == kernels, done.stderr
