"""From pandas objects to one array, with columns matched to the model's series."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, floats, listed
from .calendar import STANDS, Column, join
from .labels import require_even
from .panel import Labelled, Periodic, Timing
from .timed import at_times, on_interval

CHOSEN = "pykernel.chosen"  # in a frame's `attrs`: the user has said which series each column is
MAX_REMEMBERED = 100_000  # values

# An optimiser or a sampler calls `loglike` on one frame again and again.
_last: deque[tuple[Any, Any, Any, Any]] = deque(maxlen=1)


def _named(data: Any) -> list[tuple[Any, Any]]:
    """Each column's name as it was given, and the column as a Series."""
    if isinstance(data, pd.DataFrame):
        return list(data.items())
    if isinstance(data, pd.Series):
        return [(data.name, data)]
    if isinstance(data, Mapping):
        return [(name, _as_series(column, name)) for name, column in data.items()]
    return [pair for part in data for pair in _named(part)]


def _text(name: Any) -> str:
    return "y" if name is None else str(name)


def _column(name: Any, series: Any, periodic: Periodic = False) -> Column:
    stands = series.attrs.get(STANDS, {}).get(series.name, "")
    return Column(_text(name), _numbers(series, _text(name)), series.index, periodic, stands)


def columns_of(data: Any) -> list[Column]:
    return [_column(name, series) for name, series in _named(data)]


def _as_series(column: Any, name: Any) -> Any:
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        return column.iloc[:, 0]
    if np.ndim(column) != 1:
        raise ValueError(f"the data for {_text(name)!r} must be one column")
    return column if isinstance(column, pd.Series) else pd.Series(column)


def matching(names: list[str], wanted: str) -> list[str]:
    """The names that are `wanted`, or else those that differ from it only in case."""
    return [n for n in names if n == wanted] or [n for n in names if n.casefold() == wanted.casefold()]


def matched(names: list[str], series: int | Sequence[str]) -> list[int]:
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


def _by_position(names: list[Any], series: int | Sequence[str]) -> list[str]:
    """A note on the named columns that went to a series of another name."""
    pairs = [
        f"{_text(name)!r} is taken as {wanted}"
        for name, wanted in zip(names, () if isinstance(series, int) else series, strict=False)
        if isinstance(name, str) and name.casefold() != wanted.casefold()
    ]
    return [f"Columns matched by position: {', '.join(pairs)}."] if pairs else []


def align(
    data: Any, series: int | Sequence[str], periodic: Sequence[Periodic], timing: Timing | None
) -> tuple[Array, Labelled]:
    """The values (T, p), and all that the labels say of them."""
    small = type(data) is pd.DataFrame and not data.attrs and len(data) * len(data.columns) <= MAX_REMEMBERED
    if not small or (raw := data.to_numpy()).dtype != float:
        return _aligned(data, series, periodic, timing)
    rows, columns = data.index, data.columns
    asked = series if isinstance(series, int) else tuple(series), tuple(periodic), timing
    key = asked, columns.tolist(), tuple(rows.names), getattr(rows, "freq", None), raw.tobytes("F")
    known = (found for r, c, old, found in tuple(_last) if r.is_(rows) and c.is_(columns) and old == key)
    if (found := next(known, None)) is None:
        _last.append((rows, columns, key, found := _aligned(data, series, periodic, timing)))
    values, (names, labels, spans, frequency, notes) = found
    return values.copy(), (names, labels.view(), spans, frequency, notes)


def _aligned(
    data: Any, series: int | Sequence[str], periodic: Sequence[Periodic], timing: Timing | None
) -> tuple[Array, Labelled]:
    found = _named(data)
    chosen = [found[i] for i in matched([_text(name) for name, _ in found], series)]
    columns = [_column(*pair, whole) for pair, whole in zip(chosen, periodic, strict=True)]
    if timing is None:
        joined = join(columns)
        require_even(joined.grid)
    elif timing.times is None:
        joined = on_interval(join(columns), timing.interval)
    else:
        joined = at_times(columns, timing.times, timing.origin)
    by_chance = [None if column.attrs.get(CHOSEN) else name for name, column in chosen]
    notes = (*joined.notes, *_by_position(by_chance, series))
    names = tuple(column.name for column in columns)
    return joined.values, (names, joined.grid.labels, joined.spans, joined.grid.frequency, notes)
