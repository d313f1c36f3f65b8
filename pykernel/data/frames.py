"""From pandas objects to one array, with columns matched to the model's series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, floats, listed
from .calendar import Column, join


def _columns(data: Any) -> list[tuple[str, Any]]:
    """Each column's name, and the column as a Series."""
    if isinstance(data, pd.DataFrame):
        return [(str(name), column) for name, column in data.items()]
    if isinstance(data, pd.Series):
        return [("y" if data.name is None else str(data.name), data)]
    if isinstance(data, Mapping):
        return [(str(name), _as_series(column, name)) for name, column in data.items()]
    return [pair for part in data for pair in _columns(part)]


def _as_series(column: Any, name: Any) -> Any:
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        return column.iloc[:, 0]
    if np.ndim(column) != 1:
        raise ValueError(f"the data for {name!r} must be one column")
    return column if isinstance(column, pd.Series) else pd.Series(column)


def matching(names: list[str], wanted: str) -> list[str]:
    """The names that are `wanted`, or else those that differ from it only in case."""
    return [n for n in names if n == wanted] or [n for n in names if n.casefold() == wanted.casefold()]


def _matched(names: list[str], series: int | Sequence[str]) -> list[int]:
    """The column of each series: the one of its name, or else the next that is left."""
    wanted: list[str | None] = [None] * series if isinstance(series, int) else list(series)
    for at, name in enumerate(wanted):
        if name is not None and len(found := matching(names, name)) == 1 and found[0] not in wanted:
            wanted[at] = found[0]
    if twice := [name for name in wanted if name is not None and names.count(name) > 1]:
        raise ValueError(f"the data have more than one column named {listed(twice)}")
    if len(names) != len(wanted) and not all(name in names for name in wanted):
        needed = (
            f"{series} series" if isinstance(series, int) else f"the {len(wanted)} series {listed(wanted)}"
        )
        raise ValueError(
            f"the data have the wrong shape: {len(names)} columns ({listed(names)}) for {needed}"
        )
    left = iter(i for i, name in enumerate(names) if name not in wanted)
    return [names.index(name) if name in names else next(left) for name in wanted]


def _numbers(column: Any, name: str) -> Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return floats(column.to_numpy(), f"column {name!r}")
    values = column.to_numpy(dtype=object, na_value=np.nan)
    for label, value in zip(column.index, values, strict=True):
        if isinstance(value, str):
            raise ValueError(f"column {name!r} must be numeric, but holds the text {value!r} at {label}")
    return floats(values, f"column {name!r}")


def align(
    data: Any, series: int | Sequence[str], periodic: Sequence[bool]
) -> tuple[Array, tuple[str, ...], Any, tuple[int, ...]]:
    """The values (T, p), the columns' names, the rows' labels, and each series' span in rows."""
    found = _columns(data)
    chosen = [found[i] for i in _matched([name for name, _ in found], series)]
    columns = [
        Column(name, _numbers(column, name), column.index, whole)
        for (name, column), whole in zip(chosen, periodic, strict=True)
    ]
    values, index, spans = join(columns)
    return values, tuple(column.name for column in columns), index, spans
