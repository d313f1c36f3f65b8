"""An approximate likelihood at irregular times: its sum over the stretches of evenly spaced rows.

With Whittle's, this is (36) of Hansen and Sargent (1981). The stretches are taken as independent.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from .._arrays import Array
from ..data.panel import Panel
from ..process.base import Process
from .criterion import Criterion, Data, Scores

C = TypeVar("C", bound=Criterion)


class Pool(Generic[C]):
    """One criterion for each stretch of a panel, each made once."""

    def __init__(self, panel: Panel, make: Callable[[Panel], C]) -> None:
        self.panel, self.make = panel, make
        self.made: dict[tuple[int, int], C] = {}

    def parts(self, process: Process, data: Data | None = None) -> Iterator[tuple[C, Process, Data]]:
        data = data or Data(self.panel.values)
        for rows, even in process.stretches(self.panel.values.shape[1]):
            if (key := (rows.start, rows.stop)) not in self.made:
                self.made[key] = self.make(replace(self.panel, values=self.panel.values[:, rows], index=None))
            regressors = data.regressors
            if regressors is not None and len(regressors) > 1:
                regressors = regressors[rows]
            yield self.made[key], even, data._replace(values=data.values[..., rows, :], regressors=regressors)

    def shares(self, process: Process) -> Array:
        return np.concatenate([criterion.shares(even) for criterion, even, _ in self.parts(process)])


def joined(parts: list[Scores]) -> Scores:
    values, codes = parts[0][:2]
    for part in parts[1:]:
        values, codes = values + part.values, np.where(codes == 0, part.status, codes)
    innovations = [part.innovations for part in parts if part.innovations is not None]
    return Scores(values, codes, np.concatenate(innovations, axis=2) if innovations else None)
