"""One backward pass: through the criterion, through sampling, and through the model if it has a way back.

Any other model's map from parameters to its process is NumPy code, and is differenced. The pass tells how
the likelihood weighs each element of the process, so those differences never touch the data.
"""

import copy
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, Mask
from .._kernels import status
from ..criteria.criterion import Data
from ..criteria.diffuse import Filtered, Presampled
from ..criteria.exact import Exact, cheapest, costs
from ..criteria.slopes import REVERSED, Hasty, InSystem, needs_kalman
from ..optimize.coordinates import Coordinates
from ..process.base import MAX_STATES, Process
from ..process.diffusion import Discretized
from ..sampling.backward import inputs, pulled, wanted, wanted_in_rows
from ..sampling.from_discrete import Sampled
from .problem import Problem

STEP = 1e-5  # in the search's coordinates
ADJOINT_COST = 5  # a forward and a backward pass, in likelihoods
FEW = 12  # parameters, up to which the fixed cost of a pass in Python outweighs its gain
MANY = 18  # parameters, from which a backward pass in NumPy may pay too
MAX_TAPE = 2**25  # numbers that the backward pass may keep for each lane
MAX_POINTS = 2048  # that are differenced at once


class Backward(NamedTuple):
    values: Array  # (members,); -inf for one that failed
    status: Codes
    slopes: list[Array]  # in each of the `ingredients`; NaN where the pass gives none


def reversible(problem: Problem) -> bool:
    """Whether the criterion has a backward pass that takes this process, within the limits of memory."""
    criterion, process, T = problem.criterion, problem.specimen, problem.panel.values.shape[1]
    n, p = process.nstates, process.nseries
    kept = T * n * (n + 2 * p) if isinstance(criterion, Exact) and needs_kalman(criterion) else T * (n + p)
    kept = max(kept, problem.timing.N * n * n)
    if criterion.diffuse and isinstance(process, Discretized):  # whose state space must be stationary
        return False
    return type(criterion) in REVERSED and not process.irregular and n <= MAX_STATES and kept <= MAX_TAPE


