"""Whether a checkpoint belongs to a study.

Code cannot be compared, so what it computes is: a model's autocovariances, a few draws of the shocks, and
the user's statistics on stored estimates. None of these depends on the optimiser.
"""

from typing import Any

import numpy as np

from .._arrays import Array, Index
from ..estimation.model import Model
from ..estimation.plain import plain
from ..process.draws import generator
from .cells import Block, Cell
from .streams import Named

TOLERANCE = 1e-6  # relative: above what another processor or release changes in computed numbers
COMPUTED = ("autocovariances", "draws")


def _model(model: Model, theta: Array) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        acov = model._observed(model._checked(theta[None]))._autocov(3)[0]
    space = model._space
    return {
        "series": list(model.series),
        "parameters": {
            name: bounds for name, *bounds in zip(space.names, space.low, space.high, strict=True)
        },
        "N": model.N,
        "clock": model._clock and [model._clock.interval, model._clock.times, model._clock.growth],
        "sampling": list(model._rules),
        "autocovariances": np.nan_to_num(acov, posinf=0, neginf=0).ravel().tolist(),
    }


def describe(cell: Cell) -> dict[str, Any]:
    source, estimator = cell.source, cell.estimator
    truth = dict(zip(source.model.param_names, source.theta, strict=True))
    space = estimator.model._space
    near_truth = np.array(
        [truth.get(name, value) for name, value in zip(space.names, space.default, strict=True)]
    )
    shocks = source.shocks
    return plain(
        {
            "seed": str(source.seed),
            "nobs": source.nobs,
            "params": truth,
            "model": _model(source.model, source.theta),
            "shocks": vars(shocks)
            if isinstance(shocks, Named)
            else {"draws": np.asarray(shocks(generator(0), (16, 2))).ravel().tolist()},
            "estimator": _model(estimator.model, near_truth),
            "fit": estimator.arguments,
        }
    )


def _same(stored: Any, present: Any, key: str = "") -> bool:
    """Only the stored keys count, so that later releases may describe more."""
    if isinstance(stored, dict) and isinstance(present, dict):
        exact = key in ("params", "parameters", "fixed", "start", "fit")
        return not (exact and stored.keys() != present.keys()) and all(
            name in present and _same(item, present[name], name) for name, item in stored.items()
        )
    if isinstance(stored, list) and isinstance(present, list) and len(stored) == len(present):
        if key in COMPUTED:
            return np.allclose(stored, present, TOLERANCE, 1e-12 * np.abs(stored).max(initial=0))
        return all(_same(old, new, key) for old, new in zip(stored, present, strict=True))
    return stored == present


def difference(stored: list[dict[str, Any]], present: list[dict[str, Any]]) -> str | None:
    if len(stored) != len(present):
        return f"it has {len(stored)} pairs of design and estimator, and this one {len(present)}"
    for old, new in zip(stored, present, strict=True):
        for key in old:
            if not _same(old[key], new.get(key), key):
                return f"{key!r} differs"
    return None


def same_statistics(cell: Cell, replications: Index, block: Block) -> bool:
    names, table = cell.estimator.model.param_names, dict(zip(block.columns, block.values.T, strict=True))
    theta, errors = (np.column_stack([table[prefix + name] for name in names]) for prefix in ("", "bse."))
    stored = block.columns[block.columns.index(f"bse.{names[-1]}") + 1 :]
    if cell.statistics is None:
        return not stored
    with np.errstate(all="ignore"):
        llf = table.get("llf", np.full(len(theta), np.nan))
        found = cell.own_statistics(theta, errors, llf, cell.samples(replications).values)
    return tuple(found) == stored and all(
        np.allclose(found[name], table[name], TOLERANCE, 0, True) for name in found
    )
