"""A model joined to its sampling, and then to data."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._arrays import Array, Index, Mask, flatten
from ..criteria.criterion import Data
from ..data.exog import continued
from ..data.panel import Panel
from ..optimize.domains import Values
from ..process.base import Process
from ..process.draws import Draws
from ..sampling.rules import with_spans
from .regression import by_series, due_after, known_design, regressed, require_future, rows_of
from .structure import Structure


class Observer:
    """How a model is seen: its rules of observation, with the spans, seasons and regressors of some data."""

    def __init__(self, structure: Structure, panel: Panel | None = None) -> None:
        if panel is not None and structure.trend.demeaned:
            centred = replace(structure.bare.trend, origin=-(panel.values.shape[1] + 1) / 2)
            structure = replace(structure.bare, trend=centred)
        if panel is not None and panel.exog is not structure.exog:
            structure = regressed(structure, panel.exog)
        self.structure, self.model, self.space = structure, structure.model, structure.space
        self.timing, self.trend, self.noisy = structure.timing, structure.trend, structure.noisy
        self.advice, self.exog = structure.advice, structure.exog
        self.rules = with_spans(structure.rules, panel.spans) if panel and panel.spans else structure.rules
        self.first_season = self.trend.first_season(panel.index if panel else None)

    @property
    def plain(self) -> bool:
        """Whether the data are the model's process itself."""
        return self.timing.ticks_once and not self.noisy and all(rule.instant for rule in self.rules)

    def process(self, theta: Array) -> Process:
        """The observed process at theta (members, k)."""
        return self.observed(self.structure.process(theta), theta)

    def observed(self, own: Process, theta: Array) -> Process:
        """From the model's own process at theta."""
        noise = None
        if self.noisy:
            noise = np.zeros((len(theta), len(self.rules)))
            noise[:, self.noisy] = theta[:, self.space.slices["_noise"][1]]
        process = self.timing.observe(own, self.rules, noise)
        if process.batch == ():  # none of the parameters is in the process
            return process.take(np.zeros(len(theta), np.intp))
        if process.batch != (len(theta),):
            raise ValueError(f"the model's process has the batch shape {process.batch}, not {(len(theta),)}")
        return process

    def checked_process(self, theta: Array) -> Process:
        """At theta (..., k), with one batch axis. A lone point that fails raises the reason."""
        with np.errstate(all="ignore"):
            process = self.process(flatten(theta, 1))
            if theta.ndim == 1:
                self.structure.explain(theta, process.flat_autocov(1)[1].item())
        return process

    def regressors(self, T: int) -> Array | None:
        return self.structure.regressors(self.first_season, self.rules, T)

    def terms(self, times: Array) -> Array:
        """(..., terms) at times (...): in rows, or on a continuous clock."""
        return self.trend.at(times / self.timing.row, self.first_season)

    def coefficients(self, theta: Array) -> Array | None:
        if not (terms := len(self.trend.terms)):
            return None
        return self.advice.mean_terms(Values(self.space, theta)).reshape(len(theta), len(self.rules), terms)

    def mean(self, theta: Array, T: int) -> Array:
        """(members, T, p)"""
        zeros = np.zeros((1, T, len(self.rules)))
        return -Data(zeros, None, self.regressors(T), self.coefficients(theta)).centred()

    def paths(self, theta: Array, nobs: int, draws: Draws) -> Array:
        """(draws.members, nobs, p), at one point (k,) or at one for each member."""
        process = self.checked_process(theta)
        with np.errstate(all="ignore"):
            paths = process.paths(nobs, draws) + self.mean(flatten(theta, 1), nobs)
            if theta.ndim > 1:
                paths[process.flat_autocov(1)[1] != 0] = np.nan
        if (inflation := self.timing.inflation(nobs)) is not None:
            paths *= inflation
        return paths


class Sample(Observer):
    """A model and its data, with no criterion."""

    def __init__(self, structure: Structure, panel: Panel) -> None:
        super().__init__(structure, panel)
        T = panel.values.shape[1]
        self.panel, self.names = panel, panel.names or self.model.series
        self.inflation, self.design = self.timing.inflation(T), self.regressors(T)
        if self.exog is not None and self.design is not None:
            self.design = known_design(self.design, panel, self.structure)
        self.stationary = panel
        if self.inflation is not None:
            self.stationary = replace(panel, values=panel.values / self.inflation)
        self.level: Array | None = None  # (sets, 1, p): the sample's means, if they are taken off
        if self.trend.demeaned:
            columns = np.ascontiguousarray(panel.values.mT)
            counts = np.maximum(np.count_nonzero(~np.isnan(columns), axis=-1), 1)
            self.level = (np.nansum(columns, axis=-1) / counts)[:, None]
            self.stationary = replace(panel, values=panel.values - self.level)
        self.values = self.stationary.values  # what the process and its mean describe

    def mean(self, theta: Array, T: int) -> Array:
        return super().mean(theta, T) if self.level is None else super().mean(theta, T) + self.level

    def ahead(self, steps: int, exog: Any = None, due: Mask | None = None) -> Self:
        """The same, with its regressors known in the next rows: from `exog`, or else as they were given.

        They must be known where values are `due` (T + steps, p): by default, at each series' own rhythm.
        """
        if self.exog is None:
            if exog is not None:
                raise ValueError("exog gives the future of regressors, but the model was given none")
            return self
        twin = self
        if exog is not None and steps:
            twin = copy.copy(self)
            given = by_series(exog, self.panel, self.model.series)
            twin.exog = continued(self.exog, given, self.model.series, rows_of(self.panel), steps)
            twin.structure, twin.panel = (
                regressed(self.structure, twin.exog),
                replace(self.panel, exog=twin.exog),
            )
        design = twin.regressors(self.values.shape[1] + steps)
        assert design is not None
        require_future(
            design, self.panel, self.structure, due_after(self.panel, steps) if due is None else due
        )
        return twin

    def data(self, theta: Array, choice: Index | None = None) -> Data:
        """For each member, the data set of its choice, by default the first."""
        sets = np.zeros(len(theta), np.intp) if choice is None else choice
        return Data(self.values, sets, self.design, self.coefficients(theta))
