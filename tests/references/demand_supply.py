"""Hartley and Whitt's model by two other routes: the printed closed forms, and its own equations."""

import numpy as np

# Table 6 with each country's information lag, in the order of (30).
TABLE_6 = {
    "Germany": (1, [0.8301, 0.1859, 3.6006, 1.1765, 0.298, 0.004467, 0.015464, 0.015676, 1.4e-8]),
    "France": (2, [0.8559, 0.5570, 2.7966, 0.2501, 1.2890, 0.002515, 0.002264, 0.011677, 0.047338]),
    "UK": (2, [0.9207, -0.0268, 10.140, 0.4651, 0.1113, 0.001751, 0.062086, 0.037835, 1.5e-6]),
    "Netherlands": (2, [0.9064, 0.1478, 3.6867, 0.7935, 3.318, 0.001872, 0.033705, 0.017061, 1.9e-9]),
    "Italy": (2, [0.8692, 0.4779, 3.2231, 0.2619, 0.0459, 0.002272, 0.006335, 0.050400, 0.068144]),
}
TWIN = [0.9064, 0.6277384, 12.25949, 0.34662, 0.6297378, 0.001872, 0.02295478, 0.017061, 0.04611066]


def printed(theta, lag):
    """Inflation's moving-average coefficients π (shock, lag), from Appendix 1.

    The demand equations are the supply ones with ρ for ψ, and right sides times -Γ.
    """
    rho, psi, gamma, Gamma, Phi, *sd = theta
    F, G = Phi / (Phi + Gamma), Phi + Gamma
    t0, t1, t2 = gamma - Phi * rho - Phi, psi * gamma + gamma - Phi * rho, psi * gamma
    q, m = t0 - t1 * F + t2 * F**2, t1 - t2 * F

    def one_period(v, w, r, c):  # (21), (65)-(78)
        a1, a2 = v / (v + w), w / (v + w)
        p0 = -c * (1 - r * F) * (1 - a2 * F) / (G + q)
        left = [[G + a2 * q, -q * a2], [-q * a1, G + a1 * q]]
        p11, p21 = np.linalg.solve(left, [c * r + m * p0, c * r + c * (1 - r * F) + m * p0])
        gap = p11 - p21
        return [
            [p0, p11, (m * gap * a2 - t2 * p0) / G, -t2 * gap * a2 / G],
            [p0, p21, (-c * r - m * gap * a1 - t2 * p0) / G, t2 * gap * a1 / G],
        ]

    def two_periods(v, w, r, c):  # (94)-(97), (106)-(123)
        a = np.array([[v, 0], [w, 0], [0, v], [-w, w]]) @ np.linalg.inv([[v + 2 * w, -w], [-w, v + w]])
        new, old = a.T
        A = np.eye(4) - np.array([new, new, old, old - new])
        left = np.zeros((5, 5))
        for row, b in enumerate((new, old, old - new)):
            pair = b[2:] + F * b[:2]
            left[row, 1:] = q * np.r_[pair, F * pair] @ A
            left[row, 0] = t0 * b[:2].sum() - m * (1 + b[:2].sum() * F) if row else q * b[:2].sum()
        left[3:, 0], left[3:, 1:] = t2, np.array([[-m, 0, q, 0], [0, -m, 0, q]]) @ A
        k = F * (1 - r * F)
        right = [
            -(1 - r * F) * (1 - new[1] * F),
            r + old[1] * k,
            1 + r * (1 - F) + (old[1] - new[1]) * k,
            0,
            -r,
        ]
        p0, *p = np.linalg.solve(left + G * np.eye(5), c * np.array(right))
        kappa = A @ p
        return [
            [p0, p[i], p[2 + i], (m * kappa[2 + i] - t2 * kappa[i]) / G, -t2 * kappa[2 + i] / G]
            for i in (0, 1)
        ]

    solve, v = {1: one_period, 2: two_periods}[lag], np.square(sd)
    return np.array(solve(v[0], v[1], psi, 1) + solve(v[2], v[3], rho, -Gamma))


def equation_errors(theta, lag, responses):
    """How far responses (steps, 2, 4) are from (1) and (8).

    Every variable is a vector of loadings on all shocks, and an expectation is a projection on what is known.
    """
    rho, psi, gamma, Gamma, Phi, *sd = theta
    T = len(responses)
    age = np.arange(T)[:, None] - np.arange(T)

    def loadings(levels):
        return (np.where(age[..., None] >= 0, levels[age], 0) * sd).reshape(T, 4 * T)

    y, p = (loadings(responses[:, i].cumsum(axis=0)) for i in (0, 1))
    kinds = np.where(np.arange(T)[:, None] == 0, 1, [1, 0, 1, 0])
    s, d = loadings(kinds * [1, 1, 0, 0]), loadings(kinds * [0, 0, 1, 1])

    def expected(x, t):
        known = np.vstack([s[: t + 1], d[: t + 1], np.eye(4 * T)[: 4 * max(t - lag + 1, 0)]])
        return known.T @ np.linalg.lstsq(known.T, x, rcond=1e-12)[0]

    errors = []
    for t in range(max(lag, 1), T - 1):  # before then, agents would know that they started at rest
        errors.append(y[t] - rho * y[t - 1] - gamma * (p[t] - expected(p[t], t - 1)) - s[t])
        errors.append(y[t] - psi * y[t - 1] - Gamma * (d[t] - p[t]) - Phi * (expected(p[t + 1], t) - p[t]))
    return np.array(errors)
