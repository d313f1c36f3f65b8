"""Continuous time, held to roots and residues in 160 digits.

The processes have up to 8 roots in clusters, real or complex, with discrete moduli up to .999; or stiff mixes
of rates from 1e-3 to 1e9; or a dense, non-normal drift. They have one to three series, in units from 1e-100
to 1e100, and time has any unit that the coefficients and the clock can hold. Chains of equal lags are held to
their closed form.

Each series is a point or an average, with or without measurement error. Irregular times include pairs as
close as 1e-9 of the usual gap, and a fifth of the values may be missing. The data are drawn from the process,
or are white noise.

A log-likelihood must be right to 1e-6 + 1e-9 of itself; a covariance to 1e-8 of the variances; a spectrum to
1e-8; a smoothed mean and its standard error to 1e-5 of that error, or to the last digits of the mean. A
simulation, whitened by the true covariance, must have a variance of one. statsmodels has no continuous time:
it filters SciPy's discretisation.
"""

import math
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import pykernel as pk
from audit import modal
from audit.modal import Modes, exact, rounded
from audit.trials import Family, Trial, peer_verdict, verdict
from pykernel._kernels import status
from pykernel.process import ContinuousRational, ContinuousStateSpace


class Case(NamedTuple):
    process: pk.process.Process
    modes: Modes
    gap: float  # the usual one
    words: str


