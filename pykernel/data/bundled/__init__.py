"""Bundled series. docs/data.md credits their sources."""

from importlib.resources import files

import pandas as pd


def _table(name: str, frequency: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open(encoding="utf-8") as file:
        table = pd.read_csv(file, index_col=0, comment="#").astype(float)
    index = pd.period_range(str(table.index[0]), periods=len(table), freq=frequency, name=table.index.name)
    return table.set_axis(index)


def us_annual() -> pd.DataFrame:
    """US `output` and `price`, 1954–76: annual averages, as 100 × logs less a linear trend.

    Real GNP and the consumer price index, from Appendix B of Christiano (1985).
    """
    return _table("us_annual.csv", "Y")


def us_monthly() -> pd.DataFrame:
    """US employment, hours, wages, prices, production, interest rates and money, 1947 to September 2022.

    The columns are FRED's series ids, in lower case, and the figures are as published.
    """
    return _table("us_monthly.csv", "M")


def us_quarterly() -> pd.DataFrame:
    """US real GDP (`gdpc1`), hours (`hoanbs`) and hourly compensation (`compnfb`), 1947 to 2022."""
    return _table("us_quarterly.csv", "Q")
