"""Vector autoregressive moving averages."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Complex, Shape, common_batch, conform, floats
from .base import Process, square_matrices
from .spectra import fraction_spectrum, units
from .statespace import StateSpace, observer_form


def _lag_matrices(value: ArrayLike | None, name: str, p: int) -> Array:
    array = np.empty(0) if value is None else floats(value, name)
    if array.ndim < 3 and array.size == 0:
        return np.empty((0, p, p))
    if array.ndim < 3 or array.shape[-2:] != (p, p):
        raise ValueError(
            f"{name} must have shape (..., lags, {p}, {p}) to match cov, but has shape {array.shape}"
        )
    return array


class VARMA(Process):
    """y(t) = ar[0] y(t - 1) + ... + e(t) + ma[0] e(t - 1) + ..., where Var e = cov.

    `ar` and `ma` have shape (..., lags, p, p), and either may be None.
    """

    _axes: ClassVar = {"ar": 3, "ma": 3, "cov": 2}

    def __init__(self, ar: ArrayLike | None, ma: ArrayLike | None, cov: ArrayLike) -> None:
        V = square_matrices(cov, "cov")
        p = self.nseries = V.shape[-1]
        A, M = _lag_matrices(ar, "ar", p), _lag_matrices(ma, "ma", p)
        batch: Shape = ()
        if A.ndim > 3 or M.ndim > 3 or V.ndim > 2:
            batch = common_batch(ar=A.shape[:-3], ma=M.shape[:-3], cov=V.shape[:-2])
            A, M, V = conform(A, 3, batch), conform(M, 3, batch), conform(V, 2, batch)
        self.batch, self.ar, self.ma, self.cov = batch, A, M, V
        self.nstates = p * max(A.shape[-3], M.shape[-3] + 1)

    def state_space(self) -> StateSpace:
        return observer_form(self.batch, self.ar, None, self.ma, self.cov)

    @property
    def given_rows(self) -> int:
        return self.ar.shape[-3]

    @property
    def quick_transfer(self) -> bool:
        return self.nseries <= 4

    def _spectrum(self, omega: Array, c: Array) -> Complex:
        """With each equation multiplied by its element of c."""
        sides = []
        for lags, factors in (self.ar, -c), (self.ma, c):
            sides.append(side := np.empty((*lags.shape[:-3], lags.shape[-3] + 1, len(c), len(c))))
            side[..., 0, :, :], side[..., 1:, :, :] = np.diag(c), lags * factors[:, None]
        return fraction_spectrum(self.batch, omega, sides[0], sides[1], self.cov)

    def fast_spectrum(self, omega: Array) -> Complex:
        return self._spectrum(omega, np.ones(self.nseries))

    def twin_spectrum(self, omega: Array) -> Complex:
        return self._spectrum(omega, units(self.nseries))
