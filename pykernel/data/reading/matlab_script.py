"""The variables that a Dynare data file, written in MATLAB, would leave behind. It is read and never run."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import limits
from . import matlab_arrays as arrays
from .matlab_arrays import ALL, NotUnderstood

NAME = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*", re.ASCII)
NUMBER = re.compile(r"(\d+(\.(?![*/^']|\.\.)\d*)?|\.\d+)([ed][-+]?\d+)?(?!\w|\.\d)", re.ASCII | re.I)
TEXT = re.compile(r"""'([^'\n]|'')*'|"[^"\n\\]*\"""")
BLANK = re.compile(r"([ \t]+|\.\.\..*\n|[%#].*)*")
BETWEEN = re.compile(r"([\s;,]+|[%#].*)*")
PLAIN_ROW = re.compile(r"[-+.0-9eENan \t,]*(?=[;\n\]%#])")
SUM, PRODUCT, POWER = (re.compile(signs) for signs in (r"[-+]", r"\.?[*/]", r"\.?(\^|')"))
COLON = re.compile(":")
PIECE = re.compile(rf"[\w.)\]}}]'+|{TEXT.pattern}|\.\.\..*\n|[%#].*|[\s\S]")
# Statements that show or save, and change no variable.
HARMLESS = re.compile(
    r"(clc|clf|close|format|warning|echo|more|disp|display|fprintf|save|figure|subplot|plot|title|[xy]label"
    r"|[xy]lim|legend|axis|grid|hold|print|saveas|addpath|tic|toc)\b"
)
FAR_REACHING = re.compile(r"\b(f?eval\w*|assignin|run|source|\w+fun)\b|\+\+|--|(?<![=<>~])=(?!=)")
KEYWORDS = re.compile(r"(if|for|parfor|while|switch|try|function|do|global|persistent|unwind_protect)\b")
NEVER_RUN = "A MATLAB file is never run: run it yourself, and keep its series with `save -v7 data.mat`"


@dataclass(frozen=True)
class Unread:
    """A variable whose value is not known, and why."""

    reason: str


def _without_blocks(text: str) -> str:
    """With the lines from %{ to %} made empty."""
    lines, depth = text.split("\n"), 0
    for at, line in enumerate(lines if re.search(r"[%#]\{", text) else ()):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[at] = "%"
    return "\n".join(lines) + "\n"


