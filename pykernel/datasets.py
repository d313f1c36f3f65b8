"""The bundled series, and those that the papers make of them. docs/data.md credits their sources."""

from .data.bundled import us_annual, us_monthly, us_quarterly
from .replications.kim.series import kim_1990
from .replications.sargent.series import sargent_1978

__all__ = ["kim_1990", "sargent_1978", "us_annual", "us_monthly", "us_quarterly"]
