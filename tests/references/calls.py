"""Public calls that between them reach every kernel: (function, its arrays).

The arrays hold small whole numbers, so that every numeric type holds them exactly.
"""

import numpy as np

import pykernel as pk
from pykernel import process
from pykernel._linalg import lyapunov
from pykernel.criteria.criterion import Data
from pykernel.criteria.slopes import filter_slopes
from pykernel.models import VAR, Equations, FactorDemand
from pykernel.process.diffuse import diffuse_start
from references.wrapped import model_of

_rng = np.random.default_rng(0)
Y = _rng.integers(0, 9, (30, 2))
TIMES = np.cumsum(_rng.integers(1, 4, 30))
COV, IMPACT, DESIGN = np.array([[2, 1], [1, 3]]), np.array([[1, 0], [2, 1]]), np.array([[1, 2], [0, 1]])
NILPOTENT, DRIFT = np.array([[0, 1], [0, 0]]), np.array([[-2, 1], [0, -1]])
NUMERATOR = np.array([IMPACT, DESIGN])
SYSTEM = NILPOTENT, IMPACT, DESIGN, COV, np.array([1, 2])
RATIONAL = np.array([4, 2, 1]), NUMERATOR, COV
ASSET = Equations("p = p(+1)/a + x; x = x(-1)/b + e", ["p"], [pk.Parameter("a"), pk.Parameter("b")], ["e"])
DRIFTING = Equations("x = 1 + x(-1)/a + e", ["x"], [pk.Parameter("a")], ["e"])
GROWTH = {"equations": "k = k(-1)^(1/a)*exp(e) + 1", "series": ["k"], "shocks": ["e"], "initial": {"k": 2}}
SEARCHED = Equations(**GROWTH, parameters=[pk.Parameter("a", start=2)])
CLOSED = Equations("x = a*sqrt(x(-1)) + e", ["x"], [pk.Parameter("a")], ["e"], steady_state={"x": "a^2"})
WIDE = VAR(2, 3)
_HELD = dict(zip(WIDE.param_names, [0.1] * 12 + [1, 1, 0, 4, 4], strict=True))


def by(**options):
    return lambda y, *system: pk.loglike(process.StateSpace(*system), y, **options)


def uneven(times, *system):
    return pk.sample(process.ContinuousStateSpace(*system), ["point", "average"], times=times)


def smoothed(model, y, params):
    return np.asarray(model.fit(y, fixed=params).smooth().predicted_mean)


def irregular_smoothed(y, times):
    model = FactorDemand(times=times)
    return smoothed(model, y, dict(zip(model.param_names, [0.5, 1, 2, 2.83, 2], strict=True)))


def smoothed_as_given(given, y):
    return np.asarray(model_of(given).at([], y).smooth().predicted_mean)


def close_roots(cov):
    """Too close for double precision."""
    return process.VARMA(-np.poly([0.95] * 4)[1:, None, None], None, cov).state_space()


def smooth_flow(cov, roots=(-0.01,) * 6):
    return process.ContinuousRational(np.poly(roots)[::-1], np.ones((1, 1, 1)), cov)


def moment_study(params):
    options = {"method": "gmm", "lags": 2, "start": [[0.1, 1], [0.2, 2]], "progress": False}
    return pk.monte_carlo(VAR(1, 1, trend="n"), params, 40, 2, **options).params.to_numpy()


def precise_derivatives(cov):
    system, wanted = close_roots(cov), np.ones((4, 4), bool)
    return filter_slopes(system, 1, Data(1.0 * Y[:, :1]), True, wanted, wanted[:1]).process[0]


