"""The posterior probabilities of several models, from their marginal likelihoods."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, floats, several
from .._cached import cached_property
from ..presentation.comparison import differences
from .posterior import Posterior

UNEQUAL_CUTS = 0.05  # in the log of the share of the prior that has a solution
OBSTACLES = {
    "data": "they are of other data. Give every model the same series, rows and units",
    "criterion": "they use other likelihoods. Give every model the same `method`",
    "presample": "they score other rows. Give every model the same `presample`",
    "start": "they start differently, or have other numbers of unit roots. Give every model the same "
    "`initialization`, and a `presample` that is long enough for all",
}


def prior_probabilities(odds: Any, index: pd.Index) -> Array:
    """From weights in order or by label. On a grid, those of the last level serve for all the others."""
    if odds is None:
        return np.full(len(index), 1 / len(index))
    last = index.get_level_values(-1)
    if hasattr(odds, "keys"):
        given = dict(odds)
        labels = list(index if any(label in given for label in index) else last)
        if set(given) != set(labels):
            wanted = ", ".join(map(str, dict.fromkeys(labels)))
            raise ValueError(f"odds must have a weight for each of {wanted}, and for nothing else")
        odds = [given[label] for label in labels]
    weights = floats(list(several(odds)), "odds")
    if weights.shape == (last.nunique(),):
        weights = weights[last.factorize()[0]]
    if weights.shape != (len(index),):
        raise ValueError(f"odds must be {last.nunique()} weights, in order or by label, not {weights.size}")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError("odds must be finite and not negative, and at least one must be positive")
    return weights / weights.max() / (weights / weights.max()).sum()


def require_comparable(posteriors: Mapping[Any, Posterior]) -> None:
    (first, one), *rest = posteriors.items()
    for label, other in rest:
        if causes := differences(one.basis, other.basis):
            raise ValueError(
                f"the marginal likelihoods of {first} and {label} cannot be compared: {OBSTACLES[causes[0]]}"
            )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ModelOdds:
    """What `compare_posteriors` returns. `table` has a row for each of `posteriors`, under its label."""

    posteriors: dict[Any, Posterior]
    prior: pd.Series

    def _column(self, name: str) -> Array:
        return np.array([getattr(post, name) for post in self.posteriors.values()])

    def _chances(self, groups: Array) -> dict[str, Array]:
        """Of sets (groups, models) of models. The errors are the delta method's, for independent runs."""
        with np.errstate(divide="ignore"):
            each = special.softmax(self._column("log_marginal_likelihood") + np.log(self.prior.to_numpy()))
        inside, outside = groups @ each, (1 - groups) @ each
        slopes = each * np.where(groups, outside[:, None], -inside[:, None])
        errors = np.linalg.norm(slopes * self._column("log_marginal_likelihood_se"), axis=1)
        return {"probability": inside, "probability_se": errors, "prior": groups @ self.prior.to_numpy()}

    @cached_property
    def table(self) -> pd.DataFrame:
        names = "log_marginal_likelihood", "log_marginal_likelihood_se", "unsolved", "converged"
        columns = self._chances(np.eye(len(self.prior))) | {name: self._column(name) for name in names}
        return pd.DataFrame(columns, self.prior.index)

    @property
    def probabilities(self) -> pd.Series:
        return self.table["probability"].copy()

    @property
    def best(self) -> Posterior:
        """The posterior of the most probable model."""
        return list(self.posteriors.values())[int(self.probabilities.argmax())]

    @property
    def converged(self) -> bool:
        return bool(self._column("converged").all())

    def with_odds(self, odds: Any) -> Self:
        """The same runs under other prior odds."""
        index = self.prior.index
        return dataclasses.replace(self, prior=pd.Series(prior_probabilities(odds, index), index))

    @property
    def notes(self) -> list[str]:
        out = []
        if failed := [str(label) for label, post in self.posteriors.items() if not post.converged]:
            out.append(
                f"Not converged: {', '.join(failed)}. No probability is to be trusted: see the notes of "
                "those posteriors."
            )
        if (spread := np.ptp(np.log1p(-self._column("unsolved")))) > UNEQUAL_CUTS:
            out.append(
                "The models have no solution on unequal shares of their priors (`unsolved`), which counts "
                "against those that lose more. Renormalising would change their odds by a factor of up to "
                f"{math.exp(spread):.3g}."
            )
        return out

    def _shown(self) -> list[str]:
        titles = ["probability", "(error)", "prior", "log evidence", "(error)", "unsolved", "converged"]
        forms = ["{:.4g}", "{:.2g}", "{:.3g}", "{:.3f}", "{:.2g}", "{:.3g}", "{}"]
        return [self.table.to_string(header=titles, formatters=[form.format for form in forms])]

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 100, initial_indent="* ", subsequent_indent="  ") for note in self.notes]
        return "\n".join([*self._shown(), *notes])


def compare_posteriors(
    posteriors: Iterable[Posterior] | Mapping[Any, Posterior], odds: Any = None
) -> ModelOdds:
    """The probability of each model, given that one of them made the data. A mapping's keys are the labels.

    odds
        The models' prior weights, in order or by label. By default they are equal.
    """
    if isinstance(posteriors, Mapping):
        found = dict(posteriors)
    else:
        found = {f"({at})": post for at, post in enumerate(several(posteriors), 1)}
    if not found:
        raise ValueError("posteriors is empty: give a list of them, or a mapping by title")
    for label, post in found.items():
        if not isinstance(post, Posterior):
            raise ValueError(
                f"each of posteriors must be what `posterior` returns, but {label} is a {type(post).__name__}"
            )
    require_comparable(found)
    index = pd.Index(list(found), tupleize_cols=False)
    return ModelOdds(found, pd.Series(prior_probabilities(odds, index), index))
