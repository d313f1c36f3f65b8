"""A process from row to row, where it need not be stationary."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Index, flatten, require_size
from .._kernels.recursions import state_path
from .._linalg import covariance_root, stable_root, symmetrized
from .base import Process
from .diffuse import Start, diffuse_start
from .diffusion import Discretized
from .draws import Draws
from .statespace import StateSpace, add_noise

TERMS = 20  # of Taylor's series, over a step in which the drift has a norm of at most 1/4


class Uneven(NamedTuple):
    transitions: Array  # (members, kinds, n, n)
    variances: Array  # of the shocks, likewise
    kinds: Index  # (T,): of the step that leads to each row


class Stepping(NamedTuple):
    system: StateSpace  # at uneven times, that of the rows before the data, which are as long as the first
    uneven: Uneven | None = None


def flow(drift: Array, intensity: Array, gaps: Array) -> tuple[Array, Array]:
    """exp(drift gap) and the variance that the shocks add meanwhile, (members, gaps, n, n), for any roots.

    What is doubled is exp(drift gap) - I, so short steps keep their digits and a root of zero gives 1.
    """
    n = drift.shape[-1]
    require_size((max(len(drift), len(intensity)), len(gaps), n, n), "the steps between the rows")
    drift, intensity, gap = np.broadcast_arrays(drift[:, None], intensity[:, None], gaps[:, None, None])
    norm = np.abs(drift * gap).sum(axis=(-2, -1), keepdims=True)
    halvings = np.clip(np.frexp(norm)[1] + 2, 0, 1100)
    step = np.ldexp(gap, -halvings)
    A, Q = drift * step, intensity * step
    change, variance = A / TERMS, Q
    for k in range(TERMS - 1, 0, -1):
        change = (A + A @ change) / k
        half = A @ variance
        variance = Q + (half + half.mT) / (k + 1)
    for done in range(halvings.max(initial=0)):
        moved = variance + change @ variance
        variance = np.where(done < halvings, variance + moved + moved @ change.mT, variance)
        change = np.where(done < halvings, 2 * change + change @ change, change)
    return change + np.eye(n), symmetrized(variance)


def stepping(process: Process) -> Stepping:
    if not (isinstance(process, Discretized) and process.rational):
        return Stepping(process.state_space())
    diffusion, gaps = process.row_lengths()
    lengths, kinds = np.unique(gaps, return_inverse=True)
    intensity = diffusion.impact @ diffusion.cov @ diffusion.impact.mT
    with np.errstate(all="ignore"):
        A, Q = flow(flatten(diffusion.drift, 2), flatten(intensity, 2), lengths)
        shares = np.where(diffusion.averaged, 1 / lengths[:, None], 1)[..., None]
        A, Q = shares * A @ flatten(diffusion.jump, 2)[:, None], shares * Q * shares.mT
    A, Q = (np.broadcast_to(a, (process.members, *a.shape[1:])) for a in (A, Q))
    first, variance = (a[:, kinds[0]].reshape(process.batch + a.shape[2:]) for a in (A, Q))
    identity = np.eye(A.shape[-1])
    system = StateSpace.trusted(process.batch, first, identity, variance, diffusion.design, diffusion.noise)
    return Stepping(system, Uneven(A, Q, kinds) if process.irregular else None)


def start_of_rows(process: Process) -> Start:
    return diffuse_start(stepping(process).system)


def _walk(steps: Stepping, before: Array, shocks: Array) -> Array:
    """(paths, T, p) from the states (paths, n) before the first row, and shocks of variance one."""
    system, (count, T, _) = steps.system, shocks.shape
    Z, out = flatten(system.design, 2), np.empty((count, T, system.nseries))
    if steps.uneven is None:
        A, B = flatten(system.transition, 2), flatten(system.impact @ covariance_root(system.cov), 2)
        state_path(A, B, Z, flatten(before[:, None], 2), shocks, out)
        return out
    A, roots, state = steps.uneven.transitions, stable_root(steps.uneven.variances), before[..., None]
    for t, kind in enumerate(steps.uneven.kinds[:T]):
        state = A[:, kind] @ state + roots[:, kind] @ shocks[:, t, :, None]
        out[:, t] = (Z @ state)[..., 0]
    return out


def wandering(process: Process, nobs: int, draws: Draws) -> Array:
    """Paths whose trends set out from zero just before the first row. The rest is stationary."""
    steps = stepping(process)
    system = steps.system
    require_size((draws.members, nobs, max(system.nseries, system.impact.shape[-1])), "the simulation")
    variance = diffuse_start(system).variance
    before = (stable_root(variance) @ draws.normal(system.nstates, 1))[..., 0]
    return add_noise(_walk(steps, before, draws.shocks(nobs, system.impact.shape[-1])), system.noise, draws)


def trends_through(process: Process, targets: Array, nobs: int) -> Array:
    """(members, nobs, p): the path without shocks that is nearest to `targets` (members, rows, p).

    Each series in turn settles the trends that it is the first to show, by least squares. NaN is a gap, and a
    series with too few rows stays at its last value.
    """
    steps = stepping(process)
    start, members = diffuse_start(steps.system), process.members
    rows = max(nobs, start.directions.shape[-1], targets.shape[1])
    rows = rows if steps.uneven is None else nobs
    calm, out = (
        np.zeros((members, rows, steps.system.impact.shape[-1])),
        np.zeros((members, rows, process.nseries)),
    )
    paths = [_walk(steps, direction, calm) for direction in np.moveaxis(start.directions, -1, 0)]
    for k, i in np.argwhere(start.anchors):
        first, count = start.anchors[k, :i].sum(), start.anchors[k, i]
        own = np.stack([path[k] for path in paths[first : first + count]], axis=-1)
        wanted = targets[k % len(targets), :, i]
        wanted = np.pad(wanted, (0, max(count - len(wanted), 0)), "edge")[:rows]
        there = np.flatnonzero(~np.isnan(wanted))
        out[k] += own @ np.linalg.lstsq(own[there, i], wanted[there] - out[k, there, i])[0]
    return out[:, :nobs]
