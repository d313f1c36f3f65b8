"""Which parameters the means and autocovariances of the observed series determine."""

import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Mask
from .._kernels import status, threads
from .._linalg import diagonal
from ..criteria.criterion import Data
from ..criteria.diffuse import Filtered
from ..data.panel import Panel
from ..engine.collinearity import apart
from ..engine.detour import Restatement
from ..engine.lone import Estimate
from ..engine.observer import Observer, Sample
from ..engine.problem import Problem
from ..engine.search import MAX_FREE
from ..engine.simulation import unseen
from ..engine.starts import default_starts, hold
from ..optimize.coordinates import Coordinates
from ..optimize.domains import Space
from ..optimize.examine import CONVERGED
from ..process.draws import Draws
from ..process.trending import start_of_rows, wandering
from .rank import SAFETY, flat_directions, slopes, sparse

FEWEST_LAGS, MOST_LAGS = 24, 400
FAINTEST = 1e-2  # change in a forecast error's variance that must be ruled out along a flat direction
LOOSE = 8  # times a parameter's size: a standard error so large may be a flat direction's rounding


@dataclass(frozen=True, repr=False)
class Ridges:
    """What `Identification` says of almost every point."""

    names: tuple[str, ...]
    rank: int
    ridges: tuple[tuple[str, ...], ...]

    @property
    def on_ridges(self) -> list[str]:
        return [name for ridge in self.ridges for name in ridge]


@dataclass(frozen=True, repr=False)
class Identification(Ridges):
    """The rank of the map from the free parameters to the observed means and autocovariances.

    rank
        At almost every point. It is the number of things that enough data would determine.
    ridges
        For each flat direction that the model has everywhere, the parameters that make it.
    local_rank, directions
        The rank at the point itself, which may be lower, and a row for each flat direction there, in the
        parameters' own units. Where the rank cannot be told it is None, and only `ridges` have rows.
    """

    local_rank: int | None
    directions: pd.DataFrame

    def __repr__(self) -> str:
        lines = [f"The map from parameters to autocovariances has rank {self.rank} of {len(self.names)}."]
        lines += [f"Flat everywhere: {', '.join(ridge)}." for ridge in self.ridges]
        if self.local_rank is None:
            lines.append(
                "The rank at this very point is unknown: it is too near a unit root or the model's edge."
            )
        elif self.local_rank < self.rank:
            lines.append(f"At this point the rank is {self.local_rank}, to working precision.")
        for _, row in self.directions.iterrows():
            lines.append(
                f"Flat here: {', '.join(f'{name} {move:+.4g}' for name, move in row[row != 0].items())}."
            )
        if self.local_rank == len(self.names):
            lines.append("The parameters are locally identified. Distant points may still be equivalent.")
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


