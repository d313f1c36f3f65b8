"""What a Hessian says, given the error of each of its elements.

The Hessian is never formed in the parameters' own units. It is kept as directions that it does not couple,
each with its curvature, so its conditioning there costs no digits.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .derivatives import RESOLVED, fades
from .patch import Differences


class Curvature(NamedTuple):
    turn: Array  # the new directions, as combinations of the old
    slope: Array
    bend: Array  # along each; positive where the criterion curves down
    error: Array  # of the Hessian in the new directions
    resolved: Mask
    aligned: Mask  # the old direction was as good as the new, so that its step was the right one
    drifting: Mask  # the curvature would be quite another after Newton's step along it

    @property
    def newton(self) -> Array:
        """The step along each direction, with every curvature taken as downward."""
        return np.where(self.resolved, self.slope / np.abs(self.bend), 0)


def _subtract(turn: Array, bend: Array, variance: Array, shares: Array, pivot: int) -> None:
    """Takes shares of one direction from each of the others, in place."""
    turn -= np.outer(shares, turn[pivot])
    for table, weights in ((bend, -shares), (variance, shares**2)):
        table += np.outer(weights, table[pivot])
        table += np.outer(table[:, pivot], weights)


def uncoupled(found: Differences) -> Curvature:
    """Gaussian elimination, with the most accurate curvature as each pivot, until none is resolved.

    What is left of a direction is then tangent to the crest of those before it.
    """
    count = len(found.slope)
    turn, bend, variance, left = np.eye(count), found.bend.copy(), found.error**2, np.ones(count, bool)
    for _ in range(2 * count):
        quality = np.where(left, bend.diagonal() / np.sqrt(variance.diagonal()), 0)
        pivot = int(quality.argmax() if quality.max() > RESOLVED else quality.argmin())
        if abs(quality[pivot]) > RESOLVED:
            left[pivot] = False
            hidden = left * (variance[pivot] / bend[pivot, pivot]) ** 2
            _subtract(turn, bend, variance, left * bend[pivot] / bend[pivot, pivot], pivot)
            variance[np.diag_indices(count)] += hidden
            continue
        # A saddle may curve along no direction of these, and yet along the sum of two.
        coupling = np.outer(left, left) * bend**2 / (variance + np.add.outer(*[variance.diagonal()] * 2))
        if coupling.max() < (3 * RESOLVED) ** 2:
            break
        first, second = divmod(int(coupling.argmax()), count)
        _subtract(turn, bend, variance, np.eye(count)[first], second)
    slope, own, error = turn @ found.slope, bend.diagonal(), np.sqrt(variance)
    aligned = np.abs(found.bend.diagonal() - own) < np.abs(own) / 2 + RESOLVED * error.diagonal()
    drifting = ~left & fades(own, found.third.diagonal(), slope)
    return Curvature(turn, slope, own, error, ~left, aligned, drifting)


def doubts(found: Differences, shape: Curvature, curved: Mask) -> Array:
    """The relative errors of the Hessian among the `curved` directions, as that of the peak itself."""
    way = np.abs(np.where(curved, shape.newton, 0) @ shape.turn)
    drift = found.third * np.add.outer(way, way)
    drift[np.diag_indices(len(way))] = found.third @ way
    squares = shape.turn**2
    shrink = np.where(curved, np.abs(shape.bend) ** -0.5, 0)
    return (shape.error + np.sqrt(squares @ drift**2 @ squares.T)) * np.outer(shrink, shrink)
