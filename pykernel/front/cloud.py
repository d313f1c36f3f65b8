"""A fit with a cloud of points about its estimate."""

from collections.abc import Sequence

import pandas as pd

from .._arrays import Array
from ..inference.fitted import Fit
from .view import View


class Cloud(View):
    """What `Results.bands` and `Bootstrap.bands` return. Its paths and responses all come with bands.

    params
        The points, one a row.
    notes
        What to know about them.
    """

    def __init__(self, fit: Fit, points: Array, notes: Sequence[str]) -> None:
        super().__init__(fit.problem, points)
        self._fit, self.notes = fit, list(notes)
        self.params = pd.DataFrame(points, columns=list(fit.space.names), copy=True)

    def __repr__(self) -> str:
        head = f"<A fit of {self._fit.task.model!r}, with {len(self.params):,} points for its bands>"
        return "\n".join([head, *self.notes])

    @property
    def _centre(self) -> Array:
        return self._fit.theta

    @property
    def _caveats(self) -> list[str]:
        return self.notes
