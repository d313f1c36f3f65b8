"""A problem carried over to other data, for estimates that were made on the first."""

from typing import Any

from ..data.panel import Panel
from .problem import Problem

CARRIED = ("initialization",)  # the options that belong to the model rather than to its data


def _first_row(panel: Panel) -> Any:
    return None if panel.index is None else panel.index[0]


def reapplied(problem: Problem, panel: Panel, options: dict[str, Any]) -> Problem:
    """A conditional fit keeps its start where the data allow it. Any other takes the exact filter."""
    old, new = _first_row(problem.panel), _first_row(panel)
    timed = problem.trend.trend in ("ct", "ctt") or problem.inflation is not None
    if timed and old is not None and type(old) is type(new) and old != new:
        raise ValueError(
            f"the model's trend counts time from its first row, {old}, but these data begin at {new}. Give "
            "them from that row, with NaN for any rows that are to be left out"
        )
    if problem.options.get("error_variances") is not None and "error_variances" not in options:
        raise ValueError(
            "the fit has known error variances: give those of these data too, as error_variances="
        )
    if problem.method == "conditional" and panel.complete and options.keys() <= {"presample"}:
        return Problem(problem.structure, panel, "conditional", problem.options | options)
    kept = {name: value for name, value in problem.options.items() if name in CARRIED}
    return Problem(problem.structure, panel, "exact", kept | options)
