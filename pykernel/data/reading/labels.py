"""A column of dates as a pandas index, with what no single cell can tell settled by all of them."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Index
from ..calendar import as_periods
from .dates import Spelling, spelling
from .numerals import value_of
from .options import Options

WORDS = {"Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}
Place = Callable[[int], str]


def labels(cells: list[str], heading: str, options: Options, place: Place) -> tuple[Any, Index]:
    """The index, in the file's order, and the rows that it is for: not all, if frequencies are mixed."""
    rows = np.arange(len(cells))
    if options.date_format and (index := _formatted(cells, options, place)) is not None:
        return _at_frequency(index, options), rows
    found = [spelling(cell) for cell in cells]
    if all(s is None or s.kind == "Y" for s in found) and not all(found):
        values = [value_of(cell, ",") if "," in cell else value_of(cell, ".") for cell in cells]
        if None not in values:
            read = _numeric(np.array(values), cells, heading, options)
            if isinstance(read, pd.Index):
                return (_at_frequency(read, options) if read.dtype.kind == "M" else read), rows
            found = list(read)
    if None in found:
        at = found.index(None)
        raise not_a_date(cells[at], place(at))
    dates = _parts_settled([s for s in found if s], cells, options)
    dates = _order_settled(dates, cells, options, place)

    kinds = {s.kind: at for at, s in reversed(list(enumerate(dates)))}
    if len(kinds) > 1:
        if options.frequency not in kinds:
            seen = " and ".join(
                f"{WORDS[k]} ({cells[at]!r} in {place(at)})" for k, at in reversed(kinds.items())
            )
            choices = " or ".join(f"frequency={kind!r}" for kind in reversed(kinds))
            raise ValueError(f"one column has {seen}: choose with {choices}")
        rows = np.flatnonzero([s.kind == options.frequency for s in dates])
    chosen = _with_centuries([dates[at] for at in rows], cells[rows[0]])
    index = _index(chosen, lambda at: not_a_date(cells[rows[at]], place(rows[at])))
    return _at_frequency(index, options), rows


def not_a_date(cell: str, where: str) -> ValueError:
    what = f"{cell[:60]!r}, which is not a date" if cell else "figures but no date"
    return ValueError(f"{where} has {what}: mend it, leave it out with skip=, or give date_format=")


def _formatted(cells: list[str], options: Options, place: Place) -> Any:
    """The dates by the user's format, or None if it is meant for another of the files."""
    times = pd.to_datetime(cells, format=options.date_format, errors="coerce", utc=True).tz_localize(None)
    if times.isna().all() and not options.alone:
        return None
    if times.hasnans:
        at = int(times.isna().argmax())
        raise ValueError(
            f"{place(at)} has {cells[at]!r}, which does not fit the format {options.date_format!r}"
        )
    return times


