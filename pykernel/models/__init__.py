"""Ready models. Each is economics only: parameters, starts, and the map to a process."""

from .taylor import Taylor
from .varma import VAR, VARMA

__all__ = ["VAR", "VARMA", "Taylor"]
