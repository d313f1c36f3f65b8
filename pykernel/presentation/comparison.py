"""Several fits side by side: their estimates, their criteria, and which of those can be compared."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from ..engine.problem import Problem
from ..inference.fitted import Fit, MomentFit
from .data_notes import on_few_rows
from .summary import missing_errors, number

MARKS = {
    "fixed": "held at that value",
    "on bound": "estimated on a bound of its domain",
    "flat": "not identified",
    "inexact": "its standard error could not be made accurate",
    "none": "the notes of that fit say why it has no standard error",
}
# The figures below the estimates, each with its title and its decimals.
FIGURES = {
    "llf": ("Log-likelihood", 3),
    "df_model": ("Parameters", 0),
    "rows": ("Rows", 0),
    "nobs": ("Values", 0),
    "aic": ("AIC", 3),
    "bic_rows": ("BIC, by rows", 3),
    "hqic_rows": ("HQ, by rows", 3),
    "bic": ("BIC, by values", 3),
    "hqic": ("HQ, by values", 3),
    "j": ("J", 3),
    "j_df": ("J, degrees of freedom", 0),
    "j_pvalue": ("J, p-value", 3),
}


class Basis(NamedTuple):
    """What two likelihoods must share to be compared. The fields are named as a note names them."""

    data: Any
    criterion: str
    presample: Any
    start: Any


def _scored(problem: Problem, theta: Array) -> Any:
    """Which rows have a value, after any presample."""
    shares = problem.criterion.shares(problem.process(theta[None]))
    return (shares > 0) & ~np.isnan(problem.values[0]).all(axis=1)


def _contents(values: Any) -> list[bytes]:
    """The same for the same series in any order."""
    values = values[~np.isnan(values).all(axis=1)]
    return sorted(np.where(np.isnan(column), np.inf, column + 0.0).tobytes() for column in values.T)


def basis_of(problem: Problem, theta: Array) -> Basis:
    values, scored = problem.panel.values[0], _scored(problem, theta)
    given = bool((~np.isnan(values[~scored])).any())
    start = problem.criterion.diffuse, problem.criterion.nobs(problem.process(theta[None]))
    return Basis(_contents(values), problem.method, (given, _contents(values[scored])), start)


def differences(one: Basis, other: Basis) -> list[str]:
    """Data may differ in the rows that both take as given, as where a shorter VAR drops its first rows."""
    out = ["criterion"] * (one.criterion != other.criterion)
    if one.presample != other.presample:
        out.append("presample" if one.data == other.data else "data")
    if one.start[0] != other.start[0] or (one.start != other.start and not out):
        out.append("start")
    return out


def groups(fits: Mapping[str, Fit]) -> tuple[dict[str, str], list[str]]:
    """A letter for each likelihood, shared by those that can be compared; and a note if any cannot."""
    leaders: list[tuple[str, Basis]] = []
    letters, reasons = {}, []
    for title, fit in fits.items():
        if not fit.is_likelihood:
            continue
        basis = basis_of(fit.problem, fit.theta)
        at = next((at for at, (_, old) in enumerate(leaders) if not differences(old, basis)), len(leaders))
        if at == len(leaders):
            if leaders:
                name, causes = min(
                    ((name, differences(old, basis)) for name, old in leaders), key=lambda x: len(x[1])
                )
                reasons.append(f"{title} differs from {name} in its {' and '.join(causes)}")
            leaders.append((title, basis))
        letters[title] = chr(ord("A") + at % 26) * (1 + at // 26)
    advice = "Compare log-likelihoods and information criteria only within one group"
    return letters, [f"Not comparable: {'; '.join(reasons)}. {advice}."] if reasons else []


def figures(fit: Fit) -> dict[str, float]:
    if isinstance(fit, MomentFit):
        found: dict[str, float] = {"df_model": fit.df_model, "rows": fit.nobs}
        if fit.record.df and not fit.record.no_j:
            test = fit.j_test()
            found |= {"j": test.statistic, "j_df": test.df, "j_pvalue": test.pvalue}
        return found
    criterion, scored = fit.problem.criterion, _scored(fit.problem, fit.theta)
    if criterion.diffuse:
        scored = criterion.scored(fit.problem.process(fit.theta[None])).any(axis=1)
    rows = int(scored.sum())
    by_rows = {f"{name}_rows": value for name, value in fit.criteria_at(rows).items() if name != "aic"}
    counts = {"llf": fit.llf, "df_model": fit.df_model, "rows": rows, "nobs": fit.nobs}
    return counts | fit.information_criteria | by_rows


def estimates(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(
        {"estimate": fit.theta, "bse": fit.errors.values, "mark": missing_errors(fit)}, list(fit.space.names)
    )


def in_order(lists: Sequence[Sequence[str]]) -> list[str]:
    """All the names. One that a later list adds stands before the next of that list which is known."""
    out: list[str] = []
    for names in lists:
        known, waiting = set(out), []
        for name in names:
            if name not in known:
                waiting.append(name)
            elif waiting:
                at = out.index(name)
                out[at:at], waiting = waiting, []
        out += waiting
    return out


def estimate_rows(tables: Sequence[pd.DataFrame], names: Sequence[str], digits: int) -> list[list[str]]:
    """Two rows a name: its estimates, and beneath them their standard errors or the reason for none."""

    def cells(found: dict[str, Any] | None) -> tuple[str, str]:
        if found is None:
            return "", ""
        mark, error = found.get("mark", ""), number(found["bse"], digits)
        beneath = mark if mark in ("fixed", "on bound") else error or mark or "none"
        return number(found["estimate"], digits) or "nan", f"({beneath})"

    records, rows = [table.to_dict("index") for table in tables], []
    for name in names:
        above, beneath = zip(*(cells(record.get(name)) for record in records), strict=True)
        rows += [[name, *above], ["", *beneath]]
    return rows


def figure_rows(fits: Mapping[str, Fit], table: pd.DataFrame) -> list[list[str]]:
    """`table` has the `figures`, and each fit's `group`."""
    rows = [
        [
            "Method",
            *(fit.task.method.replace("gmm", "GMM").replace("whittle", "Whittle") for fit in fits.values()),
        ]
    ]
    for name, (title, decimals) in FIGURES.items():
        if name in table:
            rows.append([title, *("" if math.isnan(x) else f"{x:.{decimals}f}" for x in table[name])])
    if table["group"].replace("", None).nunique() > 1:
        rows.append(["Comparable group", *table["group"]])
    if not table["converged"].all():
        rows.append(["Converged", *("yes" if good else "NO" for good in table["converged"])])
    return rows


