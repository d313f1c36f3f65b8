"""Estimates on their bounds. Only values are compared here, since a criterion need not be smooth there."""

import numpy as np

from .._arrays import Array, Index, Mask
from .coordinates import Coordinates
from .derivatives import Objective

NEAR = 0.02  # to a bound, in the search's coordinates
TIE = 1e-7  # a loss too small to tell a bound from a point beside it
# Ways off a bound. A small power of a parameter, such as rho^dt, still changes at 1e-300.
_OFFSETS = np.concatenate([10.0 ** -(1.2 ** np.arange(28)), [0.3, 1, 3, 9, -1e-4, -1e-3, -1e-2, -0.1]])


def snap(objective: Objective, coordinates: Coordinates, z: Array, value: Array, rows: Index) -> Mask:
    """Moves each coordinate that is all but on a bound onto it, in place, if the value is no lower there."""
    bounds = coordinates.nearest_bound(z)
    near = np.abs(z - bounds) < NEAR
    on_bound = np.zeros_like(near)
    for j in np.flatnonzero(near.any(axis=0)).tolist():
        at = np.flatnonzero(near[:, j])
        trial = z[at]
        trial[:, j] = coordinates.exact_bound(bounds[at, j], j)
        found = objective.value(trial[:, None], rows[at])[:, 0]
        same = found > value[at] - TIE
        at = at[same]
        z[at], value[at], on_bound[at, j] = trial[same], found[same], True
    return on_bound


def best_exit(
    objective: Objective, coordinates: Coordinates, z: Array, value: Array, rows: Index, on_bound: Mask
) -> tuple[Array, Array]:
    """The highest point that one coordinate reaches by leaving its bound; z itself, if none gains."""
    z, value, start = z.copy(), value.copy(), z
    needed = value + 2 * TIE
    for j in np.flatnonzero(on_bound.any(axis=0)).tolist():
        at = np.flatnonzero(on_bound[:, j])
        trials = start[at, None].repeat(len(_OFFSETS), axis=1)
        trials[..., j] += np.where(np.abs(_OFFSETS) < coordinates.reach(j), _OFFSETS, 0)
        found = np.fmax(objective.value(trials, rows[at]), -np.inf)
        best = np.arange(len(at)), found.argmax(axis=1)
        higher = found[best] > np.maximum(needed, value)[at]
        z[at[higher]], value[at[higher]] = trials[best][higher], found[best][higher]
    return z, value


def holding(objective: Objective, z: Array, rows: Index, pinned: Mask) -> Objective:
    """The objective with each problem's `pinned` coordinates held at z. Its rows are positions in z.

    A plain peak stands in for each held coordinate, so that problems with different ones climb together.
    """

    def value(points: Array, at: Index) -> Array:
        held = np.where(pinned[at, None], z[at, None], points)
        return objective.value(held, rows[at]) - ((points - held) ** 2).sum(axis=-1) / 2

    def both(points: Array, at: Index) -> tuple[Array, Array]:
        assert exact
        held = np.where(pinned[at, None], z[at, None], points)
        values, slopes = exact(held, rows[at])
        return values - ((points - held) ** 2).sum(axis=-1) / 2, np.where(
            pinned[at, None], held - points, slopes
        )

    exact = objective.value_and_gradient
    return Objective(value, both=both if exact else None)
