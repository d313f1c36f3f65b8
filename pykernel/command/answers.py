"""What `smooth` and `forecast` print and write."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..export.document import as_json
from ..export.sheet import frame_csv
from .files import write_chart

MAX_ROWS, WIDTH = 60, 110


def _tables(found: Any, alpha: float) -> dict[str, pd.DataFrame]:
    if isinstance(found, pd.DataFrame):
        return {"mean": found}
    ends = found.conf_int(alpha)
    return {"mean": found.predicted_mean, "se": found.se_mean, "lower": ends["lower"], "upper": ends["upper"]}


def _path_of(column: Any) -> tuple[str, ...]:
    return column if isinstance(column, tuple) else (column,)


def _flat(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """With the columns gap, gap.se, gap.lower and so on."""
    mean = tables["mean"]
    pairs = [(column, part) for column in mean for part in tables]
    names = [".".join(_path_of(column)) + f".{part}" * (part != "mean") for column, part in pairs]
    flat = pd.DataFrame(np.column_stack([tables[part][column] for column, part in pairs]), mean.index, names)
    first = "t" if mean.index.get_level_values(0).dtype.kind in "iuf" else "date"
    return flat.rename_axis([first, *mean.index.names[1:]])


def _nested(table: pd.DataFrame) -> dict[str, Any]:
    if table.columns.nlevels == 1:
        return {name: table[name].to_numpy() for name in table}
    return {name: _nested(table[name]) for name in table.columns.unique(0)}


def _label(label: Any) -> Any:
    if isinstance(label, tuple):
        return [*map(_label, label)]
    return label if isinstance(label, int | float) else str(label)


def deliver(found: Any, options: argparse.Namespace, **picture: Any) -> None:
    tables = _tables(found, options.alpha)
    notes = found.attrs["notes"] if isinstance(found, pd.DataFrame) else found.notes
    if options.figure:
        write_chart(found, options.figure, **picture)
    if options.csv:
        frame_csv(_flat(tables), options.csv)
    if options.json:
        document = {"index": [*map(_label, tables["mean"].index.tolist())], "alpha": options.alpha}
        print(as_json(document | {part: _nested(tables[part]) for part in tables} | {"notes": notes}), end="")
        return
    for note in notes:
        warnings.warn(note, stacklevel=1)
    if not (options.csv or options.figure):
        flat = _flat(tables)
        print(flat.to_string(max_rows=MAX_ROWS, line_width=WIDTH, na_rep=".", float_format="{:.5g}".format))
        if len(flat) > MAX_ROWS:
            print(f"\n--csv or --json gives all {len(flat):,} rows.")
