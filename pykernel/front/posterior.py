"""A posterior as users see it, and the draws of a prior."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array, Codes, Mask, one_of, probability, require_size, whole_number
from .._cached import cached_property
from .._files import Location
from .._origin import Machines
from .._progress import progress_bar
from ..analysis.responses import named
from ..bayes.evaluators import Local, Remote
from ..bayes.joint import Joint
from ..bayes.journal import Journal
from ..bayes.sampler import Run, sample
from ..bayes.target import Evaluator, Target
from ..engine.observer import Observer
from ..engine.problem import LIKELIHOODS, Problem
from ..engine.simulation import sample_paths, unseen
from ..engine.starts import default_starts, user_starts
from ..engine.structure import OwnPriors, Structure
from ..export.data_tree import data_tree
from ..export.saved_posterior import save_posterior
from ..optimize.domains import Values
from ..presentation.comparison import Basis, basis_of
from ..presentation.posterior_notes import converged, posterior_notes, posterior_summary, prior_notes
from ..presentation.summary import Summary
from ..process.draws import Draws, Seed, generator
from ..process.trending import start_of_rows
from ..workers.pool import pool_of
from .dynamics import Dynamics
from .history import History

BAND_DRAWS = 1000


class Posterior(History, Dynamics):
    """What `Model.posterior` returns. Its paths, responses and forecasts have bands, from 1,000 of the draws.

    log_marginal_likelihood, log_marginal_likelihood_se
        The log of the integral of the prior times the likelihood, and its Monte Carlo standard error.
    log_marginal_likelihood_laplace
        Laplace's approximation of it at the `mode`; NaN where there is none.
    converged
        Whether every parameter has the effective draws that were asked for. If not, `notes` says more.
    unsolved
        The share of the prior, within the parameters' bounds, at which the model has no likelihood.
    likelihoods
        How many were spent, with a gradient counted as three.
    """

    def __init__(self, problem: Problem, run: Run, fixed: dict[str, float], notes: list[str]) -> None:
        self._problem, self._run, self._names = problem, run, list(problem.space.names)
        self._free = ~problem.space.among(fixed)
        self.model, self.method, self.fixed, self.notes = problem.model, problem.method, fixed, notes
        self.log_marginal_likelihood, self.log_marginal_likelihood_se = run.evidence, run.evidence_error
        self.log_marginal_likelihood_laplace, self.likelihoods = run.laplace, run.likelihoods
        self.converged, self.unsolved = converged(run), 1 - run.solved

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._problem, self._run, self.fixed, self.notes)

    def __repr__(self) -> str:
        return (
            f"<Posterior of {self.model!r}: log marginal likelihood {self.log_marginal_likelihood:.3f}, "
            f"{'' if self.converged else 'not '}converged>"
        )

    @cached_property
    def _draws(self) -> Array:
        return self._run.theta.swapaxes(0, 1).reshape(-1, len(self._names))

    @property
    def _sample(self) -> Problem:
        return self._problem

    @property
    def _theta(self) -> Array:
        count = len(self._draws)
        return self._draws[np.linspace(0, count - 1, min(count, BAND_DRAWS)).astype(int)]

    @property
    def _caveats(self) -> list[str]:
        return [] if self.converged else self.notes[:1]

    @cached_property
    def params(self) -> pd.DataFrame:
        """Equally weighted draws, one chain after another. A fixed parameter has a constant column."""
        return pd.DataFrame(self._draws, columns=self._names, copy=True)

    @property
    def prior_params(self) -> pd.DataFrame:
        """Draws of the prior, where the model has a likelihood."""
        return pd.DataFrame(self._run.prior_theta, columns=self._names, copy=True)

    @property
    def log_posterior(self) -> pd.Series:
        """The log-likelihood plus the log prior, at each of `params`."""
        return pd.Series(self._run.log_posterior.T.flatten(), name="log_posterior")

    @property
    def ess(self) -> pd.Series:
        """For each free parameter, how many independent draws `params` is worth."""
        return pd.Series(self._run.mixing.bulk.copy(), pd.Index(self._names)[self._free], name="ess")

    @property
    def mode(self) -> pd.Series:
        """Where the prior times the likelihood is highest."""
        return pd.Series(self._run.mode.copy(), self._names, name="mode")

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The model's derived quantities, at each of `params`."""
        with np.errstate(all="ignore"):
            found = self._problem.structure.derived(Values(self._problem.space, self._draws))
        index = pd.RangeIndex(len(self._draws))
        return pd.DataFrame(
            {name: np.broadcast_to(x, len(index)) for name, x in found.items()}, index, dtype=float
        )

    @cached_property
    def basis(self) -> Basis:
        """What another posterior must share, if their marginal likelihoods are to be compared."""
        with np.errstate(all="ignore"):
            return basis_of(self._problem, self._run.mode)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Credible intervals, with a probability of alpha / 2 beyond each end."""
        tail = probability(alpha, "alpha") / 2
        return pd.DataFrame(
            np.quantile(self._draws, [tail, 1 - tail], axis=0).T, self._names, ["lower", "upper"]
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        derived = {name: column.to_numpy() for name, column in self.derived.items()}
        with np.errstate(all="ignore"):
            return posterior_summary(
                self._run, self._problem, self._free, derived, self.notes, probability(alpha, "alpha")
            )

    def plot(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        levels: float | Sequence[float] = 0.9,
        long_names: Mapping[str, str] | None = None,
        ax: Any = None,
        title: str | None = None,
        figsize: tuple[float, float] | None = None,
    ) -> Any:
        """Draws each free parameter's prior and posterior, or those of `variables`. Returns the first panel.

        `levels` are the probabilities of the shaded intervals. The rest is as for the other pictures.
        """
        from ..export.belief_charts import densities
        from ..export.canvas import Canvas

        if not (long_names is None or isinstance(long_names, Mapping)):
            raise ValueError('long_names must map names to text, as in {"rho": "Persistence"}')
        names = named("all" if variables is None else variables, list(self.ess.index))
        titles = {name: str((long_names or {}).get(name, name)) for name in names}
        shaded = [probability(level, "levels") for level in np.ravel(levels).tolist()]
        canvas = Canvas(ax, title, figsize)
        return densities(self.prior_params, self.params, self.ess, self.mode, titles, shaded, canvas)

    def to_arviz(self) -> Any:
        """As xarray's DataTree, with the groups posterior, prior, sample_stats and observed_data."""
        return data_tree(self._problem, self._run, self._free)

    def save(self, path: Location) -> None:
        """As JSON, with the model and the data. `pykernel.load` reads it."""
        save_posterior(self._problem, self._run, self.fixed, self.notes, path)


