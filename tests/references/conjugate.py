"""Small models whose posteriors are known, in closed form or by quadrature."""

import numpy as np
from scipy import special, stats

import pykernel as pk
from pykernel.process import VARMA


class Noise(pk.Model):
    """White noise with the covariance V."""

    def __init__(self, size=2, **options):
        self.series, self.parameters = [f"y{i}" for i in range(size)], [pk.Covariance("V", size)]
        super().__init__(**options)

    def process(self, p):
        return VARMA(None, None, p.V)


def wishart_posterior(data, df, scale):
    """The log evidence and the mean of V, for `Noise` under an inverse Wishart prior."""
    (T, p), after = data.shape, scale + data.T @ data
    evidence = (
        special.multigammaln((df + T) / 2, p) - special.multigammaln(df / 2, p) - T * p / 2 * np.log(np.pi)
    )
    evidence += (df * np.linalg.slogdet(scale)[1] - (df + T) * np.linalg.slogdet(after)[1]) / 2
    return evidence, after / (df + T - p - 1)


class Moving(pk.Model):
    """y(t) = s (e(t) + a e(t - 1)). The data cannot tell (a, s) from (1 / a, a s), so there are two modes."""

    series, parameters = ("y",), (pk.Parameter("a"), pk.Deviation("s"))

    def process(self, p):
        return VARMA(None, p.a[:, None, None, None], p.s[:, None, None] ** 2)


class Persistent(pk.Model):
    """y(t) = a y(t - 1) + s e(t), which has no stationary solution unless |a| < 1."""

    series, parameters = ("y",), (pk.Parameter("a"), pk.Deviation("s"))

    def process(self, p):
        return VARMA(p.a[:, None, None, None], None, p.s[:, None, None] ** 2)


def on_grid(correlations, y, priors, a, s):
    """The log evidence, and each cell's probability. `correlations(a)` is the covariance of y at s = 1."""
    logs = []
    for value in a:
        root = np.linalg.cholesky(correlations(value))
        squares = (np.linalg.solve(root, y) ** 2).sum()
        logs.append(
            -np.log(np.diag(root)).sum() - len(y) * np.log(s * np.sqrt(2 * np.pi)) - squares / s**2 / 2
        )
    logs = np.array(logs) + priors["a"].logpdf(a)[:, None] + priors["s"].logpdf(s)
    total = special.logsumexp(logs)
    return total + np.log((a[1] - a[0]) * (s[1] - s[0])), np.exp(logs - total)


def ranks(model, priors, nobs, reps, **options):
    """(reps, free): the share of each posterior below the parameters that made its data. They are uniform."""
    fixed = options.get("fixed")
    truths, samples, *_ = model.prior_predictive(nobs, priors, size=reps, fixed=fixed)
    found = []
    for seed, sample in enumerate(samples):
        post = model.posterior(sample, priors, seed, **options)
        found.append((post.params < truths.iloc[seed]).mean()[post.ess.index])
    return np.array(found)


def moving_case():
    """Data, priors, the log evidence, and the probability that a > 1."""
    y, priors = (
        Moving().simulate([0.3, 1], 120, rng=3),
        {"a": stats.norm(1, 1.5), "s": stats.gamma(2, 0, 0.5)},
    )
    a, s, eye = np.linspace(-2, 12, 351), np.linspace(0.01, 2, 600), np.eye(len(y))
    near = np.eye(len(y), k=1) + np.eye(len(y), k=-1)
    evidence, cells = on_grid(lambda x: (1 + x * x) * eye + x * near, y[:, 0], priors, a, s)
    return y, priors, evidence, cells[a > 1].sum()
