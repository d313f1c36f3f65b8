"""The likelihood from a wide start, for complete data on as many series as shocks, with no measurement error.

After the first row, the data and the state before them give the shocks, in units that make them white:

    e(t) = W y(t) - C x(t - 1),     x(t) = A x(t - 1) + K e(t) = M x(t - 1) + K W y(t).

The first row leaves the state at m + R u, for a white u. One pass from m gives residuals that are off by O u,
where O stacks C M^t R, and u is integrated out as a regression's coefficients are. It is the method of
csrc/likelihood/inversion.cpp, which has only the stationary start.
"""

import math

import numpy as np

from .._arrays import Array, flatten
from .._kernels.recursions import state_path
from .._linalg import EPS, cholesky, diagonal, solve
from ..process.statespace import StateSpace
from .criterion import LOG_2PI

TOLERANCE = 1e-10  # on an estimate of the error, for each value and each unit of the squares
FIRST_ORDER = 1e-4  # that estimate holds while the regression's matrix is right to this share
LEAST_STATES, LEAST_ROWS = 16, 40  # below which the filter is as quick
MAX_HELD = 2**20  # loadings of one member


def pays(system: StateSpace, T: int) -> bool:
    n, p = system.nstates, system.nseries
    return (
        system.impact.shape[-1] == p and max(p, LEAST_STATES) <= n and LEAST_ROWS <= T <= MAX_HELD / (n * p)
    )


def _whitening(loadings: Array, cov: Array) -> tuple[Array, Array, Array]:
    """For F = loadings cov loadings': the inverse of its root, log|F|, and how far they magnify rounding."""
    root = cholesky(loadings @ cov @ loadings.mT)
    white = solve(root, np.broadcast_to(np.eye(root.shape[-1]), root.shape))
    sizes = np.abs(white) @ np.abs(loadings) @ np.sqrt(diagonal(cov))[..., None]
    return white, 2 * np.log(diagonal(root)).sum(axis=-1), np.square(sizes).sum(axis=(-2, -1))


def _products(M: Array, C: Array, errors: Array) -> tuple[Array, Array]:
    """With the C M^t stacked, their products with themselves and with the errors (members, rows p)."""
    (members, p, n), count = C.shape, errors.shape[1]
    gram, moved, stack = np.empty((members, n, n)), np.empty((members, n, 1)), np.empty((count, n))
    for k in range(members):  # one at a time, so that the stack stays in the cache
        stack[:p], power, done = C[k], M[k], p
        while done < count:
            np.matmul(stack[: min(done, count - done)], power, out=stack[done : 2 * done])
            power, done = power @ power, 2 * done
        gram[k], moved[k, :, 0] = stack.T @ stack, errors[k] @ stack
    return gram, moved


@np.errstate(all="ignore")
def wide_loglike(system: StateSpace, y: Array, variance: float) -> Array:
    """Of y (members, T, p), if each state of the first row has this variance. NaN where it is in doubt."""
    (members, T, p), eye = y.shape, np.eye(system.nstates)
    A, B, cov, Z = (
        np.ascontiguousarray(np.broadcast_to(flatten(a, 2), (members, *a.shape[-2:])))
        for a in system.arrays[:4]
    )
    first, first_determinant, first_growth = _whitening(Z, variance * eye)
    seen, opening = first @ Z, first @ y[:, 0, :, None]
    mean, R = variance * seen.mT @ opening, math.sqrt(variance) * (eye - variance * seen.mT @ seen)

    white, determinant, growth = _whitening(Z @ B, cov)
    K, C = B @ cov @ (white @ Z @ B).mT, white @ Z @ A
    M, inputs, x = A - K @ C, y[:, 1:] @ white.mT, np.empty((members, T - 2, len(eye)))
    state_path(M, K, eye[None], mean.mT.copy(), inputs[:, :-1].copy(), x)
    x = np.concatenate([mean.mT, x], axis=1)
    errors = (inputs - x @ C.mT).reshape(members, (T - 1) * p)
    S, s = _products(M, C, errors)
    root = cholesky(eye + R @ S @ R)
    u = solve(root.mT, explained := solve(root, R @ s))
    residuals, in_first = np.square(errors).sum(axis=1), np.square(opening).sum(axis=(1, 2))
    squares = residuals - np.square(explained).sum(axis=(1, 2)) + in_first
    logs = first_determinant + (T - 1) * determinant + 2 * np.log(diagonal(root)).sum(axis=1)

    # An error in x(t) moves the later residuals by the roots of S's diagonal. An explosive M fails here.
    path, data = (np.sqrt(np.square(a).sum(axis=1))[..., None] for a in (x, y))
    in_x = np.abs(A) @ path
    in_e = np.abs(white) @ (np.abs(Z) @ in_x + data)
    moved = in_e.sum(axis=(1, 2)) + (np.sqrt(diagonal(S))[:, None] @ (in_x + np.abs(K) @ in_e))[:, 0, 0]
    in_S, size = variance * diagonal(S).sum(axis=1), T * p + np.abs(squares)
    error = (growth * size / p + moved * np.sqrt(size) + residuals) + first_growth * (p + in_first)
    error += in_S * (first_growth / p + np.square(u).sum(axis=(1, 2)))
    sound = (EPS * error <= TOLERANCE * size) & (EPS * in_S < FIRST_ORDER) & (size < np.inf)
    sound &= ~flatten(system.noise, 1).any(axis=1)
    return np.where(sound, -(T * p * LOG_2PI + logs + squares) / 2, np.nan)
