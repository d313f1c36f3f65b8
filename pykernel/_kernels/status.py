"""The kernels' status codes (csrc/core/status.hpp), and what each tells a user."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Codes, Index

OK, NOT_FINITE, NONSTATIONARY, BAD_COVARIANCE, SINGULAR, NO_FACTOR, NO_CONVERGENCE, IMPRECISE = range(8)
BEYOND_PRECISION, EXPLOSIVE = 8, 9
SERIES = 256  # a SINGULAR code carries the series' position as a multiple of this

_CAUSES = {
    NOT_FINITE: "the process holds a value that is not finite, or its moments overflow",
    NONSTATIONARY: (
        "the process is non-stationary: it has an autoregressive root of modulus 1 or more, and so no "
        'autocovariances. For roots of modulus 1, exact likelihoods and samples take initialization="diffuse"'
    ),
    EXPLOSIVE: (
        "the process is explosive: it has an autoregressive root of modulus above 1, or in continuous time "
        "one with a positive real part. The diffuse start is for unit roots only"
    ),
    BAD_COVARIANCE: "a covariance matrix is not symmetric and positive definite (or semidefinite)",
    NO_FACTOR: "the polynomial is negative somewhere on the unit circle, so it has no spectral factor",
    NO_CONVERGENCE: "the iteration for the roots did not converge",
    BEYOND_PRECISION: (
        "the problem is too ill-conditioned for the precision at hand: rounding would decide the result. "
        "Many roots close together near the unit circle do this. Use fewer of them, or difference the data"
    ),
}


class NotStationary(ValueError):
    """A model's own word on a root that is not stable. Under a diffuse start that need be no fault."""


def doubtful(status: Codes) -> Index:
    """The members that a fast route leaves to the precise one. It cannot tell redundancy from rounding."""
    return np.flatnonzero((status == IMPRECISE) | (status % SERIES == SINGULAR))


def cause(code: int, series: Sequence[str] | None = None) -> str:
    if code % SERIES != SINGULAR:
        return _CAUSES[BEYOND_PRECISION if code == IMPRECISE else code]
    at = code // SERIES
    name = repr(series[at]) if series else f"{at} (counting from 0)"
    return (
        f"the covariance matrix of the data is not positive definite: series {name} is redundant, since the "
        "other series and the past determine it exactly. Drop it, or add a shock or measurement error"
    )


def raise_if_alone(status: Codes, batch: tuple[int, ...], series: Sequence[str] | None = None) -> None:
    """A lone problem that fails is an error. A member of a batch only carries its status."""
    if not batch and (code := status.item()) != OK:
        raise ValueError(cause(code, series))
