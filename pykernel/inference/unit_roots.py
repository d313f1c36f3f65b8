"""The pre-tests of Hartley and Whitt (1997, section 2): unit roots and cointegration, by statsmodels."""

import inspect
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, one_of, shown, whole_number
from ..data.prepare import on_even_rows
from ..data.trends import TRENDS

WHITE = 0.10  # the p-value of Ljung and Box's Q at which residuals pass as uncorrelated


class _Test(NamedTuple):
    statistic: float
    pvalue: float
    critical: float
    lags: int
    white: bool


def _common_span(data: Any) -> pd.DataFrame:
    """The rows from the first to the last in which every series is observed."""
    frame = on_even_rows(data)
    if not len(full := np.flatnonzero(frame.notna().all(axis=1))):
        raise ValueError("the series have no period in common")
    return frame.iloc[full[0] : full[-1] + 1]


def log_levels(levels: Any) -> pd.DataFrame:
    frame = _common_span(levels)
    for name, column in frame.items():
        if (wrong := column <= 0).any():
            raise ValueError(
                f"levels must be positive to take logs, but {shown(name)} is not at {wrong.idxmax()}"
            )
    return np.log(frame)


def _lag_rule(x: Array, trend: str, max_lags: int) -> tuple[int, bool]:
    """The lag length that Schwarz's criterion likes best, of those with white residuals if there are any."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.tsatools import lagmat

    past, change = lagmat(np.diff(x), max_lags, trim="both", original="sep")  # one sample for all lengths
    T = len(change)
    base = np.column_stack([x[max_lags:-1], np.linspace(-1, 1, T)[:, None] ** np.arange(len(TRENDS[trend]))])
    ranks = []
    for lags in range(max_lags + 1):
        fit = OLS(change, np.hstack([base, past[:, :lags]])).fit()
        pvalue = acorr_ljungbox(fit.resid, [min(T // 4, 36)])["lb_pvalue"].item()
        ranks.append((not pvalue >= WHITE, fit.bic, lags))
    coloured, _, lags = min(ranks)
    return lags, not coloured


def _dickey_fuller(x: Array, trend: str, max_lags: int) -> _Test:
    from statsmodels.tsa.stattools import adfuller

    lags, white = _lag_rule(x, trend, max_lags)
    as_tuple = {"result_object": False} if "result_object" in inspect.signature(adfuller).parameters else {}
    statistic, pvalue, _, _, critical = adfuller(x, lags, trend, autolag=None, **as_tuple)
    return _Test(statistic, pvalue, critical["5%"], lags, white)


def _engle_granger(x: Array, trend: str, max_lags: int) -> _Test:
    from statsmodels.tsa.stattools import coint

    X = np.hstack([x[:, 1:], np.linspace(-1, 1, len(x))[:, None] ** np.arange(len(TRENDS[trend]))])
    errors = x[:, 0] - X @ np.linalg.lstsq(X, x[:, 0])[0]
    if errors.std() < 1e-5 * x[:, 0].std():
        raise ValueError("the first series is an exact combination of the others and the trend")
    lags, white = _lag_rule(errors, "n", max_lags)
    statistic, pvalue, critical = coint(x[:, 0], x[:, 1:], trend, maxlag=lags, autolag=None)
    return _Test(statistic, pvalue, critical[1], lags, white)


def unit_root_tests(data: Any, max_lags: int = 8, trend: str = "ct") -> pd.DataFrame:
    """Dickey–Fuller tests of one and of two unit roots in each series, then Engle–Granger on the first.

    `data` is a DataFrame or Series of levels, usually logs. Each row is a null hypothesis, with its
    `statistic`, `pvalue` and 5% `critical` value. The `lags`, up to `max_lags`, are the best by Schwarz's
    criterion of those whose residuals pass the Ljung–Box test at 10%. If none do, `white` is False.
    """
    one_of(trend, "trend", ("c", "ct", "ctt"))
    whole_number(max_lags, "max_lags", 0, 1000)
    frame = _common_span(data)
    whole_number(frame.shape[1], "the number of series", 1, 6)  # as far as MacKinnon's p-values go
    if len(frame) < (needed := 2 * max_lags + 12):
        raise ValueError(f"the data have too few rows: {len(frame)}, where {max_lags} lags need {needed}")
    for name, column in frame.items():
        if (gaps := column.isna()).any():
            raise ValueError(f"the tests cannot take gaps, but {shown(name)} is missing at {gaps.idxmax()}")
        if np.abs(np.diff(column, 3)).max() <= 1e-12 * column.abs().max():
            raise ValueError(
                f"the series {shown(name)} is constant or an exact trend, and has nothing to test"
            )
    x = frame.to_numpy() - frame.to_numpy().mean(axis=0)
    x /= x.std(axis=0)
    nulls = list(itertools.product(frame.columns, ("one unit root", "two unit roots")))
    tests = [_dickey_fuller(series, trend, max_lags) for level in x.T for series in (level, np.diff(level))]
    if x.shape[1] > 1:
        nulls.append((", ".join(map(str, frame.columns)), "no cointegration"))
        tests.append(_engle_granger(x, trend, max_lags))
    return pd.DataFrame(tests, pd.MultiIndex.from_tuples(nulls, names=["series", "null"]))
