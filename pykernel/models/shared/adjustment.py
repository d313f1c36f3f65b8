"""What the models with quadratic adjustment costs share."""

import numpy as np

from ..._arrays import Array


def decision_root(cost: Array, slope: Array, b: float) -> tuple[Array, Array]:
    """ρ and κ that solve cost [b E n(t + 1) + n(t - 1)] - slope n(t) = x(t) as

        n(t) = ρ n(t - 1) - Σ (bρ)^j E x(t + j) / κ.

    Nothing is divided by the cost, which may be zero.
    """
    ratio = cost / slope
    kappa = slope * (1 + np.sqrt(1 - 4 * b * ratio * ratio)) / 2
    return cost / kappa, kappa
