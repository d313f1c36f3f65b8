"""What a model implies whatever the data were: responses, the shocks' shares, and moments."""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import Any, TypeAlias

import pandas as pd

from .._arrays import Array, one_of, whole_number
from ..analysis.bands import Bands, labelled
from ..analysis.cycles import chosen_filter
from ..analysis.moment_tables import Comparison, OwnClock
from ..analysis.responses import Shown, ordering, responses, shock_labels, variance_shares
from ..analysis.second_moments import MAX_LAGS, moment_names
from ..export.plotted import plotted, responses_sketch
from ..export.sketch import Sketch
from .located import Located

Names: TypeAlias = str | Sequence[str]


class _Unstated(int):
    """A default that can be told from the same number given by the caller."""


TEN = _Unstated(10)


def _certain(table: Callable[[Array], Array], theta: Array) -> tuple[Array, None]:
    return table(theta), None


class Dynamics(Located):
    """Each method gives a DataFrame at one point, and `Bands` at many."""

    def _tabulated(self, table: Callable[[Array], Array], labels: tuple[Any, Any], **attrs: Any) -> Any:
        if self._theta.ndim == 1:
            return labelled(table(self._theta), *labels, attrs)
        return Bands(self._mixture(partial(_certain, table)), *labels, self._caveats, attrs)

    def _shocks(self, shown: Shown) -> list[str]:
        return shown.shocks(shown.structure.space.default if self._theta.ndim > 1 else self._theta)

    def _by_shock(
        self, analysis: Callable[..., Array], first: int, steps: Any, order: Names | None, **options: Any
    ) -> Any:
        structure, steps = self._sample.structure, whole_number(steps, "steps", first)
        shown = Shown(structure, options["variables"])
        shocks = self._shocks(shown)
        table = partial(analysis, structure, steps=steps, order=ordering(order, shocks), **options)
        labels = shock_labels(steps + 1 - first, shown.names, shocks, first)
        return self._tabulated(table, labels, long_names=shown.long_names, axis=structure.timing.axis)

    def impulse_responses(
        self,
        steps: int = 10,
        orthogonalize: bool = False,
        order: Sequence[str] | None = None,
        *,
        variables: Names | None = None,
        cumulative: bool | Names = False,
    ) -> Any:
        """Responses to the model's shocks, on its own clock, with the columns (series, shock).

        orthogonalize, order
            Shocks of one standard deviation, from the Cholesky factor in `order`, in place of unit shocks.
        variables
            Any of the model's variables, observed or not, or "all". By default, its series.
        cumulative
            True, or some names: their sums over the steps, or in continuous time their integrals.
        """
        options = {"orthogonalize": orthogonalize, "variables": variables, "cumulative": cumulative}
        found = self._by_shock(responses, 0, steps, order, **options)
        return plotted(found, responses_sketch(orthogonalize or order is not None, cumulative))

    def variance_decomposition(
        self,
        steps: float = TEN,
        order: Sequence[str] | None = None,
        *,
        variables: Names | None = None,
        cumulative: bool | Names = False,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> Any:
        """Each shock's share in the forecast errors, up to `steps` of the model's periods.

        The arguments are those of `impulse_responses`. With `cumulative`, a growth rate stands for its level.
        With `steps=math.inf`, or a filter as in `model_moments`, one row has the shares in the variances.
        """
        chosen, endless = chosen_filter(hp_filter, bandpass_filter), isinstance(steps, float) and steps == inf
        if chosen is None and not endless:
            found = self._by_shock(
                variance_shares, 1, steps, order, variables=variables, cumulative=cumulative
            )
            return plotted(found, Sketch("shares", cumulated=cumulative))
        if not (steps is TEN or endless) or cumulative is not False:
            raise ValueError(
                "a filter, or steps=inf, gives the shares in the whole variance and not in forecast errors, "
                "so neither a number of steps nor `cumulative` applies"
            )
        own = OwnClock(self._sample.structure, variables, chosen)
        shown = own.shown
        shocks = self._shocks(shown)
        table = partial(own.shares, order=ordering(order, shocks), shocks=len(shocks))
        labels = pd.Index([inf], name="step"), shock_labels(1, shown.names, shocks, 0)[1]
        return plotted(self._tabulated(table, labels, long_names=shown.long_names), Sketch("shares"))

    def model_moments(
        self,
        nlags: int = 5,
        *,
        variables: Names | None = None,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> Any:
        """Each variable's standard deviation `sd` and autocorrelations; NaN if it has a unit root.

        hp_filter, bandpass_filter
            A smoothing parameter such as 1600, or the periods to keep such as (6, 32). The moments are then
            those of the cycle, which has no unit root.

        Lags and filters count the model's own periods, or in continuous time the data's rows.
        """
        own = OwnClock(self._sample.structure, variables, chosen_filter(hp_filter, bandpass_filter))
        shown, nlags = own.shown, whole_number(nlags, "nlags", 0, MAX_LAGS)
        labels = shown.names, moment_names(nlags)
        return self._tabulated(partial(own.moments, nlags=nlags), labels, long_names=shown.long_names)

    def model_correlations(
        self,
        *,
        variables: Names | None = None,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> Any:
        """The variables' correlations, with the arguments of `model_moments`."""
        own = OwnClock(self._sample.structure, variables, chosen_filter(hp_filter, bandpass_filter))
        shown = own.shown
        return self._tabulated(own.correlations, (shown.names, shown.names), long_names=shown.long_names)

    def compare_moments(
        self,
        nlags: int = 1,
        *,
        relative_to: str | None = None,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> Any:
        """The `data`'s moments beside the `model`'s, for the series as they are recorded.

        The rows are each series' `sd`, that over the sd of the series `relative_to` (by default the first),
        autocorrelations, and the correlation of each pair. The filters are those of `model_moments`, but
        count the data's rows.
        """
        sample, nlags = self._sample, whole_number(nlags, "nlags", 0, MAX_LAGS)
        series = list(sample.model.series)
        base = 0 if relative_to is None else series.index(one_of(relative_to, "relative_to", series))
        comparison = Comparison(sample, nlags, base, chosen_filter(hp_filter, bandpass_filter))
        long_names = dict(sample.structure.variables.long_names)
        return self._tabulated(comparison, comparison.labels, long_names=long_names)
