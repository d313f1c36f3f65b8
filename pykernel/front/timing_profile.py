"""The timing interval as a parameter: one fit for each speed of the model's clock."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import several
from .._progress import progress_bar
from .model import Model
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class TimingProfile:
    """`table` has a row for each cell of the grid, and `fits` the results under the same labels."""

    table: pd.DataFrame
    fits: dict[Any, Results]

    @property
    def best(self) -> Results:
        return max(self.fits.values(), key=lambda fit: fit.llf)

    @property
    def notes(self) -> list[str]:
        out = []
        if failed := [str(cell) for cell, fit in self.fits.items() if not fit.converged]:
            out.append(f"Not converged: {', '.join(failed)}.")
        for name in self.table.index.names:
            values = self.table.index.get_level_values(name)
            counts = values.nunique() > 1 and values.dtype.kind in "iu"
            if name == "N" and math.inf in values:
                out.append(
                    "N = inf is continuous time. Its covariance of the shocks is the limit of theirs over N."
                )
            elif counts and values[self.table["llf"].argmax()] == values.max():
                out.append(
                    f"The best {name} is the largest tried, {values.max()}. The maximum may lie beyond it."
                )
        return out

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.6g}".format)
        return "\n".join([table, f"Best: {self.best.model!r}", *self.notes])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The maximised log-likelihood against N, with a line for each value of the other settings.

        A limit in continuous time is a dashed level.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        others, table = list(self.table.index.names[:-1]), self.table.reset_index()
        for label, rows in table.groupby(others) if others else [((), table)]:
            name = ", ".join(f"{setting} = {value}" for setting, value in zip(others, label, strict=True))
            N, llf = rows.sort_values("N")[["N", "llf"]].to_numpy(float).T
            (line,) = ax.plot(N[math.inf > N], llf[math.inf > N], marker="o", markersize=4, label=name)
            for limit in llf[math.inf == N]:
                ax.axhline(limit, color=line.get_color(), linestyle="--", linewidth=1)
        clocks = self.table.index.get_level_values("N").to_numpy(float)
        if math.inf in clocks:
            ax.plot([], [], "k--", linewidth=1, label="continuous time")
        if clocks[clocks < math.inf].max(initial=1) > 20 * clocks.min():
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        else:
            ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="N, the model's periods in one row of the data", ylabel="maximised log-likelihood")
        if others or math.inf in clocks:
            ax.legend(frameon=False)
        return ax


def _at(model: Model, settings: dict[str, Any]) -> Model:
    if settings["N"] == math.inf:
        discrete = model.replace(**(settings | {"N": 1}))
        if not hasattr(discrete, "continuous_limit"):
            raise ValueError(f"{type(model).__name__} has no continuous-time limit to stand for N = inf")
        return discrete.continuous_limit()
    return model.replace(**settings)


def grid_models(model: Model, N: Iterable[float], settings: dict[str, Any]) -> tuple[pd.Index, list[Model]]:
    """The cells' labels, with N last, and the model in each."""
    if "N" in settings:
        raise ValueError("give the clock as N=, not among the other settings")
    axes: dict[str, list[Any]] = {}
    for name, values in {**settings, "N": N}.items():
        axes[name] = list(dict.fromkeys(several(values)))
        if not axes[name]:
            raise ValueError(f"the grid has no value of {name}")
    cells = list(itertools.product(*axes.values()))
    models = [_at(model, dict(zip(axes, cell, strict=True))) for cell in cells]
    index = pd.MultiIndex.from_tuples(cells, names=list(axes))
    if math.inf in axes["N"]:  # beside it, the other clocks stay whole numbers
        index = index.set_levels(pd.Index(sorted(axes["N"]), object), level="N")
    return (index if len(axes) > 1 else index.get_level_values(0)), models


def timing_profile(
    model: Model,
    data: Any,
    N: Iterable[float] = range(1, 13),
    *,
    n: Iterable[int] | None = None,
    settings: Mapping[str, Iterable[Any]] | None = None,
    progress: bool | None = None,
    **fit: Any,
) -> TimingProfile:
    """Fits the model at each N, the number of its periods in one row of the data.

    `math.inf` among them stands for the model's limit in continuous time, if it has one.
    `n` adds a grid of contract lengths, and `settings` one over any other of the constructor's arguments.
    Further keywords go to `Model.fit`. The progress bar shows by default if there is a terminal or notebook.
    """
    if fit.get("method") == "gmm":
        raise ValueError("the timing profile compares likelihoods, so it does not apply to GMM")
    index, models = grid_models(model, N, dict(settings or {}) | ({} if n is None else {"n": n}))
    fits = [cell.fit(data, **fit) for cell in progress_bar(progress, iterable=models, unit="fit")]
    if len({result.nobs for result in fits}) > 1:
        raise ValueError(
            "the fits score different rows, so they cannot be compared: give them one `presample`"
        )
    table = pd.DataFrame([result.params for result in fits], index)
    llf, converged = np.array([result.llf for result in fits]), [result.converged for result in fits]
    head = {"llf": llf, "lr": 2 * (llf.max() - llf), "converged": converged}
    tail = {"note": [result.optima["note"].iloc[0] for result in fits]}
    table = pd.concat([pd.DataFrame(head, index), table, pd.DataFrame(tail, index)], axis=1)
    return TimingProfile(table, dict(zip(index, fits, strict=True)))
