"""Results as versioned JSON. docs/saving.md defines every key.

Users' files outlive this code. A key may be added, with a default for the files that lack it. A key's meaning
may change only with VERSION, and then `_results` must go on reading the earlier ones.
"""

import json
import warnings
from typing import Any

import numpy as np

from .. import __version__
from .._arrays import Array, one_of
from .._files import Location, as_path, write_bytes
from .._kernels import threads
from ..criteria.moments import GMM
from ..data.panel import Panel, as_panel
from ..estimation.conditions import Autocovariances
from ..estimation.gmm import Record
from ..estimation.model import Model
from ..estimation.plain import plain, restored
from ..estimation.problem import Problem
from ..inference.errors import Errors
from ..loading.catalog import describe_model, rebuild_model
from ..optimize import examine
from ..results.base import Results
from .document import as_json

FORMAT, VERSION = "pykernel-results", 1
MAX_BYTES = 2**30
OUTCOMES = {
    examine.CONVERGED: "converged",
    examine.NO_VALUE: "no value",
    examine.AT_EDGE: "at the edge",
    examine.STILL_RISING: "still rising",
    examine.SADDLE: "saddle",
    examine.NO_INFORMATION: "no information",
    examine.TOO_ROUGH: "too rough",
}


def findings(results: Results) -> dict[str, Any]:
    """What a reader of the file, or of the command's output, looks for first."""
    if gmm := results._gmm:
        j = results.j_test()._asdict() if gmm.df and not gmm.no_j else None
        value: dict[str, Any] = {"objective": results.objective, "j_test": j}
    else:
        value = {name: getattr(results, name) for name in ("llf", "aic", "bic", "hqic")}
    return {
        "model": repr(results.model),
        "method": results.method,
        "converged": results.converged,
        "nobs": results.nobs,
        **value,
        "params": dict(zip(results._names, results._theta, strict=True)),
        "bse": dict(zip(results._names, results._errors.values, strict=True)),
        "derived": results.derived.to_dict("index"),
        "notes": results.notes,
    }


def _optima(results: Results) -> list[dict[str, Any]]:
    peaks, names = results._peaks, np.array(results._names, object)
    return [
        {
            "params": peaks.theta[at],
            "value": peaks.value[at],
            "outcome": OUTCOMES[peaks.outcome[at]],
            "starts": results._counts[at],
            "on_bound": names[peaks.on_bound[at]],
            "unidentified": names[peaks.unidentified[at]],
            "unbounded": names[peaks.unbounded[at]],
            "inexact": names[peaks.inexact[at]],
            "cov_root": peaks.spread[at],
            "flat_directions": peaks.flat[at],
        }
        for at in range(len(peaks.value))
    ]


def _moments(gmm: Record) -> dict[str, Any]:
    return {
        "names": gmm.names,
        "rows": gmm.N,
        "sample": gmm.sample,
        "gaps": gmm.errors,
        "bse": gmm.deviations,
        "objectives": gmm.objectives,
        "bandwidth": gmm.bandwidth,
        "j": gmm.j,
        "df": gmm.df,
        "why_no_j": gmm.no_j or None,
        "weights_settled": gmm.settled,
    }


def save(results: Results, path: Location) -> None:
    panel, errors = results._panel, results._errors
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"pykernel {__version__}",
        "summary": findings(results),
        "model": describe_model(results.model),
        "method": results.method,
        "options": plain(results._options),
        "cov_type": results.cov_type,
        "fixed": results.fixed,
        "scales": results._scale,
        "errors": {
            "bse": errors.values,
            "unidentified": np.array(results._names, object)[errors.unidentified],
            "basis": errors.source,
            "from_ratios": errors.from_ratios,
        },
        "optima": _optima(results),
        "moments": results._gmm and _moments(results._gmm),
        "data": {
            "columns": panel.names,
            "spans": panel.spans,
            "index": plain(panel.index),
            "frequency": panel.frequency,
            "notes": panel.notes,
            "values": panel.values[0],
        },
    }
    write_bytes(path, as_json(document).encode())


