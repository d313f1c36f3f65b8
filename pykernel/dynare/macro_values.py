"""The expressions of Dynare's macro language. A value is a bool, float, str, tuple or list."""

import itertools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

from ..equations.syntax import MAX_DEPTH, NAME, Node, number
from ..equations.text import MAX_NESTING, Place, Text, excerpt
from ..solver.formulas import OPERATIONS, UNARY
from .grammar import parse_macro

MAX_STEPS = 500_000  # lines, operations and the elements that they make, together

_COMPARISONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_KINDS = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_ON_NUMBERS: dict[str, Callable[..., float]] = {
    **{name: OPERATIONS[name] for name in (*UNARY, "max", "min")},
    **{name: getattr(math, name) for name in ("floor", "ceil", "trunc", "log10", "gamma", "lgamma")},
    "ln": math.log,
    "normcdf": lambda x, mean=0, sd=1: math.erfc((mean - x) / sd / math.sqrt(2)) / 2,
    "normpdf": lambda x, mean=0, sd=1: math.exp(-(((x - mean) / sd) ** 2) / 2) / sd / math.sqrt(math.tau),
    "mod": math.fmod,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
}


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(shown, value)))
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value).lower() if value in (True, False) else value


def _key(value: Any) -> Any:
    """For comparing values. As in Dynare, true is not equal to 1."""
    return type(value), tuple(map(_key, value)) if isinstance(value, list | tuple) else value


def _from_python(value: Any, depth: int = 0) -> Any:
    if isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, list | tuple | range) and depth < MAX_NESTING and len(value) < MAX_STEPS:
        kind = tuple if depth and isinstance(value, tuple) else list
        return kind(_from_python(x, depth + 1) for x in value)
    raise ValueError(
        f"defines must hold numbers, text, booleans or lists of them, not a {type(value).__name__}"
    )


