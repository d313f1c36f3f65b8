"""The names of series that a table tells apart by codes, such as a country's and a subject's."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from string import ascii_letters, digits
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
STRAY = re.compile(r"[\0-\x1f\x7f-\xff\ufffd]")
# Markup, a second line, stops and invisible marks, and lone characters that a wrong code page may garble.
DRESSING = re.compile(
    r"</?\w+>|&nbsp;|\x1b\[\d*m|[\t\n][^.]*|\.(?!\d)|[*\0- \u200b-\u200f\ufeff\ufffd]"
    r"|(?<![^ -~])[\x7f-\u02ff\u2010-\u2122]{1,3}(?![^ -~])"
)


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


def _bare(name: str) -> str:
    """Without what a slip or another program may add to a code, or change in it."""
    return unicodedata.normalize("NFKC", DRESSING.sub("", unicodedata.normalize("NFC", name))).casefold()


def refuse_strays(key: list[str], dates: Any, place: Callable[[int], str]) -> None:
    """A code that is misspelled in one row would make a second series of it, and leave a gap in the first."""
    counts = Counter(key)
    if not (lone := [at for at, name in enumerate(key) if counts[name] == 1]):
        return
    known = {_bare(name): name for name, count in counts.items() if count > 1}
    days = pd.factorize(dates)[0].tolist()
    observed = set(zip(key, days, strict=True))
    for at in lone:
        name = key[at]
        mended = [name]
        if len(odd := STRAY.split(name)) == 2 and any(odd):
            mended += [letter.join(odd) for letter in ascii_letters + digits]
        for meant in filter(None, (known.get(bare) for bare in map(_bare, mended) if bare)):
            if (meant, days[at]) not in observed:
                raise ValueError(
                    f"{place(at)} is the only one for {name!r}, which seems to be {meant!r} misspelled: "
                    "mend it, or leave it out with skip="
                )


def _codes(cells: Sequence[str]) -> set[str]:
    """Each cell whole, its label, and each of its codes."""
    parts = [(cell, *cell.split(": ", 1), *re.split("[.,]", LABEL.sub("", cell))) for cell in cells]
    return {code.casefold() for codes in parts for code in codes}


def by_codes(names: list[str], wanted: Sequence[str], keys: Sequence[Sequence[str]]) -> list[str]:
    """The names, with each that is wanted by some of its codes, such as "DE" for "A,GDP,DE", called so.

    `keys` has all that the file says of each series. That counts where no name has the codes.
    """
    renamed = np.array(names, object)
    unknown = [column for column in wanted if not matching(names, column)]
    tiers = [[_codes([name]) for name in names], list(map(_codes, keys))] if unknown else []
    for column in unknown:
        asked = set(re.split("[.,]", column.casefold()))
        fitting = (
            [k for k, own in enumerate(tier) if asked <= own or column.casefold() in own] for tier in tiers
        )
        if len(found := next(filter(None, fitting), list[int]())) > 1:
            raise ValueError(
                f"{column!r} fits {len(found)} series, such as {listed([names[k] for k in found[:5]])}: "
                "give more of its codes"
            )
        renamed[found] = column
    return renamed.tolist()
