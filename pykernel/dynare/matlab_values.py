"""Works out a MATLAB expression of arrays, structures and known functions, from its tree."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..equations.syntax import Node, number
from ..equations.text import Text, excerpt
from .grammar import parse_matlab
from .matlab import STRING
from .matlab_functions import FUNCTIONS, OPERATORS, require_small, whole

# An array with two axes, a string, or a dictionary for a structure. A ValueError stands for one not known.
Value: TypeAlias = Any

MAX_WORK = 5_000_000  # numbers handled, over the whole file
WAY_OUT = "Write the number in the file, or give the parameter's value in `calibration`"

_TOKEN = re.compile(rf"{STRING}|(?<=[\w)\]'.])\s+(?=[\w(\['\"]|\.\d|[-+~][^\s=])|\d(?=\.[*/^'])|~=|[][()]")


def tree(source: Text) -> Node:
    """Between square brackets, a space before a value separates it from the one before."""
    opened = [""]

    def spelled(match: re.Match[str]) -> str:
        if (token := match[0]) in "([":
            opened.append(token)
        elif token in ")]" and len(opened) > 1:
            opened.pop()
        elif token.isspace() and opened[-1] == "[":
            return f",{token}"
        return "!=" if token == "~=" else token + " " * token.isdigit()

    return parse_matlab(source._replace(text=_TOKEN.sub(spelled, source.text)), "expression")[0]


def scalar(value: Value) -> float | None:
    real = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind != "c"
    return float(value.item()) if real else None


class Calculator:
    """`lookup` gives a name's value, or None if it has none."""

    def __init__(self) -> None:
        self._work = 0
        self._lookup: Callable[[str], Value] = lambda _: None
        self._source = Text("", [])
        self._ends: list[int] = []  # what `end` means in the subscripts being read

    def value(self, node: Node, source: Text, lookup: Callable[[str], Value]) -> Value:
        self._source, self._lookup, self._ends = source, lookup, []
        with np.errstate(all="ignore"):
            return self._value(node)

    def _refusal(self, reason: str) -> ValueError:
        return self._source.place().refusal(f"{reason}. {WAY_OUT}")

    def _apply(self, name: str, function: Callable[..., Any], *arguments: Any) -> Value:
        try:
            out = np.array(function(*arguments), ndmin=2)
        except TypeError:
            raise self._refusal(f"{name} is not known with these arguments") from None
        except (ValueError, LookupError, OverflowError) as error:
            raise self._refusal(f"{name} fails: {excerpt(str(error), 80)}") from None
        self._work += out.size + sum(x.size for x in arguments) * (100 if name == "roots" else 1)
        if out.dtype.kind == "c" and out.imag.any():
            return out
        return out if out.dtype == bool else out.real.astype(float)

    def _value(self, node: Node) -> Value:
        self._work += 10
        if self._work > MAX_WORK:
            raise self._refusal(f"the MATLAB code is past the limit of {MAX_WORK:,} steps")
        if not isinstance(node, str):
            if not (method := getattr(self, f"_{node.data}_of", None)):
                raise self._refusal("this form of expression is not supported here")
            return method(*node.children)
        kind = node.type  # type: ignore[attr-defined]
        if kind != "NAME":
            return np.array([[number(node)]]) if kind == "NUMBER" else node[1:-1]
        if node == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if (found := self._lookup(str(node))) is None:
            raise self._refusal(f"{excerpt(node)!r} is not declared, or has no value yet")
        return known(found)

    def _array(self, node: Node) -> Any:
        if not isinstance(value := self._value(node), np.ndarray):
            raise self._refusal("a string or a structure stands where numbers are needed")
        return value

    def _numbers(self, node: Node) -> Any:
        return x.astype(float) if (x := self._array(node)).dtype == bool else x

    # One method for each rule of the grammars, Dynare's and MATLAB's.

    def _sum_of(self, first: Node, *rest: Node) -> Value:
        total = self._numbers(first)
        for sign, node in zip(rest[::2], rest[1::2], strict=True):
            total = total.astype(float) if total.dtype == bool else total
            total = self._apply(str(sign), OPERATORS[sign], total, self._numbers(node))
        return total

    _product_of = _value_of = _sum_of

    def _power_of(self, base: Node, exponent: Node) -> Value:
        return self._sum_of(base, "^", exponent)

    def _signed_of(self, sign: Node, node: Node) -> Value:
        function = {"+": np.positive, "-": np.negative, "~": np.logical_not}[sign]
        return self._apply(str(sign), function, self._numbers(node))

    def _transposed_of(self, node: Node) -> Value:
        x = self._array(node)
        return x.T.conj() if x.dtype.kind == "c" else x.T

    def _span_of(self, *nodes: Node) -> Value:
        def span(first: Any, *rest: Any) -> Any:
            start, step, stop = whole(first), whole(rest[0]) if len(rest) == 2 else 1, whole(rest[-1])
            require_small(abs(stop - start) / max(abs(step), 1))
            return np.array(range(start, stop + (1 if step > 0 else -1), step), float)

        return self._apply("a range", span, *map(self._numbers, nodes))

    def _joined(self, axis: int, nodes: tuple[Node, ...]) -> Value:
        def join(*parts: Any) -> Any:
            require_small(sum(x.size for x in parts))
            return np.concatenate([x for x in parts if x.size] or [np.zeros((0, 0))], axis)

        return self._apply("joining arrays", join, *map(self._array, nodes))

    def _row_of(self, *nodes: Node) -> Value:
        return self._joined(1, nodes)

    def _rows_of(self, *nodes: Node) -> Value:
        return self._joined(0, nodes)

    def _field_of(self, node: Node, name: Node) -> Value:
        if not isinstance(value := self._value(node), dict) or name not in value:
            raise self._refusal(f"there is no field {excerpt(name)!r}")
        return known(value[name])

    def _call_of(self, head: Node, *arguments: Node) -> Value:
        if isinstance(head, str) and self._lookup(str(head)) is None:
            if head not in FUNCTIONS:
                raise self._refusal(
                    f"{excerpt(head)!r} is not declared, nor a known function, and no code is run"
                )
            return self._apply(str(head), FUNCTIONS[head], *map(self._numbers, arguments))
        x = self._array(head)
        sizes = x.shape if len(arguments) == 2 else (x.size,) * len(arguments)
        return self._apply("a subscript", _picked, x, *map(self._subscript, arguments, sizes))

    def _subscript(self, node: Node, size: int) -> Any:
        if getattr(node, "data", "") == "all":
            return np.arange(size).reshape(-1, 1, 1)  # the third axis marks the colon
        self._ends.append(size)
        index = self._array(node)
        self._ends.pop()
        if index.dtype == bool:
            return np.flatnonzero(index.T).reshape((1, -1) if len(index) == 1 else (-1, 1))
        if index.dtype.kind == "c" or not ((index >= 1) & (index <= size) & (index % 1 == 0)).all():
            raise self._refusal(f"a subscript is not a whole number from 1 to {size}")
        return index.astype(int) - 1


