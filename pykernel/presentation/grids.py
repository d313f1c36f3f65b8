"""A table of numbers as cells of text, for a terminal or a page."""

from typing import Any

import numpy as np

WIDTH = 110


def cells(table: Any) -> Any:
    """With six decimals, or in exponent form where the table's largest value is far from one."""
    sizes = np.abs(table.to_numpy(float))
    largest = sizes[np.isfinite(sizes)].max(initial=0)
    fixed = not (0 < largest < 1e-3 or largest > 1e7)
    found = table.map(lambda x: "." if x != x else f"{round(x, 6) + 0.0:.6f}" if fixed else f"{x + 0.0:.5e}")
    return found.rename_axis(index=[None] * table.index.nlevels, columns=None)


def titled(title: str, table: Any) -> str:
    return f"\n{title}\n{cells(table).to_string(line_width=WIDTH)}"
