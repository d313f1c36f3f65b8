"""A table's cells by column, and the ways in which its dates may be spread over several."""

import re
from dataclasses import dataclass

from ..._arrays import Array, listed
from .cells import Grid
from .dates import folded, part_of_year, spelling

NAMES_ROW = re.compile(r"cdid|series[ _]?(id|code)|mnemonic")
PART = re.compile(r"q|qtr|quarter|quartal|m|mon|month|monat|period")
Cells = list[str] | Array  # as they are typed, or the numbers that a binary file stores


@dataclass
class Table:
    grid: Grid
    rows: list[int]  # of the grid
    heading: str  # of the dates
    dates: list[str] | None
    columns: list[tuple[str, Cells]]  # each one's name, empty if it has none, and its cells
    keys: list[list[str]] | None = None  # the codes that tell its series apart, where the file says which do
    decimal: str = ""  # the mark to take if the numbers prove none
    spare: bool = False  # whether another table was made from it, so that it is taken only by name

    def place(self, at: int) -> str:
        return self.grid.place(self.rows[at])


def year_of(cell: str) -> str | None:
    return str(found.year) if (found := spelling(cell)) and found.kind == "Y" else None


def combined(years: list[str], name: str, parts: list[str], days: list[str] | None) -> list[str]:
    """Dates from columns of years, of quarters or months, and perhaps of days."""
    dates, year, letter = [], "", {"q": "Q", "m": "M"}.get(name[:1], "")
    for at, part in enumerate(parts):
        year, part = year_of(years[at]) or years[at] or year, part.removesuffix(".0")
        part = letter + part if part.isdecimal() else part_of_year(part) or part
        dates.append(f"{year} {part}".strip() if days is None else f"{year}-{part.lstrip('M')}-{days[at]}")
    return dates


def unfolded(table: Table) -> Table:
    """One series from a table with a row a year and a column a month or quarter. Its totals are left out."""
    if not table.dates or not all(map(year_of, table.dates)):
        return table
    parts = [(part_of_year(name) or "", cells) for name, cells in table.columns]
    for letter, count in (("M", 12), ("Q", 4)):
        found = [(part, cells) for part, cells in parts if part.startswith(letter)]
        spelled = any(part_of_year(name) and name[:3].isalpha() for name, _ in table.columns)
        # M1, M2 and M3 are also money.
        if len(found) == count or (spelled and len(found) > 1):
            if len({part for part, _ in found}) < len(found):
                raise ValueError(
                    f"a month or quarter heads two columns: {listed([n for n, _ in table.columns])}"
                )
            rows = [i for i in table.rows for _ in found]
            dates = [f"{year_of(year)} {part}" for year in table.dates for part, _ in found]
            values = [str(cells[at]) for at in range(len(table.rows)) for _, cells in found]
            facts = [[cell for cell in row if cell] for row in table.grid.rows[: rows[0]]]
            ids = [row[1] for row in facts if len(row) == 2 and NAMES_ROW.match(folded(row[0]))]
            filled = [at for at, value in enumerate(values) if value] or [0]
            kept = slice(filled[0], filled[-1] + 1)
            if filled[0]:
                table.grid.notes.append(
                    f"the series starts at {dates[filled[0]]}, since {table.place(0)} begins with empty cells"
                )
            return Table(table.grid, rows[kept], "", dates[kept], [(ids[0] if ids else "", values[kept])])
    return table
