"""The two labor-market fits in plain NumPy and SciPy: one likelihood a call, and BFGS from each start.

Bounds are removed by logs and tanh, and covariances by their Cholesky factors. Each fit ends with the
Hessian at its best point, as ours does.
"""

import numpy as np
from scipy import linalg, optimize
from statsmodels.tools.numdiff import approx_hess1

LOG_2PI = np.log(2 * np.pi)


def log_density(errors, cov):
    root = np.linalg.cholesky(cov)
    white = np.linalg.solve(root, errors.T)
    return -0.5 * (errors.size * LOG_2PI + (white**2).sum()) - len(errors) * np.log(root.diagonal()).sum()


def covariance(x):
    """From the log deviations and the rows of a unit triangular factor."""
    root = np.exp(x[:3])[:, None] * np.array([[1, 0, 0], [x[3], 1, 0], [x[4], x[5], 1]])
    return root @ root.T


def covariance_coordinates(entries):
    root = np.linalg.cholesky(entries[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    return np.r_[np.log(root.diagonal()), (root / root.diagonal()[:, None])[np.tril_indices(3, -1)]]


def best_fit(loglike, starts):
    def loss(x):
        try:
            value = loglike(x)
        except (np.linalg.LinAlgError, ValueError):
            return 1e10
        return -value if np.isfinite(value) else 1e10

    with np.errstate(all="ignore"):
        best = min((optimize.minimize(loss, x, method="BFGS") for x in starts), key=lambda end: end.fun)
        approx_hess1(best.x, loss)
    return -best.fun


def sargent_var(x, b=0.95):
    """The lag matrices of (20), side by side, for four lags."""
    f1, d, e = np.exp(x[:3])
    v, ar = x[5:9], np.zeros((3, 12))
    A = np.eye(4, k=-1)
    A[0], ar[2, 2::3] = v, v
    for i, (cost, h, premium, rho) in enumerate([(d, 37, 1, x[3]), (e, 17, 1.5, x[4])]):
        phi = f1 * h / cost + 1 + b
        root = 2 / (phi + np.sqrt(phi**2 - 4 * b))
        rule = -premium * root * h / cost * np.linalg.inv(np.eye(4) - b * root * A)[0]
        ar[i, i], ar[i, i + 3] = root + rho, -root * rho
        ar[i, 2::3] = np.append(rule[1:], 0) + rule[0] * v - rho * rule
    return ar


def sargent(y, starts, exact):
    past, first = np.hstack([y[4 - j : -j] for j in range(1, 5)]), y[3::-1].reshape(1, -1)

    def concentrated(x):
        u = y[4:] - past @ sargent_var(x).T
        return -len(u) / 2 * (np.linalg.slogdet(u.T @ u / len(u))[1] + 3 * (1 + LOG_2PI))

    def full(x):
        ar, V, A, Q = sargent_var(x), covariance(x[9:]), np.eye(12, k=-3), np.zeros((12, 12))
        A[:3], Q[:3, :3] = ar, V
        return log_density(y[4:] - past @ ar.T, V) + log_density(first, linalg.solve_discrete_lyapunov(A, Q))

    points = [np.r_[np.log(s[:3]), s[3:9], covariance_coordinates(s[9:])] for s in starts]
    return best_fit(full, points) if exact else best_fit(concentrated, [x[:9] for x in points])


def kim_system(x, b=0.991):
    """(19), (20) and (18), with the state (n, ε, a, η)."""
    delta1, delta2, f1, d = np.exp(x[[0, 1, 3, 4]])
    gamma, a, price = np.tanh(x[2]), np.tanh(x[5:8]), np.array([x[8], x[9], 1])
    firm, phi = f1 + d * (1 + b), d - gamma * delta2
    total = firm + delta1 + delta2 * (1 + b * gamma**2)
    kappa = (total + np.sqrt(total**2 - 4 * b * phi**2)) / 2
    rho = phi / kappa
    n, steepness = np.array([-1, 1, 0]) * a / (kappa * (1 - b * rho * a)), firm - b * d * rho
    A, B, Z = np.diag([rho, *a]), np.eye(4, 3, -1), np.eye(3, 4)
    shift = price + np.array([0, 1, 0])
    A[0, 1:], B[0] = n, (shift + b * d * n) / steepness
    Z[1], Z[2] = [d - steepness * rho, *((b * d * a - steepness) * n + shift * a)], [0, *price]
    return A, B @ covariance(x[10:]) @ B.T, Z


def kim_loglike(y, x):
    """The Kalman filter, which stops updating its gain once that has settled."""
    A, Q, Z = kim_system(x)
    P, state, total = linalg.solve_discrete_lyapunov(A, Q), np.zeros(4), 0
    for t, row in enumerate(y):
        F, error = Z @ P @ Z.T, row - Z @ state
        gain = np.linalg.solve(F, Z @ P @ A.T).T
        total += log_density(error[None], F)
        state, last = A @ state + gain @ error, P
        P = A @ P @ A.T + Q - gain @ F @ gain.T
        if (np.abs((P - last).diagonal()) < 1e-10 * P.diagonal()).all() and t + 1 < len(y):
            break
    else:
        return total
    closed, states = A - gain @ Z, []
    for push in y[t + 1 :] @ gain.T:
        states.append(state)
        state = closed @ state + push
    return total + log_density(y[t + 1 :] - np.array(states) @ Z.T, F)


def kim_coordinates(s):
    shape = np.log(s[:2]), np.arctanh(s[2:3]), np.log(s[3:5]), np.arctanh(s[5:8]), s[8:10]
    return np.concatenate([*shape, covariance_coordinates(s[10:])])


def kim(y, starts):
    return best_fit(lambda x: kim_loglike(y, x), [kim_coordinates(start) for start in starts])
