"""From the prior to draws of the posterior.

1. Tempering carries particles from the prior, and so finds the modes that have some width.
2. Climbs from particles of every stage find the narrow ones, which join the mixture by Laplace's method.
3. Chains run in rounds that grow longer. Each round's moves come from a mixture that was fitted to the rounds
   before. Metropolis' rule makes the weights of the modes right, whatever the first two stages made of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .diagnostics import MOST_DRIFT, Mixing, drift, mixing, rough_size
from .evidence import bridge
from .fitting import DOFS, Anchor, anchored, funnels, probing, refit
from .mixture import Component, Mixture, log_sum
from .moves import Chains
from .peaks import Peak, distinct_peaks, highest
from .target import Points, Target
from .tempering import Cloud, resample, temper

GROWTH = 1.4  # of a round over the one before
SLOW_GROWTH = 1.15  # while the chains drift, when a fresh mixture helps them more than a longer round
WINDOW = 3  # the last rounds, whose draws are kept
MOST_STORED = 80  # points of each chain in a round
WORTH_WHILE = 3.3  # times what it cost to find the posterior, that a run may spend without need
GOOD = 0.25  # effective draws a likelihood, at which the mixture is left as it is
EMPHASIS = 0.3  # the power of the posterior over the mixture, by which a point counts
SETBACK = 0.5  # in the draws' mean log density, at which a new mixture is dropped
EVIDENCE_ERROR = 0.05
NEGLIGIBLE = 1e-5  # a peak's share of the mass


class Round(NamedTuple):
    points: Points  # with the axes (stored, chains) in front
    weights: Array  # (stored, chains): the log of the target over the round's mixture
    trials: Array  # (draws, chains): the same for its independent draws
    stride: int  # sweeps between two stored points


@dataclass(frozen=True)
class Run:
    """What the sampler found."""

    theta: Array  # (draws, chains, k)
    log_posterior: Array  # (draws, chains): the log-likelihood plus the log prior
    prior_theta: Array  # (draws, k): of the prior, where the model has a likelihood
    mixing: Mixing
    evidence: float
    evidence_error: float
    tempered_evidence: float  # NaN if the tempering was cut short
    solved: float  # the share of the prior, within its bounds, that has a likelihood
    peaks: Array  # (peaks, k)
    shares: Array  # (peaks,): of the draws, that are nearest to each
    mode: Array  # (k,)
    mode_height: float
    laplace: float  # the log evidence from the curvature at the mode; NaN if that is on an edge
    likelihoods: int
    wanted: int  # effective draws
    climbs: int  # in search of modes
    funnels: Array  # (free,): how steeply the others' spreads change along each


def _scouts(cloud: Cloud, count: int) -> Array:
    """Starts for the climbs: the best particle, then as many from the prior as from all later stages."""
    stages = np.linspace(1 - len(cloud.stages), len(cloud.stages) - 1, count).clip(0).round().astype(int)
    best = cloud.points.z[(cloud.points.prior + cloud.points.like).argmax()]
    return np.array([best, *(cloud.stages[s][i % len(cloud.stages[s])] for i, s in enumerate(stages))])


def _anchors(peaks: list[Peak], evidence: float) -> list[Anchor]:
    masses = np.array([peak.mass for peak in peaks])
    shares = np.exp(masses - np.fmax(log_sum(masses), evidence))
    return [
        Anchor(Component(peak.z, peak.root, DOFS[2]), share)
        for peak, share in zip(peaks, shares, strict=True)
        if share > NEGLIGIBLE
    ]


def _round(chains: Chains, sweeps: int, rng: np.random.Generator) -> Round:
    stride = 2 ** max(math.ceil(math.log2(sweeps / MOST_STORED)), 0)
    stored, trials = [], []
    for done, offered in enumerate(chains.sweeps(stride * math.ceil(sweeps / stride), rng), 1):
        if offered is not None:
            trials.append(offered)
        if done % stride == 0:
            stored.append([array.copy() for array in (*chains.points, chains.weights)])
    z, prior, like, weights = map(np.array, zip(*stored, strict=True))
    return Round(Points(z, prior, like), weights, np.array(trials), stride)


def _pooled(rounds: list[Round]) -> tuple[Points, list[tuple[Array, Array]]]:
    """At one stride: the points, and what the bridge needs."""
    longest = max(part.stride for part in rounds)
    kept = [np.s_[longest // part.stride - 1 :: longest // part.stride] for part in rounds]
    points = [[array[at] for array in part.points] for part, at in zip(rounds, kept, strict=True)]
    weights = [(part.trials, part.weights[at]) for part, at in zip(rounds, kept, strict=True)]
    return Points._make(map(np.concatenate, zip(*points, strict=True))), weights


def _learned(mixture: Mixture, rounds: list[Round], rng: np.random.Generator) -> Mixture:
    """Chains stick where the mixture is too thin. So the points there count for more in the next one.

    That also magnifies the noise of a fit, unless the draws are many for its size.
    """
    pool = _pooled(rounds)[0]
    z = pool.z.reshape(-1, pool.z.shape[-1])
    weights = (pool.prior + pool.like).ravel() - mixture.weigh(z)[0]
    size = float(np.median(rough_size(pool.z)))
    power, worth = EMPHASIS * min(size / (10 * z.shape[1] ** 2), 1), size / len(z)
    weights = power * np.minimum(weights, np.quantile(weights, 0.99))
    z = z[resample(weights, len(z), rng)]
    new, some = probing(refit(mixture, z, 0.8 * worth, rng, warped=True), z, 0.8 * worth), z[:1000]
    return new if (new.weigh(some)[0] - mixture.weigh(some)[0]).mean() > -SETBACK else mixture


class Draws(NamedTuple):
    points: Points  # with the axes (draws, chains) in front
    mixing: Mixing
    evidence: float
    error: float
    funnels: Array


def _draws(
    target: Target, cloud: Cloud, anchors: list[Anchor], wanted: int, budget: int, rng: np.random.Generator
) -> Draws:
    d, count = target.dimension, _chains(wanted)
    mixture, chances = anchored(cloud.mixture, anchors, bold=True), cloud.chances
    points, rounds = cloud.points.take(np.arange(count) % len(cloud.points.z)), list[Round]()
    sweeps, done, allowance = max(16.0, 2 * d), 0, WORTH_WHILE * target.spent
    while True:
        last = (left := (budget - target.spent) // count) < (1 + GROWTH / 2) * sweeps
        chains = Chains(target, points, mixture, 1.0, chances)
        rounds = [*rounds, _round(chains, max(left if last else int(sweeps), 16), rng)][-WINDOW:]
        done += 1
        kept = rounds[-max(done - 2, 1) :]  # the first two are warm-up, unless there are no others
        pool, weights = _pooled(kept)
        sizes, settled = rough_size(pool.z), drift(pool.z).max() < MOST_DRIFT
        target.tell(f"sampling, {sizes.min():,.0f} effective draws")
        # Chains must be long against their memory, or its measure is not to be trusted. And once so much has
        # been spent on finding the posterior, more draws are cheap.
        cost = sum(part.weights.size * part.stride for part in kept)
        earned = target.spent + GROWTH * sweeps * count > allowance or sizes.min() > 6 * wanted
        if last or (done > 3 and settled and earned and sizes.min() > 2 * wanted):
            evidence, error = bridge(weights, float(np.median(sizes)) / pool.like.size)
            if last or error < EVIDENCE_ERROR:
                theta = target.joint.decode(pool.z.reshape(-1, d))[0][:, target.joint.free]
                if (found := mixing(theta.reshape(pool.z.shape), pool.z)).enough(wanted) or last:
                    return Draws(pool, found, evidence, error, funnels(mixture))
        if done == 1 or not settled or sizes.min() < GOOD * cost:
            lesson = rounds[-max(done - 1, 1) :] if settled else rounds[-1:]
            mixture = anchored(_learned(mixture, lesson, rng), anchors)
        points, chances = chains.points, chains.better_chances()
        sweeps *= GROWTH if settled or done <= WINDOW else SLOW_GROWTH


def _chains(wanted: int) -> int:
    return max(wanted // 8, 64)


def _shares(peaks: list[Peak], z: Array) -> Array:
    if len(peaks) < 2:
        return np.ones(len(peaks))
    masses = np.array([peak.mass for peak in peaks])
    parts = [Component(peak.z, peak.root, DOFS[2]) for peak in peaks]
    return Mixture(parts, list(np.exp(masses - masses.max()))).weigh(z)[1].mean(axis=0)


def sample(target: Target, wanted: int, budget: int, rng: np.random.Generator, hints: Array) -> Run:
    """Until every parameter has `wanted` effective draws, or about `budget` likelihoods are spent.

    Climbs also start from the points `hints` (starts, k).
    """
    d, decode = target.dimension, target.joint.decode
    target.tell("tempering")
    # A few parameters take few stages, and so can afford more particles and climbs than they need.
    spare = min(256 + 2 * wanted, 2048, 2**15 // d)
    cloud = temper(target, max(spare, 24 * d, _chains(wanted)), budget, rng)
    target.tell("climbing")
    starts = _scouts(cloud, max(min(768 // d, spare // 16), 12))
    if len(hints):
        hinted = target(target.joint.encode(hints))
        starts = np.concatenate([starts, hinted.z[np.isfinite(hinted.like)]])
    peaks = distinct_peaks(target, starts, (target.spent + budget) // 2)
    target.tell("sampling")
    draws = _draws(target, cloud, _anchors(peaks, cloud.evidence), wanted, budget, rng)
    z, shape = draws.points.z.reshape(-1, d), draws.points.like.shape
    theta, volume = decode(z)
    heights = (draws.points.prior + draws.points.like).ravel() - volume
    target.tell("finding the mode")
    mode = highest(target, np.array([z[heights.argmax()], *(peak.z for peak in peaks[:8])]))
    peaks = [peak for peak in peaks if peak.regular]
    return Run(
        theta.reshape(*shape, -1),
        heights.reshape(shape),
        decode(cloud.stages[0])[0],
        draws.mixing,
        draws.evidence,
        draws.error,
        cloud.evidence,
        cloud.solved,
        decode(np.array([peak.z for peak in peaks]).reshape(-1, d))[0],
        _shares(peaks, z),
        *mode,
        target.spent,
        wanted,
        len(starts),
        draws.funnels,
    )
