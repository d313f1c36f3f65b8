"""The prior of all a model's parameters, and coordinates in which none of them has a bound."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array, Mask, listed
from ..engine.checks import checked_fixed
from ..engine.structure import OwnPriors
from ..optimize.domains import Covariance, Parameter, Space
from .marginal import Marginal
from .matrices import MatrixPrior, is_matrix_prior, matrix_prior

Block: TypeAlias = Marginal | MatrixPrior

STEP = 1e-5  # in the coordinates
MOST_DRAWS = 200_000  # in search of points that have a solution


def _by_parameter(space: Space, priors: Any) -> dict[str, Any]:
    """With a vector's one prior given to each of its elements that has none."""
    if not hasattr(priors, "keys"):
        raise ValueError(
            f"priors must map parameters' names to distributions, not be a {type(priors).__name__}"
        )
    given = dict(priors)
    for name, (domain, _) in space.slices.items():
        if name in given and name not in space.position and not isinstance(domain, Covariance):
            given = dict.fromkeys(domain.labels, given.pop(name)) | given
    whole = [domain.name for domain, _ in space.covariances()]
    space.require_known([name for name in given if name not in whole], "priors")
    return given


def _with_ranges(space: Space, ranges: Mapping[str, tuple[float, float]]) -> Space:
    if not ranges:
        return space
    return Space([Parameter(x.name, *ranges[x.name]) if x.name in ranges else x for x in space.domains])


