"""The priors of estimated_params as distributions, with the densities that Dynare 5 gives them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..bayes import families
from ..engine.structure import OwnPriors
from .estimated import Estimate, Prior

FELT = 1e-3  # of a prior's mass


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
    """Where a shift or a cut does not do what the file seems to say."""
    if (prior.shape == "normal" and math.isfinite(prior.p3)) or (
        prior.shape not in ("beta", "uniform") and math.isfinite(prior.p4)
    ):
        low, high = prior.support()
        return (
            f"The prior of {name} is cut to [{low:g}, {high:g}], as the file asks. Dynare 5 does not do that."
        )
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


def _bounds_remark(estimate: Estimate, distribution: Any, as_written: bool) -> str | None:
    """Where the file's bounds would take something from the prior."""
    if not np.nansum([distribution.cdf(estimate.low), distribution.sf(estimate.high)]) > FELT:
        return None
    if as_written:
        return (
            "As in Dynare, the bounds of estimated_params do not hold the draws. They still hold `fit`, "
            "`loglike` and `at`. To cut the priors there, read the file without as_written."
        )
    return (
        "The bounds of estimated_params cut the priors here. Dynare holds only its search for the mode "
        "within them, and its draws pass them. For that, read the file with as_written=True."
    )


def file_priors(estimates: Mapping[str, Estimate], tail: float, as_written: bool) -> OwnPriors:
    """`tail` is the file's prior_trunc."""
    if not tail < 0.5:
        raise ValueError(
            f"the file's prior_trunc={tail:g} leaves nothing of its priors: it must be below 0.5"
        )
    found, remarks, ranges = dict[str, Any](), {}, {}
    for name, estimate in estimates.items():
        if not (prior := estimate.prior):
            continue
        try:
            found[name] = _distribution(prior)
        except ValueError as error:
            found[name] = ValueError(f"the file's prior of {name} is improper: {error}")
            continue
        texts = _surprise(name, prior), _bounds_remark(estimate, found[name], as_written)
        remarks[name] = [text for text in texts if text]
        if as_written:
            ranges[name] = Estimate(estimate.place, prior).bounds(name)
    return OwnPriors(found, remarks, (), tail, ranges)