def joint_prior(structure: Structure, priors: Any, fixed: Any, bounded: bool = False) -> Joint:
    """`bounded` holds even a model's own priors within the parameters' bounds."""
    with np.errstate(all="ignore"):
        own = structure.advice.priors() if structure.advice.priors else OwnPriors({}, {})
        return Joint(structure.space, priors, fixed, own._replace(ranges={}) if bounded else own)


@lru_cache(4)
def _recent_prior(structure: Structure, *pairs: tuple[tuple[str, Any], ...] | None) -> Joint:
    priors, fixed = (None if items is None else dict(items) for items in pairs)
    return joint_prior(structure, priors, fixed)


def recent_prior(structure: Structure, priors: Any, fixed: Any) -> Joint:
    """An outside sampler asks for one prior again and again, and building it costs a thousand densities."""
    try:
        hash(key := tuple(None if given is None else tuple(given.items()) for given in (priors, fixed)))
    except (AttributeError, TypeError):
        return joint_prior(structure, priors, fixed)
    return _recent_prior(structure, *key)


def _hints(problem: Problem, joint: Joint, start: Any) -> Array:
    """(starts, k): the user's, then those from which a fit would climb."""
    starts = problem.space.default[None]
    with suppress(ValueError):  # a posterior can do without them, as on data that are too few for a fit
        starts = default_starts(problem, joint.fixed)[0][0]
    if start is None:
        return np.where(joint.free, starts, joint.held)
    given = np.where(joint.free, user_starts(problem.space, start, starts[:1])[0], joint.held)
    for point in given:
        if not np.isfinite(joint.encode(point[None]) + joint.logpdf(point)).all():
            at = ", ".join(
                f"{name} = {x:.4g}" for name, x in zip(joint.names, point[joint.free], strict=True)
            )
            raise ValueError(f"a start must lie strictly inside the priors' supports, and {at} does not")
        problem.loglike(point)
    return np.concatenate([given, np.where(joint.free, starts, joint.held)])


