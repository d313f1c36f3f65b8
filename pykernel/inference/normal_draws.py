"""Points from the normal distribution of a fit's estimates, where the model has a solution."""

from collections.abc import Callable
from itertools import compress

import numpy as np
from scipy import special

from .._arrays import Array, Mask, listed, require_size, whole_number
from .._kernels import status
from .._linalg import solve
from ..optimize.coordinates import Coordinates
from ..optimize.examine import AT_EDGE, FAILURES, TOO_ROUGH
from ..process.draws import Seed, generator
from ..process.varma import VARMA
from .fitted import Fit

ROUND = 250  # draws made at a time, so that more of them only add to the first ones
MOST_DRAWN, MOST_SOLVED = 1000, 30  # for each draw that is wanted
MANY_REDRAWN = 0.05
NOT_NORMAL = 2.0  # the likelihood's median fall at the draws, over what a normal shape implies
BOOTSTRAP = "`pykernel.bootstrap(results).bands()`"


def lacks_curvature(fit: Fit) -> bool:
    """Whether a likelihood was climbed as far as it can be, to a point where no covariance can be had."""
    return fit.is_likelihood and fit.peaks.outcome[0] in (AT_EDGE, TOO_ROUGH)


def _other_ways(fit: Fit) -> str:
    ways = {"`bands(method='likelihood')`": fit.is_likelihood, BOOTSTRAP: fit.converged}
    return " or ".join(compress(ways, ways.values())) or "other starts"


def _directions(fit: Fit) -> Array:
    """(k, directions), each one standard error long, and none along a ridge."""
    spread = fit.peaks.spread[0][:, fit.peaks.spread[0].any(axis=0)]
    if not fit.deficiency or not spread.size:
        return spread
    # Rounding can give a ridge some curvature, and so a long but finite standard error.
    unseen = len(fit.deficiency.ridges) - int(fit.peaks.flat[0].any(axis=0).sum())
    relative = spread / np.fmax(np.abs(fit.theta), fit.scale)[:, None]
    _, lengths, turn = np.linalg.svd(relative[fit.space.among(fit.on_ridges)])
    return np.asarray(spread @ turn[int((lengths[: max(unseen, 0)] > 1).sum()) :].T)


def _placing(fit: Fit, directions: Array) -> Callable[[Array], Array]:
    """From standard normal numbers (draws, directions) to points.

    They lie along straight lines, but for a covariance matrix on the edge of its domain, or a parameter on
    a bound that moves with another. Those follow the edge, in the search's own coordinates.
    """
    space, theta, pinned, row = fit.space, fit.theta, fit.peaks.on_bound[0], np.zeros(1, np.intp)
    bent = np.zeros(len(theta), bool)
    for _, where in space.covariances():
        bent[where] = pinned[where].any() & fit.free[where]
    coordinates = Coordinates(space, bent, theta[None], 1e3 * np.fmax(np.abs(theta), fit.scale)[None])
    moves = np.zeros((bent.sum(), directions.shape[1]))
    if bent.any():
        z, loose = coordinates.encode(theta[None], row), ~pinned[bent]
        tangents = coordinates.tangents(z, row)[0][bent & ~pinned][:, loose]
        moves[loose] = np.linalg.solve(tangents, directions[bent & ~pinned])

    def place(normal: Array) -> Array:
        points = theta + normal @ directions.T
        if bent.any():
            points[:, bent] = coordinates.decode((z + normal @ moves.T)[None], row)[0][:, bent]
        points[:, pinned & ~bent] = theta[pinned & ~bent]
        for i, j, factor in space.floors:
            if pinned[i]:
                points[:, i] = factor * points[:, j]
        return np.asarray(points)

    return place


def _by_intercepts(fit: Fit, points: Array) -> Array:
    """The points, with means and trends moved so that a conditional autoregression's intercepts are normal.

    A mean is an intercept over one less the sum of the lags, so near a unit root it is far from normal.
    """
    problem, spread = fit.problem, np.linalg.norm(fit.peaks.spread[0], axis=1)
    terms = [i for i in range(len(spread))[fit.space.slices["_mean"][1]] if spread[i] > 0]
    if fit.presample is None or not terms:
        return points
    if not isinstance(process := problem.process(both := np.vstack([fit.theta, points])), VARMA):
        return points
    T, lags = problem.values.shape[1], process.ar.shape[-3]
    means = problem.mean(fit.theta + np.vstack([0 * spread, np.diag(spread)[terms]]), T)
    effects = np.broadcast_to(np.moveaxis(means[1:] - means[0], 0, -1), (T, process.nseries, len(terms)))
    units = np.nanstd(problem.values[0], axis=0)[:, None]

    def in_errors(ar: Array) -> Array:
        past = sum(matrix @ effects[lags - j : T - j] for j, matrix in enumerate(ar, 1))
        return np.asarray((effects[lags:] - past) / units).reshape(-1, len(terms))

    own, *others = np.broadcast_to(process.ar, (len(both), *process.ar.shape[-3:]))
    changes = (points - fit.theta)[:, terms] / spread[terms]
    points, wanted = points.copy(), in_errors(own)
    for point, ar, change in zip(points, others, changes, strict=True):
        Q, R = np.linalg.qr(in_errors(ar))
        point[terms] = fit.theta[terms] + spread[terms] * solve(R, Q.T @ wanted @ change[:, None])[:, 0]
    return points


