"""From the tree of a nonlinear expression to its first-order expansion about the steady state.

A form then holds the expression's value at the steady state under ONE, and its derivative under each dated
variable. Sums, leads, lags and expectations act on it as they do on a linear form.
"""

from collections.abc import Callable, Iterable

from ..solver.derivatives import combined, slope
from ..solver.expansion import Labelled
from ..solver.finders import level_of
from ..solver.forms import ONE, Form, Term, constant
from ..solver.formulas import Formula, Formulas
from .evaluator import Evaluator

_KINKED = {"max": "max", "min": "min", "abs": "abs", "<": "a comparison or sign", "==": "a comparison"}


def level(form: Form) -> Formula:
    return form.get(ONE, 0.0)


def slopes(form: Form) -> Form:
    return {term: value for term, value in form.items() if term != ONE}


class Tangents(Evaluator):
    def __init__(self, formulas: Formulas, unknown: Callable[[str], Form | None] = lambda _: None) -> None:
        super().__init__(formulas, unknown)
        self.kinks: dict[Labelled, None] = {}

    def variable(self, name: str, shift: int = 0, logs: bool = False) -> Form:
        """With `logs`, its term stands for the deviation of its logarithm."""
        steady = self.formulas.parameter(level_of(name))
        return {ONE: steady, Term(name, shift, shift): steady if logs else 1.0}

    def _add(self, total: Form, terms: Iterable[tuple[Term, Formula]], sign: str = "+") -> Form:
        for term, value in terms:
            self._spend(1)
            total[term] = combined(self.formulas, sign, total.get(term, 0.0), value)
            if total[term] == 0:
                del total[term]
        return total

    def _operation(self, operation: str, *arguments: Form) -> Form:
        a, b = level(arguments[0]), level(arguments[-1])
        result = combined(self.formulas, operation, a, b)
        total = constant(result)
        for second, form in enumerate(arguments):
            if moving := slopes(form):
                factor = slope(self.formulas, operation, a, b, result, bool(second))
                self._add(total, ((term, self.apply("*", factor, value)) for term, value in moving.items()))
                if operation in _KINKED:
                    gap = a if operation == "abs" else self.apply("-", a, b)
                    self.kinks[Labelled(gap, f"{_KINKED[operation]} at {self._source.place(self._line)}")] = (
                        None
                    )
        return total

    def _steady(self, form: Form) -> Form:
        return constant(level(form))
