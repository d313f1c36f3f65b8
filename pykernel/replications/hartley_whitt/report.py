"""Hartley and Whitt (1997): what the published estimates imply, and the whole estimation on other data."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from ..._arrays import Array, listed
from ...data.bundled import us_monthly
from ...data.prepare import aggregate
from ...data.read import read
from ...engine.observer import Observer
from ...front.model import structure_of
from ...front.results import Results, fit_of
from ...inference.aliasing.root_sets import RootSearch
from ...inference.unit_roots import log_levels, unit_root_tests
from ...models.demand_supply import DemandSupply
from ...montecarlo.bootstrap import bootstrap
from ...optimize.domains import Values
from ...presentation.notes import twins
from ..output import Report, cells
from ..remarks import ENDLESS, LEVEL, RIDGE, caveats, chance, estimates, functions, joined, legend, verdict
from .published import TABLE_6

PUBLISHED = {
    country: (DemandSupply(lag), np.array(estimates.split(), float))
    for country, (lag, estimates, _) in TABLE_6.items()
}
NAMES, SHOCKS = DemandSupply().param_names, DemandSupply.shocks
VARIANCES = ("output, output", "inflation, inflation")
SHOWN = (*VARIANCES, "output, inflation", "output, inflation(-1)", "inflation, output(-1)")
STEPS = [0, 1, 2, 3, 4, 8, 12]
HAC_LAGS = 12  # footnote 9
LAGS = (1, 2)
REPLICATIONS = 199
SPLITS = ("Not globally identified", "The shocks' shares")  # notes that the table of twins stands in for


def _shares(model: DemandSupply, theta: Array, moment: str = VARIANCES[0]) -> list[str]:
    parts = model.autocov_decomposition(theta, 0).loc[moment]
    return cells(100 * parts / parts.sum(), 1)


def _estimates(report: Report) -> None:
    report.heading("Table 6. The published estimates, and the parameters that they imply")
    lags, values, implied = zip(*TABLE_6.values(), strict=True)
    rows = [["", *TABLE_6], ["information lag", *map(str, lags)]]
    rows += [list(row) for row in zip(NAMES, *(text.split() for text in values), strict=True)]
    points = PUBLISHED.values()
    ours = pd.DataFrame([model.derived(Values(structure_of(model).space, theta)) for model, theta in points])
    for name, *printed in zip(ours, *(text.split() for text in implied), strict=False):
        rows += [[name, *cells(ours[name], 4)], ["  published", *printed]]
    report.table(rows)
    for at, name in enumerate(NAMES[5:], 5):
        if zero := [country for country, (_, x) in PUBLISHED.items() if x[at] < 1e-3 * x[5:].max()]:
            report.text(f"For {joined(zero)}, {name} is in effect on its bound of zero.")


def _moments(report: Report) -> None:
    report.heading("The moments at the published estimates, times a million")
    parts = {name: 1e6 * model.autocov_decomposition(theta) for name, (model, theta) in PUBLISHED.items()}
    totals = pd.DataFrame({country: table.sum(axis=1) for country, table in parts.items()})
    report.table([["", *totals], *([name, *cells(row, 4)] for name, row in totals.iterrows())])
    report.heading("The part of each moment that is due to each shock, times a million")
    rows = [["", "", *SHOCKS, *(f"% {shock}" for shock in SHOCKS)]]
    for country, table in parts.items():
        for name in SHOWN:
            shares = _shares(*PUBLISHED[country], name) if name in VARIANCES else [""] * 4
            rows.append([country * (name == SHOWN[0]), name, *cells(table.loc[name], 2), *shares])
    report.table(rows, left=2)


def _responses(report: Report, points: dict[str, tuple[DemandSupply, Array]]) -> None:
    rows = [["", "response of", "to", *map(str, STEPS), "long-run sum"]]
    for label, (model, theta) in points.items():
        sums = model.long_run(theta).to_numpy().ravel()
        for at, ((series, shock), path) in enumerate(model.impulse_responses(theta).items()):
            names = [label * (at == 0), series * (shock == SHOCKS[0]), shock]
            rows.append([*names, *cells([*path[STEPS], sums[at]], 4)])
    report.table(rows, left=3)


def equivalents(model: DemandSupply, theta: Array) -> list[Array]:
    """The other points with the same autocovariances that the model's own starts lead to."""
    size = np.sqrt(model.autocov(theta, 0).diagonal(axis1=1, axis2=2))
    starts = np.concatenate([structure_of(model).space.vector(start) for start in model.starts(size[None])])
    with np.errstate(all="ignore"):  # the later autocovariances follow from these
        return RootSearch(Observer(structure_of(model)), theta, model.info_lag + 5, starts).twins()


