"""The likelihood conditional on the first rows, with earlier forecast errors set to zero."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, flatten, whole_number
from .._kernels import native, status, threads
from .._linalg import covariance_root, diagonal
from ..data.panel import Panel
from ..process.base import Process
from ..process.varma import VARMA
from ..process.wold import forecast_filter, precise_filter
from .criterion import Criterion, Data, Scores, period_densities
from .pooled import Pool, joined

VALUE, ERRORS, INNOVATIONS, DERIVATIVES = range(4)  # what the kernel is asked for


class Density(NamedTuple):
    values: Array
    status: Codes
    cov: Array  # (members, p, p), of the forecast errors
    wanted: tuple[Array, ...]


def _of_errors(errors: Array, skipped: int, cov: Array | None, terms: Array | None, wanted: int) -> Density:
    """As data that no lag forecasts."""
    none, rows = np.empty((0, *errors.shape[2:] * 2)), Data(np.pad(errors, ((0, 0), (skipped, 0), (0, 0))))
    return Density(
        *native.conditional(len(errors), threads.count(), (none, none), rows, skipped, cov, terms, wanted)
    )


def _precise_residuals(process: Process, at: Index, y: Array, skipped: int) -> tuple[Array, Array, Codes]:
    assert isinstance(process, VARMA)
    ar, ma, cov = (
        a[at % len(a)] for a in (flatten(process.ar, 3), flatten(process.ma, 3), flatten(process.cov, 2))
    )
    errors, codes = native.precise_residuals(
        len(at), threads.count(), ar, ma, y[:, skipped - process.given_rows :]
    )
    return errors, cov, codes


def _precise_errors(process: Process, at: Index, y: Array, skipped: int) -> tuple[Array, Array, Codes]:
    _, cov, errors, codes = precise_filter(process, at % process.members, wold_doublings(y.shape[1]), y)
    # Series that all but determine each other are lost again when their covariance is rounded.
    codes[(diagonal(covariance_root(cov)) ** 2 < 1e-9 * diagonal(cov)).any(axis=-1)] = status.BEYOND_PRECISION
    return errors[:, skipped:], cov, codes


def wold_doublings(T: int) -> int:
    """A past much longer than the sample is as good as infinite, and stays smooth at a unit root."""
    return max(10, T.bit_length() + 2)


class Conditional(Criterion):
    """A VARMA process gives its residuals directly. Any other does so through its Wold form.

    At irregular times, the value is a sum over the stretches of evenly spaced rows.
    """

    title = "conditional maximum likelihood"

    def __init__(self, panel: Panel, presample: int | None = None) -> None:
        panel.require_complete("the conditional likelihood")
        self.panel = panel
        self.presample = presample if presample is None else whole_number(presample, "presample", 0)
        self._pool: Pool[Conditional] = Pool(panel, partial(Conditional, presample=presample))

    def _skipped(self, process: Process) -> int:
        skipped = process.given_rows if self.presample is None else self.presample
        if isinstance(process, VARMA) and skipped < process.given_rows:
            raise ValueError(f"presample is {skipped}, but the process has {process.given_rows} lags")
        if skipped >= (T := self.panel.values.shape[1]):
            raise ValueError(
                f"the data have too few rows: {T}, of which the first {skipped} are taken as given"
            )
        return skipped

    def nobs(self, process: Process) -> int:
        return int(self.shares(process).sum()) * process.nseries

    def shares(self, process: Process) -> Array:
        if process.irregular:
            return self._pool.shares(process)
        return (np.arange(self.panel.values.shape[1]) >= self._skipped(process)).astype(float)

    def density(
        self, process: Process, data: Data, wanted: int, best: bool = False, terms: Array | None = None
    ) -> Density:
        """With the process's covariance of the forecast errors, or else the `best`."""
        skipped, members, count = self._skipped(process), data.members(process), threads.count()
        recursion: tuple[Array, ...]
        if isinstance(process, VARMA):
            recursion, cov, known = (process.ar, process.ma), process.cov, np.zeros(1, np.int32)
        else:
            system = process.state_space()
            gain, cov, known = forecast_filter(
                system, wold_doublings(data.values.shape[-2]), process.fragile()
            )
            known = system.with_doubts(known.reshape(-1))
            with np.errstate(all="ignore"):
                recursion = system.transition - gain @ system.design, gain, system.design
        found = Density(
            *native.conditional(
                members, count, recursion, data, skipped, None if best else cov, terms, wanted
            )
        )
        if not (np.count_nonzero(found.status) or np.count_nonzero(known)):
            return found
        np.copyto(found.status, known, where=known != 0)
        if len(at := np.flatnonzero(found.status == status.IMPRECISE)):
            y = data.take(at).centred()
            finite = np.isfinite(y).all(axis=(1, 2)) & np.ones(len(at), bool)
            found.status[at[~finite]], at, y = status.NOT_FINITE, at[finite], y[finite[: len(y)]]
        if len(at):
            safe_route = _precise_residuals if isinstance(process, VARMA) else _precise_errors
            with np.errstate(all="ignore"):
                errors, cov, codes = safe_route(process, at, y, skipped)
            # Shocks that the past reveals need no stationarity, but the safe route does.
            taken = (codes != status.NONSTATIONARY) | (known[at % len(known)] != 0)
            found.status[at[~taken]], at = status.OK, at[taken]
            again = _of_errors(errors[taken], skipped, None if best else cov[taken], terms, wanted)
            found.values[at], found.cov[at] = again.values, again.cov
            found.status[at] = np.where(codes[taken] != 0, codes[taken], again.status)
            for array, part in zip(found.wanted, again.wanted, strict=True):
                array[at] = np.nan if wanted == DERIVATIVES else part
        found.status[(found.status == 0) & ~np.isfinite(found.values)] = status.NOT_FINITE
        found.values[found.status != 0] = -np.inf
        return found

    def residuals(self, process: Process, data: Data) -> tuple[Array, Array, Codes]:
        """The forecast errors (members, rows, p), their covariance under the process, and statuses."""
        found = self.density(process, data, ERRORS)
        return found.wanted[0], found.cov, found.status

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        if process.irregular:
            return joined([part(even, rows, whiten) for part, even, rows in self._pool.parts(process, data)])
        found = self.density(process, data, INNOVATIONS if whiten else VALUE)
        return Scores(found.values, found.status, *found.wanted)

    def concentrated(self, process: Process, data: Data, terms: Array | None = None) -> tuple[Scores, Array]:
        """The value at the best covariance of the forecast errors, and that covariance.

        The errors are first cleared of any orthonormal `terms` (rows, count).
        """
        found = self.density(process, data, VALUE, True, terms)
        return Scores(found.values, found.status), found.cov

    def contributions(self, process: Process, data: Data) -> Array:
        return period_densities(self(process, data, whiten=True))
