"""Gives tables and results their `plot`. Matplotlib is loaded only when a picture is drawn."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..analysis import bands, prediction
from .sketch import Sketch, Subject, panels_beside

CHOICES = {"variables", "shocks", "levels", "start", "end", "long_names"}
LAYOUT = {"title", "figsize"}


def _drawn(
    found: Any, sketch: Sketch, ax: Any = None, title: Any = None, figsize: Any = None, **choices: Any
) -> Any:
    from . import canvas, path_charts, shock_charts

    chart = getattr(path_charts if sketch.kind in ("path", "fan") else shock_charts, sketch.kind)
    subject = Subject(found, sketch, **choices)
    return chart(subject, canvas.Canvas(panels_beside(ax, subject.names) or ax, title, figsize))


class Plotted:
    _sketch: Sketch

    def plot(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        shocks: str | Sequence[str] | None = None,
        levels: float | Sequence[float] | None = None,
        start: Any = None,
        end: Any = None,
        long_names: Mapping[str, str] | None = None,
        ax: Any = None,
        title: str | None = None,
        figsize: tuple[float, float] | None = None,
    ) -> Any:
        """Draws a panel for each variable, and returns the first. Its `figure` has them all.

        levels
            The probabilities inside the bands, such as (0.68, 0.9).
        start, end
            The first and last periods to draw.
        long_names
            Titles and labels by name, in place of the model's own.
        ax
            Matplotlib's axes, one for each panel, or an empty figure.
        """
        choices = {"variables": variables, "shocks": shocks, "levels": levels, "start": start, "end": end}
        return _drawn(self, self._sketch, ax, title, figsize, long_names=long_names, **choices)


class Prediction(Plotted, prediction.Prediction):
    __doc__ = prediction.Prediction.__doc__


class Predictions(Plotted, prediction.Predictions):
    __doc__ = bands.Bands.__doc__


class Bands(Plotted, bands.Bands):
    __doc__ = bands.Bands.__doc__


class TablePlot(pd.plotting.PlotAccessor):  # type: ignore[misc]
    """The table's own picture, with the arguments of `Plotted.plot`. Any others go to pandas."""

    def __init__(self, table: pd.DataFrame, sketch: Sketch) -> None:
        super().__init__(table)
        self._table, self._sketch, self._labels = table, sketch, table.axes

    def __call__(self, *args: Any, **options: Any) -> Any:
        if len(args) == 1 and isinstance(args[0], str | list) and options.keys() <= CHOICES | LAYOUT | {"ax"}:
            return self(variables=args[0], **options)
        own = options.keys() & CHOICES
        if own and (foreign := options.keys() - CHOICES - LAYOUT - {"ax"}):
            raise ValueError(f"{min(own)}= is for this table's own picture and {min(foreign)}= for pandas'")
        plain = options.keys() <= ({"ax"} | LAYOUT if self._sketch.kind == "stack" else {"ax"})
        as_made = all(map(operator.is_, self._table.axes, self._labels))
        if own or (plain and as_made and not args and pd.get_option("plotting.backend") == "matplotlib"):
            return _drawn(self._table, self._sketch, **options)
        names = list(self._table.columns.unique(0))
        if options.keys().isdisjoint({"x", "y"}) and (axes := panels_beside(options.get("ax"), names)):
            for ax, name in zip(axes, names, strict=True):
                self._table[name].plot(*args, **{"legend": False} | options | {"ax": ax})
            return options["ax"]
        return super().__call__(*args, **options)


KINDS = {prediction.Prediction: Prediction, prediction.Predictions: Predictions, bands.Bands: Bands}


def plotted(found: Any, sketch: Sketch) -> Any:
    """A table stays a plain DataFrame, since pandas' own comparisons tell a subclass from one."""
    if isinstance(found, pd.DataFrame):
        vars(found)["plot"] = TablePlot(found, sketch)
        return found
    out: Any = object.__new__(KINDS[type(found)])
    vars(out).update(vars(found), _sketch=sketch)
    return out


def responses_sketch(orthogonal: bool, cumulative: Any) -> Sketch:
    size = "shocks of one standard deviation" if orthogonal else "unit shocks"
    return Sketch("responses", f"Responses to {size}", cumulative, orthogonal)