def _numeric(values: Any, cells: list[str], heading: str, options: Options) -> Any:
    """Spellings for dates that are written as numbers, or an index for days, counts and times."""
    whole = values.astype(np.int64) if (np.abs(values) < 2**53).all() and not (values % 1).any() else None

    def within(low: float, high: float) -> bool:
        return bool(low <= values.min() and values.max() < high)

    if whole is None:
        if not within(1000, 3000):
            return pd.Index(values)
        years, rest = np.floor(values).astype(int), values % 1
        for kind, parts, most, slack in (
            ("Q", rest * 4 + 1, 4, 1e-6),  # 1954.25
            ("M", rest * 12 + 1, 12, 0.061),  # 1954.083
            ("Q", rest * 10, 4, 1e-6),  # 1954.2
            ("M", rest * 100, 12, 1e-6),  # 1954.02, and 1954.1 for October
            ("M", rest * 12 + 0.5, 12, 0.061),  # 1954.042, the middle of January
        ):
            near = np.rint(parts).astype(int)
            neighbours = 1 in np.diff(np.unique(years * most + near))
            if neighbours and np.abs(parts - near).max() < slack and near.min() >= 1 and near.max() <= most:
                return [Spelling(kind, *pair) for pair in zip(years.tolist(), near.tolist(), strict=True)]
        return pd.Index(values)
    if within(1000_01_01, 3000_00_00):
        return [Spelling("D", n // 10000, n // 100 % 100, n % 100) for n in whole.tolist()]
    if within(1000_01, 3000_00):
        return [Spelling("part", n // 100, n % 100) for n in whole.tolist()]
    if within(1000_1, 3000_0) and np.isin(whole % 10, (1, 2, 3, 4)).all():
        return [Spelling("Q", n // 10, n % 10) for n in whole.tolist()]
    if re.search("date|datum|fecha|day|month|quarter", heading) and within(3000, 80_000):
        return pd.to_datetime(whole, unit="D", origin="1899-12-30")  # a spreadsheet's count of days
    if re.search("year|yr|jahr", heading) and np.median(whole) >= 1000:
        return [spelling(cell) for cell in cells]  # years, of which one is mistyped
    return pd.Index(whole)


def _parts_settled(dates: list[Spelling], cells: list[str], options: Options) -> list[Spelling]:
    """1954:2 is a quarter if the years turn after the fourth, and 1954/55 is a fiscal year."""
    if not (open_ := [s for s in dates if s.kind == "part"]):
        return dates
    example, frequency = cells[dates.index(open_[0])], options.frequency or ""
    years, most = {s.year for s in open_}, max(s.part for s in open_)
    if all(s.part in (s.year + 1, (s.year + 1) % 100) for s in open_) and (len(open_) > 1 or most > 12):
        if not frequency.startswith("Y-"):
            raise ValueError(f"{example!r} is a fiscal year: say when it ends, as in frequency='Y-MAR'")
        return [Spelling("Y", s.year + 1) if s.kind == "part" else s for s in dates]
    if most > 4:
        kind = "M"
    elif frequency in ("Q", "M"):
        kind = frequency
    elif re.fullmatch(r"\d{4}-\d\d", example) and not (most == 4 and len(years) > 1 and len(open_) > 4):
        kind = "M"
    elif len(years) > 1 and most == 4 and not re.fullmatch(r"\d{4}-\d\d", example):
        kind = "Q"
    else:
        raise ValueError(f"{example!r} may be a quarter or a month: give frequency='Q' or frequency='M'")
    return [s._replace(kind=kind) if s.kind == "part" else s for s in dates]


def _order_settled(dates: list[Spelling], cells: list[str], options: Options, place: Place) -> list[Spelling]:
    if not (open_ := {at: s for at, s in enumerate(dates) if s.kind == "order"}):
        return dates
    dayfirst = options.dayfirst
    if dayfirst is None:
        day_proof = next((at for at, s in open_.items() if s.part > 12), None)
        month_proof = next((at for at, s in open_.items() if s.day > 12), None)
        if day_proof is not None and month_proof is not None:
            if day_proof == month_proof:
                raise not_a_date(cells[day_proof], place(day_proof))
            raise ValueError(
                f"{cells[day_proof]!r} in {place(day_proof)} has the day first, "
                f"but {cells[month_proof]!r} in {place(month_proof)} has the month first: mend one of them"
            )
        # One row a month across a new year is no accident, if the other reading heaps the rows in one month.
        spread = [len({(s.year, s[field]) for s in open_.values()}) for field in (2, 3)]
        years = len({s.year for s in open_.values()})
        unequal = [at for at, s in open_.items() if s.part != s.day]
        yearly = 1 < years == len(open_) and len({(s.part, s.day) for s in open_.values()}) == 1
        if day_proof is not None or month_proof is not None:
            dayfirst = day_proof is not None
        elif not unequal or yearly or all(s.mark == "." for s in open_.values()):
            dayfirst = True  # it makes no difference, or it is the only custom
        elif years > 1 and max(spread) == len(open_) > 1.5 * min(spread):
            dayfirst = spread[1] > spread[0]
        else:
            raise ValueError(
                f"{cells[unequal[0]]!r} in {place(unequal[0])} may have the day or the month first: "
                "give dayfirst=True or dayfirst=False"
            )
    return [
        s
        if s.kind != "order"
        else s._replace(kind="D", part=s.day, day=s.part)
        if dayfirst
        else s._replace(kind="D")
        for s in dates
    ]


def _with_centuries(dates: list[Spelling], example: str) -> list[Spelling]:
    """Years of two digits run on through 99 to 00, from the latest start that is not in the future."""
    if all(s.year >= 100 for s in dates):
        return dates
    years = np.unwrap([s.year % 100 for s in dates], period=100).astype(int)
    if full := [at for at, s in enumerate(dates) if s.year >= 100]:
        years += dates[full[0]].year - years[full[0]]
    else:
        years += (datetime.date.today().year - years.min()) // 100 * 100
    dates = [s if s.year >= 100 else s._replace(year=int(year)) for s, year in zip(dates, years, strict=True)]
    if (keys := [s[1:4] for s in dates]) not in (sorted(keys), sorted(keys, reverse=True)):
        raise ValueError(
            f"dates such as {example!r} have years of two digits and are not in order, so it is not "
            "clear which part is the year: give date_format="
        )
    return dates


def _index(dates: list[Spelling], refusal: Callable[[int], ValueError]) -> Any:
    kind, days = dates[0].kind, []
    for at, s in enumerate(dates):
        try:
            if kind == "W":
                days.append(datetime.date.fromisocalendar(s.year, s.part, 7))
            else:
                days.append(datetime.date(s.year, 3 * s.part if kind == "Q" else s.part, s.day))
        except ValueError:
            raise refusal(at) from None
    index = pd.DatetimeIndex(np.array(days, "M8[D]").astype("M8[us]"))
    if kind != "D":
        return index.to_period(kind)
    clocks = {re.sub(r" ?(z|utc|[-+].*)$", "", s.time) for s in dates}
    if len({re.sub(r"^[0:.]*$", "", clock) for clock in clocks}) == 1 and (
        index.is_unique or len({s.time for s in dates}) == 1
    ):
        return index  # the same time on every day says nothing
    texts = [f"{day} {s.time.upper()}".strip() for day, s in zip(days, dates, strict=True)]
    times = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True).tz_localize(None)
    if times.hasnans:
        raise refusal(int(times.isna().argmax()))
    return times


def _at_frequency(index: Any, options: Options) -> Any:
    """Days and months as the periods that they stand for: by their spacing, or as the user says."""
    own = index.freqstr[0] if isinstance(index, pd.PeriodIndex) else "D"
    distinct, frequency = index.unique().sort_values(), options.frequency
    if frequency == own:
        return index
    if frequency is not None:
        if own == "Y" and frequency.startswith("Y-"):
            return pd.PeriodIndex.from_ordinals(index.asi8, freq=frequency)
        if list(WORDS).index(frequency[0]) < list(WORDS).index(own):
            periods = index.to_period(frequency) if own == "D" else index.asfreq(frequency)
            if periods.nunique() == len(distinct):
                return periods
        if options.alone:
            raise ValueError(
                f"the rows are {WORDS[own]} or stand for periods other than {WORDS[frequency[0]]}: "
                "frequency= only says what the dates mean, and does not aggregate"
            )
    if own not in ("D", "M") or len(distinct) < 2:
        return index
    days = distinct if own == "D" else distinct.to_timestamp()
    if (days != days.normalize()).any():
        return index
    # The last working days of quarters or years are too uneven for `as_periods` to know them.
    if (days.days_in_month - days.day <= 4).all() and days.to_period("M").is_unique:
        days = days.to_period("M").to_timestamp()
    if not isinstance(periods := as_periods(days), pd.PeriodIndex):
        return index
    return periods.take(distinct.get_indexer(index))
