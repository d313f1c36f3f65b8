"""What the user has said about a file, where it does not speak for itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._arrays import one_of, whole_number
from ..periods import MONTH_CODES

FREQUENCY = re.compile(f"[YSQMWD]|[YQ]-({'|'.join(MONTH_CODES)})")


@dataclass(frozen=True)
class Options:
    """The keywords of `read`. `alone` is whether this is the only file."""

    columns: tuple[str, ...] | None = None
    date: str | bool | None = None
    date_format: str | None = None
    dayfirst: bool | None = None
    frequency: str | None = None
    decimal: str | None = None
    missing: tuple[Any, ...] = ()
    encoding: str | None = None
    sheet: str | int | None = None
    header: int | None = None
    skip: tuple[int, ...] = ()
    regressors: Sequence[str] | None = ()  # the columns that are; None for all
    alone: bool = True
    own_sheet: bool = False  # whether `sheet` came with this file's name

    def __post_init__(self) -> None:
        if self.columns is not None and not (self.columns and all(isinstance(c, str) for c in self.columns)):
            raise ValueError(f"columns must be one or more names, not {self.columns!r}")
        if not (self.date is None or self.date is False or isinstance(self.date, str)):
            raise ValueError(f"date must be a column's name, or False for none, not {self.date!r}")
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True or False, not {self.dayfirst!r}")
        if self.frequency is not None and not FREQUENCY.fullmatch(str(self.frequency)):
            raise ValueError(
                "frequency must be 'Y', 'S', 'Q', 'M', 'W', 'D', or a fiscal one such as 'Y-MAR' or 'Q-NOV', "
                f"not {self.frequency!r}"
            )
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))
        for name in ("date_format", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise ValueError(f"{name} must be text, not {getattr(self, name)!r}")
        if self.header is not None:
            whole_number(self.header, "header", 1)
        for line in self.skip:
            whole_number(line, "a line to skip", 1)


def chosen_name(names: Sequence[str], wanted: str | int) -> str | None:
    """The sheet or table that is wanted by its name, or else by its number from 1."""
    numbered = (name for k, name in enumerate(names, 1) if str(k) == str(wanted))
    return wanted if isinstance(wanted, str) and wanted in names else next(numbered, None)
