"""Whether the priors of several clocks describe one economy, judged by the rows that they expect."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np

from .._arrays import Array
from .._linalg import diagonal
from .model import Model, structure_of
from .posterior import Posterior

# Between two clocks, more than a finer average explains: of a series' log deviation, and its autocorrelation.
UNLIKE = np.array([math.log(1.75), 0.35])
REMEDY = (
    "State each parameter per row in the model itself, as rho^dt and sd*sqrt(dt) do, or give `priors` as a "
    "function of the model on each clock."
)


def _expected(post: Posterior) -> Array:
    """(2, p): the prior's medians of each series' log deviation and first autocorrelation. NaN for none."""
    model = cast(Model, post.model)
    with suppress(ValueError), np.errstate(all="ignore"):
        acov = diagonal(model.autocov(post.prior_params[list(model.param_names)], 1))
        if (stationary := np.isfinite(acov).all(axis=(1, 2))).mean() > 0.5:
            acov = acov[stationary]
            return np.median([np.log(acov[:, 0]) / 2, acov[:, 1] / acov[:, 0]], axis=1)
    return np.full((2, len(model.series)), np.nan)


def _widest_gap(posteriors: Mapping[Any, Posterior]) -> tuple[float, str]:
    """Between cells that differ only in N: as a multiple of `UNLIKE`, and in words. Zero if none is known."""
    groups: dict[str, dict[float, Posterior]] = {}
    for label, post in posteriors.items():
        *others, N = label if isinstance(label, tuple) else [label]
        groups.setdefault(repr(others), {})[N] = post
    found = [(0.0, "")]
    for group in groups.values():
        clocks, series = list(group), next(iter(group.values())).model.series
        medians = np.array([_expected(post) for post in group.values()])
        gaps = np.nan_to_num(np.ptp(medians, axis=0)) / UNLIKE[:, None]
        kind, at = np.unravel_index(gaps.argmax(), gaps.shape)
        values = medians[:, kind, at] if kind else np.exp(medians[:, kind, at])
        ends = [f"{values[i]:.3g} at N = {clocks[i]}" for i in sorted([values.argmin(), values.argmax()])]
        measure = "autocorrelation" if kind else "standard deviation"
        found.append((gaps.max(), f"the {measure} of {series[at]} is about {' and '.join(ends)}"))
    return max(found, key=lambda pair: pair[0])


def carried_priors(posteriors: Mapping[Any, Posterior], by_function: bool) -> str:
    """A note on how the priors were carried from one clock to another."""
    advice = [structure_of(cast(Model, post.model)).advice for post in posteriors.values()]
    if not by_function and (powers := {name: x for each in advice for name, x in each.per_row.items()}):
        rules = ", ".join(f"{name} by N{f'^{x:g}' * (x != 1)}" for name, x in powers.items())
        return f"The priors and fixed values are per row of the data. Each clock multiplies {rules}."
    gap, words = _widest_gap(posteriors)
    if gap > 1:
        return (
            f"The priors describe different economies on different clocks: before any data, {words}. So the "
            f"probabilities partly show which clock suits the priors. {REMEDY}"
        )
    if by_function:
        return ""
    return (
        "Every clock has the same priors, and none is converted. "
        + f"Before any data, the widest gap between clocks is that {words}. " * bool(words)
        + "If a parameter's meaning depends on the period's length, as a persistence's or a shock's does, "
        f"the priors describe different economies. {REMEDY}"
    )
