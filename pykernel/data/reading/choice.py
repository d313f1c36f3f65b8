"""The tables of a file, and which of them is meant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..._arrays import listed
from ..frames import matching
from .agencies import agency_table
from .blocks import blocks
from .cells import Grid
from .frame import as_frame
from .kinds import NoTable
from .layout import Layout
from .limits import TooLarge
from .options import Options, chosen_name
from .table import Table
from .typed import Typed

Found = dict[str, Table | ValueError]


class InTable(ValueError):
    """A fault in one of several sheets or tables."""

    def __init__(self, where: str, error: ValueError) -> None:
        super().__init__(str(error))
        self.where = where


def frame_of(sources: Table | Sequence[Grid | Typed], stem: str, options: Options) -> tuple[Any, list[str]]:
    """The frame of the table that is meant, and the notes on it."""
    if isinstance(sources, Table):
        return _framed(sources, stem, options)
    if not sources:
        raise ValueError("the workbook shows no sheet: name a hidden one with sheet=")
    by_name = {source.sheet if isinstance(source, Grid) else source.name: source for source in sources}
    word = "sheet" if isinstance(sources[0], Grid) else "table"
    # Otherwise sheet= may be meant for another file.
    strict = options.own_sheet or (options.alone and options.regressors is not None)
    if options.sheet is not None and isinstance(first := sources[0], Grid):
        within = options.sheet if strict else ""
        if first.sheet:  # a workbook has opened only this sheet, and "Data:2" is the second table on it
            within = "" if first.sheet == options.sheet else str(options.sheet).partition(":")[2]
        parts = _parts(first, options) if within != "" else {}
        if name := chosen_name(list(parts), within) or _titled(parts, within):
            return _framed(parts[name], stem, options)
        if within != "":
            held = _described(parts) if parts else "there is only one"
            raise ValueError(f"sheet={options.sheet!r} names no table: {held}")
    elif options.sheet is not None:
        if name := chosen_name(list(by_name), options.sheet):
            by_name = {name: by_name[name]}
        elif strict:
            raise ValueError(f"there is no table {options.sheet!r}: the tables are {listed(by_name)}")
    found = {name: _table(source, options) for name, source in by_name.items()}
    name = _meant(found, word, options)
    try:
        return _framed(found[name], stem, options)
    except ValueError as error:
        fault, source = error, by_name[name]
    if isinstance(source, Grid) and not isinstance(fault, TooLarge) and (parts := _parts(source, options)):
        if options.columns and len(having := _having(parts, list(parts), options.columns)) == 1:
            return _framed(parts[having[0]], stem, options)
        example = f"{name}:1" if name else 1
        fault = ValueError(
            f"{fault}. There seem to be several tables ({_described(parts)}): {_choose(example)}"
        )
    raise InTable(f", {word} {name!r}" * (len(found) > 1), fault)


def _choose(example: str | int) -> str:
    return f"choose one, as in sheet={example!r}, or with #{example} after the file's name"


def _framed(table: Table | ValueError, stem: str, options: Options) -> tuple[Any, list[str]]:
    if isinstance(table, ValueError):
        raise table
    return as_frame(table, stem, options), table.grid.notes


def _number_truths(rows: list[list[str]], names: Sequence[str] | None) -> None:
    for k, cells in enumerate(zip(*rows, strict=True) if names is None or names else ()):
        if names is None or any(matching(list(cells), name) for name in names):
            for row in rows:
                row[k] = {"true": "1", "false": "0"}.get(row[k].casefold(), row[k])


def _table(source: Grid | Typed, options: Options) -> Table | ValueError:
    try:
        if isinstance(source, Typed):
            return source.table(options)
        _number_truths(source.rows, options.regressors)
        return agency_table(source, options) or Layout(source, options).table()
    except ValueError as error:
        return error


def _parts(grid: Grid, options: Options) -> Found:
    """The tables of a grid that has several, by their numbers."""
    with suppress(NoTable):
        if 1 < len(parts := blocks(grid, options)) <= 1000:
            tables = [_table(part, replace(options, header=None)) for part in parts]
            if sum(isinstance(table, Table) for table in tables) > 1:
                return {str(k): table for k, table in enumerate(tables, 1)}
    return {}


def _titled(parts: Found, title: Any) -> str | None:
    return next(
        (k for k, part in parts.items() if isinstance(part, Table) and part.grid.sheet == title), None
    )


def _rank(table: Table | ValueError) -> int:
    if isinstance(table, ValueError):
        return 0 if isinstance(table, NoTable) else 3
    return 1 if len(table.rows) < 3 or table.spare else 2 if table.dates is None else 3


def _names(table: Table | ValueError) -> list[str]:
    return [] if isinstance(table, ValueError) else [name for name, _ in table.columns if name]


def _having(found: Found, among: list[str], columns: Sequence[str]) -> list[str]:
    return [name for name in among if all(matching(_names(found[name]), column) for column in columns)]


def _described(found: Found) -> str:
    facts = []
    for name, table in list(found.items())[:12]:
        fact, names = repr(name), _names(table)
        if isinstance(table, Table):
            fact += f", {table.grid.sheet[:60]!r}," * (table.grid.sheet not in ("", name))
            fact += f" has {len(table.rows)} rows" + f" of {listed(names[:6])}" * bool(names)
        facts.append(fact + " and more" * (len(names) > 6))
    return "; ".join(facts) + f"; and {listed(list(found)[12:100])}" * (len(found) > 12)


def _meant(found: Found, word: str, options: Options) -> str:
    """The one that alone has the wanted columns, or that alone is more than notes."""
    ranks = {name: _rank(table) for name, table in found.items()}
    top = max(ranks.values())
    best = [name for name in found if ranks[name] == top]
    if options.columns is not None and not any(isinstance(found[name], ValueError) for name in best):
        best = _having(found, best, options.columns) or _having(found, list(found), options.columns) or best
    if len(best) > 1 and top:
        several = (
            f"the sheets {listed(best)} all have tables" if word == "sheet" else "there are several tables"
        )
        facts = _described({name: found[name] for name in best})
        raise ValueError(f"{several} ({facts}): {_choose(best[0])}")
    return best[0]
