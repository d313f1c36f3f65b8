"""How fast does the US economy's clock run? Draws the picture in docs/taylor.md."""

import pykernel as pk

profile = pk.timing_profile(pk.models.Taylor(), pk.datasets.us_annual(), N=range(1, 13), n=[2, 3, 4])
print(profile)

ax = profile.plot()
ax.set(title="Contracts of n years, on US annual data", xlabel="N, the model's periods in a year")
ax.figure.set_size_inches(6.4, 3.4)
ax.figure.savefig("timing_profile.png", dpi=110)
