"""Monthly US GDP, from its quarterly averages and two monthly indicators."""

import numpy as np

import pykernel as pk

# In logs, an average of three months is very nearly the average of their logs.
monthly = pk.detrend(100 * np.log(pk.datasets.us_monthly().loc["1985":"2007", ["indpro", "payems"]]))
gdp = pk.detrend(100 * np.log(pk.datasets.us_quarterly().loc["1985":"2007", "gdpc1"]))

model = pk.models.VAR(["gdpc1", "indpro", "payems"], lags=2, sampling={"gdpc1": "average"}, trend="n")
result = model.fit([gdp, monthly])
print(result.summary())

months = result.smooth()
print("\nGDP, per cent from trend, with its standard error:")
print(months.predicted_mean[["gdpc1"]].assign(se=months.se_mean["gdpc1"]).loc["2001"].round(2))
gap = (pk.aggregate(months.predicted_mean["gdpc1"], "Q") - gdp).abs().max()
print(f"\nThe months average back to the published quarters to within {gap:.0e}.")
