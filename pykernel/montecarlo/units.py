"""The unit of work: samples from one source, fitted by one estimator."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Index, Mask, floats, listed
from .._kernels import threads
from .._origin import Marks, mark
from ..data.exog import Exog
from ..data.panel import Panel
from ..engine.batch import fit_batch
from ..engine.checks import require_enough
from ..engine.effort import Effort
from ..engine.observer import Observer
from ..engine.problem import Problem
from ..engine.regression import regressed
from ..engine.simulation import sample_paths, unseen
from ..engine.starts import blind_starts, hold
from ..engine.structure import Structure
from ..front.model import Model, structure_of
from ..front.results import Results
from ..inference.identification import of_problem, proven_ridges
from ..optimize.domains import Space, Values
from .streams import Distribution, Streams, marks_of

FLAGS = ("outcome", "on_bound", "flat")


@dataclass(frozen=True)
class Source:
    """Where the samples come from. With `like`, they have the dates and gaps of those real data."""

    model: Model
    theta: Array
    nobs: int
    seed: int
    shocks: Distribution
    like: Panel | None = None
    exog: Exog | None = None
    initialization: str = "stationary"
    initial: Array | None = None  # (rows, p), for any trends to follow
    error_variances: Array | None = None  # (nobs, p)

    @property
    def structure(self) -> Structure:
        return regressed(structure_of(self.model).started(self.initialization), self.exog)

    @property
    def truth(self) -> dict[str, float]:
        return dict(zip(self.structure.space.names, self.theta.tolist(), strict=True))

    def samples(self, replications: Index) -> Panel:
        observer = Observer(self.structure, self.like)
        # A few at a time, so that paths on a fine clock stay in cache and Ctrl-C is heard.
        step = max(2**17 // (self.nobs * self.model.N * len(self.model.series)), 1)
        parts = (replications[first : first + step].tolist() for first in range(0, len(replications), step))
        streams = (Streams(self.seed, part, self.shocks) for part in parts)
        stated = self.initial, self.error_variances
        values = np.concatenate([sample_paths(observer, self.theta, self.nobs, d, *stated) for d in streams])
        if self.like is None:
            values[:, unseen(observer, self.nobs)] = np.nan
            return structure_of(self.model).panel(values)
        values[:, np.isnan(self.like.values[0])] = np.nan
        return replace(self.like, values=values, batch=(len(values),))


@dataclass(frozen=True)
class Estimator:
    """A model, with the arguments of its `fit`."""

    model: Model
    method: str
    effort: Effort
    options: dict[str, Any]
    also: Array | None = None  # one more start
    exog: Exog | None = None

    @classmethod
    def of(cls, model: Model, arguments: Mapping[str, Any], exog: Exog | None = None) -> Estimator:
        rest = dict(arguments)
        given = {part.name: rest.pop(part.name) for part in fields(Effort) if part.name in rest}
        effort = Effort.checked(regressed(structure_of(model), exog).space, **given)
        return cls(model, rest.pop("method", "exact"), effort, rest, exog=exog)

    @property
    def space(self) -> Space:
        return regressed(structure_of(self.model), self.exog).space

    @property
    def arguments(self) -> dict[str, Any]:
        return {"method": self.method, **vars(self.effort), **self.options}

    def problem(self, panel: Panel) -> Problem:
        return Problem(structure_of(self.model), panel, self.method, self.options)


class Fits(NamedTuple):
    """What a user's statistics see. Everything is an array over some replications."""

    params: Values
    bse: Values
    llf: Array
    data: Array  # (replications, T, p)


class Block(NamedTuple):
    columns: tuple[str, ...]
    values: Array  # (replications, columns)


