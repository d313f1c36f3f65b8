"""Fits a mixture to draws: groups are split where they fall apart, and merged where they overlap."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .mixture import Component, Mixture, pick
from .warp import Warp, fit_warp

MOST_GROUPS = 24
WIDE, WIDE_DOF = 0.04, 3.0  # the weight and the tails of a last component, which spans all the others
LEAST_WEIGHT = 0.005
DOFS = np.array([4.0, 6, 9, 16, 40])
FUNNEL = 0.25  # the sum of the squared slopes of log deviations on one coordinate
SAMPLE = 2000  # points that are enough to choose a cut
GAIN, TOTAL_GAIN = 0.2, 0.01  # in the mean log density of a group's points, and of all, to earn a split


class Anchor(NamedTuple):
    """A peak, which the mixture must cover whether or not any draw is near."""

    component: Component
    share: float  # of the posterior, roughly


class Group(NamedTuple):
    z: Array
    mean: Array
    root: Array

    @property
    def cost(self) -> float:
        """Minus the log density of its points, if their number is its weight, up to a constant for each."""
        return len(self.z) * (np.log(np.diag(self.root)).sum() - np.log(len(self.z)))


def _cut(x: Array) -> tuple[Array, Array]:
    """For each column, the threshold that best parts it into two normals, and the gain a point."""
    n, x = len(x), np.sort(x, axis=0)
    x = (x - (centre := x.mean(axis=0))) / (scale := x.std(axis=0))
    count = np.unique(np.linspace(0.02 * n + 2, 0.98 * n - 2, 49).astype(int))
    sums, squares = x.cumsum(axis=0)[count - 1], (x * x).cumsum(axis=0)[count - 1]
    gain = np.zeros(sums.shape)
    for size, first, second in ((count[:, None], sums, squares), (n - count[:, None], -sums, n - squares)):
        variance = np.maximum(second / size - (first / size) ** 2, 1e-12)
        gain += size / n * (np.log(size / n) - np.log(variance) / 2)
    best, columns = np.nan_to_num(gain, nan=-np.inf).argmax(axis=0), np.arange(x.shape[1])
    return centre + scale * x[count[best] - 1, columns], gain[best, columns]


class _Fitter:
    """`worth` is how much of an independent draw each point is."""

    def __init__(self, d: int, worth: float) -> None:
        self.d, self.worth, self.parameters = d, worth, d * (d + 3) / 2

    def group(self, z: Array, guess: Array, trust: float) -> Group:
        """The covariance leans toward that of the root `guess`, as if that came from `trust` draws."""
        mean, n = z.mean(axis=0), self.worth * len(z)
        white = (z - mean) @ np.linalg.inv(guess).T  # so that a thin ridge loses no digits
        cov = (self.worth * white.T @ white + trust * np.eye(self.d)) / (n + trust)
        values, vectors = np.linalg.eigh(cov)
        upper = np.linalg.qr((vectors * np.sqrt(np.maximum(values, trust / (n + trust)))).T, mode="r")
        return Group(z, mean, guess @ (np.asarray(upper).T * np.sign(np.diag(upper))))

    def _halves(self, whole: Group, side: Mask) -> list[Group] | None:
        for _ in range(3):
            if self.worth * min(side.sum(), (~side).sum()) < 2 * self.d + 6:
                return None
            halves = [self.group(whole.z[at], whole.root, 0.01) for at in (side, ~side)]
            scores = [
                -half.cost / len(half.z)
                - (((whole.z - half.mean) @ np.linalg.inv(half.root).T) ** 2).sum(1) / 2
                for half in halves
            ]
            side = scores[0] > scores[1]
        return halves

    def split(self, whole: Group, total: int) -> list[Group] | None:
        """Tries cuts across the most promising of the axes, the principal directions and that of the skew."""
        if self.worth * len(whole.z) < 4 * self.d + 12:
            return None
        centred = whole.z - whole.mean
        scale, white = np.linalg.norm(whole.root, axis=1), centred @ np.linalg.inv(whole.root).T
        principal = np.linalg.svd(whole.root / scale[:, None])[0][:, :2] / scale[:, None]
        views = np.column_stack([centred, centred @ principal, white @ ((white**2).sum(axis=1) @ white)])
        thresholds, gains = _cut(views[:: len(views) // SAMPLE + 1])
        price = 1.5 * self.parameters / self.worth + max(GAIN * len(white), TOTAL_GAIN * total)
        best, least = None, whole.cost - price
        for at in {int(gains.argmax()), self.d}:
            halves = self._halves(whole, views[:, at] <= thresholds[at])
            if halves and (cost := halves[0].cost + halves[1].cost) < least:
                best, least = halves, cost
        return best

    def merged(self, a: Group, b: Group, trust: float) -> Group | None:
        """Both as one, unless they are further apart than chance would make them seem."""
        small, large = sorted((a, b), key=lambda group: len(group.z))
        if np.linalg.norm(np.linalg.solve(large.root, small.mean - large.mean)) > 6 + self.d:
            return None
        both = self.group(np.concatenate([a.z, b.z]), large.root, 1)
        chance = min(0.75 * self.parameters / self.worth, len(small.z) * self.d / 4)
        return self.group(both.z, large.root, trust) if both.cost < a.cost + b.cost + chance else None

    def component(self, group: Group, warped: bool) -> Component:
        n = self.worth * len(group.z)
        if n < 5 * self.d:
            return Component(group.mean, group.root, DOFS[1])
        some = group.z[:: len(group.z) // SAMPLE + 1]
        warp = fit_warp(group.z, n) if warped and n > 10 * self.d + 50 else None
        options = []
        # The latent image has unit variance, which a t has at a smaller scale.
        for dof, shrink in zip(DOFS, np.sqrt(1 - 1.2 / DOFS), strict=True):
            options.append(Component(group.mean, group.root * shrink, dof))
            if warp:
                options.append(Component(group.mean, group.root, dof, warp.scaled(shrink)))
        return max(options, key=lambda option: np.nan_to_num(option.latent(some)[1].sum(), nan=-np.inf))


def first_mixture(z: Array) -> Mixture:
    """For draws of the prior, some of which may have overflowed."""
    z = np.where(np.isfinite(z), z, np.nan)
    low, middle, high = np.nanquantile(z, [0.16, 0.5, 0.84], axis=0)
    part = Component(middle, np.diag(high - low) / 2, WIDE_DOF)
    return Mixture([part, part], [1 - WIDE, WIDE])


def anchored(mixture: Mixture, anchors: Sequence[Anchor], bold: bool = False) -> Mixture:
    """With a component for each peak that it neglects: at the peak's own share if `bold`, or a token one."""
    parts, weights = mixture.components[:-1], list(mixture.weights[:-1])
    for part, share in anchors:
        peak = part.mean[None]
        weight = max(share if bold else min(share, WIDE), LEAST_WEIGHT)
        if not mixture.weigh(peak)[0] > part.latent(peak)[1] + np.log(weight) - 2 - 0.1 * peak.size:
            parts.append(part)
            weights.append(weight)
    return Mixture([*parts, mixture.components[-1]], [*weights, mixture.weights[-1]])


