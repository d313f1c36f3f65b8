"""One entry for the aliasing checks, in discrete and in continuous time."""

from typing import Any

import numpy as np

from .._arrays import whole_number
from .._kernels import threads
from ..engine.observer import Observer
from ..engine.problem import Problem
from ..engine.timekeeping import Flow
from ..inference.aliasing.christiano import check_discrete
from ..inference.aliasing.hansen_sargent import continuous_aliases
from .model import Model, structure_of


def check_aliasing(
    model: Model, params: Any, data: Any = None, *, max_sets: int | None = None, turns: int = 2
) -> Any:
    """Looks for other parameters that the model's sampling cannot tell from `params`.

    Data are needed only if their dates say how often each series is seen. `max_sets` bounds the search.
    In continuous time the data are always needed, and each cycle is moved by up to `turns` either way.
    """
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pykernel model, not {type(model).__name__}")
    structure = structure_of(model)
    theta = structure.space.one_point(params)
    limit = None if max_sets is None else whole_number(max_sets, "max_sets", 1)
    with threads.alone(None), np.errstate(all="ignore"):
        panel = None if data is None else structure.panel(data)
        if not isinstance(structure.timing, Flow):
            return check_discrete(Observer(structure, panel), theta, limit)
        if panel is None or panel.batch:
            raise ValueError(
                "aliases in continuous time are compared by their likelihoods, so they need one data set"
            )
        problem = Problem(structure, panel, "exact", {})
        return continuous_aliases(problem, theta, structure.timing.clock.interval, turns)
