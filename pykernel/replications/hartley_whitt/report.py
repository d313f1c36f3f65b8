"""Hartley and Whitt (1997): what the published estimates imply, and the whole estimation on other data."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..._arrays import Array, listed
from ...data.bundled import us_monthly
from ...data.prepare import aggregate
from ...data.read import read
from ...engine.observer import Observer
from ...front.model import structure_of
from ...front.results import Results
from ...inference.aliasing.root_sets import RootSearch
from ...inference.unit_roots import log_levels, unit_root_tests
from ...models.demand_supply import DemandSupply
from ...optimize.domains import Values
from ...presentation.summary import number
from ..output import Report, cells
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


def _shares(model: DemandSupply, theta: Array, moment: str = VARIANCES[0]) -> list[str]:
    parts = model.autocov_decomposition(theta, 0).loc[moment]
    return cells(100 * parts / parts.sum(), 1)


def _estimates(report: Report) -> None:
    report.heading("Table 6. The published estimates, and the parameters that they imply")
    lags, estimates, implied = zip(*TABLE_6.values(), strict=True)
    rows = [["", *TABLE_6], ["information lag", *map(str, lags)]]
    rows += [list(row) for row in zip(NAMES, *(text.split() for text in estimates), strict=True)]
    points = PUBLISHED.values()
    ours = pd.DataFrame([model.derived(Values(structure_of(model).space, theta)) for model, theta in points])
    for name, *printed in zip(ours, *(text.split() for text in implied), strict=False):
        rows += [[name, *cells(ours[name], 4)], ["  published", *printed]]
    report.table(rows)


def _moments(report: Report) -> None:
    report.heading("The moments at the published estimates, times a million")
    parts = {name: 1e6 * model.autocov_decomposition(theta) for name, (model, theta) in PUBLISHED.items()}
    totals = pd.DataFrame({country: table.sum(axis=1) for country, table in parts.items()})
    report.table([["", *totals], *([name, *cells(row, 4)] for name, row in totals.iterrows())])
    report.heading("Their parts: permanent (zeta) and temporary (eps) supply, and demand (nu, tau)")
    rows = [["", "", *SHOCKS, *(f"% {shock}" for shock in SHOCKS)]]
    for country, table in parts.items():
        for name in SHOWN:
            shares = _shares(*PUBLISHED[country], name) if name in VARIANCES else [""] * 4
            rows.append([country * (name == SHOWN[0]), name, *cells(table.loc[name], 2), *shares])
    report.table(rows, left=2)


def _responses(report: Report, points: dict[str, tuple[DemandSupply, Array]]) -> None:
    rows = [["", "", "", *map(str, STEPS), "sum of all"]]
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


def _twins(report: Report) -> None:
    report.heading("Other points with the same autocovariances")
    rows = [["", "", *NAMES, "% of output's variance"]]
    for country, (model, theta) in PUBLISHED.items():
        for at, point in enumerate([theta, *equivalents(model, theta)]):
            shares = " ".join(f"{share:>4}" for share in _shares(model, point))
            figures = [*cells(point[:5], 4), *cells(point[5:], 5), shares]
            rows.append([*(["", "twin"] if at else [country, "paper"]), *figures])
    report.table(rows, left=2)
    report.text(
        "No data can tell a twin from the published point, so where their shares differ, the paper's "
        "decomposition is one of two."
    )


def _figure(
    report: Report, name: str, title: str, model: DemandSupply, theta: Array, data: pd.DataFrame | None = None
) -> None:
    figure = model.plot(theta, data, Figure((10, 10), layout="constrained"))
    figure.suptitle(title, parse_math=False)
    report.figure(f"hartley_whitt_{name}", figure)


def _pretests(report: Report, tests: pd.DataFrame) -> None:
    rows = [["", "null", "statistic", "5% critical", "p", "lags"]]
    for (series, null), test in tests.iterrows():
        lags = f"{test.lags}{'' if test.white else '*'}"
        rows.append([series, null, *cells([test.statistic, test.critical], 2), f"{test.pvalue:.3f}", lags])
    report.table(rows, left=2)
    if not tests.white.all():
        report.text("* No lag length up to 8 leaves residuals that pass the Ljung–Box test at 10%.")
    if ((tests.pvalue < 0.05) != [False, True, False, True, False]).any():
        report.text("The model has one unit root in each series and no cointegration. Not every test agrees.")


def _fits(report: Report, fits: dict[tuple[int, str], Results]) -> None:
    rows = [["information lag", *(str(lag) for lag, _ in fits)], ["weights", *(kind for _, kind in fits)]]
    for name in NAMES:
        rows.append([name, *(number(fit.params[name], 4) for fit in fits.values())])
        rows.append(["", *(f"({number(fit.bse[name], 3) or 'none'})" for fit in fits.values())])
    derived = pd.concat([fit.derived.estimate for fit in fits.values()], axis=1)
    rows += [[name, *(number(value, 4) for value in row)] for name, row in derived.iterrows()]
    rows.append(["objective", *(number(fit.objective, 4) for fit in fits.values())])
    tests = [fit.j_test() if kind == "two-step" else None for (_, kind), fit in fits.items()]
    rows.append(["J's df, p", *("" if test is None else f"{test.df}, {test.pvalue:.3f}" for test in tests)])
    report.table(rows)
    said: set[str] = set()
    for (lag, kind), fit in fits.items():
        if new := [note for note in fit.notes if note not in said or not note.startswith("Few rows")]:
            report.text(f"Lag {lag}, {kind}. {' '.join(new)}")
        said.update(new)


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
    fits = {
        (lag, kind): DemandSupply(lag).fit(series, "gmm", weights=kind, first_step=first, hac_lags=HAC_LAGS)
        for lag in (1, 2)
        for kind, first in (("identity", None), ("two-step", "identity"))
    }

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
    lag = min((1, 2), key=lambda lag: fits[lag, "two-step"].objective)
    model, theta = DemandSupply(lag), fits[lag, "two-step"].params.to_numpy()
    report.heading(f"The two-step fit with the lower J, at information lag {lag}")
    report.table([["% of", *SHOCKS], *([name, *_shares(model, theta, name)] for name in VARIANCES)])
    _responses(report, {"": (model, theta)})
    _figure(report, "estimated", span, model, theta, series)