class Joint:
    """Independent blocks, each cut to its domain. As in Dynare, what is left is not renormalised."""

    def __init__(
        self, space: Space, priors: Any, fixed: Any = None, defaults: OwnPriors | None = None
    ) -> None:
        self.fixed = checked_fixed(space, fixed)
        own, remarks, self.notes, tail, ranges = defaults or OwnPriors({}, {})
        users = {} if priors is None else _by_parameter(space, priors)
        kept = own.keys() - users.keys() - self.fixed.keys()
        self.remarks = list(dict.fromkeys(x for name in own if name in kept for x in remarks.get(name, ())))
        self.tails = dict.fromkeys(kept, tail)
        self.space = space = _with_ranges(space, {name: ranges[name] for name in kept & ranges.keys()})
        given = {name: x for name, x in (dict(own) | users).items() if name not in self.fixed}
        self.free = ~space.among(self.fixed)
        self.names = [name for name in space.names if name not in self.fixed]
        self.held = np.array([self.fixed.get(name, np.nan) for name in space.names])
        # Each block, with its places among the parameters and among the coordinates.
        self.blocks: list[tuple[Block, slice, slice]] = []
        for at, block in sorted(self._blocks(given).items()):
            first = int(self.free[:at].sum())
            self.blocks.append((block, slice(at, at + block.size), slice(first, first + block.size)))
            if block.name in users and block.mass < 0.5 + 1e-9:
                raise ValueError(
                    f"{1 - block.mass:.0%} of the prior of {block.name}, {block.label}, lies outside its "
                    f"domain, [{space.low[at]:g}, {space.high[at]:g}]. Give one that lives there, such as a "
                    "beta, a gamma or SciPy's truncnorm"
                )
        self.mass = math.prod(block.mass for block, _, _ in self.blocks)  # inside the bounds
        self._tied = bool(space.floors) or any(
            not any(isinstance(block, MatrixPrior) and at == where for block, at, _ in self.blocks)
            for _, where in space.covariances()
        )

    def _blocks(self, given: dict[str, Any]) -> dict[int, Block]:
        space, blocks, left = self.space, dict[int, Block](), list(self.names)
        for domain, where in space.covariances():
            if domain.name in given and (domain.name not in left or is_matrix_prior(given[domain.name])):
                if not self.free[where].any():
                    continue
                if twice := [x for x in domain.labels if x in given | self.fixed and x != domain.name]:
                    raise ValueError(
                        f"{domain.name} has a prior as a whole, so {listed(twice)} cannot be fixed or have "
                        f"another. Give a prior or a value to each of {listed(domain.labels)} instead"
                    )
                blocks[where.start] = matrix_prior(domain, given[domain.name])
                left = [name for name in left if name not in domain.labels]
        if missing := [name for name in left if name not in given]:
            raise ValueError(
                f"there is no prior for {listed(missing)}. A flat one would be improper: give each a "
                "distribution in `priors`, or a value in `fixed`"
            )
        for name in left:
            if isinstance(given[name], ValueError):
                raise given[name]
            at = space.position[name]
            blocks[at] = Marginal(name, given[name], space.low[at], space.high[at], self.tails.get(name, 0.0))
        return blocks

    def _inside(self, theta: Array) -> Mask:
        """The bounds that tie parameters together, which no block knows."""
        return self.space.valid(theta) if self._tied else np.ones(theta.shape[:-1], bool)

    def logpdf(self, theta: Array) -> Array:
        """At theta (..., k), with -inf outside the support or the domain."""
        total = np.zeros(theta.shape[:-1])
        for block, where, _ in self.blocks:
            total = total + block.logpdf(theta[..., where])
        return np.where(self._inside(theta) & ~np.isnan(total), total, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, k), within each parameter's own bounds."""
        theta = np.tile(self.held, (count, 1))
        for block, where, _ in self.blocks:
            theta[:, where] = block.draw(count, rng)
        return theta

    def solved(
        self,
        count: int,
        least: int,
        rng: np.random.Generator,
        solves: Callable[[Array], Mask],
        explain: Callable[[Array], object],
    ) -> tuple[Array, float]:
        """Up to `count` draws that `solves` accepts, and their share of all. `explain` says why not.

        Where they are rare, `least` will do. There may be fewer still, but never none.
        """
        found, tried, kept = [], 0, 0
        most = max(MOST_DRAWS, 10 * least)
        while kept < count and tried < (most if kept < least else 10 * count):
            size = min(math.ceil(1.1 * (count - kept) * tried / max(kept, 1)), 8 * tried) if tried else count
            theta = self.draw(min(max(size, 64), most - tried, MOST_DRAWS // 10), rng)
            tried += len(theta)
            if len(inside := theta[self.space.valid(theta)]):
                found.append(inside[solves(inside)])
                kept += len(found[-1])
        if not kept:
            point, reason = inside[0] if len(inside) else theta[0], ""
            try:
                self.space.require_valid(point)
                explain(point)
            except ValueError as error:
                reason = f": {error}"
            at = ", ".join(f"{name} = {x:.4g}" for name, x in zip(self.names, point[self.free], strict=True))
            raise ValueError(
                f"the prior of {listed(self.names)} has no solution anywhere: the model fails at each of "
                f"{tried:,} draws. At one of them ({at}){reason}"
            )
        return np.concatenate(found)[:count], kept / tried

    def decode(self, z: Array) -> tuple[Array, Array]:
        """Parameters (members, k) from coordinates (members, free), and the log of the map's Jacobian."""
        theta, total = np.tile(self.held, (len(z), 1)), np.zeros(len(z))
        for block, where, own in self.blocks:
            theta[:, where], slope = block.decode(z[:, own])
            total += slope
        return theta, total

    def encode(self, theta: Array) -> Array:
        return np.hstack([block.encode(theta[:, where]) for block, where, _ in self.blocks])

    def pull(self, z: Array, gradient: Array, jacobian: bool) -> Array:
        """The slopes in z of the log prior plus a function that has this gradient (members, k) in theta."""
        slopes = np.empty(z.shape)
        for block, where, own in self.blocks:
            steps = STEP * np.stack([np.eye(block.size), -np.eye(block.size)])[:, None]
            values, volume = block.decode((z[:, None, own] + steps).reshape(-1, block.size))
            up, down = (block.logpdf(values) + jacobian * volume).reshape(2, len(z), -1)
            moves = np.subtract(*values.reshape(2, len(z), block.size, -1))
            slopes[:, own] = (up - down + (moves * gradient[:, None, where]).sum(axis=-1)) / (2 * STEP)
        return slopes

    def point(self, params: Any) -> Array:
        """Parameters (..., k) from a user, who may leave out those that are fixed."""
        if self.fixed and hasattr(params, "keys"):
            params = dict[str, Any](self.fixed) | dict(params)
        return self.space.vector(params)
