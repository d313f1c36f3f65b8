"""Priors of a whole covariance matrix, and its coordinates on the whole line."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._arrays import Array, positive
from .._linalg import diagonal
from ..optimize.domains import Covariance
from .marginal import Marginal

WISHART, INVERSE_WISHART = type(stats.wishart(1, 1)), type(stats.invwishart(1, 1))


@dataclass(frozen=True)
class Separated:
    """What `covariance` returns."""

    deviations: Any
    eta: float


def covariance(deviations: Any, eta: float = 1.0) -> Separated:
    """A prior for a `Covariance`, with the standard deviations apart from the correlations.

    deviations
        One distribution for them all, or a list with one each.
    eta
        The correlation matrix R has a density proportional to det(R)^(eta - 1), as in Lewandowski,
        Kurowicka and Joe. At 1 it is uniform, and larger values draw the correlations toward zero.
    """
    return Separated(deviations, positive(eta, "eta"))


def _root(cov: Array) -> Array:
    """Cholesky's factors, with NaN for a matrix that is not positive definite."""
    root = np.zeros(cov.shape)
    for j in range(cov.shape[-1]):
        column = cov[..., j:, j] - (root[..., j:, :j] * root[..., j, None, :j]).sum(axis=-1)
        root[..., j:, j] = column / np.sqrt(column[..., :1])
    return root


class MatrixPrior(ABC):
    """A density of the matrix's distinct elements.

    The coordinates are the logs of its root's diagonal, and the asinh of each row's other elements in units
    of that row's diagonal. They do not depend on the series' units, but for a shift.
    """

    mass, label = 1.0, ""

    def __init__(self, domain: Covariance, given: Any) -> None:
        self.name, self.given, self.domain = domain.name, given, domain
        self.n, self.size = domain.size, len(domain.pairs)
        self._rows, self._columns = np.tril_indices(self.n, -1)

    @abstractmethod
    def _density(self, root: Array) -> Array: ...

    @abstractmethod
    def _matrices(self, count: int, rng: np.random.Generator) -> Array: ...

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.domain.entries(self._matrices(count, rng))

    def logpdf(self, values: Array) -> Array:
        found = self._density(_root(values[..., self.domain.positions]))
        return np.where(np.isnan(found), -np.inf, found)

    def decode(self, z: Array) -> tuple[Array, Array]:
        n = self.n
        root = np.tile(np.eye(n), (len(z), 1, 1))
        root[:, self._rows, self._columns] = np.sinh(z[:, n:])
        root *= np.exp(z[:, :n, None])
        slope = n * math.log(2) + (n + 1) * z[:, :n].sum(axis=1) + np.log(np.cosh(z[:, n:])).sum(axis=1)
        return self.domain.entries((root[:, :, None] * root[:, None]).sum(axis=-1)), slope

    def encode(self, values: Array) -> Array:
        root = _root(values[:, self.domain.positions])
        sizes = diagonal(root)
        return np.hstack(
            [np.log(sizes), np.arcsinh(root[:, self._rows, self._columns] / sizes[:, self._rows])]
        )


class _Wishart(MatrixPrior):
    """Or its inverse."""

    def __init__(self, domain: Covariance, given: Any) -> None:
        super().__init__(domain, given)
        if given.dim != self.n:
            raise ValueError(f"the prior of {self.name} is for a matrix of size {given.dim}, not {self.n}")
        self._inverse, self._scale = isinstance(given, INVERSE_WISHART), np.linalg.cholesky(given.scale)
        self.label = f"{'inv' * self._inverse}wishart({given.df:.4g})"
        self._constant = 0.0
        self._constant = float(given.logpdf(given.scale) - self._density(self._scale))
        if not math.isfinite(self._constant):
            raise ValueError(f"the prior of {self.name}, {self.label}, is improper")

    def _density(self, root: Array) -> Array:
        scale = np.broadcast_to(self._scale, root.shape)
        lower, ratio = (root, scale.copy()) if self._inverse else (scale, root.copy())
        for i in range(self.n):
            ratio[..., i, :] -= (lower[..., i, :i, None] * ratio[..., :i, :]).sum(axis=-2)
            ratio[..., i, :] /= lower[..., i, i, None]
        power = (-self.given.df if self._inverse else self.given.df) - self.n - 1
        return (
            power * np.log(diagonal(root)).sum(axis=-1) - (ratio**2).sum(axis=(-2, -1)) / 2 + self._constant
        )

    def _matrices(self, count: int, rng: np.random.Generator) -> Array:
        return self.given.rvs(count, random_state=rng).reshape(count, self.n, self.n)


class _Separated(MatrixPrior):
    def __init__(self, domain: Covariance, given: Separated) -> None:
        super().__init__(domain, given)
        each = given.deviations if isinstance(given.deviations, list | tuple) else [given.deviations] * self.n
        if len(each) != self.n:
            raise ValueError(f"the prior of {self.name} has {len(each)} deviations, but needs {self.n}")
        self._deviations = [Marginal(f"deviation {i + 1} of {self.name}", x, 0) for i, x in enumerate(each)]
        self.mass, self.label = math.prod(x.mass for x in self._deviations), f"covariance(eta={given.eta:g})"
        # Given the earlier series, each partial correlation with series j is a beta of this shape on [-1, 1].
        self._shapes = given.eta + (self.n - 2 - self._columns) / 2
        self._constant = -float(special.betaln(0.5, self._shapes).sum()) - self.n * math.log(2)

    def _density(self, root: Array) -> Array:
        sd = np.sqrt((root**2).sum(axis=-1))
        total = 2 * (self.given.eta - 1) * np.log(diagonal(root) / sd).sum(axis=-1) + self._constant
        for i, deviation in enumerate(self._deviations):
            total = total + deviation.logpdf(sd[..., i, None]) - self.n * np.log(sd[..., i])
        return total

    def _matrices(self, count: int, rng: np.random.Generator) -> Array:
        partial = np.tile(np.eye(self.n), (count, 1, 1))
        shares = rng.beta(self._shapes, self._shapes, (count, len(self._shapes)))
        partial[:, self._rows, self._columns] = 2 * shares - 1
        root = partial.copy()
        root[:, :, 1:] *= np.sqrt(np.cumprod(1 - partial[:, :, :-1] ** 2, axis=-1))
        root *= np.stack([deviation.draw(count, rng) for deviation in self._deviations], axis=1)
        return root @ root.mT


def is_matrix_prior(given: Any) -> bool:
    return isinstance(given, Separated | WISHART | INVERSE_WISHART)


def matrix_prior(domain: Covariance, given: Any) -> MatrixPrior:
    if not is_matrix_prior(given):
        raise ValueError(
            f"{domain.name} is a covariance matrix, so its prior must be pykernel.priors.covariance, or "
            f"SciPy's invwishart or wishart. Or give one for each of {', '.join(domain.labels)}"
        )
    return (_Separated if isinstance(given, Separated) else _Wishart)(domain, given)
