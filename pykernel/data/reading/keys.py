"""The names of series that a table tells apart by codes, such as a country's and a subject's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import listed
from ..frames import matching
from .dates import folded
from .numerals import as_text, is_number
from .table import Cells

IDENTIFIER = re.compile(
    r"(.*[ _.]|c|ifs|imf|iso|country|firm|panel)?(id|code)|country|state|region|firm|unit|entity"
)
LABEL = re.compile(r"(?<=\S): .*", re.DOTALL)  # after a code, as in "US: United States"


def _count(columns: Sequence[Any]) -> int:
    return len(set(zip(*columns, strict=True))) if columns else 1


def named(keys: list[list[str]]) -> list[str]:
    """A name for each row: from the first key that alone tells the series apart, or else from a few."""
    series = list(dict.fromkeys(zip(*keys, strict=True)))
    columns = list(zip(*series, strict=True))
    for key, column in zip(keys, columns, strict=True):
        if len(set(column)) == len(series) and all(column):
            return key
    kept = [k for k, column in enumerate(columns) if len(set(column)) > 1]
    for k in reversed(kept.copy()):
        if _count([columns[j] for j in kept if j != k]) == len(series):
            kept.remove(k)
    names = {row: ".".join(LABEL.sub("", row[k]) for k in kept) for row in series}
    if len(set(names.values())) < len(series):
        names = {row: "|".join(row[k] for k in kept) for row in series}
    return [names[row] for row in zip(*keys, strict=True)]


def stacking(index: Any, columns: list[tuple[str, Cells]]) -> list[str] | None:
    """The series that each row is of, in a table whose dates repeat: by words, or by identifiers."""
    dates = pd.factorize(index)[0].tolist()
    words = [
        cells
        for _, cells in columns
        if isinstance(cells, list) and all(cells) and not any(map(is_number, set(cells)))
    ]
    counted = [
        [name + cell for cell in texts]
        for name, cells in columns
        if IDENTIFIER.fullmatch(folded(name)) and all(map(str.isdecimal, texts := as_text(cells)))
    ]
    few = [key for key in [*words, *counted] if 2 * len(set(key)) <= len(key)]
    for keys in [*([key] for key in few), few]:
        if keys and _count([dates, *keys]) == len(dates):
            for key in reversed(keys.copy()):
                if _count([dates, *(rest := [other for other in keys if other is not key])]) == len(dates):
                    keys = rest
            return named(keys) if 2 * _count(keys) <= len(dates) else None
    return None


def identifies(name: str, cells: Cells, key: list[str]) -> bool:
    """Whether a column of numbers only says again which series a row is of."""
    return bool(IDENTIFIER.fullmatch(folded(name))) and _count([key, as_text(cells)]) == len(set(key))


def by_codes(names: list[str], wanted: Sequence[str]) -> list[str]:
    """The names, with each that is wanted by some of its codes, such as "DE" for "A,GDP,DE", called so."""
    renamed = np.array(names, object)
    codes = [set(re.split("[.,]", LABEL.sub("", name).casefold())) for name in names]
    for column in wanted:
        if not matching(names, column):
            asked = set(re.split("[.,]", column.casefold()))
            found = [k for k, own in enumerate(codes) if asked <= own]
            if len(found) > 1:
                raise ValueError(
                    f"{column!r} fits {len(found)} series, such as {listed([names[k] for k in found[:5]])}: "
                    "give more of its codes"
                )
            renamed[found] = column
    return renamed.tolist()
