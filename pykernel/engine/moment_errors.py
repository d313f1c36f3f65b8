"""The verdict on GMM's estimates, their covariance and J, all from the Jacobian of the moments.

Each standard error is found twice, the second time from a Jacobian that is off by its own estimated error.
"""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, Index, Mask
from ..optimize import examine
from ..optimize.chart import Chart
from ..optimize.coordinates import FAR
from ..optimize.examine import INVOLVED, Peaks
from ..optimize.jacobian import RESOLVED, lengths
from ..optimize.polish import Ends, remaining
from ..optimize.quadratic import Quadratic, orthonormal
from ..optimize.squares import cost

DOUBT = 3e-3  # the estimated error of a standard error, as a share of it, beyond which it is withheld
ARRIVED = 5e-3  # standard errors, that Newton's step may still promise
ASTRAY = 0.03  # standard errors, by which the Jacobian's error may move the estimates
FADED = 30  # times smaller than S has them, at which the conditions are on another scale


@dataclass
class MomentPeaks(Peaks):
    j: Array = field(default_factory=lambda: np.zeros(0))


def _flats(local: Quadratic, sizes: Array) -> tuple[Array, Mask]:
    """The flat directions (k, parameters), each as long as a parameter's size, and what they move."""
    found, mixes = local.jacobian, local.directions * local.flat[..., None]
    if not local.flat.any():
        return np.zeros_like(found.moved), np.zeros(sizes.shape, bool)

    # Holding a parameter that an exact ridge moves, however little, would give the ridge a slope.
    resolved = found.strengths > RESOLVED
    plain = found.mixes @ found.moved
    doubt = lengths(np.where(resolved[..., None], plain / found.strengths[..., None], 0).mT)
    moves = mixes @ found.moved
    slope = np.maximum(lengths(mixes @ found.slopes @ local.metric.mT), lengths(mixes * found.error[:, None]))
    beyond = np.abs(moves) / slope[..., None] / doubt[:, None]
    longest = np.abs(moves / sizes[:, None]).max(axis=-1, keepdims=True)
    shares = np.abs(moves / sizes[:, None]) / longest
    moved = ((shares > INVOLVED) & (beyond > 0.1)) | ((beyond > 1e3) & (shares > 1e-13))
    return np.nan_to_num(moves / longest), (moved | (shares == 1)).any(axis=1)


def _spread(local: Quadratic, slopes: Array, root: Array, L: Array) -> tuple[Array, Array]:
    """How the parameters follow the means, (parameters, r), and their covariance's root, (parameters, r)."""
    seen = local.directions * local.seen[..., None]
    T, Q = orthonormal(seen @ slopes @ root.mT, local.seen)
    moves, influence = (T @ seen @ local.jacobian.moved).mT, Q @ root
    return moves @ influence, moves @ (influence @ L)


def _j_of_one_step(local: Quadratic, means: Array, efficient: Array) -> Array:
    """What one efficient step of the linearised model would leave of J."""
    Q = orthonormal(local.directions @ local.jacobian.slopes @ efficient.mT, local.seen)[1]
    g = means[:, None] @ efficient.mT
    return 2 * cost((g - g @ Q.mT @ Q)[:, 0])


def judge(
    ends: Ends, chart: Chart, rows: Index, root: Array, L: Array, efficient: Array | None
) -> MomentPeaks:
    """`root` is R, with R'R = W, and L L' is the means' covariance. The means lead the ends' functions.

    `efficient` is the inverse of L, if J is not the criterion itself.
    """
    local, found, coordinates = ends.local, ends.local.jacobian, chart.coordinates
    k, r = ends.x.shape[1], L.shape[-1]
    theta, value = chart.decode(ends.x[:, None], rows)[:, 0], -cost(ends.residuals)
    used, means = found.used, found.centre[:, :r]
    folds = local.directions.any(axis=-1) & ~local.seen & ~local.flat
    flats, unidentified = _flats(local, np.maximum(np.abs(theta), coordinates.scale[rows]))

    follow, spread = _spread(local, found.slopes[..., :r], root, L)
    other, other_spread = _spread(local, (found.slopes + found.errors)[..., :r], root, L)
    errors = lengths(spread)
    rounding = np.abs(follow @ found.noise[..., :r].mT).max(axis=-1)
    astray = np.abs((other - follow) @ means[..., None])[..., 0] + rounding
    step = np.abs(local.step[:, None] @ found.moved)[:, 0]
    move, drift, gain = remaining(local)

    # At a fold, where two equivalent optima meet, the criterion curves but the moments stand still.
    movement = (local.directions @ found.moved * ~local.flat[..., None]) ** 2
    folded = (movement * folds[..., None]).sum(axis=1) > INVOLVED**2 * movement.sum(axis=1)
    counted = found.moved.any(axis=1) & ~folded & ~unidentified & local.known[:, None]

    # The rows of S have the means' rounding too, and at an exact fit nothing else.
    noise = lengths(lengths(local.metric[..., :r] @ L))
    hollow = noise * DOUBT < found.floor
    inexact = (np.abs(lengths(other_spread) - errors) > DOUBT * errors) | (rounding > DOUBT * errors)
    inexact |= (astray > ASTRAY * errors) | (hollow | (local.regular & (drift > DOUBT)))[:, None]

    # Where the conditions have faded since S was taken, its standard errors make any step look short.
    short = ((step <= ARRIVED * errors) | ~counted).all(axis=1) & local.regular & (noise < FADED * r**0.5)
    arrived = (move < ARRIVED) | short
    lost = ((astray > ASTRAY * errors) & counted).any(axis=1) & ~hollow
    blurred = (used & (found.strengths <= RESOLVED)).any(axis=1) & (found.rough | (found.floor > 0.01))
    failures = {
        examine.NO_VALUE: ~np.isfinite(value),
        examine.AT_EDGE: ~local.known,
        examine.NO_INFORMATION: (local.flat.sum(axis=1) == k) & (k > 0),
        examine.TOO_ROUGH: blurred | (lost & ((step < 30 * astray) | ~counted).all(axis=1)),
        examine.STILL_RISING: ~arrived | (gain > 1e-6) | ends.leaving | lost,
        examine.SADDLE: local.falling.any(axis=1),
    }
    outcome = np.select(list(failures.values()), list(failures), examine.CONVERGED)

    known = local.known & np.isfinite(L).all(axis=(1, 2))
    spread = np.linalg.qr(np.nan_to_num(spread[:, chart.columns]).mT).Q.mT @ spread.mT if r > k else spread.mT
    known &= (np.abs(spread) < 1e150).all(axis=(1, 2))
    spread = np.where((folded | ~known[:, None])[..., None], np.nan, spread.mT)
    on_bound, far = np.zeros((2, *theta.shape), bool)
    on_bound[:, chart.columns] = coordinates.idle(ends.snapped)
    if unidentified.any():
        far[:, chart.columns] = coordinates.far(chart.to_search(ends.x, rows))
        far |= (np.abs(theta) > FAR * coordinates.scale[rows]) & np.isinf(coordinates.space.high)
    j = -2 * value if efficient is None else _j_of_one_step(local, means, efficient)
    j = np.where(np.isfinite(j) & (known | (efficient is None)) & ~hollow, j, np.nan)
    inexact = counted & (inexact | blurred[:, None])
    return MomentPeaks(
        theta, value, outcome, spread, flats.mT, on_bound, unidentified, far & unidentified, inexact, j
    )
