"""The series of Sargent (1978) and Kim (1990), prepared as the papers describe."""

from typing import Any

import numpy as np
import pandas as pd

from .. import datasets
from .._arrays import listed, positive
from ..data.prepare import aggregate, detrend


def _quarters(data: Any, names: list[str], sample: Any) -> pd.DataFrame:
    """Quarterly means of the named series, in any case, which must cover the sample."""
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"the series must be a DataFrame, not {type(data).__name__}")
    data = data.rename(columns=lambda name: str(name).lower())
    if missing := [name for name in names if name not in data]:
        raise ValueError(f"the data lack the series {listed(missing)}")
    table = aggregate(data[names], "Q").reindex(sample)
    for name, column in table.items():
        if len(wrong := column.index[~(column > 0)]):
            raise ValueError(f"the series {name!r} has no positive value for the whole of {wrong[0]}")
    return table


def _span(sample: Any) -> pd.PeriodIndex:
    try:
        first, last = sample
        quarters = pd.period_range(first, last, freq="Q", name="quarter")
    except (TypeError, ValueError):
        raise ValueError(f"sample must be two quarters, as in ('1954Q1', '1980Q4'), not {sample!r}") from None
    if quarters.empty:
        raise ValueError(f"the sample ends before it begins: {sample!r}")
    return quarters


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
    monthly = datasets.us_monthly() if monthly is None else monthly
    employment = "payems" if adjusted else "paynsa"
    q = _quarters(monthly, [employment, "awhman", "aheman", "cpiaucns"], _span(sample))
    base = _quarters(monthly, ["cpiaucns"], _span(("1967Q1", "1967Q4")))["cpiaucns"].mean()
    n1 = q[employment] / 1000
    series = pd.DataFrame({"n1": n1, "n2": (q.awhman - h1) * n1 / h2, "w": q.aheman / q.cpiaucns * base})
    if trend is None:
        return series
    return detrend(series[["n1", "n2"]], trend, not adjusted).join(detrend(series["w"], trend, True))


def kim_1990(
    monthly: pd.DataFrame | None = None,
    quarterly: pd.DataFrame | None = None,
    *,
    sample: tuple[str, str] = ("1954Q1", "1980Q4"),
    real_wage: bool = False,
    differences: bool = False,
) -> pd.DataFrame:
    """`n`, next quarter's `w` and `p` for `PredeterminedWage`, or `n` and `real_wage` for `FlexibleWage`.

    n is hours a head, as an index with mean one, and w and p are logs. `monthly` has FRED's cnp16ov and
    cpiaucns, and `quarterly` hoanbs and compnfb; by default both are the bundled ones. All are residuals
    on a quadratic trend and seasonal dummies, and their `differences` on a linear trend and the dummies.
    """
    quarters = _span(sample)
    m = _quarters(datasets.us_monthly() if monthly is None else monthly, ["cnp16ov", "cpiaucns"], quarters)
    q = _quarters(
        datasets.us_quarterly() if quarterly is None else quarterly, ["hoanbs", "compnfb"], quarters
    )
    hours, prices = q.hoanbs / m.cnp16ov, m.cpiaucns * q.compnfb.sum() / m.cpiaucns.sum()
    series = pd.DataFrame({"n": hours / hours.mean()})
    if real_wage:
        series["real_wage"] = q.compnfb / prices
    else:
        series["w"], series["p"] = np.log(q.compnfb), np.log(prices)
    series = detrend(series.diff().iloc[1:], "ct", True) if differences else detrend(series, "ctt", True)
    return series if real_wage else series.assign(w=series["w"].shift(-1)).iloc[:-1]
