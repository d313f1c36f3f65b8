"""Linear forms: a coefficient for each dated variable. An equation says that its form is zero."""

from typing import NamedTuple, TypeAlias

from .formulas import Formula


class Term(NamedTuple):
    """The variable at t + shift, as expected at t + known; or else its steady state."""

    name: str
    shift: int = 0
    known: int = 0
    steady: bool = False

    def moved(self, periods: int) -> "Term":
        if self.steady:
            return self
        return Term(self.name, self.shift + periods, self.known + periods)

    def expected(self, at: int) -> "Term":
        return self if self.steady or self.known <= at else Term(self.name, self.shift, at)


ONE = Term("", steady=True)
Form: TypeAlias = dict[Term, Formula]


def constant(value: Formula) -> Form:
    return {} if value == 0 else {ONE: value}


def variable(name: str, shift: int = 0) -> Form:
    return {Term(name, shift, shift): 1.0}
