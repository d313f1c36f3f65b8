"""How one cell spells a date. What only the whole column can tell is left open."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .numerals import PLAIN

# English, German, French, Spanish, Italian, Dutch and Portuguese.
MONTH_SPELLINGS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(MONTH_SPELLINGS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}


class Spelling(NamedTuple):
    """`kind` is "Y", "S" (a half-year), "Q", "M", "W" or "D", or one that is still open:

    "part"    1954:2, a quarter or a month; `mark` is what stands between the numbers
    "order"   3/4/1954, with `part` and `day` as they are written
    """

    kind: str
    year: int  # under 100 if it was written with two digits
    part: int = 1  # the quarter, month or week
    day: int = 1
    mark: str = ""
    time: str = ""


_YEAR, _SHORT, _GAP = r"(?P<year>[12]\d{3})", r"'?(?P<year>[12]\d{3}|\d\d)", r"[-/.:_, ]{0,3}"
_QUARTER, _NAME = r"(?:q|qtr|quarter|quartal|t|trim|trimestre|k)\.?", r"(?P<name>[a-z]{3,10})\.?"
_DAY, _PART = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<part>\d\d?)"
_HALF = r"(?:s|h|hy|hj|half|sem|semester|semestre|halbjahr)\.?"
FORMS = [
    (kind, re.compile(pattern, re.ASCII))
    for kind, pattern in (
        ("D", rf"{_YEAR}(?P<mark>[-/. ]) ?{_PART}(?P=mark) ?{_DAY}\.?"),
        ("order", rf"{_PART}(?P<mark>[-/.]) ?(?P<day>\d\d?)(?P=mark) ?{_SHORT}"),
        ("D", rf"\d{{4}}-\d\d-\d\d/{_YEAR}-{_PART}-{_DAY}"),  # a week, as pandas writes it
        ("Y", rf"(?:y|yr|cy)? ?{_YEAR}(?:{_GAP}(?:a|a0?1|y|m13|q05|annual|年))?"),
        ("Y", rf"{_YEAR}[.,]0+"),
        ("S", rf"{_YEAR}{_GAP}{_HALF} ?0?(?P<part>[12])"),
        ("S", rf"{_HALF} ?(?P<part>[12]){_GAP}{_YEAR}"),
        ("S", rf"(?P<part>[12])(?:st|nd|\.)? ?{_HALF}{_GAP}{_YEAR}"),
        ("Q", rf"{_SHORT}{_GAP}{_QUARTER} ?0?(?P<part>[1-4])"),
        ("Q", rf"{_QUARTER} ?(?P<part>[1-4]){_GAP}{_SHORT}"),
        ("Q", rf"(?P<part>[1-4])(?:st|nd|rd|th|er|e|\.)? ?{_QUARTER}{_GAP}{_SHORT}"),
        ("Q", rf"{_YEAR}{_GAP}(?P<part>[1-4]) ?q"),
        ("Q", rf"{_YEAR}{_GAP}(?P<name>i{{1,3}}|iv)"),
        ("Q", rf"(?P<name>i{{1,3}}|iv){_GAP}{_YEAR}"),
        ("M", rf"{_YEAR}{_GAP}m{_PART}"),
        ("D", rf"{_YEAR}m{_PART}d{_DAY}"),
        ("M", rf"m{_PART}[-/ ]{_YEAR}"),
        ("M", rf"{_YEAR}年{_PART}月"),
        ("M", rf"{_YEAR}{_GAP}{_NAME}"),
        ("M", rf"{_NAME}{_GAP}{_SHORT}"),
        ("W", rf"{_YEAR}{_GAP}w{_PART}"),
        ("part", rf"{_YEAR}(?P<mark>[-/: ]){_PART}"),
        ("part", rf"{_YEAR}(?P<mark>[-/])(?P<part>[12]\d{{3}})"),
        ("part", rf"{_PART}(?P<mark>[-/]){_YEAR}"),
        ("D", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT}"),
        ("D", rf"{_NAME}{_GAP}{_DAY}[-/, ]{{1,2}}{_SHORT}"),
        ("D", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}"),
        ("D", rf"{_YEAR}年{_PART}月{_DAY}日"),
    )
]
# Hours east of Greenwich.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
ZONES |= {"eet": 2, "eest": 3, "msk": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONES |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_ZONE = "|".join(ZONES)
TIME = re.compile(
    r"(?:(?<=\d)(?:t|,? )|(?<=[a-z]\d{4}):)(?P<time>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?)"
    rf"(?: ?(?:utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?))?(?: ?(?P<zone>{_ZONE}))?(?: ?\[[\w/]+\]| \w+/\w+)?$"
)
COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d):?(\d\d)")
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
FOOTNOTE = re.compile(r" ?(\([a-z]{1,2}\)|\[\w{1,8}\]|[*†¹²³⁴-⁹]+\)?|(?<=\d) ?[pre])$")


def folded(cell: str) -> str:
    """In lower case, without accents, and with single spaces."""
    if not cell.isascii():
        letters = unicodedata.normalize("NFD", cell.translate(PLAIN))
        cell = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(cell.lower().split())


def _clock(text: str) -> tuple[str, str]:
    """The date, and its time of day with any zone as an offset."""
    text = COMPACT.sub(r"\1-\2-\3t\4:\5:\6", text) if text[8:9] in ("t", " ") else text
    if ":" not in text or not (clock := TIME.search(text)):
        return text, ""
    offset = clock["offset"] or (f"{ZONES[clock['zone']]:+03}" if clock["zone"] else "")
    return text[: clock.start()], clock["time"].replace(",", ".") + offset + ":00" * (len(offset) == 3)


@lru_cache(maxsize=4096)  # each cell is asked more than once, and a panel repeats its dates
def spelling(cell: str) -> Spelling | None:
    if not 4 <= len(cell) <= 60:
        return None
    text, time = cell, ""
    if cell.strip("0123456789-/."):
        if not re.search(r"\d\d", text := folded(cell)):
            return None
        text, time = _clock(FOOTNOTE.sub("", WEEKDAY.sub("", text)))
    for kind, form in FORMS:
        if not (match := form.fullmatch(text)) or (time and kind in ("Y", "W")):
            continue
        found = match.groupdict()
        names = ROMAN if kind == "Q" else MONTHS
        if (part := names.get(found["name"]) if "name" in found else found.get("part", 1)) is not None:
            year, day = int(found["year"]), int(found.get("day", 1))
            return Spelling(kind, year, int(part), day, found.get("mark", ""), time)
    return None


def part_of_year(cell: str) -> str | None:
    """A quarter or month that has no year, such as "Qtr1" or "Jan", as "Q1" or "M1"."""
    found = None if cell.isdigit() else spelling(f"2000 {cell}") or spelling(f"{cell} 2000")
    return f"{found.kind}{found.part}" if found and found.kind in ("Q", "M") else None
