"""Puts series on one regular grid, at the finest of their frequencies, and labels the rows made from it.

An observation stands in the last row of the period that it covers. A period that no row of the data
mentions becomes a gap.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, Index, require_size
from .codes import are_years
from .labels import added, changes, interpret
from .names import RELABEL
from .panel import Periodic
from .periods import MONTH_CODES, common_step, in_words, last_months, month_text, months_in, periods
from .spacing import MAX_SPARSENESS, Grid, as_given, of_periods

# The key in a frame's `attrs` that says, by column, whether a value stands "first" or "last" in its period.
STANDS = "pykernel.stands"


class Column(NamedTuple):
    name: str
    values: Array
    index: Any
    periodic: Periodic = False
    # In which of the rows that it covers, if that is known: "first", "last", or "unsure" if last by a guess.
    stands: str = ""


class Joined(NamedTuple):
    values: Array  # (T, p)
    grid: Grid
    spans: tuple[int, ...]  # how many rows an observation of each series covers
    notes: list[str]


def own_frequency(column: Column, row: int = 0, side: str = "") -> tuple[Column, list[str]]:
    """A series with a value in every so many rows of `row` months, at its own frequency; and notes on that.

    `side` is where in their months the rows' dates stood, if they were dates.
    """
    months, seen = months_in(column.index), ~np.isnan(column.values)
    if not months or seen.sum() < 3:
        return column, []
    row, ends = row or months, last_months(column.index)[seen]
    length = common_step(ends)
    if length <= row or (length not in (3, 12) and (np.diff(np.sort(ends)) == length).mean() < 0.5):
        return column, []
    # Without a word on it, a value in the first row of a calendar period covers that period.
    opens, closes = (ends[0] + 1 - months) % length == 0, (ends[0] + 1) % length == 0
    placed = column.periodic == "placed"
    opens &= length in (3, 12) or (12 % length == 0 and not placed)
    stands = column.stands or ("first" if opens and side != "last" else "last" * (placed or side == "last"))
    if not stands and side == "first" and not (closes and 12 % length == 0):
        raise ValueError(
            f"{column.name!r} has a value every {length} months, dated in {month_text(ends[0] + 1 - months)} "
            "and so on, where its periods may begin or end. Give it as a series of its own, in a list with "
            "the others, and with a PeriodIndex such as one of freq='Y-JUN' for years that end in June"
        )
    last = ends + (length - (12 if length > 12 else months)) * (stands == "first")
    own = column._replace(values=column.values[seen], index=periods(last, length))
    if stands != "first" and (placed or (closes and length in (3, 12))):
        return own, []
    return own, [_covers(column.name, str(column.index[seen][0]), int(last[0]), length)]


def _covers(name: str, label: str, last: int, length: int) -> str:
    return (
        f"Periods of {name}: its value for {label} is taken to cover {month_text(last - length + 1)} to "
        f"{month_text(last)}, and stands in the last row of that. If it does not, give the series on its own "
        "PeriodIndex."
    )


def join(columns: list[Column]) -> Joined:
    """Rows that are not evenly spaced are only sorted: see `require_even`."""
    if not all(len(column.values) for column in columns):
        raise ValueError("the data have too few rows: a column is empty")
    first, p = columns[0].index, len(columns)
    if all(_same(column.index, first) for column in columns[1:]):
        grid = interpret(first)
        grids, notes = [grid] * p, changes(grid)
        if not any(column.periodic and np.isnan(column.values).any() for column in columns):
            return Joined(_placed(columns, [grid.rows] * p, len(grid.labels)), grid, (1,) * p, notes)
        together: Grid | None = grid
    else:
        grids = [interpret(column.index) for column in columns]
        # Which rows are added is known only once all the series are in.
        said = (note for grid in grids for note in changes(grid) if not note.startswith("Rows added"))
        notes, together = list(dict.fromkeys(said)), None

    labels = [grid.labels[grid.rows] for grid in grids]
    if together is None and not any(map(months_in, labels)):
        together, grids = _union(columns, grids, labels)
        given = np.unique(np.concatenate([grid.rows for grid in grids]))
        notes += added(given, together.labels, together.frequency)
    if (by_month := _join_months(columns, grids, labels, together)) is not None:
        return by_month._replace(notes=notes + by_month.notes)
    assert together is not None
    return Joined(_placed(columns, [g.rows for g in grids], len(together.labels)), together, (1,) * p, notes)


def _same(index: Any, other: Any) -> bool:
    return index is other or (index.dtype == other.dtype and index.equals(other))


def _placed(columns: list[Column], rows: list[Index], count: int) -> Array:
    require_size((count, len(columns)), "the data")
    values = np.full((count, len(columns)), np.nan)
    for i, (column, at) in enumerate(zip(columns, rows, strict=True)):
        values[at, i] = column.values
    return values


def _cannot_join(columns: list[Column], grids: list[Grid]) -> ValueError:
    pairs = zip(columns, grids, strict=True)
    kinds = ", ".join(f"{column.name!r} is {grid.frequency} ({grid.labels.dtype})" for column, grid in pairs)
    return ValueError(f"of different frequencies, only months, quarters and years can be joined: {kinds}")


def _union(columns: list[Column], grids: list[Grid], labels: list[Any]) -> tuple[Grid, list[Grid]]:
    """The grid of all the series' labels, and each series on it."""
    families = {"i": "number", "u": "number", "f": "number", "M": "date"}
    kinds = {families.get(x.dtype.kind, x.dtype) for x in labels}
    if len(kinds) > 1 or len({getattr(x, "tz", None) is None for x in labels}) > 1:
        raise _cannot_join(columns, grids)
    if repeated := [c.name for c, x in zip(columns, labels, strict=True) if not x.is_unique]:
        raise ValueError(f"{repeated[0]!r} has more than one row with one label, so it cannot be joined")
    if isinstance(labels[0], pd.PeriodIndex) or labels[0].dtype.kind in "iufmM":
        if getattr(labels[0], "tz", None) is not None:
            labels = [x.tz_convert(labels[0].tz) for x in labels]
        if any(x.dtype.kind == "f" for x in labels):
            labels = _without_rounding(labels, any(c.index.dtype == np.float32 for c in columns))
        every = labels[0].append(labels[1:]).unique().sort_values()
        together = interpret(every, timed=True)
    elif all(c.index.inferred_type == "string" and c.index.is_monotonic_increasing for c in columns):
        labels = [column.index for column in columns]
        every = labels[0].append(labels[1:]).unique().sort_values()
        together = interpret(every)
    else:  # other names have no order of their own, so one series must have them all
        longest = max(grids, key=lambda grid: len(grid.labels))
        every, together = longest.labels, as_given(longest.labels)._replace(frequency=longest.frequency)
        if not all(x.isin(every).all() for x in labels):
            raise ValueError(f"the series have different labels, which are not dates. {RELABEL}")
    rows = [together.rows[every.get_indexer(x)] for x in labels]
    together = together._replace(rough=together.rough or any(grid.rough for grid in grids))
    return together, [grid._replace(rows=own) for grid, own in zip(grids, rows, strict=True)]


