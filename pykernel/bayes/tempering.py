"""Sequential Monte Carlo from the prior to the posterior, along prior × likelihood^power."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index
from .fitting import first_mixture, refit
from .mixture import Mixture, log_sum
from .moves import Chains, even_chances
from .target import Points, Target

KEPT = 0.5  # the effective share of the particles after each rise of the power
FORGOTTEN = 0.25  # the correlation with their last places, at which they have moved enough
MOST_SWEEPS = 4
LONG_WAY = 6  # stages


class Cloud(NamedTuple):
    points: Points
    mixture: Mixture
    chances: Array
    evidence: float  # rough, and apt to be low; NaN if the budget ran out on the way
    solved: float  # the share of the prior, within its bounds, that has a likelihood
    stages: list[Array]  # all the particles of the prior, then some at each power


def _rise(like: Array, room: float) -> float:
    """The largest rise of the power, up to `room`, that keeps enough of the particles."""
    gaps = like - like.max()

    def keeps(rise: float) -> bool:
        weights = np.exp(rise * gaps)
        return weights.sum() ** 2 >= KEPT * len(like) * (weights @ weights)

    if keeps(room):
        return room
    low, high = -720.0, math.log(room)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps(math.exp(middle)) else (low, middle)
    return math.exp(low)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Index:
    """Systematically, from log weights, and then shuffled."""
    edges = np.exp(weights - log_sum(weights)).cumsum()[:-1]
    return rng.permutation(np.searchsorted(edges, (np.arange(count) + rng.random()) / count))


def temper(target: Target, count: int, budget: int, rng: np.random.Generator) -> Cloud:
    """It may spend half of what the first draws leave of the budget."""
    points, solved = target.start(count, rng)
    mixture = first_mixture(target.joint.encode(target.joint.draw(count, rng)))
    evidence, power, chances = math.log(solved * target.joint.mass), 0.0, even_chances()
    stages, pool, worth = [points.z], points, 1.0
    limit = (target.spent + budget) / 2
    while power < 1 and target.spent < limit:
        if len(stages) % LONG_WAY == 0:  # the prior is vague or far off, and the budget must last
            count = min(count, max(count // 2, 8 * target.dimension, 256))
        rise = _rise(points.like, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        evidence += float(log_sum(rise * points.like)) - math.log(len(points.like))
        # The mixture learns from every point that the particles passed, which are more than their last.
        lesson = pool.z[resample(rise * pool.like, min(len(pool.z), 2 * count), rng)]
        mixture = refit(mixture, lesson, KEPT * worth * len(points.z) / len(lesson), rng)
        chains = Chains(
            target, points.take(resample(rise * points.like, count, rng)), mixture, power, chances
        )
        passed: list[list[Array]] = []
        while len(passed) < MOST_SWEEPS and chains.memory.mean() > FORGOTTEN:
            chains.sweep(rng)
            passed.append([array.copy() for array in chains.points])
        points, pool = chains.points, Points._make(map(np.concatenate, zip(*passed, strict=True)))
        chances, worth = chains.better_chances(), max(1 - chains.memory.mean(), 0.25)
        stages.append(points.z[:128].copy())
    return Cloud(points, mixture, chances, evidence if power == 1 else math.nan, solved, stages)
