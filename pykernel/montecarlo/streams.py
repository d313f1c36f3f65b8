"""One stream of random numbers for each replication, and the distributions of the shocks."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._arrays import Array, Shape, floats, require_size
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


class Streams(Draws):
    """Replication i draws from the i-th child of the seed, as `SeedSequence.spawn` numbers them."""

    def __init__(self, seed: int, replications: Iterable[int], shocks: Distribution) -> None:
        self.streams = [
            np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(i,))))
            for i in replications
        ]
        self.members, self.distribution = len(self.streams), shocks

    def _draw(self, source: Distribution, shape: Shape) -> Array:
        require_size((self.members, *shape), "the simulation")
        out = np.empty((self.members, *shape))
        for member, stream in enumerate(self.streams):
            values = floats(source(stream, shape), "the shocks")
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
