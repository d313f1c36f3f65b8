"""Posteriors that are known in closed form or by quadrature, each hard for a sampler in its own way."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pykernel import Parameter
from pykernel.bayes.joint import Joint
from pykernel.bayes.sampler import sample
from pykernel.bayes.target import Target
from pykernel.optimize.domains import Space


class Known(NamedTuple):
    priors: list
    values: object  # the log-likelihood of a batch
    evidence: float
    statistic: object  # of the draws (draws, d), with the posterior mean `expected`
    expected: object
    differentiable = False

    def explain(self, theta):
        pass

    def run(self, seed, ess=1000, budget=2_000_000, hints=()):
        names = [f"x{i}" for i in range(len(self.priors))]
        joint = Joint(Space([Parameter(name) for name in names]), dict(zip(names, self.priors, strict=True)))
        with np.errstate(all="ignore"):
            return sample(Target(joint, self), ess, budget, np.random.default_rng(seed), np.array(hints))

    def errors(self, run):
        """Of the statistic's means, in standard errors that come from the scatter between chains."""
        draws, chains, d = run.theta.shape
        means = self.statistic(run.theta.reshape(-1, d)).reshape(draws, chains, -1).mean(axis=0)
        return (means.mean(axis=0) - self.expected) / means.std(axis=0, ddof=1) * np.sqrt(chains)


def _normal(x, mean=0.0, sd=1.0):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def _boxed(d, half, density, statistic, expected, mass=1.0):
    """A density that integrates to `mass`, under a uniform prior so wide that it loses none."""
    evidence = np.log(mass) - d * np.log(2 * half)
    return Known([stats.uniform(-half, 2 * half)] * d, density, evidence, statistic, np.array(expected))


def banana(d=2):
    def density(x):
        return _normal(x[:, 0]) + _normal(x[:, 1], x[:, 0] ** 2, 0.1) + _normal(x[:, 2:]).sum(axis=1)

    return _boxed(
        d, 40, density, lambda x: np.column_stack([x[:, :2], x[:, 0] > 2]), [0, 1, stats.norm.sf(2)]
    )


def funnel(d=10):
    """Neal's, in which the log variance has a deviation of 3. The others have a wide, heavy-tailed prior."""

    def density(x):
        own = _normal(x[:, 1:], 0, np.exp(x[:, :1] / 2)) + np.log(10 * np.pi * (1 + (x[:, 1:] / 10) ** 2))
        return own.sum(axis=1)

    def statistic(x):
        return np.column_stack([x[:, 0], x[:, 0] ** 2, x[:, 0] < -6])

    priors = [stats.norm(0, 3), *[stats.cauchy(0, 10)] * (d - 1)]
    return Known(priors, density, 0.0, statistic, np.array([0, 9, stats.norm.sf(2)]))


def modes(d=4, share=0.15, narrow=0.1):
    """Two, of which the smaller is narrower too, under a normal prior."""
    parts = [(1 - share, -1.0, 0.2), (share, 1.5, narrow)]

    def density(x):
        terms = [
            np.log(w) + (_normal(x, m, s) - _normal(m, 0, np.hypot(2, s))).sum(axis=1) for w, m, s in parts
        ]
        return np.logaddexp(*terms)

    return Known([stats.norm(0, 2)] * d, density, 0.0, lambda x: 1.0 * (x[:, :1] > 0.5), np.array([share]))


def signs(d=3):
    """2^d equal modes, as when the likelihood knows only squares."""

    def density(x):
        return _normal(np.abs(x), 2, 0.05).sum(axis=1)

    return _boxed(
        d, 5, density, lambda x: np.column_stack([x > 0, (x > 0).all(axis=1)]), [0.5] * d + [0.5**d], 2**d
    )


def skewed(d=36):
    """Logs of gammas, mixed by a matrix that makes them strongly correlated."""
    rng = np.random.default_rng(5)
    shapes, mix = (
        rng.uniform(2, 20, d),
        np.eye(d) + np.triu(rng.standard_normal((d, d)), 1) / np.sqrt(d) * 1.5,
    )
    unmix = np.linalg.inv(mix)

    def density(x):
        y = x @ unmix + np.log(shapes)
        return (shapes * y - np.exp(y) - special.gammaln(shapes)).sum(axis=1)

    return _boxed(d, 30, density, lambda x: x, (special.digamma(shapes) - np.log(shapes)) @ mix)


def truncated(d=12):
    """A normal that has no value beyond a plane, as beyond the edge of determinacy. Its peak is there."""
    kept = stats.norm.sf(1)

    def across(x):
        return x.sum(axis=1, keepdims=True) / np.sqrt(d)

    def density(x):
        return np.where(across(x)[:, 0] > 1, _normal(x).sum(axis=1), -np.inf)

    return _boxed(d, 10, density, across, [stats.norm.pdf(1) / kept], kept)


def ring():
    """A ridge with no peak."""

    def density(x):
        radius = np.hypot(x[:, 0], x[:, 1])
        return _normal(radius, 2, 0.02) - np.log(2 * np.pi * radius)

    return _boxed(2, 5, density, lambda x: np.column_stack([x, x[:, 0] ** 2]), [0, 0, 2.0002])
