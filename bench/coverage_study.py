"""How often the bands cover the truth: the table of docs/responses.md.

    python bench/coverage_study.py [--reps 150] [--draws 400] [--refits 199] [--rows 60] [--N 1 3]

Each replication draws a sample with its hidden output gap, fits it, and makes 90% bands in three ways. A
figure is the share of a band's cells that cover, with its Monte Carlo error over the replications.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import signal

import pykernel as pk
from pykernel.process import StateSpace, matrix

ALPHA, AHEAD, STEPS = 0.1, 8, 8


class Gap(pk.Model):
    """The example of docs/responses.md, solved: inflation = kappa gap / (1 - 0.99 rho) + cost."""

    series, shocks = ("output", "inflation"), ("demand", "supply", "cost")
    parameters = (pk.Parameter("rho", -1, 1), pk.Parameter("kappa"), *map(pk.Deviation, shocks))

    def process(self, p):
        impact = matrix([[p.demand, 0, 0], [0, p.supply, 0], [0, 0, p.cost]])
        design = matrix([[1, 1, 0], [p.kappa / (1 - 0.99 * p.rho), 0, 1]])
        return StateSpace(matrix([[p.rho, 0, 0], [0, 0, 0], [0, 0, 0]]), impact, design)

    def starts(self, data):
        return [dict(zip(self.param_names, truth_of(self.N), strict=False))]

    @pk.hidden
    def unobserved(self, p):
        return {"gap": [1, 0, 0]}


def truth_of(N):
    """About the same quarterly economy on a clock of N periods a quarter."""
    return [0.8 ** (1 / N), 0.15 / N, 1 / np.sqrt(N), np.sqrt(N), np.sqrt(N)]


def answers(view, N):
    return {
        "responses": view.impulse_responses(STEPS * N, True, variables=["gap", "inflation"]),
        "smoothed gap": view.smooth(variables="gap"),
        "decomposition": view.historical_decomposition("gap"),
        "forecasts": view.forecast(AHEAD),
    }


def covered(band, truth):
    """The share of the cells that cover. One that is zero whatever the parameters is not counted."""
    ends, truth = band.conf_int(ALPHA), np.asarray(truth)
    lower, upper = ends["lower"].to_numpy(), ends["upper"].to_numpy()
    counted = np.abs(truth) > 1e-9 * np.abs(truth).max()
    return ((lower <= truth) & (truth <= upper))[counted].mean()


def sample(N, rows, rng):
    """The gap on the model's clock, from its stationary distribution, and the series' averages by rows."""
    rho, kappa, *deviations = truth_of(N)
    demand, supply, cost = np.array(deviations)[:, None] * rng.standard_normal((3, rows * N))
    demand[0] /= np.sqrt(1 - rho**2)
    gap = signal.lfilter([1], [1, -rho], demand)
    series = np.column_stack([gap + supply, kappa / (1 - 0.99 * rho) * gap + cost])
    return gap[:, None], series.reshape(rows, N, 2).mean(axis=1)


def replication(model, rows, draws, refits, rng):
    """The coverage of each kind of band on one sample, by (source, what); None if the fit fails."""
    N, truth = model.N, truth_of(model.N)
    gap, recorded = sample(N, rows + AHEAD, rng)
    fit = model.fit(recorded[:rows])
    if not fit.converged:
        return None
    right = answers(model.at(truth, recorded[:rows]), N)
    right |= {"smoothed gap": gap[: rows * N], "forecasts": recorded[rows:]}
    views = {"plug-in": fit, "covariance": fit.bands(draws, rng)}
    if refits:
        boot = pk.bootstrap(fit, refits, rng, threads=1, progress=False)
        views |= {"bootstrap": boot.bands(), "uncorrected": boot.bands(corrected=False)}
    return {
        (source, what): covered(band, right[what])
        for source, view in views.items()
        for what, band in answers(view, N).items()
        if hasattr(band, "conf_int")
    }


def study(N, reps, rows, draws, refits):
    """A row for each replication whose fit converged."""
    model = Gap(N=N, sampling="average")
    found = (replication(model, rows, draws, refits, np.random.default_rng([N, i])) for i in range(reps))
    table = pd.DataFrame([row for row in found if row])
    return table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for name, default in {"reps": 150, "draws": 400, "refits": 199, "rows": 60}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--N", type=int, nargs="+", default=[1, 3])
    options = vars(parser.parse_args())
    for N in options.pop("N"):
        table = 100 * study(N, **options)
        cells = table.mean().combine(table.sem(), "{:.1f} ({:.1f})".format)
        print(f"\nN = {N}: {len(table)} of {options['reps']} fits converged\n{cells.unstack(0).fillna('')}")
