"""A close look at one end that a single stencil could not confirm.

Each pass measures the rounding in the criterion, fits a step to each direction, takes a Hessian with its
errors, turns the directions so that it no longer couples them, and takes Newton's step. Passes go on until
every direction is either accurately curved or level within the errors. No parameter's scale decides which.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Index, Mask
from .bounds import NEAR, TIE, best_exit, snap
from .coordinates import Coordinates
from .curvature import doubts, uncoupled
from .derivatives import FLAT, GAIN, GENTLE, INEXACT, REMAINING_GAIN, RESOLVED, Objective, moved
from .patch import Asking, Differences, Patch, Steps

GOOD = 2e-3  # the relative error of a Hessian at which passes stop
PASSES = 7  # that may go by without climbing
LOUD = 1e-7  # rounding in the criterion that could hide the difference between a ridge and a peak
LONGEST = 1e9  # times a parameter's own step: any further, and its last bit would show in the criterion
_MULTIPLES = np.array([1, 0.5, 0.25, 0.06, 0.015, 2e-3, 2, 4, 16])


class Finding(NamedTuple):
    """Its arrays are as in `Peaks`, with a column for each coordinate that is not pinned."""

    z: Array
    value: float
    pinned: Mask
    spread: Array
    flat: Array
    unidentified: Mask
    inexact: Mask
    at_edge: bool = False
    rising: bool = False
    saddle: bool = False
    rough: bool = False


class _Pass:
    """One Hessian, and the verdict on each of its directions."""

    def __init__(self, patch: Patch, basis: Array, steps: Steps, found: Differences, noise: float) -> None:
        self.patch, self.steps, self.noise = patch, steps, noise
        self.shape = shape = uncoupled(found)
        self.basis = shape.turn @ basis
        self.lengths = np.fmax(patch.lengths(self.basis), 1e-300)
        self.bound = np.abs(shape.bend) + shape.error.diagonal()
        # On a ridge to infinity the curvature is real, but fades as fast as the gain does. A gain that
        # the search would not pursue there is taken at its word. Elsewhere it must first be climbed away.
        gentle = np.abs(shape.bend) < GENTLE * self.lengths**2
        gains = shape.slope * shape.newton / 2
        fading = shape.drifting & (gains < np.where(gentle, REMAINING_GAIN, GAIN))
        hollow = (shape.bend < 0) & gentle & (gains < REMAINING_GAIN)
        level = ~shape.resolved | ((fading | hollow) & shape.aligned)
        self.curved = ~level
        still = (steps.drop == 0) & (self.lengths > 1e-8)  # exactly so, which no rounding explains
        self.rough = level & (found.sharp | np.isinf(steps.drop) | ((noise > LOUD) & ~still))
        self.flat = level & ~self.rough
        self.doubts = doubts(found, shape, self.curved)
        tilts = shape.slope**2 / np.maximum(self.bound, FLAT * self.lengths**2) / 2
        self.gain, self.tilt = float(gains[self.curved].sum()), float(tilts[level].sum())
        self.upward = self.curved & (shape.bend < 0)
        self.settled = bool((shape.aligned | steps.endless)[level].all())
        self.accurate = self.settled and np.linalg.norm(self.doubts, axis=1).max() < GOOD

    @property
    def rising(self) -> bool:
        seen = 0 if self.upward.any() else self.patch.rise - 10 * self.noise  # a saddle has higher points too
        return max(self.gain + self.tilt, seen) > REMAINING_GAIN

    def move(self) -> Array:
        """Newton's step, with a push off any saddle, and up any level direction that is tilted."""
        shape = self.shape
        way = np.where(self.curved, shape.newton, 0)
        if self.tilt > REMAINING_GAIN:
            tilted = shape.slope / np.maximum(self.bound, FLAT * self.lengths**2)
            way = np.where(self.curved, way, np.clip(tilted * self.lengths, -1, 1) / self.lengths)
        push = self.upward & shape.aligned & (shape.slope * shape.newton < 0.01)
        return np.where(push, np.copysign(0.1 / np.sqrt(self.bound), shape.slope), way) @ self.basis

    def finding(self) -> Finding:
        patch, shape = self.patch, self.shape
        directions = patch.parameters(self.basis)
        spread = np.where(self.curved & ~self.upward, directions / np.sqrt(np.abs(shape.bend)), 0)
        # Each parameter in units of its own, so that no square overflows.
        unit = np.maximum(np.abs(directions).max(axis=1, keepdims=True), 1e-300)
        weights, level = np.abs(spread / unit), directions / np.sqrt(self.bound)
        variances = (weights**2).sum(axis=1)
        worst = (weights @ self.doubts * weights).sum(axis=1)
        likely = 3 * np.sqrt((weights**2 @ self.doubts**2 * weights**2).sum(axis=1))
        flat = self.flat & (shape.aligned | self.steps.endless)
        rough = ~self.curved & ~flat
        return Finding(
            patch.z,
            patch.value,
            ~patch.loose,
            spread,
            np.where(flat, directions / self.lengths, 0),
            unidentified=moved(level * flat, spread),
            inexact=(np.minimum(worst, likely) > INEXACT * variances) | moved(level * rough, spread),
            at_edge=bool((~self.curved & self.steps.walled & (self.lengths < 1e-4)).any()),
            rising=self.rising and bool(self.curved.any() or shape.slope.any()),  # a plateau does not rise
            saddle=bool((self.upward & (self.doubts.diagonal() < 1 / RESOLVED)).any()),
            rough=bool(rough.any() or (self.doubts.diagonal() > 1).any()),
        )


