"""Metropolis moves for many chains at once, each move one batch of likelihoods."""

import numpy as np

from .._arrays import Array
from .mixture import Mixture
from .target import Points, Target

# Of Crank-Nicolson steps. The first is an independent draw, which crosses between modes. The small ones go
# where the mixture is wrong, since they need it to be right only nearby.
SIZES = np.array([1, 0.85, 0.6, 0.4, 0.25, 0.12, 0.05, 0.015])
LEAST = np.array([0.2, 0.03, 0.03, 0.03, 0.02, 0.015, 0.01, 0.005])  # each size's chance
REACH = 1 - np.sqrt(1 - SIZES**2)  # how much of a point an accepted step forgets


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

    def sweep(self, rng: np.random.Generator) -> Array:
        """Returns the log weights of the independent draws, with NaN for the chains that took a step."""
        kinds = rng.choice(len(SIZES), len(self.weights), p=self.chances)
        new = self.target(self.mixture.step(self.points.z, self._shares, SIZES[kinds], rng))
        density, shares = self.mixture.weigh(new.z)
        weights = new.prior + self.power * new.like - density
        weights[~np.isfinite(weights)] = -np.inf
        taken = weights - self.weights > -rng.standard_exponential(len(weights))
        for old, moved in zip(
            (*self.points, self._shares, self.weights), (*new, shares, weights), strict=True
        ):
            old[taken] = moved[taken]
        self._tried += np.bincount(kinds, minlength=len(SIZES))
        self._taken += np.bincount(kinds[taken], minlength=len(SIZES))
        self.memory *= 1 - REACH[kinds] * taken
        return np.where(kinds == 0, weights, np.nan)

    def better_chances(self) -> Array:
        """More for the sizes that have moved the chains furthest."""
        merit = (REACH * (self._taken + 0.01) / (self._tried + 1)) ** 2
        return LEAST + (1 - LEAST.sum()) * merit / merit.sum()


def even_chances() -> Array:
    return LEAST + (1 - LEAST.sum()) * REACH / REACH.sum()
