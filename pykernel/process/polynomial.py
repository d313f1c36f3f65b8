"""Roots and spectral factors of real polynomials."""

import math

from numpy.typing import ArrayLike

from .._arrays import Array, Complex, floats, whole_number
from .._kernels import native, status, threads

MAX_DEGREE = 20_000


def _polynomials(value: ArrayLike) -> Array:
    c = floats(value, "coefficients", "degree + 1")
    whole_number(c.shape[-1], "the number of coefficients", 1, MAX_DEGREE + 1)
    return c


def roots(coefficients: ArrayLike) -> Complex:
    """The roots of c[0] z^m + ... + c[m], in no set order; NaN for a member of a batch that fails.

    For a lag polynomial 1 + c[1] B + ... = (1 - ρ1 B)(1 - ρ2 B)..., these are the ρ.
    """
    c = _polynomials(coefficients)
    if c.ndim == 1 and c[0] == 0:
        raise ValueError("the leading coefficient is zero")
    found, codes = native.roots(math.prod(c.shape[:-1]), threads.count(), c)
    status.raise_if_alone(codes, c.shape[:-1])
    return found.reshape(*c.shape[:-1], c.shape[-1] - 1)


def spectral_factor(coefficients: ArrayLike) -> Array:
    """θ with θ(z) θ(1/z) = c[0] + Σ c[j] (z^j + z^-j), θ[0] > 0, and no zero inside the unit circle.

    The coefficients are taken as exact. If their rounding has made the sum dip below zero, θ fits them to
    rounding, which for a simple zero on the circle is to about 1e-8.
    A member of a batch that has no factor gets NaN.
    """
    c = _polynomials(coefficients)
    theta, codes = native.spectral_factor(math.prod(c.shape[:-1]), threads.count(), c)
    status.raise_if_alone(codes, c.shape[:-1])
    return theta.reshape(c.shape)
