"""A model's equations, compiled for some of its variables: parameters in, a state space and means out."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

import numpy as np

from .._arrays import Array, Mask, require_size
from ..process.statespace import StateSpace
from .forms import ONE, Form, Term
from .formulas import Formula
from .levels import hidden_levels, in_changes
from .reduction import MAX_VARIABLES, exogenous, first_order, merged_lags, read_off, without_idle
from .specification import Specification
from .stable import Layout

# From gradients in the transition, impact, cov, noise and means to the gradient in the parameters.
Pull: TypeAlias = Callable[[Array, Array, Array, Array | None, Array | None], Array]


def _arranged(
    forms: Sequence[Form], shocks: Sequence[str], wanted: Collection[str]
) -> tuple[Layout, list[Formula], list[str]]:
    """First-order equations as the solver takes them, their coefficients, and the variables in its order."""
    terms = [term for form in forms for term in form if term.name not in shocks]
    lagged, forward = ({term.name for term in terms if term.shift == shift} for shift in (-1, 1))
    # Static variables are eliminated first. Exogenous ones come last, so that their zeros stay exact.
    depth = {name: -i for i, name in enumerate(exogenous(forms, shocks))}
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
    layout = Layout(n, ns, len(shocks), len(lagged.union(wanted)), leads, entries)
    return layout, [value for form in forms for value in form.values()], names


def _pattern(forms: Sequence[Form], shocks: Sequence[str], states: Sequence[str]) -> Mask:
    """The transition's entries that are not zero at all parameters."""
    lagged = {term.name for form in forms for term in form if term.shift < 0}
    return np.tile([name in lagged for name in states], (len(states), 1))


class _Static:
    """The same solver, on equations without their dates: the `wanted` variables in terms of `given` ones."""

    def __init__(
        self,
        spec: Specification,
        inputs: Sequence[str],
        forms: Sequence[Form],
        given: Sequence[str],
        wanted: Sequence[str],
    ) -> None:
        static: list[Form] = [{} for _ in forms]
        for total, form in zip(static, forms, strict=True):
            for term, value in form.items():
                if term.name not in spec.shocks:
                    key = Term(term.name)
                    total[key] = spec.formulas.apply("+", total.get(key, 0.0), value)
        self.layout, values, names = _arranged(static, given, wanted)
        self.rows = [names[-self.layout.kept :].index(name) for name in wanted]
        self.shape = len(wanted), len(given)
        self.coefficients = spec.formulas.program(inputs, values)

    def __call__(self, inputs: Array) -> Array:
        """(members, wanted, given)"""
        return self.layout.solve(self.coefficients(inputs))[0].take(self.rows, axis=1)

    def pull(self, inputs: Array, d_solution: Array) -> Array:
        d_rules = np.zeros((len(inputs), self.layout.kept, self.layout.shocks))
        d_rules[:, self.rows] = d_solution
        d_values = self.layout.pull(self.coefficients(inputs), np.zeros((len(inputs), 0, 0)), d_rules)
        return self.coefficients.pull(inputs, d_values)


