"""The parametric bootstrap: a Monte Carlo study at the estimates, on samples shaped like the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Index, one_of, probability
from .._cached import cached_property
from ..front.cloud import Cloud
from ..front.results import Results, fit_of
from ..front.timing_profile import timing_profile
from ..inference.fitted import Fit
from ..inference.normal_draws import heights_at
from ..optimize.examine import AT_EDGE, FAILURES
from ..process.draws import Seed
from .plan import replication_numbers
from .runner import Runner
from .streams import Distribution, distribution, root_seed
from .study import Study, distinct_labels
from .units import Cell, Estimator, Source

SAME_HEIGHT = 1e-6  # statistics closer than the optimiser's precision count as equal


@dataclass(frozen=True)
class BootstrapTest:
    """`pvalue` is (1 + draws at least as large) / (1 + used), and `pvalue_se` its Monte Carlo error."""

    statistic: float
    pvalue: float
    pvalue_se: float
    used: int
    failed: int


def _test(statistic: float, draws: Array) -> BootstrapTest:
    used = draws[np.isfinite(draws)]
    if not len(used):
        raise ValueError("no replication converged, so the bootstrap has nothing to compare with")
    pvalue = float(1 + (used >= statistic - SAME_HEIGHT).sum()) / (1 + len(used))
    error = (pvalue * (1 - pvalue) / len(used)) ** 0.5
    return BootstrapTest(float(statistic), pvalue, error, len(used), len(draws) - len(used))


def _estimator(results: Results) -> Estimator:
    """As the data were fitted, with their estimates as one more start."""
    fit, cov_type = fit_of(results), "sandwich" if results.cov_type == "sandwich" else "hessian"
    arguments = {"method": results.method, "fixed": results.fixed, "cov_type": cov_type, **fit.task.options}
    return replace(Estimator.of(results.model, arguments, fit.problem.exog), also=fit.theta)


def _column(study: Study, name: str) -> Array:
    """(estimators, replications), with NaN for a fit that failed."""
    values = study.table[name].where(study.table["converged"]).to_numpy()
    return values.reshape(-1, study.table["replication"].nunique())


def _less_bias(fit: Fit, points: Array) -> Array:
    """Kilian's (1998) correction, without its second bootstrap.

    The points hold the bias twice: as estimates, and from being simulated at estimates. It is measured by
    the median, since a weakly identified parameter has wild ones. Each point moves as far as it can.
    """
    space, out, waiting = fit.space, points.copy(), np.arange(len(points))
    shift = 2 * (fit.theta - np.median(points, axis=0))
    shift[fit.peaks.on_bound[0] | fit.errors.unidentified] = 0
    for share in np.linspace(1, 0, 10, endpoint=False):
        moved = points[waiting] + share * shift
        moved = np.where((moved > space.low) & (moved < space.high), moved, points[waiting])
        good = np.array(space.valid(moved))
        if good.any():
            with np.errstate(all="ignore"):
                good[good] = np.isfinite(heights_at(fit, moved[good]))
        out[waiting[good]], waiting = moved[good], waiting[~good]
        if not len(waiting):
            break
    return out


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """What `bootstrap` returns. Each method runs the fits that it needs, and leaves out any that fail."""

    _results: Results
    _replications: Index
    _seed: int
    _shocks: Distribution
    _runner: Runner

    def __repr__(self) -> str:
        return f"<Bootstrap of {self._results.model!r}: {len(self._replications)} replications>"

    def _run(self, truth: Results, fits: Sequence[Results]) -> Study:
        try:
            panel, theta = fit_of(truth).problem.panel, fit_of(truth).theta
            source = Source(
                truth.model, theta, panel.values.shape[1], self._seed, self._shocks, panel, panel.exog
            )
            if (problem := fit_of(truth).problem).criterion.diffuse:
                source = replace(source, initialization="diffuse", initial=panel.values[0])
            source = replace(source, error_variances=problem.options.get("error_variances"))
            source.samples(self._replications[:1])
        except ValueError as error:
            raise ValueError(f"the bootstrap cannot simulate from these estimates: {error}") from None
        cells = [Cell(source, _estimator(fit)).checked() for fit in fits]
        labels = distinct_labels([{"estimator": at} if len(fits) > 1 else {} for at in range(len(fits))])
        return Study(labels, cells, *self._runner.run(cells, self._replications.copy()))

    @cached_property
    def study(self) -> Study:
        """Every replication, with the count of failures and the bias."""
        return self._run(self._results, [self._results])

    @property
    def params(self) -> pd.DataFrame:
        """The estimates in the replications that converged."""
        if not self.study.converged.any():
            raise ValueError("no replication converged: see `.study.table`")
        return self.study.params[self.study.converged]

    @property
    def bse(self) -> pd.Series:
        return self.params.std()

    def conf_int(self, alpha: float = 0.05, kind: str = "percentile") -> pd.DataFrame:
        """Intervals by the "percentile", "basic" or "studentized" method. The last needs standard errors."""
        tail = probability(alpha, "alpha") / 2
        one_of(kind, "kind", ("percentile", "basic", "studentized"))
        centre, draws = self._results.params, self.params
        if kind == "studentized":
            draws = centre - (draws - centre) / self.study.bse[self.study.converged] * self._results.bse
        elif kind == "basic":
            draws = 2 * centre - draws
        return draws.quantile([tail, 1 - tail]).T.set_axis(["lower", "upper"], axis=1)

    def bands(self, *, corrected: bool = True) -> Cloud:
        """The fit, whose responses, paths and forecasts all come with bands from these replications.

        Each replication's estimates are applied to the original data. They are first `corrected` for bias.
        Those that ended at the edge of the region with a solution count too: they are one tail of the rest.
        """
        fit, study = fit_of(self._results), self.study
        at_edge = (study.table["outcome"] == FAILURES[AT_EDGE]).to_numpy()
        kept = study.converged.to_numpy() | at_edge
        points, notes = (study.params[kept] if kept.any() else self.params).to_numpy(), []
        if lost := int((~kept).sum()):
            notes.append(f"{lost:,} of the {len(kept):,} replications did not converge, and are left out.")
        if at_edge.any():
            notes.append(
                f"{at_edge.sum():,} of the {len(kept):,} replications ended at the edge of the region with a "
                "solution, and count as they are."
            )
        return Cloud(fit, _less_bias(fit, points) if corrected else points, notes)

    def impulse_responses(
        self,
        steps: int = 10,
        orthogonalize: bool = False,
        order: Sequence[str] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The responses under `estimate`, and pointwise percentile bands under `lower` and `upper`."""
        probability(alpha, "alpha")
        found = self.bands(corrected=False).impulse_responses(steps, orthogonalize, order)
        ends = found.conf_int(alpha)
        tables = {"estimate": found.predicted_mean, "lower": ends["lower"], "upper": ends["upper"]}
        return pd.concat(tables, axis=1)

    def compare_lr_test(self, restricted: Results) -> BootstrapTest:
        """The likelihood-ratio test of another fit against this one, on samples drawn from that one.

        It needs no degrees of freedom, so the restriction may lie on a bound.
        """
        statistic = self._results.compare_lr_test(restricted, df=1).statistic
        full, nested = _column(self._run(restricted, [self._results, restricted]), "llf")
        return _test(statistic, 2 * np.maximum(full - nested, 0))

    def j_test(self) -> BootstrapTest:
        """The test of the overidentifying restrictions, after GMM."""
        return _test(self._results.j_test().statistic, _column(self.study, "j_statistic")[0])

    def timing_set(self, N: Iterable[int] = range(1, 13), alpha: float = 0.05) -> pd.DataFrame:
        """A confidence set for the clock: `included` marks each N that a bootstrap test does not reject.

        The statistic is the likelihood ratio of N against the best of all those given. Its distribution
        comes from samples drawn at N's own estimates and fitted on every clock: reps × len(N)² fits.
        """
        level, results = probability(alpha, "alpha"), self._results
        if results.method == "gmm":
            raise ValueError("the confidence set for N compares likelihoods, so it does not apply after GMM")
        panel, arguments = fit_of(results).problem.panel, _estimator(results).arguments
        profile = timing_profile(results.model, panel, N, progress=False, **arguments)
        fits = list(profile.fits.values())
        best, rows = max(fit.llf for fit in fits), []
        for at, fit in enumerate(fits):
            heights = _column(self._run(fit, fits), "llf")
            test = _test(2 * (best - fit.llf), 2 * (heights.max(axis=0) - heights[at]))
            rows.append({"llf": fit.llf, **vars(test), "included": test.pvalue > level})
        return pd.DataFrame(rows, profile.table.index)


def bootstrap(
    results: Results,
    reps: int = 999,
    rng: Seed = 0,
    *,
    shocks: str | Distribution = "normal",
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refits samples drawn from the estimates, each with the data's own dates and gaps.

    The keywords are those of `monte_carlo`.
    """
    if not isinstance(results, Results):
        raise ValueError(f"results must be what `fit` returns, not {type(results).__name__}")
    if not results.converged:
        raise ValueError("the fit has not converged, so its estimates are nothing to bootstrap from")
    runner = Runner(threads, None, client, progress)
    return Bootstrap(results, replication_numbers(reps), root_seed(rng), distribution(shocks), runner)
