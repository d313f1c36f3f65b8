"""One entry for the aliasing checks, in discrete and in continuous time."""

from typing import Any

import numpy as np

from ..._arrays import whole_number
from ..._kernels import threads
from ...estimation.continuous import ContinuousModel
from ...estimation.model import Model
from ...estimation.problem import Observer
from .continuous import continuous_aliases
from .discrete import check_discrete


def check_aliasing(
    model: Model, params: Any, data: Any = None, *, max_sets: int | None = None, turns: int = 2
) -> Any:
    """Looks for other parameters that the model's sampling cannot tell from `params`.

    Data are needed only if their dates say how often each series is seen. `max_sets` bounds the search.
    In continuous time the data are always needed, and each cycle is moved by up to `turns` either way.
    """
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pykernel model, not {type(model).__name__}")
    theta = model._one_point(params)
    limit = None if max_sets is None else whole_number(max_sets, "max_sets", 1)
    with threads.alone(None), np.errstate(all="ignore"):
        if isinstance(model, ContinuousModel):
            return continuous_aliases(model, theta, data, turns)
        return check_discrete(Observer(model, None if data is None else model._panel(data)), theta, limit)
