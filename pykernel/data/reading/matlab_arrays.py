"""The arithmetic that a MATLAB data file does on its matrices. Every value has two axes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array, Index
from .limits import require_cells

ALL = slice(None)  # a colon alone, as a subscript
CONSTANTS = {
    "NaN": math.nan,
    "nan": math.nan,
    "NA": math.nan,
    "Inf": math.inf,
    "inf": math.inf,
    "pi": math.pi,
}
FILLED = {"zeros": 0.0, "ones": 1.0, "NaN": math.nan, "nan": math.nan}
ELEMENTWISE = {"log": np.log, "log10": np.log10, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
ALONG: dict[str, Callable[[Array, int], Array]] = {
    "diff": lambda x, axis: np.diff(x, axis=axis),
    "cumsum": lambda x, axis: x.cumsum(axis),
    "sum": lambda x, axis: x.sum(axis, keepdims=True),
    "mean": lambda x, axis: x.mean(axis, keepdims=True),
    "std": lambda x, axis: x.std(axis, ddof=int(x.size > 1), keepdims=True),
}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotUnderstood(ValueError):
    """What is not evaluated, or what MATLAB would refuse too."""


def scalar(value: float) -> Array:
    return np.full((1, 1), float(value))


def matrix(value: Any) -> Array:
    if not isinstance(value, np.ndarray):
        raise NotUnderstood("numbers are expected")
    return value


def _number(value: Any) -> float:
    if matrix(value).size != 1 or not np.isfinite(value).all():
        raise NotUnderstood("one finite number is expected")
    return value.item()


def _count(value: Any) -> int:
    if (number := _number(value)) % 1 or number < 0:
        raise NotUnderstood(f"{number:g} is not a size")
    return int(number)


def operated(left: Any, sign: str, right: Any) -> Array:
    left, right = matrix(left), matrix(right)
    of_matrices = {
        "*": 1 not in (left.size, right.size),
        "/": right.size != 1,
        "^": left.size * right.size != 1,
    }
    if of_matrices.get(sign):
        raise NotUnderstood(f"{sign} between matrices is not evaluated, but .{sign} is")
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise NotUnderstood(f"the sizes {left.shape} and {right.shape} do not agree")
    require_cells(math.prod(np.broadcast_shapes(left.shape, right.shape)))
    if sign[-1] == "^" and ((left < 0) & (right % 1 > 0)).any():
        raise NotUnderstood("a power is complex")
    return OPERATORS[sign[-1]](left, right)


def stepped(ends: list[Any]) -> Array:
    """first:last, or first:step:last."""
    first, step, last = _number(ends[0]), _number(ends[1]) if len(ends) > 2 else 1.0, _number(ends[-1])
    slack = 4 * np.spacing(max(abs(first), abs(last)))
    steps = (last - first + math.copysign(slack, step)) / step if step else -1.0
    require_cells(steps)
    return first + step * np.arange(math.floor(max(steps, -1)) + 1.0)[None]


def joined(parts: list[Any], axis: int) -> Array:
    if not (parts := [part for part in parts if matrix(part).size]):
        return np.empty((0, 0))
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise NotUnderstood("the parts in brackets are not equally long")
    require_cells(sum(part.size for part in parts))
    return np.concatenate(parts, axis)


def called(name: str, arguments: list[Any]) -> Any:
    count = len(arguments)
    if name == "dates" and count == 1 and isinstance(arguments[0], str):
        return arguments[0]
    if name in FILLED and count in (1, 2):
        sizes = arguments if count == 2 else [scalar(size) for size in matrix(arguments[0]).flat[:3]]
        if len(sizes) in (1, 2):
            shape = _count(sizes[0]), _count(sizes[-1])
            require_cells(max(*shape, math.prod(shape)))
            return np.full(shape, FILLED[name])
    if name == "size" and count == 2 and _count(arguments[1]) in (1, 2):
        return scalar(matrix(arguments[0]).shape[_count(arguments[1]) - 1])
    if count == 1 and isinstance(x := arguments[0], np.ndarray) and x.size:
        if name in ("log", "log10", "sqrt") and (x < 0).any():
            raise NotUnderstood(f"{name} of a negative number is complex")
        if name in ELEMENTWISE:
            return ELEMENTWISE[name](x)
        if name in ALONG:
            return ALONG[name](x, int(len(x) == 1))
        facts = {"length": [[max(x.shape)]], "numel": [[x.size]], "size": [x.shape], "transpose": x.T}
        if name in (facts := facts | {"flipud": x[::-1]}):
            return np.array(facts[name], float)
    raise NotUnderstood(f"{name} is neither a variable nor a function that is evaluated in this form")


def _positions(subscript: Any, length: int) -> Index:
    if subscript is ALL:
        return np.arange(length)
    wanted = matrix(subscript).ravel("F")
    if (wrong := (wanted % 1 != 0) | (wanted < 1) | (wanted > length)).any():
        raise NotUnderstood(f"the subscript {wanted[wrong][0]:g} is not among 1 to {length}")
    return wanted.astype(np.int64) - 1


def _places(value: Array, subscripts: list[Any]) -> Any:
    """Rows and columns, in the shape of the part that the subscripts name."""
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, value.shape)
        require_cells(len(rows) * len(columns))
        return np.ix_(rows, columns)
    if len(subscripts) != 1:
        raise NotUnderstood("one or two subscripts are expected")
    at = _positions(only := subscripts[0], value.size)
    shape = (len(at), 1) if only is ALL else only.shape
    if only is not ALL and value.size > 1 and 1 in value.shape and 1 in shape:
        shape = (1, len(at)) if len(value) == 1 else (len(at), 1)
    return np.divmod(at.reshape(shape, order="F"), max(len(value), 1))[::-1]


def part(value: Any, subscripts: list[Any]) -> Array:
    return matrix(value)[_places(value, subscripts)]


def with_part(value: Any, subscripts: list[Any], new: Any) -> Array:
    """A copy in which that part is replaced, or is removed if `new` is []."""
    value, new = matrix(value).copy(), matrix(new)
    if new.shape == (0, 0):
        if len(subscripts) == 1 and 1 in value.shape:
            subscripts = [ALL, subscripts[0]] if len(value) == 1 else [subscripts[0], ALL]
        if len(subscripts) != 2 or not any(subscript is ALL for subscript in subscripts):
            raise NotUnderstood("only whole rows or columns can be removed")
        axis = int(subscripts[1] is not ALL)
        return np.delete(value, _positions(subscripts[axis], value.shape[axis]), axis)
    shape = value[places := _places(value, subscripts)].shape
    if new.size != 1 and new.shape != shape and not (1 in shape and new.shape == shape[::-1]):
        raise NotUnderstood(f"the sizes {shape} and {new.shape} do not agree")
    value[places] = new.item() if new.size == 1 else new.reshape(shape)
    return value
