"""The series of Kim (1990), prepared as the paper describes."""

import numpy as np
import pandas as pd

from ...data.bundled import us_monthly, us_quarterly
from ...data.prepare import detrend
from ..quarters import quarterly_means, span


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
    quarters = span(sample)
    m = quarterly_means(us_monthly() if monthly is None else monthly, ["cnp16ov", "cpiaucns"], quarters)
    q = quarterly_means(us_quarterly() if quarterly is None else quarterly, ["hoanbs", "compnfb"], quarters)
    hours, prices = q.hoanbs / m.cnp16ov, m.cpiaucns * q.compnfb.sum() / m.cpiaucns.sum()
    series = pd.DataFrame({"n": hours / hours.mean()})
    if real_wage:
        series["real_wage"] = q.compnfb / prices
    else:
        series["w"], series["p"] = np.log(q.compnfb), np.log(prices)
    series = detrend(series.diff().iloc[1:], "ct", True) if differences else detrend(series, "ctt", True)
    return series if real_wage else series.assign(w=series["w"].shift(-1)).iloc[:-1]
