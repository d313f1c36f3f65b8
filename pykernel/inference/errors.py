"""A fit's standard errors, and what they rest on."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from ..optimize.examine import AT_EDGE, CONVERGED, NO_INFORMATION
from .identification import deficient
from .intervals import ratio_errors

if TYPE_CHECKING:
    from ..results.base import Results

MAX_RATIOS = 30  # free parameters, beyond which likelihood ratios take too long to be a silent fallback


class Errors(NamedTuple):
    values: Array
    unidentified: Mask  # moved by a flat direction, of the criterion here or of the model everywhere
    source: str
    from_ratios: bool = False


def standard_errors(results: Results) -> Errors:
    peaks, report = results._peaks, deficient(results)
    judged = peaks.outcome[0] in (CONVERGED, NO_INFORMATION)  # elsewhere the Hessian shows no flat direction
    ridges = results.model._space.among(report._on_ridges if report else ())
    values, flat = np.where(ridges, np.nan, peaks.errors()[0]), peaks.unidentified[0] & judged | ridges
    free = ~results.model._space.among(results.fixed)
    if (
        peaks.outcome[0] == AT_EDGE
        and np.isnan(values).all()
        and results.method != "gmm"
        and free.sum() <= MAX_RATIOS
    ):
        wanted = free & ~flat & ~peaks.on_bound[0]
        values[wanted] = ratio_errors(results, np.array(results._names)[wanted].tolist())
        values[np.isinf(values)] = np.nan
        if not np.isnan(values).all():
            return Errors(values, flat, "likelihood ratios, since there is no Hessian here", True)
    if np.isnan(values).all():
        return Errors(values, flat, "none")
    limits = [", in the curved directions alone"] * int(flat.any()) + [", given the bounds"] * int(
        peaks.on_bound[0].any()
    )
    return Errors(values, flat, results.cov_type + "".join(limits))
