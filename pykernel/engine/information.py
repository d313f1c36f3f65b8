"""The expected information in the search's coordinates, roughly, from the spectrum at a few frequencies."""

import numpy as np

from .._arrays import Array, Index
from .._linalg import cholesky, solve
from ..optimize.coordinates import Coordinates
from .problem import Problem

BANDS = 7  # of frequencies, each wider than the last by one factor, since persistence tells at the lowest
LONGEST_CYCLE = 320  # rows
STEP = 1e-6
MAX_HELD = 2**22  # numbers, over the members that are taken at once
LEAST_FREE = 16  # parameters, below which a Hessian is as cheap


def information_pays(problem: Problem, free: int) -> bool:
    """It does where starts may be far off, if each series is seen in most rows, as a spectrum assumes."""
    seen = problem.panel.complete or np.isnan(problem.values).mean(axis=1).max() < 0.3
    return bool(free >= LEAST_FREE and seen and not problem.advice.tailored)


def information(problem: Problem, coordinates: Coordinates, z: Array, rows: Index, gradient: Array) -> Array:
    """(members, k, k) at z (members, k): Whittle's T/4π ∫ trace(S^-1 dS S^-1 dS) dω, and the mean's share.

    A coordinate carries none where it turns back at a bound, so its own bend times the gradient is added.
    """
    (count, k), (T, p) = z.shape, problem.values.shape[1:]
    size = 1 + MAX_HELD // ((k + 1) * (problem.specimen.nstates**2 + 4 * BANDS * p * p + T * p))
    if count > size:
        pieces = (np.s_[first : first + size] for first in range(0, count, size))
        return np.concatenate([information(problem, coordinates, z[s], rows[s], gradient[s]) for s in pieces])
    steps = STEP * np.eye(k)
    around = coordinates.decode(z[:, None] + np.concatenate([0 * steps[:1], steps, -steps]), rows)
    points = around[:, : k + 1].reshape(count * (k + 1), -1)
    edges = np.geomspace(max(0.5, T / LONGEST_CYCLE), T / 2 + 0.5, BANDS + 1)  # in cycles a sample
    S = problem.process(points).fast_spectrum(2 * np.pi / T * np.sqrt(edges[1:] * edges[:-1]))
    S = np.broadcast_to(S, (len(points), BANDS, p, p)).reshape(count, k + 1, BANDS, p, p)
    white = solve(cholesky(S[:, :1]), np.eye(p) + 0j)
    changes = white @ (S[:, 1:] - S[:, :1]) @ white.conj().mT * np.sqrt(np.diff(edges))[:, None, None]
    parts = [changes.reshape(count, k, -1).view(float)]
    if (coefficients := problem.coefficients(points)) is not None:
        assert problem.design is not None
        terms = coefficients.reshape(count, k + 1, 1, p, -1)
        means = (problem.design * (terms[:, 1:] - terms[:, :1])).sum(axis=-1) * np.sqrt(
            T / len(problem.design)
        )
        parts.append((means @ white[:, :, 0].mT).reshape(count, k, -1).view(float))
    found = sum(part @ part.mT for part in parts) / STEP**2

    own = around[..., coordinates.columns]
    up, down = ((own[:, some] - own[:, :1]).diagonal(0, 1, 2) for some in (np.s_[1 : k + 1], np.s_[k + 1 :]))
    bend = np.nan_to_num(-2 * gradient * (up + down) / (up - down) / STEP, posinf=0)
    return found + np.maximum(bend, 0)[..., None] * np.eye(k)
