"""What kind of point an ascent ended at, judged afresh from derivatives whose errors are known."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from .._arrays import Array, Index, Mask
from .bounds import TIE, best_exit, holding, snap
from .coordinates import FAR, Coordinates
from .derivatives import MAX_STENCIL, REMAINING_GAIN, Frame, Objective, moved
from .newton import Ascent, maximize
from .stencil import glance, straight_glance
from .survey import Finding, Survey, together

CONVERGED, NO_VALUE, AT_EDGE, STILL_RISING, SADDLE, NO_INFORMATION, TOO_ROUGH, ENDLESS = range(8)
FAILURES = {
    NO_VALUE: "the criterion has no finite value here",
    AT_EDGE: "the search ended at the edge of the region where the model has a stationary solution",
    STILL_RISING: "the criterion is still rising here",
    SADDLE: "this is a saddle point, and no maximum",
    NO_INFORMATION: "the criterion does not change with any parameter here",
    TOO_ROUGH: "the criterion's derivatives here cannot be made accurate enough to confirm a maximum",
    ENDLESS: "the Whittle likelihood grows without bound here, as the spectrum turns singular at a frequency",
}

SAME_POINT = 0.05  # standard errors, within which two ends at one height agree
ROUNDS = 20  # of the search, that one climbing pass of a survey is counted as
HELD_ROUNDS = 60  # past which an end whose cusp is held is only crawling along a ridge
INVOLVED = 0.02  # the share of a parameter's movement that a flat direction must have, to name it


@dataclass
class Peaks:
    """A batch of end points, in the parameters' own units. Each array leads with the batch axis."""

    theta: Array  # (k,)
    value: Array
    outcome: Index
    # (k, free): with zeros for the columns that do not apply. `spread` holds directions one standard
    # error long, so that spread spread' is the covariance, given the bounds and along no flat direction.
    spread: Array
    flat: Array
    on_bound: Mask  # (k,)
    unidentified: Mask  # (k,): moved by a flat direction
    unbounded: Mask  # (k,): running to infinity
    # (k,): whose standard error the derivatives' own errors leave in doubt by 1%. By default, none.
    inexact: Mask = field(default_factory=lambda: np.zeros(0, bool))

    def __post_init__(self) -> None:
        if not self.inexact.size:
            self.inexact = np.zeros_like(self.on_bound)

    def take(self, rows: Index | Mask | slice) -> Self:
        return type(self)(*(getattr(self, part.name)[rows] for part in fields(self)))

    def put(self, rows: Index, others: "Peaks") -> None:
        for name, array in vars(others).items():
            getattr(self, name)[rows] = array

    def errors(self) -> Array:
        """Standard errors; NaN for a parameter that is held, on a bound, not identified or inexact."""
        with np.errstate(over="ignore"):
            errors = np.sqrt(np.vecdot(self.spread, self.spread))
        extreme = (errors < 1e-140) | (errors > 1e140)  # whose squares are out of range
        errors[extreme] = np.hypot.reduce(self.spread[extreme], axis=-1)
        return np.where(self.on_bound | self.unidentified | self.inexact | (errors == 0), np.nan, errors)


def _onto_bounds(
    objective: Objective, coordinates: Coordinates, ends: Ascent, rows: Index, maxiter: int
) -> Mask:
    """Puts the ends on the bounds that they have all but reached, in place, and returns which those are.

    Where that gains, the criterion has a cusp there, at which the search stalled. It goes on with them held.
    """
    on_bound, at = np.zeros(ends.z.shape, bool), np.arange(len(rows))
    while len(at):
        z, value = ends.z[at], ends.value[at]
        snapped = snap(objective, coordinates, z, value, rows[at])
        stalled = (value > ends.value[at] + TIE) & (snapped & ~on_bound[at]).any(axis=1) & (maxiter > 0)
        ends.z[at], ends.value[at], on_bound[at] = z, value, snapped
        if len(at := at[stalled]):
            z, pinned = ends.z[at], coordinates.idle(on_bound[at])
            rounds = min(maxiter, HELD_ROUNDS)
            again = maximize(holding(objective, z, rows[at], pinned), z, np.arange(len(at)), rounds)
            again.z[pinned] = z[pinned]
            ends.put(at, again)
    return on_bound


def _outcome(found: Finding, objective: Objective, row: Index) -> int:
    if found.at_edge:
        return AT_EDGE
    climbing = found.rising or found.saddle
    if climbing or found.flat.any():  # right at an edge, steps may be too short to show any curvature
        nudges = (1e-4 if climbing else 1e-5) * np.eye(len(found.z))[~found.pinned]
        around = objective.value(found.z + np.concatenate([nudges, -nudges, 0 * found.z[None]])[None], row)
        if not np.isfinite(around).all():
            return AT_EDGE
    if climbing:
        return STILL_RISING if found.rising else SADDLE
    if found.rough:
        return TOO_ROUGH
    return NO_INFORMATION if found.flat.any(axis=0).sum() == len(found.z) else CONVERGED


