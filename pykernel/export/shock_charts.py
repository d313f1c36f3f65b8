"""Pictures by variable and shock: responses, shares of variances, and historical decompositions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from .._arrays import Array
from ..analysis.paths import EXOG, INITIAL
from .canvas import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    LITERAL,
    MANY_POINTS,
    Canvas,
    area_style,
    line_style,
    shade,
    zero_line,
)
from .document import shortened
from .sketch import Subject
from .timeline import Timeline, between, timeline

LEVELS = (0.68, 0.9)
MAX_COLUMNS, MAX_PAIRS = 7, 60
ROUNDING = 1e-10  # of the largest part
NO_SHOCKS = {INITIAL: ("initial state", "#c9ccd1"), EXOG: ("regressors", "#5b6068")}


def _steps(subject: Subject) -> Timeline:
    table = subject.table
    return Timeline(table.index.to_numpy(float), table.attrs.get("axis", "steps"))


def _place(subject: Subject, shock: str) -> int:
    """A shock keeps its colour whichever others are chosen, unless there are more than can be told apart."""
    known = list(subject.table.columns.unique(1))
    return (known if len(known) <= 9 else subject.sources).index(shock)


def _grid(subject: Subject, canvas: Canvas) -> Any:
    """A panel for each variable and shock."""
    time, bands, shocks = _steps(subject), subject.bands(LEVELS), subject.sources
    pairs = [(name, shock) for name in subject.names for shock in shocks]
    titles = [f"{subject.heading(name)}\nshock: {subject.long(shock)}" for name, shock in pairs]
    square = 1 < len(shocks) <= MAX_COLUMNS and len(subject.names) > 1
    axes = canvas.panels(titles, len(shocks) if square else None, 2.1)
    for at, (ax, pair) in enumerate(zip(axes, pairs, strict=True)):
        (line,) = ax.plot(
            time.x, subject.table[pair].to_numpy(), marker="o" * (len(time.x) == 1), **line_style(0)
        )
        for label, artist in ({"estimate": line} | shade(ax, time.x, bands(pair), BLUE)).items():
            canvas.key(label, artist)
        zero_line(ax)
        ax.margins(x=0)
        if at % len(shocks) and subject.sketch.one_scale:
            ax.sharey(axes[at - at % len(shocks)])
            ax.autoscale(axis="y")
    return time


def _lines(subject: Subject, canvas: Canvas) -> Any:
    """A panel for each variable, or one for all, with a line for each shock."""
    time, names = _steps(subject), subject.names
    bands, together = subject.bands(LEVELS[-1:]), canvas.lone and len(names) > 1
    axes = canvas.panels([""]) * len(names) if together else canvas.panels([*map(subject.heading, names)])
    swatches: dict[str, Any] = {}
    for ax, name in zip(axes, names, strict=False):
        ax.margins(x=0)
        before = sum(not line.get_label().startswith("_child") for line in ax.lines)
        layer = before // len(subject.sources)  # a table drawn over another has other dashes
        for at, shock in enumerate(subject.sources):
            style = line_style(before + at if together else _place(subject, shock) + layer * len(COLOURS))
            values, label = subject.table[name, shock].to_numpy(), subject.long(shock)
            label = f"{subject.heading(name)}: {label}" if together else label
            (line,) = ax.plot(time.x, values, marker="o" * (len(values) == 1), **style)
            line.set_label(label.replace("$", r"\$"))  # for a legend of the user's own
            canvas.key(label, line, (name * together, shock))
            swatches |= shade(ax, time.x, bands((name, shock)), style["color"])
    for ax, name in zip(canvas.axes, names, strict=False):
        zero_line(ax)  # last, since `ax.legend(labels)` names the lines in their order
        if canvas.own:
            ax.set_label(name)
    for label, swatch in swatches.items():
        swatch.set_color(GREY)
        canvas.key(label, swatch)
    return time


def _by_step(subject: Subject, canvas: Canvas, most_pairs: int = MAX_PAIRS) -> Timeline:
    count = len(subject.names) * len(subject.sources)
    room = most_pairs if canvas.own else np.size(canvas.ax)
    return (_grid if subject.banded and count <= room else _lines)(subject, canvas)


def responses(subject: Subject, canvas: Canvas, most_pairs: int = MAX_PAIRS) -> Any:
    return canvas.finish(_by_step(subject, canvas, most_pairs), subject.sketch.label)


def _level(subject: Subject, name: str) -> float:
    """Where a stack stands: at zero, unless the initial state holds a level that dwarfs the shocks."""
    table = subject.table[name]
    if subject.sketch.kind != "stack" or INITIAL not in table:
        return 0
    initial, rest = table[INITIAL].to_numpy(), table.drop(columns=INITIAL).to_numpy()
    return (
        float(initial[-1]) if np.abs(initial).min() > np.abs(rest).sum(axis=1).max() + np.ptp(initial) else 0
    )


def _parts(subject: Subject, name: str) -> Iterator[tuple[str, str, Array, dict[str, Any]]]:
    """Each source's name, label, values and style. The shocks that are not chosen make one."""
    table = subject.table[name]
    apart = [source for source in table if source in NO_SHOCKS and subject.sketch.kind == "stack"]
    for source in subject.sources:
        if source not in apart:
            yield source, subject.long(source), table[source].to_numpy(), area_style(_place(subject, source))
    if rest := [source for source in table if source not in subject.sources and source not in apart]:
        yield "", "other shocks", table[rest].to_numpy().sum(axis=1), area_style(0) | {"facecolor": GREY}
    for source in apart:
        label, colour = NO_SHOCKS[source]
        label = label if subject.long(source) == source else subject.long(source)
        values = table[source].to_numpy() - _level(subject, name) * (source == INITIAL)
        yield source, label, values, area_style(0) | {"facecolor": colour}


