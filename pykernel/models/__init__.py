"""Ready models. Each is economics only: parameters, starts, and the map to a process."""

from .continuous_taylor import ContinuousTaylor
from .demand_supply import DemandSupply
from .dynare import from_mod
from .equations import Equations
from .factor_demand import FactorDemand, InterrelatedFactorDemand
from .investment import LucasPrescott
from .labor import LaborDemand
from .monetary import Cagan, Dornbusch
from .projection import LaborProjection
from .taylor import Taylor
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
