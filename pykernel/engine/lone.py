"""One fit: from starts to the distinct optima, best first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Index, Mask
from ..optimize.domains import Space
from ..optimize.examine import CONVERGED, Peaks
from ..optimize.newton import Ascent, maximize
from ..process.draws import Seed
from .batch import nesting
from .checks import require_enough
from .effort import Effort
from .problem import Problem, Task
from .search import SAME_VALUE, Search
from .starts import blind_starts, rescaled, user_starts

RESCALINGS = 3
FURTHER = 4  # times the blind starts


@dataclass(eq=False)
class Estimate:
    task: Task
    fixed: dict[str, float]
    peaks: Peaks
    counts: Index  # of the starts that reached each
    scale: Array  # each parameter's typical size
    cov_type: str
    record: Any = None  # what the criterion keeps besides its values

    @property
    def problem(self) -> Problem:
        return self.task.problem

    @property
    def space(self) -> Space:
        return self.task.space

    @property
    def theta(self) -> Array:
        return self.peaks.theta[0]

    @property
    def value(self) -> float:
        return float(self.peaks.value[0])

    @property
    def converged(self) -> bool:
        return bool(self.peaks.outcome[0] == CONVERGED)

    @property
    def free(self) -> Mask:
        return ~self.space.among(self.fixed)


def estimate(problem: Problem, effort: Effort, rng: Seed = 0, brief: bool = False) -> Estimate:
    """If `brief`, lower optima are left out, and a Whittle fit does not crawl along a unit root."""
    if batch := problem.panel.batch:
        raise ValueError(f"fit takes one data set of shape (T, p), not a batch of shape {batch}")
    require_enough(problem, effort.fixed)
    if solved := effort.closed_form(problem):
        if effort.start is not None:
            for point in user_starts(problem.space, effort.start, solved.theta)[0]:
                problem.space.require_valid(point)
        sizes = np.fmax(np.abs(solved.theta[0]), solved.errors()[0])
        return Estimate(problem, {}, solved, np.ones(1, np.intp), sizes, effort.cov_type)
    blind = blind_starts(problem, effort.start)
    starts = effort.starts(problem)
    found = search_from(problem, *starts, effort, rng, blind, brief)
    # A cycle whose variance has gone to zero leaves no slope in its coefficients to lead the search back.
    lost = found.peaks.on_bound[0].any() and found.peaks.unidentified[0].any()
    if blind and problem.criterion.diffuse and lost:
        again = search_from(problem, *starts, effort, rng, FURTHER * blind, brief)
        return again if again.value > found.value + SAME_VALUE else found
    return found


def search_from(
    task: Task, starts: Array, scale: Array, effort: Effort, rng: Seed, blind: int = 0, brief: bool = False
) -> Estimate:
    search, held, maxiter = effort.search(task, starts, scale), dict(effort.fixed), effort.maxiter
    for point in search.starts[0] if effort.start is not None or held else ():
        task.space.require_valid(point)
    search.brief = brief
    effort.prepare(search, blind, rng)
    ascent = search.climb(maxiter)
    if not np.isfinite(ascent.value).any():
        search.explain()
    peaks, counts = _distinct(search, ascent)
    if effort.tries_nested(search):
        behind, points = nesting(task.problem, held, maxiter).above(task.problem, peaks.take(np.s_[:1]))
        if len(behind):
            search = effort.search(task, np.concatenate([search.starts, points[:, None]], axis=1), scale)
            peaks, counts = _distinct(search, search.climb(maxiter))
    for _ in range(0 if task.advice.tailored or not maxiter else RESCALINGS):
        # Steps and verdicts are relative to the scales, so those must not be far from the estimates.
        sizes = rescaled(task.space, peaks, scale[0])
        if not (off := (sizes != scale[0]) & search.free).any():
            break
        points = np.where(off, peaks.theta[0], search.starts[0, 1:])
        again = effort.search(task, np.concatenate([peaks.theta[:1], points])[None], sizes[None])
        if not np.isfinite((ascent := again.climb(maxiter)).value).any():
            break
        found_peaks, found_counts = _distinct(again, ascent)
        sound = found_peaks.outcome[0] == CONVERGED and not found_peaks.unidentified[0, off].any()
        gain = found_peaks.value[0] - peaks.value[0] if search.comparable else 0
        if not (gain > 1e-3 or (sound and gain > -SAME_VALUE)):
            break
        search, peaks, counts, scale = again, found_peaks, found_counts, sizes[None]
    if maxiter and not brief and effort.start is None:
        peaks, counts = _with_twins(search, peaks, counts)
    peaks, cov_type, record = search.conclude(peaks)
    return Estimate(task, held, peaks, counts, scale[0], cov_type, record)


def _distinct(search: Search, ascent: Ascent) -> tuple[Peaks, Index]:
    """The distinct ends, best first, and how many starts reached each."""
    z = ascent.z
    if (z != z[0]).any():  # many coordinates stand for one point
        z = search.coordinates.encode(search.theta(ascent), search.rows)
    leaders: list[int] = []
    counts: list[int] = []
    for at in np.argsort(-ascent.value, kind="stable")[: np.isfinite(ascent.value).sum()].tolist():
        if search.brief and ascent.value[at] < ascent.value.max() - SAME_VALUE:
            break
        near = (np.abs(z[leaders] - z[at]) < 5e-3).all(axis=1)
        same = near & (ascent.value[leaders] - ascent.value[at] < SAME_VALUE)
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
            level = abs(peaks.value[at] - peaks.value[other]) < 10 * SAME_VALUE
            if level and good[other] and not apart.any():
                counts[other] += counts[at]
                break
        else:
            kept.append(at)
    return peaks.take(np.array(kept)), np.array(counts)[kept]


def _with_twins(search: Search, peaks: Peaks, counts: Index) -> tuple[Peaks, Index]:
    """Starts again from the best peak's twins, if the model can find them and no start has come upon one.

    The twin of a peak on a bound may be free to rise above it.
    """
    find, best, height, rows = search.task.advice.twins, peaks.theta[0], peaks.value[0], search.rows
    listed = (np.abs(peaks.value[1:] - height) < SAME_VALUE).any()
    if not find or listed or peaks.outcome[0] != CONVERGED or peaks.unidentified[0].any():
        return peaks, counts
    points, first = find(best), rows[:1]
    for point in points[(points == best)[:, ~search.free].all(axis=1)]:
        z = search.coordinates.encode(point[None], first)
        ascent = maximize(search.objective, z.repeat(len(rows), axis=0), rows, 0)
        if peaks.on_bound[0].any():
            ascent.put(first, maximize(search.objective, z, first, search.maxiter))
        end = search.examine(ascent, first)
        if end.value[0] > height - SAME_VALUE:
            sound = end.outcome[0] == CONVERGED
            at = 0 if sound and end.value[0] > peaks.value[0] + SAME_VALUE else 1
            peaks, counts = peaks.take(np.r_[0, : len(counts)]), np.insert(counts, at, 1)
            peaks.put(np.r_[at], end)
    return peaks, counts