def together(objective: Objective, rows: Index, surveys: Sequence[Asking[Finding]]) -> list[Finding]:
    """Runs a survey for each row, with one call of the objective for the next points of all."""
    found: dict[int, Finding] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(surveys)))
    while True:
        asked = {}
        for at, values in answers.items():
            try:
                asked[at] = surveys[at].send(values)
            except StopIteration as end:
                found[at] = end.value
        if not asked:
            return [found[at] for at in range(len(surveys))]
        counts, points = [len(some) for some in asked.values()], np.concatenate(list(asked.values()))
        values = objective.value(points[:, None], rows[list(asked)].repeat(counts))[:, 0]
        answers = dict(zip(asked, np.split(values, np.cumsum(counts[:-1])), strict=True))


class Survey:
    """`climbs` is how many passes may move the point by more than rounding the optimiser's work off."""

    def __init__(self, objective: Objective, coordinates: Coordinates, row: Index, climbs: int) -> None:
        self.objective, self.coordinates, self.row, self.climbs = objective, coordinates, row, climbs

    def run(self, z: Array, value: float, on_bound: Mask) -> Asking[Finding]:
        """Settles the point with its bounds held, and then tries whether to leave one."""
        self.on_bound = on_bound
        self._begin(z, value)
        while True:
            found = yield from self._settle()
            at, height = found.z[None], np.array([found.value])
            exit_, higher = best_exit(
                self.objective, self.coordinates, at, height, self.row, self.on_bound[None]
            )
            if higher[0] == found.value:
                return found
            if self.climbs <= 0:
                return found._replace(rising=found.rising or higher[0] > found.value + REMAINING_GAIN)
            self.climbs -= 1
            self.on_bound = self.on_bound & (exit_[0] == found.z)
            self._begin(exit_[0], higher[0])

    def _begin(self, z: Array, value: float) -> None:
        self._centre(z, value)
        self.basis = self.patch.axes()
        self.own_steps: Array | None = None
        self.noise, self.levels, self.trim = 0.0, 1, np.ones(len(self.basis))

    def _centre(self, z: Array, value: float) -> None:
        pinned = self.coordinates.idle(self.on_bound[None])[0]
        self.patch = Patch(self.coordinates, z, value, self.row, pinned)

    def _settle(self) -> Asking[Finding]:
        idle, last = 0, None
        while len(self.basis):
            if (look := (yield from self._pass())) is None:
                return self._without_hessian(at_edge=True)
            checked, before = self.levels > 1, self.patch.value
            if checked and (yield from self._onto_bound(look)):
                continue
            climbing = look.rising or bool(look.upward.any())
            if checked and look.accurate and not climbing and look.gain < TIE:
                return look.finding()
            if checked and (last is None or climbing or last.value < before - TIE or look.settled):
                last = look.finding()
            if last and (idle >= PASSES or (checked and climbing and self.climbs <= 0)):
                return last
            self.basis, self.levels = look.basis, 2 if climbing or not checked else 3
            if checked and not climbing:
                self._shorten(look)
            if self.climbs > 0 or not climbing:
                yield from self._advance(look)
            gained = self.patch.value - before
            self.climbs -= climbing
            idle += not (climbing and gained > max(1e-3, 0.03 * min(look.gain, 1)))
        return self._without_hessian(at_edge=False)

    def _without_hessian(self, at_edge: bool) -> Finding:
        patch, none = self.patch, np.zeros(len(self.patch.theta), bool)
        empty = np.zeros((len(none), len(self.basis)))
        return Finding(patch.z, patch.value, ~patch.loose, empty, empty, none, none, at_edge)

    def _fit_steps(self) -> Asking[tuple[Array, Steps]]:
        """Steps whose second differences stand well clear of the rounding, which is measured at them."""
        patch, limit = self.patch, np.full(len(self.basis), np.inf)
        if self.own_steps is not None:
            limit = LONGEST * (self.own_steps / np.abs(self.basis)).min(axis=1)
        noise = self.noise or patch.least_noise
        for _ in range(4):
            target = min(2e5 * noise, max(1e-4, 5e3 * noise))
            targets = np.minimum(np.maximum(target * self.trim, 1e3 * noise), 1)
            steps = yield from patch.steps(self.basis, targets, limit)
            # A parameter that changes nothing at any distance keeps a modest step.
            blank = (steps.endless | steps.walled) & (steps.drop == 0) & (steps.multiples > 1e20)
            blank |= steps.endless & np.isinf(limit)
            basis = self.basis * np.where(blank, 1, steps.multiples)[:, None]
            assumed, noise = noise, (yield from patch.noise(basis))
            if assumed / 30 < noise < 5 * assumed:
                break
        self.noise = min(max(noise, assumed / 2), 10 * noise)
        if self.own_steps is None:
            self.own_steps = np.where(blank | steps.fenced | steps.walled, np.inf, np.abs(basis.diagonal()))
        return basis, steps

    def _pass(self) -> Asking[_Pass | None]:
        basis, steps = yield from self._fit_steps()
        for _ in range(6):
            found = yield from self.patch.differences(basis, self.noise, self.levels)
            if (known := np.isfinite(found.error)).all():
                return _Pass(self.patch, basis, steps, found, self.noise)
            own = ~known.diagonal()
            blocked = own if own.any() else ~known.all(axis=1)
            basis = basis / np.where(blocked, 4, 1)[:, None]
            outside = np.isnan(found.error).any(axis=1)
            steps = steps._replace(
                fenced=steps.fenced | (blocked & outside), walled=steps.walled | (own & ~outside)
            )
        return None

    def _shorten(self, look: _Pass) -> None:
        """Asks less of the steps along which the higher derivatives outweigh the rounding."""
        sizes = np.sqrt(np.abs(look.shape.bend))
        long = look.shape.error > np.maximum(GOOD / 10 * np.outer(sizes, sizes), 30 * self.noise)
        self.trim[(long & look.curved).any(axis=1) & look.curved & look.shape.aligned] /= 6

    def _advance(self, look: _Pass) -> Asking[None]:
        """Moves to the highest point met, but for Newton's own if rounding cannot tell them apart."""
        patch, move = self.patch, look.move()
        multiples = _MULTIPLES if look.gain + look.tilt > GAIN or look.upward.any() else _MULTIPLES[:1]
        rises = yield from patch.rises(multiples[:, None] * move)
        if np.isnan(rises[0]):
            yield from patch.rises(patch.room(move) * np.array([1, 0.999, 0.9])[:, None] * move)
        if rises[0] > patch.rise - max(20 * self.noise, GAIN * look.flat.any()) or (
            patch.rise < REMAINING_GAIN and rises[0] > -20 * self.noise and look.flat.any()
        ):
            self._go(patch.search(move[None])[0], patch.value + rises[0])
        else:
            self._go(patch.best, patch.value + patch.rise)

    def _go(self, z: Array, value: float) -> bool:
        """Returns whether a further bound holds there."""
        at, height = z[None].copy(), np.array([value])
        on_bound = snap(self.objective, self.coordinates, at, height, self.row)[0] | self.on_bound
        if more := bool((on_bound != self.on_bound).any()):
            self.on_bound = on_bound
            self._begin(at[0], height[0])
        else:
            self._centre(z, value)
        return more

    def _onto_bound(self, look: _Pass) -> Asking[bool]:
        """Follows a direction to the end of the domain, if that is too near to measure it, or is higher."""
        patch = self.patch
        cramped = look.steps.fenced & (~look.curved | (look.doubts.diagonal() > GOOD))
        for direction in (*look.basis[cramped], *-look.basis[cramped]):
            if (share := patch.room(64 * direction)) == 1:
                continue
            move = 64 * share * direction[None]
            rise, end = (yield from patch.rises(move))[0], patch.search(move)[0]
            near = np.abs(end - patch.search(0 * move)[0]).max() < NEAR
            if (near and abs(rise) < TIE) or (rise >= TIE and self.climbs > 0):
                if self._go(end, patch.value + rise):
                    return True
                self.patch = patch
        return False