def backward_chunk(problem: Problem) -> int:
    """How many members one backward pass may take."""
    n, T = problem.specimen.nstates, problem.panel.values.shape[1]
    held = problem.timing.N * n * n
    if not isinstance(problem.criterion, Exact):  # its passes are in NumPy, and keep more
        held += 2**17 + 64 * n * n + 4 * T * n
    return max(1, min(MAX_TAPE // held, problem.chunk))


def hasty(problem: Problem) -> Problem:
    """The same problem, with a backward pass that takes no time over the last digits."""
    if type(criterion := problem.whole_criterion) is not Exact:
        return problem
    twin, quick, rows = (
        copy.copy(problem),
        Hasty(criterion.panel, criterion.algorithm),
        problem.criterion.unscored,
    )
    twin.criterion = Presampled(quick, rows) if rows else quick
    return twin


def ingredients(process: Process, coefficients: Array | None) -> list[Array]:
    """All that the criterion takes from the parameters: the process's inputs, then the mean's terms."""
    return [*inputs(process), np.zeros((1, process.nseries, 0)) if coefficients is None else coefficients]


def backward(
    problem: Problem, theta: Array, process: Process, data: Data, moving: tuple[Mask, Mask]
) -> Backward:
    """`process` and `data` are those at theta. `moving` masks the transition and the design."""
    assert data.choice is not None
    criterion, choice = problem.criterion, data.choice
    values, codes, found, dmean = REVERSED[type(criterion)](criterion, process, data, *moving)
    values, codes, _ = problem.completed(values, codes, theta, choice)
    if np.count_nonzero(codes):
        values[codes != status.OK] = -np.inf
        if len(at := np.flatnonzero(codes == status.IMPRECISE)):
            values[at], codes[at], _ = problem.scores(theta[at], choice[at])
    return Backward(
        values, codes, [*(pulled(process, *found) if isinstance(found, InSystem) else found), dmean]
    )


def exact_gradient(problem: Problem, theta: Array, choice: Index) -> tuple[Array, Codes, Array]:
    """Values, statuses and gradients (members, k), for a model whose `Advice` has `linearized`."""
    assert problem.advice.linearized is not None
    own, means, moving, pull = problem.advice.linearized(theta)
    process, design = problem.observed(own, theta), problem.design
    coefficients = None if design is None else means.reshape(len(theta), *design.shape[1:])
    sampled = process is not own
    if isinstance(process, Sampled) and sampled:
        moving = wanted_in_rows(process, *moving)
    data = Data(problem.values, choice, design, coefficients)
    values, codes, (*slopes, dmean) = backward(problem, theta, process, data, moving)
    gradient = pull(slopes[:-1] if sampled else slopes, dmean)
    if problem.noisy:
        gradient[:, problem.space.slices["_noise"][1]] += slopes[-1][:, problem.noisy]
    return values, codes, gradient


def adjoint_pays(problem: Problem, free: int) -> bool:
    """Whether a Hessian costs less as `free` gradients than as free² / 2 likelihoods."""
    criterion = problem.whole_criterion
    if free <= FEW or not reversible(problem):
        return False
    if isinstance(criterion, Filtered):
        return True
    if type(criterion) is not Exact:
        # Such a pass costs some 15 likelihoods. It pays by way of scoring, where the starts are far off.
        return free >= MANY and problem.advice.linearized is not None and not problem.advice.tailored
    if criterion.algorithm not in ("auto", "lowrank", "kalman"):
        return False
    process, T = problem.specimen, problem.panel.values.shape[1]
    n, p = process.nstates, process.nseries
    cost = costs(n, p, T, process.direct_cost(T))["kalman" if needs_kalman(criterion) else "lowrank"]
    building = 10 * (free + n * n)
    by_differences = free / 2 * (cheapest(process, T, problem.panel.complete)[1] + building)
    builds = ADJOINT_COST if problem.advice.linearized else 2 * free
    return ADJOINT_COST * cost + builds * building < by_differences


def _differenced_model(problem: Problem, theta: Array, choice: Index) -> tuple[Array, Array]:
    """Values at theta[:, 0], and their changes between the two halves of the other points."""
    count, k = len(theta), theta.shape[1] // 2
    points, centres = theta.reshape(-1, theta.shape[2]), np.arange(count) * theta.shape[1]
    process, coefficients = problem.process(points), problem.coefficients(points)
    changes: list[Array | None] = []
    moving = []
    for array in ingredients(process, coefficients):
        if len(array) == 1 or not array.size:
            changes.append(None)
            moving.append(np.zeros(array.shape[1:], bool))
        else:
            stack = array.reshape(count, 2 * k + 1, -1)
            changes.append(change := stack[:, 1 : k + 1] - stack[:, k + 1 :])
            moving.append(np.reshape(change.any(axis=(0, 1)), array.shape[1:]))
    data = Data(
        problem.values, choice, problem.design, None if coefficients is None else coefficients[centres]
    )
    centre = process.take(centres)
    values, _, slopes = backward(problem, theta[:, 0], centre, data, wanted(centre, moving))
    total = np.zeros((count, k))
    for known, slope in zip(changes, slopes, strict=True):
        if known is not None:
            total += (known @ slope.reshape(count, -1, 1))[..., 0]
    return values, total


def _around(coordinates: Coordinates, z: Array, rows: Index) -> Array:
    """(members, 1 + 2 free, k): the parameters at z, then a step up each coordinate, then a step down."""
    steps = STEP * np.eye(z.shape[1])
    return coordinates.decode(z[:, None] + np.concatenate([0 * steps[:1], steps, -steps]), rows)


def climbing_gradient(
    problem: Problem, coordinates: Coordinates, z: Array, rows: Index, sets: Index
) -> tuple[Array, Array]:
    """Values and gradients (members, free) at z (members, free), to steer by; NaN where there is no value.

    They carry no estimate of their error, since the end of a search is checked against the values.
    """
    count, k = z.shape
    most = min(backward_chunk(problem), count if problem.advice.linearized else MAX_POINTS // (2 * k) + 1)
    if count > most:
        pieces = (np.s_[first : first + most] for first in range(0, count, most))
        parts = [climbing_gradient(problem, coordinates, z[s], rows[s], sets[s]) for s in pieces]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    if problem.advice.linearized:
        values, _, gradient = exact_gradient(problem, coordinates.decode(z[:, None], rows)[:, 0], sets)
        gradient = coordinates.pull_back(z[:, None], rows, gradient[:, None])[:, 0]
    else:
        values, changes = _differenced_model(problem, _around(coordinates, z, rows), sets)
        gradient = changes / (2 * STEP)
    if not np.isfinite(gradient.sum() + values.sum()):
        gradient[~np.isfinite(values)] = np.nan
        if len(at := np.flatnonzero(np.isfinite(values) & ~np.isfinite(gradient).all(axis=1))):
            points = _around(coordinates, z[at], rows[at])[:, 1:].reshape(2 * k * len(at), -1)
            around = problem.scores(points, sets[at].repeat(2 * k)).values.reshape(-1, 2, k)
            gradient[at] = (around[:, 0] - around[:, 1]) / (2 * STEP)
    return values, gradient
