"""What a fit must say of its unit roots."""

import numpy as np

from .._arrays import Mask, counted, listed
from ..inference.fitted import Fit
from ..process.trending import start_of_rows

NUDGE = 1e-6  # of a parameter's size


def _coincidences(fit: Fit) -> list[str]:
    """The free parameters whose very value puts a root on the unit circle, or a series off a trend."""
    theta, space = fit.theta, fit.space
    steps = NUDGE * np.diag(np.maximum(np.abs(theta), fit.scale))[fit.free]
    points = theta + np.concatenate([0 * steps[:1], steps, -steps])
    points = np.where(space.valid(points)[:, None], points, theta)
    start = start_of_rows(fit.problem.process(points))
    changed = ((start.anchors != start.anchors[0]).any(axis=1) & (start.status == 0))[1:].reshape(2, -1)
    return [space.names[at] for at in np.flatnonzero(fit.free)[changed.any(axis=0)]]


def _absorbed(fit: Fit) -> Mask:
    terms = np.zeros(len(fit.theta), bool)
    for kind in {"_mean", "_exog"} & fit.space.slices.keys():
        terms[fit.space.slices[kind][1]] = True
    return terms & fit.errors.unidentified


def explains_ridges(fit: Fit) -> bool:
    """Whether the terms that unit roots absorb are all that is not identified."""
    if not (fit.has_process and fit.trends.any()) or fit.peaks.unbounded[0].any():
        return False
    return bool((_absorbed(fit) == fit.errors.unidentified).all() and fit.errors.unidentified.any())


def describe(fit: Fit) -> list[str]:
    problem = fit.problem
    if not problem.criterion.diffuse:
        return []
    if not fit.trends.any():
        return [
            "No unit root: the series are stationary at these estimates, so the start was the stationary one."
        ]
    where = listed([name for name, count in zip(problem.names, fit.trends, strict=True) if count])
    out = [
        f"Diffuse start: {counted(int(fit.trends.sum()), 'unit root')}, located by the first values of "
        f"{where}. Likelihoods and information criteria compare only with fits that have the same."
    ]
    if absorbed := [fit.space.names[at] for at in np.flatnonzero(_absorbed(fit))]:
        out.append(
            f"Absorbed by the unit roots, so not identified: {', '.join(absorbed)}. The start of a trend is "
            "unknown, so it takes up such terms, or a combination of them. The other estimates do not depend "
            "on what it takes up."
        )
    with np.errstate(all="ignore"):
        if fit.free.any() and (chance := _coincidences(fit)):
            out.append(
                f"Not a regular maximum: the series' unit roots change with {', '.join(chance)}, and the "
                "likelihood jumps there. Hold each at its value with fixed=, or start it elsewhere."
            )
    return out
