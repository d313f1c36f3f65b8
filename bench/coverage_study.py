"""How often the bands cover the truth: the table of docs/responses.md.

    python bench/coverage_study.py [--reps 300] [--draws 500] [--refits 199] [--rows 60] [--N 1 3]

Each replication draws a sample with its hidden output gap, fits it, and makes 90% bands in three ways. A
figure is the share of a band's cells that cover, with its Monte Carlo error over the replications.
"""

import argparse

import numpy as np
import pandas as pd

import pykernel as pk

EQUATIONS = """
inflation = 0.99*inflation(+1) + kappa*gap + cost
output = gap + supply
gap = rho*gap(-1) + demand
"""
SHOCKS = {"demand": "sd_demand", "supply": "sd_supply", "cost": "sd_cost"}
PARAMETERS = [
    pk.Parameter("rho", -1, 1, start=0.5),
    pk.Parameter("kappa", start=0.1),
    *map(pk.Deviation, SHOCKS.values()),
]
ALPHA, AHEAD, STEPS = 0.1, 8, 8


def model_of(series, **options):
    return pk.models.Equations(EQUATIONS, series, PARAMETERS, SHOCKS, **options)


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


def replication(models, rows, draws, refits, rng):
    """The coverage of each kind of band on one sample, by (source, what); None if the fit fails."""
    whole, model = models
    N, truth = model.N, truth_of(model.N)
    fine = whole.simulate(truth, (rows + AHEAD) * N, rng)
    recorded = fine[:, :2].reshape(-1, N, 2).mean(axis=1)
    fit = model.fit(recorded[:rows], start=truth)
    if not fit.converged:
        return None
    right = answers(model.at(truth, recorded[:rows]), N)
    right |= {"smoothed gap": fine[: rows * N, 2:], "forecasts": recorded[rows:]}
    views = {"plug-in": fit, "covariance": fit.bands(draws, rng)}
    if refits:
        views["bootstrap"] = pk.bootstrap(fit, refits, rng, progress=False).bands()
    return {
        (source, what): covered(band, right[what])
        for source, view in views.items()
        for what, band in answers(view, N).items()
        if hasattr(band, "conf_int")
    }


def study(N, reps, rows, draws, refits):
    """A row for each replication whose fit converged."""
    series = ["output", "inflation"]
    models = model_of([*series, "gap"]), model_of(series, N=N, sampling="average")
    found = (replication(models, rows, draws, refits, np.random.default_rng([N, i])) for i in range(reps))
    table = pd.DataFrame([row for row in found if row])
    return table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for name, default in {"reps": 300, "draws": 500, "refits": 199, "rows": 60}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--N", type=int, nargs="+", default=[1, 3])
    options = vars(parser.parse_args())
    for N in options.pop("N"):
        table = 100 * study(N, **options)
        cells = table.mean().combine(table.sem(), "{:.1f} ({:.1f})".format)
        print(f"\nN = {N}: {len(table)} of {options['reps']} fits converged\n{cells.unstack(0).fillna('')}")
