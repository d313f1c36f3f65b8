"""The generalised method of moments as a criterion: its options, and its weights."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._arrays import Array, floats, listed, one_of, whole_number
from .._linalg import cholesky, covariance_root, diagonal, solve
from ..data.panel import Panel
from ..process.base import Process
from .base import Criterion, Data
from .hac import LongRun, indefinite

FIXED_WEIGHTS = {"identity": "least squares", "standardized": "least squares on standardised moments"}
EFFICIENT_WEIGHTS = {"two-step": "two-step", "iterated": "iterated", "cue": "continuously updated"}
REDUNDANT = 1e-11  # the share of a condition's variance that the others must leave unexplained
NO_LIKELIHOOD = "GMM matches moments, and has no likelihood"


class GMM(Criterion):
    """Minimises g' W g, where g is the mean of some moment conditions. docs/gmm.md lists the options.

    W depends on the course of the search, so `estimation.gmm` evaluates it, and this holds only the choices.
    """

    title = "GMM"

    def __init__(
        self,
        panel: Panel,
        lags: int | None = None,
        moments: Sequence[tuple[str, str, int]] | None = None,
        weights: Any = "two-step",
        first_step: Any = None,
        hac_lags: int | None = None,
        bandwidth: float | str | None = None,
        kernel: str = "bartlett",
        center: bool = False,
        prewhiten: bool = False,
    ) -> None:
        self.panel, self.moments = panel, moments
        self.lags = None if lags is None else whole_number(lags, "lags", 0)
        if lags is not None and moments is not None:
            raise ValueError("give lags or moments, not both")
        self.long_run = LongRun.checked(hac_lags, bandwidth, kernel, center, prewhiten, "hac_lags")
        if isinstance(weights, str):
            one_of(weights, "weights", FIXED_WEIGHTS | EFFICIENT_WEIGHTS)
        # `updating` is how W follows the estimates, if it does, and `first` the W that it starts as.
        self.updating = weights if isinstance(weights, str) and weights in EFFICIENT_WEIGHTS else None
        if first_step is not None and not self.updating:
            raise ValueError(f"first_step applies only to the weights {listed(EFFICIENT_WEIGHTS)}")
        first = first_step if self.updating else weights
        if isinstance(first, str):
            one_of(first, "first_step", FIXED_WEIGHTS)
        self.first = first if first is None or isinstance(first, str) else _given_root(first)

    @property
    def kind(self) -> str:
        if self.updating:
            return EFFICIENT_WEIGHTS[self.updating]
        return FIXED_WEIGHTS[self.first] if isinstance(self.first, str) else "given weights"

    def __call__(self, process: Process, data: Data) -> NoReturn:
        raise ValueError(f"{NO_LIKELIHOOD}: use it with `fit`")

    def contributions(self, process: Process, data: Data) -> NoReturn:
        self(process, data)


def _given_root(weights: Any) -> Array:
    """R with R'R = W."""
    W = floats(weights, "the weighting matrix")
    if W.ndim != 2 or W.shape[0] != W.shape[1] or not np.isfinite(W).all():
        raise ValueError(f"the weighting matrix must be square and finite; it has shape {W.shape}")
    root, size = covariance_root(W), np.sqrt(np.abs(diagonal(W)))
    if not W.any() or not (np.abs(root @ root.T - W) <= 1e-8 * np.outer(size, size)).all():
        raise ValueError("the weighting matrix must be symmetric and positive semidefinite, and not zero")
    return root.T


def whitened(S: Array, x: Array) -> Array:
    """L^-1 x, where L L' = S, so that its squares sum to x' S^-1 x. NaN where S has no sound inverse."""
    size = np.sqrt(diagonal(S))[..., None]
    L = cholesky(S / size / size.mT)
    L[~(diagonal(L) ** 2 > REDUNDANT).all(axis=-1)] = np.nan
    return solve(L, x / size)


def why_singular(S: Array, names: Sequence[str], N: int) -> str:
    """Why one long-run covariance has no sound inverse."""
    if not np.isfinite(S).all():
        return (
            "the long-run covariance S is not finite: the moments overflow, the bandwidth's rule fails on "
            "them, or they are collinear and cannot be prewhitened"
        )
    if indefinite(S):
        return "the flat kernel makes the long-run covariance S indefinite: use another kernel"
    if len(names) >= N:
        return too_many(len(names), N)
    if not (size := np.sqrt(np.abs(diagonal(S)))).all():
        return (
            f"the long-run covariance S is singular: the moment {names[int(size.argmin())]!r} has no variance"
        )
    unit = S / np.outer(size, size)
    pivots = diagonal(covariance_root(unit)) ** 2
    last = int(np.argmax(pivots <= max(REDUNDANT, pivots.min())))
    shares = np.abs(np.linalg.solve(unit[:last, :last], unit[:last, last]))
    others = [name for name, share in zip(names, shares, strict=False) if share > 1e-4 * shares.max()]
    return (
        f"the long-run covariance S is singular: the moment {names[last]!r} is a combination of "
        f"{listed(others[:6])}{', ...' * (len(others) > 6)}. Drop it, or use a smaller bandwidth"
    )


def too_many(moments: int, N: int) -> str:
    relation = "more moments than" if moments > N else "as many moments as"
    return (
        f"there are {relation} rows ({moments} moments, {N} rows), too many for their long-run covariance S "
        "to be inverted. Use fewer moments, or weights='standardized'"
    )
