"""Ready models. Each is economics only: parameters, starts, and the map to a process."""

from .labor import LaborDemand
from .projection import LaborProjection
from .taylor import Taylor
from .varma import VAR, VARMA
from .wages import FlexibleWage, PredeterminedWage

__all__ = ["VAR", "VARMA", "FlexibleWage", "LaborDemand", "LaborProjection", "PredeterminedWage", "Taylor"]
