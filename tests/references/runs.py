"""A small study, bootstrap and posterior, each of which takes `client=` and gives a table."""

from functools import cache

import numpy as np

import pykernel as pk

MODEL, TRUTH = pk.models.VAR(["y"], 1, trend="n"), [0.5, 1]
DATA = MODEL.simulate(TRUTH, 30, rng=1)


def study(reps=100, **how):
    return pk.monte_carlo(MODEL, TRUTH, 30, reps, **how)


def posterior(model=MODEL, **how):
    slope, variance = MODEL.param_names
    options = {"fixed": {variance: 1}, "ess": 20, "max_likelihoods": 100}
    return model.posterior(DATA, {slope: pk.priors.beta(0.5, 0.2)}, **options, **how)


TABLES = {
    "study": lambda **how: study(statistics=lambda fits: {"twice": 2 * fits.llf}, **how).table,
    "bootstrap": lambda **how: pk.bootstrap(MODEL.fit(DATA), 40, **how).study.table,
    "posterior": lambda **how: posterior(**how).params,
}


@cache
def expected(kind):
    return TABLES[kind]()


class OtherNormals(np.random.Generator):
    """A later NumPy, whose normal numbers differ only in their far tails."""

    def standard_normal(self, size=None):
        found = super().standard_normal(size)
        return np.where(abs(found) > 3, -found, found)