def heights_at(fit: Fit, points: Array) -> Array:
    """The log-likelihood at each point, or after GMM zero; -inf where the model has no solution."""
    problem = fit.problem
    if fit.is_likelihood:
        return problem.scores(points, np.zeros(len(points), np.intp)).values
    codes = [problem.process(points[chunk]).statuses() for chunk in problem.chunks(len(points))]
    return np.where(np.concatenate(codes) == status.OK, 0, -np.inf)


def _left_out(fit: Fit) -> list[str]:
    """What the covariance says nothing about."""
    peaks, flat = fit.peaks, fit.errors.unidentified
    cases: list[tuple[Mask, str]] = [
        (~fit.free, "Fixed, and so taken as known: {}."),
        (
            peaks.on_bound[0],
            "On a bound, where the draws keep them: {}. The bands leave out their uncertainty, and may be "
            f"far too narrow. To allow for it, use {_other_ways(fit)}.",
        ),
        (
            flat,
            "Not identified: {}. The draws do not move along the flat directions, so the bands are too "
            "narrow for whatever changes along them. Forecasts of the observed series do not.",
        ),
        (
            peaks.inexact[0] & ~flat,
            "The standard errors of {} are inexact, and so is their part in the bands.",
        ),
    ]
    return [
        words.format(listed([*compress(fit.space.names, which)])) for which, words in cases if which.any()
    ]


def normal_draws(fit: Fit, draws: int, rng: Seed) -> tuple[Array, list[str]]:
    """(draws, k), and notes on them. A draw outside the domain, or with no solution, is drawn again."""
    draws, source, model = whole_number(draws, "draws", 2, 10**7), generator(rng), fit.problem.structure
    require_size((draws, len(fit.theta)), "the draws")
    if not fit.converged or not np.isfinite(fit.peaks.spread[0]).all():
        reason = FAILURES.get(int(fit.peaks.outcome[0]), "its standard errors are not finite")
        raise ValueError(
            f"the fit has no covariance to draw from: {reason}. See `notes`. Hold the parameters at "
            f"fault with `fixed`, or use {_other_ways(fit)}"
        )
    directions = _directions(fit)
    place, kept, heights = _placing(fit, directions), [], []
    drawn = inside = solved = 0
    while solved < draws:
        if drawn > MOST_DRAWN * max(draws, ROUND) or inside > MOST_SOLVED * max(draws, ROUND):
            raise ValueError(
                f"only {solved:,} of {drawn:,} draws from the estimates' covariance are inside the "
                "parameters' domain and have a solution, so it is far from the estimates' distribution. "
                f"Hold the least certain parameters with `fixed`, or use {_other_ways(fit)}"
            )
        with np.errstate(all="ignore"):
            points = place(source.standard_normal((ROUND, directions.shape[1])))
            points = _by_intercepts(fit, points[model.space.valid(points)])
            values = heights_at(fit, points) if len(points) else np.empty(0)
        kept.append(points[np.isfinite(values)])
        heights.append(values[np.isfinite(values)])
        drawn, inside, solved = drawn + ROUND, inside + len(points), solved + len(kept[-1])

    notes = _left_out(fit)
    if solved < drawn:
        causes = {"were outside the domain": drawn - inside, "had no stationary solution": inside - solved}
        words = " and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
        doubt = f" So the estimates are not near normal: compare {_other_ways(fit)}."
        many = solved < (1 - MANY_REDRAWN) * drawn
        notes.append(f"Of {drawn:,} draws, {words}. Others took their place.{doubt * many}")
    if fit.is_likelihood and fit.cov_type == "hessian" and directions.size:
        fall, due = (
            fit.value - np.median(np.concatenate(heights)),
            special.chdtri(directions.shape[1], 0.5) / 2,
        )
        if fall > NOT_NORMAL * due:
            notes.append(
                f"The likelihood is far from normal in shape: at the median draw it is {fall:.3g} below its "
                f"peak, for {due:.3g}. The bands may be much too wide or misplaced, so compare "
                f"{_other_ways(fit)}."
            )
    return np.concatenate(kept)[:draws], notes
