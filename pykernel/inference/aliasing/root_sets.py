"""The search of the aliased root sets, D(φ) in section 4.2 of Christiano (1985).

Sampling every N periods shows only ρ^N, so each root may be turned by a multiple of 2π / N. Conjugate
roots must turn together. The sets form a tree, one root or pair a level, and a branch is cut as soon
as no point of the parameter space has the roots chosen so far.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Complex, Index, Mask
from ..._linalg import deviation_products, diagonal
from ...engine.observer import Observer
from ...optimize.coordinates import Coordinates
from ...optimize.derivatives import Function
from ...optimize.squares import cost, marquardt
from .expansion import all_roots

MATCH = 1e-7  # roots and autocorrelations that differ by less are equal
WEIGHT = 1e6  # lifts a miss of that size above what the optimiser ignores
SCATTERED = 256  # points spread over the parameter space, of which the nearest serve as starts
STARTS = 6
TWIN_STARTS = 48
SAME_POINT = 1e-3  # as a share of each parameter's size


class Sets(NamedTuple):
    roots: Complex  # (sets, levels): one root stands for each conjugate pair
    z: Array  # (sets, free): a point that has them


def aliases(root: complex, step: int) -> Complex:
    """The roots, or pairs, with the same power. The first is `root` itself."""
    if root.imag == 0:
        return np.array([root, -root][: 2 - step % 2])
    return root * np.exp(2j * np.pi * np.arange(step) / step)


class RootSearch:
    """From points scattered about theta; or from given `starts`, the first of which then sets the scale."""

    def __init__(self, observer: Observer, theta: Array, lags: int, starts: Array | None = None) -> None:
        self.observer, self.point, self.lags = observer, theta, lags
        space = observer.space
        free = np.ones(len(theta), bool)
        free[space.slices["_mean"][1]] = False
        bound = np.where(np.isfinite(space.low), space.low, space.high)
        scale = np.abs((theta if starts is None else starts[0]) - np.where(np.isfinite(bound), bound, 0))
        self.coordinates = Coordinates(space, free, theta[None], np.where(scale > 0, scale, 1)[None])
        self.origin = self.coordinates.encode(theta[None], np.zeros(1, np.intp))

        if starts is None:  # far and near, in any sign
            rng = np.random.default_rng(0)
            moves = rng.standard_normal((8 * SCATTERED, free.sum())) * rng.uniform(0.1, 2, (8 * SCATTERED, 1))
            others = self.origin * rng.choice([-1, 1, 1], moves.shape) + moves
        else:
            others = self.coordinates.encode(starts, np.zeros(len(starts), np.intp))
        points = np.concatenate([self.origin, others])
        self.points = points[np.isfinite(self._sampled(points, 1)).all(axis=(1, 2, 3))][:SCATTERED]
        self.point_roots = self._roots(self.points)
        self.size = self.point_roots.shape[1] + 1

        self.target = self._sampled(self.origin, lags)[0]
        spans = np.array([rule.span or 1 for rule in observer.rules])
        seen = np.arange(lags)[:, None, None] % np.gcd.outer(spans, spans) == 0
        self.weights = seen / deviation_products(self.target[0])

    def theta(self, z: Array) -> Array:
        return self.coordinates.decode(z.reshape(1, -1, z.shape[-1]), np.zeros(1, np.intp))[0]

    def _roots(self, z: Array) -> Complex:
        theta = self.theta(z)
        found = all_roots(self.observer.structure.process(theta))
        return np.broadcast_to(found, (len(theta), found.shape[-1])).reshape(*z.shape[:-1], -1)

    def _sampled(self, z: Array, lags: int) -> Array:
        acov = self.observer.process(self.theta(z)).flat_autocov(lags)[0]
        return acov.reshape(*z.shape[:-1], *acov.shape[1:])

    def _means(self, z: Array) -> Array:
        """In standard deviations. They move only where the model's equations set them."""
        mean = self.observer.mean(self.theta(z), 1)[:, 0] / np.sqrt(diagonal(self.target[0]))
        return np.broadcast_to(mean, (z[..., 0].size, mean.shape[-1]))

    @staticmethod
    def _misses(found: Complex, wanted: Complex) -> Array:
        """From each wanted root (..., levels) to the nearest of those found (..., m)."""
        gaps = found[..., None, :] - wanted[..., None]
        nearest = np.take_along_axis(gaps, np.abs(gaps).argmin(axis=-1)[..., None], -1)[..., 0]
        return np.concatenate([nearest.real, nearest.imag], axis=-1)

    def _nearest_points(self, wanted: Complex, count: int) -> Array:
        distances = np.array([cost(self._misses(self.point_roots, roots)) for roots in wanted])
        return self.points[np.argsort(distances, axis=1, kind="stable")[:, :count]]

    def _solve(self, residuals: Function, starts: Array) -> tuple[Array, Mask]:
        """The ends (problems, starts, free), and at which of them every residual vanishes."""
        rows = np.arange(len(starts)).repeat(starts.shape[1])

        def weighted(z: Array, at: Index) -> Array:
            return WEIGHT * residuals(z, at)

        z = starts.reshape(len(rows), -1)
        ends = marquardt(weighted, z, rows, 100, self.coordinates.nearest_bound, 100)[0].reshape(starts.shape)
        return ends, np.abs(residuals(ends, np.arange(len(starts)))).max(axis=-1, initial=0) < MATCH

    def extend(self, sets: Sets, choices: Complex) -> Sets:
        """Those of the sets, each with one of the choices added, that some parameters have."""
        wanted = np.column_stack([sets.roots.repeat(len(choices), axis=0), np.tile(choices, len(sets.z))])
        parents = sets.z.repeat(len(choices), axis=0)[:, None]
        ends, solved = self._solve(
            lambda z, rows: self._misses(self._roots(z), wanted[rows, None]),
            np.concatenate([parents, self._nearest_points(wanted, STARTS)], axis=1),
        )
        kept = np.flatnonzero(solved.any(axis=1))
        return Sets(wanted[kept], ends[kept, solved[kept].argmax(axis=1)])

    def twins(self, sets: Sets | None = None) -> list[Array]:
        """Distinct other points with the same sampled autocovariances, and one of any given root sets."""
        if sets is None:
            sets = Sets(np.empty((1, 0), complex), self.origin)

        def root_misses(z: Array, rows: Index) -> Array:
            return self._misses(self._roots(z), sets.roots[rows, None])

        def misses(z: Array, rows: Index) -> Array:
            apart = (self._sampled(z, self.lags) - self.target) * self.weights
            parts = apart, self._means(z) - self._means(self.origin), root_misses(z, rows)
            return np.concatenate([part.reshape(*z.shape[:2], -1) for part in parts], axis=-1)

        anywhere = np.tile(self.points[1 : 1 + min(TWIN_STARTS, 2000 // self.size)], (len(sets.z), 1, 1))
        starts = np.concatenate([sets.z[:, None], self._nearest_points(sets.roots, STARTS), anywhere], axis=1)
        if sets.roots.size:
            starts = self._solve(root_misses, starts)[0]
        ends, solved = self._solve(misses, starts)
        size, kept = np.maximum(np.abs(self.point), self.coordinates.scale[0]), [self.point]
        for point in self.theta(ends[solved]) if solved.any() else ():
            if all((np.abs(point - x) > SAME_POINT * np.maximum(size, np.abs(x))).any() for x in kept):
                kept.append(point)
        return kept[1:]
