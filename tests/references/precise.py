"""Linear Gaussian processes in 200 digits, by the Yule-Walker equations and dense matrices.

Every double is taken as exact. Arrays hold mpmath's numbers.
"""

import mpmath
import numpy as np

mp = mpmath.MPContext()
mp.dps = 200
exactly = np.vectorize(mp.mpf, otypes=[object])


def times(a, b):
    return np.array([[mp.fdot(row, column) for column in b.T] for row in a])


def is_stable(a, margin=0):
    """Whether the roots of z^m a(1/z) are all of modulus below 1 - margin, by Schur and Cohn's test."""
    a = [mp.mpf(x) / (1 - mp.mpf(margin)) ** j for j, x in enumerate(a)]
    while len(a) > 1:
        if abs(k := a[-1] / a[0]) >= 1:
            return False
        a = [x - k * y for x, y in zip(a[:-1], a[:0:-1], strict=True)]
    return True


class Ratio:
    """a(B) x = C(B) w, where a is scalar and Var w = cov."""

    def __init__(self, a, C, cov):
        self.a, self.C, self.cov = exactly(a), exactly(C), exactly(cov)

    @classmethod
    def of_state(cls, A, B, Z, cov):
        """The determinant and the adjugate of I - A z, by Faddeev and LeVerrier."""
        A, B, Z, identity = map(exactly, (A, B, Z, np.eye(len(A))))
        a, C, M = [1], [], identity
        for k in range(1, len(A) + 1):
            C.append(times(times(Z, M), B))
            M = times(A, M)
            a.append(-M.trace() / k)
            M = M + a[-1] * identity
        return cls(a, C, cov)

    def autocov(self, count):
        """(count, p, p)"""
        a, m, (terms, p, _) = self.a, len(self.a) - 1, self.C.shape
        equations = mp.zeros(m + 1)
        for h, j in np.ndindex(m + 1, m + 1):
            equations[h, abs(h - j)] += a[j]
        r = list(mp.lu_solve(equations, [1 / a[0]] + [0] * m))
        while len(r) < count + terms:
            r.append(-mp.fdot(a[1:], r[: -m - 1 : -1]) / a[0])
        weighted, G = [times(c, self.cov) for c in self.C], {}
        for k in range(terms):
            G[k] = times(np.hstack(weighted[k:]), np.hstack(self.C[: terms - k]).T)
            G[-k] = G[k].T
        near = np.array([[r[abs(h - k)] for k in G] for h in range(count)])
        return times(near, np.array([g.ravel() for g in G.values()])).reshape(count, p, p)


def filtered(acov, left, right):
    """A function of (d, i, j): the covariance of series i under the weights left[i] with series j under
    right[j], d periods earlier."""
    left, right, known = exactly(left), exactly(right), {}

    def covariance(d, i, j):
        if (d, i, j) not in known:
            pairs = [
                (u * v, d - k + m) for k, u in enumerate(left[i]) if u for m, v in enumerate(right[j]) if v
            ]
            known[d, i, j] = mp.fdot((w, acov[h, i, j] if h >= 0 else acov[-h, j, i]) for w, h in pairs)
        return known[d, i, j]

    return covariance


class Gaussian:
    """Values of mean zero, where entry(k, m) is the covariance of the k-th with the m-th."""

    def __init__(self, entry, count):
        self.root = []
        for k in range(count):
            row = self.whiten([entry(k, m) for m in range(k)])
            self.root.append([*row, mp.sqrt(entry(k, k) - mp.fdot(row, row))])

    def whiten(self, y):
        out = []
        for value, row in zip(y, self.root, strict=False):
            out.append((value - mp.fdot(zip(row, out, strict=False))) / row[-1])
        return out

    def draw(self, rng):
        z = exactly(rng.normal(size=len(self.root)))
        return np.array([float(mp.fdot(zip(row, z, strict=False))) for row in self.root])

    def loglike(self, y):
        white = self.whiten(exactly(y))
        return (
            -mp.log(mp.fprod(row[-1] for row in self.root))
            - (len(y) * mp.log(2 * mp.pi) + mp.fdot(white, white)) / 2
        )


def recorded(ratio, seen, weights=None, step=1, noise=None):
    """The values that `seen` (T, p) marks, of a process that is filtered and read every `step` periods."""
    T, p = seen.shape
    weights = np.ones((p, 1)) if weights is None else weights
    covariance = filtered(ratio.autocov(T * step + weights.shape[1]), weights, weights)
    cells = np.argwhere(seen).tolist()

    def entry(k, m):
        (t, i), (s, j) = cells[k], cells[m]
        return covariance((t - s) * step, i, j) + (noise[i] if k == m and noise is not None else 0)

    return Gaussian(entry, len(cells))


def levinson_loglike(acov, y):
    """For one long series without gaps."""
    r, y, weights, total = list(acov), list(exactly(y)), [], 0
    variance = r[0]
    for t, value in enumerate(y):
        error = value - mp.fdot(zip(weights, reversed(y[:t]), strict=True))
        total -= (mp.log(2 * mp.pi * variance) + error**2 / variance) / 2
        if t + 1 < len(y):
            k = (r[t + 1] - mp.fdot(weights, r[t:0:-1])) / variance
            weights = [u - k * v for u, v in zip(weights, reversed(weights), strict=True)] + [k]
            variance *= 1 - k * k
    return total
