"""Christiano (1985), estimated afresh on its own data."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...data.bundled import us_annual
from ...front.results import Results
from ...front.timing_profile import TimingProfile, timing_profile
from ...models import VAR, Taylor
from ..output import Report, cells, paired
from . import published

LENGTHS = (2, 3, 4)
CLOCKS = (*range(1, 11), 52, math.inf)
SERIAL_CLOCKS = (1, 2, 3, 4, 6, 12)
LAGS = 10
PAIRS = [(series, shock) for series in Taylor.series for shock in Taylor.series]
FIGURES = {3: ("price", "price"), 4: ("price", "output"), 5: ("output", "output"), 6: ("output", "price")}


def replicate(report: Report) -> None:
    data = us_annual()
    report.text(
        "US output and prices, 1954-76. Contracts last n years, and the model ticks N times a year. As in "
        "the paper, log-likelihoods here leave out the 2π term: each is `llf` + 23 ln 2π."
    )
    var = VAR(Taylor.series, 2, trend="c").fit(data, "conditional")
    _table_1(report, var)
    plain = timing_profile(Taylor(), data, CLOCKS, n=LENGTHS)
    _table_5(report, plain)
    _table_6(report, plain)
    serial = timing_profile(Taylor(serial_correlation=True), data, SERIAL_CLOCKS, n=LENGTHS)
    _table_7(report, serial)
    _all_free(report, plain, serial)
    _wold(report, var, plain.fits[3, 4])

    report.heading("Figures")
    report.figure("taylor_figure2", _likelihoods(plain))
    for number, pair in FIGURES.items():
        report.figure(f"taylor_figure{number}", _responses(pair, var, plain, serial))


def _height(llf: Any, fit: Results) -> Any:
    return llf + fit.nobs / 2 * math.log(2 * math.pi)


def _side_by_side(report: Report, names: tuple[str, str], left: Any, right: Any) -> None:
    header = [
        [label] + [cell for pair in PAIRS for cell in (pair[side], "")]
        for side, label in enumerate(("response of", "to a shock in"))
    ]
    pairs = zip(np.asarray(left), np.asarray(right), strict=True)
    rows = [[str(lag), *paired(a, b, 3)] for lag, (a, b) in enumerate(pairs)]
    report.table([*header, ["lag", *names * len(PAIRS)], *rows])


def _table_1(report: Report, var: Results) -> None:
    report.heading("Table 1. Moving-average form of the unrestricted VAR(2)")
    _side_by_side(report, ("ours", "paper"), var.impulse_responses(LAGS)[PAIRS], published.TABLE_1)
    test = var.test_causality("price", "output")
    report.text(
        f"Output Granger-causes prices: the Wald statistic is {test.statistic:.2f} on {test.df} degrees of "
        "freedom. The paper's 76.79 does not reproduce."
    )


def _table_5(report: Report, profile: TimingProfile) -> None:
    report.heading("Table 5. Maximised log-likelihood, without serial correlation")
    rows = [["N", *(name for n in LENGTHS for name in (f"n = {n}", "paper "))]]
    for N in CLOCKS:
        rows.append([str(N) if math.inf > N else "continuous"])
        for n in LENGTHS:
            fit = profile.fits[n, N]
            printed: dict[float, str] = dict(enumerate(published.TABLE_5[n].split(), 1))
            mark = "*" if (n, N) in published.ARTEFACTS else " "
            rows[-1] += [*cells([_height(fit.llf, fit)], 4), printed.get(N, "") + mark]
    report.table(rows)
    fit = profile.fits[3, 10]
    there = fit.model.loglike([float(x) for x in published.TABLE_6[3, 10][0].split()[:5]], us_annual())
    report.text(
        "* A numerical artefact: the paper's routine broke down as nN neared 30. At its estimates for n = 3, "
        f"N = 10, the log-likelihood is really {_height(there, fit):.2f}. " + " ".join(profile.notes)
    )


def _estimates(
    label: str, values: list[float], fit: Results, printed: tuple[str, str], mark: str
) -> list[list[str]]:
    return [
        [label, "ours", *cells(values, 4)],
        ["", "", *cells(fit.bse, "({:.4f})"), ""],
        ["", f"paper{mark}", *printed[0].split()],
        ["", "", *(f"({error})" for error in printed[1].split()), ""],
    ]


def _table_6(report: Report, profile: TimingProfile) -> None:
    report.heading("Table 6. Estimates and standard errors, without serial correlation")
    rows = [["n, N", "", *profile.fits[2, 1].params.index, "correlation"]]
    for (n, N), printed in published.TABLE_6.items():
        fit = profile.fits[n, N]
        values = [*fit.params, fit.derived.loc["correlation", "estimate"]]
        rows += _estimates(f"{n}, {N}", values, fit, printed, "*" * ((n, N) in published.ARTEFACTS))
    report.table(rows, left=2)
    report.text(
        "* A numerical artefact, as in Table 5. The jumps in gamma of the paper's footnote 7 are not real."
    )


def _table_7(report: Report, profile: TimingProfile) -> None:
    report.heading("Table 7. Estimates with serially correlated shocks, N = 1")
    rows, remarks = [["n", "", *profile.best.params.index, "maximum"]], []
    for n, printed in published.TABLE_7.items():
        best = profile.fits[n, 1]
        # The peak to compare is the one that the paper found, which need not be the highest.
        nearest = (_height(best.optima["llf"], best) - float(printed[0].split()[-1])).abs().argmin()
        start = best.optima.loc[nearest, best.params.index]
        fit = best.model.fit(us_annual(), start=start) if nearest else best
        rows += _estimates(str(n), [*fit.params, _height(fit.llf, fit)], fit, printed, "")
        if nearest:
            rows.append(["", "higher", *cells([*best.params, _height(best.llf, best)], 4)])
            rows.append(["", "", *cells(best.bse, "({:.4f})"), ""])
            remarks.append(
                f"At n = {n} the paper's estimates are a local peak. A default fit returns the higher "
                f"one, and keeps the paper's in `optima`. {best.notes[0]}"
            )
    report.table(rows, left=2)
    remarks.append(
        "At n = 2 the paper seems to print the standard errors of delta and theta in each other's place."
    )
    for remark in remarks:
        report.text(remark)


def _all_free(report: Report, plain: TimingProfile, serial: TimingProfile) -> None:
    report.heading("The open question: delta, theta, n and N all free")
    heights = _height(serial.table["llf"], serial.best).unstack(0)
    rows = [[str(N), *cells(row, 4)] for N, row in heights.iterrows()]
    report.table([["N", *(f"n = {n}" for n in heights)], *rows])
    best = serial.best
    n, N = best.model.n, best.model.N
    test = best.compare_lr_test(plain.fits[n, N])
    report.text(
        f"The best fit has n = {n} and N = {N}. There, delta = theta = 0 has a likelihood ratio of "
        f"{test.statistic:.2f} (p = {test.pvalue:.2g}). The best fit without serial correlation, on any "
        f"clock tried, is {best.llf - plain.best.llf:.2f} lower. " + " ".join(serial.notes)
    )


def _wold(report: Report, var: Results, fit: Results) -> None:
    report.heading(f"Equation (40). Wold form of the annual data under {fit.model!r}, beside the VAR's")
    _side_by_side(report, ("model", "VAR"), fit.wold(LAGS)[PAIRS], var.impulse_responses(LAGS)[PAIRS])


def _likelihoods(profile: TimingProfile) -> Figure:
    figure = Figure((7, 4.5), layout="constrained")
    ax = figure.subplots()
    for n in LENGTHS:
        heights = [_height(profile.fits[n, N].llf, profile.best) for N in CLOCKS[:10]]
        (line,) = ax.plot(CLOCKS[:10], heights, label=f"n = {n}")
        for N, text in enumerate(published.TABLE_5[n].split(), 1):
            marker = "x" if (n, N) in published.ARTEFACTS else "o"
            ax.plot(N, float(text), marker, color=line.get_color(), fillstyle="none")
    ax.plot([], [], "ko", fillstyle="none", label="published")
    ax.plot([], [], "kx", label="published, an artefact")
    ax.set(xlabel="N, the model's periods in a year", ylabel="maximised log-likelihood", xticks=range(1, 11))
    ax.set_title("Fit, by contract length n and timing interval 1/N")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def _responses(pair: tuple[str, str], var: Results, plain: TimingProfile, serial: TimingProfile) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    for ax, n in zip(figure.subplots(1, len(LENGTHS), sharey=True), LENGTHS, strict=True):
        ax.axhline(0, color="0.8", linewidth=0.8)
        ax.plot(var.impulse_responses(LAGS)[pair], "k", label="unrestricted VAR")
        for N in (1, 4, 10):
            ax.plot(plain.fits[n, N].wold(LAGS)[pair], label=f"N = {N}")
        ax.plot(serial.fits[n, 1].wold(LAGS)[pair], "--", label="N = 1, δ and θ free")
        ax.set(title=f"n = {n}", xlabel="years")
    figure.suptitle(f"Response of {pair[0]} to a unit innovation in {pair[1]}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
