"""A precise stencil in the search's coordinates, for a whole batch, and whether it can be trusted.

Nearly every end is a plain peak or a plain ridge to infinity, which this confirms. The others go to `survey`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index, Mask
from .._linalg import EPS, diagonal, symmetrized
from .coordinates import Coordinates
from .derivatives import GAIN, GENTLE, MAX_STENCIL, REMAINING_GAIN, RESOLVED, Frame, Objective, fades, pairs

TRUSTED = 2e-3  # the bound on a variance's relative error, under which a stencil is taken at its word
SECOND_DROP = 1e-7  # the second difference along each step of a second stencil
STRAIGHT_DROP = 5e-9  # and of a straight one
NEARLY = 1e-2  # the share by which a curvature from values may miss that from gradients
NOISY = 3e-11  # and the share of the value that its rounding may add
FAR_OUT = 3  # along a ridge, beyond which the search's coordinates are logarithms


class Glance(NamedTuple):
    z: Array
    value: Array
    trusted: Mask  # the Hessian is negative definite, and accurate for the peak itself
    gain: Array  # that Newton's step promises
    moves: Array  # (rows, k, k): the stencil's steps, one a row
    root: Array  # (rows, k, k): each column combines the steps into a direction one standard error long
    ridge: Array  # (rows, k): likewise for a ridge that rises ever more slowly to infinity; else zeros


class _Differences(NamedTuple):
    """Derivatives with the steps as units. The last two are (rows, k, k) and (rows, k)."""

    slope: Array
    bend: Array  # minus the Hessian
    third: Array  # the size of the third derivatives that involve two steps
    error: Array  # of each row of `bend`


@lru_cache(maxsize=32)
def oblique(k: int) -> Array:
    """(2, k): two unit vectors that favour no axis and no pair of them."""
    waves = np.cos(np.outer([2.4, 0.9], np.arange(1, k + 1) ** 2))
    waves += np.copysign(0.7, waves)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def _without(frame: Frame, pinned: Mask) -> tuple[Array, Mask]:
    """The frame's steps, turned so as to leave the pinned coordinates alone, and which are then unused."""
    moves, unused = frame.axes * frame.steps[..., None], np.zeros_like(pinned)
    if len(at := np.flatnonzero(pinned.any(axis=1))):
        k, loose = pinned.shape[1], ~pinned[at, None]
        _, sizes, axes = np.linalg.svd(frame.axes[at] / frame.steps[at, :, None] * loose)
        unused[at] = np.arange(k) >= loose.sum(axis=-1)
        moves[at] = np.where(unused[at, :, None], 0, axes * loose / sizes[..., None])
    return moves, unused


def _even_odd(objective: Objective, z: Array, value: Array, rows: Index, moves: Array) -> tuple[Array, Array]:
    f = objective.value(z[:, None] + np.concatenate([moves, -moves], axis=1), rows) - value[:, None]
    up, down = f[:, : moves.shape[1]], f[:, moves.shape[1] :]
    return -(up + down), (up - down) / 2


def _from_values(objective: Objective, z: Array, value: Array, rows: Index, moves: Array) -> _Differences:
    """The diagonal is extrapolated from two steps, whose gap bounds its error. Oblique ones test the rest."""
    count, k = z.shape
    (i, j), probes = pairs(k), oblique(k)
    ahead = np.concatenate([moves, 2 * moves, moves[:, i] + moves[:, j], probes @ moves], axis=1)
    even, odd = _even_odd(objective, z, value, rows, ahead)
    own, slope = even[:, :k], odd[:, :k]
    gap, skew = (own - even[:, k : 2 * k] / 4) / 3, odd[:, k : 2 * k] - 2 * slope
    bend, third = np.empty((2, count, k, k))
    bend[:, i, j] = bend[:, j, i] = (even[:, 2 * k : -2] - own[:, i] - own[:, j]) / 2
    third[:, i, j] = third[:, j, i] = 2 * (odd[:, 2 * k : -2] - slope[:, i] - slope[:, j])
    bend.reshape(count, -1)[:, :: k + 1], third.reshape(count, -1)[:, :: k + 1] = own + gap, skew
    missed = np.abs((probes @ bend * probes).sum(axis=-1) - even[:, -2:]).max(axis=1, keepdims=True)
    error = np.abs(gap) + missed + 4 * EPS * np.abs(value)[:, None]
    return _Differences(slope - skew / 6, bend, np.abs(third), error)


