"""Dates that are written as numbers, such as 199012, 19904, 19901231 and 1990.75."""

from typing import Any

import numpy as np

from .._arrays import Array, Index
from .reading.dates import Spelling

# What a fraction of a year may mean: the kind, part = scale * fraction + shift, the parts a year, the slack.
FRACTIONS = (
    ("Q", 4, 1, 4, 1e-6),  # 1954.25
    ("M", 12, 1, 12, 0.061),  # 1954.083
    ("Q", 10, 0, 4, 1e-6),  # 1954.2
    ("M", 100, 0, 12, 1e-6),  # 1954.02, and 1954.1 for October
    ("M", 12, 0.5, 12, 0.061),  # 1954.042, the middle of January
    ("Q", 4, 0.5, 4, 1e-6),  # 1954.125, the middle of the first quarter
    ("S", 2, 1, 2, 1e-6),  # 1954.5
)
LAST_PARTS = (12, 13, 23, 24, 52, 53, 365, 366)


def are_years(values: Any) -> bool:
    return bool(len(values) and values.min() >= 1000 and values.max() < 3000)


def _spelled(kind: str, *fields: Index) -> list[Spelling]:
    if kind == "Q" and fields[1].max() == 2 and len(set(fields[0].tolist())) > 2:
        kind = "S"  # years that turn after their second part
    return [Spelling(kind, *row) for row in zip(*(field.tolist() for field in fields), strict=True)]


def _fractional(values: Array, precision: float) -> list[Spelling] | None:
    years, rest = np.divmod(values + 1e-9, 1)
    for kind, scale, shift, most, slack in FRACTIONS:
        parts = scale * rest + shift
        near = np.rint(parts).astype(np.int64)
        whole = np.abs(parts - near).max() < slack + scale * precision
        if whole and 1 <= near.min() <= near.max() <= most and 1 in np.diff(np.unique(years * most + near)):
            return _spelled(kind, years.astype(np.int64), near)
    return None


def decoded(values: Any, dates: bool = False) -> list[Spelling] | None:
    """The dates that numbers spell, or None if they are years, counts or times.

    With `dates`, a heading says that they are dates, so one that fits no calendar is a mistake.
    """
    if not 1000 <= values.min() <= values.max() < 3000_00_00:
        return None
    if (values % 1).any():
        precision = float(np.spacing(values.max()))
        return _fractional(values.astype(float), precision) if are_years(values) else None
    whole = values.astype(np.int64)
    # Counts run on through the numbers that no date has.
    if not dates and (np.diff(np.sort(whole)) == 1).all() and not 1800_00 < whole.min() < 2200_00_00:
        return None
    year, rest = np.divmod(whole, 1_00_00)
    month, day = np.divmod(rest, 100)
    if are_years(year) and (dates or ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all()):
        return _spelled("D", year, month, day)
    year, part = np.divmod(whole, 100)
    if are_years(year):
        if part.min() >= 1 and part.max() in (52, 53) and np.ptp(year) and (part > 12).mean() > 0.3:
            return _spelled("W", year, part)
        if dates or (part.min() >= 1 and part.max() <= 12 and np.ptp(year) + (part.max() > 4)):
            return _spelled("part", year, part)
    year, part = np.divmod(whole, 10)
    if are_years(year) and part.min() >= 1 and part.max() <= 4 and (dates or np.ptp(part)):
        return _spelled("Q", year, part)
    return None


def unknown_code(values: Any) -> tuple[Any, Any] | None:
    """Two neighbours, if rising numbers leap at every round figure, as 9012 does to 9101, and only there."""
    times = values.astype(float)
    scale = next((k for k in (1, 10, 100) if (np.abs(times * k - np.rint(times * k)) < 1e-6).all()), 0)
    if not scale or np.abs(times).max() > 2**53 / scale:
        return None
    whole = np.rint(times * scale).astype(np.int64)
    steps = np.diff(whole)
    if (steps == steps[:1]).all():
        return None
    for base in (10, 100, 1000, 10_000) if scale == 1 else (scale,):
        turns = np.diff(whole // base) > 0
        at = int(turns.argmax())
        # A single leap is telling only from the end of a year or a day to the start of the next.
        telling = whole[0] >= base and whole[at] % base in LAST_PARTS and whole[at + 1] % base <= 1
        some = (1 if telling else 2) <= turns.sum() < 0.6 * len(steps)
        if some and steps[turns].min() > max(0.4 * base, steps[~turns].max()):
            return values[at], values[at + 1]
    return None
