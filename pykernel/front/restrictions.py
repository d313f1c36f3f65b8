"""Likelihood-ratio tests: of one fit against another, and against the VARMA models that nest it."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, whole_number
from .._kernels import threads
from ..engine.effort import Effort
from ..engine.lone import estimate
from ..engine.problem import Problem
from ..engine.starts import default_starts
from ..inference.fitted import Fit, as_fit
from ..inference.hypotheses import Test, chi_square
from ..optimize.examine import ENDLESS
from .model import structure_of


def likelihood_ratio(full: Fit, restricted: Fit, df: int | None = None) -> Test:
    if full.task.method != restricted.task.method:
        raise ValueError(
            f"the fits use different criteria, {full.task.method!r} and {restricted.task.method!r}"
        )
    gain = full.llf - restricted.llf
    if not np.array_equal(full.problem.panel.values, restricted.problem.panel.values, equal_nan=True):
        raise ValueError("the fits are to different data")
    moved = full.trends - restricted.trends
    if moved.sum() or (moved.any() and not (full.trends_in_presample and restricted.trends_in_presample)):
        raise ValueError(
            f"the fits have different unit roots, {full.trends.tolist()} and {restricted.trends.tolist()} by "
            "series, so their likelihoods are densities of different things, and no test of a unit root"
            + ("" if moved.sum() else ". Give both a `presample` that holds the first values")
        )
    known: list[Any] = [0 if (h := fit.problem.error_variances) is None else h for fit in (full, restricted)]
    if np.any(known[0] != known[1]):
        raise ValueError("the fits have different error_variances, so neither is nested in the other")
    if full.nobs != restricted.nobs:
        raise ValueError(
            f"the fits score {full.nobs} and {restricted.nobs} values: give both one `presample`"
        )
    df = full.df_model - restricted.df_model if df is None else whole_number(df, "df", 1)
    if df < 1:
        raise ValueError("the restricted fit must have fewer identified parameters than this one")
    if gain < -1e-4:
        raise ValueError("the restricted fit is the higher: it is not nested, or this fit missed its peak")
    return chi_square(max(2 * gain, 0), df)


def _start(fit: Fit, alternative: Any, default: Array) -> Array:
    """The alternative's parameters that give the fitted process. Both end in means, noise and exog."""
    try:
        own = alternative.coefficients_of(fit.task.model.varma(fit.theta[: len(fit.task.model.param_names)]))
    except ValueError:
        return default
    return np.concatenate([own, fit.theta[len(fit.theta) - len(default) + len(own) :]])


def alternative_fits(fit: Fit) -> dict[str, Fit]:
    """Each is fitted to the same rows, from its own starts and from the end of the one that it nests."""
    if not hasattr(fit.task.model, "alternatives"):
        raise ValueError(
            f"{type(fit.task.model).__name__} names no alternatives: fit one that nests it, and use "
            "`compare_lr_test`"
        )
    own = fit.likelihood("there is no likelihood ratio. See `j_test`").problem
    options = own.options | ({} if fit.presample is None else {"presample": fit.presample})
    fits: dict[str, Fit] = {}
    with threads.alone(None), np.errstate(all="ignore"):
        for name, model in fit.task.model.alternatives().items():
            problem = Problem(structure_of(model), own.panel, own.method, options)
            starts = default_starts(problem)[0][0]
            ends = (one.named(one.theta) for one in fits.values())
            nested = [end.reindex(problem.space.names, fill_value=0).to_numpy() for end in ends]
            points = np.array([*starts, _start(fit, model, starts[0]), *nested])
            fits[name] = as_fit(estimate(problem, Effort(points[problem.space.valid(points)]), brief=True))
    return fits


def table(restricted: Fit, fits: dict[str, Fit]) -> pd.DataFrame:
    rows = []
    for fit in fits.values():
        df = fit.df_model - restricted.df_model
        test = likelihood_ratio(fit, restricted) if df > 0 else (2 * (fit.llf - restricted.llf), np.nan, df)
        if ENDLESS in (fit.peaks.outcome[0], restricted.peaks.outcome[0]):  # its height means nothing
            test = np.nan, np.nan, df
        rows.append((*test, fit.llf, fit.converged))
    return pd.DataFrame(rows, list(fits), ["statistic", "pvalue", "df", "llf", "converged"])