CALLS = {
    "roots": (process.roots, [np.array([[4, 2, 1], [1, 3, 2]])]),
    "spectral factor": (process.spectral_factor, [np.array([[5, 2, 0], [9, 1, 2]])]),
    "rational": (lambda *a: pk.sample(process.Rational(*a), "average", 3).autocov(4), RATIONAL),
    "rational paths": (lambda *a: process.Rational(*a).simulate(9, rng=0), RATIONAL),
    "state": (lambda *a: process.StateSpace(*a).autocov(3), SYSTEM),
    "state paths": (lambda *a: process.StateSpace(*a).simulate(9, rng=0), SYSTEM),
    "unit roots": (lambda *a: diffuse_start(process.StateSpace(*a)).variance, [DESIGN, *SYSTEM[1:]]),
    "diffuse": (by(initialization="diffuse", presample=2), [Y, DESIGN, *SYSTEM[1:]]),
    "error variances": (lambda y, h, *a: by(error_variances=h)(y, *a), [Y, Y, *SYSTEM]),
    "toeplitz": (pk.toeplitz_loglike, [np.array([4 * COV, IMPACT, 0 * COV]), Y[:3]]),
    **{name: (by(algorithm=name), [Y, *SYSTEM]) for name in ("lowrank", "kalman", "dense")},
    **{name: (by(method=name), [Y, *SYSTEM]) for name in ("whittle", "conditional")},
    "residuals": (
        lambda y, *a: pk.loglike(process.VARMA(*a), y, "conditional"),
        [Y, NILPOTENT[None], NILPOTENT[None], COV],
    ),
    "smoother": (lambda y: smoothed(WIDE.replace(measurement_error=["y1"]), y, _HELD | {"noise.y1": 1}), [Y]),
    "adjoint": (lambda y: WIDE.fit(y, maxiter=2).params.to_numpy(), [_rng.integers(0, 9, (400, 2))]),
    "covariogram": (
        lambda lags, *a: process.ContinuousStateSpace(*a).covariogram(lags),
        [np.array([0, 1, 3]), DRIFT, IMPACT, DESIGN, COV],
    ),
    "residues": (lambda *a: process.ContinuousRational(*a).autocov(3), [np.array([2, 3, 1]), NUMERATOR, COV]),
    "irregular": (lambda y, *a: pk.loglike(uneven(*a), y), [Y, TIMES, DRIFT, IMPACT]),
    "irregular paths": (lambda *a: uneven(*a).simulate(30, rng=0), [TIMES, DRIFT, IMPACT]),
    "irregular smoother": (irregular_smoothed, [Y, TIMES]),
    "equations": (ASSET.loglike, [np.array([[2, 3], [3, 2]]), Y[:, :1]]),
    "qz": (lambda params: ASSET.solve(params).rules.to_numpy(), [np.array([2, 3])]),
    "equations' gradient": (ASSET.score, [np.array([[2, 3], [3, 2]]), Y[:, :1]]),
    "roots of equations": (lambda params: np.abs(ASSET.solve(params).roots), [np.array([2, 3])]),
    "steady state": (DRIFTING.loglike, [np.array([[2], [3]]), Y[:, :1]]),
    "nonlinear steady state": (SEARCHED.score, [np.array([[2], [3]]), Y[:, :1]]),
    "given steady state": (CLOSED.loglike, [np.array([[2], [3]]), Y[:, :1]]),
    "transfer function": (lambda *a: process.StateSpace(*a).spectrum([0, 1]).real, SYSTEM),
    "moments": (lambda y: VAR(2, 1).fit(y, "gmm", lags=2, random_starts=2).params.to_numpy(), [Y]),
    "study of moments": (moment_study, [np.array([0, 1])]),
    "precise variance": (
        lambda cov: lyapunov((s := close_roots(cov)).transition, s.cov * np.eye(4)),
        [COV[:1, :1]],
    ),
    "precise paths": (lambda cov: close_roots(cov).simulate(9, rng=0), [COV[:1, :1]]),
    "precise likelihood": (lambda y, cov: pk.loglike(close_roots(cov), y), [Y[:, :1], COV[:1, :1]]),
    "persistent Whittle": (
        lambda y, cov: pk.loglike(close_roots(cov), y, "whittle"),
        [Y[:, :1], COV[:1, :1]],
    ),
    "precise toeplitz": (lambda y: pk.toeplitz_loglike(close_roots([[1]]).autocov(29), y), [Y[:, :1]]),
    "precise adjoint": (precise_derivatives, [COV[:1, :1]]),
    "precise smoother": (
        lambda cov: np.asarray(model_of(close_roots(cov)).at([], Y[:, :1]).smoothed_shocks().predicted_mean),
        [COV[:1, :1]],
    ),
    "smoother from a ratio": (
        lambda y, cov: smoothed_as_given(process.Rational(3 * np.poly([0.95] * 4), [[[1]]], cov), y),
        [Y[:, :1], COV[:1, :1]],
    ),
    "smoother from a flow": (lambda y, cov: smoothed_as_given(smooth_flow(cov), y), [Y[:, :1], COV[:1, :1]]),
    "drawn paths": (
        lambda y, *a: model_of(process.StateSpace(*a)).at([], y).draw_paths(2, rng=0).to_numpy(),
        [Y, *SYSTEM],
    ),
    "precise spectrum": (lambda cov: close_roots(cov).spectrum([0, 0.01]).real, [COV[:1, :1]]),
    "precise Wold form": (lambda cov: close_roots(cov).wold().cov, [COV[:1, :1]]),
    "precise residuals": (
        lambda y, cov: pk.loglike(
            process.VARMA(None, np.poly([0.99] * 8)[1:, None, None], cov), y, "conditional"
        ),
        [np.tile(Y[:, :1], (10, 1)), COV[:1, :1]],
    ),
    "precise flow": (lambda y, cov: pk.loglike(smooth_flow(cov), y), [Y[:, :1], COV[:1, :1]]),
    "precise flow's paths": (
        lambda times, cov: pk.sample(smooth_flow(cov, [-1] * 12), times=times).simulate(30, rng=0),
        [TIMES, COV[:1, :1]],
    ),
    "precise covariogram": (lambda cov: smooth_flow(cov).state_space().autocov(2), [COV[:1, :1]]),
    "hac": (lambda x: pk.hac(x, 3), [Y]),
    "hac by transform": (lambda x: pk.hac(x, 3, "quadratic-spectral"), [_rng.integers(0, 9, (400, 2))]),
}


def plainly(name):
    function, arrays = CALLS[name]
    return function(*(array.astype(float) for array in arrays))
