"""Judges a line of MATLAB without running it: what it assigns, and whether it could change the model."""

import re
from collections.abc import Iterator

from ..equations.syntax import NAME
from ..equations.text import Text, excerpt

_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
# Words that stand alone on a line. Any other might name a script, which can do anything.
_HARMLESS = """clc clf close clear clearvars clearall tic toc figure hold grid format warning beep pause more
    else otherwise catch break continue drawnow shg who whos pwd diary legend dbstop""".split()  # noqa: SIM905
_STRING = r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*\""""
_DRASTIC = re.compile(
    r"\b(eval|evalc|evalin|assignin|set_param_value)\b|^\s*(run|source)\b(?!\s*=)"
    r"|^options_\.(loglinear|logged_steady_state|partial_information)\s*=(?!\s*(0|false)$)"
)
_TARGET = re.compile(rf"\s*(\[[^]=]*\]|{NAME}+)([^=]*+)=(?!=)")


def commands(line: Text) -> Iterator[Text]:
    """The line, cut at the semicolons and commas outside brackets."""
    depth = start = breaks = 0
    for match in re.finditer(rf"{_STRING}|[][(){{}};,]|\Z", line.text):
        depth += (match[0] in ("(", "[", "{")) - (match[0] in (")", "]", "}"))
        if not match[0] or (depth <= 0 and match[0] in (";", ",")):
            if text := line.text[start : match.start()].strip():
                yield Text(text, line.places, line.first + breaks)
            breaks += line.text.count("\n", start, match.end())
            start = match.end()


def first_word(command: Text) -> str:
    return match[0] if (match := re.match(NAME, command.text)) else ""


def nesting(command: Text) -> int:
    """1 where a branch or loop opens, and -1 where it closes."""
    return (first_word(command) in _OPENERS) - (command.text in _CLOSERS)


def assigned(command: Text) -> list[str]:
    """The names that it may set."""
    text = command.text
    if first_word(command) in (*_OPENERS, "elseif", "else", "case", "otherwise", "catch"):
        # A statement may follow on the same line with nothing between, so any name before an = counts.
        bare = re.sub(rf"{_STRING}|[=~!<>]=", " ", text)
        return re.findall(NAME, bare.rpartition("=")[0])[1:]
    if step := re.fullmatch(rf"({NAME})\s*(?:\+\+|--)", text):
        return [step[1]]
    if not (match := _TARGET.match(text)):
        return []
    return re.findall(NAME, match[1]) if match[2].lstrip()[:1] in ("", *"({.+-*/^") else []


def set_parameter(command: Text) -> Text | None:
    """`set_param_value('name', value)` as the assignment `name = value`."""
    match = re.fullmatch(rf"""set_param_value\s*\(\s*['"]({NAME})['"]\s*,(.*)\)""", command.text, re.DOTALL)
    return command._replace(text=f"{match[1]} = {match[2]}") if match else None


def require_harmless(command: Text, known: bool) -> None:
    """`known` says that the command is the name of a value, which MATLAB would only print."""
    word, bare = first_word(command), re.sub(_STRING, "''", command.text)
    alone = "".join(bare.split()) in (word, f"{word}()")
    script = alone and not known and word not in (*_HARMLESS, *_OPENERS, *_CLOSERS)
    if script or _DRASTIC.search(bare) or "M_" in assigned(command):
        raise command.place().refusal(
            f"the MATLAB code {excerpt(command.text)!r} could change the model, and no code is run. "
            "Write plain assignments in its place, or comment it out"
        )
