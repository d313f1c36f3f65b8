"""The base class of every model."""

from __future__ import annotations

import dataclasses
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, MappingView, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, common_batch, listed, require_size, whole_number
from .._cached import cached_property
from .._files import Location
from .._kernels import threads as threading
from ..data.exog import for_draws
from ..data.variances import for_samples, matched
from ..engine.deterministic import Deterministic
from ..engine.gradients import score
from ..engine.hidden import Hidden, marked_method
from ..engine.observer import Observer
from ..engine.problem import Problem
from ..engine.regression import panel_with, regressed
from ..engine.simulation import initial_rows, sample_paths, start_of, unseen
from ..engine.structure import Advice, Structure
from ..engine.timekeeping import Ticks, Timing
from ..optimize.domains import Domain, Parameter, Space, Values
from ..process.base import Process
from ..process.draws import Draws, Seed
from ..sampling.rules import MAX_WINDOW, Rules, Sampling, rules_for
from .likelihood import Likelihood

if TYPE_CHECKING:
    from ..inference.identification import Identification
    from .posterior import Posterior, PriorPredictive
    from .results import Results
    from .view import View


def _own_copy(value: Any) -> Any:
    """An argument that stays as it is now, since `replace` and `save` read it later."""
    if isinstance(value, Iterator):
        raise ValueError("a model's argument cannot be an iterator, which runs out: give a list")
    if type(value) is dict:
        return {key: _own_copy(item) for key, item in value.items()}
    if type(value) in (list, tuple) or isinstance(value, MappingView):
        return (tuple if type(value) is tuple else list)(map(_own_copy, value))
    return value.copy() if hasattr(value, "__array__") and hasattr(value, "copy") else value


def _point(structure: Structure, params: Any) -> Array:
    try:
        return structure.space.checked(params)
    except ValueError as error:
        endings = tuple(f".{name}" for name in structure.model.series)
        names = params.keys() if hasattr(params, "keys") and structure.exog is None else ()
        if not any(str(name).endswith(endings) and name not in structure.space.position for name in names):
            raise
        raise ValueError(
            f"{error}. Regressors' coefficients go with exog=; without it, give params[model.param_names]"
        ) from None


