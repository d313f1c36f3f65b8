"""Dynare's starts of the filter. Both depend on which variables are the states, which must be Dynare's."""

from typing import Any

import numpy as np

from .._arrays import Array, Codes, Mask, flatten
from ..data.panel import Panel
from ..process.base import Process
from ..process.diffuse import diffuse_start
from ..process.trending import Stepping
from .criterion import Data, Scores
from .diffuse import WIDE, Filtered
from .wide_inversion import pays, wide_loglike

HARVEY_SCALE = 10.0  # as in csrc/likelihood/diffuse.hpp
STATIC = 1e-10  # Dynare takes a state for static if its column of the transition is below this


class Wide(Filtered):
    """lik_init=2: in the first row, the states are independent, with one variance."""

    wide, title = HARVEY_SCALE, "maximum likelihood, from Dynare's wide start"

    def __init__(self, panel: Panel, _: bool, error_variances: Array | None) -> None:
        super().__init__(panel, False, error_variances)

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        plain = self.panel.complete and self.error_variances is None and not (whiten or process.irregular)
        if not (plain and pays(system := process.state_space(), data.values.shape[-2])):
            return super().__call__(process, data, whiten)
        y = np.broadcast_to(data.centred(), (data.members(process), *data.values.shape[-2:]))
        values = wide_loglike(system, np.ascontiguousarray(y), self.wide)
        scores = Scores(values, np.zeros(len(values), np.int32))
        if len(at := np.flatnonzero(np.isnan(values))):
            scores.put(at, super().__call__(process.take(at % process.members), data.take(at)))
        return scores

    def filtered(
        self, steps: Stepping, members: int, data: Data, start: int, whiten: bool, wanted: Any = None
    ) -> tuple[Scores, Array, tuple[Array, ...]]:
        return super().filtered(steps, members, data, WIDE, whiten, wanted)


class Orthonormal(Filtered):
    """lik_init=3: the trends are measured along orthonormal directions of the lagged states in the first row.

    A value that locates a trend adds -½ ln F, where F is the square of what is new in its loadings on those
    directions. No other term depends on how the trends are measured.
    """

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        values, codes, innovations = super().__call__(process, data, True)
        assert innovations is not None
        if (locating := locating_values(Scores(values, codes, innovations))).any():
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


def locating_values(scores: Scores) -> Mask:
    """(members, T, p)"""
    assert scores.innovations is not None
    errors, variances = scores.innovations[:, 0], scores.innovations[:, 1]
    return np.isnan(errors) & ~np.isnan(variances) & (scores.status == 0)[:, None, None]


def _lagged(A: Array) -> Mask:
    return np.abs(A).max(axis=-2)[..., None] >= STATIC


def _new_parts(A: Array, Z: Array, directions: Array, cells: Mask) -> Array:
    """(members, cells): F at the cells (rows, p), from any basis (members, n, count) of the trends."""
    upper: Any = np.linalg.qr(_lagged(A) * directions, mode="r")
    path, loadings = np.linalg.solve(upper.mT, directions.mT).mT, []
    for row in cells:
        loadings.append(Z[:, row] @ path)
        path = A @ path
    upper = np.linalg.qr(np.concatenate(loadings, axis=1).mT, mode="r")
    return np.asarray(upper.diagonal(0, 1, 2) ** 2)


def change_of_units(A: Array, Z: Array, directions: Array, anchors: Codes) -> tuple[Array, Array]:
    """The derivatives in A and Z of what `Orthonormal` adds, for one member whose data locate all its trends.

    It adds -½ ln |M G⁻¹ M'|. For any basis B (n, count) of the trends, M has the loadings Z A^t B of the
    series' first values, `anchors` (p,) of each, and G is the Gram matrix of B's lagged rows.
    """
    from scipy.linalg import solve_sylvester

    whole = np.linalg.qr(directions, mode="complete")[0]
    B, rest = np.hsplit(whole, [directions.shape[1]])
    paths, lagged = [B], _lagged(A) * B
    while len(paths) < anchors.max():
        paths.append(A @ paths[-1])
    cells = [(t, i) for i, count in enumerate(anchors.tolist()) for t in range(count)]
    M = np.array([Z[i] @ paths[t] for t, i in cells])
    spread = np.linalg.solve(lagged.T @ lagged, M.T).T
    dM = -np.linalg.solve(spread @ M.T, spread)
    dA, dZ, dB = np.zeros_like(A), np.zeros_like(Z), np.zeros_like(B)
    for t in reversed(range(len(paths))):
        dA, dB = dA + dB @ paths[t].T, A.T @ dB
        for row, (_, i) in (pair for pair in zip(dM, cells, strict=True) if pair[1][0] == t):
            dZ[i], dB = dZ[i] + paths[t] @ row, dB + np.outer(Z[i], row)
    dB = dB - lagged @ spread.T @ dM
    if rest.size:  # the trends' subspace turns with A, as a Sylvester equation says
        dA -= rest @ solve_sylvester(rest.T @ A.T @ rest, -B.T @ A.T @ B, rest.T @ dB) @ B.T
    return dA, dZ
