"""A model whose observations have a regression added: y(t) = b x(t) + what the model alone would give.

The regressors join the deterministic terms, and their coefficients follow the model's own parameters. The
model itself never sees them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Mask, listed
from ..data.exog import Exog, Rows, for_data
from ..data.panel import Panel
from ..optimize.domains import Parameter, Space, Values
from ..process.base import Process
from ..sampling.rules import Sampling
from .deterministic import Deterministic
from .structure import Linearized, Structure, Variables
from .timekeeping import Rules


@dataclass(frozen=True)
class _WithRegressors(Deterministic):
    """Regressors have values only in the rows of the data, so on the model's own clock they count as zero."""

    own: Deterministic
    others: tuple[str, ...]

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.own.terms, *self.others)

    def names(self, series: Sequence[str]) -> list[str]:
        return self.own.names(series)

    def at(self, times: Array, first_season: int) -> Array:
        zeros = np.zeros((*times.shape, len(self.others)))
        return np.concatenate([self.own.at(times, first_season), zeros], axis=-1) if self.own.terms else zeros


@dataclass(frozen=True)
class _Widening:
    """The model's advice, for points that end in the regressors' coefficients."""

    bare: Structure
    exog: Exog

    def own(self, theta: Array) -> Array:
        return np.ascontiguousarray(theta[..., : len(self.bare.space.names)])

    def values(self, p: Values) -> Values:
        return Values(self.bare.space, self.own(p[...]))

    def _with(self, means: Array | None, theta: Array) -> Array:
        terms, (p, count) = len(self.bare.trend.terms), self.exog.enters.shape
        out = np.zeros((len(theta), p, terms + count))
        if terms:
            assert means is not None
            out[..., :terms] = means.reshape(-1, p, terms)
        out[..., terms:][:, self.exog.enters] = theta[:, len(self.bare.space.names) :]
        return out

    def mean_terms(self, p: Values) -> Array:
        return self._with(
            self.bare.advice.mean_terms(self.values(p)) if self.bare.trend.terms else None, p[...]
        )

    def linearized(self, theta: Array) -> Linearized:
        assert self.bare.advice.linearized is not None
        found, terms = self.bare.advice.linearized(self.own(theta)), len(self.bare.trend.terms)

        def pull(slopes: Sequence[Array], dmean: Array) -> Array:
            own = found.pull(slopes, np.ascontiguousarray(dmean[..., :terms]))
            return np.hstack([own, dmean[..., terms:][:, self.exog.enters]])

        return found._replace(mean_terms=self._with(found.mean_terms, theta), pull=pull)

    def diagnose(self, p: Values) -> None:
        self.bare.diagnose(self.values(p))


def step_of(regressor: Array, span: int) -> int:
    """How many rows each of its values covers, in a series whose observations cover `span`."""
    step = int(np.gcd.reduce(np.diff(np.flatnonzero(~np.isnan(regressor))), initial=0)) or span
    return 1 if span % step else step


def over_span(x: Array, rule: Sampling) -> Array:
    """A series' regressors (rows, count), each over the rows that one of its observations covers.

    That is their sum for a sum, the last for a point, and else their mean. A regressor that has a value only
    in every so many rows is taken at that frequency.
    """
    if (span := rule.span or 1) == 1 or rule.instant:
        return x
    out = np.full(x.shape, np.nan)
    for column, given in zip(out.T, x.T, strict=True):
        lags = range(0, span, step_of(given, span))
        if len(given) > lags[-1]:
            total = sum(given[lags[-1] - lag : len(given) - lag] for lag in lags)
            column[lags[-1] :] = total if rule.kind == "sum" else total / len(lags)
    return out


@dataclass(frozen=True, eq=False, kw_only=True)
class Regressed(Structure):
    widening: _Widening

    @property
    def bare(self) -> Structure:
        return self.widening.bare

    def started(self, initialization: str | None) -> Structure:
        bare = self.bare.started(initialization)
        return self if bare is self.bare else regressed(bare, self.exog)

    def process(self, theta: Array) -> Process:
        return self.bare.process(self.widening.own(theta))

    def derived(self, p: Values) -> Mapping[str, ArrayLike]:
        return self.bare.derived(self.widening.values(p))

    @property
    def variables(self) -> Variables:
        found, own = self.bare.variables, self.widening.own
        if (means := found.means) is not None:
            found = found._replace(means=lambda theta: means(own(theta)))
        if (growth := found.growth) is not None:
            found = found._replace(growth=lambda theta: growth(own(theta)))
        return found._replace(process=lambda theta: found.process(own(theta)))

    def regressors(self, first_season: int, rules: Rules, T: int) -> Array:
        """With NaN where a regressor is not known."""
        exog = self.widening.exog
        x = exog.rows(T)
        if any(rule.span for rule in rules):
            every = exog.rows(max(T, len(exog.values)))  # so that its frequency does not depend on T
            x = np.stack([over_span(every[:, i], rule)[:T] for i, rule in enumerate(rules)], axis=1)
            x = np.where(exog.enters, x, 0)
        if (inflation := self.timing.inflation(T)) is not None:
            x = x / inflation[..., None]
        if (own := self.bare.regressors(first_season, rules, T)) is None:
            return x
        return np.concatenate([np.broadcast_to(own, (T, *own.shape[1:])), x], axis=-1)


