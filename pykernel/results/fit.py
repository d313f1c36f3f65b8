"""One fit: from starts to the distinct optima, and the results at the best."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from .._arrays import Array, Index, one_of, whole_number
from ..estimation.batch import nesting
from ..estimation.checks import checked_fixed, require_enough
from ..estimation.gmm import MomentSearch
from ..estimation.problem import Problem
from ..estimation.sandwich import sandwich
from ..estimation.search import SAME_VALUE, Search
from ..estimation.starts import blind_starts, default_starts, rescaled, user_starts
from ..optimize.examine import CONVERGED, Peaks
from ..optimize.newton import Ascent
from ..process.draws import Seed, generator
from .base import Results

RESCALINGS = 3


def fit(
    problem: Problem,
    start: Any,
    fixed: Mapping[str, float] | None,
    random_starts: int,
    rng: Seed,
    maxiter: int,
    cov_type: str,
) -> Results:
    model, panel = problem.model, problem.panel
    if panel.batch:
        raise ValueError(f"fit takes one data set of shape (T, p), not a batch of shape {panel.batch}")
    one_of(cov_type, "cov_type", ("hessian", "sandwich"))
    held = checked_fixed(model._space, fixed)
    if panel.values.shape[2]:  # the user's own moment conditions have no series
        require_enough(problem, held)
    maxiter = whole_number(maxiter, "maxiter", 0)
    scattered = whole_number(random_starts, "random_starts", 0, 100_000) + blind_starts(problem, start)
    if not held and (solved := model._closed_form(problem, cov_type == "sandwich")):
        for point in () if start is None else user_starts(problem, start, solved.theta)[0]:
            model._space.require_valid(point)
        sizes = np.fmax(np.abs(solved.theta[0]), solved.errors()[0])
        return Results(problem, held, solved, np.ones(1, np.intp), sizes, cov_type)
    starts, scale = default_starts(problem)
    if start is not None:
        starts = user_starts(problem, start, starts[:, 0])

    def search_from(points: Array, sizes: Array) -> Search:
        if problem.method == "gmm":
            return MomentSearch(problem, points, sizes, held, sandwich=cov_type == "sandwich")
        return Search(problem, points, sizes, held)

    search = search_from(starts, scale)
    for point in search.starts[0] if start is not None or held else ():
        model._space.require_valid(point)
    if held and start is None and problem.method != "gmm":
        search.draw_in()
    if scattered:
        search.scatter(scattered, generator(rng))

    ascent = search.climb(maxiter)
    if not np.isfinite(ascent.value).any():
        _explain(search)
    peaks, counts = _distinct(search, ascent)
    if start is None and maxiter and problem.method != "gmm":
        behind, points = nesting(problem, held, maxiter).above(problem, peaks.take(np.s_[:1]))
        if len(behind):
            search = search_from(np.concatenate([search.starts, points[:, None]], axis=1), scale)
            peaks, counts = _distinct(search, search.climb(maxiter))
    for _ in range(0 if model._tailored or not maxiter else RESCALINGS):
        # Steps and verdicts are relative to the scales, so those must not be far from the estimates.
        sizes = rescaled(model._space, peaks, scale[0])
        if not (off := (sizes != scale[0]) & search.free).any():
            break
        points = np.where(off, peaks.theta[0], search.starts[0, 1:])
        again = search_from(np.concatenate([peaks.theta[:1], points])[None], sizes[None])
        if not np.isfinite((ascent := again.climb(maxiter)).value).any():
            break
        found_peaks, found_counts = _distinct(again, ascent)
        sound = found_peaks.outcome[0] == CONVERGED and not found_peaks.unidentified[0, off].any()
        gain = 0 if problem.method == "gmm" else found_peaks.value[0] - peaks.value[0]  # its weights change
        if not (gain > 1e-3 or (sound and gain > -SAME_VALUE)):
            break
        search, peaks, counts, scale = again, found_peaks, found_counts, sizes[None]
    if isinstance(search, MomentSearch):
        cov_type = "sandwich" if search.sandwich else "efficient"
        found = search.infer(peaks, np.zeros_like(counts))
        return Results(problem, held, found.peaks, counts, scale[0], cov_type, search.record(found))
    if cov_type == "sandwich":
        robust = sandwich(problem, peaks.take(np.s_[:1]))
        peaks.spread[:1], peaks.inexact[:1] = robust.spread, robust.inexact
    return Results(problem, held, peaks, counts, scale[0], cov_type)


def _explain(search: Search) -> NoReturn:
    """Raises the reason why no start has a value."""
    problem, first = search.problem, search.starts[0, :1]
    if isinstance(search, MomentSearch):
        search.require_weights()
    try:
        if isinstance(search, MomentSearch):
            search.conditions.explain(first)
        else:
            code = problem.scores(first, np.zeros(1, np.intp)).status.item()
            problem.model._explain(first, code, problem.panel.names)
    except ValueError as error:
        raise ValueError(f"the criterion has no value at any start: {error}") from None
    raise ValueError("the criterion has no value at any start, given the fixed parameters")


def _distinct(search: Search, ascent: Ascent) -> tuple[Peaks, Index]:
    """The distinct ends, best first, and how many starts reached each."""
    z = ascent.z
    if (z != z[0]).any():  # many coordinates stand for one point
        z = search.coordinates.encode(search.theta(ascent), search.rows)
    leaders: list[int] = []
    counts: list[int] = []
    for at in np.argsort(-ascent.value, kind="stable")[: np.isfinite(ascent.value).sum()].tolist():
        same = (ascent.value[leaders] - ascent.value[at] < SAME_VALUE) & (
            np.abs(z[leaders] - z[at]) < 5e-3
        ).all(axis=1)
        if same.any():
            counts[same.argmax()] += 1
        else:
            leaders.append(at)
            counts.append(1)
    peaks = search.examine(ascent, np.array(leaders))

    # Ends at one height on a ridge are one optimum, if they agree in all that is identified there.
    errors, good = peaks.errors(), peaks.outcome == CONVERGED
    kept: list[int] = []
    for at in np.argsort(-(peaks.value + SAME_VALUE * good), kind="stable").tolist():
        for other in kept:
            apart = np.abs(peaks.theta[at] - peaks.theta[other]) > 0.05 * errors[other]
            if (
                abs(peaks.value[at] - peaks.value[other]) < 10 * SAME_VALUE
                and good[other]
                and not apart.any()
            ):
                counts[other] += counts[at]
                break
        else:
            kept.append(at)
    return peaks.take(np.array(kept)), np.array(counts)[kept]
