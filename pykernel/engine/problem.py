"""A model and its data, joined to a criterion: parameters in, numbers out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Codes, Index, Shape, common_batch, flatten, listed, require_size
from .._cached import cached_property
from .._kernels import status, threads
from ..criteria.conditional import Conditional
from ..criteria.criterion import Criterion, Data, Scores
from ..criteria.diffuse import Presampled
from ..criteria.exact import Exact, cheapest
from ..criteria.functions import choices, finish, make_criterion
from ..criteria.whittle import Whittle
from ..data.panel import Panel
from ..data.variances import known_variances
from ..optimize.domains import Space, Values
from ..process.base import Process
from ..process.varma import VARMA
from .collinearity import has_level
from .observer import Sample
from .structure import Advice, Structure

LIKELIHOODS = ("exact", "whittle", "conditional")
LEAST_CHUNK = 32
LONGEST_CALL = 3e7  # nanoseconds: a worker thread hears of Ctrl-C only between calls


class Task(ABC):
    """Parameters, and a criterion of them to maximise."""

    model: Any
    space: Space
    advice: Advice
    method: str
    options: dict[str, Any]
    criterion: Any

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The model and data behind it. Raises ValueError if there are none."""

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return self.model.derived(p)


class Problem(Sample, Task):
    criterion: Criterion

    def __init__(self, structure: Structure, panel: Panel, method: str, options: dict[str, Any]) -> None:
        if structure.advice.options and method == "exact":
            options = dict(structure.advice.options) | options
        super().__init__(structure.started(options.get("initialization")), panel)
        self.method, self.options = method, options
        if (known := known_variances(options.get("error_variances"), panel, self.model.series)) is not None:
            self.options = options | {"error_variances": known}  # as a saved fit or a bootstrap can use them
            deflated = known if self.inflation is None else known / self.inflation**2
            options = options | {"error_variances": deflated}
        self.criterion = make_criterion(method, self.stationary, options)
        if self.exog is not None and isinstance(self.criterion, Whittle) and not has_level(self):
            self.criterion.forgo_level()
        if self.timing.times is not None and method not in LIKELIHOODS:
            raise ValueError(
                f"method {method!r} needs evenly spaced rows; with `times`, use {listed(LIKELIHOODS)}"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.structure, self.panel, self.method, self.options)

    @property
    def problem(self) -> Problem:
        return self

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return self.structure.derived(p)

    @property
    def error_variances(self) -> Array | None:
        """(T, p): the known ones of the `values`, besides any that are estimated."""
        return self.criterion.error_variances

    @property
    def whole_criterion(self) -> Criterion:
        """That of all the rows, if the criterion leaves out a presample."""
        return self.criterion.whole if isinstance(self.criterion, Presampled) else self.criterion

    @cached_property
    def specimen(self) -> Process:
        """The observed process at some point, for its sizes alone."""
        return self.process(self.space.default[None])

    @cached_property
    def _jacobian(self) -> Array:
        """(sets,): from the log density of the stationary series to that of growing data."""
        assert self.inflation is not None
        shares = self.criterion.shares(self.specimen)
        terms = np.where(np.isnan(self.values), 0, shares[:, None] * np.log(self.inflation))
        return -terms.sum(axis=-1).sum(axis=-1)

    @cached_property
    def chunk(self) -> int:
        """Enough members that Python's share is small, and few enough that their arrays stay in cache."""
        T, p = self.panel.values.shape[1:]
        members = 2**19 // (T * p * p)
        if type(whole := self.whole_criterion) is Exact and whole.algorithm == "auto":
            name, cost = cheapest(self.specimen, T, self.panel.complete)
            if self.specimen.irregular or name in ("lowrank", "kalman"):
                members = 2**17 // self.specimen.nstates**2  # a filter keeps nothing of the sample's length
            members = min(members, int(LONGEST_CALL / cost))
        elif whole.diffuse or whole.wide or whole.error_variances is not None:
            n = self.specimen.nstates
            members = min(
                2**17 // (n * n * (T if self.specimen.irregular else 1)),
                int(LONGEST_CALL / (T * (n**3 + 30))),
            )
        elif isinstance(self.criterion, Conditional) and isinstance(self.specimen, VARMA):
            members = min(2**17, int(LONGEST_CALL / T)) // (p * self.specimen.nstates)
        return min(max(members, LEAST_CHUNK), 2048) * threads.count()

    def chunks(self, count: int) -> Iterator[slice]:
        step = self.chunk if count > LEAST_CHUNK else LEAST_CHUNK
        return (slice(first, first + step) for first in range(0, count, step))

    def scores(
        self, theta: Array, choice: Index, score: Callable[[Process, Data], Scores] | None = None
    ) -> Scores:
        """The criterion at theta (members, k), each member on the data set of its choice."""
        score = score or self.criterion
        chunks = self.chunks(len(theta))
        parts = [score(self.process(theta[s]), self.data(theta[s], choice[s])) for s in chunks]
        values, codes = parts[0][:2]
        if len(parts) > 1:
            values = np.concatenate([s.values for s in parts])
            codes = np.concatenate([s.status for s in parts])
        return self.completed(values, codes, theta, choice)

    def completed(self, values: Array, codes: Codes, theta: Array, choice: Index) -> Scores:
        """From the criterion's values on the stationary series to those on the data as given."""
        if self.inflation is not None and self.method in LIKELIHOODS:
            values = values + self._jacobian[choice]
        if not np.isfinite(theta.sum()):  # a parameter that is in no equation cannot spoil the process
            outside = ~np.isfinite(theta).all(axis=1)
            values[outside], codes[outside] = -np.inf, status.NOT_FINITE
        return Scores(values, codes)

    def members(self, theta: Array) -> tuple[Shape, Array, Index]:
        """The batch that theta (..., k) and the data make together, and each member's point and data set."""
        batch = common_batch(params=theta.shape[:-1], data=self.panel.batch)
        require_size((*batch, theta.shape[-1]), "the parameters")
        choice = choices(self.panel.batch, batch)
        if choice is None:
            choice = np.arange(math.prod(batch)) % max(len(self.panel.values), 1)
        if theta.shape[:-1] != batch:
            theta = np.broadcast_to(theta, (*batch, theta.shape[-1]))
        return batch, flatten(theta, 1), choice

    def loglike(self, theta: Array) -> Any:
        """Over the batch axes of theta and the data. A lone problem that fails raises the reason."""
        batch, points, choice = self.members(theta)
        if 0 in batch:
            return np.empty(batch)
        with np.errstate(all="ignore"):
            scores = self.scores(points, choice)
        if not batch:
            self.structure.explain(theta, scores.status.item(), self.names)
        return finish(scores, batch, self.panel)
