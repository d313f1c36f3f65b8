"""The probability of each clock and contract length, and how it depends on the prior."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ... import priors
from ...front.posterior import Posterior
from ...front.timing_posterior import TimingPosterior, timing_posterior
from ...models import Taylor
from ..output import Report
from ..remarks import chance, joined

CLOCKS = (1, 2, 4, 12)
ESS = 100  # is asked of each run, and is also the least that a reweighted one may keep
BATCHES = 32  # of successive draws, whose means give an error
BASE = priors.taylor()
SERIAL = {"delta": priors.uniform(-1, 1), "theta": priors.uniform(-1, 1)}
OTHER_PRIORS = {
    "beta uniform on (0, 1)": {"beta": priors.uniform(0, 1)},
    "gamma 0.1 (0.1)": {"gamma": priors.gamma(0.1, 0.1)},
    "gamma 0.6 (0.6)": {"gamma": priors.gamma(0.6, 0.6)},
    "deviations 2 (1.5)": {"V": priors.covariance(priors.gamma(2, 1.5))},
    "deviations 8 (6)": {"V": priors.covariance(priors.gamma(8, 6))},
    "correlation 0 (0.33)": {"V": priors.covariance(priors.gamma(4, 3), eta=4)},
}
OTHER_ODDS = {
    "odds in proportion to 1/N": [1 / N for N in CLOCKS],
    "odds of 9 to 1 on N = 1": [9 * (len(CLOCKS) - 1) if N == 1 else 1 for N in CLOCKS],
}


class Reweighted(NamedTuple):
    """Of a posterior under another prior, as much as the probabilities need."""

    log_marginal_likelihood: float
    log_marginal_likelihood_se: float
    ess: float


def reweighted(post: Posterior, old: Mapping[str, Any], new: Mapping[str, Any]) -> Reweighted:
    """The evidence changes by the posterior mean of the new prior over the old. Both are per row.

    That mean and the run's own evidence come from the same draws, so their errors are added in full.
    """
    model: Any = post.model
    per_row = post.params.assign(**{name: post.params[name] / model.N for name in ("V11", "V22", "V12")})
    weights = np.exp(model.log_prior(per_row, new) - model.log_prior(per_row, old))
    means = [part.mean() for part in np.array_split(np.asarray(weights), BATCHES)]
    error = np.std(means, ddof=1) / math.sqrt(BATCHES) / weights.mean()
    return Reweighted(
        post.log_marginal_likelihood + math.log(weights.mean()),
        post.log_marginal_likelihood_se + error,
        post.ess.min() * weights.mean() ** 2 / (weights**2).mean(),
    )


def ending(report: Report, data: pd.DataFrame, lengths: Sequence[int]) -> None:
    report.heading("The posterior probability of the clock and of the contract length")
    report.text(
        "In so short a sample the highest likelihood is a poor guide to N, so we give each clock a "
        "probability. The priors are `pk.priors.taylor()`. Their means, with deviations in brackets, are 0.4 "
        "(0.2) for beta, 0.3 (0.3) for gamma, 4 (3) for each shock's deviation over a year, and 0 (0.58) for "
        "the shocks' correlation. All the cells have equal odds, and any clock that is not listed has none."
    )
    plain = timing_posterior(Taylor(), data, CLOCKS, BASE, rng=0, n=lengths, ess=ESS)
    _grid(report, plain)
    sensitivity(report, plain)
    n = int(plain.marginal("n")["probability"].idxmax())
    serial = timing_posterior(Taylor(n, serial_correlation=True), data, CLOCKS, BASE | SERIAL, rng=1, ess=ESS)
    _serial(report, plain, serial, n)
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plain.plot(left, title="Without serial correlation")
    serial.plot(right, title=f"With serial correlation, at n = {n}")
    for ax in left, right:
        ax.set(ylim=(0, 1.05), ylabel="posterior probability")
    report.figure("taylor_posterior", figure)


def _with_errors(table: pd.DataFrame) -> list[str]:
    """An error is rounded up, so that none reads as zero."""
    return [
        f"{chance(p)} ({math.ceil(1000 * error) / 1000:.3f})" if error < 1 else "unknown"
        for p, error in zip(table["probability"], table["probability_se"], strict=True)
    ]


def leaders(found: TimingPosterior, name: str = "N") -> list[int]:
    """The most probable value, and any others that the Monte Carlo errors cannot tell from it."""
    table = found.marginal(name)
    p, error = table["probability"], table["probability_se"]
    return list(table.index[~(p.max() - p > 2 * (error + error.iloc[p.argmax()]))])


def _most_probable(found: TimingPosterior, name: str = "N") -> str:
    first, p = leaders(found, name), found.marginal(name)["probability"]
    if len(first) > 1:
        return f"{name} = {joined(first)} are the most probable, and are level within their errors."
    return f"The most probable {name} is {first[0]}, at {p.max():.3f}."


def _failures(found: TimingPosterior) -> str:
    failed = [cell for cell, post in found.posteriors.items() if not post.converged]
    return f"The runs at {joined(failed)} have not converged: trust no probability here." if failed else ""


def _grid(report: Report, found: TimingPosterior) -> None:
    lengths = found.marginal("n")
    columns = [[f"n = {n}", *_with_errors(found.table.loc[n])] for n in lengths.index]
    columns = [["N", *map(str, CLOCKS)], *columns, ["any n", *_with_errors(found.marginal())]]
    report.table([*map(list, zip(*columns, strict=True)), ["any N", *_with_errors(lengths), ""]])
    clocks = found.marginal()["probability"]
    report.text(
        "This is the model without serial correlation. In brackets are Monte Carlo standard errors.",
        _most_probable(found, "n"),
        _most_probable(found),
        f"The data multiply the odds of N = {CLOCKS[-1]} by {clocks.iloc[-1] / clocks.iloc[0]:.2g} against "
        f"N = {CLOCKS[0]}, and by {clocks.iloc[-1] / clocks.iloc[-2]:.2g} against N = {CLOCKS[-2]}.",
        "The fastest clock listed is among the most probable, so adding faster ones would take probability "
        "from all of these." * (CLOCKS[-1] in leaders(found)),
        _failures(found),
    )


def sensitivity(report: Report, base: TimingPosterior) -> None:
    report.heading("How those probabilities depend on the prior")
    least = min(post.ess.min() for post in base.posteriors.values())
    cases = {"as above": (base, least)}
    for label, change in OTHER_PRIORS.items():
        runs: dict[Any, Any] = {
            cell: reweighted(post, BASE, BASE | change) for cell, post in base.posteriors.items()
        }
        cases[label] = dataclasses.replace(base, posteriors=runs), min(run.ess for run in runs.values())
    cases |= {label: (base.with_odds(odds), least) for label, odds in OTHER_ODDS.items()}
    margins = {
        label: pd.concat({name: found.marginal(name) for name in ("N", "n")})
        for label, (found, size) in cases.items()
        if size >= ESS or found is base
    }
    values = [f"{name} = {value}" for name, value in margins["as above"].index]
    rows = [["prior", *values, "error", "draws"]]
    for label, (_, size) in cases.items():
        figures = ["too few", *[""] * len(values)]
        if (table := margins.get(label)) is not None:
            figures = [*map(chance, table["probability"]), chance(table["probability_se"].max())]
        rows.append([label, *figures, f"{size:.0f}"])
    report.table(rows)
    report.text(
        'Each row changes one prior, or the odds, by reweighting the same draws. "error" is the largest '
        'Monte Carlo error in the row. "draws" is the least effective number that any cell keeps, and a row '
        f"with under {ESS} is withheld."
    )
    for what, labels in ("the parameters' priors", OTHER_PRIORS), ("the odds", OTHER_ODDS):
        if shown := [label for label in labels if label in margins]:
            moves = pd.concat(
                {label: (margins[label] - margins["as above"])["probability"] for label in shown}
            )
            label, name, value = moves.abs().idxmax()
            first = sorted({N for label in shown for N in leaders(cases[label][0])})
            report.text(
                f"Changing {what} moves a probability by up to {moves.abs().max():.2f}: that of {name} = "
                f'{value}, under "{label}". The most probable N is then {joined(first, "or")}.'
            )


def _serial(report: Report, plain: TimingPosterior, serial: TimingPosterior, n: int) -> None:
    report.heading(f"How they depend on serial correlation, at n = {n}")
    runs = {(False, N): plain.posteriors[n, N] for N in CLOCKS}
    runs |= {(True, N): serial.posteriors[N] for N in CLOCKS}
    index = pd.MultiIndex.from_tuples(runs, names=["serial", "N"])
    both = TimingPosterior(runs, pd.Series(1 / len(runs), index))
    cases = {
        "delta = theta = 0": both.with_odds([not free for free, _ in runs]),
        "each uniform on (-1, 1)": serial,
        "either, at even odds": both,
    }
    rows = [[label, *_with_errors(found.marginal())] for label, found in cases.items()]
    report.table([["", *(f"N = {N}" for N in CLOCKS)], *rows])
    without, with_ = both.marginal("serial")["probability"]
    same = set(leaders(serial)) & set(leaders(cases["delta = theta = 0"]))
    report.text(
        f"The data multiply the odds of serial correlation by {float(f'{with_ / without:.2g}'):g}.",
        "It lasts one of the model's periods, so it means less on a faster clock.",
        _most_probable(serial).replace("The most", "With it, the most", 1),
        "So the answer about N turns on whether the shocks may be serially correlated." * (not same),
        _failures(serial),
    )
