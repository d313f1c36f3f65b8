"""Moment conditions, and those that every model has: that its autocovariances are the data's."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array, Index, listed, require_size, shown, whole_number
from .._kernels import native, threads
from ..criteria.criterion import Data
from ..criteria.moments import GMM
from .collinearity import COLLINEAR, regression_start
from .deterministic import least_squares
from .instruments import instruments_of, lone_root
from .problem import Problem
from .starts import mean_square

MAX_CONDITIONS = 2_000


class Conditions(ABC):
    """r functions of the parameters in each of N rows, whose means are zero at the true parameters.

    The methods take theta (members, k) and each member's data set. A member with no value gets NaN.
    """

    names: list[str]
    N: int
    first_step: str  # the default
    rugged = False  # minima often lie on bounds, folds and ridges, where Newton's method is quickest
    sample: Array | None = None  # (sets, r), if the means are these less the model's
    fitted: slice = slice(None)  # those that the least-squares objective is a share of
    # (sets, m, m): the root of the covariance of the last m means, where their rows cannot measure it
    lone: Array | None = None

    @abstractmethod
    def rows(self, theta: Array, sets: Index) -> Array:
        """(members, N, r)"""

    @abstractmethod
    def means(self, theta: Array, sets: Index) -> Array:
        """(members, r)"""

    @abstractmethod
    def factors(self, kind: str, theta: Array, sets: Index) -> Array:
        """(members, r): what multiplies each mean under the weights "identity" or "standardized"."""

    @abstractmethod
    def explain(self, theta: Array) -> None:
        """Raises the reason why the first data set has no value at theta (1, k)."""


def _chosen(moments: Any, series: tuple[str, ...]) -> list[tuple[int, int, int]]:
    found = []
    for moment in moments if isinstance(moments, Iterable) else [moments]:
        if not isinstance(moment, tuple | list) or len(moment) != 3:
            raise ValueError(f"each of moments must be (series, lagged series, lag), not {shown(moment)}")
        if unknown := [name for name in moment[:2] if name not in series]:
            raise ValueError(f"moments names {listed(unknown)}, but the series are {listed(series)}")
        i, j = map(series.index, moment[:2])
        lag = whole_number(moment[2], "a moment's lag", 0)
        if (triple := (i, j, lag) if lag else (min(i, j), max(i, j), 0)) in found:
            raise ValueError(f"moments lists {shown(moment)} twice")
        found.append(triple)
    if not found:
        raise ValueError("moments is empty")
    return found


def _default_lags(problem: Problem) -> int:
    """One more than it takes to have a moment for each parameter, in the slowest series' own periods."""
    p = len(problem.rules)
    own = problem.structure.bare
    wanted = len(own.space.names) - p * len(own.trend.terms) - p * (p + 1) // 2
    lags = problem.advice.gmm_lags or max(-(-wanted // p**2), 0) + 1
    return lags * max(rule.span or 1 for rule in problem.rules)


def up_to(lags: int, p: int) -> list[tuple[int, int, int]]:
    """Every (series, lagged series, lag): each series with itself, then each pair, from lead to lag."""
    own = [(i, i, h) for i in range(p) for h in range(lags + 1)]
    pairs = [(i, j) for i in range(p) for j in range(i + 1, p)]
    return own + [(j, i, -h) if h < 0 else (i, j, h) for i, j in pairs for h in range(-lags, lags + 1)]


def label(series: tuple[str, ...], i: int, j: int, lag: int) -> str:
    return f"{series[i]}, {series[j]}" + (f"(-{lag})" if lag else "")


class Autocovariances(Conditions):
    """y(t)[i] y(t - h)[j] less the model's autocovariance, from the first row that has every lag.

    y is the data less a least-squares fit of any trend, and each trend term adds the condition that the
    errors are orthogonal to it. A product that a gap removes counts as zero, and the others for more.
    """

    first_step, rugged = "standardized", True

    def __init__(self, problem: Problem, criterion: GMM) -> None:
        self.problem, values, series = problem, problem.values, tuple(problem.model.series)
        sets, T, p = values.shape
        if criterion.moments is None:
            self.lags = _default_lags(problem) if criterion.lags is None else criterion.lags
            whole_number(self.lags * p * p + p * (p + 1) // 2, "the number of moments", 1, MAX_CONDITIONS)
            triples = up_to(self.lags, p)
        else:
            triples = _chosen(criterion.moments, series)
            self.lags = max(lag for _, _, lag in triples)
            whole_number(len(triples), "the number of moments", 1, MAX_CONDITIONS)
        self.N = T - self.lags
        if self.N < 2:
            raise ValueError(f"the data have too few rows: {T}, for moments with {self.lags} lags")
        require_size((self.N, len(triples)), "the moments")

        centred = values
        if problem.exog is not None:
            centred = regression_start(problem, {})[-1]
        elif problem.design is not None:
            coefficients = least_squares(values, problem.design)[0]
            centred = Data(values, None, problem.design, coefficients).centred()
        self.deviations = np.sqrt(mean_square(centred))
        self.centred, columns = np.ascontiguousarray(centred), np.ascontiguousarray(centred.mT)

        sums, counts = np.empty((2, sets, len(triples)))
        for at, (i, j, lag) in enumerate(triples):
            products = columns[:, i, self.lags :] * columns[:, j, self.lags - lag : T - lag]
            sums[:, at], counts[:, at] = np.nansum(products, axis=1), (products == products).sum(axis=1)
        kept = (counts > 1).any(axis=0)
        if not kept.any() or (criterion.moments is not None and not kept.all()):
            raise ValueError(f"gaps leave the moment {label(series, *triples[kept.argmin()])!r} unobserved")
        self.i, self.j, self.lag = np.array(triples)[kept].T
        self.places = (self.lag * p + self.i) * p + self.j  # among all the autocovariances
        self.names = [label(series, *triple) for triple in zip(self.i, self.j, self.lag, strict=True)]
        self.pairs = self.lags * p + self.i, (self.lags - self.lag) * p + self.j  # in the first row's data
        self.fitted, counts = slice(len(self.names)), counts.compress(kept, axis=1)
        self.sample = sums.compress(kept, axis=1) / np.where(counts > 1, counts, np.nan)
        self.weights = self.N / counts
        self.owners: list[int] = []
        if problem.design is not None:
            self._add_trend_conditions(np.broadcast_to(problem.design, (T, *problem.design.shape[1:])))

    def _add_trend_conditions(self, regressors: Array) -> None:
        """The instruments are each series' terms, made orthonormal, less those that sampling has erased."""
        problem, y, dummies = self.problem, self.problem.values, self.problem.exog is not None
        seen, tolerance = ~np.isnan(y), COLLINEAR**2 if dummies else 1e-18
        found = [
            instruments_of(regressors[:, i], there, self.lags, tolerance, dummies)
            for i, there in enumerate(np.transpose(seen.any(axis=0)))
        ]
        ordinary, lone = (
            [(i, *item) for i, both in enumerate(found) for item in both[kind].items()] for kind in (0, 1)
        )
        self.owners = [i for i, _, _ in ordinary + lone]
        self.names += [f"{problem.trend.terms[j]}.{problem.model.series[i]}" for i, j, _ in ordinary + lone]
        if not self.owners:
            return
        self.regressors, seen, n = regressors[self.lags :], seen[..., self.owners], len(ordinary)
        Z = np.transpose([column for _, _, column in ordinary + lone]) * seen
        Z[..., :n] *= self.N / seen[:, self.lags :, :n].sum(axis=1, keepdims=True)
        Z[..., n:] *= np.sqrt(self.N)
        self.instruments = Z[:, self.lags :, :n]
        Z = np.ascontiguousarray(Z.mT)[:, :, None] / self.N
        self.loadings = (Z @ regressors[:, self.owners].swapaxes(0, 1))[:, :, 0]
        means = (Z[:, :, 0] * np.ascontiguousarray(np.nan_to_num(y[..., self.owners]).mT)).sum(axis=-1)
        assert self.sample is not None
        self.sample = np.concatenate([self.sample, means], axis=1)
        if lone:
            owners, weights = self.owners[n:], np.array([column for _, _, column in lone])
            counts = seen.any(axis=0).sum(axis=0)[n:] - np.bincount(self.owners)[owners]
            errors = np.nan_to_num(self.centred[..., owners]).mT
            self.lone = lone_root(weights, errors, np.maximum(counts, 1)) / np.sqrt(self.N)

    def _autocov(self, theta: Array) -> Array:
        """All of the model's, in one row for each member."""
        acov, codes = self.problem.process(theta).flat_autocov(self.lags + 1)
        if np.count_nonzero(codes) or not np.isfinite(np.vdot(theta, theta)):
            acov[(codes != 0) | ~np.isfinite(theta).all(axis=1)] = np.nan
        return acov.reshape(len(acov), -1)

    def _coefficients(self, theta: Array) -> Array:
        coefficients = self.problem.coefficients(theta)
        assert coefficients is not None
        return np.ascontiguousarray(coefficients[:, self.owners])

    def means(self, theta: Array, sets: Index) -> Array:
        assert self.sample is not None
        out = native.moment_gaps(len(sets), 1, self.sample, sets, self.places, self._autocov(theta))
        if self.owners:
            out[:, len(self.lag) :] -= (self.loadings[sets] * self._coefficients(theta)).sum(axis=-1)
        return out

    def rows(self, theta: Array, sets: Index) -> Array:
        data, expected = (self.N, self.centred, self.weights), self._autocov(theta).take(self.places, axis=1)
        out = native.moment_products(len(sets), threads.count(), *data, sets, *self.pairs, expected)
        if not self.owners:
            return out
        owners = self.owners[: (n := self.instruments.shape[-1])]
        y = np.nan_to_num(self.problem.values[sets, self.lags :][..., owners])
        trend = (self.regressors[:, owners] * self._coefficients(theta)[:, None, :n]).sum(axis=-1)
        parts = [out, self.instruments[sets] * (y - trend)]
        if self.lone is not None:  # waves of the right mean and variance, which only set the search's scale
            m = self.lone.shape[-1]
            waves = np.cos(np.pi / self.N * np.outer(np.arange(self.N) + 0.5, np.arange(1, m + 1)))
            parts += [
                self.means(theta, sets)[:, None, -m:] + np.sqrt(2 * self.N) * waves @ self.lone[sets].mT
            ]
        return np.concatenate(parts, axis=-1)

    def factors(self, kind: str, theta: Array, sets: Index) -> Array:
        size = self.deviations[sets]
        products, trends = 1 / (size[:, self.i] * size[:, self.j]), 1 / size[:, self.owners]
        if kind == "identity":  # the trend's conditions are put in the products' units
            products, trends = np.ones_like(products), trends * (size * size).mean(axis=1, keepdims=True)
        return np.concatenate([products, trends], axis=1)

    def explain(self, theta: Array) -> None:
        problem = self.problem
        problem.structure.explain(
            theta, problem.process(theta).flat_autocov(1)[1].item(), problem.panel.names
        )
