"""A trust-region Newton method that advances many problems in lock step.

Each round makes one call for derivatives and one for trial steps, whatever the number of problems,
and drops the problems that have finished. Nothing that one problem does depends on another, but that
a start which crawls on far below another of the same row is given up.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Index, Mask
from .derivatives import FLAT, GAIN, Frame, Objective, curvature, gradient, step_lengths

LEAST_CURVATURE = 1e-5
CLEAR = 0.1  # the least curvature of a peak that is no ridge
LARGEST_RADIUS = 2.0
PATIENCE = 15  # rounds, after which a problem is suspected of lying along a curved ridge
REVIEW = 25  # rounds between looks at whether a start can still overtake the others of its row
HOPE = 50  # times its gain since the last look, which is all that it is expected to add
SAME_BASIN = 0.1  # standard errors, within which two starts on a quadratic peak count as one
ALWAYS_NEWTON = 8  # up to this many parameters a Hessian costs less than the rounds that it saves


@dataclass
class Ascent:
    """Where each problem stands. The optimiser makes no claim that it is a maximum; see `examine`."""

    z: Array
    value: Array
    frame: Frame

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.z, self.value, *self.frame

    def put(self, at: Index, others: "Ascent", which: Index | Mask | slice = slice(None)) -> None:
        for old, new in zip(self.arrays, others.arrays, strict=True):
            old[at] = new[which]


def maximize(objective: Objective, start: Array, rows: Index, maxiter: int) -> Ascent:
    """Climbs from each start (problems, k). `rows` is passed on to the objective."""
    count, k = start.shape
    value = objective.value(start[:, None], rows)[:, 0]
    frame = Frame(np.tile(np.eye(k), (count, 1, 1)), np.full((count, k), 1e-4))
    out = Ascent(start.copy(), value, frame)
    live = _Climbers(out, np.flatnonzero(np.isfinite(value) & (k > 0)), rows)
    rivals = _Rivals(out, rows)
    for round_ in range(1, maxiter + 1):
        if not len(live.at):
            break
        finished = live.advance(objective, slow=round_ > PATIENCE) | (round_ == maxiter)
        if round_ % REVIEW == 0:
            best = np.full(rows.max() + 1, -np.inf)
            np.maximum.at(best, np.concatenate([rows, live.rows]), np.concatenate([out.value, live.value]))
            if round_ > 3 * REVIEW:
                finished |= live.value + HOPE * (live.value - out.value[live.at]) < best[live.rows] - 1e-3
            out.value[live.at] = live.value
        finished |= rivals.absorb(live)
        if finished.any():
            at = live.at[finished]
            out.z[at], out.value[at] = live.z[finished], live.value[finished]
            out.frame.axes[at], out.frame.steps[at] = live.axes[finished], live.steps[finished]
            live.keep(~finished)
    rivals.follow()
    return out


class _Rivals:
    """Finds starts that have all but reached a better one of their own row, and lets them share its end."""

    def __init__(self, ascent: Ascent, rows: Index) -> None:
        self.ascent, self.rows = ascent, rows
        self.leader = np.arange(len(rows))
        # Each row's best point so far at which Newton's quadratic has proved right, with its Hessian.
        cases, k = rows.max(initial=0) + 1, ascent.z.shape[1]
        self.best, self.value = np.zeros(cases, np.intp), np.full(cases, -np.inf)
        self.z, self.H = np.zeros((cases, k)), np.zeros((cases, k, k))

    def absorb(self, live: "_Climbers") -> Mask:
        joined = np.zeros(len(live.at), bool)
        if not len(at := np.flatnonzero(live.quadratic)):
            return joined
        at = at[np.argsort(live.value[at], kind="stable")]
        up = at[live.value[at] > self.value[live.rows[at]]]
        rows = live.rows[up]  # of equal rows, the last and highest is the one assigned
        self.best[rows], self.value[rows] = live.at[up], live.value[up]
        self.z[rows], self.H[rows] = live.z[up], live.H[up]
        rows = live.rows[at]
        apart = live.z[at] - self.z[rows]
        distance = np.maximum(
            *((apart[:, None] @ H @ apart[..., None])[:, 0, 0] for H in (self.H[rows], live.H[at]))
        )
        at = at[(distance < SAME_BASIN**2) & (live.at[at] != self.best[rows])]
        self.leader[live.at[at]], joined[at] = self.best[live.rows[at]], True
        return joined

    def follow(self) -> None:
        while (self.leader != self.leader[self.leader]).any():
            self.leader = self.leader[self.leader]
        self.ascent.put(np.arange(len(self.leader)), self.ascent, self.leader)


class _Climbers:
    """The unfinished problems. Every attribute is an array over them."""

    def __init__(self, ascent: Ascent, at: Index, rows: Index) -> None:
        count, k = len(at), ascent.z.shape[1]
        self.at, self.rows = at, rows[at]
        self.z, self.value = ascent.z[at], ascent.value[at]
        self.axes, self.steps = ascent.frame.take(at)
        self.radius = np.ones(count)
        self.caution = np.ones(count)  # shortens the stencil beside the edge of the valid region
        self.stalls = np.zeros(count, np.intp)
        self.quadratic = np.zeros(count, bool)  # whether the last step did what a clear peak's quadratic said
        # Between Hessians, BFGS updates: the last gradient, step and |Hessian|, and the updates left.
        self.g, self.moved, self.H = np.zeros((count, k)), np.zeros((count, k)), np.zeros((count, k, k))
        self.updates = np.zeros(count, np.intp)

    def keep(self, mask: Mask) -> None:
        self.__dict__ = {name: array[mask] for name, array in self.__dict__.items()}

    def _derivatives(self, objective: Objective) -> tuple[Array, Array]:
        frame = Frame(self.axes, self.steps)
        if not self.updates.any():
            return curvature(objective, self.z, self.value, self.rows, frame)
        g, H = np.empty_like(self.g), np.empty_like(self.H)
        if len(at := np.flatnonzero(self.updates == 0)):
            g[at], H[at] = curvature(objective, self.z[at], self.value[at], self.rows[at], frame.take(at))
        at = np.flatnonzero(self.updates)
        g[at] = gradient(objective, self.z[at], self.rows[at], frame.take(at))
        H[at] = _bfgs(self.H[at], self.moved[at, :, None], (self.g[at] - g[at])[..., None])
        return g, H

    def _to_crest(
        self, objective: Objective, at: Index, moves: Array, vectors: Array, size: Array
    ) -> tuple[Array, Array]:
        """Two Newton corrections of moves (at, trials, k), in the directions that are much stiffer."""
        squares = (moves @ vectors) ** 2
        along = (squares * size[:, None]).sum(axis=-1) / squares.sum(axis=-1)
        yielding = np.where(size[:, None] > 10 * along[..., None], 1 / size[:, None], 0)
        each = np.arange(len(at)).repeat(moves.shape[1])
        frame = Frame(vectors.mT, step_lengths(size, self.value[at])).take(each)
        for _ in range(2):
            points = (self.z[at, None] + moves).reshape(len(each), -1)
            g = np.nan_to_num(gradient(objective, points, self.rows[at][each], frame), posinf=0, neginf=0)
            moves = moves + np.clip(g.reshape(moves.shape) @ vectors * yielding, -1, 1) @ vectors.mT
        return moves, objective.value(self.z[at, None] + moves, self.rows[at])

    def advance(self, objective: Objective, slow: bool) -> Mask:
        """One round. Returns which problems have finished."""
        count, k = self.z.shape
        fresh = self.updates == 0
        g, H = self._derivatives(objective)
        blocked = ~np.isfinite(g.sum(axis=1) + H.reshape(count, -1).sum(axis=1))
        if blocked.any():
            g[blocked], H[blocked] = 0, np.eye(k)
        curvatures, vectors = np.linalg.eigh(H)
        slopes = (g[:, None] @ vectors)[:, 0]

        # Newton's step with each curvature taken as positive, and a push off any saddle.
        size = np.maximum(np.abs(curvatures), LEAST_CURVATURE)
        length = np.abs(slopes) / size
        saddle = curvatures < -100 * LEAST_CURVATURE
        length = np.where(saddle, np.maximum(length, 0.3 / np.sqrt(size)), length)
        # What is left on a ridge to infinity is judged as `examine` will judge it.
        promised = ((length * size) ** 2 / np.where(saddle, size, np.maximum(size, FLAT))).sum(axis=1) / 2

        # In the eigenvectors' own maximum norm, the trust region's solution is a clip.
        reach = np.minimum(length.max(axis=1), self.radius)[:, None, None]
        trials = np.minimum(length[:, None], reach * _CLIPS) * _STRETCHES
        moves = (np.copysign(trials, slopes[:, None])) @ vectors.mT
        values = objective.value(self.z[:, None] + moves, self.rows)
        if slow and len(at := np.flatnonzero(fresh & ~blocked & (promised > 1e3 * GAIN))):
            # The long steps leave a curved ridge. Bring them back to its crest before judging them.
            bent, found = self._to_crest(objective, at, moves[at, :2], vectors[at], size[at])
            higher = found > values[at, :2]
            moves[at, :2] = np.where(higher[..., None], bent, moves[at, :2])
            values[at, :2] = np.where(higher, found, values[at, :2])
        each = np.arange(count)
        noise = 1e-15 * np.abs(self.value) + 1e-13
        best = np.where(promised < GAIN, 0, values.argmax(axis=1))
        gain = values[each, best] - self.value
        better = (gain > 0) | ((promised < GAIN) & (gain > -100 * noise))

        self.moved = np.where(better[:, None], moves[each, best], 0)
        self.z = self.z + self.moved
        self.value = np.where(better, values[each, best], self.value)
        taken = trials[each, best].max(axis=1)
        grown = np.minimum(np.where(best < 2, np.maximum(self.radius, 2 * taken), 2 * taken), LARGEST_RADIUS)
        shrunk = np.where(fresh, reach[:, 0, 0] / 30, self.radius)
        self.radius = np.where(blocked, self.radius, np.where(better, grown, shrunk))
        self.caution = np.where(blocked, self.caution / 10, np.minimum(2 * self.caution, 1))
        self.stalls = np.where(blocked | (gain > GAIN + 10 * noise), 0, self.stalls + fresh)
        steps = step_lengths(curvatures, self.value) * self.caution[:, None]
        self.steps = np.where(blocked[:, None], self.steps / 10, steps)
        self.axes = np.where(blocked[:, None, None], self.axes, vectors.mT)

        self.H = (vectors * size[:, None]) @ vectors.mT
        miss = np.maximum(np.abs(gain - promised) - 10 * noise, 0)
        self.quadratic = ~blocked & (curvatures[:, 0] > CLEAR) & (miss < 0.2 * promised + GAIN)

        if k > ALWAYS_NEWTON and not objective.cheap:
            self.g = g
            going_well = better & ~blocked & (promised > GAIN)
            self.updates = np.where(going_well, np.where(fresh, k // 2, self.updates - 1), 0)
        # A quadratic whose curvature is off by a share e misses by e, and leaves e², of what it promised.
        # What may be left grows with the cost of another round, up to GAIN.
        left = GAIN * min(3e-4 * k * k, 1)
        exact = self.quadratic & (promised < 1e5 * GAIN) & (miss * miss < left * promised)
        spent = promised < np.where(curvatures[:, 0] > CLEAR, 1e-3 * GAIN, GAIN)
        return (fresh & ~blocked & (spent | exact)) | (self.stalls >= 4) | (self.caution < 1e-7)


# The trial steps: the trust region's, twice that, and two within smaller regions.
_CLIPS = np.array([1, 1, 0.4, 0.12])[:, None]
_STRETCHES = np.array([1.0, 2, 1, 1])[:, None]


def _bfgs(H: Array, step: Array, change: Array) -> Array:
    """The update with Powell's damping, which keeps H positive definite."""
    pushed = H @ step
    expected, found = step.mT @ pushed, step.mT @ change
    weight = np.where(found < 0.2 * expected, 0.8 * expected / (expected - found), 1)
    change = weight * change + (1 - weight) * pushed
    return H - pushed @ pushed.mT / expected + change @ change.mT / (step.mT @ change)
