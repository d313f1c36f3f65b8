"""Standard errors of the three likelihoods. Right means converged, at the peak, and within 1%.

Autoregressions are held to mpmath's derivatives of likelihoods written apart from the package, at mpmath's
own peak: up to 8 clustered roots, US series in log levels with trends and restrictions, and a user's class
whose parameters are mixed by a matrix of condition up to 1e8, in units from 1e-30 to 1e30, alone or in a
study. The peer is statsmodels' SARIMAX with cov_type="approx". Sandwich errors, the delta method and Wald
tests are held to a regression's closed forms.

mpmath is too slow for the ready models. Their reference is Richardson's rule, accepted only when two
extrapolations agree to 0.05%. It differences a dense Gaussian density of the model's autocovariances for the
exact likelihood, and `loglike` itself for the other two. Estimates on a bound are held there. A fit that
ends on a ridge counts as declined.

An estimate on its bound is held to the fit that fixes it there, and a true ridge must be named in full.
"""

from functools import cache
from types import SimpleNamespace

import numpy as np
from references.hessians import Autoregression, dense_likelihoods, precise_peak, richardson
from references.points import POINTS
from scipy import signal
from statsmodels.tsa.statespace.sarimax import SARIMAX

import pykernel as pk
from audit.trials import DECLINED, RIGHT, WRONG, Family, Trial, peer_verdict, verdict
from pykernel import models

METHODS = ("exact", "conditional", "whittle")
SHORT = 1e-4  # of the peak's height, past which "converged" is wrong


def lengths(root):
    return np.hypot.reduce(root, axis=1)


def judged(fit, gain, root):
    right = lengths(root)
    if not fit.converged:
        return DECLINED
    found = verdict(lambda: fit.bse[right > 0], right[right > 0], 0.01 * right[right > 0])
    return WRONG if gain > SHORT else found


def against_mpmath(fit, likelihood):
    if not fit.converged:
        return DECLINED
    free = [name not in fit.fixed for name in fit.params.index]
    try:
        return judged(fit, *precise_peak(likelihood, fit.params, free)[1:])
    except ValueError:  # no peak is near
        return WRONG if fit.bse.notna().any() else DECLINED


def autoregression(rng, roots, T):
    burn = int(40 / (1 - np.abs(roots).max()))
    return signal.lfilter([1], np.poly(roots).real, rng.normal(size=T + burn))[burn:, None]


def clustered(rng):
    count, T = rng.integers(1, 9), rng.choice([100, 300])
    modulus = 1 - 10 ** rng.uniform(max(-3, -7 / count), -0.7)
    roots = modulus * (1 - (1 - modulus) * rng.uniform(0, 0.3, count)) + 0j
    if rng.random() < 0.4:
        pairs = count // 2
        roots[:pairs] *= np.exp(1j * rng.uniform(0.05, 1))
        roots[pairs : 2 * pairs] = roots[:pairs].conj()
    method, unit = rng.choice(METHODS, p=[0.6, 0.2, 0.2]), 10.0 ** rng.choice([0, 0, -40, 40])
    y = unit * autoregression(rng, roots, T)
    likelihood, description = Autoregression(y, count, 0, method), f"{count} roots at {modulus:.4f}, {method}"
    try:
        if method == "conditional":  # a lag that is held at zero rules the closed form out
            likelihood = Autoregression(y, count + 1, 0, method)
            fit = models.VAR(1, count + 1, trend="n").fit(y, method, fixed={f"L{count + 1}.y1.y1": 0})
        else:
            fit = models.VAR(1, count, trend="n").fit(y, method)
    except ValueError:
        fit = None
    ours = against_mpmath(fit, likelihood) if fit else DECLINED
    if method != "exact":
        return Trial(description, ours)

    def theirs():
        found = SARIMAX(y, order=(count, 0, 0)).fit(disp=False, cov_type="approx", maxiter=200)
        return found.bse / lengths(precise_peak(likelihood, found.params if ours != RIGHT else fit.params)[2])

    return Trial(description, ours, peer_verdict(theirs, 1, 0.01))


@cache
def levels():
    return 100 * np.log(pk.datasets.us_monthly().loc["1965":"2007"].drop(columns=["tb3ms", "gs10", "unrate"]))


