"""GMM: estimates, standard errors, J and its degrees of freedom.

An answer is right if it is converged, each estimate is within 0.02 standard errors, each standard error and J
are within 1% (J, or within 0.01), and the degrees of freedom are exact. A flat direction that is not there
is wrong. A fit has declined if it says that it did not converge, found no root or is not to be trusted, or if
it withholds the errors of estimates that are right.

Linear regressions
    Longley's data; polynomials like NIST's Filip, Wampler and Pontius; the calendar year and its square;
    nearly collinear regressors. Parameters and moments are rescaled by up to 1e8 or mixed, and the starts
    are zero or far. Held to closed forms in 120 digits, beside statsmodels' OLS with HAC errors.
Instrumental variables
    Such regressors with more instruments, under every kind of weights, some with a parameter on its bound.
    Held to closed forms (CUE, to Newton's method in 120 digits), beside statsmodels' LinearIVGMM.
NIST's nonlinear regressions
    The normal equations of 23 problems, from both of NIST's starts, rescaled, shifted and mixed. They have
    other roots than the least squares, and any is right. Held to mpmath, beside statsmodels' GMM.
Euler equations
    Instruments in any units, far starts, every kind of weights. Held to Newton's method in 120 digits.
Ridges
    Regressions with a parameter too many, straight or curved. The ridge's parameters must be named, and
    the others' figures must be those of the regression without it.
Ready models
    method="gmm" on each, held to eighth-order differences and the textbook formulas in 120 digits. A fit
    that ends on a ridge or a fold counts as declined.
"""

import json
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import statsmodels.api as sm
from references import gmm as exact
from references.points import POINTS
from scipy import optimize
from statsmodels.sandbox.regression.gmm import GMM, LinearIVGMM

import pykernel as pk
from pykernel.engine.conditions import Autocovariances
from pykernel.optimize.coordinates import Coordinates

from .trials import DECLINED, RIGHT, WRONG, Family, Trial, peer_verdict, verdict

EFFICIENT = ("two-step", "iterated", "cue")
DISOWNED = ("No root:", "the estimates are not to be trusted")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def fitted(rows, start, parameters=None, **options):
    """None, if it is refused."""
    names = [f"b{i}" for i in range(len(start))]
    parameters = parameters or dict(zip(names, start, strict=True))
    try:
        return pk.gmm(lambda p, _: rows(np.array([p[name] for name in names])), None, parameters, **options)
    except ValueError:
        return None


def allowed(right):
    """The estimates and their standard errors, and the tolerance of each."""
    return np.r_[right.params, right.bse], np.r_[0.02 * right.bse, 0.01 * right.bse]


def judged(fit, reference, df, kept=slice(None), ridges=0):
    """`reference()` gives the solution for the kept parameters, or an ArithmeticError if none is near."""
    if fit is None or not fit.converged or any(word in note for note in fit.notes for word in DISOWNED):
        return DECLINED
    if sum(note.startswith("Flat direction") for note in fit.notes) != ridges:
        return WRONG
    try:
        right = reference()
    except ArithmeticError:
        return WRONG
    found = verdict(lambda: np.r_[fit.params.values[kept], fit.bse.values[kept]], *allowed(right))
    if df and found == RIGHT:
        return verdict(lambda: fit.j_test()[::2], [right.j, df], [0.01 * max(right.j, 1), 0])
    return found


def change(rng, size, most=8):
    """A matrix that leaves some numbers alone, rescales them, or mixes them as well."""
    kind = pick(rng, "plain", "rescaled", "mixed")
    k, units = len(size), 10 ** rng.uniform(-most, most, len(size))
    if kind == "mixed":
        return kind, size[:, None] * np.linalg.qr(rng.normal(size=(k, k))).Q * units
    return kind, np.diag(units if kind == "rescaled" else np.ones(k))


def errors(rng, N):
    return np.convolve(rng.normal(size=N + 1), [1, 0.5], "valid") * rng.uniform(0.5, 1.5, N)


