"""The two steps that most series need before a fit: to a lower frequency, and free of trend."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import one_of
from .calendar import MONTHS, Column, _months, _own_frequency, join, seasons
from .frames import _columns, _numbers
from .trends import TRENDS


def _on_grid(data: Any) -> pd.DataFrame:
    """Numbers in date order, with a row of NaN for each period that was skipped."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise ValueError(f"data must be a DataFrame or a Series, not {type(data).__name__}")
    if data.empty:
        raise ValueError("the data have too few rows: they are empty")
    values, index, _ = join(
        [Column(name, _numbers(column, name), column.index) for name, column in _columns(data)]
    )
    frame = pd.DataFrame(values, index.rename(data.index.name), pd.DataFrame(data).columns)
    if len(infinite := frame.columns[np.isinf(values).any(axis=0)]):
        raise ValueError(f"the data must be finite, but column {infinite[0]!r} has inf")
    return frame


def _like(data: Any, frame: pd.DataFrame) -> Any:
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


def aggregate(data: Any, frequency: str, how: str = "average") -> Any:
    """Monthly or quarterly series by calendar quarter ("Q") or year ("Y").

    `how` is "average", "sum" or "point", the period's last value. A period that lacks any value
    that `how` needs is NaN, so a partial period at either end is never passed off as a whole one.
    """
    one_of(frequency, "frequency", ("Q", "Y"))
    one_of(how, "how", ("average", "sum", "point"))
    frame = _on_grid(data)
    months = _months(frame.index)
    if months is None or months > MONTHS[frequency]:
        raise ValueError(f"aggregate needs rows dated by month or quarter, no coarser than {frequency!r}")
    periods = pd.period_range(*frame.index[[0, -1]].asfreq(frequency), name=frame.index.name)
    if frame.index[0].end_time.month % months:
        raise ValueError(f"the data's periods, {frame.index.freqstr}, do not end where the calendar's do")
    rows = pd.period_range(periods[0].start_time, periods[-1].end_time, freq=frame.index.freq)
    blocks = frame.reindex(rows).to_numpy().reshape(len(periods), -1, frame.shape[1])
    values = np.empty((len(periods), frame.shape[1]))
    for i, (name, column) in enumerate(frame.items()):
        own = _own_frequency(Column(str(name), column.to_numpy(), frame.index, periodic=True))
        span = (_months(own.index) or months) // months
        if span > blocks.shape[1]:
            raise ValueError(f"column {name!r} is annual, so it cannot be had by quarter")
        block = blocks[..., i]
        if span > 1:  # a quarterly series among months, in whichever month of each it stands
            block = np.fmax.reduce(block.reshape(len(block), -1, span), axis=2)
        values[:, i] = {"average": block.mean(axis=1), "sum": block.sum(axis=1), "point": block[:, -1]}[how]
    return _like(data, pd.DataFrame(values, periods, frame.columns))


def detrend(data: Any, trend: str = "ct", seasonal: bool | int = False) -> Any:
    """Each series' residuals from least squares on a trend. Gaps stay gaps.

    `trend` is "n", "c", "ct" or "ctt": nothing, a constant, and a linear and a quadratic term as well.
    `seasonal` adds dummies: True for the months or quarters of dated rows, or the number of rows in a year.
    """
    terms = len(TRENDS[one_of(trend, "trend", TRENDS)])
    frame = _on_grid(data)
    T = len(frame)
    regressors = np.linspace(-1, 1, T)[:, None] ** np.arange(terms)
    if seasonal is True:
        if (months := _months(frame.index)) is None:
            raise ValueError("seasonal=True needs rows dated by month or quarter: give the rows in a year")
        seasonal = 12 // months
    if not isinstance(seasonal, int | np.integer) or not 0 <= seasonal <= T:
        raise ValueError(f"seasonal must be True, False or a number of rows up to {T}, not {seasonal!r}")
    if seasonal > 1:
        dummies = seasons(frame.index, T, seasonal)[:, None] == np.arange(seasonal)
        regressors = np.hstack([regressors[:, 1:], dummies])
    values = frame.to_numpy(copy=True)
    for name, column in zip(frame.columns, values.T, strict=True):
        seen = ~np.isnan(column)
        if seen.sum() <= regressors.shape[1]:
            raise ValueError(
                f"column {name!r} has too few rows: {seen.sum()} values for {regressors.shape[1]} regressors"
            )
        column[seen] -= regressors[seen] @ np.linalg.lstsq(regressors[seen], column[seen])[0]
    return _like(data, pd.DataFrame(values, frame.index, frame.columns))
