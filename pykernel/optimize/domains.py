"""Named parameters and the values that they may take."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array, Index, Mask, common_batch, floats, listed, shown
from .._cached import cached_property
from .._linalg import covariance_root, diagonal


@dataclass(frozen=True)
class Parameter:
    """A number between `low` and `high`, bounds included.

    `start` is where a fit begins unless the model says otherwise. With `names`, this is a vector of
    such numbers, which the model reads as one array and users see one by one.
    """

    name: str
    low: float = -math.inf
    high: float = math.inf
    _: KW_ONLY
    start: float | None = None
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise ValueError(
                f"the bounds of {shown(self.name)} must have low < high, not {self.low} and {self.high}"
            )
        if self.start is not None and not self.low <= self.start <= self.high:
            raise ValueError(f"{shown(self.name)} starts at {self.start}, outside [{self.low}, {self.high}]")

    @property
    def labels(self) -> list[str]:
        return [self.name] if self.names is None else list(self.names)

    def defaults(self) -> list[float]:
        if self.start is not None:
            value = self.start
        elif math.isfinite(self.low):
            value = (self.low + self.high) / 2 if math.isfinite(self.high) else self.low + 1
        else:
            value = self.high - 1 if math.isfinite(self.high) else 0
        return [value] * len(self.labels)


class Deviation(Parameter):
    """A standard deviation that enters the model's moments only through its square."""

    def __init__(self, name: str, *, start: float | None = None) -> None:
        super().__init__(name, 0.0, start=start)


@dataclass(frozen=True)
class Linked(Parameter):
    """A parameter, unbounded or at least zero, that moves along a ridge as a `power` of the `other`.

    The search divides it by (floor + other / its scale)^power, which makes that ridge a straight one.
    """

    _: KW_ONLY
    other: str
    power: float
    floor: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Above(Parameter):
    """A number whose one bound is that it is at least `factor` times the plain parameter `other`."""

    other: str
    factor: float


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix, which may be singular. The model reads it as one array (..., size, size).

    Users see the variances, then the covariances row by row: V11, V22, V12 for "V" of size 2, unless
    `names` are given.
    """

    name: str
    size: int
    _: KW_ONLY
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.size < 1 or len(self.labels) != len(self.pairs):
            raise ValueError(
                f"the covariance {shown(self.name)} of size {self.size} needs {len(self.pairs)} names"
            )

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        n = range(self.size)
        return [(i, i) for i in n] + [(i, j) for i in n for j in n if i < j]

    @cached_property
    def _places(self) -> tuple[Index, ...]:
        return tuple(np.transpose(self.pairs))

    @cached_property
    def positions(self) -> Index:
        """(size, size): each element's place among the labels."""
        positions = np.empty((self.size, self.size), np.intp)
        for at, (i, j) in enumerate(self.pairs):
            positions[i, j] = positions[j, i] = at
        return positions

    @property
    def labels(self) -> list[str]:
        gap = "_" * (self.size > 9)
        numbered = [f"{self.name}{i + 1}{gap}{j + 1}" for i, j in self.pairs]
        return numbered if self.names is None else list(self.names)

    def entries(self, cov: Array) -> Array:
        """Matrices (..., size, size) as vectors, in the order of the labels."""
        rows, columns = self._places
        return cov[..., rows, columns]

    def defaults(self) -> list[float]:
        return [float(i == j) for i, j in self.pairs]

    def valid(self, values: Array) -> Mask:
        cov = values[..., self.positions]
        root = covariance_root(cov)
        variances = diagonal(cov)
        scale = np.sqrt(np.abs(variances[..., None] * variances[..., None, :]))
        tolerance = np.where(np.eye(self.size), 1e-10, 1e-6)
        return np.asarray((np.abs(root @ root.mT - cov) <= tolerance * scale).all(axis=(-2, -1)))


Domain: TypeAlias = Parameter | Covariance


