"""The six panels of Figures 1 to 5 in Hartley and Whitt (1997)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

LAGS, STEPS = 6, 12
SHOCKS = ("ζ, permanent supply", "ε, temporary supply", "ν, permanent demand", "τ, temporary demand")
COLOURS = ("#0b5394", "#6fb1e4", "#b3400b", "#f2a965")
# Each group's title, its rows among the moments, and their lags.
GROUPS = (
    ("Output growth", slice(0, LAGS + 1), np.arange(LAGS + 1)),
    ("Inflation", slice(LAGS + 1, 2 * LAGS + 2), np.arange(LAGS + 1)),
    ("Covariance", slice(2 * LAGS + 2, None), np.arange(-LAGS, LAGS + 1)),
)


def _fit(ax: Axes, model: pd.Series, sample: pd.Series | None) -> None:
    centres = []
    for at, (_, rows, _) in enumerate(GROUPS):
        x = np.arange(len(model))[rows] + at
        ax.plot(x, model.iloc[rows], "k.-", linewidth=1, label=None if at else "model")
        if sample is not None:
            shown = sample.reindex(model.index).iloc[rows]
            ax.plot(x, shown, "o", color="0.4", fillstyle="none", label=None if at else "sample")
        centres.append(x.mean())
    ax.set_xticks(centres, [f"{title.lower()}\nlags {lags[0]} to {lags[-1]}" for title, _, lags in GROUPS])
    ax.tick_params(axis="x", length=0)
    ax.set_title("The model's moments" if sample is None else "Model and sample moments")
    if sample is not None:
        ax.legend(frameon=False)


def six_panels(
    parts: pd.DataFrame, responses: pd.DataFrame, sample: pd.Series | None, figure: Figure | None
) -> Figure:
    """From each moment's parts by shock, the responses by series and shock, and the sample's moments."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(10, 10), layout="constrained")
    axes = figure.subplots(3, 2).ravel()
    for ax in axes:
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    _fit(axes[0], parts.sum(axis=1), sample)
    for ax, (title, rows, lags) in zip(axes[1:4], GROUPS, strict=True):
        for at, (shock, name, colour) in enumerate(zip(parts, SHOCKS, COLOURS, strict=True)):
            ax.bar(lags + 0.2 * (at - 1.5), parts[shock].iloc[rows], 0.2, color=colour, label=name)
        ax.set(title=f"{title}, by shock", xlabel="lag", xticks=lags)
    axes[3].set_xlabel("lag of inflation behind output growth")
    for ax, series, (title, _, _) in zip(axes[4:], responses.columns.unique(0), GROUPS, strict=False):
        for shock, colour in zip(parts, COLOURS, strict=True):
            ax.plot(responses[series, shock], ".-", color=colour)
        ax.set(title=f"{title}: response to a unit shock", xlabel="periods")
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
