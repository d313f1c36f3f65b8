"""Dynare's starts of the filter. Both depend on which variables are the states, which must be Dynare's."""

from typing import Any

import numpy as np

from .._arrays import Array, Mask, flatten
from ..data.panel import Panel
from ..process.base import Process
from ..process.diffuse import diffuse_start
from ..process.statespace import StateSpace
from ..process.trending import Stepping, Uneven
from .criterion import Data, Scores
from .diffuse import STATIONARY, Filtered

HARVEY_SCALE = 10.0
STATIC = 1e-10  # Dynare takes a state for static if its column of the transition is below this


class Wide(Filtered):
    """lik_init=2: in the first row, the states are independent, with one variance."""

    wide, title = HARVEY_SCALE, "maximum likelihood, from Dynare's wide start"

    def __init__(self, panel: Panel, _: bool, error_variances: Array | None) -> None:
        super().__init__(panel, False, error_variances)

    def filtered(
        self, steps: Stepping, members: int, data: Data, start: int, whiten: bool, wanted: Any = None
    ) -> tuple[Scores, Array, tuple[Array, ...]]:
        system, n = steps.system, steps.system.nstates
        transitions, variances = np.zeros((2, system.members, 2, n, n))
        transitions[:, 1], variances[:, 1] = (
            flatten(x, 2) for x in (system.transition, system.shock_variance())
        )
        variances[:, 0] = first = self.wide * np.eye(n)
        kinds = np.minimum(np.arange(data.values.shape[-2]), 1)
        # The product is zero but for a member that has no solution, which it marks.
        before = (0 * transitions[:, 1] * variances[:, 1]).reshape(*system.batch, n, n)
        white = StateSpace.trusted(system.batch, before, np.eye(n), first, system.design, system.noise)
        steps = Stepping(white, Uneven(transitions, variances, kinds))
        return super().filtered(steps, members, data, STATIONARY, whiten)


class Orthonormal(Filtered):
    """lik_init=3: the trends are measured along orthonormal directions of the lagged states in the first row.

    A value that locates a trend adds -½ ln F, where F is the square of what is new in its loadings on those
    directions. No other term depends on how the trends are measured.
    """

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        values, codes, innovations = super().__call__(process, data, True)
        assert innovations is not None
        locating = np.isnan(innovations[:, 0]) & ~np.isnan(innovations[:, 1]) & (codes == 0)[:, None, None]
        if locating.any():
            system, own = process.state_space(), innovations[:, 1]
            start = diffuse_start(system)
            A, Z = flatten(system.transition, 2), flatten(system.design, 2)
            of_system = np.arange(len(values)) % system.members
            # Members are taken together where their trends are as many, and are located by the same values.
            rows = np.flatnonzero(locating.any(axis=(0, 2)))[-1] + 1
            keys = np.c_[start.counts[of_system], locating[:, :rows].reshape(len(values), -1)]
            kinds, kind = np.unique(keys, axis=0, return_inverse=True)
            for k in np.flatnonzero(kinds[:, 1:].any(axis=1)):
                at = np.flatnonzero(kind.ravel() == k)
                cells, own_at = locating[at[0], :rows], of_system[at]
                directions = start.directions[own_at, :, : kinds[k, 0]]
                found = _new_parts(A[own_at % len(A)], Z[own_at % len(Z)], directions, cells)
                places = at[:, None], *np.nonzero(cells)
                values[at] += np.log(own[places] / found).sum(axis=1) / 2
                own[places] = found
        return Scores(values, codes, innovations if whiten else None)


def _new_parts(A: Array, Z: Array, directions: Array, cells: Mask) -> Array:
    """(members, cells): F at the cells (rows, p), from any basis (members, n, count) of the trends."""
    lagged = np.abs(A).max(axis=1)[..., None] >= STATIC
    upper: Any = np.linalg.qr(lagged * directions, mode="r")
    path, loadings = np.linalg.solve(upper.mT, directions.mT).mT, []
    for row in cells:
        loadings.append(Z[:, row] @ path)
        path = A @ path
    upper = np.linalg.qr(np.concatenate(loadings, axis=1).mT, mode="r")
    return np.asarray(upper.diagonal(0, 1, 2) ** 2)
