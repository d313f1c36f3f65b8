"""The tables of a file, and which of them is meant."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._arrays import listed
from ..frames import matching
from .cells import Grid
from .kinds import NoTable
from .layout import Layout
from .options import Options
from .table import Table
from .typed import Typed


class Found(NamedTuple):
    table: Table | ValueError
    word: str  # "sheet" or "table"


def _number_truths(rows: list[list[str]], names: Sequence[str] | None) -> None:
    for k, cells in enumerate(zip(*rows, strict=True) if names is None or names else ()):
        if names is None or any(matching(list(cells), name) for name in names):
            for row in rows:
                row[k] = {"true": "1", "false": "0"}.get(row[k].casefold(), row[k])


def tables(sources: Sequence[Grid | Typed], options: Options) -> dict[str, Found]:
    found = {}
    for source in sources:
        name, word = (source.sheet, "sheet") if isinstance(source, Grid) else (source.name, "table")
        try:
            if isinstance(source, Grid):
                _number_truths(source.rows, options.regressors)
            table = Layout(source, options).table() if isinstance(source, Grid) else source.table(options)
            found[name] = Found(table, word)
        except ValueError as error:
            found[name] = Found(error, word)
    return found


def _rank(table: Table | ValueError) -> int:
    if isinstance(table, ValueError):
        return 0 if isinstance(table, NoTable) else 3
    return 1 if len(table.rows) < 3 or table.spare else 2 if table.dates is None else 3


def _has(table: Table | ValueError, columns: Sequence[str]) -> bool:
    names = [] if isinstance(table, ValueError) else [name for name, _ in table.columns]
    return all(matching(names, column) for column in columns)


def _described(name: str, table: Table | ValueError) -> str:
    if isinstance(table, ValueError):
        return repr(name)
    names = [own for own, _ in table.columns if own]
    return (
        f"{name!r} has {len(table.rows)} rows"
        + f" of {listed(names[:6])}" * bool(names)
        + " and more" * (len(names) > 6)
    )


def chosen(found: dict[str, Found], options: Options) -> str:
    """The one that the user names, or that alone has the wanted columns, or that alone is more than notes."""
    if not found:
        raise ValueError("the workbook shows no sheet: name a hidden one with sheet=")
    names, word = list(found), next(iter(found.values())).word
    if word == "table" and options.sheet is not None:
        named = [name for name in names if name == options.sheet]
        if named := named or [name for k, name in enumerate(names, 1) if str(k) == str(options.sheet)]:
            return named[0]
        if options.alone:
            raise ValueError(f"there is no table {options.sheet!r}: the tables are {listed(names)}")
    ranks = {name: _rank(own.table) for name, own in found.items()}
    best = [name for name in names if ranks[name] == max(ranks.values())]
    if options.columns is not None and not any(isinstance(found[name].table, ValueError) for name in best):
        for among in (best, names):
            if having := [name for name in among if _has(found[name].table, options.columns)]:
                best = having
                break
    if len(best) > 1 and ranks[best[0]]:
        several = (
            f"the sheets {listed(best)} all have tables" if word == "sheet" else "there are several tables"
        )
        facts = "; ".join(_described(name, found[name].table) for name in best[:12])
        raise ValueError(f"{several} ({facts}): choose one, as in sheet={best[0]!r}")
    return best[0]
