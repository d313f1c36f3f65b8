"""Reads the results that export/saved.py writes, in every version of the format."""

import json
import warnings
from typing import Any

import numpy as np

from .._arrays import Array, one_of
from .._files import Location, as_path
from .._kernels import threads
from ..data.exog import Exog, Given, from_columns
from ..data.panel import Panel, as_panel
from ..engine.lone import Estimate
from ..engine.moment_search import Record
from ..engine.problem import Problem, Task
from ..engine.written import MomentConditions, WrittenTask
from ..export import saved_posterior
from ..export.plain import restored
from ..export.saved import FORMAT, MARKS, OUTCOMES, VERSION
from ..front.model import Model, structure_of
from ..front.results import Results
from ..inference.errors import Errors
from ..inference.fitted import Fit, as_fit
from ..optimize import examine
from ..optimize.domains import Space
from ..presentation import corrections
from .catalog import rebuild_model, require_same_names

MAX_BYTES = 2**30


def load(path: Location, model: Model | type[Model] | None = None) -> Any:
    """The results or the posterior that `save` wrote, with all their methods. Nothing in the file is run.

    `model` is needed only for a class of your own: the model, or the class. It is checked against the fit.
    """
    file = as_path(path)
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_BYTES:,} bytes")
    try:
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON, or is cut short: {error}") from None
    if not isinstance(document, dict) or document.get("format") not in (FORMAT, saved_posterior.FORMAT):
        raise ValueError(f"{path} is not a file of saved results")
    latest = VERSION if document["format"] == FORMAT else saved_posterior.VERSION
    if document.get("version") not in range(1, latest + 1):
        raise ValueError(
            f"{path} has version {document.get('version')!r} of the format, and this release reads "
            f"those up to {latest}: upgrade pykernel"
        )
    try:
        if document["format"] != FORMAT:
            from .saved_draws import restored_posterior  # which loads SciPy's statistics

            return restored_posterior(document, _task(document, model).problem)
        fit = _fit(document, model)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from None
    with threads.alone(None), np.errstate(all="ignore"):
        if fit.reproduces():
            return Results(fit)
        corrected = corrections.of_value(fit)
    problem = f"{path}: {fit.task.model!r} does not give the stored value of the criterion at the estimates"
    if model is not None and not corrected:
        raise ValueError(f"{problem}, so it is not the model that was fitted")
    message = f"{path}: {corrected}" if corrected else f"{problem}. The file may have been edited"
    warnings.warn(message, stacklevel=2)
    return Results(fit)


def _numbers(value: Any, name: str, *shape: int | None) -> Array:
    """None in `shape` stands for any length."""
    try:
        array = np.array(value, float)
    except (ValueError, TypeError):
        raise ValueError(f"{name!r} is not a table of numbers") from None
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name!r} has the wrong shape, {array.shape}")
    return array


def _panel(data: dict[str, Any], model: Model) -> Panel:
    values = _numbers(data["values"], "values", None, None)
    panel = as_panel(values, model.series)
    panel.names = None if data["columns"] is None else tuple(data["columns"])
    panel.spans = None if data["spans"] is None else tuple(data["spans"])
    panel.index = restored(data["index"])
    panel.frequency = None if data.get("frequency") is None else str(data["frequency"])
    panel.notes = tuple(map(str, data.get("notes", ())))
    seasonal = any(name.startswith("season2.") for name in model.param_names)
    if seasonal and "frequency" not in data and str(getattr(panel.index, "dtype", "")).startswith("period"):
        # In such a file the seasons of periods like "6M" count from the first row, as they do without the 6.
        panel.index = panel.index.asfreq(panel.index.freqstr.lstrip("0123456789"), how="start")
    T, p = values.shape
    lengths = (panel.names, p), (panel.spans, p), (panel.index, T)
    if any(part is not None and len(part) != n for part, n in lengths):
        raise ValueError("the data's labels do not match their values")
    return panel


def _regressors(entries: list[dict[str, Any]] | None, model: Model) -> Exog | None:
    if not entries:
        return None
    columns = [
        Given(str(entry["name"]), list(model.series).index(name), _numbers(entry["values"], "exog", None))
        for entry in entries
        for name in entry["series"]
    ]
    return from_columns(columns, model.series)


def _peaks(optima: list[dict[str, Any]], space: Space) -> examine.Peaks:
    optima = [{"inexact": [], **optimum} for optimum in optima]
    names, codes = space.names, {word: code for code, word in OUTCOMES.items()}

    def stacked(key: str, *shape: int | None) -> Array:
        return _numbers([optimum[key] for optimum in optima], key, None, *shape)

    def marked(key: str) -> Any:
        for optimum in optima:
            space.require_known(optimum[key], repr(key))
        return np.array([[name in optimum[key] for name in names] for optimum in optima])

    spread = stacked("cov_root", len(names), None)
    return examine.Peaks(
        theta=stacked("params", len(names)),
        value=stacked("value"),
        outcome=np.array([codes[one_of(optimum["outcome"], "outcome", codes)] for optimum in optima]),
        spread=spread,
        flat=stacked("flat_directions", *spread.shape[1:]),
        **{mark: marked(mark) for mark in MARKS},
    )


def _record(moments: dict[str, Any], optima: int) -> Record:
    r = len(moments["names"])
    return Record(
        names=[str(name) for name in moments["names"]],
        N=int(moments["rows"]),
        errors=_numbers(moments["gaps"], "gaps", r),
        deviations=_numbers(moments["bse"], "bse", r),
        sample=None if moments["sample"] is None else _numbers(moments["sample"], "sample", r),
        objectives=_numbers(moments["objectives"], "objectives", optima),
        bandwidth=float(_numbers(moments["bandwidth"], "bandwidth")),
        j=float(_numbers(moments["j"], "j")),
        df=int(moments["df"]),
        no_j=str(moments["why_no_j"] or ""),
        settled=bool(moments["weights_settled"]),
    )


def _task(document: dict[str, Any], given: Model | type[Model] | None) -> Task:
    described, options = document["model"], restored(document["options"])
    if described["built_in"] and described["class"] == MomentConditions.__name__:
        conditions = MomentConditions(**restored(described["arguments"]))
        require_same_names(conditions, described)
        if isinstance(given, Model):
            require_same_names(given, described)
        return WrittenTask(conditions, options)
    model = rebuild_model(described, given)
    panel = _panel(document["data"], model)
    panel.exog = _regressors(document.get("exog"), model)
    return Problem(structure_of(model), panel, document["method"], options)


def _fit(document: dict[str, Any], given: Model | type[Model] | None) -> Fit:
    task, optima, errors = _task(document, given), document["optima"], document["errors"]
    names = task.space.names
    task.space.require_known(list(document["fixed"]), "'fixed'")
    fixed = {name: float(value) for name, value in document["fixed"].items()}
    peaks = _peaks(optima, task.space)
    counts = np.array([int(optimum["starts"]) for optimum in optima], np.intp)
    scale, cov_type = _numbers(document["scales"], "scales", len(names)), str(document["cov_type"])
    record = _record(document["moments"], len(optima)) if task.method == "gmm" else None
    fit = as_fit(Estimate(task, fixed, peaks, counts, scale, cov_type, record))
    fit.checked = bool(document.get("checked"))
    fit.reported = Errors(
        _numbers(errors["bse"], "bse", len(names)),
        np.array([name in errors["unidentified"] for name in names]),
        str(errors["basis"]),
        bool(errors["from_ratios"]),
    )
    return fit
