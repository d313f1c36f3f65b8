"""The sampler's picture of the posterior: a mixture of Student's t, each seen through its own map."""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Index
from .warp import Warp


class Component:
    """The points whose latent image is a standard t with `dof` degrees of freedom.

    The map is the `warp`, or else the linear one that `mean` and the lower triangular `root` make.
    """

    def __init__(self, mean: Array, root: Array, dof: float, warp: Warp | None = None) -> None:
        self.mean, self.root, self.dof, self.warp = mean, root, dof, warp
        d = len(mean)
        self._constant = math.lgamma((dof + d) / 2) - math.lgamma(dof / 2) - d / 2 * math.log(dof * math.pi)
        self._inverse, self._volume = np.linalg.inv(root).T, -np.log(np.diag(root)).sum()

    def latent(self, z: Array) -> tuple[Array, Array]:
        """The image of z (members, d), and the log density."""
        u, volume = self.warp.forward(z) if self.warp else ((z - self.mean) @ self._inverse, self._volume)
        radial = (self.dof + len(self.mean)) / 2 * np.log1p(np.einsum("ij,ij->i", u, u) / self.dof)
        return u, self._constant + volume - radial

    def point(self, u: Array) -> Array:
        return self.warp.backward(u) if self.warp else self.mean + u @ self.root.T


def log_sum(terms: Array) -> Array:
    """Over the last axis. Unlike SciPy's, it costs next to nothing to call."""
    top = terms.max(axis=-1)
    return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))


def pick(chances: Array, rng: np.random.Generator) -> Index:
    """One column for each row (members, options) of probabilities."""
    return (chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)


class Mixture:
    def __init__(self, components: Sequence[Component], weights: Sequence[float]) -> None:
        self.components, self.weights = list(components), np.array(weights) / sum(weights)

    def weigh(self, z: Array) -> tuple[Array, Array]:
        """The log density at z (members, d), and each component's share of it."""
        terms = np.column_stack([part.latent(z)[1] for part in self.components]) + np.log(self.weights)
        terms[np.isnan(terms)] = -np.inf
        total = log_sum(terms)
        return total, np.exp(terms - total[:, None])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        z = np.empty((count, len(self.components[0].mean)))
        labels = rng.choice(len(self.weights), count, p=self.weights)
        for label in np.unique(labels):
            part, at = self.components[label], np.flatnonzero(labels == label)
            precision = rng.chisquare(part.dof, (len(at), 1)) / part.dof
            z[at] = part.point(rng.standard_normal((len(at), z.shape[1])) / np.sqrt(precision))
        return z

    def step(self, z: Array, shares: Array, sizes: Array, rng: np.random.Generator) -> Array:
        """Crank-Nicolson steps, which are reversible for the mixture. A size of 1 is an independent draw.

        A t is a normal of random precision. That is drawn given the point, and then the normal steps.
        """
        fresh, moved = sizes == 1, np.empty(z.shape)
        labels = pick(np.where(fresh[:, None], self.weights, shares), rng)
        for label in np.unique(labels):
            part, at = self.components[label], np.flatnonzero(labels == label)
            u = np.where(fresh[at, None], 0, part.latent(z[at])[0])
            precision = rng.chisquare(part.dof + z.shape[1] * ~fresh[at]) / (part.dof + (u * u).sum(axis=1))
            size = sizes[at, None]
            noise = rng.standard_normal(u.shape) / np.sqrt(precision)[:, None]
            moved[at] = part.point(np.sqrt(1 - size**2) * u + size * noise)
        return moved
