"""A trust-region Newton method, with quasi-Newton rounds between Hessians, for many problems at once.

Each problem has a climber (csrc/optimize/climber.hpp), which names the points that it wants next: a stencil,
or trial steps. One call of the objective serves them all. Nothing that one problem does depends on another,
but among the starts of one row. There a start that is plainly bound for another's peak shares its end, and
one that crawls on far below another is given up.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native, threads
from .derivatives import Frame, Objective

HOPE = 10  # times the gain of one step, which is the most that a start is expected to add below a floor
PIECE = 2**20  # numbers in the points of one call
IDLE, TAIL = 256, 30  # calls with so few points are mostly Python, and so many of them are a tail
LOOKS = 4  # calls between two looks for climbs that have no end


@dataclass
class Ascent:
    """Where each problem stands. The optimiser makes no claim that it is a maximum; see `examine`."""

    z: Array
    value: Array
    frame: Frame

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.z, self.value, *self.frame

    def put(self, at: Index, others: "Ascent", which: Index | Mask | slice = slice(None)) -> None:
        for old, new in zip(self.arrays, others.arrays, strict=True):
            old[at] = new[which]


def maximize(objective: Objective, start: Array, rows: Index, maxiter: int) -> Ascent:
    """Climbs from each start (problems, k). `rows` is passed on to the objective.

    The starts of a row that is left unfinished have no value.
    """
    k, both = start.shape[1], objective.value_and_gradient if maxiter and start.size else None
    climbers, piece = native.Climbers(start, rows, maxiter, bool(both), objective.gentle), PIECE // (k + 1)
    idle, left, calls, seen = 0, rows[:0], 0, np.full(len(start), -np.inf)
    while count := climbers.wanted():
        idle += count < IDLE
        if count < IDLE and idle > TAIL and objective.leave:
            last = np.unique(climbers.points(0, count)[1])
            if objective.leave(last):
                left = last
                break
        values, gradients = np.empty((count, 1)), np.empty((count, 1, k if both else 0))
        for first in range(0, count, piece):
            some, points = slice(first, first + piece), climbers.points(first, min(first + piece, count))
            if both:
                values[some], gradients[some] = both(*points)
            else:
                values[some] = objective.value(*points)
        climbers.advance(threads.count(), values, gradients)
        if objective.floor is not None:
            climbers.abandon(objective.floor[rows], HOPE)
        if objective.endless and (calls := calls + 1) % LOOKS == 0:
            z, value, floors = *climbers.ends()[:2], np.full(len(start), -np.inf)
            if len(at := np.flatnonzero(value > seen)):
                floors[at[objective.endless(z[at], rows[at])]], seen = np.inf, value
                climbers.abandon(floors, HOPE)
    z, value, axes, steps = climbers.ends()
    if both:  # its values may differ in the last bits, which a stencil about the end would magnify
        value = objective.value(z[:, None], rows)[:, 0]
    if len(left):
        value[np.isin(rows, left)] = -np.inf
    return Ascent(z, value, Frame(axes, steps))
