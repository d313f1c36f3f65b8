"""Gradients of the exact likelihood from one backward pass through the filter.

The kernel gives the derivatives in the state space's matrices. The model's map from parameters to
those matrices is plain NumPy, and is differenced; its cost does not grow with the sample.
"""

from typing import Any

import numpy as np

from .._arrays import Array, Index, Mask
from .._kernels import native, status, threads
from ..criteria.criterion import Data
from ..criteria.exact import Exact, cheapest, costs
from ..optimize.coordinates import Coordinates
from ..process.base import Process
from ..process.statespace import StateSpace
from .problem import Problem

STEP = 1e-5
ADJOINT_COST = 5  # a forward and a backward pass, in likelihoods
MAX_TAPE = 2**25  # numbers that the backward pass may keep for each lane


def adjoint_pays(problem: Problem, free: int) -> bool:
    """Whether a Hessian costs less as `free` gradients than as free² / 2 likelihoods."""
    criterion = problem.criterion
    if (
        type(criterion) is not Exact
        or criterion.algorithm not in ("auto", "lowrank", "kalman")
        or free <= 2 * ADJOINT_COST
    ):
        return False
    process, T = problem.specimen, problem.panel.values.shape[1]
    if process.irregular:
        return False
    n, p = process.nstates, process.nseries
    cost = costs(n, p, T, process.direct_cost(T))["kalman" if _kalman(problem) else "lowrank"]
    if T * n * (n + 2 * p) > MAX_TAPE and (_kalman(problem) or T * (n + p) > MAX_TAPE):
        return False
    building = 10 * (free + n * n)
    by_differences = free / 2 * (cheapest(process, T, problem.panel.complete)[1] + building)
    return ADJOINT_COST * cost + 2 * free * building < by_differences


def _kalman(problem: Problem) -> bool:
    return not problem.panel.complete or problem.options.get("algorithm") == "kalman"


def system_derivatives(
    process: Process, system: StateSpace, members: int, data: Data, kalman: bool, in_A: Mask, in_Z: Mask
) -> tuple[Array, ...]:
    """The likelihood's derivatives in `system`, the process's state space. NaN for a member that fails.

    They are in the transition, the state's shock variance, the design, the noise and the mean's coefficients.
    """
    _, codes, found = native.filter_adjoint(members, threads.count(), system.arrays, data, kalman, in_A, in_Z)
    if not np.count_nonzero(system.with_doubts(codes)):
        return found
    if len(at := status.doubtful(codes)):
        hard = process.take(at)
        if hard.state_space().nstates != system.nstates:  # a measurement error is a state unless it is zero
            hard = system.take(at)
        _, codes[at], again = native.precise_adjoint(
            len(at), threads.count(), hard.source(), data.take(at), in_A, in_Z
        )
        for array, part in zip(found, again, strict=True):
            array[at] = part
    for array in found:
        array[codes != status.OK] = np.nan
    return found


def adjoint_gradient(problem: Problem, coordinates: Coordinates, z: Array, rows: Index, sets: Index) -> Array:
    """The gradient (members, free) at z (members, free); NaN where the likelihood has no value."""
    count, k = z.shape
    if count > 1 and count * k > 1024:
        halves = np.array_split(np.arange(count), 2)
        return np.concatenate(
            [adjoint_gradient(problem, coordinates, z[h], rows[h], sets[h]) for h in halves]
        )
    nudges = STEP * np.concatenate([np.zeros((1, k)), np.eye(k), -np.eye(k)])
    theta = coordinates.decode(z[:, None] + nudges, rows).reshape(count * len(nudges), -1)
    process = problem.process(theta)
    around = process.state_space()
    centres = np.arange(count) * len(nudges)
    system = around.take(centres)

    def differences(array: Array | None, axes: int) -> Array | None:
        if array is None or array.ndim == axes:
            return None
        stack = array.reshape(count, len(nudges), -1)
        return stack[:, 1 : k + 1] - stack[:, k + 1 :]

    arrays = (*around.arrays, problem.coefficients(theta))
    changes = [differences(array, axes) for array, axes in zip(arrays, (2, 2, 2, 2, 1, 2), strict=True)]
    n, p = system.nstates, system.nseries
    wanted: list[Any] = [
        np.zeros(shape, bool) if change is None else np.reshape(change.any(axis=(0, 1)), shape)
        for change, shape in ((changes[0], (n, n)), (changes[3], (p, n)))
    ]
    data = problem.data(theta[centres], sets)
    centre = process.take(centres)
    dA, dQ, dZ, dnoise, dmean = system_derivatives(centre, system, count, data, _kalman(problem), *wanted)
    pulled = dQ @ system.impact
    derivatives = dA, 2 * pulled @ system.cov, system.impact.mT @ pulled, dZ, dnoise, dmean
    total = np.zeros((count, k))
    for change, derivative in zip(changes, derivatives, strict=True):
        if change is not None:
            total += (change @ derivative.reshape(count, -1, 1))[..., 0]
    total[np.isnan(dnoise[:, 0])] = np.nan
    return total / (2 * STEP)
