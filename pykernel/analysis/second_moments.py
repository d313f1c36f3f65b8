"""The variances and autocovariances of one process, where it may have unit roots.

A series whose moments are infinite, or cannot be made accurate, has NaN.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import linalg

from .._arrays import Array, Complex, Mask
from .._cached import cached_property
from .._linalg import diagonal, lyapunov, solve
from ..process.base import Process
from ..process.spectra import units
from ..process.statespace import StateSpace

UNIT_ROOT = 1e-10  # the distance from the unit circle within which a root is on it
FEW_STATES = 40  # up to which a Lyapunov equation a shock is quicker than a sum
SETTLED = 1e-26  # of a variance: a term that ends its sum, or another variance that is only its rounding
AGREEMENT = 1e-10  # of a sum with its twin
MAX_LAGS = 10_000


def moment_names(nlags: int) -> list[str]:
    return ["sd", *(f"ac{lag}" for lag in range(1, nlags + 1))]


class SecondMoments(ABC):
    @abstractmethod
    def own(self, nlags: int) -> Array:
        """(nlags + 1, p): each series' own autocovariances."""

    @abstractmethod
    def covariance(self) -> Array:
        """(p, p)"""

    @abstractmethod
    def parts(self, root: Array) -> Array:
        """(p, shocks): the variances that each column of `root` gives, as the shocks' covariance."""

    def table(self, nlags: int) -> Array:
        """(p, nlags + 1): standard deviations, and then autocorrelations."""
        acov = self.own(nlags)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.vstack([np.sqrt(np.abs(acov[0])), acov[1:] / acov[0]]).T

    def shares(self, root: Array) -> Array:
        parts = self.parts(root)
        with np.errstate(invalid="ignore"):
            return np.asarray(parts / parts.sum(axis=1, keepdims=True))

    def correlations(self) -> Array:
        cov = self.covariance()
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(cov / np.outer(*[np.sqrt(cov.diagonal())] * 2))


def _squared_responses(A: Array, B: Array, Z: Array, roots: Complex) -> Array | None:
    """(p, shocks): the sum of (Z A^h B)² over all h. None where that is too slow, or fails its check.

    The map z -> (z - a) / (1 - a z) leaves the sum as it is, and draws slow roots away from the unit circle.
    The check is a twin with other rounding errors: the same system in other units.
    """
    shifts, identity, c = 1 - 2.0 ** -np.arange(12), np.eye(len(A)), units(len(A))[:, None]
    radii = np.abs((roots - shifts[:, None]) / (1 - shifts[:, None] * roots)).max(axis=1)
    steps = math.log(SETTLED) / 2 / np.log(np.maximum(radii, 0.1))
    best, most = steps.argmin() if steps[0] > 2 * len(A) else 0, 20 * len(A)
    if steps[best] > most:
        return None
    A, X, Z = np.array([A, c * A / c.T]), np.array([B, c * B]), np.array([Z, Z / c.T])
    if a := shifts[best]:
        both = solve(identity - a * A, np.concatenate([A - a * identity, math.sqrt(1 - a * a) * X], axis=-1))
        A, X = both[..., : len(identity)].copy(), both[..., len(identity) :]
    parts, sizes = np.zeros((2, Z.shape[1], B.shape[1])), np.zeros(len(identity))
    for _ in range(2 * most):
        parts += (Z @ X) ** 2
        sizes += (term := np.vecdot(X[0], X[0]))
        if (term <= SETTLED * sizes).all():
            totals = parts[0].sum(axis=1, keepdims=True)
            agreed = np.abs(parts[0] - parts[1]) <= AGREEMENT * totals + SETTLED * totals.max()
            return np.asarray(parts[0]) if agreed.all() else None
        X = A @ X
    return None


class Unfiltered(SecondMoments):
    """From the stationary variance of the states that are left once the unit roots are taken out."""

    def __init__(self, system: StateSpace) -> None:
        self._system = system

    @cached_property
    def _stable_part(self) -> tuple[Array, Array, Array, Mask, Complex]:
        """Transition, impact and design without the unit roots; the series that have none; and the roots."""
        A, B, Z = self._system.transition, self._system.impact, self._system.design
        if (np.abs(roots := np.linalg.eigvals(A).astype(complex)) < 1 - UNIT_ROOT).all():
            return A, B, Z, np.ones(len(Z), bool), roots
        # A repeated unit root is found only to the square root of the rounding.
        T, U, count = linalg.schur(A, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 - 1e-6)
        loadings = Z @ U
        stationary = (np.abs(loadings[:, :count]) <= 1e-9 * np.abs(Z).max(axis=1, keepdims=True)).all(axis=1)
        left = roots[np.argsort(np.abs(roots))[: len(A) - count]]
        return T[count:, count:], (U.T @ B)[count:], loadings[:, count:], stationary, left

    @property
    def stationary(self) -> Mask:
        return self._stable_part[3]

    @cached_property
    def _with_state(self) -> Array:
        """(states, p): their covariance with the series."""
        A, B, Z, stationary, _ = self._stable_part
        return np.where(stationary, lyapunov(A, B @ self._system.cov @ B.T) @ Z.T, np.nan)

    def own(self, nlags: int) -> Array:
        (A, _, Z, stationary, _), moved, out = self._stable_part, self._with_state, []
        for lag in range(nlags + 1):
            out.append((Z * moved.T).sum(axis=1) + self._system.noise * (lag == 0))
            moved = A @ moved
        return np.where(stationary, out, np.nan)

    def covariance(self) -> Array:
        cov = self._stable_part[2] @ self._with_state + np.diag(self._system.noise)
        return np.where(self.stationary & self.stationary[:, None], cov, np.nan)

    def parts(self, root: Array) -> Array:
        A, B, Z, stationary, roots = self._stable_part
        columns = (B @ root).T[..., None]
        if len(A) <= FEW_STATES:
            parts: Any = (Z @ lyapunov(A, columns * columns.mT) * Z).sum(axis=-1).T
        elif (parts := _squared_responses(A, B @ root, Z, roots)) is None:
            parts = np.array([(Z @ lyapunov(A, b * b.T) * Z).sum(axis=-1) for b in columns]).T
        return np.where(stationary[:, None], parts, np.nan)


class Stationary(SecondMoments):
    """From the autocovariances that a stationary process has itself. `seen` samples it."""

    def __init__(self, process: Any, seen: Callable[[Process], Process]) -> None:
        self._process, self._seen = process, seen

    def own(self, nlags: int) -> Array:
        return diagonal(self._seen(self._process).autocov(nlags))

    def covariance(self) -> Array:
        return np.asarray(self._seen(self._process).autocov(0)[0])

    def parts(self, root: Array) -> Array:
        return np.array([diagonal(self._seen(part).autocov(0)[0]) for part in singly(self._process, root)]).T


def singly(process: Any, root: Array) -> Iterator[Process]:
    """The process with each column of `root` as its only shock."""
    for column in root.T:
        part = copy.copy(process)
        part.cov = np.outer(column, column)
        yield part
