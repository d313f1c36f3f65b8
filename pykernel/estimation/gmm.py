"""The search for GMM estimates, for any number of data sets and starts at once.

The value that is climbed is -N g' W g / 2. Efficient weights make it -J / 2. Others are scaled by the
conditions' typical variance, so that the optimiser's tolerances mean much the same.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Index, Mask
from .._linalg import diagonal, solve, stable_root
from ..criteria.hac import indefinite
from ..criteria.moments import GMM, too_many, whitened, why_singular
from ..optimize.coordinates import Coordinates
from ..optimize.derivatives import Objective
from ..optimize.examine import INVOLVED, STILL_RISING, Peaks
from ..optimize.newton import Ascent, maximize
from ..optimize.squares import cost, least_squares
from .conditions import Autocovariances, Conditions
from .problem import Problem
from .search import Search

SETTLED = 1e-8  # the gain from new weights at which iterating stops
UNSEEN = 1e-3  # the share of a direction's curvature, below which the moments do not move along it


class Estimates(NamedTuple):
    """For each data set: the best optimum, the J statistic and its degrees of freedom. NaN where it fails."""

    peaks: Peaks
    j: Array
    df: Index


@dataclass(frozen=True)
class Record:
    """What the results of one fit keep."""

    names: list[str]
    N: int
    errors: Array  # g
    deviations: Array  # of g
    sample: Array | None
    objectives: Array  # of each optimum
    bandwidth: float
    j: float
    df: int
    no_j: str  # the reason, if j is NaN
    settled: bool


class MomentSearch(Search):
    """`root` (cases, r, r) is each case's present R, with R'R = N W. `sandwich` asks for that covariance."""

    def __init__(
        self,
        problem: Problem,
        starts: Array,
        scale: Array,
        fixed: Mapping[str, ArrayLike],
        sets: Index | None = None,
        sandwich: bool = False,
    ) -> None:
        assert isinstance(problem.criterion, GMM)
        self.gmm = gmm = problem.criterion
        self.conditions: Conditions = getattr(problem.model, "_conditions", None) or Autocovariances(
            problem, gmm
        )
        super().__init__(problem, starts, scale, fixed, sets)
        r, N, cases = len(self.conditions.names), self.conditions.N, np.arange(len(starts))
        if r < self.free.sum():
            raise ValueError(f"there are fewer moments ({r}) than free parameters ({self.free.sum()})")
        if gmm.updating and r >= N:
            raise ValueError(too_many(r, N))
        self.sandwich, self.continuous = sandwich or not gmm.updating, False
        self.bandwidths: Array | None = None
        self.settled = np.ones(len(cases), bool)
        self.started: Mask  # after `climb`: whether the first step found a value,
        self.S: Array  # and the long-run covariance behind the last weights

        first = self.conditions.first_step if gmm.first is None else gmm.first
        # With no moment to spare the weights do not matter, so take those that suffer least from rounding.
        if r == self.free.sum() and isinstance(first, str):
            first = "standardized"
        if isinstance(first, str):
            self.first = self.conditions.factors(first, self.starts[:, 0], self.sets)[..., None] * np.eye(r)
        elif len(first) == r:
            self.first = np.broadcast_to(first, (len(cases), r, r))
        else:
            raise ValueError(f"the weighting matrix has shape {first.shape}, but there are {r} moments")
        noise = np.fmin.reduce([self._noise(start, cases) for start in self.starts.swapaxes(0, 1)[:4]])
        self.noise = np.where(noise > 0, noise, 1)
        self.root = self.first / self.noise[:, None, None]

    # The conditions and their weights. `rows` is the case of each member.

    def _in_pieces(self, function: Callable[..., Array], width: int, *arrays: Any) -> Array:
        """function(*arrays), on so few members at a time that `width` numbers for each stay in cache."""
        step = max(2**19 // width, 1)
        if len(arrays[0]) <= step:
            return function(*arrays)
        return np.concatenate(
            [function(*(a[first : first + step] for a in arrays)) for first in range(0, len(arrays[0]), step)]
        )

    def _noise(self, theta: Array, rows: Index) -> Array:
        """The typical standard error of the means, under the first step's weights."""

        def typical(theta: Array, rows: Index) -> Array:
            f = self.first[rows] @ self.conditions.rows(theta, self.sets[rows]).mT
            variances = f.var(axis=-1)
            counted = ~(variances <= 1e-24 * (f * f).mean(axis=-1))
            logs = np.log(np.where(counted, variances, 1)).sum(axis=-1) / counted.sum(axis=-1)
            return np.sqrt(np.exp(logs) / self.conditions.N)

        return self._in_pieces(typical, self.conditions.N * len(self.conditions.names), theta, rows)

    def _long_run(self, theta: Array, rows: Index) -> Array:
        """S. A rule picks each case's bandwidth once, from conditions put on one scale."""

        def choose(theta: Array, rows: Index) -> Array:
            f = self.conditions.rows(theta, self.sets[rows])
            size = np.sqrt(np.ascontiguousarray(f.mT).var(axis=-1))[:, None]
            return self.gmm.long_run(f / np.where(size > 0, size, 1))[1] + np.zeros(len(f))

        def smooth(theta: Array, rows: Index) -> Array:
            assert self.bandwidths is not None
            return self.gmm.long_run(self.conditions.rows(theta, self.sets[rows]), self.bandwidths[rows])[0]

        width = self.conditions.N * len(self.conditions.names)
        if self.bandwidths is None:  # the first call is for every case, at its first-step estimate
            self.bandwidths = self._in_pieces(choose, width, theta, rows)
        return self._in_pieces(smooth, width, theta, rows)

    def _efficient_root(self, S: Array) -> Array:
        return whitened(S / self.conditions.N, np.eye(S.shape[-1]))

    def _means(self, z: Array, rows: Index) -> tuple[Array, Array]:
        """The parameters (members, k) and the means (rows, points, r) at z (rows, points, free)."""
        theta = self.coordinates.decode(z, rows).reshape(-1, len(self.free))
        sets = self.sets[rows].repeat(z.shape[1])
        return theta, self._in_pieces(self.conditions.means, 256, theta, sets).reshape(*z.shape[:2], -1)

    def _weighed(self, z: Array, rows: Index) -> Array:
        theta, g = self._means(z, rows)
        if not self.continuous:
            return g @ self.root[rows].mT

        def updated(theta: Array, each: Index, g: Array) -> Array:
            return whitened(self._long_run(theta, each) / self.conditions.N, g[..., None])

        r = g.shape[-1]
        return self._in_pieces(updated, r * r, theta, rows.repeat(z.shape[1]), g.reshape(-1, r)).reshape(
            g.shape
        )

    def _width(self, z: Array) -> int:
        r = len(self.conditions.names)
        return max(256 * z.shape[1], r * (r + z.shape[1]))

    def residuals(self, z: Array, rows: Index) -> Array:
        return self._in_pieces(self._weighed, self._width(z), z, rows)

    def _objective(self, coordinates: Coordinates, score: Any = None) -> Objective:
        def value(z: Array, rows: Index) -> Array:
            return -cost(self._weighed(z, rows))

        return Objective(lambda z, rows: self._in_pieces(value, self._width(z), z, rows))

    # The steps.

    def _at(self, z: Array, rows: Index) -> Array:
        return self.coordinates.decode(z[:, None], rows)[:, 0]

    def _leaders(self, z: Array, rows: Index) -> tuple[Index, Index]:
        """One of each run of starts that have met, and for every start its leader's place among those."""
        plain = self.coordinates.encode(self._at(z, rows), rows)
        order = np.lexsort((plain.sum(axis=1), rows))
        apart = ~(np.abs(np.diff(plain[order], axis=0)) < 1e-3).all(axis=1) | (np.diff(rows[order]) != 0)
        new = np.concatenate([[True], apart])
        return order[new], (new.cumsum() - 1)[np.argsort(order)]

    def _descend(self, ascent: Ascent, cases: Mask, maxiter: int) -> None:
        """Takes the starts of some cases to the minima under the present weights."""
        if not len(at := np.flatnonzero(cases[self.rows])):
            return
        leaders, place = self._leaders(ascent.z[at], self.rows[at])
        z, rows = ascent.z[at[leaders]], self.rows[at[leaders]]
        z = least_squares(self.residuals, z, rows, maxiter, self.coordinates.nearest_bound)
        leaders, merged = self._leaders(z, rows)
        z, rows, place = z[leaders], rows[leaders], merged[place]

        # Newton's method finishes: the residuals are not small, so their own curvature counts.
        ends = maximize(self.objective, z, rows, maxiter)
        theta = self._at(ends.z, rows)
        twin = self.problem.model._canonical(theta)
        _put(ascent, at, ends, place)
        changed = (twin != theta).any(axis=1) & (twin == theta)[:, ~self.free].all(axis=1)
        if (changed := changed & np.isfinite(ends.value)).any():
            start = self.coordinates.encode(twin[changed], rows[changed])
            again = maximize(self.objective, start, rows[changed], maxiter)
            _put(ascent, at[changed[place]], again, (changed.cumsum() - 1)[place[changed[place]]])

    def _best(self, ascent: Ascent) -> Array:
        return self._at(ascent.z[self.highest(ascent)], np.arange(len(self.starts)))

    def climb(self, maxiter: int) -> Ascent:
        rows, cases = self.rows, np.arange(len(self.starts))
        start = self.coordinates.encode(self.starts.reshape(len(rows), -1), rows)
        ascent, every = maximize(self.objective, start, rows, 0), np.ones(len(cases), bool)
        self._descend(ascent, every, maxiter)
        for _ in range(3):  # the conditions may have been far noisier at the start than at the end
            noise = self._noise(self._best(ascent), cases)
            off = np.abs(np.log(noise / self.noise)) > 1
            self.noise[off] = np.maximum(noise, 1e-4 * self.noise)[off]
            self.root[off] = self.first[off] / self.noise[off, None, None]
            self._descend(ascent, off, maxiter)
        self.started = np.isfinite(ascent.value[self.highest(ascent)])
        self.S = self._long_run(self._best(ascent), cases)
        if not self.gmm.updating:
            return ascent

        self.root = self._efficient_root(self.S)
        usable = np.asarray(np.isfinite(self.root).all(axis=(1, 2)))
        ascent.value[~usable[rows]] = -np.inf
        self._descend(ascent, usable, maxiter)
        if self.gmm.updating == "cue":
            self.continuous = True
            self._descend(ascent, usable, maxiter)
        elif self.gmm.updating == "iterated":
            for _ in range(3):  # under the last weights, another of the ends may have become the best
                reached = self._iterate(ascent, usable, maxiter)
                self._descend(ascent, usable, maxiter)
                usable &= self.settled & (ascent.value[self.highest(ascent)] > reached + 1e-5)
            self.settled &= ~usable
        return ascent

    def _iterate(self, ascent: Ascent, chosen: Mask, maxiter: int) -> Array:
        """Renews the weights at the best end until it stays put, and returns its value in each case."""
        best, cases = self.highest(ascent), np.flatnonzero(chosen)
        for _ in range(maxiter):
            if not len(cases):
                break
            z = ascent.z[best[cases]]
            self.S[cases] = self._long_run(self._at(z, cases), cases)
            self.root[cases] = self._efficient_root(self.S[cases])
            ends = maximize(self.objective, z, cases, maxiter)
            _put(ascent, best[cases], ends, np.arange(len(cases)))
            cases = cases[ends.value - self.objective.value(z[:, None], cases)[:, 0] > SETTLED]
        self.settled[cases] = False
        return ascent.value[best]

    # Inference.

    def _slopes(self, peaks: Peaks, rows: Index) -> tuple[Array, Array]:
        """How the means move along the columns of `spread` (peaks, r, free), by steps within the bounds.

        Also a diagonal (peaks, free, free) of ones for the columns that do not apply.
        """
        columns = self.coordinates.columns
        k, pinned = len(columns), peaks.on_bound[:, columns]
        if not k:
            return np.zeros((len(rows), len(self.conditions.names), 0)), np.zeros((len(rows), 0, 0))
        nudges = 1e-5 * np.concatenate([np.eye(k), -np.eye(k)])
        theta, g = self._means(self.coordinates.encode(peaks.theta, rows)[:, None] + nudges, rows)
        theta = theta.reshape(len(rows), 2 * k, -1)[..., columns]
        moved = np.where(pinned[:, None] | pinned[..., None], np.eye(k), (theta[:, :k] - theta[:, k:]).mT)
        steps = solve(moved, np.where(pinned[..., None], 0, peaks.spread[:, columns]))
        lengths = np.abs(peaks.spread / self.coordinates.scale[rows, :, None]).max(axis=1)
        slopes = np.where(pinned[..., None], 0, g[:, :k] - g[:, k:]).mT @ steps
        return slopes, np.eye(k) * (lengths < 1e-13)[:, None]

    def infer(self, peaks: Peaks, rows: Index) -> Estimates:
        """From examined ends, whose Hessians tell which directions are free, to GMM's covariance and J."""
        r, N = len(self.conditions.names), self.conditions.N
        S = self._long_run(peaks.theta, rows) if self.sandwich or self.continuous else self.S[rows]
        root = self._efficient_root(S) if self.continuous else self.root[rows]
        slopes, unused = self._slopes(peaks, rows)
        D = root @ slopes
        known = np.isfinite(D).all(axis=(1, 2)) & np.isfinite(S).all(axis=(1, 2)) & np.isfinite(peaks.value)
        if self.gmm.long_run.kernel == "flat":
            known &= ~indefinite(S)
        D[~known] = 0
        shares, vectors = np.linalg.eigh(D.mT @ D - unused)
        directions, seen = peaks.spread @ vectors, (shares > UNSEEN)[:, None]
        inverse = np.where(seen, 1 / shares[:, None], 0)
        if self.sandwich:
            influence = root.mT @ D @ vectors * inverse
            spread = directions * seen @ stable_root(influence.mT @ S @ influence / N)
        else:
            spread = directions * np.sqrt(inverse)

        # At a fold, where two equivalent optima meet, the criterion curves but the moments stand still.
        movement = directions**2
        spread[(movement * ~seen).sum(axis=-1) > INVOLVED**2 * movement.sum(axis=-1)] = np.nan
        spread[~known] = np.nan

        j = np.where(np.isfinite(peaks.value), -2 * peaks.value, np.nan)
        if not self.gmm.updating:  # J is then what one efficient step of the linearised model would leave
            means = self.conditions.means(peaks.theta, self.sets[rows])[..., None]
            both = whitened(S / N, np.concatenate([means, slopes @ vectors * seen], axis=-1))
            g, D = both[..., :1], both[..., 1:]
            left = g - D @ solve(D.mT @ D + np.eye(D.shape[-1]) * ~seen, D.mT @ g)
            j = np.where(known & (r < N), (left[..., 0] ** 2).sum(axis=-1), np.nan)
        outcome = np.where(self.settled[rows], peaks.outcome, STILL_RISING)
        df = r - self.free.sum() + peaks.flat.any(axis=1).sum(axis=1)
        return Estimates(replace(peaks, spread=spread, outcome=outcome), j, df)

    # One fit.

    def require_weights(self) -> None:
        """Raises if the first step had a value, so that it is the weights after it that failed."""
        if self.started[0]:
            raise ValueError(why_singular(self.S[0], self.conditions.names, self.conditions.N))

    def record(self, estimates: Estimates) -> Record:
        peaks, j, df = estimates.peaks, estimates.j[0], estimates.df[0]
        conditions, first = self.conditions, np.zeros(1, np.intp)
        S = self._long_run(peaks.theta[:1], first)[0]
        if self.sandwich and (not np.isfinite(S).all() or indefinite(S)):
            raise ValueError(why_singular(S, conditions.names, conditions.N))
        no_j = ""
        if np.isnan(j):
            invertible = len(S) < conditions.N and np.isfinite(self._efficient_root(S)).all()
            no_j = (
                "there are no derivatives here"
                if invertible
                else why_singular(S, conditions.names, conditions.N)
            )
        sample = None if conditions.sample is None else conditions.sample[0]
        objectives = -2 * peaks.value
        if not self.gmm.updating:
            total = 1 if sample is None else ((self.first[0] @ sample)[conditions.fitted] ** 2).sum()
            objectives = objectives * self.noise[0] ** 2 / total
        assert self.bandwidths is not None
        return Record(
            conditions.names,
            conditions.N,
            conditions.means(peaks.theta[:1], first)[0],
            np.sqrt(diagonal(S) / conditions.N),
            sample,
            objectives,
            float(self.bandwidths[0]),
            float(j),
            int(df),
            no_j,
            bool(self.settled[0]),
        )


def _put(ascent: Ascent, at: Index, ends: Ascent, which: Index) -> None:
    for old, new in zip(ascent.arrays, ends.arrays, strict=True):
        old[at] = new[which]
