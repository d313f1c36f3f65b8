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
# Functions that print, draw, write files or work out a value, and words that are not functions.
_IDLE = """disp display fprintf sprintf printf num2str int2str mat2str str2num str2double strcat strvcat char
    str2mat deblank strtrim strrep strcmp strcmpi strmatch strfind upper lower cellstr cell struct fieldnames
    isfield isempty isreal exist ismember find any all repmat reshape linspace cumsum cumprod kron norm eig
    chol trace rank diff std var cov corr corrcoef median nan NaN rand randn rng double error assert
    plot subplot title xlabel ylabel axis xlim ylim set get gca gcf line bar hist text box print saveas
    save load cd chdir addpath rmpath path mkdir delete fopen fclose fullfile xlsread xlswrite csvread
    csvwrite dlmwrite global datestr clock cputime elseif case get_param_by_name fzero fsolve optimset
    optimoptions fminsearch fminbnd quad integral""".split()  # noqa: SIM905
DYNARES = ("M_", "options_", "oo_", "estim_params_", "bayestopt_", "dataset_")
STRING = r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*\""""
_DRASTIC = re.compile(
    r"\b(eval|evalc|evalin|assignin|set_param_value)\b|^\s*(run|source)\b(?!\s*=)"
    r"|^options_\.(loglinear|logged_steady_state|partial_information)\s*=(?!\s*(0|false)$)"
)
_TARGET = re.compile(rf"\s*(\[[^]=]*\]|{NAME}+)([^=]*+)=(?!=)")


def commands(line: Text) -> Iterator[Text]:
    """The line, cut at the semicolons and commas outside brackets."""
    depth = start = breaks = 0
    for match in re.finditer(rf"{STRING}|[][(){{}};,]|\Z", line.text):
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
        bare = re.sub(rf"{STRING}|[=~!<>]=", " ", text)
        return re.findall(NAME, bare.rpartition("=")[0])[1:]
    if step := re.fullmatch(rf"({NAME})\s*(?:\+\+|--)", text):
        return [step[1]]
    if not (match := _TARGET.match(text)):
        return []
    return re.findall(NAME, match[1]) if match[2].lstrip()[:1] in ("", *"({.+-*/^") else []


def set_parameter(command: Text) -> tuple[str, Text] | None:
    """The name and the value in `set_param_value('name', value)`."""
    match = re.fullmatch(rf"""set_param_value\s*\(\s*['"]({NAME})['"]\s*,(.*)\)""", command.text, re.DOTALL)
    return (match[1], command._replace(text=match[2])) if match else None


def script(command: Text) -> str:
    """A word that stands alone, and is not one of MATLAB's own."""
    word = first_word(command)
    alone = "".join(command.text.split()) in (word, f"{word}()")
    return word if alone and word not in (*_HARMLESS, *_OPENERS, *_CLOSERS) else ""


def loads(command: Text) -> bool:
    """Whether it may load variables straight into the workspace."""
    if (word := first_word(command)) in (*_OPENERS, "elseif", "else", "case", "otherwise", "catch"):
        return bool(re.search(r"\bload\b", re.sub(STRING, "", command.text)))
    return word == "load" and not assigned(command)


def called(command: Text) -> list[str]:
    """The names that it may call, but for functions that are known to leave the model alone."""
    bare, targets = re.sub(STRING, "''", command.text), assigned(command)
    if not targets and not nesting(command) and re.match(rf"{NAME}\s+[-\w'./]", bare):
        found = [first_word(command)]  # the rest of the line is its arguments
    else:
        found = re.findall(rf"(?<![\w.])({NAME}+)\s*\(", bare) + re.findall(rf"=\s*({NAME}+)$", bare)
    idle = {*_IDLE, *_HARMLESS, *_OPENERS, *DYNARES, *targets, "true", "false", "pi", "eps", "Inf", "inf"}
    return [name for name in found if name not in idle]


def require_harmless(command: Text, known: bool) -> None:
    """`known` says that the command is the name of a value, which MATLAB would only print."""
    bare = re.sub(STRING, "''", command.text)
    if (script(command) and not known) or _DRASTIC.search(bare) or "M_" in assigned(command):
        raise command.place().refusal(
            f"the MATLAB code {excerpt(command.text)!r} could change the model, and no code is run. "
            "Write plain assignments in its place, or comment it out. A script of them is read, if it lies "
            "beside the file"
        )
