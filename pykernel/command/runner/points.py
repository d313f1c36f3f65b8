"""Points in the space of the parameters: Dynare's parameter_set, and a posterior's mode."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array, listed
from ...bayes.evaluators import Local
from ...bayes.peaks import Peak, climb, settled, survey
from ...bayes.target import Target
from ...engine.problem import Problem
from ...equations.text import excerpt
from ...front.model import structure_of
from ...front.posterior import joint_prior
from .session import Step
from .staged import Staged

PRIOR_STARTS = 2  # draws of the prior, beside the file's start and its calibration
INSIDE = 1e-6  # the share of the way to the prior's median by which a start on a bound is moved


def prior_means(step: Step) -> pd.Series:
    priors = {name: estimate.prior for name, estimate in step.file.estimates.items() if estimate.prior}
    means = {name: sum(x.support()) / 2 if math.isnan(x.mean) else x.mean for name, x in priors.items()}
    return pd.Series(means, dtype=float)


def chosen_point(step: Step, name: str) -> tuple[str, pd.Series]:
    """In words, and as values. The calibration is whatever is in force."""
    calibration = step.observed.calibration
    known = {"calibration": calibration, "prior_mean": prior_means(step), **step.session.points}
    if not len(known.get(name, ())):
        have = listed([key for key, point in known.items() if len(point)])
        raise ValueError(f"parameter_set={excerpt(name)} is not known at this command, which has {have}")
    words = {"calibration": "values in force", "mle_mode": "maximum of the likelihood"}
    if not step.session.searched:
        words |= dict.fromkeys(step.session.points, "values that the estimation took without a search")
    return words.get(name, name.replace("_", " ")), known[name].reindex(calibration.index).fillna(calibration)


def problem_of(model: Staged, data: pd.DataFrame) -> Problem:
    return Problem(structure := structure_of(model), structure.panel(data), "exact", {})


class Mode(NamedTuple):
    """The last two are NaN unless the posterior is level there, and falls away on all sides."""

    theta: Array
    height: float  # the log-likelihood plus the log prior
    deviations: Array
    laplace: float


def posterior_mode(model: Staged, data: pd.DataFrame, search: bool, seed: int) -> Mode:
    """Without a `search`, the file's start is taken for it."""
    problem, start = problem_of(model, data), model.first_values.to_numpy()
    joint = joint_prior(problem.structure, None, None, bounded=True)  # as in Dynare, unlike the draws
    target = Target(joint, Local(problem, len(start)))
    peak: Peak | None
    if search:
        starts = np.unique([start, model.calibration], axis=0)
        starts += INSIDE * (joint.decode(np.zeros((1, len(start))))[0] - starts)
        z = np.concatenate(
            [joint.encode(starts), target.start(PRIOR_STARTS, np.random.default_rng(seed))[0].z]
        )
        ends, heights = climb(target, z[np.isfinite(target.height(z, False))], False, 150)
        peak = settled(target, ends[0], heights[0], False)
        theta, height = joint.decode(peak.z[None])[0][0], peak.height
    else:
        theta, height = start, problem.loglike(start) + float(joint.logpdf(start))
        z = joint.encode(start[None])[0]
        peak = survey(target, z, height, False) if np.isfinite(z.sum() + height) else None
    if peak is None or not peak.regular:
        return Mode(theta, height, np.full(len(theta), np.nan), math.nan)
    # The slope is zero, so the curvature goes over to the parameters' own units by the map's derivative.
    up, down = (joint.decode(peak.z + side * 1e-4 * peak.root.T)[0] for side in (1, -1))
    deviations = np.linalg.norm((up - down) / 2e-4, axis=0)
    return Mode(theta, float(height), deviations, float(peak.mass + joint.decode(peak.z[None])[1][0]))
