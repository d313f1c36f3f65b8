"""A model and its sampling as a chain of linear steps, which is what the smoother takes."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from .._arrays import Array, Codes, Index, Mask, flatten, require_size
from .._kernels import native, threads

# The data that a target is given: those before its period, those up to it, or all.
PREDICTED, FILTERED, SMOOTHED = range(3)


class Target(NamedTuple):
    """Something to estimate, by its position among those of its kind.

    "recorded" is a series as the data have it, and "series" the same on the model's own clock. A "variable"
    has no measurement error, even where the model's own process has one.
    """

    kind: Literal["recorded", "series", "variable", "shock"]
    position: int


@dataclass(frozen=True, eq=False)
class Question:
    targets: tuple[Target, ...]  # all of them recorded, or none
    horizon: int = SMOOTHED
    first: int = 0  # the first row that is asked about
    ahead: int = 0  # how many rows follow the data
    instants: Array | None = None  # in continuous time, in place of the rows' ends
    known: tuple[Target, ...] = ()  # of which values are given in the periods that follow the data
    split: bool = False  # whether the news that come from each shock are further targets

    @property
    def recorded(self) -> bool:
        return self.targets[0].kind == "recorded"

    def asks(self, kind: str) -> bool:
        return any(target.kind == kind for target in (*self.known, *self.targets))


class Found(NamedTuple):
    mean: Array  # (members, sets, periods, targets); NaN for a member that failed
    variance: Array | None  # (members, periods, targets)
    status: Codes

    def put(self, members: Index, others: "Found") -> None:
        self.mean[members], self.status[members] = others.mean, others.status
        if self.variance is not None:
            self.variance[members] = others.variance


@dataclass(frozen=True, eq=False)
class Chain:
    """(states, series, known, targets)(t) = link (states(t - 1), news(t)). Each kind of step has a link.

    Arrays of numbers lead with the members. Before the first step the states are stationary under `start`,
    which is a transition, an impact and the shocks' covariance, plus anything in its diffuse directions.
    """

    links: Array  # (members, kinds, outcomes, states + news)
    cov: Array  # (members, kinds, news, news)
    start: tuple[Array, Array, Array, Array]  # the directions are (members, count, states)
    design: Array  # (members, variables, n): how the first n states, the process's own, move those
    sources: Index  # (news,): the shock that each comes from, or -1
    kind: Index  # (steps,)
    ends: Index  # the step that ends each row
    periods: Index  # the steps that are asked about
    begins: int  # the first step of the first row
    rounded: bool = False  # whether its matrices are too far from the model's own for more digits to mend

    @property
    def states(self) -> int:
        return self.start[0].shape[-1]

    def take(self, members: Index) -> Self:
        A, B, cov, directions = (array[members] for array in self.start)
        arrays = self.links[members], self.cov[members], (A, B, cov, directions), self.design[members]
        return type(self)(
            *arrays, self.sources, self.kind, self.ends, self.periods, self.begins, self.rounded
        )

    def condition(
        self,
        y: Array,
        noise: Array,
        steps: Index,
        repeat: int,
        horizon: int,
        variances: bool,
        precisely: bool,
    ) -> Found:
        """On y (members, sets, rows, series + known) at these steps, whose gaps tend to `repeat`."""
        row, shown = np.full(len(self.kind), -1), np.zeros(len(self.kind), bool)
        row[steps], shown[self.periods] = np.arange(len(steps)), True
        schedule = self.kind, row, shown, repeat, horizon, variances, precisely
        mean, variance, codes = native.chain_condition(
            len(y), threads.count(), self.links, self.cov, self.start, y, noise, *schedule
        )
        if not np.array_equal(self.periods, ordered := np.flatnonzero(shown)):
            order = np.searchsorted(ordered, self.periods)
            mean, variance = mean[:, :, order], variance[:, order] if variances else variance
        return Found(mean, variance if variances else None, codes)

    def walk(self, first: Array, news: Array) -> Array:
        """All but the states (members, sets, steps, outcomes), from those before the first step."""
        return native.chain_walk(len(news), threads.count(), self.links, self.kind, first, news)

    def showing_news(self, wanted: Mask) -> Self:
        """With some of the news as further targets."""
        rows = np.eye(self.links.shape[-1])[self.states :][wanted]
        rows = np.broadcast_to(rows, (*self.links.shape[:2], *rows.shape))
        return replace(self, links=np.concatenate([self.links, rows], axis=2))


def each(array: Array, members: int, axes: int = 2) -> Array:
    """With one for each member, which may all be the same."""
    return np.broadcast_to(flatten(array, axes), (members, *array.shape[-axes:]))


def blank_links(members: int, kinds: int, outcomes: int, inputs: int) -> Array:
    require_size((members, kinds, outcomes, inputs), "the smoother's matrices")
    return np.zeros((members, kinds, outcomes, inputs))


def proper_start(A: Array, B: Array, cov: Array, states: int) -> tuple[Array, Array, Array, Array]:
    """For the first of so many states. The others begin at zero."""
    members, n, shocks = B.shape
    transition, impact = np.zeros((members, states, states)), np.zeros((members, states, shocks))
    transition[:, :n, :n], impact[:, :n] = A, B
    return transition, impact, cov, np.zeros((members, 0, states))
