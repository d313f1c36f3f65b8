"""A fit's standard errors, and what they rest on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._linalg import eigenvalues
from ..engine.lone import Estimate
from ..optimize.examine import AT_EDGE, CONVERGED, NO_INFORMATION
from .intervals import ratio_errors

MAX_RATIOS = 30  # free parameters, beyond which likelihood ratios take too long to be a silent fallback


class Errors(NamedTuple):
    values: Array
    unidentified: Mask  # moved by a flat direction, of the criterion here or of the model everywhere
    source: str
    from_ratios: bool = False


def _ratios_apply(fit: Estimate) -> bool:
    """At a unit root they are not chi-square, so they would give no standard error."""
    if fit.free.sum() > MAX_RATIOS:
        return False
    roots = eigenvalues(fit.problem.process(fit.theta[None]).state_space().transition)
    return not abs(np.abs(roots).max() - 1) < 1e-4


def standard_errors(fit: Estimate, on_ridges: Sequence[str], ratios: bool) -> Errors:
    """With `ratios`, likelihood ratios stand in where there is no Hessian."""
    peaks = fit.peaks
    judged = peaks.outcome[0] in (CONVERGED, NO_INFORMATION)  # elsewhere the Hessian shows no flat direction
    ridges = fit.space.among(on_ridges)
    values, flat = np.where(ridges, np.nan, peaks.errors()[0]), peaks.unidentified[0] & judged | ridges
    if peaks.outcome[0] == AT_EDGE and np.isnan(values).all() and ratios and _ratios_apply(fit):
        wanted = fit.free & ~flat & ~peaks.on_bound[0]
        values[wanted] = ratio_errors(fit, np.array(fit.space.names)[wanted].tolist(), on_ridges)
        values[np.isinf(values)] = np.nan
        if not np.isnan(values).all():
            return Errors(values, flat, "likelihood ratios, since there is no Hessian here", True)
    if np.isnan(values).all():
        return Errors(values, flat, "none")
    curved = ", in the curved directions alone" if flat.any() else ""
    bounded = ", given the bounds" if peaks.on_bound[0].any() else ""
    return Errors(values, flat, fit.cov_type + curved + bounded)
