"""Data for a model in continuous time: their labels must bear out the times at which it puts the rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .calendar import Column, Joined, join
from .labels import AS_THEY_STAND, changes, interpret, is_timed, require_even, understood
from .spacing import BUSINESS_DAYS, Grid

GIVEN = "at the times given"
SLACK = 0.12  # February is this much shorter than March


def on_interval(joined: Joined, interval: float) -> Joined:
    """For rows that are `interval` apart."""
    grid, notes = joined.grid, list(joined.notes)
    require_even(grid, roughly=False)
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
    if labels is not None and len(index) == len(times):
        if is_timed(labels):
            order = labels.argsort(kind="stable")
            grid = Grid(np.argsort(order), index[order], GIVEN)
            values, notes = values[order], notes + changes(grid)
            _require_agreement(labels[order], times, origin)
        elif (
            labels.dtype.kind in "iu" and np.ptp(np.diff(labels)) and _disagreement(labels.to_numpy(), times)
        ):
            notes = [*notes, "Row labels: they are taken for row numbers, and `times` for the rows' times."]
    return Joined(values, grid, spans, notes)


def _disagreement(labels: Array, times: Array) -> int | None:
    """The first row that is not as far from the one before by its label as by its time, in any unit."""
    if not np.ptp(labels):
        return 1
    by_label, by_time = np.diff(labels) / np.ptp(labels), np.diff(times) / np.ptp(times)
    off = np.abs(by_label - by_time) > SLACK * np.maximum(by_time, np.median(by_time))
    return int(off.argmax()) + 1 if off.any() else None


def _require_agreement(labels: Any, times: Array, origin: Any) -> None:
    readings: list[Any] = [labels]
    if isinstance(labels, pd.PeriodIndex):
        readings = [labels.end_time, labels.start_time]
    if readings[0].dtype.kind == "M":
        readings = [pd.to_datetime(dates, utc=True) for dates in readings]
        zero = readings[0][0] if origin is None else origin
        readings = [(dates - zero).total_seconds().to_numpy() / 86400 / 365.25 for dates in readings]
        # Dates may mark another day of the same periods, but not other periods.
        apart = min(float(np.abs(years - times).max()) for years in readings)
        if origin is not None and apart > np.diff(times).max() + 1 / 365:
            raise _mismatch(labels, int(np.abs(readings[0] - times).argmax()))
    else:
        readings = [labels.asi8.astype(float) if labels.dtype.kind == "m" else labels.to_numpy(float)]
    faults = [_disagreement(reading, times) for reading in readings]
    if None in faults:
        return
    # The times may count working days, say.
    grid = interpret(labels, timed=True) if labels.is_unique else None
    if grid is None or grid.label is None or _disagreement(grid.rows.astype(float), times) is not None:
        raise _mismatch(labels, faults[0] or 0)


def _mismatch(labels: Any, at: int) -> ValueError:
    return ValueError(
        f"`times` disagree with the rows' labels, as in row {at}, which is labelled {labels[at]}. If the "
        f"labels are right, give times=data.index. {AS_THEY_STAND}"
    )
