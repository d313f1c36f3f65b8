"""What kind of point an ascent ended at, judged afresh from precise derivatives."""

from dataclasses import dataclass, field, fields

import numpy as np

from .._arrays import Array, Index, Mask
from .coordinates import FAR, Coordinates
from .derivatives import Frame, Objective, curvature

CONVERGED, NO_VALUE, AT_EDGE, STILL_RISING, SADDLE, NO_INFORMATION, TOO_ROUGH = range(7)
FAILURES = {
    NO_VALUE: "the criterion has no finite value here",
    AT_EDGE: "the search ended at the edge of the region where the model has a stationary solution",
    STILL_RISING: "the criterion is still rising here",
    SADDLE: "this is a saddle point, and no maximum",
    NO_INFORMATION: "the criterion does not change with any parameter here",
    TOO_ROUGH: "the criterion's derivatives here cannot be made accurate enough to confirm a maximum",
}

REMAINING_GAIN = 1e-5  # that Newton's step may promise at a point that counts as converged
FLAT = 1e-3  # the curvature at which a standard error is thirty times the parameter's scale
BLUR = 2e-10  # the share of the largest curvature that differencing spills into the others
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

    def take(self, rows: Index | Mask | slice) -> "Peaks":
        return Peaks(*(getattr(self, part.name)[rows] for part in fields(self)))

    def errors(self) -> Array:
        """Standard errors; NaN for a parameter that is held, on a bound, not identified or inexact."""
        errors = np.sqrt((self.spread**2).sum(axis=-1))
        return np.where(self.on_bound | self.unidentified | self.inexact | (errors == 0), np.nan, errors)


def _snap(objective: Objective, coordinates: Coordinates, z: Array, value: Array, rows: Index) -> Mask:
    """Moves each coordinate that is all but on a bound onto it, if the value does not tell the difference."""
    bounds = coordinates.nearest_bound(z)
    near = np.abs(z - bounds) < 0.02
    on_bound = np.zeros_like(near)
    for j in np.flatnonzero(near.any(axis=0)):
        at = np.flatnonzero(near[:, j])
        trial = z[at]
        trial[:, j] = bounds[at, j]
        found = objective.value(trial[:, None], rows[at])[:, 0]
        same = found > value[at] - 1e-7
        at = at[same]
        z[at], value[at], on_bound[at, j] = trial[same], found[same], True
    return on_bound


def examine(
    objective: Objective, coordinates: Coordinates, z: Array, value: Array, rows: Index, frame: Frame
) -> Peaks:
    count, k = z.shape
    z, value = z.copy(), value.copy()
    snapped = _snap(objective, coordinates, z, value, rows)
    pinned = coordinates.idle(snapped)
    g, H = curvature(objective, z, value, rows, frame, precise=True) if k else (z, np.zeros((count, 0, 0)))
    known = np.isfinite(g).all(axis=1) & np.isfinite(H).all(axis=(1, 2))
    # Beside an edge the stencil shrinks, until all that it sees is rounding.
    seen = np.abs((frame.axes @ H * frame.axes).sum(axis=-1)) * frame.steps**2
    known &= ~((frame.steps < 1e-6) & (seen < 1e-8)).any(axis=1)
    g[~known], H[~known] = 0, np.eye(k)
    threshold = FLAT * np.maximum(1, np.abs(value) / 1e4)[:, None]

    # A bound binds if the value falls as the parameter leaves it. The rest is judged with it held.
    leaving = (snapped & (H.diagonal(axis1=1, axis2=2) < -10 * threshold)).any(axis=1)
    H = np.where(
        pinned[:, None] | pinned[..., None],
        np.eye(k) * np.abs(H).max(axis=(1, 2), initial=1)[:, None, None],
        H,
    )
    curvatures, vectors = np.linalg.eigh(H)
    threshold = np.maximum(threshold, np.minimum(BLUR * curvatures[:, -1:], 30 * FLAT))
    vectors = np.where(pinned[..., None], 0, vectors)
    slopes = (g[:, None] @ vectors)[:, 0]
    flat = curvatures < threshold
    remaining = (slopes**2 / np.maximum(curvatures, threshold)).sum(axis=1) / 2

    outcome = np.select(
        [
            ~np.isfinite(value),
            ~known,
            (remaining > REMAINING_GAIN) | leaving,
            (curvatures < -10 * threshold).any(axis=1),
            (flat.sum(axis=1) == k) & (k > 0),
        ],
        [NO_VALUE, AT_EDGE, STILL_RISING, SADDLE, NO_INFORMATION],
        CONVERGED,
    )

    # Far out on a ridge, rounding can pass for upward curvature. A saddle there must show a higher value.
    if len(at := np.flatnonzero((outcome == SADDLE) & coordinates.far(z).any(axis=1))):
        steps = np.outer([1, -1], np.logspace(-3, 0, 7)).reshape(-1, 1, 1)
        probes = z[at, None, None] + steps * vectors[at, None].mT
        upward = (curvatures < -10 * threshold)[at, None]
        found = objective.value(probes.reshape(len(at), -1, k), rows[at]).reshape(probes.shape[:-1])
        higher = upward & (found > value[at, None, None] + REMAINING_GAIN)
        outcome[at[~higher.any(axis=(1, 2))]] = CONVERGED

    if len(at := np.flatnonzero((outcome == STILL_RISING) | (outcome == SADDLE))):
        around = objective.value(z[at, None] + 1e-4 * np.concatenate([np.eye(k), -np.eye(k)]), rows[at])
        outcome[at[~np.isfinite(around).all(axis=1)]] = AT_EDGE

    nudges = 1e-6 * np.eye(k)
    points = coordinates.decode(z[:, None] + np.concatenate([np.zeros((1, k)), nudges, -nudges]), rows)
    directions = ((points[:, 1 : k + 1] - points[:, k + 1 :]) / 2e-6).mT @ vectors
    movement = directions**2
    unidentified = (movement * flat[:, None]).sum(axis=-1) > INVOLVED**2 * movement.sum(axis=-1)
    on_bound, unbounded = np.zeros((2, *unidentified.shape), bool)
    on_bound[:, coordinates.columns], unbounded[:, coordinates.columns] = pinned, coordinates.far(z)
    unbounded |= (np.abs(points[:, 0]) > FAR * coordinates.scale[rows]) & np.isinf(coordinates.space.high)
    spread = np.where(flat[:, None], 0, directions / np.sqrt(np.abs(curvatures))[:, None])
    spread[~known | (outcome == AT_EDGE)] = np.nan
    flats = np.where(flat[:, None], directions, 0)
    return Peaks(
        points[:, 0], value, outcome, spread, flats, on_bound, unidentified, unbounded & unidentified
    )
