"""The derivative of each operation, as a formula. At a kink it is the one that Dynare takes."""

import math
import sys
from collections.abc import Callable

from .formulas import Formula, Formulas


def combined(formulas: Formulas, operation: str, a: Formula, b: Formula) -> Formula:
    """As `apply`, but x/x is one, and numbers that cancel but for their rounding leave zero."""
    if operation == "/" and a == b and not isinstance(a, float):
        return 1.0
    result = formulas.apply(operation, a, b)
    if operation in ("+", "-") and isinstance(a, float) and isinstance(result, float):
        return 0.0 if abs(result) < 4 * sys.float_info.epsilon * abs(a) else result
    return result


def sign(formulas: Formulas, x: Formula) -> Formula:
    return formulas.apply("-", formulas.apply("<", 0.0, x), formulas.apply("<", x, 0.0))


def slope(formulas: Formulas, operation: str, a: Formula, b: Formula, r: Formula, second: bool) -> Formula:
    """Of r = operation(a, b) in a, or in b if `second`. A function of one argument has b = a."""
    f = formulas.apply
    match operation:
        case "+" | "-":
            return -1.0 if second and operation == "-" else 1.0
        case "*":
            return a if second else b
        case "/":
            return f("/", f("*", r, -1.0) if second else 1.0, b)
        case "^":
            return f("*", r, f("log", a)) if second else f("*", b, f("^", a, f("-", b, 1.0)))
        case "max" | "min":
            first_counts = f("<", b, a) if operation == "max" else f("<", a, b)
            return f("-", 1.0, first_counts) if second else first_counts
        case "<" | "==":
            return 0.0
    if second:
        return 0.0

    def cosine() -> Formula:
        return f("sqrt", f("*", f("-", 1.0, a), f("+", 1.0, a)))

    def bell() -> Formula:
        return f("exp", f("*", f("*", a, a), -1.0))

    rules: dict[str, Callable[[], Formula]] = {
        "sqrt": lambda: f("/", 0.5, r),
        "abs": lambda: sign(formulas, a),
        "exp": lambda: r,
        "log": lambda: f("/", 1.0, a),
        "cbrt": lambda: f("/", 1.0, f("*", f("*", r, r), 3.0)),
        "sin": lambda: f("cos", a),
        "cos": lambda: f("*", f("sin", a), -1.0),
        "tan": lambda: f("+", 1.0, f("*", r, r)),
        "asin": lambda: f("/", 1.0, cosine()),
        "acos": lambda: f("/", -1.0, cosine()),
        "atan": lambda: f("/", 1.0, f("+", 1.0, f("*", a, a))),
        "sinh": lambda: f("cosh", a),
        "cosh": lambda: f("sinh", a),
        "tanh": lambda: f("^", f("cosh", a), -2.0),
        "erf": lambda: f("*", bell(), 2 / math.sqrt(math.pi)),
        "erfc": lambda: f("*", bell(), -2 / math.sqrt(math.pi)),
    }
    return rules[operation]()
