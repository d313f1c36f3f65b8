"""Priors and values that are stated per row of the data, restated for a model's own period."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from scipy import stats

from ..optimize.domains import Space
from .matrices import INVERSE_WISHART, WISHART, Separated


def times(given: Any, factor: float) -> Any:
    """A number or a prior, times a positive factor. What is neither is left for `Joint` to refuse."""
    if isinstance(given, Separated):
        return Separated(times(given.deviations, math.sqrt(factor)), given.eta)
    if isinstance(given, list | tuple):
        return [times(each, factor) for each in given]
    if isinstance(given, WISHART | INVERSE_WISHART):
        family = stats.wishart if isinstance(given, WISHART) else stats.invwishart
        return family(given.df, given.scale * factor)
    if isinstance(given, stats.rv_continuous) and not given.numargs and not hasattr(stats, str(given.name)):
        return given(scale=factor)
    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        values = {"loc": 0, "scale": 1} | dict(zip(names, given.args, strict=False)) | given.kwds
        return given.dist(**values | {name: values[name] * factor for name in ("loc", "scale")})
    scalable = hasattr(given, "icdf") or getattr(given, "shape", None) == () or isinstance(given, Real)
    if not scalable or isinstance(given, type):
        return given
    if hasattr(given, "components"):  # SciPy's mixture, which has no arithmetic
        return type(given)(times(given.components, factor), weights=given.weights)
    return given * factor


def per_period(given: Mapping[str, Any], space: Space, factors: Mapping[str, float]) -> dict[str, Any]:
    """`factors` go by the names of the model's parameters, and reach each element of a vector or matrix."""
    each = {label: x for name, x in factors.items() for label in (name, *space.slices[name][0].labels)}
    return {name: x if each.get(name, 1) == 1 else times(x, each[name]) for name, x in given.items()}