def in_levels(rng):
    names = list(rng.choice(levels().columns, rng.choice([1, 2, 2]), replace=False))
    first, T = rng.integers(0, 200), rng.integers(150, 316)
    y = levels()[names].to_numpy()[first : first + T]
    trend, method, lags = (
        rng.choice(["c", "ct", "ctt"]),
        rng.choice(METHODS[:2]),
        rng.integers(2, 6 - len(names)),
    )
    lags = 2 if len(names) == 2 else lags
    model, fixed = models.VAR(names, lags, trend=trend), {}
    if method == "conditional" or rng.random() < 0.3:
        fixed = {f"L{lags}.{names[-1]}.{names[0]}": 0}
    likelihood = Autoregression(y, lags, len(trend), method)
    ours = against_mpmath(model.fit(y, method, fixed=fixed), likelihood)
    return Trial(f"{model!r}, {method}, rows {first} to {first + T}, fixed {list(fixed)}", ours)


class Mixed(pk.Model):
    """An autoregression whose coefficients are `matrix` times the parameters."""

    series = ("y",)

    def __init__(self, matrix):
        super().__init__()
        self.matrix = matrix
        self.parameters = [pk.Parameter("x", names=[f"x{i}" for i in range(len(matrix))]), pk.Deviation("sd")]

    def process(self, p):
        lags = (p.x[:, None] * self.matrix).sum(axis=-1)
        return pk.process.VARMA(lags[..., None, None], None, p.sd[:, None, None] ** 2)

    def reference(self, y, method):
        plain = Autoregression(y, len(self.matrix), 0, method)
        return lambda theta: plain(np.append(self.matrix @ theta[:-1], theta[-1] ** 2))


def mixed(rng, digits, units):
    k, method, size = rng.integers(2, 4), rng.choice(METHODS), 10.0 ** rng.uniform(-units, units)
    turns = np.linalg.qr(rng.normal(size=(2, k, k))).Q if digits else [np.eye(k)] * 2
    digits, scales = rng.uniform(0, digits), 10.0 ** rng.uniform(-units, units, k)
    model = Mixed(turns[0] * np.logspace(0, -digits, k) @ turns[1] * scales)
    roots = rng.uniform(-0.5, 0.9, k)
    y = size * autoregression(rng, roots, 150)
    start = None
    if rng.random() < 0.5:
        start = [
            *np.linalg.solve(model.matrix, -np.poly(rng.uniform(-0.5, 0.5, k))[1:]),
            size * rng.uniform(0.3, 3),
        ]
    description = f"condition 1e{digits:.0f}, scales {scales}, {method}, start {start is not None}"
    return Trial(description, against_mpmath(model.fit(y, method, start=start), model.reference(y, method)))


def in_a_study(rng):
    digits, scales, method = rng.uniform(0, 7), 10 ** rng.uniform(-6, 6, 2), rng.choice(METHODS)
    turns = np.linalg.qr(rng.normal(size=(2, 2, 2))).Q
    model = Mixed(turns[0] * [1, 10**-digits] @ turns[1] * scales)
    point = [*np.linalg.solve(model.matrix, -np.poly(rng.uniform(-0.5, 0.9, 2))[1:]), 1]
    study = pk.monte_carlo(
        model, point, 150, 2, int(rng.integers(2**31)), method=method, progress=False, threads=1
    )
    row, description = study.table.iloc[1], f"condition 1e{digits:.0f}, scales {scales}, {method}"
    params, bse = (
        row[[f"{kind}{name}" for name in model.param_names]].astype(float) for kind in ("", "bse.")
    )
    fit = SimpleNamespace(converged=row["converged"], params=params, bse=bse, fixed={})
    return Trial(description, against_mpmath(fit, model.reference(np.asarray(study.sample(1)), method)))


def regression(rng):
    lags, T, modulus = rng.integers(1, 5), rng.choice([200, 600]), rng.uniform(0.5, 0.97)
    shocks = rng.standard_t(6, T + 2000)
    y = signal.lfilter([1], np.poly([modulus] * lags), shocks)[2000:] + 10 ** rng.uniform(0, 4)
    robust = rng.random() < 0.5
    fit = models.VAR(["y"], lags + 1).fit(
        y, "conditional", fixed={f"L{lags + 1}.y.y": 0}, cov_type="sandwich" if robust else "hessian"
    )
    y = y - y.mean()
    q, r = np.linalg.qr(
        np.column_stack([*(y[lags + 1 - j : T - j] for j in range(1, lags + 1)), 1 + 0 * y[lags + 1 :]])
    )
    residuals = y[lags + 1 :] - q @ (q.T @ y[lags + 1 :])
    b = np.linalg.solve(r, q.T @ y[lags + 1 :])[:lags]
    root = np.linalg.solve(r, q.T * (residuals if robust else residuals.std()))[:lags]
    names, null = list(fit.params.index[:lags]), -np.poly([modulus] * lags)[1:]
    wald = np.linalg.norm(np.linalg.solve(np.linalg.qr(root.T).R.T, b - null))
    right = np.r_[lengths(root), np.linalg.norm(root.sum(axis=0)) / (1 - b.sum()) ** 2, wald, wald]

    def ours():
        multiplier = fit.delta(lambda p: 1 / (1 - sum(p[name] for name in names))).bse
        tests = dict(zip(names, null, strict=True)), lambda p: {n: p[n] - v for n, v in tests[0].items()}
        return np.r_[fit.bse[names], multiplier, [np.sqrt(fit.wald_test(test).statistic) for test in tests]]

    found = verdict(ours, right, 0.01 * right) if fit.converged else DECLINED
    return Trial(f"{lags} roots at {modulus:.3f}, sandwich {robust}", found)


