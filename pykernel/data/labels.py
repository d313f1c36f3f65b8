"""What the labels of rows mean. Files and pandas objects alike get their clock from `interpret`.

docs/sampling.md has the table of labels that this follows.
"""

import re
from collections import deque
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from . import spacing
from .codes import are_years, decoded, unknown_code
from .names import AS_THEY_STAND, RELABEL, YEAR, of_names
from .reading.date_column import Ambiguous, FiscalYears, from_spellings
from .reading.dates import folded, part_of_year, spelling
from .reading.kinds import DATE
from .reading.options import Options
from .spacing import UNEVEN, Grid, as_given

# The names of an index's levels that say which part of the year they count.
PARTS = {
    "Q": r"q(u?a?r?t(er|al|r)?)?|trimestre",
    "M": r"m(o|on|th|onth|onat|ois|es)?",
    "W": r"w(k|eek|oche)?",
    "S": r"h|s|half.*|sem(ester|estre)?",
}

# An optimiser or a sampler calls `loglike` on one frame again and again.
_recent: deque[tuple[Any, Any, Grid]] = deque(maxlen=4)


def interpret(index: Any, timed: bool = False) -> Grid:
    """The row of each label, on the clock that the labels keep.

    With `timed`, whole numbers are known to be times, and not the row numbers of a table that was sorted.
    """
    if isinstance(index, pd.RangeIndex) and index.step == 1 and index.start < 1000:
        return Grid(np.arange(len(index)), index, spacing.UNDATED, lambda rows: pd.Index(index.start + rows))
    key = timed, index.names, getattr(index, "freq", None)  # what can change in an index
    known = (grid for seen, its_key, grid in tuple(_recent) if seen.is_(index) and its_key == key)
    if (grid := next(known, None)) is None:
        grid = _grid(understood(index), timed)
        _recent.append((index, key, grid))
    return grid if grid.labels.nlevels > 1 else grid._replace(labels=grid.labels.rename(index.name))


def require_even(grid: Grid, roughly: bool = True) -> None:
    """With `roughly`, labels may lie only near their rows' times."""
    if grid.frequency == UNEVEN or (grid.rough and not roughly):
        shown = f"{', '.join(map(str, grid.labels[:4]))}, ..." if grid.frequency == UNEVEN else grid.frequency
        raise ValueError(
            f"the rows are not evenly spaced ({shown}). Give a model in continuous time their times, as in "
            f"times=data.index; or reindex the data to a regular grid, with NaN for each gap. {AS_THEY_STAND}"
        )


def changes(grid: Grid) -> list[str]:
    """Notes on all that was done to the rows."""
    notes = [f"Row labels: {grid.remark}."] if grid.remark else []
    steps = np.diff(grid.rows)
    if (steps < 0).any():
        how = "came newest first" if (steps < 0).all() else "were out of order"
        notes.append(f"Rows reordered: they {how}, and are sorted by their labels, oldest first.")
    return notes + added(grid.rows, grid.labels, grid.frequency)


def added(rows: Any, labels: Any, frequency: str) -> list[str]:
    """A note on the labels that none of the distinct `rows` has."""
    if len(rows) == len(labels):
        return []
    new = np.setdiff1d(np.arange(len(labels)), rows)
    shown = ", ".join(labels[new[:3]].astype(str)) + ", ..." * (len(new) > 3)
    return [
        f"Rows added: {len(new)} of the {len(labels)} ({shown}), as gaps, since the labels skip them. "
        f"The frequency is taken to be: {frequency}."
    ]


def is_timed(index: Any) -> bool:
    """Whether understood labels tell the time, as the row numbers of a table do not."""
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "mMf":
        return True
    if index.dtype.kind not in "iu":
        return False
    name = folded(index.name) if isinstance(index.name, str) else ""
    if name == "t" or DATE.fullmatch(name) or (index.min() >= 1500 and index.max() < 2200):
        return True
    return index.is_monotonic_decreasing and (are_years(index) or _count_days_or_seconds(index))


