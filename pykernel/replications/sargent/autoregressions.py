"""Sargent's unrestricted vector autoregressions: Tables 1 to 4, and 15."""

import numpy as np
import pandas as pd
from scipy import special

from ...front.results import Results
from ..output import Report, paired, response_header
from ..remarks import LEVEL, chance, joined, rejected, verdict
from . import published


def f_test(var: Results, caused: str, causing: str) -> float:
    """The p-value of least squares' F, as in the paper. The Wald statistic has no correction for the fit."""
    wald, p = var.test_causality(caused, causing), len(var.model.series)
    rows, regressors = var.nobs // p, (len(var.params) - p * (p + 1) // 2) // p
    spare = rows - regressors
    return float(special.fdtrc(wald.df, spare, wald.statistic / wald.df * spare / rows))


def granger(report: Report, var: Results, paper: dict[tuple[str, str], float]) -> list[tuple[str, str]]:
    """Returns the pairs, caused and then causing, for which the test rejects."""
    ours = {pair: f_test(var, *pair) for pair in paper}
    rows = [[*pair, chance(ours[pair]), chance(paper[pair])] for pair in paper]
    report.table([["equation of", "without the lags of", "p of the F test", "paper"], *rows], left=2)
    names = {(caused, causing): f"from {causing} to {caused}" for caused, causing in paper}
    differing = [names[pair] for pair in paper if (ours[pair] < LEVEL) != (paper[pair] < LEVEL)]
    report.text(
        verdict("the absence of Granger causality", {names[pair]: p for pair, p in ours.items()}, "{}"),
        f"The paper's verdict is the other one {joined(differing)}."
        if differing
        else "The paper's tests agree.",
    )
    return rejected(ours)


def _scaled_responses(fit: Results, steps: int) -> pd.DataFrame:
    """To one standard deviation of each innovation alone, as in the paper."""
    deviations = np.sqrt(fit.process.state_space().cov.diagonal())
    return fit.impulse_responses(steps) * np.tile(deviations, len(deviations))


def introduction(report: Report, var: Results) -> None:
    report.heading("Table 1. Vector autoregression of employment and the real wage, unadjusted")
    rows = [["equation of", "n1", "", "w", ""], ["coefficient on", *["ours", "paper"] * 2]]
    for cause in ("n1", "w"):
        for j in range(4):
            ours = [var.params[f"L{j + 1}.{cause}.{effect}"] for effect in published.TABLE_1]
            paper = [row[cause][j] for row in published.TABLE_1.values()]
            rows.append([f"{cause}(t-{j + 1})", *paired(ours, paper)])
    report.table(rows)
    granger(report, var, published.GRANGER)

    report.heading("Table 2. Responses to innovations of one standard deviation")
    pairs = [(series, shock) for shock in ("n1", "w") for series in ("n1", "w")]
    responses = _scaled_responses(var, 23)[pairs]
    rows = [[str(lag), *paired(responses.loc[lag], row, 4)] for lag, row in published.TABLE_2.items()]
    report.table([*response_header(pairs, ("ours", "paper")), *rows])
    V = var.process.state_space().cov
    report.text(
        f"The two innovations have a correlation of {V[0, 1] / np.sqrt(V[0, 0] * V[1, 1]):.2f} here, and of "
        f"{published.CORRELATION:.2f} in the paper."
    )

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
    header = [["ordered first", "w", "", "", "", "n1", "", "", ""], ["errors of", *["n1", "", "w", ""] * 2]]
    report.table([*header, ["quarters ahead", *["ours", "paper"] * 4], *rows])


def table_15(report: Report, var: Results) -> None:
    report.heading("Table 15. Granger tests in the unrestricted VAR(4)")
    if found := [f"from {b} to {a}" for a, b in granger(report, var, published.TABLE_15) if b != "w"]:
        report.text(f"The model rules out causality {joined(found)}, so that is evidence against it.")
