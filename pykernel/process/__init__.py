"""Linear Gaussian processes. Every array may carry leading batch axes."""

from .._arrays import matrix
from .base import Process
from .polynomial import roots, spectral_factor
from .rational import Rational
from .statespace import StateSpace
from .varma import VARMA

__all__ = ["VARMA", "Process", "Rational", "StateSpace", "matrix", "roots", "spectral_factor"]
