"""Numbers as the cells of a report's tables."""

import math
from collections.abc import Iterable
from typing import Any


def cells(values: Iterable[Any], form: str = "{:z.4g}") -> list[str]:
    return ["" if math.isnan(float(value)) else form.format(float(value)) for value in values]


def paired(ours: Iterable[Any], paper: Iterable[Any], form: str = "{:z.4g}") -> list[str]:
    """Each of our figures, followed by the paper's."""
    return cells((value for pair in zip(ours, paper, strict=True) for value in pair), form)
