"""The figures of a report. None touches pyplot, so they need no screen and leave no window open.

Each takes a fit and its results, and gives a figure with any remark on it.
"""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..analysis.inquiry import row_labels
from ..analysis.responses import shocks_of
from ..inference.fitted import Fit
from . import shock_charts
from .canvas import BLUE, GREY, ORANGE, Canvas, zero_line
from .path_charts import line_through
from .plotted import responses_sketch
from .sketch import Subject
from .timeline import Timeline, timeline

Drawn: TypeAlias = tuple[Figure, str]

MAX_SERIES, MAX_HIDDEN, MAX_SHOCKS, MAX_STACKS = 8, 6, 7, 4
MAX_GRID = 12  # responses with bands that get a panel each
DRAWS = 250
MAX_WORK = 2e6  # periods times squared states, past which the draws' likelihoods would take seconds
MAX_PERIODS = 20_000


def _first(names: Any, most: int, what: str) -> tuple[list[str], str]:
    return list(names[:most]), f" The first {most} of {len(names)} {what} are shown." * (len(names) > most)


def _periods(fit: Fit) -> int:
    return fit.problem.values.shape[1] * fit.problem.timing.N


def _require_few_periods(fit: Fit, method: str) -> None:
    if (count := _periods(fit)) > MAX_PERIODS:
        raise ValueError(f"the model has {count:,} periods, too many for a page. See `{method}`")


def _largest(sizes: pd.Series) -> tuple[list[str], str]:
    kept = sizes.nlargest(MAX_SHOCKS).index
    remark = f" The {MAX_SHOCKS} largest of {len(sizes)} shocks are named." * (len(sizes) > MAX_SHOCKS)
    return [name for name in sizes.index if name in kept], remark


def _weights(table: pd.DataFrame) -> pd.Series:
    """Each source's mean share in the variables' squares."""
    squares = (table**2).sum()
    shares = squares / squares.groupby(level=0).transform("sum")
    return shares.groupby(level=1, sort=False).mean().fillna(0)


def hidden_names(fit: Fit) -> list[str]:
    return [name for name in fit.problem.structure.variables.names if name not in fit.task.model.series]


def _over_rows(fit: Fit, values: Any, band: float = 0) -> Figure:
    canvas, time = Canvas(Figure()), timeline(row_labels(fit.problem, 0, 0))
    for ax, y in zip(canvas.panels(fit.problem.names[:MAX_SERIES]), values.T, strict=False):
        line_through(ax, time.x, y, BLUE, 0.9)
        if band:
            ax.axhspan(-band, band, color=GREY, alpha=0.15, linewidth=0)
    return canvas.finish(time).figure


def data(fit: Fit, results: Any) -> Drawn:
    values, (names, remark) = fit.problem.panel.values[0], _first(results.model.series, MAX_SERIES, "series")
    try:
        forecast = results.forecast(int(np.clip(len(values) // 6, 4, 60)))
    except ValueError as error:  # the data are worth showing even where the fit gives no forecast
        return _over_rows(fit, values), f"{remark} There is none here: {error}."
    columns = dict(zip(results.model.series, fit.problem.names, strict=True))
    titles = columns | dict(fit.problem.structure.variables.long_names)
    return forecast.plot(names, ax=Figure(), start="all", long_names=titles).figure, remark


def hidden(fit: Fit, results: Any) -> Drawn:
    _require_few_periods(fit, "smooth")
    names, remark = _first(hidden_names(fit), MAX_HIDDEN, "variables")
    found = results.smooth(variables=names)
    return found.plot(ax=Figure()).figure, " ".join([remark, *found.notes])


def shocks(fit: Fit, results: Any) -> Drawn:
    _require_few_periods(fit, "smoothed_shocks")
    names, remark = _first(shocks_of(fit.problem.structure, fit.theta), MAX_SERIES, "shocks")
    return results.smoothed_shocks().plot(names, ax=Figure()).figure, remark


def decomposition(fit: Fit, results: Any) -> Drawn:
    _require_few_periods(fit, "historical_decomposition")
    names, remark = _first(results.model.series, MAX_STACKS, "series")
    table = results.historical_decomposition(names)
    chosen, more = _largest(_weights(table)[shocks_of(fit.problem.structure, fit.theta)])
    return table.plot(shocks=chosen, ax=Figure()).figure, remark + more


def autocorrelations(fit: Fit, _: Any) -> Drawn:
    problem, theta = fit.problem, fit.theta[None]
    centred = problem.data(theta).centred()[0]
    T = len(centred)
    lags = int(np.clip(T // 4, 1, 24))
    try:
        acov = problem.process(theta).alone().autocov(lags)
    except ValueError:
        if problem.structure.diffuse:
            raise ValueError("series with unit roots have none") from None
        raise
    canvas, (names, remark) = Canvas(Figure()), _first(problem.names, MAX_SERIES, "series")
    for i, ax in enumerate(canvas.panels(names)):
        products = [centred[h:, i] * centred[: T - h, i] for h in range(lags + 1)]
        seen = [h for h, product in enumerate(products) if np.isfinite(product).any()]
        sample = np.array([np.nansum(products[h]) for h in seen]) / np.nansum(products[0])
        zero_line(ax)
        canvas.key("sample", ax.vlines(seen, 0, sample, BLUE, alpha=0.6, linewidth=4))
        canvas.key("model", *ax.plot(acov[:, i, i] / acov[0, i, i], color=ORANGE, marker="."))
    return canvas.finish(Timeline(np.arange(lags + 1.0), "lag, in rows")).figure, remark


def responses(fit: Fit, results: Any) -> Drawn:
    problem, (names, remark) = fit.problem, _first(results.model.series, MAX_SERIES, "series")
    steps = min(16 * problem.timing.N, 2000)
    found = results.impulse_responses(steps, orthogonalize=True)
    chosen, more = _largest(_weights(found[names]))
    try:
        if _periods(fit) * problem.specimen.nstates**2 > MAX_WORK:
            raise ValueError("the model is too large for a page to have them. See `bands`")
        found = results.bands(DRAWS, method="normal").impulse_responses(steps, orthogonalize=True)
        more = " ".join([more, f"The bands are from {DRAWS} draws of the estimates.", *found.notes])
    except ValueError as error:
        more += f" There are no bands: {error}."
    subject = Subject(found, responses_sketch(True, False), names, chosen)
    return shock_charts.responses(subject, Canvas(Figure()), MAX_GRID).figure, remark + more


def residuals(fit: Fit, _: Any) -> Drawn:
    remark = _first(fit.problem.names, MAX_SERIES, "series")[1]
    return _over_rows(fit, fit.residuals().to_numpy(), 1.96), remark
