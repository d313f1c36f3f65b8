"""One small fit of each kind that can be saved."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pykernel as pk


class Decay(pk.Model):
    """A user's own class."""

    series = ("y",)
    parameters = (pk.Parameter("rho", -1, 1, start=0.3), pk.Parameter("unused"))

    def __init__(self, variance=1.0, **options):
        super().__init__(**options)
        self.variance = variance

    def process(self, p):
        return pk.process.VARMA(p.rho[:, None, None, None], None, [[self.variance]])


def wander(T, p):
    shocks = np.random.default_rng(4).normal(size=(T + 2, p))
    return (shocks[2:] + 0.7 * shocks[1:-1] + 0.3 * shocks[:-2]).round(3)


def mixed():
    frame = pd.DataFrame(wander(48, 2), pd.period_range("2000-02", periods=48, freq="M"), ["m", "q"])
    data = [frame.m.drop(pd.Period("2001-05")), pk.aggregate(frame.q, "Q").dropna()]
    model = pk.models.VAR(["m", "q"], sampling={"q": pk.Sampling("average")}, measurement_error=["m"])
    return model.fit(data, fixed={"L1.q.m": 0.0})


def irregular():
    days = np.cumsum(np.random.default_rng(1).integers(50, 500, 40))
    dates = pd.Timestamp("1980-01-01") + pd.to_timedelta(days, unit="D")
    return pk.models.FactorDemand(times=dates).fit(pd.DataFrame(wander(40, 2), dates, ["y", "x2"]))


PRICES = """// A price that looks ahead to a cost.
var p u; varexo e; parameters beta rho;
beta = 0.9; rho = 0.5;
model(linear);
@#include "parts/cost.inc"
p = beta*p(+1) + u;
end;
shocks; var e; stderr 0.5; end;
varobs p;
estimated_params; rho, 0.4, -0.99, 0.99; stderr e, 0.6; end;
"""


def write_prices(folder):
    (folder / "parts").mkdir()
    (folder / "parts" / "cost.inc").write_text("u = rho^(1/@{pykernel_N})*u(-1) + e;\n", "utf-8")
    (folder / "prices.mod").write_text(PRICES, "utf-8")


def from_file():
    """The files are gone by the time that the fit is made."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_prices(Path(folder))
        model = pk.models.from_mod(Path("prices.mod"), calibration={"beta": 0.8}, N=2, sampling="average")
    return model.fit(wander(40, 1))


def from_equations():
    parameters = [pk.Parameter("rho", -1, 1, start=0.4), pk.Deviation("s")]
    equations = ["u = rho*u(-1) + e", "p = beta*p(+1) + u + v"]
    more = {"define": {"beta": "1/(1 + 0.1)"}, "correlations": {("e", "v"): 0.2}}
    return pk.models.Equations(equations, ["p"], parameters, {"e": "s", "v": 0.1}, **more).fit(wander(40, 1))


def conditions(p, y):
    return {"mean": y - p.mu, "variance": (y - p.mu) ** 2 - p.s2, "skew": (y - p.mu) ** 3}


FITS = {
    "exact": lambda: pk.models.Taylor(n=3, N=4, serial_correlation=True).fit(pk.datasets.us_annual()),
    "whittle": lambda: pk.models.VARMA(1, (1, 1), trend="n").fit(wander(40, 1), "whittle"),
    "conditional": lambda: pk.models.VAR(2, 2, trend="ct").fit(
        wander(30, 2), "conditional", presample=3, cov_type="sandwich"
    ),
    "unconverged": lambda: pk.models.Taylor(n=3).fit(pk.datasets.us_annual(), maxiter=0),
    "mixed": mixed,
    "gmm": lambda: pk.models.VAR(["y"]).fit(wander(60, 1), "gmm", lags=3, hac_lags=2),
    "gmm-given-weights": lambda: pk.models.VAR(["y"], trend="n").fit(
        wander(40, 1), "gmm", moments=[("y", "y", lag) for lag in range(3)], weights=np.diag([1.0, 2, 3])
    ),
    "conditions": lambda: pk.gmm(
        conditions, wander(50, 1)[:, 0], [pk.Parameter("mu"), pk.Parameter("s2", 0)]
    ),
    "continuous": lambda: pk.models.FactorDemand(interval=0.25, sampling=["average", "point"]).fit(
        wander(40, 2)
    ),
    "irregular": irregular,
    "equations": from_equations,
    "dynare": from_file,
    "own": lambda: Decay(1.5, N=2).fit(wander(30, 1)),
}
