"""Units for the variables and weights for the equations that bring the coefficients near one."""

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import solve

DENSE = 200  # variables, up to which dense matrices are quicker than sparse ones


def far_apart(values: Array) -> Mask:
    """The members whose coefficients span more orders of magnitude than a double has digits."""
    sizes = np.abs(values)
    return np.asarray(1e-16 * sizes.max(axis=1) > sizes.min(axis=1, where=sizes > 0, initial=np.inf))


def balance(values: Array, equations: Index, variables: Index, n: int) -> tuple[Array, Array]:
    """The weights (members, n) and the units (members, n + 1), as powers of two.

    `values` (members, entries) stand in those equations, on those variables. Variable n is any shock.
    """

    def largest(sizes: Array, groups: Index, count: int) -> Array:
        out = np.full((len(sizes), count), -np.inf)
        np.maximum.at(out, (np.arange(len(sizes))[:, None], groups), sizes)
        return out

    # The largest coefficient of each variable in each equation.
    own = variables < n
    pairs, pair = np.unique(equations[own] * n + variables[own], return_inverse=True)
    size, (rows, columns) = largest(np.log2(np.abs(values[:, own])), pair, len(pairs)), divmod(pairs, n)
    weights, units = np.zeros((len(values), n)), np.zeros((len(values), n + 1))
    for k in np.flatnonzero(far_apart(values)):
        present = np.isfinite(size[k])
        weights[k], units[k, :n] = _levelled(size[k, present], rows[present], columns[present], n)
    for _ in range(6):
        left = size + weights[:, rows] + units[:, columns]
        across, down = (
            np.nan_to_num(np.trunc(largest(left, at, n) / -2), posinf=0) for at in (rows, columns)
        )
        if not (across.any() or down.any()):
            break
        weights += across
        units[:, :n] += down
    return weights, units


def _levelled(size: Array, rows: Index, columns: Index, n: int) -> Array:
    """(2, n): whole numbers to add for each row and for each column, which bring `size` near zero.

    Unlike balancing by the largest entries, least squares undo any change of units. They are reweighted
    towards absolute values, so that one negligible coefficient does not pull on the rest.
    """
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spsolve

    ends, weights, every = np.r_[rows, n + columns], np.ones(len(size)), np.arange(2 * n)
    at = np.r_[ends, every], np.r_[n + columns, rows, every]
    for _ in range(8):
        twice = np.tile(weights, 2)
        # Rows may gain what columns lose, so a little weight on the shifts themselves picks one solution.
        normal = csc_array((np.r_[twice, np.bincount(ends, twice, 2 * n) + 1e-9], at))
        pull = -np.bincount(ends, twice * np.tile(size, 2), 2 * n)
        shifts = spsolve(normal, pull) if n > DENSE else solve(normal.toarray(), pull[:, None])[:, 0]
        weights = 1 / (1 + np.abs(size + shifts[rows] + shifts[n + columns]))
    return np.asarray(shifts.round().reshape(2, n))
