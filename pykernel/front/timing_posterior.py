"""The timing interval as an unknown: the posterior probability of each speed of the model's clock."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import one_of
from .._files import Location, as_path
from .._progress import progress_bar
from ..bayes.rescaling import per_period
from ..process.draws import Seed, generator
from .clock_priors import carried_priors
from .model import Model, structure_of
from .model_odds import ModelOdds, prior_probabilities, require_comparable
from .posterior import Posterior
from .timing_profile import grid_models

AT_EDGE = 0.5  # of the highest probability, that the last clock may have without a note


@dataclass(frozen=True, repr=False, eq=False)
class TimingPosterior(ModelOdds):
    """What `timing_posterior` returns. `table` has a row for each cell of the grid, with N last."""

    meaning: str = ""  # how the priors were carried from one clock to another

    def marginal(self, name: str = "N") -> pd.DataFrame:
        """The probability of each value of one setting, summed over the others."""
        index = self.prior.index
        one_of(name, "the setting", tuple(index.names))
        codes, values = index.get_level_values(name).factorize()
        groups = (codes == np.arange(len(values))[:, None]).astype(float)
        return pd.DataFrame(self._chances(groups), values.set_names([name]))

    @property
    def notes(self) -> list[str]:
        out, clocks = super().notes, self.marginal()["probability"]
        last = max(clocks.index)
        if len(clocks) > 1 and last < math.inf and clocks.loc[last] > AT_EDGE * clocks.max():
            out.append(
                f"The largest N tried, {last}, has a probability of {clocks.loc[last]:.2g}. Faster clocks "
                "may fit as well, so the probabilities depend on where the list ends."
            )
        return out + [self.meaning] * bool(self.meaning and len(clocks) > 1)

    def _shown(self) -> list[str]:
        names = self.prior.index.names
        sums = [self.marginal(name).set_axis(["probability", "(error)", "prior"], axis=1) for name in names]
        texts = [f"\n{table.to_string(float_format='{:.3g}'.format)}" for table in sums if len(names) > 1]
        return super()._shown() + texts

    def plot(self, ax: Any = None, *, title: str | None = None, figsize: Any = None) -> Any:
        """A bar for each N, in parts for the values of any other settings, and a mark at its prior."""
        from ..export.belief_charts import clocks
        from ..export.canvas import Canvas

        return clocks(self.probabilities, self.marginal(), Canvas(ax, title, figsize))


def _on_each_clock(given: Any, models: list[Model], clocks: Iterable[float]) -> list[Any]:
    """Priors or fixed values for each cell, without the names that only other cells have."""
    if callable(given):
        return [given(model) for model in models]
    if not hasattr(given, "keys"):
        return [given] * len(models)
    structures = [structure_of(model) for model in models]
    names = [{*each.space.names, *each.space.slices} for each in structures]
    known, out = set[str]().union(*names), []
    for structure, own, N in zip(structures, names, clocks, strict=True):
        kept = {name: x for name, x in dict(given).items() if name in own or name not in known}
        factors = {name: N**power for name, power in structure.advice.per_row.items()}
        out.append(per_period(kept, structure.space, factors))
    return out


def timing_posterior(
    model: Model,
    data: Any,
    N: Iterable[float] = range(1, 13),
    priors: Any = None,
    rng: Seed = 0,
    *,
    n: Iterable[int] | None = None,
    settings: Mapping[str, Iterable[Any]] | None = None,
    odds: Any = None,
    fixed: Any = None,
    progress: bool | None = None,
    checkpoint: Location | None = None,
    **options: Any,
) -> TimingPosterior:
    """The probability of each N, the number of the model's periods in one row of the data.

    N, n, settings
        The grid, as in `timing_profile`. `math.inf` stands for the model's limit in continuous time.
    priors, fixed
        Mappings as for `Model.posterior`, but per row of the data: on each clock, Taylor's V is N times the
        one stated. Or functions from the model on one clock to such a mapping, which is taken as it is.
        Other models convert nothing. A note says how far the rows that their priors expect differ by clock.
    odds
        Prior weights for each N or for each cell, in order or by label. By default they are equal.
    checkpoint
        A folder, which gets a file for each cell.

    Further keywords go to `Model.posterior`.
    """
    index, models = grid_models(model, N, dict(settings or {}) | ({} if n is None else {"n": n}))
    prior = pd.Series(prior_probabilities(odds, index), index)
    stated = [_on_each_clock(given, models, index.get_level_values("N")) for given in (priors, fixed)]
    # Each cell has its own stream, so that the errors are independent.
    seeds = generator(rng).integers(2**63, size=len(models)).tolist()
    if folder := None if checkpoint is None else as_path(checkpoint):
        if folder.is_file():
            raise ValueError(f"checkpoint must be a folder, for a file on each clock, but {folder} is a file")
        folder.mkdir(exist_ok=True)
    found: dict[Any, Posterior] = {}
    cells = list(zip(index, models, *stated, seeds, strict=True))
    with progress_bar(progress, iterable=cells, unit="clock") as bar:
        for at, (label, cell, own, held, seed) in enumerate(bar, 1):
            file = folder / f"cell{at}.db" if folder else None
            try:
                found[label] = cell.posterior(
                    data, own, seed, fixed=held, progress=progress, checkpoint=file, **options
                )
            except ValueError as error:
                raise ValueError(f"in {cell!r}: {error}") from error
            require_comparable({key: found[key] for key in (next(iter(found)), label)})
    return TimingPosterior(found, prior, carried_priors(found, callable(priors)))
