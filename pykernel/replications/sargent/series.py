"""The series of Sargent (1978), prepared as the paper describes."""

import pandas as pd

from ..._arrays import positive
from ...data.bundled import us_monthly
from ...data.prepare import detrend
from ..quarters import quarterly_means, span


def sargent_1978(
    monthly: pd.DataFrame | None = None,
    *,
    sample: tuple[str, str] = ("1947Q1", "1972Q4"),
    adjusted: bool = True,
    trend: str | None = "ctt",
    h1: float = 37.0,
    h2: float = 17.0,
) -> pd.DataFrame:
    """`n1`, `n2` and `w` for `LaborDemand`: millions of workers, and the real wage in 1967 dollars.

    `monthly` has FRED's payems (paynsa if not `adjusted`), awhman, aheman and cpiaucns, and is by default
    `us_monthly()`. Series are residuals on the `trend`, unadjusted ones on seasonal dummies as well.
    A trend of None leaves them as they are.
    """
    h1, h2 = positive(h1, "h1"), positive(h2, "h2")
    monthly = us_monthly() if monthly is None else monthly
    employment = "payems" if adjusted else "paynsa"
    q = quarterly_means(monthly, [employment, "awhman", "aheman", "cpiaucns"], span(sample))
    base = quarterly_means(monthly, ["cpiaucns"], span(("1967Q1", "1967Q4")))["cpiaucns"].mean()
    n1 = q[employment] / 1000
    series = pd.DataFrame({"n1": n1, "n2": (q.awhman - h1) * n1 / h2, "w": q.aheman / q.cpiaucns * base})
    if trend is None:
        return series
    return detrend(series[["n1", "n2"]], trend, not adjusted).join(detrend(series["w"], trend, True))