def _points(report: Report, points: list[tuple[str, str, DemandSupply, Array]]) -> None:
    rows = [["", "", *NAMES, *(f"% {shock}" for shock in SHOCKS)]]
    for group, name, model, theta in points:
        rows.append([group, name, *cells(theta[:5], 4), *cells(theta[5:], 5), *_shares(model, theta)])
    report.table(rows, left=2)


def _twins(report: Report) -> None:
    report.heading("Other points with the same autocovariances, and each one's split of output's variance")
    found = {country: equivalents(*point) for country, point in PUBLISHED.items()}
    points = []
    for country, (model, theta) in PUBLISHED.items():
        points += [(country, "paper", model, theta), *(("", "twin", model, twin) for twin in found[country])]
    _points(report, points)
    alone = [country for country, others in found.items() if not others]
    negative = [
        country for country, others in found.items() if any(x[NAMES.index("Phi")] < 0 for x in others)
    ]
    report.text(
        "No data can tell a twin from the published point, so the paper's split is not the only one."
        * any(found.values()),
        f"Theory would rule out the twin for {joined(negative)}, whose Phi is negative." if negative else "",
        f"The search finds no twin for {joined(alone)}." if alone else "",
    )


def _figure(
    report: Report, name: str, title: str, model: DemandSupply, theta: Array, data: pd.DataFrame | None = None
) -> None:
    figure = model.plot(theta, data, Figure((10, 10), layout="constrained"))
    figure.suptitle(title, parse_math=False)
    report.figure(f"hartley_whitt_{name}", figure)


def _pretests(report: Report, tests: pd.DataFrame) -> None:
    rows = [["log of", "null", "statistic", "5% critical", "p", "lags"]]
    for (series, null), test in tests.iterrows():
        lags = f"{test.lags}{'' if test.white else '*'}"
        rows.append([series, null, *cells([test.statistic, test.critical], 2), chance(test.pvalue), lags])
    report.table(rows, left=2)
    if not tests.white.all():
        report.text("* No lag length up to 8 leaves residuals that pass the Ljung–Box test at 10%.")
    against = [
        f'"{null}" is {"rejected" if p < LEVEL else "not rejected"} for {series}'
        for (series, null), p in tests.pvalue.items()
        if (p < LEVEL) != (null == "two unit roots")
    ]
    report.text(
        "The model has one unit root in the log of each series, and no cointegration.",
        f"But at {LEVEL:.0%}, {joined(against)}."
        if against
        else f"At {LEVEL:.0%}, every test agrees with that.",
    )


class Estimated(NamedTuple):
    fit: Results  # at the first of `points`
    search: Results  # from the default starts, with the notes on other peaks
    points: Array  # that fit equally well


def _level_points(fit: Results) -> Array:
    """A fit and its twins. Rounding decides which the search puts first, so they go by sd_tau and psi."""
    chosen = [at == 0 or twin == 0 for at, twin in enumerate(twins(fit_of(fit)))]
    points = fit.optima[NAMES].to_numpy(float)[chosen]
    return np.asarray(points[np.lexsort(points[:, [NAMES.index("psi"), NAMES.index("sd_tau")]].round(5).T)])


def _estimated(lag: int, weights: str, series: pd.DataFrame) -> Estimated:
    first = "identity" if weights == "two-step" else None
    fit = partial(DemandSupply(lag).fit, series, "gmm", weights=weights, first_step=first, hac_lags=HAC_LAGS)
    best = fit()
    points = _level_points(best)
    shown = best if np.array_equal(points[0], best.params) else fit(start=points[0])
    return Estimated(shown if np.allclose(shown.params, points[0], 1e-2, 1e-6) else best, best, points)


