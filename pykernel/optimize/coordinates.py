"""Unconstrained coordinates for constrained parameters.

Every bound is reached at a finite coordinate, where the map turns back. A maximum on a bound is then
an ordinary maximum of a smooth function, which Newton's method finds as fast as any other.

    no bound        scale sinh z
    one bound       bound ± scale sinh² z
    two bounds      low + (high - low) sin² z
    a deviation     scale |sinh z|
    a covariance    deviations scale sinh z, and partial correlations sin z

Far out, sinh is an exponential, so an estimate that runs to infinity gets there in few steps.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native
from .domains import Covariance, Deviation, Linked, Space

FAR = 1e3  # times its scale, beyond which a parameter on a flat direction is running to infinity
REAL, HALF, BOXED, DEVIATION, COVARIANCE, FLOOR, LINK = range(7)  # as in csrc/optimize/coordinates.hpp


class Coordinates:
    """For a batch of problems that share which parameters are `free`.

    `held` (problems, k) gives the other parameters' values, and `scale` (problems, k) each
    parameter's typical size in its own units.
    """

    def __init__(self, space: Space, free: Mask, held: Array, scale: Array) -> None:
        self.space, self.free, self.held, self.scale = space, free, held, scale
        self.columns = np.flatnonzero(free)
        self.place = np.cumsum(free) - 1  # a free parameter's coordinate
        plain, deviation = free.copy(), np.zeros_like(free)
        for domain, where in space.slices.values():
            if isinstance(domain, Covariance | Deviation):
                plain[where] = False
                deviation[where] = free[where] & isinstance(domain, Deviation)
        # A bound that moves with another parameter is a bound of zero on the excess over it.
        self.floors, low = [floor for floor in space.floors if free[floor[0]]], space.low.copy()
        low[[i for i, _, _ in self.floors]] = 0
        above, below = np.isfinite(low), np.isfinite(space.high)
        self.real = np.flatnonzero(plain & ~above & ~below)
        self.boxed = np.flatnonzero(plain & above & below)
        self.deviation = np.flatnonzero(deviation)
        self.blocks = [(d, w.start + d.positions) for d, w in space.covariances() if free[w].any()]
        steps = np.array(list(self._steps(plain, low)), float).reshape(-1, 6)
        tables = (
            np.array(table, float, order="C") for table in (steps[:, 3:], *np.broadcast_arrays(held, scale))
        )
        self._map = np.where(free, self.place, -1), steps[:, :3].astype(np.intp, order="C"), *tables

        # Bounds lie at offset + n period; a period of inf is one bound, and an offset of NaN is none.
        self.offset, self.period = np.zeros(len(free)), np.full(len(free), np.inf)
        self.offset[self.real] = np.nan
        self.period[self.boxed] = np.pi / 2
        for domain, at in self.blocks:
            above_diagonal = [at[pair] for pair in domain.pairs[domain.size :]]
            self.offset[above_diagonal], self.period[above_diagonal] = np.pi / 2, np.pi

    def _steps(self, plain: Mask, lows: Array) -> Iterator[tuple[float, ...]]:
        """What the kernel does in decoding: a map, its parameter, another or a size, and three numbers."""
        for i in np.flatnonzero(plain).tolist():
            low, high = float(lows[i]), float(self.space.high[i])
            if math.isfinite(low) and math.isfinite(high):
                # Rounded up where it must be, for the upper bound to be reached exactly.
                width = high - low
                yield BOXED, i, 0, low, math.nextafter(width, math.inf) if low + width < high else width, high
            elif math.isfinite(low) or math.isfinite(high):
                yield HALF, i, 0, *((low, 1) if math.isfinite(low) else (high, -1)), 0
            else:
                yield REAL, i, 0, 0, 0, 0
        yield from ((DEVIATION, i, 0, 0, 0, 0) for i in self.deviation.tolist())
        yield from ((COVARIANCE, at[0, 0], domain.size, 0, 0, 0) for domain, at in self.blocks)
        yield from ((FLOOR, i, j, factor, 0, 0) for i, j, factor in self.floors)
        for link, where in self.space.slices.values():
            if isinstance(link, Linked) and self.free[where.start]:
                yield LINK, where.start, self.space.position[link.other], link.floor, link.power, 0

    def decode(self, z: Array, rows: Index) -> Array:
        """The parameters (rows, points, k) at the coordinates z (rows, points, free)."""
        return native.decode(len(z), 1, self._map, rows, z)

    def pull_back(self, z: Array, rows: Index, gradient: Array) -> Array:
        """A gradient (rows, points, k) in the parameters, as one in z (rows, points, free)."""
        return native.pull_back(len(z), 1, self._map, rows, z, gradient)

    def tangents(self, z: Array, rows: Index) -> Array:
        """(rows, k, free): the parameters' exact derivatives at z (rows, free)."""
        k = len(self.space.names)
        return self.pull_back(z[:, None].repeat(k, axis=1), rows, np.tile(np.eye(k), (len(z), 1, 1)))

    def encode(self, theta: Array, rows: Index) -> Array:
        """The coordinates (rows, free) of theta (rows, k)."""
        return native.encode(len(theta), 1, self._map, rows, theta)[0]

    def encode_inside(self, theta: Array, rows: Index) -> Array:
        """As `encode`, but all NaN where a covariance matrix is not positive semidefinite."""
        z, definite = native.encode(len(theta), 1, self._map, rows, theta)
        z[~definite] = np.nan
        return z

    def nearest_bound(self, z: Array) -> Array:
        """The nearest coordinate at which each parameter is on a bound; NaN if it has none."""
        offset, period = self.offset[self.columns], self.period[self.columns]
        return offset + np.round((z - offset) / period) * np.where(np.isfinite(period), period, 0)

    def exact_bound(self, z: Array, j: int) -> Array:
        """Of all the values of coordinate j that stand for the bounds z, those that give them exactly."""
        return np.round(z / (np.pi / 2)) % 2 * (np.pi / 2) if self.columns[j] in self.boxed else z

    def reach(self, j: int) -> float:
        """How far coordinate j can go from one bound before it meets the next."""
        return float(self.period[self.columns[j]])

    def bent(self, pinned: Mask) -> Mask:
        """`pinned` (free,), with every covariance that it holds on its curved edge."""
        full = np.zeros(len(self.free), bool)
        full[self.columns] = pinned
        for _, at in self.blocks:
            full[at] = full[at].any()
        return full[self.columns]

    def idle(self, on_bound: Mask) -> Mask:
        """`on_bound`, with the coordinates that those on a bound leave without any effect."""
        full = np.zeros((len(on_bound), len(self.free)), bool)
        full[:, self.columns] = on_bound
        for domain, at in self.blocks:
            for i in range(domain.size):
                spent = full[:, at[i, i]].copy()
                for j in range(i):
                    full[:, at[i, j]] |= spent | full[:, at[j, j]]
                    spent |= on_bound[:, self.place[at[i, j]]] & self.free[at[i, j]]
        return full[:, self.columns]

    def far(self, z: Array) -> Mask:
        """Which coordinates stand for values vastly larger than their parameter's scale."""
        linear = np.zeros(len(self.free), bool)
        linear[self.real] = linear[self.deviation] = True
        return np.isinf(self.period[self.columns]) & (
            np.abs(z) > np.arcsinh(np.where(linear[self.columns], FAR, np.sqrt(FAR)))
        )
