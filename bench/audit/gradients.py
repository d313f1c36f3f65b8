"""Gradients: `model.score`, held to differences of the likelihood in 200 digits.

Each case draws a model, a point, a sampling and one of the three likelihoods, and checks the derivative in
one parameter. Roots have moduli up to .999, or up to 1 - 1e-8 where there is only one. Half the time they are
repeated exactly, or nearly. One family has a single root within 1e-3 to 1e-7 of the circle, among others.
A variance may be zero, and the data's unit is from 1e-30 to 1e30. The reference solves each model by its own
formulas. The tolerance is 1e-7 of the derivative's size plus the root of the curvature.
"""

from functools import cache, partial

import numpy as np
from references.precise import exactly, mp
from references.slopes import System, independent, slope

import pykernel as pk
from audit.trials import Family, Trial, verdict
from pykernel.process import VARMA, Rational, StateSpace, matrix

METHODS = "exact", "whittle", "conditional"
PRESAMPLE = 4


def roots(rng, count):
    nearest = 1e-8 if count == 1 else 1e-3
    distance = np.exp(rng.uniform(np.log(nearest), 0, count))
    if rng.random() < 0.5:
        distance = distance[0] * (1 - rng.choice([0, 0, 1e-8, 1e-3]) * rng.random(count))
    return (1 - distance) * rng.choice([1, 1, 1, -1])


def one_near_the_circle(rng, count):
    """At -1, a sum over two periods all but hides it."""
    distance = 10 ** np.r_[rng.uniform(-7, -3), rng.uniform(-2.5, 0, count - 1)]
    return rng.permutation((1 - distance) * rng.choice([1, -1], count))


def sampling(rng):
    N = int(rng.choice([1, 1, 2, 3]))
    return {"N": N, "sampling": str(rng.choice(["point", "average", "sum"]))}


def weights(model, rule):
    ones = np.ones((len(model.series), 1 if rule == "point" else model.N))
    return exactly(ones) / (model.N if rule == "average" else 1)


