"""The two steps that most series need before a fit: to a lower frequency, and free of trend."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import one_of, shown
from .calendar import STANDS, Column, Joined, join, own_frequency, seasons
from .frames import columns_of
from .labels import require_even
from .periods import MONTH_CODES, MONTHS, common_step, in_words, last_months, months_in
from .spacing import UNEVEN
from .trends import TRENDS


def _warn(notes: Iterable[str], depth: int) -> None:
    """At the user's line, from a function that is `depth` calls below it."""
    for note in notes:
        warnings.warn(note, stacklevel=depth + 2)


def _joined(data: Any) -> tuple[pd.DataFrame, Joined]:
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise ValueError(f"data must be a DataFrame or a Series, not {type(data).__name__}")
    if data.empty:
        raise ValueError("the data have too few rows: they are empty")
    joined = join(columns_of(data))
    frame = pd.DataFrame(joined.values, joined.grid.labels, pd.DataFrame(data).columns)
    if len(infinite := frame.columns[np.isinf(joined.values).any(axis=0)]):
        raise ValueError(f"the data must be finite, but column {shown(infinite[0])} has inf")
    _warn(joined.notes, depth=2)
    return frame, joined


def on_even_rows(data: Any) -> pd.DataFrame:
    """Numbers in date order, with a row of NaN for each period that was skipped."""
    frame, joined = _joined(data)
    require_even(joined.grid)
    return frame


def _like(data: Any, frame: pd.DataFrame) -> Any:
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


def aggregate(data: Any, frequency: str, how: str = "average") -> Any:
    """Monthly or quarterly series by calendar quarter ("Q") or year ("Y"), or a fiscal one such as "Y-JUN".

    `how` is "average", "sum" or "point", the period's last value. A period that lacks any value
    that `how` needs is NaN, so a partial period at either end is never passed off as a whole one.
    """
    fiscal = isinstance(frequency, str) and frequency[:2] in ("Q-", "Y-") and frequency[2:] in MONTH_CODES
    length = MONTHS[one_of(frequency[0] if fiscal else frequency, "frequency", ("Q", "Y"))]
    one_of(how, "how", ("average", "sum", "point"))
    frame, joined = _joined(data)
    if not 0 < months_in(frame.index) <= length:
        raise ValueError(
            f"aggregate needs rows dated by month or quarter, no coarser than {shown(frequency)}"
        )
    wanted = pd.period_range(*frame.index[[0, -1]].asfreq(frequency), name=frame.index.name)
    before = last_months(wanted)[0] - length
    values = np.empty((len(wanted), frame.shape[1]))
    for i, given in enumerate(columns_of(data)):
        column = Column(given.name, joined.values[:, i], frame.index, True, given.stands)
        own, notes = own_frequency(column, side=joined.grid.side)
        months, ends = months_in(own.index), last_months(own.index)
        if months > length or length % months or (ends[0] - before) % months:
            raise ValueError(
                f"column {own.name!r} is {in_words(months, int(ends[0]))}, so it cannot be had by "
                f"{shown(frequency)}: its periods do not end where those do"
                + f". For a fiscal year, give frequency='Y-{MONTH_CODES[ends[-1] % 12]}'"
                * (months < 12 == length)
            )
        _warn(notes, depth=1)
        at = (ends - before) // months - 1
        block = np.full(len(wanted) * length // months, np.nan)
        block[at[at < len(block)]] = own.values[at < len(block)]
        table = block.reshape(len(wanted), -1)
        values[:, i] = {"average": table.mean(axis=1), "sum": table.sum(axis=1), "point": table[:, -1]}[how]
    return _like(data, pd.DataFrame(values, wanted, frame.columns))


def detrend(data: Any, trend: str = "ct", seasonal: bool | int = False) -> Any:
    """Each series' residuals from least squares on a trend. Gaps stay gaps.

    `trend` is "n", "c", "ct" or "ctt": nothing, a constant, and a linear and a quadratic term as well.
    `seasonal` adds dummies: True for the months or quarters of dated rows, or the number of rows in a year.
    """
    terms = len(TRENDS[one_of(trend, "trend", TRENDS)])
    frame, joined = _joined(data)
    T = len(frame)
    times = np.linspace(-1, 1, T)
    if seasonal:
        require_even(joined.grid)
    elif joined.grid.frequency == UNEVEN:
        ticks = frame.index.to_numpy(float) if frame.index.dtype.kind in "iuf" else frame.index.asi8
        times = 2 * ((ticks - ticks[0]) / np.ptp(ticks)) - 1
    regressors = times[:, None] ** np.arange(terms)
    if seasonal is True:
        if not (months := months_in(frame.index)):
            raise ValueError("seasonal=True needs rows dated by month or quarter: give the rows in a year")
        months *= max(common_step(frame.index.asi8) // frame.index.freq.n, 1)
        seasonal = 12 // int(np.gcd(months, 12))
    if not isinstance(seasonal, int | np.integer) or not 0 <= seasonal <= T:
        raise ValueError(f"seasonal must be True, False or a number of rows up to {T}, not {shown(seasonal)}")
    if seasonal > 1:
        dummies = seasons(frame.index, T, seasonal)[:, None] == np.arange(seasonal)
        regressors = np.hstack([regressors[:, 1:], dummies])
    values = frame.to_numpy(copy=True)
    for name, column in zip(frame.columns, values.T, strict=True):
        seen = ~np.isnan(column)
        if seen.sum() <= regressors.shape[1]:
            raise ValueError(
                f"column {shown(name)} has too few rows: {seen.sum()} values for "
                f"{regressors.shape[1]} regressors"
            )
        column[seen] -= regressors[seen] @ np.linalg.lstsq(regressors[seen], column[seen])[0]
    residuals = pd.DataFrame(values, frame.index, frame.columns)
    stands = joined.grid.stands or "last" * (joined.grid.side == "last")
    if STANDS in data.attrs or stands:
        residuals.attrs[STANDS] = data.attrs.get(STANDS) or dict.fromkeys(frame.columns, stands)
    return _like(data, residuals)
