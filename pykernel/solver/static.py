"""Static equations f(theta, x) = 0, compiled with their Jacobian for the kernel that finds their root."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, Mask
from .._kernels import native, threads
from .blocks import triangular_blocks
from .derivatives import combined, slope
from .formulas import Formula, Formulas, Slot

MAX_WORK = 1_000_000  # operations differentiated, over all the equations
EXACT = 1e-10  # the residual, for the size of its terms, that rounding may leave


class Roots(NamedTuple):
    """Each over the members."""

    values: Array  # the best point, where there is no root
    open: Mask  # the unknowns that the equations do not determine, unless the root was followed
    attempt: Codes  # 0 if the start that was given served
    status: Codes


class _Graph:
    """The formulas' steps, each with the unknowns that it holds as the bits of a number."""

    def __init__(self, formulas: Formulas, unknowns: Sequence[Slot]) -> None:
        self.formulas, self._bits = formulas, {slot: 1 << j for j, slot in enumerate(unknowns)}
        self.steps: list[tuple[Any, ...]] = []
        self._holds: list[int] = []
        self._work = 0
        self.refresh()

    def refresh(self) -> None:
        self.steps = self.formulas.steps()
        for i in range(len(self._holds), len(self.steps)):
            step = self.steps[i]
            own = self.holds(step[1]) | self.holds(step[2]) if len(step) > 1 else self._bits.get(Slot(i), 0)
            self._holds.append(own)

    def holds(self, formula: Formula) -> int:
        return 0 if isinstance(formula, float) else self._holds[formula.step]

    def behind(self, outputs: Iterable[Formula], wanted: Callable[[Slot], Any]) -> list[Slot]:
        """The operations that lead to the outputs through `wanted` ones alone, in their order."""
        found, waiting = set(), list(outputs)
        while waiting:
            slot = waiting.pop()
            if isinstance(slot, float) or slot in found or len(self.steps[slot.step]) == 1:
                continue
            if wanted(slot):
                found.add(slot)
                waiting += self.steps[slot.step][1:]
        return sorted(found)

    def gradient(self, output: Formula, among: int) -> dict[Slot, Formula]:
        """In those unknowns, by one pass backwards."""
        formulas, total = self.formulas, dict[Any, Formula]({output: 1.0})
        path = self.behind([output], lambda slot: self.holds(slot) & among)
        self._work += len(path)
        if self._work > MAX_WORK:
            raise ValueError(
                f"the static equations' derivatives are past the limit of {MAX_WORK:,} terms. "
                "Make the model smaller"
            )
        for slot in reversed(path):
            if (effect := total.pop(slot, 0.0)) == 0:
                continue
            operation, a, b = self.steps[slot.step]
            for second, argument in ((False, a), (True, b)):
                if self.holds(argument) & among:
                    part = formulas.apply("*", effect, slope(formulas, operation, a, b, slot, second))
                    total[argument] = combined(formulas, "+", total.get(argument, 0.0), part)
        return {slot: value for slot, value in total.items() if value != 0 and self.holds(slot) & among}


def _bits(number: int) -> Iterable[int]:
    while number:
        yield (lowest := number & -number).bit_length() - 1
        number ^= lowest


class StaticSystem:
    """The `residuals` in as many `unknowns`: in their smallest blocks, or else as one `whole`."""

    def __init__(
        self,
        formulas: Formulas,
        parameters: Sequence[str],
        unknowns: Sequence[str],
        residuals: Sequence[Formula],
        whole: bool = False,
    ) -> None:
        formulas, n = formulas.copy(), len(unknowns)
        slots = [formulas.parameter(name) for name in unknowns]
        graph, blocks = _Graph(formulas, slots), np.zeros((2, n), np.intp)
        if not whole:
            pairs = [(i, j) for i, residual in enumerate(residuals) for j in _bits(graph.holds(residual))]
            rows, columns = np.array(pairs, np.intp).reshape(-1, 2).T
            found = triangular_blocks(rows, columns, n, singular=True)
            assert found is not None
            blocks = found
        self._rows, self._order = np.argsort(blocks, axis=1, kind="stable")
        self._back, self._ends = np.argsort(self._order), np.cumsum(np.bincount(blocks[0]))

        positions: list[tuple[int, int]] = []
        entries: list[Formula] = []
        parts = []
        for first, end in zip([0, *self._ends[:-1].tolist()], self._ends.tolist(), strict=True):
            own, start = self._order[first:end].tolist(), len(entries)
            among, column = sum(1 << j for j in own), {slots[j]: at for at, j in enumerate(own)}
            equations = [residuals[i] for i in self._rows[first:end]]
            for row, residual in enumerate(equations):
                for slot, value in graph.gradient(residual, among).items():
                    positions.append((row, column[slot]))
                    entries.append(value)
            parts.append((among, [*equations, *entries[start:]], end, len(entries)))

        graph.refresh()
        order: dict[Slot, None] = {}
        table = []
        for among, outputs, end, entry in parts:
            new = graph.behind(outputs, lambda slot: slot not in order)
            order.update(dict.fromkeys(slot for slot in new if not graph.holds(slot) & among))
            moving = len(order)
            order.update(dict.fromkeys(new))
            table.append((moving, len(order), end, entry))
        inputs = [*parameters, *(unknowns[j] for j in self._order)]
        program = formulas.program(inputs, [*(residuals[i] for i in self._rows), *entries], list(order))
        self._arrays = program, np.array(table, np.intp), np.array(positions, np.intp).reshape(-1, 2)

    @property
    def blocks(self) -> int:
        return len(self._ends)

    def equations_in(self, block: int) -> Index:
        return np.split(self._rows, self._ends)[block]

    def roots(
        self,
        theta: Array,
        start: Array,
        held: Mask | None = None,
        origin: Array | None = None,
        attempts: int = 1,
        slack: float = EXACT,
    ) -> Roots:
        """At theta (members, k). The other arguments are those of `RootProblem` in csrc/solution."""
        still = np.zeros(len(start)) if held is None else held[self._order].astype(float)
        given = theta, start[self._order], still, origin, attempts, slack
        values, is_open, attempt, codes = native.static_root(
            len(theta), threads.count(), self._arrays, *given
        )
        is_open = is_open.take(self._back, axis=1) if origin is None else is_open
        return Roots(values.take(self._back, axis=1), is_open, attempt, codes)

    def pull(self, theta: Array, values: Array, held: Mask, d_values: Array, slack: float = EXACT) -> Array:
        """A gradient in the roots (members, n), as one in theta. `held` is (members, n)."""
        at, still, seeds = (x.take(self._order, axis=1) for x in (values, held.astype(float), d_values))
        return native.static_adjoint(
            len(theta), threads.count(), self._arrays, np.hstack([theta, at]), still, seeds, slack
        )
