"""Covariances in continuous time from roots and residues, in mpmath. The kernels' safe route has neither."""

import mpmath as mp
import numpy as np

DIGITS = 160
exact = np.frompyfunc(mp.mpf, 1, 1)


def rounded(values):
    return np.array([float(mp.re(v)) for v in np.ravel(values)]).reshape(np.shape(values))


def roots(coefficients):
    """Of a polynomial given from the constant up, whose roots are distinct however close."""
    degree = len(coefficients) - 1
    if not degree:
        return []
    unit = abs(coefficients[0] / coefficients[-1]) ** (mp.mpf(1) / degree)
    monic = [c * unit ** (k - degree) / coefficients[-1] for k, c in enumerate(coefficients)][::-1]
    start = np.roots(rounded(monic))
    start = np.where(start == 0, 1e-20, start) * (1 + 1e-9 * np.exp(1j * np.arange(1, degree + 1)))
    found = [mp.mpc(z) for z in start]
    slope = [c * (degree - k) for k, c in enumerate(monic[:-1])]
    for _ in range(200):  # Aberth's iteration triples the digits, so a step of a third of them is the last
        largest = 0
        for j, z in enumerate(found):
            newton = horner(monic, z) / horner(slope, z)
            step = newton / (1 - newton * mp.fsum(1 / (z - w) for i, w in enumerate(found) if i != j))
            found[j], largest = z - step, max(largest, abs(step / z))
        if largest < mp.mpf(10) ** (-mp.mp.dps // 2):
            return [unit * z for z in found]
    raise ArithmeticError("the reference's roots did not converge")


def horner(descending, z):
    total = 0
    for c in descending:
        total = total * z + c
    return total


def polynomials(drift, impact, design):
    """θ and ψ of a state space, from the constant up, by Faddeev and LeVerrier's recursion."""
    A, B, Z = exact(drift), exact(impact), exact(design)
    identity = exact(np.eye(len(A)))
    theta, psi, M = [mp.mpf(1)], [], identity
    for k in range(1, len(A) + 1):
        psi.append(Z @ M @ B)
        M = A @ M
        theta.append(-M.trace() / k)
        M = M + identity * theta[-1]
    return theta[::-1], psi[::-1]


class Modes:
    """θ(D) y = ψ(D) w, for white noise of unit intensity: E y(t) y(t - τ)' is the sum of W exp(λτ)."""

    def __init__(self, theta, psi):
        self.theta, self.psi, self.roots, self.W = list(theta), list(psi), roots(list(theta)), []
        for j, z in enumerate(self.roots):
            slope = theta[-1] * mp.fprod(z - w for i, w in enumerate(self.roots) if i != j)
            self.W.append(
                self.numerator(z) @ self.numerator(-z).T * (1 / (slope * horner(self.theta[::-1], -z)))
            )

    def numerator(self, z):
        return sum(P * z**k for k, P in enumerate(self.psi))

    def covariogram(self, lag):
        return sum(W * mp.exp(z * lag) for z, W in zip(self.roots, self.W, strict=True))

    def spectrum(self, omega):
        G = self.numerator(mp.mpc(0, omega)) * (1 / horner(self.theta[::-1], mp.mpc(0, omega)))
        return G @ np.conj(G).T

    def covariance(self, values, rows=None):
        """The lower triangle for values (series, start, end): each a mean, or if start == end a point.

        Two values share their interval or do not overlap. With `rows`, only so many columns are filled.
        """
        growth = {t: [mp.exp(z * t) for z in self.roots] for _, *ends in values for t in ends}
        later, earlier = [], []
        for _, a, b in values:
            pairs = list(zip(self.roots, growth[a], growth[b], strict=True))
            later.append([v if a == b else (v - u) / (z * (b - a)) for z, u, v in pairs])
            earlier.append([1 / v if a == b else (1 / u - 1 / v) / (z * (b - a)) for z, u, v in pairs])

        def ordered(k, j):
            (i, _, _), (m, _, _) = values[k], values[j]
            return mp.fdot((W[i, m] * u for W, u in zip(self.W, later[k], strict=True)), earlier[j]).real

        def entry(k, j):
            (i, a, b), (m, c, d) = values[k], values[j]
            if a >= d or c >= b:
                return ordered(k, j) if a >= d else ordered(j, k)
            x = [z * (b - a) for z in self.roots]
            return mp.fsum(
                (W[i, m] + W[m, i]) * (mp.exp(v) - 1 - v) / v**2 for W, v in zip(self.W, x, strict=True)
            ).real

        return [[entry(k, j) for j in range(min(k + 1, rows or k + 1))] for k in range(len(values))]


def cholesky(lower):
    root = []
    for row in lower:
        new = []
        for j, value in enumerate(row):
            rest = value - mp.fdot(new, root[j] if j < len(root) else new)
            new.append(rest / root[j][j] if j < len(root) else mp.sqrt(rest))
        root.append(new)
    return root


def whitened(root, y):
    errors = []
    for row, value in zip(root, y, strict=False):
        errors.append((mp.mpf(value) - mp.fdot(row, errors)) / row[len(errors)])
    return errors


def loglike(root, y):
    errors = whitened(root, y)
    logs = mp.fsum(mp.log(row[-1]) for row in root[: len(y)])
    return float(-logs - (len(y) * mp.log(2 * mp.pi) + mp.fdot(errors, errors)) / 2)


def drawn(root, rng):
    shocks = exact(rng.standard_normal(len(root)))
    return rounded([mp.fdot(row, shocks) for row in root])
