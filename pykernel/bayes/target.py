"""The density that is sampled: a prior times a likelihood, in the prior's coordinates."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Index, Mask
from .joint import Joint

GRADIENT_COST = 3  # in likelihoods


class Evaluator(Protocol):
    """A log-likelihood over a batch theta (members, k) inside the domain."""

    @property
    def differentiable(self) -> bool:
        """Whether `slopes` costs less than differences."""

    def values(self, theta: Array) -> Array:
        """-inf where there is none."""

    def slopes(self, theta: Array) -> Array:
        """(members, 1 + k): the value, then the gradient."""

    def explain(self, theta: Array) -> None:
        """Raises the reason why one point (k,) has no value."""


class Points(NamedTuple):
    z: Array  # (members, free)
    prior: Array  # the log density of z
    like: Array

    def take(self, at: Index | Mask) -> "Points":
        return Points(self.z[at], self.prior[at], self.like[at])


class Target:
    """It counts the likelihoods that are spent, on a progress bar too if there is one."""

    def __init__(self, joint: Joint, evaluator: Evaluator, bar: Any = None) -> None:
        self.joint, self.evaluator, self._bar = joint, evaluator, bar
        self.dimension, self.spent = len(joint.names), 0

    def tell(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.set_description(stage)

    def _spend(self, count: int) -> None:
        self.spent += count
        if self._bar is not None:
            self._bar.update(count)

    def _prior(self, z: Array, jacobian: bool) -> tuple[Array, Array, Mask]:
        """Rounding can put a point on a bound, where a density may be infinite. Such points are left out."""
        theta, volume = self.joint.decode(z)
        prior = self.joint.logpdf(theta) + jacobian * volume
        inside = np.isfinite(prior) & np.isfinite(theta).all(axis=1)
        return theta, np.where(inside, prior, -np.inf), inside

    def __call__(self, z: Array, jacobian: bool = True) -> Points:
        """Without the Jacobian, `prior` is the density of the parameters themselves."""
        theta, prior, inside = self._prior(z, jacobian)
        like = np.full(len(z), -np.inf)
        if inside.any():
            like[inside] = self.evaluator.values(theta[inside])
        self._spend(len(z))
        return Points(z, prior, np.where(np.isfinite(like), like, -np.inf))

    def height(self, z: Array, jacobian: bool) -> Array:
        _, prior, like = self(z, jacobian)
        return prior + like

    def slopes(self, z: Array, jacobian: bool) -> tuple[Array, Array]:
        """The height and its gradient."""
        theta, height, inside = self._prior(z, jacobian)
        gradient = np.full(z.shape, np.nan)
        if inside.any():
            found = self.evaluator.slopes(theta[inside])
            height[inside] += found[:, 0]
            gradient[inside] = self.joint.pull(z[inside], found[:, 1:], jacobian)
            self._spend(GRADIENT_COST * len(found))
        return height, gradient

    def start(self, count: int, rng: np.random.Generator) -> tuple[Points, float]:
        """Up to `count` draws from the prior that have a likelihood, and their share of all."""
        found: list[Points] = []

        def solves(theta: Array) -> Mask:
            points = self(self.joint.encode(theta))
            found.append(points.take(kept := np.isfinite(points.like)))
            return kept

        _, share = self.joint.solved(count, count // 16, rng, solves, self.evaluator.explain)
        return Points._make(np.concatenate(parts)[:count] for parts in zip(*found, strict=True)), share
