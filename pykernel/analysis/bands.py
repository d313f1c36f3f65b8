"""From what each of many points says to one answer: the mixture's centre, deviation and quantiles.

A `Measure` takes points (members, k) and gives their means (members, ...), with the variances about them if
there are any. A member that fails has NaN in all its means, and raises nothing. A lone point (k,) that
fails raises the reason. `Mixture` calls it on a few points at a time, and `Bands` labels the outcome.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, flatten, probability

Measure: TypeAlias = Callable[[Array], tuple[Array, Array | None]]

KEPT = 2**24  # means held at once. Quantiles of more are found piece by piece, each from a fresh pass.
AT_ONCE = 2**21  # numbers in one call of a measure, or in one piece of the search for quantiles
FIRST_CHUNK, MOST_POINTS = 8, 512
CERTAIN = 1e-6  # of the means' spread: a smaller deviation is the rounding of a variance of zero
FAR_TAIL = 39.0  # deviations, beyond which a normal probability underflows


def _root(mean: Array, deviation: Array, level: float) -> Array:
    """(cells,): where mixtures (cells, points) of normals reach a probability of at most a half.

    Newton's method on the probit of their distribution, which is nearly straight, inside a bracket that is
    halved wherever that does not serve. Absent points have a mean of NaN.
    """
    absent, z = np.isnan(mean), special.ndtri(level)
    count, own = (~absent).sum(axis=1), mean + z * deviation
    low, high = np.nanmin(own, axis=1), np.nanmax(own, axis=1)
    spread = np.sqrt(np.nanvar(mean, axis=1) + np.nanmean(deviation**2, axis=1))
    found = np.clip(np.nanmean(mean, axis=1) + z * spread, low, high)
    mean, slope = np.where(absent, np.inf, mean), 1 / np.fmax(deviation, 1e-14 * spread[:, None])
    at, last = np.arange(len(mean)), np.full(len(mean), np.inf)
    for _ in range(200):
        q = found[at]
        u = np.clip((q[:, None] - mean) * slope, -FAR_TAIL, FAR_TAIL)
        probit = special.ndtri(special.ndtr(u).sum(axis=1) / count[at])
        density = (np.exp(-u * u / 2) * slope).sum(axis=1) / count[at]
        miss = np.abs(probit - z)
        low[at], high[at] = np.where(probit < z, q, low[at]), np.where(probit < z, high[at], q)
        newton = q - (probit - z) * np.exp(-(probit**2) / 2) / density
        inside = (newton >= low[at]) & (newton <= high[at])
        done = (miss < 1e-10) | (high[at] - low[at] <= 1e-13 * spread[at] + 4 * np.spacing(np.abs(q)))
        step = np.where(inside & (miss < last[at] / 2), newton, (low[at] + high[at]) / 2)
        found[at], last[at] = np.where(done, np.where(inside, newton, q), step), miss
        if done.all():
            break
        if done.any():
            at, mean, slope = at[~done], mean[~done], slope[~done]
    return found


def _sample_quantiles(values: Array, levels: Array) -> Array:
    """(levels, cells), as NumPy's `nanquantile` gives them, without its loop over the cells."""
    ranked, last = np.sort(values, axis=1), np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    place, cells = levels[:, None] * last, np.arange(len(values))
    below = place.astype(np.intp)
    low, high = ranked[cells, below], ranked[cells, np.minimum(below + 1, last)]
    return np.asarray(low + (place - below) * (high - low))


def quantiles(mean: Array, variance: Array | None, levels: Array) -> Array:
    """(levels, cells) from (points, cells), leaving out the points with NaN there.

    They are those of the equal mixture of normals or, where there is no variance, of the means as a sample.
    """
    out, step = np.empty((len(levels), mean.shape[1])), max(AT_ONCE // 8 // len(mean), 1)
    for first in range(0, mean.shape[1], step):
        piece = np.s_[:, first : first + step]
        means = mean[piece].T.copy()
        out[piece] = _sample_quantiles(means, levels)
        if variance is None:
            continue
        deviations = np.where(np.isnan(means), np.nan, np.sqrt(np.maximum(variance[piece].T, 0)))
        largest = np.fmax.reduce(deviations, axis=1)
        spread = np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1)
        endless = np.isinf(largest)
        normal = (largest > CERTAIN * spread) & ~endless
        for row, level in zip(out[piece], levels.tolist(), strict=True):
            side = 1 if level <= 0.5 else -1
            if normal.any():
                row[normal] = side * _root(side * means[normal], deviations[normal], min(level, 1 - level))
            if level != 0.5:
                row[endless] = -side * np.inf
    return out