def _from_gradients(objective: Objective, z: Array, value: Array, rows: Index, moves: Array) -> _Differences:
    """Cross terms are checked by their symmetry, and the diagonal by the values, which err half as much.

    Values may be the noisier. So where the two nearly agree, gradients at oblique steps may vouch instead.
    """
    assert objective.gradient
    (count, k), probes = z.shape, oblique(z.shape[1])
    own, slope = _even_odd(objective, z, value, rows, moves)
    ahead = np.concatenate([moves, probes @ moves], axis=1)
    g = (
        objective.gradient(z[:, None] + np.concatenate([0 * z[:, None], ahead, -ahead], axis=1), rows)
        @ moves.mT
    )
    up, down = g[:, 1 : k + 3], g[:, k + 3 :]
    (bend, probed), third = np.split((down - up) / 2, [k], axis=1), (up + down - 2 * g[:, :1])[:, :k]
    gap, vouched = own - diagonal(bend), np.abs((probed - probes @ bend) / probes).max(axis=1)
    by_values = ~((vouched < np.abs(gap)) & (np.abs(gap) < NEARLY * own + NOISY * np.abs(value)[:, None]))
    missed = np.abs(bend - bend.mT) * np.sqrt(np.abs(own[..., None] / (own[:, None] + 1e-300)))
    used = moves.any(axis=-1, keepdims=True).mT  # a held coordinate has a step of zero, and only rounding
    error = np.where(by_values, np.abs(gap), vouched) + missed.max(axis=-1, where=used, initial=0)
    bend = symmetrized(bend)
    bend.reshape(count, -1)[:, :: k + 1] += np.where(by_values, 2 * gap, 0)
    return _Differences(
        slope - diagonal(third) / 6, bend, np.abs(third), error + 4 * EPS * np.abs(value)[:, None]
    )


def _glance(
    objective: Objective, z: Array, value: Array, rows: Index, frame: Frame, pinned: Mask, ridges: bool
) -> tuple[Glance, Array, Array]:
    """Also the slope and bend of `_Differences`. With `ridges`, the longest step may be along one."""
    count, k = z.shape
    if count > 1 and count * k**3 > MAX_STENCIL:
        halves = np.array_split(np.arange(count), 2)
        a, b = (_glance(objective, z[h], value[h], rows[h], frame.take(h), pinned[h], ridges) for h in halves)
        joined = Glance._make(map(np.concatenate, zip(a[0], b[0], strict=True)))
        return joined, np.concatenate([a[1], b[1]]), np.concatenate([a[2], b[2]])

    moves, apart = _without(frame, pinned)
    slope, bend, third, error = (_from_gradients if objective.gradient else _from_values)(
        objective, z, value, rows, moves
    )
    own, ridge = diagonal(bend), np.zeros((count, k))
    if ridges:
        squares, outward = (moves**2).sum(axis=-1), (moves @ z[..., None])[..., 0] * slope
        gain = slope**2 / own / 2
        fading = fades(own, diagonal(third), slope) & (own < GENTLE * squares) & (gain < REMAINING_GAIN)
        fading &= (own > RESOLVED * error) & (outward > FAR_OUT * np.abs(slope) * np.sqrt(squares))
        fading &= np.arange(k) == squares.argmax(axis=1)[:, None]
        apart = apart | fading

    # On the scale of correlations, conditioning in the parameters' own units does no harm.
    shrink = np.where(apart, 0, 1 / np.sqrt(own))
    unit = bend * shrink[..., None] * shrink[:, None] + np.eye(k) * ((k + 1) * apart[:, None])
    known = np.isfinite(unit).all(axis=(1, 2))
    unit[~known] = np.eye(k)
    curvatures, vectors = np.linalg.eigh(unit)
    root = shrink[..., None] * vectors * np.where(curvatures < k + 0.5, curvatures**-0.5, 0)[:, None]
    pull = slope[:, None] @ root
    drift = (third @ np.abs(root @ pull.mT))[..., 0]  # of the Hessian, between here and the peak
    doubt = ((error + drift) * shrink**2).max(axis=1) * np.sqrt(k) / curvatures[:, 0]
    trusted = known & (curvatures[:, 0] > 0) & (doubt < TRUSTED)
    if ridges:
        coupled, curvature = fading[:, None] @ bend @ root, (own * fading).sum(axis=1)
        trusted &= ((coupled**2).sum(axis=(1, 2)) <= curvature / 4) & ((~apart).any(axis=1))
        crest = fading - (root @ coupled.mT)[..., 0]
        ridge = np.where(fading.any(axis=1)[:, None], crest / np.sqrt(curvature)[:, None], 0)
    promised = (pull**2).sum(axis=(1, 2)) / 2
    return Glance(z.copy(), value.copy(), trusted, promised, moves, root, ridge), slope, bend


