"""Regressors and dummies, from what the user gives to one table on the rows of the data."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask, floats, listed, require_size


@dataclass(frozen=True, eq=False)
class Exog:
    names: tuple[str, ...]
    enters: Mask  # (p, regressors): which series has which
    # (rows, p, regressors), from the data's first row and perhaps beyond their last. NaN where a value is not
    # known, and zero where a regressor does not enter.
    values: Array

    def labels(self, series: Sequence[str]) -> list[str]:
        """Of the coefficients, series by series."""
        return [f"{self.names[j]}.{series[i]}" for i, j in np.argwhere(self.enters).tolist()]

    def rows(self, count: int) -> Array:
        """The first so many, with NaN past the last."""
        if count <= len(self.values):
            return self.values[:count]
        require_size((count, *self.enters.shape), "the regressors")
        unknown = np.where(self.enters, np.nan, 0)[None].repeat(count - len(self.values), axis=0)
        return np.concatenate([self.values, unknown])

    def of_series(self, columns: Sequence[int]) -> "Exog | None":
        """For these series alone, without the regressors that they do not have."""
        if not len(kept := np.flatnonzero(self.enters[list(columns)].any(axis=0))):
            return None
        i, j = np.ix_(np.array(columns), kept)
        return Exog(tuple(self.names[at] for at in kept), self.enters[i, j], self.values[:, i, j])


class Given(NamedTuple):
    """One column, as it came."""

    name: str | None
    owner: int | None  # the one series that it is for
    values: Array
    source: Any = None  # the pandas Series, if it was one


class Rows(NamedTuple):
    number: int
    labels: Any
    spans: set[int]  # of the series that cover several


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _columns(given: Any, owner: int | None) -> list[Given]:
    first = given[0] if isinstance(given, list | tuple) and given else given
    if isinstance(first, str | os.PathLike):
        raise ValueError("exog must be numeric, but is text: give the columns themselves, as in data[['x']]")
    if isinstance(given, Mapping):
        return [column for name, part in given.items() for column in _called(name, part, owner)]
    if isinstance(given, list | tuple) and any(map(_is_pandas, given)):
        return [column for part in given for column in _columns(part, owner)]
    if _is_pandas(given):
        from .exog_labels import named_columns

        return [Given(name, owner, values, source) for name, values, source in named_columns(given)]
    if (table := np.atleast_1d(floats(given, "exog"))).ndim > 2:
        raise ValueError(f"exog must have shape (T,) or (T, regressors), but has shape {table.shape}")
    return [Given(None, owner, column) for column in (table.T if table.ndim == 2 else [table])]


def _called(name: Any, given: Any, owner: int | None) -> list[Given]:
    if len(found := _columns(given, owner)) != 1:
        raise ValueError(
            f"exog has {len(found)} columns under {name!r}. A key is the name of one regressor, or of a "
            "series of the model with the regressors that it alone has"
        )
    return [found[0]._replace(name=str(name))]


def _all_columns(exog: Any, series: Sequence[str]) -> list[Given]:
    if not isinstance(exog, Mapping):
        return _columns(exog, None)
    found = []
    for key, part in exog.items():
        if part is not None:
            found += _columns(part, series.index(key)) if key in series else _called(key, part, None)
    return found


def _named(columns: list[Given], like: Exog | None, series: Sequence[str]) -> list[Given]:
    """Those without a name are x1, x2 and so on by their place, or else take those of `like` in order."""
    out = []
    for at, column in enumerate(columns):
        peers = [other for other in columns if other.owner == column.owner]
        place = sum(other.owner == column.owner for other in columns[:at])
        if column.name is None and like is not None:
            own = np.ones(len(like.names), bool) if column.owner is None else like.enters[column.owner]
            names = [name for name, there in zip(like.names, own, strict=True) if there]
            if len(names) != len(peers):
                whose = "" if column.owner is None else f" for {series[column.owner]!r}"
                raise ValueError(
                    f"exog has {len(peers)} columns{whose}, but the regressors are {listed(names)}"
                )
            column = column._replace(name=names[place])
        out.append(column._replace(name=f"x{place + 1}") if column.name is None else column)
    return out


def from_columns(columns: list[Given], series: Sequence[str], like: Exog | None = None) -> Exog:
    """They must be named, and on their rows."""
    names = like.names if like else tuple(dict.fromkeys(str(column.name) for column in columns))
    shape = max(len(column.values) for column in columns), len(series), len(names)
    require_size(shape, "the regressors")
    values, enters = np.zeros(shape), np.zeros(shape[1:], bool)
    for name, owner, column, _ in columns:
        if (wild := np.abs(column) > 1e150).any():
            at = int(wild.argmax())
            raise ValueError(f"exog must be finite, but {name!r} has {column[at]} in row {at}")
        i, j = slice(None) if owner is None else slice(owner, owner + 1), names.index(str(name))
        if enters[i, j].any():
            raise ValueError(f"exog has more than one column named {name!r}: rename or drop one")
        enters[i, j], values[:, i, j] = True, np.nan
        values[: len(column), i, j] = column[:, None]
    if like is None:
        return Exog(names, enters, values)
    if (lacking := like.enters & ~enters).any():
        i, j = np.argwhere(lacking)[0].tolist()
        whose = f" for the series {series[i]!r}" * bool(enters[:, j].any())
        raise ValueError(f"exog lacks {names[j]!r}{whose}: the regressors are {listed(names)}")
    return Exog(names, like.enters, np.where(like.enters, values, 0))


def _wanted(exog: Any, series: Sequence[str], like: Exog | None) -> list[Given]:
    columns = _all_columns(exog, tuple(series))
    if like is None:
        return _named(columns, like, series)
    unnamed = like.names == tuple(f"x{at + 1}" for at in range(len(like.names)))
    if unnamed and not any(column.name in like.names for column in columns):  # so they go by their places
        columns = [column._replace(name=None) for column in columns]
    columns = _named(columns, like, series)
    if not (known := [column for column in columns if column.name in like.names]):
        found = listed([column.name for column in columns]) or "no column"
        raise ValueError(f"exog has {found}, but the regressors are {listed(like.names)}")
    return known


def _in_own_order(columns: list[Given]) -> list[Given]:
    """With no rows to go by, labels serve only to join the columns to each other."""
    labelled = [column for column in columns if column.source is not None]
    if all(column.source.index.equals(labelled[0].source.index) for column in labelled[1:]):
        return columns
    from .exog_labels import side_by_side

    joined = iter(side_by_side([column.source for column in labelled]).T)
    return [column if column.source is None else column._replace(values=next(joined)) for column in columns]


def _require_length(column: Given, count: int, what: str, advice: str) -> None:
    if len(column.values) != count:
        raise ValueError(f"exog has {len(column.values)} rows of {column.name!r}, but {what}. {advice}")


def for_draws(exog: Any, series: Sequence[str], nobs: int) -> Exog | None:
    """For samples that are yet to be drawn, which take the first `nobs` rows."""
    if isinstance(exog, Exog):
        if len(exog.values) < nobs:
            raise ValueError(f"nobs is {nobs}, but the regressors are known in only {len(exog.values)} rows")
        return replace(exog, values=exog.values[:nobs])
    if exog is None or not (columns := _in_own_order(_wanted(exog, series, None))):
        return None
    for column in columns:
        if len(column.values) < nobs:
            _require_length(column, nobs, f"nobs is {nobs}", "It needs a row for each")
    return from_columns([column._replace(values=column.values[:nobs]) for column in columns], series)


def for_data(
    exog: Any, series: Sequence[str], rows: Rows, data: Any = None, like: Exog | None = None
) -> Exog | None:
    """On the rows that were made from `data`. With `like`, the same regressors as there."""
    T, index, spans = rows
    if not (columns := _wanted(exog, series, like)):
        return None
    if index is None:
        advice = "Give it a row for each. To match rows by their dates, give both as pandas objects"
        for column in (columns := _in_own_order(columns)):
            _require_length(column, T, f"the data have {T}", advice)
        return from_columns(columns, series, like)
    from .exog_labels import beside_data

    beside = data.index if _is_pandas(data) else None
    placed = [beside_data(str(c.name), c.values, c.source, index, beside, spans) for c in columns]
    found = from_columns([c._replace(values=x) for c, x in zip(columns, placed, strict=True)], series, like)
    return replace(found, values=found.rows(max(T, len(found.values))))


def continued(known: Exog, exog: Any, series: Sequence[str], rows: Rows, steps: int) -> Exog:
    """With `exog` as the `steps` rows that follow the data's."""
    from .exog_labels import after_data

    T, index, spans = rows
    if steps == 1 and isinstance(exog, list | tuple | np.ndarray) and all(map(np.isscalar, exog)):
        exog = [exog]  # one row
    placed = [
        column._replace(
            values=after_data(str(column.name), column.values, column.source, index, T, steps, spans)
        )
        for column in _wanted(exog, series, known)
    ]
    return replace(
        known, values=np.concatenate([known.rows(T), from_columns(placed, series, known).rows(steps)])
    )
