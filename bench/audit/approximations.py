"""Spectra, Wold forms, the conditional and Whittle likelihoods, roots and spectral factors, held to mpmath.

The processes are ARMAs with up to 8 clustered roots on either side, real or complex, with moduli up to .999,
in units from 1e-100 to 1e100 and with or without measurement error; and the single series of the continuous
topic, at even times. Each is reduced to a(B) y = θ(B) e in 160 digits, by the roots of the moving average's
autocovariances.

A log-likelihood must be right to 1e-6 + 1e-9 of itself. A spectrum, a Wold variance, the Wold responses, a
root and a spectral factor must be right to 1e-7. The conditional likelihood forecasts from 1,024 lags, so it
is held to the infinite past only where no moving-average root passes .97. statsmodels gives ARMA spectra.
"""

from typing import NamedTuple

import mpmath as mp
import numpy as np
from statsmodels.tsa.arima_process import ArmaProcess

import pykernel as pk
from audit import continuous, modal
from audit.modal import exact, horner, rounded
from audit.trials import Family, Trial, peer_verdict, verdict

T = 24


class Arma(NamedTuple):
    """a(B) y is a moving average with the autocovariances c."""

    process: pk.process.Process
    a: np.ndarray
    c: np.ndarray
    words: str

    def spectrum(self, omega):
        z = mp.expj(omega)
        return (2 * horner(self.c[::-1], z).real - self.c[0]) / abs(horner(self.a[::-1], z)) ** 2


def autocorrelation(theta, count):
    return np.array([mp.fdot(theta[k:], theta) for k in range(count)])


def factor(c):
    """The invertible θ, with θ(0) = 1, and the variance that give c; and θ's largest root."""
    q = max(k for k, value in enumerate(c) if abs(value) > abs(c[0]) * mp.mpf(10) ** -100)
    older, newer = (
        exact(2 * np.eye(q + 2)[0]),
        exact(np.eye(q + 2)[1]),
    )  # z^k + z^-k, as polynomials in z + 1 / z
    total = exact(np.eye(q + 2)[0]) * c[0]
    for k in range(1, q + 1):
        total, older, newer = total + newer * c[k], newer, np.roll(newer, 1) - older
    theta, largest = np.array([mp.mpf(1)]), 0
    for x in modal.roots(list(total[: q + 1])):
        root = 2 / max(x + mp.sqrt(x * x - 4), x - mp.sqrt(x * x - 4), key=abs)
        theta, largest = np.convolve(theta, [1, -root]), max(largest, abs(root))
    theta = np.array([mp.re(value) for value in theta])
    return theta, c[0] / mp.fdot(theta, theta), largest


def lag_polynomial(rng, order):
    """Rounding the coefficients can move a root across the circle. Such a draw is made again."""
    while order:
        a = np.poly(rng.choice([1, 1, -1]) * np.exp(continuous.clustered(rng, order))).real
        if all(abs(z) > 1 + 1e-6 for z in modal.roots(list(exact(a)))):
            return a
    return np.ones(1)


def arma(rng):
    if rng.uniform() < 0.4:
        return sampled(rng)
    a, b = (
        lag_polynomial(rng, int(rng.integers(1, 9))),
        lag_polynomial(rng, int(rng.choice([0, rng.integers(5)]))),
    )
    variance = 100 ** (rng.choice([0, 1]) * rng.uniform(-100, 80))
    noise, count = rng.choice([0, 1]) * variance * 10 ** rng.uniform(-6, 6), max(len(a), len(b))
    process = pk.process.VARMA(-a[1:, None, None], b[1:, None, None], [[variance]])
    c = autocorrelation(exact(b), count) * variance + autocorrelation(exact(a), count) * noise
    words = f"a = {a.tolist()}, b = {b.tolist()}, variance {variance:.1e}, noise {noise:.1e}"
    if noise or rng.uniform() < 0.5:
        form = process.state_space()
        process = pk.process.StateSpace(form.transition, form.impact, form.design, form.cov, [noise])
    return Arma(process, exact(a), c, words)


def sampled(rng):
    case = continuous.hard(rng, 1)
    m = len(case.modes.roots)
    sample = continuous.Sample(rng, case, True, rows=2 * m + 2, gaps=False)
    R = [row[0] for row in case.modes.covariance(sample.values, 1)]
    R[0] += sample.noise[0]
    a = np.array([mp.mpf(1)])
    for z in case.modes.roots:
        a = np.convolve(a, [1, -mp.exp(z * case.gap)])
    a = np.array([mp.re(value) for value in a])
    both = autocorrelation(a, m + 1)
    c = np.array([mp.fsum(both[abs(j)] * R[abs(k + j)] for j in range(-m, m + 1)) for k in range(m + 1)])
    return Arma(sample.observed(), a, c, sample.words)


