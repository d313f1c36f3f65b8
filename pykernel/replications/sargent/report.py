"""Sargent (1978), estimated afresh on today's versions of its series."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import RectBivariateSpline

from ...front.restrictions import alternative_fits
from ...front.results import Results, fit_of
from ...models import VAR, LaborDemand, LaborProjection
from ..output import Report, cells, paired
from . import published
from .series import sargent_1978

METHOD = "conditional"
GRID = np.linspace(0.5, 0.98, 13)
COVARIANCE = ("11", "22", "33", "12", "13", "23")


def replicate(report: Report) -> None:
    report.text(
        "US employment n1, overtime n2 and the real wage w, 1947Q1-72Q4, by the paper's conditional "
        "likelihood. These are not the author's figures, so no estimate will agree to the digit. The series "
        "have been revised since 1978. The wage here includes overtime pay, where his was a straight-time "
        "index, and so it moves more with employment. The unadjusted employment covers government, where his "
        "was private, and weekly hours are seasonally adjusted throughout."
    )
    levels = sargent_1978(adjusted=False, trend=None)
    _introduction(report, VAR(["n1", "w"], 4, trend="ct", seasonal=4).fit(levels[["n1", "w"]], METHOD))

    adjusted, unadjusted = sargent_1978(), sargent_1978(adjusted=False)
    first = LaborDemand().fit(adjusted, METHOD)
    _peaks(report, first, adjusted)
    _unadjusted(report, 7, unadjusted)
    long = _unadjusted(report, 8, unadjusted)
    zeros = Results(alternative_fits(fit_of(long))["zero-restricted"])
    _table_9(report, long, zeros)
    linear = zeros.model.fit(sargent_1978(adjusted=False, trend="ct"), METHOD)
    free = VAR(LaborDemand.series, 4, trend="ct", seasonal=4).fit(levels, METHOD)
    _shares(report, {11: long, 13: zeros, 14: linear, 16: free})
    report.heading("Table 15. Granger tests in the unrestricted VAR(4)")
    _granger(report, free, published.TABLE_15)
    _projection(report, adjusted)

    report.heading("Figures")
    overtime = {"mu1": first.derived["estimate"]["mu1"], "rho2": first.params["rho2"]}
    surface = LaborDemand(roots=True).fit(adjusted, METHOD, fixed=overtime)
    report.figure("sargent_figures1to3", _surface(surface))
    report.figure("sargent_tables10and12", _responses(long, zeros))


def _granger(report: Report, var: Results, paper: dict[tuple[str, str], float]) -> None:
    rows = [
        [f"{causing} to {caused}", *cells([var.test_causality(caused, causing).pvalue, level], "{:.4f}")]
        for (caused, causing), level in paper.items()
    ]
    report.table([["no causality from", "our p (Wald)", "paper's p (F)"], *rows])


def _scaled_responses(fit: Results, steps: int) -> pd.DataFrame:
    """To one standard deviation of each innovation alone, as in the paper."""
    responses = fit.impulse_responses(steps)
    deviations = np.sqrt(fit.process.state_space().cov.diagonal())
    return responses * np.tile(deviations, len(deviations))


def _introduction(report: Report, var: Results) -> None:
    report.heading("Table 1. Vector autoregression of employment and the real wage, unadjusted")
    rows = []
    for cause in ("n1", "w"):
        for j in range(4):
            ours = [var.params[f"L{j + 1}.{cause}.{effect}"] for effect in published.TABLE_1]
            paper = [row[cause][j] for row in published.TABLE_1.values()]
            rows.append([f"{cause}(t-{j + 1})", *paired(ours, paper)])
    report.table([["", "n1: ours", "paper", "w: ours", "paper"], *rows])
    _granger(report, var, published.GRANGER)

    report.heading("Table 2. Responses to innovations of one standard deviation")
    pairs = [(series, shock) for shock in ("n1", "w") for series in ("n1", "w")]
    responses = _scaled_responses(var, 23)[pairs]
    header = ["lag", *(cell for series, shock in pairs for cell in (f"{series} to {shock}", "paper"))]
    rows = [[str(lag), *paired(responses.loc[lag], row, 4)] for lag, row in published.TABLE_2.items()]
    report.table([header, *rows])

    report.heading("Tables 3 and 4. Percent of the forecast errors' variance that is due to the wage")
    report.text("The notes under these two tables are swapped in the paper: Table 3 has the wage first.")
    shares = [
        100 * var.variance_decomposition(35, order).xs("w", axis=1, level="shock")
        for order in (["w", "n1"], ["n1", "w"])
    ]
    rows = [
        [str(k), *paired([*shares[0].loc[k], *shares[1].loc[k]], [*row, *published.TABLE_4[k]], "{:.1f}")]
        for k, row in published.TABLE_3.items()
    ]
    first = ["", "w first", *[""] * 3, "n1 first", *[""] * 3]
    report.table([first, ["steps", *["n1", "paper", "w", "paper"] * 2], *rows])


def _column(source: Results | int) -> dict[str, float]:
    """One of Tables 5 to 8, from a fit or by its number."""
    if isinstance(source, int):
        table = published.TABLES[source]
        parts: dict[str, Any] = table | {"det": np.log(table["det"])}
    else:
        values, tests = pd.concat([source.params, source.derived["estimate"]]), source.test_restrictions()
        parts = {name: values.filter(regex=rf"^{name}\d") for name in ("v", "alpha", "beta", "V", "S")} | {
            "firm": values.iloc[:5],
            "roots": values[["delta1", "mu1"]],
            "KS": source.test_whiteness(orthogonalize=False)["statistic"],
            "det": -6 * np.array([source.llf, *tests["llf"]]) / source.nobs - 3 * (1 + math.log(2 * math.pi)),
            "lr": tests["statistic"],
            "confidence": 1 - tests["pvalue"],
        }
    against = ("zero-restricted", "unrestricted")
    labels = {
        "firm": ("f1", "d", "e", "rho1", "rho2"),
        "roots": ("delta1", "mu1"),
        **{name: [f"{name}{j}" for j in range(1, 9)] for name in ("v", "alpha", "beta")},
        **{name: [name + entry for entry in COVARIANCE] for name in ("V", "S")},
        "KS": [f"KS({name})" for name in LaborDemand.series],
        "det": ["log det V", *(f"  {name}" for name in against)],
        "lr": [f"LR, {name}" for name in against],
        "confidence": [f"confidence, {name}" for name in against],
    }
    return {
        label: value
        for part, names in labels.items()
        for label, value in zip(names, [*parts[part], *[math.nan] * 8], strict=False)
    }


def _estimates(report: Report, columns: dict[str, Results | int]) -> None:
    table = pd.DataFrame({name: _column(source) for name, source in columns.items()}).dropna(how="all")
    rows = [
        [str(label), *cells(row, "{:.5f}" if str(label).startswith(("log", " ")) else "{:z.4g}")]
        for label, row in table.iterrows()
    ]
    report.table([["", *columns], *rows])


def _peaks(report: Report, fit: Results, data: pd.DataFrame) -> None:
    report.heading("Tables 5 and 6. The peaks on seasonally adjusted data, with four lags")
    second = fit.model.fit(data, METHOD, start=fit.optima[fit.model.param_names].iloc[1])
    wide = LaborDemand(wide=True).fit(data, METHOD)
    _estimates(report, {"our first": fit, "Table 6": 6, "our second": second, "Table 5": 5, "wide": wide})
    S = wide.derived["estimate"]
    report.text(
        "S is the covariance of the structural shocks. The printed alpha and beta do not follow from the "
        "printed parameters by (14) and (16); ours satisfy the Euler equations. The Kolmogorov-Smirnov "
        "(KS) statistics of white noise would be about 0.12 here, and below 0.19 in 95% of samples, so the "
        "printed ones seem to be on another scale. The last column, from "
        f"LaborDemand(wide=True), is {wide.llf - fit.llf:.2f} higher in log-likelihood than our first peak. "
        "The paper has no such peak. There, overtime's productivity and the wage have innovations with a "
        f"correlation of {S.S23 / math.sqrt(S.S22 * S.S33):.3f}, and their large effects all but cancel."
    )
    optima = fit.optima
    rows = [["every end of the default starts", "llf", *optima.columns[:5]]]
    for _, row in optima.iterrows():
        firm = cells([row.f1, row.d, row.e, row.rho1, row.rho2])
        rows.append([row.note or "a peak", *cells([row.llf], "{:.4f}"), *firm])
    report.table(rows)
    names = ["f1", "rho1", "rho2"]
    intervals, wald = fit.profile_int(names), fit.conf_int()
    rows = [[name, *cells([*wald.loc[name], *intervals.loc[name].iloc[:2]])] for name in names]
    report.table([["95% intervals", "Hessian", "", "profile", ""], *rows])


def _unadjusted(report: Report, number: int, data: pd.DataFrame) -> Results:
    """Returns the fit at the peak that corresponds to the paper's."""
    paper = published.TABLES[number]
    model = LaborDemand(len(paper["v"]))
    report.heading(f"Table {number}. Seasonally unadjusted data, with {model.lags} lags")
    start = dict(zip(model.param_names, paper["firm"] + paper["v"], strict=False))
    near, wide = model.fit(data, METHOD, start=start), model.replace(wide=True).fit(data, METHOD)
    _estimates(report, {"ours": near, "paper": number, "wide": wide})
    report.text(
        "Ours is the peak that is reached from the printed estimates. The highest that "
        f"LaborDemand(wide=True) finds is {wide.llf - near.llf:.2f} above it in log-likelihood."
    )
    return near


