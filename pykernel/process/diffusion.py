"""The kernels of continuous time, each behind its check: a member that fails one is redone in more digits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, Mask, Shape, flatten
from .._cached import cached_property
from .._kernels import native, status, threads
from .base import Process
from .draws import Draws
from .spectra import units
from .statespace import StateSpace, add_noise

COVARIOGRAM, RESPONSES, FORECAST_ERROR, TRANSITION, AUTOCOVARIANCE = range(5)
MAX_DOUBT = 1e-10  # on an estimate of a relative error, which overstates it
NOTHING = np.empty(0)


class Steps(NamedTuple):
    """How long each step lasts, and how long the row that it ends: zero if it ends none."""

    gaps: Array
    lengths: Array
    times: Array = NOTHING  # the ends of the last steps, if the gaps are their rounded differences


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Dx = drift x + impact w. At a row's end, design x is read with `noise`, and x becomes jump x.

    The first `core` states are stationary, and the others gather them. Results have one flat batch axis.
    """

    members: int
    drift: Array
    impact: Array
    cov: Array
    core: int
    slip: Callable[[Index], Array]  # what rounding took from the core's drift, for some members
    design: Array
    jump: Array
    noise: Array
    averaged: Mask  # the states to divide by the row's length before they are read
    interval: float = 1.0  # between even rows
    lead: int = 0  # how many earlier rows an observation reaches into

    def arrays(self, steps: Steps, at: Index | None = None) -> tuple[Any, Any]:
        arrays = [self.drift, self.impact, self.cov, self.design, self.jump, self.noise[..., None]]
        if at is not None:
            arrays = [a if a.ndim == 2 else flatten(a, 2)[at % self.members] for a in arrays]
        A, B, cov, Z, J, noise = arrays
        return (A, B, cov, self.core), (Z, J, noise[..., 0], self.averaged, steps.gaps, steps.lengths)

    def exact(self, at: Index, steps: Steps) -> tuple[Any, ...]:
        """Some members, as the precise kernels take them."""
        return (*self.arrays(steps, at), self.slip(at % self.members), steps.times)

    def _readable(self, doubtful: Mask) -> Index:
        """The doubtful members, less those that no precision can help."""
        if not doubtful.any():
            return np.empty(0, np.intp)
        valid = np.isfinite(self.design).all(axis=(-2, -1)) & np.isfinite(self.noise).all(axis=-1)
        return np.flatnonzero(doubtful & (valid & (self.noise >= 0).all(axis=-1)).ravel())

    def twin(self) -> Diffusion:
        """The same with its states in other units, which changes every rounding error from the drift on."""
        c = units(len(self.averaged))
        ratio, core = c[:, None] / c, self.core
        twin = replace(
            self,
            drift=ratio * self.drift,
            impact=c[:, None] * self.impact,
            slip=lambda at: ratio[:core, :core] * self.slip(at),
            design=self.design / c,
            jump=ratio * self.jump,
        )
        if len(at := np.flatnonzero(self.row_status())):  # a row from more digits has only its last rounding
            twin.adopt_row(at, ratio * self.row[0][at], c[:, None] * c * self.row[1][at])
        return twin

    def adopt_row(self, at: Index, transition: Array, variance: Array) -> None:
        """Takes some members' `row` as given, before it is first read."""
        found = self._fast_row
        found[0][at, 0], found[1][at, 0], found[-1][at] = transition, variance, status.OK

    def rows(self, count: int) -> Steps:
        gaps = np.full(count, self.interval)
        return Steps(gaps, gaps)

    def precisely(self, kind: int, at: Index, steps: Steps) -> tuple[Array, Codes]:
        lead = self.lead if kind == AUTOCOVARIANCE else 0
        return native.precise_diffusion_moments(len(at), threads.count(), self.exact(at, steps), kind, lead)

    def stationarity(self) -> Codes:
        none = Steps(NOTHING, NOTHING)
        codes = native.discretize(self.members, threads.count(), *self.arrays(none))[-1]
        if len(at := np.flatnonzero(codes == status.IMPRECISE)):
            codes[at] = self.precisely(TRANSITION, at, none)[1]
        return codes

    def moments(self, kind: int, lags: Array) -> tuple[Array, Codes]:
        """The COVARIOGRAM or the RESPONSES (members, lags, p, p or shocks), if all states are the core."""
        steps = Steps(lags, np.zeros_like(lags))
        transition, _, P, doubt, codes = native.discretize(self.members, threads.count(), *self.arrays(steps))
        Z = flatten(self.design, 2)
        with np.errstate(all="ignore"):
            PZ = P @ Z.mT
            out = Z[:, None] @ transition @ (PZ if kind == COVARIOGRAM else flatten(self.impact, 2))[:, None]
            terms = (np.abs(Z) * np.sqrt(np.abs(P.diagonal(0, 1, 2)))[:, None]).sum(axis=-1) ** 2
            lost = ~(doubt[:, :1] * terms <= 10 * MAX_DOUBT * (Z * PZ.mT).sum(axis=-1)).all(axis=-1)
        if len(at := self._readable((codes == status.IMPRECISE) | (lost & (codes == status.OK)))):
            out[at], codes[at] = self.precisely(kind, at, steps)
        return out, np.where(codes == status.IMPRECISE, status.NOT_FINITE, codes)

    @cached_property
    def _fast_row(self) -> tuple[Array, Array, Array, Array, Codes]:
        return native.discretize(self.members, threads.count(), *self.arrays(self.rows(1)))

    @cached_property
    def row(self) -> tuple[Array, Array]:
        """The transition over one even row, before its jump, and the variance of its shocks."""
        transition, variance, _, _, codes = self._fast_row
        if np.count_nonzero(codes) and len(at := self._readable(codes == status.IMPRECISE)):
            both = self.precisely(TRANSITION, at, self.rows(1))[0]
            transition[at], variance[at] = np.split(both, 2, axis=-2)
        return transition[:, 0], variance[:, 0]

    def widened(self, drift: Array, impact: Array) -> Diffusion:
        """With further states, which nothing reads."""
        n = drift.shape[-1]
        reading: dict[str, Any] = {
            "design": np.zeros((1, n)),
            "noise": np.zeros(1),
            "averaged": np.zeros(n, bool),
        }
        return replace(self, drift=drift, impact=impact, jump=np.eye(n), **reading)

    def over(self, gaps: Array) -> tuple[Array, Array, Codes]:
        """The transitions (members, gaps, n, n) and the variances of their shocks."""
        steps = Steps(gaps, np.zeros_like(gaps))
        transition, variance, _, _, codes = native.discretize(
            self.members, threads.count(), *self.arrays(steps)
        )
        if len(at := np.flatnonzero(codes == status.IMPRECISE)):
            both, codes[at] = self.precisely(TRANSITION, at, steps)
            transition[at], variance[at] = np.split(both, 2, axis=-2)
        return transition, variance, codes

    def row_status(self) -> Codes:
        """The statuses in double precision alone."""
        return self._fast_row[-1]

    def fragile(self, tolerance: float = MAX_DOUBT) -> Index:
        """The members whose forecast errors would change by more than this if `row` were taken as exact."""
        return self._readable(self._fast_row[3][:, 1] > tolerance)

    def state_space(self, batch: Shape) -> StateSpace:
        """The state is that at a row's end, before the jump."""
        transition, variance = (a.reshape(batch + a.shape[1:]) for a in self.row)
        n = transition.shape[-1]
        transition = transition @ self.jump if n > self.core else transition
        return StateSpace.trusted(batch, transition, np.eye(n), variance, self.design, self.noise)

    def loglike(
        self, members: int, steps: Steps, data: Any, whiten: bool
    ) -> tuple[Array, Codes, Array | None]:
        """By the plain filter; else by one that carries its rounding errors along; else in more digits."""
        found = native.irregular_filter(members, threads.count(), *self.arrays(steps), data, whiten, False)
        for precise in (False, True):
            if not len(at := np.flatnonzero(found[1] == status.IMPRECISE)):
                break
            some = data.take(at)
            if precise:
                arrays, unused = self.exact(at, steps), np.empty((0, len(self.averaged)))
                again = native.precise_diffusion_filter(
                    len(at), threads.count(), arrays, some, whiten, unused
                )[0]
            else:
                again = native.irregular_filter(
                    len(at), threads.count(), *self.arrays(steps, at), some, whiten, True
                )
            for whole, part in zip(found, again, strict=True):
                if whole is not None and part is not None:
                    whole[at] = part
        if found[2] is not None:
            found[2][found[1] != status.OK] = np.nan
        return found

    def smoothed(self, steps: Steps, y: Array, loadings: Array) -> tuple[Array, Array, int]:
        """Means and variances (steps, targets) of loadings on a lone state given y (steps, p); a status."""
        data = y, None, None, None
        mean, variance, codes = native.irregular_smooth(
            1, threads.count(), *self.arrays(steps), data, loadings
        )
        if codes.item() == status.IMPRECISE:
            arrays = self.exact(np.zeros(1, np.intp), steps)
            (_, codes, _), mean, variance = native.precise_diffusion_filter(
                1, 1, arrays, data, False, loadings
            )
        return mean[0], variance[0], codes.item()

    def walk(self, steps: Steps, draws: Draws, at: Index) -> Array:
        """The observations (members, rows, p) after the lead, for the members `at` of the draws."""
        n, count = len(self.averaged), len(steps.gaps)
        shocks = np.concatenate([draws.normal(1, n), draws.shocks(count, n)], axis=1)
        paths = np.full((draws.members, count, self.noise.shape[-1]), np.nan)
        paths[at] = native.irregular_walk(len(at), threads.count(), *self.arrays(steps, at), shocks[at])
        if len(left := at[np.isnan(paths[at, -1]).any(axis=-1)]):
            valid = self._readable(self.stationarity() == status.OK)
            left = left[np.isin(left % self.members, valid)]
            paths[left] = native.precise_diffusion_walk(
                len(left), threads.count(), self.exact(left, steps), shocks[left]
            )
        return add_noise(paths[:, self.lead :], self.noise, draws)