def filtered(top, bottom, x):
    """top(B) / bottom(B) x, from a past of zeros."""
    out = []
    for t in range(len(x)):
        out.append(mp.fdot(top, x[t::-1]) - mp.fdot(bottom[1:], out[::-1]))
    return out


def data(rng, case, theta, variance):
    """A path that has built up from zero for up to 200 rows."""
    shocks = exact(rng.standard_normal(T + rng.choice([0, 200])))
    return rounded(filtered(theta, case.a, shocks)[-T:]) * float(mp.sqrt(variance))


@mp.workdps(modal.DIGITS)
def spectrum(rng):
    case = arma(rng)
    omega = np.pi * np.arange(8) / 8
    right, peer = rounded([case.spectrum(w) for w in omega]), None
    if isinstance(process := case.process, pk.process.VARMA):
        form = ArmaProcess(np.r_[1, -process.ar.ravel()], np.r_[1, process.ma.ravel()])
        peer = peer_verdict(
            lambda: form.periodogram(8)[1] * np.sqrt(2 * np.pi) * process.cov.item(), right, 1e-7 * right
        )
    return Trial(case.words, verdict(lambda: process.spectrum(omega).real.ravel(), right, 1e-7 * right), peer)


@mp.workdps(modal.DIGITS)
def wold(rng):
    case = arma(rng)
    theta, variance, _ = factor(case.c)
    right = rounded([variance, *filtered(theta, case.a, exact(np.eye(6)[0]))])

    def ours():
        form = case.process.wold()
        return np.r_[form.cov.item(), form.impulse_responses(5).ravel()]

    return Trial(
        case.words, verdict(ours, right, 1e-7 * np.r_[right[0], np.maximum.accumulate(np.abs(right[1:]))])
    )


@mp.workdps(modal.DIGITS)
def conditional(rng):
    largest = 1
    while largest > 0.97:
        case = arma(rng)
        theta, variance, largest = factor(case.c)
    y, skipped = data(rng, case, theta, variance), 10
    if isinstance(case.process, pk.process.VARMA):  # its errors in the presample are zero
        errors = filtered([1], theta, filtered(case.a, [1], exact(y))[skipped:])
    else:
        errors = filtered(case.a, theta, exact(y))[skipped:]
    right = float(-(len(errors) * mp.log(2 * mp.pi * variance) + mp.fdot(errors, errors) / variance) / 2)
    found = verdict(
        lambda: pk.loglike(case.process, y, "conditional", presample=skipped), right, 1e-6 + 1e-9 * abs(right)
    )
    return Trial(case.words, found)


@mp.workdps(modal.DIGITS)
def whittle(rng):
    case = arma(rng)
    y, total = data(rng, case, *factor(case.c)[:2]), 0
    for j in range(1, T // 2 + 1):
        S, power = (
            case.spectrum(2 * mp.pi * j / T),
            abs(horner(exact(y), mp.expjpi(mp.mpf(2 * j) / T))) ** 2 / T,
        )
        total -= (mp.log(2 * mp.pi * S) + power / S) / (1 + (2 * j == T))
    right = float(total)
    return Trial(
        case.words, verdict(lambda: pk.loglike(case.process, y, "whittle"), right, 1e-6 + 1e-9 * abs(right))
    )


@mp.workdps(modal.DIGITS)
def polynomial(rng):
    """Rounded autocovariances may be negative somewhere on the circle, so their variance is raised."""
    a, unit = lag_polynomial(rng, int(rng.integers(1, 9))), 10 ** (rng.choice([0, 100]) * rng.uniform(-1, 1))
    c = rounded(autocorrelation(exact(a * unit), len(a)))
    c[0] *= 1 + 10 ** rng.uniform(-14, -6)
    theta, variance, _ = factor(exact(c))
    theta = rounded(theta * mp.sqrt(variance))
    roots = np.array([complex(1 / z) for z in modal.roots(list(exact(a * unit)))])

    def ours():
        distances = np.abs(pk.process.roots(a * unit)[:, None] / roots - 1)
        return np.r_[
            pk.process.spectral_factor(c) / np.abs(theta).max(),
            distances.min(axis=0).max(),
            distances.min(axis=1).max(),
        ]

    return Trial(
        f"a = {a.tolist()}, c = {c.tolist()}", verdict(ours, np.r_[theta / np.abs(theta).max(), 0, 0], 1e-7)
    )


FAMILIES = [
    Family("spectra", spectrum, 200, 6),
    Family("Wold forms", wold, 200, 6),
    Family("conditional likelihoods", conditional, 150, 4),
    Family("Whittle likelihoods", whittle, 200, 6),
    Family("roots and spectral factors", polynomial, 150, 5),
]