@dataclass(frozen=True)
class Cell:
    source: Source
    estimator: Estimator
    statistics: Callable[[Fits], Mapping[str, ArrayLike]] | None = None
    ridges: tuple[str, ...] = ()  # the parameters that no sample would identify

    def samples(self, replications: Index) -> Panel:
        """The source's series that the estimator's model has: by name if it can be, else by position."""
        panel = self.source.samples(replications)
        have, wanted = self.source.model.series, self.estimator.model.series
        if wanted != have and set(wanted) <= set(have):
            columns = [have.index(name) for name in wanted]
            panel = structure_of(self.estimator.model).panel(panel.values[..., columns])
        elif len(wanted) != len(have):
            raise ValueError(
                f"the estimator's series are {listed(wanted)}, but the samples have {listed(have)}"
            )
        return replace(panel, exog=self.estimator.exog)

    def marks(self) -> Marks:
        """What a worker must draw as this process does. A sample shows a user's own shocks and model too."""
        with np.errstate(all="ignore"):
            sample = self.source.samples(np.zeros(1, np.intp)).values[0]
        sizes = np.log(np.nan_to_num(np.abs(sample)).max(axis=0).clip(np.finfo(float).tiny))
        series = zip(self.source.model.series, sample.T, sizes.tolist(), strict=True)
        own = {f"samples of {name}": mark(values) + size for name, values, size in series}
        return marks_of(self.source.shocks) | own

    def _problem(self, replications: Index) -> Problem:
        return self.estimator.problem(self.samples(replications))

    def checked(self) -> Cell:
        """Raises now whatever would stop every replication, and finds the ridges, which all of them share."""
        with np.errstate(all="ignore"):
            problem = self._problem(np.zeros(1, np.intp))
            require_enough(problem, self.estimator.effort.fixed)
            if self.estimator.effort.start is not None or self.estimator.effort.fixed:
                space, starts = problem.space, self.estimator.effort.starts(problem)[0]
                for point in hold(space, starts, self.estimator.effort.fixed)[0]:
                    space.require_valid(point)
        try:
            fixed = self.estimator.effort.fixed
            report = proven_ridges(problem, fixed) or of_problem(problem, fixed)
        except ValueError:  # each fit's own Hessian is then all that there is to go by
            return self
        return replace(self, ridges=tuple(report.on_ridges))

    def scored(self) -> tuple[Any, ...]:
        """Cells with the same answer have likelihoods that can be compared."""
        problem, model = self._problem(np.zeros(1, np.intp)), self.estimator.model
        with np.errstate(all="ignore"):
            criterion, effort, process = problem.criterion, self.estimator.effort, problem.specimen
            if criterion.diffuse:  # the values that are held may be what makes the unit roots
                process = problem.process(hold(problem.space, effort.starts(problem)[0], effort.fixed)[0, :1])
            count = criterion.nobs(process), criterion.unscored
        same = set(model.series) <= set(self.source.model.series)
        return self.estimator.method, tuple(sorted(model.series if same else self.source.model.series)), count

    def chunk_size(self) -> int:
        """Enough replications that Python's share is small, and few enough to keep memory and waits short."""
        k, size = len(self.estimator.space.names), self.source.nobs * len(self.source.model.series)
        most = min(2048, 2**16 // (k * k + 1), 2**20 // size)
        return max(4, most // (1 + self.estimator.effort.random_starts // 4))

    def refit(self, panel: Panel) -> Results:
        """One sample's fit by itself, from the starts that it has in a batch."""
        estimator, arguments = self.estimator, self.estimator.arguments
        if estimator.also is not None:
            with np.errstate(all="ignore"):
                problem = estimator.problem(panel)
                arguments["start"] = estimator.effort.starts(problem, estimator.also)[0][0]
                arguments["random_starts"] += blind_starts(problem, estimator.effort.start)
        return estimator.model.fit(panel, **arguments)

    def own_statistics(self, theta: Array, errors: Array, llf: Array, data: Array) -> dict[str, Array]:
        if self.statistics is None:
            return {}
        space = self.estimator.space
        fits = Fits(Values(space, theta.copy()), Values(space, errors.copy()), llf.copy(), data)
        found = self.statistics(fits)
        if not isinstance(found, Mapping):
            raise ValueError(
                "statistics must return a mapping, as in `lambda fits: {'t': fits.params.a / fits.bse.a}`"
            )
        out = {str(name): floats(value, f"the statistic {name!r}") for name, value in found.items()}
        if wrong := [name for name, value in out.items() if value.shape != llf.shape]:
            raise ValueError(f"the statistic {wrong[0]!r} must have one number for each replication")
        return out

    def run(self, replications: Index, kernel_threads: int = 1, hurried: bool = False) -> tuple[Mask, Block]:
        """Which replications are finished, and their rows. If `hurried`, the slowest few may not be."""
        estimator, names = self.estimator, self.estimator.space.names
        with threads.alone(kernel_threads), np.errstate(all="ignore"):
            problem = self._problem(replications)
            left, data = np.zeros(len(replications), bool), problem.panel.values
            peaks, figures = fit_batch(problem, estimator.effort, estimator.also, left if hurried else None)
            if left.any():
                peaks, data = peaks.take(~left), data[~left]
                figures = {name: column[~left] for name, column in figures.items()}
            peaks.unidentified[:, [names.index(name) for name in self.ridges]] = True
            theta, errors = np.where(np.isfinite(peaks.value)[:, None], peaks.theta, np.nan), peaks.errors()
            llf = figures.get("llf", np.full(len(theta), np.nan))
            own = self.own_statistics(theta, errors, llf, data)
        flags = peaks.outcome, peaks.on_bound.any(axis=1), peaks.unidentified.any(axis=1)
        columns = (*FLAGS, *figures, *names, *(f"bse.{name}" for name in names), *own)
        labels = (*columns, "estimator", "replication", "converged")
        if twice := [name for name in columns if labels.count(name) > 1]:
            raise ValueError(
                f"the table would have two columns named {twice[0]!r}: rename the parameter or statistic"
            )
        return ~left, Block(
            columns, np.column_stack([*flags, *figures.values(), theta, errors, *own.values()])
        )
