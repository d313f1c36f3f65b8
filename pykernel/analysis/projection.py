"""Conditioning by one Cholesky factor of the data's covariance, for a short sample of a very large state."""

from typing import TypeAlias

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._linalg import diagonal
from ..criteria.exact import MAX_DENSE, dense_covariance, whitened
from ..process.base import Process
from ..process.rational import Rational
from ..sampling.from_discrete import Sampled
from .chain import PREDICTED, SMOOTHED, Question

# The process that the targets are series of, with the recorded ones' places in it, if it has others.
Source: TypeAlias = tuple[Process, list[int] | None]

LARGE_STATE = 40  # up to which a chain is quick anyway
AT_ONCE = 2**22  # covariances


def is_cheaper(own: Process, N: int, rows: int, question: Question) -> bool:
    values = rows * own.nseries
    if not isinstance(own, Rational) or own.nstates <= LARGE_STATE or values > MAX_DENSE or question.known:
        return False
    asked = (rows - question.first) * (1 if question.recorded else N) * len(question.targets)
    return values**2 * (values / 3 + asked) < 200 * rows * N * own.nstates**2


def _covariances(process: Sampled, source: Source, rows: int, question: Question) -> tuple[Array, Array]:
    """The targets' covariances (2 periods, targets, p) with the observations from `periods` before them to
    `periods` - 1 after, and their variances.
    """
    (fine, series), periods = source, rows * process.step
    assert isinstance(fine, Rational)
    reach = periods + process.weights.shape[1]
    acov = fine.autocov(reach)
    later, variance = np.concatenate([acov[:0:-1], acov.mT]), diagonal(acov[0])
    if question.asks("shock"):
        responses = (fine.impulse_responses(reach) @ fine.cov).mT
        later = np.concatenate([later, np.concatenate([0 * responses[1:], responses])], axis=1)
        variance = np.append(variance, diagonal(fine.cov))
    at = [position + fine.nseries * (kind == "shock") for kind, position in question.targets]
    later = later[1:, at][..., series or slice(None)]
    sampled = [
        [np.convolve(path, weights, "valid") for path in paths]
        for paths, weights in zip(later.T, process.weights, strict=True)
    ]
    return np.transpose(sampled), variance[at]


def projected(
    process: Sampled, source: Source, y: Array, noise: Array, question: Question
) -> tuple[Array, Array] | None:
    """Means (sets, periods, targets) and variances of a lone process, given y (sets, rows, p) with `noise`.

    None where rounding would spoil them.
    """
    rows, p = y.shape[1:]
    seen, acov = np.flatnonzero(~np.isnan(y[0])), process.autocov(rows - 1)
    cov = dense_covariance(acov)[np.ix_(seen, seen)] + np.diag(
        np.broadcast_to(noise, (rows, p)).ravel()[seen]
    )
    values = y.reshape(len(y), -1)[:, seen]
    if not np.isfinite(values).all() or (found := whitened(cov, values[0], 1e-7)) is None:
        return None
    root, errors = found[0], linalg.solve_triangular(found[0], values.T, lower=True).T
    if question.recorded:
        N, at = 1, [position for _, position in question.targets]
        later, variance = np.concatenate([0 * acov[:1], acov[:0:-1], acov.mT])[:, at], diagonal(acov[0])[at]
    else:
        N, (later, variance) = process.step, _covariances(process, source, rows, question)
    periods, ends = np.arange(question.first * N, rows * N), (seen // p + 1) * N - 1
    means, variances = [], []
    for some in np.array_split(
        periods, min(1 + len(periods) * len(variance) * len(seen) // AT_ONCE, len(periods))
    ):
        gaps = ends[:, None] - some
        cross = later[gaps + rows * N, :, seen[:, None] % p]
        weights = linalg.solve_triangular(root, cross.reshape(len(seen), -1), lower=True).reshape(cross.shape)
        if question.horizon != SMOOTHED:
            weights[gaps > -(question.horizon == PREDICTED)] = 0
        means.append(np.tensordot(errors, weights, 1))
        variances.append(variance - (weights**2).sum(axis=0))
    return np.concatenate(means, axis=1), np.maximum(np.concatenate(variances), 0)
