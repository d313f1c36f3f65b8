"""From the command's arguments to a model, and to data that are ready for it."""

import argparse
import inspect
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import datasets
from .._arrays import listed
from ..data.calendar import own_frequency
from ..data.frames import CHOSEN, columns_of, matched, matching
from ..data.labels import interpret
from ..data.periods import last_months, months_in
from ..data.prepare import aggregate, detrend
from ..data.read import Regressors, chosen_column, read
from ..data.spacing import UNEVEN
from ..front.continuous_model import ContinuousModel
from ..front.model import Model
from ..loading.catalog import is_file
from .data import BUNDLED
from .model_flags import build, takes
from .regressors import by_series

READING = [name for name in inspect.signature(read).parameters if name not in ("source", "columns")]


def _in_flags(message: str) -> str:
    """The reader's advice, such as dayfirst=True, in the command's terms."""

    def flag(found: re.Match[str]) -> str:
        given = found[2] or ""
        given = given.lower() if given in ("True", "False") else re.sub(r"^'([\w.,-]+)'$", r"\1", given)
        return f"--{found[1].replace('_', '-')} {given}".rstrip()

    return re.sub(rf"(?<= )({'|'.join([*READING, 'columns'])})=('[^']*'|\w+)?", flag, message)


def _bundled_or_path(name: str) -> Any:
    return getattr(datasets, name)() if name in BUNDLED and not os.path.isfile(name) else name


def _read(
    options: argparse.Namespace,
    files: list[str],
    columns: list[str] | None = None,
    regressors: Sequence[str] | None = (),
) -> pd.DataFrame:
    """`regressors` names the columns that are such, or is None for all."""
    sources = [
        Regressors(sys.stdin.buffer if name == "-" else _bundled_or_path(name), regressors) for name in files
    ]
    given = {name: value for name in READING if (value := getattr(options, name)) is not None}
    if str(options.date).lower() == "false":
        given["date"] = False
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            frame = read(sources, columns=columns, **given)
    except ValueError as error:
        text = str(error)
        if regressors is None:  # --columns chooses only among the data's
            text = re.sub(r", or choose other\w*( columns)? with columns=", "", text)
        raise ValueError(_in_flags(text)) from None
    for warning in caught:
        warnings.warn(_in_flags(str(warning.message)), warning.category, stacklevel=1)
    return frame


def future_values(options: argparse.Namespace, file: str) -> pd.DataFrame:
    """A file's columns as they stand. The reader's flags on a file's layout are for the data alone."""
    layout = dict.fromkeys(("date", "frequency", "sheet", "header", "skip", "monthly"))
    return _read(argparse.Namespace(**vars(options) | layout), [file])


def _data_and_regressors(
    options: argparse.Namespace,
) -> tuple[pd.DataFrame, list[tuple[str | None, pd.Series]]]:
    """Each regressor comes with the series that it is for, or None."""
    columns = list(options.columns.values()) if isinstance(options.columns, dict) else options.columns
    inside = list(dict.fromkeys(wanted.item for wanted in options.exog if not wanted.is_file))
    if twice := [name for name in inside if matching(columns or [], name)]:
        raise ValueError(f"{listed(twice)} is in both --columns and --exog")
    frame = _read(options, options.data, columns and [*columns, *inside], inside)
    found = []
    for wanted in options.exog:
        table = (
            _read(options, [wanted.item], regressors=None)
            if wanted.is_file
            else frame[[chosen_column(frame, wanted.item)]]
        )
        found += [(wanted.series, column) for _, column in table.items()]
    return frame.drop(columns=[chosen_column(frame, name) for name in inside]), found


