"""Tables as CSV, in which no name can turn into a spreadsheet's formula."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._files import Location
from ..inference.fitted import Fit
from ..presentation.summary import missing_errors
from .document import delivered, one_line


def _cell(value: Any) -> str:
    """Any text but a plain word is quoted, since a spreadsheet may split at other marks than commas."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float):
        return "" if math.isnan(value) else repr(value)
    text = one_line(str(value))
    # The apostrophe is how spreadsheets themselves mark text that looks like a formula.
    if unicodedata.normalize("NFKC", text).lstrip().startswith(tuple("=+-@")):
        text = "'" + text
    return text if re.fullmatch(r"[\w.]*", text) else '"' + text.replace('"', '""') + '"'


def frame_csv(frame: pd.DataFrame, path: Location | None = None) -> str | None:
    table = frame.reset_index(allow_duplicates=True)
    rows = [table.columns, *table.itertuples(index=False, name=None)]
    text = "".join(",".join(map(_cell, row)) + "\n" for row in rows)
    return delivered(text, path, "utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def to_csv(fit: Fit, path: Location | None, alpha: float) -> str | None:
    table = fit.table(alpha).assign(note=missing_errors(fit))
    table.insert(0, "kind", "parameter")
    if len(fit.derived):
        table = pd.concat([table, fit.derived.assign(kind="derived", note="")])
    if not fit.converged:
        table["note"] = [f"{note}; not converged".removeprefix("; ") for note in table["note"]]
    return frame_csv(table.rename_axis("name"), path)
