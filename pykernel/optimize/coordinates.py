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

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import covariance_root
from .domains import Covariance, Deviation, Linked, Space

FAR = 1e3  # times its scale, beyond which a parameter on a flat direction is running to infinity


def _as_slice(at: Index) -> Index | slice:
    """Neighbouring positions as a slice, which NumPy reads several times as fast."""
    return slice(at[0], at[-1] + 1) if len(at) and at[-1] - at[0] == len(at) - 1 else at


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
        self._real_places = _as_slice(self.real), _as_slice(self.place[self.real])
        self.half = np.flatnonzero(plain & (above ^ below))
        self.boxed = np.flatnonzero(plain & above & below)
        # Rounded up where it must be, for the upper bound to be reached exactly.
        start, end = space.low[self.boxed], space.high[self.boxed]
        self.width = np.where(start + (end - start) < end, np.nextafter(end - start, np.inf), end - start)
        self.deviation = np.flatnonzero(deviation)
        self.bound = np.where(above, low, space.high)[self.half]
        self.side = np.where(above, 1.0, -1.0)[self.half]
        self.blocks = [(d, w.start + d.positions) for d, w in space.covariances() if free[w].any()]
        self.links = [
            (where.start, space.position[domain.other], domain)
            for domain, where in space.slices.values()
            if isinstance(domain, Linked) and free[where.start]
        ]

        # Bounds lie at offset + n period; a period of inf is one bound, and an offset of NaN is none.
        self.offset, self.period = np.zeros(len(free)), np.full(len(free), np.inf)
        self.offset[self.real] = np.nan
        self.period[self.boxed] = np.pi / 2
        for domain, at in self.blocks:
            above_diagonal = [at[pair] for pair in domain.pairs[domain.size :]]
            self.offset[above_diagonal], self.period[above_diagonal] = np.pi / 2, np.pi

    def decode(self, z: Array, rows: Index) -> Array:
        """The parameters (rows, points, k) at the coordinates z (rows, points, free)."""
        low, high, place = self.space.low, self.space.high, self.place
        scale = self.scale[rows, None]
        theta = np.empty((*z.shape[:-1], len(self.free)))
        if len(self.columns) < len(self.free):
            theta[...] = self.held[rows, None]
        if len(self.real):
            own, placed = self._real_places
            theta[..., own] = scale[..., own] * np.sinh(np.ascontiguousarray(z[..., placed]))
        if len(at := self.half):
            theta[..., at] = self.bound + self.side * scale[..., at] * np.sinh(z[..., place[at]]) ** 2
        if len(at := self.boxed):
            theta[..., at] = np.minimum(low[at] + self.width * np.sin(z[..., place[at]]) ** 2, high[at])
        if len(at := self.deviation):
            theta[..., at] = scale[..., at] * np.abs(np.sinh(z[..., place[at]]))
        for domain, at in self.blocks:
            self._decode_covariance(z, theta, scale, at.tolist(), domain.size)
        for i, j, factor in self.floors:
            theta[..., i] += factor * theta[..., j]
        for own, other, link in self.links:
            theta[..., own] *= (link.floor + theta[..., other] / scale[..., other]) ** link.power
        return theta

    def _decode_covariance(
        self, z: Array, theta: Array, scale: Array, at: list[list[int]], size: int
    ) -> None:
        """Builds the Cholesky factor row by row. `left` is the deviation that a row has yet to explain."""
        root: list[list[Array]] = []
        for i in range(size):
            if self.free[own := at[i][i]]:
                left = np.sqrt(scale[..., own]) * np.sinh(z[..., self.place[own]])
                theta[..., own] = left * left
            else:
                left = np.sqrt(theta[..., own])
            row: list[Array] = []
            for j in range(i):
                explained = sum(row[k] * root[j][k] for k in range(j))
                if self.free[pair := at[i][j]]:
                    angle = z[..., self.place[pair]]
                    row.append(left * np.sin(angle))
                    left = left * np.cos(angle)
                    theta[..., pair] = explained + row[j] * root[j][j]
                else:  # NaN where no covariance matrix has the held value
                    rest = theta[..., pair] - explained
                    row.append(np.where(rest == 0, 0, rest / root[j][j]))
                    left = np.copysign(np.sqrt(left * left - row[j] ** 2), left)
                    theta[..., own] += 0 * left
            root.append([*row, left])

    def encode(self, theta: Array, rows: Index) -> Array:
        """The coordinates (rows, free) of theta (rows, k)."""
        low, high, scale = self.space.low, self.space.high, self.scale[rows]
        z, theta = np.zeros_like(theta), theta.copy()
        for i, j, factor in self.floors:
            theta[:, i] -= factor * theta[:, j]
        for own, other, link in self.links:
            theta[:, own] /= (link.floor + theta[:, other] / scale[:, other]) ** link.power
        for at in (self.real, self.deviation):
            z[:, at] = np.arcsinh(theta[:, at] / scale[:, at])
        at = self.half
        z[:, at] = np.arcsinh(np.sqrt(self.side * (theta[:, at] - self.bound) / scale[:, at]))
        at = self.boxed
        z[:, at] = np.arcsin(np.sqrt((theta[:, at] - low[at]) / (high[at] - low[at])))
        for domain, at in self.blocks:
            root = covariance_root(theta[:, at])
            for i in range(domain.size):
                z[:, at[i, i]] = np.arcsinh(np.sqrt(theta[:, at[i, i]] / scale[:, at[i, i]]))
                for j in range(i):
                    z[:, at[i, j]] = np.arctan2(
                        root[:, i, j], np.sqrt((root[:, i, j + 1 :] ** 2).sum(axis=-1))
                    )
        return z[:, self.columns]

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
