"""Standardised forecast errors, and tests that they are white noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._arrays import Array, whole_number
from ..criteria.conditional import Conditional
from ..criteria.exact import Exact

if TYPE_CHECKING:
    from ..estimation.problem import Problem


def standardized(problem: Problem, theta: Array) -> Array:
    """(T, p): a conditional fit's own residuals, and after any other the exact filter's."""
    criterion = (
        problem.criterion if isinstance(problem.criterion, Conditional | Exact) else Exact(problem.panel)
    )
    scores = criterion(
        problem.process(theta[None]), problem.data(theta[None], np.zeros(1, np.intp)), whiten=True
    )
    problem.model._explain(theta, scores.status.item(), problem.panel.names)
    assert scores.innovations is not None
    return scores.innovations[0, 0]


def forecast_errors(problem: Problem, theta: Array) -> Array:
    """(rows, p): given the past alone, after the rows that the conditional likelihood takes as given."""
    problem.panel.require_complete("a test on the plain forecast errors")
    criterion = (
        problem.criterion if isinstance(problem.criterion, Conditional) else Conditional(problem.panel)
    )
    with np.errstate(all="ignore"):
        process, data = problem.process(theta[None]), problem.data(theta[None], np.zeros(1, np.intp))
        errors, _, codes = criterion.residuals(process, data)
    problem.model._explain(theta, codes.item(), problem.panel.names)
    return errors[0]


def _observed(resid: pd.DataFrame) -> list[Array]:
    """Each series without its gaps. Under the model, those that are left are still independent."""
    columns = [column.dropna().to_numpy() for _, column in resid.items()]
    for name, column in zip(resid.columns, columns, strict=True):
        if len(column) < 5:
            raise ValueError(f"the series {name!r} has {len(column)} residuals, too few to test")
    return columns


def ljung_box(resid: pd.DataFrame, lags: int | None) -> pd.DataFrame:
    """By default with min(10, n / 5) lags. No degrees of freedom are taken off for the estimates."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    rows = []
    for column in _observed(resid):
        count = min(10, len(column) // 5) if lags is None else whole_number(lags, "lags", 1, len(column) - 1)
        rows.append((*acorr_ljungbox(column, [count]).iloc[0], count))
    return pd.DataFrame(rows, resid.columns, ["statistic", "pvalue", "df"])


def cumulated_periodogram(resid: pd.DataFrame) -> pd.DataFrame:
    """The largest gap between the cumulated periodogram and white noise's straight line (Durbin, 1969).

    With m ordinates strictly between 0 and π, the first m - 1 cumulated shares of Gaussian white noise
    are an ordered uniform sample, which gives the p-value.
    """
    from scipy.stats import ks_1samp, uniform

    rows = []
    for column in _observed(resid):
        ordinates = np.abs(np.fft.rfft(column)[1 : (len(column) + 1) // 2]) ** 2
        test = ks_1samp(np.cumsum(ordinates)[:-1] / ordinates.sum(), uniform.cdf)
        rows.append((test.statistic, test.pvalue, len(ordinates)))
    return pd.DataFrame(rows, resid.columns, ["statistic", "pvalue", "ordinates"])
