"""The likelihood conditional on the first rows, with earlier forecast errors set to zero."""

from functools import partial

import numpy as np

from .._arrays import Array, Codes, Mask, flatten, whole_number
from .._kernels import native, status, threads
from .._kernels.recursions import state_path, varma_residuals
from .._linalg import covariance_root, diagonal, solve
from ..data.panel import Panel
from ..process.base import Process
from ..process.varma import VARMA
from ..process.wold import forecast_filter, precise_filter
from .criterion import LOG_2PI, Criterion, Data, Scores, period_densities, scores_from
from .pooled import Pool, joined


def _side_by_side(lags: Array) -> Array:
    """(..., lags, p, p) as (members, p, lags * p), with the longest lag on the left."""
    stack = flatten(lags[..., ::-1, :, :].swapaxes(-3, -2), 3)
    return stack.reshape(*stack.shape[:2], stack.shape[2] * stack.shape[3])


def _root(cov: Array, codes: Codes) -> tuple[Array, Codes]:
    root = covariance_root(cov)
    lost = ~(diagonal(root) > 1e-7 * np.sqrt(np.abs(diagonal(cov))))  # less is only rounding
    return root, np.where(
        (codes == 0) & lost.any(axis=-1), status.SINGULAR + status.SERIES * lost.argmax(axis=-1), codes
    )


def _cancelled(y: Array, errors: Array) -> Mask:
    """The members whose errors are so far from the size of the data that their recursion lost digits."""
    some = np.s_[:: 1 + errors.shape[1] // 12]
    left, given = (np.abs(a.swapaxes(0, 1)[some], order="C") for a in (errors, y))  # so that sums are fast
    ratio = sum(left[1:], left[0]) / sum(given[1:], given[0])
    return np.asarray(((ratio < 1e-4) | ((ratio > 1e3) & (ratio < 1e100))).any(axis=-1))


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

    def residuals(self, process: Process, data: Data) -> tuple[Array, Array, Codes]:
        """The forecast errors (members, rows, p), their covariance under the process, and statuses."""
        y, skipped, members = data.centred(), self._skipped(process), data.members(process)
        T, p = y.shape[1:]
        if isinstance(process, VARMA):
            out = np.empty((members, T - skipped, p))
            past = np.ascontiguousarray(y[:, skipped - process.given_rows :])
            varma_residuals(_side_by_side(process.ar), _side_by_side(process.ma), past, out)
            codes = np.zeros(members, np.int32)
            with np.errstate(all="ignore"):
                at = np.flatnonzero(_cancelled(y[:, skipped:], out) & np.isfinite(out[:, -1]).all(axis=-1))
            if len(at):
                arrays = (a[at % len(a)] for a in (flatten(process.ar, 3), flatten(process.ma, 3), past))
                out[at], codes[at] = native.precise_residuals(len(at), threads.count(), *arrays)
            return out, flatten(process.cov, 2), codes
        system = process.state_space()
        # A past much longer than the sample is as good as infinite, and stays smooth at a unit root.
        doublings = max(10, T.bit_length() + 2)
        gain, cov, codes = forecast_filter(system, doublings)
        system.with_doubts(codes.reshape(-1))[process.fragile()] = status.IMPRECISE
        A, K, Z = (flatten(a, 2) for a in (system.transition - gain @ system.design, gain, system.design))
        forecasts = np.empty((members, T, p))
        lagged = np.concatenate([np.zeros_like(y[:, :1]), y[:, :-1]], axis=1)
        state_path(A, K, Z, np.zeros((1, 1, A.shape[-1])), flatten(lagged, 2), forecasts)
        errors, cov, codes = (y - forecasts)[:, skipped:], flatten(cov, 2), np.resize(codes, members)
        with np.errstate(all="ignore"):
            doubtful = (codes == status.IMPRECISE) | (_cancelled(y[:, skipped:], errors) & (codes == 0))
        if len(at := np.flatnonzero(doubtful)):
            finite = np.isfinite(y[at % len(y)]).all(axis=(1, 2))
            codes[at[~finite]], at = status.NOT_FINITE, at[finite]
            _, variance, again, found = precise_filter(
                process, at % process.members, doublings, y[at % len(y)]
            )
            # Series that all but determine each other are lost again when their covariance is rounded.
            found[(diagonal(covariance_root(variance)) ** 2 < 1e-9 * diagonal(variance)).any(axis=-1)] = (
                status.BEYOND_PRECISION
            )
            # Shocks that the past reveals need no stationarity, but the safe route does.
            taken = (found != status.NONSTATIONARY) | (codes[at] != 0)
            at, cov = at[taken], np.resize(cov, (members, p, p))
            errors[at], cov[at], codes[at] = again[taken, skipped:], variance[taken], found[taken]
        return errors, cov, codes

    def __call__(self, process: Process, data: Data, whiten: bool = False) -> Scores:
        if process.irregular:
            return joined([part(even, rows, whiten) for part, even, rows in self._pool.parts(process, data)])
        with np.errstate(all="ignore"):
            errors, cov, codes = self.residuals(process, data)
            root, codes = _root(cov, codes)
            white = errors @ solve(root, np.eye(process.nseries)).mT
            squares = (white * white).reshape(len(white), -1).sum(axis=-1)
            values = -0.5 * squares - errors.shape[1] * (np.log(diagonal(root)) + LOG_2PI / 2).sum(axis=-1)
        innovations = None
        if whiten:
            innovations = np.full((len(white), 2, *self.panel.values.shape[1:]), np.nan)
            innovations[:, 0, -white.shape[1] :] = white
            innovations[:, 1, -white.shape[1] :] = diagonal(root)[:, None] ** 2
        return scores_from(values, codes, innovations)

    def concentrated(self, process: Process, data: Data, terms: Array | None = None) -> tuple[Scores, Array]:
        """The value at the best covariance of the forecast errors, and that covariance.

        The errors are first cleared of any orthonormal `terms` (rows, count).
        """
        with np.errstate(all="ignore"):
            errors, _, codes = self.residuals(process, data)
            if terms is not None:
                errors = errors - terms @ (terms.T @ errors)
            cov = errors.mT @ errors / errors.shape[1]
            root, codes = _root(cov, codes)
            values = -errors.shape[1] * (np.log(diagonal(root)) + (LOG_2PI + 1) / 2).sum(axis=-1)
        return scores_from(values, codes), cov

    def contributions(self, process: Process, data: Data) -> Array:
        return period_densities(self(process, data, whiten=True))
