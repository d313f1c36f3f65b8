"""The data as criteria see them, and what a criterion must do."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, Mask, flatten
from .._kernels.status import NOT_FINITE
from ..data.panel import Panel
from ..process.base import Process

LOG_2PI = math.log(2 * math.pi)


class Data(NamedTuple):
    """What each member is scored on: values[choice] less the mean, regressors times coefficients."""

    values: Array  # (sets, T, p)
    choice: Index | None = None  # (members,); by default one set for all, or one each
    regressors: Array | None = None  # (T or 1, p, terms)
    coefficients: Array | None = None  # (members, p, terms)

    def members(self, process: Process) -> int:
        if self.choice is not None:
            return len(self.choice)
        return process.members if process.batch else math.prod(self.values.shape[:-2])

    def centred(self) -> Array:
        """(members or 1, T, p)"""
        values = flatten(self.values, 2)
        if self.choice is not None and len(values) > 1:
            values = values[self.choice]
        if self.regressors is None or self.coefficients is None:
            return values
        return values - (self.regressors * self.coefficients[:, None]).sum(axis=-1)

    def take(self, members: Index) -> "Data":
        sets = len(flatten(self.values, 2))
        choice = members % sets if self.choice is None else self.choice[members]
        coefficients = (
            None if self.coefficients is None else self.coefficients[members % len(self.coefficients)]
        )
        return Data(self.values, choice, self.regressors, coefficients)


class Scores(NamedTuple):
    values: Array  # (members,); -inf for a member that failed
    status: Codes
    # (members, 2, T, p), on request: each value's standardised prediction error given the past and the
    # row's earlier series, then that error's variance. NaN where a value is not scored.
    innovations: Array | None = None

    def put(self, members: Index, others: "Scores") -> None:
        self.values[members], self.status[members] = others.values, others.status
        if self.innovations is not None:
            self.innovations[members] = others.innovations


class Criterion(ABC):
    """Larger is better, and twice a difference is on the scale of a chi-square."""

    title: str
    diffuse = False  # whether it takes unit roots
    wide = 0.0  # if not zero, the variance of each state in the first row, in place of any other start
    unscored = 0  # the first rows that an exact likelihood filters but leaves out of its value
    error_variances: Array | None = None  # (T, p): known ones, besides the process's own

    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    @abstractmethod
    def __call__(self, process: Process, data: Data) -> Scores: ...

    @abstractmethod
    def contributions(self, process: Process, data: Data) -> Array:
        """(members, terms) that sum to the value, and whose scores are uncorrelated under the model."""

    def scored(self, process: Process) -> Mask:
        """(T, p): the values of the first data set whose density an exact likelihood is."""
        return ~np.isnan(self.panel.values[0])

    def nobs(self, process: Process) -> int:
        """How many values of the first data set are scored."""
        return int(np.count_nonzero(self.scored(process)))

    def shares(self, process: Process) -> Array:
        """(T,): how much of each row's density is in the value."""
        return np.ones(self.panel.values.shape[1])


def period_densities(scores: Scores) -> Array:
    assert scores.innovations is not None
    errors, variances = scores.innovations[:, 0], scores.innovations[:, 1]
    return -0.5 * np.nansum(LOG_2PI + np.log(variances) + errors**2, axis=-1)


def scores_from(values: Array, codes: Codes, innovations: Array | None = None) -> Scores:
    """Scores in which every failure has both a status and -inf."""
    codes = np.where((codes == 0) & ~np.isfinite(values), NOT_FINITE, codes).astype(np.int32)
    return Scores(np.where(codes == 0, values, -np.inf), codes, innovations)
