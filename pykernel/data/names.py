"""Labels that are no dates, though the numbers in them may show their order."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .reading.dates import MONTHS, folded
from .spacing import Grid, as_given, of_numbers

AS_THEY_STAND = "To take the rows as they stand, oldest first, give data.reset_index(drop=True)"
RELABEL = f"Label the rows with a PeriodIndex or a DatetimeIndex. {AS_THEY_STAND}"
YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[01])\d\d(?!\d)")
COUNTDOWN = re.compile(r"(^|\bt ?)-\d|(?<![a-z])(b\.?c\.?e?|bp|ago|lag)(?![a-z])")


def of_names(index: Any) -> Grid:
    texts = [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index]
    years = [int(found[0]) for text in texts if (found := YEAR.search(text))]
    one_form = len({re.sub(r"\d+", "0", text) for text in texts}) == 1
    annual = all(re.fullmatch(r"\D*\d{4}([-/–]\d+)?\D*", text) for text in texts)
    countdown = bool(COUNTDOWN.search(folded(texts[0])))
    if one_form and annual and not countdown and len(set(years)) == len(texts) > 1:  # FY1990, or 1990/91
        grid = of_numbers(pd.Index(years), years=True)
        whole = len(grid.labels) == len(index)
        labels = index[np.argsort(years)] if whole else pd.Index(map(str, grid.labels)) + " (year)"
        return grid._replace(labels=labels, label=None)
    if len(years) == len(texts):
        disordered = years != sorted(years) or (len(set(texts)) > 1 and not index.is_unique)
    else:
        disordered = len(set(years)) > 2 and years == sorted(years, reverse=True)
    if not countdown and (disordered or _fall(texts)):
        raise ValueError(
            f"the labels, from {texts[0]!r} to {texts[-1]!r}, are not understood as dates, and seem to "
            f"repeat or not to run oldest first. {RELABEL}"
        )
    return as_given(
        index,
        f"those such as {texts[0]!r} are not understood as dates, so the rows are taken in the order given: "
        "oldest first, evenly spaced, and with none left out",
    )


def _fall(texts: list[str]) -> bool:
    """Whether the numbers and months in the labels mostly fall, and so does the one that changes least."""
    words = (re.findall(r"\d{1,18}|[a-z]+", folded(text)) for text in texts)
    fields = [[MONTHS.get(w) or int(w) for w in row if w.isdecimal() or w in MONTHS] for row in words]
    if len(texts) < 3 or len(set(map(len, fields))) > 1:
        return False
    steps = np.diff(np.array(fields, np.int64), axis=0).T
    steps[np.abs(steps) == 99] //= -99  # years of two digits turn from 99 to 00
    moves = [field[field != 0] for field in steps if field.any()]
    return bool(moves and min((part < 0).mean() for part in (min(moves, key=len), np.hstack(moves))) > 0.7)