WAGE = POINTS["PredeterminedWage"][1]
EQUATIONS = models.Equations(
    ["u = rho*u(-1) + e", "p = 0.9*p(+1) + k*u + v"],
    ["p", "u"],
    [pk.Parameter("rho", -1, 1), pk.Parameter("k"), pk.Deviation("s"), pk.Deviation("t")],
    {"e": "s", "v": "t"},
)
# The model, a point, and what must be held there for the rest to be identified.
READY = {
    "Taylor": (*POINTS["Taylor"][:2], []),
    "ContinuousTaylor": (models.ContinuousTaylor(2), [0.4, 0.1, 5, 12, 2], []),
    "LaborDemand": (
        models.LaborDemand(2),
        [0.1, 30, 5, 0.6, 0.2, 0.8, -0.2, 0.1, 0.3, 0.01, 0.05, 0.005, 0.01],
        [],
    ),
    "LaborProjection": (
        models.LaborProjection(2, 1),
        [0.1, 3, 1, 0.8, -0.2, 0.5, 0, 0, 0.3, 0.1, 0.3, 0.05, 0.01],
        [],
    ),
    "PredeterminedWage": (models.PredeterminedWage(), WAGE, ["delta2", "gamma", "f1", "d"]),
    "FlexibleWage": (models.FlexibleWage(), [*WAGE[:7], 1, 1, 0.2], ["delta2", "gamma", "f1"]),
    "DemandSupply": (*POINTS["DemandSupply"][:2], ["Phi", "sd_eps", "sd_tau"]),
    "FactorDemand": (*POINTS["FactorDemand"][:2], []),
    "InterrelatedFactorDemand": (models.InterrelatedFactorDemand(1), [1, 2, 0.7, 1, 3], []),
    "LucasPrescott": (models.LucasPrescott(), [1, 1, 0.3, 0.7, 0.5, 2], ["rho"]),
    "Cagan": (*POINTS["Cagan"][:2], []),
    "Dornbusch": (models.Dornbusch(), [-1.5, 0.5, 0.4, 0.8, 1, 1, 1], []),
    "VAR": (models.VAR(2, N=2, sampling="average", trend="n"), [0.7, 0.1, 0.2, 0.5, 1, 1.5, 0.3], []),
    "VARMA": (models.VARMA(1, (2, 1), trend="n"), [1.2, -0.5, 0.5, 1], []),
    "Equations": (EQUATIONS, [0.8, 0.3, 1, 0.5], []),
    "from_mod": (*POINTS["a .mod file"][:2], []),
}


def ready(name):
    model, point, held = READY[name]

    def case(rng):
        method, T = rng.choice(METHODS), rng.integers(60, 90)
        y = model.simulate(point, T, rng)
        fixed = {label: point[model.param_names.index(label)] for label in held}
        fit, description = model.fit(y, method, fixed=fixed), f"{name}, {method}, T = {T}"
        singular = any("singular" in note for note in fit.notes if note.startswith("On a bound"))
        if not fit.converged or singular or any(note.startswith("Not identified") for note in fit.notes):
            return Trial(f"{description}: {fit.notes[0][:60]}", DECLINED)

        def likelihood(theta):
            if method == "exact":
                return dense_likelihoods(model.autocov(theta, T - 1), y)
            return model.loglike(theta, y, method)

        cov, errors = np.nan_to_num(fit.cov_params()), np.nan_to_num(fit.bse)
        given = errors > 0
        values, vectors = np.linalg.eigh((cov / np.outer(errors, errors))[np.ix_(given, given)])
        directions = np.diag(errors)[:, given] @ vectors * np.sqrt(np.abs(values))
        found = richardson(likelihood, fit.params.to_numpy(), directions)
        if found is None:  # an error that no reference bears out counts against us
            return Trial(f"{description}: the reference does not settle", WRONG)
        withheld = any("withheld" in note for note in fit.notes)
        return Trial(description, DECLINED if withheld else judged(fit, *found))

    def guarded(rng):
        with np.errstate(all="ignore"):
            return case(rng)

    return Family(f"Standard errors: `{name}`, all three likelihoods", guarded, 9, int(len(point) < 5))


