"""The last steps to the minima of sums of squares, however ill-conditioned, in lock step.

Nothing here has a scale of its own. Steps come from a Jacobian that is redone until it is accurate, and a
step is small if the functions move little in the caller's metric.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index, Mask
from .chart import Chart
from .derivatives import Function
from .jacobian import Batch, axis_steps, irregular, jacobian, lengths, singular
from .quadratic import Quadratic, orthonormal, quadratic
from .squares import cost

SMALL = 1e-4  # a move in the metric that is taken on trust, as the last
SURE = 3e-3, 0.03  # a move and a drift within which Newton's step leaves less than that, and needs no rivals
SAME = 4e-4  # a move onto a bound that changes nothing
GAIN = 1e-8  # the share of the sum that is not worth a round, along a fold or a ridge
NUDGE = 1e-11  # of the parameters, so that the metric of an exact fit is not one of rounding errors
WANDERING = 6  # rounds without coming nearer to a root
_RADII = np.array([1, 0.3, 0.1, 0.03, 0.01, 1e-3])
_INWARD = 0.3 / 20.0 ** np.arange(7)


class Squares(NamedTuple):
    """w functions of parameters (rows, points, k), and two maps (rows, r, w) from them to r numbers."""

    values: Function
    metric: Function  # of parameters (rows, k): to numbers in which a change of one is just significant
    root: Callable[[Index], Array] | None  # to the residuals. With none, a root is sought in the metric.


@dataclass
class Ends(Batch):
    x: Array
    snapped: Mask  # on a bound
    local: Quadratic
    taken: Mask  # Newton's last step is in x, and `local` is from before it
    leaving: Mask  # the sum falls as a parameter leaves its bound

    @property
    def residuals(self) -> Array:
        local = self.local
        change = (local.step * self.taken[:, None])[:, None] @ local.jacobian.slopes
        return ((local.jacobian.centre[:, None] + np.nan_to_num(change)) @ local.root.mT)[:, 0]


def remaining(local: Quadratic) -> tuple[Array, Array, Array]:
    """Of Newton's step: its move in the metric, the share by which it would change the least slope, and the
    share of the sum that it would gain along folds."""
    found, step = local.jacobian, local.step
    move = lengths((step[:, None] @ found.slopes @ local.metric.mT)[:, 0])
    bend = np.sqrt(np.maximum(found.bend - 10 * found.floor[:, None], 0))[..., None]
    each = (np.abs(found.mixes) @ bend)[..., 0] / found.strengths
    least = np.where(local.seen, each, 0).max(axis=1, initial=0)
    drift = (np.abs(step)[:, None] @ bend)[:, 0, 0] * least
    folds = np.where(local.seen | local.flat, 0, local.gradient)
    return move, drift, (lengths(folds) / (lengths(local.residuals) + 1e-300)) ** 2


class _Polisher:
    def __init__(self, squares: Squares, chart: Chart) -> None:
        self.squares, self.chart = squares, chart

    def values(self, x: Array, rows: Index) -> Array:
        return self.squares.values(self.chart.decode(x, rows), rows)

    def snap(self, x: Array, snapped: Mask, rows: Index, metric: Array) -> None:
        """Moves each coordinate that is all but on a bound onto it, if the functions do not tell."""
        bounds = self.chart.nearest_bound(x)
        snapped |= x == bounds
        if not (near := self.chart.near_bound(x, rows) & ~snapped).any():
            return
        at, j = np.nonzero(near)
        pairs = x[at, None].repeat(2, axis=1)
        pairs[np.arange(len(at)), 1, j] = bounds[at, j]
        found = self.values(pairs, rows[at])
        same = lengths((found[:, 1:] - found[:, :1]) @ metric[at].mT)[:, 0] < SAME
        at, j = at[same], j[same]
        x[at, j], snapped[at, j] = bounds[at, j], True

    def survey(self, x: Array, snapped: Mask, rows: Index, steps: Array | None) -> Quadratic:
        """`x` and `snapped` take in the bounds that are reached. `steps` are the last round's."""
        chart = self.chart
        nudged = x + NUDGE * irregular(x.shape[1]) * np.maximum(np.abs(x), 1e-6 * chart.scales(rows))
        if chart.bounded:
            nudged = chart.clip(nudged)
        metric = self.squares.metric(chart.decode(nudged[:, None], rows)[:, 0], rows)
        if chart.bounded:
            self.snap(x, snapped, rows, metric)
        pinned = chart.coordinates.idle(snapped)
        first = axis_steps(chart, x, rows, pinned)
        if steps is not None:
            kept = (steps.any(axis=1) != pinned).all(axis=1) & np.isfinite(steps).all(axis=(1, 2))
            first[kept] = steps[kept]
        found = jacobian(self.squares.values, chart, x, rows, first, metric)
        root = metric if self.squares.root is None else self.squares.root(rows)
        return quadratic(self.squares.values, chart, x, rows, found, root, metric)

    def _trials(self, x: Array, rows: Index, local: Quadratic) -> tuple[Array, Array]:
        """Mixes of the steps (rows, trials, k) to try, and the directions along which to correct each.

        Newton's step is first. The rest are Newton's and Gauss's within smaller and smaller regions, which
        hold back the directions that take the parameters far.
        """
        found = local.jacobian
        relative = found.steps / self.chart.sizes(x, rows)[:, None]
        push = np.where(
            local.falling, np.copysign(0.03 * lengths(local.residuals)[:, None], local.gradient), 0
        )
        newton = local.directions * ~local.flat[..., None], local.gradient + push
        mixes, mends = [], []
        for directions, gradient in (newton, (local.plain, local.plain_gradient)):
            turn, reach = singular(np.nan_to_num(directions @ relative))
            directions, gradient = turn @ directions, (turn @ gradient[..., None])[..., 0]
            far = np.abs(gradient) * reach
            radii = np.minimum(far.max(axis=1, keepdims=True), 3) * _RADII
            radii[:, 0] = np.inf
            shares = np.fmin(radii[..., None] / far[:, None], 1)
            shares = np.concatenate([shares, 2 * shares[:, :1]], axis=1)
            mixes.append(-(shares * gradient[:, None]) @ directions)
            mends.append((shares >= 1)[..., None] * directions[:, None])
        return np.concatenate(mixes, axis=1), np.concatenate(mends, axis=1)

    def descend(self, x: Array, rows: Index, local: Quadratic) -> tuple[Array, Array, Array]:
        """The best of the trials, the fall in the sum as a share of it, and the move in the metric."""
        chart, found = self.chart, local.jacobian
        mixes, mends = self._trials(x, rows, local)
        if chart.bounded:
            mixes *= np.minimum(chart.room(x, mixes @ found.steps) * (1 + 1e-9), 1)[..., None]
        A, here = found.slopes @ local.root.mT, local.residuals[:, None]
        straight = mixes[:, :1] @ found.slopes
        expected, pulls = here + mixes @ A, mends @ A[:, None]
        points, values = [], []
        for _ in range(
            3
        ):  # each try reveals a bend, which the next corrects, so as to follow a curved valley
            points.append(chart.clip(x[:, None] + mixes @ found.steps))
            values.append(self.values(points[-1], rows))
            bend = np.nan_to_num(values[-1] @ local.root.mT - expected, posinf=0, neginf=0)
            mixes = mixes - ((pulls @ bend[..., None]).mT @ mends)[:, :, 0]
        changes = np.concatenate(values, axis=1) - found.centre[:, None]
        gains, each = _gains(changes @ local.root.mT, here), np.arange(len(x))

        # Newton's step is right where rounding hides every gain, and where the functions prove linear.
        noise = 10 * found.noise @ local.root.mT
        blur = np.abs([_gains(noise, here), _gains(-noise, here)]).max(axis=(0, 2)) + 1e-15
        trusted = (gains.max(axis=1) < blur) & (gains[:, 0] > -blur)
        miss, meant = (
            lengths(part @ local.metric.mT)[:, 0] for part in (changes[:, :1] - straight, straight)
        )
        trusted |= (miss < 1e-5 * meant) & local.regular
        best = np.where(trusted, 0, gains.argmax(axis=1))
        gain = gains[each, best]
        move = lengths((changes[each, best][:, None] @ local.metric.mT)[:, 0])
        better = trusted | (gain > 0)
        ends = np.where(better[:, None], np.concatenate(points, axis=1)[each, best], x)
        return ends, np.where(trusted, 0, np.where(better, gain, -1)), move

    def release(self, x: Array, snapped: Mask, rows: Index, local: Quadratic) -> tuple[Index, Index, Array]:
        """The members whose sum falls as a coordinate leaves its bound, which one, and the lower point."""
        chart, (at, j) = self.chart, np.nonzero(snapped & local.known[:, None])
        if not len(at):
            return at, j, x[at]
        local, each = local.take(at), np.arange(len(at))
        found, here = local.jacobian, local.residuals[:, None]
        span = np.minimum(chart.sizes(x[at], rows[at]), chart.high - chart.low)[each, j]
        points = x[at, None].repeat(len(_INWARD), axis=1)
        points[each, :, j] += np.where(x[at, j] == chart.high[j], -span, span)[:, None] * _INWARD
        change = self.values(points, rows[at]) - found.centre[:, None]
        telling = lengths(change @ local.metric.mT) > 3 * SAME
        directions = local.directions * ~local.flat[..., None]
        pulls = directions @ found.slopes @ local.root.mT
        others = np.nan_to_num(change @ local.root.mT @ pulls.mT) @ directions
        points = chart.clip(points - others @ found.steps)
        change = self.values(points, rows[at]) - found.centre[:, None]

        # What the other coordinates could still remove does not count. It may be all rounding.
        Q = orthonormal(pulls, local.seen)[1]
        change, here = (part - part @ Q.mT @ Q for part in (change @ local.root.mT, here))
        gains = np.where(telling, _gains(change, here), -np.inf)
        best = gains.argmax(axis=1)
        gain = gains[each, best]
        order = np.argsort(-gain, kind="stable")
        order = order[gain[order] > 1e-7]
        chosen = order[np.unique(at[order], return_index=True)[1]]
        return at[chosen], j[chosen], points[chosen, best[chosen]]


