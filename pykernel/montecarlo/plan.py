"""`monte_carlo`: from a user's description of a study to its cells, and on to the results."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Index, listed, require_size, whole_number
from .._files import Location
from ..data.exog import Exog, for_draws
from ..data.variances import for_samples
from ..engine.observer import Observer
from ..engine.regression import regressed
from ..engine.simulation import initial_rows, start_of, unseen
from ..front.model import Model, structure_of
from ..loading.catalog import model_options
from ..process.draws import Seed
from .runner import Runner
from .streams import Distribution, distribution, root_seed
from .study import Study, distinct_labels
from .units import Cell, Estimator, Source

MAX_DESIGNS = 100_000
MAX_REPLICATIONS = 10**8


def replication_numbers(reps: int | Iterable[int]) -> Index:
    if isinstance(reps, str) or not isinstance(reps, Iterable):
        return np.arange(whole_number(reps, "reps", 1, MAX_REPLICATIONS))
    if isinstance(reps, Sized):
        whole_number(len(reps), "the number of replications", 0, MAX_REPLICATIONS)
    if isinstance(reps, range) and reps:  # without a list, which would take five times the memory
        low, high = sorted(whole_number(i, "a replication's number", 0) for i in (reps[0], reps[-1]))
        return low + abs(reps.step) * np.arange(len(reps)) if high > low else np.array([low])
    numbers = np.unique([whole_number(i, "a replication's number", 0) for i in reps])
    if not len(numbers):
        raise ValueError("reps lists no replication")
    return numbers


def _grid(designs: Any) -> list[dict[str, Any]]:
    if designs is None:
        return [{}]
    if isinstance(designs, Mapping):
        lists = [v if isinstance(v, Iterable) and not isinstance(v, str) else [v] for v in designs.values()]
        axes: list[Any] = [v if isinstance(v, Sized) else list(v) for v in lists]
        whole_number(math.prod(map(len, axes)), "the number of designs", 1, MAX_DESIGNS)
        return [dict(zip(designs, values, strict=True)) for values in itertools.product(*axes)]
    if not isinstance(designs, Sequence) or not designs or not all(isinstance(d, Mapping) for d in designs):
        raise ValueError("designs must be a mapping from names to lists of values, or a list of mappings")
    whole_number(len(designs), "the number of designs", 1, MAX_DESIGNS)
    if any(design.keys() != designs[0].keys() for design in designs):
        raise ValueError("every design in a list must set the same names")
    return [dict(design) for design in designs]


def _replaced(model: Model, settings: Any) -> Model:
    if not isinstance(settings, Mapping | None):
        raise ValueError(f"settings must be a mapping by name, not {settings!r}")
    return model.replace(**settings) if settings else model


def _source(
    model: Model, params: Any, nobs: Any, design: dict[str, Any], seed: int, shocks: Distribution, exog: Any
) -> Source:
    space = regressed(structure_of(model), for_draws(exog, model.series, 1)).space
    values = dict(zip(space.names, space.one_point(params, checked=False), strict=True))
    options = {*model_options(type(model)), *structure_of(model).settings}
    model = _replaced(model, {key: design[key] for key in design if key in options and key not in values})
    space = regressed(structure_of(model), for_draws(exog, model.series, 1)).space
    if unknown := [key for key in design if key not in (*options, *space.names, "nobs")]:
        raise ValueError(
            f"a design names {listed(unknown)}, which is not nobs, a parameter or a setting of {model!r}"
        )
    values = {name: value for name, value in (values | design).items() if name in space.position}
    if nobs is None and (times := structure_of(model).timing.times) is not None:
        nobs = len(times)
    nobs = whole_number(design.get("nobs", nobs), "nobs", 1)
    require_size((nobs, len(model.series)), "a sample")
    return Source(model, space.checked(values), nobs, seed, shocks, exog=for_draws(exog, model.series, nobs))


def _as_stated(source: Source, initial: Any, common: Mapping[str, Any], estimators: Iterable[Any]) -> Source:
    """The truth may have unit roots if any fit allows for them. It has the error variances that all share."""
    asked = [given.get("initialization") for given in (common, *estimators) if isinstance(given, Mapping)]
    if source.structure.advice.options.get("initialization"):
        asked.append("diffuse")
    start, series = start_of("diffuse" if "diffuse" in asked else "stationary", initial), source.model.series
    known = for_samples(
        common.get("error_variances"), series, unseen(Observer(source.structure), source.nobs)
    )
    return replace(
        source, initialization=start, initial=initial_rows(initial, len(series)), error_variances=known
    )


def _true_regressors(source: Source, model: Model) -> Exog | None:
    """For the source's series that the model has, by name if it can be."""
    have = list(source.model.series)
    if source.exog is None or set(model.series) <= set(have):
        return source.exog and source.exog.of_series([have.index(name) for name in model.series])
    return source.exog if len(model.series) == len(have) else None


