"""The figures of a report. None touches pyplot, so they need no screen and leave no window open."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..analysis import responses as dynamics
from ..analysis.forecasts import Forecast
from ..analysis.prediction import prediction
from ..inference.fitted import Fit
from .document import shortened

MAX_SERIES = 8
BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#8a8f98"
# Users' names are drawn as they are, never as TeX, and stay text in the picture.
STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "pykernel",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
}


def _panels(names: Sequence[str]) -> tuple[Figure, list[Any]]:
    names = names[:MAX_SERIES]
    columns = 1 if len(names) == 1 else 3 if len(names) in (3, 6) else 2
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(9, 2.3 * rows + 0.3), layout="constrained")
    titles = (shortened(name, 32) for name in names)
    return figure, [figure.add_subplot(rows, columns, k, title=title) for k, title in enumerate(titles, 1)]


def _axis(index: Any, start: int, count: int) -> Any:
    """Where to draw the rows from `start` on: at their dates or numbers if they have any."""
    if isinstance(index, pd.PeriodIndex):
        with suppress(ValueError):
            if index[0].year > 1:
                return index.to_timestamp().to_numpy()
    elif isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    elif index is not None and index.dtype.kind in "iuf":
        return index.to_numpy()
    return np.arange(start, start + count)


def _observed(ax: Any, x: Any, y: Any, **style: Any) -> None:
    """A line through the values that there are, which are marked if there are gaps between them."""
    seen = np.flatnonzero(~np.isnan(y))
    ax.plot(x[seen], y[seen], color=BLUE, marker="." * bool((np.diff(seen) > 1).any()), markersize=3, **style)
    if x.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
        brief = np.ptp(x) < np.timedelta64(366, "D")  # so that no tick may name the year
        formatter = ConciseDateFormatter(locator, show_offset=brief)  # type: ignore[no-untyped-call]
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)


def data(fit: Fit) -> Figure:
    values, index = fit.problem.panel.values[0], fit.problem.panel.index
    figure, axes = _panels(fit.problem.names)
    x = _axis(index, 0, len(values))
    for ax, y in zip(axes, values.T, strict=False):
        _observed(ax, x, y, label="data")
    with suppress(ValueError):  # the data are worth showing even where the fit gives no forecast
        steps = int(np.clip(len(values) // 6, 4, 60))
        forecast = prediction(Forecast(fit.problem.ahead(steps), fit.theta, steps), fit.theta)
        mean, bands = forecast.predicted_mean, forecast.conf_int()
        ahead = _axis(mean.index, len(values), len(mean))
        if (ahead.dtype.kind == "M") != (x.dtype.kind == "M") or ahead[0] <= x[-1]:
            ahead = x[-1] + np.median(np.diff(x)) * np.arange(1, len(mean) + 1)
        for ax, name in zip(axes, mean, strict=False):
            seen = mean[name].notna().to_numpy()
            ax.plot(ahead[seen], mean[name][seen], color=ORANGE, label="forecast")
            ends = bands["lower", name][seen], bands["upper", name][seen]
            ax.fill_between(ahead[seen], *ends, color=ORANGE, alpha=0.18, linewidth=0, label="95% interval")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def autocorrelations(fit: Fit) -> Figure:
    problem, theta = fit.problem, fit.theta[None]
    centred = problem.data(theta).centred()[0]
    T = len(centred)
    lags = int(np.clip(T // 4, 1, 24))
    acov = problem.process(theta).alone().autocov(lags)
    figure, axes = _panels(fit.problem.names)
    for i, ax in enumerate(axes):
        products = [centred[h:, i] * centred[: T - h, i] for h in range(lags + 1)]
        seen = [h for h, product in enumerate(products) if np.isfinite(product).any()]
        sample = np.array([np.nansum(products[h]) for h in seen]) / np.nansum(products[0])
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.bar(seen, sample, 0.5, color=BLUE, alpha=0.6, label="sample")
        ax.plot(acov[:, i, i] / acov[0, i, i], color=ORANGE, marker=".", label="model")
        ax.set_xlabel("lag, in rows")
        ax.locator_params(axis="x", integer=True)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def responses(fit: Fit) -> Figure:
    structure, timing = fit.problem.structure, fit.problem.timing
    table = dynamics.responses(structure, fit.theta, min(16 * timing.N, 2000), orthogonalize=True)
    figure, axes = _panels(structure.model.series)
    shocks = dynamics.shocks_of(structure, fit.theta)[:10]
    for i, ax in enumerate(axes):
        ax.axhline(0, color=GREY, linewidth=0.6)
        lines = ax.plot(table[:, i, : len(shocks)])
        ax.set_xlabel(timing.axis)
        ax.locator_params(axis="x", integer=True)
    # Matplotlib leaves out a label that starts with an underscore.
    labels = [" " + shortened(shock, 32) for shock in shocks]
    figure.legend(lines, labels, loc="outside lower center", ncols=min(len(shocks), 4))
    return figure


def residuals(fit: Fit) -> Figure:
    errors = fit.residuals().to_numpy()
    figure, axes = _panels(fit.problem.names)
    x = _axis(fit.problem.panel.index, 0, len(errors))
    for ax, y in zip(axes, errors.T, strict=False):
        ax.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
        _observed(ax, x, y, linewidth=0.9)
    return figure
