"""A model's own clock: it ticks some times a row, or it flows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._arrays import Array
from ..data.panel import Panel, as_panel
from ..process.base import Process
from ..sampling.clock import Clock
from ..sampling.from_continuous import recorded_terms
from ..sampling.from_discrete import weight_matrix
from ..sampling.observe import observe
from ..sampling.rules import Sampling
from .deterministic import Deterministic

Rules = tuple[Sampling, ...]


class Timing(ABC):
    axis: ClassVar[str]  # what responses are drawn against
    N: int = 1
    ticks_once = False  # a row
    times: Array | None = None  # of rows that are not evenly spaced
    row = 1.0  # its length in the time that trends count

    @abstractmethod
    def observe(self, process: Process, rules: Rules, noise: Array | None = None) -> Process: ...

    @abstractmethod
    def panel(self, data: Any, series: Sequence[str], rules: Rules) -> Panel: ...

    @abstractmethod
    def regressors(self, trend: Deterministic, first_season: int, rules: Rules, T: int) -> Array:
        """(T or 1, p, terms): the trend's terms as the rules record them."""

    def inflation(self, T: int) -> Array | None:
        """(T, 1): the data over the stationary series, for a model with growth."""
        return None

    def require_valid(self, process: Callable[[], Process], rules: Rules, names: Sequence[str]) -> None:  # noqa: B027
        """Raises if more can be said of a lone process's fault than a kernel's status says."""


@dataclass
class Ticks(Timing):
    axis = "the model's periods"
    N: int

    def __post_init__(self) -> None:
        self.ticks_once = self.N == 1

    def observe(self, process: Process, rules: Rules, noise: Array | None = None) -> Process:
        return observe(process, rules, self.N, noise)

    def panel(self, data: Any, series: Sequence[str], rules: Rules) -> Panel:
        return as_panel(data, series, [rule.periodic for rule in rules])

    def regressors(self, trend: Deterministic, first_season: int, rules: Rules, T: int) -> Array:
        weights = weight_matrix(rules, self.N)
        return trend.regressors(T, first_season, weights, np.arange(weights.shape[1]) / self.N)


class Flow(Timing):
    axis = "time, in the model's unit"

    def __init__(self, clock: Clock) -> None:
        self.clock, self.times, self.row = clock, clock.times, clock.interval if clock.times is None else 1

    def observe(self, process: Process, rules: Rules, noise: Array | None = None) -> Process:
        return observe(process, rules, self.clock, noise)

    def panel(self, data: Any, series: Sequence[str], rules: Rules) -> Panel:
        panel = as_panel(data, series, [rule.periodic for rule in rules], self.clock)
        self.clock.require_rows(panel.values.shape[1], "the data have")
        return panel

    def regressors(self, trend: Deterministic, first_season: int, rules: Rules, T: int) -> Array:
        return recorded_terms(lambda times: trend.at(times / self.row, first_season), rules, self.clock, T)

    def inflation(self, T: int) -> Array | None:
        return self.clock.inflation(self.clock.ends(T)) if self.clock.growth else None

    def require_valid(self, process: Callable[[], Process], rules: Rules, names: Sequence[str]) -> None:
        self.observe(process().alone(), rules).require_valid(names)
