"""A table of text as a DataFrame of floats, in date order, with a row for each skipped period."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Index, listed
from ..calendar import STANDS
from ..frames import matching
from ..labels import changes, interpret
from ..periods import last_months, month_text, months_in
from ..spacing import Grid, every_day, of_periods, uneven
from .date_column import kind_of, labels
from .dates import folded, spelling
from .kinds import DATE
from .numerals import as_text, decimal_mark, is_number, numbers, without_gaps
from .options import Options
from .table import Cells, Table

FIGURES = re.compile(r"=|[-+<>~]?[0-9][0-9.,]*( ?[^\d\s]{1,4})?$")
REMARKS = re.compile(r"(.*[ _.])?(flags?|status|(foot)?notes?|comments?|remarks?|footnote_codes)")


def _is_series(name: str, cells: Cells) -> bool:
    """Columns of words or of other dates are not, but one of numbers with a fault in it is."""
    if not isinstance(cells, list):
        return True
    if REMARKS.fullmatch(folded(name)):
        return False
    if not (filled := [cell for cell in cells if cell]):
        return bool(name)
    faulty = (FIGURES.match(cell) and not spelling(cell) for cell in filled)
    return any(map(is_number, filled)) or all(faulty)


def _repeats_dates(name: str, cells: Cells) -> bool:
    """Whether a column is a part of the dates, or only counts the rows."""
    if (word := folded(name)) not in ("year", "quarter", "month", "", "#", "obs", "unnamed: 0", "index"):
        return False
    stored, cells = not isinstance(cells, list), as_text(cells)
    if not all(map(str.isdecimal, cells)):
        return False
    counts = len(cells) > 2 and cells in ([str(k + first) for k in range(len(cells))] for first in (0, 1))
    return word in ("year", "quarter", "month") or (counts and (stored or word != "index"))


def _key(index: Any, columns: list[tuple[str, Cells]]) -> list[str] | None:
    """The column that names the series, in a table that stacks several."""
    for _, cells in columns:
        if not isinstance(cells, list):
            continue
        words = all(cells) and not any(map(is_number, set(cells)))
        if words and pd.MultiIndex.from_arrays([index, cells]).is_unique:
            return cells if 2 * len(set(cells)) <= len(cells) else None
    return None


def _grid(index: Any, frequency: str | None) -> Grid:
    """A frequency that the user names has a row for each of its periods."""
    if frequency is not None and frequency[0] == kind_of(index):
        if isinstance(index, pd.PeriodIndex):
            return of_periods(index, every=True)
        if isinstance(index, pd.DatetimeIndex) and index.is_normalized:
            return every_day(index)
    grid = interpret(index, timed=True)
    # Labels that lie only near a grid may be meant for `times=`, so a fit is left to judge them.
    if grid.rough and grid.frequency != "monthly":
        return uneven(index)
    if isinstance(grid.labels, pd.PeriodIndex) or (index.dtype.kind == "M" and index.is_normalized):
        return grid
    # So may numbers and times of day, which keep their rows unless few are missing.
    most = len(index) * (1 if index.dtype.kind == "f" else 2)
    return uneven(index) if len(grid.labels) > most else grid


def on_grid(frame: pd.DataFrame, frequency: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """Oldest first and with a row for each skipped period, and notes on what that took."""
    grid = _grid(frame.index, frequency)
    notes = changes(grid)
    if grid.doubtful and grid.side == "first" and grid.frequency != "quarterly":
        last = int(last_months(grid.labels)[0])
        notes.append(
            f"{frame.index.min().date()} is taken for the period from "
            f"{month_text(last - months_in(grid.labels) + 1)} to {month_text(last)}: if it stands for "
            "another, say so, as in frequency='Y' or frequency='Y-JUN'"
        )
    values = np.full((len(grid.labels), frame.shape[1]), np.nan)
    values[grid.rows] = frame.to_numpy()
    placed = pd.DataFrame(values, grid.labels, frame.columns)
    if grid.stands:
        placed.attrs[STANDS] = dict.fromkeys(frame.columns, grid.stands)
    return placed, notes


def _taken(cells: Cells, rows: Index, options: Options) -> Cells:
    if not isinstance(cells, list):
        return cells[rows]
    return without_gaps(cells if len(rows) == len(cells) else [cells[at] for at in rows], options.missing)


def _filled(cells: Cells) -> bool:
    return any(cells) if isinstance(cells, list) else not np.isnan(cells).all()


def as_frame(table: Table, default_name: str, options: Options) -> pd.DataFrame:
    rows = np.arange(len(table.rows))
    index = pd.RangeIndex(len(rows))
    if table.dates is not None:
        index, rows = labels(table.dates, folded(table.heading), options, table.place)
    elif options.date is None:
        for name, cells in table.columns:
            if DATE.fullmatch(folded(name)) and not any(map(is_number, as_text(cells))):
                raise ValueError(
                    f"column {name!r} has no dates: give date=False to take the rows in their order"
                )
        if not _filled(table.columns[0][1]) and isinstance(table.columns[0][1], list):
            table.grid.notes.append(
                "the first column is empty and no other has dates, so the rows are taken in their order: "
                "give date=False if that is right"
            )

    def place(at: int) -> str:
        return table.place(rows[at])

    columns = [(name, _taken(cells, rows, options)) for name, cells in table.columns]
    series = [(name, cells) for name, cells in columns if _is_series(name, cells)]
    if options.regressors is None and index.is_unique:
        table.grid.notes.extend(
            f"column {name!r} is left out of the regressors, since it holds text: write a dummy as 1 and 0"
            for name, cells in columns
            if name and not _is_series(name, cells)
        )
    if table.dates is not None:
        series = [column for column in series if not _repeats_dates(*column)] or series
    unnamed = iter(range(1, len(series) + 1))
    series = [
        (name or (default_name if len(series) == 1 else f"{default_name}{next(unnamed)}"), cells)
        for name, cells in series
    ]
    key = None
    if not index.is_unique and (key := _key(index, columns)) is None:
        later = int(index.duplicated().argmax())
        earlier = int(np.argmax(index == index[later]))
        raise ValueError(
            f"{place(earlier)} and {place(later)} are both for {index[later]}: leave one out with skip="
        )
    if key is not None or table.grid.turned:  # where empty columns and footnotes abound
        series = [(name, cells) for name, cells in series if _filled(cells)]
    if key is None and options.columns is not None:  # a fault in a column that is not wanted does not matter
        names = [name for name, _ in series]
        wanted = {name for column in options.columns for name in matching(names, column)}
        series = [(name, cells if name in wanted else [""] * len(cells)) for name, cells in series]
    if not series:
        raise ValueError("there is no column of numbers beside the dates")

    typed = [cells for _, cells in series if isinstance(cells, list)]
    mark = options.decimal or decimal_mark(typed, table.grid.separator, place)
    names = [name for name, _ in series]
    values = np.column_stack([numbers(name, cells, mark, options.missing, place) for name, cells in series])
    if key is not None:
        groups, (at, index) = list(dict.fromkeys(key)), pd.factorize(index)
        stacked, values = values, np.full((len(index), len(groups), len(names)), np.nan)
        values[at, pd.Index(groups).get_indexer(key)] = stacked
        values = values.reshape(len(index), -1)
        names = [group if len(names) == 1 else f"{group} {name}" for group in groups for name in names]
    asked = options.columns
    kept = [name for name in names if asked is None or any(matching([name], column) for column in asked)]
    if len(set(kept)) < len(kept):
        twice = sorted({name for name in kept if kept.count(name) > 1})
        raise ValueError(
            f"more than one column is named {listed(twice)}: rename them, or choose others with columns="
        )
    if table.grid.guessed_encoding and (foreign := [name for name in kept if not name.isascii()]):
        table.grid.notes.append(
            f"the text is not UTF-8, and was read as Western European (cp1252): if {foreign[0]!r} "
            "is not the name, give the code page, as in encoding='cp1250'"
        )
    frame, notes = on_grid(pd.DataFrame(values, index, names), options.frequency)
    table.grid.notes.extend(notes)
    return frame.rename_axis(table.heading or None)
