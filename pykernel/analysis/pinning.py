"""The start of a chain with unit roots. Those that the series show are diffuse, and the others pinned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Codes, Index, Mask
from .._kernels import native, status, threads
from .._linalg import gauss_jordan
from .chain import Chain


def unit_root_start(
    chain: Chain, series: Sequence[int] | None, members: Index, diffuse: bool
) -> tuple[Chain, Mask, Codes]:
    """For some members. The `series` are these variables, or all, and unless `diffuse` may show no root.

    A state for each unit root starts at zero, and the others as they stand relative to those, which is
    stationary. Also says which variables move with a pinned level.
    """
    (count, variables, n), (A, B, cov, _) = chain.design.shape, chain.start
    A, B, cov, Z = A[members, :n, :n], B[members, :n], cov[members], chain.design[members]
    shown = Z if series is None else Z[:, series]
    rows, _, counts, anchors, codes = native.unit_roots(
        len(members), threads.count(), (A, B, cov, shown, np.zeros(shown.shape[1]))
    )
    seen, free = anchors.sum(axis=1), np.zeros(variables, bool)
    usable = (codes == status.OK) & (counts > 0) & (diffuse | (seen == 0))
    transition, impact = chain.start[0].copy(), chain.start[1].copy()
    directions = np.zeros((count, seen[usable].max(initial=0), chain.states))
    for k in np.flatnonzero(usable):
        member, hidden = members[k], rows[k, seen[k] : counts[k]]
        basis, pivots = gauss_jordan(np.concatenate([hidden, rows[k, : seen[k]]]))
        for matrix in transition[member], impact[member]:
            matrix[:n] -= basis.T @ matrix[pivots]
        directions[member, : seen[k], :n] = basis[len(hidden) :]
        free |= (np.abs(hidden @ Z[k].T) > 1e-12 * np.abs(hidden).max(axis=1, keepdims=True)).any(axis=0)
    return replace(chain, start=(transition, impact, chain.start[2], directions)), free, codes
