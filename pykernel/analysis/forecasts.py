"""Values that have not been recorded yet: forecasts, with any that are given, nowcasts and fitted values."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, floats
from .._kernels import status
from ..data.calendar import finer_labels
from ..engine.problem import Problem
from .chain import PREDICTED, SMOOTHED, Found, Question, Target
from .inquiry import Inquiry, row_labels, targets_of
from .posed import Posed


def _fits(period: Any, frequency: Any, coarser: bool) -> bool:
    """Whether a period is one of the frequency's, or may be several. A day stands for the one it is in."""
    first, last = (period.asfreq(frequency, end) for end in ("start", "end"))
    if first != last:
        return coarser
    return bool(
        period.freqstr == "D" or (first.start_time, last.end_time) == (period.start_time, period.end_time)
    )


def _positions(index: Any, labels: Any, coarser: bool) -> Any:
    """Of labels among the future's, or -1. A `coarser` period stands in the last row that it covers."""
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex) and index.dtype.kind not in "iuf":
        with suppress(TypeError, ValueError):
            if isinstance(labels, pd.DatetimeIndex):
                index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else pd.to_datetime(index)
            elif isinstance(index, pd.DatetimeIndex):
                index = index.to_period(labels.freq)
            else:
                periods = [pd.Period(label) for label in index]
                fits = [_fits(period, labels.freq, coarser) for period in periods]
                ends = pd.PeriodIndex([period.asfreq(labels.freq, "end") for period in periods])
                return np.where(fits, labels.get_indexer(ends), -1)
    with suppress(TypeError, ValueError):
        return labels.get_indexer(index)
    return np.full(len(index), -1)


def _future_values(name: str, given: Any, labels: Any, coarser: bool) -> Array:
    """One for each label, or NaN. Values that come without labels of their own begin at the first."""
    values, out = np.atleast_1d(floats(given, f"given[{name!r}]")), np.full(len(labels), np.nan)
    if values.ndim != 1 or np.isinf(values).any():
        raise ValueError(
            f"given[{name!r}] must be a list of finite numbers, with NaN for those that are free"
        )
    there = ~np.isnan(values)
    index, at = pd.RangeIndex(len(values)), np.arange(len(values))
    if isinstance(given, pd.Series):
        found = _positions(given.index, labels, coarser)
        if (found[there] >= 0).all() or not given.index.equals(index):
            index, at = given.index, found
    if (outside := there & ((at < 0) | (at >= len(labels)))).any():
        raise ValueError(
            f"given has a value of {name!r} at {index[outside.argmax()]}, but the forecast has its values "
            f"from {labels[0]} to {labels[-1]}: give those labels, or a list from the first on, or more steps"
        )
    if len(np.unique(at[there])) < there.sum():
        raise ValueError(f"given has two values of {name!r} for one period")
    out[at[there]] = values[there]
    return out


class Recording(Inquiry):
    """Where it asks for the series as they are recorded, their measurement errors are part of them."""

    future: Array | None = None  # (ahead, p): recorded values that are given

    def known(self, theta: Array) -> Array | None:
        return None

    def answer(self, posed: Posed, variances: bool) -> Found:
        sample, question, theta, y = self.sample, self.question, posed.theta, posed.data()
        T = sample.values.shape[1]
        if self.future is not None:
            inflation = sample.timing.inflation(self.rows)
            values = self.future if inflation is None else self.future / inflation[T:]
            y[:, 0, T:] = values - sample.mean(theta, self.rows)[:, T:]
        mean, variance, codes = posed.answer(y, self.known(theta), variances)
        if question.recorded:
            seen = ~np.isnan(y[:, :, question.first :]) & (question.horizon == SMOOTHED)
            seen[codes != status.OK] = False
            np.copyto(mean, y[:, :, question.first :], where=seen)
            if variance is not None:
                noise = np.broadcast_to(posed.noise, y[:, 0].shape)[:, question.first :]
                variance = np.where(seen[:, 0], 0, variance + noise)
        mean, variance = self.restored(theta, mean, variance)
        return Found(mean[:, 0], variance, codes)


def _recorded(sample: Problem) -> tuple[Target, ...]:
    return tuple(Target("recorded", i) for i in range(len(sample.rules)))