class System:
    """For the `wanted` variables. If they are `observed`, they have their measurement errors, and the state
    is as small as the equations' pattern allows. If not, each state is a variable or a lag of one.

    `design` is the same at all parameters, and the transition is zero outside `pattern`.
    """

    def __init__(self, spec: Specification, wanted: Sequence[str], observed: bool = True) -> None:
        if len(spec.equations) > MAX_VARIABLES:
            raise ValueError(f"the model is past the limit of {MAX_VARIABLES:,} variables")
        forms = without_idle(spec.equations, spec.shocks, set(wanted))
        self._own, self._weights, inputs = len(spec.parameters), None, list(spec.parameters)
        if levels := hidden_levels(spec, forms, wanted):
            if levels.followers:
                moving = {*levels.anchors, *levels.followers}
                ties = [{t: c for t, c in forms[row].items() if t.name in moving} for row in levels.rows]
                self._weights = _Static(spec, inputs, ties, levels.anchors, levels.followers)
            forms = [in_changes(spec.formulas, form, levels) for form in forms]
            inputs = inputs + levels.weights()
        given = [spec.steady.get(name, np.nan) for name in wanted]
        off_zero = bool(spec.steady) and any(x != 0 for x in given)
        self.has_means = off_zero or any(ONE in form for form in forms)
        self._steady = _Static(spec, inputs, forms, [ONE.name], wanted) if self.has_means else None
        self._given = spec.formulas.program(spec.parameters, given)

        sources = {*spec.shocks, *(wanted if observed else ())}
        cov = {pair: value for pair, value in spec.covariances.items() if value != 0 and sources >= set(pair)}
        # A measurement error that is correlated with anything is one more shock.
        tied = [name for name in wanted if any(name in pair and pair[0] != pair[1] for pair in cov)]
        self.shocks = [*spec.shocks, *(f"error.{name}" for name in tied)]
        seen = [f"{name}+error" if name in tied else name for name in wanted]
        forms += [{Term(f"{name}+error"): -1.0, Term(name): 1.0, Term(f"error.{name}"): 1.0} for name in tied]
        forms, weights = first_order(forms, set(self.shocks)), [{name: 1.0} for name in seen]
        if observed:
            forms, weights = read_off(forms, set(self.shocks), seen)
            forms = merged_lags(forms, set().union(*weights))
        self.layout, values, names = _arranged(forms, self.shocks, set().union(*weights))
        self.states = names[-self.layout.kept :]
        self.design = np.array([[row.get(name, 0.0) for name in self.states] for row in weights])
        self.pattern = _pattern(forms, self.shocks, self.states)
        self.design.flags.writeable = self.pattern.flags.writeable = False

        order = [*spec.shocks, *tied]
        if len(order) > MAX_VARIABLES:
            raise ValueError(f"the model is past the limit of {MAX_VARIABLES:,} shocks")
        matrix = [cov.get((a, b), cov.get((b, a), 0.0)) for a in order for b in order]
        noise = [0.0 if name in tied else cov.get((name, name), 0.0) for name in wanted]
        self._coefficients = spec.formulas.program(inputs, values)
        self.variances = spec.formulas.program(spec.parameters, matrix + noise)

    def _inputs(self, theta: Array) -> Array:
        if self._weights is None:
            return theta
        weights = self._weights(theta)
        return np.hstack([theta[:, : self._own], weights.reshape(len(theta), math.prod(weights.shape[1:]))])

    def coefficients(self, theta: Array) -> Array:
        return self._coefficients(self._inputs(theta))

    def means(self, theta: Array) -> Array:
        """(members, wanted). Where the equations leave the steady state open, it is the user's, or NaN."""
        if self._steady is None:
            return np.zeros((len(theta), len(self.design)))
        return self._completed(self._steady(self._inputs(theta))[..., 0], theta)

    def _completed(self, means: Array, theta: Array) -> Array:
        return np.where(np.isnan(means), self._given(theta), means) if np.isnan(means).any() else means

    def process(self, theta: Array) -> StateSpace:
        """At theta (members, k), with NaN for a member that has no unique stable solution."""
        return self._solved(theta, self.coefficients(theta))[0]

    def _solved(self, theta: Array, values: Array) -> tuple[StateSpace, Array]:
        members, states, lagged, shocks = len(theta), self.layout.kept, self.layout.lagged, self.layout.shocks
        require_size((members, states + shocks, states + shocks), "the solutions")
        (rules, slopes), variances = self.layout.solve(values), self.variances(theta)
        transition = np.zeros((members, states, states))
        transition[..., states - lagged :] = rules[..., :lagged]
        cov = variances[:, : shocks * shocks].reshape(members, shocks, shocks)
        arrays = transition, rules[..., lagged:], cov, self.design, variances[:, shocks * shocks :]
        return StateSpace.trusted((members,), *map(np.ascontiguousarray, arrays)), slopes

    def linearized(self, theta: Array) -> tuple[StateSpace, Array, Pull]:
        """The process and the means at theta (members, k), and the way back from gradients in them.

        `pull(d_transition, d_impact, d_cov, d_noise, d_means)` gives the gradient (members, k). Each entry of
        cov counts as a number of its own. The last two may be None. A member that has no solution gets NaN.
        """
        inputs, steady, own = self._inputs(theta), self._steady, self._own
        values = self._coefficients(inputs)
        process, slopes = self._solved(theta, values)
        members, first = len(theta), self.layout.kept - self.layout.lagged
        means = steady(inputs)[..., 0] if steady else np.zeros((members, len(self.design)))

        def pull(
            d_transition: Array, d_impact: Array, d_cov: Array, d_noise: Array | None, d_means: Array | None
        ) -> Array:
            d_rules = np.concatenate([d_transition[..., first:], d_impact], axis=-1)
            d_inputs = self._coefficients.pull(inputs, self.layout.pull(values, slopes, d_rules))
            d_noise = np.zeros_like(means) if d_noise is None else d_noise
            d_variances = np.hstack([d_cov.reshape(members, self.layout.shocks**2), d_noise])
            d_theta = np.zeros(theta.shape)
            d_theta[:, :own] = self.variances.pull(theta, d_variances)
            if steady and d_means is not None:
                solved, given = steady.pull(inputs, d_means[..., None]), np.isnan(means).any(axis=1)
                if given.any():
                    solved[given] = 0
                    solved[given, :own] = self._given.pull(theta[given], d_means[given])
                d_inputs += solved
            d_theta[:, :own] += d_inputs[:, :own]
            if self._weights:
                d_weights = d_inputs[:, own:].reshape(members, *self._weights.shape)
                d_theta[:, :own] += self._weights.pull(theta, d_weights)
            d_theta[np.isnan(process.impact[:, 0, 0])] = np.nan
            return d_theta

        return process, self._completed(means, theta), pull

    def require_solution(self, theta: Array) -> None:
        """At one member (1, k)."""
        if reason := self.layout.reason(self.coefficients(theta)):
            raise ValueError(reason)
