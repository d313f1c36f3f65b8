"""GMM on moment conditions that the user writes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import floats, listed
from .._kernels import threads as threading
from ..engine.starts import BLIND_STARTS, scales_at, user_starts
from ..engine.written import MomentConditions, Written, WrittenTask
from ..optimize.domains import Covariance, Domain, Parameter, Values
from ..process.draws import Seed

if TYPE_CHECKING:
    from .results import Results


def _domains(parameters: Any) -> list[Domain]:
    if hasattr(parameters, "keys"):
        given = dict(parameters)
        starts = {str(name): floats(given[name], f"the start of {name}") for name in given}
        if wrong := [name for name, value in starts.items() if value.ndim]:
            raise ValueError(f"parameters must map each name to one number, but {listed(wrong)} has more")
        parameters = [Parameter(name, start=float(value)) for name, value in starts.items()]
    domains = list(parameters) if isinstance(parameters, list | tuple) else []
    if not domains or not all(isinstance(one, Parameter | Covariance) for one in domains):
        raise ValueError("parameters must map names to starting values, or be a list of pykernel.Parameter")
    return domains


def gmm(
    conditions: Callable[[Values, Any], Any],
    data: Any,
    parameters: Mapping[str, float] | Sequence[Domain],
    *,
    vectorized: bool = False,
    start: Any = None,
    fixed: Mapping[str, float] | None = None,
    random_starts: int = 0,
    rng: Seed = 0,
    maxiter: int = 500,
    cov_type: str = "hessian",
    threads: int | None = None,
    **options: Any,
) -> Results:
    """Estimates the parameters at which some moment conditions have mean zero.

    conditions
        `conditions(p, data)` returns a row for each observation and a column for each condition: an
        array, a DataFrame, or a mapping of names to columns. `p.name` is a parameter's value,
        and `data` is passed as it is.
    parameters
        Names with starting values, or a list of `Parameter`, which can have bounds.
    vectorized
        The function takes many points at once: `p.name` has shape (points,), and the result (points, N, r).

    The other keywords are those of `Model.fit` with method="gmm".
    """
    from ..engine.effort import Effort
    from ..engine.lone import search_from
    from .results import Results

    if not callable(conditions):
        raise ValueError(f"conditions must be a function of (p, data), not a {type(conditions).__name__}")
    if chosen := [name for name in ("lags", "moments") if name in options]:
        raise TypeError(f"{chosen[0]} chooses a model's autocovariances. For the lags of S, give hac_lags")
    model = MomentConditions(getattr(conditions, "__name__", type(conditions).__name__), _domains(parameters))
    task = WrittenTask(model, options)
    space, default = task.space, task.space.default[None]
    with threading.alone(threads), np.errstate(all="ignore"):
        starts = default[None] if start is None else user_starts(space, start, default)
        space.require_valid(starts[0, 0])
        task.conditions = Written(conditions, data, space, bool(vectorized), starts[:, 0])
        effort = Effort.checked(space, start, fixed, random_starts, maxiter, cov_type)
        scale = scales_at(space, default, task.conditions.scales())
        found = search_from(task, starts, scale, effort, rng, BLIND_STARTS if start is None else 0)
    del task.conditions
    return Results(found)
