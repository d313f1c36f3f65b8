"""Where labelled rows stand on a picture's axis of time."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates, ticker

from .._arrays import Array, Mask

mdates: Any = dates  # it has no types


class Timeline(NamedTuple):
    x: Array  # a period stands at its middle, and dates are in Matplotlib's days
    unit: str  # "date", or the axis's label

    @property
    def step(self) -> float:
        return (float(np.median(np.abs(np.diff(self.x)))) if len(self.x) > 1 else 0) or 1

    def mark(self, ax: Any, ticks: int = 6) -> None:
        """Call it once all is drawn."""
        if self.unit != "date":
            whole = self.unit != "time" and np.ptp(ax.get_xlim()) > 2
            ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
            return
        ax.xaxis_date()
        locator = mdates.AutoDateLocator(minticks=2, maxticks=max(ticks, 5))
        locator.intervald[mdates.YEARLY] = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000]
        brief = np.ptp(ax.get_xlim()) < 366  # so that no tick may name the year
        ax.xaxis.set(
            major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator, show_offset=brief)
        )


def _spans(index: Any) -> tuple[Array, Array] | None:
    """The days at which periods begin and end, if Matplotlib's calendar has room for them."""
    if isinstance(index, pd.PeriodIndex) and 100 < index.min().year <= index.max().year < 9000:
        with suppress(ValueError, OverflowError):
            return mdates.date2num(index.start_time.to_numpy()), mdates.date2num(index.end_time.to_numpy())
    return None


def timeline(index: Any) -> Timeline:
    """Dates, times or numbers where the labels are such, and else the rows' own numbers."""
    if isinstance(index, pd.MultiIndex) and index.names[-1] == "period":  # of a clock finer than the rows
        period = index.get_level_values(-1).to_numpy(float)
        N = int(period.max())
        rows = index.get_level_values(0)[::N]
        if (spans := _spans(rows)) is not None:
            begins, ends = (np.repeat(side, N) for side in spans)
            return Timeline(begins + (ends - begins) * (period - 0.5) / N, "date")
        coarse = timeline(rows)
        lengths = np.diff(coarse.x, prepend=coarse.x[0] - coarse.step)
        return Timeline(np.repeat(coarse.x, N) + np.repeat(lengths, N) * (period / N - 1), coarse.unit)
    if (spans := _spans(index)) is not None:
        return Timeline((spans[0] + spans[1]) / 2, "date")
    if isinstance(index, pd.DatetimeIndex):
        return Timeline(mdates.date2num(index.tz_localize(None).to_numpy()), "date")
    if isinstance(index, pd.TimedeltaIndex):
        return Timeline(index.total_seconds().to_numpy() / 86400, "days")
    if index.dtype.kind in "iuf":
        return Timeline(index.to_numpy(float), "time" if index.dtype.kind == "f" else "row")
    return Timeline(np.arange(len(index), dtype=float), "row")


def between(index: Any, start: Any, end: Any) -> Mask:
    """The rows from one label to another, both included. A year such as 1990 stands for all its rows."""
    start = None if isinstance(start, str) and start == "all" else start
    if start is None and end is None:
        return np.ones(len(index), bool)
    labels = index.get_level_values(0)
    dated = isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex)
    kept = np.ones(len(index), bool)
    try:
        for limit, side, inside in (
            (start, "start_time", np.greater_equal),
            (end, "end_time", np.less_equal),
        ):
            if limit is not None and dated:
                period = limit if isinstance(limit, pd.Period) else pd.Period(str(limit))
                kept &= inside(getattr(labels, side, labels).tz_localize(None), getattr(period, side))
            elif limit is not None:
                kept &= inside(labels, limit)
    except (TypeError, ValueError):
        raise ValueError(
            f"start and end must be labels like those of the rows, such as {labels[0]}"
        ) from None
    return kept
