"""Pictures of priors and posteriors: of parameters, and of the clock."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.patches import Patch
from scipy import ndimage

from .._arrays import Array
from .canvas import BLACK, BLUE, GREY, ORANGE, Canvas, area_style, shade

BINS = 1024
MOST_TICKS = 24


def density(draws: Array, worth: float, x: Array, ends: tuple[float, float]) -> Array:
    """A kernel estimate at the rising points x, from draws that are worth so many independent ones.

    It is reflected at the `ends` of the support, so that it stays high at a bound. The width comes from the
    shortest span that holds a third of the draws, so that it does not merge two modes.
    """
    ordered, third = np.sort(draws), max(len(draws) // 3, 1)
    width = 1.5 * (ordered[third:] - ordered[:-third]).min(initial=np.ptp(ordered)) * max(worth, 1) ** -0.2
    low, high = max(ends[0], x[0] - 4 * width), min(ends[1], x[-1] + 4 * width)
    if not low + BINS * np.spacing(abs(low) + abs(high)) < high:
        return np.zeros(len(x))
    counts, edges = np.histogram(ordered, BINS, (low, high))
    step = (high - low) / BINS
    heights = ndimage.gaussian_filter1d(counts / (len(draws) * step), max(width / step, 1), mode="reflect")
    return np.where((x >= low) & (x <= high), np.interp(x, edges[:-1] + step / 2, heights), 0)


def _window(prior: Array, posterior: Array) -> Array:
    """The posterior, and as much of the prior as leaves it room."""
    (low, high), (left, right) = np.quantile(posterior, [0.002, 0.99]), np.quantile(prior, [0.02, 0.95])
    span = (high - low) or abs(low) or 1
    ends = (
        np.clip(left, low - span, low - 0.05 * span),
        np.clip(right, high + 0.15 * span, high + span),
    )
    return np.linspace(*ends, 400)


def densities(
    prior: pd.DataFrame,
    posterior: pd.DataFrame,
    ess: pd.Series,
    mode: pd.Series,
    titles: Mapping[str, str],
    levels: list[float],
    canvas: Canvas,
) -> Any:
    """A panel for each name in `titles`."""
    for ax, name in zip(canvas.panels(list(titles.values())), titles, strict=False):
        before, after = prior[name].to_numpy(), posterior[name].to_numpy()
        x = _window(before, after)
        support = min(before.min(), after.min()), max(before.max(), after.max())
        old, new = density(before, len(before), x, support), density(after, ess[name], x, support)
        canvas.key("prior", *ax.plot(x, old, color=GREY, linestyle="--", linewidth=1.2))
        canvas.key("posterior", *ax.plot(x, new, color=BLUE, linewidth=1.4))
        ends = {level: np.quantile(after, [(1 - level) / 2, (1 + level) / 2]) for level in levels}
        areas = {level: (0 * x, np.where((x >= a) & (x <= b), new, np.nan)) for level, (a, b) in ends.items()}
        for label, swatch in shade(ax, x, areas, BLUE).items():
            canvas.key(label.replace("band", "interval"), swatch)
        canvas.key("joint mode", ax.axvline(mode[name], color=ORANGE, linewidth=1))
        ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.08 * min(max(old.max(), new.max()), 2 * new.max()) or 1))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5 if canvas.columns < 4 else 4))
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    return canvas.finish(None)


def clocks(cells: pd.Series, totals: pd.DataFrame, canvas: Canvas) -> Any:
    """`cells` has the probabilities on the grid, and `totals` their sums by N, with errors and priors."""
    (ax,) = canvas.panels(["Probability of each clock"])
    totals, others = totals.sort_index(), list(cells.index.names[:-1])
    x, top = np.arange(len(totals)), np.zeros(len(totals))
    parts: dict[str, Array] = {}
    for label, chance in cells.items():
        *values, N = label if others else (label,)
        name = ", ".join(f"{setting} = {value}" for setting, value in zip(others, values, strict=True))
        parts.setdefault(name or "posterior", np.zeros(len(x)))[totals.index.get_loc(N)] = chance
    for at, (name, heights) in enumerate(parts.items()):
        ax.bar(x, heights, 0.7, top, **area_style(at))
        canvas.key(name, Patch(**area_style(at)))
        top = top + heights
    errors = ax.errorbar(x, top, 2 * totals["probability_se"], fmt="none", color=BLACK, capsize=3, lw=1)
    canvas.key("two standard errors", errors)
    canvas.key("prior", ax.hlines(totals["prior"], x - 0.45, x + 0.45, BLACK, "--", linewidth=1))
    every = math.ceil(len(x) / MOST_TICKS)
    ax.set_xticks(x[::every], ["∞" if math.isinf(N) else f"{N:g}" for N in totals.index[::every]])
    ax.set_xlabel("N, the model's periods in one row of the data", fontsize=9)
    ax.set_ylim(0, 1.08 * max((top + 2 * totals["probability_se"]).max(), totals["prior"].max()))
    return canvas.finish(None)
