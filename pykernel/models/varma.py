"""Vector autoregressions, with or without a moving average."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import process
from .._arrays import Array, Index, Mask, listed, whole_number
from .._cached import cached_property
from .._kernels import status
from .._linalg import diagonal, eigenvalues
from ..criteria.conditional import Conditional
from ..engine.nesting import UNEXAMINED, excess_wald
from ..engine.problem import Problem
from ..engine.starts import filled, mean_square
from ..engine.structure import Linearized, Structure
from ..front.model import Model, keeps_process, structure_of
from ..optimize.domains import Covariance, Parameter, Values
from ..optimize.examine import CONVERGED, Peaks
from ..process.wold import steady_filter
from .shared.least_squares import LeastSquares
from .shared.regression import as_lags, covariance, damped, lagged, largest_root, regress

if TYPE_CHECKING:
    from ..inference.fitted import Fit

# Below a peak, within which a nested model is fitted in full. Where roots nearly cancel, a climb may all but
# stop and then gain many units more. One toward a single peak crosses no such plateau.
MARGIN, SINGLE_MARGIN = 20.0, 1.0
INVERTIBLE = 0.95  # the modulus of a moving-average root, past which a peak is likely to be one of many


def _mirrored(ar: Array, rare: Mask) -> Array:
    """Each `rare` series (sets, n) follows its own first lag, and moves the others by its lags in reverse.

    Sparse observations hardly tell the sign of a series' quick movements, so there may be a peak for each.
    """
    own = np.zeros_like(ar)
    own[:, 0] = ar.sum(axis=1) * np.eye(ar.shape[-1])
    return damped(np.where(rare[:, None, :, None], own, np.where(rare[:, None, None], ar[:, ::-1], ar)))


class VARMA(Model):
    """y(t) = A1 y(t - 1) + ... + e(t) + M1 e(t - 1) + ..., where y is the series less their trend.

    `series` is their names or their number, and `order` the numbers of A and M matrices. As in
    statsmodels, `L1.x.y` is the coefficient on x's first lag in the equation of y, and `L1.e(x).y` that
    on x's last error. `zeros` names coefficients to leave out. By default there is a mean.
    """

    def __init__(
        self,
        series: int | Sequence[str],
        order: tuple[int, int] = (1, 1),
        *,
        zeros: Sequence[str] = (),
        trend: str = "c",
        **options: Any,
    ) -> None:
        if isinstance(series, int | np.integer):
            series = [f"y{i + 1}" for i in range(whole_number(series, "series", 1, 100))]
        self.series = self.shocks = [series] if isinstance(series, str) else [str(name) for name in series]
        super().__init__(trend=trend, **options)
        if np.shape(order) != (2,):
            raise ValueError(f"order must be a pair of lag counts, such as (1, 1), not {order!r}")
        self.order = (
            whole_number(order[0], "the AR order", 0, 400),
            whole_number(order[1], "the MA order", 0, 400),
        )
        names = self.series
        whole_number(sum(self.order) * len(names) ** 2, "the number of coefficients", 0, 100_000)
        terms = [
            [(f"L{lag + 1}.{form.format(cause)}.", cause) for cause in names]
            for form, count in zip(("{}", "e({})"), self.order, strict=True)
            for lag in range(count)
        ]
        self.lag_terms = [
            (term + effect, cause, effect) for row in terms for effect in names for term, cause in row
        ]
        labels = [label for label, _, _ in self.lag_terms]
        if unknown := [name for name in zeros if name not in labels]:
            raise ValueError(f"zeros names {listed(unknown)}, but the coefficients are {listed(labels)}")
        self._zeros = tuple(zeros)
        self._kept = np.array([i for i, label in enumerate(labels) if label not in zeros], np.intp)
        pairs = Covariance("cov", len(names)).pairs
        entries = [f"var.{names[i]}" if i == j else f"cov.{names[i]}.{names[j]}" for i, j in pairs]
        self._cov = Covariance("cov", len(names), names=entries)
        self.parameters = [
            Parameter("lags", names=[labels[i] for i in self._kept]),
            self._cov,
        ]

    def _matrices(self, p: Values) -> tuple[Array, Array]:
        coefficients, n = p.lags, len(self.series)
        if len(self._kept) < len(self.lag_terms):
            coefficients = np.zeros((len(p.lags), len(self.lag_terms)))
            coefficients[:, self._kept] = p.lags
        stack = coefficients.reshape(len(coefficients), sum(self.order), n, n)
        return stack[:, : self.order[0]], stack[:, self.order[0] :]

    def _flat(self, ar: Array, ma: Array) -> Array:
        every = np.concatenate([ar, ma], axis=1).reshape(len(ar), -1)
        return every[:, self._kept] if self._zeros else every

    def process(self, p: Values) -> process.VARMA:
        return process.VARMA(*self._matrices(p), p.cov)

    def coefficients_of(self, form: Any) -> Array:
        """The coefficients and covariance of a lone VARMA process of this order."""
        return np.concatenate([self._flat(form.ar[None], form.ma[None])[0], self._cov.entries(form.cov)])

    def _units(self) -> Array:
        """How much each series' sampling magnifies a persistent process, roughly."""
        return np.array([max(abs(rule.weights(self.N).sum()), 1) for rule in self._rules])

    def starts(self, data: Array) -> Sequence[Mapping[str, ArrayLike]]:
        y = filled(data) / self._units()
        (sets, T, n), (lags, q) = y.shape, self.order
        variances = mean_square(y)[..., None] * np.eye(n)
        skip = min(lags, T - 1)
        # Roots near one leave the lags all but collinear, and any shrinking of them then ruins the fit.
        X, ample = lagged(y, skip, skip), 3 * n * lags < T
        coefficients = regress(y[:, skip:], X, ridge=1e-20 if ample else 1e-6)[0]
        ar, no_ma = np.zeros((sets, lags, n, n)), np.zeros((sets, q, n, n))
        ar[:, :skip] = damped(as_lags(coefficients, n), max(0.98, 1 - 0.5 / T) if self.N == 1 else 0.98)
        errors = y[:, skip:] - X @ ar[:, :skip].swapaxes(1, 2).reshape(sets, n, -1).mT
        points = [(ar, no_ma, covariance(errors))]

        if q and 3 * n * (long := lags + q + 2) + q < T:  # Hannan and Rissanen's two regressions
            errors = regress(y[:, long:], lagged(y, long, long), ridge=1e-6)[1]
            X = np.concatenate([lagged(y, lags, long + q), lagged(errors, q, q)], axis=-1)
            coefficients, errors = regress(y[:, long + q :], X, ridge=1e-3)
            both = as_lags(coefficients, n)
            points.append((damped(both[:, :lags]), -damped(-both[:, lags:], 0.9), covariance(errors)))
        if self.N > 1 or len(self._kept) < len(self.lag_terms) or np.isnan(data).any():
            persistent = np.zeros_like(ar)
            persistent[:, :1] = 0.5 ** (1 / self.N) * np.eye(n)
            points.append((persistent, no_ma, variances / self.N))
        if lags > 1 and (spacing := T / np.maximum((~np.isnan(data)).sum(axis=1), 1)).max() > 1.5 and n > 1:
            ar, _, cov = points[0]
            points.append((_mirrored(ar, spacing > 1.5), no_ma, cov * np.eye(n) * spacing[:, None] ** 2))
        return [
            {"lags": self._flat(ar, ma), "cov": cov * (1 + 1e-6 * np.eye(n)) + 1e-15 * variances}
            for ar, ma, cov in points
        ]

    def _advice(self) -> dict[str, Any]:
        return {
            "scales": self._scales,
            "linearized": self._linearized if self._as_defined else None,
            "forecast_errors": "cov",
            "canonical": self._canonical,
            "closed_form": self._closed_form,
            "nested": self._nested,
            "remarks": self._remarks,
        }

    @cached_property
    def _pattern(self) -> tuple[tuple[Mask, Mask], Array]:
        """What moves in the state space, and how many elements of its matrix each covariance is."""
        n, (lags, q) = len(self.series), self.order
        in_A = np.zeros((n * max(lags, q + 1),) * 2, bool)
        in_A[: lags * n, :n] = True
        return (in_A, np.zeros((n, len(in_A)), bool)), self._cov.entries(2 - np.eye(n))

    def _linearized(self, theta: Array) -> Linearized:
        p = Values(self._space, theta)
        own, (moving, twice) = self.process(p), self._pattern

        def pull(slopes: Sequence[Array], dmean: Array) -> Array:
            ar, ma, cov = slopes
            parts = self._flat(ar, ma), twice * self._cov.entries(cov), dmean.reshape(len(theta), -1)
            return np.concatenate([*parts, np.zeros((len(theta), len(self._noisy)))], axis=1)

        return Linearized(own, p["_mean"], moving, pull)

    def _scales(self, data: Array) -> Mapping[str, ArrayLike]:
        size = np.sqrt(mean_square(data)) / self._units()
        ratios = (size[:, :, None] / size[:, None, :]).reshape(len(size), -1)
        return {"lags": np.tile(ratios, sum(self.order))[:, self._kept]}

    def _closed_form(self, problem: Problem, robust: bool) -> Peaks | None:
        """Least squares, for the conditional likelihood of an unrestricted VAR that is observed as it is."""
        criterion, (lags, q) = problem.criterion, self.order
        restricted = len(self._kept) < len(self.lag_terms) or not self._as_defined
        restricted |= bool(np.isfinite([self._space.low, self._space.high])[:, : len(self._kept)].any())
        if q or restricted or not (isinstance(criterion, Conditional) and problem.plain):
            return None
        y = problem.values
        skip = y.shape[1] - criterion.nobs(problem.specimen) // len(self.series)
        found = LeastSquares(y, lags, skip, problem.terms if self._deterministic.terms else None)
        if not problem.panel.batch:
            if not found.regular[0]:
                return None  # the search names the coefficients that collinear regressors leave open
            if found.redundant.any():
                code = status.SINGULAR + status.SERIES * int(found.redundant.argmax())
                raise ValueError(status.cause(code, problem.panel.names or self.series))
        return found.peaks(robust)

    @property
    def _as_defined(self) -> bool:
        """False for a subclass that has changed the process or its parameters."""
        return keeps_process(self, VARMA.process) and [domain.name for domain in self.parameters] == [
            "lags",
            "cov",
        ]

    def _nested(self, problem: Problem, peaks: Peaks) -> list[tuple[Structure, Index, Array]]:
        """One lag fewer on either side. An autoregression that is observed as it is has a single peak."""
        (lags, q), plain = self.order, problem.plain and problem.panel.complete
        if not self._as_defined or (plain and not q):
            return []
        blocks = self._kept // len(self.series) ** 2
        beaten, far = np.zeros((2, len(peaks.value)), bool), peaks.outcome == UNEXAMINED
        if plain and q == 1:
            # The first start is the autoregression's own estimate, so only a slight gain leaves any doubt,
            # and only for a peak that is itself of interest.
            beaten[1] = far.all() or far | (excess_wald(peaks, np.flatnonzero(blocks == lags)) > 10)
        if plain and self.order == (1, 1) and not far.all():
            # A first-order moving average has no second response. The Wald test alone would not do: roots
            # that nearly cancel deceive it, as they deceive any such test at higher orders.
            ar, ma = (matrices[:, 0] for matrices in self._matrices(Values(self._space, peaks.theta)))
            second = np.abs(eigenvalues(ar @ (ar + ma))).max(axis=1) ** 2 * problem.values.shape[1]
            beaten[0] = (second > 30) & (excess_wald(peaks, np.flatnonzero(blocks == 0)) > 40)
        return [
            (
                structure_of(self._of_order(order)),
                np.flatnonzero(~sure),
                self._margins(problem, peaks, plain and not order[1]),
            )
            for order, sure in zip(((lags - 1, q), (lags, q - 1)), beaten, strict=True)
            if min(order) >= 0 and not sure.all()
        ]

    def _margins(self, problem: Problem, peaks: Peaks, single: bool) -> Array:
        """Nothing is given up below a peak that is itself in doubt.

        Nor in the conditional likelihood, which rises on narrow ridges where it is not invertible.
        """
        if single or isinstance(problem.criterion, Conditional):
            return np.full(len(peaks.value), SINGLE_MARGIN if single else np.inf)
        sound = (peaks.outcome == CONVERGED) | (peaks.outcome == UNEXAMINED)
        ma = self._matrices(Values(self._space, peaks.theta))[1]
        return np.where(sound & (largest_root(-ma) < INVERTIBLE), MARGIN, np.inf)

    def _of_order(self, order: tuple[int, int]) -> VARMA:
        model = VARMA(
            self.series,
            order,
            N=self.N,
            sampling=list(self._rules),
            measurement_error=[self.series[i] for i in self._noisy],
            trend=self._deterministic.trend,
            seasonal=self._deterministic.seasonal,
        )
        zeros = [label for label, _, _ in model.lag_terms if label in self._zeros]
        return model.replace(zeros=zeros) if zeros else model

    def _canonical(self, theta: Array) -> Array:
        """The invertible moving average with the same autocovariances."""
        p = Values(self._space, theta)
        ar, ma = self._matrices(p)
        if not self.order[1] or len(self._kept) < len(self.lag_terms):
            return theta
        if not len(at := np.flatnonzero(largest_root(-ma) > 1 + 1e-5)):
            return theta
        system = process.VARMA(None, ma[at], p.cov[at]).state_space()
        gain, cov, codes = steady_filter(system)
        twin = np.concatenate(
            [self._flat(ar[at], gain[:, : -len(self.series)].reshape(ma[at].shape)), self._cov.entries(cov)],
            axis=1,
        )
        out = theta.copy()
        out[at[codes == 0], : twin.shape[1]] = twin[codes == 0]
        return out

    def lags_between(self, causing: str | Sequence[str], caused: str | Sequence[str]) -> list[str]:
        causes, effects = ([names] if isinstance(names, str) else list(names) for names in (causing, caused))
        if unknown := [name for name in causes + effects if name not in self.series]:
            raise ValueError(f"the test names {listed(unknown)}, but the series are {listed(self.series)}")
        if set(causes) & set(effects):
            raise ValueError("a series cannot be both caused and causing")
        return [
            label
            for label, cause, effect in (self.lag_terms[i] for i in self._kept)
            if cause in causes and effect in effects
        ]

    def _remarks(self, fit: Fit) -> list[str]:
        ar, ma = self._matrices(Values(self._space, fit.theta[None]))
        out = []
        if (root := largest_root(ar)[0]) >= 1 and not fit.trends.any():
            out.append(f"Non-stationary: an autoregressive root has modulus {root:.4g}.")
        if abs(largest_root(-ma)[0] - 1) < 1e-3:
            out.append(
                "On a bound: a moving-average root has modulus 1, where standard errors are not to be "
                "trusted."
            )
        if all(self.order):
            out += self._common_factor(fit, ar, ma)
        return out

    def _common_factor(self, fit: Fit, ar: Array, ma: Array) -> list[str]:
        """Warns of a root that both polynomials nearly share, in the same combination of the equations."""
        n, size = len(self.series), np.sqrt(diagonal(Values(self._space, fit.theta).cov))
        if fit.peaks.flat[0].any() or not size.all():
            return []
        transition = process.VARMA(ar[0], None, np.eye(n)).state_space().transition
        roots = eigenvalues(transition[: ar[0].size // n, : ar[0].size // n])
        sides = [np.concatenate([np.eye(n)[None], lags[0] * size / size[:, None]]) for lags in (-ar, ma)]
        both = np.concatenate([np.tensordot(np.vander(roots, len(side)), side, 1) for side in sides], axis=-1)
        gaps = np.linalg.svd(both, compute_uv=False)[:, -1]
        # Roughly the likelihood ratio against their cancelling, and its 99.9% point, given the search.
        if (fit.nobs / n * gaps**2 / np.maximum(1 - np.abs(roots) ** 2, 0.1)).min() > 14:
            return []
        names = self.param_names[: len(self._kept)]
        cov = fit.covariance().loc[names, names].to_numpy()
        if not np.isfinite(cov).all():
            return []
        errors = np.sqrt(diagonal(cov))
        weakest = np.abs(np.linalg.eigh(cov / np.outer(errors, errors))[1][:, -1])
        involved = ", ".join(
            name for name, weight in zip(names, weakest, strict=True) if weight > 0.4 * weakest.max()
        )
        return [
            f"Nearly flat direction: {involved}. An autoregressive and a moving-average root are "
            "too close for this sample to tell. If they cancel, these are not identified; try a lower order."
        ]


class VAR(VARMA):
    """A VARMA with no moving average. `fit(data, method="conditional")` is least squares."""

    def __init__(self, series: int | Sequence[str], lags: int = 1, **options: Any) -> None:
        super().__init__(series, (lags, 0), **options)
