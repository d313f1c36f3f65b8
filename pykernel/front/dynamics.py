"""What a model implies whatever the data were: responses, and the shocks' shares."""

from collections.abc import Sequence

import pandas as pd

from .._arrays import Array
from ..analysis import responses as dynamics
from ..analysis.responses import by_shock, ordering
from ..engine.structure import Structure
from .located import Located


class Dynamics(Located):
    def _shocked(self) -> tuple[Structure, Array, list[str]]:
        structure, theta = self._sample.structure, self._theta
        return structure, theta, dynamics.shocks_of(structure, theta)

    def impulse_responses(
        self, steps: int = 10, orthogonalize: bool = False, order: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Responses to the model's shocks, on its own clock. See `Process.impulse_responses`."""
        structure, theta, shocks = self._shocked()
        found = dynamics.responses(structure, theta, steps, orthogonalize, ordering(order, shocks))
        return by_shock(found, structure.model.series, shocks, 0)

    def variance_decomposition(self, steps: int = 10, order: Sequence[str] | None = None) -> pd.DataFrame:
        """Each shock's share in the forecast errors, on the model's own clock."""
        structure, theta, shocks = self._shocked()
        shares = dynamics.variance_shares(structure, theta, steps, ordering(order, shocks))
        return by_shock(shares, structure.model.series, shocks, 1)
