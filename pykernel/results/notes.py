"""What a fit must tell its user, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, Mask
from .._linalg import gauss_jordan
from ..estimation.custom import MomentConditions
from ..estimation.problem import Problem
from ..estimation.search import Search
from ..estimation.starts import default_starts
from ..inference.hypotheses import RIVAL
from ..inference.identification import deficient
from ..optimize.examine import CONVERGED, FAILURES, INVOLVED, NO_INFORMATION
from ..process.wold import has_unit_zero
from . import data_notes

if TYPE_CHECKING:
    from .base import Results


def _named(results: Results, mask: Mask) -> str:
    return ", ".join(name for name, chosen in zip(results._names, mask, strict=True) if chosen)


def directions(columns: Array, size: Array) -> list[Mask]:
    """Which parameters make each of some directions (k, count), recombined to share as few as they can."""
    rows = gauss_jordan((columns[:, columns.any(axis=0)] / size[:, None]).T)[0]
    return [np.abs(row) > INVOLVED / 4 * np.abs(row).max() for row in rows]


def twins(results: Results) -> list[int | None]:
    """For each optimum, the first earlier one with the same autocovariances, if there is one."""
    peaks = results._peaks
    found: list[int | None] = [None] * len(peaks.value)
    level = np.abs(peaks.value[:, None] - peaks.value) < 1e-3
    if level.sum() == len(found) or isinstance(results.model, MomentConditions):  # these have no process
        return found
    with np.errstate(all="ignore"):
        acov = results._problem.process(peaks.theta)._autocov(min(results._panel.values.shape[1], 50))[0]
        deviation = np.sqrt(acov[:, 0].diagonal(axis1=1, axis2=2))
        for later, earlier in np.argwhere(np.tril(level, -1))[::-1].tolist():
            gap = np.abs(acov[later] - acov[earlier]) / np.outer(deviation[earlier], deviation[earlier])
            if gap.max() < 1e-3:
                found[later] = earlier
    return found


def labels(results: Results) -> list[str]:
    """A few words on each optimum."""
    peaks, out = results._peaks, []
    for at, twin in enumerate(twins(results)):
        parts = []
        if peaks.outcome[at] != CONVERGED:
            parts.append(f"not converged: {FAILURES[peaks.outcome[at]]}")
        if peaks.on_bound[at].any():
            parts.append(f"on a bound: {_named(results, peaks.on_bound[at])}")
        if peaks.unbounded[at].any():
            parts.append(f"a ridge to infinity: {_named(results, peaks.unidentified[at])}")
        elif peaks.unidentified[at].any() and peaks.outcome[at] == CONVERGED:
            parts.append(f"a ridge: {_named(results, peaks.unidentified[at])}")
        if twin is not None:
            parts.append(f"observationally equivalent to optimum {twin}")
        out.append("; ".join(parts))
    return out


def _bounds(results: Results) -> list[str]:
    space, theta = results.model._space, results._theta
    on_bound, out = results._peaks.on_bound[0].copy(), []
    for domain, where in space.covariances():
        singular = np.zeros_like(on_bound)
        singular[where][domain.size :] = on_bound[where][domain.size :]
        if singular.any():
            on_bound &= ~singular
            out.append(
                f"On a bound: the covariance matrix is singular, which ties down "
                f"{_named(results, singular)}. No standard error applies there; the others take the bound "
                "as given."
            )
    if on_bound.any():
        values = ", ".join(f"{space.names[i]} = {theta[i]:.6g}" for i in np.flatnonzero(on_bound))
        out.append(
            f"On a bound: {values}. No standard error applies there; the others take the bound as given."
        )
    return out


def _flats(results: Results) -> list[str]:
    peaks, out = results._peaks, []
    if peaks.unbounded[0].any():
        out.append(
            f"Running to infinity: {_named(results, peaks.unbounded[0])}. The criterion has no maximum "
            "at any finite value, and the figures shown are only where the search stopped."
        )
    for mask in directions(peaks.flat[0], np.maximum(np.abs(results._theta), results._scale)):
        if peaks.flat[0].any(axis=0).sum() == 1 and peaks.unidentified[0].any():
            mask = peaks.unidentified[0]  # which, unlike the sizes, owes nothing to a guessed scale
        elif (mask & peaks.unidentified[0]).any():
            mask &= peaks.unidentified[0]
        together = " move together" if mask.sum() > 1 else " moves"
        out.append(
            f"Flat direction: the criterion does not change as {_named(results, mask)}{together} "
            "along a ridge."
        )
    if (unidentified := results._errors.unidentified).any():
        out.append(
            f"Not identified, so without standard errors: {_named(results, unidentified)}. The Hessian is "
            "singular; the other standard errors come from its curved directions alone."
        )
    return out


def _inexact(results: Results) -> list[str]:
    peaks = results._peaks
    if not (withheld := peaks.inexact[0] & ~peaks.on_bound[0] & ~results._errors.unidentified).any():
        return []
    advice = "" if results.method == "gmm" else " `profile_int` and `lr_bse` need no derivatives."
    return [
        f"Standard errors withheld: {_named(results, withheld)}. The criterion's derivatives could not be "
        f"made accurate enough to give them to 1%.{advice}"
    ]


def _rank(results: Results) -> list[str]:
    if (report := deficient(results)) is None:
        return []
    ridges = "; and in ".join(", ".join(ridge) for ridge in report.ridges)
    return [
        f"No sample would identify the model: its autocovariances have rank {report.rank} of "
        f"{len(report.names)} parameters. They are flat in {ridges}. See `identification`."
    ]


def _higher(results: Results) -> list[str]:
    wider = results.model._wider()
    if wider is None or results.method == "gmm" or len(results.fixed) == len(results.params):
        return []
    problem = Problem(wider[0], results._panel, results.method, results._options)
    with np.errstate(all="ignore"):
        (starts, scale), own = default_starts(problem), default_starts(results._problem)[0].shape[1]
        gain = Search(problem, starts[:, own:], scale, results.fixed).climb(60).value.max() - results.llf
    if not gain > 1e-3:
        return []
    return [
        f"Not the highest peak: the criterion is {gain:.3g} higher at a point reached from starts {wider[1]}."
    ]


def describe(results: Results) -> list[str]:
    peaks, out = results._peaks, []
    if not results.converged:
        errors = (
            "There are no standard errors"
            if results.bse.isna().all()
            else "Standard errors are not to be trusted"
        )
        if results._errors.from_ratios:
            errors = "The Hessian fails, so the standard errors come from likelihood ratios"
        out.append(
            f"Not converged: {FAILURES[peaks.outcome[0]]}. {errors}. Try other starts, or a larger maxiter."
        )
    out += data_notes.describe(results)
    out += _bounds(results)
    if peaks.outcome[0] in (CONVERGED, NO_INFORMATION):
        out += _flats(results)
    out += _inexact(results)
    out += _rank(results)
    if results.method in ("whittle", "conditional"):
        process = results.observed_process
        if process._states <= 200 and has_unit_zero(process.state_space()):
            out.append(
                "Approximation at fault: the observed process has a unit moving-average root, where this "
                "criterion is biased in samples of any length. Use the exact likelihood."
            )
    out += _higher(results)
    out += results.model._remarks(results)
    if results.fixed:
        out.append(f"Held fixed, so without standard errors: {', '.join(results.fixed)}.")
    equivalent = [at for at, twin in enumerate(twins(results)) if twin == 0]
    if equivalent:
        out.append(
            f"Not globally identified: {len(equivalent)} other point(s) in `optima` have the same "
            "autocovariances, so the data cannot tell them from these estimates."
        )
    others = [
        at for at in range(1, len(peaks.value)) if at not in equivalent and peaks.outcome[at] == CONVERGED
    ]
    if others:
        gap = peaks.value[0] - peaks.value[others[0]]
        warning = ", too little for the data to rule it out" if gap < RIVAL else ""
        out.append(f"Other peaks: {len(others)} in `optima`. The next is {gap:.4g} lower{warning}.")
    return out
