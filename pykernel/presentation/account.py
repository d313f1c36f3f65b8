"""How a fit is told: what all criteria share, and what GMM says in its own way."""

from pathlib import PurePath
from typing import Any

import pandas as pd

from .._cached import cached_property
from ..inference.fitted import Fit, MomentFit
from ..optimize.examine import CONVERGED
from . import corrections, moment_notes, notes
from .summary import Summary, number, summarize


class Account:
    """Of a likelihood's maximum."""

    _describers: tuple[Any, ...] = corrections.describe, notes.describe, moment_notes.splits

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @cached_property
    def notes(self) -> list[str]:
        return [note for describe in self._describers for note in describe(self.fit)]

    @cached_property
    def optima(self) -> pd.DataFrame:
        fit = self.fit
        extra = {"converged": fit.peaks.outcome == CONVERGED, "starts": fit.counts, "note": notes.labels(fit)}
        points = pd.DataFrame(fit.peaks.theta, columns=list(fit.space.names))
        return pd.concat([points, pd.DataFrame(self._heights() | extra)], axis=1)

    def summary(self, alpha: float) -> Summary:
        return summarize(self.fit, self._facts(), self.notes, alpha)

    def caption(self) -> str:
        """What was estimated, how, and over which years."""
        fit, model = self.fit, self.fit.task.model
        if not fit.has_process:
            return "Estimates by GMM"
        name, index = f"the {type(model).__name__} model", fit.problem.panel.index
        if files := fit.task.advice.files:
            name = f"the model in {PurePath(getattr(model, 'path', next(iter(files)))).name}"
        elif name == "the Equations model":
            name = "the model"
        series = f" of {', '.join(fit.problem.names)}" * (len(model.series) <= 4)
        span = ""
        if index is not None and (index.dtype.kind not in "iu" or index[0] >= 1000):
            first, last = index[[0, -1]].to_flat_index().map(str).str.removesuffix(" 00:00:00")
            span = f", {first} to {last}"
        return f"Estimates of {name}{series} by {fit.task.criterion.title}{span}"

    def findings(self) -> dict[str, Any]:
        """What a reader of a saved file, or of the command's output, looks for first."""
        fit = self.fit
        return {
            "model": repr(fit.task.model),
            "method": fit.task.method,
            "converged": fit.converged,
            "nobs": fit.nobs,
            **self._figures(),
            "params": dict(zip(fit.space.names, fit.theta, strict=True)),
            "bse": dict(zip(fit.space.names, fit.errors.values, strict=True)),
            "derived": fit.derived.to_dict("index"),
            "notes": self.notes,
        }

    def _data_facts(self, values: str) -> list[list[str]]:
        panel, problem = self.fit.problem.panel, self.fit.problem
        span = "" if panel.index is None else f", {panel.index[0]} to {panel.index[-1]}"
        pairs = zip(problem.model.series, problem.names, strict=True)
        return [
            ["Series", ", ".join(a if a == b else f"{a} = {b}" for a, b in pairs)],
            *([["Regressors", ", ".join(panel.exog.names)]] if panel.exog else []),
            ["Observations", f"{values}{panel.values.shape[1]} rows{span}"],
            ["Frequency", panel.frequency or ("undated rows" if panel.index is None else "not recorded")],
        ]

    # What depends on the criterion.

    def headline(self) -> str:
        return f"llf {self.fit.llf:.4f}"

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        """For a report, each with its heading and what it shows."""
        return []

    def _heights(self) -> dict[str, Any]:
        return {"llf": self.fit.peaks.value}

    def _figures(self) -> dict[str, Any]:
        return {"llf": self.fit.llf, **self.fit.information_criteria}

    def _facts(self) -> list[list[str]]:
        fit = self.fit
        return [
            ["Method", fit.problem.criterion.title],
            *self._data_facts(f"{fit.nobs} values in "),
            ["Log-likelihood", f"{fit.llf:.4f}"],
            ["AIC, BIC, HQIC", ", ".join(f"{value:.3f}" for value in fit.information_criteria.values())],
        ]


class MomentAccount(Account):
    fit: MomentFit
    _describers = corrections.describe, notes.describe, moment_notes.splits, moment_notes.describe

    def headline(self) -> str:
        return f"objective {self.fit.record.objectives[0]:.5g}"

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        return [("Moments", "What GMM matched, with the sample's standard errors.", self.fit.moments())]

    def _heights(self) -> dict[str, Any]:
        return {"objective": self.fit.record.objectives}

    def _figures(self) -> dict[str, Any]:
        gmm = self.fit.record
        j = self.fit.j_test()._asdict() if gmm.df and not gmm.no_j else None
        return {"objective": float(gmm.objectives[0]), "j_test": j}

    def _facts(self) -> list[list[str]]:
        criterion, gmm = self.fit.task.criterion, self.fit.record
        how, j = criterion.long_run, "none"
        rule = f" ({how.bandwidth})" if isinstance(how.bandwidth, str) else ""
        extras = ", centred" * how.center + ", prewhitened" * how.prewhiten
        if gmm.df and not gmm.no_j:
            j = f"{gmm.j:.3f} on {gmm.df} degrees of freedom, p = {self.fit.j_test().pvalue:.3f}"
        return [
            ["Method", f"GMM, {criterion.kind}"],
            *(self._data_facts("") if self.fit.has_process else []),
            ["Moments", f"{len(gmm.names)}, over {gmm.N} rows"],
            ["Long-run covariance", f"{how.kernel}, bandwidth {gmm.bandwidth:.4g}{rule}{extras}"],
            *([] if criterion.updating else [["Objective", number(gmm.objectives[0])]]),
            ["J test", j],
        ]


def account_of(fit: Fit) -> Account:
    return MomentAccount(fit) if isinstance(fit, MomentFit) else Account(fit)
