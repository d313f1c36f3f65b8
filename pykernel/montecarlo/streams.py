"""One stream of random numbers for each replication, and the distributions of the shocks."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from .._arrays import Array, Shape, floats, require_size
from .._origin import Marks, stream_marks
from ..process.draws import Draws, Seed, generator

Distribution: TypeAlias = Callable[[np.random.Generator, Shape], Array]


def root_seed(rng: Seed) -> int:
    """A whole number stands for itself. Anything else is drawn from, once."""
    source = generator(rng)
    return int(rng) if isinstance(rng, int | np.integer) else int(source.integers(2**63))


@dataclass(frozen=True)
class Named:
    """A standard distribution, scaled to mean zero and variance one."""

    family: str
    df: float = 0

    def __call__(self, rng: np.random.Generator, shape: Shape) -> Array:
        if self.family == "t":
            return rng.standard_t(self.df, shape) * math.sqrt(1 - 2 / self.df)
        if self.family == "chi2":
            return (rng.chisquare(self.df, shape) - self.df) / math.sqrt(2 * self.df)
        if self.family == "uniform":
            return rng.uniform(-math.sqrt(3), math.sqrt(3), shape)
        if self.family == "laplace":
            return rng.laplace(0, math.sqrt(0.5), shape)
        return rng.standard_normal(shape)


def distribution(shocks: str | Distribution) -> Distribution:
    if callable(shocks):
        return shocks
    if shocks in ("normal", "uniform", "laplace"):
        return Named(shocks)
    found = re.fullmatch(r"(t|chi2)\((\d{1,6}(?:\.\d+)?)\)", str(shocks))
    if not found:
        raise ValueError(
            "shocks must be 'normal', 'uniform', 'laplace', 't(df)', 'chi2(df)' or a function of "
            f"(rng, shape), not {shocks!r}"
        )
    if float(found[2]) <= (least := 2 if found[1] == "t" else 0):
        raise ValueError(f"shocks {shocks!r} have no finite, positive variance: df must be above {least}")
    return Named(found[1], float(found[2]))


def marks_of(shocks: Distribution) -> Marks:
    """Of the streams that a study takes from NumPy. Starting states and random starts are always normal."""
    used = [Named("normal"), *([shocks] if isinstance(shocks, Named) else [])]
    names = [f"{one.family}({one.df!r})" if one.df else one.family for one in used]
    return stream_marks({f"{name} numbers": one for name, one in zip(names, used, strict=True)})


class _Seed(ISeedSequence):
    def __init__(self, state: NDArray[np.uint64]) -> None:
        self.state = state

    def generate_state(self, n_words: int, dtype: Any = None) -> NDArray[np.uint64]:
        return self.state


def _hashed(words: NDArray[np.uint32], start: int, factor: int, first: int, count: int) -> NDArray[np.uint32]:
    constants = np.array([start * pow(factor, first + i, 2**32) % 2**32 for i in range(count + 1)], np.uint32)
    words = (words ^ constants[:-1]) * constants[1:]
    return np.asarray(words ^ (words >> 16), np.uint32)


def _children(seed: int, replications: Sequence[int]) -> Sequence[Any]:
    """What NumPy's children of a seed would give PCG64, all at once. One by one they hold the GIL."""
    length, keys = max(-(-seed.bit_length() // 32), 4), np.array(replications, np.uint32)[:, None]
    pool = np.uint32(0xCA01F9DD) * np.random.SeedSequence(seed).pool
    pool = pool - np.uint32(0x4973F715) * _hashed(keys, 0x43B0D7E5, 0x931E8875, 4 * length, 4)
    words = _hashed(np.tile(pool ^ (pool >> 16), 2), 0x8B51F9DD, 0x58F38DED, 0, 8).astype(np.uint64)
    return [_Seed(state) for state in words[:, ::2] | (words[:, 1::2] << 32)]


class Streams(Draws):
    """Replication i draws from the i-th child of the seed, as `SeedSequence.spawn` numbers them."""

    def __init__(self, seed: int, replications: Sequence[int], shocks: Distribution) -> None:
        if isinstance(shocks, Named) and max(replications) < 2**32:
            seeds = _children(seed, replications)
        else:  # a user's function may spawn from its stream
            seeds = [np.random.SeedSequence(seed, spawn_key=(i,)) for i in replications]
        self.streams = [np.random.Generator(np.random.PCG64(child)) for child in seeds]
        self.members, self.distribution = len(self.streams), shocks

    def _draw(self, source: Distribution, shape: Shape) -> Array:
        require_size((self.members, *shape), "the simulation")
        out = np.empty((self.members, *shape))
        for member, stream in enumerate(self.streams):
            values = source(stream, shape)
            if not isinstance(source, Named):
                values = floats(values, "the shocks")
            if values.shape != shape:
                raise ValueError(f"the shocks' function must return the shape {shape}, not {values.shape}")
            out[member] = values
        if not np.isfinite(out).all():
            raise ValueError("the shocks' function returned a value that is not finite")
        return out

    def normal(self, *shape: int) -> Array:
        return self._draw(Named("normal"), shape)

    def shocks(self, *shape: int) -> Array:
        return self._draw(self.distribution, shape)
