"""Periods that are made of months: quarters, half-years, fiscal years and the like.

A month is counted from January 1970, as pandas counts it. A period is known by its last month and its length.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Index
from .reading.dates import MONTH_SPELLINGS

MONTHS = {"M": 1, "Q": 3, "Y": 12}
MONTH_NAMES = tuple(names.split()[0].title() for names in MONTH_SPELLINGS)
MONTH_CODES = tuple(name[:3].upper() for name in MONTH_NAMES)


def common_step(positions: Any) -> int:
    """The longest step that reaches them all, in any order, or 0 if there is no step."""
    return int(np.gcd.reduce(np.diff(positions))) if len(positions) > 1 else 0


def months_in(index: Any) -> int:
    """How many months one period of this index has, or 0 if it is not made of months."""
    if not isinstance(index, pd.PeriodIndex):
        return 0
    return int(index.freq.n * MONTHS.get(index.freq.rule_code[0], 0))


def months_declared(freq: Any) -> int:
    """1, 3 or 12 if the offset of dates is in months, quarters or years, and else 0."""
    code = "" if freq is None else freq.rule_code.removeprefix("B")
    return MONTHS.get(code[0], 0) if code[1:2] in ("E", "S") else 0


def last_months(index: Any) -> Index:
    return index.asfreq("M", how="end").asi8


def month_text(month: int) -> str:
    return f"{1970 + month // 12}-{month % 12 + 1:02}"


def periods(last: Index, length: int, year_end: int | None = None) -> Any:
    """The periods of `length` months that end in the months `last`. `year_end` is from 0 for January."""
    end = int(last[0]) % 12
    if length % 12 == 0:
        unit, freq = 12, f"Y-{MONTH_CODES[end]}"
    elif length == 3 or (length % 3 == 0 and end % 3 == 2):
        unit, freq = 3, f"Q-{MONTH_CODES[9 + end % 3 if year_end is None else year_end]}"
    else:
        unit, freq = 1, "M"
    first = pd.PeriodIndex.from_ordinals(last - length + 1, freq="M").asfreq(freq)
    if length == unit:
        return first
    return pd.PeriodIndex.from_ordinals(first.asi8, freq=f"{length // unit}{freq}")


def in_words(length: int, last: int) -> str:
    """The frequency of periods of `length` months, one of which ends in the month `last`."""
    every = f"every {length} months" if length % 12 else f"every {length // 12} years"
    words = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "annual"}.get(length, every)
    cycle = int(np.gcd(length, 12))
    if (last + 1) % cycle == 0:
        return words
    ends = ", ".join(MONTH_NAMES[last % cycle :: cycle])
    return f"{words}, with {'years' if cycle == 12 else 'periods'} that end in {ends}"


def marked_by_months(index: Any) -> Any:
    """Months that are the first or the last of each calendar quarter, half-year or year, as those periods."""
    step, months = common_step(index.asi8), index.asi8
    if step not in (3, 6, 12) or months[0] % step not in (0, step - 1):
        return index
    return periods(months - months % step + step - 1, step)


def marked_by_days(months: Index, side: str, freq: Any) -> tuple[Any, bool]:
    """The periods that dates stand for, and whether they might stand for others.

    `side` is where in their `months` the dates lie: "first", "last" or "middle". `freq` is their offset.
    """
    declared = months_declared(freq)
    step = abs(freq.n) * declared if declared else common_step(months)
    if len(months) < 3 and not declared:  # two dates show no rhythm
        step = 12 if step % 12 == 0 else 3 if step % 3 == 0 else 1
    place = int(months[0]) % step
    calendar = months - place + step - 1
    if step == 1 or (side == "middle" and step not in (3, 12)):
        return periods(months, 1), False
    if side == "middle":
        return periods(calendar, step), step == 12
    if side == "first" and not declared and 12 % step == 0 and place == step - 1:
        return periods(calendar, step), True  # 1 March for the first quarter, as FRED-QD has it
    last = months if side == "last" else months + step - 1
    fiscal = bool((last[0] + 1) % np.gcd(step, 12))
    year_end = (freq.startingMonth - 1 - (side == "first")) % 12 if declared == 3 and fiscal else None
    return periods(last, step, year_end), (fiscal or step > 12) and declared < 3
