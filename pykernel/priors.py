"""Priors by their means and standard deviations. Those of one number are SciPy's frozen distributions."""

from typing import Any

from ._arrays import positive
from .bayes.families import beta, gamma, inv_gamma1, inv_gamma2, normal, uniform, weibull
from .bayes.matrices import covariance

__all__ = [
    "beta",
    "covariance",
    "gamma",
    "inv_gamma1",
    "inv_gamma2",
    "normal",
    "taylor",
    "uniform",
    "weibull",
]


def taylor(scale: float = 1.0) -> dict[str, Any]:
    """Wide priors for Taylor's model without serial correlation, per row as `timing_posterior` takes them.

    `scale` is one percent in the data's units: 1 for percentages, and 0.01 for plain logs.
    """
    size = positive(scale, "scale")
    return {"beta": beta(0.4, 0.2), "gamma": gamma(0.3, 0.3), "V": covariance(gamma(4 * size, 3 * size))}
