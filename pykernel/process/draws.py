"""Where a simulation's random numbers come from."""

from typing import TypeAlias

import numpy as np

from .._arrays import Array, require_size

# In quotes, since numpy.random is slow to load.
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"


def generator(rng: Seed) -> "np.random.Generator":
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number of at least 0 or a NumPy Generator, not {rng!r}"
        ) from None


class Draws:
    """Independent numbers of mean zero and variance one, for each of `members` paths."""

    def __init__(self, members: int, rng: Seed) -> None:
        self.members = members
        self.rng = generator(rng)

    def normal(self, *shape: int) -> Array:
        """For starting states and measurement errors."""
        require_size((self.members, *shape), "the simulation")
        return self.rng.standard_normal((self.members, *shape))

    def shocks(self, *shape: int) -> Array:
        return self.normal(*shape)
