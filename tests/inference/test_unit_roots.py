import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pykernel as pk
from pykernel.inference.unit_roots import unit_root_tests


@pytest.fixture(scope="module")
def levels():
    return np.log(pk.aggregate(pk.datasets.us_monthly().loc["1960":"1994", ["indpro", "ppiaco"]], "Q"))


def regression(x, lags, skip, terms):
    """The t statistic on the lagged level, Schwarz's criterion, and the p-value of Ljung and Box's Q."""
    t, change = np.arange(skip + 1, len(x)), np.r_[0, np.diff(x)]
    X = np.column_stack(
        [x[t - 1], *(change[t - j] for j in range(1, lags + 1)), *(t**i for i in range(terms))]
    )
    b, (n, k) = np.linalg.lstsq(X, change[t])[0], X.shape
    e = change[t] - X @ b
    statistic = b[0] / np.sqrt(e @ e / (n - k) * np.linalg.inv(X.T @ X)[0, 0])
    u = e - e.mean()
    Q = n * (n + 2) * sum((u[h:] @ u[:-h] / (u @ u)) ** 2 / (n - h) for h in range(1, n // 4 + 1))
    return statistic, n * np.log(e @ e) + k * np.log(n), stats.chi2.sf(Q, n // 4)


def test_statistics_and_lags_are_those_of_plain_regressions(levels):
    table, (y, p) = unit_root_tests(levels), levels.to_numpy().T
    X = np.column_stack([p, np.ones(len(p)), np.arange(len(p))])
    cases = [(y, 2), (np.diff(y), 2), (p, 2), (np.diff(p), 2), (y - X @ np.linalg.lstsq(X, y)[0], 0)]
    overruled = 0
    for (x, terms), row in zip(cases, table.itertuples(), strict=True):
        _, schwarz, white = np.transpose([regression(x, lags, 8, terms) for lags in range(9)])
        assert row.lags == np.where(white >= 0.1, schwarz, np.inf).argmin()
        assert row.statistic == pytest.approx(regression(x, row.lags, row.lags, terms)[0], rel=1e-7)
        overruled += row.lags != schwarz.argmin()
    assert overruled
    assert table.critical.round(2).tolist() == [-3.44] * 4 + [-3.85]  # as in Table 1, for 140 quarters


def test_the_nulls_fall_when_they_are_false(rng):
    walk, noise = rng.normal(size=300).cumsum(), rng.normal(size=300)
    table = unit_root_tests(pd.DataFrame({"a": 1e-7 * (walk + noise), "b": 1e7 * walk}))
    assert (table.pvalue < 0.01).tolist() == [False, True, False, True, True]
    seasonal = pd.Series(np.resize([3.0, 0, 0, -3], 300) + noise).cumsum()
    assert not unit_root_tests(seasonal, max_lags=1).white.any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d[:20], "too few rows"),
        (lambda d: d.drop(d.index[9]), "'indpro' is missing at 1962Q2"),
        (lambda d: d.assign(ppiaco=np.arange(140.0)), "exact trend"),
        (lambda d: d.assign(ppiaco=2 * d.indpro), "exact combination"),
        (lambda d: d.assign(ppiaco=np.nan), "no period in common"),
        (lambda d: d.to_numpy(), "DataFrame"),
    ],
)
def test_bad_input_names_its_cause(levels, change, cause):
    with pytest.raises(ValueError, match=cause):
        unit_root_tests(change(levels))
