"""Variables that a model has and the data do not record, as combinations of its process's states."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from inspect import isfunction
from typing import Any, overload

import numpy as np

from .._arrays import Array, floats, listed, matrix
from ..optimize.domains import Space, Values
from ..process.base import Process
from ..process.continuous import Continuous, ContinuousStateSpace
from ..process.statespace import StateSpace
from .structure import Economics, Variables

Method = Callable[[Any, Values], Mapping[str, Any]]
MARK = "_pykernel_hidden"


@overload
def hidden(method: Method, /) -> Method: ...
@overload
def hidden(*, long_names: Mapping[str, str]) -> Callable[[Method], Method]: ...
def hidden(method: Method | None = None, /, *, long_names: Mapping[str, str] | None = None) -> Any:
    """Marks the method of a model, of any name, that gives its hidden variables.

    It takes `p` as `process` does, and maps each name to its weights on the states of that process: a list
    of numbers or of arrays over the batch. `long_names` label variables and shocks in pictures.
    """
    mark = partial(_marked, long_names={} if long_names is None else long_names)
    return mark if method is None else mark(method)


def _marked(method: Method, long_names: Mapping[str, str]) -> Method:
    if not isfunction(method):
        raise ValueError("`hidden` goes above a method, which returns the variables by name")
    if not (hasattr(long_names, "keys") and all(isinstance(name, str) for name in dict(long_names).values())):
        raise ValueError(f"long_names must map names to text, not {long_names!r}")
    setattr(method, MARK, dict(long_names))
    return method


def marked_method(model: Economics) -> str | None:
    """The name of the method that `hidden` marks in a model's class, or else in the nearest of its parents.

    A parent's method does not count once its `process` is replaced, since the states may then be others.
    """
    for parent in type(model).__mro__:
        found = [name for name, value in vars(parent).items() if isfunction(value) and hasattr(value, MARK)]
        if len(found) > 1:
            raise ValueError(f"{parent.__name__} may mark one method as `hidden`, not {listed(found)}")
        if found:
            written, used = getattr(parent, "process", None), getattr(model.process, "__func__", None)
            unwritten = written is None or getattr(written, "__isabstractmethod__", False)
            return found[0] if unwritten or written is used or parent is type(model) else None
    return None


def widened(process: Process, weights: Mapping[str, Any]) -> Process:
    """The process with more series after its own, each given by its weights on the states."""
    form: Any = process.form() if isinstance(process, Continuous) else process.state_space()
    design = form.Z if isinstance(process, Continuous) else form.design
    rows = list(np.moveaxis(design, -2, 0))
    for name, row in weights.items():
        rows.append(matrix([row])[..., 0, :] if isinstance(row, list | tuple) else floats(row, name))
        if rows[-1].shape[-1:] != design.shape[-1:] or rows[-1].ndim > 2:
            raise ValueError(
                f"the hidden variable {name!r} needs a weight for each of the process's "
                f"{design.shape[-1]} states, but its weights have the shape {rows[-1].shape}"
            )
    design = np.stack(np.broadcast_arrays(*rows), axis=-2)
    if not isinstance(process, Continuous):
        noise = np.concatenate([form.noise, np.zeros((*form.noise.shape[:-1], len(weights)))], axis=-1)
        return StateSpace(form.transition, form.impact, design, form.cov, noise)
    direct = np.pad(form.direct, [(0, 0)] * (form.direct.ndim - 2) + [(0, len(weights)), (0, 0)])
    wider = ContinuousStateSpace.of(form._replace(Z=design, direct=direct))
    wider.reason = process.reason
    return wider


@dataclass(frozen=True)
class Hidden:
    """`Advice.variables` for a model whose method of this name is marked."""

    model: Economics
    space: Space
    method: str

    def _weights(self, p: Values) -> Mapping[str, Any]:
        weights = getattr(self.model, self.method)(p)
        if not isinstance(weights, Mapping) or not all(isinstance(name, str) for name in weights):
            raise ValueError(f"{self.method} must return a mapping from names to weights on the states")
        if twice := [name for name in weights if name in self.model.series]:
            raise ValueError(f"{self.method} names {listed(twice)} as hidden, but the series have that name")
        return weights

    def process(self, theta: Array) -> Process:
        p = Values(self.space, theta)
        return widened(self.model.process(p), self._weights(p))

    def __call__(self) -> Variables:
        with np.errstate(all="ignore"):
            names = self._weights(Values(self.space, self.space.default[None]))
        long_names = getattr(getattr(self.model, self.method), MARK, {})
        return Variables((*self.model.series, *names), self.process, None, long_names)
