"""What a policymaker wants: the discounted sum of an objective that is quadratic in the variables."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .forms import Form, Term
from .formulas import Formula, Formulas
from .stable import RADIUS

REGIMES = COMMITMENT, DISCRETION = "commitment", "discretion"
_INDEFINITE = (
    "The objective is neither convex nor concave, so the policy that meets its first-order conditions may "
    "not be an optimum. Check the signs of its weights."
)


class NoPolicymaker(ValueError):
    """The model has no objective."""


class Product(NamedTuple):
    """The objective is a sum of these. A linear part has the constant one as its second factor."""

    weight: Formula
    first: Form
    second: Form


class Problem(NamedTuple):
    """The discount is for one period of the model. `origin` says where the problem was written."""

    objective: Sequence[Product]
    discount: Formula
    regime: str
    instruments: Sequence[str]
    origin: str

    def coefficients(self) -> list[Formula]:
        inner = (value for _, *factors in self.objective for form in factors for value in form.values())
        return [self.discount, *(product.weight for product in self.objective), *inner]


def marginals(formulas: Formulas, objective: Sequence[Product], shocks: Sequence[str]) -> dict[Term, Form]:
    """The objective's derivative in each dated variable."""
    found: dict[Term, Form] = {}
    for weight, first, second in objective:
        for own, other in ((first, second), (second, first)):
            for term, value in own.items():
                if not term.steady and term.name not in shocks:
                    accumulate(
                        formulas, found.setdefault(term, {}), other, formulas.apply("*", weight, value)
                    )
    return {term: form for term, form in found.items() if form}


def accumulate(formulas: Formulas, total: Form, form: Form, factor: Formula) -> None:
    for term, value in form.items():
        total[term] = formulas.apply("+", total.get(term, 0.0), formulas.apply("*", factor, value))
        if total[term] == 0:
            del total[term]


class Planner:
    """A problem, with what users should be told of it at given parameters (1, k).

    `multipliers` are the variables that carry promises, and `remarks` hold at any parameters. Policy cannot
    move the variables that are `outside`, so the objective's curvature in them is of no account.
    """

    def __init__(
        self,
        formulas: Formulas,
        parameters: Sequence[str],
        problem: Problem,
        slopes: dict[Term, Form],
        outside: Collection[str],
        multipliers: Sequence[str],
        remarks: Sequence[str],
    ) -> None:
        self.problem, self.multipliers, self._remarks = problem, list(multipliers), list(remarks)
        slopes = {term: form for term, form in slopes.items() if term.name not in outside}
        at = {term: i for i, term in enumerate(slopes)}
        cells = {(at[a], at[b]): x for a, form in slopes.items() for b, x in form.items() if b in at}
        self._size, self._cells = len(at), np.array(list(cells), np.intp).reshape(-1, 2).T
        self._program = formulas.program(parameters, [problem.discount, *cells.values()])

    def reason(self, theta: Array) -> str | None:
        """Why there is no problem to solve, if there is none."""
        return discount_fault(self._program(theta)[0, 0], self.problem.regime)

    def notes(self, theta: Array) -> list[str]:
        return [*self._remarks, *self._curvature(theta)]

    def doubts(self, theta: Array, moduli: Array) -> list[str]:
        """What may be to blame, if equations with roots of these moduli have no unique stable solution."""
        found, discount = self._curvature(theta), self._program(theta)[0, 0]
        if found or self.problem.regime == DISCRETION:
            return found
        if ((moduli >= RADIUS) & (moduli**2 * discount < 1)).any():
            return [
                "The best plan lets a variable explode, since it grows more slowly than it is discounted. "
                "Give that variable more weight in the objective, or take a discount nearer to 1."
            ]
        if discount * RADIUS > 1 and (np.abs(moduli - 1) < RADIUS - 1).any():
            return [
                "With a discount of 1, a unit root can leave the multipliers without a finite value. Take "
                "a discount just below 1, such as 0.9999."
            ]
        return []

    def _curvature(self, theta: Array) -> list[str]:
        hessian = np.zeros((self._size, self._size))
        hessian[*self._cells] = self._program(theta)[0, 1:]
        return [_INDEFINITE] if np.isfinite(hessian).all() and not _semidefinite(hessian) else []


def _semidefinite(hessian: Array) -> bool:
    scale = np.sqrt(np.abs(hessian.diagonal()))
    if hessian[scale == 0].any():
        return False
    scale[scale == 0] = 1
    roots = np.linalg.eigvalsh(hessian / scale / scale[:, None])
    return bool((roots > -1e-10).all() or (roots < 1e-10).all())


def discount_fault(discount: float, regime: str) -> str | None:
    """Under discretion the policymaker may care for the present alone."""
    if 0 < discount <= 1 or (discount == 0 and regime == DISCRETION):
        return None
    return f"the policymaker's discount factor is {discount:g}. Give one above 0 and at most 1"