def load(path: Location, model: Model | type[Model] | None = None) -> Results:
    """The results that `Results.save` wrote, with all their methods. Nothing in the file is run.

    `model` is needed only for a class of your own: the model, or the class. It is checked against the fit.
    """
    file = as_path(path)
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_BYTES:,} bytes")
    try:
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON, or is cut short: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a file of saved results")
    if document.get("version") != VERSION:
        raise ValueError(
            f"{path} has version {document.get('version')!r} of the format, and this release reads "
            f"{VERSION}: upgrade pykernel"
        )
    try:
        results = _results(document, model)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from None
    if not _reproduces(results):
        problem = (
            f"{path}: {results.model!r} does not give the stored value of the criterion at the estimates"
        )
        if model is not None:
            raise ValueError(f"{problem}, so it is not the model that was fitted")
        warnings.warn(f"{problem}. The file may have been edited", stacklevel=2)
    return results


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
    if not values.size:  # the user's own moment conditions
        return Panel(values[None], (), True)
    panel = as_panel(values, model.series)
    panel.names, panel.spans = (
        None if data[key] is None else tuple(data[key]) for key in ("columns", "spans")
    )
    panel.index = restored(data["index"])
    panel.frequency = None if data.get("frequency") is None else str(data["frequency"])
    panel.notes = tuple(map(str, data.get("notes", ())))
    seasonal = any(name.startswith("season2.") for name in model.param_names)
    if seasonal and "frequency" not in data and str(getattr(panel.index, "dtype", "")).startswith("period"):
        # In such a file the seasons of periods like "6M" count from the first row, as they do without the 6.
        panel.index = panel.index.asfreq(panel.index.freqstr.lstrip("0123456789"), how="start")
    T, p = values.shape
    if any(
        part is not None and len(part) != n
        for part, n in ((panel.names, p), (panel.spans, p), (panel.index, T))
    ):
        raise ValueError("the data's labels do not match their values")
    return panel


def _peaks(optima: list[dict[str, Any]], model: Model) -> examine.Peaks:
    optima = [{"inexact": [], **optimum} for optimum in optima]
    names, codes = model.param_names, {word: code for code, word in OUTCOMES.items()}

    def stacked(key: str, *shape: int | None) -> Array:
        return _numbers([optimum[key] for optimum in optima], key, None, *shape)

    def marked(key: str) -> Any:
        for optimum in optima:
            model._space.require_known(optimum[key], repr(key))
        return np.array([[name in optimum[key] for name in names] for optimum in optima])

    spread = stacked("cov_root", len(names), None)
    return examine.Peaks(
        theta=stacked("params", len(names)),
        value=stacked("value"),
        outcome=np.array([codes[one_of(optimum["outcome"], "outcome", codes)] for optimum in optima]),
        spread=spread,
        flat=stacked("flat_directions", *spread.shape[1:]),
        on_bound=marked("on_bound"),
        unidentified=marked("unidentified"),
        unbounded=marked("unbounded"),
        inexact=marked("inexact"),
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


def _results(document: dict[str, Any], given: Model | type[Model] | None) -> Results:
    model = rebuild_model(document["model"], given)
    problem = Problem(
        model, _panel(document["data"], model), document["method"], restored(document["options"])
    )
    optima = document["optima"]
    model._space.require_known(list(document["fixed"]), "'fixed'")
    results = Results(
        problem,
        {name: float(value) for name, value in document["fixed"].items()},
        _peaks(optima, model),
        np.array([int(optimum["starts"]) for optimum in optima], np.intp),
        _numbers(document["scales"], "scales", len(model.param_names)),
        str(document["cov_type"]),
        _record(document["moments"], len(optima)) if problem.method == "gmm" else None,
    )
    # As they were reported, even if this release would find them in another way.
    errors, names = document["errors"], model.param_names
    results._errors = Errors(
        _numbers(errors["bse"], "bse", len(names)),
        np.array([name in errors["unidentified"] for name in names]),
        str(errors["basis"]),
        bool(errors["from_ratios"]),
    )
    return results


def _reproduces(results: Results) -> bool:
    """Whether model, data and estimates still belong together, as far as another processor can agree."""
    theta, first, gmm = results._theta[None], np.zeros(1, np.intp), results._gmm
    if not results._panel.values.size:
        return True
    problem = results._problem
    with threads.alone(None), np.errstate(all="ignore"):
        if gmm is None or not isinstance(problem.criterion, GMM):
            return bool(
                abs(problem.scores(theta, first).values[0] - results.llf) <= 1e-3 + 1e-9 * abs(results.llf)
            )
        gaps = Autocovariances(problem, problem.criterion).means(theta, first)[0]
        return (
            gaps.shape == gmm.errors.shape
            and not (~(np.abs(gaps - gmm.errors) <= 1e-4 * gmm.deviations) & (gmm.deviations > 0)).any()
        )
