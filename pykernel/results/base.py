"""The results of a fit, the same for every model and criterion."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._arrays import Array, Index, listed, probability, whole_number
from .._cached import cached_property
from .._files import Location
from ..criteria.moments import NO_LIKELIHOOD
from ..estimation.gmm import Record
from ..estimation.problem import Problem
from ..inference import intervals, prediction, profile, residuals, restrictions
from ..inference.decomposition import by_shock, decomposition_table, ordering
from ..inference.delta import Linearized, linearized, of_parameters, wald
from ..inference.errors import Errors, standard_errors
from ..inference.hypotheses import Test, chi_square
from ..inference.identification import Identification, deficient, of_problem
from ..optimize.domains import Values
from ..optimize.examine import CONVERGED, Peaks
from ..process.base import Process
from . import moment_notes, notes
from .summary import Summary, summarize


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes pandas longer than a small fit's last round."""
    return pd.Index(list(names))


class Results:
    """What `Model.fit` returns.

    params
        The estimates, by name.
    converged
        Whether precise derivatives confirm a maximum. One on a bound or a ridge counts, with a note.
    optima
        Every distinct end of the search, best first.
    """

    def __init__(
        self,
        problem: Problem,
        fixed: dict[str, float],
        peaks: Peaks,
        counts: Index,
        scale: Array,
        cov_type: str,
        gmm: Record | None = None,
    ) -> None:
        self.model, self.method, self.fixed, self.cov_type = problem.model, problem.method, fixed, cov_type
        self._panel, self._options = problem.panel, problem.options
        self._peaks, self._counts, self._scale = peaks, counts, scale
        self._theta = peaks.theta[0]
        self._gmm = gmm
        self.converged = bool(peaks.outcome[0] == CONVERGED)
        self.params = pd.Series(self._theta, _labels(self.model._space.names).copy(), copy=True)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        value = f"objective {self.objective:.5g}" if self._gmm else f"llf {self.llf:.4f}"
        return f"<Results of {self.model!r}: {self.method}, {value}, {state}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _names(self) -> list[str]:
        return self.model.param_names

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self._panel, self.method, self._options)

    @cached_property
    def _errors(self) -> Errors:
        return standard_errors(self)

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors, by name. `notes` gives the reason for any NaN."""
        return pd.Series(self._errors.values, self.params.index, copy=True)

    @cached_property
    def identification(self) -> Identification:
        """The rank of the map from the free parameters to what these data reveal, and its flat directions."""
        return of_problem(self._problem, self.fixed, self._theta)

    @property
    def llf(self) -> float:
        """The full log density at the estimates."""
        if self._gmm:
            raise ValueError(
                f"{NO_LIKELIHOOD}, so neither llf nor what is built on it applies. See `objective`, `j_test` "
                "and `wald_test`"
            )
        return float(self._peaks.value[0])

    @cached_property
    def nobs(self) -> int:
        """The number of values that the criterion scores, over all series; after GMM, the rows of moments."""
        if self._gmm:
            return self._gmm.N
        return self._problem.criterion.nobs(self._problem.process(self._theta[None]))

    @property
    def df_model(self) -> int:
        """The rank of `identification`. After GMM, no more than the criterion's curved directions."""
        free = len(self._names) - len(self.fixed)
        rank = report.rank if (report := deficient(self)) else free
        return min(rank, free - int(self._peaks.flat[0].any(axis=0).sum())) if self._gmm else rank

    @property
    def aic(self) -> float:
        """Akaike's criterion, with `df_model` parameters."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `df_model` parameters and `nobs` values."""
        return -2 * self.llf + math.log(self.nobs) * self.df_model

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, with `df_model` parameters and `nobs` values."""
        return -2 * self.llf + 2 * math.log(math.log(self.nobs)) * self.df_model

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the normal distribution."""
        return 2 * special.ndtr(-self.tvalues.abs())

    @cached_property
    def optima(self) -> pd.DataFrame:
        """One row an optimum: parameters, `llf`, `converged`, the `starts` that reached it, and a `note`.

        After GMM, `objective` stands in place of `llf`.
        """
        peaks = self._peaks
        value = {"objective": self._gmm.objectives} if self._gmm else {"llf": peaks.value}
        extra = value | {"converged": peaks.outcome == CONVERGED, "starts": self._counts}
        frame = pd.DataFrame(extra | {"note": notes.labels(self)})
        return pd.concat([pd.DataFrame(peaks.theta, columns=self._names), frame], axis=1)

    @cached_property
    def notes(self) -> list[str]:
        """What to know before the estimates are used: failures, bounds, flat directions, other peaks."""
        return [*notes.describe(self), *moment_notes.describe(self)]

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance, with NaN wherever `bse` has it."""
        spread = np.where(self.bse.isna().to_numpy()[:, None], np.nan, self._peaks.spread[0])
        cov = spread @ spread.T if spread.size else np.nan
        return pd.DataFrame(cov, self._names, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals from the standard errors, as the columns `lower` and `upper`."""
        half = special.ndtri(1 - probability(alpha, "alpha") / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def profile(self, grid: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """The likelihood with some parameters held at every point of a grid, and the others at their best.

        A row has `llf`, `lr` (twice the fall from this fit's), `converged`, and the other parameters.
        """
        return profile.table(self, grid)

    def profile_int(self, names: str | list[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The outermost values that a likelihood-ratio test accepts: `lower`, `upper` and a `note`."""
        return intervals.profile_intervals(self, names, alpha)

    def lr_bse(self, names: str | list[str] | Mapping[str, float] | None = None) -> pd.Series:
        """Standard errors that make Wald tests agree with likelihood ratios (Kim 1990, Appendix 2).

        A mapping gives the value to test for each name. Otherwise it is one on each side whose ratio is
        near one: then inf says that one side has no such value, and NaN that neither has.
        """
        return intervals.ratio_errors(self, names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as a table, which prints as text and shows as HTML in a notebook."""
        return summarize(self, alpha)

    def _linearized(self, function: Callable[[Values], Any]) -> Linearized:
        return linearized(function, self.model._space, self._peaks, self._scale)

    def delta(self, function: Callable[[Values], Any]) -> pd.DataFrame:
        """Estimates and standard errors of functions of the parameters, by the delta method.

        `function` takes the parameters as a model's `process` does, and returns a value or a mapping of
        them: `res.delta(lambda p: {"slope": p.beta * p.gamma})`. One that is not identified has NaN.
        So has one that is too rough to differentiate, with a warning.
        """
        found = self._linearized(function)
        if found.inexact.any():
            rough = listed([name for name, chosen in zip(found.names, found.inexact, strict=True) if chosen])
            warnings.warn(
                f"standard errors withheld: the derivatives of {rough} could not be made accurate enough",
                stacklevel=2,
            )
        return pd.DataFrame({"estimate": found.values, "bse": found.bse}, index=found.names)

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The quantities that the model derives from its parameters, as `delta` gives them."""
        return self.delta(self.model.derived)

    def wald_test(self, restrictions: Sequence[str] | Mapping[str, float] | Callable[[Values], Any]) -> Test:
        """Tests that the named parameters are all zero, or that some functions, as for `delta`, are.

        A mapping gives each parameter's value under the null.
        """
        if callable(restrictions):
            return wald(self._linearized(restrictions))
        given: Any = [restrictions] if isinstance(restrictions, str) else restrictions
        null = dict(given) if hasattr(given, "keys") else dict.fromkeys(given, 0.0)
        return wald(of_parameters(null, self.model._space, self._peaks, self._errors.values))

    def compare_lr_test(self, restricted: Results, df: int | None = None) -> Test:
        """The likelihood-ratio test of a nested fit. `df` defaults to the gap in `df_model`."""
        if not isinstance(restricted, Results):
            raise ValueError(f"restricted must be what `fit` returns, not {type(restricted).__name__}")
        if self.method != restricted.method:
            raise ValueError(f"the fits use different criteria, {self.method!r} and {restricted.method!r}")
        gain = self.llf - restricted.llf
        if not np.array_equal(self._panel.values, restricted._panel.values, equal_nan=True):
            raise ValueError("the fits are to different data")
        if self.nobs != restricted.nobs:
            raise ValueError(
                f"the fits score {self.nobs} and {restricted.nobs} values: give both one `presample`"
            )
        df = self.df_model - restricted.df_model if df is None else whole_number(df, "df", 1)
        if df < 1:
            raise ValueError("the restricted fit must have fewer identified parameters than this one")
        if gain < -1e-4:
            raise ValueError(
                "the restricted fit is the higher: it is not nested, or this fit missed its peak"
            )
        return chi_square(max(2 * gain, 0), df)

    def test_restrictions(self) -> pd.DataFrame:
        """Likelihood-ratio tests of this fit against each of the model's `alternatives`, fitted likewise."""
        return restrictions.table(self, restrictions.alternative_fits(self))

    def _after_gmm(self, name: str) -> Record:
        if self._gmm is None:
            raise ValueError(f"{name} applies only to a fit by method='gmm', and this one is {self.method!r}")
        return self._gmm

    @property
    def objective(self) -> float:
        """What GMM minimised: J under efficient weights, and g' W g under others.

        For autocovariances m, the latter is divided by m' W m, so that it is the share left unexplained.
        """
        return float(self._after_gmm("objective").objectives[0])

    @property
    def bandwidth(self) -> float:
        """The bandwidth of GMM's long-run covariance, as `hac` counts it."""
        return self._after_gmm("bandwidth").bandwidth

    @property
    def moments(self) -> pd.DataFrame:
        """For each of GMM's moments: its `sample` and `model` values, their `gap`, and the sample's `bse`."""
        gmm = self._after_gmm("moments")
        sides = {} if gmm.sample is None else {"sample": gmm.sample, "model": gmm.sample - gmm.errors}
        return pd.DataFrame(sides | {"gap": gmm.errors, "bse": gmm.deviations}, gmm.names)

    def j_test(self) -> Test:
        """Hansen's test of the moments that GMM has to spare. Flat directions use up none."""
        gmm = self._after_gmm("the J test")
        if gmm.df == 0:
            raise ValueError("the J test does not apply: there are only as many moments as parameters")
        if gmm.no_j:
            raise ValueError(f"the J test does not apply: {gmm.no_j}")
        return chi_square(gmm.j, gmm.df)

    def test_causality(self, caused: str | Sequence[str], causing: str | Sequence[str]) -> Test:
        """The Wald test that some series do not Granger-cause others, in a VAR or VARMA."""
        if not hasattr(self.model, "_lags_between"):
            raise ValueError(
                "a Granger test restricts lag coefficients, so it applies only to a VAR or VARMA"
            )
        return self.wald_test(self.model._lags_between(causing, caused))

    @property
    def resid(self) -> pd.DataFrame:
        """Each value's forecast error, given the past and the row's earlier series, over its deviation."""
        errors = residuals.standardized(self._problem, self._theta)
        return pd.DataFrame(errors, self._panel.index, list(self.model.series))

    def test_serial_correlation(self, lags: int | None = None, *, joint: bool = False) -> pd.DataFrame:
        """The Ljung–Box test on each series of `resid`, or with `joint` Hosking's on all of them together.

        `df` allows for the fitted terms. Where they leave none, there is no p-value: take more lags.
        """
        resid, free = self.resid, ~self.model._space.among(self.fixed)
        terms = residuals.fitted_terms(self._problem, self._theta, free, self.df_model)
        return residuals.ljung_box(resid, lags, terms, joint)

    def test_whiteness(self, orthogonalize: bool = True) -> pd.DataFrame:
        """The Kolmogorov–Smirnov test on the cumulated periodogram of each series of `resid`.

        Without `orthogonalize`, it is on the forecast errors given the past alone.
        """
        if orthogonalize:
            return residuals.cumulated_periodogram(self.resid)
        errors = residuals.forecast_errors(self._problem, self._theta)
        return residuals.cumulated_periodogram(pd.DataFrame(errors, columns=list(self.model.series)))

    @property
    def process(self) -> Process:
        """The estimated process on the model's own clock."""
        return self.model.process(Values(self.model._space, self._theta[None]))._alone()

    @property
    def observed_process(self) -> Process:
        """The estimated process as the data record it, less its mean."""
        return self._problem.process(self._theta[None])._alone()

    def _shocks(self, count: int) -> list[str]:
        if self.model.shocks is not None and len(self.model.shocks) == count:
            return list(self.model.shocks)
        return [f"shock{i + 1}" for i in range(count)]

    def _by_shock(self, table: Array, shocks: list[str], first: int) -> pd.DataFrame:
        return by_shock(table, self.model.series, shocks, first)

    def impulse_responses(
        self, steps: int = 10, orthogonalize: bool = False, order: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Responses to the model's shocks, on its own clock. See `Process.impulse_responses`."""
        shocks = self._shocks(self.process.impulse_responses(0).shape[-1])
        return self._by_shock(
            self.process.impulse_responses(steps, orthogonalize, ordering(order, shocks)), shocks, 0
        )

    def variance_decomposition(self, steps: int = 10, order: Sequence[str] | None = None) -> pd.DataFrame:
        """Each shock's share in the forecast errors, on the model's own clock."""
        shocks = self._shocks(self.process.impulse_responses(0).shape[-1])
        return self._by_shock(self.process.variance_decomposition(steps, ordering(order, shocks)), shocks, 1)

    def autocov_decomposition(
        self, nlags: int = 6, order: Sequence[str] | None = None, optimum: int = 0
    ) -> pd.DataFrame:
        """Each observed autocovariance as a sum over the shocks, at the row `optimum` of `optima`.

        Correlated shocks are made orthogonal in `order`. Any measurement error is the column `noise`.
        """
        theta = self._peaks.theta[whole_number(optimum, "optimum", 0, len(self._peaks.theta) - 1)]
        shocks = self._shocks(self.process.impulse_responses(0).shape[-1])
        return decomposition_table(self._problem, theta, nlags, shocks, ordering(order, shocks))

    def wold(self, steps: int = 10) -> pd.DataFrame:
        """Responses of the observed series to their own one-step forecast errors, row by row."""
        return self._by_shock(
            self.observed_process.wold().impulse_responses(steps), list(self.model.series), 0
        )

    def forecast(self, steps: int = 1) -> prediction.Prediction:
        """The observed series in the next rows, with the parameters taken as known."""
        return prediction.forecast(self._problem, self._theta, whole_number(steps, "steps", 1, 10**7))

    def smooth(self, times: Any = None) -> prediction.Prediction:
        """The model's series in every period of its own clock, given all the data.

        In continuous time they are those at the ends of the rows, or at any `times`: dates, or numbers by
        which row t ends at t intervals. White noise in a series is left out, having no value at an instant.
        """
        return prediction.smooth(self._problem, self._theta, times)

    def save(self, path: Location) -> None:
        """Writes the whole fit, with its data, as JSON that `pykernel.load` reads in any later release."""
        from ..export.saved import save

        save(self, path)

    def to_csv(self, path: Location | None = None, alpha: float = 0.05) -> str | None:
        """The estimates and derived quantities as CSV: written to `path`, or else returned."""
        from ..export.sheet import to_csv

        return to_csv(self, path, alpha)

    def to_latex(self, path: Location | None = None, alpha: float = 0.05) -> str | None:
        """The summary as a LaTeX table: written to `path`, or else returned."""
        from ..export.latex import to_latex

        return to_latex(self, path, alpha)

    def to_html(self, path: Location | None = None, alpha: float = 0.05) -> str | None:
        """A report with its figures, as one HTML page: written to `path`, or else returned."""
        from ..export.page import to_html

        return to_html(self, path, alpha)