def draw_posterior(
    problem: Problem,
    joint: Joint,
    rng: Seed,
    *,
    start: Any,
    ess: int,
    max_likelihoods: int | None,
    progress: bool | None,
    checkpoint: Location | None,
    client: Any,
) -> Posterior:
    one_of(problem.method, "the method of a posterior", LIKELIHOODS)
    if problem.panel.batch:
        raise ValueError(f"a posterior is for one data set, not a batch of shape {problem.panel.batch}")
    if not (free := len(joint.names)):
        raise ValueError(
            "every parameter is fixed, so there is nothing to sample. `loglike` gives the evidence"
        )
    wanted, random = whole_number(ess, "ess", 1, 10**6), generator(rng)
    budget = max(1000, wanted) * max(1000, free**2) if max_likelihoods is None else max_likelihoods
    budget = whole_number(budget, "max_likelihoods", 1, 10**15)
    own = dataclasses.replace(problem.panel, values=problem.panel.values.copy())  # the caller may reuse them
    problem = Problem(problem.structure, own, problem.method, problem.options)
    hints, machines = _hints(problem, joint, start), Machines()
    pool = None if client is None else pool_of(client, machines)
    evaluator: Evaluator = Remote(problem, free, pool) if pool else Local(problem, free)
    with ExitStack() as stack:
        if checkpoint is not None:
            evaluator = stack.enter_context(closing(Journal(checkpoint, evaluator, machines)))
        bar = stack.enter_context(progress_bar(progress, unit=" likelihoods", unit_scale=True))
        run = sample(Target(joint, evaluator, bar), wanted, budget, random, hints)
    return Posterior(problem, run, joint.fixed, posterior_notes(run, joint, problem) + machines.notes)


class PriorPredictive(NamedTuple):
    params: pd.DataFrame  # draws of the prior at which the model has a unique stationary solution
    data: Array  # (size, nobs, p): a sample from each
    unsolved: float  # the share of the prior, within the parameters' bounds, that has none
    notes: list[str]


def draw_predictive(
    structure: Structure, joint: Joint, nobs: int, size: int, rng: Seed, initial: Array | None
) -> PriorPredictive:
    observer, random = Observer(structure), generator(rng)
    require_size((whole_number(size, "size", 1), nobs, len(structure.model.series)), "the simulation")

    def codes(theta: Array) -> Codes:
        process = observer.process(theta)
        return start_of_rows(process).status if structure.diffuse else process.flat_autocov(1)[1]

    def explain(theta: Array) -> None:
        structure.explain(theta, codes(theta[None]).item())

    def solves(theta: Array) -> Mask:
        parts = np.array_split(theta, len(theta) // 1024 + 1)
        return np.concatenate([codes(part) == 0 for part in parts])

    theta, solved = joint.solved(max(size, 1000), size, random, solves, explain)
    if len(theta) < size:
        raise ValueError(
            f"only {solved:.2g} of the prior has a solution, which gave {len(theta)} draws of the {size} "
            "wanted. Move the prior to where the model has one"
        )
    data = sample_paths(observer, theta[:size], nobs, Draws(size, random), initial, None)
    data[:, unseen(observer, nobs)] = np.nan
    params = pd.DataFrame(theta[:size], columns=list(structure.space.names))
    return PriorPredictive(params, data, 1 - solved, prior_notes(joint, solved))
