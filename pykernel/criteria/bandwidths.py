"""Bandwidths chosen from the data. Each rule takes rows (members, N, k), and weighs the columns equally."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array


class Kernel(NamedTuple):
    code: int  # as the compiled kernel numbers it
    order: int  # q, the power of x by which the weight first falls short of one
    constant: float  # the best bandwidth is constant (α N)^(1 / (2q + 1))
    pilot: float  # the power of N at which Newey and West's pilot lag grows


KERNELS = {
    "bartlett": Kernel(0, 1, 1.1447, 2 / 9),
    "parzen": Kernel(1, 2, 2.6614, 4 / 25),
    "quadratic-spectral": Kernel(2, 2, 1.3221, 2 / 25),
    "flat": Kernel(3, 2, 0.6611, np.nan),
}


def _best(kernel: Kernel, alpha: Array, N: int) -> Array:
    return np.maximum(kernel.constant * (alpha * N) ** (1 / (2 * kernel.order + 1)), 1e-300)


def _columns(x: Array) -> Array:
    """(members, k, N), in units that keep high powers in range."""
    size = np.abs(x).max(axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(x.mT) / np.where(size == 0, 1, size)


def andrews(x: Array, kernel: Kernel) -> Array:
    """Andrews (1991), from an AR(1) with an intercept for each column, leaving out exact fits."""
    columns = _columns(x)
    now, past = (part - part.mean(axis=-1, keepdims=True) for part in (columns[..., 1:], columns[..., :-1]))
    spread = (past * past).sum(axis=-1)
    rho = (now * past).sum(axis=-1) / np.where(spread == 0, 1, spread)
    variance = ((now - rho[..., None] * past) ** 2).mean(axis=-1)
    rho = np.where(exact := variance <= 1e-26 * (columns**2).mean(axis=-1), 0, rho)
    share = np.where(exact, 0, variance) ** 2 / (1 - rho) ** 4
    ratio = 2 * rho / ((1 - rho) * (1 + rho if kernel.order == 1 else 1 - rho))
    total = share.sum(axis=-1)
    return _best(kernel, (share * ratio**2).sum(axis=-1) / np.where(total == 0, 1, total), x.shape[1])


def newey_west(x: Array, kernel: Kernel, prewhitened: bool) -> Array:
    """Newey and West (1994), from the first few autocovariances of the columns' sum."""
    total, N = _columns(x).sum(axis=1), x.shape[1] + prewhitened
    lags = np.arange(min(int((3 if prewhitened else 4) * (N / 100) ** kernel.pilot), x.shape[1] - 1) + 1)
    acov = np.stack([(total[:, j:] * total[:, : x.shape[1] - j]).sum(axis=-1) for j in lags], axis=-1)
    level, bend = 2 * acov.sum(axis=-1) - acov[:, 0], 2 * (acov * lags**kernel.order).sum(axis=-1)
    return _best(kernel, np.where(bend == 0, 0, bend / level) ** 2, N)
