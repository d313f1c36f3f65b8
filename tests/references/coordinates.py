"""The search's coordinates, written out for one point at a time. Complex z gives exact derivatives."""

import numpy as np

from pykernel.optimize.domains import Covariance, Deviation, Linked


def _covariance(at, free, z, theta, scale):
    root = np.zeros(at.shape, z.dtype)
    for i in range(len(at)):
        own = at[i, i]
        left = np.sqrt(scale[own]) * np.sinh(z[own]) if free[own] else np.sqrt(theta[own])
        for j in range(i):
            if free[at[i, j]]:
                root[i, j], left = left * np.sin(z[at[i, j]]), left * np.cos(z[at[i, j]])
            else:
                root[i, j] = (theta[at[i, j]] - root[i, :j] @ root[j, :j]) / root[j, j]
                left = left * np.sqrt(1 - (root[i, j] / left) ** 2)
        root[i, i] = left
    theta[at] = root @ root.T


def decode(space, free, held, scale, point):
    z, theta = np.zeros(len(free), point.dtype), held.astype(point.dtype)
    z[free], above = point, {i: (j, factor) for i, j, factor in space.floors}
    for domain, where in space.slices.values():
        if isinstance(domain, Covariance):
            _covariance(where.start + domain.positions, free, z, theta, scale)
            continue
        for i in where.start + np.flatnonzero(free[where]):
            low, high, far = 0 if i in above else domain.low, domain.high, np.sinh(z[i])
            if isinstance(domain, Deviation):
                theta[i] = scale[i] * far * np.sign(far.real)
            elif np.isfinite(low) and np.isfinite(high):
                theta[i] = low + (high - low) * np.sin(z[i]) ** 2
            elif np.isfinite(low) or np.isfinite(high):
                theta[i] = low + scale[i] * far**2 if np.isfinite(low) else high - scale[i] * far**2
            else:
                theta[i] = scale[i] * far
    for i, (j, factor) in above.items():
        theta[i] += free[i] * factor * theta[j]
    for domain, where in space.slices.values():
        if isinstance(domain, Linked) and free[where.start]:
            other = space.position[domain.other]
            theta[where] *= (domain.floor + theta[other] / scale[other]) ** domain.power
    return theta
