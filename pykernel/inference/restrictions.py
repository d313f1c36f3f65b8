"""Likelihood-ratio tests of a structural model against the VARMA models that nest it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._kernels import threads
from ..criteria.moments import NO_LIKELIHOOD
from ..estimation.problem import Problem
from ..estimation.starts import default_starts

if TYPE_CHECKING:
    from ..results.base import Results


def _start(results: Results, alternative: Any, default: Array) -> Array:
    """The alternative's parameters that give the fitted process. Means and noise come last in both."""
    try:
        form = results.model.varma(results._theta)  # type: ignore[attr-defined]
    except ValueError:
        return default
    own = alternative._point(form)
    return np.concatenate([own, results._theta[len(results._theta) - len(default) + len(own) :]])


def alternative_fits(results: Results) -> dict[str, Results]:
    """Each is fitted to the same rows, from its own starts and from the end of the one that it nests."""
    if not hasattr(results.model, "alternatives"):
        raise ValueError(
            f"{type(results.model).__name__} names no alternatives: fit one that nests it, and use "
            "`compare_lr_test`"
        )
    from ..results.fit import fit

    if results.method == "gmm":
        raise ValueError(f"{NO_LIKELIHOOD}, so there is no likelihood ratio. See `j_test`")
    options, panel = dict(results._options), results._panel
    if results.method == "conditional":
        options["presample"] = panel.values.shape[1] - results.nobs // panel.values.shape[2]
    fits: dict[str, Results] = {}
    with threads.alone(None), np.errstate(all="ignore"):
        for name, model in results.model.alternatives().items():
            problem = Problem(model, panel, results.method, options)
            starts = default_starts(problem)[0][0]
            nested = [one.params.reindex(model.param_names, fill_value=0).to_numpy() for one in fits.values()]
            points = np.array([*starts, _start(results, model, starts[0]), *nested])
            fits[name] = fit(problem, points[model._space.valid(points)], None, 0, 0, 500, "hessian")
    return fits


def table(results: Results, fits: dict[str, Results]) -> pd.DataFrame:
    rows = []
    for fit in fits.values():
        df = fit.df_model - results.df_model
        test = fit.compare_lr_test(results) if df > 0 else (2 * (fit.llf - results.llf), np.nan, df)
        rows.append((*test, fit.llf, fit.converged))
    return pd.DataFrame(rows, list(fits), ["statistic", "pvalue", "df", "llf", "converged"])