def glance(objective: Objective, z: Array, value: Array, rows: Index, frame: Frame, pinned: Mask) -> Glance:
    """Where the search's frame will not do, a second stencil takes its steps from the first one's Hessian."""
    if not z.shape[1]:
        return Glance(z, value, np.isfinite(value), np.zeros(len(z)), frame.axes, frame.axes, z)
    found, slope, bend = _glance(objective, z, value, rows, frame, pinned, ridges=False)
    if found.trusted.all():
        return found
    if not len(
        at := np.flatnonzero(~found.trusted & np.isfinite(bend).all(axis=(1, 2)) & ~(found.gain > 1e-3))
    ):
        return found
    squares = (found.moves[at] ** 2).sum(axis=-1, keepdims=True)
    back = np.where(squares > 0, found.moves[at] / squares, 0)
    curvatures, vectors = np.linalg.eigh(np.nan_to_num(back.mT @ bend[at] @ back))
    drop = SECOND_DROP * np.maximum(np.abs(value[at, None]) / 300, 1)
    frame = Frame(vectors.mT, np.minimum(np.sqrt(drop / np.abs(curvatures)), 0.1))
    z, value, moves, root = z[at], value[at], found.moves[at], found.root[at]
    # In a curved valley the Hessian feels the last step to the floor, however little that gains.
    step = (slope[at, None] @ root @ root.mT @ moves)[:, 0]
    if len(near := np.flatnonzero((np.abs(step).max(axis=1) < 1e-3) & (found.gain[at] < GAIN))):
        heights = objective.value((z + step)[near, None], rows[at[near]])[:, 0]
        level = heights > value[near] - GAIN
        z[near[level]], value[near[level]] = (z + step)[near[level]], heights[level]
    again = _glance(objective, z, value, rows[at], frame, pinned[at], ridges=True)[0]
    for old, new in zip(found, again, strict=True):
        old[at] = new
    return found


def straight_glance(
    objective: Objective, coordinates: Coordinates, z: Array, value: Array, rows: Index, moves: Array
) -> tuple[Glance, Array]:
    """A stencil along straight lines of parameters, which keeps to a valley that the coordinates bend.

    It sets out along `moves`. Also returns how the parameters change along its steps: (rows, parameters, k).
    """
    count, lengths = len(z), np.linalg.norm(moves, axis=-1)
    frame = Frame(moves / lengths[..., None], lengths * np.sqrt(STRAIGHT_DROP / SECOND_DROP))
    ends, tangents = coordinates.decode(z[:, None], rows), coordinates.tangents(z, rows).mT

    def straight(steps: Array, at: Index) -> Array:
        theta = (ends[at] + steps @ tangents[at]).reshape(-1, ends.shape[2])
        points = coordinates.encode(theta, rows[at].repeat(steps.shape[1])).reshape(steps.shape)
        inside = coordinates.space.valid(theta).reshape(steps.shape[:2])
        found = objective.value(np.where(inside[..., None], points, z[at, None]), rows[at])
        return np.where(inside, found, -np.inf)

    none = np.zeros(z.shape, bool)
    found = _glance(Objective(straight), 0 * z, value, np.arange(count), frame, none, ridges=False)[0]
    return found, (found.moves @ tangents).mT
