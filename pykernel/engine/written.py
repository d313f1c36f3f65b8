"""Moment conditions that the user writes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Index, floats, listed, whole_number
from ..criteria.functions import require_options
from ..criteria.hac import first_gap
from ..criteria.moments import Weighting
from ..optimize.domains import Domain, Space, Values
from .conditions import MAX_CONDITIONS, Conditions
from .problem import Task
from .structure import Advice

PROBES = 10


def _unchanged(f: Array, shape: tuple[int, int]) -> Array:
    if f.shape[1:] != shape:
        raise ValueError(f"the conditions' shape changed from {shape} to {f.shape[1:]}")
    return f


class Written(Conditions):
    first_step = "identity"

    def __init__(
        self, function: Callable[..., Any], data: Any, space: Space, vectorized: bool, theta: Array
    ) -> None:
        """Calls the function once, at theta (1, k), to learn what it returns."""
        self.function, self.data, self.space, self.vectorized = function, data, space, vectorized
        names, f = self._call(theta)
        self.N, r = f.shape[1:]
        if self.N < 2:
            raise ValueError(f"the conditions have shape {f.shape[1:]}: they need a row for each observation")
        whole_number(r, "the number of moments (columns)", 1, MAX_CONDITIONS)
        self.names = names or [f"moment{i + 1}" for i in range(r)]

    def _call(self, theta: Array) -> tuple[list[str], Array]:
        lead = (len(theta),) if self.vectorized else ()
        found = self.function(Values(self.space, theta.copy() if lead else theta[0].copy()), self.data)
        return self._table(found, lead)

    def _table(self, found: Any, lead: tuple[int, ...]) -> tuple[list[str], Array]:
        """The conditions' own names, if they have any, and their values (members, N, r)."""
        names = [
            str(name) for name in (found if isinstance(found, Mapping) else getattr(found, "columns", ()))
        ]
        if isinstance(found, Mapping):
            columns = [floats(column, f"the condition {str(name)!r}") for name, column in found.items()]
            if len(shapes := {column.shape for column in columns}) != 1:
                raise ValueError(
                    f"the conditions must all have one shape, not {listed(sorted(shapes)) or 'none'}"
                )
            found = np.stack(columns, axis=-1)
        f = floats(found, "what the conditions return")
        if f.ndim - len(lead) not in (1, 2) or f.shape[: len(lead)] != lead:
            wanted = f"({lead[0]} points, N, r)" if lead else "(N, r)"
            raise ValueError(f"the conditions must have shape {wanted}, but have shape {f.shape}")
        return names, f.reshape(
            *(lead or (1,)), f.shape[len(lead)], f.shape[-1] if f.ndim > len(lead) + 1 else 1
        )

    def _pieces(self, theta: Array) -> Iterator[tuple[Index, Array]]:
        """Some of the members that have parameters, and their rows."""
        shape, valid = (self.N, len(self.names)), np.flatnonzero(np.isfinite(theta).all(axis=1))
        step = max(2**18 // (shape[0] * shape[1]), 1)
        for first in range(0, len(valid), step):
            at = valid[first : first + step]
            if self.vectorized:
                yield at, _unchanged(self._call(theta[at])[1], shape)
                continue
            out = np.empty((len(at), *shape))
            for member, point in zip(out, theta[at], strict=True):
                found = self.function(Values(self.space, point), self.data)
                if not (type(found) is np.ndarray and found.shape == shape and found.dtype == float):
                    found = _unchanged(self._table(found, ())[1], shape)
                member[:] = found
            yield at, out

    def rows(self, theta: Array, sets: Index) -> Array:
        out = np.full((len(theta), self.N, len(self.names)), np.nan)
        for at, f in self._pieces(theta):
            out[at] = f
        return out

    def means(self, theta: Array, sets: Index) -> Array:
        out = np.full((len(theta), len(self.names)), np.nan)
        for at, f in self._pieces(theta):
            out[at] = np.ascontiguousarray(f.mT).sum(axis=-1) / self.N
        return out

    def factors(self, kind: str, theta: Array, sets: Index) -> Array:
        if kind == "identity":
            return np.ones((len(theta), len(self.names)))
        size = self.rows(theta, sets).std(axis=1)
        return 1 / np.where(size > 0, size, 1)

    def explain(self, theta: Array) -> None:
        if gap := first_gap(self._call(theta)[1][0]):
            row, column, what = gap
            raise ValueError(
                f"the moment {self.names[column]!r} is {what} in row {row}. Drop rows with missing data, or "
                "start where the conditions are defined"
            )

    def scales(self) -> Mapping[str, ArrayLike]:
        """Of each unbounded parameter, the move that shifts a condition by its own size, if unusual."""
        space, start = self.space, self.space.default
        unbounded = np.flatnonzero(np.isinf(space.low) & np.isinf(space.high))
        usual = np.maximum(np.abs(start), 1)[unbounded]
        moves, at = np.where(start == 0, 1, np.abs(start))[unbounded], np.arange(len(unbounded))
        for _ in range(PROBES):  # a probe that is lost in rounding, or is past all proportion, is tried again
            points = np.vstack([start, start + 1e-4 * moves[at, None] * np.eye(len(start))[unbounded[at]]])
            rows = self.rows(points, np.zeros(len(points), np.intp))
            sizes, changes = np.abs(rows[0]).max(axis=0), np.abs(rows[1:] - rows[0]).max(axis=1)
            shifts = np.where(sizes > 0, changes / sizes, 0).max(axis=1, initial=0)
            moves[at] *= np.clip(1e-4 / np.where(np.isnan(shifts), np.inf, shifts), 1e-12, 1e12)
            if not len(at := at[~((shifts > 1e-12) & (shifts < 1))]):
                break
        moves[at] = usual[at]
        moves = np.maximum(moves, np.abs(start[unbounded]))
        off = np.abs(np.log(moves / usual)) > np.log(30)
        return {space.names[i]: move for i, move in zip(unbounded[off], moves[off], strict=True)}


@dataclass(repr=False)
class MomentConditions:
    """What results have for a model, when there are only parameters."""

    name: str
    parameters: Sequence[Domain]
    series = ("conditions",)

    def __repr__(self) -> str:
        return f"moment conditions {self.name}"

    @property
    def param_names(self) -> list[str]:
        return list(Space(self.parameters).names)

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return {}


class WrittenTask(Task):
    conditions: Written  # during the fit alone, since they hold the user's function and data

    def __init__(self, model: MomentConditions, options: dict[str, Any]) -> None:
        require_options("gmm", Weighting, options)
        self.model, self.space, self.advice = model, Space(model.parameters), Advice()
        self.method, self.options, self.criterion = "gmm", options, Weighting(**options)

    @property
    def problem(self) -> NoReturn:
        raise ValueError("this needs a model's process, and moment conditions do not define one")