class _Map:
    """The moments that a pattern of observation, `seen` (T, p), can reveal. By default, a long one's."""

    def __init__(self, observer: Observer, free: Mask, theta: Array, seen: Mask | None = None) -> None:
        if free.sum() > MAX_FREE:
            raise ValueError(f"the model has {free.sum()} free parameters, past the limit of {MAX_FREE}")
        self.observer, self.space, self.free = observer, observer.space, free
        spans = np.array([rule.span or 1 for rule in observer.rules])
        # Twice the size of the state determines all later lags.
        states = observer.process(theta[None]).nstates
        lags = int(min(max(2 * states, FEWEST_LAGS), max(MOST_LAGS, 2 * free.sum())) * spans.max()) + 1
        if seen is None:
            seen = np.arange(1, 2 * lags + observer.trend.seasonal)[:, None] % spans == 0
        T, counts = len(seen), seen.astype(float)
        self.pairs = np.array([counts[h:].T @ counts[: T - h] > 0 for h in range(min(lags, T))])
        self.seen = seen[: max(lags, 2 * observer.trend.seasonal)]
        if observer.exog is not None or self.seen.sum(axis=0).min() <= len(observer.trend.terms):
            self.seen = seen

    def ridges(self, flat: Array) -> Ridges:
        names = tuple(name for name, free in zip(self.space.names, self.free, strict=True) if free)
        ridges = tuple(tuple(names[i] for i in np.flatnonzero(row)) for row in flat)
        return Ridges(names, len(names) - len(flat), ridges)

    def _raw(self, theta: Array) -> Array:
        acov, codes = self.observer.process(theta).flat_autocov(len(self.pairs))
        acov[(codes != status.OK) | ~self.space.valid(theta)] = np.nan
        return acov

    def exists(self, theta: Array) -> Mask:
        return np.asarray(np.isfinite(self._raw(theta)).all(axis=(1, 2, 3)))

    def _standardized(self, point: Array) -> Callable[[Array], Array]:
        deviation = np.sqrt(diagonal(self._raw(point[None])[0, 0]))
        deviation[~(deviation > 0)] = 1

        def moments(theta: Array) -> Array:
            out = (self._raw(theta) / np.outer(deviation, deviation))[:, self.pairs]
            if not self.observer.trend.terms:
                return out
            return np.hstack([out, (self.observer.mean(theta, len(self.seen)) / deviation)[:, self.seen]])

        return moments

    def _inward(self, theta: Array, scale: Array) -> Array:
        """A direction for each free parameter, of its own size, that stays inside the domain."""
        low, high = self.space.low, self.space.high
        size = np.minimum(np.maximum(np.abs(theta), scale), high - low)
        moves = np.diag(np.where(high - theta < theta - low, -size, size))
        for domain, where in self.space.covariances():
            block, variances = moves[where, where], np.where(theta[where] > 0, theta[where], size[where])
            for at, (i, j) in enumerate(domain.pairs):  # each adds a matrix of rank one
                block[at, at] = np.sqrt(variances[i] * variances[j])
                block[at, [i, j]] = variances[[i, j]]
        if isinstance(self.observer, Sample) and self.observer.exog is not None:
            moves = apart(self.observer, moves, self.free)
        return (moves * self.free)[self.free]

    def flat(self, theta: Array, scale: Array) -> tuple[Array, bool]:
        """The directions that seem flat at a point, a row each over the free parameters, and if surely."""
        if not self.free.any():
            return np.empty((0, 0)), True
        moves = self._inward(theta, scale)
        moments = self._standardized(theta)
        # A scale that was guessed far too large leaves no step short enough.
        trials = 64.0 ** -np.arange(1, 40)
        if len(wild := np.flatnonzero(~self.exists(theta + trials[1] * moves))):
            within = self.exists((theta + trials[:, None] * moves[wild, None]).reshape(-1, len(theta)))
            sizes = trials[within.reshape(len(wild), -1).argmax(axis=1), None]
            moves[wild] *= np.where(np.abs(moves[wild] * trials[1]) > np.abs(theta), sizes * 64, 1)
        found = slopes(moments, theta, moves)
        if not (found.errors < 1e-5 * np.maximum(np.linalg.norm(found.values, axis=1), 1)).all():
            return np.empty((0, len(moves))), False
        rows, doubts, blur = flat_directions(moments, theta, moves, found)
        sure = not len(rows) or SAFETY * blur <= FAINTEST * self._unforeseen(theta)
        rows, sizes = sparse(rows[:, self.free], doubts[:, self.free]), diagonal(moves[:, self.free])
        return rows / np.take_along_axis(rows, np.abs(rows / sizes).argmax(axis=1)[:, None], axis=1), sure

    def _unforeseen(self, theta: Array) -> float:
        """The least share of a series' variance that its neighbours in time leave open.

        Near unit roots it is tiny, and a change in the autocorrelations that is as tiny still matters.
        """
        own = diagonal(self._raw(theta[None])[0, :12]).T
        own, lags = own[own[:, 0] > 0], np.arange(own.shape[1])
        tables = (own / own[:, :1])[:, np.abs(lags[:, None] - lags)]
        return float(np.linalg.eigvalsh(tables).min(initial=1))

    def nearby(self, theta: Array, scale: Array, rng: np.random.Generator) -> Array | None:
        """A point at random, off every bound, where the moments exist."""
        coordinates, row = Coordinates(self.space, self.free, theta[None], scale[None]), np.zeros(1, np.intp)
        shape = 40, int(self.free.sum())
        moves = rng.uniform(0.1, 0.3, shape) * rng.choice([-1, 1], shape) * 0.85 ** np.arange(40)[:, None]
        points = coordinates.decode(coordinates.encode(theta[None], row)[:, None] + moves, row)[0]
        for some in np.array_split(points, 10):
            if (exists := self.exists(some)).any():
                return some[exists.argmax()]
        return None


