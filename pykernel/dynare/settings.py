"""The options that a file has set. As in Dynare's options_, each lasts until it is set again."""

import math
import re
from typing import NamedTuple

from ..equations.text import Place, excerpt

MAX_LIST = 10_000
_SWITCHES = ("print", "graph", "moments", "corr", "functions", "decomposition")  # each undoes its "no"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Given(NamedTuple):
    text: str  # empty for an option that has no value
    place: Place


class Settings(dict[str, Given]):
    """By name, in lower case. A value that its option cannot have is refused, with its place."""

    def put(self, name: str, text: str, place: Place) -> None:
        if name in _SWITCHES:
            name, text = f"no{name}", "0"
        self[name] = Given(text, place)

    def refusal(self, name: str, wanted: str) -> ValueError:
        text, place = self[name]
        return place.refusal(f"{name} must be {wanted}, not {excerpt(text)!r}. Change the option")

    def flag(self, name: str) -> bool:
        return name in self and self[name].text not in ("0", "false")

    def word(self, name: str, default: str = "") -> str:
        return self[name].text.strip("'\"") if name in self else default

    def words(self, name: str) -> list[str]:
        return re.findall(r"\w+", self.word(name))

    def number(self, name: str, default: float) -> float:
        if name not in self:
            return default
        if not re.fullmatch(_NUMBER, self[name].text) or not math.isfinite(value := float(self[name].text)):
            raise self.refusal(name, "a number")
        return value

    def whole(self, name: str, default: int, least: int = 0, most: int = 10**9) -> int:
        value = self.number(name, default)
        if name in self and not (value == int(value) and least <= value <= most):
            raise self.refusal(name, f"a whole number from {least} to {most:,}")
        return int(value)

    def wholes(self, name: str) -> list[int]:
        """From 4, [1 4 8] or [1:4, 8]."""
        found: list[int] = []
        for piece in re.split(r"[\s,;]+", re.sub(r"\s*:\s*", ":", self.word(name)).strip("[] \n")):
            if ends := re.fullmatch(r"([1-9]\d{0,8})(?::([1-9]\d{0,8}))?", piece):
                found += range(int(ends[1]), int(ends[2] or ends[1]) + 1)[: MAX_LIST + 1]
            if (piece and not ends) or len(found) > MAX_LIST:
                raise self.refusal(name, f"positive whole numbers, at most {MAX_LIST:,}, as in [1 4 8:12]")
        return found

    def numbers(self, name: str) -> list[float]:
        return [float(x) for x in re.findall(_NUMBER, self.word(name))]