def design(rng, kind):
    """Regressors, and a series that they explain."""
    if kind == "Longley":
        data = sm.datasets.longley.load_pandas()
        return sm.add_constant(data.exog).to_numpy(), data.endog.to_numpy()
    if kind == "Wampler":
        X = np.vander(np.arange(21.0), 6, True)
        return X, X @ pick(rng, 1.0, 0.1) ** np.arange(6) + 10 ** rng.uniform(-3, 7) * errors(rng, 21)
    if kind == "Filip":
        x = rng.uniform(-8.8, -3.1, 82)
        return np.vander(x, rng.integers(6, 12), True), 0.85 + 0.05 * np.tanh(2 * x + 13) + 0.003 * errors(
            rng, 82
        )
    if kind == "Pontius":
        X = np.vander(np.tile(1.5e5 * np.arange(1, 21), 2), 3, True)
        return X, X @ [6.7e-4, 7.3e-7, -3.2e-15] + 2e-4 * errors(rng, 40)
    if kind == "years":
        year = 1960 + np.arange(N := rng.integers(40, 200)) // pick(rng, 1, 4)
        return np.vander(1.0 * year, rng.integers(2, 5), True), 5 + 0.02 * (year - 1960) + errors(rng, N)
    x = rng.normal(size=(80, 1)) + 10 ** rng.uniform(-8, -2) * rng.normal(size=(80, rng.integers(2, 5)))
    return sm.add_constant(x), 1 + x.sum(axis=1) + errors(rng, 80)


def start_for(rng, estimates):
    far = rng.random() < 0.4
    return far * estimates * rng.normal(size=len(estimates)) * 10 ** rng.uniform(0, 4)


def regression(rng):
    X, y = design(rng, kind := pick(rng, "Longley", "Wampler", "Filip", "Pontius", "years", "collinear"))
    (moved, A), (mixed, B) = (change(rng, 1 / np.linalg.norm(X, axis=0)) for _ in range(2))
    X, Z, lags = X @ A, X @ B, int(rng.integers(4))
    right, weights = exact.linear(y, X, Z, lags=lags), pick(rng, "identity", "standardized", *EFFICIENT)
    fit = fitted(
        lambda b: Z * (y - X @ b)[:, None], start_for(rng, right.params), weights=weights, hac_lags=lags
    )

    def peer():
        found = sm.OLS(y, X).fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False})
        return np.r_[found.params, found.bse]

    description = f"{kind}, {X.shape[1]} parameters {moved}, moments {mixed}, {weights}"
    return Trial(description, judged(fit, lambda: right, 0), peer_verdict(peer, *allowed(right)))


def instrumented(rng):
    weights, lags = pick(rng, "identity", "given", *EFFICIENT), int(rng.integers(3))
    N, kind = rng.integers(80, 160), pick(rng, "years", "collinear", "levels")
    z, u = rng.normal(size=(N, 3)), errors(rng, N)
    x = z.sum(axis=1) + 0.5 * u + rng.normal(size=N)
    own = np.vander(1960.0 + np.arange(N) // 4, pick(rng, 2, 3) if kind == "years" else 1, True)
    if kind == "collinear":
        z = z[:, :1] + 10 ** rng.uniform(-7, -2) * z
    elif kind == "levels":
        x, z = x + 10 ** rng.uniform(1, 4), z + 10 ** rng.uniform(1, 4)
    X, Z, y = np.c_[own, x], np.c_[own, z], 1 + 2 * x + u
    bound = rng.random() < 0.25
    moved, A = ("on a bound", np.eye(X.shape[1])) if bound else change(rng, 1 / np.linalg.norm(X, axis=0))
    X, Z = X @ A, Z * 10 ** (rng.uniform(-1, 1, Z.shape[1]) * (spread := pick(rng, 0, 2, 5)))
    W = np.diag(rng.uniform(0.1, 10, Z.shape[1]) / (Z * Z).mean(axis=0)) if weights == "given" else None
    start, parameters, kept, rest = start_for(rng, exact.linear(y, X, Z).params), None, slice(None), y
    if bound:  # far enough below the estimates of both steps
        high = min(exact.linear(y, X, Z, w, lags, W).params[-1] for w in ("identity", "two-step")) - 0.2
        parameters = [pk.Parameter(f"b{i}") for i in range(len(start) - 1)]
        parameters.append(pk.Parameter(f"b{len(start) - 1}", high=high))
        kept, rest = slice(-1), y - high * x
    options = {"weights": weights if W is None else W, "hac_lags": lags}
    fit = fitted(lambda b: Z * (y - X @ b)[:, None], start, parameters, **options)
    if bound and fit is not None and fit.params.iloc[-1] < high:  # iterating or updating may leave it
        bound, kept, rest = False, slice(None), y

    @cache
    def reference():
        near = fit.params.values[kept] if fit is not None and fit.converged else None
        return exact.linear(rest, X[:, kept], Z, weights, lags, W, near)

    def peer():
        hac = {"weights_method": "hac", "wargs": {"maxlag": lags, "centered": False}}
        steps, first = (
            {"two-step": 2, "iterated": 100}.get(weights, 0),
            np.eye(Z.shape[1]) if W is None else W,
        )
        model = LinearIVGMM(y, X, Z)
        found = model.fit(
            maxiter=steps, inv_weights=np.linalg.inv(first), has_optimal_weights=steps > 0, **hac
        )
        return np.r_[found.params, found.bse]

    ours = judged(fit, reference, Z.shape[1] - X[:, kept].shape[1], kept)
    theirs = None if bound or weights == "cue" else peer_verdict(peer, *allowed(reference()))
    return Trial(f"{kind}, parameters {moved}, instruments' units to 1e{spread}, {weights}", ours, theirs)


def _decays(b, x, m):
    return sum(b[i] * m.exp(-b[i + 1] * x) for i in (0, 2, 4))


def _peaks(b, x, m):
    return b[0] * m.exp(-b[1] * x) + sum(b[i] * m.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))