def _estimator(source: Source, given: Any, common: dict[str, Any]) -> Estimator:
    truth = source.model
    if isinstance(given, Model | str):
        given = {"model" if isinstance(given, Model) else "method": given}
    if not isinstance(given, Mapping) or not isinstance(given.get("model", truth), Model):
        raise ValueError(
            f"an estimator must be a model, a method's name or a mapping of arguments, not {given!r}"
        )
    arguments = common | dict(given)
    model = _replaced(arguments.pop("model", truth), arguments.pop("settings", None))
    if source.error_variances is not None and "error_variances" not in given:
        have = list(truth.series)
        columns = [have.index(name) for name in model.series] if set(model.series) <= set(have) else np.s_[:]
        arguments["error_variances"] = source.error_variances[:, columns]
    if arguments.get("error_variances", 0) is None:  # which any criterion may say
        del arguments["error_variances"]
    if "exog" not in arguments:
        return Estimator.of(model, arguments, _true_regressors(source, model))
    exog = for_draws(arguments.pop("exog"), model.series, source.nobs)
    return Estimator.of(model, arguments, exog)


def monte_carlo(
    model: Model,
    params: Any,
    nobs: int | None = None,
    reps: int | Iterable[int] = 1000,
    rng: Seed = 0,
    *,
    estimators: Mapping[Any, Any] | None = None,
    designs: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    exog: Any = None,
    initial: Any = None,
    shocks: str | Distribution = "normal",
    statistics: Callable[[Any], Mapping[str, Any]] | None = None,
    checkpoint: Location | None = None,
    threads: int | None = None,
    chunk_size: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **fit: Any,
) -> Study:
    """Simulates samples of `nobs` rows from the model, and fits each. Further keywords go to every fit.

    reps
        How many replications, or a list of their numbers. Replication i depends on `rng` and i alone.
    estimators
        By label: a model, a method's name, or a mapping of `fit`'s arguments, which may also hold a
        `model`, or `settings` to change in the true one. All see the same samples.
    designs
        Lists of values for `nobs`, true parameters or the model's settings, to be crossed. Or a list of
        mappings, one a design.
    exog
        Regressors, the same in every sample, with their coefficients in `params`. The fits have them too,
        unless an estimator gives its own `exog`, or None.
    initial
        Where the trends of a model with unit roots start, as for `Model.simulate`. Its fits need
        `initialization="diffuse"`. The keyword `error_variances` goes to the samples as well as the fits.
    shocks
        "normal", "uniform", "laplace", "t(5)", "chi2(3)" and the like, or a function of (rng, shape)
        that returns independent draws with mean zero and variance one.
    statistics
        A function that returns a mapping of arrays, one number a replication, from a batch of fits
        with `.params`, `.bse`, `.llf` and `.data`.
    checkpoint
        A file that keeps finished replications. The same call, with as many `reps` or more, resumes it.
    client
        A `dask.distributed.Client` or any `concurrent.futures` executor, to run on its workers rather
        than on `threads` here.
    """
    if not isinstance(model, Model):
        raise ValueError(f"model must be a pykernel model, not {type(model).__name__}")
    if estimators is not None and not (isinstance(estimators, Mapping) and estimators):
        raise ValueError("estimators must map one or more labels to estimators")
    if statistics is not None and not callable(statistics):
        raise ValueError("statistics must be a function")
    if checkpoint is not None and rng is None:
        raise ValueError("a study with a checkpoint needs a seed, or it could not be resumed")
    runner, replications = Runner(threads, chunk_size, client, progress), replication_numbers(reps)
    seed, draw = root_seed(rng), distribution(shocks)

    labels, cells = [], []
    for design in _grid(designs):
        source = _source(model, params, nobs, design, seed, draw, exog)
        source = _as_stated(source, initial, fit, (estimators or {}).values())
        for label, given in (estimators or {None: {}}).items():
            cells.append(Cell(source, _estimator(source, given, fit), statistics).checked())
            named = {} if estimators is None else {"estimator": label}
            labels.append({f"design.{key}": value for key, value in design.items()} | named)
    return Study(distinct_labels(labels), cells, *runner.run(cells, replications, checkpoint))
