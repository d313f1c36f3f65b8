"""Kim (1990), estimated afresh on today's nearest series."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..._arrays import Array
from ...front import restrictions
from ...front.model import structure_of
from ...front.results import Results, fit_of
from ...models import FlexibleWage, PredeterminedWage
from ...optimize.domains import Values
from ..output import Report, cells, paired
from ..remarks import ENDLESS, caveats, chance, estimates, functions, joined, legend, verdict
from . import published
from .series import kim_1990

STEPS = 24
RANK = "No sample would identify"  # a note of every fit, which is given once


def _alternatives(results: Results) -> dict[str, Results]:
    return {name: Results(fit) for name, fit in restrictions.alternative_fits(fit_of(results)).items()}


def replicate(report: Report) -> None:
    report.text(
        "US hours a head n, the log wage w and log prices p, 1954Q1-80Q4. These are not the author's "
        "series. His hours and compensation were Citibase's monthly LHOURS and LPCNAG. Ours are the nonfarm "
        "business sector's quarterly indexes, seasonally adjusted and since revised, over the civilian "
        "population, where his included the armed forces. The unit of his n is not known, and ours has mean "
        "one. So roots, correlations, own lags and likelihood ratios can be compared with his. Slopes, "
        "variances, and coefficients between n and another series cannot."
    )
    flexible = FlexibleWage().fit(kim_1990(real_wage=True), "conditional")
    vars_ = _alternatives(flexible)
    _flexible(report, flexible, vars_)

    model, data = PredeterminedWage(), kim_1990()
    exact, conditional = model.fit(data), model.fit(data, "conditional")
    _table_4(report, model, exact, conditional)
    report.heading("Table 5. The model's VARMA(2,1)")
    report.text(
        "Ours are from the exact likelihood. A row is an equation, with its lags on the left side and its "
        "forecast errors u on the right, and w is the wage for the next quarter."
    )
    _varma(report, model.series, model.varma(exact.params), published.TABLE_5, model.varma(published.TABLE_4))
    report.heading("Table 6. The VARMA(2,1) with only the model's zeros")
    others = _alternatives(exact)
    _varma(report, model.series, others["zero-restricted"].process, published.TABLE_6)
    _varma_tests(report, exact, conditional, others)
    report.heading("Table 7. The Wold form of employment and the real wage")
    real = model.real_wage_varma(exact.params)
    _varma(report, FlexibleWage.series, real, published.TABLE_7, model.real_wage_varma(published.TABLE_4))
    _phillips_curve(report, model, exact)
    _differences(report)

    report.heading("Figures")
    forms = {
        "1. flexible wages": FlexibleWage().varma(flexible.params),
        "2. unrestricted VAR(2)": vars_["unrestricted"].process,
        "3. zero-restricted VAR(2)": vars_["zero-restricted"].process,
        "4. predetermined wages": real,
    }
    report.figure("kim_figures1to4", _responses(forms))


def _tests(report: Report, tests: pd.DataFrame, paper: Sequence[float]) -> None:
    """An alternative that has not converged is below its peak, so its ratio is a lower bound."""
    rows = [["the model against", "LR", "df", "p", "paper's LR"]]
    for (name, row), printed in zip(tests.iterrows(), paper, strict=True):
        ratio = (
            "at least " * (not row.converged and math.isfinite(row.statistic)) + cells([row.statistic], 2)[0]
        )
        rows.append([str(name), ratio, str(row.df), chance(row.pvalue) or "none", *cells([printed], 2)])
    report.table(rows)
    failed = tests.index[~tests["converged"].astype(bool)]
    report.text(
        verdict("the model", tests["pvalue"], "against {}"),
        f"The search has not converged for {joined(failed)}, so that p is an upper bound."
        if len(failed)
        else "",
    )


def _table_of(fit: Results, others: dict[str, Results]) -> pd.DataFrame:
    return restrictions.table(fit_of(fit), {name: fit_of(other) for name, other in others.items()})


def _varma_tests(report: Report, exact: Results, conditional: Results, others: dict[str, Results]) -> None:
    """The paper's ratio is of conditional likelihoods, so it stands beside ours of that kind."""
    zeros = others["zero-restricted"]
    same = zeros.model.fit(kim_1990(), "conditional", start=zeros.params)
    tests = [
        _table_of(conditional, {"the conditional VARMA": same}),
        _table_of(exact, {"the exact VARMA": zeros, "an exact VARMA without zeros": others["unrestricted"]}),
    ]
    llf = published.PREDETERMINED_LLF
    _tests(report, pd.concat(tests), [2 * (llf["zero-restricted"] - llf["model"]), math.nan, math.nan])