def _gains(changes: Array, here: Array) -> Array:
    """The falls in the sum of squares as shares of it, for some changes in the residuals."""
    falls = -np.vecdot(changes, 2 * here + changes) / (2 * cost(here))
    return np.where(np.isnan(falls), -np.inf, falls)


def polish(
    squares: Squares, chart: Chart, start: Array, rows: Index, rounds: int, derivatives: bool = True
) -> Ends:
    """From each start (problems, k) in the chart, with the quadratic at the end.

    Unless its `derivatives` are wanted, the quadratic may be from a sure step before the end.
    """
    polisher, at = _Polisher(squares, chart), np.arange(len(start))
    x, snapped, steps = start.copy(), np.zeros(start.shape, bool), None
    least, (since, stalls) = np.full(len(start), np.inf), np.zeros((2, len(start)), np.intp)
    for round_ in range(rounds + 1):
        local = polisher.survey(x, snapped, rows[at], steps)
        move, drift, folds = remaining(local)
        small = local.known & (move < SMALL) & (folds < GAIN) & ((drift < SMALL) | ~local.regular)
        small &= ~local.falling.any(axis=1)
        last = x + (local.step[:, None] @ local.jacobian.steps)[:, 0]
        inside = local.regular & (last == chart.clip(last)).all(axis=1)
        sure = local.known & inside & (move < SURE[0]) & (drift < SURE[1]) & ~local.falling.any(axis=1)
        sure &= np.abs(local.step).sum(axis=1) < 2  # among the stencil's points, which all have values
        small |= sure & (not derivatives)
        going = local.known & ~small & (stalls < 3) & (round_ < rounds)
        if squares.root is None:  # a metric that moves can lead round in circles, or off to infinity
            size = lengths(local.residuals)
            lower = size < 0.9 * least[at]
            least[at[lower]], since[at[lower]] = size[lower], round_
            going &= (round_ < since[at] + WANDERING) & ~snapped.any(axis=1)
        ahead, freed = np.where(sure[:, None], last, x), snapped.copy()
        stalls += going & sure
        if len(some := np.flatnonzero(going & ~sure)):
            ahead[some], gain, move = polisher.descend(x[some], rows[at[some]], local.take(some))
            walled = ((ahead[some] == chart.nearest_bound(ahead[some])) & ~snapped[some]).any(axis=1)
            stalls[some] = np.where(walled | (gain > 10 * GAIN), 0, stalls[some] + 1)
            going[some] = gain >= 0
        leaving = np.zeros(len(at), bool)
        if snapped.any():
            some, j, points = polisher.release(x, snapped & ~going[:, None], rows[at], local)
            ahead[some], freed[some, j], stalls[some], leaving[some] = points, False, 0, True
            going[some] = round_ < rounds

        taken = small & inside & (rounds > 0)
        found = Ends(np.where(taken[:, None], last, x), snapped, local, taken, leaving)
        if not round_:
            ends = found
        else:
            ends.put(at, found)
        if not going.any():
            break
        at, x, snapped, stalls = at[going], ahead[going], freed[going], stalls[going]
        steps = local.jacobian.steps[going]
    return ends
