"""From a process and rules of observation to the process that is observed."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, floats, whole_number
from ..process.base import Process
from .discrete import Sampled, weight_matrix
from .rules import MAX_WINDOW, Rules, Sampling, rules_for


def observe(process: Process, rules: tuple[Sampling, ...], N: int, noise: Array | None) -> Process:
    if process.nseries != len(rules):
        raise ValueError(f"the process has {process.nseries} series, where {len(rules)} are named")
    if N == 1 and noise is None and all(rule._instant for rule in rules):
        return process
    return Sampled(process, weight_matrix(rules, N), N, np.zeros(len(rules)) if noise is None else noise)


def sample(
    process: Process, sampling: Rules = "point", N: int = 1, noise: ArrayLike | None = None
) -> Process:
    """The process that is seen when `process` ticks N times a row and is recorded by `sampling`.

    `sampling` is one rule or one a series, and `noise` holds the variances of measurement errors.
    """
    if not isinstance(process, Process):
        raise ValueError(f"process must be one of pykernel.process, not {type(process).__name__}")
    rules = rules_for(sampling, [str(i) for i in range(process.nseries)])
    variances = None if noise is None else floats(noise, "noise", "p")
    if variances is not None and variances.shape[-1] != process.nseries:
        raise ValueError(f"noise must hold {process.nseries} variances, but has shape {variances.shape}")
    if not process.batch:
        process.autocov(0)  # sampling could hide a fault, such as a covariance that is not one
    return observe(process, rules, whole_number(N, "N", 1, MAX_WINDOW), variances)