def _stack(subject: Subject, canvas: Canvas, time: Timeline, rows: Any, height: float) -> list[Any]:
    """Positive parts go up from zero and negative ones down, each period as a bar that meets the next."""
    x, wide = time.x[rows], subject.sketch.kind == "stack" and len(subject.names) < 5
    half = np.diff(x) / 2 if len(x) > 1 else np.array([time.step / 2])
    edges = np.r_[x[0] - half[0], x[:-1] + half[: len(x) - 1], x[-1] + half[-1]]
    axes = canvas.panels([*map(subject.heading, subject.names)], 1 if wide else None, height)
    moving = {}
    for ax, name in zip(axes, subject.names, strict=False):
        largest = np.abs(np.nan_to_num(subject.table[name].to_numpy()[rows])).max()
        reached = dict.fromkeys((np.maximum, np.minimum), np.full(len(edges), _level(subject, name), float))
        for at, (source, label, values, style) in enumerate(_parts(subject, name)):
            values = np.nan_to_num(np.append(values[rows], values[rows][-1]))
            for side, base in reached.items():
                if np.abs(part := side(values, 0)).max() > ROUNDING * largest:
                    dense = len(x) * len(subject.sources) * len(axes) > MANY_POINTS
                    area = ax.fill_between(edges, base, base + part, step="post", rasterized=dense, **style)
                    if label not in ax.get_legend_handles_labels()[1]:
                        area.set_label(label.replace("$", r"\$"))
                    moving[at], reached[side] = (label, area, ("source", source)), base + part
        if canvas.own:
            ax.set_label(name)
        margin = 0.005 * (edges[-1] - edges[0]) * (time.unit == "date")  # for a tick at either end
        ax.set_xlim(edges[0] - margin, edges[-1] + margin)
    for at in sorted(moving):
        canvas.key(*moving[at])
    return axes


def stack(subject: Subject, canvas: Canvas) -> Any:
    time, rows = timeline(subject.table.index), between(subject.table.index, subject.start, subject.end)
    if not rows.any():
        raise ValueError("start and end leave no period to draw")
    for ax, name in zip(_stack(subject, canvas, time, rows, 2.6), subject.names, strict=False):
        total = subject.table[name].to_numpy().sum(axis=1)[rows]
        (line,) = ax.plot(time.x[rows], total, color=BLACK, linewidth=1.2, marker="o" * (len(total) == 1))
        canvas.key("total", line)
        zero_line(ax, at=_level(subject, name))
    raised = any(_level(subject, name) for name in subject.names)
    return canvas.finish(time, subject.sketch.label + ", stacked about the initial level" * raised)


def _percentages(axis: Any) -> None:
    axis.set_major_formatter(PercentFormatter(1, decimals=0))


def _named_rows(ax: Any, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), [shortened(label, 32) for label in labels], **LITERAL)
    ax.set(xlim=(0, 1), ylim=(len(labels) - 0.5, -0.5))
    _percentages(ax.xaxis)


def _whole_shares(subject: Subject, canvas: Canvas) -> None:
    """A bar for each variable; or with bands, a panel for each, and in it a row for each shock."""
    names, shocks = subject.names, subject.sources
    if subject.banded:
        bands, axes = (
            subject.bands(LEVELS),
            canvas.panels([*map(subject.long, names)], 2, 1 + len(shocks) / 5),
        )
        for ax, name in zip(axes, names, strict=False):
            for at, shock in enumerate(shocks):
                for depth, (level, ends) in enumerate(sorted(bands((name, shock)).items(), reverse=True)):
                    bar = ax.hlines(at, *ends, color=BLUE, alpha=0.4, linewidth=3 + 4 * depth)
                    canvas.key(f"{100 * level:g}% band", bar)
            (dots,) = ax.plot(
                subject.table[name][shocks].iloc[0].to_numpy(), range(len(shocks)), "o", color=BLUE
            )
            canvas.key("estimate", dots)
            _named_rows(ax, [*map(subject.long, shocks)])
        return
    (ax,) = canvas.panels([""], height=0.5 + 0.28 * len(names))
    left = np.zeros(len(names))
    for parts in zip(*(_parts(subject, name) for name in names), strict=True):
        (source, label, _, style), values = parts[0], np.nan_to_num([part[2][0] for part in parts])
        canvas.key(label, ax.barh(range(len(names)), values, 0.75, left, **style), ("source", source))
        left = left + values
    _named_rows(
        ax, [subject.long(name) + " (none)" * (not sum_) for name, sum_ in zip(names, left, strict=True)]
    )


def shares(subject: Subject, canvas: Canvas) -> Any:
    if np.isinf(subject.table.index[0]):
        _whole_shares(subject, canvas)
        return canvas.finish(None, "Shares in the variance")
    over = not canvas.own and any(ax.has_data() for ax in np.ravel(canvas.ax) if hasattr(ax, "has_data"))
    if subject.banded or over or (canvas.lone and len(subject.names) > 1):
        time = _by_step(subject, canvas)
    else:
        _stack(subject, canvas, time := _steps(subject), slice(None), 2.3)
    for ax in canvas.axes:
        ax.set_ylim(0, 1)
        _percentages(ax.yaxis)
    return canvas.finish(time, "Shares in the variance of the forecast error")
