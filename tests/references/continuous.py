"""Covariances of anything recorded from a continuous-time process, by quadrature of its covariogram."""

import math

import numpy as np
from scipy import interpolate, linalg, stats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


class Diffusion:
    """Dx = A x + B w and y = Z x + D w."""

    def __init__(self, A, B, Z, V=None, D=None):
        self.A, self.B, self.Z = (np.array(a, float) for a in (A, B, Z))
        self.V = np.eye(self.B.shape[1]) if V is None else np.array(V, float)
        self.D = np.zeros((len(self.Z), len(self.V))) if D is None else np.array(D, float)

    def covariogram(self, lags):
        """Without the white noise's spike at zero."""
        P = linalg.solve_continuous_lyapunov(self.A, -self.B @ self.V @ self.B.T)
        distinct, at = np.unique(np.abs(lags).round(14), return_inverse=True)
        R = (
            self.Z
            @ linalg.expm(distinct[:, None, None] * self.A)
            @ (P @ self.Z.T + self.B @ self.V @ self.D.T)
        )
        R = R[at.reshape(np.shape(lags))]
        return np.where(np.asarray(lags)[..., None, None] < 0, R.mT, R)


class Grid:
    """The covariance of the values at some edges, and of the quadrature terms in each cell between them.

    An observation is a pair (series, weights on `times`).
    """

    def __init__(self, diffusion, edges):
        self.edges = edges = np.unique(np.round(edges, 12))
        lengths, q = np.diff(edges), len(NODES)
        self.times = np.concatenate([edges, (edges[:-1, None] + lengths[:, None] * NODES).ravel()])
        sizes = self.sizes = np.concatenate([np.ones(len(edges)), np.outer(lengths, WEIGHTS).ravel()])
        self.cov = (
            diffusion.covariogram(self.times[:, None] - self.times) * np.outer(sizes, sizes)[..., None, None]
        )
        # The covariogram has a kink along a cell's diagonal, so each triangle gets its own rule.
        late, early = NODES.repeat(q), np.outer(NODES, NODES).ravel()
        lagrange = interpolate.BarycentricInterpolator(NODES, np.eye(q))
        shares = np.outer(NODES * WEIGHTS, WEIGHTS).ravel()
        white = diffusion.D @ diffusion.V @ diffusion.D.T
        for k, h in enumerate(lengths):
            R = diffusion.covariogram(h * (late - early)) * (h * h * shares)[:, None, None]
            half = np.tensordot(lagrange(late)[:, :, None] * lagrange(early)[:, None], R, (0, 0))
            cell = slice(len(edges) + k * q, len(edges) + (k + 1) * q)
            self.cov[cell, cell] = (
                half + half.transpose(1, 0, 3, 2) + h * np.diag(WEIGHTS)[..., None, None] * white
            )

    def point(self, time):
        return 1.0 * (np.arange(len(self.times)) == np.abs(self.edges - time).argmin())

    def integral(self, density):
        return np.where(np.arange(len(self.times)) < len(self.edges), 0, density(self.times))

    def recorded(self, rule, end, interval, growth=0.0):
        """An evenly spaced observation, from B-splines and binomial coefficients."""
        span = interval * (rule.span or 1)
        boxes = rule.integrated + {"average": 1, "sum": 1, "growth": 2}.get(rule.kind, 0)
        taps = [1.0] if isinstance(rule.kind, str) else rule.kind
        total = 0
        for j, tap in enumerate(taps):
            for d in range(rule.difference + 1):
                last = end - j * interval - d * span
                if boxes:
                    spline = interpolate.BSpline.basis_element(np.arange(boxes + 1), extrapolate=False)
                    term = np.nan_to_num(
                        self.integral(lambda t, s=spline, e=last: s((e - t) / span))
                    ) * span ** (boxes - 1)
                else:
                    term = self.point(last)
                total = total + tap * (-1) ** d * math.comb(rule.difference, d) * term
        return (
            total
            / (span if rule.kind in ("average", "growth") else 1)
            * np.exp(growth / 2 * (self.times - end))
        )

    def covariance(self, observations):
        p = self.cov.shape[-1]
        rows = np.array([np.outer(weights, np.eye(p)[i]).ravel() for i, weights in observations])
        return rows @ self.cov.swapaxes(1, 2).reshape(rows.shape[1], -1) @ rows.T


def loglike(cov, y):
    seen = ~np.isnan(y.ravel())
    return stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(y.ravel()[seen])


def conditional(cov, y):
    """The means and deviations of the later observations in `cov`, given its first y.size."""
    seen, rest = np.flatnonzero(~np.isnan(y.ravel())), np.arange(y.size, len(cov))
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, rest)])
    variance = cov.diagonal()[rest] - (weights * cov[np.ix_(seen, rest)]).sum(axis=0)
    return y.ravel()[seen] @ weights, np.sqrt(np.maximum(variance, 0))


def polynomial(coefficients, s):
    return sum(np.asarray(c) * s**k for k, c in enumerate(coefficients))


def transfer(process, s):
    """Of a lone process, at a complex frequency."""
    A, B, Z, direct, _ = process.form()
    return Z @ np.linalg.solve(s * np.eye(len(A)) - A, B) + polynomial(direct, s)
