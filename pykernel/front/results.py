"""The results of a fit, the same for every model and criterion."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._arrays import Array, one_of, whole_number
from .._cached import cached_property
from .._files import Location
from ..analysis.responses import by_shock, decomposition_table, ordering, shocks_of
from ..engine.lone import Estimate
from ..engine.problem import Problem
from ..export.latex import to_latex
from ..export.saved import save
from ..export.sheet import to_csv
from ..inference import intervals, profile, residuals
from ..inference.delta import of_parameters, wald
from ..inference.fitted import Fit, as_fit
from ..inference.hypotheses import Test
from ..inference.identification import Identification
from ..inference.normal_draws import lacks_curvature, normal_draws
from ..optimize.domains import Values
from ..presentation.account import Account, account_of
from ..presentation.summary import Summary
from ..process.base import Process
from ..process.draws import Seed
from . import restrictions
from .cloud import Cloud
from .dynamics import Dynamics
from .history import History
from .view import View

NO_PROFILE = "there is none to profile. See `conf_int` and `wald_test`"


class Results(History, Dynamics):
    """What `Model.fit` returns.

    params
        The estimates, by name.
    converged
        Whether precise derivatives confirm a maximum. One on a bound or a ridge counts, with a note.
    optima
        Every distinct end of the search, best first.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._fit = fit = as_fit(estimate)
        self.model, self.method, self.cov_type = fit.task.model, fit.task.method, fit.cov_type
        self.fixed, self.converged, self.params = fit.fixed, fit.converged, fit.named(fit.theta)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Results of {self.model!r}: {self.method}, {self._account.headline()}, {state}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _sample(self) -> Problem:
        return self._fit.problem

    @property
    def _theta(self) -> Array:
        return self._fit.theta

    @cached_property
    def _account(self) -> Account:
        return account_of(self._fit)

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors, by name. `notes` gives the reason for any NaN."""
        return self._fit.named(self._fit.errors.values)

    @property
    def identification(self) -> Identification:
        """The rank of the map from the free parameters to what these data reveal, and its flat directions."""
        return self._fit.identification

    @property
    def llf(self) -> float:
        """The full log density at the estimates."""
        return self._fit.llf

    @property
    def nobs(self) -> int:
        """The number of values that the criterion scores, over all series; after GMM, the rows of moments."""
        return self._fit.nobs

    @property
    def df_model(self) -> int:
        """The rank of `identification`. After GMM, no more than the criterion's curved directions."""
        return self._fit.df_model

    @property
    def aic(self) -> float:
        """Akaike's criterion, with `df_model` parameters."""
        return self._fit.information_criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `df_model` parameters and `nobs` values."""
        return self._fit.information_criteria["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, with `df_model` parameters and `nobs` values."""
        return self._fit.information_criteria["hqic"]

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
        return self._account.optima

    @cached_property
    def notes(self) -> list[str]:
        """What to know before the estimates are used: failures, bounds, flat directions, other peaks."""
        return self._account.notes

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance, with NaN wherever `bse` has it."""
        return self._fit.covariance()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals from the standard errors, as the columns `lower` and `upper`."""
        return self._fit.table(alpha)[["lower", "upper"]]

    def profile(self, grid: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """The likelihood with some parameters held at every point of a grid, and the others at their best.

        A row has `llf`, `lr` (twice the fall from this fit's), `converged`, and the other parameters.
        """
        return profile.table(self._fit.likelihood(NO_PROFILE), grid)

    def profile_int(self, names: str | list[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The outermost values that a likelihood-ratio test accepts: `lower`, `upper` and a `note`."""
        return intervals.profile_intervals(self._fit.likelihood(NO_PROFILE), names, alpha)

    def lr_bse(self, names: str | list[str] | Mapping[str, float] | None = None) -> pd.Series:
        """Standard errors that make Wald tests agree with likelihood ratios (Kim 1990, Appendix 2).

        A mapping gives the value to test for each name. Otherwise it is one on each side whose ratio is
        near one: then inf says that one side has no such value, and NaN that neither has.
        """
        return intervals.ratio_errors(self._fit.likelihood(NO_PROFILE), names, self._fit.on_ridges)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as a table, which prints as text and shows as HTML in a notebook."""
        return self._account.summary(alpha)

    def delta(self, function: Callable[[Values], Any]) -> pd.DataFrame:
        """Estimates and standard errors of functions of the parameters, by the delta method.

        `function` takes the parameters as a model's `process` does, and returns a value or a mapping of
        them: `res.delta(lambda p: {"slope": p.beta * p.gamma})`. One that is not identified has NaN.
        So has one that is too rough to differentiate, with a warning.
        """
        return self._fit.delta(function)

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The quantities that the model derives from its parameters, as `delta` gives them."""
        return self._fit.derived

    def wald_test(self, restrictions: Sequence[str] | Mapping[str, float] | Callable[[Values], Any]) -> Test:
        """Tests that the named parameters are all zero, or that some functions, as for `delta`, are.

        A mapping gives each parameter's value under the null.
        """
        if callable(restrictions):
            return wald(self._fit.linearized(restrictions))
        given: Any = [restrictions] if isinstance(restrictions, str) else restrictions
        null = dict(given) if hasattr(given, "keys") else dict.fromkeys(given, 0.0)
        return wald(of_parameters(null, self._fit.space, self._fit.peaks, self._fit.errors.values))

    def compare_lr_test(self, restricted: Results, df: int | None = None) -> Test:
        """The likelihood-ratio test of a nested fit. `df` defaults to the gap in `df_model`."""
        if not isinstance(restricted, Results):
            raise ValueError(f"restricted must be what `fit` returns, not {type(restricted).__name__}")
        return restrictions.likelihood_ratio(self._fit, fit_of(restricted), df)

    def test_restrictions(self) -> pd.DataFrame:
        """Likelihood-ratio tests of this fit against each of the model's `alternatives`, fitted likewise."""
        return restrictions.table(self._fit, restrictions.alternative_fits(self._fit))

    @property
    def objective(self) -> float:
        """What GMM minimised: J under efficient weights, and g' W g under others.

        For autocovariances m, the latter is divided by m' W m, so that it is the share left unexplained.
        """
        return float(self._fit.moment_fit("objective").record.objectives[0])

    @property
    def bandwidth(self) -> float:
        """The bandwidth of GMM's long-run covariance, as `hac` counts it."""
        return self._fit.moment_fit("bandwidth").record.bandwidth

    @property
    def moments(self) -> pd.DataFrame:
        """For each of GMM's moments: its `sample` and `model` values, their `gap`, and the sample's `bse`."""
        return self._fit.moment_fit("moments").moments()

    def j_test(self) -> Test:
        """Hansen's test of the moments that GMM has to spare. Flat directions use up none."""
        return self._fit.moment_fit("the J test").j_test()

    def test_causality(self, caused: str | Sequence[str], causing: str | Sequence[str]) -> Test:
        """The Wald test that some series do not Granger-cause others, in a VAR or VARMA."""
        if not hasattr(self.model, "lags_between"):
            raise ValueError(
                "a Granger test restricts lag coefficients, so it applies only to a VAR or VARMA"
            )
        return self.wald_test(self.model.lags_between(causing, caused))

    @property
    def resid(self) -> pd.DataFrame:
        """Each value's forecast error, given the past and the row's earlier series, over its deviation."""
        return self._fit.residuals()

    def test_serial_correlation(self, lags: int | None = None, *, joint: bool = False) -> pd.DataFrame:
        """The Ljung–Box test on each series of `resid`, or with `joint` Hosking's on all of them together.

        `df` allows for the fitted terms. Where they leave none, there is no p-value: take more lags.
        """
        return self._fit.serial_correlation(lags, joint)

    def test_whiteness(self, orthogonalize: bool = True) -> pd.DataFrame:
        """The Kolmogorov–Smirnov test on the cumulated periodogram of each series of `resid`.

        Without `orthogonalize`, it is on the forecast errors given the past alone.
        """
        if orthogonalize:
            return residuals.cumulated_periodogram(self.resid)
        errors = residuals.forecast_errors(self._fit.problem, self._fit.theta)
        return residuals.cumulated_periodogram(pd.DataFrame(errors, columns=list(self.model.series)))

    @property
    def process(self) -> Process:
        """The estimated process on the model's own clock."""
        return self._fit.problem.structure.process(self._fit.theta[None]).alone()

    @property
    def observed_process(self) -> Process:
        """The estimated process as the data record it, less its mean."""
        return self._fit.problem.process(self._fit.theta[None]).alone()

    def autocov_decomposition(
        self, nlags: int = 6, order: Sequence[str] | None = None, optimum: int = 0
    ) -> pd.DataFrame:
        """Each observed autocovariance as a sum over the shocks, at the row `optimum` of `optima`.

        Correlated shocks are made orthogonal in `order`. Any measurement error is the column `noise`.
        """
        points, shocks = self._fit.peaks.theta, shocks_of(self._sample.structure, self._theta)
        theta = points[whole_number(optimum, "optimum", 0, len(points) - 1)]
        return decomposition_table(self._fit.problem, theta, nlags, shocks, ordering(order, shocks))

    def apply(self, data: Any, *, exog: Any = None, **options: Any) -> View:
        """These estimates on new or longer data, with no new fit: for paths, forecasts and fitted values."""
        return View(self._sample, self._theta).apply(data, exog=exog, **options)

    def bands(self, draws: int = 1000, rng: Seed = 0, *, method: str | None = None) -> Cloud:
        """This fit with the estimates' uncertainty: its responses, paths and forecasts all come with bands.

        method
            "normal" draws the points from `params` and `cov_params()`, where the model has a solution.
            "likelihood" draws them in proportion to the likelihood, which is slower, but also serves on a
            bound. It is the default only for a maximum that has no covariance, as at that region's edge.

        The result's `notes` say what the points leave out.
        """
        if method is None:
            method = "likelihood" if lacks_curvature(self._fit) else "normal"
        if one_of(method, "method", ("normal", "likelihood")) == "normal":
            return Cloud(self._fit, *normal_draws(self._fit, draws, rng))
        from .flat_draws import flat_draws  # which loads scipy.stats

        return Cloud(self._fit, *flat_draws(self._fit, draws, rng))

    def wold(self, steps: int = 10) -> pd.DataFrame:
        """Responses of the observed series to their own one-step forecast errors, row by row."""
        series = self.model.series
        return by_shock(self.observed_process.wold().impulse_responses(steps), series, series, 0)

    def save(self, path: Location) -> None:
        """Writes the whole fit, with its data, as JSON that `pykernel.load` reads in any later release."""
        save(self._account, path)

    def to_csv(self, path: Location | None = None, alpha: float = 0.05) -> str | None:
        """The estimates and derived quantities as CSV: written to `path`, or else returned."""
        return to_csv(self._fit, path, alpha)

    def to_latex(
        self,
        path: Location | None = None,
        alpha: float = 0.05,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str | None:
        """The summary as a LaTeX table: written to `path`, or else returned. `caption` is plain text."""
        return to_latex(
            self.summary(alpha), path, self._account.caption() if caption is None else str(caption), label
        )

    def to_html(self, path: Location | None = None, alpha: float = 0.05) -> str | None:
        """A report with its figures, as one HTML page: written to `path`, or else returned."""
        from ..export.page import to_html

        return to_html(self._account, self, path, alpha)


def fit_of(results: Results) -> Fit:
    return results._fit  # noqa: SLF001  (kept out of users' way, since what they see is promised)


def account_for(results: Results) -> Account:
    return results._account  # noqa: SLF001  (likewise)
