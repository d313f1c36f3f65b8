"""The neighbourhood of one point, in coordinates where a straight line of parameters stays straight.

The search's coordinates bend the long, straight valley of collinear parameters, and differences then step
off its floor. Here each parameter is its own coordinate. Only a singular covariance, whose edge is curved,
keeps the search's. Directions are rows, each as long as the step that is taken along it.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import EPS
from .coordinates import Coordinates
from .derivatives import MAX_STENCIL, pairs
from .stencil import oblique

OCTAVES = 500  # how far a step may be doubled or halved
T = TypeVar("T")
# Work that needs the criterion yields points (points, k) and is sent their values, so many can share a call.
Asking: TypeAlias = Generator[Array, Array, T]


class Steps(NamedTuple):
    multiples: Array  # of the directions
    drop: Array  # the second difference at the longest step tried that fell short of the target, if any
    # What lay beyond that step, if not the target: the end of the domain, or points without a value.
    fenced: Mask
    walled: Mask
    endless: Mask  # or nothing, as far as the step might go


class Differences(NamedTuple):
    """Derivatives with the steps as units."""

    slope: Array
    bend: Array  # minus the Hessian
    error: Array  # of each element of `bend`
    third: Array  # the size of the third derivatives that involve two steps
    sharp: Mask  # the fall along a step is less than quadratic, as at a kink


class Patch:
    def __init__(self, coordinates: Coordinates, z: Array, value: float, row: Index, pinned: Mask) -> None:
        self.coordinates, self.row = coordinates, row
        self.loose, self.straight = ~pinned, ~coordinates.bent(pinned)
        self.z, self.value, self.least_noise = z, value, EPS * (abs(value) + 100)
        self.theta = coordinates.decode(z[None, None], row)[0, 0]
        own = np.where(self.straight, self.theta[coordinates.columns], z)[self.loose]
        self.least_moves = 100 * EPS * np.abs(own)  # in each coordinate, that its rounding does not swallow
        self.best, self.rise = z, 0.0  # the highest point that has been met, and by how much

    def axes(self) -> Array:
        """A first guess at a step in each coordinate."""
        k = len(self.z)
        nudged = self.coordinates.decode(self.z + 1e-4 * np.eye(k)[None], self.row)[0] - self.theta
        own = np.fmax(np.abs(nudged[np.arange(k), self.coordinates.columns]), 1e-300)
        return np.diag(np.where(self.straight, own, 1e-4)[self.loose])

    def search(self, moves: Array) -> Array:
        """The search's coordinates after each of some moves; NaN outside the domain."""
        full = np.zeros((len(moves), len(self.z)))
        full[:, self.loose] = moves
        theta = np.tile(self.theta, (len(moves), 1))
        theta[:, self.coordinates.columns] += full * self.straight
        inside = self.coordinates.encode_inside(theta, self.row)
        z = np.where(self.straight, inside, self.z + full)
        z[~np.isfinite(z).all(axis=1)] = np.nan
        return z

    def parameters(self, moves: Array) -> Array:
        """How the parameters change along each of some steps: (all parameters, steps)."""
        change = np.zeros((len(self.theta), len(moves)))
        if not self.straight.all():
            ends = self.coordinates.decode(self.search(np.concatenate([moves, -moves]) / 16)[None], self.row)
            change = 8 * (ends[0, : len(moves)] - ends[0, len(moves) :]).T
        change[self.coordinates.columns[self.straight]] = moves.T[self.straight[self.loose]]
        return change

    def lengths(self, moves: Array) -> Array:
        """In the search's coordinates, where 1 is about the parameters' own size."""
        ends = self.search(np.concatenate([moves, -moves]) / 16)
        return 8 * np.linalg.norm(ends[: len(moves)] - ends[len(moves) :], axis=1)

    def rises(self, moves: Array) -> Asking[Array]:
        """The change in value: NaN outside the domain, and -inf where the criterion has none."""
        z, found = self.search(moves), np.full(len(moves), np.nan)
        if len(at := np.flatnonzero(np.isfinite(z[:, 0]))):
            found[at] = np.fmax((yield z[at]), -np.inf) - self.value
            if found[top := at[found[at].argmax()]] > self.rise:
                self.best, self.rise = z[top], float(found[top])
        return found

    def room(self, move: Array) -> float:
        """The share of a move that stays within the domain."""
        share, width, grid = 0.0, 1.0, np.arange(1, 129) / 128
        for _ in range(6):
            inside = np.isfinite(self.search((share + width * grid)[:, None] * move)[:, 0])
            if inside.all():
                return share + width
            share, width = share + width * int(inside.argmin()) / len(grid), width / len(grid)
        return share

    def _even_odd(self, moves: Array) -> Asking[tuple[Array, Array]]:
        up, down = (yield from self.rises(np.concatenate([moves, -moves]))).reshape(2, -1)
        return -(up + down), (up - down) / 2

    def noise(self, basis: Array) -> Asking[float]:
        """The deviation of the rounding in a value, from sixth differences along a short line."""
        line = oblique(len(basis))[0] @ basis / np.sqrt(len(basis))
        line = np.copysign(np.maximum(np.abs(line), self.least_moves), line)
        sixth = np.diff((yield from self.rises(np.linspace(0.3, 1.6, 14)[:, None] * line)), 6)
        measured = np.sqrt((sixth**2).mean() / 924)
        return max(float(measured) if np.isfinite(measured) else 0, self.least_noise)

    def steps(self, basis: Array, target: Array, limit: Array) -> Asking[Steps]:
        """The multiples, up to `limit`, at which the second difference along each direction is `target`."""
        count, top = len(basis), np.minimum(np.log2(limit), OCTAVES)
        bottom = np.clip(np.log2(np.fmin.reduce(self.least_moves / np.abs(basis), axis=1)), -OCTAVES, top)
        # Brackets, in octaves, and the second differences at their ends.
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        under, over = np.zeros(count), np.zeros(count)
        at, rungs = np.arange(count), np.tile([-2.0, 2.0, 6.0], (count, 1))
        for attempt in range(12):
            rungs = np.clip(rungs, bottom[at, None], top[at, None])
            moves = 2.0 ** rungs[..., None] * basis[at, None]
            drops = np.abs((yield from self._even_odd(moves.reshape(-1, count)))[0]).reshape(rungs.shape)
            for rung, drop in zip(rungs.T, drops.T, strict=True):
                short, open_ = drop < target[at], rung < high[at]
                a, b = open_ & short, open_ & ~short
                low[at[a]], under[at[a]], high[at[b]], over[at[b]] = rung[a], drop[a], rung[b], drop[b]
            # Two ends that both stand clear of rounding give the power law between them.
            wide = np.where((under > 1e-4 * target) & np.isfinite(over), 6, 2)
            if not len(at := np.flatnonzero((high - low > wide) & (low < top) & (high > bottom))):
                break
            a, b, jumps = low[at, None], high[at, None], np.array([3, 6, 12]) * 6.0**attempt
            between = a + (b - a) * np.array([0.25, 0.5, 0.75])
            rungs = np.where(np.isinf(a), b - jumps[::-1], np.where(np.isinf(b), a + jumps, between))
        endless, fenced, walled = np.isinf(high), np.isnan(over), np.isinf(over)
        share = np.clip(np.nan_to_num(np.log(target / under) / np.log(over / under), nan=0.5), 0, 1)
        cliff = fenced | walled | (under == 0)
        octaves = np.select([endless, cliff], [low, low - 2], low + share * (high - low))
        return Steps(
            2.0 ** np.fmax(octaves, bottom), np.where(np.isinf(low), np.inf, under), fenced, walled, endless
        )

    def differences(self, basis: Array, noise: float, levels: int) -> Asking[Differences]:
        """Central differences at the steps and at twice and four times them, for Richardson's rule.

        Cross terms take only `levels` of the three. With one they serve only to find a better basis.
        """
        count = len(basis)
        (i, j), multiples = pairs(count), np.array([1.0, 2, 4])[:, None]
        # Each move is a multiple of the sum of two steps, of which the second may be none.
        padded, axes = np.vstack([basis, np.zeros(count)]), np.tile(np.arange(count), 3)
        first, second = np.r_[axes, np.tile(i, levels)], np.r_[0 * axes + count, np.tile(j, levels)]
        sizes = np.r_[multiples.repeat(count), multiples[:levels].repeat(len(i))][:, None]
        even, odd = np.empty((2, len(sizes)))
        for some in np.array_split(np.arange(len(sizes)), 1 + 8 * len(sizes) * count // MAX_STENCIL):
            moves = sizes[some] * (padded[first[some]] + padded[second[some]])
            even[some], odd[some] = yield from self._even_odd(moves)
        own, slope = (a[: 3 * count].reshape(3, count) for a in (even, odd))
        both, skew = (a[3 * count :].reshape(levels, len(i)) for a in (even, odd))

        def extrapolated(seconds: Array) -> tuple[Array, Array]:
            seconds = seconds / multiples[: len(seconds)] ** 2
            if len(seconds) == 1:
                return seconds[0], 1e-4 * np.sqrt(np.abs(own[0, i] * own[0, j]))
            better = seconds[:-1] - np.diff(seconds, axis=0) / 3
            return better[0], np.abs(better[0] - (seconds[0] if len(better) == 1 else better[1]))

        bend, error, third = np.empty((3, count, count))
        cross = extrapolated((both - own[:levels, i] - own[:levels, j]) / 2)
        third_of = slope[1] - 2 * slope[0], 2 * (skew[0] - slope[0, i] - slope[0, j])
        for table, straight, mixed in zip(
            (bend, error, third), (*extrapolated(own), third_of[0]), (*cross, third_of[1]), strict=True
        ):
            table[np.diag_indices(count)], table[i, j], table[j, i] = straight, mixed, mixed
        slopes = slope / multiples
        slopes = slopes[:-1] - np.diff(slopes, axis=0) / 3
        sharp = (np.abs(own[1]) < 3.3 * np.abs(own[0])) & (own[0] > 300 * noise)
        return Differences(
            slopes[0] - (slopes[1] - slopes[0]) / 15, bend, error + 4 * noise, np.abs(third), sharp
        )
