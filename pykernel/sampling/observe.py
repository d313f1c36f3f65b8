"""From a process and rules of observation to the process that is observed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, floats, whole_number
from ..process.base import MAX_STATES, Process
from ..process.continuous import Continuous
from ..process.trending import start_of_rows
from .clock import Clock
from .from_continuous import record
from .from_discrete import Sampled, weight_matrix
from .rules import MAX_WINDOW, Rules, Sampling, rules_for


def observe(process: Process, rules: tuple[Sampling, ...], N: int | Clock, noise: Array | None) -> Process:
    """`N` is the number of ticks in a row for a discrete process, and a Clock for a continuous one."""
    if process.nseries != len(rules):
        raise ValueError(f"the process has {process.nseries} series, where {len(rules)} are named")
    if isinstance(process, Continuous) and isinstance(N, Clock):
        return record(process, rules, N, noise)
    if isinstance(process, Continuous) or isinstance(N, Clock):
        raise ValueError("a model's process runs in continuous time if, and only if, it is a ContinuousModel")
    if N == 1 and noise is None and all(rule.instant for rule in rules):
        return process
    return Sampled(process, weight_matrix(rules, N), N, np.zeros(len(rules)) if noise is None else noise)


def _unless_trending(process: Process, check: Callable[[], Any]) -> None:
    """Raises what the check of a lone process does, unless unit roots are its only fault."""
    try:
        check()
    except ValueError:
        with np.errstate(all="ignore"):
            if process.nstates > MAX_STATES or not start_of_rows(process).counts.any():
                raise


def sample(
    process: Process,
    sampling: Rules = "point",
    N: int = 1,
    noise: ArrayLike | None = None,
    *,
    interval: float = 1.0,
    times: Any = None,
) -> Process:
    """The process that is seen when `process` ticks N times a row and is recorded by `sampling`.

    `sampling` is one rule or one a series, and `noise` holds the variances of measurement errors.
    A continuous-time process has no N: its rows are `interval` apart, or end at `times`.
    """
    if not isinstance(process, Process):
        raise ValueError(f"process must be one of pykernel.process, not {type(process).__name__}")
    rules = rules_for(sampling, [str(i) for i in range(process.nseries)])
    variances = None if noise is None else floats(noise, "noise", "p")
    if variances is not None and variances.shape[-1] != process.nseries:
        raise ValueError(f"noise must hold {process.nseries} variances, but has shape {variances.shape}")
    ticks, clock = whole_number(N, "N", 1, MAX_WINDOW), Clock.checked(interval, times)
    if process.irregular:
        raise ValueError("a process that is already seen at irregular times cannot be sampled again")
    if isinstance(process, Continuous):
        if ticks != 1:
            raise ValueError("a continuous-time process has no N; `interval` is the time between rows")
        observed = observe(process, rules, clock, variances)
        _unless_trending(observed, observed.require_valid)
        return observed
    if times is not None or interval != 1:
        raise ValueError("interval and times are for continuous-time processes; a discrete one takes N")
    if not process.batch:  # sampling could hide a fault, such as a covariance that is not one
        _unless_trending(process, lambda: process.autocov(0))
    return observe(process, rules, ticks, variances)
