"""Plain arithmetic on a model's parameters, recorded once so that a kernel can run it over a batch.

NumPy pays for each operation in turn, which is most of the cost where a model has a hundred small ones.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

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
