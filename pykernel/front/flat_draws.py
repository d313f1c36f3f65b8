"""Points in proportion to a fit's likelihood, for where the estimates are far from normal."""

from typing import Any

import numpy as np
from scipy import stats

from .._arrays import Array, listed, whole_number
from ..inference.fitted import Fit
from ..optimize.examine import FAILURES
from ..process.draws import Seed, generator
from .posterior import draw_posterior, joint_prior

REACH = 10  # times a parameter's size: how far from its estimate the draws may go, where it has no bound
OUTER, MANY = 0.5, 0.025  # the data do not confine a parameter if MANY draws are past OUTER of that reach
EFFORT = 250  # likelihoods that an effective draw may cost, in a small model
HIGHER = 0.1  # in the log-likelihood


def _ranges(fit: Fit) -> tuple[Array, Array, Array]:
    """Each parameter's lowest and highest value, and its reach."""
    space, errors = fit.space, np.where(fit.errors.unidentified, np.nan, fit.errors.values)
    reach = REACH * np.fmax(np.fmax(np.abs(fit.theta), fit.scale), errors)
    boxed = np.isfinite(space.low) & np.isfinite(space.high)
    reach[boxed] = np.inf
    return np.maximum(space.low, fit.theta - reach), np.minimum(space.high, fit.theta + reach), reach


def flat_draws(fit: Fit, draws: int, rng: Seed) -> tuple[Array, list[str]]:
    """(draws, k) from the posterior under flat priors, and notes on them."""
    fit = fit.likelihood("method='likelihood' does not apply. Use `pykernel.bootstrap(results).bands()`")
    draws, source, space = whole_number(draws, "draws", 2, 10**6), generator(rng), fit.space
    low, high, reach = _ranges(fit)
    priors = {space.names[i]: stats.uniform(low[i], high[i] - low[i]) for i in np.flatnonzero(fit.free)}
    joint = joint_prior(fit.problem.structure, priors, fit.fixed)
    ess = max(draws // 2, 100)
    budget = max(ess, 200) * max(EFFORT, 4 * len(priors) ** 2)
    plainly: dict[str, Any] = {"start": None, "progress": None, "checkpoint": None, "client": None}
    with np.errstate(all="ignore"):
        posterior = draw_posterior(fit.problem, joint, source, ess=ess, max_likelihoods=budget, **plainly)
    found = posterior.params.reindex(columns=list(space.names)).to_numpy()
    chosen = np.resize(source.permutation(len(found)), draws)
    points = np.where(fit.free, found[chosen], fit.theta)

    notes = ["The points follow the likelihood itself: they are draws of the posterior under flat priors."]
    if not fit.converged:
        notes.append(
            f"The fit has no covariance: {FAILURES[int(fit.peaks.outcome[0])]}. Its own table is still "
            "`predicted_mean`, which may lie at the edge of its band or outside it."
        )
    if fit.fixed:
        notes.append(f"Fixed, and so taken as known: {listed(list(fit.fixed))}.")
    far = (np.abs(points - fit.theta) > OUTER * reach).mean(axis=0) > MANY
    if far.any():
        spans = ", ".join(f"{space.names[i]} in [{low[i]:.3g}, {high[i]:.3g}]" for i in np.flatnonzero(far))
        notes.append(
            f"The data do not confine every parameter, so the bands depend on these ranges: {spans}. "
            "Give priors of your own to `model.posterior`."
        )
    if not posterior.converged:
        notes.append("The sampler has not converged, so the bands are rough. Use `model.posterior`.")
    if (gain := fit.problem.scores(points, np.zeros(draws, np.intp)).values.max() - fit.value) > HIGHER:
        notes.append(f"A draw's log-likelihood is {gain:.3g} above the fit's. Fit again, starting from it.")
    if fit.cov_type != "hessian":
        notes.append(f"The draws take the model as true, which cov_type={fit.cov_type!r} does not.")
    return points, notes
