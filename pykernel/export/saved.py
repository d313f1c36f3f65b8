"""A fit as versioned JSON. docs/saving.md defines every key.

Users' files outlive this code. A key may be added, with a default for the files that lack it. A key's meaning
may change only with VERSION, and then loading/saved_fit.py must go on reading the earlier ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._files import Location, write_bytes
from .._version import VERSION as RELEASE
from ..data.exog import Exog
from ..data.panel import Panel
from ..engine.moment_search import Record
from ..engine.problem import Problem, Task
from ..inference.fitted import Fit
from ..optimize import examine
from ..presentation.account import Account
from .document import as_json
from .plain import describe_model, plain

FORMAT, VERSION = "pykernel-results", 2  # a fit is written in the earliest version that holds it
OUTCOMES = {
    examine.CONVERGED: "converged",
    examine.NO_VALUE: "no value",
    examine.AT_EDGE: "at the edge",
    examine.STILL_RISING: "still rising",
    examine.SADDLE: "saddle",
    examine.NO_INFORMATION: "no information",
    examine.TOO_ROUGH: "too rough",
    examine.ENDLESS: "no bound",
}
MARKS = ("on_bound", "unidentified", "unbounded", "inexact")  # an optimum's masks, stored as lists of names


def _optima(fit: Fit) -> list[dict[str, Any]]:
    peaks, names = fit.peaks, np.array(fit.space.names, object)
    return [
        {
            "params": peaks.theta[at],
            "value": peaks.value[at],
            "outcome": OUTCOMES[peaks.outcome[at]],
            "starts": fit.counts[at],
            **{mark: names[getattr(peaks, mark)[at]] for mark in MARKS},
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


def _regressors(exog: Exog, series: Sequence[str]) -> list[dict[str, Any]]:
    """Series that have the same values of a regressor share an entry."""
    entries: dict[tuple[int, bytes], dict[str, Any]] = {}
    for j, i in np.argwhere(exog.enters.T).tolist():
        entry = {"name": exog.names[j], "series": [], "values": exog.values[:, i, j]}
        entries.setdefault((j, exog.values[:, i, j].tobytes()), entry)["series"].append(series[i])
    return list(entries.values())


def stored_data(panel: Panel, task: Task) -> dict[str, Any]:
    data = {
        "columns": panel.names,
        "spans": panel.spans,
        "index": plain(panel.index),
        "frequency": panel.frequency,
        "notes": panel.notes,
        "values": panel.values[0],
    }
    return {"data": data} | (
        {} if panel.exog is None else {"exog": _regressors(panel.exog, task.model.series)}
    )


def save(account: Account, path: Location) -> None:
    fit, task, errors = account.fit, account.fit.task, account.fit.errors
    if isinstance(task, Problem):
        model, panel = describe_model(task.model, task.structure.settings, task.advice.files), task.panel
    else:  # a user's own conditions, whose data are not kept
        model = describe_model(task.model, vars(task.model), {})
        panel = Panel(np.empty((1, fit.nobs, 0)), (), True)
    later = task.method == "exact" and task.options.keys() - {"algorithm"}  # than version 1 knows
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 1 if panel.exog is None and not later else 2,
        "written_by": f"pykernel {RELEASE}",
        "checked": fit.checked,
        "summary": account.findings(),
        "model": model,
        "method": task.method,
        "options": plain(task.options),
        "cov_type": fit.cov_type,
        "fixed": fit.fixed,
        "scales": fit.scale,
        "errors": {
            "bse": errors.values,
            "unidentified": np.array(fit.space.names, object)[errors.unidentified],
            "basis": errors.source,
            "from_ratios": errors.from_ratios,
        },
        "optima": _optima(fit),
        "moments": fit.record and _moments(fit.record),
        **stored_data(panel, task),
    }
    write_bytes(path, as_json(document).encode())
