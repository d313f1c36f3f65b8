"""Formulas in the parameters, recorded once as steps of arithmetic that a kernel runs over a batch."""

import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Index
from .._kernels import native, threads

# In the order of `Operation` in csrc/solution/solution.hpp.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "max": max,
    "min": min,
    "<": operator.lt,
    "==": operator.eq,
    "sqrt": math.sqrt,
    "abs": abs,
    **{name: getattr(math, name) for name in ("exp", "log", "cbrt", "sin", "cos", "tan", "asin", "acos")},
    **{name: getattr(math, name) for name in ("atan", "sinh", "cosh", "tanh", "erf", "erfc")},
}
_CODES = {name: code for code, name in enumerate(OPERATIONS)}
UNARY = tuple(OPERATIONS)[_CODES["sqrt"] :]


class Slot(NamedTuple):
    """A value that depends on the parameters."""

    step: int


Formula: TypeAlias = float | Slot


class Program(NamedTuple):
    inputs: int
    constants: Array
    steps: Index
    outputs: Index

    def __call__(self, theta: Array) -> Array:
        """(members, outputs) at theta (members, k), of which it reads the first `inputs`."""
        return native.formulas(len(theta), threads.count(), theta, self, None)

    def pull(self, theta: Array, d_outputs: Array) -> Array:
        """A gradient in the outputs (members, outputs), as one in the inputs (members, inputs)."""
        return native.formulas(len(theta), threads.count(), theta, self, d_outputs)


class Formulas:
    """Builds formulas. Numbers are worked out at once, and no step is recorded twice."""

    def __init__(self, slots: Mapping[tuple[Any, ...], Slot] | None = None) -> None:
        self._slots = dict(slots or {})

    def copy(self) -> "Formulas":
        return Formulas(self._slots)

    def _record(self, *step: Any) -> Slot:
        return self._slots.setdefault(step, Slot(len(self._slots)))

    def parameter(self, name: str) -> Slot:
        return self._record(name)

    def apply(self, operation: str, *arguments: Formula) -> Formula:
        a, b = arguments[0], arguments[-1]
        if isinstance(a, float) and isinstance(b, float):
            try:
                numbers = (a,) if operation in UNARY else (a, b)
                return math.nan if a != a or b != b else float(OPERATIONS[operation](*numbers))
            except ZeroDivisionError:
                return a * math.copysign(math.inf, b)
            except (OverflowError, ValueError):
                return math.nan
        if (b == 0 and operation in ("+", "-")) or (b == 1 and operation in ("*", "/", "^")):
            return a
        if (a == 0 and operation == "+") or (a == 1 and operation == "*"):
            return b
        if (
            (0 in (a, b) and operation == "*")
            or (a == 0 and operation == "/")
            or (a == b and operation == "-")
        ):
            return 0.0
        return self._record(operation, a, b)

    def steps(self) -> list[tuple[Any, ...]]:
        """Each slot's step: a parameter's name alone, or an operation and its two arguments."""
        return list(self._slots)

    def _needed(self, outputs: Sequence[Formula]) -> list[tuple[Slot, tuple[Any, ...]]]:
        needed = set(outputs)
        for step, slot in reversed(self._slots.items()):
            if slot in needed:
                needed.update(step[1:])
        return [(slot, step) for step, slot in self._slots.items() if slot in needed]

    def parameters_in(self, outputs: Sequence[Formula]) -> set[str]:
        return {step[0] for _, step in self._needed(outputs) if len(step) == 1}

    def beyond(self, parameters: Collection[str]) -> set[Formula]:
        """The formulas that hold any other parameter than these."""
        found: set[Formula] = set()
        for step, slot in self._slots.items():
            if found.intersection(step[1:]) or (len(step) == 1 and step[0] not in parameters):
                found.add(slot)
        return found

    def program(
        self, parameters: Sequence[str], outputs: Sequence[Formula], order: Sequence[Slot] | None = None
    ) -> Program:
        """`order` lists the operations that the outputs need, as they are to be run."""
        steps = [(slot, step) for slot, step in self._needed(outputs) if len(step) > 1]
        if order is not None:
            needed = dict(steps)
            steps = [(slot, needed[slot]) for slot in order]
        arguments = [*outputs, *(argument for _, step in steps for argument in step[1:])]
        constants = list(dict.fromkeys(value for value in arguments if isinstance(value, float)))
        slots = [*map(self.parameter, parameters), *constants, *(slot for slot, _ in steps)]
        at = {slot: i for i, slot in enumerate(slots)}
        table = [(_CODES[operation], at[a], at[b]) for _, (operation, a, b) in steps]
        results = np.array([at[output] for output in outputs], np.intp)
        return Program(len(parameters), np.array(constants), np.array(table, np.intp).reshape(-1, 3), results)
