"""Whether posteriors and their stated errors can be believed. Run it as `python bench/calibration.py PART`.

spread [CASE...]    Over 20 seeds, the errors of the evidence and of some means, in their standard errors.
ranks [CASE...]     Simulation-based calibration, in which the truth's ranks must be uniform.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import pykernel as pk

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from references import conjugate, densities  # noqa: E402

DENSITIES = "modes", "banana", "signs", "ring", "truncated", "funnel", "skewed"
MODELS = {
    "moving": (conjugate.Moving(), {"a": stats.norm(1, 1.5), "s": stats.gamma(2, 0, 0.5)}, 60),
    "taylor": (
        pk.models.Taylor(n=3, N=2),
        {
            "beta": stats.beta(2, 3),
            "gamma": stats.gamma(2, 0, 0.15),
            "V": stats.invwishart(5, 30 * np.eye(2)),
        },
        23,
    ),
}


def spread(cases, count):
    for name in cases or DENSITIES:
        known = getattr(densities, name)()
        runs = [known.run(seed) for seed in range(count or 20)]
        errors = np.array([run.evidence - known.evidence for run in runs])
        stated = np.sqrt(np.mean([run.evidence_error**2 for run in runs]))
        means = np.array([known.errors(run) for run in runs])
        print(
            f"{name}: the evidence is off by {errors.mean():+.4f} on average, and by "
            f"{np.sqrt(np.mean(errors**2)):.4f} in root mean square, against a stated {stated:.4f}. Means "
            f"are off by {np.sqrt(np.mean(means**2)):.2f} of their errors. "
            f"{sum(run.mixing.enough(1000) for run in runs)} of {len(runs)} runs converged, at a median of "
            f"{np.median([run.likelihoods for run in runs]):,.0f} likelihoods."
        )


def ranks(cases, count):
    for name in cases or MODELS:
        found = conjugate.ranks(*MODELS[name], count or 200, ess=200)
        for parameter, column in zip(MODELS[name][0].param_names, found.T, strict=True):
            counts, test = np.histogram(column, 10, (0, 1))[0], stats.kstest(column, "uniform")
            print(f"{name}, {parameter}: {counts} by tenths, p = {test.pvalue:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spread, ranks)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--count", type=int, help="seeds or replications")
    options = parser.parse_args()
    parts[options.part](options.names, options.count)