def _without_rounding(labels: list[Any], single: bool) -> list[Any]:
    """Times that differ only in their last bits, as 3 * 0.1 and 0.3 do, as one. `single` is for float32."""
    every = np.unique(np.concatenate([x.to_numpy(float) for x in labels]))
    shortest = min(np.diff(np.sort(x.to_numpy(float))).min(initial=np.inf) for x in labels)
    slack = min((1e-6 if single else 1e-13) * np.abs(every).max(), 0.01 * shortest)
    kept = every[np.append(True, np.diff(every) > slack)]
    return [pd.Index(kept[np.searchsorted(kept, x.to_numpy(float), "right") - 1]) for x in labels]


def _by_middles(columns: list[Column], grids: list[Grid], labels: list[Any]) -> tuple[list[Any], list[str]]:
    """Beside calendar years, 1 July marks the middle of one; and so does 1 May, beside calendar quarters."""
    row = min(map(months_in, labels))
    if row == 1 or not any(months_in(x) == row and (last_months(x)[0] + 1) % row == 0 for x in labels):
        return labels, []
    labels, notes, middles = list(labels), [], ((12, "first", 6), (12, "last", 6), (3, "first", 1))
    for i, (column, grid) in enumerate(zip(columns, grids, strict=True)):
        side = grid.side if grid.doubtful else column.stands
        length, last = months_in(labels[i]), last_months(labels[i])
        middle = (length, side, (last[0] + 1) % length) in middles
        if middle and (last[0] + 1) % row:
            last = (last - (length - 1) * (side == "first")) // length * length + length - 1
            labels[i] = periods(last, length)
            notes.append(
                f"Periods of {column.name}: its dates are taken for the middles of calendar periods, such as "
                f"{labels[i][0]}, to match the other series. If they mark fiscal periods, give it a "
                "PeriodIndex, and join it to a monthly series."
            )
    return labels, notes


def _as_months(labels: Any) -> Any:
    """Whole numbers that can only be years, as years."""
    if labels.dtype.kind in "iuf" and are_years(labels) and not (labels % 1).to_numpy().any():
        return pd.PeriodIndex.from_ordinals(labels.to_numpy(np.int64) - 1970, freq="Y")
    return labels


