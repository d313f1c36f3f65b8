"""Taylor's model solved from its structural equations (1)-(6), with no factorisation."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator, cg

from references.gaussian import filtered, moving_average_autocov


def responses(n, N, beta, gamma, delta=0.0, theta=0.0, years=400):
    """(periods, 2, 2): output and prices after a unit η and a unit u.

    From the period after the shock on, all is foreseen, so (1) is a linear system in the wages.
    """
    L, count = n * N, years * N
    s = np.abs(np.arange(1 - L, L))
    overlap = np.where(s > 0, (L - s) / (L * (L - 1)), 0)

    def paths(x, v):
        p = fftconvolve(x, np.ones(L) / L)
        y = -beta * p
        y[0] = 0
        y[:2] += v
        return y, p

    def excess(x, v, eps):
        ahead = fftconvolve(paths(x, v)[0], np.ones(L) / L)[L - 1 : L - 1 + count]
        out = x - fftconvolve(x, overlap, "same") - gamma * ahead
        out[:2] -= eps
        return out[1:]

    system = LinearOperator((count - 1, count - 1), lambda x: excess(np.append(0, x), 0, 0))
    psi = np.empty((count, 2, 2))
    for shock, (v, eps) in enumerate([([1, theta], [0, 0]), ([0, 0], [1, delta])]):
        x = np.zeros(count)
        x[0] = eps[0]
        x[1:], info = cg(system, -excess(x, v, eps), rtol=1e-14, maxiter=5000)
        assert info == 0
        psi[:, :, shock] = np.transpose(paths(x, v))[:count]
    return psi


def autocov(n, N, params, nlags, average=True, years=400):
    beta, gamma, V11, V22, V12, *serial = params
    psi = filtered(
        responses(n, N, beta, gamma, *serial, years=years), [np.ones(N) / N if average else [1.0]] * 2
    )
    return moving_average_autocov(psi, np.array([[V11, V12], [V12, V22]]), nlags, N)
