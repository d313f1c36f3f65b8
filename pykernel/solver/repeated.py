"""Repeated unit roots, which rounding scatters to both sides of the unit circle.

It moves an m-fold root by its own m-th root, but leaves the polynomial of those m roots as it was.
"""

import numpy as np

from .._arrays import Complex

NEAR = 0.03  # the furthest that a root is scattered
ROUNDED = 1e-10  # what rounding may do to that polynomial
MOST_REPEATS = 8


def gather(roots: Complex, radius: float) -> list[tuple[int, float]]:
    """Puts such roots (members, count) at their centre, in place, if some have strayed beyond `radius`.

    Returns those members, each with a radius that holds its roots as they were.
    """
    sizes, out = np.abs(roots), []
    near = np.abs(sizes - 1) < NEAR
    strays = near & (sizes >= radius)
    for k in np.flatnonzero(strays.any(axis=1) & (near.sum(axis=1) > 1)).tolist():
        own, reach = roots[k], 0.0
        for at in np.flatnonzero(strays[k]):
            distances = np.abs(own - own[at])
            nearest = np.argsort(distances)[: min((distances < 2 * NEAR).sum(), MOST_REPEATS)]
            while len(nearest) > 1 and abs(own[at]) >= radius:
                centre = own[nearest].mean()
                if abs(centre) < radius and np.abs(np.poly(own[nearest] - centre)[1:]).max() < ROUNDED:
                    own[nearest], reach = centre, max(reach, sizes[k, nearest].max())
                nearest = nearest[:-1]
        if reach:
            out.append((k, 2 * reach - 1))
    return out
