"""A climb in other parameters than the model's own, where its ridges are short and straight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Mask
from ..optimize.domains import Space, Values
from ..process.base import Process
from .problem import Problem
from .starts import scales_at
from .structure import Advice, Detour, Linearized, Structure


@dataclass
class _Restated:
    """The model as a function of the detour's parameters."""

    original: Structure
    detour: Detour
    series: Sequence[str]
    shocks: Sequence[str] | None = None

    def theta(self, q: Values) -> Array:
        return np.concatenate([self.detour.back(q[...]), q["_mean"], q["_noise"]], axis=-1)

    def linearized(self, space: Space, points: Array) -> Linearized:
        assert self.original.advice.linearized is not None
        found = self.original.advice.linearized(self.theta(Values(space, points)))
        own = self.original.space.slices["_mean"][1].start

        def pull(slopes: Sequence[Array], dmean: Array) -> Array:
            gradient = found.pull(slopes, dmean)
            return np.hstack([self.detour.pull(points, gradient[:, :own]), gradient[:, own:]])

        return found._replace(pull=pull)

    def process(self, p: Values) -> Process:
        return self.original.process(self.theta(p))

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        return [{}]

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return {}


class Restatement:
    """A problem in the parameters of its model's `Detour`. A name that both have means the same."""

    def __init__(self, problem: Problem, detour: Detour) -> None:
        self.own, self.detour, bare = problem.space, detour, problem.structure.bare
        space = Space([*detour.domains, *(self.own.slices[name][0] for name in ("_mean", "_noise"))])
        self.model, self.count = _Restated(bare, detour, problem.model.series), len(space.names)
        linearized = partial(self.model.linearized, space) if problem.advice.linearized else None
        structure = replace(bare, model=self.model, space=space, advice=Advice(linearized=linearized))
        self.problem = Problem(structure, problem.panel, problem.method, problem.options)
        self.space = self.problem.space  # which ends in any regressors' coefficients
        self.saved = len(self.own.names) - len(self.space.names) + len(detour.constants)  # parameters

    def suits(self, free: Mask) -> bool:
        """Whether all that is held can be held there too."""
        return bool((free | self.own.among(self.space.names)).all())

    def there(self, starts: Array, scale: Array, free: Mask) -> tuple[Array, Array, dict[str, Array]]:
        """A search's starts (cases, starts, k) and scales (cases, k), and what it must hold.

        A start that the detour does not serve is NaN in all that the model does not have itself.
        """
        own, space = self.own, self.space
        shared = {name: own.position[name] for name in space.names if name in own.position}
        values = {name: starts[..., at] for name, at in shared.items()}
        values |= self.detour.there(Values(own, starts), Values(own, scale[:, None]))
        points = np.stack(np.broadcast_arrays(*(values[name] for name in space.names)), axis=-1)
        held = [*self.detour.constants, *(name for name, at in shared.items() if not free[at])]
        sizes = scales_at(space, points[:, 0], {name: scale[:, at] for name, at in shared.items()})
        serves = self.detour.serves(Values(own, starts), held)
        serves &= serves[:, :1]  # which sets the scales
        points = np.where(serves[..., None] | space.among([*shared, *held]), points, np.nan)
        return points, sizes, {name: points[:, 0, space.position[name]] for name in held}

    def back(self, points: Array) -> Array:
        return np.concatenate(
            [self.model.theta(Values(self.space, points)), points[..., self.count :]], axis=-1
        )
