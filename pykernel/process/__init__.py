"""Linear Gaussian processes. Every array may carry leading batch axes."""

from .._arrays import matrix
from .base import Process
from .carma import CARMA, ContinuousRational
from .continuous import ContinuousStateSpace
from .euler import euler_factor
from .expectations import solve_forward
from .polynomial import roots, spectral_factor
from .rational import Rational
from .statespace import StateSpace
from .varma import VARMA

__all__ = [
    "CARMA",
    "VARMA",
    "ContinuousRational",
    "ContinuousStateSpace",
    "Process",
    "Rational",
    "StateSpace",
    "euler_factor",
    "matrix",
    "roots",
    "solve_forward",
    "spectral_factor",
]