def _vertical(fit: Results) -> str:
    """What the two ridges to infinity mean."""
    marks = estimates(fit)
    curves = {"supply": ("delta1", "delta2"), "demand": ("f1", "d")}
    steep = [curve for curve, names in curves.items() if any(marks[name] == ENDLESS for name in names)]
    if not steep:
        return ""
    return (
        f"The fit improves as {joined(steep)} turns vertical, with a shock that grows in proportion. In that "
        "limit the real wage has no effect on next quarter's employment."
    )


def _flexible(report: Report, fit: Results, others: dict[str, Results]) -> None:
    report.heading("Tables 1 to 3. Flexible wages and two VAR(2), by the conditional likelihood")
    forms: dict[str, Any] = {name: other.process for name, other in others.items()}
    forms["model"] = FlexibleWage().varma(fit.params)
    ours = np.array([-forms[name].ar.ravel() for name in published.FLEXIBLE])
    labels = [(a, f"{b}(t-{j})") for j in (1, 2) for a in FlexibleWage.series for b in FlexibleWage.series]
    paper = np.transpose(list(published.FLEXIBLE.values()))
    rows = [[*label, *paired(a, b, 4)] for label, a, b in zip(labels, ours.T, paper, strict=True)]
    report.text("As in the paper, autoregressive coefficients stand on the left side.")
    header = [cell for name in published.FLEXIBLE for cell in (name, "paper")]
    report.table([["equation of", "coefficient on", *header], *rows], left=2)
    report.text(_vertical(fit), caveats("the model's fit", fit, (RANK,)))
    llf = published.FLEXIBLE_LLF
    _tests(
        report,
        _table_of(fit, others).rename("the {} VAR".format),
        [2 * (llf[name] - llf["model"]) for name in others],
    )
    zeros = others["unrestricted"].compare_lr_test(others["zero-restricted"])
    free = fit.df_model - 3
    report.text(
        f"The zeros alone have a ratio of {zeros.statistic:.2f} on {zeros.df} degrees of freedom, and "
        f"{2 * (llf['unrestricted'] - llf['zero-restricted']):.2f} in the paper.",
        verdict("the VAR with zeros", {"the unrestricted one": zeros.pvalue}, "against {}"),
        f"The model has {free} free coefficients, where the paper counts {published.FLEXIBLE_FREE}."
        * (free != published.FLEXIBLE_FREE),
        "That is as many as the VAR with zeros has. Only the signs of its parameters set it apart, so that "
        "test has no p-value." * (fit.df_model == others["zero-restricted"].df_model),
    )


def identified(model: PredeterminedWage, p: Values) -> dict[str, Array]:
    """Supply's parameters in ratios, which stay finite as it turns vertical."""
    curve: Any = model.derived(p)
    size = np.sqrt(p.s11)
    return {
        "supply_lag / supply_slope": curve["supply_lag"] / curve["supply_slope"],
        "sqrt(s11) / supply_slope": size / curve["supply_slope"],
        "V1 sqrt(s11)": p.V1 * size,
        "correlation of shocks 1 and 2": p.s12 / np.sqrt(p.s11 * p.s22),
        "correlation of shocks 1 and 3": p.s13 / np.sqrt(p.s11 * p.s33),
        "correlation of shocks 2 and 3": p.s23 / np.sqrt(p.s22 * p.s33),
    }


def _printed(model: PredeterminedWage) -> Values:
    space = structure_of(model).space
    return Values(space, space.vector(published.TABLE_4))


def _table_4(report: Report, model: PredeterminedWage, exact: Results, conditional: Results) -> None:
    report.heading("Table 4. Predetermined wages")
    ratios = exact.lr_bse(exact.bse.iloc[: len(published.TABLE_4_ERRORS)].dropna().index.tolist())
    errors = pd.concat([exact.bse, exact.derived["bse"]])
    paper = published.TABLE_4 | published.TABLE_4_DERIVED
    theirs = dict(zip(published.TABLE_4, published.TABLE_4_ERRORS, strict=False))
    one, other = (estimates(fit) | functions(fit, fit.derived) for fit in (exact, conditional))
    rows = [["", "ours", "", "", "ours", "paper", ""]]
    rows.append(
        ["likelihood", "exact", "s.e., Hessian", "s.e., ratios", *["conditional"] * 2, "s.e., ratios"]
    )
    for name, printed in paper.items():
        ours = [one[name], *cells([errors[name], ratios.get(name, math.nan)]), other[name]]
        rows.append([name, *ours, *cells([printed, theirs.get(name, math.nan)])])
    report.table(rows)
    report.text(legend(rows), _vertical(exact), "Standard errors from likelihood ratios follow Appendix 2.")
    if flat := fit_of(exact).on_ridges:
        report.text(
            f"No sample could determine {joined(flat)}: the model has rank {exact.df_model} of "
            f"{len(exact.params)}. So the paper's figures for them are one point of a ridge, and their "
            "standard errors mean nothing."
        )
    report.text(
        caveats("the exact fit", exact, (RANK,)), caveats("the conditional fit", conditional, (RANK,))
    )

    report.heading("What is identified of supply and its shock")
    found = [fit.delta(partial(identified, model)) for fit in (exact, conditional)]
    rows = [["", "exact", "s.e.", "conditional", "s.e.", "paper's Table 4"]]
    texts = [functions(fit, table) for fit, table in zip((exact, conditional), found, strict=True)]
    for name, implied in identified(model, _printed(model)).items():
        pairs = [
            (text[name], *cells([table.loc[name, "bse"]])) for text, table in zip(texts, found, strict=True)
        ]
        rows.append([name, *pairs[0], *pairs[1], *cells([implied])])
    report.table(rows)
    report.text(
        "supply_lag is gamma delta2, and supply_slope is delta1 + delta2 (1 + b gamma²). The second row is "
        "the shift of supply in units of n, so it cannot be compared with the paper's. The third is that "
        "shock's effect on log prices. Shocks 1 to 3 are to preferences, technology and prices.",
        legend(rows),
    )


