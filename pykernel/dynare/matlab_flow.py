"""The order in which MATLAB would take commands, as far as their branches and loops can be worked out."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..equations.syntax import NAME
from ..equations.text import Text
from . import matlab
from .matlab_values import Calculator, Lookup, Value
from .parameter_loop import LONGEST, parameter_loop

MAX_NESTING = 20  # branches and loops that are followed, within each other

_CLAUSES = ("elseif", "else", "case", "otherwise")


class Flow:
    """None among the `commands` stands for a statement of Dynare's own.

    It gives each position with whether it is reached. A block that cannot be worked out, or that only prints,
    is given whole and once, from its first word to its `end`; `cause` then says why.
    """

    def __init__(
        self,
        commands: Sequence[Text | None],
        calculator: Calculator,
        lookup: Lookup,
        store: Callable[[str, Value, Text], None],
        whole_loops: bool = False,
        cut: bool = False,
    ) -> None:
        """With `whole_loops`, the loop that sets each parameter is left to the caller.

        Commands that are `cut` short may lack their last ends.
        """
        self._commands, self._calculator, self._lookup, self._store = commands, calculator, lookup, store
        self._whole_loops, self._cut, self.cause = whole_loops, cut, ValueError()
        self.loops: list[Text] = []  # those that are being repeated
        self._blocks: dict[int, list[int]] = {}  # the positions of each one's clauses, and of its end
        self._acting, self._leaving = [0], [0]  # running counts of commands that do something, and of breaks
        opened: list[list[int]] = []
        for i, command in enumerate(commands):
            word = matlab.first_word(command) if command else ""
            self._acting.append(self._acting[-1] + (command is None or not matlab.idle(command)))
            self._leaving.append(self._leaving[-1] + (word in ("break", "continue")))
            change = matlab.nesting(command) if command else 0
            if change > 0:
                opened.append(self._blocks.setdefault(i, [i]))
            elif opened and (change or word in _CLAUSES):
                (opened.pop() if change else opened[-1]).append(i)
        for block in opened:
            block.append(len(commands))

    def __iter__(self) -> Iterator[tuple[int, bool]]:
        return self._span(0, len(self._commands), 0)

    def _span(self, at: int, stop: int, depth: int) -> Iterator[tuple[int, bool]]:
        while at < stop:
            if at in self._blocks:
                yield from self._block(self._blocks[at], depth + 1)
                at = self._blocks[at][-1]
            else:
                yield at, True
            at += 1

    def _text(self, at: int) -> tuple[str, Text]:
        command = self._commands[at]
        assert command is not None
        return (word := matlab.first_word(command)), command.after(len(word))

    def _block(self, marks: list[int], depth: int) -> Iterator[tuple[int, bool]]:
        first, last = marks[0], marks[-1]
        word, head = self._text(first)
        parts: list[tuple[Value, int, int]] = []
        try:
            if last == len(self._commands) and not self._cut:
                raise head.place().refusal(f"this {word} has no end. Close it with `end`")
            if self._acting[first] == self._acting[last]:
                raise head.place().refusal(
                    f"this {word} only prints, and is passed over. Set values after it"
                )
            if depth > MAX_NESTING:
                raise head.place().refusal(
                    f"branches and loops are past the limit of {MAX_NESTING} deep. Use fewer levels"
                )
            if word == "for":
                name, passes = self._passes(first, last)
                parts = [(value, first + 1, last) for value in passes]
            elif word in ("if", "switch"):
                parts = self._chosen(marks)
            else:
                raise head.place().refusal(f"`{word}` is not followed. Use `if`, `for` or fsolve")
        except ValueError as error:
            self.cause = error
            yield from ((i, True) for i in range(first, min(last + 1, len(self._commands))))
            return
        own = set(marks)
        start, stop = parts[0][1:] if parts else (last, last)
        yield from ((i, False) for i in range(first + 1, start) if i not in own)
        for value, _, _ in parts:
            if word == "for":
                self._store(name, value, head)
            self.loops += [head] * (len(parts) > 1)
            yield from self._span(start, stop, depth)
            del self.loops[len(self.loops) - (len(parts) > 1) :]
        yield from ((i, False) for i in range(stop, last) if i not in own)

    def _value(self, source: Text) -> Value:
        return self._calculator.of(source, self._lookup)

    def _chosen(self, marks: list[int]) -> list[tuple[Value, int, int]]:
        word, head = self._text(marks[0])
        subject = self._value(head) if word == "switch" else None
        for at, following in zip(marks, marks[1:], strict=False):  # noqa: RUF007
            word, rest = self._text(at)
            if word in ("if", "elseif"):
                holds = self._calculator.holds(self._value(rest), rest)
            elif word == "case":
                cases = found if isinstance(found := self._value(rest), tuple) else [found]
                holds = any(self._calculator.matches(subject, case, rest) for case in cases)
            else:
                holds = word != "switch"
            if holds:
                return [(None, at + 1, following)]
        return []

    def _passes(self, first: int, last: int) -> tuple[str, list[Value]]:
        head = self._text(first)[1]
        ahead = self._commands[first : first + LONGEST]
        match = re.match(rf"\s*(\(?)\s*({NAME})\s*=", head.text)
        left = self._whole_loops and parameter_loop(ahead)
        if left or not match or self._leaving[first] < self._leaving[last]:
            raise head.place().refusal("this loop is not followed. Write `for i = a:b`, with no break")
        values = self._value(head._replace(text=match[1] + head.text[match.end() :]))
        if not isinstance(values, np.ndarray):
            raise head.place().refusal("a loop must run over numbers. Write `for i = a:b`")
        self._calculator.repeat(values.shape[1] * (last - first), head)
        return match[2], [values[:, j : j + 1] for j in range(values.shape[1] if values.size else 0)]
