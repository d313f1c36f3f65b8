"""Sargent's Tables 5 to 8: the model's peaks, and the tests at each."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...front.model import structure_of
from ...front.results import Results
from ...models import LaborDemand
from ...optimize.domains import Values
from ..output import Report, cells
from ..remarks import ENDLESS, LEVEL, VANISHING, chance, estimates, functions, joined, legend, verdict
from . import published

METHOD = "conditional"
FIRM = ("f1", "d", "e", "rho1", "rho2")
COVARIANCE = ("11", "22", "33", "12", "13", "23")
AGAINST = ("zero-restricted", "unrestricted")
SAME = 1e-3  # the difference in log-likelihood within which two peaks are level


def _printed_point(number: int) -> dict[str, float]:
    """The firm's parameters and the wage's. The covariances do not enter the decision rules."""
    table = published.TABLES[number]
    return dict(zip(LaborDemand(len(table["v"])).param_names, table["firm"] + table["v"], strict=False))


def _named(names: Any, texts: list[str]) -> dict[str, str]:
    return dict(zip(names, texts, strict=False))


def _tests(logs: Any, ratios: Any, df: Any, pvalues: Any) -> dict[str, str]:
    out = _named(["log det V", *(f"log det V, {name}" for name in AGAINST)], cells(logs, 5))
    for label, texts in ("LR", cells(ratios, 2)), ("df", cells(df, 0)), ("p", list(map(chance, pvalues))):
        out |= _named([f"{label} against {name}" for name in AGAINST], texts)
    return out


def _theirs(number: int) -> dict[str, str]:
    table = published.TABLES[number]
    names = {"firm": FIRM, "roots": ("delta1", "mu1"), "KS": [f"KS({name})" for name in LaborDemand.series]}
    names |= {name: [f"{name}{j}" for j in range(1, 9)] for name in ("v", "alpha", "beta")}
    names |= {name: [name + entry for entry in COVARIANCE] for name in "VS"}
    out = {label: text for part in names for label, text in _named(names[part], cells(table[part])).items()}
    return out | _tests(np.log(table["det"]), table["lr"], [], 1 - np.array(table["confidence"]))


def marked(fit: Results) -> dict[str, str]:
    """Parameters and derived quantities. A shift whose cost of adjustment is endless ignores the wage."""
    out = estimates(fit) | functions(fit, fit.derived)
    gone = tuple(rule for cost, rule in (("d", "alpha"), ("e", "beta")) if out[cost] == ENDLESS)
    return {name: VANISHING if name.startswith(gone) else text for name, text in out.items()}


def _ours(fit: Results, tests: pd.DataFrame, white: pd.DataFrame) -> dict[str, str]:
    out = marked(fit)
    for name, test in white.iterrows():
        out |= {f"KS({name})": f"{test.statistic:.4f}", f"p of KS({name})": chance(test.pvalue)}
    logs = -6 * np.array([fit.llf, *tests["llf"]]) / fit.nobs - 3 * (1 + math.log(2 * math.pi))
    return out | _tests(logs, tests["statistic"], tests["df"], tests["pvalue"])


def _by_column(remarks: dict[str, str]) -> list[str]:
    """Each remark once, with the columns that it is about."""
    if len(distinct := dict.fromkeys(remarks.values())) == 1:
        return list(distinct)
    about = {text: joined(f'"{name}"' for name in remarks if remarks[name] == text) for text in distinct}
    return [f"For {names}: {text[0].lower()}{text[1:]}" for text, names in about.items() if text]


def _table(report: Report, columns: dict[str, Results | int]) -> None:
    """A number stands for that table of the paper."""
    fits = {name: source for name, source in columns.items() if isinstance(source, Results)}
    tests = {name: fit.test_restrictions() for name, fit in fits.items()}
    white = {name: fit.test_whiteness(orthogonalize=False) for name, fit in fits.items()}
    texts = [
        _theirs(source) if isinstance(source, int) else _ours(source, tests[name], white[name])
        for name, source in columns.items()
    ]
    rows = [[label, *(column.get(label, "") for column in texts)] for label in texts[0]]
    report.table([["", *columns], *rows])
    report.text(legend(rows), *(f'"{name}" has not converged.' for name in fits if not fits[name].converged))
    models = {name: table["pvalue"].rename("the {} VAR".format) for name, table in tests.items()}
    report.text(*_by_column({name: verdict("our model", p, "against {}") for name, p in models.items()}))
    whiteness = {
        name: verdict("white noise", table["pvalue"], "in the residuals of {}")
        for name, table in white.items()
    }
    report.text(
        *_by_column(whiteness),
        "So the model leaves serial correlation unexplained, and the likelihood ratios' p-values, which "
        "assume that there is none, are not to be trusted."
        * any(table["pvalue"].min() < LEVEL for table in white.values()),
    )


def _order(values: Any) -> str:
    """Which of each shift's two roots is the firm's, which tells one kind of peak from another."""
    pairs = ("delta1", "rho1"), ("mu1", "rho2")
    return joined(f"{firm} {'>' if values[firm] > values[shock] else '<'} {shock}" for firm, shock in pairs)


def _counterpart(number: int, data: pd.DataFrame) -> tuple[Results, str]:
    """Where the search goes from the printed estimates, and a remark if that is another kind of peak."""
    table, start = published.TABLES[number], _printed_point(number)
    fit = LaborDemand(len(table["v"])).fit(data, METHOD, start=start)
    ours = _order(pd.concat([fit.params, fit.derived["estimate"]]))
    theirs = _order(start | dict(zip(("delta1", "mu1"), table["roots"], strict=True)))
    other = f"Table {number} has {theirs}, but from there our search reaches {ours}: another kind of peak."
    return fit, other * (ours != theirs)


def _highest(wide: Results, other: float) -> str:
    text = '"Highest" is the best peak that LaborDemand(wide=True) finds.'
    if (gain := wide.llf - other) < SAME:
        return f"{text} It is no higher."
    S = wide.derived["estimate"]
    return (
        f"{text} Its log-likelihood is {gain:.2f} higher. There, the innovations of overtime's productivity "
        f"and of the wage have a correlation of {S.S23 / math.sqrt(S.S22 * S.S33):.3f}."
    )


def _printed_rules(number: int) -> str:
    """Whether the printed decision rule follows from the printed parameters."""
    model, printed = LaborDemand(), published.TABLES[number]["alpha"][0]
    space = structure_of(model).space
    theta = space.vector(dict(zip(space.names, space.default, strict=True)) | _printed_point(number))
    implied = float(np.ravel(model.derived(Values(space, theta[None]))["alpha1"])[0])
    return (
        f"Table {number} prints alpha1 = {printed}, but by (14) its parameters give {implied:.4f}. So its "
        "alpha and beta cannot be compared with ours, which satisfy the Euler equations."
    ) * (not math.isclose(implied, printed, rel_tol=0.1))


def _scale(fit: Results) -> str:
    """Whether white noise could have given the printed Kolmogorov-Smirnov statistics."""
    law = stats.kstwo(fit.test_whiteness()["ordinates"].iloc[0] - 1)
    printed = [value for table in published.TABLES.values() for value in table["KS"]]
    scale = (
        f" All {len(printed)} in the paper are under {max(printed) + 5e-4:.3f}, so they seem to be on "
        "another scale, and cannot be compared with ours."
    )
    return (
        "KS is the Kolmogorov-Smirnov statistic of the residuals' cumulated periodogram. Its p-value is "
        "rough, since it makes no allowance for fitted lags. For white noise it has a median of "
        f"{law.median():.2f} here, and is between {law.ppf(0.05):.2f} and {law.ppf(0.95):.2f} in 90% of "
        f"samples.{scale * bool(max(printed) < law.ppf(0.25))}"
    )


def adjusted(report: Report, fit: Results, data: pd.DataFrame) -> None:
    """`fit` is from the default starts."""
    report.heading("Tables 5 and 6. The peaks on seasonally adjusted data, with four lags")
    (five, unlike_five), (six, unlike_six) = _counterpart(5, data), _counterpart(6, data)
    wide = LaborDemand(wide=True).fit(data, METHOD)
    report.text(
        "Beside each of the paper's two peaks is the point that our search reaches from it.",
        unlike_five,
        unlike_six,
        _highest(wide, max(five.llf, six.llf)),
        "V is the covariance of the forecast errors, and S that of the structural shocks. The paper's p is "
        'one less its "marginal confidence level". A blank is a figure that our copy of it lacks.',
    )
    _table(report, {"ours from 5": five, "Table 5": 5, "ours from 6": six, "Table 6": 6, "highest": wide})
    report.text(_scale(fit))
    report.text(_printed_rules(6))

    report.heading("Every end of the default starts, and 95% intervals at the best")
    rows = [["optimum", "", "log-likelihood", *FIRM]]
    for at, (note, llf) in enumerate(zip(fit.optima["note"], fit.optima["llf"], strict=True)):
        found = estimates(fit, optimum=at)
        rows.append([str(at), note or "a peak", f"{llf:.4f}", *(found[name] for name in FIRM)])
    report.table(rows, left=2)
    names = ["f1", "rho1", "rho2"]
    profile, wald = fit.profile_int(names), fit.conf_int()
    rows = [
        [name, *cells([*wald.loc[name], *profile.loc[name].iloc[:2]]), profile.loc[name, "note"]]
        for name in names
    ]
    report.table([["from the", "Hessian", "", "profile", "", ""], ["", *["lower", "upper"] * 2, ""], *rows])
    report.text(
        "The Hessian's interval for f1 passes its bound of zero, so the profile's is the one to use."
        * bool(wald.loc["f1", "lower"] < 0)
    )


def unadjusted(report: Report, number: int, data: pd.DataFrame) -> Results:
    """Returns the fit at the peak that corresponds to the paper's."""
    near, unlike = _counterpart(number, data)
    report.heading(f"Table {number}. Seasonally unadjusted data, with {near.model.lags} lags")
    wide = near.model.replace(wide=True).fit(data, METHOD)
    report.text(
        "Ours is the point that is reached from the printed estimates.", unlike, _highest(wide, near.llf)
    )
    _table(report, {"ours": near, "paper": number, "highest": wide})
    return near
