"""Values on the command line: numbers, words, lists, ranges, JSON, and NAME=VALUE pairs."""

import argparse
import json
import re
from typing import Any

MAX_RANGE, MAX_DEPTH = 10_000, 20
RANGE = re.compile(r"(\d{1,9})\.\.(\d{1,9})")
WORDS = {"true": True, "false": False, "none": None}


def _pieces(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    pieces, depth = [""], 0
    for token in re.findall(r'"(?:[^"\\]|\\.)*"|.', text, re.DOTALL):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if depth > MAX_DEPTH:
            raise argparse.ArgumentTypeError("the brackets are nested too deeply")
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def names(text: str) -> list[str]:
    return [piece[1:-1] if re.fullmatch('".*"', piece) else piece for piece in _pieces(text) if piece]


def value(text: str) -> Any:
    """3, 0.5, 1/12, true, a word, a list such as 2,1 or [a], a range such as 1..12, or JSON."""
    if len(pieces := _pieces(text)) > 1:
        runs = [value(piece) if RANGE.fullmatch(piece) else [value(piece)] for piece in pieces if piece]
        return [item for run in runs for item in run]
    text = pieces[0]
    if ends := RANGE.fullmatch(text):
        if not 0 < len(numbers := range(int(ends[1]), int(ends[2]) + 1)) <= MAX_RANGE:
            raise argparse.ArgumentTypeError(f"the range {text} must have from 1 to {MAX_RANGE:,} values")
        return list(numbers)
    if parts := re.fullmatch(r"(-?\d{1,15})/([1-9]\d{0,14})", text):
        return int(parts[1]) / int(parts[2])
    if re.fullmatch(r"[-+]?\d{1,100}", text):
        return int(text)
    if re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)", text):
        return float(text)
    if text[:1] + text[-1:] in ("[]", "()") and len(_pieces(text[1:-1] + ",")) > 1:
        return value(text[1:-1] + ",")
    if text[:1] in ("{", '"'):
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise argparse.ArgumentTypeError(f"{text[:60]} is not JSON: {error}") from None
    return WORDS.get(text.lower(), text)


def texts_by_name(text: str) -> dict[str, str]:
    """From "n=3,order=2,1": a piece with no name of its own goes on the list before it."""
    found: dict[str, str] = {}
    for piece in _pieces(text):
        if pair := re.fullmatch(r'([^={"\[]+)=(.*)', piece, re.DOTALL):
            if (name := pair[1].strip()) in found:
                raise argparse.ArgumentTypeError(f"{name} is given twice")
            found[name] = pair[2]
        elif found:
            found[name] += "," + piece
        else:
            raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return found


def pairs(text: str) -> dict[str, Any]:
    return {name: value(item) for name, item in texts_by_name(text).items()}


def value_or_pairs(text: str) -> Any:
    return pairs(text) if re.match(r'[^={"\[]+=', text) else value(text)


def axes_of(grid: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each setting of --grid, fit to be labels."""
    axes = {name: cells if isinstance(cells, list) else [cells] for name, cells in grid.items()}
    return {name: [tuple(cell) if isinstance(cell, list) else cell for cell in axes[name]] for name in axes}


class Merge(argparse.Action):
    """Gathers the pairs of an option that is given more than once."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | values)


def add_pairs(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, type=pairs, action=Merge, default={}, metavar="NAME=VALUE,...", help=text)
