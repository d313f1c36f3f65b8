"""A model's solution at one point, as tables over all its variables."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from ..._arrays import Array, Complex, whole_number
from ..._cached import cached_property
from ...analysis.bands import labelled
from ...analysis.cycle_moments import FromTransfer
from ...analysis.cycles import Gains, chosen_filter
from ...analysis.responses import ordering, process_responses, shock_labels, summed
from ...analysis.second_moments import MAX_LAGS, SecondMoments, Unfiltered, moment_names
from ...engine.timekeeping import Ticks
from ...export.plotted import plotted, responses_sketch
from ...process.base import ordered_root
from ...solver.growth import despite_drift
from ...solver.loss import loss
from ...solver.specification import Specification
from ...solver.system import System


def _lagged(state: str) -> str:
    """The label of a state's value one period before."""
    name, _, shift = state.removesuffix(")").partition("(")
    return f"{name}({int(shift or 0) - 1})"


class Solution:
    """y(t) = steady_state + rules' [lagged variables less their steady state; shocks], on the model's clock.

    rules
        A column for each variable, and a row for each lagged variable and shock. `E[1](-1)` is the part
        of an equation that was expected a period before.
    roots
        Of the equations, from the smallest to the largest.
    counts, correlated
        The roots that are unstable, in words; and whether any two shocks are correlated.
    notes
        What bears on these numbers, such as a kink at the steady state, or an order that a file asks for.
    """

    def __init__(
        self,
        spec: Specification,
        system: System,
        theta: Array,
        long_names: Mapping[str, str],
        notes: Sequence[str],
    ) -> None:
        self._attrs = {"long_names": dict(long_names), "axis": Ticks.axis}
        self.notes = list(notes)
        self._spec, self._theta = spec, theta
        self._process = system.process(theta).alone()
        if np.isnan(self._process.impact[0, 0]):
            system.require_solution(theta)
        if not np.isfinite(cov := self._process.cov).all():
            raise ValueError("the shocks' covariance holds a value that is not finite")
        tied = np.count_nonzero(cov, axis=0) > (cov.diagonal() > 0)
        ordered_root(cov[np.ix_(tied, tied)], None)  # refuses a matrix that is no covariance
        self.correlated, self._unfiltered = bool(tied.any()), Unfiltered(self._process)
        self._variables, self._shocks = list(spec.variables), system.shocks
        self._layout, self._coefficients = system.layout, system.coefficients(theta)
        self.counts = system.layout.counts(len(system.layout.forward))

        first = len(system.states) - system.layout.lagged
        own = system.design.argmax(axis=1)  # each variable is a state
        table = np.hstack([self._process.transition[own, first:], self._process.impact[own]]).T
        labels = [*map(_lagged, system.states[first:]), *self._shocks]
        rank = {name: i for i, name in enumerate(self._variables)}
        names = [label.partition("(")[0] for label in labels[: len(labels) - len(self._shocks)]]
        keys = [(rank.get(x, len(rank)), x, len(labels[i]), labels[i]) for i, x in enumerate(names)]
        order = [*sorted(range(len(keys)), key=keys.__getitem__), *range(len(keys), len(labels))]
        self.rules = pd.DataFrame(table[order], [labels[i] for i in order], self._variables, copy=False)
        self.steady_state = pd.Series(system.means(theta)[0], self._variables)
        if self.steady_state.isna().any() and self._unfiltered.stationary.any():
            stationary = list(compress(self._variables, self._unfiltered.stationary))
            self.steady_state[stationary] = System(spec, stationary, observed=False).means(theta)[0]
        if system.has_means and not (settled := self._unfiltered.stationary).all():
            means = self.steady_state.to_numpy()
            self.steady_state[:] = despite_drift(spec, theta, self._variables, means, settled)

    @cached_property
    def roots(self) -> Complex:
        roots = self._layout.schur(self._coefficients).roots[0]
        return np.asarray(roots[np.argsort(np.abs(roots), kind="stable")])

    def __repr__(self) -> str:
        rules = self.rules.round(10).add(0.0).to_string()
        return "\n".join([f"A unique stable solution: {self.counts}.", rules, *self.notes])

    def loss(self) -> pd.Series:
        """The value of the policymaker's objective, in a model of optimal policy.

        `mean` is that of one period, and `unconditional` is mean / (1 - discount). `conditional` is the
        discounted sum from the steady state, with no shock in the first period, and
        `conditional_zero_multipliers` is the same with no promises from the past.
        """
        with np.errstate(all="ignore"):
            return pd.Series(loss(self._spec, self._theta))

    def _moments(self, hp_filter: float | None, bandpass_filter: Sequence[float] | None) -> SecondMoments:
        chosen = chosen_filter(hp_filter, bandpass_filter)
        return self._unfiltered if chosen is None else FromTransfer(self._process, Gains(chosen))

    def moments(
        self,
        nlags: int = 5,
        *,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Each variable's `mean`, standard deviation `sd` and autocorrelations; NaN if it has a unit root.

        hp_filter, bandpass_filter
            A smoothing parameter such as 1600, or the periods to keep such as (6, 32), in the model's own
            periods. All but `mean` are then those of the cycle, which has no unit root.
        """
        nlags = whole_number(nlags, "nlags", 0, MAX_LAGS)
        found = self._moments(hp_filter, bandpass_filter).table(nlags)
        table = pd.DataFrame(found, self._variables, moment_names(nlags))
        table.insert(0, "mean", self.steady_state.where(self._unfiltered.stationary))
        return table

    def correlations(
        self, *, hp_filter: float | None = None, bandpass_filter: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """Of the variables, or of their cycles after a filter as in `moments`."""
        found = self._moments(hp_filter, bandpass_filter).correlations()
        return pd.DataFrame(found, self._variables, self._variables)

    def variance_decomposition(
        self,
        order: Sequence[str] | None = None,
        *,
        hp_filter: float | None = None,
        bandpass_filter: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Each shock's share in each variance, or in each cycle's after a filter as in `moments`.

        Correlated shocks are made orthogonal in `order`.
        """
        root = ordered_root(self._process.cov, ordering(order, self._shocks))
        shares = self._moments(hp_filter, bandpass_filter).shares(root)
        return pd.DataFrame(shares, self._variables, self._shocks)

    def impulse_responses(
        self,
        steps: int = 10,
        orthogonalize: bool = False,
        order: Sequence[str] | None = None,
        *,
        cumulative: bool | str | Sequence[str] = False,
    ) -> pd.DataFrame:
        """Responses to a unit shock; with `orthogonalize`, to one of a standard deviation, as in Dynare.

        `cumulative` sums them over the steps: those of all variables, or of the ones that it names.
        """
        positions, cumulated = ordering(order, self._shocks), summed(cumulative, *[self._variables] * 2)
        table = process_responses(self._process, steps, orthogonalize, positions, cumulated)
        found = labelled(table, *shock_labels(len(table), self._variables, self._shocks, 0), self._attrs)
        return plotted(found, responses_sketch(orthogonalize or order is not None, cumulative))