class Space:
    """A model's parameters, laid out as one vector."""

    def __init__(self, domains: Sequence[Domain]) -> None:
        self.domains = tuple(domains)
        self.names = tuple(label for domain in domains for label in domain.labels)
        self.position = {name: i for i, name in enumerate(self.names)}
        if len(self.position) < len(self.names):
            raise ValueError(
                f"parameters are named twice: {listed({n for n in self.names if self.names.count(n) > 1})}"
            )
        self.slices: dict[str, tuple[Domain, slice]] = {}
        self.low, self.high = np.full(len(self.names), -np.inf), np.full(len(self.names), np.inf)
        self.variances = np.zeros(len(self.names), bool)  # deviations, and the elements of covariances
        end = 0
        for domain in domains:
            where = slice(end, end := end + len(domain.labels))
            self.slices[domain.name] = domain, where
            self.variances[where] = isinstance(domain, Deviation | Covariance)
            if isinstance(domain, Parameter):
                self.low[where], self.high[where] = domain.low, domain.high
            else:
                self.low[where][: domain.size] = 0
        self.default = np.array([value for domain in domains for value in domain.defaults()], float)
        self.floors = [
            (self.position[d.name], self.position[d.other], d.factor) for d in domains if isinstance(d, Above)
        ]

    def covariances(self) -> Iterator[tuple[Covariance, slice]]:
        return ((d, where) for d, where in self.slices.values() if isinstance(d, Covariance))

    def among(self, names: Collection[str]) -> Mask:
        return np.array([name in names for name in self.names], bool)

    def require_known(self, names: Sequence[str], role: str) -> None:
        if unknown := [name for name in names if name not in self.position]:
            raise ValueError(f"{role} names {listed(unknown)}, but the parameters are {listed(self.names)}")

    def definite(self, theta: Array) -> Mask:
        """Whether every covariance matrix is positive semidefinite."""
        ok = np.ones(theta.shape[:-1], bool)
        for domain, where in self.covariances():
            ok &= domain.valid(theta[..., where])
        return ok

    def valid(self, theta: Array) -> Mask:
        with np.errstate(all="ignore"):
            ok = ((theta >= self.low) & (theta <= self.high) & np.isfinite(theta)).all(axis=-1)
            ok &= self.definite(theta)
            for i, j, factor in self.floors:
                ok &= theta[..., i] >= factor * theta[..., j]
        return np.asarray(ok)

    def require_within(self, name: str, value: float) -> None:
        low, high = self.low[self.position[name]], self.high[self.position[name]]
        if not math.isfinite(value):
            raise ValueError(f"{name} must be finite, not {value}")
        if not low <= value <= high:
            raise ValueError(f"{name} = {value:g} is outside its domain, [{low:g}, {high:g}]")

    def require_valid(self, theta: Array) -> None:
        if self.valid(theta):
            return
        for name, value in zip(self.names, theta.tolist(), strict=True):
            self.require_within(name, value)
        for i, j, factor in self.floors:
            if theta[i] < factor * theta[j]:
                raise ValueError(
                    f"{self.names[i]} = {theta[i]:g} is outside its domain: it must be at least "
                    f"{factor:g} {self.names[j]}, which is {factor * theta[j]:g}"
                )
        for domain, where in self.covariances():
            if not domain.valid(theta[where]):
                entries = ", ".join(
                    f"{n} = {v:g}" for n, v in zip(self.names[where], theta[where], strict=True)
                )
                raise ValueError(
                    f"the covariance matrix is not positive definite (or semidefinite): {entries}"
                )

    def vector(self, params: Any) -> Array:
        """Parameters (..., k) from a mapping, a Series, a DataFrame or an array."""
        names = self.names
        if hasattr(params, "params") and not hasattr(params, "keys"):
            raise ValueError("params must be numbers: of a fit, give its `.params`")
        if hasattr(params, "keys") and not all(isinstance(key, int | np.integer) for key in params.keys()):  # noqa: SIM118
            if tuple(params.keys()) == names:  # as a fit or a calibration gives them
                values = list(params.values() if isinstance(params, dict) else params)
                if all(isinstance(value, float) for value in values):
                    return np.array(values)
            self.require_known(list(params.keys()), "params")
            if missing := [name for name in names if name not in params]:
                raise ValueError(f"params lacks {listed(missing)}")
            columns = {name: floats(params[name], name) for name in names}
            batch = common_batch(**{name: column.shape for name, column in columns.items()})
            return np.stack([np.broadcast_to(column, batch) for column in columns.values()], axis=-1)
        if isinstance(params, Mapping):
            raise ValueError(f"params must be keyed by the names {listed(names)}")
        theta = floats(params, "params")
        if theta.shape[-1:] != (len(names),):
            raise ValueError(
                f"params must have shape (..., {len(names)}) for {listed(names)}, not {theta.shape}"
            )
        return theta

    def checked(self, params: Any) -> Array:
        """As `vector`. A lone point outside the domain is an error; in a batch it becomes NaN."""
        theta = self.vector(params)
        if theta.ndim == 1:
            self.require_valid(theta)
            return theta
        return np.where(self.valid(theta)[..., None], theta, np.nan)

    def one_point(self, params: Any, checked: bool = True) -> Array:
        theta = self.checked(params) if checked else self.vector(params)
        if theta.ndim > 1:
            raise ValueError(f"params must be one point, not a batch of shape {theta.shape[:-1]}")
        return theta


class Values:
    """Parameter values over a batch, read by name: `p.beta`, or `p["beta"]`. `p[...]` has them all.

    A tuple of names gives those columns.
    """

    def __init__(self, space: Space, theta: Array) -> None:
        self._space, self._theta = space, theta

    def __getitem__(self, name: str | tuple[str, ...] | EllipsisType) -> Array:
        if name is ...:
            return self._theta
        if isinstance(name, tuple):
            if name == self._space.names[: len(name)] and vars(self).keys().isdisjoint(name):
                return self._theta[..., : len(name)]
            return np.stack([getattr(self, each) for each in name], axis=-1)
        domain, where = self._space.slices.get(name, (None, slice(0)))
        if isinstance(domain, Covariance):
            # Unlike an index, this keeps each matrix in one piece, so products round alike in any batch.
            return self._theta.take(where.start + domain.positions, axis=-1)
        if domain is not None and domain.names is not None:
            return self._theta[..., where]
        if name not in self._space.position:
            self._space.require_known([name], "the code")
        return self._theta[..., self._space.position[name]]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        value = self[name]
        if value.ndim < self._theta.ndim:  # a view of one column, which models read again and again
            vars(self)[name] = value
        return value