class MacroValues:
    """The macro variables and functions. Those `given` by the caller win over the file's @#define."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = {name: _from_python(value) for name, value in given.items()}
        self.variables: dict[str, Any] = {"true": True, "false": False} | self.given
        self.functions: dict[str, tuple[list[str], Node]] = {}
        self._trees: dict[tuple[str, str], list[Node]] = {}
        self._steps = self._depth = 0
        self._place = Place("", 0)

    def spend(self, steps: float, place: Place | None = None) -> None:
        self._place = place or self._place
        if not steps <= MAX_STEPS - self._steps:
            raise self._place.refusal(
                f"the macros are past the limit of {MAX_STEPS:,} steps. Shorten their loops and arrays"
            )
        self._steps += int(steps)

    def _parse(self, text: str, start: str, place: Place) -> list[Node]:
        self._place = place
        if (text, start) not in self._trees:
            self._trees[text, start] = parse_macro(Text(text.removesuffix(";"), [place]), start)
        return self._trees[text, start]

    def of(self, text: str, place: Place) -> Any:
        return self._value(self._parse(text, "expression", place)[0])

    def defined(self, name: str) -> bool:
        return name in self.variables or name in self.functions

    def define(self, text: str, place: Place) -> None:
        name, arguments, node = self._parse(text, "definition", place)
        if arguments is not None and node is not None:
            self.functions[str(name)] = [str(argument) for argument in arguments.children], node
        elif name not in self.given:
            self.variables[str(name)] = 1.0 if node is None else self._value(node)

    def loop(self, text: str, place: Place) -> Iterator[Any]:
        targets, node, condition = self._parse(text, "loop", place)
        return self._each(targets.children, self._value(node), condition, place)

    def truth(self, value: Any) -> bool:
        return bool(self._checked(value, (bool, float), "a condition must be a boolean or a number"))

    def _checked(self, value: Any, kinds: Any, rule: str) -> Any:
        if not isinstance(value, kinds):
            raise self._place.refusal(f"{rule}, not {excerpt(shown(value))!r}. Check the value")
        return value

    def _each(self, names: list[str], values: Any, condition: Node, place: Place) -> Iterator[Any]:
        for value in self._checked(values, list, "a loop needs an array"):
            self.spend(1, place)
            parts = [value] if len(names) == 1 else self._checked(value, tuple, "the loop needs tuples")
            if len(parts) != len(names):
                raise place.refusal(f"the loop needs tuples of {len(names)}. Give it one name for each part")
            self.variables.update(zip(map(str, names), parts, strict=True))
            if condition is None or self.truth(self._value(condition)):
                yield value

    def _charge(self, value: Any, depth: int = 0) -> None:
        """Every use of a value costs its whole size, so that none can grow large by sharing its parts."""
        self.spend(1 + len(value) // 16 if isinstance(value, str) else 1)
        if isinstance(value, list | tuple):
            if depth > MAX_NESTING:
                raise self._place.refusal(
                    f"the arrays' nesting is past the limit of {MAX_NESTING}. Use flat arrays"
                )
            for part in value:
                self._charge(part, depth + 1)

    def _variable(self, name: str) -> Any:
        if name not in self.variables:
            raise self._place.refusal(
                f"the macro variable {excerpt(name)!r} is not defined. "
                "Add a @#define, or give it in `defines`"
            )
        return self.variables[name]

    def _value(self, node: Node) -> Any:
        if isinstance(node, str):
            if node.type == "NUMBER":  # type: ignore[attr-defined]
                value: Any = number(node)
            else:
                value = node[1:-1] if node.startswith('"') else self._variable(node)
        else:
            self._depth += 1
            if self._depth > MAX_DEPTH:
                raise self._place.refusal(
                    f"the nesting of operations is past the limit of {MAX_DEPTH}. Split the expression"
                )
            value = getattr(self, f"_{node.data}_of")(*node.children)
            self._depth -= 1
        self._charge(value)
        return value

    def _number(self, node: Node) -> float:
        return self._checked(self._value(node), float, "a number is needed")

    def _arithmetic(self, name: str, function: Callable[..., float], *values: Any) -> float:
        try:
            if all(isinstance(value, float) for value in values):
                return float(function(*values))
        except (ArithmeticError, TypeError, ValueError):
            pass
        raise self._place.refusal(
            f"{name} cannot be applied to {excerpt(shown(values))}. Check the kinds of the values"
        )

    def _binary(self, operation: str, a: Any, b: Any) -> Any:
        if operation == "+" and type(a) is type(b) and isinstance(a, str | list):
            return a + b
        if not (isinstance(a, list) and isinstance(b, list)) or operation == "/":
            return self._arithmetic(operation, OPERATIONS.get(operation, math.sqrt), a, b)
        if operation == "*":
            self.spend(len(a) * len(b))
            parts = ([x if isinstance(x, tuple) else (x,) for x in side] for side in (a, b))
            return [x + y for x, y in itertools.product(*parts)]
        keys = set(map(_key, b if operation == "-" else a))
        if operation == "|":
            return a + [x for key, x in {_key(x): x for x in b}.items() if key not in keys]
        if operation == "&":
            return [x for x in b if _key(x) in keys]
        return [x for x in a if _key(x) not in keys]

    # One method for each rule of the grammar.

    def _sum_of(self, first: Node, *rest: Node) -> Any:
        total = self._value(first)
        for operation, node in zip(rest[::2], rest[1::2], strict=True):
            total = self._binary(str(operation), total, self._value(node))
            self._charge(total)
        return total

    _product_of = _sets_of = _sum_of

    def _power_of(self, base: Node, exponent: Node) -> Any:
        total, power = (a := self._value(base)), self._value(exponent)
        if not (isinstance(a, list) and isinstance(power, float) and power.is_integer() and power >= 1):
            return self._arithmetic("^", math.pow, a, power)
        for _ in range(int(power) - 1):
            self._charge(total := self._binary("*", total, a))
        return total

    def _signed_of(self, sign: Node, node: Node) -> float:
        return self._number(node) * (-1 if sign == "-" else 1) + 0.0

    def _negated_of(self, node: Node) -> bool:
        return not self.truth(self._value(node))

    def _cast_of(self, cast: Node, node: Node) -> Any:
        value = self._value(node)
        parts = list(value) if isinstance(value, list | tuple) else [value]
        if cast == "(string)":
            return shown(value)
        if cast in ("(array)", "(tuple)"):
            return parts if cast == "(array)" else tuple(parts)
        try:
            (only,) = parts
            real = float({"true": 1, "false": 0}.get(only, only))
        except (TypeError, ValueError):
            raise self._place.refusal(
                f"{cast} cannot be applied to {excerpt(shown(value))!r}. Check the kinds of the values"
            ) from None
        return real if cast == "(real)" else real != 0

    def _either_of(self, *nodes: Node) -> bool:
        return any(self.truth(self._value(node)) for node in nodes)

    def _both_of(self, *nodes: Node) -> bool:
        return all(self.truth(self._value(node)) for node in nodes)

    def _value_of(self, left: Node, comparison: Node, right: Node) -> bool:
        a, b = self._value(left), self._value(right)
        if comparison in ("==", "!="):
            return (_key(a) == _key(b)) == (comparison == "==")
        if type(a) is not type(b) or not isinstance(a, float | str):
            raise self._place.refusal(
                f"{comparison} cannot be applied to {excerpt(shown((a, b)))}. Check the kinds of the values"
            )
        return _COMPARISONS[comparison](a, b)

    def _member_of(self, node: Node, values: Node) -> bool:
        key = _key(self._value(node))
        return key in map(_key, self._checked(self._value(values), (list, tuple), "`in` needs an array"))

    def _span_of(self, *nodes: Node) -> list[float]:
        first, *steps, last = map(self._number, nodes)
        step = steps[0] if steps else 1.0
        values = []
        while (step > 0 and first <= last) or (step < 0 and first >= last):
            self.spend(1)
            values.append(first)
            first += step  # with Dynare's rounding, which decides whether the end is reached
        return values

    def _array_of(self, *nodes: Node) -> list[Any]:
        return [self._value(node) for node in nodes]

    def _tuple_of(self, *nodes: Node) -> tuple[Any, ...]:
        return tuple(self._array_of(*nodes))

    def _mapped_of(self, node: Node, targets: Node, values: Node, condition: Node) -> list[Any]:
        passes = self._each(targets.children, self._value(values), condition, self._place)
        return [self._value(node) for _ in passes]

    def _filtered_of(self, member: Node, condition: Node) -> list[Any]:
        if getattr(member, "data", None) == "member":
            targets, values = member.children
            names = targets.children if getattr(targets, "data", None) == "tuple" else [targets]
            if all(isinstance(name, str) and re.fullmatch(NAME, name) for name in names):
                return list(self._each(names, self._value(values), condition, self._place))
        raise self._place.refusal("a filter is written [x in array when condition]. Write it so")

    def _item_of(self, name: Node, *nodes: Node) -> Any:
        whole = self._checked(self._variable(name), (list, str), "only an array or a string has elements")
        given = self._array_of(*nodes)
        indices = [i for value in given for i in (value if isinstance(value, list) else [value])]
        if not all(isinstance(i, float) and i.is_integer() and 1 <= i <= len(whole) for i in indices):
            raise self._place.refusal(
                f"an index of {excerpt(name)!r} is not a whole number from 1 to {len(whole)}. Check the index"
            )
        parts = [whole[int(i) - 1] for i in indices]
        return "".join(parts) if isinstance(whole, str) else parts[0] if len(parts) == 1 else parts

    def _call_of(self, name: Node, *nodes: Node) -> Any:
        if name == "defined" and len(nodes) == 1 and isinstance(nodes[0], str):
            return self.defined(nodes[0])
        values = self._array_of(*nodes)
        if name in self.functions and len(values) == len(self.functions[name][0]):
            arguments, body = self.functions[name]
            outer = self.variables
            self.spend(len(outer) / 16)
            self.variables = outer | dict(zip(arguments, values, strict=True))
            result, self.variables = self._value(body), outer
            return result
        if name in _ON_NUMBERS:
            return self._arithmetic(name, _ON_NUMBERS[name], *values)
        if len(values) == 1 and name in ("length", "isempty"):
            count = len(self._checked(values[0], (list, tuple, str), f"{name} needs an array or a string"))
            return float(count) if name == "length" else count == 0
        if len(values) == 1 and name == "sum":
            terms = self._checked(values[0], list, "sum needs an array")
            return self._arithmetic(name, lambda *parts: sum(parts), *terms)
        if len(values) == 1 and name.startswith("is") and name[2:] in _KINDS:
            return isinstance(values[0], _KINDS[name[2:]])
        raise self._place.refusal(
            f"there is no macro function {excerpt(name)!r} of {len(values)} argument(s). "
            "Check its spelling, or add a @#define"
        )
