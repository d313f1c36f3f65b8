"""What a fit must tell its user, in words."""

import numpy as np

from .._arrays import Array, Mask
from .._linalg import deviation_products, gauss_jordan
from ..engine.likelihood_search import LikelihoodSearch
from ..engine.problem import Problem
from ..engine.starts import default_starts
from ..inference.fitted import Fit
from ..inference.hypotheses import RIVAL
from ..optimize.examine import CONVERGED, FAILURES, INVOLVED, NO_INFORMATION
from ..process.wold import has_unit_zero
from . import data_notes, trend_notes


def named(fit: Fit, mask: Mask) -> str:
    return ", ".join(name for name, chosen in zip(fit.space.names, mask, strict=True) if chosen)


def directions(columns: Array, size: Array) -> list[Mask]:
    """Which parameters make each of some directions (k, count), recombined to share as few as they can."""
    rows = gauss_jordan((columns[:, columns.any(axis=0)] / size[:, None]).T)[0]
    return [np.abs(row) > INVOLVED / 4 * np.abs(row).max() for row in rows]


def _moments(fit: Fit) -> tuple[Array, Array]:
    """Each optimum's autocovariances, or with unit roots its rows' densities, and what to measure them by."""
    problem, theta = fit.problem, fit.peaks.theta
    if fit.trends.any():
        return problem.criterion.contributions(problem.process(theta), problem.data(theta)), np.ones(
            len(theta)
        )
    acov = problem.process(theta).flat_autocov(min(problem.panel.values.shape[1], 50))[0]
    return acov, deviation_products(acov[:, 0])


def twins(fit: Fit) -> list[int | None]:
    """For each optimum, the first earlier one with the same autocovariances, if there is one."""
    peaks = fit.peaks
    found: list[int | None] = [None] * len(peaks.value)
    level = np.abs(peaks.value[:, None] - peaks.value) < 1e-3
    if level.sum() == len(found) or not fit.has_process:
        return found
    with np.errstate(all="ignore"):
        moments, sizes = _moments(fit)
        for later, earlier in np.argwhere(np.tril(level, -1))[::-1].tolist():
            if (np.abs(moments[later] - moments[earlier]) / sizes[earlier]).max() < 1e-3:
                found[later] = earlier
    return found


def labels(fit: Fit) -> list[str]:
    """A few words on each optimum."""
    peaks, out = fit.peaks, []
    for at, twin in enumerate(twins(fit)):
        parts = []
        if peaks.outcome[at] != CONVERGED:
            parts.append(f"not converged: {FAILURES[peaks.outcome[at]]}")
        if peaks.on_bound[at].any():
            parts.append(f"on a bound: {named(fit, peaks.on_bound[at])}")
        if peaks.unbounded[at].any():
            parts.append(f"a ridge to infinity: {named(fit, peaks.unidentified[at])}")
        elif peaks.unidentified[at].any() and peaks.outcome[at] == CONVERGED:
            parts.append(f"a ridge: {named(fit, peaks.unidentified[at])}")
        if twin is not None:
            parts.append(f"observationally equivalent to optimum {twin}")
        out.append("; ".join(parts))
    return out


def _bounds(fit: Fit) -> list[str]:
    space, theta = fit.space, fit.theta
    on_bound, out = fit.peaks.on_bound[0].copy(), []
    for domain, where in space.covariances():
        singular = np.zeros_like(on_bound)
        singular[where][domain.size :] = on_bound[where][domain.size :]
        if singular.any():
            on_bound &= ~singular
            out.append(
                f"On a bound: the covariance matrix is singular, which ties down "
                f"{named(fit, singular)}. No standard error applies there; the others take the bound "
                "as given."
            )
    if on_bound.any():
        values = ", ".join(f"{space.names[i]} = {theta[i]:.6g}" for i in np.flatnonzero(on_bound))
        out.append(
            f"On a bound: {values}. No standard error applies there; the others take the bound as given."
        )
    return out