def known(value: Value) -> Value:
    if isinstance(value, ValueError):
        raise value.with_traceback(None)
    return value


def _picked(x: Any, index: Any, columns: Any = None) -> Any:
    if columns is not None:
        require_small(index.size, columns.size)
        return x[np.ix_(index.ravel("F"), columns.ravel("F"))]
    out = x.ravel("F")[index]
    if index.ndim == 3:
        return out[..., 0]
    if x.size > 1 and 1 in x.shape and 1 in index.shape:
        return out.reshape((1, -1) if len(x) == 1 else (-1, 1))
    return out


def with_element(x: Value, subscripts: list[Value], value: Value) -> Value:
    """After `x(i) = value` or `x(i, j) = value`, which may make the array larger."""
    arrays = all(isinstance(each, np.ndarray) and each.dtype != bool for each in (x, *subscripts))
    if not arrays or scalar(value) is None or len(subscripts) > 2 or min(at := [*map(whole, subscripts)]) < 1:
        raise ValueError("only one number at a time can be put in an array")
    if len(at) == 1 and at[0] <= x.size:
        at = [(at[0] - 1) % len(x) + 1, (at[0] - 1) // len(x) + 1]
    elif len(at) == 1:
        if min(x.shape) > 1:
            raise ValueError("the subscript is past the end of the matrix")
        at = [at[0], 1] if len(x) > 1 else [1, at[0]]
    require_small(*(shape := (max(len(x), at[0]), max(x.shape[1], at[1]))))
    out = np.zeros(shape, x.dtype)
    out[: len(x), : x.shape[1]] = x
    out[at[0] - 1, at[1] - 1] = scalar(value)
    return out
