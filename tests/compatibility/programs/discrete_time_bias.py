"""How wrong is a discrete-time model of a firm that decides continuously?

The samples come from the factor demand of Hansen and Sargent (1981, section 7). Each is fitted by that
model, and by its analogue in which differences stand for derivatives. The analogue's bias does not shrink
with the sample. It shrinks as the analogue's clock ticks faster.
"""

import numpy as np

import pykernel as pk


class DiscreteFactorDemand(pk.Model):
    """`FactorDemand` with the backward difference (1 - B) / h in place of D, where h = 1 / N."""

    continuous = pk.models.FactorDemand()
    series, parameters = continuous.series, continuous.parameters

    def process(self, p):
        h = 1 / self.N
        middle = 1 + h * h * (p.F1 / p.F2 + 0.5) / 2
        root, rho = middle - np.sqrt(middle**2 - 1), 1 / (1 + h * p.theta)
        response = -h * h * root / (p.F2 * (1 - root * rho))  # of y to the rental in the same period
        rental_shock, own_shock = rho * p.psi2 * np.sqrt(h), root * p.psi1 * np.sqrt(h) / p.F2
        return pk.process.StateSpace(
            pk.process.matrix([[root, response * rho], [0, rho]]),
            pk.process.matrix([[own_shock, response * rental_shock], [0, rental_shock]]),
            np.eye(2),
        )

    def starts(self, data):
        return self.continuous.starts(data)


truth = {"F1": 0.5, "F2": 1.0, "theta": 2.0, "psi1": 2.83, "psi2": 2.0}
estimators = {"continuous": "exact"} | {f"discrete, N = {N}": DiscreteFactorDemand(N=N) for N in (1, 4, 16)}
study = pk.monte_carlo(pk.models.FactorDemand(), truth, nobs=1600, reps=100, rng=0, estimators=estimators)

medians = study.params.groupby(level="estimator", sort=False).median()
print("Median estimates from samples of 1,600 rows. The truth is", truth)
print(medians.round(2).to_string())
print("\nMedian bias, in percent")
print((100 * (medians / list(truth.values()) - 1)).round().to_string())
