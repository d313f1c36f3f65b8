"""What analysis needs of a fit or a calibration."""

from abc import ABC, abstractmethod

from .._arrays import Array
from ..engine.problem import Problem


class Located(ABC):
    """A model on its data, at one point or at many."""

    @property
    @abstractmethod
    def _sample(self) -> Problem: ...

    @property
    @abstractmethod
    def _theta(self) -> Array:
        """(k,) or (points, k)"""
