"""Diffuse likelihoods, against the dense formula in 80 digits."""

import mpmath as mp
import numpy as np
import statsmodels.api as sm
from references.diffuse import precisely

import pykernel as pk
from audit.trials import Family, Trial, peer_verdict, verdict
from pykernel.process import VARMA, StateSpace

DIGITS = 80
SEASONS = {0: [1], 2: [1, 0, -1], 4: [1, 0, 0, 0, -1]}


def exact(array):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(array, float))


def stationary_variance(A, Q):
    P = Q
    for _ in range(16):
        P, A = P + A @ P @ A.T, A @ A
    return P


def covariance(A, Q, Z, first, T):
    p, P = len(Z), first
    out = np.zeros((T, p, T, p), object)
    for s in range(T):
        P = A @ P @ A.T + Q
        moved = P @ Z.T
        for t in range(s, T):
            out[t, :, s], moved = Z @ moved, A @ moved
            out[s, :, t] = out[t, :, s].T
    return out.reshape(T * p, T * p)


def formula(y, X, cov):
    seen = ~np.isnan(y.ravel())
    parts = exact(y.ravel()[seen]), X[seen], cov[np.ix_(seen, seen)]
    return float(precisely(*(mp.matrix(part.tolist()) for part in parts)))


def trial(description, compute, reference, count, peer=None):
    tolerance = 1e-8 * (abs(reference) + count)
    return Trial(
        description, verdict(compute, reference, tolerance), peer and peer_verdict(peer, reference, tolerance)
    )


def gaps(rng, y):
    """Scattered, and now and then a long one at the start of a series."""
    y[rng.random(y.shape) < rng.choice([0, 0.25])] = np.nan
    y[: rng.choice([0, 0, len(y) // 3]), rng.integers(y.shape[1])] = np.nan
    return y


def integrated(rng):
    """The roots are short binary fractions, so that the coefficients hold them exactly."""
    d, season, T = rng.integers(4), rng.choice([0, 0, 2, 4]), 36
    differencing = np.convolve(np.poly(np.ones(d + (d == season == 0))), SEASONS[season])
    roots = rng.choice([-1, 1], count := rng.integers(4)) * (1 - 2.0 ** -rng.integers(1, 8, count))
    ar, ma = (
        np.atleast_1d(np.poly(roots)),
        np.atleast_1d(np.poly(rng.choice([1, 0.875, 0.25, -0.5, 2], rng.integers(3)))),
    )
    size, level, order = 10 ** rng.uniform(-6, 6), rng.choice([0, 1e6]), len(differencing) - 1
    process = VARMA(-np.convolve(ar, differencing)[1:, None, None], ma[1:, None, None], [[size**2]])
    changes = VARMA(-ar[1:, None, None], ma[1:, None, None], [[size**2]])
    with mp.workdps(DIGITS):
        A, B, V, Z, _ = map(exact, changes.state_space().arrays)
        sums = np.eye(T, dtype=object)  # the first values, and then the changes, make the series
        for t in range(order, T):
            sums[t] -= exact(differencing[:0:-1]) @ sums[t - order : t]
        cov = covariance(A, B @ V @ B.T, Z, stationary_variance(A, B @ V @ B.T), T - order)
        y = gaps(rng, sums[:, order:].astype(float) @ changes.simulate(T - order, rng) + level * size)
        X = sums[:, :order]
        if np.linalg.matrix_rank(X[~np.isnan(y[:, 0])].astype(float)) < order:
            y[np.isnan(y)] = level * size
        reference = formula(y, X, sums[:, order:] @ cov @ sums[:, order:].T)

    def peer():
        orders = {
            "order": (len(ar) - 1, order - season, len(ma) - 1),
            "seasonal_order": (0, int(season > 0), 0, season),
        }
        model = sm.tsa.SARIMAX(y, **orders, use_exact_diffuse=True, enforce_invertibility=False)
        return model.loglike([*-ar[1:], *ma[1:], size**2])

    words = f"{order} unit roots, season {season}, roots {roots}, moving average {ma}"
    words += f", size {size:.0e}, level {level:g}"
    return trial(words, lambda: pk.loglike(process, y, initialization="diffuse"), reference, T, peer)


def shared(rng):
    """A polynomial trend in all the series, a walk in the last, and persistent cycles, on a finer clock."""
    degree, p, N, T = rng.integers(1, 4), rng.integers(2, 4), rng.choice([1, 1, 3]), 12
    roots, n = 1 - 10 ** rng.uniform(-8, 0, 2), degree + 3
    A = np.diag([*np.ones(degree + 1), *roots]) + np.diag(np.arange(n - 1) < degree - 1, 1)
    variances = 10 ** rng.uniform(-10, 0, n) * (rng.random(n) < 0.8)
    Z = np.zeros((p, n))
    Z[:, 0], Z[-1, degree], Z[:, -2:] = rng.standard_normal(p), 1, rng.standard_normal((p, 2))
    known, units = 10 ** rng.uniform(-6, 0, (T, p)), 2.0 ** rng.integers(-20, 21, p)
    c = 2.0 ** rng.integers(-20, 21, n)  # the states' units
    fine = StateSpace(c[:, None] * A / c, np.diag(c), units[:, None] * Z / c, np.diag(variances))
    x, paths = rng.choice([0, 1e5]) * (np.arange(n) <= degree), []
    for _ in range(T * N):
        paths.append(Z @ (x := A @ x + np.sqrt(variances) * rng.standard_normal(n)))
    y = np.reshape(paths, (T, N, p)).sum(axis=1) + np.sqrt(known) * rng.standard_normal((T, p))
    y = np.where(np.arange(T)[:, None] < T - 4, gaps(rng, y.copy()), y)
    with mp.workdps(DIGITS):
        a, z, first = exact(A), exact(Z), np.zeros((n, n), object)
        first[-2:, -2:] = np.diag(exact(variances[-2:]) / (1 - exact(roots) ** 2))
        cov = covariance(a, np.diag(exact(variances)), z, first, T * N).reshape(T, N, p, T, N, p)
        cov = cov.sum(axis=(1, 4)).reshape(T * p, T * p) + np.diag(exact(known.ravel()))
        X = np.array([z @ np.linalg.matrix_power(a, t)[:, : degree + 1] for t in range(T * N)])
        X = X.reshape(T, N, p, -1).sum(axis=1)
        anchors = mp.matrix([*X[:degree, 0].tolist(), X[0, -1].tolist()])
        reference = formula(y, X.reshape(T * p, -1), cov) + float(mp.log(abs(mp.det(anchors))))
    reference -= np.log(units) @ np.isfinite(y).sum(axis=0) - np.log(units[[0] * degree + [-1]]).sum()

    def compute():
        return pk.loglike(
            pk.sample(fine, "sum", N), y * units, initialization="diffuse", error_variances=known * units**2
        )

    return trial(f"degree {degree}, N {N}, roots {roots}, variances {variances}", compute, reference, T * p)


FAMILIES = [
    Family("diffuse likelihoods of ARIMA processes, with gaps and large levels", integrated, 300, 2),
    Family("diffuse likelihoods of shared trends, with known error variances", shared, 300, 2),
]
