"""The three likelihoods of a state space in 200 digits, by their definitions, and derivatives of those."""

from typing import NamedTuple

import numpy as np

from references.precise import Gaussian, exactly, mp, times


def inverse(a):
    return np.array(mp.inverse(mp.matrix(a.tolist())).tolist())


def identity(n):
    return exactly(np.eye(n))


def congruence(a, s):
    return times(times(a, s), a.T)


class System(NamedTuple):
    """x(t) = A x(t - 1) + shocks of variance Q, and y = Z x + errors of variance H."""

    A: np.ndarray
    Q: np.ndarray
    Z: np.ndarray
    H: np.ndarray

    @classmethod
    def of(cls, A, B, Z, cov=None):
        A, B, Z = map(exactly, (A, B, Z))
        Q = congruence(B, identity(B.shape[1]) if cov is None else exactly(cov))
        return cls(A, Q, Z, 0 * identity(len(Z)))

    def sampled(self, weights, step):
        """The state gains the series' lags."""
        (p, window), n = weights.shape, len(self.A)
        total = n + p * (window - 1)
        A, Q, Z = exactly(np.eye(total, k=-p)), 0 * identity(total), exactly(np.zeros((p, total)))
        A[: n + p], Q[:n, :n] = 0, self.Q
        A[:n, :n], Z[:, :n] = self.A, exactly(weights[:, :1]) * self.Z
        if window > 1:
            A[n : n + p, :n], Z[:, n:] = self.Z, exactly(np.hstack([np.diag(w) for w in weights.T[1:]]))
        power, variance = A, Q
        for _ in range(step - 1):
            power, variance = times(A, power), congruence(A, variance) + Q
        return System(power, variance, Z, self.H)

    def over(self, time):
        """With A as a drift and Q as an intensity, the same over some time, by Van Loan's exponential."""
        n = len(self.A)
        block = np.block([[-self.A, self.Q], [0 * self.A, self.A.T]]) * mp.mpf(time)
        found = np.array(mp.expm(mp.matrix(block.tolist())).tolist())
        return self._replace(A=found[n:, n:].T, Q=times(found[n:, n:].T, found[:n, n:]))

    def variance(self):
        P, power = self.Q, self.A
        while np.abs(power).max() > 1e-130:
            P, power = P + congruence(power, P), times(power, power)
        return P

    def exact(self, y, seen, steps=None):
        """Of the values of y that are `seen`. `steps` are the transitions into its rows, if not all are A."""
        cells, covariances = np.argwhere(seen).tolist(), {}
        first = times(self.variance(), self.Z.T)
        for s in range(1 if steps is None else len(y)):
            moved = first
            for t in range(s, len(y)):
                covariances[t, s] = times(self.Z, moved) + self.H * (t == s)
                moved = times(self.A if steps is None else steps[(t + 1) % len(y)], moved)

        def entry(k, m):
            (t, i), (s, j) = cells[k], cells[m]
            return covariances[(t - s, 0) if steps is None else (t, s)][i, j]

        return Gaussian(entry, len(cells)).loglike([y[t, i] for t, i in cells])

    def whittle(self, y, has_mean):
        (T, p), total = y.shape, 0
        for j in range(not has_mean, T // 2 + 1):
            lag = mp.expjpi(mp.mpf(-2 * j) / T)
            G = times(self.Z, inverse(identity(len(self.A)) - lag * self.A))
            S = times(times(G, self.Q), G.conj().T) + self.H
            wave = times(np.array([[lag**t for t in range(T)]]), y)
            term = times(times(wave.conj(), inverse(S)), wave.T)[0, 0].real / T
            if j:
                term += p * mp.log(2 * mp.pi) + mp.log(mp.det(mp.matrix(S.tolist())).real)
            total -= term / (1 + (2 * j % T == 0))
        return total

    def conditional(self, y, skipped):
        """With the gain of forecasts from 1,024 rows."""
        A, _, Z, H = self
        P = self.variance()
        R, G = congruence(Z, P) + H, times(times(A, P), Z.T)
        weights = inverse(R)
        E, F, known = (A - times(times(G, weights), Z)).T, -congruence(Z.T, weights), congruence(G, weights)
        for _ in range(10):
            W = inverse(identity(len(A)) + times(F, known))
            E, F, known = (
                times(times(E, W), E),
                F + congruence(E, times(W, F)),
                known + congruence(E.T, times(known, W)),
            )
        cov = R - congruence(Z, known)
        gain, x, errors = times(G - times(times(A, known), Z.T), inverse(cov)), 0 * A[:, :1], []
        for row in y:
            errors.append(row - times(Z, x)[:, 0])
            x = times(A, x) + times(gain, errors[-1][:, None])
        return independent(errors[skipped:], cov)


def independent(errors, cov):
    density = Gaussian(lambda i, j: cov[i, j], len(cov))
    return mp.fsum(map(density.loglike, errors))


def slope(function, theta, j):
    """The derivative in theta[j] from above, and the root of the curvature."""
    step, points = mp.mpf(abs(theta[j]) or 1) / 10**30, exactly(np.tile(theta, (3, 1)))
    points[:, j] += step * np.arange(3)
    here, near, far = map(function, points)
    return float((near - here) / step), float(mp.sqrt(abs(here - 2 * near + far)) / step)