def scored(rng, model, theta, observed, method=None, residuals=None, rows=16):
    """`observed` maps the parameters to the recorded system and its mean, or None."""
    method = method or str(rng.choice(METHODS))
    y = model.simulate(theta, rows // len(model.series) + 3, rng)
    if method == "exact" and rng.random() < 0.3:
        y[1:][rng.random(y[1:].shape) < 0.3] = np.nan

    def loglike(point):
        system, mean, *steps = observed(point)
        centred = exactly(np.nan_to_num(y)) - (0 if mean is None else mean)
        if method == "exact":
            return system.exact(centred, ~np.isnan(y), *steps)
        if method == "whittle":
            return system.whittle(centred, mean is not None)
        return residuals(point, centred) if residuals else system.conditional(centred, PRESAMPLE)

    expected, curvature = slope(loglike, theta, j := rng.integers(len(theta)))
    f = model.likelihood(y, method, **({"presample": PRESAMPLE} if method == "conditional" else {}))
    found = verdict(lambda: f.score(theta)[j], expected, 1e-7 * (abs(expected) + curvature))
    return Trial(f"{model!r:.150}, {method}, {model.param_names[j]} of {np.array(theta).tolist()}", found)


def polynomial(roots):
    """Of 1 - ρ B for each root, from lag zero up."""
    c = [1 + 0 * roots[0]]
    for root in roots:
        c = [a - root * b for a, b in zip([*c, 0], [0, *c], strict=True)]
    return c


class Factored(pk.Model):
    """(1 - ρ1 B) ... (1 - ρm B) y = (1 - θ B) w, in one of three forms."""

    series = ("y",)

    def __init__(self, form, count, **options):
        super().__init__(**options)
        self.form, rho = form, pk.Parameter("rho", -1, 1, names=[f"rho{i}" for i in range(count)])
        self.parameters = rho, pk.Parameter("theta", -1, 1), pk.Deviation("sd")

    def process(self, p):
        a, variance = np.stack(polynomial(p.rho.T), axis=-1), p.sd[:, None, None] ** 2
        if self.form == "VARMA":
            return VARMA(-a[:, 1:, None, None], -p.theta[:, None, None, None], variance)
        if self.form == "Rational":
            return Rational(a, matrix([[1], [-p.theta]])[..., None], variance)
        return StateSpace(*map(matrix, chain(p.rho.T, p.theta, p.sd)))


def chain(rho, theta, sd):
    """The states are the shock, and then its moving average through each factor in turn."""
    m = len(rho)
    A = [[0] * (m + 1)] + [[-theta] + [rho[j] if j <= i else 0 for j in range(m)] for i in range(m)]
    return A, [[sd]] * (m + 1), [[0] * m + [1]]


def factored(rng, roots=roots):
    form, m, options = (
        str(rng.choice(["VARMA", "Rational", "StateSpace"])),
        int(rng.integers(1, 4)),
        sampling(rng),
    )
    noisy, trend, unit = bool(rng.random() < 0.3), str(rng.choice(["n", "c"])), 10 ** rng.uniform(-30, 30)
    model = Factored(form, m, measurement_error=noisy, trend=trend, **options)
    theta = [*roots(rng, m), rng.choice([0, 0.5, -0.9, 0.99]), unit]
    theta += [3 * unit] * (trend == "c") + [unit**2 * rng.choice([0, 1e-4, 1])] * noisy
    w = weights(model, options["sampling"])

    def observed(x):
        system = System.of(*chain(x[:m], x[m], x[m + 1])).sampled(w, model.N)
        return system._replace(H=x[None, -1:] * noisy), x[m + 2] * w.sum() if trend == "c" else None

    def residuals(x, y):
        a, errors = polynomial(x[:m]), [0]
        for t in range(PRESAMPLE, len(y)):
            errors.append(mp.fdot(a, y[t::-1, 0][: m + 1]) + x[m] * errors[-1])
        return independent([[e] for e in errors[1:]], x[None, m + 1 : m + 2] ** 2)

    plain = form == "VARMA" and options == {"N": 1, "sampling": "point"} and not noisy
    return scored(rng, model, theta, observed, residuals=residuals if plain else None)


@cache
def forward_looking(N, rule):
    equations = ["x = a*x(+1) + b*x(-1) + z + c", "z = r1*z(-1) + u", "u = r2*u(-1) + sd*e"]
    parameters = [pk.Parameter(name, start=0.3) for name in ("a", "b", "c", "r1", "r2")] + [
        pk.Deviation("sd")
    ]
    return pk.models.Equations(equations, ["x"], parameters, ["e"], N=N, sampling=rule)


def equations(rng, roots=roots):
    """The equation's own stable root may repeat the shocks'."""
    options, (own, r1, r2), unit = sampling(rng), roots(rng, 3), 10 ** rng.uniform(-30, 30)
    model, a = forward_looking(*options.values()), rng.uniform(0.05, 0.45)
    w = weights(model, options["sampling"])

    def observed(x):
        a, b, c, r1, r2, sd = x
        own = (1 - mp.sqrt(1 - 4 * a * b)) / (2 * a)
        on_z = 1 / (1 - a * own - a * r1)
        on_u = a * on_z * r2 / (1 - a * own - a * r2)
        A = [[own, on_z * r1, (on_z + on_u) * r2], [0, r1, r2], [0, 0, r2]]
        system = System.of(A, [[(on_z + on_u) * sd], [sd], [sd]], [[1, 0, 0]])
        return system.sampled(w, model.N), c / (1 - a - b) * w.sum()

    return scored(rng, model, [a, own * (1 - a * own), unit, r1, r2, unit], observed)


def taylor(rng):
    n, N = [(2, 1), (3, 1), (2, 2)][rng.integers(3)]
    model, L, V = (
        pk.models.Taylor(n, N),
        n * N,
        10 ** rng.uniform(-30, 30) * np.array([1, 3, rng.normal() / 2]),
    )
    theta = [rng.choice([0.05, 0.3, 0.999]), 10 ** rng.uniform(-4, 0.5), *V]

    def observed(x):
        """The states are x(t) ... x(t - L + 1), the expected price level and η."""
        beta, gamma, V11, V22, V12 = x
        b = [(gamma * beta * (L - 1) / L - 1) * (L - s) / (L * (L - 1)) for s in range(L)]
        b[0] = 1 + gamma * beta / L
        both = np.array(b[:0:-1] + b)
        zeros = np.array([mp.mpc(z) for z in np.roots(both.astype(float)) if abs(z) < 1])
        for _ in range(6):
            zeros -= np.polyval(both, zeros) / np.polyval(np.polyder(both), zeros)
        rule = [-c.real for c in polynomial(zeros)[1:]] + [0]
        A, B, Z = exactly(np.eye(L + 1, k=-1)), np.zeros((L + 1, 2)), exactly(np.zeros((2, L + 1)))
        A[0, :L], A[L], B[0, 1], B[L, 0] = rule, 0, 1, 1
        Z[1, :L] = mp.mpf(1) / L
        Z[0, 1:L], Z[0, L] = [-beta * (1 + c) / L for c in rule[:-1]], 1
        return System.of(A, B, Z, [[V11, V12], [V12, V22]]).sampled(weights(model, "average"), N), None

    return scored(rng, model, theta, observed)


def labor(rng, roots=roots):
    """With one lag of the wage, so that its weights have a closed form."""
    model, (r1, r2, v) = pk.models.LaborDemand(1), roots(rng, 3)
    theta = [10 ** rng.uniform(-2, 1), 10 ** rng.uniform(0, 3), 5, r1, r2, v, 1, 2, 0.5, 0.3, -0.1, 0.2]

    def matrices(x):
        f1, d, e, r1, r2, v = x[:6]
        first, second, b = 0 * exactly(np.eye(3)), 0 * exactly(np.eye(3)), mp.mpf(0.95)
        for i, (cost, rho, pay) in enumerate([(d / 37, r1, 1), (e / 17, r2, 1.5)]):
            middle = 1 + b + f1 / cost
            own = (middle - mp.sqrt(middle**2 - 4 * b)) / (2 * b)
            first[i, i], second[i, i] = own + rho, -own * rho
            first[i, 2] = -pay * own / cost / (1 - b * own * v) * (v - rho)
        first[2, 2] = v
        return first, second, x[6:][[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]

    def observed(x):
        first, second, V = matrices(x)
        A = np.block([[first, second], [np.eye(3), np.zeros((3, 3))]])
        return System.of(A, np.eye(6, 3), np.eye(3, 6), V), None

    def residuals(x, y):
        first, second, V = matrices(x)
        return independent((y[2:] - y[1:-1] @ first.T - y[:-2] @ second.T)[PRESAMPLE - 2 :], V)

    return scored(rng, model, theta, observed, residuals=residuals, rows=18)


def wages(rng, roots=roots):
    """The state is employment and the three shocks, whose roots may repeat."""
    model, slopes = pk.models.PredeterminedWage(), 10 ** rng.uniform(-2, 2, 4)
    theta = [
        *slopes[:2],
        rng.uniform(-1, 1),
        *slopes[2:],
        *roots(rng, 3),
        0.3,
        -0.2,
        1,
        2,
        0.5,
        0.3,
        -0.1,
        0.2,
    ]

    def observed(x):
        (delta1, delta2, gamma, f1, d), a, b = x[:5], x[5:8], mp.mpf(0.991)
        firm, lag, price = f1 + (1 + b) * d, d - gamma * delta2, np.array([x[8], x[9], 1])
        both = firm + delta1 + delta2 * (1 + b * gamma**2)
        kappa = (both + mp.sqrt(both**2 - 4 * b * lag**2)) / 2
        rho, technology = lag / kappa, np.array([0, 1, 0])
        steepness, n = firm - b * d * rho, np.array([-1, 1, 0]) / (1 - a * b * rho) / kappa
        hired = (price + technology + n * a * b * d) / steepness
        wage = (n * (a * b * d - steepness) + technology + price) * a
        A, B = np.vstack([[rho, *(n * a)], np.c_[[0, 0, 0], np.diag(a)]]), np.vstack([hired, np.eye(3)])
        Z = [[1, 0, 0, 0], [d - steepness * rho, *wage], [0, *price]]
        return System.of(A, B, Z, x[10:][[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]), None

    return scored(rng, model, theta, observed, rows=18)


def continuous(rng, irregular=False):
    """Factor demand, whose two roots may be equal. Each series is a point or an average."""
    F2, rate, unit = 10 ** rng.uniform(-2, 2), rng.uniform(0.75, 4), 10 ** rng.uniform(-30, 30)
    decay = rate if rng.random() < 0.5 else 10 ** rng.uniform(-6, 1)
    theta, averaged = [F2 * (rate**2 - 0.5), F2, decay, unit, unit], not irregular and rng.random() < 0.5
    interval, gaps = 10 ** rng.uniform(-2, 0.5), rng.uniform(0.05, 2, 7)
    clock = {"times": gaps.cumsum()} if irregular else {"interval": interval}
    model = pk.models.FactorDemand(sampling=["average" if averaged else "point", "point"], **clock)

    def observed(x):
        F1, F2, decay, psi1, psi2 = x
        a, n = mp.sqrt(F1 / F2 + 0.5), 2 + averaged
        drift = np.array([[-a, -1 / (F2 * (a + decay)), 0], [0, -decay, 0], [1 / mp.mpf(interval), 0, 0]])
        flow = System.of(drift[:n, :n], [[psi1 / F2, 0], [0, psi2], [0, 0]][:n], np.eye(n)[[2 * averaged, 1]])
        row = flow.over(interval)
        row.A[:, 2:] = 0
        ends = exactly(gaps.cumsum())
        return row, None, *([[flow.over(gap).A for gap in np.diff(ends, prepend=0)]] if irregular else [])

    return scored(rng, model, theta, observed, "exact" if irregular else None, rows=8 if irregular else 16)


def persistent(rng):
    return [factored, factored, equations, labor, wages][rng.integers(5)](rng, one_near_the_circle)


FAMILIES = [
    Family("Gradients: classes with repeated and clustered roots", factored, 300, 4),
    Family("Gradients: equations with repeated roots", equations, 150, 2),
    Family("Gradients: Taylor's model", taylor, 50, 1),
    Family("Gradients: Sargent's model", labor, 50, 1),
    Family("Gradients: Kim's model", wages, 50, 1),
    Family("Gradients: one root near the unit circle, among others", persistent, 300, 2),
    Family("Gradients: continuous time", continuous, 100, 2),
    Family("Gradients: irregular times", partial(continuous, irregular=True), 30, 1),
]
