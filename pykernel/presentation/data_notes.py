"""Signs that the data are not what the model takes them for."""

import numpy as np

from ..engine.collinearity import thinly_supported
from ..inference.fitted import Fit


def on_few_rows(fit: Fit) -> list[str]:
    robust = "_exog" in fit.space.slices and fit.cov_type != "hessian"
    if not (robust and (thin := thinly_supported(fit.problem, fit.fixed))):
        return []
    return [
        f"Few rows decide {', '.join(thin)}. A robust standard error needs many, so it is unreliable. "
        "A likelihood with the default cov_type gives a sound one."
    ]


def describe(fit: Fit) -> list[str]:
    problem = fit.problem
    out = list(problem.panel.notes)
    values, names = problem.values[0], problem.names
    rows = [np.flatnonzero(~np.isnan(column)) for column in values.T]
    for name, rule, at in zip(names, problem.rules, rows, strict=True):
        step = np.gcd.reduce(np.diff(at), initial=0)
        if rule.kind in ("average", "sum", "growth") and rule.span is None and step > 1 and len(at) > 3:
            out.append(
                f"Check the sampling: {name} has a value every {step} rows, but each is taken to cover "
                f"one row. If it covers all {step}, date the rows, or give "
                f'Sampling("{rule.kind}", span={step}).'
            )
    out += on_few_rows(fit)
    peaks = fit.peaks
    if fit.converged and not (peaks.on_bound[0].any() or peaks.unidentified[0].any()):
        return out
    first, last = int(np.argmin([at[-1] for at in rows])), int(np.argmax([at[0] for at in rows]))
    if rows[first][-1] < rows[last][0]:
        out.append(
            f"No overlap: {names[first]} ends before {names[last]} begins. The data say next to "
            "nothing of how they move together, and the likelihood may have no maximum. Fix the "
            "parameters that link them."
        )
    far = np.abs(np.nanmean(values, axis=0)) > 1.5 * np.nanstd(values, axis=0)
    if far.any() and not (problem.trend.terms or fit.trends.any()):
        out.append(
            f"The model has no mean, but that of {names[far.argmax()]} is far from zero. Detrend the "
            'data, or give trend="c".'
        )
    return out
