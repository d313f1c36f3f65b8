import numpy as np
import pytest

import pykernel as pk

MONTHLY = pk.datasets.us_monthly()


def test_sargents_series_by_hand():
    levels, months = pk.datasets.sargent_1978(trend=None), MONTHLY.loc["1960-04":"1960-06"].mean()
    n1, base = months.payems / 1000, MONTHLY.loc["1967", "cpiaucns"].mean()
    expected = [n1, (months.awhman - 37) * n1 / 17, months.aheman / months.cpiaucns * base]
    assert levels.loc["1960Q2"].tolist() == pytest.approx(expected)
    data, t = pk.datasets.sargent_1978(MONTHLY.rename(columns=str.upper)), np.arange(104.0)
    assert data["n1"].to_numpy() == pytest.approx(
        levels["n1"] - np.polyval(np.polyfit(t, levels["n1"], 2), t)
    )
    by_season = data.groupby(data.index.quarter).mean().abs().max()
    assert by_season["w"] < 1e-12 < by_season["n1"]
    unadjusted = pk.datasets.sargent_1978(adjusted=False)
    assert unadjusted.groupby(data.index.quarter).mean().abs().max().max() < 1e-12


@pytest.mark.parametrize("differences", [False, True])
def test_kims_wage_is_next_quarters(differences):
    data = pk.datasets.kim_1990(differences=differences)
    wage = np.log(pk.datasets.us_quarterly().loc["1954Q1":"1980Q4", "compnfb"])
    wage = pk.detrend(wage.diff()[1:], "ct", True) if differences else pk.detrend(wage, "ctt", True)
    assert data.loc["1970Q1", "w"] == pytest.approx(wage["1970Q2"])
    real = pk.datasets.kim_1990(real_wage=True, differences=differences)
    assert real["real_wage"].corr(data["w"].shift(1) - data["p"]) > 0.95
    assert len(data) == len(real) - 1 == 107 - differences


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monthly": MONTHLY.drop(columns="awhman")}, "lack the series 'awhman'"),
        ({"monthly": MONTHLY.to_numpy()}, "DataFrame"),
        ({"monthly": MONTHLY.iloc[1:]}, "whole of 1947Q1"),
        ({"sample": ("1990Q1", "2030Q4")}, "whole of 2022Q4"),
        ({"sample": "1990"}, "two quarters"),
        ({"sample": ("1990Q1", "1980Q1")}, "ends before"),
        ({"h2": 0}, "h2 must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        pk.datasets.sargent_1978(**options)
