"""The one style of all pictures, and their panels, titles and legends."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from .._arrays import Array
from .document import shortened
from .timeline import Timeline

BLUE, ORANGE, GREY, BLACK = "#1f5fa8", "#d9730d", "#8a8f98", "#1c1f24"
# They stay apart in the common kinds of colour blindness. Past the seventh, dashes or hatches help.
COLOURS = (BLUE, ORANGE, "#7cc4ee", "#882255", "#e6cf6a", "#009e73", "#dd9fc3")
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
HATCHES = (None, "/////", ".....", "xxxx", "\\\\\\\\\\", "----")
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
}
LITERAL: Any = {"parse_math": False, "usetex": False}  # users' names are drawn as they are, never as TeX
WIDTH = 9.0
MAX_PANELS = 120
MANY_POINTS = 1500  # past which an area is a bitmap, even in a vector file


def line_style(at: int) -> dict[str, Any]:
    turn, colour = divmod(at, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)], "linewidth": 1.4}


def area_style(at: int) -> dict[str, Any]:
    turn, colour = divmod(at, len(COLOURS))
    hatch = HATCHES[turn % len(HATCHES)]
    return {"facecolor": COLOURS[colour], "hatch": hatch, "edgecolor": "white", "linewidth": 0}


def zero_line(ax: Any, always: bool = True, at: float = 0) -> None:
    low, high = ax.get_ylim()
    if always or low < 0 < high:
        ax.axhline(at, color=GREY, linewidth=0.6, zorder=1.5)


def shade(ax: Any, x: Array, bands: Mapping[float, tuple[Array, Array]], colour: str) -> dict[str, Any]:
    """Nested bands, darker inward, with a swatch of each for the legend. Lone values get bars."""
    swatches = {}
    for depth, (level, (lower, upper)) in enumerate(sorted(bands.items(), reverse=True), 1):
        seen = np.isfinite(lower) & np.isfinite(upper)
        if not (upper[seen] > lower[seen]).any():
            continue
        alpha = 0.22 if len(bands) < 4 else 0.6 / len(bands)
        style = {"color": colour, "alpha": alpha, "rasterized": len(x) > MANY_POINTS}
        if len(x) == 1:
            ax.vlines(x, lower, upper, linewidth=9, **style)
        else:
            ax.fill_between(x, lower, upper, where=seen, linewidth=0, **style)
        swatch = Patch(color=colour, alpha=1 - (1 - alpha) ** depth, linewidth=0)
        swatches[f"{100 * level:g}% band"] = swatch
    return dict(reversed(swatches.items()))


def _wrapped(text: str, room: int) -> list[str]:
    return textwrap.wrap(shortened(text, 200), room, max_lines=3, placeholder="…")


def _legend_rows(labels: Sequence[str], inches: float) -> int:
    """The fewest in which the columns fit side by side. An entry's swatch takes the room of eight letters."""
    for rows in range(1, len(labels)):
        columns = np.array_split([len(label) + 8 for label in labels], -(-len(labels) // rows))
        if sum(column.max() for column in columns) < 13 * inches:
            return rows
    return len(labels)


class Panel(Axes):
    """Axes that answer for their figure's legend, as those of pandas' plots do for their own."""

    def get_legend(self) -> Any:
        return super().get_legend() or next(iter(self.figure.legends), None)

    def legend(self, *args: Any, **options: Any) -> Any:
        for shared in list(self.figure.legends):
            shared.remove()
        return super().legend(*args, **options)


def fix_layout(figure: Any) -> None:
    """Sets the margins of a finished figure by rule. To measure its text costs as much as to draw it."""
    figure.set_layout_engine(None)
    axes, (width, height) = figure.axes, figure.get_size_inches()
    rows, columns = axes[0].get_gridspec().get_geometry()
    letters = (
        len(text) for ax in axes for text in ax.yaxis.get_major_formatter().format_ticks(ax.get_yticks())
    )
    left = 0.3 + 0.08 * max(
        letters, default=0
    )  # with room for a decimal more, as the ticks follow the new size
    above = 0.14 + 0.17 * max(ax.get_title("left").count("\n") + 1 for ax in axes)
    below = 0.27 + 0.2 * any(ax.get_xlabel() or ax.xaxis.get_major_formatter().get_offset() for ax in axes)
    foot = sum(legend.get_window_extent().height / figure.dpi + 0.08 for legend in figure.legends)
    for ax in axes:
        ax.yaxis.set_label_coords(0, 0.5)  # it has no text
        ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, -0.26, figure.dpi_scale_trans))
    figure.subplots_adjust(
        left / width,
        (foot + below) / height,
        1 - 0.2 / width,
        1 - above / height,
        left / ((width - 0.2) / columns - left),
        (above + below) / ((height - foot) / rows - above - below),
    )


