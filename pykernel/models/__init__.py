"""Ready models. Each is economics only: parameters, starts, and the map to a process."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

# Each loads on first use, so that a program pays only for the models that it has.
_LAZY = {
    "Cagan": ".cagan",
    "ContinuousTaylor": ".taylor",
    "DemandSupply": ".demand_supply",
    "Dornbusch": ".dornbusch",
    "Equations": ".equations",
    "FactorDemand": ".factor_demand",
    "FlexibleWage": ".wages",
    "InterrelatedFactorDemand": ".interrelated_factor_demand",
    "LaborDemand": ".labor_demand",
    "LaborProjection": ".labor_projection",
    "LucasPrescott": ".lucas_prescott",
    "PredeterminedWage": ".wages",
    "Taylor": ".taylor",
    "VAR": ".varma",
    "VARMA": ".varma",
    "from_mod": ".dynare",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
