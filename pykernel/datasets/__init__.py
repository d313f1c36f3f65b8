"""Bundled series. docs/data.md credits their sources."""

from importlib.resources import files

import pandas as pd

__all__ = ["us_annual"]


def _table(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0, comment="#")


def us_annual() -> pd.DataFrame:
    """US `output` and `price`, 1954–76: annual averages, as 100 × logs less a linear trend.

    Real GNP and the consumer price index, from Appendix B of Christiano (1985).
    """
    table = _table("us_annual.csv")
    return table.set_axis(pd.PeriodIndex(table.index, freq="Y", name="year"))