@dataclass
class Canvas:
    """Where a picture goes: on the axes or the empty figure in `ax`, or else on a new figure of pyplot's."""

    ax: Any = None
    title: str | None = None
    figsize: tuple[float, float] | None = None

    @property
    def lone(self) -> bool:
        return isinstance(self.ax, Axes)

    @property
    def own(self) -> bool:
        return self.ax is None or isinstance(self.ax, Figure)

    def panels(self, titles: Sequence[str], columns: int | None = None, height: float = 2.3) -> list[Any]:
        """Axes for the titles. A figure of its own has room for the first `MAX_PANELS`."""
        self._left_out, self._keys = max(len(titles) - MAX_PANELS, 0) * self.own, dict[Any, tuple[str, Any]]()
        if self.own:
            count = min(len(titles), MAX_PANELS)
            usual = 1 if count == 1 else 3 if count in (3, 5, 6) or 8 < count < 13 else 2 if count < 9 else 4
            self.columns = min(columns or usual, count)
            self.axes = self._new(count, height if self.columns < 4 else 1.7)
        else:
            self.axes, self.columns = list(np.ravel(np.array(self.ax, object))), 2 - self.lone
            if len(self.axes) < len(titles) or not all(isinstance(ax, Axes) for ax in self.axes):
                raise ValueError(
                    f"this picture has {len(titles)} panels, so ax must hold as many of Matplotlib's axes. "
                    "Or choose fewer with variables="
                )
            del self.axes[len(titles) :]
        room = max(100 // self.columns - 3, 24)
        for ax, title in zip(self.axes, titles, strict=False):
            lines = [line for part in title.split("\n", 1) for line in _wrapped(part, room)]
            ax.set_title("\n".join(lines), loc="left", fontsize=10 if self.columns < 4 else 9, **LITERAL)
        return self.axes

    def _new(self, count: int, height: float) -> list[Any]:
        rows = -(-count // self.columns)
        with matplotlib.rc_context(STYLE):
            if (figure := self.ax) is None:
                from matplotlib import pyplot

                figure = pyplot.figure()
            figure.set_layout_engine("constrained")
            size = max(WIDTH, 2.1 * self.columns), height * rows + (1.3 if count == 1 else 0.6)
            figure.set_size_inches(self.figsize or size)
            axes = [figure.add_subplot(rows, self.columns, at + 1, axes_class=Panel) for at in range(count)]
        for ax in axes:
            ax.tick_params(labelsize=9 if self.columns < 4 else 8)
        return axes

    def key(self, label: str, artist: Any, identity: Any = None) -> None:
        """An entry of the legend, once for each `identity`, which by default is the label."""
        self._keys.setdefault(label if identity is None else identity, (label, artist))

    def finish(self, time: Timeline | None, caption: str = "") -> Any:
        """Adds the time axis, the legend and the title, and returns the first panel."""
        first = self.axes[0]
        for at, ax in enumerate(self.axes if time else ()):
            assert time is not None
            time.mark(ax, {1: 10, 2: 7}.get(self.columns, 4))
            if time.unit != "date" and (not self.own or at >= len(self.axes) - self.columns):
                ax.set_xlabel(time.unit, fontsize=9)
        if self._left_out:
            caption += (
                ". " * bool(caption) + f"{self._left_out} more panels are left out: choose with variables="
            )
        if self._keys:
            self._legend(caption)
        if self.title is not None and self.lone:
            first.set_title(self.title, loc="left", **LITERAL)
        elif self.title is not None:
            first.figure.suptitle(self.title, fontsize=11, **LITERAL)
        return first

    def _legend(self, caption: str) -> None:
        labels = [shortened(label, 40) for label, _ in self._keys.values()]
        # Matplotlib leaves out a label that starts with an underscore.
        entries = [artist for _, artist in self._keys.values()], [" " * s.startswith("_") + s for s in labels]
        figure, style = self.axes[0].figure, {"frameon": False, "title": caption or None, "title_fontsize": 9}
        if self.own:
            rows = _legend_rows(labels, figure.get_figwidth())
            if self.figsize is None:
                figure.set_figheight(figure.get_figheight() + 0.19 * (rows - 1))
            place = {"loc": "outside lower center", "ncols": -(-len(labels) // rows)}
            legend = figure.legend(*entries, fontsize=9, **place, **style)
        else:
            legend = self.axes[0].legend(*entries, fontsize=8, ncols=-(-len(labels) // 8), **style)
        for text in (*legend.get_texts(), legend.get_title()):
            text.set(**LITERAL)
