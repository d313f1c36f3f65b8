"""What a picture needs to know beside its numbers, and what its user may choose."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import Array, probability
from ..analysis.responses import named
from ..sampling.rules import Sampling

Kind: TypeAlias = Literal["responses", "shares", "path", "fan", "stack"]


@dataclass
class Sketch:
    """`rules` and `N` place the data beside a path that covers their rows on the model's clock.

    `past` gives the smoothed path of some names, for a fan chart of what the data do not record.
    """

    kind: Kind
    label: str = ""  # of the central line, or what the legend is about
    cumulated: Any = False
    one_scale: bool = True  # whether the shocks are of sizes that can be compared
    rules: Mapping[str, Sampling] = field(default_factory=dict)
    N: int = 1
    past: Callable[[list[str]], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"past": None}  # which holds the model


def panels_beside(ax: Any, names: Sequence[str]) -> list[Any]:
    """If `ax` is the first of several panels labelled with these variables, then it stands for them all."""
    axes = ax.figure.axes if hasattr(ax, "get_subplotspec") else []
    labelled = {panel.get_label(): panel for panel in axes}
    whole = len(names) > 1 and axes and ax is axes[0] and labelled.keys() >= set(names)
    return [labelled[name] for name in names] if whole else []


@dataclass
class Subject:
    """A table or a result with bands, and the user's choices among what it holds."""

    found: Any
    sketch: Sketch
    variables: Any = None
    shocks: Any = None
    levels: Any = None
    start: Any = None
    end: Any = None
    long_names: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        self.banded = not isinstance(self.found, pd.DataFrame)
        self.table = self.found.predicted_mean if self.banded else self.found
        kind, columns = self.sketch.kind, self.table.columns
        apply = {
            "shocks": columns.nlevels > 1,
            "levels": self.banded and kind != "stack",
            "start": kind not in ("responses", "shares"),
            "end": kind not in ("responses", "shares"),
        }
        if idle := [
            name for name, applies in apply.items() if not applies and getattr(self, name) is not None
        ]:
            raise ValueError(f"{idle[0]} does not apply to this picture")
        if not (self.long_names is None or isinstance(self.long_names, Mapping)):
            raise ValueError('long_names must map names to text, as in {"x": "Output gap"}')
        self._long = {**self.table.attrs.get("long_names", {}), **(self.long_names or {})}
        self.names = self._chosen(0, self.variables, "variables")
        self.sources = self._chosen(1, self.shocks, "shocks") if columns.nlevels > 1 else []

    def _chosen(self, level: int, wanted: Any, role: str) -> list[str]:
        known = list(self.table.columns.unique(level))
        return known if wanted is None else named(wanted, known, role)

    def long(self, name: str) -> str:
        return " ".join(str(self._long.get(name) or name).splitlines())

    def heading(self, name: str) -> str:
        chosen = self.sketch.cumulated
        summed = (
            chosen if isinstance(chosen, bool | np.bool_) else bool({name, "all"} & set(np.ravel(chosen)))
        )
        return self.long(name) + ", cumulated" * bool(summed)

    def bands(
        self, usual: Sequence[float], found: Any = None
    ) -> Callable[..., dict[float, tuple[Array, Array]]]:
        """From a column, and which of its rows, to the ends of each band."""
        levels = np.ravel(usual if self.levels is None else self.levels).tolist() if self.banded else []
        source = self.found if found is None else found
        tables = {level: source.conf_int(1 - probability(level, "levels")) for level in levels}
        sides = {level: (table["lower"], table["upper"]) for level, table in tables.items()}
        return lambda column, rows=slice(None): {
            level: (lower[column].to_numpy()[rows], upper[column].to_numpy()[rows])
            for level, (lower, upper) in sides.items()
        }
