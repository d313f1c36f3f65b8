"""Known variances of measurement errors, from what the user gives to one table on the rows of the data."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Mask, floats, listed
from .panel import Panel

NAME = "error_variances"


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _table(given: Any, T: int, p: int) -> Array:
    table = floats(given, NAME)
    if table.ndim == 1 and p == 1:
        table = table[:, None]
    if table.shape not in ((), (p,), (1, p), (T, p)):
        raise ValueError(
            f"{NAME} must have the data's shape {(T, p)}, or one number for each series, but has shape "
            f"{np.shape(given)}. To give only some series or match rows by date, use a mapping or a DataFrame"
        )
    return np.array(np.broadcast_to(table, (T, p)))


def _owners(given: list[Any], series: Sequence[str], panel: Panel) -> list[int]:
    """The series that each name stands for: in the model, in the data, or else by position."""
    p = panel.values.shape[-1]
    for names in (list(series), list(panel.names or ())):
        for spell in (str, str.casefold):
            known = [spell(name) for name in names]
            if all(spell(str(name)) in known for name in given):
                return [known.index(spell(str(name))) for name in given]
    if len(given) == p and (p == 1 or given == list(range(p)) or not (series or panel.names)):
        return list(range(p))
    choice = listed(list(dict.fromkeys([*series, *(panel.names or ())]))) or f"{p}, with no names"
    raise ValueError(f"{NAME} names {listed([str(name) for name in given])}, but the series are {choice}")


def _column(name: Any, given: Any, panel: Panel) -> Array:
    T = panel.values.shape[1]
    if not _is_pandas(given) or panel.index is None:
        return _table(given, T, 1)[:, 0]
    from .exog_labels import beside_data, named_columns

    if len(columns := named_columns(given)) != 1:
        raise ValueError(f"{NAME} must have one column for {name!r}")
    try:
        placed = beside_data(str(name), *columns[0][1:], panel.index, None, set(panel.spans or ()) - {1})
    except ValueError as error:
        raise ValueError(str(error).replace("exog", NAME).replace("the regressor", f"{NAME} for")) from None
    return np.pad(placed[:T], (0, max(T - len(placed), 0)), constant_values=np.nan)


def known_variances(given: Any, panel: Panel, series: Sequence[str] = ()) -> Array | None:
    """(T, p), with zero for a series that is not given, and for a gap whose variance is not.

    A DataFrame, a Series or a mapping by name is matched to the data's rows by its labels.
    """
    if given is None:
        return None
    _, T, p = panel.values.shape
    if _is_pandas(given) and given.ndim == 1:
        by_series = all(name in (*series, *(panel.names or ())) for name in given.index[: p + 1])
        given = given.to_dict() if by_series else {given.name: given}
    if isinstance(given, Mapping) or _is_pandas(given):
        parts, table = list(given.items()), np.zeros((T, p))
        owners = _owners([name for name, _ in parts], series, panel)
        if len(set(owners)) < len(owners):
            raise ValueError(f"{NAME} has more than one column for a series")
        for i, (name, part) in zip(owners, parts, strict=True):
            table[:, i] = _column(name, part, panel)
    else:
        table = _table(given, T, p)
    table[np.isnan(table) & np.isnan(panel.values).all(axis=0)] = 0
    if len(wrong := np.argwhere(~((table >= 0) & (table < np.inf)))):
        row, i = wrong[0].tolist()
        raise ValueError(
            f"{NAME} must be finite and not negative wherever the data have a value, but is {table[row, i]} "
            f"for {panel.place(0, row, i).removesuffix(' of data set 0')}. Give 0 where there is no error"
        )
    return table


def matched(options: dict[str, Any], data: Any, panel: Panel) -> dict[str, Any]:
    """A likelihood's options, for the panel that was made of `data`."""
    given = options.get(NAME)
    return options if given is None else options | {NAME: _like_data(given, data, panel)}


def _like_data(given: Any, data: Any, panel: Panel) -> Any:
    """An array of a table's shape takes its labels, if the table's rows or columns have been moved."""
    if not _is_pandas(data) or _is_pandas(given) or isinstance(given, Mapping):
        return given
    pandas, table = sys.modules["pandas"], floats(given, NAME)
    frame = pandas.DataFrame(data)
    if table.shape in (data.shape, frame.shape):
        kept = np.array_equal(frame.to_numpy(float, na_value=np.nan), panel.values[0], equal_nan=True)
        return given if kept else pandas.DataFrame(table, frame.index, frame.columns)
    places = [list(map(str, frame)).index(name) for name in panel.names or () if name in map(str, frame)]
    if len(np.unique(table)) > 1 and table.size == panel.values.shape[-1] and places != sorted(places):
        raise ValueError(
            f"the data's columns are not in the order of the series, {listed(panel.names or ())}, so give "
            f"{NAME} by name, as a mapping"
        )
    return given


def for_samples(given: Any, series: Sequence[str], unseen: Mask) -> Array | None:
    """For samples that are yet to be drawn, with gaps where `unseen` (nobs, p). Labels play no part."""
    return known_variances(given, Panel(np.where(unseen, np.nan, 0)[None], (), False, tuple(series)))
