"""Factories' output and US employment: one series averaged over time, and one read at a point.

Industrial production is a flow, measured over the whole month. Payrolls are counted in one pay period, so
the count in a quarter's last month is close to a point at the quarter's end. Time is in years.
"""

import numpy as np
import pandas as pd

import pykernel as pk
from pykernel.process import ContinuousRational, solve_forward


class Employment(pk.ContinuousModel):
    """Firms close the gap to a target at the rate `speed`, and the target looks ahead at the same rate:

        (D + speed) n = speed² E_t ∫ exp(-speed u) (elasticity q + x1)(t + u) du.

    Output q follows (D² + theta1 D + theta0) q = psi2 w2, and productivity (D + rho) x1 = psi1 w1.
    """

    series = ("employment", "output")
    parameters = (
        pk.Parameter("speed", 0, start=4.0),
        pk.Parameter("elasticity", start=0.5),
        pk.Parameter("rho", 0, start=0.2),
        pk.Parameter("theta0", 0, start=2.0),
        pk.Parameter("theta1", 0, start=5.0),
        pk.Deviation("psi1"),
        pk.Deviation("psi2", start=20.0),
    )

    def process(self, p):
        def polynomial(*coefficients):
            return np.stack(np.broadcast_arrays(*coefficients), axis=-1)

        H = polynomial(1, 1 / p.speed)[..., None, None]
        output = ContinuousRational(polynomial(p.theta0, p.theta1, 1), p.psi2[:, None, None, None])
        x1 = ContinuousRational(polynomial(p.rho, 1), p.psi1[:, None, None, None])
        return solve_forward(H, H, output, x1, loadings=p.elasticity[:, None, None])


monthly = 100 * np.log(pk.datasets.us_monthly().loc["1960":"2019", ["payems", "indpro"]])
quarterly = {
    "employment": pk.aggregate(monthly["payems"], "Q", how="point"),
    "output": pk.aggregate(monthly["indpro"], "Q", how="average"),
}
data = pk.detrend(pd.DataFrame(quarterly), trend="ctt")

result = Employment(sampling={"output": "average"}, interval=0.25).fit(data)
print(result.summary())

careless = Employment(sampling="point", interval=0.25).fit(data)
print(f"\nTreating output as a point changes the log-likelihood by {careless.llf - result.llf:.1f},")
print(
    f"and the speed of adjustment from {result.params['speed']:.2f} to {careless.params['speed']:.2f} a year."
)

print("\nThe path within the last quarter of 2008, in percent from trend:")
path = result.smooth(pd.date_range("2008-10-01", "2009-01-01", freq="MS"))
print(pd.concat({"mean": path.predicted_mean, "s.e.": path.se_mean}, axis=1).round(2).to_string())