def _steep(warp: Warp) -> Mask:
    return (warp.spread**2).sum(axis=1) > FUNNEL


def funnels(mixture: Mixture) -> Array:
    """For each coordinate, the sum of the squared slopes of others' log deviations on it, on average."""
    found = np.zeros(len(mixture.components[0].mean))
    for part, weight in zip(mixture.components, mixture.weights, strict=True):
        if part.warp:
            found[part.warp.order] += weight * (part.warp.spread**2).sum(axis=1)
    return found


def probing(mixture: Mixture, z: Array, worth: float) -> Mixture:
    """With twins of each funnel that reach further along it, for the neck that no draw has entered yet.

    One has the shape of the whole. The other is fitted to the points of the narrow end alone.
    """
    parts, weights = mixture.components[:-1], list(mixture.weights[:-1])
    for at, (part, weight) in enumerate(zip(parts[:], weights[:], strict=True)):
        if not (part.warp and _steep(part.warp).any()):
            continue
        own, warps = z[mixture.weigh(z)[1].argmax(axis=1) == at], [part.warp]
        neck = own[np.argsort(part.warp.width(own), kind="stable")[: len(own) // 4]]
        if worth * len(neck) > 10 * z.shape[1] and (narrow := fit_warp(neck, worth * len(neck))):
            warps.append(narrow)
        for warp in warps:
            parts.append(
                Component(part.mean, part.root, part.dof, warp.scaled(np.where(_steep(warp), 2.0, 1.0)))
            )
            weights.append(weight / 4)
    return Mixture([*parts, mixture.components[-1]], [*weights, mixture.weights[-1]])


def refit(old: Mixture, z: Array, worth: float, rng: np.random.Generator, warped: bool = False) -> Mixture:
    """From the groups that the old components make of the points z (members, d)."""
    d, inner = z.shape[1], Mixture(old.components[:-1], list(old.weights[:-1]))
    # At the posterior itself, the old shapes come from a peak's curvature or from earlier draws.
    trust = d / 2 + warped * d * d / 5
    fitter, labels = _Fitter(d, worth), pick(inner.weigh(z)[1], rng)
    groups = [fitter.group(z[labels == at], inner.components[at].root, trust) for at in np.unique(labels)]
    alive = dict(enumerate(groups))
    for i, j in combinations(range(len(groups)), 2):
        if i in alive and j in alive and (both := fitter.merged(alive[i], alive[j], trust)):
            alive[i] = both
            del alive[j]
    waiting, groups = list(alive.values()), []
    while waiting:
        group = waiting.pop()
        if len(waiting) + len(groups) + 1 < MOST_GROUPS and (halves := fitter.split(group, len(z))):
            waiting += halves
        else:
            groups.append(group)
    whole = fitter.group(z, old.components[-1].root, 1)
    weights = [(1 - WIDE) * max(len(group.z) / len(z), LEAST_WEIGHT) for group in groups]
    wide = Component(whole.mean, whole.root, WIDE_DOF)
    mixture = Mixture(
        [*(fitter.component(x, warped and len(groups) == 1) for x in groups), wide], [*weights, WIDE]
    )
    if not warped or len(groups) == 1:
        return mixture
    # One warp that does as well as the pieces follows a ridge or a funnel beyond the points, as they cannot.
    some, single = (
        z[:: len(z) // SAMPLE + 1],
        Mixture([fitter.component(whole, True), wide], [1 - WIDE, WIDE]),
    )
    if single.weigh(some)[0].mean() > mixture.weigh(some)[0].mean() - TOTAL_GAIN:
        return single
    return Mixture([*(fitter.component(group, True) for group in groups), wide], [*weights, WIDE])
