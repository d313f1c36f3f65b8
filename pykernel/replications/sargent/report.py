"""Sargent (1978), estimated afresh on today's versions of its series."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import RectBivariateSpline

from ...front.restrictions import alternative_fits
from ...front.results import Results, fit_of
from ...models import VAR, LaborDemand, LaborProjection
from ..output import Report, cells, paired
from ..remarks import ENDLESS, caveats, estimates, legend, verdict
from . import autoregressions, peaks, published
from .peaks import METHOD
from .series import sargent_1978

GRID = np.linspace(0.5, 0.98, 13)


def replicate(report: Report) -> None:
    report.text(
        "US employment n1, overtime n2 and the real wage w, 1947Q1-72Q4, by the paper's conditional "
        "likelihood. These are not the author's figures, so no estimate will agree to the digit. The series "
        "have been revised since 1978. The wage here includes overtime pay, where his was a straight-time "
        "index. The unadjusted employment covers government, where his was private, and weekly hours are "
        "seasonally adjusted throughout."
    )
    levels = sargent_1978(adjusted=False, trend=None)
    pair = VAR(["n1", "w"], 4, trend="ct", seasonal=4).fit(levels[["n1", "w"]], METHOD)
    autoregressions.introduction(report, pair)

    adjusted, unadjusted = sargent_1978(), sargent_1978(adjusted=False)
    first = LaborDemand().fit(adjusted, METHOD)
    peaks.adjusted(report, first, adjusted)
    peaks.unadjusted(report, 7, unadjusted)
    long = peaks.unadjusted(report, 8, unadjusted)
    zeros = Results(alternative_fits(fit_of(long))["zero-restricted"])
    _table_9(report, long, zeros)
    linear = zeros.model.fit(sargent_1978(adjusted=False, trend="ct"), METHOD)
    free = VAR(LaborDemand.series, 4, trend="ct", seasonal=4).fit(levels, METHOD)
    _shares(report, {11: long, 13: zeros, 14: linear, 16: free})
    autoregressions.table_15(report, free)
    _projection(report, adjusted, first)

    report.heading("Figures")
    overtime = {"mu1": first.derived["estimate"]["mu1"], "rho2": first.params["rho2"]}
    surface = LaborDemand(roots=True).fit(adjusted, METHOD, fixed=overtime)
    report.figure("sargent_figures1to3", _surface(surface))
    report.figure("sargent_tables10and12", _responses(long, zeros))


def _table_9(report: Report, model: Results, zeros: Results) -> None:
    report.heading("Table 9. The autoregressions (20a) and (20b), with eight lags")
    forms = [fit.process.state_space().transition[:, :3].reshape(8, 3, 3) for fit in (zeros, model)]
    rows = []
    for i, (name, paper) in enumerate(published.TABLE_9.items()):
        ours = np.array([[*ar[:2, i, i], *ar[:, i, 2]] for ar in forms])
        labels = [f"{name}(t-1)", f"{name}(t-2)", *(f"w(t-{j})" for j in range(1, 9))]
        for label, own, printed in zip(labels, ours.T, np.transpose(paper), strict=True):
            rows.append([name, label, *paired(own, printed, 4)])
    header = ["equation of", "coefficient on", "zero-restricted", "paper", "the model", "paper"]
    report.table([header, *rows], left=2)
    report.text('Here and below, our fit of the model is the one called "ours" in Table 8.')


def _shares(report: Report, fits: dict[int, Results]) -> None:
    report.heading(
        "Tables 11, 13, 14 and 16. Percent of the 35-quarter errors' variance that is due to the wage"
    )
    names = {11: "the model", 13: "zero-restricted", 14: "the same, linear trend", 16: "unrestricted VAR(4)"}
    rows = []
    for number, fit in fits.items():
        for order, paper in published.WAGE_SHARES[number].items():
            ours = 100 * fit.variance_decomposition(35, order.split()).xs("w", axis=1, level="shock").loc[35]
            rows.append([f"{number}. {names[number]}", order, *paired(ours, paper, "{:.1f}")])
    header = [["errors of", "", "n1", "", "n2", "", "w", ""], ["table", "order", *["ours", "paper"] * 3]]
    report.table([*header, *rows], left=2)


def _projection(report: Report, data: pd.DataFrame, model: Results) -> None:
    report.heading("Section 2. The projection estimator, which the paper describes and does not compute")
    fit, free = (LaborProjection(restricted=restricted).fit(data) for restricted in (True, False))
    own, unrestricted = peaks.marked(fit), estimates(free)
    rows = [[name, own[name], *cells([fit.bse[name]]), "", ""] for name in ("f1", "d", "e")]
    for name, error in fit.derived["bse"].items():
        errors = cells([error, free.bse[name]])
        rows.append([name, own[name], errors[0], unrestricted[name], errors[1]])
    report.table([["", "restricted", "std err", "free", "std err"], *rows])
    limits = [
        f"As {cost} grows, {root} tends to {fit.derived.loc[root, 'estimate']:.4f}."
        for cost, root in (("d", "delta1"), ("e", "mu1"))
        if own[cost] == ENDLESS
    ]
    report.text(legend(rows), *limits)
    report.text(caveats("the restricted fit", fit), caveats("the free fit", free))
    test, V = free.compare_lr_test(fit), model.params
    report.text(
        f"The likelihood ratio is {test.statistic:.2f} on {test.df} degrees of freedom.",
        verdict("the firm's rule", {"the free lags": test.pvalue}, "against {}"),
        "This estimator reads all correlation of wages and employment as labor demand, by which a higher "
        "wage lowers employment. Their forecast errors have a correlation of "
        f"{V.V13 / np.sqrt(V.V11 * V.V33):.2f} here.",
    )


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
    ends = fit.optima[fit.optima["note"] == ""]
    ax.plot(ends["delta1"], ends["rho1"], "o", label="our peaks")
    paper = [(published.TABLES[number]["roots"][0], published.TABLES[number]["firm"][3]) for number in (5, 6)]
    ax.plot(*np.transpose(paper), "x", label="Tables 5 and 6, each at its own μ1 and ρ2")
    ax.set(xlabel="δ1", ylabel="ρ1", aspect="equal")
    ax.legend(loc="lower left")
    figure.suptitle(
        "The likelihood in (δ1, ρ1), with μ1 and ρ2 as at the best default end, and the rest at their best"
    )
    return figure


def _responses(model: Results, zeros: Results) -> Figure:
    """Per unit, since the impulses of the paper's Table 10 are not the deviations of its Table 8."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    sources = [("the model", model, published.TABLE_10), ("zero-restricted", zeros, published.TABLE_12)]
    for ax, pair in zip(figure.subplots(2, 2).flat, published.TABLE_10, strict=True):
        for name, fit, paper in sources:
            (line,) = ax.plot(fit.impulse_responses(31)[pair], label=name)
            printed = np.divide(paper[pair], published.WAGE_IMPULSE if pair[1] == "w" else paper[pair][0])
            ax.plot(published.RESPONSE_LAGS, printed, "x", color=line.get_color(), label=f"{name}, paper")
        ax.axhline(0, color="0.7", linewidth=0.6)
        ax.set(title=f"{pair[0]} after a unit innovation in {pair[1]}", xlabel="quarters", ylabel="millions")
    figure.axes[0].legend(frameon=False)
    return figure
