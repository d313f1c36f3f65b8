"""Kim (1990), estimated afresh on today's nearest series."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...front import restrictions
from ...front.results import Results, fit_of
from ...models import FlexibleWage, PredeterminedWage
from ..output import Report, cells, paired
from . import published
from .series import kim_1990

STEPS = 24


def _alternatives(results: Results) -> dict[str, Results]:
    return {name: Results(fit) for name, fit in restrictions.alternative_fits(fit_of(results)).items()}


def replicate(report: Report) -> None:
    report.text(
        "US hours a head n, the log wage w and log prices p, 1954Q1-80Q4. These are not the author's "
        "series. His hours and compensation were Citibase's monthly LHOURS and LPCNAG. Ours are the nonfarm "
        "business sector's quarterly indexes, seasonally adjusted and since revised, over the civilian "
        "population, where his included the armed forces. The unit of his n is not known, and ours has mean "
        "one, so roots and likelihood ratios can be compared, but not slopes, variances or log-likelihoods."
    )
    flexible = FlexibleWage().fit(kim_1990(real_wage=True), "conditional")
    vars_ = _alternatives(flexible)
    _flexible(report, flexible, vars_)

    model, data = PredeterminedWage(), kim_1990()
    exact, conditional = model.fit(data), model.fit(data, "conditional")
    _table_4(report, model, exact, conditional)
    others = _alternatives(exact)
    report.heading("Table 5. The model's VARMA(2,1)")
    _varma(report, model.series, model.varma(exact.params), published.TABLE_5, model.varma(published.TABLE_4))
    report.heading("Table 6. The VARMA(2,1) with only the model's zeros")
    _varma(report, model.series, others["zero-restricted"].process, published.TABLE_6)
    llf = published.PREDETERMINED_LLF
    _tests(report, exact, others, [2 * (llf["zero-restricted"] - llf["model"]), math.nan])
    report.heading("Table 7. The Wold form of employment and the real wage")
    real = model.real_wage_varma(exact.params)
    _varma(report, FlexibleWage.series, real, published.TABLE_7, model.real_wage_varma(published.TABLE_4))

    report.heading("Table 8. The slope of the Phillips curve")
    slopes = model.phillips_curve(exact)
    rows = [[name, *cells([*slopes.loc[name], *paper])] for name, paper in published.TABLE_8.items()]
    report.table([["", "ours", "std err", "paper", "std err"], *rows])
    report.text(
        "Table 4 has a nearly singular covariance matrix and nearly equal roots. Its rounding swamps the "
        "printed slope, Table 7's moving average and the lower rows of Table 5, which cannot be recomputed."
    )
    _differences(report)

    report.heading("Figures")
    forms = {
        "1. flexible wages": FlexibleWage().varma(flexible.params),
        "2. unrestricted VAR(2)": vars_["unrestricted"].process,
        "3. zero-restricted VAR(2)": vars_["zero-restricted"].process,
        "4. predetermined wages": real,
    }
    report.figure("kim_figures1to4", _responses(forms))


def _tests(report: Report, fit: Results, others: dict[str, Results], paper: Sequence[float]) -> None:
    tests = restrictions.table(fit_of(fit), {name: fit_of(other) for name, other in others.items()})
    rows = [["the model against", "LR", "df", "p", "paper's LR", ""]]
    for (name, row), printed in zip(tests.iterrows(), paper, strict=True):
        figures = cells([row.statistic, row.df, row.pvalue, printed])
        rows.append([str(name), *figures, "" if row.converged else "not converged"])
    report.table(rows)


def _flexible(report: Report, fit: Results, others: dict[str, Results]) -> None:
    report.heading("Tables 1 to 3. Flexible wages and two VAR(2), by the conditional likelihood")
    forms: dict[str, Any] = {name: other.process for name, other in others.items()}
    forms["model"] = FlexibleWage().varma(fit.params)
    ours = np.array([-forms[name].ar.ravel() for name in published.FLEXIBLE])
    labels = [(a, f"{b}(t-{j})") for j in (1, 2) for a in FlexibleWage.series for b in FlexibleWage.series]
    paper = np.transpose(list(published.FLEXIBLE.values()))
    rows = [[*label, *paired(a, b, 4)] for label, a, b in zip(labels, ours.T, paper, strict=True)]
    report.text("As in the paper, autoregressive coefficients stand on the left side.")
    report.table([["of", "on", *(cell for name in published.FLEXIBLE for cell in (name, "paper"))], *rows], 2)
    llf = published.FLEXIBLE_LLF
    _tests(report, fit, others, [2 * (llf[name] - llf["model"]) for name in others])
    zeros = others["unrestricted"].compare_lr_test(others["zero-restricted"])
    report.text(
        f"The zeros alone have a ratio of {zeros.statistic:.2f} on {zeros.df} degrees of freedom, and "
        f"{2 * (llf['unrestricted'] - llf['zero-restricted']):.2f} in the paper. The model has "
        f"{fit.df_model - 3} free coefficients, where the paper counts 7. So its test has 2 degrees of "
        "freedom, not 1, and only the signs of its parameters set it apart from the zero-restricted VAR."
    )


def _notes(report: Report, name: str, fit: Results) -> None:
    report.text(" ".join([f"{name}.", *fit.notes]))


def _table_4(report: Report, model: PredeterminedWage, exact: Results, conditional: Results) -> None:
    report.heading("Table 4. Predetermined wages")
    shape = exact.bse.iloc[: len(published.TABLE_4_ERRORS)].dropna().index.tolist()
    derived = list(published.TABLE_4_DERIVED)
    table = pd.DataFrame(
        {
            "exact": pd.concat([exact.params, exact.derived["estimate"][derived]]),
            "Hessian": pd.concat([exact.bse, exact.derived["bse"][derived]]),
            "ratios": exact.lr_bse(shape),
            "conditional": pd.concat([conditional.params, conditional.derived["estimate"][derived]]),
            "paper": published.TABLE_4 | published.TABLE_4_DERIVED,
            "its ratios": dict(zip(published.TABLE_4, published.TABLE_4_ERRORS, strict=False)),
        },
        index=[*model.param_names, *derived],
    )
    report.table([["", *table], *([str(name), *cells(row)] for name, row in table.iterrows())])
    report.text(
        "Standard errors are from the Hessian and from likelihood ratios (Appendix 2). Those printed for "
        "delta1, delta2 and gamma mean nothing, since no sample determines them. The conditional "
        "likelihood is the paper's. The tables below use the exact one."
    )
    _notes(report, "Exact", exact)
    _notes(report, "Conditional", conditional)


def _varma(report: Report, series: Sequence[str], ours: Any, paper: Any, implied: Any = None) -> None:
    def coefficients(form: Any) -> Any:
        return np.column_stack([-form.ar[0], -form.ar[1, :, 0], form.ma[0]])

    sources = {"ours": coefficients(ours), "paper": paper}
    if implied is not None:
        sources["from Table 4"] = coefficients(implied)
    errors = [f"u{i + 1}(-1)" for i in range(len(series))]
    rows = [["", "", *(f"{name}(-1)" for name in series), "n(-2)", *errors]]
    for i, name in enumerate(series):
        rows += [[name, source, *cells(values[i])] for source, values in sources.items()]
    report.table(rows, left=2)


def _differences(report: Report) -> None:
    report.heading("Footnote 20. On first differences, which the paper suggests and does not estimate")
    fit = PredeterminedWage(differences=True).fit(kim_1990(differences=True))
    rows = [[str(name), *cells([value, fit.bse[name]])] for name, value in fit.params.items()]
    report.table([["", "exact", "std err"], *rows])
    _notes(report, "Exact", fit)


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