def _count_days_or_seconds(falling: Any) -> bool:
    """Whether whole numbers are too large for row numbers, or step by the days of months or quarters."""
    steps = set(np.diff(falling[::-1]).tolist())
    return bool(falling[-1] >= 1e8 or any({k, k + 1} <= steps <= {k - 2, k - 1, k, k + 1} for k in (30, 91)))


def understood(index: Any) -> Any:
    """The labels as periods, dates, durations or numbers, in their order. Any others stay as they are."""
    if isinstance(index, pd.MultiIndex):
        return _from_levels(index)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.to_list(), name=index.name)
    if isinstance(index, pd.IntervalIndex):
        index = index.right if index.closed == "right" else index.left
    if index.hasnans:
        if index.isna().mean() >= 0.5 and index.dtype.kind not in "mM" and not hasattr(index, "freq"):
            return index.astype(object)  # as where only each year's first row has a label
        raise ValueError(f"a row of the data has no date or label: row {index.isna().argmax()}, from 0")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind not in "iuf" or not isinstance(index.dtype, np.dtype):
        index = _from_objects(index)
    if index.dtype.kind in "iuf" and (found := decoded(index.to_numpy())):
        try:
            return _settled(found, list(map(str, index)))
        except FiscalYears:
            return index.astype(str)
        except Ambiguous:
            raise ValueError(
                f"labels such as {index[0]} may be months or parts of a year. {RELABEL}"
            ) from None
    return index


def _settled(found: Any, cells: list[str]) -> Any:
    def refusal(at: int) -> ValueError:
        return ValueError(f"the label {cells[at]!r} of row {at} is not a date, as the others are. {RELABEL}")

    return from_spellings(found, cells, Options(), "row {}".format, refusal)[0]


def _from_objects(index: Any) -> Any:
    kind, labels = pd.api.types.infer_dtype(index), index.to_list()
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.Index(np.array(labels, np.int64 if kind == "integer" else float), name=index.name)
    if kind in ("date", "datetime", "datetime64"):
        if len({getattr(label, "tzinfo", None) for label in labels}) == 1:
            return pd.DatetimeIndex(labels)
        return pd.to_datetime(labels, utc=True)
    if kind == "timedelta":
        return pd.TimedeltaIndex(labels)
    if all(isinstance(label, pd.Period) for label in labels):
        if len({label.freq for label in labels}) > 1:
            raise ValueError("the rows' periods are of several frequencies: give each as a series of its own")
        return pd.PeriodIndex(labels)
    if all(isinstance(label, tuple) and len(label) == len(labels[0]) > 0 for label in labels):
        found = _from_levels(pd.MultiIndex.from_tuples(labels))
        return index if isinstance(found, pd.MultiIndex) else found
    found = _from_text(tuple(str(label).strip() for label in labels))
    return index if found is None else found.rename(index.name)


@lru_cache(maxsize=8)
def _from_text(cells: tuple[str, ...]) -> Any:
    found = [spelling(cell) for cell in cells]
    if not all(found) and all(re.fullmatch(r"-?\d{1,15}(\.\d+)?", cell) for cell in cells):
        return pd.Index(pd.to_numeric(list(cells)))
    unread = [cell for cell, date in zip(cells, found, strict=True) if not date]
    # One label that is no date is a mistake. Several that name a year are in a language that is not known.
    if 2 * len(unread) >= len(cells) or (len(unread) > 1 and all(map(YEAR.search, unread))):
        return None
    try:
        return _settled(found, list(cells))
    except FiscalYears:
        return None
    except ValueError as error:
        # Where the rows are in order on one of the readings, they can stand, with a note.
        if all(date and date.kind in ("part", "order", "W") for date in found):
            for fields in ((1, 2, 3), (1, 3, 2), (3, 2, 1), (2, 3, 1)):
                keys = [tuple(date[k] for k in fields) for date in found if date]
                if keys == sorted(set(keys)):
                    return None
        if not isinstance(error, Ambiguous):
            raise
        raise ValueError(f"{error.doubt}. {RELABEL}") from None


