"""Where in a grid the table stands: its dates, its names, and its rows among the titles and notes."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..._arrays import listed
from .cells import Grid
from .dates import folded, part_of_year, spelling
from .labels import not_a_date
from .numerals import is_gap, is_number, value_of
from .options import Options

YEAR = re.compile(r"years?|yr|yyyy|jahr|annee|an+o|jaar")
DATE = re.compile(
    rf"{YEAR.pattern}|(.*[ _.]|sas|cal|obs)?date|dates|datum|fecha|day|month|monat|mois|quarter|qtr|quartal"
    r"|trimestre|period[eo]?|time([ _]?(period|stamp))?|datetime|zeit(raum)?|yyyy[mqd]+|ym|yq"
)
COUNTER = re.compile(r"|t|obs|index|row|unnamed: 0")
NAMES_ROW = re.compile(r"cdid|series[ _]?(id|code)|mnemonic")
SUMMARY = re.compile(
    r"(grand )?total|sum|mean|av(era)?ge?|median|min|max|st\.? ?d|count|gesamt|insgesamt|source|note"
)
FACT = re.compile(r"units?\b.*|einheit.*|dimension|last update.*|.*release.*|stand vom|.*:")
EMPTY, TEXT, NUMBER, DATED = range(4)


class NoTable(ValueError):
    """Nothing here looks like data: a sheet of notes, say."""


@dataclass
class Table:
    grid: Grid
    rows: list[int]  # of the grid
    heading: str  # of the dates
    dates: list[str] | None
    columns: list[tuple[str, list[str]]]  # each one's name, empty if it has none, and its cells

    def place(self, at: int) -> str:
        return self.grid.place(self.rows[at])


def _kind(cell: str) -> int:
    return EMPTY if is_gap(cell) else NUMBER if is_number(cell) else DATED if spelling(cell) else TEXT


def _year(cell: str) -> str | None:
    return str(found.year) if (found := spelling(cell)) and found.kind == "Y" else None


def _years(cells: list[str], least: int = 3) -> bool:
    """Whether numbers with no heading to say so are dates: years, or yyyymm, that follow one another."""
    values = np.array([value_of(cell, ".") or 0 for cell in cells])
    if len(values) < least or not (((steps := np.diff(values)) >= 0).all() or (steps <= 0).all()):
        return False
    step, low, high = np.median(np.abs(steps)), values.min(), values.max()
    if low >= 1500 and high < 2200:
        if (values % 1).any():
            return any(abs(step - usual) < 0.004 for usual in (0.25, 1 / 12))
        return bool(step == 1 or step == 0 < high - low)
    return bool(step == 1 and low > 1800_00 and high < 2200_00 and np.isin(values % 100, range(1, 13)).all())


class Layout:
    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.options, self.cells = grid, options, grid.rows
        self.kinds = np.array([[_kind(cell) for cell in row] for row in grid.rows], np.int8, ndmin=2)
        self.top = 0  # the first row that may be data
        if options.header is not None and not grid.turned:
            if options.header not in grid.lines:
                raise ValueError(f"header={options.header} is past the end, or a line with nothing on it")
            self.top = grid.lines.index(options.header) + 1
        self.kinds[[i for i, row in enumerate(grid.rows) if row and re.match("#( |$)|```", row[0])]] = EMPTY
        self.kinds[: self.top] = np.minimum(self.kinds[: self.top], TEXT)
        self.figures = np.flatnonzero((self.kinds == NUMBER).any(axis=1))
        if not len(self.figures):
            raise NoTable("there is no table: no row has a number")

    def table(self) -> Table:
        if self.options.date is False:
            return self._undated()
        if (column := self._named_column()) is None and (column := self._spelled_column()) is None:
            if (row := self._row_of_dates()) is not None:
                return Layout(self.grid.transposed(row), self.options)._dated(0)
            column = self._numeric_column()
        return self._undated() if column is None else self._dated(column)

    # Which column has the dates.

    def _named_column(self) -> int | None:
        if not isinstance(name := self.options.date, str):
            return None
        for row in self.cells[: self.figures[-1]][:1000]:
            if folded(name) in (names := [folded(cell) for cell in row]):
                return names.index(folded(name))
        if self.options.alone:
            raise ValueError(f"date={name!r} names no column")
        return None

    def _spelled_column(self) -> int | None:
        dated = self.kinds[self.figures] == DATED
        enough = np.flatnonzero(dated.sum(axis=0) > len(self.figures) / 4).tolist()
        distinct = {j: len({self.cells[i][j] for i in self.figures[dated[:, j]]}) for j in enough}
        return max(distinct, key=distinct.__getitem__, default=None)

    def _row_of_dates(self) -> int | None:
        """The row of a table whose dates run across the top."""
        for i, row in enumerate(self.cells[: min(self.figures[-1], self.figures[0] + 10)]):
            filled = np.flatnonzero(self.kinds[i] >= NUMBER)
            if len(filled) < 2 or not (self.kinds[i + 1 :, filled] == NUMBER).any():
                continue
            spelled = (self.kinds[i] == DATED).sum() >= min(len(filled), 3)
            if filled[0] > 0 and (
                spelled or _years([row[j] for j in filled], 2 if i == self.figures[0] else 3)
            ):
                return i
        return None

    def _numeric_column(self) -> int | None:
        columns = np.flatnonzero((self.kinds == NUMBER).sum(axis=0) > len(self.figures) / 2).tolist()
        below = {j: np.flatnonzero(self.kinds[:, j] == NUMBER) for j in range(self.kinds.shape[1])}
        for words in (YEAR, DATE):
            for j, rows in below.items():
                # A year may be written only beside its first quarter or month.
                if len(rows) and (j in columns or words is YEAR):
                    above = self.cells[: rows[len(rows) // 2]][:1000]
                    if any(words.fullmatch(folded(row[j])) for row in above):
                        return j
        if len(columns) < 2:
            return None
        for j in dict.fromkeys((columns[0], columns[-1])):
            if _years([self.cells[i][j] for i in below[j]]):
                return j
        rows = below[j := columns[0]]
        steps = np.diff([value_of(self.cells[i][j], ".") or 0 for i in rows])
        heading = folded(self.cells[rows[0] - 1][j]) if rows[0] and any(self.cells[rows[0] - 1]) else None
        counts = ((steps > 0).all() or (steps < 0).all()) and not (
            heading and (steps % 1).any()
        )  # t is also taxes
        if heading is not None and COUNTER.fullmatch(heading) and counts:
            return j
        return None

    # Which rows are the table's.

    def _dated(self, j: int) -> Table:
        own, others = self.kinds[:, j], np.delete(self.kinds, j, axis=1)
        has_figures, labelled = (others == NUMBER).any(axis=1), own >= NUMBER
        if self.options.date_format or self.options.date:  # the dates may be spelled in any way
            cells = (row[j] for row in self.cells)
            labelled |= (own == TEXT) & [c != self.options.date and bool(re.search(r"\d", c)) for c in cells]
        if not len(core := np.flatnonzero(labelled & has_figures)):
            if self.kinds.shape[1] == 1 or not has_figures.any():
                seen = listed([cell[:60] for cell in self.cells[self.figures[-1]] if cell][:4])
                raise NoTable(
                    f"no number stands beside the dates: {self.grid.place(self.figures[-1])} has {seen}"
                )
            raise not_a_date(self.cells[at := int(has_figures.argmax())][j], self.grid.place(at))
        first, last = int(core[0]), int(core[-1])
        while first > self.top and labelled[first - 1]:
            first -= 1
        header = self._header(first, j, has_figures)
        part = self._part_column(header, j, first, last)
        while last + 1 < len(own) and (
            labelled[last + 1] or (part is not None and own[last + 1] == EMPTY and self.kinds[last + 1, part])
        ):
            last += 1

        rows = []
        for i in range(self.top if header is None else header + 1, len(own)):
            label, inside = self.cells[i][j], first <= i <= last
            if inside and (labelled[i] or (part is not None and not label and self.kinds[i, part])):
                rows.append(i)
            elif not self.kinds[i].any() or (header is not None and self.cells[i] == self.cells[header]):
                continue
            elif inside:
                words = [cell for cell in self.cells[i] if cell]
                if has_figures[i] or len(words) > 1 or words[0][0].isdigit():
                    raise not_a_date(label, self.grid.place(i))
            elif has_figures[i] and not SUMMARY.match(folded(label)):
                if re.search(r"\d\d", label) or (i > last and not label):
                    raise not_a_date(label, self.grid.place(i))
                if i > last:
                    self.grid.notes.append(f"{self.grid.place(i)} is left out, since {label!r} is not a date")
            elif i == last + 1 and re.match(r"\d{4}.*\d[,;\t]\d", label):
                raise not_a_date(label, self.grid.place(i))
        return self._table(header, rows, j, part)

    def _undated(self) -> Table:
        filled = (self.kinds[self.figures] != EMPTY).sum(axis=1)
        width = Counter(filled.tolist()).most_common(1)[0][0]
        for k in range(self.kinds.shape[1]) if self.options.date is None else ():
            texts = [
                i
                for i in self.figures.tolist()
                if self.kinds[i, k] == TEXT and re.search(r"\d", self.cells[i][k])
            ]
            if len(texts) > len(self.figures) / 2:
                if self.options.date_format:
                    return self._dated(k)
                raise NoTable(
                    f"{self.grid.place(texts[0])} has {self.cells[texts[0]][k][:60]!r}, which is not a date: "
                    "give its form with date_format=, or date=False to take the rows in their order"
                )
        rows = [
            i
            for i in self.figures.tolist()
            if not SUMMARY.match(label := folded(self.cells[i][0])) and not FACT.fullmatch(label)
        ]
        if not rows:
            raise NoTable("there is no table: only notes have numbers")
        first, last = rows[0], rows[-1]
        # pandas heads the columns of an array with their numbers.
        counted = self.cells[first] == [str(k) for k in range(len(self.cells[first]))]
        first += counted and first < last and all("." in cell for cell in self.cells[first + 1] if cell)

        def gaps(i: int) -> bool:
            """A row of gaps holds a period's place. A blank line does so only in a single column."""
            return (
                not self.kinds[i].any()
                and all(map(is_gap, self.cells[i]))
                and (any(self.cells[i]) or self.grid.widths[i] > 1)
            )

        while first > self.top and gaps(first - 1):
            first -= 1
        while last + 1 < len(self.cells) and gaps(last + 1) and any(self.cells[last + 1]):
            last += 1
        header = self._header(first, None, (self.kinds == NUMBER).any(axis=1))
        rows = [
            i
            for i in range(first, last + 1)
            if self.kinds[i].any() or gaps(i) or (width == 1 and not any(self.cells[i]))
        ]
        return self._table(header, rows, None, None)

    # What the columns are called.

    def _header(self, first: int, j: int | None, has_figures: np.ndarray) -> int | None:
        if self.top:
            return self.top - 1
        used = [k for k in np.flatnonzero((self.kinds[first:] == NUMBER).any(axis=0)).tolist() if k != j]
        above = [
            i
            for i in range(first - 1, max(first - 1000, -1), -1)
            if any(self.cells[i][k] for k in used) and self.kinds[i].any()
        ]
        label = {i: "" if j is None else folded(self.cells[i][j]) for i in above}
        if self.grid.turned:  # the first column of words that tells the rows apart
            words = [i for i in reversed(above) if not has_figures[i]]
            return max(words, key=lambda i: len({self.cells[i][k] for k in used}), default=None)
        named = folded(self.options.date) if isinstance(self.options.date, str) else None
        for i in above:
            # "Release date, 2024-12-23" is a fact about the table, not its header.
            if (DATE.fullmatch(label[i]) or NAMES_ROW.fullmatch(label[i]) or label[i] == named) and not (
                self.kinds[i, used] == DATED
            ).all():
                return i
        # Else the fullest row of the block above the data, and of equals the first: units come after names.
        above = [i for i in above if not FACT.fullmatch(label[i])]
        block = [i for n, i in enumerate(above) if above[0] - i == n]
        block = [i for i in block if not re.search(r"\d\d", label[i]) or not has_figures[i]]
        if len(used) == 1 and j is None:  # above a lone column, a title is as full as the name
            block = block[:1]
        return max(
            block,
            key=lambda i: (not has_figures[i], len({self.cells[i][k] for k in used} - {""}), -i),
            default=None,
        )

    def _names(self, header: int | None, j: int | None) -> list[str]:
        if header is None:
            return [""] * self.kinds.shape[1]
        names = [" ".join(cell.split()) for cell in self.cells[header]]
        counts = Counter(names)
        if header and any(counts[name] > 1 for name in names if name):  # a row of groups may tell them apart
            group = ""
            for k, cell in enumerate(self.cells[header - 1]):
                group = "" if k == j else cell or group
                if names[k] and group and counts[names[k]] > 1:
                    names[k] = f"{group} {names[k]}"
        return names

    def _part_column(self, header: int | None, j: int, first: int, last: int) -> int | None:
        """The column of quarters or months that goes with a column of years."""
        if _year(self.cells[first][j]) is None:
            return None
        for k, name in enumerate(self._names(header, j)):
            cells = [row[k] for row in self.cells[first : last + 1][:30] if row[k]]
            counted = re.fullmatch(r"q|qtr|quarter|quartal|m|mon|month|monat|period", folded(name))
            small = all(re.fullmatch(r"\d\d?(\.0)?", cell) for cell in cells)
            if (
                k != j
                and cells
                and ((counted and small) or sum(bool(part_of_year(c)) for c in cells) > len(cells) / 2)
            ):
                return k
        return None

    def _table(self, header: int | None, rows: list[int], j: int | None, part: int | None) -> Table:
        names = self._names(header, j)
        self._check_widths(header, rows, names, j)
        columns = {k: (name, [self.cells[i][k] for i in rows]) for k, name in enumerate(names)}
        if j is None:
            return Table(self.grid, rows, "", None, list(columns.values()))
        heading, dates = columns.pop(j)
        self._refuse_neighbours(rows, j, names)
        if part is not None:
            name, parts = columns.pop(part)
            day = next((k for k, (title, _) in columns.items() if folded(title) in ("day", "tag")), None)
            dates = _combined(dates, folded(name), parts, None if day is None else columns.pop(day)[1])
            heading = ""
        table = Table(self.grid, rows, heading, dates, list(columns.values()))
        return _unfolded(table)

    def _refuse_neighbours(self, rows: list[int], j: int, names: list[str]) -> None:
        """A table further right that has dates of its own must not be given these."""
        numeric = np.flatnonzero((self.kinds[rows] == NUMBER).any(axis=0))
        numeric = numeric[numeric != j]
        for k in (
            range(int(numeric[0]) + 1, int(numeric[-1])) if len(numeric) and not self.options.date else ()
        ):
            dated = (self.kinds[rows, k] == DATED).any() or YEAR.fullmatch(folded(names[k]))
            left = k if k != j else next((n for n in range(j) if (self.kinds[rows, n] == DATED).any()), j)
            pairs = ((i, self.cells[i][left], self.cells[i][j]) for i in rows if dated)
            if clash := next((pair for pair in pairs if pair[1] and pair[1] != pair[2]), None):
                raise ValueError(
                    f"{self.grid.place(clash[0])} has two dates, {clash[1]!r} and {clash[2]!r}: "
                    "save tables that stand side by side as separate files, or name one column with date="
                )

    def _check_widths(self, header: int | None, rows: list[int], names: list[str], j: int | None) -> None:
        """A separator too many or too few moves figures into other columns."""
        grid, numeric = self.grid, self.kinds[rows] == NUMBER
        if not grid.separator or grid.turned:
            return
        usual = Counter(grid.widths[i] for i in rows).most_common(1)[0][0]
        named = (
            usual
            if header is None
            else max(max((k for k, n in enumerate(names) if n), default=0), j or 0) + 1
        )
        allowed = usual if header is None else max(usual, grid.widths[header])
        needed = int(np.flatnonzero(numeric.any(axis=0))[-1]) + 1
        for at, i in enumerate(rows):
            if numeric[at, named:].any() or (
                grid.widths[i] > allowed and self.cells[i][allowed:][0:1] in ([""],) and needed > 2
            ):
                raise ValueError(
                    f"{grid.place(i)} has {grid.widths[i]} cells for {named} columns: "
                    f"name every column, and put any number that has a {grid.separator!r} in quotes"
                )
        if short := [
            i
            for at, i in enumerate(rows)
            if grid.widths[i] < needed and numeric[at].sum() > (j is not None and numeric[at, j])
        ]:
            problem = f"{grid.place(short[0])} has {grid.widths[short[0]]} cells for {named} columns"
            if grid.separator == " ":
                raise ValueError(f"{problem}: between spaces, a gap needs a mark such as NA")
            grid.notes.append(
                f"{problem}, so its last columns are taken as missing ({len(short)} such in all)"
            )