def _flats(fit: Fit) -> list[str]:
    peaks, out = fit.peaks, []
    if peaks.unbounded[0].any():
        out.append(
            f"Running to infinity: {named(fit, peaks.unbounded[0])}. The criterion has no maximum "
            "at any finite value, and the figures shown are only where the search stopped."
        )
    for mask in directions(peaks.flat[0], np.maximum(np.abs(fit.theta), fit.scale)):
        if peaks.flat[0].any(axis=0).sum() == 1 and peaks.unidentified[0].any():
            mask = peaks.unidentified[0]  # which, unlike the sizes, owes nothing to a guessed scale
        elif (mask & peaks.unidentified[0]).any():
            mask &= peaks.unidentified[0]
        together = " move together" if mask.sum() > 1 else " moves"
        out.append(
            f"Flat direction: the criterion does not change as {named(fit, mask)}{together} along a ridge."
        )
    if (unidentified := fit.errors.unidentified).any():
        out.append(
            f"Not identified, so without standard errors: {named(fit, unidentified)}. The Hessian is "
            "singular; the other standard errors come from its curved directions alone."
        )
    return out


def _inexact(fit: Fit) -> list[str]:
    peaks = fit.peaks
    if not (withheld := peaks.inexact[0] & ~peaks.on_bound[0] & ~fit.errors.unidentified).any():
        return []
    advice = " `profile_int` and `lr_bse` need no derivatives." * fit.is_likelihood
    return [
        f"Standard errors withheld: {named(fit, withheld)}. The criterion's derivatives could not be "
        f"made accurate enough to give them to 1%.{advice}"
    ]


def _rank(fit: Fit) -> list[str]:
    if (report := fit.deficiency) is None:
        return []
    ridges = "; and in ".join(", ".join(ridge) for ridge in report.ridges)
    return [
        f"No sample would identify the model: its autocovariances have rank {report.rank} of "
        f"{len(report.names)} parameters. They are flat in {ridges}. See `identification`."
    ]


def _higher(fit: Fit) -> list[str]:
    if not (fit.task.advice.wider and fit.is_likelihood and fit.free.any()):
        return []
    wider = fit.task.advice.wider()
    problem = Problem(wider[0], fit.problem.panel, fit.task.method, fit.task.options)
    with np.errstate(all="ignore"):
        (starts, scale), own = default_starts(problem, fit.fixed), default_starts(fit.problem)[0].shape[1]
        gain = LikelihoodSearch(problem, starts[:, own:], scale, fit.fixed).climb(60).value.max() - fit.llf
    if not gain > 1e-3:
        return []
    return [
        f"Not the highest peak: the criterion is {gain:.3g} higher at a point reached from starts {wider[1]}."
    ]


def describe(fit: Fit) -> list[str]:
    peaks, out = fit.peaks, []
    if not fit.converged:
        errors = "Standard errors are not to be trusted"
        if fit.errors.from_ratios:
            errors = "The Hessian fails, so the standard errors come from likelihood ratios"
        elif np.isnan(fit.errors.values).all():
            errors = "There are no standard errors"
        out.append(
            f"Not converged: {FAILURES[peaks.outcome[0]]}. {errors}. Try other starts, or a larger maxiter."
        )
    out += data_notes.describe(fit) + trend_notes.describe(fit) if fit.has_process else []
    out += _bounds(fit)
    explained = trend_notes.explains_ridges(fit)
    if peaks.outcome[0] in (CONVERGED, NO_INFORMATION) and not explained:
        out += _flats(fit)
    out += _inexact(fit)
    out += [] if explained else _rank(fit)
    if fit.task.method in ("whittle", "conditional"):
        process = fit.problem.process(fit.theta[None]).alone()
        if process.nstates <= 200 and has_unit_zero(process.state_space()):
            out.append(
                "Approximation at fault: the observed process has a unit moving-average root, where this "
                "criterion is biased in samples of any length. Use the exact likelihood."
            )
    out += _higher(fit)
    out += fit.task.advice.remarks(fit) if fit.task.advice.remarks else []
    if fit.fixed:
        out.append(f"Held fixed, so without standard errors: {', '.join(fit.fixed)}.")
    equivalent = [at for at, twin in enumerate(twins(fit)) if twin == 0]
    if equivalent:
        out.append(
            f"Not globally identified: {len(equivalent)} other point(s) in `optima` have the same "
            "autocovariances, so the data cannot tell them from these estimates."
        )
    confirmed = np.flatnonzero(peaks.outcome == CONVERGED)
    if others := [at for at in confirmed if at > 0 and at not in equivalent]:
        gap = peaks.value[0] - peaks.value[others[0]]
        warning = ", too little for the data to rule it out" if gap < RIVAL else ""
        out.append(f"Other peaks: {len(others)} in `optima`. The next is {gap:.4g} lower{warning}.")
    return out