def _as_regressor(column: pd.Series, options: argparse.Namespace) -> pd.Series:
    """Aggregated as the data are, and in logs or changes only if it is named for that."""
    own = {
        flag: [name for name in given if matching([column.name], name)] if isinstance(given, list) else None
        for flag, given in (("log", options.log), ("diff", options.diff))
    }
    if not (options.aggregate or any(own.values())):
        return column
    plain = dict.fromkeys(("scale", "first", "last", "detrend", "deseason")) | {"sampling": "as it is"}
    return _prepared(
        column.to_frame(), argparse.Namespace(aggregate=options.aggregate, **own | plain), {}
    ).iloc[:, 0]


def _for_series(options: argparse.Namespace, regressors: list[str]) -> argparse.Namespace:
    """Without the regressors that --log and --diff name."""
    kept = {
        flag: [name for name in given if not matching(regressors, name)]
        for flag, given in (("log", options.log), ("diff", options.diff))
        if isinstance(given, list)
    }
    return argparse.Namespace(**vars(options) | kept)


def _observing(model: Any, columns: list[str], chosen: bool) -> Model:
    """A file's model on the variables that --columns names, or that the data have if it has no varobs."""
    known = [name for name in columns if name in model.variables]
    wanted = known == columns if chosen else len(model.series) == len(model.variables) != len(columns)
    return model.replace(series=known) if wanted and known and set(known) != set(model.series) else model


def _for_model(frame: pd.DataFrame, model: Model, roles: list[str] | None) -> pd.DataFrame:
    """One column for each series, in the model's order: as the user says, by name, or else by position."""
    series, columns = list(model.series), list(frame.columns)
    if roles is not None and sorted(roles) != sorted(series):
        raise ValueError(f"--columns names the series {listed(roles)}, but the model has {listed(series)}")
    if roles is not None:
        return frame.iloc[:, [roles.index(name) for name in series]]
    try:
        return frame.iloc[:, matched(columns, series)]
    except ValueError:
        raise ValueError(
            f"the model has the series {listed(series)}, but the data have {len(columns)} columns "
            f"({listed(columns[:12])}{', ...' * (len(columns) > 12)}): choose with --columns"
        ) from None


def _at_own_frequency(column: pd.Series) -> pd.Series:
    own, _ = own_frequency(columns_of(column)[0])
    return pd.Series(own.values, own.index, name=column.name)


