"""One series' rule of observation, and the words for the common ones."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from .._arrays import Array, floats, listed, one_of, whole_number

KINDS = ("point", "average", "sum", "growth")
MAX_WINDOW = 100_000


@dataclass(frozen=True)
class Sampling:
    """How one series was recorded, where a word is not enough.

    kind
        "point": the value in the last of the model's periods that the observation covers.
        "average" or "sum": over all of them.
        "growth": the model describes one-period changes in a level, and the data are changes in
        that level's average.
        Or a list of weights on the model's periods, the latest first.
    span
        How many rows of the data one observation covers: 3 for quarters among months. By default it
        is read from the data's dates, and is 1 without them.
    difference
        How many times the recorded series was then differenced, from one observation to the next.
    integrated
        j, where the model describes the j-th derivative of the recorded series (on a discrete clock, its
        j-th difference), and the data are that series' j-th differences.

    In continuous time, "average" and "sum" are integrals over the time that an observation covers, and a
    list weights the values at the ends of the rows.
    """

    kind: str | Sequence[float] = "point"
    _: KW_ONLY
    span: int | None = None
    difference: int = 0
    integrated: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.kind, str):
            one_of(self.kind, "sampling", (*KINDS, "difference"))
        else:
            weights = floats(self.kind, "sampling weights")
            whole_number(weights.size, "the number of sampling weights", 0, MAX_WINDOW)
            if weights.ndim != 1 or not np.isfinite(weights).all() or not weights.any():
                raise ValueError("sampling weights must be a list of finite numbers, not all zero")
            object.__setattr__(self, "kind", tuple(weights.tolist()))
        if self.span is not None:
            whole_number(self.span, "span", 1, MAX_WINDOW)
        whole_number(self.difference, "difference", 0, 8)
        whole_number(self.integrated, "integrated", 0, 8)
        if self.kind == "difference":
            object.__setattr__(self, "kind", "point")
            object.__setattr__(self, "difference", self.difference + 1)

    def weights(self, N: int) -> Array:
        """On the periods of a clock that ticks N times a row, the latest first."""
        periods = whole_number(N * (self.span or 1), "the number of periods in an observation", 1, MAX_WINDOW)
        ones = np.ones(periods)
        if not isinstance(self.kind, str):
            weights = np.array(self.kind)
        elif self.kind == "growth":
            weights = (periods - np.abs(np.arange(1 - periods, periods))) / periods
        else:
            weights = {"point": ones[:1], "sum": ones, "average": ones / periods}[self.kind]
        for _ in range(self.integrated):
            weights = np.convolve(weights, ones)
        for _ in range(self.difference):
            weights = np.append(weights, 0 * ones) - np.append(0 * ones, weights)
        return weights

    @property
    def instant(self) -> bool:
        """Whether an observation is the process itself at one time."""
        return self.kind == "point" and self.difference == self.integrated == 0

    @property
    def periodic(self) -> bool | Literal["placed"]:
        """Whether an observation covers a period of the series' own; "placed" if the rule says how long."""
        if self.instant or self.span == 1:
            return False
        return True if self.span is None and isinstance(self.kind, str) else "placed"


Rule: TypeAlias = str | Sampling | Sequence[float]
Rules: TypeAlias = Rule | Sequence[Rule] | Mapping[str, Rule]


def rules_for(sampling: Any, series: Sequence[str]) -> tuple[Sampling, ...]:
    """One rule a series, from one for all, a list of them, or a mapping in which the rest are points."""
    if isinstance(sampling, Mapping):
        if unknown := [name for name in sampling if name not in series]:
            raise ValueError(f"sampling names {listed(unknown)}, but the series are {listed(series)}")
        sampling = [sampling.get(name, "point") for name in series]
    elif not isinstance(sampling, list | tuple | np.ndarray) or all(map(_number, sampling)):
        sampling = [sampling] * len(series)
    if len(sampling) != len(series):
        raise ValueError(f"sampling has {len(sampling)} rules for the {len(series)} series {listed(series)}")
    return tuple(rule if isinstance(rule, Sampling) else Sampling(rule) for rule in sampling)


def _number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def with_spans(rules: Sequence[Sampling], spans: Sequence[int]) -> tuple[Sampling, ...]:
    """The rules, with the data's spans wherever the user gave none."""
    return tuple(
        r if r.span or span == 1 else replace(r, span=span) for r, span in zip(rules, spans, strict=True)
    )
