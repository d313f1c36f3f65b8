"""The diffuse likelihood as a formula: y = X δ + u, with δ integrated out. It knows nothing of filters."""

import mpmath as mp
import numpy as np


def polynomials(T, degree):
    """(T, degree): the polynomial paths that are 1 in one of the first rows, and 0 in the others."""
    powers = np.vander(np.arange(float(T)), degree, increasing=True)
    return powers @ np.linalg.inv(powers[:degree])


def solutions(differencing, T):
    """The same for any polynomial in the lag."""
    d = len(differencing) - 1
    X = np.eye(T, d)
    for t in range(d, T):
        X[t] = -np.asarray(differencing)[:0:-1] @ X[t - d : t]
    return X


def from_rest(A, Q, Z, noise, T, first=None):
    """The covariance (T p, T p) of the series, from a state of the variance `first` before row 1."""
    A, Q, Z = (np.atleast_2d(np.asarray(a, float)) for a in (A, Q, Z))
    p, P = len(Z), np.zeros_like(A) if first is None else first
    out = np.zeros((T, p, T, p))
    for s in range(T):
        P = moved = A @ P @ A.T + Q
        for t in range(s, T):
            out[t, :, s], moved = Z @ moved @ Z.T, A @ moved
            out[s, :, t] = out[t, :, s].T
    return out.reshape(T * p, T * p) + np.diag(np.broadcast_to(noise, (T, p)).ravel())


def loglike(y, X, cov, digits=None):
    """Directions that no value shows drop out."""
    y = np.ravel(y)
    seen = ~np.isnan(y)
    y, X, cov = y[seen], np.reshape(X, (len(seen), -1))[seen], cov[np.ix_(seen, seen)]
    _, values, right = np.linalg.svd(X, full_matrices=False)
    if not (shown := values > 1e-11 * values.max(initial=0)).all():
        X = X @ right[shown].T
    if digits:
        with mp.workdps(digits):
            return float(precisely(*(mp.matrix(a.tolist()) for a in (y, X, cov))))
    basis = np.linalg.qr(X, mode="complete").Q[:, X.shape[1] :]  # of the contrasts, which δ leaves alone
    V, u = basis.T @ cov @ basis, basis.T @ y
    determinants = np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ X)[1]
    return -0.5 * (len(y) * np.log(2 * np.pi) + determinants + u @ np.linalg.solve(V, u))


def precisely(y, X, cov):
    """Of mpmath's matrices. Adding X X' to the covariance changes nothing, and makes it regular."""
    n, d = len(y), X.cols
    root = mp.cholesky(cov + X * X.T if d else cov).tolist()
    white = []
    for i in range(n):
        row = [*(X[i, j] for j in range(d)), y[i]]
        white.append(
            [(row[j] - mp.fdot(root[i][:i], [w[j] for w in white])) / root[i][i] for j in range(d + 1)]
        )
    white = mp.matrix(white)
    small = mp.cholesky(white.T * white)
    logs = sum(mp.log(root[i][i]) for i in range(n)) + sum(mp.log(small[j, j]) for j in range(d))
    return -n * mp.log(2 * mp.pi) / 2 - logs - small[d, d] ** 2 / 2