class Forecast(Recording):
    def __init__(
        self, sample: Problem, theta: Array, steps: int, variables: Any = None, given: Any = None
    ) -> None:
        if isinstance(given, pd.Series) and given.name is not None:
            given = given.to_frame()
        if not (given is None or isinstance(given, Mapping | pd.DataFrame)):
            raise ValueError("given must be a DataFrame or a mapping, with the future values of some names")
        columns, series = {} if given is None else dict(given.items()), list(sample.model.series)
        if given is not None and len(columns) < len(given.keys()):
            raise ValueError("given has two columns of one name")
        T, others = sample.values.shape[1], [name for name in columns if name not in series]
        known = targets_of(sample, theta, others, "variable", "given") if others else {}
        targets = targets_of(sample, theta, variables, "recorded")
        question = Question(tuple(targets.values()), first=T, ahead=steps, known=tuple(known.values()))
        super().__init__(sample, list(targets), question)
        self._given, self._values = list(known), None
        if not columns:
            return
        rows, free = row_labels(sample, T, steps), np.full(steps, np.nan)
        self.future = np.column_stack(
            [_future_values(name, columns[name], rows, True) if name in columns else free for name in series]
        )
        if known:
            periods = finer_labels(rows, steps, sample.timing.N)
            self._values = np.column_stack(
                [_future_values(name, columns[name], periods, False) for name in known]
            )

    def known(self, theta: Array) -> Array | None:
        if self._values is None:
            return None
        inflation = self.inflation(self.question.known, self.times)
        values = self._values if inflation is None else self._values / inflation
        return values - self.levels(theta, self.question.known, self.times)

    def redundancy(self, code: int) -> str:
        if self.future is None:
            return super().redundancy(code)
        name = [*self.sample.model.series, *self._given][code // status.SERIES]
        return (
            f"a value of {name!r} is redundant, since the data and the other given values determine it. "
            "Leave it free (NaN): no more values can be given than the model has shocks to bring them about"
        )


class Fitted(Recording):
    """Each row given those before it. It is NaN where they leave it open, or the fit takes it as given."""

    def __init__(self, sample: Problem) -> None:
        super().__init__(sample, sample.model.series, Question(_recorded(sample), PREDICTED))

    def answer(self, posed: Posed, variances: bool) -> Found:
        found = super().answer(posed, True)
        assert found.variance is not None
        found.mean[np.isinf(found.variance)] = found.mean[:, : posed.given_rows or 0] = np.nan
        return found._replace(variance=found.variance if variances else None)


def _awaited(sample: Problem) -> tuple[Array, Array]:
    """The rows that end a period which has begun and is not recorded, and (rows, p) for which series."""
    T, due = sample.values.shape[1], []
    for rule, column in zip(sample.rules, sample.values[0].T, strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        span = rule.span or 1
        if rule.span is None and len(seen) > 2:  # a series may be recorded in every so many rows, as a point
            span = int(np.gcd.reduce(np.diff(seen)))
        due.append(np.arange((seen[-1] if len(seen) else -1) + span, T + span - 1, span))
    rows = np.unique(np.concatenate(due))
    if not len(rows):
        raise ValueError(
            "there is nothing to nowcast: every series is recorded up to the data's last row, and no period "
            "has begun since. See `forecast`"
        )
    return rows, np.column_stack([np.isin(rows, own) for own in due])


class Nowcast(Recording):
    """With a column for each series that is awaited, and NaN in the rows where it is not."""

    def __init__(self, sample: Problem, exog: Any = None) -> None:
        rows, due = _awaited(sample)
        T = sample.values.shape[1]
        first, ahead = min(int(rows[0]), T), max(int(rows[-1]) + 1 - T, 0)
        needed = np.zeros((T + ahead, due.shape[1]), bool)
        needed[rows] = due
        sample = sample.ahead(ahead, exog, needed)
        self._rows, self._series = (rows - first)[:, None], np.unique(np.nonzero(due)[1])
        self._due, names = due[:, self._series], [sample.model.series[i] for i in self._series.tolist()]
        question = Question(_recorded(sample), first=first, ahead=ahead)
        super().__init__(sample, names, question, row_labels(sample, first, ahead)[rows - first])

    def answer(self, posed: Posed, variances: bool) -> Found:
        mean, variance, codes = super().answer(posed, variances)
        if variance is not None:
            variance = np.where(self._due, variance[:, self._rows, self._series], np.nan)
        return Found(np.where(self._due, mean[:, self._rows, self._series], np.nan), variance, codes)
