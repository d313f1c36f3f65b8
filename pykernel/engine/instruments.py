"""GMM's instruments for one series' trend and regressors.

A dummy for one row fits that row exactly, and one for the first rows, which GMM uses only as lags, touches no
row of the conditions. Neither leaves errors from which to measure its condition's variance. Such a "lone"
condition is a weighted sum of a few errors, and takes its variance from the autocovariances of the others.
"""

import numpy as np

from .._arrays import Array, Mask
from .._linalg import cholesky

Columns = dict[int, Array]  # by the position of the term


def orthonormal(columns: Columns, there: Mask, tolerance: float) -> tuple[Columns, Columns]:
    """Those that are new in the rows `there`, with a mean square of one in them; and what the rest leave."""
    found: Columns = {}
    left: Columns = {}
    for at, column in columns.items():
        new = column
        for earlier in 2 * list(found.values()):
            new = new - earlier * (earlier[there] @ new[there]) / there.sum()
        if (size := new[there] @ new[there]) > tolerance * (column[there] @ column[there]):
            found[at] = new * np.sqrt(there.sum() / size)
        elif new @ new > 1e4 * tolerance * (column @ column):
            left[at] = new * ~there
    return found, left


def instruments_of(design: Array, seen: Mask, lags: int, tolerance: float, dummies: bool) -> list[Columns]:
    """For a design (T, terms): the ordinary instruments, and the lone conditions' weights. Each is (T,)."""
    columns, there = dict(enumerate(design.T * seen)), seen & (np.arange(len(seen)) >= lags)
    found, left = orthonormal(columns, there, tolerance)
    if dummies and found:
        leverage = np.square(list(found.values())).sum(axis=0) / there.sum()
        if (exact := there & (leverage > 1 - 1e-9)).any():
            found, left = orthonormal(columns, there := there & ~exact, tolerance)
    lone = orthonormal(left, seen, 1e-18)[0] if dummies else {}
    return [
        {at: column * there for at, column in found.items()},
        {at: np.where(there, 0, column / np.linalg.norm(column)) for at, column in lone.items()},
    ]


def lone_root(weights: Array, errors: Array, counts: Array) -> Array:
    """L (sets, m, m), with L L' the covariance of the sums of weights (m, T) times errors (sets, m, T).

    It is that of the same sums moved along the sample, in which `counts` (m,) errors are not zero.
    """
    T = weights.shape[1]
    moved = np.zeros((*errors.shape[:2], 2 * T))
    for at, row in np.argwhere(weights).tolist():
        moved[:, at, T - row : 2 * T - row] += weights[at, row] / np.sqrt(counts[at]) * errors[:, at]
    return cholesky(moved @ moved.mT)
