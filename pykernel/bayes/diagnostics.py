"""How many independent draws some chains are worth."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from .._arrays import Array

MOST_RHAT = 1.1  # of chains that are many and short. At 16 effective draws each, they have 1.06.
MOST_DRIFT = 4.0
OUTER = 0.005  # the share of the draws in a tail


class Mixing(NamedTuple):
    """For each parameter. The first three are as Vehtari and others (2021) define them."""

    bulk: Array
    tail: Array  # for the 5% and 95% quantiles
    rhat: Array
    drift: Array

    def enough(self, wanted: int) -> bool:
        sizes = np.minimum(self.bulk, self.tail)
        return bool(((sizes >= wanted) & (self.rhat < MOST_RHAT) & (self.drift < MOST_DRIFT)).all())


def _tamed(z: Array) -> Array:
    """Centred, and with tails so drawn in that a few far points cannot decide a variance."""
    low, middle, high = np.quantile(z[:: len(z) // 16 + 1], [0.05, 0.5, 0.95], axis=(0, 1))
    return np.arcsinh((z - middle) / (high - low))


def drift(z: Array) -> Array:
    """The change in location, spread or tails from the first third of the draws to the last, in its errors.

    Chains that all creep the same way agree with each other, so no other measure sees it as soon.
    """
    third, centred = len(z) // 3, _tamed(z)
    low, high = np.quantile(centred[:: len(z) // 64 + 1], [OUTER, 1 - OUTER], axis=(0, 1))
    first, last = (
        np.stack([y.mean(axis=0) for y in (x, np.abs(x), x < low, x > high)], axis=-1)
        for x in (centred[:third], centred[-third:])
    )
    changes = last - first
    sizes = np.abs(changes.mean(axis=0) / changes.std(axis=0, ddof=1)) * np.sqrt(z.shape[1])
    return np.fmax.reduce(sizes, axis=-1)  # a tail may have no draw in either third


def rough_size(z: Array) -> Array:
    """Of draws (draws, chains, d), from the scatter of the chains' means alone, which is quick."""
    z = _tamed(z)
    between = z.mean(axis=0).var(axis=0, ddof=1)
    return z.shape[1] * np.clip(np.nan_to_num(z.var(axis=(0, 1)) / between, nan=1), 1, len(z))


def mixing(theta: Array, z: Array) -> Mixing:
    """Of draws (draws, chains, d) and their coordinates. No size is put above the number of draws."""
    bulk = array_stats.ess(theta, chain_axis=1, draw_axis=0, method="bulk")
    tail = array_stats.ess(theta, chain_axis=1, draw_axis=0, method="tail", prob=(0.05, 0.95))
    rhat = array_stats.rhat(theta, chain_axis=1, draw_axis=0, method="z_scale")
    most = theta[..., 0].size
    return Mixing(np.nan_to_num(bulk).clip(0, most), np.nan_to_num(tail).clip(0, most), rhat, drift(z))