def _phillips_curve(report: Report, model: PredeterminedWage, fit: Results) -> None:
    report.heading("Table 8. The slope of the Phillips curve")
    slopes, paper = model.phillips_curve(fit), published.TABLE_8
    rows = [[name, *cells([*slopes.loc[name], *printed])] for name, printed in paper.items()]
    ratios = (
        slopes["estimate"]["model"] / slopes["estimate"]["sample"],
        paper["model"][0] / paper["sample"][0],
    )
    rows.append(["model over sample", *cells([ratios[0], math.nan, ratios[1], math.nan], 2)])
    report.table([["", "ours", "std err", "paper", "std err"], *rows])
    p = _printed(model)
    sizes = np.sqrt(p.s.diagonal())
    report.text(
        "A slope is in units of n, so only the last row can be compared. In the paper's Table 4 the shocks' "
        f"roots are within {np.ptp([p.a11, p.a22, p.a33]):.4f} of each other, and the determinant of their "
        f"correlations is {np.linalg.det(p.s / np.outer(sizes, sizes)):.1g}. So its rounding "
        "matters: its slope cannot be recomputed, and what it implies for Tables 5 and 7 is off in places."
    )


def _varma(report: Report, series: Sequence[str], ours: Any, paper: Any, implied: Any = None) -> None:
    def coefficients(form: Any) -> Any:
        return np.column_stack([-form.ar[0], -form.ar[1, :, 0], form.ma[0]])

    sources = {"ours": (coefficients(ours), "{:z.5f}"), "paper": (paper, "{:z.6g}")}
    if implied is not None:
        sources["its Table 4 implies"] = coefficients(implied), "{:z.4g}"
    errors = [f"u{i + 1}(-1)" for i in range(len(series))]
    rows = [["equation of", "", *(f"{name}(-1)" for name in series), "n(-2)", *errors]]
    for i, name in enumerate(series):
        rows += [[name, source, *cells(values[i], form)] for source, (values, form) in sources.items()]
    report.table(rows, left=2)


def _differences(report: Report) -> None:
    report.heading("Footnote 20. On first differences, which the paper suggests and does not estimate")
    fit = PredeterminedWage(differences=True).fit(kim_1990(differences=True))
    rows = [[name, text, *cells([fit.bse[name]])] for name, text in estimates(fit).items()]
    report.table([["", "exact", "std err"], *rows])
    flat = fit.derived["estimate"]["supply_slope"] == 0
    report.text(
        legend(rows), _vertical(fit), "Supply is horizontal." * bool(flat), caveats("this fit", fit, (RANK,))
    )


def _responses(forms: dict[str, Any]) -> Figure:
    figure, names = Figure(figsize=(9, 6), layout="constrained"), ("employment", "the real wage")
    axes = figure.subplots(2, 2)
    for (label, form), style in zip(forms.items(), ("-", "--", ":", "-."), strict=True):
        responses = 100 * form.impulse_responses(STEPS) * np.sqrt(form.cov.diagonal())
        for i, j in np.ndindex(2, 2):
            axes[i, j].plot(responses[:, i, j], style, label=label)
    for i, j in np.ndindex(2, 2):
        axes[i, j].axhline(0, color="0.7", linewidth=0.6)
        title = f"{names[i]}, after an innovation in {names[j]}"
        axes[i, j].set(title=title, xlabel="quarters", ylabel="percent")
        axes[i, j].title.set_fontsize(10)
    axes[0, 0].legend(frameon=False)
    return figure
