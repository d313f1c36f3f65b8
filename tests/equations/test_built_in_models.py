"""The papers' structural equations, solved numerically, against the closed forms of the built-in models."""

import numpy as np
import pytest

import pykernel as pk
from pykernel import Covariance, Parameter
from pykernel.models import Equations


def agree(written, built_in, params, rng):
    assert written.param_names == built_in.param_names
    points = np.vstack([params, params * rng.uniform(0.9, 1, (4, len(params)))])
    acov = built_in.autocov(points, 8)
    sd = np.sqrt(acov[:, :1].diagonal(axis1=-2, axis2=-1))
    assert np.abs((written.autocov(points, 8) - acov) / sd[..., None] / sd[..., None, :]).max() < 1e-9
    data = built_in.simulate(params, 40, rng)
    np.testing.assert_allclose(
        written.loglike(points, data), built_in.loglike(points, data), rtol=0, atol=1e-9
    )


def taylor(n, N, serial_correlation=False):
    parameters = [Parameter("beta", 0, 1), Parameter("gamma", 0, start=0.1), Covariance("V", 2)]
    moving = [Parameter("delta", -1, 1), Parameter("theta", -1, 1)]
    return Equations(
        """
        x = E(-1)(sum(s = 1:L-1, (L - s)/(L*(L - 1))*(x(+s) + x(-s))) + gamma/L*sum(s = 0:L-1, output(+s)))
            + u + delta*u(-1)
        price = sum(s = 0:L-1, x(-s))/L
        output = -beta*E(-1)(price) + eta + theta*eta(-1)
        """,
        ["output", "price"],
        parameters + moving * serial_correlation,
        ["eta", "u"],
        define={"L": f"{n}*N"} | ({} if serial_correlation else {"delta": 0, "theta": 0}),
        cov="V",
        N=N,
        sampling="average",
    )


@pytest.mark.parametrize(("n", "N", "serial"), [(2, 1, False), (3, 4, False), (3, 2, True), (4, 6, True)])
def test_taylor(n, N, serial, rng):
    params = np.array([0.3, 0.05, 5, 21, 3, 0.4, -0.3][: 5 + 2 * serial])
    agree(taylor(n, N, serial), pk.models.Taylor(n, N, serial_correlation=serial), params, rng)


def test_taylor_is_fitted_alike(us, taylor_fit):
    result = taylor(3, 1).replace(N=4).fit(us)
    assert result.llf == pytest.approx(-95.220885, abs=1e-6)
    np.testing.assert_allclose(result.params, taylor_fit.params, rtol=1e-3)
    np.testing.assert_allclose(result.bse, taylor_fit.bse, rtol=1e-2)


def test_sargent(rng):
    """The built-in model's V is that of the forecast errors. The structural shocks' is mapped into it."""
    built_in = pk.models.LaborDemand(lags=3)
    written = Equations(
        """
        b*n1(+1) - (1 + b + f1*h1/d)*n1 + n1(-1) = h1/d*(w - a1)
        b*n2(+1) - (1 + b + f1*h2/e)*n2 + n2(-1) = h2/e*(premium*w - a2)
        a1 = rho1*a1(-1) + xi1
        a2 = rho2*a2(-1) + xi2
        w = v1*w(-1) + v2*w(-2) + v3*w(-3) + xi3
        """,
        built_in.series,
        built_in.parameters,
        ["xi1", "xi2", "xi3"],
        define={"b": 0.95, "h1": 37, "h2": 17, "premium": 1.5},
        cov="V",
    )
    assert written.param_names == built_in.param_names
    rows, columns = zip(*Covariance("V", 3).pairs, strict=True)
    for _ in range(4):
        structural = np.array([0.1, 340, 28, 0.6, 0.2, 0.9, 0.1, -0.15, 2, 1, 0.5, 0.3, -0.1, 0.2])
        structural *= rng.uniform(0.9, 1, 14)
        impact = (
            written.solve(structural)
            .impulse_responses(0, True)[list(written.series)]
            .to_numpy()
            .reshape(3, 3)
        )
        reduced = np.concatenate([structural[:8], (impact @ impact.T)[rows, columns]])
        np.testing.assert_allclose(written.autocov(structural, 8), built_in.autocov(reduced, 8), rtol=1e-9)
        data = built_in.simulate(reduced, 40, rng)
        assert written.loglike(structural, data) == pytest.approx(built_in.loglike(reduced, data), abs=1e-9)


def test_kim(rng):
    """w is next period's wage. Supply is an equation in last period's expectations alone."""
    built_in = pk.models.PredeterminedWage()
    written = Equations(
        """
        E(-1)(gamma*delta2*(b*n(+1) + n(-1)) + (delta1 + delta2*(1 + b*gamma^2))*n) = w(-1) - E(-1)(p + eps)
        d*(b*n(+1) + n(-1)) - (f1 + d*(1 + b))*n = w(-1) - p - a
        p = V1*eps + V2*a + eta
        eps = a11*eps(-1) + e1; a = a22*a(-1) + e2; eta = a33*eta(-1) + e3
        """,
        built_in.series,
        built_in.parameters,
        ["e1", "e2", "e3"],
        define={"b": 0.991},
        cov="s",
    )
    agree(
        written,
        built_in,
        np.array([2, 1, -0.5, 1, 2, 0.8, 0.6, 0.5, 0.3, -0.2, 1, 1, 1, 0.2, 0.1, -0.3]),
        rng,
    )
