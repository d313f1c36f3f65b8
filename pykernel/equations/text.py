"""Users' text, and where each line of it came from."""

import re
from collections.abc import Sequence
from typing import NamedTuple

MAX_CHARACTERS = 2_000_000
MAX_WORDS = 400_000
MAX_NESTING = 50

# What editors and pasting leave behind: odd spaces, marks of no width, typeset minus signs, DOS's last byte.
_PLAIN = str.maketrans("\xa0\u2009\u202f\u3000\x1a\u2212", "     -", "\ufeff\u200b")


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self}: {reason}")


class Text(NamedTuple):
    """Some text, whose first line came from `places[first]`."""

    text: str
    places: Sequence[Place]
    first: int = 0

    def place(self, line: int | None = 1) -> Place:
        return self.places[min(self.first + (line or 1), len(self.places)) - 1]

    def after(self, characters: int) -> "Text":
        return Text(self.text[characters:], self.places, self.first + self.text.count("\n", 0, characters))


def excerpt(text: str, length: int = 40) -> str:
    """For a message: on one line, short, and with nothing that a terminal would obey."""
    words = "".join(c if c.isprintable() else "?" for c in " ".join(text[: 20 * length].split()))
    return words if len(words) <= length else f"{words[: length - 3]}..."


def require_short(text: str, name: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(
            f"{name} is past the limit of {MAX_CHARACTERS:,} characters. Remove what the model does not need"
        )
    if len(text) > MAX_WORDS and len(re.findall(r"[\w.]+|\S", text)) > MAX_WORDS:
        raise ValueError(
            f"{name} is past the limit of {MAX_WORDS:,} words and symbols. "
            "Remove what the model does not need"
        )


def tidy(text: str, name: str) -> str:
    require_short(text, name)
    return re.sub("\r\r?\n|\r", "\n", text).translate(_PLAIN)
