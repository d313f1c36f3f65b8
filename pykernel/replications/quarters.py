"""Monthly or quarterly levels over the quarters of a paper's sample."""

from typing import Any

import pandas as pd

from .._arrays import listed
from ..data.prepare import aggregate


def quarterly_means(data: Any, names: list[str], sample: Any) -> pd.DataFrame:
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


def span(sample: Any) -> pd.PeriodIndex:
    try:
        first, last = sample
        quarters = pd.period_range(first, last, freq="Q", name="quarter")
    except (TypeError, ValueError):
        raise ValueError(f"sample must be two quarters, as in ('1954Q1', '1980Q4'), not {sample!r}") from None
    if quarters.empty:
        raise ValueError(f"the sample ends before it begins: {sample!r}")
    return quarters
