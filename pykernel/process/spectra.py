"""Spectra by the safe route, and the check that sends a member there."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, Codes, Complex, Index, Mask
from .._kernels import native, status, threads

NO_DIRECT = np.empty((0, 0, 0))


def precise_spectrum(
    members: int, arrays: tuple[Any, ...], points: Complex, factored: bool = False, direct: Array = NO_DIRECT
) -> tuple[Complex, Codes]:
    """(members, points, p, p): G cov G* + noise, for G = Z (z I - A)^-1 B + direct(z) at each point z.

    If `factored`, it is L D L*, and is given as L with D on its diagonal.
    """
    pairs = np.stack([points.real, points.imag], axis=-1)
    found, codes = native.precise_spectrum(members, threads.count(), arrays, pairs, direct, factored)
    return found.view(complex), codes


def units(n: int) -> Array:
    """Factors for n states, which change nothing but every rounding error."""
    return 1 + np.arange(1, n + 1) * (np.sqrt(5) - 1) / 2 % 1


def checked(
    found: Complex, twin: Complex, valid: Mask, fragile: Index, redo: Callable[[Index], tuple[Complex, Codes]]
) -> Complex:
    """Spectra (..., frequencies, p, p), redone where they differ from a twin with other rounding errors."""
    batch, shape = valid.shape, (*valid.shape, *found.shape[-3:])
    out = np.where(valid[..., None, None, None], found, np.nan).reshape(valid.size, *shape[-3:])
    with np.errstate(all="ignore"):
        size = np.sqrt(np.abs(found.diagonal(0, -2, -1)))
        close = (np.abs(found - twin) <= 1e-11 * size[..., None] * size[..., None, :]) & np.isfinite(found)
    doubtful = ~np.broadcast_to(close, shape).all(axis=(-3, -2, -1)).ravel()
    doubtful[fragile] = True
    if len(at := np.flatnonzero(doubtful & valid.ravel())):
        out[at], codes = redo(at)
        status.raise_if_alone(codes, batch)
    return out.reshape(shape)
