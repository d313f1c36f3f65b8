"""Data for a model in continuous time: their labels are checked against the times of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .calendar import Column, Joined, join
from .codes import are_years
from .labels import changes, interpret, is_timed, require_even, understood
from .names import AS_THEY_STAND
from .spacing import BUSINESS_DAYS, Grid

GIVEN = "at the times given"
SLACK = 0.12  # February is this much shorter than March
CALENDAR_STEPS = ((1, 0.8), (7, 1.1), (30, 2.5), (91, 2.5), (182.5, 2.5), (365, 2.5))  # in days, give or take


def on_interval(joined: Joined, interval: float) -> Joined:
    """For rows that are `interval` apart."""
    grid, notes = joined.grid, list(joined.notes)
    require_even(grid, roughly=grid.rough and _by_calendar(grid.labels))
    if grid.frequency == BUSINESS_DAYS:
        notes.append(
            "Time between rows: each business day is one interval, so no time passes over a weekend. "
            "For calendar time, give times=data.index."
        )
    elif grid.label is not None and grid.labels.dtype.kind in "iuf" and len(grid.labels) > 1:
        step = (grid.labels[-1] - grid.labels[0]) / (len(grid.labels) - 1)
        if step != 1 and interval == 1:
            cure = f"For parameters in the labels' unit of time, give interval={step:.6g}"
            if len(grid.labels) > len(grid.rows) and grid.labels.dtype.kind == "f":
                raise ValueError(
                    f"the rows are not evenly spaced: give times=data.index, or interval={step:.6g}"
                )
            notes.append(f"Time between rows: it is taken as 1, but the labels step by {step:.6g}. {cure}.")
    if any(note.startswith("Rows added") for note in notes):
        notes.append(
            f"Time between rows: one interval ({interval:g}) passes in each, the added ones too. To put only "
            "the given rows at their times, give times=data.index."
        )
    return joined._replace(notes=notes)


def _by_calendar(labels: Any) -> bool:
    """Whether times, in days or years, are uneven only because the calendar's months and years are."""
    if labels.dtype.kind not in "fm":
        return False
    steps = np.diff(labels.to_numpy())
    for days in (steps, steps * 365.25) if labels.dtype.kind == "f" else (steps / np.timedelta64(1, "D"),):
        whole = np.median(np.abs(days - np.rint(days))) < 0.1
        if whole and any((np.abs(days - usual) < slack).all() for usual, slack in CALENDAR_STEPS):
            return True
    return False


def at_times(columns: list[Column], times: Array, origin: Any) -> Joined:
    """A row for each of `times`, which are years from the date `origin` if there is one."""
    index, notes = columns[0].index, []
    if not all(column.index.equals(index) for column in columns[1:]):
        joined = join(columns)
        values, index, notes = joined.values, joined.grid.labels, joined.notes
        if len(index) != len(times):
            seen = ~np.isnan(values).all(axis=1)
            values, index = values[seen], index[seen]
            notes = [note for note in notes if not note.startswith("Rows added")]
        spans = joined.spans
    else:
        values, spans = np.column_stack([column.values for column in columns]), (1,) * len(columns)
    grid = Grid(np.arange(len(index)), index, GIVEN)
    try:
        labels = understood(index)
    except ValueError:  # the times say what such labels do not
        labels = None
    if labels is None or len(index) != len(times) or not (is_timed(labels) or labels.dtype.kind in "iu"):
        return Joined(values, grid, spans, notes)
    dated = labels.dtype.kind not in "iuf"
    if is_timed(labels):
        order = grid.rows[::-1] if labels.is_monotonic_decreasing else labels.argsort(kind="stable")
        # Other numbers may be ages or depths, and are sorted only if the times then bear them out.
        if labels.nunique() > 1 and (dated or are_years(labels) or _agree(labels[order], times)):
            grid, labels = Grid(np.argsort(order), index[order], GIVEN), labels[order]
            values, notes = values[order], notes + changes(grid)
    if origin is not None and dated and labels.dtype.kind != "m":
        _require_same_dates(labels, times, origin)
    if (is_timed(labels) or np.ptp(np.diff(labels))) and not _agree(labels, times):
        notes = [
            *notes,
            "Row labels: they are not spaced as `times` are, and the rows are put at `times`. If the labels "
            "are right, give times=data.index.",
        ]
    return Joined(values, grid, spans, notes)


def _readings(labels: Any, origin: Any = None) -> list[Array]:
    """The labels as numbers: dates in years from `origin`, and periods by their ends and their starts."""
    if not isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        return [labels.asi8.astype(float) if labels.dtype.kind == "m" else labels.to_numpy(float)]
    sides = [labels.end_time, labels.start_time] if isinstance(labels, pd.PeriodIndex) else [labels]
    sides = [pd.to_datetime(dates, utc=True) for dates in sides]
    zero = sides[0][0] if origin is None else origin
    return [(dates - zero).total_seconds().to_numpy() / 86400 / 365.25 for dates in sides]


def _spaced_alike(labels: Array, times: Array) -> bool:
    """Whether each row is as far from the one before by its label as by its time, in any unit."""
    if not np.ptp(labels):
        return False
    by_label, by_time = np.diff(labels) / np.ptp(labels), np.diff(times) / np.ptp(times)
    return bool((np.abs(by_label - by_time) <= SLACK * np.maximum(by_time, np.median(by_time))).all())


def _agree(labels: Any, times: Array) -> bool:
    if any(_spaced_alike(reading, times) for reading in _readings(labels)):
        return True
    try:  # the times may count working days, say
        grid = interpret(labels, timed=True)
    except ValueError:
        return False
    return grid.label is not None and _spaced_alike(grid.rows.astype(float), times)


def _require_same_dates(labels: Any, times: Array, origin: Any) -> None:
    """Times that are dates may mark another day of the labels' periods, but not other periods."""
    apart = min((np.abs(years - times) for years in _readings(labels, origin)), key=np.max)
    if apart.max() > np.diff(times).max() + 1 / 365:
        at = int(apart.argmax())
        raise ValueError(
            f"`times` disagree with the rows' labels, as in row {at}, which is labelled {labels[at]}. If the "
            f"labels are right, give times=data.index. {AS_THEY_STAND}"
        )
