"""What analysis needs of a fit or a calibration."""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Array
from ..analysis.bands import Measure, Mixture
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

    @property
    def _centre(self) -> Array | None:
        """(k,): any estimate that the points lie about. Its own path is the bands' centre."""
        return None

    @property
    def _caveats(self) -> list[str]:
        """What to know about the points."""
        return []

    def _mixture(self, measure: Measure) -> Mixture:
        """What the points say together. `Bands(mixture, index, columns, self._caveats)` labels it."""
        with np.errstate(all="ignore"):
            work = self._sample.specimen.nstates**2
        return Mixture(measure, self._theta, self._centre, work)
