"""Forecasts of the observed series, and smoothing onto the model's clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._arrays import Array, flatten, floats, probability, require_size
from .._kernels import native, status, threads
from .._linalg import diagonal
from ..criteria.conditional import Conditional
from ..criteria.criterion import Data
from ..criteria.exact import MAX_DENSE, dense_covariance, whitened
from ..data.calendar import finer_labels, future_labels
from ..engine.observer import Sample
from ..process.base import Process
from ..process.continuous import Accumulators
from ..process.varma import VARMA
from ..sampling.clock import Clock, as_dates, years
from ..sampling.from_continuous import Irregular, Recorded
from ..sampling.from_discrete import Sampled, aggregate

LARGE_STATE = 150  # beyond which a short sample is cheaper to project on directly


@dataclass(frozen=True)
class Prediction:
    """Conditional means and their standard errors, with the parameters taken as known."""

    predicted_mean: pd.DataFrame
    se_mean: pd.DataFrame

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """With the columns ("lower", series) and ("upper", series)."""
        half = special.ndtri(1 - probability(alpha, "alpha") / 2) * self.se_mean
        return pd.concat({"lower": self.predicted_mean - half, "upper": self.predicted_mean + half}, axis=1)


class Paths(NamedTuple):
    """Conditional means and variances (..., rows, p), which lead with the axes of the points."""

    mean: Array
    variance: Array
    labels: Any  # of the rows

    def prediction(self, series: Sequence[str]) -> Prediction:
        # A value that the data determine has variance zero, give or take rounding.
        tables = self.mean, np.sqrt(np.maximum(self.variance, 0))
        return Prediction(*(pd.DataFrame(table, self.labels, list(series)) for table in tables))


def _over(theta: Array, at_point: Callable[[Array], Paths]) -> Paths:
    """A point that fails has NaN. If all do, the first one's reason is raised."""
    points, found, errors = flatten(theta, 1), {}, []
    for at, point in enumerate(points):
        try:
            found[at] = at_point(point)
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    first = next(iter(found.values()))
    tables = np.full((2, len(points), *first.mean.shape), np.nan)
    for at, paths in found.items():
        tables[:, at] = paths.mean, paths.variance
    tables[:, ~np.isfinite(points).all(axis=1)] = np.nan  # a mean of NaN would only make gaps of the data
    mean, variance = tables.reshape(2, *theta.shape[:-1], *first.mean.shape)
    return Paths(mean, variance, first.labels)


def forecast(sample: Sample, theta: Array, steps: int, presample: int | None = None) -> Paths:
    """At the points (..., k). With `presample`, a VARMA starts from those rows, stationary or not."""
    return _over(theta, lambda point: _forecast(sample, point, steps, presample))


def smooth(sample: Sample, theta: Array, times: Any = None) -> Paths:
    """At the points (..., k): in the model's own periods, or in continuous time at any `times`."""
    return _over(theta, lambda point: _smooth(sample, point, times))


def smoothed(process: Process, y: Array, loadings: Array) -> tuple[Array, Array]:
    """Means and variances (T, targets) of `loadings` times the state of a lone process, given all of y."""
    system, data = process.state_space(), Data(y)
    mean, variance, codes = native.smooth(1, threads.count(), system.arrays, data, loadings)
    if len(status.doubtful(system.with_doubts(codes))):
        mean, variance, codes = native.precise_smooth(1, threads.count(), process.source(), data, loadings)
    status.raise_if_alone(codes, ())
    return mean[0], variance[0]


def _project(process: Process, y: Array, cross: Array, variance: Array) -> tuple[Array, Array] | None:
    """Targets given what there is of y (T, p), from their covariance `cross` (..., T p) with y.

    None where rounding would spoil them, which leaves them to the smoother.
    """
    seen = np.flatnonzero(~np.isnan(y))
    cov = dense_covariance(process.autocov(len(y) - 1))[np.ix_(seen, seen)]
    if (found := whitened(cov, y.ravel()[seen], 1e-7)) is None:
        return None
    root, errors = found
    weights = linalg.solve_triangular(root, cross.reshape(-1, y.size)[:, seen].T, lower=True)
    shape = cross.shape[:-1]
    return (errors @ weights).reshape(shape), variance - (weights**2).sum(axis=0).reshape(shape)


def _stationary_forecast(process: Process, y: Array, steps: int) -> tuple[Array, Array]:
    T, p = y.shape
    extended = np.concatenate([y, np.full((steps, p), np.nan)])
    if process.nstates > LARGE_STATE and extended.size <= MAX_DENSE:
        cov = dense_covariance(process.autocov(T + steps - 1))
        if found := _project(process, y, cov[y.size :, : y.size].reshape(steps, p, -1), diagonal(cov)[:p]):
            return found
    system = process.state_space()
    mean, variance = smoothed(process, extended, system.design)
    return mean[T:], variance[T:] + system.noise


def _recursive_forecast(process: VARMA, y: Array, errors: Array, steps: int) -> tuple[Array, Array]:
    """From the residuals of a conditional fit, whose process need not be stationary."""
    path, shocks = list(y), [*np.zeros((len(process.ma), y.shape[1])), *errors]
    for _ in range(steps):
        terms = list(zip(process.ar, reversed(path), strict=False))
        terms += zip(process.ma, reversed(shocks), strict=False)
        path.append(sum((matrix @ past for matrix, past in terms), np.zeros(y.shape[1])))
        shocks.append(np.zeros(y.shape[1]))
    variance = np.cumsum((process.impulse_responses(steps - 1, True) ** 2).sum(axis=-1), axis=0)
    return np.array(path[-steps:]), variance


