"""Spectra from transfer functions, their safe route, and the check that sends a member there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, Codes, Complex, Index, Mask, Shape
from .._kernels import native, status, threads

ABSENT = np.empty((0, 0, 0))
AGREEMENT = 1e-11  # of a spectrum with its twin
MANY_STATES, LOOSE_AGREEMENT = 100, 1e-9  # where the safe route takes seconds, it is kept for a clearer need
TOO_MANY_STATES = 400  # for the safe route


def _pairs(points: Complex) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def fraction_spectrum(
    batch: Shape,
    omega: Array,
    left: Array,
    right: Array,
    cov: Array,
    design: Array = ABSENT,
    noise: Array = ABSENT,
) -> Complex:
    """(..., frequencies, p, p): G cov G* + noise, for G = design left(z)^-1 right(z) at z = exp(-iω).

    The polynomials are (..., terms, rows, columns), from the power zero up. `left` may be one by one.
    """
    arrays = left, right, cov, design, noise, _pairs(np.exp(-1j * omega))
    S = native.transfer_spectrum(math.prod(batch), threads.count(), *arrays)
    return S.transpose(2, 3, 0, 1).reshape(*batch, len(omega), *S.shape[:2])


def precise_spectrum(
    members: int, arrays: tuple[Any, ...], points: Complex, factored: bool = False, direct: Array = ABSENT
) -> tuple[Complex, Codes]:
    """(members, points, p, p): G cov G* + noise, for G = Z (z I - A)^-1 B + direct(z) at each point z.

    If `factored`, it is L D L*, and is given as L with D on its diagonal.
    """
    found, codes = native.precise_spectrum(members, threads.count(), arrays, _pairs(points), direct, factored)
    return found.view(complex), codes


def units(n: int) -> Array:
    """Factors for n states, which change nothing but every rounding error."""
    return 1 + np.arange(1, n + 1) * (np.sqrt(5) - 1) / 2 % 1


def checked(
    found: Complex,
    twin: Complex,
    valid: Mask,
    fragile: Index,
    redo: Callable[[Index], tuple[Complex, Codes]],
    agreement: float = AGREEMENT,
    nil: Array | float = 0.0,
) -> Complex:
    """Spectra (..., frequencies, p, p), redone where they differ from a twin with other rounding errors.

    A series' spectrum is taken as no smaller than `nil` (..., 1, p) in that comparison.
    """
    batch, shape = valid.shape, (*valid.shape, *found.shape[-3:])
    out = np.where(valid[..., None, None, None], found, np.nan).reshape(valid.size, *shape[-3:])
    with np.errstate(all="ignore"):
        size = np.sqrt(np.abs(found.diagonal(0, -2, -1)) + nil)
        close = (np.abs(found - twin) <= agreement * size[..., None] * size[..., None, :]) & np.isfinite(
            found
        )
    doubtful = ~np.broadcast_to(close, shape).all(axis=(-3, -2, -1)).ravel()
    doubtful[fragile] = True
    if len(at := np.flatnonzero(doubtful & valid.ravel())):
        out[at], codes = redo(at)
        status.raise_if_alone(codes, batch)
    return out.reshape(shape)
