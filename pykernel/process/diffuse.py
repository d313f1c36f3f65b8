"""The start of a state space that has unit roots."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, flatten
from .._kernels import native, status, threads
from .._linalg import lyapunov
from .statespace import StateSpace


class Start(NamedTuple):
    """The state is N(0, variance) plus directions δ, where nothing is known of δ. There is one batch axis.

    That holds in any period before the data, as a stationary distribution does. It needs nothing of sampling:
    a sampled process's own state space, with its running sums, has the start that the fine one implies.
    """

    variance: Array  # (members, n, n); NaN for a member that failed. Its part along the directions is idle.
    # (members, n, the largest count): a member's own, then zeros. First come those that the series show, each
    # of which moves one early value of a series by 1. The series never show the others, whatever the data.
    directions: Array
    counts: Codes  # (members,): of unit roots, with their repeats
    anchors: Codes  # (members, p): how many of them each series is the first to show
    status: Codes

    @property
    def seen(self) -> Codes:
        """How many of the directions the series show."""
        return np.asarray(self.anchors.sum(axis=1), np.int32)


def diffuse_start(system: StateSpace) -> Start:
    """A root within 1e-10 of the unit circle is on it, as is a repeated one that rounding has scattered."""
    rows, reduced, counts, anchors, codes = native.unit_roots(system.members, threads.count(), system.arrays)
    with np.errstate(all="ignore"):
        variance = lyapunov(reduced, flatten(system.shock_variance(), 2))
    codes[(codes == status.OK) & ~np.isfinite(variance).all(axis=(1, 2))] = status.BEYOND_PRECISION
    return Start(variance, np.ascontiguousarray(rows[:, : counts.max(initial=0)].mT), counts, anchors, codes)
