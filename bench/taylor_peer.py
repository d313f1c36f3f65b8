"""Taylor's model with n = 3 and N = 4, written for Dynare and timed there."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import dynare
import numpy as np

import pykernel as pk

N, L = 4, 12


def shifted(name, shifts, weight=lambda s: 1):
    return " + ".join(f"{weight(abs(s))}*{name}({s:+d})" for s in shifts)


def contract_weight(s):
    return f"{L - s}/{L * (L - 1)}"


# The annual averages are seen every fourth quarter. The start is near the peak, which favours Dynare.
MOD = f"""
var x p y ahead output price; varexo eta u; parameters beta gamma;
beta = 0.3; gamma = 0.02;
model(linear);
ahead = {shifted("x", range(1, L), contract_weight)} + gamma/{L}*({shifted("y", range(L))});
x = EXPECTATION(-1)(ahead) + {shifted("x", range(-1, -L, -1), contract_weight)} + u;
p = ({shifted("x", range(0, -L, -1))})/{L};
y = eta - beta*EXPECTATION(-1)(p);
output = ({shifted("y", range(0, -N, -1))})/{N};
price = ({shifted("p", range(0, -N, -1))})/{N};
end;
varobs output price;
estimated_params;
stderr eta, 4.4, 0, 100; stderr u, 8, 0, 100; corr eta, u, 0.1, -1, 1; beta, 0.3, 0, 1; gamma, 0.02, 1e-5, 5;
end;
started = tic;
estimation(datafile='quarters.m', mode_compute=4, mh_replic=0, nograph, plot_priors=0);
fit_seconds = toc(started);
"""

SCRIPT = f"""{dynare.LIKELIHOOD}
x = load('peer/Output/peer_mode.mat').xparam1;
out.fit = fit_seconds; out.x = x; out.llf = -minus_loglike(x); out.loglike = Inf;
out.bse = [oo_.mle_std_at_mode.parameters.beta, oo_.mle_std_at_mode.parameters.gamma];
for round = 1:10
  started = tic; for i = 1:5, minus_loglike(x); end; out.loglike = min(out.loglike, toc(started) / 5);
end
"""


@cache
def measured():
    """Seconds for the `fit` and one `loglike`; the estimates as our `params`, with `llf` and two `bse`."""
    quarters = np.full((23 * N, 2), np.nan)
    quarters[N - 1 :: N] = pk.datasets.us_annual()
    with TemporaryDirectory() as name:
        output, price = quarters.T.tolist()
        Path(name, "quarters.m").write_text(f"output = {output}';\nprice = {price}';\n", "utf-8")
        out = dynare.run(Path(name), MOD, SCRIPT)
    eta, u, correlation, beta, gamma = out["x"]
    return out | {"params": np.array([beta, gamma, eta**2, u**2, correlation * eta * u])}
