"""Plain arithmetic on a model's parameters, recorded once so that a kernel can run it over a batch.

NumPy pays for each operation in turn, which is most of the cost where a model has a hundred small ones.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Mask
from ...optimize.domains import Domain, Space, Values
from ...solver.formulas import Formula, Formulas, Program


def _operator(name: str, swapped: bool = False) -> Callable[["Term", "Term | float"], "Term"]:
    def method(term: "Term", other: "Term | float") -> "Term":
        return term.apply(name, other, term) if swapped else term.apply(name, term, other)

    return method


def _formula(value: "Term | float") -> Formula:
    return value.formula if isinstance(value, Term) else float(value)


@dataclass(frozen=True)
class Term:
    """A number that depends on the parameters."""

    formulas: Formulas
    formula: Formula

    def apply(self, operation: str, *arguments: "Term | float") -> "Term":
        return Term(self.formulas, self.formulas.apply(operation, *map(_formula, arguments)))

    __add__, __sub__, __mul__, __truediv__ = _operator("+"), _operator("-"), _operator("*"), _operator("/")
    __radd__, __rsub__, __rmul__ = _operator("+", True), _operator("-", True), _operator("*", True)
    __rtruediv__ = _operator("/", True)

    def __neg__(self) -> "Term":
        return self * -1

    def sqrt(self) -> "Term":
        return self.apply("sqrt", self)

    def is_zero(self) -> "Term":
        """One where it is, and zero elsewhere."""
        return self.apply("==", self, 0)

    def within(self, bound: float) -> "Term":
        """The same, but not finite where its size passes the bound."""
        return self / (1 - self.apply("<", bound, self.apply("abs", self)))


def recorded(function: Callable[..., Iterable[Term | float]], names: Sequence[str]) -> Program:
    """The program for the numbers that `function` makes of the parameters with these names."""
    formulas = Formulas()
    outputs = function(*(Term(formulas, formulas.parameter(name)) for name in names))
    return formulas.program(names, [_formula(output) for output in outputs])


class Recording:
    """NumPy code from some parameters to arrays over the batch. It is run once, on a member made of terms.

    An array of plain numbers is the same for every member, and has no batch axis.
    """

    def __init__(self, function: Callable[[Values], Sequence[Array]], parameters: Sequence[Domain]) -> None:
        space, self.names = Space(parameters), [parameter.name for parameter in parameters]
        self.parts: list[tuple[slice, tuple[int, ...]]] = []
        self.moving: list[Mask] = []  # the elements of each array that are no constants

        def elements(*terms: Term) -> list[Term | float]:
            out: list[Term | float] = []
            for made in function(Values(space, np.array([terms], object))):
                array = made[0] if made.dtype == object else made
                self.parts.append((slice(len(out), len(out) + array.size), array.shape))
                out += array.ravel().tolist()
                moving = [not isinstance(_formula(value), float) for value in array.ravel()]
                self.moving.append(np.array(moving, bool).reshape(array.shape))
            return out

        self.program = recorded(elements, space.names)

    def __call__(self, theta: Array) -> list[Array]:
        """At theta (members, k), whose first columns are the parameters."""
        found = self.program(theta)
        return [found[:, where].reshape(len(found), *shape) for where, shape in self.parts]

    def at(self, p: Values) -> list[Array]:
        return self(np.column_stack([p[name] for name in self.names]))

    def pull(self, theta: Array, *slopes: Array) -> Array:
        """Derivatives in the arrays, as a gradient in the parameters."""
        return self.program.pull(theta, np.hstack([slope.reshape(len(theta), -1) for slope in slopes]))
