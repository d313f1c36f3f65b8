"""The likelihoods as plain functions of a process, or of autocovariances, and data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    Array,
    Index,
    Shape,
    common_batch,
    conform,
    flatten,
    floats,
    listed,
    one_of,
    whole_number,
)
from .._kernels import native, status
from .._kernels import threads as threading
from ..data.panel import Panel, as_panel
from ..data.variances import known_variances, matched
from ..process.base import Process
from .conditional import Conditional
from .criterion import Criterion, Data, Scores
from .diffuse import DYNARE_DIFFUSE, DYNARE_WIDE, STARTS, UNSETTLED, Filtered, Presampled
from .dynare_starts import Orthonormal, Wide
from .exact import Exact
from .moments import GMM
from .whittle import Whittle


def exact(
    panel: Panel,
    algorithm: str = "auto",
    initialization: str = "stationary",
    presample: int | None = None,
    error_variances: Any = None,
) -> Exact:
    """The plainest criterion that has these options."""
    criterion = Exact(panel, algorithm)
    if presample is error_variances is None and initialization == "stationary":
        return criterion
    if not (diffuse := isinstance(initialization, str) and initialization in UNSETTLED):
        one_of(initialization, "initialization", STARTS)
    if diffuse or error_variances is not None:
        if algorithm not in ("auto", "kalman"):
            raise ValueError(
                f"the {algorithm} algorithm needs a stationary process. A diffuse start, or error variances "
                "that differ by row, take 'kalman'"
            )
        kind = {DYNARE_WIDE: Wide, DYNARE_DIFFUSE: Orthonormal}.get(initialization, Filtered)
        criterion = kind(panel, diffuse, known_variances(error_variances, panel))
    rows = 0 if presample is None else whole_number(presample, "presample", 0)
    return Presampled(criterion, rows) if rows else criterion


CRITERIA: dict[str, Callable[..., Criterion]] = {
    "exact": exact,
    "whittle": Whittle,
    "conditional": Conditional,
    "gmm": GMM,
}


def options_of(kind: Any) -> list[str]:
    """Those of what makes a criterion: a function, or a constructor and any to which it passes them on."""
    if isinstance(kind, type):
        makers = [vars(base)["__init__"].__code__ for base in kind.__mro__[:-1] if "__init__" in vars(base)]
    else:
        makers = [kind.__code__]
    return [name for code in makers for name in code.co_varnames[1 : code.co_argcount] if name != "panel"]


def require_options(method: str, kind: Any, options: dict[str, Any]) -> None:
    named = options_of(kind)
    if unknown := [name for name in options if name not in named]:
        raise TypeError(
            f"method {method!r} has no option {listed(unknown)}; it has {listed(named) or 'none'}"
        )


def make_criterion(method: str, panel: Panel, options: dict[str, Any]) -> Criterion:
    kind = CRITERIA[one_of(method, "method", CRITERIA)]
    if options:
        require_options(method, kind, options)
    return kind(panel, **options)


def choices(own: Shape, batch: Shape) -> Index | None:
    """Each member's position in a smaller batch that broadcasts to `batch`; None if that is plain."""
    if own in ((), batch):
        return None
    return np.broadcast_to(np.arange(math.prod(own)).reshape(own), batch).ravel()


def finish(scores: Scores, batch: Shape, panel: Panel) -> Any:
    status.raise_if_alone(scores.status, batch, panel.names)
    return scores.values.reshape(batch) if batch else scores.values.item()


def loglike(
    process: Process, data: Any, method: str = "exact", *, threads: int | None = None, **options: Any
) -> Any:
    """The log density of data (..., T, p) under a process: a float, or an array over the batch.

    `method` is "exact", "whittle" or "conditional". The exact likelihood takes gaps, as NaN, and the
    options `initialization`, `presample` and `error_variances` of `Model.fit`. Its `algorithm` is "toeplitz",
    "lowrank", "kalman" or "dense" in place of the cheapest.
    A member of a batch that fails gets -inf; a lone problem raises ValueError.
    """
    if not isinstance(process, Process):
        raise ValueError(f"process must be one of pykernel.process, not {type(process).__name__}")
    panel = as_panel(data, process.nseries, None, getattr(process, "clock", None))
    criterion = make_criterion(method, panel, matched(options, data, panel))
    batch, sets = process.batch, None
    if panel.batch:
        batch = common_batch(process=batch, data=panel.batch)
        if 0 not in batch and (members := choices(process.batch, batch)) is not None:
            process = process.take(members)
        sets = choices(panel.batch, batch)
    if 0 in batch:
        return np.empty(batch)
    scored = Data(panel.values, sets)
    if threads is None:  # entering the block costs a twentieth of a small likelihood
        return finish(criterion(process, scored), batch, panel)
    with threading.using(threads):
        return finish(criterion(process, scored), batch, panel)


def toeplitz_loglike(
    acov: ArrayLike, data: Any, *, innovations: bool = False, threads: int | None = None
) -> Any:
    """The Gaussian log density of data (..., T, p), given autocovariances acov (..., T, p, p).

    acov[h] is E y(t) y(t - h)'; lags past T - 1 are not used. With `innovations`, the result is a
    pair, whose second part (..., T, p) is the data whitened by the covariance's Cholesky factor.
    A member of a batch that fails gets -inf; a lone problem raises ValueError.
    """
    R = floats(acov, "acov", "T, p, p")
    if R.shape[-1] != R.shape[-2] or R.shape[-1] == 0:
        raise ValueError(f"acov must have shape (..., T, p, p), but has shape {R.shape}")
    panel = as_panel(data, R.shape[-1])
    panel.require_complete("toeplitz_loglike")
    T, p = panel.values.shape[1:]
    if R.shape[-3] < T:
        raise ValueError(f"acov has shape {R.shape}, with too few lags for the data's {T} rows")
    batch = common_batch(acov=R.shape[:-3], data=panel.batch)
    arrays = conform(R[..., :T, :, :], 3, batch), Data(panel.values, choices(panel.batch, batch))
    scores = Scores(*native.toeplitz(math.prod(batch), threading.count(threads), *arrays, bool(innovations)))
    if np.count_nonzero(scores.status) and len(at := status.doubtful(scores.status)):
        given = flatten(arrays[0], 3)
        hard = given[at % len(given)], arrays[1].take(at), bool(innovations)
        scores.put(at, Scores(*native.precise_toeplitz(len(at), threading.count(threads), *hard)))
        if not batch and scores.status.item() == status.BEYOND_PRECISION:
            raise ValueError(
                "acov is too ill-conditioned for double precision: its last digits would decide the "
                "likelihood. Pass the process itself to `pykernel.loglike`, which can work in more precision"
            )
    if not batch and scores.status.item() == status.NOT_FINITE and not np.isfinite(R[:T]).all():
        raise ValueError("acov holds NaN or inf, and must be finite")
    values = finish(scores, batch, panel)
    if scores.innovations is None:
        return values
    white: Array = np.where(np.isfinite(scores.values)[:, None, None], scores.innovations[:, 0], np.nan)
    return values, white.reshape(*batch, T, p)
