"""The regression's part in the series, on the model's own clock.

A regressor holds its value through the periods that it covers, so that the part aggregates to what the data
have of it. Nothing of the kind can be said of a series that is recorded in changes or with weights.
"""

import numpy as np

from .._arrays import Array, listed
from ..engine.observer import Sample
from ..engine.regression import step_of
from ..engine.timekeeping import Flow
from ..sampling.rules import Sampling


def _in_levels(rule: Sampling, sample: Sample) -> bool:
    plain = rule.kind == "growth" and sample.timing.ticks_once and (rule.span or 1) == 1
    return (plain or rule.kind in ("point", "average", "sum")) and rule.difference == rule.integrated == 0


def _regressors(sample: Sample, times: Array) -> Array:
    """(times, p, regressors), with NaN where one is not known."""
    assert sample.exog is not None
    timing, x = sample.timing, sample.exog.rows(len(sample.exog.values) + 1).copy()
    ends = timing.clock.ends(len(x), 1) if isinstance(timing, Flow) else np.arange(len(x) + 1.0)
    lengths = np.diff(ends)
    for i, rule in enumerate(sample.rules):
        for column in x[:, i].T if _in_levels(rule, sample) else ():
            there, step = np.flatnonzero(~np.isnan(column)), step_of(column, rule.span or 1)
            for lag in range(1, step):
                column[there[there >= lag] - lag] = column[there[there >= lag]]
            if rule.kind == "sum":
                column /= step * timing.N * lengths
        if not _in_levels(rule, sample):
            x[:, i] = 0
    rows = np.searchsorted(ends[1:] + 1e-9 * lengths, times)
    return np.where(sample.exog.enters, x[np.where((times < ends[0]) | (rows == len(x)), -1, rows)], 0)


def regression_part(sample: Sample, theta: Array, times: Array) -> Array:
    """(members, times, p) in the data's units. `times` are in rows, or on a continuous clock."""
    coefficients, x = sample.coefficients(theta), _regressors(sample, times)
    assert coefficients is not None
    return (x * coefficients[:, None, :, -x.shape[-1] :]).sum(axis=-1)


def remarks(sample: Sample, shown: list[int], times: Array) -> list[str]:
    """On the series at these positions."""
    assert sample.exog is not None
    series, x, out = sample.model.series, _regressors(sample, times), []
    entered = [i for i in shown if sample.exog.enters[i].any()]
    if left := [series[i] for i in entered if not _in_levels(sample.rules[i], sample)]:
        out.append(
            f"The regression is left out of {listed(left)}. It explains the recorded changes or weighted "
            "sums, and says nothing of the model's own periods."
        )
    if unknown := [series[i] for i in shown if np.isnan(x[:, i]).any()]:
        out.append(f"Where a regressor is not known, {listed(unknown)} has no value (NaN).")
    return out