def on_bound(rng):
    """Data whose first autocorrelation is negative, for models in which it cannot be."""
    N, (low, width) = rng.choice([1, 2, 3, 4, 12, 52]), rng.uniform([-2, 0.3], [2, 3])
    root, domain, bound = [
        ("x^dt", (0, 1), 0),
        ("(sqrt(x)/(1 + sqrt(x)))^dt", (0, np.inf), 0),
        (f"(({low + width} - x)/{1.01 * width})^dt", (low, low + width), low + width),
        (f"((x - ({low}))/{1.01 * width})^dt", (low, low + width), low),
    ][rng.integers(4)]
    noisy, method, e = rng.random() < 0.4, rng.choice(METHODS), rng.normal(size=(201, 2))
    y = 10 ** rng.uniform(-8, 8) * (e[1:] - 0.4 * e[:-1])
    y[:, 1] = signal.lfilter([1, 1.2, 0.4], [1, -0.5], y[:, 1])  # too smooth to have any noise
    model = models.Equations(
        [f"y = {root}*y(-1) + e", "w = r^dt*w(-1) + v"],
        ["y", "w"],
        [pk.Parameter("x", *domain), pk.Parameter("r", 0, 1), pk.Deviation("s"), pk.Deviation("t")],
        {"e": "s*sqrt(dt)", "v": "t*sqrt(dt)"},
        N=N,
        sampling="average",
        measurement_error=["w"] * noisy,
    )
    fit, held = (
        model.fit(y, method),
        model.fit(y, method, fixed={"x": bound} | ({"noise.w": 0} if noisy else {})),
    )
    free, description = held.bse.notna(), f"{root}, N = {N}, {method}, noise {noisy}"
    if not (fit.converged and held.converged):
        return Trial(description, DECLINED)
    right = np.r_[held.bse[free], held.params[free], held.llf, bound]
    tolerance = np.r_[0.01 * held.bse[free], 0.01 * held.bse[free], 1e-5, 0]
    found = verdict(
        lambda: np.r_[fit.bse[free], fit.params[free], fit.llf, fit.params["x"]], right, tolerance
    )
    return Trial(description, found)


def ridge(rng):
    """The root is one function of a and b. The deviation's error is that of the model without the ridge."""
    u, method = 10 ** rng.uniform(-6, 6), rng.choice(METHODS)
    form = rng.choice([f"{u}*a*b", f"0.1*a + {u}*b - 0.1", f"a/(1 + {u}*b^2)", f"0.5*a^2 + 0*{u}*b"])
    starts = {"a": 0.5, "b": 1 / u / 2} if rng.random() < 0.5 or u > 1 else {"a": 0.5, "b": 1}
    parameters = [*(pk.Parameter(name, start=value) for name, value in starts.items()), pk.Deviation("s")]
    y = 10 ** rng.uniform(-8, 8) * autoregression(rng, [0.6], 200)
    fit = models.Equations(f"y = ({form})*y(-1) + e", ["y"], parameters, {"e": "s"}).fit(y, method)
    plain = models.Equations("y = a*y(-1) + e", ["y"], parameters[::2], {"e": "s"}).fit(y, method)
    if not fit.converged:
        return Trial(f"{form}, {method}", DECLINED)
    named = fit.bse.isna().tolist() == ["0*" not in form[:12], True, False] and fit.df_model == 2
    named &= any(note.startswith("Flat direction") for note in fit.notes) and fit.llf > plain.llf - SHORT
    found = verdict(lambda: fit.bse["s"], plain.bse["s"], 0.01 * plain.bse["s"])
    return Trial(f"{form}, {method}", found if named else WRONG)


FAMILIES = [
    Family("Standard errors: up to 8 clustered roots", clustered, 60, 1),
    Family("Standard errors: VARs in log levels, with trends and restrictions", in_levels, 24, 0),
    Family("Standard errors: parameters and data in any units", lambda rng: mixed(rng, 0, 30), 50, 2),
    Family("Standard errors: nearly collinear parameters", lambda rng: mixed(rng, 8, 3), 70, 2),
    Family("Sandwich errors, the delta method and Wald tests", regression, 100, 4),
    Family("Estimates on a bound", on_bound, 40, 2),
    Family("True ridges", ridge, 40, 2),
    *map(ready, READY),
    Family("Standard errors: collinear parameters in a Monte Carlo study", in_a_study, 40, 1),
]
