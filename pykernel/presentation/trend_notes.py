"""What a fit must say of its unit roots."""

import numpy as np

from .._arrays import Array, Mask, counted, listed
from ..engine.starts import mean_square
from ..inference.fitted import Fit
from ..process.diffuse import Start, diffuse_start
from ..process.trending import stepping

NUDGE = 1e-6  # of a parameter's size
VAGUE = 0.2  # a loading's standard error over itself, which is also how many of them the order moves it


def _beside(fit: Fit, steps: Array) -> tuple[Start, Array]:
    """The start and the design at the estimates, then a step ahead in each direction, then a step back."""
    points = fit.theta + np.concatenate([0 * steps[:1], steps, -steps])
    points = np.where(fit.space.valid(points)[:, None], points, fit.theta)
    system = stepping(fit.problem.process(points)).system
    return diffuse_start(system), system.design


def _coincidences(fit: Fit) -> list[str]:
    """The free parameters whose very value puts a root on the unit circle, or a series off a trend."""
    start, _ = _beside(fit, NUDGE * np.diag(np.maximum(np.abs(fit.theta), fit.scale))[fit.free])
    changed = ((start.anchors != start.anchors[0]).any(axis=1) & (start.status == 0))[1:].reshape(2, -1)
    return [fit.space.names[at] for at in np.flatnonzero(fit.free)[changed.any(axis=0)]]


def _misplaced(fit: Fit) -> list[tuple[str, str]]:
    """Each series that locates a trend which it may well lack, and a later one that has more of it."""
    spread, names = fit.peaks.spread[0], fit.problem.names
    if fit.trends.all() or fit.trends_in_presample or not np.isfinite(spread).all() or not spread.any():
        return []
    start, design = _beside(fit, 1e-3 * spread.T)
    loadings, owners = design @ start.directions, np.repeat(np.arange(len(names)), fit.trends)
    loadings = np.abs(loadings[..., : len(owners)])
    if start.status.any() or (start.anchors != fit.trends).any():
        return []
    errors = np.linalg.norm(np.subtract(*np.split(loadings[1:], 2)), axis=0) / 2e-3
    sizes = np.sqrt(mean_square(fit.problem.values - np.nanmean(fit.problem.values, axis=1)))[0]
    doubted = (errors > VAGUE * loadings[0]) & (loadings[0] / sizes[:, None] > 1 / sizes[owners])
    return [(names[owners[c]], names[i]) for i, c in np.argwhere(doubted)]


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
        elif pairs := _misplaced(fit):
            first, later = pairs[0]
            out.append(
                f"The order of the series matters: a trend is measured in {first!r}, which shows it faintly, "
                f"and that pushes its loading away from zero. List {later!r} before it in the model's "
                "series, or give a `presample` that holds the first values."
            )
    return out