def _forecast(sample: Sample, theta: Array, steps: int, presample: int | None) -> Paths:
    y, process = sample.data(theta[None]).centred()[0], sample.process(theta[None]).alone()
    T = len(y)
    if isinstance(process, Irregular) or (isinstance(process, Recorded) and len(process.fragile())):
        mean, variance = process.smoothed(y, None, steps)
    elif presample is not None and isinstance(process, VARMA):
        errors = Conditional(sample.panel, presample).residuals(process, Data(y))[0][0]
        mean, variance = _recursive_forecast(process, y, errors, steps)
    else:
        mean, variance = _stationary_forecast(process, y, steps)
    mean = mean + sample.mean(theta[None], T + steps)[0, T:]
    if (inflation := sample.timing.inflation(T + steps)) is not None:
        mean, variance = mean * inflation[T:], variance * inflation[T:] ** 2
    if isinstance(process, Irregular):
        return Paths(mean, variance, _time_labels(process.clock, process.clock.ends(T + steps)[T:]))
    return Paths(mean, variance, future_labels(sample.panel.index, T, steps))


def _time_labels(clock: Clock, times: Array) -> Any:
    if clock.origin is None:
        return pd.Index(times, name="time")
    return (clock.origin + pd.to_timedelta(365.25 * times, unit="D")).round("ms").tz_convert(None)


def _project_fine(process: Sampled, y: Array) -> tuple[Array, Array] | None:
    (T, p), N, window = y.shape, process.step, process.weights.shape[1]
    require_size((T * N, p, T, p), "the smoother's covariances")
    reach = T * N + window
    acov = process.fine.autocov(reach)
    # filtered[i, d + T N] is the covariance of fine series i with the observations made d periods later.
    later = np.concatenate([acov[:0:-1], acov.mT]).swapaxes(0, 1)
    filtered = aggregate(later[:, 1:], process.weights, 1)
    gaps = (np.arange(1, T + 1) * N - 1) - np.arange(T * N)[:, None]
    cross = filtered[:, gaps + T * N].swapaxes(0, 1).reshape(T * N, p, T * p)
    return _project(process, y, cross, diagonal(acov[0]))


def _instants(times: Any, clock: Clock, index: Any) -> tuple[Array, Any]:
    """Numbers or dates as times on the model's clock, and as labels."""
    if (dates := as_dates(times)) is None:
        instants = np.atleast_1d(floats(times, "times"))
        labels = pd.Index(instants.ravel(), name="time")
    elif clock.origin is not None:
        instants, labels = years(dates, clock.origin), dates.tz_convert(None)
    elif (rows := as_dates(index)) is not None and len(rows) > 1:
        # Each row is one interval, however many days it has. Beyond the data, they have the mean length.
        known, wanted, ends = years(rows, rows[0]), years(dates, rows[0]), clock.ends(len(rows))
        beyond = wanted - np.clip(wanted, 0, known[-1])
        instants = np.interp(wanted, known, ends) + beyond * np.ptp(ends) / known[-1]
        labels = dates.tz_convert(None)
    else:
        raise ValueError("times are dates, but the data's rows are not dated")
    if instants.ndim != 1 or not (np.abs(instants) < 1e100).all():
        raise ValueError("times must be a list of finite numbers, or of dates")
    return instants, labels


def _smooth_continuous(sample: Sample, theta: Array, process: Recorded, y: Array, times: Any) -> Paths:
    clock, index = process.clock, sample.panel.index
    if times is None:
        instants = clock.ends(len(y))
        labels = _time_labels(clock, instants) if index is None else index
    else:
        instants, labels = _instants(times, clock, index)
    if process.fine.rational:
        mean, variance = process.smoothed(y, instants, 0)
    elif times is None:
        system = process.state_space()
        design = process.fine.stride(Accumulators.none(y.shape[1], False), clock.interval).design
        mean, variance = smoothed(system, y, np.pad(design, ((0, 0), (0, system.nstates - design.shape[1]))))
    else:
        raise ValueError("a process with delays is smoothed only at the ends of the rows: leave out `times`")
    if (coefficients := sample.coefficients(theta[None])) is not None:
        mean = mean + sample.terms(instants) @ coefficients[0].T
    inflation = clock.inflation(instants)
    return Paths(mean * inflation, variance * inflation**2, labels)


def _smooth(sample: Sample, theta: Array, times: Any) -> Paths:
    y, process = sample.data(theta[None]).centred()[0], sample.process(theta[None]).alone()
    if isinstance(process, Recorded):
        return _smooth_continuous(sample, theta, process, y, times)
    if times is not None:
        raise ValueError("a discrete-time model has values only in its own periods: leave out `times`")
    (T, p), N = y.shape, sample.timing.N
    if not isinstance(process, Sampled):
        process = Sampled(process, np.ones((p, 1)), 1, np.zeros(p))
    large = process.fine.nstates + process.weights.size > LARGE_STATE and y.size <= MAX_DENSE
    if large and (found := _project_fine(process, y)):
        mean, variance = found
    else:
        require_size((T * N, p), "the smoothed path")
        spread = np.full((T * N, p), np.nan)
        spread[N - 1 :: N] = y
        tracking, loadings = process.tracking()
        mean, variance = smoothed(tracking, spread, loadings)
    if (coefficients := sample.coefficients(theta[None])) is not None:
        terms = sample.terms(np.arange(1, T * N + 1) / N)
        mean = mean + terms @ coefficients[0].T
    return Paths(mean, variance, finer_labels(sample.panel.index, T, N))
