"""Continuous time.

celerite2 gets a CARMA(2, 1) as its one complex term, with its checks of the input turned off. The
statsmodels model has the closed-form transition, a known start, our starting values and scaled parameters.
"""

import celerite2
import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel

import pykernel as pk

T = 100_000
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.05, 1.95, T))
NOISE = 0.01
PEER = celerite2.GaussianProcess(None)  # keeps its work arrays from call to call


def carma(params):
    """(D² + theta1 D + theta0) y = (psi0 + psi1 D) w, from rows of (theta0, theta1, psi0, psi1)."""
    denominator = np.concatenate([params[..., :2], np.ones_like(params[..., :1])], axis=-1)
    process = pk.process.ContinuousRational(denominator, params[..., 2:, None, None])
    return pk.sample(process, noise=[NOISE], times=TIMES)


def celerite_loglike(params, y):
    theta0, theta1, psi0, psi1 = params
    root = complex(-theta1 / 2, np.sqrt(theta0 - theta1**2 / 4))
    residue = (psi0**2 - (psi1 * root) ** 2) / ((2 * root + theta1) * (root**2 - theta1 * root + theta0))
    term = celerite2.terms.ComplexTerm(a=2 * residue.real, b=-2 * residue.imag, c=-root.real, d=root.imag)
    PEER.kernel = term
    PEER.compute(TIMES, diag=NOISE, check_sorted=False)
    return PEER.log_likelihood(y)


@pytest.mark.parametrize(("count", "target"), [(1, 1.2), (16, 3)])
def test_irregular_times(race, count, target):
    params = np.array([1.0, 0.6, 1.0, 0.5]) * np.random.default_rng(1).uniform(0.9, 1.1, (count, 4))
    y = carma(params[0]).simulate(T, rng=2)[:, 0]
    given = params if count > 1 else params[0]
    expected = [celerite_loglike(row, y) for row in params]
    np.testing.assert_allclose(pk.loglike(carma(given), y), expected, rtol=1e-10)
    race(
        f"CARMA(2, 1) at {T:,} irregular times, {'in a batch' if count > 1 else 'alone'}",
        lambda: pk.loglike(carma(given), y),
        {"celerite2": lambda: celerite_loglike(params[0], y)},
        target,
        per=count,
    )


class FactorDemand(MLEModel):
    """Section 7 of Hansen and Sargent, sampled at points."""

    def __init__(self, data):
        super().__init__(data, k_states=2, k_posdef=2)
        self["design"] = self["selection"] = np.eye(2)

    def transform_params(self, unconstrained):
        return np.exp(unconstrained)

    def untransform_params(self, constrained):
        return np.log(constrained)

    def update(self, params, **kwargs):
        F1, F2, theta, psi1, psi2 = super().update(params, **kwargs)
        a = np.sqrt(F1 / F2 + 0.5)
        k = -1 / (F2 * (a + theta))
        rental = psi2**2 / (2 * theta)
        both = k * rental / (a + theta)
        P = np.array([[((psi1 / F2) ** 2 / 2 + k * both) / a, both], [both, rental]])
        slow, fast = np.exp(-a), np.exp(-theta)
        A = np.array([[slow, k * (slow - fast) / (theta - a)], [0, fast]])
        self["transition"], self["state_cov"] = A, P - A @ P @ A.T
        self.ssm.initialize_known(np.zeros(2, P.dtype), P)


def test_a_factor_demand_fit(race):
    model = pk.models.FactorDemand()
    data = model.simulate([0.5, 1, 2, 2.83, 2], 1600, rng=0)
    start = [model.starts(data[None])[0][name].item() for name in model.param_names]

    def peer():
        result = FactorDemand(data).fit(start, disp=False, maxiter=500, cov_type="approx")
        return result.llf, result.bse

    ours, (llf, bse) = model.fit(data), peer()
    assert ours.llf == pytest.approx(llf, abs=1e-3)
    np.testing.assert_allclose(ours.bse, bse, rtol=0.05)
    race(
        "factor demand, T = 1,600: one fit with standard errors",
        lambda: model.fit(data).bse,
        {"statsmodels": peer},
        30,
    )