def _join_months(
    columns: list[Column], grids: list[Grid], labels: list[Any], together: Grid | None
) -> Joined | None:
    """None if the series are on one grid already, `together`, and each at its frequency."""
    if together is not None and not (months_in(together.labels) or together.frequency == "annual"):
        return None
    labels = [_as_months(x) for x in labels]
    if not all(lengths := [months_in(x) for x in labels]):
        if together is not None:
            return None
        raise _cannot_join(columns, grids)
    dated = labels
    labels, notes = _by_middles(columns, grids, labels)
    finest, row = labels[int(np.argmin(lengths))], min(lengths)
    alike = len({x.dtype for x in labels}) == 1
    if alike and len(every := np.unique(np.concatenate([x.asi8 for x in labels]))) > 2:
        row = max(row, common_step(every) * row // finest.freq.n)  # as with a row for every fifth year

    placed = []
    sides = {grid.side for grid in grids}
    for column, grid, index, before in zip(columns, grids, labels, dated, strict=True):
        length = months_in(index)
        guessed = index is before and (grid.doubtful or column.stands == "unsure")
        own = column._replace(index=index)
        side = grid.side or column.stands
        if length > max(row, 12) and side and not column.periodic:  # a census is of the year of its date
            own = own._replace(index=periods(last_months(index) - (length - 12) * (side == "first"), 12))
        elif guessed and (length > row or {"first", "last"} <= sides):
            notes.append(_covers(column.name, str(column.index[0])[:10], int(last_months(index)[0]), length))
        if column.periodic and np.isnan(column.values).any():
            own, said = own_frequency(own, max(row, length), grid.side)
            notes += said
        placed.append(own)
    spans = tuple(max(months_in(column.index) // row, 1) for column in placed)
    if together is not None and max(spans) == 1:
        return None

    ends, origin = [last_months(column.index) for column in placed], int(last_months(finest)[0])
    for column, end in zip(placed, ends, strict=True):
        length = max(months_in(column.index), row)
        if length % row or ((end - origin) % row).any():
            raise ValueError(
                f"the periods of {column.name!r} do not end where those of the rows do: it is "
                f"{in_words(length, int(end[0]))}, and they are {in_words(row, origin)}. "
                "If dates were misread, give each series a PeriodIndex, as series.to_period('Y') does for "
                "calendar years; or else join them to a monthly series"
            )
    rows = [(end - origin) // row for end in ends]
    given = np.unique(np.concatenate([(last_months(x) - origin) // row for x in labels]))
    first = min(given[0], *(at.min() - span + 1 for at, span in zip(rows, spans, strict=True)))
    count = max(given[-1], *(at.max() for at in rows)) - first + 1
    if count > MAX_SPARSENESS * len(given):
        raise ValueError(f"the rows' labels lie on no regular grid: it has {count:,} rows for {len(given)}")
    values = _placed(placed, [at - first for at in rows], count)
    ordinals = finest.asi8[0] + (first + np.arange(count)) * (row * finest.freq.n // min(lengths))
    grid = of_periods(pd.PeriodIndex.from_ordinals(ordinals, freq=finest.freq, name=finest.name))
    if together is None or count > len(together.labels):
        notes += added(given - first, grid.labels, grid.frequency)
    return Joined(values, grid._replace(rough=any(g.rough for g in grids)), spans, notes)


def future_labels(index: Any, T: int, steps: int) -> Any:
    """Labels for the rows after the data's, or row numbers where the data's labels do not go on."""
    try:
        grid = None if index is None else interpret(index)
    except ValueError:  # a saved fit keeps its labels, whatever they are
        grid = None
    if grid is None or grid.label is None or grid.rows[-1] != len(grid.labels) - 1:
        return pd.RangeIndex(T, T + steps)
    return grid.label(grid.rows[-1] + np.arange(1, steps + 1)).rename(index.name)


def _months_in_row(index: Any) -> int:
    """How many months a row has, if the rows are periods that follow one another."""
    months = months_in(index)
    return months if months and common_step(index.asi8) <= index.freq.n else 0


def finer_labels(index: Any, T: int, N: int) -> Any:
    """Labels for N periods a row: months or quarters where that is what they are, else (row, period)."""
    rows = pd.RangeIndex(T) if index is None else index
    if N == 1:
        return rows
    months = _months_in_row(rows)
    if months in (N, 3 * N, 12 * N):
        ending, length = rows.freqstr.partition("-")[2], months // N
        last = last_months(rows)[0] - months + length * np.arange(1, T * N + 1)
        return periods(last, length, MONTH_CODES.index(ending) if ending else None)
    return pd.MultiIndex.from_product([rows.to_flat_index(), range(1, N + 1)], names=[rows.name, "period"])


def seasons(index: Any, T: int, period: int) -> Any:
    """Each row's season from 0: by the calendar if `period` rows make a year, else from the first row."""
    dated = _months_in_row(index) * period == 12
    return (np.arange(T) + (index.asi8[0] // index.freq.n if dated else 0)) % period
