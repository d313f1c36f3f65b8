"""The generalised method of moments as a criterion: its options, and its weights."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._arrays import Array, floats, listed, one_of, whole_number
from .._kernels import native, threads
from .._linalg import cholesky, covariance_root, diagonal, solve
from ..data.panel import Panel
from ..process.base import Process
from .criterion import Criterion, Data
from .hac import LongRun, indefinite

FIXED_WEIGHTS = {"identity": "least squares", "standardized": "least squares on standardised moments"}
EFFICIENT_WEIGHTS = {"two-step": "two-step", "iterated": "iterated", "cue": "continuously updated"}
COLLINEAR = (
    1e-5  # the share of a condition's variance left by the others, below which S loses too many digits
)
REDUNDANT = 1e-11  # that share in the long run, once the rows are orthonormal, below which S is singular
ROUNDING = (
    1e-12  # the share of a condition's rows left by the others, below which it is a combination of them
)
FEW = 100  # moments, beyond which BLAS weighs them faster than the kernels do
NO_LIKELIHOOD = "GMM matches moments, and has no likelihood"


class Weighting:
    """The choice of W in g' W g, where g is the mean of some moment conditions. See docs/gmm.md."""

    def __init__(
        self,
        weights: Any = "two-step",
        first_step: Any = None,
        hac_lags: int | None = None,
        bandwidth: float | str | None = None,
        kernel: str = "bartlett",
        center: bool = False,
        prewhiten: bool = False,
    ) -> None:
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


class GMM(Weighting, Criterion):
    """Matches a model's autocovariances. W depends on the course of the search, which evaluates this."""

    title = "GMM"

    def __init__(
        self,
        panel: Panel,
        lags: int | None = None,
        moments: Sequence[tuple[str, str, int]] | None = None,
        **weighting: Any,
    ) -> None:
        self.panel, self.moments = panel, moments
        self.lags = None if lags is None else whole_number(lags, "lags", 0)
        if lags is not None and moments is not None:
            raise ValueError("give lags or moments, not both")
        super().__init__(**weighting)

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


def _pivots(L: Array) -> Array:
    """The share of each variable's deviation that the earlier ones leave unexplained."""
    return np.abs(diagonal(L)) / np.hypot.reduce(L, axis=-1)


def long_run_root(how: LongRun, rows: Array, bandwidths: Array | None = None) -> Array:
    """Lower triangular L, with L L' the long-run covariance of the means of rows (members, N, r).

    A moment that is a combination of earlier ones has a zero on the diagonal. NaN if there is no such L.
    """
    N, r = rows.shape[1:]
    L = cholesky(S := how(rows, bandwidths)[0])
    at = np.flatnonzero(~(diagonal(L) ** 2 > COLLINEAR * diagonal(S)).all(axis=1))
    if len(at := at[np.isfinite(rows[at]).all(axis=(1, 2))]):
        # Forming S squares the rows' conditioning, so take that of orthonormal rows, and carry its root back.
        x = rows[at] - rows[at, :1] * how.center
        Q, R = np.linalg.qr(x - x.mean(axis=1, keepdims=True) * how.center)
        signs = np.where(diagonal(R) < 0, -1, 1)
        S = how(np.ascontiguousarray(Q * signs[:, None]), None if bandwidths is None else bandwidths[at])[0]
        inner, outer = cholesky(S), R.mT * signs[:, None]
        if (singular := ~(_pivots(inner) ** 2 > REDUNDANT).all(axis=1)).any():
            inner[singular] = np.where(
                indefinite(S[singular])[:, None, None], np.nan, covariance_root(S[singular])
            )
        own = np.arange(min(N, r))
        redundant = ~(_pivots(inner) ** 2 > REDUNDANT) | ~(_pivots(outer[:, own]) > ROUNDING)
        found = outer @ inner
        if how.prewhiten:
            found[redundant.any(axis=1)] = np.nan
        found[:, own, own] *= ~redundant
        L[at] = np.pad(found, [(0, 0), (0, 0), (0, r - len(own))])
    return L / np.sqrt(N)


def whitened(L: Array, x: Array) -> Array:
    """L^-1 x, whose squares sum to x' (L L')^-1 x. NaN where the lower triangular L is singular."""
    if L.shape[-1] <= FEW:
        return native.substitute(len(L), threads.count(), L, x)
    size = np.abs(L).max(axis=-1, keepdims=True)
    sound = np.expand_dims((np.abs(diagonal(L)) > 0).all(axis=-1), (-2, -1))
    return solve(np.where(sound, L / size, np.nan), x / size)


def why_singular(S: Array, L: Array, names: Sequence[str], N: int) -> str:
    """Why one long-run covariance, whose root is L, has no sound inverse."""
    if np.isfinite(S).all() and indefinite(S):
        return "the flat kernel makes the long-run covariance S indefinite: use another kernel"
    if not np.isfinite(L).all():
        return (
            "the long-run covariance S is not finite: the moments overflow, the bandwidth's rule fails on "
            "them, or they are collinear and cannot be prewhitened"
        )
    if len(names) >= N:
        return too_many(len(names), N)
    if not (size := np.hypot.reduce(L, axis=1)).all():
        return (
            f"the long-run covariance S is singular: the moment {names[int(size.argmin())]!r} has no variance"
        )
    unit = L / size[:, None]
    last = int(np.abs(diagonal(unit)).argmin())
    shares = np.abs(np.linalg.solve(unit[:last, :last].T, unit[last, :last]))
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