def _ratio(b, x, m):
    n = len(b) // 2 + 1
    return sum(b[i] * x**i for i in range(n)) / (1 + sum(b[n - 1 + i] * x**i for i in range(1, n)))


CURVES = {
    **dict.fromkeys(("Misra1a", "BoxBOD"), lambda b, x, m: b[0] * (1 - m.exp(-b[1] * x))),
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), _decays),
    **dict.fromkeys(("Gauss1", "Gauss3"), _peaks),
    **dict.fromkeys(("Kirby2", "Hahn1", "Thurber"), _ratio),
    "Misra1b": lambda b, x, m: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x, m: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x, m: b[0] * b[1] * x / (1 + b[1] * x),
    "Chwirut2": lambda b, x, m: m.exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x, m: b[0] * x ** b[1],
    "MGH09": lambda b, x, m: b[0] * (x * x + x * b[1]) / (x * x + x * b[2] + b[3]),
    "MGH10": lambda b, x, m: b[0] * m.exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x, m: b[0] + b[1] * m.exp(-x * b[3]) + b[2] * m.exp(-x * b[4]),
    "Eckerle4": lambda b, x, m: b[0] / b[1] * m.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Rat42": lambda b, x, m: b[0] / (1 + m.exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x, m: b[0] / (1 + m.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x, m: b[0] - b[1] * x - m.atan(b[2] / (x - b[3])) / np.pi,
    "Bennett5": lambda b, x, m: b[0] * (b[1] + x) ** (-1 / b[2]),
}
NIST = json.loads(Path(__file__).with_name("nist.json").read_text(encoding="utf-8"))


@cache
def observations(name):
    """NIST's own, or for a long set 40 like them."""
    if "x" in (entry := NIST[name]):
        return np.array(entry["x"]), np.array(entry["y"])
    x, noise = np.linspace(*entry["range"], 40), np.random.default_rng(0).normal(size=40)
    return x, CURVES[name](entry["certified"], x, np) + entry["deviation"] * noise


def normal_equations(name, b):
    """The residuals times the curve's slopes, which a complex step gives exactly."""
    (x, y), steps = observations(name), 1e-30 * np.abs(NIST[name]["certified"])
    found = CURVES[name](np.moveaxis(b[..., None, :] + 1j * np.diag(steps), -1, 0)[..., None], x, np)
    return (found.imag / steps[:, None] * (y - found.real)).mT


@cache
def root_near(name, point):
    x, y = map(exact.mpfs, observations(name))
    m = SimpleNamespace(**{f: np.frompyfunc(getattr(mpmath, f), 1, 1) for f in ("exp", "atan")})

    def rows(b):
        here, steps = CURVES[name](b, x, m), np.diag(np.abs(b) / 10**22)
        return np.column_stack([(CURVES[name](b + h, x, m) - here) / h.sum() * (y - here) for h in steps])

    with exact.precise():
        return exact.root(rows, exact.mpfs(np.array(point)), 0)


