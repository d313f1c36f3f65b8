"""What a model implies whatever the data were: responses, and the shocks' shares."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from .._arrays import Array, whole_number
from ..analysis.bands import Bands, labelled
from ..analysis.responses import Shown, ordering, responses, shock_labels, variance_shares
from .located import Located

Names: TypeAlias = str | Sequence[str]


def _certain(table: Callable[[Array], Array], theta: Array) -> tuple[Array, None]:
    return table(theta), None


class Dynamics(Located):
    """Each method gives a DataFrame at one point, and `Bands` at many."""

    def _tabulated(self, table: Callable[[Array], Array], labels: tuple[Any, Any], **attrs: Any) -> Any:
        if self._theta.ndim == 1:
            return labelled(table(self._theta), *labels, attrs)
        return Bands(self._mixture(partial(_certain, table)), *labels, self._caveats, attrs)

    def _by_shock(
        self, analysis: Callable[..., Array], first: int, steps: int, order: Names | None, **options: Any
    ) -> Any:
        structure, steps = self._sample.structure, whole_number(steps, "steps", first)
        shown = Shown(structure, options["variables"])
        shocks = shown.shocks(structure.space.default if self._theta.ndim > 1 else self._theta)
        table = partial(analysis, structure, steps=steps, order=ordering(order, shocks), **options)
        labels = shock_labels(steps + 1 - first, shown.names, shocks, first)
        return self._tabulated(table, labels, long_names=shown.long_names, axis=structure.timing.axis)

    def impulse_responses(
        self,
        steps: int = 10,
        orthogonalize: bool = False,
        order: Sequence[str] | None = None,
        *,
        variables: Names | None = None,
        cumulative: bool | Names = False,
    ) -> Any:
        """Responses to the model's shocks, on its own clock, with the columns (series, shock).

        orthogonalize, order
            Shocks of one standard deviation, from the Cholesky factor in `order`, in place of unit shocks.
        variables
            Any of the model's variables, observed or not, or "all". By default, its series.
        cumulative
            True, or some names: their sums over the steps, or in continuous time their integrals.
        """
        options = {"orthogonalize": orthogonalize, "variables": variables, "cumulative": cumulative}
        return self._by_shock(responses, 0, steps, order, **options)

    def variance_decomposition(
        self,
        steps: int = 10,
        order: Sequence[str] | None = None,
        *,
        variables: Names | None = None,
        cumulative: bool | Names = False,
    ) -> Any:
        """Each shock's share in the forecast errors, on the model's own clock.

        The arguments are those of `impulse_responses`. With `cumulative`, a growth rate stands for its level.
        """
        return self._by_shock(variance_shares, 1, steps, order, variables=variables, cumulative=cumulative)