def _span(column: pd.Series) -> int:
    """How many rows lie between the values of a series that is coarser than they are."""
    if not months_in(column.index) or len(column) < 2:
        return 1
    row = int(np.diff(last_months(column.index[:2]))[0])
    return max(months_in(_at_own_frequency(column).index) // row, 1)


def _selected(frame: pd.DataFrame, chosen: Any, aliases: dict[str, str]) -> list[str]:
    if chosen is True:
        return list(frame.columns)
    names = (name if name in frame else aliases.get(name, name) for name in chosen or ())
    return list(dict.fromkeys(chosen_column(frame, name) for name in names))


def _window(frame: pd.DataFrame, first: str | None, last: str | None) -> pd.DataFrame:
    """The rows that lie wholly between the start of one period and the end of another."""
    index, kept = frame.index, np.ones(len(frame), bool)
    for flag, text in (("--from", first), ("--to", last)):
        if text is None:
            continue
        try:
            if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
                if not re.match(r"\d{4}", text):  # pandas would guess whether the day or the month is first
                    raise ValueError
                period = pd.Period(re.sub(r"(?<=\d)M(?=\d)", "-", text.upper()))
                side = "start_time" if flag == "--from" else "end_time"
                edges, limit = getattr(index, side, index), getattr(period, side)
            else:
                edges, limit = index, float(text)
        except ValueError:
            raise ValueError(
                f"{flag} {text} is not a date like those of the data, such as {index[0]}"
            ) from None
        kept &= edges >= limit if flag == "--from" else edges <= limit
    if not kept.any():
        raise ValueError(f"--from and --to leave no row: the data run from {index[0]} to {index[-1]}")
    return frame[kept]


def _prepared(frame: pd.DataFrame, options: argparse.Namespace, aliases: dict[str, str]) -> pd.DataFrame:
    if options.aggregate:
        frequency, _, how = options.aggregate.partition(":")
        columns = (_at_own_frequency(frame[name]) for name in frame)
        frame = read([aggregate(column, frequency.upper(), how or "average") for column in columns])
    frame = frame.copy()
    faults = pd.DataFrame(False, frame.index, frame.columns)
    for name in _selected(frame, options.log, aliases):
        faults[name] = frame[name] <= 0
        frame[name] = np.log(frame[name].mask(faults[name]))
    for name in _selected(frame, options.diff, aliases):
        span = _span(frame[name])
        frame[name] = frame[name].diff(span)
        if span > 1 and options.sampling is None:
            warnings.warn(
                f"the change in {name} covers {span} rows, but is taken as one row's. If it is a change in "
                f"averages, give --sampling {name}=growth",
                stacklevel=1,
            )
        faults[name] |= faults[name].shift(span, fill_value=False)
    if options.scale is not None:
        if not 0 < abs(options.scale) < np.inf:
            raise ValueError(f"--scale must be finite and not zero, but is {options.scale}")
        frame *= options.scale
    frame = _window(frame, options.first, options.last)
    for name, wrong in faults.loc[frame.index].items():  # only those that the sample needs
        if wrong.any():
            raise ValueError(f"--log needs positive values, but {name!r} has another at {wrong.idxmax()}")
    if empty := [name for name in frame if frame[name].isna().all()]:
        raise ValueError(f"there is no value of {listed(empty)} from {frame.index[0]} to {frame.index[-1]}")
    frame = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    if options.detrend or options.deseason:
        frame = detrend(frame, options.detrend or "c", options.deseason)
    return frame


def _built(options: argparse.Namespace, settings: dict[str, Any], names: list[str]) -> Model:
    if isinstance(rules := settings.get("sampling"), dict) and takes(options.model, "series"):
        # A VAR's series are the columns, which are found in any case.
        settings = settings | {"sampling": {(matching(names, key) or [key])[0]: rules[key] for key in rules}}
    model = build(options.model, settings, names)
    if is_file(options.model) and "series" not in settings:
        model = _observing(model, names, options.columns is not None)
    return model


def model_and_data(
    options: argparse.Namespace, settings: dict[str, Any], saved: Model | None = None
) -> tuple[Model, pd.DataFrame, Any]:
    """The model, unless it is a `saved` fit's, its data, and their `exog`."""
    # This comes first, since it also checks the model's name.
    timed = takes(options.model, "times") is not None if saved is None else isinstance(saved, ContinuousModel)
    frame, regressors = _data_and_regressors(options)
    if not frame.columns.is_unique:
        raise ValueError("--columns names one column twice")
    roles = list(options.columns) if isinstance(options.columns, dict) else None
    model = _built(options, settings, roles or list(frame.columns)) if saved is None else saved
    frame = _for_model(frame, model, roles)
    aliases = dict(zip(model.series, frame.columns, strict=True))
    frame = _prepared(frame, _for_series(options, [column.name for _, column in regressors]), aliases)
    known = {column: series for series, column in aliases.items()} | {series: series for series in aliases}
    exog = by_series([(owner, _as_regressor(column, options)) for owner, column in regressors], known)

    grid = interpret(frame.index, timed=True)
    uneven = grid.frequency == UNEVEN or (timed and grid.rough)
    if getattr(options, "times", False):
        if not timed:
            raise ValueError(f"--times needs a model in continuous time, and {options.model} is not one")
        frame = frame.dropna(how="all")
        model = model.replace(times=frame.index)
    elif uneven:
        raise ValueError("the rows are not evenly spaced: give --times, with a model in continuous time")
    # The columns are in order, and a name that is another series' must not draw one out of its place.
    if any(name in model.series and name != model.series[at] for at, name in enumerate(frame.columns)):
        frame = frame.set_axis(list(model.series), axis=1)
    if roles is not None:
        frame.attrs[CHOSEN] = True
    return model, frame, exog
