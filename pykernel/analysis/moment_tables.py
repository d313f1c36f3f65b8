"""Moments at points (..., k): of a model's variables on its own clock, and of its series beside the data's.

Results lead with the points' axes. A lone point that fails raises, and one of many has NaN.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Mask, flatten
from .._kernels import status
from ..engine.deterministic import least_squares
from ..engine.observer import Sample
from ..engine.structure import Structure
from ..optimize.domains import Values
from ..process.base import Process, ordered_root
from ..process.continuous import Continuous
from ..process.statespace import StateSpace
from ..sampling.clock import Clock
from ..sampling.observe import observe
from ..sampling.rules import rules_for
from .cycle_moments import FromSpectrum, FromTransfer
from .cycles import Filter, Gains
from .responses import Shown
from .second_moments import SecondMoments, Stationary, Unfiltered, moment_names

FEWEST_VALUES = 3


def _as_it_is(process: Process) -> Process:
    return process


def _second_moments(
    process: Process, gains: Gains | None, seen: Callable[[Process], Process] = _as_it_is
) -> SecondMoments:
    """Of what is `seen` of a lone process. `parts` refers to the shocks of the process itself."""
    observed = seen(process)
    if not isinstance(observed, StateSpace) and observed.statuses().item() == status.OK:
        return Stationary(process, seen) if gains is None else FromSpectrum(process, seen, gains)
    system = observed.state_space()
    if not all(np.isfinite(array).all() for array in system.arrays):
        raise ValueError(status.cause(observed.statuses().item() or status.NOT_FINITE))
    return Unfiltered(system) if gains is None else FromTransfer(system, gains)


def _white(process: Process) -> Mask:
    """The series that hold white noise in continuous time. At an instant their variance is infinite."""
    if isinstance(process, Continuous):
        return np.asarray(process.integral_responses(1)[0].any(axis=-1))
    return np.zeros(process.nseries, bool)


def _each(
    structure: Structure,
    theta: Array,
    process_at: Callable[[Array], Process],
    measure: Callable[[Process], Array],
    shape: tuple[int, ...],
) -> Array:
    """`measure` of each point's own process."""
    points = flatten(theta, 1)
    out = np.full((len(points), *shape), np.nan)
    with np.errstate(all="ignore"):
        process = process_at(points)
        if isinstance(process, Continuous):
            solved = np.isfinite(process.impulse_responses(0)).all(axis=(-3, -2, -1))
        else:
            solved = np.isin(process.statuses(), (status.OK, status.NONSTATIONARY))
        solved = np.asarray(solved & np.isfinite(points).all(axis=1))
        if theta.ndim == 1:
            if not solved[0]:
                structure.diagnose(Values(structure.space, points))
                process.alone().autocov(0)
            return measure(process.alone())
        for at in np.flatnonzero(solved):
            with suppress(ValueError):
                out[at] = measure(process_at(points[at, None]).alone())
    return out.reshape(*theta.shape[:-1], *shape)


class OwnClock:
    """Some variables, without measurement errors. In continuous time they are read a row's length apart."""

    def __init__(self, structure: Structure, variables: Any, chosen: Filter | None) -> None:
        self.structure, self.gains = structure, Gains(chosen) if chosen else None
        self.variables = structure.model.series if variables is None else variables

    @property
    def shown(self) -> Shown:
        return Shown(self.structure, self.variables)

    def _seen(self, process: Process) -> Process:
        if not isinstance(process, Continuous):
            return process
        rules = ["average" if white else "point" for white in _white(process)]
        names = [str(i) for i in range(process.nseries)]
        return observe(process, rules_for(rules, names), Clock(self.structure.timing.row), None)

    def _at(self, theta: Array, measure: Callable[[SecondMoments, Any], Array], width: int) -> Array:
        shown = self.shown

        def process_at(points: Array) -> Process:
            process = shown.source.process(points)
            if isinstance(process, StateSpace):
                return process.trusted(process.batch, *process.arrays[:4], np.zeros(process.nseries))
            return process

        def measured(process: Process) -> Array:
            table = measure(_second_moments(process, self.gains, self._seen), process)
            return np.where(_white(process)[:, None], np.nan, table)[shown.rows]

        return _each(self.structure, theta, process_at, measured, (len(shown.rows), width))

    def moments(self, theta: Array, nlags: int) -> Array:
        """(..., variables, nlags + 1): standard deviations, and then autocorrelations."""
        return self._at(theta, lambda found, _: found.table(nlags), nlags + 1)

    def correlations(self, theta: Array) -> Array:
        """(..., variables, variables)"""
        rows = self.shown.rows
        table = self._at(theta, lambda found, _: found.correlations()[:, rows], len(rows))
        return np.where(np.isnan(table.mT), np.nan, table)

    def shares(self, theta: Array, order: Sequence[int] | None, shocks: int) -> Array:
        """(..., 1, variables, shocks), in the variances."""
        shares = self._at(theta, lambda found, own: found.shares(ordered_root(own.cov, order)), shocks)
        return shares[..., None, :, :]