def _combined(years: list[str], name: str, parts: list[str], days: list[str] | None) -> list[str]:
    """Dates from columns of years, of quarters or months, and perhaps of days."""
    dates, year = [], ""
    for at, part in enumerate(parts):
        year, part = _year(years[at]) or years[at] or year, part.removesuffix(".0")
        part = (
            {"q": "Q", "m": "M"}.get(name[:1], "") + part if part.isdecimal() else part_of_year(part) or part
        )
        dates.append(f"{year} {part}".strip() if days is None else f"{year}-{part.lstrip('M')}-{days[at]}")
    return dates


def _unfolded(table: Table) -> Table:
    """One series from a table with a row a year and a column a month or quarter. Its totals are left out."""
    if not table.dates or not all(map(_year, table.dates)):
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
            dates = [f"{_year(year)} {part}" for year in table.dates for part, _ in found]
            values = [cells[at] for at in range(len(table.rows)) for _, cells in found]
            facts = [[cell for cell in row if cell] for row in table.grid.rows[: rows[0]]]
            ids = [row[1] for row in facts if len(row) == 2 and NAMES_ROW.match(folded(row[0]))]
            filled = [at for at, value in enumerate(values) if value] or [0]
            kept = slice(filled[0], filled[-1] + 1)
            return Table(table.grid, rows[kept], "", dates[kept], [(ids[0] if ids else "", values[kept])])
    return table
