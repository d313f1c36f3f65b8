"""Several tables on one sheet or in one text, below or beside each other."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .cells import Grid
from .dates import folded
from .kinds import DATED, NUMBER, YEAR, Survey
from .options import Options


def blocks(grid: Grid, options: Options) -> list[Grid]:
    """The parts that begin with headings of their own. Each has its title, if any, as its `sheet`."""
    survey = Survey(grid, replace(options, header=None))
    return [part for block in _below(grid, survey) for part in _beside(block, options)]


def _below(grid: Grid, survey: Survey) -> list[Grid]:
    filled = [sum(map(bool, row)) for row in grid.rows]
    figures = set(survey.figures.tolist())
    starts, seen = [0], False
    corner = None  # the first heading of a table with dates across, which a later one may share
    for i in range(survey.figures[-1]):
        if across := survey.heads_dates(i):
            corner = grid.rows[i][0] or None
        words = survey.kinds[i].max() < NUMBER and np.count_nonzero(survey.kinds[i]) > 1
        heads = across or words or (filled[i] > 1 and grid.rows[i][0] == corner)
        if heads and seen:
            while filled[i - 1] == 1 and i - 1 not in figures:
                i -= 1
            starts.append(i)
        seen = not heads and (seen or i in figures)
    return [
        replace(
            grid,
            rows=grid.rows[a:b],
            lines=grid.lines[a:b],
            widths=grid.widths[a:b],
            sheet="".join(grid.rows[a]) if filled[a] == 1 else "",
            notes=[],
        )
        for a, b in pairwise([*starts, len(filled)])
    ]


def _beside(grid: Grid, options: Options) -> list[Grid]:
    kinds = Survey(grid, replace(options, header=None)).kinds
    starts, seen = [0], False
    for k, column in enumerate(kinds.T):
        dated = (column == DATED).sum() > (column == NUMBER).sum()
        if dated or any(YEAR.fullmatch(folded(row[k])) for row in grid.rows[:20]):
            starts += [k] * seen
            seen = False
        else:
            seen = seen or NUMBER in column
    if len(starts) == 1:
        return [grid]
    parts = []
    for a, b in pairwise([*starts, kinds.shape[1]]):
        rows, widths = [row[a:b] for row in grid.rows], [b - a] * len(grid.rows)
        title = "".join(rows[0]) if sum(map(bool, rows[0])) == 1 else ""
        parts.append(replace(grid, rows=rows, widths=widths, sheet=title, notes=[]))
    return parts
