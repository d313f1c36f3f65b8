"""GMM by its textbook formulas, normal equations and all, in so many digits that conditioning is no matter.

Arrays hold `Decimal`s, which are quick, or mpmath's numbers, which have every function.
"""

import decimal
from contextlib import contextmanager
from typing import NamedTuple

import mpmath
import numpy as np

DIGITS = 120
decimals, mpfs = (
    np.frompyfunc(lambda x, kind=kind: kind(float(x)), 1, 1) for kind in (decimal.Decimal, mpmath.mpf)
)


class Solution(NamedTuple):
    params: np.ndarray
    cov: np.ndarray
    j: float

    @property
    def bse(self):
        return np.sqrt(self.cov.diagonal())


@contextmanager
def precise(digits=DIGITS):
    with decimal.localcontext(prec=digits), mpmath.workdps(60):
        yield


def solve(A, B):
    rows = np.column_stack([A, B])
    for j in range(n := len(A)):
        pivot = j + np.abs(rows[j:, j]).argmax()
        rows[[j, pivot]] = rows[[pivot, j]]
        rows[j] /= rows[j, j]
        others = np.arange(n) != j
        rows[others] -= np.outer(rows[others, j], rows[j])
    return rows[:, n:].reshape(B.shape)


def newey_west(f, lags):
    """As the sums of products of moving sums."""
    padded = np.concatenate([0 * f[:lags], f, 0 * f[:lags]])
    sums = sum(padded[j : len(f) + lags + j] for j in range(lags + 1))
    return sums.T @ sums / (len(f) * (lags + 1))


def identity(like):
    return np.eye(len(like), dtype=int).astype(object) + 0 * like.flat[0]


def inference(theta, f, D, W, lags, efficient):
    """From the rows f and their means' slopes D. J is what one efficient step would leave, if W is not so."""
    N, g, S = len(f), f.sum(axis=0) / len(f), newey_west(f, lags)
    bread = solve(D.T @ W @ D, D.T @ W)
    if efficient:
        cov, j = solve(D.T @ W @ D, identity(theta)), g @ W @ g
    else:
        cov, j = bread @ S @ bread.T, 0
        if len(theta) < len(g) < N:
            weighed = solve(S, D)
            j = g @ solve(S, g) - g @ weighed @ solve(D.T @ weighed, g @ weighed)
    return Solution(theta.astype(float), (cov / N).astype(float), float(N * j))


def _steps(theta):
    return np.diag([(abs(x) if x else x + 1) / 10**20 for x in theta])


def slopes(rows, theta):
    here = rows(theta)
    return np.column_stack(
        [(rows(theta + h) - here).sum(axis=0) / (len(here) * h.sum()) for h in _steps(theta)]
    )


def minimum(value, theta):
    """Newton's method from nearby. ArithmeticError if that leads to no minimum."""
    for _ in range(12):
        steps, here = _steps(theta) * 10**5, value(theta)
        up, down = (np.array([value(theta + sign * h) for h in steps]) for sign in (1, -1))
        H = np.diag(up + down - 2 * here)
        for i, j in zip(*np.triu_indices(len(theta), 1), strict=True):
            H[i, j] = H[j, i] = value(theta + steps[i] + steps[j]) - up[i] - up[j] + here
        move = solve(H, (down - up) / 2)
        theta = theta + move @ steps
        if abs(move @ H @ move) < here / 10**14 and np.abs(move).max() < 10**9:
            if all(solve(H[:n, :n], identity(H)[n - 1, :n])[-1] > 0 for n in range(1, len(H) + 1)):
                return theta
            break
    raise ArithmeticError("there is no minimum near")


def root(rows, theta, lags):
    """Of as many conditions as parameters, by Newton's method from nearby."""
    for _ in range(4):
        f, D = rows(theta), slopes(rows, theta)
        found = inference(theta, f, D, identity(theta), lags, False)
        theta = theta - (move := solve(D, f.sum(axis=0) / len(f)))
        if (np.abs(move.astype(float)) < 1e-5 * found.bse).all():
            return found._replace(params=theta.astype(float))
    raise ArithmeticError("there is no root near")


def estimate(rows, least, W, weights, lags, near=None):
    """Under any weights. `least(W, step)` minimises g'Wg in step 0 or 1, and `near` is near CUE's minimum."""

    def efficient(theta):
        return solve(newey_west(rows(theta), lags), identity(W))

    def updated(theta):
        g = (f := rows(theta)).sum(axis=0)
        return g @ solve(newey_west(f, lags), g)

    if weights == "cue":
        W = efficient(theta := minimum(updated, near))
    else:
        theta = least(W, 0) if weights != "iterated" else near
    for _ in range({"two-step": 1, "iterated": 6}.get(weights, 0)):
        theta = least(W := efficient(theta), 1)
    return inference(
        theta, rows(theta), slopes(rows, theta), W, lags, weights in ("two-step", "iterated", "cue")
    )


def linear(y, X, Z, weights="identity", lags=0, W=None, near=None):
    """Instrumental variables, in closed form but for CUE. W is the first step's, by default the identity."""
    with precise():
        y, X, Z = decimals(y), decimals(X), decimals(Z)
        D, m = Z.T @ X, Z.T @ y

        def least(W, step):
            return solve(D.T @ W @ D, D.T @ W @ m)

        W = identity(m) if W is None else decimals(W)
        weights = weights if len(m) > X.shape[1] else "identity"
        near = least(W, 0) if near is None else decimals(near)
        return estimate(lambda b: Z * (y - X @ b)[:, None], least, W, weights, lags, near)