def examine(
    objective: Objective,
    coordinates: Coordinates,
    z: Array,
    value: Array,
    rows: Index,
    frame: Frame,
    maxiter: int = 0,
) -> Peaks:
    """With `maxiter`, a row's highest end climbs on if it proves to be short of its peak."""
    count, k = z.shape
    ends = Ascent(z.copy(), value.copy(), frame.take(np.arange(count)))
    on_bound = _onto_bounds(objective, coordinates, ends, rows, maxiter)
    pinned = on_bound
    if held := on_bound.any():
        pinned = coordinates.idle(on_bound)
    z, value, trusted, gain, moves, root, ridge = glance(
        objective, ends.z, ends.value, rows, ends.frame, pinned
    )
    at_peak = gain < (enough := TIE if maxiter else REMAINING_GAIN)
    doubtful = np.flatnonzero(at_peak & ~trusted & ~pinned.any(axis=1) & (k > 0))
    trusted &= at_peak
    if held:
        trusted &= best_exit(objective, coordinates, z, value, rows, on_bound)[1] == value

    # Differences would lose a step that is small beside its parameters, as it is among collinear ones.
    theta, changes = coordinates.decode(z[:, None], rows)[:, 0], coordinates.tangents(z, rows) @ moves.mT
    if len(doubtful):
        again, changes[doubtful] = straight_glance(
            objective, coordinates, z[doubtful], value[doubtful], rows[doubtful], moves[doubtful]
        )
        trusted[doubtful] = again.trusted & (again.gain < enough)
        root[doubtful], ridge[doubtful] = again.root, 0
    spread = changes @ root
    marks = np.zeros((4, *theta.shape), bool)
    peaks = Peaks(theta, value, np.full(count, CONVERGED), spread, np.zeros_like(spread), *marks)
    peaks.on_bound[:, coordinates.columns] = pinned
    if len(ridges := np.flatnonzero(trusted & ridge.any(axis=1))):
        along = changes[ridges] @ ridge[ridges, :, None]
        peaks.unidentified[ridges] = moved(along, spread[ridges])
        peaks.flat[ridges, :, -1] = along[..., 0] / np.linalg.norm(
            ridge[ridges, None] @ moves[ridges], axis=-1
        )
    waiting = np.flatnonzero(~trusted)
    while len(waiting):  # one end of a row at a time, since it may stand for the next
        turn = np.unique(rows[waiting], return_index=True)[1][: 1 + MAX_STENCIL // (8 * k**3 + 1)]
        surveys = {}
        for at in waiting[turn].tolist():
            spread[at], peaks.outcome[at] = np.nan, NO_VALUE
            if (twin := _on_same_ridge(peaks, at, rows)) is not None:
                z[at] = z[twin]
                peaks.put(np.r_[at], peaks.take(np.r_[twin]))
            elif np.isfinite(value[at]):
                row = rows[at : at + 1]
                climbs = maxiter // ROUNDS if value[at] > value[rows == row].max() - REMAINING_GAIN else 0
                surveys[at] = Survey(objective, coordinates, row, climbs).run(z[at], value[at], on_bound[at])
        for at, found in zip(
            surveys, together(objective, rows[list(surveys)], [*surveys.values()]), strict=True
        ):
            peaks.outcome[at] = _outcome(found, objective, rows[at : at + 1])
            _record(peaks, at, found, coordinates, rows[at : at + 1])
            z[at] = found.z
        waiting = np.delete(waiting, turn)
    if peaks.unidentified.any():
        far = (np.abs(theta) > FAR * coordinates.scale[rows]) & np.isinf(coordinates.space.high)
        far[:, coordinates.columns] |= coordinates.far(z)
        peaks.unbounded = far & peaks.unidentified
    return peaks


def _on_same_ridge(peaks: Peaks, at: int, rows: Index) -> int | None:
    """An earlier, confirmed end of the row that is as high, and agrees in all that it identifies."""
    level = (rows[:at] == rows[at]) & (np.abs(peaks.value[:at] - peaks.value[at]) < REMAINING_GAIN)
    for other in np.flatnonzero(level & (peaks.outcome[:at] == CONVERGED)).tolist():
        apart = np.abs(peaks.theta[at] - peaks.theta[other]) > SAME_POINT * peaks.take(np.r_[other]).errors()
        if not apart.any():
            return int(other)
    return None


def _record(peaks: Peaks, at: int, found: Finding, coordinates: Coordinates, row: Index) -> None:
    theta, columns = coordinates.decode(found.z[None, None], row)[0, 0], coordinates.columns
    peaks.theta[at], peaks.value[at], peaks.on_bound[at, columns] = theta, found.value, found.pinned
    if peaks.outcome[at] == AT_EDGE:
        return
    unused = (0, 0), (0, int(found.pinned.sum()))
    peaks.spread[at], peaks.flat[at] = np.pad(found.spread, unused), np.pad(found.flat, unused)
    peaks.unidentified[at] = found.unidentified
    peaks.inexact[at] = found.inexact & (peaks.outcome[at] not in (STILL_RISING, SADDLE))