class _TrendingMap(_Map):
    """Unit roots leave no autocovariances. Their place is taken by the filter's errors on a typical sample.

    Two points give the same errors and variances there if, and all but surely only if, they do on any data.
    """

    def __init__(self, observer: Observer, free: Mask, theta: Array, seen: Mask | None = None) -> None:
        super().__init__(observer, free, theta, seen)
        if seen is None:
            times = observer.timing.times
            seen = ~unseen(
                observer, 2 * len(self.pairs) + observer.trend.seasonal if times is None else len(times)
            )
        self.seen, known = seen, observer.error_variances if isinstance(observer, Problem) else None
        self.design = observer.design if isinstance(observer, Sample) else observer.regressors(len(seen))
        self.criterion = Filtered(Panel(np.where(seen, 0, np.nan)[None], (), False), True, known)

    def _filtered(self, theta: Array, values: Array) -> tuple[Array, Mask]:
        data = Data(values, None, self.design, self.observer.coefficients(theta))
        _, codes, innovations = self.criterion(self.observer.process(theta), data, whiten=True)
        assert innovations is not None
        return innovations, (codes == status.OK) & self.space.valid(theta)

    def exists(self, theta: Array) -> Mask:
        return self._filtered(theta, self.criterion.panel.values)[1]

    def _standardized(self, point: Array) -> Callable[[Array], Array]:
        process, T = self.observer.process(point[None]), len(self.seen)
        typical = (
            self.criterion.panel.values
            + wandering(process, T, Draws(1, 0))
            + self.observer.mean(point[None], T)
        )
        scored = ~np.isnan(self._filtered(point[None], typical)[0][0, 0])

        def moments(theta: Array) -> Array:
            innovations, exists = self._filtered(theta, typical)
            out = np.hstack([innovations[:, 0, scored], np.log(innovations[:, 1, scored])])
            return np.where(exists[:, None], out, np.nan) / np.sqrt(T)

        return moments

    def _unforeseen(self, theta: Array) -> float:
        return 1.0


def _map(observer: Observer, free: Mask, theta: Array, seen: Mask | None = None) -> _Map:
    trending = observer.structure.diffuse and start_of_rows(observer.process(theta[None])).counts[0]
    return (_TrendingMap if trending else _Map)(observer, free, theta, seen)


def _report(map_: _Map, theta: Array, scale: Array, starts: Array) -> Identification:
    """The rank is the same at almost all points, so any point at which it is highest shows the ridges."""
    local, known = map_.flat(theta, scale)
    generic = local if known else None
    rng = np.random.default_rng(0)
    # Estimates and starts may all lie by unit roots, where little can be told. The defaults seldom do.
    calm = np.where(map_.free & ~map_.space.variances, map_.space.default, theta)
    for centre in (theta, *starts[:3], calm):
        if generic is not None and not len(generic):
            break
        if (point := map_.nearby(centre, scale, rng)) is None:
            continue
        found, sure = map_.flat(point, scale)
        if sure and (generic is None or _order(found) > _order(generic)):
            generic = found
    if generic is None:
        raise ValueError(
            "the identification report does not apply: the model has no autocovariances near here"
        )
    typical = map_.ridges(generic)
    names = typical.names
    if not known:  # a ridge that the model has everywhere is flat here too
        local = local[((local != 0)[:, None] == (generic != 0)).all(axis=2).any(axis=1)]
    directions = pd.DataFrame(local, columns=list(names))
    local_rank = len(names) - len(local) if known else None
    return Identification(names, typical.rank, typical.ridges, local_rank, directions)


