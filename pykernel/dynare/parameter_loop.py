"""Recognises, by its text alone, the MATLAB loop that gives each parameter the value of the same name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..equations.text import Text

LONGEST = 6  # commands

# In these patterns, @ stands for the parameter's name and # for the loop's counter.
_NAME = r"M_\.param_names(?:\(#(?:,:)?\)|\{#(?:,[:1])?\})"
_OF = r"(?:(?P<structure>\w+)\.)"
_VALUE = rf"(?:eval\(@\)|eval\(\['{_OF}',?@\]\)|(?P<dynamic>\w+)\.\(@\)|getfield\((?P<field>\w+),@\))"
_SLOT = r"M_\.params\((?:#|',?(?:int|num)2str\(#\),?')(?:,1)?\)"
_BODIES = (
    rf"{_SLOT}={_VALUE}",
    rf"set_param_value\(@,{_VALUE}\)",
    rf"eval\(\['{_SLOT}={_OF}?',?@(?:,?';')?\]\)",
)
_GUARDED = r"if\(?(?:isfield\((\w+),@\)|exist\(@(?:,'var')?\)(?:==1)?)\)?\n(.*)\nend(?:if)?"


class ParameterLoop(NamedTuple):
    length: int  # in commands
    last: str  # the expression for the counter's last value
    structure: str  # whose fields hold the values; or none, for the workspace
    guarded: bool  # whether a parameter that has no value there is passed over
    both: bool  # whether it sets MATLAB's variable as well as the parameter
    locals: list[str]


def parameter_loop(commands: Sequence[Text | None]) -> ParameterLoop | None:
    """The loop with which these commands begin, if it is one."""
    texts = ["".join(command.text.split()).replace('"', "'") if command else "" for command in commands]
    if not (head := re.fullmatch(r"for(\w+)=1:([^:]+)", texts[0])):
        return None
    own, body = [head[1]], list[str]()
    for length, text in enumerate(texts[1:], 2):
        text = re.sub(_NAME, "@", re.sub(rf"(?<![\w.]){head[1]}\b(?!\.)", "#", text))
        for name in own[1:]:
            text = re.sub(rf"(?<![\w.]){name}\b(?!\.)", "@", text)
        for _ in range(2):
            text = re.sub(r"\b(?:deblank|strtrim|char)\(@\)", "@", text)
        if not body and (alias := re.fullmatch(r"(\w+)=@", text)):
            own.append(alias[1])
            continue
        if text in ("end", "endfor"):
            guard = re.fullmatch(_GUARDED, inner := "\n".join(body))
            for pattern in _BODIES:
                if match := re.fullmatch(pattern, guard[2] if guard else inner):
                    structure = next(filter(None, match.groups()), "")
                    if guard and (guard[1] or "") != structure:
                        return None
                    last = head[2].replace("M_.param_names", "M_.params")
                    return ParameterLoop(
                        length, last, structure, bool(guard), "set_param_value" in inner, own
                    )
        body.append(text)
    return None
