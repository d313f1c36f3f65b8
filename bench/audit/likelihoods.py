"""Discrete time: exact likelihoods, autocovariances, smoothing, gradients and verdicts, held to mpmath.

A process has up to 8 autoregressive roots in clusters, real or complex, with moduli from .5 to .999, and
half the time a moving average with clustered roots of its own. It is a VARMA, a ratio of polynomials, or a
state space that is a chain of lags or a mixture of one. It has one to three series. In half the cases each
series has its own unit, from 1e-100 to 1e100. Data are drawn from the process, or in a fifth of the cases
do not fit it at all. The reference takes every double as exact, and works in 200 digits. The peer is
statsmodels' Kalman filter.

| what | tolerance |
|---|---|
| A log-likelihood, by every algorithm that takes the data | 1e-6, plus 1e-9 of its size |
| An autocovariance | 1e-8 of the variances |
| A smoothed value or forecast | 1e-6 of its standard error plus the shocks', and 1e-12 of its size |
| Its variance | 1e-6 of the square of those two errors |
| A derivative | 1e-6 of its own size plus the root of the curvature |
| A verdict | "non-stationary" or "redundant" where that is so, and else a number |
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from references import precise
from references.wrapped import model_of
from scipy import linalg, signal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import pykernel as pk
from audit.trials import DECLINED, RIGHT, WRONG, Family, Trial, peer_verdict, verdict
from pykernel.criteria.criterion import Data
from pykernel.criteria.slopes import filter_slopes
from pykernel.process import VARMA, Rational, StateSpace
from pykernel.sampling.from_discrete import Sampled


def clusters(rng, count, nearest=1e-3):
    roots = []
    while (left := count - len(roots)) > 0:
        distance, spread = np.exp(rng.uniform(np.log(nearest), np.log(0.5))), rng.choice([0, 0.1, 1])
        paired = left > 1 and rng.random() < 0.35
        moduli = 1 - distance * np.exp(-spread * rng.random(rng.integers(1, left // (1 + paired) + 1)))
        moduli = np.minimum(moduli, 1 - nearest)
        if paired:
            turn = np.exp(1j * np.pi * rng.random() ** 2)
            roots += [*(moduli * turn), *(moduli / turn)]
        else:
            roots += list(moduli * (1 if rng.random() < 0.8 else -1))
    return np.array(roots)


def polynomial(roots):
    return np.atleast_1d(np.poly(roots)).real


def moving_average(rng):
    return polynomial(clusters(rng, rng.integers(1, 5) * (rng.random() < 0.5)))


def mixture(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)))[0] * np.exp(rng.normal(size=size)) @ np.tri(size)


def varma(rng, units):
    p = len(units)
    lags = rng.integers(1, 8 // p + 1)
    mix = units[:, None] * (S := mixture(rng, p))
    unmix, b = np.linalg.inv(S) / units, moving_average(rng)[: 1 + 8 // p - (p > 1)]
    own = np.array([polynomial(clusters(rng, lags))[1:] for _ in units]).T
    ar = np.array([mix @ np.diag(-row) @ unmix for row in own])
    root = units[:, None] * mixture(rng, p)
    return VARMA(ar, b[1:, None, None] * np.eye(p), root @ root.T)


def rational(rng, units):
    p, lead = len(units), rng.choice([1, 3.7])
    C = moving_average(rng)[:, None, None] * mixture(rng, p)
    C[1:] += rng.choice([0, 0.1]) * rng.normal(size=C[1:].shape)
    return Rational(lead * polynomial(clusters(rng, rng.integers(1, 9))), units[:, None] * C, np.eye(p))


def state_space(rng, units):
    p = len(units)
    roots = clusters(rng, n := rng.integers(p, 9))
    blocks = [[[z.real, z.imag], [-z.imag, z.real]] if z.imag else [[z.real]] for z in roots if z.imag >= 0]
    A = linalg.block_diag(*blocks)
    A += np.eye(n, k=1) * (A == 0)
    B, Z = rng.normal(size=(n, p)), rng.normal(size=(p, n))
    if rng.random() < 0.4:
        S = mixture(rng, n)
        A = S @ A @ np.linalg.inv(S)
    scale = units[rng.integers(p, size=n), None]
    noise = units**2 * 10 ** rng.uniform(-6, 0, p) * (rng.random() < 0.3)
    return StateSpace(A * scale / scale.T, scale * B, units[:, None] * Z / scale.T, None, noise)


def as_ratio(process):
    if isinstance(process, Rational):
        return precise.Ratio(process.denominator, process.numerator, process.cov)
    system = process.state_space()
    return precise.Ratio.of_state(system.transition, system.impact, system.design, system.cov)


@dataclass
class Case:
    process: object
    fine: object
    ratio: precise.Ratio
    units: np.ndarray
    weights: np.ndarray
    step: int
    noise: np.ndarray

    def __str__(self):
        sizes = f"{len(self.units)} series and {len(self.ratio.a) - 1} roots"
        return f"{type(self.fine).__name__} of {sizes}, N = {self.step}, unit {self.units[0]:.0e}"

    def sample(self, rng, gaps=False, rows=None):
        """Data, and the distribution of the values in them."""
        p = len(self.units)
        seen = np.ones((rows or rng.integers(10, 37) // p, p), bool)
        if gaps:
            seen = rng.random(seen.shape) > rng.uniform(0.05, 0.4)
            if p > 1 and rng.random() < 0.5:  # mixed frequencies
                seen[:, 0] = np.arange(len(seen)) % 3 == 2
            seen[-1, -1] = True
        values = precise.recorded(self.ratio, seen, self.weights, self.step, self.noise)
        y = np.where(seen, self.units * rng.normal(size=seen.shape), np.nan)
        if rng.random() < 0.8:
            y[seen] = values.draw(rng)
        return y, values


def draw(rng, kinds=(varma, rational, state_space), series=(1, 1, 2, 3), sampled=False):
    p, kind = rng.choice(series), kinds[rng.integers(len(kinds))]
    units = 10 ** (rng.uniform(-100, 100, p) * (rng.random() < 0.5))
    # Rounding the coefficients of a tight cluster often moves a root out of the circle.
    while not precise.is_stable((ratio := as_ratio(fine := kind(rng, units))).a, 1e-10):
        pass
    if not sampled:
        return Case(fine, fine, ratio, units, np.ones((p, 1)), 1, getattr(fine, "noise", np.zeros(p)))
    if isinstance(fine, StateSpace):
        fine = StateSpace(fine.transition, fine.impact, fine.design)
    rules, step = (
        rng.choice(["average", "sum", "point", "growth"], p).tolist(),
        int(rng.choice([2, 3, 4, 12])),
    )
    noise = units**2 * 10 ** rng.uniform(-6, 0, p) * (rng.random() < 0.3)
    process = pk.sample(fine, rules, step, noise)
    return Case(process, fine, ratio, units, process.weights, step, noise)


def peer(system, y):
    n, p = len(system.transition), y.shape[1]
    model = KalmanSmoother(p, n, system.impact.shape[1], tolerance=0)
    model.bind(y.copy())
    model["transition"], model["selection"], model["state_cov"] = system.transition, system.impact, system.cov
    model["design"], model["obs_cov"] = system.design, np.diag(system.noise)
    model.initialize_stationary()
    return model


def worst(verdicts):
    verdicts = list(verdicts)
    return next((word for word in (WRONG, DECLINED) if word in verdicts), RIGHT)


def scored(description, process, y, expected):
    tolerance = 1e-6 + 1e-9 * abs(expected := float(expected))
    algorithms = ["kalman", "dense"] + ["toeplitz", "lowrank"] * (not np.isnan(y).any())
    ours = worst(
        verdict(partial(pk.loglike, process, y, algorithm=a), expected, tolerance) for a in algorithms
    )
    return Trial(
        description, ours, peer_verdict(lambda: peer(process.state_space(), y).loglike(), expected, tolerance)
    )


def likelihood(rng, gaps=False, **options):
    case = draw(rng, **options)
    y, values = case.sample(rng, rng.random() < gaps)
    return scored(str(case), case.process, y, values.loglike(y[~np.isnan(y)]))


def long_sample(rng):
    """Roots of the moving average near the circle tell only in a long sample."""
    b = polynomial(clusters(rng, rng.integers(1, 7), rng.choice([1e-3, 1e-9])))
    while not precise.is_stable(a := polynomial(clusters(rng, rng.integers(0, 4))), 1e-10):
        pass
    y = signal.lfilter(b, a, rng.normal(size=2000))[-rng.integers(60, 160) :]
    expected = precise.levinson_loglike(precise.Ratio(a, b[:, None, None], [[1]]).autocov(len(y))[:, 0, 0], y)
    process = VARMA(-a[1:, None, None], b[1:, None, None], [[1.0]])
    return scored(f"ARMA({len(a) - 1}, {len(b) - 1}) on {len(y)} rows", process, y[:, None], expected)


def given_autocovariances(rng):
    """They are rounded to doubles, then taken as exact. Past some point that rounding decides the value."""
    case = draw(rng)
    y, _ = case.sample(rng)
    T, p = y.shape
    acov = case.ratio.autocov(T).astype(float)
    acov[0] = np.tril(acov[0]) + np.tril(acov[0], -1).T + np.diag(case.noise)
    values = precise.Gaussian(lambda k, m: precise.mp.mpf(acov[k // p - m // p, k % p, m % p]), T * p)
    expected = values.loglike(y.ravel())
    expected = np.nan if any(row[-1].imag for row in values.root) else float(expected)
    return Trial(
        str(case), verdict(lambda: pk.toeplitz_loglike(acov, y), expected, 1e-6 + 1e-9 * abs(expected))
    )


def autocovariances(rng):
    case, lags = draw(rng, sampled=rng.random() < 0.4), 12
    fine, p = case.ratio.autocov(lags * case.step + case.weights.shape[1]), len(case.units)
    covariance = precise.filtered(fine, case.weights, case.weights)
    expected = np.array([float(covariance(h * case.step, i, j)) for h, i, j in np.ndindex(lags, p, p)])
    expected = expected.reshape(lags, p, p)
    expected[0] += np.diag(case.noise)
    size = np.sqrt(expected[0].diagonal())
    return Trial(
        str(case), verdict(lambda: case.process.autocov(lags - 1), expected, 1e-8 * np.outer(size, size))
    )


def smoothing(rng):
    """The fine series in each of their periods, and for two rows past the data."""
    case = draw(rng, sampled=rng.random() < 0.5)
    p, N = len(case.units), case.step
    y, values = case.sample(rng, gaps=True, rows=18 // p)
    periods, cells = (len(y) + 2) * N, np.argwhere(~np.isnan(y)).tolist()
    fine = case.ratio.autocov(periods + case.weights.shape[1])
    covariance = precise.filtered(fine, np.ones((p, 1)), case.weights)
    white, chosen = values.whiten(precise.exactly(y[~np.isnan(y)])), np.arange(0, periods, N // 3 + 1)
    mean, variance = np.empty((2, len(chosen), p))
    for k, i in np.ndindex(mean.shape):
        cross = values.whiten([covariance(int(chosen[k]) - (t + 1) * N + 1, i, j) for t, j in cells])
        mean[k, i], variance[k, i] = (
            precise.mp.fdot(cross, white),
            fine[0, i, i] - precise.mp.fdot(cross, cross),
        )
    spread = np.full((periods, p), np.nan)
    spread[N - 1 : len(y) * N : N] = y
    if isinstance(case.process, Sampled):
        process, errors = Sampled(case.fine, case.weights, 1, case.noise), case.noise
    else:
        process, errors = case.process, np.zeros(p)
    loadings = np.pad(case.fine.state_space().design, ((0, 0), (0, process.nstates - case.fine.nstates)))
    size = np.sqrt(np.abs(variance)) + case.units
    tolerance = np.array([1e-6 * size + 1e-12 * np.abs(mean), 1e-6 * size**2])

    def by_peer():
        found = peer(process.state_space(), spread).smooth()
        spreads = np.einsum("ij,jkt,ik->ti", loadings, found.smoothed_state_cov, loadings)
        return np.array([(loadings @ found.smoothed_state).T, spreads])[:, chosen]

    def by_us():
        model = model_of(case.fine, N=N, sampling=case.weights.tolist(), measurement_error=True)
        found = model.at(errors, spread[N - 1 :: N]).smooth(variables="all")
        return np.array([found.predicted_mean, found.se_mean**2])[:, chosen]

    ours = verdict(by_us, [mean, variance], tolerance)
    return Trial(str(case), ours, peer_verdict(by_peer, [mean, variance], tolerance))


def gradient(rng):
    """In one element of the transition or of the design, by both adjoint passes."""
    case = draw(rng, (varma, state_space))
    y, values = case.sample(rng, rng.random() < 0.3, rows=20 // len(case.units))
    system, seen, which = case.process.state_space(), ~np.isnan(y), rng.choice([0, 0, 2])
    arrays = [precise.exactly(a) for a in (system.transition, system.impact, system.design, system.cov)]
    at = tuple(rng.permutation(np.argwhere(arrays[which] != 0))[0])
    value, step, sides = arrays[which][at], precise.mp.mpf(10) ** -50, []
    for sign in (1, -1):
        arrays[which][at] = value * (1 + sign * step)
        sides.append(
            precise.recorded(precise.Ratio.of_state(*arrays), seen, noise=case.noise).loglike(y[seen])
        )
    slope = float((sides[0] - sides[1]) / (2 * step))
    curvature = float((sum(sides) - 2 * values.loglike(y[seen])) / step**2)
    wanted = [np.ones(a.shape, bool) for a in (system.transition, system.design)]

    def ours(kalman):
        return float(value) * filter_slopes(system, 1, Data(y), kalman, *wanted).process[which][0][at]

    tolerance = 1e-6 * (abs(slope) + abs(curvature) ** 0.5 + 1)
    return Trial(
        str(case), worst(verdict(partial(ours, k), slope, tolerance) for k in {True, not seen.all()})
    )


def says(compute, word):
    try:
        compute()
    except ValueError as error:
        return RIGHT if word in str(error) else DECLINED if "ill-conditioned" in str(error) else WRONG
    return WRONG


def verdicts(rng):
    """A cluster that reaches just outside the circle, or a series that a stationary one determines."""
    y = rng.normal(size=(20, 2))
    if rng.random() < 0.5:
        a = [1]
        while precise.is_stable(a):
            roots = clusters(rng, rng.integers(1, 9))
            a = polynomial(roots / np.abs(roots).max() * (1 + 10 ** rng.uniform(-10, -1)))
        processes = Rational(a, [[[1.0]]], [[1.0]]), VARMA(-a[1:, None, None], None, [[1.0]])
        word, y = "non-stationary", y[:, :1]
    else:
        fine = draw(rng, (rational,), (1,)).fine
        factor, lag = rng.normal(), rng.integers(2)
        C = np.pad(fine.numerator, ((0, 1), (0, 0), (0, 0)))
        twice = Rational(
            fine.denominator, np.hstack([C, 2.0 ** round(factor) * np.roll(C, lag, 0)]), fine.cov
        )
        system = fine.state_space()
        processes = [twice]
        if fine.denominator[0] == 1:
            processes.append(StateSpace(system.transition, system.impact, [[1], [factor]] * system.design))
        word = "redundant"
    calls = [
        partial(pk.loglike, one, y, algorithm=a)
        for one in processes
        for a in ("toeplitz", "lowrank", "kalman", "dense")
    ]
    return Trial(word, worst(says(call, word) for call in calls))


FAMILIES = [
    Family("Likelihoods: one series", partial(likelihood, series=(1,)), 800, 20),
    Family("Likelihoods: several series", partial(likelihood, series=(2, 3)), 500, 10),
    Family("Likelihoods: gaps and mixed frequencies", partial(likelihood, gaps=1), 500, 10),
    Family("Likelihoods: averaged and sampled", partial(likelihood, gaps=0.4, sampled=True), 500, 10),
    Family("Likelihoods: long samples of moving averages", long_sample, 200, 4),
    Family("Likelihoods: from given autocovariances", given_autocovariances, 200, 6),
    Family("Autocovariances in discrete time", autocovariances, 400, 10),
    Family("Smoothing and forecasts in discrete time", smoothing, 200, 6),
    Family("Adjoint gradients", gradient, 200, 5),
    Family("Verdicts: non-stationary or redundant", verdicts, 300, 10),
]
