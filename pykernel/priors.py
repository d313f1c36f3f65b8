"""Priors by their means and standard deviations. All but `covariance` return SciPy's frozen distributions."""

from .bayes.families import beta, gamma, inv_gamma1, inv_gamma2, normal, uniform, weibull
from .bayes.matrices import covariance

__all__ = ["beta", "covariance", "gamma", "inv_gamma1", "inv_gamma2", "normal", "uniform", "weibull"]
