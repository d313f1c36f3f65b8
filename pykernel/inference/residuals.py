"""Standardised forecast errors, and tests that they are white noise."""

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, Mask, whole_number
from .._linalg import diagonal
from ..criteria.conditional import Conditional
from ..criteria.criterion import Data
from ..criteria.diffuse import DIFFUSE, Filtered, Presampled
from ..criteria.dynare_starts import Wide
from ..criteria.exact import Exact
from ..engine.problem import Problem
from ..process.trending import stepping
from .portmanteau import portmanteau


def standardized(problem: Problem, theta: Array) -> Array:
    """(T, p): a conditional fit's own residuals, and after any other the exact filter's."""
    own = problem.criterion
    criterion = own if isinstance(own, Conditional | Exact) else Exact(problem.panel)
    scores = criterion(problem.process(theta[None]), problem.data(theta[None]), whiten=True)
    problem.structure.explain(theta, scores.status.item(), problem.panel.names)
    assert scores.innovations is not None
    return scores.innovations[0, 0]


def _given_the_past(problem: Problem, theta: Array) -> Array:
    """(T, p), standardised, from filters that take each series first in its row."""
    steps, y = stepping(problem.process(theta[None])), problem.data(theta[None]).centred()
    (*states, design, noise), known, p = steps.system.arrays, problem.error_variances, y.shape[-1]
    out, kind = np.empty(y.shape[1:]), Wide if problem.criterion.wide else Filtered
    for i in range(p):
        order = np.roll(np.arange(p), -i)
        system = steps.system.trusted(steps.system.batch, *states, design[..., order, :], noise[..., order])
        criterion = kind(problem.panel, True, None if known is None else known[:, order])
        scores = criterion.filtered(steps._replace(system=system), 1, Data(y[..., order]), DIFFUSE, True)[0]
        problem.structure.explain(theta, scores.status.item(), [problem.names[j] for j in order.tolist()])
        assert scores.innovations is not None
        out[:, i] = scores.innovations[0, 0, :, 0]
    return out[problem.criterion.unscored :]


def forecast_errors(problem: Problem, theta: Array) -> Array:
    """(rows, p): given the past alone, after the rows that the conditional likelihood takes as given."""
    if isinstance(problem.criterion, Filtered | Presampled):
        return _given_the_past(problem, theta)
    problem.panel.require_complete("a test on the plain forecast errors")
    own = problem.criterion
    criterion = own if isinstance(own, Conditional) else Conditional(problem.panel)
    with np.errstate(all="ignore"):
        process, data = problem.process(theta[None]), problem.data(theta[None])
        errors, _, codes = criterion.residuals(process, data)
    problem.structure.explain(theta, codes.item(), problem.panel.names)
    return errors[0]


def _observed(resid: pd.DataFrame) -> list[Array]:
    """Each series without its gaps. Under the model, those that are left are still independent."""
    columns = [column.dropna().to_numpy() for _, column in resid.items()]
    for name, column in zip(resid.columns, columns, strict=True):
        if len(column) < 5:
            raise ValueError(f"the series {name!r} has {len(column)} residuals, too few to test")
    return columns


def fitted_terms(problem: Problem, theta: Array, free: Mask, identified: int) -> int:
    """How many of the `identified` things that the `free` parameters determine shape the autocorrelations.

    Left out are the parameters of the mean, and as many variances as the forecast errors' covariance absorbs.
    """
    space, p = problem.space, len(problem.rules)
    means, variances = np.zeros(len(theta), bool), space.variances.copy()
    means[space.slices["_mean"][1]] = variances[space.slices["_noise"][1]] = True
    means[len(problem.structure.bare.space.names) :] = True
    if not problem.advice.forecast_errors:  # a parameter of the model's own may do either job
        nudged = theta * (1 + 1e-4 * np.eye(len(theta) + 1, len(theta), -1))
        with np.errstate(all="ignore"):
            acov = problem.process(nudged).flat_autocov(min(problem.values.shape[1], 12))[0]
            deviations = np.sqrt(diagonal(acov[:, :1]))
            correlations = acov / deviations[..., None] / deviations[..., None, :]
            steady = (np.abs(correlations[1:] - correlations[0]) < 1e-11).all(axis=(1, 2, 3)) & (theta != 0)
            rescales = (np.abs(deviations[1:] / deviations[0] - 1) > 1e-11).any(axis=(1, 2))
        means, variances = means | (steady & ~rescales), variances | (steady & rescales)
    absorbed = min((free & variances & ~means).sum(), p * (p + 1) // 2)
    return int(max(min((free & ~means).sum(), identified - (free & means).sum()) - absorbed, 0))


def _lags(lags: int | None, rows: int, lost: int) -> int:
    if lags is None:
        return min(max(min(10, rows // 5), lost + 3), rows - 1)
    return whole_number(lags, "lags", 1, rows - 1)


def _squared_correlations(column: Array, lags: int) -> float:
    """Ljung and Box's statistic. To import statsmodels' would take seconds."""
    x, n = column - column.mean(), len(column)
    with np.errstate(invalid="ignore"):
        return float(n * (n + 2) * sum((x[h:] @ x[:-h] / (x @ x)) ** 2 / (n - h) for h in range(1, lags + 1)))


def ljung_box(resid: pd.DataFrame, lags: int | None, terms: int, joint: bool) -> pd.DataFrame:
    """Each of p series loses 1 / p² of the fitted `terms` as degrees of freedom, and the `joint` test all."""
    columns, lost = _observed(resid), round(terms / resid.shape[1] ** 2)
    if joint:
        count = _lags(lags, len(resid.dropna(how="all")), lost)
        statistics, pairs = portmanteau(resid.to_numpy()[None], count)
        df = pairs - terms
    else:
        counts = [_lags(lags, len(column), lost) for column in columns]
        statistics = np.array([*map(_squared_correlations, columns, counts)])
        df = np.array(counts) - lost
    pvalues = np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistics), np.nan)
    table = {"statistic": statistics, "pvalue": pvalues, "df": np.maximum(df, 0)}
    return pd.DataFrame(table, ["joint"] if joint else resid.columns)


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
