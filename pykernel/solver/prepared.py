"""First-order equations, prepared so that one call of a kernel goes from the parameters to their solution."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._kernels import native, threads
from .forms import Form, Term
from .formulas import Formula, Formulas
from .reduction import exogenous
from .stable import DOUBLING_RESIDUAL, RADIUS, Layout


class Solved(NamedTuple):
    """Each over the members. The rules and the slopes are NaN without a unique stable solution."""

    transition: Array
    impact: Array
    cov: Array
    noise: Array
    values: Array  # the outputs of the plan's program
    slopes: Array


def _arranged(
    forms: Sequence[Form], shocks: Sequence[str], wanted: Collection[str]
) -> tuple[Layout, list[str]]:
    """The equations as the solver takes them, and the variables in its order."""
    outside = set(shocks)
    terms = [term for form in forms for term in form if term.name not in outside]
    lagged, forward = ({term.name for term in terms if term.shift == shift} for shift in (-1, 1))
    # Static variables are eliminated first. Exogenous ones come last, so that their zeros stay exact.
    depth = {name: -i for i, name in enumerate(exogenous(forms, outside))}
    names = sorted(
        {*wanted, *(term.name for term in terms)},
        key=lambda x: (x in lagged, x in wanted, x in depth, depth.get(x), x in forward, x),
    )
    if len(names) != len(forms):
        raise ValueError("the equations do not determine the variables: one of them cancels out")
    n, ns, leading = len(names), len(lagged), [name for name in names if name in forward]
    columns = [
        *map(Term, names),
        *(Term(name, -1, -1) for name in names[n - ns :]),
        *map(Term, shocks),
        *(Term(name, 1) for name in leading),
    ]
    at = {term: i for i, term in enumerate(columns)}
    positions = [(row, at[term]) for row, form in enumerate(forms) for term in form]
    leads = np.array([at[Term(name)] for name in leading], np.intp)
    entries = np.array(positions, np.intp).reshape(-1, 2)
    return Layout(n, ns, len(shocks), len(lagged.union(wanted)), leads, entries).in_blocks(), names


class Plan:
    """The solution for the `wanted` variables and the lagged ones, which together are the `states`.

    `variances` gives the entries that are not zero, by their places in the shocks' flattened covariance
    and then in the noise of so many `series`.
    """

    def __init__(
        self,
        formulas: Formulas,
        inputs: Sequence[str],
        forms: Sequence[Form],
        shocks: Sequence[str],
        wanted: Collection[str],
        variances: Mapping[int, Formula] | None = None,
        series: int = 0,
    ) -> None:
        self.layout, names = _arranged(forms, shocks, set(wanted))
        self.states, variances = names[-self.layout.kept :], variances or {}
        coefficients = [value for form in forms for value in form.values()]
        self.program = formulas.program(inputs, [*coefficients, *variances.values()])
        self._entries, self._places = len(coefficients), np.array(list(variances), np.intp)
        # A state space needs a square transition.
        self._idle = self.layout.kept - self.layout.lagged if series else 0
        self._fixed = self.program, self.layout, self._places, self._idle, series, RADIUS, DOUBLING_RESIDUAL

    def coefficients(self, inputs: Array) -> Array:
        return self.program(inputs)[:, : self._entries]

    def __call__(self, inputs: Array) -> Solved:
        members = len(inputs)
        out = native.solve_formulas(members, threads.count() if members > 1 else 1, inputs, *self._fixed)
        solved, codes = tuple.__new__(Solved, out[:-1]), out[-1]
        if codes is not None:
            rules = solved.transition[..., self._idle :], solved.impact
            self.layout.settle(solved.values[:, : self._entries], codes, *rules, solved.slopes)
        return solved

    def pull(
        self, inputs: Array, solved: Solved, d_rules: Array, d_cov: Array | None, d_noise: Array | None
    ) -> Array:
        """The gradient in the inputs, from those in the rules [s(t - 1); e(t)] and in the variances."""
        d_values, square = np.zeros_like(solved.values), self.layout.shocks**2
        values, d_variances = solved.values[:, : self._entries], d_values[:, self._entries :]
        d_values[:, : self._entries] = self.layout.pull(values, solved.slopes, d_rules)
        shared = self._places < square
        if d_cov is not None:
            d_variances[:, shared] = d_cov.reshape(len(inputs), square)[:, self._places[shared]]
        if d_noise is not None:
            d_variances[:, ~shared] = d_noise[:, self._places[~shared] - square]
        return self.program.pull(inputs, d_values)
