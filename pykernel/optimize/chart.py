"""Coordinates in which a straight line of parameters stays straight.

The search's own coordinates bend every parameter, which turns the long, straight valley of collinear
regressors into a curved one. Here a parameter is its own coordinate, or its excess over a floor that moves,
and its bounds are walls. Only a covariance matrix keeps the search's coordinates, which keep it valid.
"""

import numpy as np

from .._arrays import Array, Index, Mask
from .coordinates import Coordinates

NEAR = 0.02  # to a bound, in the search's coordinates


class Chart:
    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates, self.columns = coordinates, coordinates.columns
        low, bent = coordinates.space.low.copy(), np.zeros(len(coordinates.free), bool)
        low[[i for i, _, _ in coordinates.floors]] = 0
        for _, at in coordinates.blocks:
            bent[at] = True
        self.bent = bent[self.columns]
        self.low = np.where(bent, -np.inf, low)[self.columns]
        self.high = np.where(bent, np.inf, coordinates.space.high)[self.columns]
        self.bounded = bool((self.bent | np.isfinite(self.low) | np.isfinite(self.high)).any())

    def decode(self, x: Array, rows: Index) -> Array:
        """The parameters (rows, points, k) at x (rows, points, free); NaN beyond a wall."""
        if self.coordinates.blocks:
            theta = self.coordinates.decode(np.where(self.bent, x, 0), rows)
            theta[..., self.columns[~self.bent]] = x[..., ~self.bent]
        elif self.coordinates.free.all():
            theta = x.copy()
        else:
            theta = self.coordinates.held[rows, None].repeat(x.shape[1], axis=1)
            theta[..., self.columns] = x
        if self.bounded:
            for i, j, factor in self.coordinates.floors:
                theta[..., i] += factor * theta[..., j]
            if (beyond := (x < self.low) | (x > self.high)).any():
                theta[beyond.any(axis=-1)] = np.nan
        return theta

    def from_search(self, z: Array, rows: Index) -> Array:
        theta = self.coordinates.decode(z[:, None], rows)[:, 0]
        for i, j, factor in self.coordinates.floors:
            theta[:, i] -= factor * theta[:, j]
        return np.where(self.bent, z, self.clip(theta[:, self.columns]))

    def to_search(self, x: Array, rows: Index) -> Array:
        return np.where(self.bent, x, self.coordinates.encode(self.decode(x[:, None], rows)[:, 0], rows))

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)

    def scales(self, rows: Index) -> Array:
        return np.where(self.bent, 1, self.coordinates.scale[rows][:, self.columns])

    def sizes(self, x: Array, rows: Index) -> Array:
        """How far each coordinate must go for its parameter to be quite another."""
        return np.where(self.bent, 1, np.maximum(np.abs(x), self.scales(rows)))

    def nearest_bound(self, x: Array) -> Array:
        """Not finite where there is none."""
        wall = np.where(x - self.low < self.high - x, self.low, self.high)
        return np.where(self.bent, self.coordinates.nearest_bound(x), wall)

    def near_bound(self, x: Array, rows: Index) -> Mask:
        reach = np.where(self.bent, NEAR, NEAR * np.minimum(self.scales(rows), self.high - self.low))
        return np.asarray(np.abs(x - self.nearest_bound(x)) < reach)

    def room(self, x: Array, moves: Array) -> Array:
        """The multiple of each move (rows, points, free) from x (rows, free) that first meets a wall."""
        gaps = np.where(moves > 0, (self.high - x)[:, None], (x - self.low)[:, None])
        return np.fmin.reduce(gaps / np.abs(moves), axis=-1, initial=np.inf)
