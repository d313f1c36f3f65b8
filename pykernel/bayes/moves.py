"""Metropolis moves for many chains at once, each move one batch of likelihoods or a part of one."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Index
from .mixture import Mixture
from .target import Points, Target

# Of Crank-Nicolson steps. The first is an independent draw, which crosses between modes. The small ones go
# where the mixture is wrong, since they need it to be right only nearby.
SIZES = np.array([1, 0.85, 0.6, 0.4, 0.25, 0.12, 0.05, 0.015])
LEAST = np.array([0.2, 0.03, 0.03, 0.03, 0.02, 0.015, 0.01, 0.005])  # each size's chance
REACH = 1 - np.sqrt(1 - SIZES**2)  # how much of a point an accepted step forgets
POOLED = 2048  # independent draws in one batch


class Chains:
    """Points that move under prior × likelihood^power. Every move leaves that density as it is."""

    def __init__(
        self, target: Target, points: Points, mixture: Mixture, power: float, chances: Array
    ) -> None:
        self.target, self.mixture, self.power, self.chances = target, mixture, power, chances
        self.points = Points._make(array.copy() for array in points)
        density, self._shares = mixture.weigh(points.z)
        self.weights = points.prior + power * points.like - density
        self._tried, self._taken = np.zeros(len(SIZES)), np.zeros(len(SIZES))
        self.memory = np.ones(len(density))  # roughly, each chain's correlation with its first point

    def _offer(self, z: Array) -> list[Array]:
        """All that a chain keeps of a point, with the log of the target over the mixture last."""
        new = self.target(z)
        density, shares = self.mixture.weigh(z)
        weights = new.prior + self.power * new.like - density
        return [*new, shares, np.where(np.isfinite(weights), weights, -np.inf)]

    def _judge(self, offer: list[Array], kinds: Index, rng: np.random.Generator) -> None:
        taken = offer[-1] - self.weights > -rng.standard_exponential(len(kinds))
        for old, moved in zip((*self.points, self._shares, self.weights), offer, strict=True):
            old[taken] = moved[taken]
        self._tried += np.bincount(kinds, minlength=len(SIZES))
        self._taken += np.bincount(kinds[taken], minlength=len(SIZES))
        self.memory *= 1 - REACH[kinds] * taken

    def sweep(self, rng: np.random.Generator, chances: Array | None = None) -> None:
        """Each chain makes a move of a size of its own."""
        kinds = rng.choice(len(SIZES), len(self.weights), p=self.chances if chances is None else chances)
        self._judge(
            self._offer(self.mixture.step(self.points.z, self._shares, SIZES[kinds], rng)), kinds, rng
        )

    def _independent(self, sweeps: int, rng: np.random.Generator) -> Iterator[list[Array]]:
        count = len(self.weights)
        for some in np.array_split(np.arange(sweeps), sweeps * count // max(POOLED, 2 * count) + 1):
            offers = self._offer(self.mixture.draw(len(some) * count, rng))
            yield from ([array[at * count : (at + 1) * count] for array in offers] for at in range(len(some)))

    def sweeps(self, total: int, rng: np.random.Generator) -> Iterator[Array | None]:
        """After each, the log weights of its independent draws, or None if it made steps.

        Independent draws do not wait for the chains, so those of many sweeps are evaluated at once.
        """
        fresh = np.diff(np.ceil(np.arange(total + 1) * self.chances[0])) > 0
        offers, steps = self._independent(int(fresh.sum()), rng), self.chances * (SIZES < 1)
        for independent in fresh:
            if independent:
                self._judge(offer := next(offers), np.zeros(len(self.weights), np.intp), rng)
                yield offer[-1]
            else:
                self.sweep(rng, steps / steps.sum())
                yield None

    def better_chances(self) -> Array:
        """More for the sizes that have moved the chains furthest."""
        merit = (REACH * (self._taken + 0.01) / (self._tried + 1)) ** 2
        return LEAST + (1 - LEAST.sum()) * merit / merit.sum()


def even_chances() -> Array:
    return LEAST + (1 - LEAST.sum()) * REACH / REACH.sum()
