"""Puts dated series on one regular grid, at the finest of their frequencies.

An observation stands in the last row of the period that it covers. A period that no row of the data
mentions becomes a gap.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, require_size

MONTHS = {"M": 1, "Q": 3, "Y": 12}
MAX_SPARSENESS = 1000  # rows of the grid for each row of the data


class Column(NamedTuple):
    name: str
    values: Array
    index: Any
    periodic: bool = False  # whether an observation covers a whole period of the series' own frequency


def _common_step(positions: Any) -> int:
    return int(np.gcd.reduce(np.diff(np.sort(positions)))) if len(positions) > 1 else 0


def _months(index: Any) -> int | None:
    """How many months one period of this index has, if it is made of months."""
    if not isinstance(index, pd.PeriodIndex) or index.freq.n != 1:
        return None
    name = index.freqstr.split("-")[0]
    return MONTHS.get(name)


def _from_text(index: Any) -> Any:
    """Labels that are all years, quarters, months or days in ISO order, as such. Other text stays."""
    for pattern, frequency in (
        (r"\d{4}-?Q[1-4]", "Q"),
        (r"\d{4}-\d\d", "M"),
        (r"[12]\d{3}", "Y"),
        (r"\d{4}-\d\d-\d\d", None),
    ):
        if index.str.fullmatch(pattern, na=False).all():
            return pd.PeriodIndex(index, freq=frequency) if frequency else pd.DatetimeIndex(index)
    return index


def as_periods(index: Any) -> Any:
    """Dates as the years, quarters, months or weeks that they stand for, whichever day marks each."""
    if len(index) and pd.api.types.infer_dtype(index) == "string":
        index = _from_text(index)
    if index.dtype == object and pd.api.types.infer_dtype(index) in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or index.hasnans:
        return index
    local = index.tz_localize(None)
    months = local.year.to_numpy() * 12 + local.month.to_numpy()
    days = local.to_numpy().astype("M8[D]").astype(np.int64)
    same_day = np.ptp(local.day.to_numpy()) <= 4
    if len(set(months)) == len(local.unique()) and (same_day or np.median(np.diff(np.unique(months))) == 1):
        step = _common_step(months)
        return local.to_period("Y" if step and step % 12 == 0 else "Q" if step and step % 3 == 0 else "M")
    if _common_step(days) == 7 and len(set(days)) == len(local.unique()):
        return local.to_period(f"W-{local[0].day_name()[:3].upper()}")
    return local if len(set(days)) == len(local.unique()) else index


def _grid(index: Any) -> tuple[Any, Any]:
    """Each label's row on a regular grid, and the grid's labels."""
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    # Falling numbers are years, newest first, or else the row numbers of a table that was turned round.
    rising = index.is_monotonic_increasing or (index.is_monotonic_decreasing and _years(index) is not index)
    if not dated and not (index.dtype.kind in "iu" and rising and index.is_unique):
        return np.arange(len(index)), index
    if index.hasnans:
        raise ValueError("a row of the data has no date")
    if not index.is_unique:
        raise ValueError(f"the data have more than one row for {index[index.duplicated()][0]}")
    positions = index.asi8 if dated else index.to_numpy().astype(np.int64)
    weekdays = False
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and len(index) > 1:
        days = index.to_numpy().astype("M8[D]")
        if len(set(days)) == len(days):
            weekdays = bool(np.is_busday(days).all()) and _common_step(days.astype(np.int64)) == 1
            positions = np.busday_count(days.min(), days) if weekdays else days.astype(np.int64)
            index = index.normalize()
    step = _common_step(positions) or 1
    rows = (positions - positions.min()) // step
    count = int(rows.max()) + 1
    if count > MAX_SPARSENESS * len(index):
        raise ValueError(
            f"the rows' labels lie on no regular grid: the coarsest has {count:,} rows for {len(index)}"
        )
    if count == len(index):
        return rows, index.sort_values()
    if isinstance(index, pd.DatetimeIndex):
        first, last = index.min(), index.max()
        return rows, pd.bdate_range(first, last) if weekdays else pd.date_range(first, last, periods=count)
    ordinals = positions.min() + step * np.arange(count)
    return rows, pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq) if dated else pd.Index(ordinals)


def _own_frequency(column: Column) -> Column:
    """A periodic series with one value a quarter or a year, among finer rows, at its own frequency."""
    months, seen = _months(column.index), ~np.isnan(column.values)
    if not column.periodic or months is None or seen.all() or seen.sum() < 3:
        return column
    step = _common_step(column.index.asi8[seen]) * months
    for name, length in (("Y", 12), ("Q", 3)):
        if length > months and step and step % length == 0:
            return column._replace(values=column.values[seen], index=column.index[seen].asfreq(name))
    return column


def _years(index: Any) -> Any:
    """Whole numbers that can only be years, beside dated series, as years."""
    if index.dtype.kind in "iu" and len(index) and index.min() >= 1000 and index.max() <= 3000:
        return pd.PeriodIndex.from_ordinals(index.to_numpy() - 1970, freq="Y")
    return index


def join(columns: list[Column]) -> tuple[Array, Any, tuple[int, ...]]:
    """The values (T, p), the rows' labels, and how many rows an observation of each series covers."""
    if not all(len(column.values) for column in columns):
        raise ValueError("the data have too few rows: a column is empty")
    shared = all(column.index.equals(columns[0].index) for column in columns[1:])
    if shared:
        index = as_periods(columns[0].index)
        columns = [column._replace(index=index) for column in columns]
    else:
        columns = [column._replace(index=as_periods(column.index)) for column in columns]
        if any(_months(column.index) for column in columns):
            columns = [column._replace(index=_years(column.index)) for column in columns]
    lengths = [_months(column.index) or 0 for column in columns]
    if all(lengths) and not (shared and not any(c.periodic and np.isnan(c.values).any() for c in columns)):
        return _join_months(columns, columns[int(np.argmin(lengths))].index)

    if not shared:
        if len({str(column.index.dtype) for column in columns}) > 1 and not all(
            isinstance(column.index, pd.DatetimeIndex) for column in columns
        ):
            kinds = ", ".join(f"{column.name!r} by {column.index.dtype}" for column in columns)
            raise ValueError(
                f"of different frequencies, only months, quarters and years can be joined: {kinds}"
            )
        for column in columns:
            _grid(column.index)
        frame = pd.concat([pd.Series(column.values, column.index) for column in columns], axis=1, sort=True)
        index, stacked = frame.index, frame.to_numpy()
    else:
        stacked = np.column_stack([column.values for column in columns])
    rows, labels = _grid(index)
    require_size((len(labels), len(columns)), "the data")
    values = np.full((len(labels), len(columns)), np.nan)
    values[rows] = stacked
    return values, labels, (1,) * len(columns)


