"""From the tree of a policymaker's objective to a sum of products of linear forms."""

from ..solver.forms import ONE, Form, Term, constant
from ..solver.objective import Product
from .evaluator import Evaluator, NotLinear
from .syntax import Node
from .text import Text

LINEAR_ONLY = (
    "Optimal policy needs linear equations, in the variables' own units. Write their linear approximation, "
    "or the planner's first-order conditions as the equations of an ordinary model"
)
_QUADRATIC_ONLY = (
    "the objective is not quadratic in the variables. Write its second-order approximation, or the planner's "
    "first-order conditions as the equations of an ordinary model"
)


class _Quadratic(Evaluator):
    """Each product of two linear forms stands in the form as one more term."""

    def __init__(self, linear: Evaluator) -> None:
        super().__init__(linear.formulas, linear.unknown)
        self.names, self.steady = dict(linear.names), linear.steady
        self.products: dict[str, tuple[Form, Form]] = {}

    def _operation(self, operation: str, *arguments: Form) -> Form:
        a, b = arguments[0], arguments[-1]
        if operation == "^" and b == {ONE: 2.0} and a.keys() - {ONE}:
            operation, b = "*", a
        if not (operation == "*" and a.keys() - {ONE} and b.keys() - {ONE}):
            return super()._operation(operation, *arguments)
        if any(term.name in self.products for term in (*a, *b)):
            raise NotLinear
        self._spend(len(a) * len(b))
        self.products[name := f"[{len(self.products)}]"] = a, b
        return {Term(name): 1.0}

    def objective(self, node: Node, source: Text) -> list[Product]:
        try:
            form = self.form(node, source)
        except NotLinear:
            raise self._refusal(_QUADRATIC_ONLY) from None

        def today(factor: Form, shift: int = 0) -> Form:
            return self._relabelled(factor, lambda term: term.moved(shift).expected(0))

        found = []
        for term, weight in form.items():
            if term.name in self.products:
                if term.steady or term.known != term.shift or term.shift > 0:
                    raise self._refusal(
                        "take the expectation or the steady state of each factor, not of a product"
                    )
                found.append(Product(weight, *(today(x, term.shift) for x in self.products[term.name])))
        linear = {term: value for term, value in form.items() if term.name not in self.products}
        return found + [Product(1.0, today(linear), constant(1.0))] * bool(linear)


def quadratic(linear: Evaluator, node: Node, source: Text) -> list[Product]:
    """In the names that the evaluator of the equations knows."""
    return _Quadratic(linear).objective(node, source)
