"""Ready models. Each is economics only: parameters, starts, and the map to a process."""

from .factor_demand import FactorDemand, InterrelatedFactorDemand
from .labor import LaborDemand
from .projection import LaborProjection
from .taylor import Taylor
from .varma import VAR, VARMA
from .wages import FlexibleWage, PredeterminedWage

__all__ = [
    "VAR",
    "VARMA",
    "FactorDemand",
    "FlexibleWage",
    "InterrelatedFactorDemand",
    "LaborDemand",
    "LaborProjection",
    "PredeterminedWage",
    "Taylor",
]