class Mixture:
    """What the points (..., k) say together, with equal weights. A lone point is a mixture of one.

    `mean` is theirs, or else that at the point `centre`. `deviation` is the root mean square error about it.
    `work` is how many numbers the measure needs for one point, if that is more than it returns.
    """

    def __init__(self, measure: Measure, theta: Array, centre: Array | None = None, work: int = 1) -> None:
        self._points, self._work, self._measure = flatten(theta, 1), work, measure
        if not len(self._points):
            raise ValueError("params is an empty batch: bands need at least one point")
        own = measure(centre)[0] if centre is not None else None
        self._kept: list[tuple[Array, Array | None]] = []
        totals, self.used = np.zeros((4, 1)), 0
        with np.errstate(all="ignore"):
            for mean, variance in self._chunks():
                self.used += int((~np.isnan(mean)).any(axis=1).sum()) if mean.size else len(mean)
                totals = _merged(totals, mean, variance)
                if len(self._points) * mean.shape[1] <= KEPT:
                    self._kept.append((mean, variance))
            if not self.used:
                self._explain()
            count, average, squares, variances = (total.reshape(self._shape) for total in totals)
            self.mean = np.where(count > 0, average, np.nan) if own is None else own
            self.deviation = np.sqrt((squares + variances) / count + (average - self.mean) ** 2)
        self.failed = len(self._points) - self.used
        self.fewest = int(count.min(where=count > 0, initial=self.used))  # points in any cell that has some
        if self._kept:
            del self._measure  # which might not pickle

    def _explain(self) -> None:
        """Raises why no point has an answer, unless NaN is that answer."""
        if not len(valid := self._points[np.isfinite(self._points).all(axis=1)]):
            raise ValueError("every point of params is outside the parameters' domain, or holds NaN")
        try:
            self._measure(valid[0])
        except ValueError as error:
            if len(self._points) == 1:
                raise
            raise ValueError(f"all {len(self._points):,} points fail. At the first, {error}") from None
        self.used = len(valid)

    def _chunks(self) -> Iterator[tuple[Array, Array | None]]:
        """Means and variances (members, cells)."""
        first, size = 0, min(FIRST_CHUNK, max(AT_ONCE // self._work, 1))
        while first < len(self._points):
            points = self._points[first : first + size]
            mean, variance = self._measure(points)
            self._shape, cells = mean.shape[1:], (len(points), mean[0].size)
            mean = np.where(np.isfinite(points).all(axis=1, keepdims=True), mean.reshape(cells), np.nan)
            mean[np.isinf(mean)] = np.nan
            if variance is not None:
                variance = np.maximum(variance.reshape(cells), 0)
                mean[np.isnan(variance)] = np.nan
            yield mean, variance
            first, size = first + size, min(max(AT_ONCE // max(cells[1], self._work), 1), MOST_POINTS)

    def quantiles(self, levels: Sequence[float]) -> Array:
        """(levels, ...)"""
        out, step = np.empty((len(levels), self.mean.size)), max(KEPT // len(self._points), 1)
        with np.errstate(all="ignore"):
            for first in range(0, self.mean.size, step):
                piece, means, variances = np.s_[:, first : first + step], [], []
                for mean, variance in self._kept or self._chunks():
                    means.append(mean[piece].copy())
                    variances += [] if variance is None else [variance[piece].copy()]
                tables = np.concatenate(means), np.concatenate(variances) if variances else None
                del means, variances
                out[piece] = quantiles(*tables, np.array(levels))
        return out.reshape(len(levels), *self.mean.shape)


def _merged(totals: Array, mean: Array, variance: Array | None) -> Array:
    """Each cell's count, average, sum of squares about that, and sum of variances, with more points."""
    count, average, squares, variances = totals
    present = ~np.isnan(mean)
    more = present.sum(axis=0)
    own = mean.sum(axis=0, where=present) / np.maximum(more, 1)
    share, gap = more / np.maximum(count + more, 1), own - average
    squares = squares + ((mean - own) ** 2).sum(axis=0, where=present) + gap * gap * count * share
    variances = variances + (0 * own if variance is None else variance.sum(axis=0, where=present))
    return np.array([count + more, average + gap * share, squares, variances])


class Bands:
    """A table with its uncertainty over many parameter points.

    predicted_mean
        The table at the estimates, if the points lie about a fit. Otherwise it is their mean.
    se_mean
        The root mean square error about that, from the parameters and from all that the data leave unknown.
    used, failed
        How many points the bands rest on, and how many were left out for having no answer.
    notes
        What to know about the points.
    """

    def __init__(
        self,
        mixture: Mixture,
        index: Any,
        columns: Any,
        notes: Sequence[str] = (),
        attrs: Mapping[str, Any] | None = None,
    ) -> None:
        self._mixture, self.used, self.failed = mixture, mixture.used, mixture.failed
        self._labels = index, columns, attrs
        self.predicted_mean, self.se_mean = self._table(mixture.mean), self._table(mixture.deviation)
        self.notes = list(notes)
        if self.failed:
            self.notes.append(
                f"{self.failed:,} of the {self.failed + self.used:,} points are left out: they are outside "
                "the parameters' domain, or the model has no answer there."
            )
        if mixture.fewest < self.used:
            self.notes.append(
                f"Some cells rest on as few as {mixture.fewest:,} of the {self.used:,} points. At the others "
                "they have no value, as a variance has none at a unit root."
            )

    def _table(self, values: Array) -> pd.DataFrame:
        return labelled(values.copy(), *self._labels)

    def quantile(self, q: float | Sequence[float] = 0.5) -> pd.DataFrame:
        """The table at a probability. For a list of them, the columns lead with the probability."""
        levels = [probability(level, "q") for level in np.ravel(q).tolist()]
        if not levels:
            raise ValueError("q must be a probability, or a list of them that is not empty")
        tables = [self._table(values) for values in self._mixture.quantiles(levels)]
        return pd.concat(tables, axis=1, keys=levels) if np.ndim(q) else tables[0]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise bands with equal tails. The columns lead with "lower" and "upper"."""
        tail = probability(alpha, "alpha") / 2
        lower, upper = map(self._table, self._mixture.quantiles([tail, 1 - tail]))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    def __repr__(self) -> str:
        head = f"Bands over {self.used:,} points: see `se_mean` and `conf_int()`. `predicted_mean` is"
        return "\n".join([head, repr(self.predicted_mean), *self.notes])


def labelled(values: Array, index: Any, columns: Any, attrs: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """An array (rows, ...) as a table, whose `attrs` hold what a picture needs."""
    table = pd.DataFrame(values.reshape(len(index), len(columns)), index, columns)
    table.attrs.update(attrs or {})
    return table
