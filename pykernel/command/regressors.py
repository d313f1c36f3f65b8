"""`--exog`: regressors from the data's own files, or from others."""

import argparse
import os
import re
from typing import Any, NamedTuple

from .._files import file_and_table
from .values import names, texts_by_name


class Wanted(NamedTuple):
    series: str | None  # None for all
    item: str  # a file, or a column of the data

    @property
    def is_file(self) -> bool:
        return os.path.isfile(file_and_table(self.item)[0]) or bool(
            re.search(r"\.(csv|tsv|txt|xlsx?|ods|mat|dta|parquet)(#|$)", self.item, re.IGNORECASE)
        )


def _wanted(text: str) -> list[Wanted]:
    if os.path.isfile(file_and_table(text)[0]):
        return [Wanted(None, text)]
    lists: Any = texts_by_name(text) if re.match('[^=,"]+=', text) else {None: text}
    if not (found := [Wanted(series, item) for series, items in lists.items() for item in names(items)]):
        raise argparse.ArgumentTypeError("expected columns or a file")
    return found


def add_exog_option(group: Any, text: str) -> None:
    group.add_argument("--exog", type=_wanted, action="extend", default=[], metavar="NAMES|FILE", help=text)


def files_of(options: argparse.Namespace) -> list[str]:
    return [wanted.item for wanted in options.exog if wanted.is_file]


def by_series(columns: list[tuple[str | None, Any]], known: dict[str, str]) -> dict[str, list[Any]] | None:
    """As `exog` takes them. `known` leads from each name that a series goes by to the model's own."""
    if unknown := [owner for owner, _ in columns if owner is not None and owner not in known]:
        raise ValueError(f"--exog names the series {unknown[0]!r}, but the model has {', '.join(known)}")
    found = {
        series: [column for owner, column in columns if owner is None or known[owner] == series]
        for series in known.values()
    }
    return {series: own for series, own in found.items() if own} or None
