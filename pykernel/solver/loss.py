"""The value of a policymaker's objective under its policy, at one point."""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._linalg import eigenvalues, lyapunov, solve
from ..analysis.second_moments import Unfiltered
from .forms import Form, Term, variable
from .growth import despite_drift
from .objective import NoPolicymaker, Planner
from .specification import Specification
from .stable import RADIUS
from .system import System

NAMES = ("mean", "unconditional", "conditional", "conditional_zero_multipliers")


def _with_factors(spec: Specification, planner: Planner) -> tuple[Specification, list[str], set[str]]:
    """The model with a variable for each factor of the objective; those; and all that carry promises."""
    promises = set(planner.multipliers)
    added: dict[str, Form] = {}

    def named(term: Term) -> Term:
        """An old expectation of a multiplier is a promise too, so it gets a state of its own."""
        if term.name not in promises or term.known >= min(term.shift, 0):
            return term
        added[name := f"{term.name}[{term.shift - term.known}]"] = {term.moved(-term.known): 1.0}
        return next(iter(variable(name, term.known)))

    equations = [{named(term): value for term, value in form.items()} for form in spec.equations]
    promises |= added.keys()
    forms = [form for _, *pair in planner.problem.objective for form in pair]
    added |= (factors := {f"factor[{i}]": form for i, form in enumerate(forms)})
    equations += [form | {Term(name): -1.0} for name, form in added.items()]
    return replace(spec, variables=[*spec.variables, *added], equations=equations), list(factors), promises


def _at_rest(spec: Specification, system: System, theta: Array, names: list[str]) -> Array:
    means, process = system.means(theta)[0], system.process(theta).alone()
    if system.has_means and (np.abs(eigenvalues(process.transition) - 1) < RADIUS - 1).any():
        return despite_drift(spec, theta, names, means, Unfiltered(process).stationary)
    return np.asarray(means)


def loss(spec: Specification, theta: Array) -> dict[str, float]:
    """At one member (1, k). NaN stands for a value that is not defined, as a unit root may make it."""
    if (planner := spec.planner) is None:
        raise NoPolicymaker(
            "the model has no policymaker, so it has no loss. Give Equations an objective, or the file a "
            "planner_objective"
        )
    weighted = [planner.problem.discount, *(product.weight for product in planner.problem.objective)]
    beta, *weights = spec.formulas.program(spec.parameters, weighted)(theta)[0].tolist()
    spec, factors, promises = _with_factors(spec, planner)
    system = System(spec, factors, observed=False)
    process = system.process(theta).alone()
    A, Z, shocks = process.transition, process.design, process.impact @ process.cov @ process.impact.T

    def total(products: Array) -> float:
        """Of the objective, from the moments of each product's two factors."""
        return sum(w * x for w, x in zip(weights, products.tolist(), strict=True) if w)

    means = _at_rest(spec, system, theta, factors)
    first, second = means[::2], means[1::2]
    steady = total(first * second)
    mean = steady + total(Unfiltered(process).covariance()[::2, 1::2].diagonal())
    if beta == 1:
        return dict.fromkeys(NAMES, mean * math.inf if mean else 0.0) | {"mean": mean}

    def conditional(before: Array) -> float:
        """From these deviations of the states, with no shock in the first period."""
        start = A @ before
        path = Z @ solve(np.eye(len(A)) - beta * A, start[:, None])[:, 0]
        squares = Z @ lyapunov(math.sqrt(beta) * A, np.outer(start, start) + beta / (1 - beta) * shocks) @ Z.T
        return steady / (1 - beta) + total(
            first * path[1::2] + second * path[::2] + squares[::2, 1::2].diagonal()
        )

    lagged = range(len(A) - system.layout.lagged, len(A))
    owners = {i: name for i in lagged if (name := system.states[i].partition("(")[0]) in promises}
    unbound = np.zeros(len(A))
    if owners:
        names = sorted(set(owners.values()))
        levels = _at_rest(spec, System(spec, names, observed=False), theta, names)
        unbound[list(owners)] = [-levels[names.index(name)] for name in owners.values()]
    return dict(
        zip(NAMES, (mean, mean / (1 - beta), conditional(0 * A[0]), conditional(unbound)), strict=True)
    )
