"""An estimate, with all that follows from it and from the kind of its criterion."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Codes, listed, probability
from .._cached import cached_property
from ..criteria.conditional import Conditional
from ..criteria.moments import NO_LIKELIHOOD
from ..engine.conditions import Autocovariances
from ..engine.lone import Estimate
from ..engine.moment_search import Record
from ..engine.problem import Problem
from ..optimize.domains import Values
from ..process.trending import start_of_rows
from . import residuals
from .delta import Linearized, linearized
from .errors import Errors, standard_errors
from .hypotheses import Test, chi_square
from .identification import Identification, Ridges, in_doubt, of_problem, proven_ridges


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes pandas longer than a small fit's last round."""
    return pd.Index(list(names))


@dataclass(eq=False)
class Fit(Estimate):
    """Of a likelihood."""

    reported: Errors | None = None  # by the release that saved it
    checked: bool = True  # False if that release did not test its numbers' accuracy
    is_likelihood = True

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def named(self, values: Any) -> pd.Series:
        return pd.Series(values, _labels(self.space.names).copy(), copy=True)

    @property
    def has_process(self) -> bool:
        return isinstance(self.task, Problem)

    @cached_property
    def identification(self) -> Identification:
        if not self.has_process:
            raise ValueError(
                "the identification report does not apply: moment conditions have no autocovariances"
            )
        return of_problem(self.problem, self.fixed, self)

    @cached_property
    def deficiency(self) -> Ridges | None:
        """The report, if there is one and its rank is not full."""
        try:
            if not in_doubt(self):
                return None
            report = proven_ridges(self.problem, self.fixed) or self.identification
        except ValueError:
            return None
        return report if report.ridges else None

    @property
    def on_ridges(self) -> list[str]:
        return self.deficiency.on_ridges if self.deficiency else []

    @cached_property
    def errors(self) -> Errors:
        return self.reported or standard_errors(self, self.on_ridges, self.is_likelihood)

    def likelihood(self, consequence: str) -> "Fit":
        """This fit, for a use that needs a likelihood."""
        if not self.is_likelihood:
            raise ValueError(f"{NO_LIKELIHOOD}, so {consequence}")
        return self

    def moment_fit(self, use: str) -> "MomentFit":
        raise ValueError(f"{use} applies only to a fit by method='gmm', and this one is {self.task.method!r}")

    @property
    def llf(self) -> float:
        advice = "neither llf nor what is built on it applies. See `objective`, `j_test` and `wald_test`"
        return self.likelihood(advice).value

    @cached_property
    def nobs(self) -> int:
        return self.problem.criterion.nobs(self.problem.process(self.theta[None]))

    @cached_property
    def trends(self) -> Codes:
        """(p,): how many unit roots each series is the first to show, under a diffuse start."""
        if not self.problem.criterion.diffuse:
            return np.zeros(len(self.problem.rules), np.int32)
        return np.asarray(start_of_rows(self.problem.process(self.theta[None])).anchors[0])

    @property
    def trends_in_presample(self) -> bool:
        """Whether the presample locates all the trends, so that it does not matter which series show them."""
        rows = self.problem.criterion.unscored
        return rows > 0 and self.nobs == np.count_nonzero(~np.isnan(self.problem.values[0, rows:]))

    @property
    def df_model(self) -> int:
        return self.deficiency.rank if self.deficiency else int(self.free.sum())

    @property
    def information_criteria(self) -> dict[str, float]:
        return self.criteria_at(self.nobs)

    def criteria_at(self, size: int) -> dict[str, float]:
        """With this as the size of the sample."""
        prices = {"aic": 2, "bic": math.log(size), "hqic": 2 * math.log(math.log(max(size, 2)))}
        return {name: -2 * self.llf + price * self.df_model for name, price in prices.items()}

    @property
    def presample(self) -> int | None:
        """How many first rows were taken as given, or None for a criterion that filters them all."""
        criterion = self.problem.criterion
        if not isinstance(criterion, Conditional):
            return None
        return len(self.problem.values[0]) - self.nobs // len(self.problem.rules)

    def reproduces(self) -> bool:
        """Whether model, data and estimates belong together, as far as another processor can agree."""
        value = self.problem.scores(self.theta[None], np.zeros(1, np.intp)).values[0]
        return bool(abs(value - self.value) <= 1e-3 + 1e-9 * abs(self.value))

    def covariance(self) -> pd.DataFrame:
        spread = np.where(np.isnan(self.errors.values)[:, None], np.nan, self.peaks.spread[0])
        names = list(self.space.names)
        return pd.DataFrame(spread @ spread.T if spread.size else np.nan, names, names)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each `estimate` with its `bse`, `z`, `pvalue`, and the `lower` and `upper` ends of its interval."""
        theta, bse = self.theta, self.errors.values
        half = special.ndtri(1 - probability(alpha, "alpha") / 2) * bse
        with np.errstate(all="ignore"):
            z = theta / bse
        columns = {"estimate": theta, "bse": bse, "z": z, "pvalue": 2 * special.ndtr(-abs(z))}
        return pd.DataFrame(columns | {"lower": theta - half, "upper": theta + half}, list(self.space.names))

    def linearized(self, function: Callable[[Values], Any]) -> Linearized:
        return linearized(function, self.space, self.peaks, self.scale)

    def delta(self, function: Callable[[Values], Any]) -> pd.DataFrame:
        found = self.linearized(function)
        if found.inexact.any():
            rough = listed([name for name, chosen in zip(found.names, found.inexact, strict=True) if chosen])
            warnings.warn(
                f"standard errors withheld: the derivatives of {rough} could not be made accurate enough",
                stacklevel=3,
            )
        return pd.DataFrame({"estimate": found.values, "bse": found.bse}, index=found.names)

    @cached_property
    def derived(self) -> pd.DataFrame:
        return self.delta(self.task.derived)

    def residuals(self) -> pd.DataFrame:
        errors = residuals.standardized(self.problem, self.theta)
        return pd.DataFrame(errors, self.problem.panel.index, list(self.task.model.series))

    def serial_correlation(self, lags: int | None = None, joint: bool = False) -> pd.DataFrame:
        errors = self.residuals()
        terms = residuals.fitted_terms(self.problem, self.theta, self.free, self.df_model)
        return residuals.ljung_box(errors, lags, terms, joint)


class MomentFit(Fit):
    record: Record
    is_likelihood = False

    def moment_fit(self, use: str) -> "MomentFit":
        return self

    @cached_property
    def nobs(self) -> int:
        return self.record.N

    @property
    def df_model(self) -> int:
        return min(super().df_model, int(self.free.sum() - self.peaks.flat[0].any(axis=0).sum()))

    def reproduces(self) -> bool:
        if not self.has_process:
            return True
        conditions = Autocovariances(self.problem, self.task.criterion)
        gaps = conditions.means(self.theta[None], np.zeros(1, np.intp))[0]
        stored, deviations = self.record.errors, self.record.deviations
        if gaps.shape != stored.shape:
            return False
        return not (~(np.abs(gaps - stored) <= 1e-4 * deviations) & (deviations > 0)).any()

    def moments(self) -> pd.DataFrame:
        gmm = self.record
        sides = {} if gmm.sample is None else {"sample": gmm.sample, "model": gmm.sample - gmm.errors}
        return pd.DataFrame(sides | {"gap": gmm.errors, "bse": gmm.deviations}, gmm.names)

    def j_test(self) -> Test:
        if self.record.df == 0:
            raise ValueError("the J test does not apply: there are only as many moments as parameters")
        if self.record.no_j:
            raise ValueError(f"the J test does not apply: {self.record.no_j}")
        return chi_square(self.record.j, self.record.df)


def as_fit(estimate: Estimate) -> Fit:
    if isinstance(estimate, Fit):
        return estimate
    return (MomentFit if isinstance(estimate.record, Record) else Fit)(**vars(estimate))
