"""The compiled kernels, in the widest instruction set that this processor runs.

``PYKERNEL_SIMD=baseline`` or ``avx2`` forces one. The baseline is SSE2 on x86-64 and NEON on ARM.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from .machine import runs_avx2

BUILT = [name for name in ("baseline", "avx2") if find_spec(f"{__name__}._{name}")]
if not BUILT:
    _package = os.path.dirname(os.path.dirname(__file__))
    raise ImportError(
        f"pykernel's kernels are not built in {_package}. In a checkout, this folder hides "
        "any installed copy. Build it in place with `pip install -e .`, or start Python in another folder."
    )


def _instruction_set() -> str:
    # On a processor without AVX2, even loading that module could be an illegal instruction.
    wide = import_module(f"{__name__}._baseline").has_avx2() if "baseline" in BUILT else runs_avx2()
    available = [name for name in BUILT if wide or name == "baseline"]
    if not available:
        raise ImportError(
            "pykernel's kernels were built only for AVX2, which this processor lacks. In the checkout, "
            "`./run` with any command adds the kernels that it needs, and `pip install -e .` builds all."
        )
    chosen = os.environ.get("PYKERNEL_SIMD") or available[-1]
    if chosen not in available:
        raise ImportError(f"PYKERNEL_SIMD is {chosen!r}, but this build runs only: {', '.join(available)}")
    return chosen


INSTRUCTION_SET = _instruction_set()
if TYPE_CHECKING:
    from . import _baseline

    native = _baseline
else:
    native = import_module(f"{__name__}._{INSTRUCTION_SET}")
