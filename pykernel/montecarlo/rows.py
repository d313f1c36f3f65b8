"""A study's rows as they arrive, laid out as its table will hold them, so that they are never copied."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Index, require_size
from .units import FLAGS, Block, Cell


class Rows:
    """For each cell in turn, one row for each of the replications, which are in rising order."""

    def __init__(self, cells: Sequence[Cell], replications: Index) -> None:
        count, width = len(replications), sum(2 * len(cell.estimator.space.names) + 4 for cell in cells)
        require_size((count, width), "the table")
        self.replications, self.done = replications, np.zeros((len(cells), count), bool)
        self.columns: dict[int, tuple[str, ...]] = {}  # by cell
        self.flags = np.empty((len(FLAGS), self.done.size), np.int8)
        self.names: dict[str, int] = {}  # the other columns of all cells, and their places in `numbers`
        self.numbers = np.empty((0, self.done.size))

    def keep(self, at: int, positions: Index, block: Block) -> None:
        if self.columns.setdefault(at, block.columns) != block.columns:
            raise ValueError("statistics must return the same names for every batch of replications")
        places = [self.names.setdefault(name, len(self.names)) for name in block.columns[len(FLAGS) :]]
        if len(self.names) > (had := len(self.numbers)):
            self.numbers.resize((len(self.names), self.done.size), refcheck=False)
            self.numbers[had:] = np.nan
        rows = at * len(self.replications) + positions
        self.flags[:, rows] = block.values[:, : len(FLAGS)].T
        self.numbers[np.array(places)[:, None], rows] = block.values[:, len(FLAGS) :].T
        self.done[at, positions] = True

    def restore(self, at: int, replications: Index, block: Block) -> None:
        """Keeps those of a checkpoint's rows that are wanted."""
        positions = np.minimum(np.searchsorted(self.replications, replications), len(self.replications) - 1)
        wanted = self.replications[positions] == replications
        self.keep(at, positions[wanted], Block(block.columns, block.values[wanted]))

    def put_in_order(self) -> None:
        """The columns as the cells name them, whichever cell's rows came first."""
        named = (name for at in sorted(self.columns) for name in self.columns[at][len(FLAGS) :])
        present = list(self.names)
        for i, name in enumerate(dict.fromkeys(named)):
            if (j := present.index(name)) != i:
                self.numbers[[i, j]] = self.numbers[[j, i]]
                present[i], present[j] = name, present[i]
        self.names = {name: i for i, name in enumerate(present)}