@cache
def least_squares(name):
    (x, y), near = observations(name), np.array(NIST[name]["certified"])
    tight = {
        "x_scale": np.abs(near),
        "jac": "cs",
        "method": "lm",
        "xtol": 1e-15,
        "ftol": 1e-15,
        "gtol": 1e-15,
    }
    return root_near(
        name, tuple(optimize.least_squares(lambda b: y - CURVES[name](b, x, np), near, **tight).x)
    )


def nonlinear(rng):
    name, which = pick(rng, *CURVES), int(rng.integers(2))
    certified, start = np.array(NIST[name]["certified"]), np.array(NIST[name]["starts"][which])
    (moved, A), (mixed, B) = change(rng, np.abs(certified)), change(rng, np.abs(certified))
    shift = (moved != "plain") * pick(rng, 0, 10) * certified * rng.normal(size=len(start))
    inverse, weights = np.linalg.inv(A), pick(rng, "identity", "standardized", *EFFICIENT)

    def rows(c):
        return normal_equations(name, shift + c.T @ A.T) @ B

    def reference(c):
        b, best = shift + A @ c, least_squares(name)
        found = best if (np.abs(b - best.params) < best.bse).all() else root_near(name, tuple(b))
        return exact.Solution(inverse @ (found.params - shift), inverse @ found.cov @ inverse.T, 0)

    class Curve(GMM):
        def momcond(self, params):
            return rows(params)

    def peer():
        model = Curve(observations(name)[1], None, None, k_moms=len(start), k_params=len(start))
        found = model.fit(inverse @ (start - shift), 2, wargs={"centered": False}, optim_args={"disp": 0})
        return np.r_[found.params, found.bse]

    fit = fitted(rows, inverse @ (start - shift), weights=weights, hac_lags=0, vectorized=True)
    ours = judged(fit, lambda: reference(fit.params.values), 0)
    theirs = peer_verdict(peer, *allowed(reference(inverse @ (least_squares(name).params - shift))))
    return Trial(
        f"{name} from start {which + 1}, parameters {moved}, moments {mixed}, {weights}", ours, theirs
    )


def euler(rng):
    N, weights, lags = 100, pick(rng, "identity", *EFFICIENT), int(rng.integers(3))
    growth = 0.005 + pk.process.VARMA([[[0.7]]], None, [[1e-4]]).simulate(N + 2, rng)[:, 0]
    rate = np.exp(2 * growth + 0.005 * errors(rng, N + 2)) / 0.99
    Z = np.c_[np.ones(N), np.exp(growth[1:-1]), rate[1:-1], np.exp(growth[:-2])]
    Z *= 10 ** (rng.uniform(-1, 1, 4) * (spread := pick(rng, 0, 2, 4)))
    (moved, A), data = change(rng, np.array([0.1, 1])), (Z, growth[2:], rate[2:])
    start = np.linalg.solve(A, pick(rng, [0.99, 1], [0.5, 5], [1.5, -10], [0.9, 30]))

    def rows(c, A=A, data=data):
        (beta, gamma), (Z, growth, rate) = A @ c, data
        return Z * (beta * np.exp(-gamma * growth) * rate - 1)[:, None]

    fit = fitted(rows, start, weights=weights, hac_lags=lags)

    def reference():
        first = fitted(rows, start, weights="identity", hac_lags=lags) if weights == "two-step" else fit
        near, given = (
            [exact.decimals(one.params.values) for one in (first, fit)],
            [*map(exact.decimals, data)],
        )

        def exact_rows(c):
            return rows(c, exact.decimals(A), given)

        def least(W, step):
            near[step] = exact.minimum(lambda c: (g := exact_rows(c).sum(axis=0)) @ W @ g, near[step])
            return near[step]

        with exact.precise(60):
            return exact.estimate(exact_rows, least, exact.decimals(np.eye(4)), weights, lags, near[1])

    return Trial(
        f"parameters {moved}, instruments' units to 1e{spread}, {weights}", judged(fit, reference, 2)
    )


RIDGES = {
    "a sum": lambda a, b: a + b,
    "a sum with a small term": lambda a, b: a + 1e-6 * b,
    "a product": lambda a, b: a * b,
    "a curve": lambda a, b: a + np.exp(b / 3),
}


