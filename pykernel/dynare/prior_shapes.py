"""The priors of estimated_params as distributions, with the densities that Dynare 5 gives them."""

import math
from collections.abc import Mapping
from typing import Any

from ..bayes import families
from ..engine.structure import OwnPriors
from .estimated import Prior


def _distribution(prior: Prior) -> Any:
    shape, mean, sd, p3, p4 = prior
    low = 0.0 if math.isnan(p3) else p3
    if shape == "normal":
        return families.normal(mean, sd)
    if shape == "uniform":
        ends = not math.isnan(p3 + p4)
        return families.uniform(*((p3, p4) if ends else (mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd)))
    if shape == "beta":
        return families.beta(mean, sd, low, 1.0 if math.isnan(p4) else p4)
    if shape == "gamma":
        return families.gamma(mean, sd, low)
    if shape == "weibull":
        return families.weibull(mean - low, sd)
    return (families.inv_gamma2 if shape == "inv_gamma2" else families.inv_gamma1)(mean + low, sd, low)


def _surprise(name: str, prior: Prior) -> str | None:
    """Where a shift does not do what the file seems to say."""
    if math.isnan(prior.p3) or not prior.p3:
        return None
    if prior.shape == "weibull":
        return (
            f"As in Dynare 5, the Weibull prior of {name} is not shifted: it has the mean "
            f"{prior.mean - prior.p3:g}, and is cut off below {prior.p3:g}."
        )
    if prior.shape.startswith("inv_gamma"):
        return (
            f"As in Dynare 5, the shift of the inverse gamma prior of {name} adds to its stated mean, "
            f"which makes that {prior.mean + prior.p3:g}."
        )
    return None


def file_priors(priors: Mapping[str, Prior]) -> OwnPriors:
    found: dict[str, Any] = {}
    for name, prior in priors.items():
        try:
            found[name] = _distribution(prior)
        except ValueError as error:
            found[name] = ValueError(f"the file's prior of {name} is improper: {error}")
    return OwnPriors(
        found, {name: text for name, prior in priors.items() if (text := _surprise(name, prior))}
    )