def _from_levels(index: Any) -> Any:
    """Dates from levels for the year, its part and perhaps the day. A level with one value says nothing."""
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    varied = [level for level in levels if level.nunique() > 1]
    years = [x for x in levels if all(YEAR.fullmatch(str(v).removesuffix(".0")) for v in x.unique())]
    rest = [level for level in varied if not years or level is not years[0]]
    if not years or not rest:
        return understood(varied[0]) if len(varied) == 1 else index
    if len(levels) == 3 and all(level.dtype.kind in "iu" for level in levels):  # perhaps all in one month
        rest = [level for level in levels if level is not years[0]]
    rest.sort(key=lambda level: folded(str(level.name)) == "day")
    year, *parts = ([str(v).removesuffix(".0") for v in level] for level in (years[0], *rest))
    letter = next((k for k, form in PARTS.items() if re.fullmatch(form, folded(str(rest[0].name)))), "")
    if len(parts) == 2 and letter in ("M", ""):
        cells = [f"{y}-{m}-{d}" for y, m, d in zip(year, *parts, strict=True)]
    elif len(parts) == 1:
        if not letter and all(map(str.isdecimal, parts[0])):
            letter = {2: "S", 4: "Q", 12: "M", 52: "W", 53: "W"}.get(max(map(int, parts[0])), "?")
        # Weeks that never reach 53 in a year that has so many are not the ISO calendar's.
        longer = (pd.Timestamp(int(y), 12, 28).week == 53 for y in set(year) - {max(year)})
        if letter == "W" and "53" not in parts[0] and any(longer):
            return index
        spelled = (letter + part if part.isdecimal() else part_of_year(part) or part for part in parts[0])
        cells = [f"{y} {part}" for y, part in zip(year, spelled, strict=True)]
    else:
        return index
    if not all(map(spelling, cells)) or "0" in parts[0]:
        return index
    return index if (found := _from_text(tuple(cells))) is None else found


def _grid(index: Any, timed: bool) -> Grid:
    numeric = index.dtype.kind in "iuf"
    if not (numeric or is_timed(index)):
        return of_names(index)
    if numeric and not (timed or is_timed(index) or (index.is_monotonic_increasing and index.is_unique)):
        return as_given(
            index,
            "they do not rise, and are taken for the row numbers of a table that was sorted or joined, "
            "so the rows stay in the order given. If they count time, give data.sort_index()",
        )
    if not index.is_unique:
        if numeric and _years_or_seasons(index.to_numpy(float)):
            return as_given(index, "each stands for several rows, which are taken in the order given")
        raise ValueError(
            f"the data have more than one row for {index[index.duplicated()][0]}: drop or combine them"
        )
    if isinstance(index, pd.PeriodIndex):
        return spacing.of_periods(index)
    if not numeric:
        return spacing.of_dates(index) if isinstance(index, pd.DatetimeIndex) else spacing.of_ticks(index)
    if not np.isfinite(values := index.to_numpy()).all():
        raise ValueError("a row of the data has a label that is not finite")
    if leap := unknown_code(np.sort(values)):
        doubt = f"leap from {leap[0]} to {leap[1]} and so on, like dates in a code that is not known"
        if values.dtype.kind != "f":
            raise ValueError(f"the labels {doubt}. {RELABEL}")
        remark = f"they {doubt}, so the rows are taken as evenly spaced, with none left out"
        return spacing.uneven(index)._replace(frequency=spacing.UNDATED, remark=remark, rough=True)
    return spacing.of_numbers(index, values.min() >= 1500 and values.max() < 2200)


def _years_or_seasons(values: Array) -> bool:
    """Whether numbers repeat because they give only the year of each row, or only its quarter or month."""
    steps = np.diff(values)
    if (steps < 0).any():
        return bool(values.max() <= 12 and np.isin(steps, (1, -np.ptp(values))).all())
    rises = steps[steps > 0]
    return bool(len(steps) - len(rises) > max(1, 0.15 * len(steps)) and (rises < 1.5 * rises[:1]).all())