def _column(fit: Results, points: Array) -> dict[str, str]:
    """With a star on whatever a twin does not share."""
    marks, out = estimates(fit) | functions(fit, fit.derived), {}
    derived: Any = fit.model.derived(Values(structure_of(fit.model).space, points))
    values = dict(zip(NAMES, points.T, strict=True)) | dict(derived)
    for name, text in marks.items():
        shared = np.isclose(values[name], values[name][0], rtol=1e-3, atol=0).all()
        out[name] = text + "*" * (not shared and text[-1].isdigit())
        if name in NAMES:
            out[f"({name})"] = cells([fit.bse[name]], "({:.3g})")[0]
    return out


def _fits(report: Report, fits: dict[tuple[int, str], Estimated]) -> None:
    rows = [["information lag", *(str(lag) for lag, _ in fits)], ["weights", *(kind for _, kind in fits)]]
    columns = [_column(fit, points) for fit, _, points in fits.values()]
    rows += [[name * (name[0] != "("), *(column[name] for column in columns)] for name in columns[0]]
    for label, weights in ("share of the moments unexplained", "identity"), ("J", "two-step"):
        rows.append([label, *(f"{x.fit.objective:.4g}" * (kind == weights) for (_, kind), x in fits.items())])
    report.table(rows)
    starred = any(cell.endswith("*") for row in rows for cell in row)
    report.text("* A twin fits exactly as well, with another value of this." * starred, legend(rows))
    told: tuple[str, ...] = SPLITS
    for (lag, kind), (_, fit, _) in fits.items():
        report.text(caveats(f"the {kind} fit at lag {lag}", fit, told))
        told += tuple(note for note in fit.notes if note.startswith("Few rows"))


def _j_tests(report: Report, fits: dict[int, Results]) -> None:
    report.heading("The J test of the two-step fits, by the bootstrap")
    rows = [["information lag", "J", "bootstrap p", "its error", "5% critical", "replications", "failed"]]
    remarks, pvalues, spreads, beyond = [], {}, [], []
    for lag, fit in fits.items():
        try:
            boot = bootstrap(fit, REPLICATIONS, rng=lag)
            test = boot.j_test()
        except ValueError as error:
            remarks.append(f"At lag {lag} there is no test: {error}.")
            continue
        draws = boot.study.table.query("converged")["j_statistic"].dropna()
        figures = [test.statistic, test.pvalue, test.pvalue_se, draws.quantile(1 - LEVEL)]
        rows.append([str(lag), *cells(figures, 3), str(test.used), str(test.failed)])
        pvalues[f"lag {lag}"] = test.pvalue
        spreads.append(draws.std())
        beyond += list(draws > special.chdtri(fit.j_test().df, LEVEL))
    if pvalues:
        report.table(rows)
        remarks += [
            verdict("the model", pvalues, "at {}"),
            "The replications are Gaussian samples of the fitted model, each fitted in the same two steps. "
            "The paper takes its p-values from the chi-square distribution. That test, at 5%, rejects in "
            f"{sum(beyond)} of these {len(beyond)} samples, for which the model is true.",
        ]
    report.text(*remarks)
    report.text(
        "A test that does not reject is no proof of a good fit.",
        *(_worst_miss(lag, fit.moments) for lag, fit in fits.items()),
    )
    if len(spreads) == len(fits):
        report.text(compared({lag: fit.objective for lag, fit in fits.items()}, max(spreads)))


def _worst_miss(lag: int, moments: pd.DataFrame) -> str:
    misses = (moments["gap"] / moments["bse"]).abs()
    worst = moments.loc[misses.idxmax()]
    return (
        f'At lag {lag} the model misses "{worst.name}" most, by {misses.max():.1f} standard errors. '
        f"Times a million, it has {1e6 * worst['model']:.4g}, and the data {1e6 * worst['sample']:.4g}."
    )