def ridge(rng):
    X, y = design(rng, kind := pick(rng, "years", "Pontius", "collinear"))
    X, shape, weights = X[:, :3], pick(rng, *RIDGES), pick(rng, "given", "two-step", "iterated")
    Z, units = np.c_[X, rng.normal(size=(len(y), 2))], 10 ** rng.uniform(-6, 6, 2) ** pick(rng, 0, 1)
    start = np.r_[rng.uniform(0.5, 2, 2) / units, np.zeros(X.shape[1] - 1)]

    def rows(b):
        return Z * (y - X @ np.r_[RIDGES[shape](*b[:2] * units), b[2:]])[:, None]

    W = np.diag(1 / rows(start).var(axis=0))
    options = {"weights": weights, "first_step": W} if weights in EFFICIENT else {"weights": W}
    fit = fitted(rows, start, hac_lags=1, **options)

    def reference():
        near = np.r_[RIDGES[shape](*fit.params.values[:2] * units), fit.params.values[2:]]
        found = exact.linear(y, X, Z, weights, 1, W, near)
        return exact.Solution(found.params[1:], found.cov[1:, 1:], found.j)

    ours = judged(fit, reference, 2, slice(2, None), ridges=1)
    named = ours != RIGHT or fit.bse[:2].isna().all()
    return Trial(f"{kind}, {shape}, {weights}", ours if named else WRONG)


def ready_model(rng):
    name = pick(rng, *(name for name in POINTS if name != "irregular"))
    (model, theta, _), weights = POINTS[name], pick(rng, "identity", "standardized", "two-step")
    data = model.simulate(theta, rows := pick(rng, 200, 1000), rng)
    fit = model.fit(data, "gmm", weights=weights, hac_lags=2)
    description = f"{name}, {rows} rows, {weights}"
    if not fit.converged or (fit.bse.isna() & ~fit._fit.peaks.on_bound[0]).any():
        return Trial(f"{description}: {[note.partition(':')[0] for note in fit.notes]}", DECLINED)

    # Along the search's own coordinates, which can hold any kind of bound.
    conditions, zero = Autocovariances(fit._fit.problem, fit._fit.problem.criterion), np.zeros(1, int)
    theta, free = fit.params.to_numpy()[None], ~fit._fit.peaks.on_bound[0]
    coordinates = Coordinates(model._space, np.ones(len(free), bool), theta, fit._fit.scale[None])
    reach, rule = np.arange(1, 5), np.array([672, -168, 32, -3]) / 840

    def along(step):
        moves = step * np.multiply.outer(np.r_[reach, -reach], np.eye(len(free))[free]).reshape(-1, len(free))
        points = coordinates.decode(coordinates.encode(theta, zero)[:, None] + moves, zero)[0]
        found = np.c_[points, conditions.means(points, zero.repeat(len(points)))].reshape(8, free.sum(), -1)
        return np.tensordot(np.r_[rule, -rule], found, 1).T / step

    tries = [along(step) for step in 0.02 / 3.0 ** np.arange(7)]
    gaps = np.abs(np.diff(tries, axis=0))[:, len(free) :].max(axis=1)
    best = np.array(tries)[np.nanargmin(gaps, axis=0) + 1, :, np.arange(free.sum())].T
    moved, D = best[: len(free)], exact.decimals(best[len(free) :])

    with exact.precise():
        f = exact.decimals(conditions.rows(theta, zero)[0])
        if weights == "two-step":
            first = model.fit(data, "gmm", weights="standardized", hac_lags=2).params.to_numpy()[None]
            W = exact.solve(
                exact.newey_west(exact.decimals(conditions.rows(first, zero)[0]), 2), exact.identity(D)
            )
        else:
            W = exact.decimals(np.diag(conditions.factors(weights, theta, zero)[0] ** 2))
        step = exact.solve(D.T @ W @ D, D.T @ W @ f.sum(axis=0) / len(f))
        found = exact.inference(-step, f, D, W, 2, weights == "two-step")
    right = exact.Solution(
        (theta[0] + moved @ found.params)[free], (moved @ found.cov @ moved.T)[free][:, free], found.j
    )
    return Trial(description, judged(fit, lambda: right, len(D) - free.sum(), free))


FAMILIES = [
    Family("GMM: linear regressions", regression, 150, 6),
    Family("GMM: instrumental variables", instrumented, 100, 4),
    Family("GMM: NIST's nonlinear regressions", nonlinear, 20, 1),
    Family("GMM: Euler equations", euler, 40, 2),
    Family("GMM: ridges", ridge, 30, 2),
    Family("GMM: ready models", ready_model, 24, 1),
]
