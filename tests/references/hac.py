"""The long-run covariance as one quadratic form, in extended precision."""

import numpy as np


def weights(kernel, x):
    x = np.abs(np.asarray(x, np.longdouble))
    if kernel == "quadratic-spectral":  # the transform of a parabola, by quadrature
        nodes, sizes = np.polynomial.legendre.leggauss(40)
        y = 6 * np.pi * x / 5
        with np.errstate(all="ignore"):
            closed = 3 * (np.sin(y) - y * np.cos(y)) / y**3
        return np.where(y < 5, 0.75 * np.cos(y[..., None] * nodes) @ (sizes * (1 - nodes**2)), closed)
    parzen = np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    return np.where(x < 1, {"bartlett": 1 - x, "parzen": parzen, "flat": 1}[kernel], 0)


def long_run(x, bandwidth, kernel="bartlett", center=False):
    x = np.asarray(x, np.longdouble)
    x = x - center * x.mean(axis=0)
    rows = np.arange(len(x))
    matrix = weights(kernel, rows / np.longdouble(bandwidth))[np.abs(rows - rows[:, None])]
    return (x.T @ matrix @ x / len(x)).astype(float)
