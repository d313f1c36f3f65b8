"""What the optimisers know of a function, and the limits by which its derivatives are judged."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Index, Mask

Function: TypeAlias = Callable[[Array, Index], Array]
MAX_STENCIL = 2**24  # numbers held at once
GAIN = 1e-9  # a gain too small to pursue along a ridge; a clear peak is climbed to a small share of it
REMAINING_GAIN = 1e-5  # that Newton's step may promise at a point that counts as converged
FLAT = 1e-3  # the least curvature by which the slope along a ridge is turned into a gain
GENTLE = 1e-2  # a curvature under which the search does not follow a ridge to its end
RESOLVED = 10  # times its error, that a curvature must be to count
INEXACT = 1e-2  # the relative error of a variance, past which its standard error is withheld


class Objective(NamedTuple):
    """Functions of points (rows, points, k) and of the problems that those rows belong to."""

    value: Function  # (rows, points); -inf where there is none
    gradient: Function | None = None  # (rows, points, k), if there is a cheaper way than differences
    gentle: bool = False  # whether it seldom has a second peak, so that a climb may begin with no Hessian
    # The value and the gradient, if one pass gives both.
    both: Callable[[Array, Index], tuple[Array, Array]] | None = None
    floor: Array | None = None  # for each problem, a height below which an end is of no interest

    # Offered the rows of the last few problems, it says whether they may be left unfinished.
    leave: Callable[[Index], bool] | None = None
    # Which points (rows, k) are on their way to an infinite value, so that their climb may stop.
    endless: Callable[[Array, Index], Mask] | None = None

    @property
    def value_and_gradient(self) -> Callable[[Array, Index], tuple[Array, Array]] | None:
        if self.both or not (gradient := self.gradient):
            return self.both
        return lambda z, rows: (self.value(z, rows), gradient(z, rows))


class Frame(NamedTuple):
    axes: Array  # (rows, k, k): orthonormal directions, one a row
    steps: Array  # (rows, k)

    def take(self, rows: Index) -> "Frame":
        return Frame(self.axes[rows], self.steps[rows])


def fades(bend: Array, third: Array, slope: Array) -> Mask:
    """Whether a curvature would be quite another after Newton's step along it."""
    return np.abs(third * slope) > 0.2 * bend**2


def moved(ridges: Array, spread: Array) -> Mask:
    """Which parameters' variances would feel some ridges, were those as curved as they might be.

    Both are (..., parameters, directions), each direction a standard error long at its measured curvature.
    """
    return np.hypot.reduce(ridges, axis=-1) > np.sqrt(2 * INEXACT * RESOLVED) * np.hypot.reduce(
        spread, axis=-1
    )


@lru_cache(maxsize=32)
def pairs(k: int) -> tuple[Index, Index]:
    i, j = np.triu_indices(k, 1)
    return i, j
