"""What a model says of the past and the future, given the data."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import whole_number
from ..analysis import forecasts, paths
from ..analysis.bands import labelled
from ..analysis.chain import FILTERED, SMOOTHED
from ..analysis.inquiry import Inquiry, shock_targets, targets_of
from ..analysis.prediction import Predictions, attrs_of, prediction
from ..export.plotted import plotted
from ..export.sketch import Kind, Sketch
from ..process.draws import Seed, generator
from .located import Located

Variables: TypeAlias = str | Sequence[str] | None
PARTS = "Contributions to the departure from the mean"


class History(Located):
    """Paths come with `predicted_mean`, `se_mean`, `conf_int()` and `plot()`.

    At one point the parameters are taken as known. Over many, the errors allow for their uncertainty too.
    `variables` names any of the model's variables and shocks, or is "all" for all the variables.
    """

    def _predicted(self, inquiry: Inquiry) -> Any:
        if self._theta.ndim == 1:
            return prediction(inquiry, self._theta)
        lazy = self._centre is None and not inquiry.question.split
        return Predictions(inquiry, self._theta, partial(self._mixture, inquiry), self._caveats, lazy)

    def _pictured(self, inquiry: Inquiry, kind: Kind, label: str, own_clock: bool = False) -> Any:
        sample, sketch = self._sample, Sketch(kind, label)
        if own_clock:
            sketch.rules, sketch.N = (
                dict(zip(sample.model.series, sample.rules, strict=True)),
                sample.timing.N,
            )
            sketch.past = (lambda names: self.smooth(variables=names)) if kind == "fan" else None
        return plotted(self._predicted(inquiry), sketch)

    def _path(self, variables: Variables, horizon: int, times: Any) -> Inquiry:
        return paths.path(
            self._sample, targets_of(self._sample, self._theta, variables, "series"), horizon, times
        )

    def smooth(self, times: Any = None, *, variables: Variables = None) -> Any:
        """The model's series, or any `variables`, in every period of its own clock, given all the data.

        In continuous time they are those at the ends of the rows, or at any `times`: dates, or numbers by
        which row t ends at t intervals. White noise in a series is left out, having no value at an instant.
        """
        return self._pictured(self._path(variables, SMOOTHED, times), "path", "smoothed", times is None)

    def filter(self, times: Any = None, *, variables: Variables = None) -> Any:
        """As `smooth`, with each period given only the data that had been recorded by its end."""
        return self._pictured(self._path(variables, FILTERED, times), "path", "filtered", times is None)

    def smoothed_shocks(self, times: Any = None) -> Any:
        """The shocks in their own units, in every period of the model's clock, given all the data.

        In continuous time they are integrated over each row, or else up to each of the `times` from the one
        before. The first period then begins with the first row.
        """
        inquiry = paths.path(self._sample, shock_targets(self._sample, self._theta), SMOOTHED, times)
        return self._pictured(inquiry, "path", "smoothed shock")

    def historical_decomposition(
        self, variables: Variables = None, groups: Mapping[str, str | Sequence[str]] | None = None
    ) -> Any:
        """What each shock has done to each variable, with the columns (variable, source).

        A variable's columns add up to its smoothed value less its mean. "initial" is the part of the state
        before the first period, and "exog" that of any regressors.

        `groups` maps names to lists of shocks, whose parts are summed. Over many points the result has
        bands, for the parameters' uncertainty alone.
        """
        inquiry = paths.Decomposition(self._sample, self._theta, variables, groups)
        if self._theta.ndim > 1:
            return self._pictured(inquiry, "stack", PARTS)
        parts = inquiry(self._theta)[0]
        table = labelled(parts, inquiry.labels, inquiry.columns, attrs_of(inquiry) | {"notes": inquiry.notes})
        return plotted(table, Sketch("stack", PARTS))

    def draw_paths(
        self, size: int, rng: Seed = None, *, variables: Variables = None, times: Any = None
    ) -> pd.DataFrame:
        """Exact draws of what `smooth` gives the mean of, with the columns (variable, draw).

        Over many points, the draws go evenly through them.
        """
        inquiry = self._path(variables, SMOOTHED, times)
        found = paths.draws(inquiry, self._theta, whole_number(size, "size", 1), generator(rng))
        columns = pd.MultiIndex.from_product([inquiry.names, range(size)], names=["variable", "draw"])
        return labelled(np.moveaxis(found, 0, -1), inquiry.labels, columns, attrs_of(inquiry))

    def forecast(
        self, steps: int = 1, *, given: Any = None, variables: Variables = None, exog: Any = None
    ) -> Any:
        """The series as they will be recorded in the next rows, or any `variables` on the model's own clock.

        given
            Future values to condition on: a DataFrame, or a mapping from names to Series or lists, with NaN
            for what is free. A series is given by rows, and anything else by the model's periods.
        exog
            The regressors in those rows, unless they were given that far with the data.
        """
        sample = self._sample.ahead(steps := whole_number(steps, "steps", 1, 10**7), exog)
        inquiry = forecasts.Forecast(sample, self._theta, steps, variables, given)
        return self._pictured(inquiry, "fan", "forecast", variables is not None)

    def nowcast(self, *, exog: Any = None) -> Any:
        """The values that are awaited: of each series, for its periods that have begun since its last record.

        Each stands in the row where it will be recorded. `exog` is as in `forecast`.
        """
        return self._pictured(forecasts.Nowcast(self._sample, exog), "fan", "nowcast")

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each row of the data as the rows before it forecast it, in the data's units."""
        inquiry, theta = forecasts.Fitted(self._sample), self._theta
        found = (
            inquiry(theta)[0] if theta.ndim == 1 else self._mixture(partial(inquiry, variances=False)).mean
        )
        return labelled(found, inquiry.labels, inquiry.columns, attrs_of(inquiry))

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """The data less `fittedvalues`."""
        return self._sample.panel.values[0] - self.fittedvalues
