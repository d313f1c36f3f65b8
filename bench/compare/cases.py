"""The work that two builds are timed on. It uses only what the first release had, or says otherwise.

As a script, it names the cases, then times one for each line that it reads. A case sets itself up, and
returns the work. That returns heights, which must not fall from one build to the next: likelihoods, or
GMM's objectives with a minus sign.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from references.points import POINTS

import pykernel as pk

EXAMPLES = Path(__file__).parents[2] / "examples/mod"
SHORTEST = 0.1  # seconds that a case is repeated for
GMM = {"method": "gmm", "first_step": "identity", "hac_lags": 12}
AR = np.array(
    [[[0.5, 0.1, 0], [0.2, 0.4, -0.1], [0, 0.3, 0.6]], [[0.2, 0, 0.1], [-0.1, 0.1, 0], [0.1, 0, -0.2]]]
)
MA = np.array([[[0.4, -0.1, 0.2], [0.1, 0.3, 0], [-0.2, 0.1, 0.5]]])
COV = np.array([[1, 0.3, 0.1], [0.3, 1.5, -0.2], [0.1, -0.2, 0.8]])
PAIR = pk.process.VARMA(AR[:1, :2, :2], MA[:, :2, :2], COV[:2, :2])


def near(point, members):
    points = np.asarray(point) * np.random.default_rng(0).uniform(0.97, 1, (members, len(point)))
    return points if members > 1 else points[0]


def fit(model, data, **options):
    def work():
        result = model.fit(data, **options)
        assert len(result.bse)
        return -result.objective if result.method == "gmm" else result.llf

    return work


def simulated_fit(name, rows=None, **options):
    model, truth, usual = POINTS[name]
    return fit(model, model.simulate(truth, rows or usual, rng=0), **options)


def study(name, reps, **options):
    def work():
        table = pk.monte_carlo(*POINTS[name], reps, progress=False, **options).table
        return -table["j_statistic"] / 2 if "j_statistic" in table else table["llf"]

    return work


def example(name):
    model = pk.models.from_mod(EXAMPLES / f"{name}.mod")
    return model, model.simulate(model.calibration, 160, rng=0)


def example_likelihood(name, members):
    """Through `model.likelihood`, in the builds that have it."""
    model, data = example(name)
    function = model.likelihood(data) if hasattr(model, "likelihood") else partial(model.loglike, data=data)
    return partial(function, near(model.calibration.to_numpy(), members))


def solution(path):
    """Its heights are the responses on impact, which must not move at all."""
    return lambda: pk.models.from_mod(path).solve().impulse_responses(0).to_numpy()


def taylor_likelihood():
    model, truth, _ = POINTS["Taylor"]
    return partial(model.loglike, near(truth, 4096), pk.datasets.us_annual().to_numpy())


def varma_likelihood(members, rows, gaps=False):
    data = pk.process.VARMA(AR, MA, COV).simulate(rows, rng=0)
    if gaps:
        data[::7, 0] = np.nan
    shrunk = np.linspace(1, 0.95, members) if members > 1 else 1.0
    arrays = [np.multiply.outer(shrunk, array) for array in (AR, MA, COV)]
    return lambda: pk.loglike(pk.process.VARMA(*arrays), data)


def larger_varma_fit():
    ar = np.multiply.outer([0.6, -0.3], np.eye(3) + 0.2 * np.eye(3, k=1))
    data = pk.process.VARMA(ar, 0.4 * np.eye(3)[None], np.eye(3)).simulate(200, rng=0)
    return fit(pk.models.VARMA(3, (2, 1), trend="n"), data)


def toeplitz(members, rows):
    return partial(
        pk.toeplitz_loglike, np.tile(PAIR.autocov(rows - 1), (members, 1, 1, 1)), PAIR.simulate(rows, 0)
    )


def carma(members):
    times = np.cumsum(np.random.default_rng(0).uniform(0.05, 1.95, 100_000))

    def observed(p):
        theta = np.concatenate([p[..., :2], np.ones_like(p[..., :1])], axis=-1)
        return pk.sample(
            pk.process.ContinuousRational(theta, p[..., 2:, None, None]), noise=[0.01], times=times
        )

    truth = np.array([1, 0.6, 1, 0.5])
    data, points = observed(truth).simulate(len(times), rng=0), near(truth, members)
    return lambda: pk.loglike(observed(points), data)


def euler():
    rng = np.random.default_rng(0)
    growth = pk.process.VARMA([[[0.6]]], None, [[1e-4]]).simulate(301, rng)[:, 0] + 0.005
    returns = np.exp(2 * growth + 0.01 * rng.standard_normal(301)) / 0.99
    known = np.column_stack([np.ones(300), 100 * growth[:-1], 100 * (returns[:-1] - 1)])

    def conditions(p, _):
        return known * (p.beta[:, None] * returns[1:] * np.exp(-p.gamma[:, None] * growth[1:]) - 1)[..., None]

    return lambda: -pk.gmm(conditions, None, {"beta": 1, "gamma": 1}, vectorized=True, hac_lags=4).objective


CASES = {
    "medium.mod: 256 likelihoods": partial(example_likelihood, "medium", 256),
    "medium.mod: a likelihood": partial(example_likelihood, "medium", 1),
    "medium.mod: a fit": lambda: fit(*example("medium")),
    "keynesian.mod: 4,096 likelihoods": partial(example_likelihood, "keynesian", 4096),
    "keynesian.mod: a likelihood": partial(example_likelihood, "keynesian", 1),
    "keynesian.mod: a fit": lambda: fit(*example("keynesian")),
    "Kim: a fit": lambda: fit(pk.models.PredeterminedWage(), pk.datasets.kim_1990()),
    "Kim: a study of 32": partial(study, "PredeterminedWage", 32),
    "Sargent: a fit": lambda: fit(pk.models.LaborDemand(), pk.datasets.sargent_1978()),
    "Sargent: a conditional fit": lambda: fit(
        pk.models.LaborDemand(), pk.datasets.sargent_1978(), method="conditional"
    ),
    "Sargent: a study of 128": partial(study, "LaborDemand", 128, method="conditional"),
    "DemandSupply: a fit": partial(simulated_fit, "DemandSupply", **GMM),
    "DemandSupply: a study of 256": partial(study, "DemandSupply", 256, **GMM),
    "Euler equation: a fit": euler,
    "Taylor: 4,096 likelihoods": taylor_likelihood,
    "Taylor: a fit": lambda: fit(pk.models.Taylor(3, 4), pk.datasets.us_annual()),
    "Taylor: a study of 10,000": partial(study, "Taylor", 10_000),
    "FactorDemand: a fit": partial(simulated_fit, "FactorDemand", 1600),
    "FactorDemand: a study of 1,024": partial(study, "FactorDemand", 1024),
    "VARMA(2,1): 1,024 likelihoods": partial(varma_likelihood, 1024, 108),
    "VARMA(2,1): a likelihood": partial(varma_likelihood, 1, 108),
    "VARMA(2,1): 100,000 rows": partial(varma_likelihood, 1, 100_000),
    "VARMA(2,1): 100,000 rows with gaps": partial(varma_likelihood, 1, 100_000, gaps=True),
    "VARMA(2,1): a fit": larger_varma_fit,
    "VARMA(1,1): a fit": lambda: fit(pk.models.VARMA(2, (1, 1), trend="n"), PAIR.simulate(200, rng=0)),
    "Toeplitz: 2,048 likelihoods of 23 rows": partial(toeplitz, 2048, 23),
    "Toeplitz: 128 likelihoods of 120 rows": partial(toeplitz, 128, 120),
    "CARMA: a likelihood": partial(carma, 1),
    "CARMA: 16 likelihoods": partial(carma, 16),
}


def serve(files):
    cases = CASES | {f"{Path(path).name}: reading and solving": partial(solution, path) for path in files}
    print(json.dumps(list(cases)), flush=True)
    ready = {}
    for line in sys.stdin:
        if (name := line.strip()) not in ready:
            ready = {name: cases[name]()}
        seconds = []
        while sum(seconds) < SHORTEST:
            start = time.process_time()
            heights = ready[name]()
            seconds.append(time.process_time() - start)
        print(json.dumps([min(seconds), np.ravel(heights).tolist()]), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1:])
