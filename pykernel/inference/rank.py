"""The rank of a Jacobian that is known only by differences.

No fixed tolerance can tell a flat direction from a nearly flat one. So each derivative comes with an
estimate of its own error, and a singular value counts as zero when those errors could have made it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .._arrays import Array
from .._linalg import EPS

STEPS = 0.125 * 0.5 ** np.arange(22)
ORDER = 6
LEAST_ERROR = 1e-12  # of a derivative, relative to its size
SAFETY = 100  # times the errors, that a singular value must be to count
MAX_HELD = 2**22  # values of the function at once


class Slopes(NamedTuple):
    values: Array  # (directions, outputs)
    errors: Array  # (directions,); inf where the function has no values to difference


def _extrapolated(changes: Array, noise: float) -> Slopes:
    """Ridders' method on one-sided changes (directions, STEPS, outputs): the tableau's steadiest entry."""
    table, each = changes / STEPS[:, None], np.arange(len(changes))
    best, least = np.zeros_like(table[:, 0]), np.full(len(each), np.inf)
    for order in range(1, ORDER + 1):
        table = table[:, 1:] + np.diff(table, axis=1) / (2**order - 1)
        gaps = np.linalg.norm(np.diff(table, axis=1), axis=-1)
        errors = np.maximum(gaps[:, :-1], gaps[:, 1:]) + noise / STEPS[order + 1 : -1]
        errors[np.isnan(errors)] = np.inf
        at = errors.argmin(axis=1)
        better = errors[each, at] < least
        best[better], least[better] = table[each, at + 1][better], errors[each, at][better]
    return Slopes(best, np.maximum(least, LEAST_ERROR * np.linalg.norm(best, axis=-1)))


def slopes(function: Callable[[Array], Array], point: Array, directions: Array) -> Slopes:
    """Derivatives along directions (count, k) of a function that is NaN wherever it has no value.

    They are taken forward, which works on a bound, and backward where that does better.
    """
    centre = function(point[None])[0]
    noise = EPS * float(np.linalg.norm(centre))

    def along(moves: Array) -> Slopes:
        parts, pieces = [], 1 + len(moves) * len(STEPS) * len(centre) // MAX_HELD
        for some in np.array_split(moves, min(len(moves), pieces)):
            points = point + (STEPS[:, None] * some[:, None]).reshape(-1, len(point))
            parts.append(_extrapolated((function(points) - centre).reshape(len(some), len(STEPS), -1), noise))
        return Slopes(*map(np.concatenate, zip(*parts, strict=True)))

    values, errors = along(directions)
    if len(poor := np.flatnonzero(errors > 1e-8 * np.linalg.norm(values, axis=-1) + 100 * noise)):
        back = along(-directions[poor])
        better = back.errors < errors[poor]
        values[poor[better]], errors[poor[better]] = -back.values[better], back.errors[better]
    return Slopes(values, errors)


def null_space(found: Slopes) -> tuple[Array, Array]:
    """The flat combinations of the directions, one a row, and how far errors could move them.

    The second array has a row for each combination that is not flat. A sum of those rows, with weights
    of norm one at most, could be added to any flat one without showing.
    """
    count, outputs = found.values.shape
    weighted = np.pad(found.values / found.errors[:, None], ((0, 0), (0, max(count - outputs, 0))))
    vectors, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
    rows, flat = vectors.T / found.errors, sizes < SAFETY
    return rows[flat], rows[~flat] * (SAFETY / sizes[~flat, None])


def flat_directions(
    function: Callable[[Array], Array], point: Array, directions: Array, found: Slopes
) -> tuple[Array, Array, float]:
    """As `null_space`, times the directions, and the largest error of a slope along a flat one.

    A faint combination of steep directions drowns in their errors. So each that seems flat is differenced
    itself, in place of one of its parts, for as long as that brings any to light.
    """
    directions, (values, errors) = directions.copy(), map(np.copy, found)
    rows, doubts = null_space(found)
    while len(rows):
        parts = qr(rows * errors, mode="r", pivoting=True)[1][: len(rows)]
        mixes = np.linalg.solve(rows[:, parts], rows)
        mixes /= np.abs(mixes).max(axis=1, keepdims=True)
        again = slopes(function, point, mixes @ directions)
        better = again.errors < np.abs(mixes) @ errors
        at, before = parts[better], len(rows)
        directions[at], values[at], errors[at] = mixes[better] @ directions, *(a[better] for a in again)
        rows, doubts = null_space(Slopes(values, errors))
        if len(rows) >= before:
            break
    blur = np.abs(rows) @ errors / np.abs(rows).max(axis=1, initial=0)
    return rows @ directions, doubts @ directions, float(blur.max(initial=0))


def sparse(rows: Array, doubts: Array) -> Array:
    """The rows recombined to share as few columns as they can, with zeros for all that is in doubt."""
    doubt = np.linalg.norm(doubts, axis=0) + 1e-9 * np.linalg.norm(np.concatenate([rows, doubts]), axis=0)
    rows, weights = rows.copy(), np.eye(len(rows))
    for r in range(len(rows)):
        pivot = (np.abs(rows[r]) / np.maximum(doubt, np.linalg.norm(rows, axis=0))).argmax()
        factors = np.where(np.arange(len(rows)) == r, 0, rows[:, pivot] / rows[r, pivot])[:, None]
        rows, weights = rows - factors * rows[r], weights - factors * weights[r]
    shares = np.abs(rows) / (np.linalg.norm(weights, axis=1, keepdims=True) * doubt)
    rows[shares < np.minimum(shares.max(axis=1, keepdims=True, initial=0), 1)] = 0
    return rows[np.argsort((rows != 0).argmax(axis=1), kind="stable")] if len(rows) else rows
