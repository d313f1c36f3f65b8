"""A VAR by least squares, where estimates and errors have a closed form.

The regression y(t) = Σ A(j) y(t - j) + c D(t) + e(t) is solved by one QR factorisation, so its conditioning
is never squared. The model's own coefficients b of the deterministic terms D then follow from
c D(t) = b D(t) - Σ A(j) b D(t - j).
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array, Mask, require_size
from ..._linalg import EPS, diagonal, solve, stable_root
from ...criteria.criterion import LOG_2PI
from ...optimize.examine import CONVERGED, NO_VALUE, Peaks
from .regression import as_lags, lagged, regress

MAX_PARAMETERS = 5_000
LEAST_PIVOT = 1e-7  # of a residual's deviation, as in the conditional likelihood
WORST_CONDITION = 1e-4 / EPS  # past which rounding could move a standard error by a share of 1%


def _kron(a: Array, b: Array) -> Array:
    """The Kronecker product of each pair in a batch."""
    product = a[:, :, None, :, None] * b[:, None, :, None, :]
    return product.reshape(len(a), a.shape[1] * b.shape[1], a.shape[2] * b.shape[2])


class LeastSquares:
    """Of y (sets, T, n) on its `lags`, from row `skip` on, and on `terms(times)`, a constant first."""

    def __init__(self, y: Array, lags: int, skip: int, terms: Callable[[Array], Array] | None) -> None:
        (sets, T, n), times = y.shape, np.arange(1.0, y.shape[1] + 1)
        D = terms(times) if terms else np.empty((T, 0))
        self.lags, self.rows, self.terms = lags, T - skip, D.shape[1]
        m = lags * n + self.terms
        self.count = n * m + n * (n + 1) // 2
        if self.count > MAX_PARAMETERS:
            raise ValueError(f"the VAR has {self.count:,} parameters, past the limit of {MAX_PARAMETERS:,}")
        if self.rows < m + n:
            raise ValueError(
                f"the data have too few rows: {self.rows} after the first {skip}, where {n} equations with "
                f"{m} regressors need {m + n}"
            )
        require_size((sets, self.count, self.count), "the estimates' covariance")

        # D(t - j) is mixes[j - 1] D(t).
        self.mixes = np.ones((lags, self.terms, self.terms))
        if terms and lags and self.terms > 1:
            earlier = terms(times[:, None] - np.arange(1, lags + 1)).reshape(1, T, -1)
            self.mixes = regress(earlier, D[None])[0].reshape(self.mixes.shape)

        # Taking the level out first keeps the digits of series that are large beside their changes.
        self.level = np.ascontiguousarray(y.mT).mean(axis=-1) * bool(terms)
        y = y - self.level[:, None]
        deterministic = np.broadcast_to(D[skip:], (sets, self.rows, self.terms))
        self.table = np.concatenate([lagged(y, lags, skip), deterministic, y[:, skip:]], axis=-1)
        R = np.asarray(np.linalg.qr(self.table, mode="r"))
        lengths = np.sqrt((R * R).sum(axis=1))

        # X = Q R, so that (X'X)^-1 is inverse inverse'. The residuals' covariance is root root'.
        self.inverse = solve(R[:, :m, :m] / lengths[:, None, :m], np.eye(m)) / lengths[:, :m, None]
        self.coefficients = (self.inverse @ R[:, :m, m:]).mT
        self.root = R[:, m:, m:].mT / np.sqrt(self.rows)
        condition = np.abs(self.inverse * lengths[:, :m, None]).max(axis=(1, 2), initial=0)
        self.regular: Mask = condition < WORST_CONDITION
        deviations = np.sqrt((R[:, m:, m:] ** 2).sum(axis=1))
        least = np.maximum(LEAST_PIVOT * deviations, lengths[:, m:] / WORST_CONDITION)
        self.redundant: Mask = ~(np.abs(diagonal(R)[:, m:]) > least)  # (sets, n)

    def peaks(self, robust: bool) -> Peaks:
        """With the lags' coefficients, the covariance's entries and b, in that order.

        The errors are those of the likelihood's Hessian, or with `robust` of its sandwich. They come from
        independent standard normal E and symmetric W, by which the coefficients move root E inverse' and
        the covariance root W root'.
        """
        (sets, n, m), terms, root = self.coefficients.shape, self.terms, self.root
        slopes, first = n * (m - terms), self.count - n * terms
        ar, c = as_lags(self.coefficients[..., : m - terms], n), self.coefficients[..., m - terms :]
        carried = np.einsum("sjef,jut->setfu", ar, self.mixes)
        system = np.eye(n * terms) - carried.reshape(sets, n * terms, n * terms)
        b = solve(system, c.reshape(sets, -1, 1)).reshape(c.shape)

        spread = np.zeros((sets, self.count, self.count))
        by_lag = self.inverse[:, : m - terms].reshape(sets, self.lags, 1, n, 1, m)
        block = spread[:, :slopes, : n * m].reshape(sets, self.lags, n, n, n, m)
        np.multiply(root[:, None, :, None, :, None], by_lag, out=block)
        earlier = (b[:, None] @ self.mixes).reshape(sets, m - terms, terms)
        at_mean = earlier.mT @ self.inverse[:, : m - terms] + self.inverse[:, m - terms :]
        spread[:, first:, : n * m] = solve(system, _kron(root, at_mean))
        i, j = (np.concatenate([np.arange(n), side]) for side in np.triu_indices(n, 1))
        deviation = 1 / np.sqrt(self.rows * (1 + (i == j)))
        left, right = root[:, i], root[:, j]
        crossed = left[..., i] * right[..., j] + left[..., j] * right[..., i]
        spread[:, slopes:first, n * m :] = deviation * crossed
        if robust:
            X, y = self.table[..., :m], self.table[..., m:]
            white = solve(root, (y - X @ self.coefficients.mT).mT).mT
            products = (white[..., None] * (X @ self.inverse)[:, :, None]).reshape(sets, self.rows, n * m)
            scores = np.concatenate([products, deviation * (white[..., i] * white[..., j] - (i == j))], -1)
            spread = spread @ stable_root(scores.mT @ scores)

        b[..., :1] += self.level[..., None]
        theta = np.concatenate([ar.reshape(sets, -1), (left * right).sum(axis=-1), b.reshape(sets, -1)], 1)
        value = -self.rows * (np.log(np.abs(diagonal(root))) + (LOG_2PI + 1) / 2).sum(axis=-1)
        failed = ~self.regular | self.redundant.any(axis=1) | ~np.isfinite(theta).all(axis=1)
        value[failed], spread[failed] = -np.inf, np.nan
        outcome = np.where(failed, NO_VALUE, CONVERGED)
        return Peaks(
            theta, value, outcome, spread, np.zeros(spread.shape), *np.zeros((3, *theta.shape), bool)
        )