def clustered(rng, count):
    rate, spread = 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(-6, -0.5)
    rates = -rate * (1 + spread * rng.uniform(size=count))
    if count < 2 or rng.uniform() < 0.5:
        return rates
    pairs = rates[: count // 2] + 1j * rng.choice([rate, 0.1, 1.0, 2.5]) * (
        1 + spread * rate * rng.uniform(size=count // 2)
    )
    return np.r_[pairs, pairs.conj(), rates[2 * len(pairs) :]]


def rational(rng, series, stiff=False):
    m = int(rng.integers(1, 9 if series == 1 else 5))
    roots = -(10 ** rng.uniform(-3, rng.choice([3, 9]), m)) if stiff else clustered(rng, m)
    gap = 10 ** (rng.choice([0, 1]) * rng.uniform(-1, 1) * min(29, 100 / m))
    unit = 10 ** (rng.choice([0, 1]) * rng.uniform(-90, 70, series))
    terms = int(rng.choice([1, rng.integers(1, m + 1)]))
    theta = np.poly(roots).real[::-1] * gap ** np.arange(m + 1) * rng.choice([1, 1.7])
    psi = (
        rng.standard_normal((terms, series, series))
        * unit[:, None]
        * gap ** (np.arange(terms) + 0.5)[:, None, None]
    )
    words = f"roots {roots.round(4).tolist()}, {terms} terms, gap {gap:.1e}, units {unit}"
    return Case(ContinuousRational(theta, psi), Modes(exact(theta), exact(psi)), gap, words)


def non_normal(rng, series):
    """A triangle with strong couplings or none, in a basis that hides it."""
    n = int(rng.integers(max(series, 2), 7))
    rates = -np.abs(clustered(rng, n).real) * np.linspace(1, rng.choice([1.01, 3]), n)
    coupling = rng.choice([0, 1, 30]) * -rates[0]
    basis = np.linalg.qr(rng.standard_normal((n, n))).Q if rng.uniform() < 0.7 else np.eye(n)
    A = basis @ (np.diag(rates) + coupling * np.triu(rng.standard_normal((n, n)), 1)) @ basis.T
    B, Z = basis @ np.eye(n)[:, -series:], np.eye(series, n) @ basis.T
    if not coupling:  # partial fractions of a smooth process, whose terms all but cancel
        weights = [1 / np.prod(np.delete(rate - rates, k)) for k, rate in enumerate(rates)]
        B, Z = (
            basis @ np.c_[np.ones(n), rng.standard_normal((n, series - 1))],
            np.r_[[weights], np.eye(series - 1, n)] @ basis.T,
        )
    gap, unit = (
        10 ** (rng.choice([0, 29]) * rng.uniform(-1, 1)),
        10 ** (rng.choice([0, 80]) * rng.uniform(-1, 1)),
    )
    states = 10 ** (rng.choice([0, 30]) * rng.uniform(-1, 1, (n, 1)))
    A, B, Z = states * A / states.T / gap, states * B / math.sqrt(gap), unit * Z / states.T
    words = f"rates {rates}, coupling {coupling:.2g}, {series} series, gap {gap:.1e}, unit {unit:.1e}"
    return Case(ContinuousStateSpace(A, B, Z), Modes(*modal.polynomials(A, B, Z)), gap, words)


def hard(rng, series=None):
    """Rounding the coefficients can move a root across the axis. Such a draw is made again."""
    series, kind = series or int(rng.choice([1, 1, 1, 2, 3])), rng.uniform()
    while True:
        case = non_normal(rng, series) if kind < 0.3 else rational(rng, series, kind > 0.8)
        if all(z.real < 0 for z in case.modes.roots):
            return case


def deviations(case):
    return np.sqrt(rounded(case.modes.covariogram(0).diagonal()))


class Sample:
    """A case as it is recorded, and the Cholesky factor of the values that are seen."""

    def __init__(self, rng, case, even, rows=None, gaps=True):
        p = case.process.nseries
        T = rows or 18 // p
        lengths = rng.exponential(size=T) * 10.0 ** -rng.choice([0, 0, 0, 0, rng.choice([0, 4, 9])], T) + 1e-9
        self.times = case.gap * np.cumsum(lengths)
        ends = [mp.mpf(case.gap) * t for t in range(1, T + 1)] if even else list(exact(self.times))
        self.ends = ends = [2 * ends[0] - ends[1], *ends]
        self.kinds = rng.choice(["point", "point", "average"], p).tolist()
        self.noise = rng.choice([0, 0, 1], p) * (deviations(case) * 10 ** rng.uniform(-8, -1, p)) ** 2
        self.clock = {"interval": case.gap} if even else {"times": self.times}
        self.seen = rng.uniform(size=(T, p)) >= (rng.choice([0, 0.2]) if gaps else 0)
        self.seen[0] = True
        self.values = [
            (i, ends[t + (self.kinds[i] == "point")], ends[t + 1]) for t, i in np.argwhere(self.seen)
        ]
        self.case, self.words = case, f"{case.words}, {self.kinds}, noise {self.noise}"

    def root(self, more=()):
        lower = self.case.modes.covariance([*self.values, *more])
        for k, (i, _, _) in enumerate(self.values):
            lower[k][k] += self.noise[i]
        return modal.cholesky(lower)

    def observed(self):
        return pk.sample(self.case.process, self.kinds, noise=self.noise, **self.clock)

    def table(self, values):
        y = np.full(self.seen.shape, np.nan)
        y[self.seen] = values
        return y


def peer_loglike(sample, y):
    A, B, Z, _, _ = sample.case.process.form()
    P = linalg.solve_continuous_lyapunov(A, -B @ B.T)
    Phi = linalg.expm(A * sample.case.gap)
    model = KalmanFilter(len(Z), len(A), design=Z, obs_cov=np.diag(sample.noise), transition=Phi, tolerance=0)
    model["selection"], model["state_cov"] = np.eye(len(A)), P - Phi @ P @ Phi.T
    model.bind(y)
    model.initialize_known(np.zeros(len(A)), P)
    return model.loglike()


@mp.workdps(modal.DIGITS)
def likelihood(rng, even):
    sample = Sample(rng, hard(rng), even)
    root = sample.root()
    white = (rng.standard_normal(sample.seen.shape) * deviations(sample.case))[sample.seen]
    values = modal.drawn(root, rng) if rng.uniform() < 0.8 else white
    y, right = sample.table(values), modal.loglike(root, values)
    tolerance, peer = 1e-6 + 1e-9 * abs(right), None
    if even and "average" not in sample.kinds:
        peer = peer_verdict(lambda: peer_loglike(sample, y), right, tolerance)
    return Trial(sample.words, verdict(lambda: pk.loglike(sample.observed(), y), right, tolerance), peer)


@mp.workdps(modal.DIGITS)
def moments(rng):
    case = hard(rng)
    p, lags = case.process.nseries, case.gap * np.r_[0, 10 ** rng.uniform(-3, 4, 3)]
    sample = Sample(rng, case, True, rows=4, gaps=False)
    lower = case.modes.covariance(sample.values, p)
    acov = rounded(
        [[lower[k][j] if j <= k else lower[j][k] for j in range(p)] for k in range(4 * p)]
    ).reshape(4, p, p)
    acov[0] += np.diag(sample.noise)
    omega = np.r_[0, abs(float(case.modes.roots[0].imag)), 10 ** rng.uniform(-3, 2) / case.gap]
    spectra = rounded([case.modes.spectrum(w) for w in omega])
    right = np.concatenate([rounded([case.modes.covariogram(lag) for lag in lags]), acov, spectra])
    size = np.sqrt(right[[0] * 4 + [4] * 4 + [8, 9, 10]].diagonal(0, 1, 2))

    def ours():
        spectrum = case.process.continuous_spectrum(omega).real
        return np.concatenate([case.process.covariogram(lags), sample.observed().autocov(3), spectrum])

    return Trial(sample.words, verdict(ours, right, 1e-8 * size[..., None] * size[:, None]))


@mp.workdps(modal.DIGITS)
def smoothing(rng):
    sample = Sample(rng, hard(rng, 1), False, rows=12)
    sample.kinds, sample.values = ["point"], [(0, end, end) for _, _, end in sample.values]
    instant = rng.uniform(sample.times[0], sample.times[-1] + sample.case.gap)
    root = sample.root([(0, mp.mpf(instant), mp.mpf(instant))])
    values = modal.drawn(root, rng)[:-1]
    mean, error = float(mp.fdot(root[-1], modal.whitened(root, values))), float(root[-1][-1])

    def ours():
        found, variance, code = sample.observed().smoothed(sample.table(values), np.array([instant]))
        status.raise_if_alone(np.array(code), ())
        return found.item(), math.sqrt(abs(variance.item()))

    return Trial(sample.words, verdict(ours, [mean, error], 1e-5 * error + 1e-14 * abs(mean)))


@mp.workdps(modal.DIGITS)
def simulation(rng):
    """A prediction error below a double's last digits cannot be judged, so that much noise is added."""
    sample = Sample(rng, hard(rng), bool(rng.integers(2)), rows=6, gaps=False)
    observed, blur = sample.observed(), 1e-13 * deviations(sample.case)
    sample.noise = sample.noise + blur**2
    root = sample.root()

    def ours():
        paths = observed.simulate(6, rng, size=40)
        paths += blur * rng.standard_normal(paths.shape)
        return (rounded([modal.whitened(root, path.ravel()) for path in paths]) ** 2).mean(axis=0) ** (1 / 3)

    return Trial(sample.words, verdict(ours, 1, 0.42))  # five and a half standard errors


@mp.workdps(modal.DIGITS)
def chain(rng):
    n, unit = int(2 * 50 ** rng.uniform()), 10 ** (rng.choice([0, 100]) * rng.uniform(-1, 1))
    process = ContinuousStateSpace(
        n * (np.eye(n, k=-1) - np.eye(n)), n * unit * np.eye(n, 1), np.eye(1, n, n - 1)
    )
    gap = 2.0 ** -int(rng.integers(1, 6 if n < 30 else 4))
    weights = [mp.mpf(math.comb(2 * n - 2 - k, n - 1)) / math.factorial(k) for k in range(n)][::-1]
    scale = n * mp.mpf(unit) ** 2 / 2 ** (2 * n - 1)
    R = [scale * mp.exp(-n * gap * h) * modal.horner(weights, mp.mpf(2 * n * gap * h)) for h in range(16)]
    root = modal.cholesky([R[k::-1] for k in range(16)])
    y = modal.drawn(root, rng)
    right = np.r_[modal.loglike(root, y), rounded(R[:4])]

    def ours():
        return np.r_[
            pk.loglike(pk.sample(process, interval=gap), y), process.covariogram(gap * np.arange(4)).ravel()
        ]

    tolerance = np.r_[1e-6 + 1e-9 * abs(right[0]), np.full(4, 1e-8 * right[1])]
    return Trial(f"{n} lags, gap {gap}, unit {unit:.1e}", verdict(ours, right, tolerance))


FAMILIES = [
    Family("continuous time: likelihoods at even times", lambda rng: likelihood(rng, True), 400, 10),
    Family("continuous time: likelihoods at irregular times", lambda rng: likelihood(rng, False), 400, 10),
    Family("continuous time: covariograms, autocovariances and spectra", moments, 250, 8),
    Family("continuous time: smoothing", smoothing, 150, 6),
    Family("continuous time: simulation", simulation, 80, 3),
    Family("continuous time: chains of up to 100 lags", chain, 40, 2),
]
