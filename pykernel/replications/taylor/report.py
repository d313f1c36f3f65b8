"""Christiano (1985), estimated afresh on its own data."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..._arrays import Array
from ...data.bundled import us_annual
from ...front.results import Results
from ...front.timing_profile import TimingProfile, timing_profile
from ...models import VAR, Taylor
from ..output import Report, cells, paired, response_header
from ..remarks import estimates, joined, legend, verdict
from . import probabilities, published

LENGTHS = (2, 3, 4)
CLOCKS = (*range(1, 11), 52, math.inf)
SERIAL_CLOCKS = (1, 2, 3, 4, 6, 12)
LAGS = 10
ROUNDING = 0.005  # what the rounding of the printed data does to a maximum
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
    forms = {n: {f"N = {N}": plain.fits[n, N].wold(LAGS) for N in (1, 4, 10)} for n in LENGTHS}
    responses = var.impulse_responses(LAGS)
    report.heading("Equation (40). Wold form of the annual data at n = 3, N = 4, beside the VAR's")
    _side_by_side(report, ("model", "VAR"), forms[3]["N = 4"][PAIRS], responses[PAIRS])

    report.heading("Figures")
    report.figure("taylor_figure2", _likelihoods(plain))
    for n in LENGTHS:
        forms[n]["N = 1, δ and θ free, at the highest peak"] = serial.fits[n, 1].wold(LAGS)
    for number, pair in FIGURES.items():
        report.figure(f"taylor_figure{number}", _responses(pair, responses, forms))
    probabilities.ending(report, data, LENGTHS)


def _height(llf: Any, fit: Results) -> Any:
    return llf + fit.nobs / 2 * math.log(2 * math.pi)


def _gaps(profile: TimingProfile) -> dict[tuple[int, int], float]:
    """How far each printed maximum of Table 5 is from ours."""
    return {
        (n, N): abs(float(text) - _height(profile.fits[n, N].llf, profile.best))
        for n, row in published.TABLE_5.items()
        for N, text in enumerate(row.split(), 1)
    }


def _artefacts(profile: TimingProfile) -> list[tuple[int, int]]:
    return [cell for cell, gap in _gaps(profile).items() if gap > ROUNDING]


def _numbers(text: str) -> Array:
    return np.array(text.split(), float)


def _side_by_side(report: Report, names: tuple[str, str], left: Any, right: Any) -> None:
    pairs = zip(np.asarray(left), np.asarray(right), strict=True)
    rows = [[str(lag), *paired(a, b, 3)] for lag, (a, b) in enumerate(pairs)]
    report.table([*response_header(PAIRS, names), *rows])


def _table_1(report: Report, var: Results) -> None:
    report.heading("Table 1. Moving-average form of the unrestricted VAR(2)")
    _side_by_side(report, ("ours", "paper"), var.impulse_responses(LAGS)[PAIRS], published.TABLE_1)
    test = var.test_causality("price", "output")
    report.text(
        f"The Wald statistic for output's lags in the equation of prices is {test.statistic:.2f} on "
        f"{test.df} degrees of freedom.",
        f"The paper's {published.GRANGER} does not reproduce."
        * (abs(test.statistic - published.GRANGER) > 1),
        verdict("the absence of Granger causality", {"output to prices": test.pvalue}, "from {}"),
    )


def _failures(profile: TimingProfile) -> str:
    failed = [cell for cell, fit in profile.fits.items() if not fit.converged]
    return f"Our fit has not converged at (n, N) = {joined(failed)}." if failed else ""


def _table_5(report: Report, profile: TimingProfile) -> None:
    report.heading("Table 5. Maximised log-likelihood, without serial correlation")
    rows, artefacts = (
        [["N", *(name for n in LENGTHS for name in (f"n = {n}", "paper "))]],
        _artefacts(profile),
    )
    for N in CLOCKS:
        rows.append([str(N) if math.inf > N else "continuous"])
        for n in LENGTHS:
            fit = profile.fits[n, N]
            printed: dict[float, str] = dict(enumerate(published.TABLE_5[n].split(), 1))
            mark = "*" if (n, N) in artefacts else " "
            rows[-1] += [*cells([_height(fit.llf, fit)], 4), printed.get(N, "") + mark]
    report.table(rows)
    remarks = []
    if artefacts:
        remarks.append(
            f"* Differs from ours by more than the {ROUNDING} that the rounding of the printed data "
            f"explains. These cells have nN of {min(n * N for n, N in artefacts)} or more, where we take it "
            "that the paper's routine was losing its digits."
        )
    for n, N in (cell for cell in artefacts if cell in published.TABLE_6):
        fit = profile.fits[n, N]
        there = fit.model.loglike(_numbers(published.TABLE_6[n, N][0])[:5], us_annual())
        remarks.append(
            f"At its estimates for n = {n}, N = {N}, the log-likelihood is really {_height(there, fit):.2f}."
        )
    report.text(*remarks, _failures(profile))


def _ours(label: str, name: str, fit: Results, last: float) -> list[list[str]]:
    return [
        [label, name, *estimates(fit, 4).values(), *cells([last], 4)],
        ["", "", *cells(fit.bse, "({:.4f})"), ""],
    ]


def _theirs(printed: tuple[str, str], mark: str = "") -> list[list[str]]:
    return [
        ["", f"paper{mark}", *printed[0].split()],
        ["", "", *(f"({error})" for error in printed[1].split()), ""],
    ]


def _table_6(report: Report, profile: TimingProfile) -> None:
    report.heading("Table 6. Estimates and standard errors, without serial correlation")
    rows, artefacts = [["n, N", "", *profile.fits[2, 1].params.index, "correlation"]], _artefacts(profile)
    unequal, near_zero, jumps = [], 0, []
    for (n, N), printed in published.TABLE_6.items():
        fit = profile.fits[n, N]
        rows += _ours(f"{n}, {N}", "ours", fit, fit.derived.loc["correlation", "estimate"])
        rows += _theirs(printed, "*" * ((n, N) in artefacts))
        unequal.append(np.abs(np.log(_numbers(printed[1]) / fit.bse)) > math.log(1.1))
        near_zero += bool(fit.params["gamma"] < 2 * fit.bse["gamma"])
        if (n, N) in artefacts:
            before = profile.fits[n, N - 1].params["gamma"]
            jumps.append(f"from {before:.4f} to {fit.params['gamma']:.4f} at n = {n}, N = {N}")
    report.table(rows, left=2)
    if jumps:
        report.text(
            "* Marked in Table 5 too. The paper reports that gamma jumps on reaching these clocks. Ours goes "
            f"{joined(jumps)}."
        )
    counts = [f"in {count} for {name}" for name, count in sum(unequal).items() if count]
    report.text(
        f"Of these {len(unequal)} fits, the paper's standard error and ours differ by over a tenth "
        f"{joined(counts)}."
        if counts
        else "",
        f"In {near_zero} of them gamma is within two standard errors of its bound of zero, where prices have "
        "a unit root, so an interval of plus or minus two errors misleads." * bool(near_zero),
        legend(rows),
    )


def _table_7(report: Report, profile: TimingProfile) -> None:
    report.heading("Table 7. Estimates with serially correlated shocks, N = 1")
    rows, remarks, swapped = [["n", "", *profile.best.params.index, "maximum"]], [], []
    for n, printed in published.TABLE_7.items():
        best = profile.fits[n, 1]
        # The peak to compare is the one that the paper found, which need not be the highest.
        nearest = (_height(best.optima["llf"], best) - _numbers(printed[0])[-1]).abs().argmin()
        start = best.optima.loc[nearest, best.params.index]
        fit = best.model.fit(us_annual(), start=start) if nearest else best
        rows += _ours(str(n), "ours", fit, _height(fit.llf, fit)) + _theirs(printed)
        if nearest:
            rows += _ours("", "higher", best, _height(best.llf, best))
            remarks.append(
                f"At n = {n} the paper's estimates are a local peak. A default fit returns one that is "
                f"{best.llf - fit.llf:.2f} higher, and keeps the paper's in `optima`."
            )
        ours, theirs = fit.bse[["delta", "theta"]].to_numpy(), _numbers(printed[1])[-2:]
        if np.isclose(ours, theirs[::-1], rtol=0.02).any() and not np.isclose(ours, theirs, rtol=0.02).any():
            swapped.append(n)
    report.table(rows, left=2)
    report.text(*remarks, legend(rows))
    if swapped:
        report.text(
            f"At n = {joined(swapped)}, a standard error that the paper prints for delta or theta is ours "
            "for the other, within 2%. The two seem to have changed places."
        )


def _all_free(report: Report, plain: TimingProfile, serial: TimingProfile) -> None:
    report.heading("The open question. Maximised log-likelihood with delta, theta, n and N all free")
    heights, notes = _height(serial.table["llf"], serial.best), serial.table["note"]
    marks = {note: "*" * at for at, note in enumerate(dict.fromkeys(["", *notes]))}
    width = len(marks) - 1
    rows = [
        [str(N), *(f"{heights[n, N]:.4f}{marks[notes[n, N]]:{width or ''}}" for n in LENGTHS)]
        for N in SERIAL_CLOCKS
    ]
    report.table([["N", *(f"n = {n}" + " " * width for n in LENGTHS)], *rows])
    report.text(*(f"{mark} {note[0].upper()}{note[1:]}." for note, mark in marks.items() if note))
    best, (first, second) = serial.best, heights.nlargest(2)
    n, N = best.model.n, best.model.N
    test = best.compare_lr_test(plain.fits[n, N])
    report.text(
        f"The best fit has n = {n} and N = {N}, and leads the next by {first - second:.2f}. There, delta = "
        f"theta = 0 has a likelihood ratio of {test.statistic:.2f} on {test.df} degrees of freedom.",
        verdict("that restriction", {"this fit": test.pvalue}, "against {}"),
        f"The best fit without serial correlation, on any clock tried, is {best.llf - plain.best.llf:.2f} "
        "lower.",
        *serial.notes,
    )


def _likelihoods(profile: TimingProfile) -> Figure:
    figure = Figure((7, 4.5), layout="constrained")
    ax, artefacts = figure.subplots(), _artefacts(profile)
    for n in LENGTHS:
        heights = [_height(profile.fits[n, N].llf, profile.best) for N in CLOCKS[:10]]
        (line,) = ax.plot(CLOCKS[:10], heights, label=f"n = {n}")
        for N, text in enumerate(published.TABLE_5[n].split(), 1):
            marker = "x" if (n, N) in artefacts else "o"
            ax.plot(N, float(text), marker, color=line.get_color(), fillstyle="none")
    ax.plot([], [], "ko", fillstyle="none", label="published")
    ax.plot([], [], "kx", label="published, an artefact")
    ax.set(xlabel="N, the model's periods in a year", ylabel="maximised log-likelihood", xticks=range(1, 11))
    ax.set_title("Fit, by contract length n and timing interval 1/N")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def _responses(pair: tuple[str, str], var: pd.DataFrame, forms: dict[int, dict[str, pd.DataFrame]]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    for ax, n in zip(figure.subplots(1, len(LENGTHS), sharey=True), LENGTHS, strict=True):
        ax.axhline(0, color="0.8", linewidth=0.8)
        ax.plot(var[pair], "k", label="unrestricted VAR")
        for (label, form), style in zip(forms[n].items(), ("-", "-", "-", "--"), strict=True):
            ax.plot(form[pair], style, label=label)
        ax.set(title=f"n = {n}", xlabel="years")
    figure.suptitle(f"Response of {pair[0]} to a unit innovation in {pair[1]}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
