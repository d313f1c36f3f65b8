"""Covariances of maximum-likelihood estimates by other routes: in mpmath, and by Richardson's rule."""

import mpmath as mp
import numpy as np
from scipy.linalg import lapack

DIGITS = 120
exact = np.vectorize(mp.mpf, otypes=[object])


def _solve(a, b):
    """Gauss-Jordan elimination on arrays of mpmath's numbers: the solution, and the determinant's size."""
    table, n, size = np.hstack([a, b]), len(a), 1
    for j in range(n):
        pivot = j + np.argmax(np.abs(table[j:, j]))
        table[[j, pivot]] = table[[pivot, j]]
        size *= abs(table[j, j])
        table[j, j:] = table[j, j:] / table[j, j]
        others = np.arange(n) != j
        table[others, j:] -= np.outer(table[others, j], table[j, j:])
    return table[:, n:], size


def _density(cov, squares, count):
    solved, size = _solve(cov, squares)
    return -(count * (mp.log(size) + len(cov) * mp.log(2 * mp.pi)) + np.trace(solved)) / 2


class Autoregression:
    """The three likelihoods of a VAR about `terms` powers of time, with parameters in the package's order.

    The data enter through their cross products, so a value costs the same for any length of sample.
    """

    def __init__(self, y, lags, terms, method):
        (self.T, self.n), self.lags, self.terms, self.method = y.shape, lags, terms, method
        with mp.workdps(DIGITS):
            self.y, self.D = (
                exact(y),
                exact(np.vander(np.arange(1.0, self.T + 1), 3, increasing=True))[:, :terms],
            )
            if method == "whittle":  # circular lags, without frequency zero
                assert not terms
                self.y = self.y - self.y.sum(axis=0) / self.T
            table = np.hstack([np.roll(np.hstack([self.y, self.D]), j, axis=0) for j in range(lags + 1)])
            columns = table[0 if method == "whittle" else lags :].T.tolist()
            self.products = np.array([[mp.fdot(a, b) for b in columns] for a in columns])
        self.known = {}

    def _stationary(self, A, cov):
        """The covariance of the first rows, from Yule and Walker's equations."""
        n, p = self.n, self.lags
        at = np.arange((p + 1) * n * n).reshape(p + 1, n, n)
        system, right = exact(np.eye(at.size)), exact(np.zeros((at.size, 1)))
        for h, j, a, b in np.ndindex(p + 1, p, n, n):
            system[at[h, a, b], at[h - j - 1, :, b] if h > j else at[j + 1 - h, b]] -= A[j, a]
        right[: n * n, 0] = cov.ravel()
        acov = _solve(system, right)[0].reshape(at.shape)
        return np.block([[acov[s - t] if s >= t else acov[t - s].T for t in range(p)] for s in range(p)])

    def __call__(self, theta):
        n, p, T, eye = self.n, self.lags, self.T, exact(np.eye(self.n))
        A, cov = theta[: p * n * n].reshape(p, n, n), np.diag(theta[p * n * n :][:n])
        i, j = np.triu_indices(n, 1)
        end = p * n * n + n + len(i)
        cov[i, j] = cov[j, i] = theta[end - len(i) : end]
        B = theta[end:].reshape(n, self.terms)
        M = np.hstack([part for C in (eye, *-A) for part in (C, -C @ B)])
        squares = M @ self.products @ M.T
        if self.method == "whittle":
            companion = mp.matrix(np.vstack([np.hstack(A), np.eye(n * (p - 1), n * p)]).tolist())
            if (key := tuple(A.ravel())) not in self.known:
                self.known[key] = abs(
                    mp.det(mp.eye(n * p) - companion**T) / mp.det(mp.eye(n * p) - companion)
                )
            return _density(cov, squares, T - 1) + mp.log(self.known[key])
        value = _density(cov, squares, T - p)
        if self.method == "exact":
            if (key := tuple(theta[:end])) not in self.known:
                self.known[key] = self._stationary(A, cov)
            first = (self.y[:p] - self.D[:p] @ B.T).ravel()
            value += _density(self.known[key], np.outer(first, first), 1)
        return value


def precise_peak(function, theta, free=None, rounds=6):
    """Newton's method in mpmath: the peak, its gain over theta, and a root of the covariance there."""
    with mp.workdps(DIGITS):
        x = exact(np.asarray(theta, float))
        at = np.arange(len(x)) if free is None else np.flatnonzero(free)
        moves = np.diag(np.where(x == 0, 1, np.abs(x)) * mp.mpf(10) ** -40)[at]
        first, steps = function(x), moves.sum(axis=1)
        for _ in range(rounds):
            centre = function(x)
            up = np.array([function(x + move) for move in moves]) - centre
            H = np.empty((len(at), len(at)), object)
            for i, j in zip(*np.triu_indices(len(at)), strict=True):
                H[i, j] = H[j, i] = up[i] + up[j] + centre - function(x + moves[i] + moves[j])
            step = _solve(H, up[:, None])[0][:, 0]
            x = x + step @ moves
            if abs(step @ up) < 1e-10:
                break
        lower = np.array(mp.cholesky(mp.matrix((H * mp.mpf(10) ** 80).tolist())).tolist())
        root = np.zeros((len(x), len(at)))
        root[at] = steps[:, None] * _solve(lower, exact(np.eye(len(at))))[0].T * mp.mpf(10) ** 40
        return x.astype(float), float(function(x) - first), root


def richardson(function, theta, root):
    """For a function of a batch: the gain that Newton's step promises, and a root of the covariance.

    `root` only chooses the directions of the differences. None if no step gives two extrapolations that
    agree to 0.05%.
    """
    k = root.shape[1]
    (i, j), eye = np.triu_indices(k, 1), np.eye(k)
    moves, centre, seconds = np.vstack([eye, eye[i] + eye[j]]) @ root.T, function(theta[None])[0], []
    for h in 0.02 * 0.5 ** np.arange(9):
        up, down = function(theta + h * moves), function(theta - h * moves)
        even = (2 * centre - up - down) / h**2
        H = np.diag(even[:k])
        H[i, j] = H[j, i] = (even[k:] - even[i] - even[j]) / 2
        seconds.append(np.vstack([H, (up - down)[:k] / (2 * h)]))
        if len(seconds) >= 3:
            coarse, fine = ((4 * seconds[a + 1] - seconds[a]) / 3 for a in (-3, -2))
            if np.linalg.norm((coarse - fine)[:k]) < 5e-4:
                values, vectors = np.linalg.eigh(fine[:k])
                turn = vectors / np.sqrt(values)
                return ((fine[k] @ turn) ** 2).sum() / 2, root @ turn
    return None


def dense_likelihoods(acov, y):
    """The Gaussian density of y (T, p) under each of acov (members, T, p, p); NaN if there is none."""
    T, p = y.shape
    both = np.concatenate([acov[:, :0:-1].mT, acov], axis=1)
    lags, out = T - 1 + np.subtract.outer(np.arange(T), np.arange(T)), np.full(len(acov), np.nan)
    for m in np.flatnonzero(np.isfinite(acov).all(axis=(1, 2, 3))):
        root, info = lapack.dpotrf(both[m, lags].swapaxes(1, 2).reshape(T * p, T * p), lower=True)
        if not info:
            errors = lapack.dtrtrs(root, y.ravel(), lower=True)[0]
            out[m] = -np.log(root.diagonal()).sum() - (errors @ errors + T * p * np.log(2 * np.pi)) / 2
    return out