def _order(flat: Array) -> tuple[int, int]:
    """Higher for the more typical point, which has fewer flat directions, and no chance zeros in them."""
    return -len(flat), int(flat.any(axis=0).sum())


def _free(space: Space, fixed: Collection[str]) -> Mask:
    space.require_known(list(fixed), "fixed")
    return ~space.among(fixed)


def at_point(observer: Observer, params: Any, fixed: Collection[str]) -> Identification:
    theta, space = observer.space.one_point(params), observer.space
    if isinstance(fixed, Mapping):
        raise ValueError("fixed must list names: the values at which they are held are those in params")
    free = _free(space, [fixed] if isinstance(fixed, str) else fixed)
    with threads.alone(None), np.errstate(all="ignore"):
        if observer.structure.diffuse:
            observer.structure.explain(theta, start_of_rows(observer.process(theta[None])).status[0])
        else:
            observer.checked_process(theta)
        # Without data, a parameter's own size is its only scale. One at zero borrows the default's.
        scale = np.where(theta != 0, np.abs(theta), np.where(space.default != 0, np.abs(space.default), 1))
        scale = np.where(np.isfinite(space.high - space.low), space.high - space.low, scale)
        held = {space.names[i]: theta[i] for i in np.flatnonzero(~free)}
        starts = hold(space, space.default[None, None], held)[0]
        return _report(_map(observer, free, theta), theta, scale, starts)


def of_problem(problem: Problem, fixed: Mapping[str, float], fit: Estimate | None = None) -> Identification:
    """For the first data set, at a fit's estimates or else at its first start."""
    with threads.alone(None), np.errstate(all="ignore"):
        points, scales = default_starts(problem, fixed)
        starts = hold(problem.space, points, fixed)[0]
        theta = starts[0] if fit is None else fit.theta
        # Unless the starts were written for the model, their scales are guesses that the fit has mended.
        scale = scales[0] if fit is None or problem.advice.tailored else fit.scale
        map_ = _map(problem, _free(problem.space, fixed), theta, ~np.isnan(problem.panel.values[0]))
        return _report(map_, theta, scale, starts)


def proven_ridges(problem: Problem, fixed: Mapping[str, float]) -> Ridges | None:
    """A detour of fewer parameters bounds the rank. One point that reaches the bound then settles it."""
    free, detour = _free(problem.space, fixed), problem.advice.detour
    if not (detour and (other := Restatement(problem, detour)).suits(free) and other.saved > 0):
        return None
    with threads.alone(None), np.errstate(all="ignore"):
        points, scale = default_starts(problem)
        start = hold(problem.space, points, fixed)[0, 0]
        map_ = _map(problem, free, start, ~np.isnan(problem.panel.values[0]))
        if (point := map_.nearby(start, scale[0], np.random.default_rng(0))) is None:
            return None
        flat, sure = map_.flat(point, scale[0])
    return map_.ridges(flat) if sure and len(flat) == other.saved else None


def in_doubt(fit: Estimate) -> bool:
    """False if the Hessian is clearly regular at an inner maximum, which proves that the rank is full."""
    peaks, size = fit.peaks, np.maximum(np.abs(fit.theta), fit.scale)
    loose = (np.abs(peaks.spread[0]) > LOOSE * size[:, None]).any()
    irregular = peaks.flat[0].any() or peaks.on_bound[0].any() or peaks.inexact[0].any()
    return bool(peaks.outcome[0] != CONVERGED or irregular or loose)
