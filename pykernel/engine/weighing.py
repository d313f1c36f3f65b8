"""GMM's conditions under their weights, as residuals whose squares sum to N g' W g.

The value that is climbed is minus half that sum. Efficient weights make it -J / 2. Others are scaled by the
conditions' typical variance, so that the tolerances of the search's first stage mean much the same.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native, threads
from ..criteria.hac import LongRun
from ..criteria.moments import FEW, Weighting, long_run_root, too_many, whitened
from ..optimize.chart import Chart
from ..optimize.coordinates import Coordinates
from ..optimize.derivatives import Objective
from ..optimize.polish import Squares
from ..optimize.squares import cost
from .conditions import Autocovariances, Conditions
from .problem import Task
from .search import Search
from .written import WrittenTask

NO_LAGS = LongRun("bartlett", 1.0, False, False)


def conditions_of(task: Task) -> Conditions:
    return task.conditions if isinstance(task, WrittenTask) else Autocovariances(task.problem, task.criterion)


class WeighedSearch(Search):
    """`root` (cases, r, r) is each case's present R, with R'R = N W.

    In the methods, `rows` is the case of each member.
    """

    comparable = False  # its weights change

    def _set_up(self) -> None:
        self.gmm: Weighting = self.task.criterion
        gmm, self.conditions = self.gmm, conditions_of(self.task)
        r, N, cases = len(self.conditions.names), self.conditions.N, np.arange(len(self.starts))
        if r < self.free.sum():
            raise ValueError(f"there are fewer moments ({r}) than free parameters ({self.free.sum()})")
        if gmm.updating and r >= N:
            raise ValueError(too_many(r, N))
        self.sandwich, self.chart, self.maxiter = self.robust or not gmm.updating, Chart(self.coordinates), 0
        bandwidth = gmm.long_run.bandwidth
        self.bandwidths = None if isinstance(bandwidth, str) else np.full(len(cases), bandwidth)
        self.settled = np.ones(len(cases), bool)
        # Whether R follows the parameters, and whether there is a root, so that the weights do not matter.
        self.continuous, self.solved = np.zeros((2, len(cases)), bool)
        self.identified = np.zeros(len(cases), bool)  # exactly, at a start, so that a ridge is a mere plateau
        self.started: Mask  # after `climb`: whether the first step found a value,
        self.anchor: Array  # the parameters behind the last weights,
        self.L: Array  # and the root of the means' covariance there

        first = self.conditions.first_step if gmm.first is None else gmm.first
        if isinstance(first, str):
            self.first = self._diagonal(first, self.starts[:, 0])
        elif len(first) == r:
            self.first = np.broadcast_to(first, (len(cases), r, r))
        else:
            raise ValueError(f"the weighting matrix has shape {first.shape}, but there are {r} moments")
        self.partial = not isinstance(first, str) and not first.any(axis=1).all()  # W is singular
        self.noise, self.root = np.ones(len(cases)), np.empty((len(cases), r, r))
        self._weigh(self.first, cases)

    def _in_pieces(self, function: Callable[..., Array], width: int, *arrays: Any) -> Array:
        """function(*arrays), on so few members at a time that `width` numbers for each stay in cache."""
        step = max(2**19 // width, 1)
        if len(arrays[0]) <= step:
            return function(*arrays)
        return np.concatenate(
            [function(*(a[first : first + step] for a in arrays)) for first in range(0, len(arrays[0]), step)]
        )

    def _diagonal(self, kind: str, theta: Array) -> Array:
        factors = self.conditions.factors(kind, theta, self.sets)
        return factors[..., None] * np.eye(factors.shape[1])

    def _weigh(self, root: Array, cases: Index, points: Array | None = None) -> None:
        """Takes fixed weights in some cases, on the scale of the conditions at some points or the starts."""
        noise, varies = np.full(len(cases), np.nan), self.conditions.sample is None
        for start in (self.starts if points is None else points)[cases].swapaxes(0, 1)[:4]:
            if len(at := np.flatnonzero(np.isnan(noise) | varies)):
                noise[at] = np.fmin(noise[at], self._noise(root, start[at], cases[at]))
        self.noise[cases] = np.where(noise > 0, noise, 1)
        self.root[cases] = root[cases] / self.noise[cases, None, None]

    def _noise(self, root: Array, theta: Array, rows: Index) -> Array:
        """The typical standard error of the means, under some weights."""

        def typical(theta: Array, rows: Index) -> Array:
            f = self.conditions.rows(theta, self.sets[rows]) @ root[rows].mT
            means = (average := np.full(f.shape[1], 1 / f.shape[1])) @ f
            f -= means[:, None]
            variances = average @ np.square(f, out=f)
            counted = ~(variances <= 1e-24 * (variances + means**2))
            logs = np.log(np.where(counted, variances, 1)).sum(axis=-1) / counted.sum(axis=-1)
            return np.sqrt(np.exp(logs) / self.conditions.N)

        return self._in_pieces(typical, self.conditions.N * len(self.conditions.names), theta, rows)

    def _long_run(self, theta: Array, rows: Index) -> Array:
        """L, with L L' = S / N. A rule picks each case's bandwidth once, from conditions put on one scale."""

        def choose(theta: Array, rows: Index) -> Array:
            f = self.conditions.rows(theta, self.sets[rows])[..., :n]
            size = np.sqrt(np.ascontiguousarray(f.mT).var(axis=-1))[:, None]
            return self.gmm.long_run(f / np.where(size > 0, size, 1))[1]

        def smooth(theta: Array, rows: Index) -> Array:
            assert self.bandwidths is not None
            f = self.conditions.rows(theta, self.sets[rows])
            if lone is None:
                return long_run_root(self.gmm.long_run, f, self.bandwidths[rows])
            L, f = np.zeros((len(f), r, r)), np.ascontiguousarray(f[..., :n])
            L[:, :n, :n] = long_run_root(self.gmm.long_run, f, self.bandwidths[rows])
            L[:, n:, n:] = lone[self.sets[rows]]
            return L

        lone, r = self.conditions.lone, len(self.conditions.names)
        n = r if lone is None else r - lone.shape[-1]
        width = self.conditions.N * r
        if self.bandwidths is None:  # the first call is for every case, at its first-step estimate
            self.bandwidths = self._in_pieces(choose, width, theta, rows)
        return self._in_pieces(smooth, width, theta, rows)

    def _metric(self, theta: Array, rows: Index) -> Array:
        """A map from the means to numbers of about unit variance, and uncorrelated if they can be made so."""

        def whitening(theta: Array, rows: Index) -> Array:
            f = self.conditions.rows(theta, self.sets[rows])
            if self.partial:  # moments without a weight identify nothing
                f = f @ self.first[rows].mT
            out = inverse(long_run_root(NO_LAGS, f)) if r < N else np.full((len(f), r, r), np.nan)
            if (singular := ~np.isfinite(out).all(axis=(1, 2))).any():
                size = np.abs(f[singular]).max(axis=1) / N**0.5
                out[singular] = np.eye(r) / np.where(size > 0, size, 1)[..., None]
            return out @ self.first[rows] if self.partial else out

        r, N = len(self.conditions.names), self.conditions.N
        return self._in_pieces(whitening, N * r, theta, rows)

    def _means(self, theta: Array, rows: Index) -> Array:
        """(rows, points, r) at theta (rows, points, k)."""
        sets = self.sets[rows].repeat(theta.shape[1])
        g = self._in_pieces(self.conditions.means, 256, theta.reshape(-1, theta.shape[-1]), sets)
        return g.reshape(*theta.shape[:2], -1)

    def _weighed(self, theta: Array, g: Array, rows: Index) -> Array:
        def updated(theta: Array, each: Index, g: Array) -> Array:
            return whitened(self._long_run(theta, each), g[..., None])

        r = g.shape[-1]
        out = (
            native.weigh(len(g), threads.count(), self.root, rows, g) if r <= FEW else g @ self.root[rows].mT
        )
        if self.gmm.updating == "cue" and (at := self.continuous[rows]).any():
            points, each = theta[at].reshape(-1, theta.shape[-1]), rows[at].repeat(theta.shape[1])
            out[at] = self._in_pieces(updated, r * r, points, each, g[at].reshape(-1, r)).reshape(g[at].shape)
        return out

    def _residuals(self, z: Array, rows: Index) -> Array:
        theta = self.coordinates.decode(z, rows)
        return self._weighed(theta, self._means(theta, rows), rows)

    def _squares(self) -> Squares:
        """Under continuous updating the residuals are no fixed map of the means, so they follow them."""
        if self.gmm.updating != "cue":
            return Squares(self._means, self._metric, lambda rows: self.root[rows])

        def both(theta: Array, rows: Index) -> Array:
            return np.concatenate([g := self._means(theta, rows), self._weighed(theta, g, rows)], axis=-1)

        def metric(theta: Array, rows: Index) -> Array:
            out = np.eye(2 * r) * self.continuous[rows, None, None]
            out[:, :r, :r] = self._metric(theta, rows)
            return out

        r = len(self.conditions.names)
        return Squares(both, metric, lambda rows: np.tile(np.eye(r, 2 * r, r), (len(rows), 1, 1)))

    def _width(self, z: Array) -> int:
        r = len(self.conditions.names)
        return max(256 * z.shape[1], r * (r + z.shape[1]))

    def residuals(self, z: Array, rows: Index) -> Array:
        return self._in_pieces(self._residuals, self._width(z), z, rows)

    def _objective(self, coordinates: Coordinates) -> Objective:
        def value(z: Array, rows: Index) -> Array:
            return -cost(self._residuals(z, rows))

        return Objective(lambda z, rows: self._in_pieces(value, self._width(z), z, rows))


def inverse(L: Array) -> Array:
    return whitened(L, np.eye(L.shape[-1]))