class Discretized(Process):
    """A diffusion at even times. Its state space is rounded, which a smooth process cannot bear.

    So its fragile members are filtered, simulated and factored from the diffusion itself.
    """

    rational: bool  # whether it has a diffusion

    @property
    @abstractmethod
    def _even(self) -> Diffusion: ...

    def row_lengths(self) -> tuple[Diffusion, Array]:
        """The diffusion as it is read, and how long each row lasts. Even rows have one length for all."""
        return self._even, np.full(1, self._even.interval)

    def fragile(self) -> Index:
        return self._even.fragile() if self.rational else super().fragile()

    def exactly(self, members: Index) -> tuple[Any, ...]:
        if not self.rational:
            return super().exactly(members)
        even = self._even
        return even.exact(members, even.rows(1))

    def own_loglike(self, members: int, data: Any, whiten: bool) -> tuple[Array, Codes, Array | None]:
        even = self._even
        return even.loglike(members, even.rows(even.lead + data[0].shape[-2]), data, whiten)

    def _residue_autocov(self, lags: int, wrapped: bool) -> tuple[Array, Codes] | None:
        """Autocovariances that need no state, if there are such; IMPRECISE where they fail."""
        return None

    def fast_autocov(self, lags: int, wrapped: bool = False) -> tuple[Array, Codes]:
        found = self._residue_autocov(lags, wrapped)
        if found is not None and not np.count_nonzero(found[1]):
            return found
        acov, codes = super().fast_autocov(lags, wrapped)
        codes[self.fragile()] = status.IMPRECISE
        if found is not None:
            kept = found[1] == status.OK
            acov[kept], codes[kept] = found[0][kept], status.OK
        return acov, codes

    def precise_autocov(self, at: Index, lags: int, wrapped: bool) -> tuple[Array, Codes]:
        if not self.rational:
            return super().precise_autocov(at, lags, wrapped)
        even = self._even
        if not wrapped:
            return even.precisely(AUTOCOVARIANCE, at, even.rows(even.lead + lags))
        # Wrapped ones serve only for a spectrum. NaN sends that to its own safe route.
        codes = even.row_status()[at]
        if np.count_nonzero(codes):
            codes[codes != 0] = even.precisely(AUTOCOVARIANCE, at[codes != 0], even.rows(even.lead + 1))[1]
        return np.full((len(at), lags, self.nseries, self.nseries), np.nan), codes

    def twin_system(self) -> StateSpace:
        return self._even.twin().state_space(self.batch) if self.rational else super().twin_system()

    def paths(self, nobs: int, draws: Draws) -> Array:
        if not self.rational:
            return super().paths(nobs, draws)
        even = self._even
        paths = even.state_space(self.batch).paths(nobs, draws)
        if len(fragile := even.fragile(1e-6)):
            at = np.flatnonzero(np.isin(np.arange(draws.members) % self.members, fragile))
            paths[at] = even.walk(even.rows(even.lead + nobs), draws, at)[at]
        return paths