class Script:
    """`values` has matrices, texts, lists of texts and `Unread`. A structure's fields are named `s.y`.

    `sources` names the variables from which others were made.
    """

    def __init__(self, text: str) -> None:
        self.text = _without_blocks(re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").replace("\x1a", ""))
        self.values: dict[str, Any] = {}
        self.sources: set[str] = set()
        self._at = self._work = 0
        self._counted = (0, 1)  # a position, and its line
        self._ends: list[int] = []  # what `end` means in each open subscript
        with np.errstate(all="ignore"):
            while self._take(BETWEEN) is not None and self._at < len(self.text):
                self._statement()

    # Pieces of text.

    def _take(self, form: re.Pattern[str]) -> str | None:
        if not (found := form.match(self.text, self._at)):
            return None
        self._at = found.end()
        return found[0]

    def _next(self) -> str:
        self._take(BLANK)
        return self.text[self._at : self._at + 1]

    def _skip(self, marks: str) -> bool:
        found = bool(mark := self._next()) and mark in marks
        self._at += found
        return found

    def _unexpected(self) -> NotUnderstood:
        rest = self.text[self._at : self._at + 20].split("\n")[0].strip()
        return NotUnderstood(f"{rest!r} is not expected there" if rest else "it ends too early")

    def _line(self, at: int) -> int:
        start, line = self._counted if self._counted[0] <= at else (0, 1)
        self._counted = (at, line + self.text.count("\n", start, at))
        return self._counted[1]

    def _rest(self, until: str = ";,\n") -> str:
        """Passes on to one of these marks outside all brackets, and gives the code without its texts."""
        start, depth, code = self._at, 0, []
        while self._at < len(self.text) and (depth or self.text[self._at] not in until):
            piece = self._take(PIECE) or ""
            depth += (piece[0] in "([{") - (piece[0] in ")]}")
            code.append(piece[0] if piece[0] not in "'\"%#" else " ")
        if depth:
            raise ValueError(f"the brackets from line {self._line(start)} on do not match")
        return "".join(code)

    # Statements.

    def _statement(self) -> None:
        start = self._at
        head = self._rest("=;,\n").strip()
        if KEYWORDS.match(head):
            raise self._refusal(start)
        if self._skip("=") and self._next() != "=":
            self._assignment(start, head)
            return
        self._at = start
        code = self._rest().strip()
        if cleared := re.fullmatch(r"clear(?:vars)?((?: +\w+)*)", code):
            names = cleared[1].split()
            for name in list(self.values) if names in ([], ["all"], ["variables"]) else names:
                self._forget(name)
        elif code not in self.values and (not HARMLESS.match(code) or FAR_REACHING.search(code)):
            raise self._refusal(start)

    def _refusal(self, start: int) -> ValueError:
        shown = self.text[start : start + 60].split("\n")[0].strip()
        return ValueError(
            f"line {self._line(start)} has {shown!r}, which is not understood and could change a series. "
            + NEVER_RUN
        )

    def _forget(self, name: str) -> None:
        for known in [known for known in self.values if f"{known}.".startswith(f"{name}.")]:
            del self.values[known]

    def _assignment(self, start: int, head: str) -> None:
        right, self._at = self._at, start
        name = self._take(NAME)
        if not re.fullmatch(r"[\w.]+\s*([({].*[)}][\w.]*)?" if name else r"\[[\w\s,~]+\]", head, re.DOTALL):
            raise self._refusal(start)
        try:
            if name is None:
                raise NotUnderstood("only one variable at a time is assigned")
            subscripts = self._arguments(self._known(name)) if self._skip("(") else None
            if not self._skip("="):
                raise self._unexpected()
            value = self._expression(False)
            if self._next() not in ";,\n":
                raise self._unexpected()
            found = {
                name: value if subscripts is None else arrays.with_part(self._known(name), subscripts, value)
            }
            self._spend(found[name])
        except (NotUnderstood, RecursionError) as error:
            why = error if isinstance(error, NotUnderstood) else "its brackets are too deep"
            unread = Unread(f"line {self._line(self._at)} is not understood ({why})")
            self._at, self._ends = right, []
            if FAR_REACHING.search(self._rest()):
                raise self._refusal(start) from None
            found = dict.fromkeys([name] if name else re.findall(r"\w+", head), unread)
        for target, value in found.items():
            if target not in self.values or isinstance(value, Unread):
                self._forget(target)
            self.values[target] = value
            self.sources.discard(target)
        if len(self.values) > limits.MAX_VARIABLES:
            raise limits.TooLarge(f"the file is past the limit of {limits.MAX_VARIABLES:,} variables")

    def _known(self, name: str) -> Any:
        if isinstance(value := self.values.get(name), Unread):
            raise NotUnderstood(f"it needs {name}, and {value.reason}"[:300])
        if value is None:
            raise NotUnderstood(f"{name} has no value")
        return value

    def _spend(self, value: Any) -> Any:
        self._work += value.size if isinstance(value, np.ndarray) else 0
        if self._work > (most := 10 * limits.MAX_CELLS):
            raise limits.TooLarge(f"the file's arithmetic is past the limit of {most:,} numbers")
        return value

    # Expressions. Within square brackets, which `listed` tells, a space may end one.

    def _sign(self, signs: re.Pattern[str], listed: bool) -> str | None:
        before = self._at
        self._next()
        spaced, sign = self._at > before, self._take(signs)
        apart = sign == "'" or (sign in ("+", "-") and self.text[self._at] not in " \t")
        if sign is None or (listed and spaced and apart):
            self._at = before
            return None
        return sign

    def _expression(self, listed: bool) -> Any:
        ends = [self._sum(listed)]
        while len(ends) < 3 and self._sign(COLON, listed):
            ends.append(self._sum(listed))
        return ends[0] if len(ends) == 1 else self._spend(arrays.stepped(ends))

    def _sum(self, listed: bool) -> Any:
        value = self._product(listed)
        while sign := self._sign(SUM, listed):
            value = self._spend(arrays.operated(value, sign, self._product(listed)))
        return value

    def _product(self, listed: bool) -> Any:
        value = self._signed(listed)
        while sign := self._sign(PRODUCT, listed):
            value = self._spend(arrays.operated(value, sign, self._signed(listed)))
        return value

    def _signed(self, listed: bool, exponent: bool = False) -> Any:
        if self._skip("+-"):
            factor = arrays.scalar(-1 if self.text[self._at - 1] == "-" else 1)
            return self._spend(arrays.operated(factor, "*", self._signed(listed, exponent)))
        value = self._atom(listed)
        while not exponent and (sign := self._sign(POWER, listed)):
            if sign[-1] == "^":
                value = self._spend(arrays.operated(value, sign, self._signed(listed, True)))
            elif not isinstance(value, list):
                value = arrays.matrix(value).T
        return value

    def _atom(self, listed: bool) -> Any:
        if self._skip("[{"):
            return self._spend(self._brackets("]" if self.text[self._at - 1] == "[" else "}"))
        if self._skip("("):
            value = self._expression(False)
            if not self._skip(")"):
                raise self._unexpected()
            return value
        if number := self._take(NUMBER):
            return arrays.scalar(float(number.lower().replace("d", "e")))
        if text := self._take(TEXT):
            return text[1:-1].replace("''", "'")
        if not (name := self._take(NAME)):
            raise self._unexpected()
        if name == "end" and self._ends:
            return arrays.scalar(self._ends[-1])
        opened = (not listed or self.text[self._at] == "(") and self._skip("(")
        if name in self.values:
            self.sources.add(name)
            value = self._known(name)
            return self._spend(arrays.part(value, self._arguments(value))) if opened else value
        if opened:
            return self._spend(arrays.called(name, self._arguments(None)))
        return arrays.scalar(arrays.CONSTANTS[name]) if name in arrays.CONSTANTS else self._known(name)

    def _arguments(self, of: Any) -> list[Any]:
        """Up to the closing bracket. They are subscripts if they are `of` a matrix."""
        found: list[Any] = []
        start = self._at
        self._rest(",)")
        alone, self._at = self._next() == ")", start
        while not self._skip(")"):
            if found and not self._skip(","):
                raise self._unexpected()
            if of is None:
                found.append(self._expression(False))
                continue
            self._ends.append(arrays.matrix(of).size if alone else arrays.matrix(of).shape[bool(found)])
            found.append(ALL if self._skip(":") else self._expression(False))
            self._ends.pop()
        return found

    def _plain_row(self) -> list[float] | None:
        start, row = self._at, self._take(PLAIN_ROW)
        try:
            if row is not None and not re.search(r",\s*,", row):
                return list(map(float, row.replace(",", " ").split()))
        except ValueError:
            pass
        self._at = start
        return None

    def _brackets(self, close: str) -> Any:
        rows: list[Any] = []  # each a list of floats, or of any values
        width = count = 0
        while not self._skip(close):
            if self._skip(";\n"):
                continue
            if close == "]" and (plain := self._plain_row()):
                if len(plain) != (width := width or len(plain)):
                    raise NotUnderstood(f"it has {len(plain)} numbers, and the rows above have {width}")
                limits.require_cells(count := count + width)
                rows.append(plain)
                continue
            rows.append([])
            while self._next() not in f";\n{close}":
                rows[-1].append(self._expression(True))
                if self.text[self._at : self._at + 1] not in f" \t,;\n%#.{close}":
                    raise self._unexpected()
                self._skip(",")
            if not self._next():
                raise self._unexpected()
        rows = [row for row in rows if row]
        if rows and all(isinstance(value, str) for row in rows for value in row):
            texts = ["".join(row) for row in rows] if close == "]" else [text for row in rows for text in row]
            if max(map(len, texts)) > 1000:
                raise NotUnderstood("a text has more than 1,000 characters")
            return texts[0] if close == "]" and len(texts) == 1 else texts
        if close == "}":
            raise NotUnderstood("only texts are read between braces")
        if rows and all(type(row[0]) is float for row in rows):
            return np.array(rows)
        return arrays.joined(
            [np.array([row]) if type(row[0]) is float else arrays.joined(row, 1) for row in rows], 0
        )
