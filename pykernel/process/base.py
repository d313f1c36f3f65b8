"""What every process offers."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Array,
    Codes,
    Complex,
    Index,
    Mask,
    Shape,
    common_batch,
    flatten,
    floats,
    require_size,
    whole_number,
)
from .._kernels import native, status, threads
from .._linalg import covariance_root
from .draws import Draws, Seed
from .spectra import (
    AGREEMENT,
    LOOSE_AGREEMENT,
    MANY_STATES,
    TOO_MANY_STATES,
    checked,
    precise_spectrum,
    units,
)

if TYPE_CHECKING:
    from .statespace import StateSpace
    from .varma import VARMA

MAX_STATES = 5_000
_NO_MEMBERS = np.empty(0, np.intp)
SIMULATION_TOLERANCE = 1e-4  # on an estimate of the relative error in any variance, which overstates it


class Stage(NamedTuple):
    """Each series is filtered by its weights and read every `step` periods, with measurement error."""

    weights: Array
    noise: Array
    step: int
    noisy: bool  # whether what is filtered has measurement errors, which then become states


class Source(NamedTuple):
    """A process as it was given, for the precise kernels. Rounding its state space could move it too far."""

    arrays: tuple[Array, ...]  # a state space's five, or a denominator, a numerator and a covariance
    stages: tuple[Stage, ...] = ()


class Process(ABC):
    """A stationary linear Gaussian process with mean zero, or a batch of them.

    Results lead with the axes of `batch`. Where a lone process raises ValueError, a member of a
    batch gets NaN.
    """

    batch: Shape
    nseries: int
    nstates: int  # the size of state_space(), known without building it
    _axes: ClassVar[dict[str, int]]  # the arrays that carry the batch, and how many axes are their own
    irregular = False  # whether it is seen at uneven times, and so has `_filter` and `_stretches`

    @abstractmethod
    def state_space(self) -> StateSpace:
        """The same process in state-space form."""

    def source(self) -> Source:
        return Source(self.state_space().arrays)

    def autocov(self, nlags: int) -> Array:
        """(..., nlags + 1, p, p), with E y(t) y(t - h)' at [h]."""
        lags = whole_number(nlags, "nlags", 0) + 1
        require_size((*self.batch, lags, self.nseries, self.nseries), "the autocovariances")
        self.require_valid()
        acov, codes = self.flat_autocov(lags)
        status.raise_if_alone(codes, self.batch)
        return acov.reshape(self.batch + acov.shape[1:])

    def spectrum(self, frequencies: ArrayLike) -> Complex:
        """(..., frequencies, p, p): the sum of autocov[h] exp(-iωh) over all h, with no factor of 2π."""
        omega = np.atleast_1d(floats(frequencies, "frequencies"))
        if omega.ndim > 1 or not np.isfinite(omega).all():
            raise ValueError("frequencies must be a list of finite numbers, in radians a period")
        require_size((*self.batch, len(omega), self.nseries, 2 * self.nstates), "the spectrum")
        variances = self.autocov(0).diagonal(0, -2, -1)
        with np.errstate(all="ignore"):
            found, twin = self.fast_spectrum(omega), self.twin_spectrum(omega)
        return checked(
            found,
            twin,
            np.asarray(np.isfinite(variances).all(axis=(-2, -1))),
            self.fragile(),
            lambda at: self.safe_spectrum(at, omega),
            *((LOOSE_AGREEMENT, 1e-15 * variances) if self.nstates > MANY_STATES else (AGREEMENT, 0.0)),
        )

    def impulse_responses(
        self, steps: int, orthogonalize: bool = False, order: Sequence[int] | None = None
    ) -> Array:
        """(..., steps + 1, p, shocks): the responses to a unit shock.

        With `orthogonalize` or an `order`, the shocks are those of the Cholesky factor in that
        order, each of one standard deviation. The last axis keeps the shocks' own order.
        """
        require_size((*self.batch, whole_number(steps, "steps", 0) + 1, self.nstates), "the responses")
        responses, cov = self.unit_responses(steps + 1)
        if orthogonalize or order is not None:
            responses = responses @ ordered_root(cov, order)[..., None, :, :]
        if not self.batch and not np.isfinite(responses).all():
            raise ValueError(status.cause(status.NOT_FINITE))
        return np.broadcast_to(responses, self.batch + responses.shape[-3:]).copy()

    def variance_decomposition(self, steps: int, order: Sequence[int] | None = None) -> Array:
        """(..., steps, p, shocks): at [h - 1], each orthogonal shock's share in the h-step forecast error.

        Measurement error is left out. A series with no error yet at that horizon has NaN.
        """
        parts = np.cumsum(
            self.impulse_responses(whole_number(steps, "steps", 1) - 1, True, order) ** 2, axis=-3
        )
        with np.errstate(invalid="ignore"):
            return parts / parts.sum(axis=-1, keepdims=True)

    def wold(self) -> StateSpace:
        """The same process, driven by its own one-step forecast errors, whose covariance is `.cov`."""
        form, codes = wold.innovations_form(self)
        status.raise_if_alone(codes, self.batch)
        return form

    def varma(self) -> VARMA:
        """A lone process as a VARMA in its own forecast errors."""
        if self.batch:
            raise ValueError(
                f"the orders of a VARMA belong to one process, not to a batch of shape {self.batch}"
            )
        return wold.implied_varma(self.wold())

    def simulate(self, nobs: int, rng: Seed = None, size: int | None = None) -> Array:
        """(..., nobs, p), drawn from the stationary distribution. `size` adds a batch axis."""
        shape = () if size is None else (whole_number(size, "size", 0),)
        batch = common_batch(process=self.batch, size=shape)
        if self.batch not in ((), batch):
            raise ValueError(f"size={size} does not match the batch shape {self.batch}")
        require_size((*batch, whole_number(nobs, "nobs", 1), self.nseries), "the simulation")
        valid = np.isfinite(Process.autocov(self, 0)).all(axis=-1)
        with np.errstate(invalid="ignore", over="ignore"):
            paths = self.paths(nobs, Draws(math.prod(batch), rng))
        return np.where(valid, paths.reshape(*batch, nobs, self.nseries), np.nan)

    # The rest is for the package itself, with working defaults by way of the state space. Methods that call a
    # kernel return one flat batch axis.

    @property
    def members(self) -> int:
        return math.prod(self.batch)

    def alone(self) -> Self:
        """The only member of this batch, as a lone process."""
        lone = copy.copy(self)
        lone.batch = ()
        for name, axes in self._axes.items():
            array = getattr(self, name)
            setattr(lone, name, array.reshape(array.shape[-axes:]))
        return lone

    def take(self, members: Index) -> Process:
        """Some members, by their positions in the flattened batch."""
        if not hasattr(self, "_axes"):
            return self.state_space().take(members)
        some = copy.copy(self)
        some.batch = members.shape
        for name, axes in self._axes.items():
            if (array := getattr(self, name)).ndim > axes:
                setattr(some, name, flatten(array, axes)[members])
        return some

    def require_valid(self, names: Sequence[str] | None = None) -> None:  # noqa: B027
        """Raises ValueError if a lone process can say more of its fault than a kernel's status does."""

    def own_loglike(self, members: int, data: Any, whiten: bool) -> tuple[Array, Codes, Array | None]:
        """At uneven times, or for fragile members: the exact likelihood."""
        raise NotImplementedError

    def fragile(self) -> Index:
        """The members that the rounding of their state space would change too much."""
        return _NO_MEMBERS

    def exactly(self, members: Index) -> tuple[Any, ...]:
        """Some members without that rounding, as the precise kernels take them."""
        some = self.take(members)  # a measurement error may be a state only for the others' sake
        return (some if some.nstates == self.nstates else self.state_space().take(members)).source()

    def twin_system(self) -> StateSpace:
        """The state space with other rounding errors, from the states in other units."""
        system, c = self.state_space(), units(self.nstates)
        A, B, cov, Z, noise = system.arrays
        return system.trusted(self.batch, c[:, None] * A / c, c[:, None] * B, cov, Z / c, noise)

    def twin_spectrum(self, omega: Array) -> Complex:
        return self.twin_system().fast_spectrum(omega)

    def safe_spectrum(self, at: Index, omega: Array, factored: bool = False) -> tuple[Complex, Codes]:
        """Some members' `precise_spectrum`, unless the states are too many."""
        if self.nstates > TOO_MANY_STATES:
            lost = np.full((len(at), len(omega), self.nseries, self.nseries), np.nan, complex)
            return lost, np.full(len(at), status.BEYOND_PRECISION, np.int32)
        return precise_spectrum(len(at), self.exactly(at), np.exp(1j * omega), factored)

    @property
    def quick_transfer(self) -> bool:
        """Whether the transfer function is a cheaper way to many frequencies than the autocovariances are."""
        return self.nstates > 60 and self.direct_cost(1) is not None

    def statuses(self) -> Codes:
        """Whether each member is valid and stationary. That takes fewer digits than its variance does."""
        if self.direct_cost(1) is not None:
            return self.flat_autocov(1)[1]
        system = self.state_space()
        codes = system.with_doubts(native.stationarity(self.members, threads.count(), system.arrays))
        if len(at := self.fragile()):  # their matrices were made only if they are stationary
            lost = at[codes[at] == status.NOT_FINITE]
            codes[at] = status.OK
            codes[lost] = self.precise_autocov(lost, 1, wrapped=True)[1]
        if len(at := np.flatnonzero(codes == status.IMPRECISE)):
            codes[at] = self.take(at).flat_autocov(1)[1]
        return codes

    def stretches(self, T: int) -> list[tuple[slice, Process]]:
        """At uneven times: the runs of evenly spaced rows, and the process that each one sees."""
        raise NotImplementedError

    @property
    def given_rows(self) -> int:
        """How many first rows a conditional likelihood takes as given."""
        return -(-self.nstates // self.nseries)

    def flat_autocov(self, lags: int, wrapped: bool = False) -> tuple[Array, Codes]:
        return self.mended(*self.fast_autocov(lags, wrapped), wrapped)

    def mended(self, acov: Array, codes: Codes, wrapped: bool = False) -> tuple[Array, Codes]:
        """A fast route's autocovariances, with the doubtful members' made again in more precision."""
        if np.count_nonzero(codes) and len(at := status.doubtful(codes)):
            again, codes[at] = self.precise_autocov(at, acov.shape[1], wrapped)
            acov[at] = np.where(codes[at, None, None, None] == status.OK, again, np.nan)
        return acov, codes

    def precise_autocov(self, at: Index, lags: int, wrapped: bool) -> tuple[Array, Codes]:
        return native.precise_autocov(len(at), threads.count(), self.take(at).source(), lags, wrapped)

    def fast_autocov(self, lags: int, wrapped: bool = False) -> tuple[Array, Codes]:
        """In double precision alone. A member that fails the check of its accuracy is IMPRECISE."""
        if not wrapped and (direct := self.direct_autocov(lags)):
            return direct[:2]
        system = self.state_space()
        acov, codes = native.state_autocov(self.members, threads.count(), system.arrays, lags, wrapped)
        return acov, system.with_doubts(codes)

    def direct_autocov(self, lags: int) -> tuple[Array, Codes, Array] | None:
        """`fast_autocov` without a state space, if that can be, and by what factor its terms cancel."""
        return None

    def direct_cost(self, lags: int) -> float | None:
        """Multiply-adds for autocovariances that need no state space, if there is such a way."""
        return None

    def fast_spectrum(self, omega: Array) -> Complex:
        return self.state_space().fast_spectrum(omega)

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        """The responses to the shocks, and the shocks' covariance."""
        return self.state_space().unit_responses(count)

    def paths(self, nobs: int, draws: Draws) -> Array:
        return self.state_space().paths(nobs, draws)


def redo_paths(process: Process, hard: Mask, start: Array, shocks: Array, paths: Array) -> None:
    """Rewrites the `hard` members' paths in more precision. The process has shocks of variance one."""
    at = np.flatnonzero(hard)
    rows = at[:, None] if hard.size > 1 else np.arange(len(paths))[None]  # a lone process has all the paths
    if at.size and rows.size:
        source = process.take(at).source()
        again, codes = native.precise_paths(len(at), threads.count(), source, start[rows], shocks[rows])
        paths[rows] = np.where(codes[:, None, None, None] == status.OK, again, np.nan)


def ordered_root(cov: Array, order: Sequence[int] | None) -> Array:
    """The Cholesky factor with the shocks taken in `order`, put back in their own order."""
    count = cov.shape[-1]
    positions = list(range(count) if order is None else order)
    if sorted(positions, key=str) != sorted(range(count), key=str):
        raise ValueError(f"order must list each of the shocks 0 to {count - 1} once, not {order!r}")
    back = np.argsort(positions)
    root = covariance_root(cov[..., positions, :][..., positions])[..., back, :][..., back]
    scale = np.sqrt(np.abs(cov.diagonal(axis1=-2, axis2=-1)))
    wrong: Any = (np.abs(root @ root.mT - cov) > 1e-6 * scale[..., None] * scale[..., None, :]).any(
        axis=(-2, -1)
    )
    if cov.ndim == 2 and wrong:
        raise ValueError(status.cause(status.BAD_COVARIANCE))
    return np.where(wrong[..., None, None], np.nan, root)


def square_matrices(value: ArrayLike, name: str) -> Array:
    array = floats(value, name, "n, n")
    if array.shape[-1] != array.shape[-2] or array.shape[-1] == 0:
        raise ValueError(f"{name} must be square and not empty, but has shape {array.shape}")
    return array


def transfer_spectrum(transfer: Array | Complex, cov: Array) -> Complex:
    return np.asarray(transfer @ cov[..., None, :, :] @ transfer.conj().mT, complex)


# The Wold forms are processes, so they can be defined only after their base class.
from . import wold  # noqa: E402
