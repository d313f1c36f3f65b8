"""Structural models whose solution is a VARMA with restricted coefficients."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import process
from ..._arrays import Array
from ..._kernels import status
from ..._linalg import solve
from ...front.model import Model
from ...optimize.domains import Values
from ...process.statespace import observer_form
from ...process.wold import steady_filter
from ..varma import VARMA
from .regression import largest_root

SHARED_OPTIONS = ("N", "sampling", "measurement_error", "trend", "seasonal")


class Restricted(Model):
    """A model that `Results.test_restrictions` can test against the VARMA models that nest it."""

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if not name.startswith("_"):  # a recorded solution holds the settings as constants
            vars(self).pop("_solution", None)

    @abstractmethod
    def _varma(self, p: Values) -> process.VARMA:
        """The reduced form of one member."""

    @abstractmethod
    def alternatives(self) -> dict[str, Model]:
        """Two models that nest this one: "zero-restricted" keeps its zeros, and "unrestricted" nothing."""

    def varma(self, params: Any) -> process.VARMA:
        """The solution on the model's own clock, as a VARMA in its own forecast errors."""
        return self._varma(self._one(params))

    def _one(self, params: Any) -> Values:
        theta = self._space.one_point(params)
        p = Values(self._space, theta[None])
        with np.errstate(all="ignore"):
            self._diagnose(p)
        return p

    def _alternatives(self, order: tuple[int, int], kept: Callable[[str], bool]) -> dict[str, Model]:
        options = {"trend": "n"} | {k: v for k, v in self._settings.items() if k in SHARED_OPTIONS}
        unrestricted = VARMA(self.series, order, **options)
        zeros = [label for label, _, _ in unrestricted.lag_terms if not kept(label)]
        return {"zero-restricted": unrestricted.replace(zeros=zeros), "unrestricted": unrestricted}


def with_wold_errors(ar: Array, ma: Array, cov: Array) -> process.VARMA:
    """y(t) = Σ ar[j] y(t - 1 - j) + Σ ma[j] e(t - j), where Var e = cov, in y's own forecast errors."""
    p, shocks = ma.shape[1:]
    if p == shocks:
        lags = solve(ma[0].T, ma[1:].mT).mT
        if np.isfinite(lags).all() and largest_root(-lags[None])[0] <= 1:
            return process.VARMA(ar, lags, ma[0] @ cov @ ma[0].T)
    gain, errors, codes = steady_filter(observer_form((), ar[:0], ma[0], ma[1:], cov))
    status.raise_if_alone(codes, ())
    return process.VARMA(ar, gain[:-p].reshape(-1, p, p), errors)
