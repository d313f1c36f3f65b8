"""The criterion's gradient in the parameters' own units: exact, or within its estimate of its error.

A backward pass comes first, with checked differences of the model's map unless the model can go back itself.
What that leaves open comes from checked differences of the criterion. An error is judged against the slope
plus the root of the curvature, which is the score's standard deviation and so does not vanish at a peak.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, Mask, listed
from .._kernels import status
from .._linalg import EPS
from ..optimize.differences import Differenced, differenced
from ..sampling.backward import wanted
from .adjoint import backward, backward_chunk, exact_gradient, ingredients, reversible
from .problem import Problem

AIM, TOLERANCE = 1e-8, 1e-7  # on an estimate of a relative error, which overstates it
BORNE_OUT = 1e-3  # the same, of differences that only confirm a slope
LEVEL = 1e4  # times the rounding of a value: a parameter that never moves it further has no effect
# The states beyond which a likelihood that needs none for a rational process is cheaper to difference.
RATIONAL_STATES = {"exact": 24, "whittle": 200}
MAX_HELD = 2**21  # numbers, over the points that are evaluated at once


class Gradients(NamedTuple):
    values: Array  # (members,); -inf for one that failed
    slopes: Array  # (members, k); NaN for such a member, and for a slope that cannot be made accurate
    status: Codes  # of the values


def _or_nan(changes: Callable[[Array, Index], Array], points: Array, members: Index) -> Array:
    """A model may refuse a batch for one point of a stencil, such as a covariance that is not one."""
    try:
        return changes(points, members)
    except ValueError:
        if len(points) == 1:
            return np.full(1, np.nan)
    halves = np.s_[: len(points) // 2], np.s_[len(points) // 2 :]
    return np.concatenate([_or_nan(changes, points[some], members[some]) for some in halves])


def _along(
    problem: Problem,
    theta: Array,
    pairs: tuple[Index, ...],
    changes: Callable[[Array, Index], Array],
    rounding: Array,
    enough: Callable[[Differenced], Mask],
) -> tuple[Differenced, Mask, Array]:
    """For some pairs of a member and a parameter. `changes` takes points, and the members that they left.

    Also whether each pair met a point that has no value, and the largest change that it met.
    """
    members, columns = pairs
    edge, reach = np.zeros(len(members), bool), np.zeros(len(members))

    def moved(at: Index, x: Array) -> Array:
        out, size = np.empty(len(at)), max(1, MAX_HELD // (theta.shape[1] + problem.specimen.nstates**2))
        for some in (np.s_[first : first + size] for first in range(0, len(at), size)):
            points = theta[members[at[some]]]
            points[np.arange(len(points)), columns[at[some]]] = x[some]
            out[some] = _or_nan(changes, points, members[at[some]])
        edge[at[~(found := np.isfinite(out))]] = True
        np.maximum.at(reach, at[found], np.abs(out[found]))
        return out

    bounds = problem.space.low[columns], problem.space.high[columns]
    return differenced(moved, theta[pairs], *bounds, rounding[members], enough), edge, reach


def _through_model(problem: Problem, theta: Array, choice: Index) -> tuple[Gradients, Array, Mask]:
    """The backward pass as far as the model's process, and differences from there.

    Also their errors, and those that may lie at an edge of the map.
    """
    process, data = problem.process(theta), problem.data(theta, choice)
    centre = ingredients(process, data.coefficients)
    moving = wanted(process, [np.ones(array.shape[1:], bool) for array in centre])
    values, codes, weights = backward(problem, theta, process, data, moving)
    centre = [np.broadcast_to(a, w.shape).reshape(len(w), -1) for a, w in zip(centre, weights, strict=True)]
    shapes, weights = [w.shape[1:] for w in weights], [w.reshape(len(w), -1) for w in weights]

    def changes(points: Array, members: Index) -> Array:
        found = ingredients(problem.process(points), problem.coefficients(points))
        if [array.shape[1:] for array in found] != shapes:
            return np.full(len(points), np.nan)
        total = np.zeros(len(points))
        for array, old, weight in zip(found, centre, weights, strict=True):
            if len(array) == len(points):
                total += ((array.reshape(len(points), -1) - old[members]) * weight[members]).sum(axis=1)
        return total

    rounding = EPS * np.sqrt(sum(((a * w) ** 2).sum(axis=1) for a, w in zip(centre, weights, strict=True)))
    slopes, errors = np.full(theta.shape, np.nan), np.full(theta.shape, np.inf)
    edge = np.zeros(theta.shape, bool)
    if (pairs := np.isfinite(rounding + values)[:, None] & ~edge).any():
        (slopes[pairs], errors[pairs], _), edge[pairs], _ = _along(
            problem, theta, np.nonzero(pairs), changes, rounding, lambda d: d.error <= AIM * np.abs(d.slope)
        )
    return Gradients(values, slopes, codes), errors, edge | (slopes == 0)


def _size(found: Differenced) -> Array:
    return np.abs(found.slope) + np.sqrt(found.bend)


def _chunk(problem: Problem, theta: Array, choice: Index) -> Gradients:
    process, errors = problem.specimen, np.full(theta.shape, np.inf)
    # At an edge the map may have no derivative, as a root has none at zero, just where it has no weight.
    inside = (theta > problem.space.low) & (theta < problem.space.high)
    stateless = process.direct_cost(1) and process.nstates > RATIONAL_STATES.get(problem.method, np.inf)
    if stateless or not reversible(problem):
        values, codes, _ = problem.scores(theta, choice)
        slopes = np.full(theta.shape, np.nan)
    elif problem.advice.linearized:
        values, codes, slopes = exact_gradient(problem, theta, choice)
        errors[np.isfinite(slopes)] = 0
    else:
        (values, slopes, codes), errors, edge = _through_model(problem, theta, choice)
        inside &= ~edge
    left = ~(inside & (errors <= AIM * np.abs(slopes)) & (errors < np.inf))
    if np.count_nonzero(codes):
        slopes[codes != status.OK], left[codes != status.OK] = np.nan, False
    if not left.any():
        return Gradients(values, slopes, codes)

    centre, unsure = values.copy(), left.any(axis=1)  # the pass may have taken another route to its values
    centre[unsure] = problem.scores(theta[unsure], choice[unsure]).values

    def changes(points: Array, members: Index) -> Array:
        return problem.scores(points, choice[members]).values - centre[members]

    rounding = EPS * (np.abs(values) + problem.values[0].size)
    whole, _, reach = _along(
        problem, theta, np.nonzero(left), changes, rounding, lambda d: d.error <= AIM * _size(d)
    )
    slope, error = slopes[left], errors[left]
    refuted = np.abs(slope - whole.slope) > 3 * (error + whole.error) + TOLERANCE * _size(whole)
    level = (reach <= LEVEL * rounding[np.nonzero(left)[0]]) & (np.abs(whole.slope) <= whole.error)
    if not problem.advice.linearized:  # at an edge the values must bear the pass out
        refuted |= ~inside[left] & ~level & ~(whole.error <= BORNE_OUT * _size(whole))
    kept = (error < whole.error) & ~refuted
    slope, error = np.where(kept, slope, whole.slope), np.where(kept, error, whole.error)
    accurate = error <= TOLERANCE * _size(whole._replace(slope=slope))
    slopes[left] = np.where(accurate, slope, np.where(level, 0, np.nan))
    return Gradients(values, slopes, codes)


def gradients(problem: Problem, theta: Array, choice: Index) -> Gradients:
    """At theta (members, k), each member on the data set of its choice."""
    size = backward_chunk(problem) if len(theta) > 1 else 1
    parts = [
        _chunk(problem, theta[at : at + size], choice[at : at + size]) for at in range(0, len(theta), size)
    ]
    return parts[0] if len(parts) == 1 else Gradients._make(map(np.concatenate, zip(*parts, strict=True)))


def score(problem: Problem, theta: Array, explain: bool) -> Array:
    """Over the batch axes of theta and the data. With `explain`, a lone failure raises its reason."""
    batch, points, choice = problem.members(theta)
    slopes = np.full(points.shape, np.nan)
    if not (inside := np.isfinite(points).all(axis=1)).any():  # a user's code need not bear NaN
        return slopes.reshape(*batch, theta.shape[-1])
    with np.errstate(all="ignore"):
        _, slopes[inside], codes = gradients(problem, points[inside], choice[inside])
    if explain and not batch:
        problem.structure.explain(theta, codes.item(), problem.names)
        if lost := [problem.space.names[j] for j in np.flatnonzero(np.isnan(slopes))]:
            raise ValueError(
                f"the derivative in {listed(lost)} is infinite here, or rounding would decide it. That "
                "happens at a kink, or at the edge of the region where the model has a solution: move a "
                "little inside"
            )
    return slopes.reshape(*batch, theta.shape[-1])
