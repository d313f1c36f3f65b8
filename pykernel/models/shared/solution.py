"""A model's solution at one point, as tables over all its variables."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd
from scipy import linalg

from ..._arrays import Array, Complex, Mask, whole_number
from ..._cached import cached_property
from ..._linalg import lyapunov
from ...analysis.responses import by_shock, ordering, process_responses, summed
from ...process.base import ordered_root
from ...solver.specification import Specification
from ...solver.system import System

UNIT_ROOT = 1e-10  # the distance from the unit circle within which a root is on it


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
    """

    def __init__(self, spec: Specification, system: System, theta: Array) -> None:
        self._process = system.process(theta).alone()
        if np.isnan(self._process.impact[0, 0]):
            system.require_solution(theta)
        if not np.isfinite(cov := self._process.cov).all():
            raise ValueError("the shocks' covariance holds a value that is not finite")
        tied = np.count_nonzero(cov, axis=0) > (cov.diagonal() > 0)
        ordered_root(cov[np.ix_(tied, tied)], None)  # refuses a matrix that is no covariance
        self.correlated = bool(tied.any())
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
        if self.steady_state.isna().any() and self._stable_part[3].any():
            stationary = list(compress(self._variables, self._stable_part[3]))
            self.steady_state[stationary] = System(spec, stationary, observed=False).means(theta)[0]

    @cached_property
    def roots(self) -> Complex:
        roots = self._layout.schur(self._coefficients).roots[0]
        return np.asarray(roots[np.argsort(np.abs(roots), kind="stable")])

    def __repr__(self) -> str:
        return f"A unique stable solution: {self.counts}.\n{self.rules.round(10).add(0.0).to_string()}"

    @cached_property
    def _stable_part(self) -> tuple[Array, Array, Array, Mask]:
        """Transition, impact and design without the unit roots, and the variables that have none."""
        A, B, Z = self._process.transition, self._process.impact, self._process.design
        if (np.abs(np.linalg.eigvals(A)) < 1 - UNIT_ROOT).all():
            return A, B, Z, np.ones(len(Z), bool)
        # A repeated unit root is found only to the square root of the rounding.
        T, U, count = linalg.schur(A, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 - 1e-6)
        loadings = Z @ U
        stationary = (np.abs(loadings[:, :count]) < 1e-9).all(axis=1)
        return T[count:, count:], (U.T @ B)[count:], loadings[:, count:], stationary

    def _variances(self, cov: Array, nlags: int = 0) -> Array:
        """(nlags + 1, variables): each one's own autocovariances, for shocks of this covariance."""
        A, B, Z, stationary = self._stable_part
        moved, out = lyapunov(A, B @ cov @ B.T) @ Z.T, []
        for _ in range(nlags + 1):
            out.append(np.where(stationary, (Z * moved.T).sum(axis=1), np.nan))
            moved = A @ moved
        return np.array(out)

    def moments(self, nlags: int = 5) -> pd.DataFrame:
        """Each variable's `mean`, standard deviation `sd` and autocorrelations; NaN if it has a unit root."""
        acov = self._variances(self._process.cov, whole_number(nlags, "nlags", 0, 10_000))
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {f"ac{h}": acov[h] / acov[0] for h in range(1, nlags + 1)}
            head = {"mean": self.steady_state.where(self._stable_part[3]), "sd": np.sqrt(np.abs(acov[0]))}
        return pd.DataFrame(head | columns, self._variables)

    def correlations(self) -> pd.DataFrame:
        A, B, Z, stationary = self._stable_part
        cov = Z @ lyapunov(A, B @ self._process.cov @ B.T) @ Z.T
        with np.errstate(invalid="ignore", divide="ignore"):
            sd = np.where(stationary, np.sqrt(cov.diagonal()), np.nan)
            return pd.DataFrame(cov / np.outer(sd, sd), self._variables, self._variables)

    def variance_decomposition(self, order: Sequence[str] | None = None) -> pd.DataFrame:
        """Each shock's share in each variance. Correlated shocks are made orthogonal in `order`."""
        root = ordered_root(self._process.cov, ordering(order, self._shocks))
        parts = np.array([self._variances(np.outer(column, column))[0] for column in root.T]).T
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(parts / parts.sum(axis=1, keepdims=True), self._variables, self._shocks)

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
        return by_shock(table, self._variables, self._shocks, 0)