def _autocorrelation(x: Array, lag: int) -> float:
    """About zero. Without gaps, it is the sum of the products over that of the squares."""
    products = x[lag:] * x[:-lag]
    if np.isnan(products).all():
        return np.nan
    return float(np.nanmean(products) * len(products) / (np.nanmean(x * x) * len(x)))


def _correlation(x: Array, y: Array) -> float:
    both = ~np.isnan(x + y)
    return float(np.corrcoef(x[both], y[both])[0, 1]) if both.sum() >= FEWEST_VALUES else np.nan


class Comparison:
    """The moments of the recorded series, in the data and in the model.

    A series that is seen once in several rows has that as its period, for lags and for the filter.
    """

    def __init__(self, sample: Sample, nlags: int, relative_to: int, chosen: Filter | None) -> None:
        if sample.timing.times is not None:
            raise ValueError("lags and filters need evenly spaced rows, so they cannot go with `times`")
        if batch := sample.panel.batch:
            raise ValueError(f"moments are compared on one data set, not on a batch of shape {batch}")
        self.sample, self.nlags, self.base, self.filter = sample, nlags, relative_to, chosen
        self.rows = [np.flatnonzero(~np.isnan(column)) for column in sample.values[0].T]
        self.strides = tuple(
            max(int(np.gcd.reduce(np.diff(rows))), 1) if len(rows) >= FEWEST_VALUES else rule.span or 1
            for rows, rule in zip(self.rows, sample.rules, strict=True)
        )
        self.pairs = np.triu_indices(len(self.rows), 1)
        with np.errstate(all="ignore"):
            self.data = self._of_data()

    @property
    def labels(self) -> tuple[pd.Index, pd.Index]:
        series, (sd, *lags) = self.sample.model.series, moment_names(self.nlags)
        rows = [(moment, name) for moment in (sd, "relative sd", *lags) for name in series]
        rows += [("correlation", f"{one}, {other}") for one, other in combinations(series, 2)]
        return pd.MultiIndex.from_tuples(rows, names=["moment", "series"]), pd.Index(["data", "model"])

    def _column(self, table: Array, correlations: Array) -> Array:
        sd = table[:, 0]
        return np.concatenate([sd, sd / sd[self.base], *table.T[1:], correlations])

    def _cycles(self) -> Array:
        """(T, p): the data less their means and any other deterministic terms, and then filtered."""
        values, design = self.sample.values[:1], self.sample.design
        cycles = np.full(values.shape[1:], np.nan)
        for i, (rows, stride) in enumerate(zip(self.rows, self.strides, strict=True)):
            if len(rows) < FEWEST_VALUES:
                continue
            y, span = values[0, :, i] - np.nanmean(values[0, :, i]), np.s_[rows[0] : rows[-1] + 1 : stride]
            if design is not None and len(design) > 1:
                terms = np.column_stack([np.ones(len(y)), design[:, i]])
                y = y - terms @ least_squares(y[None, :, None], terms[:, None])[0][0, 0]
            cycles[span, i] = y[span] if self.filter is None else self.filter.coarser(stride).cycle(y[span])
            cycles[:, i] -= np.nanmean(cycles[:, i])
        return cycles

    def _of_data(self) -> Array:
        cycles, table = self._cycles().T, np.full((len(self.rows), self.nlags + 1), np.nan)
        for row, cycle, rows, stride in zip(table, cycles, self.rows, self.strides, strict=True):
            if len(rows) >= FEWEST_VALUES:
                x = cycle[rows[0] : rows[-1] + 1 : stride]
                row[:] = np.nanstd(x), *(_autocorrelation(x, lag) for lag in range(1, self.nlags + 1))
        correlations = [_correlation(cycles[i], cycles[j]) for i, j in zip(*self.pairs, strict=True)]
        return self._column(table, np.array(correlations))

    def _of_model(self, process: Process) -> Array:
        found = _second_moments(process, Gains(self.filter, self.strides) if self.filter else None)
        lags = np.outer(self.strides, np.arange(self.nlags + 1))
        table = np.take_along_axis(found.table(int(lags.max())), lags, axis=1)
        return np.column_stack([self.data, self._column(table, found.correlations()[self.pairs])])

    def __call__(self, theta: Array) -> Array:
        """(..., moments, 2)"""
        return _each(self.sample.structure, theta, self.sample.process, self._of_model, (len(self.data), 2))