def _table_9(report: Report, model: Results, zeros: Results) -> None:
    report.heading("Table 9. The autoregressions (20a) and (20b), with eight lags")
    forms = [fit.process.state_space().transition[:, :3].reshape(8, 3, 3) for fit in (zeros, model)]
    rows = []
    for i, (name, paper) in enumerate(published.TABLE_9.items()):
        ours = np.array([[*ar[:2, i, i], *ar[:, i, 2]] for ar in forms])
        labels = [f"{name}(t-1)", f"{name}(t-2)", *(f"w(t-{j})" for j in range(1, 9))]
        for label, own, printed in zip(labels, ours.T, np.transpose(paper), strict=True):
            rows.append([name, label, *paired(own, printed, 4)])
    report.table([["of", "on", "zero-restricted", "paper", "the model", "paper"], *rows], left=2)


def _shares(report: Report, fits: dict[int, Results]) -> None:
    report.heading("Tables 11, 13, 14 and 16. Percent of the 35-quarter errors that is due to the wage")
    names = {11: "the model", 13: "zero-restricted", 14: "the same, linear trend", 16: "unrestricted VAR(4)"}
    rows = []
    for number, fit in fits.items():
        for order, paper in published.WAGE_SHARES[number].items():
            ours = 100 * fit.variance_decomposition(35, order.split()).xs("w", axis=1, level="shock").loc[35]
            rows.append([f"{number}. {names[number]}", order, *paired(ours, paper, "{:.1f}")])
    report.table([["", "order", "n1", "paper", "n2", "paper", "w", "paper"], *rows], left=2)


