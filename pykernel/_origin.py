"""What a number depends on besides its inputs: the release, NumPy's random streams, and the machine.

Workers and checkpoints are compared with this process on all of these. Another release or stream gives other
numbers, and is refused. Another machine gives the same numbers but for their last digits, and is reported.
"""

import math
import platform
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TypeAlias

import numpy as np

from . import _kernels
from ._arrays import Array, Shape

Marks: TypeAlias = dict[str, float]  # by name, one number that stands for many
Sampler: TypeAlias = Callable[[np.random.Generator, Shape], Array]

PACKAGE = Path(__file__).parent
DRAWS = 8192  # enough to reach the rare branches of a rejection sampler
SAME_MARK = 1e-7  # above any machine's rounding, and below the change that one other draw makes


@cache
def _modules(root: Path) -> dict[str, bytes]:
    """For each source file, four bytes for its name and four for its text, whatever ends its lines."""
    paths = {path.relative_to(root).as_posix(): path for path in root.rglob("*.py")}
    return {
        name: sha256(name.encode()).digest()[:4] + sha256(path.read_bytes().replace(b"\r", b"")).digest()[:4]
        for name, path in sorted(paths.items())
        if name.removesuffix(".py").replace("/", "_").isidentifier()  # no editor's copy or lock
    }


def source_digest(root: Path = PACKAGE) -> bytes:
    """Tells apart two checkouts that bear one version number."""
    return b"".join(_modules(root).values())


def other_source(digest: bytes, root: Path = PACKAGE) -> str | None:
    """A file that differs from the digest's. One that either side lacks does not count.

    It may be left over from an earlier build, or installed as bytecode alone. A file that matters cannot
    come or go without a change in the one that imports it.
    """
    theirs = {digest[at : at + 4]: digest[at : at + 8] for at in range(0, len(digest), 8)}
    return next((name for name, own in _modules(root).items() if theirs.get(own[:4], own) != own), None)


def mark(values: Array) -> float:
    """A number between -1 and 1 that depends on every value and on their order, but not on their unit."""
    values = np.nan_to_num(np.ravel(values), posinf=0, neginf=0)
    values = values / (np.abs(values).max() or 1)
    weighted = values * np.sin(np.arange(1.0, len(values) + 1) ** 1.5)
    return float(weighted.sum() / math.sqrt(len(values) * ((values**2).sum() or 1)))


def stream_marks(samplers: Mapping[str, Sampler]) -> Marks:
    return {
        name: mark(draw(np.random.Generator(np.random.PCG64(0)), (DRAWS,))) for name, draw in samplers.items()
    }


def unlike(ours: Marks, theirs: Marks) -> list[str]:
    """The names that both have, with different marks."""
    return [name for name in ours if name in theirs and abs(ours[name] - theirs[name]) > SAME_MARK]


def machine() -> str:
    """NumPy, BLAS and the C library choose their own code by processor, so their last digits are sampled."""
    x = np.arange(1.0, 577) / 97
    square = (x * x % 1).reshape(24, 24)
    found = [np.exp(x), np.log(x), np.sin(x), x**1.7, [math.exp(a) + math.log(a) for a in x.tolist()]]
    found += [square @ square, np.linalg.solve(square + 24 * np.eye(24), square)]
    digits = sha256(b"".join(np.asarray(part).tobytes() for part in found)).hexdigest()[:6]
    place = f"{platform.system()} {platform.machine()}"
    return f"the {_kernels.INSTRUCTION_SET} kernels on {place} (NumPy's rounding {digits})"


class Machines:
    """The kinds of machine that have had a part in one result, this one first."""

    def __init__(self) -> None:
        self.kinds, self.notes = [machine()], list[str]()

    def meet(self, kind: str, who: str) -> None:
        if kind not in self.kinds:
            self.kinds.append(kind)
            self.notes.append(
                f"{who} was computed with {kind}, but this process has {self.kinds[0]}. Another instruction "
                "set rounds differently, so the last digits may not be those of a run on this machine alone."
            )
            warnings.warn(self.notes[-1], stacklevel=2)
