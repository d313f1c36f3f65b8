"""A model joined to its sampling, then to data and a criterion: parameters in, numbers out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Index, flatten, listed
from .._cached import cached_property
from .._kernels import status, threads
from ..criteria.base import Data, Scores
from ..criteria.exact import Exact, cheapest
from ..criteria.functions import make_criterion
from ..data.panel import Panel
from ..optimize.domains import Values
from ..process.base import Process
from ..process.draws import Draws
from ..sampling.continuous import recorded_terms
from ..sampling.discrete import weight_matrix
from ..sampling.observe import observe
from ..sampling.rules import with_spans

if TYPE_CHECKING:
    from .model import Model

LIKELIHOODS = ("exact", "whittle", "conditional")
LEAST_CHUNK = 32
LONGEST_CALL = 3e7  # nanoseconds: a worker thread hears of Ctrl-C only between calls


class Observer:
    """How a model is seen: its rules of observation, with the spans and seasons of some data."""

    def __init__(self, model: Model, panel: Panel | None = None) -> None:
        self.model = model
        self.rules = with_spans(model._rules, panel.spans) if panel and panel.spans else model._rules
        self.first_season = model._deterministic.first_season(panel.index if panel else None)

    @property
    def plain(self) -> bool:
        """Whether the data are the model's process itself."""
        model = self.model
        return not (model.N > 1 or model._clock or model._noisy) and all(rule._instant for rule in self.rules)

    def process(self, theta: Array) -> Process:
        """The observed process at theta (members, k)."""
        model = self.model
        p = Values(model._space, theta)
        noise = None
        if model._noisy:
            noise = np.zeros((len(theta), len(model.series)))
            noise[:, model._noisy] = p["_noise"]
        process = observe(model.process(p), self.rules, model._clock or model.N, noise)
        if process.batch == ():  # none of the parameters is in the process
            return process._take(np.zeros(len(theta), np.intp))
        if process.batch != (len(theta),):
            raise ValueError(f"the model's process has the batch shape {process.batch}, not {(len(theta),)}")
        return process

    def regressors(self, T: int) -> Array | None:
        if not self.model._deterministic.terms:
            return None
        if clock := self.model._clock:
            return recorded_terms(self.terms, self.rules, clock, T)
        weights = weight_matrix(self.rules, self.model.N)
        lags = np.arange(weights.shape[1]) / self.model.N
        return self.model._deterministic.regressors(T, self.first_season, weights, lags)

    def terms(self, times: Array) -> Array:
        """(..., terms) at times (...) on a continuous clock. Trends count rows, unless those are uneven."""
        clock = self.model._clock
        unit = clock.interval if clock and clock.times is None else 1
        return self.model._deterministic.at(times / unit, self.first_season)

    def inflation(self, T: int) -> Array | None:
        """(T, 1): the data over the stationary series, for a model with growth."""
        clock = self.model._clock
        return clock.inflation(clock.ends(T)) if clock and clock.growth else None

    def coefficients(self, theta: Array) -> Array | None:
        if not (terms := len(self.model._deterministic.terms)):
            return None
        return self.model._mean_terms(Values(self.model._space, theta)).reshape(
            len(theta), len(self.rules), terms
        )

    def mean(self, theta: Array, T: int) -> Array:
        """(members, T, p)"""
        zeros = np.zeros((1, T, len(self.rules)))
        return -Data(zeros, None, self.regressors(T), self.coefficients(theta)).centred()

    def paths(self, theta: Array, nobs: int, draws: Draws) -> Array:
        """(draws.members, nobs, p), at one point (k,) or at one for each member."""
        process = self.model._observed(theta, self)
        with np.errstate(all="ignore"):
            paths = process._paths(nobs, draws) + self.mean(flatten(theta, 1), nobs)
            if theta.ndim > 1:
                paths[process._autocov(1)[1] != 0] = np.nan
        if (inflation := self.inflation(nobs)) is not None:
            paths *= inflation
        return paths

    def simulate(self, theta: Array, nobs: int, draws: Draws) -> Array:
        """As `paths`, with each series seen only at the end of its span."""
        paths = self.paths(theta, nobs, draws)
        for i, rule in enumerate(self.rules):
            paths[:, np.arange(1, nobs + 1) % (rule.span or 1) != 0, i] = np.nan
        return paths


class Problem(Observer):
    def __init__(self, model: Model, panel: Panel, method: str, options: dict[str, Any]) -> None:
        super().__init__(model, panel)
        self.panel, self.method, self.options = panel, method, options
        self._inflation = self.inflation(panel.values.shape[1])
        stationary = (
            panel if self._inflation is None else replace(panel, values=panel.values / self._inflation)
        )
        self.values = stationary.values  # what the process and its mean describe
        self.criterion = make_criterion(method, stationary, options)
        if model._clock and model._clock.times is not None and method not in LIKELIHOODS:
            raise ValueError(
                f"method {method!r} needs evenly spaced rows; with `times`, use {listed(LIKELIHOODS)}"
            )
        self._regressors = self.regressors(panel.values.shape[1])

    def data(self, theta: Array, choice: Index) -> Data:
        return Data(self.values, choice, self._regressors, self.coefficients(theta))

    @cached_property
    def specimen(self) -> Process:
        """The observed process at some point, for its sizes alone."""
        return self.process(self.model._space.default[None])

    @cached_property
    def _jacobian(self) -> Array:
        """(sets,): from the log density of the stationary series to that of growing data."""
        assert self._inflation is not None
        shares = self.criterion.shares(self.specimen)
        return (
            -(np.where(np.isnan(self.values), 0, shares[:, None] * np.log(self._inflation)))
            .sum(axis=-1)
            .sum(axis=-1)
        )

    @cached_property
    def _chunk(self) -> int:
        """Enough members that Python's share is small, and few enough that their arrays stay in cache."""
        T, p = self.panel.values.shape[1:]
        members = 2**19 // (T * p * p)
        if type(self.criterion) is Exact and self.criterion.algorithm == "auto":
            name, cost = cheapest(self.specimen, T, self.panel.complete)
            if self.specimen._irregular or name in ("lowrank", "kalman"):
                members = 2**17 // self.specimen._states**2  # a filter keeps nothing of the sample's length
            members = min(members, int(LONGEST_CALL / cost))
        return min(max(members, LEAST_CHUNK), 2048) * threads.count()

    def chunks(self, count: int) -> Iterator[slice]:
        step = self._chunk if count > LEAST_CHUNK else LEAST_CHUNK
        return (slice(first, first + step) for first in range(0, count, step))

    def scores(
        self, theta: Array, choice: Index, score: Callable[[Process, Data], Scores] | None = None
    ) -> Scores:
        """The criterion at theta (members, k), each member on the data set of its choice."""
        score = score or self.criterion
        parts = [
            score(self.process(theta[s]), self.data(theta[s], choice[s])) for s in self.chunks(len(theta))
        ]
        values, codes = parts[0][:2]
        if len(parts) > 1:
            values, codes = (
                np.concatenate([s.values for s in parts]),
                np.concatenate([s.status for s in parts]),
            )
        if self._inflation is not None and self.method in LIKELIHOODS:
            values = values + self._jacobian[choice]
        if not np.isfinite(theta.sum()):  # a parameter that is in no equation cannot spoil the process
            outside = ~np.isfinite(theta).all(axis=1)
            values[outside], codes[outside] = -np.inf, status.NOT_FINITE
        return Scores(values, codes)
