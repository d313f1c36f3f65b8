"""GMM on the Euler equation E[β R(t + 1) (C(t + 1) / C(t))^-γ - 1 | t] = 0, with simulated data."""

import numpy as np

import pykernel as pk

rng = np.random.default_rng(0)
growth = 0.005 + pk.process.VARMA([[[0.6]]], None, [[1e-4]]).simulate(401, rng)[:, 0]
returns = np.exp(2 * growth + 0.01 * rng.standard_normal(401)) / 0.99  # so β is 0.99 and γ is 2


def euler(p, data):
    growth, returns = data
    error = p.beta * returns[1:] * np.exp(-p.gamma * growth[1:]) - 1
    return {"constant": error, "past growth": error * growth[:-1], "past return": error * (returns[:-1] - 1)}


parameters = [pk.Parameter("beta", 0, start=1), pk.Parameter("gamma", 0, start=1)]
print(pk.gmm(euler, (growth, returns), parameters, weights="iterated", hac_lags=0).summary())