def _join_months(columns: list[Column], finest: Any) -> tuple[Array, Any, tuple[int, ...]]:
    for column in columns:
        _grid(column.index)
    columns = [_own_frequency(column) for column in columns]
    ends = [column.index.asfreq(finest.freq, how="end").asi8 for column in columns]
    spans = tuple((_months(column.index) or 1) // (_months(finest) or 1) for column in columns)
    for column, end in zip(columns, ends, strict=True):
        if column.index[0].end_time != pd.Period(ordinal=end[0], freq=finest.freq).end_time:
            raise ValueError(f"the periods of {column.name!r} do not end where those of {finest.freqstr} do")
    first = min(finest.asi8.min(), *(end.min() - span + 1 for end, span in zip(ends, spans, strict=True)))
    last = max(finest.asi8.max(), *(end.max() for end in ends))
    values = np.full((last - first + 1, len(columns)), np.nan)
    for i, (column, end) in enumerate(zip(columns, ends, strict=True)):
        values[end - first, i] = column.values
    return values, pd.PeriodIndex.from_ordinals(np.arange(first, last + 1), freq=finest.freq), spans


def future_labels(index: Any, T: int, steps: int) -> Any:
    """Labels for the rows after the data's, or row numbers where the data's labels do not go on."""
    ahead = np.arange(1, steps + 1)
    if isinstance(index, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(
            index.asi8[-1] + (_common_step(index.asi8) or 1) * ahead, freq=index.freq
        )
    if isinstance(index, pd.DatetimeIndex) and T > 2 and (freq := pd.infer_freq(index)):
        return pd.date_range(index[-1], periods=steps + 1, freq=freq)[1:]
    if index is not None and index.dtype.kind in "iu" and index.is_monotonic_increasing:
        return pd.Index(index[-1] + (_common_step(index.to_numpy()) or 1) * ahead, name=index.name)
    return pd.RangeIndex(T, T + steps)


def finer_labels(index: Any, T: int, N: int) -> Any:
    """Labels for N periods a row: months or quarters where that is what they are, else (row, period)."""
    rows = pd.RangeIndex(T) if index is None else index
    if N == 1:
        return rows
    months = _months(rows) if _common_step(getattr(rows, "asi8", [])) <= 1 else None
    for name, length in MONTHS.items():
        if months == N * length:
            ending = rows.freqstr.partition("-")[2]
            freq = f"Q-{ending}" if name == "Q" else name
            return pd.period_range(rows[0].asfreq(freq, how="start"), periods=T * N)
    return pd.MultiIndex.from_product([rows, range(1, N + 1)], names=[rows.name, "period"])


def seasons(index: Any, T: int, period: int) -> Any:
    """Each row's season from 0: by the calendar for months and quarters, and else from the first row."""
    months = _months(index)
    dated = months is not None and months * period == 12 and _common_step(index.asi8) <= 1
    return (np.arange(T) + (index.asi8[0] if dated else 0)) % period