def regressed(structure: Structure, exog: Exog | None) -> Structure:
    """The same model with these regressors, in place of any that it has."""
    bare = structure.bare
    if exog is None:
        return bare
    labels = exog.labels(bare.model.series)
    if taken := [label for label in labels if label in bare.space.position or labels.count(label) > 1]:
        raise ValueError(
            f"a regressor's coefficient would be named {taken[0]!r}, as another parameter is: rename the "
            "regressor"
        )
    widening, advice = _Widening(bare, exog), bare.advice
    linearized = widening.linearized if advice.linearized else None
    changes: dict[str, Any] = {
        "space": Space([*bare.space.domains, Parameter("_exog", names=labels)]),
        "trend": _WithRegressors(
            bare.trend.trend, bare.trend.seasonal, bare.trend, exog.names, demeaned=bare.trend.demeaned
        ),
        "diagnose": widening.diagnose,
        # The lags of the errors multiply the coefficients, so not even a VAR is linear in its parameters.
        "advice": replace(advice, mean_terms=widening.mean_terms, linearized=linearized, closed_form=None),
        "exog": exog,
    }
    return Regressed(
        **{part.name: getattr(bare, part.name) for part in fields(bare)} | changes, widening=widening
    )


def by_series(exog: Any, panel: Panel, series: Sequence[str]) -> Any:
    """A mapping may call a series by the name of its column in the data."""
    if not isinstance(exog, Mapping):
        return exog
    own = {name: to for name, to in zip(panel.names or series, series, strict=True) if name not in series}
    return {key if own.get(key) in exog else own.get(key, key): part for key, part in exog.items()}


def rows_of(panel: Panel) -> Rows:
    return Rows(panel.values.shape[1], panel.index, set(panel.spans or ()) - {1})


def panel_with(structure: Structure, data: Any, exog: Any) -> Panel:
    """The data and their regressors. A structure that has some already takes the same ones, by name."""
    panel, like = structure.panel(data), structure.exog
    if exog is not None:
        series = structure.model.series
        return replace(
            panel, exog=for_data(by_series(exog, panel, series), series, rows_of(panel), data, like)
        )
    if like is not None and panel.exog is None:
        raise ValueError(f"the fit has the regressors {listed(like.names)}: give their values too, as exog=")
    return panel


def known_design(design: Array, panel: Panel, structure: Structure) -> Array:
    """With zeros for the regressors that are not known, which they may be only where a series is missing."""
    if not (unknown := np.isnan(design)).any():
        return design
    if (needed := unknown & panel.seen[..., None]).any():
        row, i, j = np.argwhere(needed)[0].tolist()
        where = f"row {row}" if panel.index is None else panel.index[row]
        series, others = structure.model.series[i], int(needed[:, i, j].sum()) - 1
        raise ValueError(
            f"the regressor {structure.trend.terms[j]!r} is missing (NaN) for the observation of "
            f"{series!r} at {where}{f', and for {others} more' * bool(others)}. Give it a value in every row "
            "that an observation covers, or make that a gap. To keep it out of a series, give exog as a "
            "mapping by series"
        )
    return np.where(unknown, 0, design)


def due_after(panel: Panel, steps: int) -> Mask:
    """(T + steps, p): where each series would next be recorded, at the rhythm that it has kept."""
    T, p = panel.values.shape[1:]
    due = np.zeros((T + steps, p), bool)
    for i, there in enumerate(map(np.flatnonzero, panel.seen.T)):
        step = int(np.gcd.reduce(np.diff(there), initial=0)) or 1
        due[T:, i] = (np.arange(T, T + steps) - there[-1:].sum()) % step == 0
    return due


def require_future(design: Array, panel: Panel, structure: Structure, due: Mask) -> None:
    """Wherever a value is `due`, in the rows of the data or after them."""
    from ..data.calendar import future_labels

    if not (unknown := np.isnan(design) & due[..., None]).any():
        return
    T, row = panel.values.shape[1], int(np.nonzero(unknown)[0][0])
    names = listed([structure.trend.terms[j] for j in np.unique(np.nonzero(unknown)[2])])
    if row < T:
        raise ValueError(
            f"there is no value of {names} for {f'row {row}' if panel.index is None else panel.index[row]}, "
            "where one of the series is awaited: give it in the exog that goes with the data"
        )
    labels = future_labels(panel.index, T, len(design) - T)
    word = "row " * (labels.dtype.kind in "iu" and labels[0] == T)
    steps = f"each of the {len(labels)} steps from {labels[0]} to {labels[-1]}" if len(labels) > 1 else "it"
    raise ValueError(
        f"a forecast needs the regressors' future, but there is no value of {names} for {word}"
        f"{labels[row - T]}. Give exog=, with a row for {steps}"
    )
