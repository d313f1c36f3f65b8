"""Pictures over time: smoothed and filtered paths, shocks, and fan charts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .canvas import BLACK, BLUE, MANY_POINTS, ORANGE, Canvas, shade, zero_line
from .sketch import Subject
from .timeline import Timeline, between, timeline

PATH_LEVELS, FAN_LEVELS = (0.9,), (0.5, 0.7, 0.9)


def line_through(ax: Any, x: Array, y: Array, colour: str, width: float = 1.2) -> Any:
    """Through the values that there are, which are marked if they are few or have gaps between them."""
    seen = np.flatnonzero(~np.isnan(y))
    marker = "." * bool(len(seen) == 1 or (np.diff(seen) > 1).any())
    size = 9 if len(seen) == 1 else 3
    return ax.plot(x[seen], y[seen], color=colour, linewidth=width, marker=marker, markersize=size)[0]


def _records(subject: Subject, name: str, x: Array) -> tuple[Array, Array] | None:
    """The data among the periods `x`, if they are in the path's own units: not sums or changes of it."""
    data, rule, N = subject.found.data, subject.sketch.rules.get(name), subject.sketch.N
    if rule is None or data is None or name not in data or len(x) != len(data) * N:
        return None
    if rule.difference or rule.integrated or rule.kind not in ("point", "average"):
        return None
    last = N * np.arange(1, len(data) + 1) - 1
    first = last if rule.kind == "point" else np.maximum(last + 1 - N * (rule.span or 1), 0)
    return (x[first] + x[last]) / 2, data[name].to_numpy()


def _path(subject: Subject, canvas: Canvas, ax: Any, name: str, x: Array, rows: Any, bands: Any) -> None:
    mean, ends = subject.table[name].to_numpy()[rows], bands(name, rows)
    for lower, _ in ends.values():  # before the data have shown a unit root's level, it has no estimate
        mean = np.where(np.isinf(lower), np.nan, mean)
    line = line_through(
        ax, x[rows], mean, BLUE, 1.2 if len(rows) < 250 * (4 - min(canvas.columns, 3)) else 0.7
    )
    canvas.key(subject.sketch.label, line)
    swatches = shade(ax, x[rows], ends, BLUE)
    for label, swatch in swatches.items() if subject.sketch.kind == "path" else ():  # a fan names its own
        canvas.key(label, swatch)
    if (records := _records(subject, name, x)) is not None:
        at, values = records
        shown = (at >= x[rows[0]]) & (at <= x[rows[-1]]) & ~np.isnan(values)
        # Data that are the path itself would only hide it.
        if shown.any() and not (shown.sum() == len(rows) and np.allclose(values[shown], mean, 1e-7, 0)):
            size, dense = 3.5 if shown.sum() < 100 else 2, bool(shown.sum() > MANY_POINTS)
            (dots,) = ax.plot(at[shown], values[shown], ".", color=BLACK, markersize=size, rasterized=dense)
            canvas.key("data", dots)


def _panels(subject: Subject, canvas: Canvas, columns: int | None) -> Any:
    return zip(canvas.panels([*map(subject.long, subject.names)], columns), subject.names, strict=False)


def _rows(subject: Subject, time: Timeline) -> Any:
    rows = np.flatnonzero(between(subject.table.index, subject.start, subject.end))
    if not len(rows):
        raise ValueError("start and end leave no period to draw")
    return rows[np.argsort(time.x[rows], kind="stable")]


def path(subject: Subject, canvas: Canvas) -> Any:
    time, bands = timeline(subject.table.index), subject.bands(PATH_LEVELS)
    rows = _rows(subject, time)
    for ax, name in _panels(subject, canvas, 1 if len(subject.names) < 4 else None):
        _path(subject, canvas, ax, name, time.x, rows, bands)
        ax.margins(x=0.01)
        zero_line(ax, always=False)
    return canvas.finish(time)


def fan(subject: Subject, canvas: Canvas) -> Any:
    """The recent data, or the smoothed path of what they do not record, and then the forecast."""
    sketch, ahead, bands = subject.sketch, timeline(subject.table.index), subject.bands(FAN_LEVELS)
    past = None
    if sketch.past is not None:
        past = Subject(sketch.past(subject.names), replace(sketch, label="smoothed"))
        past_bands = subject.bands(FAN_LEVELS, past.found)
    before = subject.found.data if past is None else past.table
    time, recorded = timeline(before.index), past is None and not sketch.rules
    if past is None and not recorded:
        time = ahead
    elif ahead.unit != time.unit or (sketch.label == "forecast" and ahead.x[0] <= time.x[-1]):
        ahead = Timeline(time.x[-1] + time.step * np.arange(1, len(ahead.x) + 1), time.unit)
    recent = np.arange(len(before))[-max(3 * len(ahead.x), 20 * (sketch.N if past else 1)) :]
    if subject.start is not None:
        recent = np.flatnonzero(between(before.index, subject.start, None))
    rows = _rows(subject, ahead)
    for ax, name in _panels(subject, canvas, None):
        mean = subject.table[name].to_numpy()
        seen = rows[~np.isnan(mean[rows])]
        x, mean, ends = ahead.x[seen], mean[seen], bands(name, seen)
        if past is not None and len(recent):
            _path(past, canvas, ax, name, time.x, recent, past_bands)
            x, mean = np.r_[time.x[-1], x], np.r_[past.table[name].iloc[-1], mean]
            last = past_bands(name, [-1])
            ends = {level: tuple(map(np.append, last[level], ends[level])) for level in ends}  # type: ignore[misc]
        elif recorded and np.isfinite(values := before[name].to_numpy()[recent]).any():
            canvas.key("data", line_through(ax, time.x[recent], values, BLUE))
            at = np.flatnonzero(np.isfinite(values))[-1]
            if len(x) > 1:  # the fan opens from the last value
                x, mean = np.r_[time.x[recent][at], x], np.r_[values[at], mean]
                ends = {
                    level: (np.r_[mean[0], low], np.r_[mean[0], high]) for level, (low, high) in ends.items()
                }
        if len(x):
            line = line_through(ax, x, mean, ORANGE, 1.5)
            for label, artist in ({sketch.label: line} | shade(ax, x, ends, ORANGE)).items():
                canvas.key(label, artist)
        ax.margins(x=0.01 if len(x) > 1 else 0.04)
        zero_line(ax, always=False)
    return canvas.finish(time)