class Model(ABC):
    """Named parameters, and a map from them to a process.

    A subclass sets `series` and `parameters`, and writes `process`. Every model takes these options:

    N
        How many of the model's periods pass in one row of the data.
    sampling
        How the series were recorded: one rule, a list with one a series, or a mapping by name. A rule
        is "point", "average", "sum", "difference", "growth", a list of weights, or a `Sampling`.
    measurement_error
        True, or the names of the series that have it. Adds the variances `noise.<series>`.
    trend
        "n" for none, "c" for a mean, "ct" and "ctt" for a linear and a quadratic trend as well.
        Adds `mean.<series>`, `trend.<series>` and `trend2.<series>`.
    seasonal
        The number of rows in a year, for seasonal dummies `season2.<series>` and so on.
    """

    series: Sequence[str]
    parameters: Sequence[Domain]
    shocks: Sequence[str] | None = None

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        model._arguments = _own_copy(args), _own_copy(kwargs)
        return model

    def __init__(
        self,
        *,
        N: int = 1,
        sampling: Rules = "point",
        measurement_error: bool | Sequence[str] = False,
        trend: str = "n",
        seasonal: int = 0,
    ) -> None:
        self.series = tuple(self.series)
        if not self.series or len(set(self.series)) < len(self.series):
            raise ValueError(f"a model needs series with distinct names, not {self.series!r}")
        self.N = whole_number(N, "N", 1, MAX_WINDOW)
        self._rules: tuple[Sampling, ...] = rules_for(sampling, self.series)
        self._deterministic = Deterministic(trend, seasonal)
        if isinstance(measurement_error, bool):
            measurement_error = self.series if measurement_error else ()
        noisy = [measurement_error] if isinstance(measurement_error, str) else list(measurement_error)
        if unknown := [name for name in noisy if name not in self.series]:
            raise ValueError(
                f"measurement_error names {listed(unknown)}, but the series are {listed(self.series)}"
            )
        self._noisy = [i for i, name in enumerate(self.series) if name in noisy]

    # What a subclass writes.

    @abstractmethod
    def process(self, p: Values) -> Process:
        """The process on the model's own clock. `p.name` is that parameter, as an array over the batch.

        NaN in a member's arrays says that the model has no solution there.
        """

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        """Where to start a fit to data (sets, T, p), which may have NaN and come less any trend.

        Each start gives some parameters, as numbers or as arrays over the sets. The others take their
        `start`. The first one also sets the scale on which the optimiser moves each parameter.
        """
        return [{}]

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        """Functions of the parameters that results report, with standard errors."""
        return {}

    def _diagnose(self, p: Values) -> None:  # noqa: B027
        """Raises ValueError if the model can say why it has no process at these values, of one member."""

    def _advice(self) -> dict[str, Any]:
        """Any fields of `Advice` that a ready model can fill."""
        return {}

    # What every model then has.

    @cached_property
    def _space(self) -> Space:
        noise = Parameter("_noise", 0, names=[f"noise.{self.series[i]}" for i in self._noisy])
        mean = Parameter("_mean", names=self._deterministic.names(self.series))
        return Space([*self.parameters, mean, noise])

    @cached_property
    def _engine_view(self) -> Structure:
        own = type(self).starts is not Model.starts
        advice = Advice(**({"tailored": own, "sized": own} | self._advice()))
        if method := marked_method(self):
            advice = dataclasses.replace(advice, variables=Hidden(self, self._space, method))
        observation = self._own_timing(), self._rules, self._noisy, self._deterministic
        return Structure(self, self._settings, self._space, *observation, self._diagnose, advice)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("N", "process"):  # users may set them, and the structure depends on both
            vars(self).pop("_engine_view", None)

    def _own_timing(self) -> Timing:
        return Ticks(self.N)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine_view"}

    @property
    def param_names(self) -> list[str]:
        """In the order that an array of parameters has."""
        return list(self._space.names)

    @property
    def _settings(self) -> dict[str, Any]:
        """The arguments that the model was made with, all by name."""
        args, kwargs = self._arguments
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        return dict(zip(names, args, strict=False)) | kwargs

    def replace(self, **settings: Any) -> Self:
        """The same model, with some of its constructor's arguments changed."""
        try:
            return type(self)(**(self._settings | settings))
        except TypeError as error:
            raise ValueError(
                f"{type(self).__name__} cannot be made with {listed(settings)}: {error}"
            ) from None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._settings.items())})"

    def _problem(self, data: Any, method: str, options: dict[str, Any], exog: Any = None) -> Problem:
        structure = self._engine_view
        panel = structure.panel(data) if exog is None else panel_with(structure, data, exog)
        return Problem(structure, panel, method, matched(options, data, panel))

    def loglike(
        self,
        params: Any,
        data: Any,
        method: str = "exact",
        *,
        exog: Any = None,
        threads: int | None = None,
        **options: Any,
    ) -> Any:
        """The log density of the data: a float, or an array over the batch axes of params and data.

        A member of a batch that fails gets -inf; a lone problem raises ValueError.
        """
        problem = self._problem(data, method, options, exog)
        theta = _point(problem.structure, params)
        with threading.using(threads):
            return problem.loglike(theta)

    def score(
        self,
        params: Any,
        data: Any,
        method: str = "exact",
        *,
        exog: Any = None,
        threads: int | None = None,
        **options: Any,
    ) -> Array:
        """(..., k): the gradient of `loglike`, in the order of `param_names`. On a bound it is one-sided.

        A member of a batch that fails gets NaN; a lone problem raises ValueError.
        """
        problem = self._problem(data, method, options, exog)
        theta = _point(problem.structure, params)
        with threading.using(threads):
            return score(problem, theta, explain=True)

    def likelihood(
        self,
        data: Any,
        method: str = "exact",
        *,
        exog: Any = None,
        threads: int | None = None,
        **options: Any,
    ) -> Likelihood:
        """`f(params)` and `f.score(params)` on data that are checked once, for an optimiser or a sampler.

        Outside the domain, or where the model has no solution, they give -inf and NaN and raise nothing.
        """
        panel = panel_with(self._engine_view, data, exog)
        own = dataclasses.replace(panel, values=panel.values.copy())  # the caller may reuse its array
        return Likelihood(Problem(self._engine_view, own, method, matched(options, data, own)), threads)

    def at(self, params: Any, data: Any, method: str = "exact", *, exog: Any = None, **options: Any) -> View:
        """The model on data at these parameters, for paths, shocks, forecasts and responses."""
        from .view import View

        problem = self._problem(data, method, options, exog)
        return View(problem, _point(problem.structure, params))

    def autocov(self, params: Any, nlags: int) -> Array:
        """(..., nlags + 1, p, p) of what is observed, with E y(t) y(t - h)' at [h]."""
        theta = _point(self._engine_view, params)
        with np.errstate(all="ignore"):
            acov = Observer(self._engine_view).checked_process(theta).autocov(nlags)
        return acov.reshape(theta.shape[:-1] + acov.shape[1:])

    def identification(
        self, params: Any, fixed: Sequence[str] = (), *, initialization: str = "stationary"
    ) -> Identification:
        """The rank of the map from the parameters not named in `fixed` to the observed autocovariances."""
        from ..inference.identification import at_point

        return at_point(Observer(self._engine_view.started(start_of(initialization, None))), params, fixed)

    def simulate(
        self,
        params: Any,
        nobs: int,
        rng: Seed = None,
        size: int | None = None,
        *,
        exog: Any = None,
        initialization: str = "stationary",
        initial: Any = None,
        error_variances: Any = None,
    ) -> Array:
        """(nobs, p), drawn exactly from the stationary distribution. `size` adds a batch axis.

        A series with a `span` of several rows has NaN in all but the last of each. The first `nobs` rows of
        `exog` are its regressors. `error_variances` adds errors of known variances, as for `fit`.

        A model with unit roots needs `initial`: the first row or rows that the series would have without
        shocks, as far as its trends can give them. With `initialization="diffuse"` alone, they start at zero.
        """
        own = self._engine_view.started(start_of(initialization, initial))
        structure = regressed(own, for_draws(exog, self.series, whole_number(nobs, "nobs", 1)))
        theta = _point(structure, params)
        samples = () if size is None else (whole_number(size, "size", 0),)
        batch = common_batch(params=theta.shape[:-1], size=samples)
        require_size((*batch, nobs, len(self.series)), "the simulation")
        if theta.ndim > 1:
            theta = np.broadcast_to(theta, (*batch, theta.shape[-1]))
        observer, rows = Observer(structure), initial_rows(initial, len(self.series))
        known = for_samples(error_variances, self.series, gaps := unseen(observer, nobs))
        paths = sample_paths(observer, theta, nobs, Draws(math.prod(batch), rng), rows, known)
        paths[:, gaps] = np.nan
        return paths.reshape(*batch, nobs, len(self.series))

    def fit(
        self,
        data: Any,
        method: str = "exact",
        *,
        exog: Any = None,
        start: Any = None,
        fixed: Mapping[str, float] | None = None,
        random_starts: int = 0,
        rng: Seed = 0,
        maxiter: int = 500,
        cov_type: str = "hessian",
        threads: int | None = None,
        **options: Any,
    ) -> Results:
        """Estimates the parameters, from several starts at once.

        data
            An array (T, p), a DataFrame, or a list or mapping of pandas series of mixed frequency.
            NaN is a gap. A column goes to the series of its name, or else to the next one in order.
        method
            "exact", "whittle", "conditional" or "gmm". Further keywords are that criterion's options.
        initialization, presample, error_variances
            Options of the exact likelihood: "diffuse" for a model with unit roots; how many first rows to
            filter but not score; and known variances of measurement errors, row by row, as an array of the
            data's shape or a DataFrame or mapping of some series. They add to any that are estimated.
        exog
            Regressors and dummies, each of which adds `<name>.<series>` times its value to every series.
            They are matched to the data by date. A mapping by series gives each series its own.
        start
            In place of the model's own starts: one or a list, each a mapping of some parameters or a
            vector of all.
        fixed
            Parameters to hold at the given values.
        random_starts, rng
            How many more starts to scatter about the others, and their seed.
        cov_type
            "hessian", or "sandwich" for standard errors that allow for shocks that are not Gaussian.
        """
        from ..engine.effort import Effort
        from ..engine.lone import estimate
        from .results import Results

        with threading.alone(threads), np.errstate(all="ignore"):
            problem = self._problem(data, method, options, exog)
            effort = Effort.checked(problem.space, start, fixed, random_starts, maxiter, cov_type)
            return Results(estimate(problem, effort, rng))

    def log_prior(
        self, params: Any, priors: Any = None, *, fixed: Mapping[str, float] | None = None, exog: Any = None
    ) -> Any:
        """The log density of the prior: a float, or an array over the batch axes of params.

        It is -inf outside the priors' supports and the parameters' domain. As in Dynare it is not
        renormalised for that, nor for the points at which the model has no solution.
        """
        from .posterior import recent_prior

        joint = recent_prior(regressed(self._engine_view, for_draws(exog, self.series, 1)), priors, fixed)
        with np.errstate(all="ignore"):
            return joint.logpdf(joint.point(params))[()]

    def prior_predictive(
        self,
        nobs: int,
        priors: Any = None,
        rng: Seed = 0,
        size: int = 1000,
        *,
        fixed: Mapping[str, float] | None = None,
        exog: Any = None,
        initialization: str = "stationary",
        initial: Any = None,
    ) -> PriorPredictive:
        """Draws of the prior, `params`, and a sample from each, `data` (size, nobs, p).

        Draws at which the model has no unique stationary solution are replaced. `unsolved` is their share.
        A model with unit roots needs `initial` or `initialization`, as in `simulate`.
        """
        from .posterior import draw_predictive, joint_prior

        own = self._engine_view.started(start_of(initialization, initial))
        structure = regressed(own, for_draws(exog, self.series, whole_number(nobs, "nobs", 1)))
        with np.errstate(all="ignore"):
            joint = joint_prior(structure, priors, fixed)
            return draw_predictive(structure, joint, nobs, size, rng, initial_rows(initial, len(self.series)))

    def posterior(
        self,
        data: Any,
        priors: Any = None,
        rng: Seed = 0,
        *,
        method: str = "exact",
        exog: Any = None,
        fixed: Mapping[str, float] | None = None,
        start: Any = None,
        ess: int = 1000,
        max_likelihoods: int | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        checkpoint: Location | None = None,
        client: Any = None,
        **options: Any,
    ) -> Posterior:
        """Draws of the posterior, and the marginal likelihood. It starts from the prior, and needs no tuning.

        priors
            SciPy's distributions by name, or those of `pykernel.priors`. A .mod file's own serve for the
            parameters that are left out. Every other parameter needs one, or a value in `fixed`.
        method
            "exact", "whittle" or "conditional". Further keywords are that likelihood's options.
        start
            Points, as for `fit`, near which you suspect a mode. None is needed: they only add to the search.
        ess, max_likelihoods
            It runs until every parameter has `ess` effective draws. If about `max_likelihoods` are spent
            first, by default a million or more, it stops and says so.
        progress, checkpoint, client
            A bar, by default on a terminal; a file from which a stopped run resumes; a Dask client or
            a `concurrent.futures` executor.
        """
        from .posterior import draw_posterior, joint_prior

        with threading.alone(threads), np.errstate(all="ignore"):
            problem = self._problem(data, method, options, exog)
            return draw_posterior(
                problem,
                joint_prior(problem.structure, priors, fixed),
                rng,
                start=start,
                ess=ess,
                max_likelihoods=max_likelihoods,
                progress=progress,
                checkpoint=checkpoint,
                client=client,
            )


def keeps_process(model: Model, ready: object) -> bool:
    """Whether its `process` is still that method of a ready class, so that the shortcuts hold."""
    return type(model).process is ready and "process" not in vars(model)


def structure_of(model: Model) -> Structure:
    return model._engine_view  # noqa: SLF001  (a plain attribute could collide with one of a user's own)
