"""Ready models. Each is economics only: parameters, starts, and the map to a process."""

from .cagan import Cagan
from .demand_supply import DemandSupply
from .dornbusch import Dornbusch
from .dynare import from_mod
from .equations import Equations
from .factor_demand import FactorDemand
from .interrelated_factor_demand import InterrelatedFactorDemand
from .labor_demand import LaborDemand
from .labor_projection import LaborProjection
from .lucas_prescott import LucasPrescott
from .taylor import ContinuousTaylor, Taylor
from .varma import VAR, VARMA
from .wages import FlexibleWage, PredeterminedWage

__all__ = [
    "VAR",
    "VARMA",
    "Cagan",
    "ContinuousTaylor",
    "DemandSupply",
    "Dornbusch",
    "Equations",
    "FactorDemand",
    "FlexibleWage",
    "InterrelatedFactorDemand",
    "LaborDemand",
    "LaborProjection",
    "LucasPrescott",
    "PredeterminedWage",
    "Taylor",
    "from_mod",
]
