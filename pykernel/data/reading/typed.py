"""Tables whose columns come with names and types, as MATLAB's, Stata's and Parquet's do."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..codes import are_years
from ..frames import matching
from .cells import Grid
from .dates import folded, part_of_year, spelling
from .kinds import DATE, YEAR, run_as_dates
from .numerals import as_text
from .options import Options
from .table import PART, Cells, Table, combined, year_of


@dataclass
class Typed:
    name: str
    columns: list[tuple[str, Cells]]
    dates: list[str] | None = None  # if the file gives them apart from its columns
    spare: bool = False
    notes: list[str] = field(default_factory=list)

    def table(self, options: Options) -> Table:
        if options.header is not None and options.alone:
            raise ValueError("header= applies to text files and workbooks, and this file names its columns")
        count, skip = len(self.columns[0][1]), set(options.skip)
        if not (rows := [at for at in range(count) if at + 1 not in skip]):
            raise ValueError("there is no table: the file has no rows")
        grid = Grid([], list(range(1, count + 1)), [], sheet=self.name, notes=self.notes)
        columns = [(name, _taken(cells, rows)) for name, cells in self.columns]
        heading, dates = "", self.dates and [self.dates[at] for at in rows]
        if dates is None and (j := _date_column(columns, options)) is not None:
            heading, cells = columns.pop(j)
            dates = as_text(cells)
            if all(map(year_of, set(dates))) and (k := _part_column(columns, dates)) is not None:
                name, parts = columns.pop(k)
                day = next((k for k, (title, _) in enumerate(columns) if folded(title) == "day"), None)
                days = None if day is None else as_text(columns.pop(day)[1])
                heading, dates = "", combined(dates, folded(name), as_text(parts), days)
        return Table(grid, rows, heading, dates, columns, spare=self.spare)


def _taken(cells: Cells, rows: list[int]) -> Cells:
    if len(rows) == len(cells):
        return cells
    return [cells[at] for at in rows] if isinstance(cells, list) else cells[rows]


def _date_column(columns: list[tuple[str, Cells]], options: Options) -> int | None:
    if options.date is False:
        return None
    names = [name for name, _ in columns]
    if isinstance(options.date, str):
        if found := matching(names, options.date):
            return names.index(found[0])
        if options.alone:
            raise ValueError(f"date={options.date!r} names no column")
    asked = {name for column in options.columns or () for name in matching(names, column)}
    free = {j: cells for j, (name, cells) in enumerate(columns) if name not in asked}
    texts = {j: set(cells) - {""} for j, cells in free.items() if isinstance(cells, list)}
    spelled = {j: len(own) for j, own in texts.items() if 2 * sum(map(bool, map(spelling, own))) > len(own)}
    if spelled:  # of those that are named as dates, the finest
        return max(spelled, key=lambda j: (bool(DATE.fullmatch(folded(names[j]))), spelled[j]))
    if len(columns) < 2:
        return None
    for words in (YEAR, DATE):
        for j, cells in free.items():
            if words.fullmatch(name := folded(names[j])) and (
                isinstance(cells, list) or _may_be_dates(name, cells)
            ):
                return j
    for j, cells in free.items():
        if isinstance(cells, list):
            if options.date_format and re.search(r"\d", cells[0]):
                return j
        elif (j == 0 or folded(names[j]) == "t") and cells[0] >= 1500 and run_as_dates(as_text(cells)):
            return j
    return None


def _may_be_dates(name: str, values: Any) -> bool:
    """A series may well be called `ym`."""
    values = values[~np.isnan(values)]
    if name == "time":
        return bool((np.diff(values) >= 0).all() or not (values % 1).any())
    return bool(len(values)) and (are_years(values) or not (values % 1).any())


def _part_column(columns: list[tuple[str, Cells]], years: list[str]) -> int | None:
    """The column of quarters or months that goes with the years."""
    for k, (name, cells) in enumerate(columns):
        if isinstance(cells, list) and all(map(part_of_year, set(cells))):
            return k
        counts = PART.fullmatch(folded(name)) and len(set(years)) < len(years)
        if counts and all(re.fullmatch(r"\d\d?", cell) for cell in set(as_text(cells))):
            return k
    return None
