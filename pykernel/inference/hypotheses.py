"""The outcome of a test."""

from typing import NamedTuple

from scipy import special

RIVAL = 3.0  # log-likelihood units within which the data do not rule another point out


class Test(NamedTuple):
    statistic: float
    pvalue: float
    df: int


def chi_square(statistic: float, df: int) -> Test:
    return Test(float(statistic), float(special.chdtrc(df, statistic)), df)
