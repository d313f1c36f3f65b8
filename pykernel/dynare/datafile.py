"""The data that a file names, cut as it says."""

import csv
import io
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import counted, listed
from ..data.read import read
from ..data.reading.cells import Grid
from ..data.reading.formats import opened
from ..data.reading.limits import MAX_BYTES
from ..data.reading.options import Options
from ..equations.text import excerpt
from .settings import Settings

ENDINGS = (".m", ".mat", ".csv", ".xls", ".xlsx")


def _located(settings: Settings, folder: str) -> str:
    name, place = settings.word("datafile"), settings["datafile"].place
    path, shown = os.path.normpath(os.path.join(folder, name.replace("\\", "/"))), excerpt(name, 200)
    named = name.lower().endswith(ENDINGS)
    found = [x for x in ([path] if named else [path + ending for ending in ENDINGS]) if os.path.isfile(x)]
    if len(found) > 1:
        files = listed([os.path.basename(x) for x in found])
        raise place.refusal(f"the datafile {shown!r} may be any of {files}: give its ending")
    if not found and not os.path.isfile(path):
        endings = "" if named else f", with any of the endings {', '.join(ENDINGS)}"
        raise place.refusal(
            f"the datafile {shown!r} is not found{endings}. Put it beside the .mod file, or give other data"
        )
    return found[0] if found else path


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))


def _in_range(path: str, sheet: str | int, settings: Settings) -> io.StringIO:
    """The cells of xls_range, as CSV."""
    corner = r"\$?([A-Z]{1,3})\$?(\d{1,7})"
    if not (found := re.fullmatch(f"{corner}:{corner}", settings.word("xls_range").upper())):
        raise settings.refusal("xls_range", "two corners, as in B1:D200")
    with open(path, "rb") as file:
        try:
            sheets = opened(file.read(MAX_BYTES + 1), "", Options(sheet=sheet))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if not isinstance(sheets, Sequence) or not isinstance(grid := sheets[0], Grid):
        raise settings["xls_range"].place.refusal(f"xls_range applies to a workbook, and {path} is none")
    lines, columns = range(int(found[2]), int(found[4]) + 1), slice(_column(found[1]) - 1, _column(found[3]))
    csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(
        row[columns] for row, line in zip(grid.rows, grid.lines, strict=True) if line in lines
    )
    text.seek(0)
    text.name = f"{path}, {found[0]}"
    return text


def _table(path: str, settings: Settings, series: Sequence[str]) -> pd.DataFrame:
    workbook, sheet = path.lower().endswith((".xls", ".xlsx")), settings.word("xls_sheet") or 1

    def attempt(**layout: Any) -> pd.DataFrame:
        if workbook and settings.word("xls_range"):
            return read(_in_range(path, sheet, settings), columns=series, **layout)
        return read(path, columns=series, sheet=sheet if workbook else None, **layout)

    try:
        return attempt()
    except ValueError:
        with suppress(ValueError):  # Dynare takes the first line for the names, and needs no dates
            return attempt(header=1, date=False)
        raise


def _period(settings: Settings, name: str) -> pd.Period:
    if found := re.fullmatch(r"([12]\d{3})(?:[AY]|Q([1-4])|M(0?[1-9]|1[0-2]))", settings.word(name).upper()):
        if found[2]:
            return pd.Period(year=int(found[1]), quarter=int(found[2]), freq="Q")
        return pd.Period(year=int(found[1]), month=int(found[3] or 1), freq="M" if found[3] else "Y")
    raise settings.refusal(name, "a row's number, or a date such as 1990Y, 1990Q1 or 1990M1")


def _row(settings: Settings, name: str, index: pd.Index, default: int) -> int:
    """Counting from 1."""
    if not re.search(r"\d[AYQM]", settings.word(name).upper()):
        return settings.whole(name, default, 1)
    if not isinstance(index, pd.PeriodIndex) or (period := _period(settings, name)) not in index:
        span = f"from {index[0]} to {index[-1]}" if isinstance(index, pd.PeriodIndex) else "with no dates"
        raise settings.refusal(name, f"a row of the data, which come {span}")
    return int(index.get_loc(period)) + 1


def read_data(
    settings: Settings, folder: str, series: Sequence[str], path: str | None = None
) -> pd.DataFrame:
    """`path` stands in for the datafile."""
    if path is None and not settings.word("datafile"):
        raise ValueError("the file names no data: give its estimation a datafile, or pass the data yourself")
    path = path or _located(settings, folder)
    frame = _table(path, settings, list(series)).set_axis(list(series), axis=1)
    if "start" in settings and isinstance(frame.index, pd.RangeIndex):
        frame.index = pd.period_range(_period(settings, "start"), periods=len(frame))
    first = _row(settings, "first_obs", frame.index, 1)
    last = _row(settings, "last_obs", frame.index, len(frame))
    if counts := settings.wholes("nobs"):
        last = first + max(counts) - 1
    if not first <= last <= len(frame):
        place = next(settings[name].place for name in ("nobs", "last_obs", "first_obs") if name in settings)
        raise place.refusal(
            f"the file asks for the rows from {first} to {last}, and {path} has "
            f"{counted(len(frame), 'row')}. Change first_obs or nobs"
        )
    frame = frame.iloc[first - 1 : last]
    if isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(drop=True)
    if settings.flag("loglinear") and not settings.flag("logdata"):
        if wrong := [name for name in frame if (frame[name] <= 0).any()]:
            raise settings["loglinear"].place.refusal(
                f"loglinear takes the data's logarithms, but {listed(wrong)} in {path} is not always "
                "positive. If they are logarithms already, add logdata"
            )
        frame = np.log(frame)
    return frame