def legend(fits: Mapping[str, Fit], rows: list[list[str]]) -> list[str]:
    used = {cell for row in rows if not row[0] for cell in row}
    marks = "".join(f" ({mark}): {meaning}." for mark, meaning in MARKS.items() if f"({mark})" in used)
    sources = {title: fit.errors.source for title, fit in fits.items()}
    if len(kinds := dict.fromkeys(sources.values())) > 1:
        basis = "; ".join(
            f"{kind} for {', '.join(t for t in sources if sources[t] == kind)}" for kind in kinds
        )
    else:
        (basis,) = kinds
    out = [f"Standard errors are in parentheses ({basis}).{marks}"]
    if any(fit.is_likelihood for fit in fits.values()):
        out.append("In BIC and HQ, the size of the sample is either its rows or its values over all series.")
    if failed := [title for title, fit in fits.items() if not fit.converged]:
        out.append(f"Not converged, so not to be trusted: {', '.join(failed)}.")
    for title, fit in fits.items():
        out += [f"In {title}: {note}" for note in on_few_rows(fit)]
    moments = {title: fit.record for title, fit in fits.items() if isinstance(fit, MomentFit)}
    for title, gmm in moments.items():
        if gmm.no_j or not gmm.df:
            out.append(f"{title} has no J test: {gmm.no_j if gmm.df else 'it has no moment to spare'}.")
    return out
