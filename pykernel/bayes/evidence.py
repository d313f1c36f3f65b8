"""The marginal likelihood by Meng and Wong's bridge between the mixture's draws and the posterior's."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from .._arrays import Array


def bridge(rounds: Sequence[tuple[Array, Array]], worth: float) -> tuple[float, float]:
    """The log evidence and its standard error.

    Each round has a mixture of its own, and gives the log of the target over it: at the mixture's draws
    (draws, chains), and at the chains' points (kept, chains). One of those points is
    `worth` that much of an independent one.

    The error comes from the scatter between the chains, which are independent. So it takes in all that
    ties a chain's points to each other, and to the draws that were offered to it.
    """

    def sides(evidence: float) -> tuple[Array, float]:
        """Each chain's term in an equation of mean zero, and the slope of their sum."""
        terms, slope = np.zeros(rounds[0][1].shape[1]), 0.0
        for trials, states in rounds:
            shift = math.log(worth * states.size / trials.size) - evidence
            offered, held = special.expit(trials + shift), special.expit(-states - shift)
            for side, size in ((offered, 1.0), (held, -worth)):
                terms += size * side.sum(axis=0)
                slope += abs(size) * (side * (1 - side)).sum()
        return terms, slope

    states = np.concatenate([states.ravel() for _, states in rounds])
    low, high = states.min() - 50, states.max() + 50
    if not sides(low)[0].sum() > 0 > sides(high)[0].sum():  # no draw of the mixture is near the posterior
        return math.nan, math.inf
    evidence = optimize.brentq(lambda x: sides(x)[0].sum(), low, high, xtol=1e-9)
    terms, slope = sides(evidence)
    return evidence, math.sqrt(len(terms)) * terms.std(ddof=1) / slope
