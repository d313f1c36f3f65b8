"""A study's sampling distributions, drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from .._arrays import listed

MAX_PANELS = 36


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def distributions(
    table: pd.DataFrame,
    cells: list[tuple[dict[str, Any], pd.DataFrame, dict[str, float]]],
    names: Sequence[str] | None,
) -> Figure:
    """Each of `cells` has a label, its rows of the table, and its quantities with their true values."""
    quantities = [cell[2] for cell in cells]
    known = list(dict.fromkeys(name for cell in quantities for name in cell))
    names = known[:MAX_PANELS] if names is None else [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(known):
        raise ValueError(f"names must be some of {listed(known)}")
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = pyplot.figure(figsize=(3.4 * columns, 2.5 * rows + 0.5), layout="constrained")
    bins = int(np.clip(1.2 * len(cells[0][1]) ** 0.4, 5, 60))
    handles: dict[str, Artist] = {}
    for place, name in enumerate(names, 1):
        ax = figure.add_subplot(rows, columns, place, title=_literal(name), yticks=[])
        pooled = table.loc[table["converged"], name].to_numpy()
        if not np.isfinite(pooled).any():
            continue
        central = np.quantile(pooled[np.isfinite(pooled)], [0.01, 0.99])
        edges = np.histogram_bin_edges([], bins, tuple(central))
        for at, (label, fits, _) in enumerate(cells):
            if name in quantities[at]:
                good = fits["converged"]
                shares = np.histogram(fits.loc[good, name], edges)[0] / max(good.sum(), 1)
                text = ", ".join(f"{key.removeprefix('design.')} = {value}" for key, value in label.items())
                outline = ax.stairs(shares, edges, color=f"C{at % 10}", linewidth=1.3)
                handles[_literal(text or "estimates")] = outline
                if np.isfinite(true := quantities[at][name]):
                    handles["true value"] = ax.axvline(true, color="k", linestyle=":", linewidth=1)
    title, ncols = "The central 98% of the fits that converged", min(columns + 1, 3)
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=ncols, frameon=False, title=title
    )
    return figure