def compared(heights: dict[int, float], spread: float) -> str:
    """Two lags' J, against its standard deviation from sample to sample."""
    (low, least), (_, most) = sorted(heights.items(), key=lambda item: item[1])
    gap = f"The two values of J differ by {most - least:.2g}, and its standard deviation is {spread:.2g}."
    if most - least < spread:
        return f"{gap} So J does not choose between the lags, and both follow."
    return f"{gap} Lag {low} has the lower, but each has its own weights, so this is no test. Both follow."


def _implied(report: Report, fits: dict[int, Estimated], span: str, series: pd.DataFrame) -> None:
    report.heading("The two-step fits and their twins, and each one's split of output's variance")
    points = [
        (f"lag {lag}", f"point {at}", fit.model, theta)
        for lag, (fit, _, found) in fits.items()
        for at, theta in enumerate(found, 1)
    ]
    _points(report, points)
    rows = [[group, name, *_shares(model, theta, VARIANCES[1])] for group, name, model, theta in points]
    report.table([["of inflation's variance", "", *(f"% {shock}" for shock in SHOCKS)], *rows], left=2)
    for lag, (fit, _, _) in fits.items():
        if loose := [name for name, text in estimates(fit).items() if text in (RIDGE, ENDLESS)]:
            report.text(
                f"At lag {lag} the data do not determine {joined(loose)}. Its figures here and below are for "
                "one point of that ridge, and others may split the variance differently."
            )
    report.heading("Responses to unit shocks at those points, by quarter")
    _responses(report, {f"{lag}, {name}": (model, theta) for lag, name, model, theta in points})
    for lag, (fit, _, found) in fits.items():
        title = f"{span}: lag {lag}" + f", at point 1 of {len(found)}" * (len(found) > 1)
        _figure(report, "estimated" + f"_lag{lag}" * (lag > 1), title, fit.model, found[0], series)


def _levels(data: Path | None, columns: Sequence[str] | None) -> tuple[str, pd.DataFrame]:
    if data is None:
        if columns:
            raise ValueError("--columns chooses among the series of a file: give one with --data")
        levels = us_monthly().loc["1960":"1994", ["indpro", "ppiaco"]]
        return "US industrial production and producer prices", levels
    levels = read(data, columns=columns)
    if levels.shape[1] != 2:
        raise ValueError(
            f"name output and prices with --columns: the file's series are {listed(levels.columns)}"
        )
    return f"{' and '.join(levels.columns)} of {data.name}", levels


def replicate(report: Report, data: Path | None = None, columns: Sequence[str] | None = None) -> None:
    """`data` is a file of monthly or quarterly levels, and `columns` names its output and prices."""
    source, levels = _levels(data, columns)  # first, so that a fault in the file shows at once
    logs = log_levels(aggregate(levels, "Q"))
    tests, series = unit_root_tests(logs), DemandSupply.prepare(levels)
    fits = {(lag, kind): _estimated(lag, kind, series) for lag in LAGS for kind in ("identity", "two-step")}

    report.text(
        'Throughout, "output" is the change in the log of output, and "inflation" that in the log of prices. '
        "Supply has a permanent shock, zeta, and a temporary one, eps. Those of demand are nu and tau. The "
        "paper's series are not bundled, so we first work out what its estimates imply, and then estimate "
        "the model on other data."
    )
    _estimates(report)
    _moments(report)
    report.heading("Responses to unit shocks at the published estimates, by quarter")
    _responses(report, PUBLISHED)
    _twins(report)
    for at, (country, point) in enumerate(PUBLISHED.items(), 1):
        _figure(report, f"figure{at}", f"{country}, at the published estimates", *point)

    span = f"{source}, {logs.index[0]} to {logs.index[-1]}"
    report.heading(f"As Table 1. Pre-tests on {span}")
    _pretests(report, tests)
    report.heading("As Tables 2 to 5. Estimates from those series, with standard errors")
    _fits(report, fits)
    efficient = {lag: fits[lag, "two-step"] for lag in LAGS}
    _j_tests(report, {lag: found.fit for lag, found in efficient.items()})
    _implied(report, efficient, span, series)