def _projection(report: Report, data: pd.DataFrame) -> None:
    report.heading("Section 2. The projection estimator, which the paper describes and does not compute")
    fit, free = (LaborProjection(restricted=restricted).fit(data) for restricted in (True, False))
    ours = fit.derived["estimate"]
    rows = [[name, *cells([value, free.params[name], free.bse[name]])] for name, value in ours.items()]
    report.table([["", "restricted", "free", "std err"], *rows])
    test = free.compare_lr_test(fit)
    report.text(
        f"The likelihood ratio is {test.statistic:.2f} on {test.df} degrees of freedom, "
        f"p = {test.pvalue:.2g}. This estimator reads all correlation of wages and employment as labor "
        "demand, though their innovations are positively correlated in these series."
    )
    report.text(" ".join(["The restricted fit.", *fit.notes]))


def _surface(fit: Results) -> Figure:
    height = fit.profile({"delta1": GRID, "rho1": GRID})["llf"].unstack().to_numpy().T - fit.llf
    fine = np.linspace(GRID[0], GRID[-1], 97)
    height = RectBivariateSpline(GRID, GRID, height)(fine, fine)
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    view: Any = figure.add_subplot(1, 2, 1, projection="3d")
    view.plot_surface(*np.meshgrid(fine, fine), np.maximum(height, -3), cmap="viridis", rcount=97, ccount=97)
    view.set(xlabel="δ1", ylabel="ρ1", zlabel="log-likelihood, less the peak's (cut at -3)")
    view.view_init(30, -120)
    ax = figure.add_subplot(1, 2, 2)
    levels = [-32, -16, -8, -4, -2, -1, -0.5, -0.25]
    lines = ax.contour(fine, fine, height, levels, colors="0.3", linestyles="-", linewidths=0.8)
    ax.clabel(lines, fmt="%g", fontsize=8)
    ax.plot(fit.optima["delta1"][:2], fit.optima["rho1"][:2], "o", label="our peaks")
    paper = [(published.TABLES[number]["roots"][0], published.TABLES[number]["firm"][3]) for number in (5, 6)]
    ax.plot(*np.transpose(paper), "x", label="Tables 5 and 6")
    ax.set(xlabel="δ1", ylabel="ρ1", aspect="equal")
    ax.legend(loc="lower left")
    figure.suptitle(
        "The likelihood in (δ1, ρ1), with μ1 and ρ2 as at the first peak, and the rest at their best"
    )
    return figure


def _responses(model: Results, zeros: Results) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    sources = [("the model", model, published.TABLE_10), ("zero-restricted", zeros, published.TABLE_12)]
    for ax, pair in zip(figure.subplots(2, 2).flat, published.TABLE_10, strict=True):
        for name, fit, paper in sources:
            (line,) = ax.plot(_scaled_responses(fit, 31)[pair], label=name)
            ax.plot(published.RESPONSE_LAGS, paper[pair], "x", color=line.get_color(), label=f"{name}, paper")
        ax.axhline(0, color="0.7", linewidth=0.6)
        ax.set(title=f"{pair[0]} after an innovation in {pair[1]}", xlabel="quarters", ylabel="millions")
    figure.axes[0].legend(frameon=False)
    return figure
