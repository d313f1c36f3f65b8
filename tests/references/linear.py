"""Linear rational-expectations equations solved with no roots at all: one long path, as one sparse system."""

import mpmath as mp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def responses(terms, loadings, steps, horizon=400):
    """(steps + 1, n, shocks) for the sum of matrix E(t + known) y(t + shift) + loadings[lag] e(t - lag) = 0.

    `terms` maps (shift, known) to a matrix, with known <= 0. The shock strikes at 0, so an expectation made
    before that is zero, and any other is right. The path is held at zero after `horizon` periods.
    """
    n, shocks = loadings[0].shape
    system = sum(
        sparse.kron(
            sparse.diags(1.0 * (np.arange(horizon) + known >= 0)) @ sparse.eye(horizon, k=shift), matrix
        )
        for (shift, known), matrix in terms.items()
    )
    right = np.zeros((horizon, n, shocks))
    right[: len(loadings)] = -np.array(loadings)
    return splu(system.tocsc()).solve(right.reshape(-1, shocks)).reshape(horizon, n, shocks)[: steps + 1]


def stable_roots(ahead, now, before):
    """How many roots of det(ahead z² + now z + before) are inside the unit circle, by its winding number."""
    z = np.exp(2j * np.pi * np.linspace(0, 1, 2001))[:, None, None]
    with np.errstate(divide="ignore", invalid="ignore"):  # on ARM, NumPy warns of complex determinants
        phase = np.unwrap(np.angle(np.linalg.det(ahead * z**2 + now * z + before)))
    return round((phase[-1] - phase[0]) / (2 * np.pi)), np.abs(np.diff(phase)).max() < 0.5


def precise_rules(ahead, now, before, loadings):
    """T and R of y = T y(-1) + R e for ahead y(+1) + now y + before y(-1) + loadings e = 0, in mpmath.

    By cyclic reduction on all the variables.
    """
    up, middle, down, first = ahead, now, before, now
    while mp.norm(up) * mp.norm(down) > mp.eps:
        inverse = middle**-1
        forth, back = inverse * up, inverse * down
        first, middle = first - up * back, middle - up * back - down * forth
        up, down = -up * forth, -down * back
    return -(first**-1) * before, -(first**-1) * loadings


def solved(layout, values):
    """The rules and the slopes that a model with these coefficients gets, by whichever route."""
    rules, codes, slopes = layout._kernel(values, None)
    layout.settle(values, codes, rules[..., : layout.lagged], rules[..., layout.lagged :], slopes)
    return rules, slopes
