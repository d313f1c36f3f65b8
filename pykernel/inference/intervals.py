"""Intervals and standard errors from likelihood ratios, which need no Hessian."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, probability
from ..engine.checks import checked_fixed
from ..engine.lone import Estimate
from ..optimize.examine import CONVERGED
from .profile import HIGHER, chosen, from_optima, summits

ENDLESS = 1e4  # times its size, at which a parameter that is not yet rejected is taken to be unbounded
TOLERANCE = 1e-4  # in the root of the likelihood ratio
MAX_TRIALS = 30


class _Line:
    """One parameter on a scale t where the root of the likelihood ratio is more nearly straight."""

    def __init__(self, fit: Estimate, name: str) -> None:
        space = fit.space
        self.at = at = space.position[name]
        self.low, self.high, estimate = space.low[at], space.high[at], fit.theta[at]
        self.size = min(max(abs(estimate), fit.scale[at]), self.high - self.low)
        self.bound = self.low if math.isfinite(self.low) else self.high
        self.sign = math.isfinite(self.low) - math.isfinite(self.high)  # of the way from a lone bound
        self.offset = 1e-4 * min(abs(estimate - self.bound), fit.scale[at]) or 0.1 * self.size
        error = fit.peaks.errors()[0, at]
        self.error = min(error, self.size) if error > 0 else 0.1 * self.size

    def t(self, value: float) -> float:
        if self.sign:
            return self.sign * math.log1p(abs(value - self.bound) / self.offset)
        return math.asinh(value / self.size)

    def value(self, t: float) -> float:
        if self.sign:
            found = self.bound + self.sign * self.offset * math.expm1(self.sign * t)
        else:
            found = self.size * math.sinh(t)
        return float(min(max(found, self.low), self.high))


class _Point(NamedTuple):
    value: float
    root: float  # of the likelihood ratio
    theta: Array
    converged: bool


class _End:
    """The search for one end: outward until a value is rejected, then by false position."""

    def __init__(self, line: _Line, side: int, origin: _Point, target: float, endless: bool) -> None:
        self.line, self.side, self.target = line, side, target
        self.limit = line.high if side > 0 else line.low
        self.inside = origin
        self.outside: _Point | None = None
        reach = line.t(max(min(origin.value + side * target * line.error, line.high), line.low))
        self.step = self.unit = min(max(abs(reach - line.t(origin.value)), 1e-12), 1.5)
        self.weights, self.last = [1.0, 1.0], -1  # the Illinois rule's, for inside and outside
        self.found: float | None = None
        self.note = ""
        self._finish_at_limit(endless)

    def _finish_at_limit(self, endless: bool = False) -> None:
        far = 0 if endless else ENDLESS * self.line.size
        if self.inside.value == self.limit:
            self.found, self.note = self.limit, "on the bound"
        elif math.isinf(self.limit) and self.side * self.inside.value > far:
            self.found, self.note = self.limit, "unbounded"

    def trial(self) -> float:
        t = self.line.t(self.inside.value)
        if self.outside is None:
            return self.line.value(t + self.side * self.step)
        misses = np.array([self.target - self.inside.root, self.outside.root - self.target])
        short, over = misses * self.weights
        share = max(short / (short + over), 0.02) if math.isfinite(over) else 0.5
        return self.line.value(t + share * (self.line.t(self.outside.value) - t))

    def learn(self, point: _Point) -> None:
        if abs(point.root - self.target) < TOLERANCE:
            self.found = point.value
            self.note = "" if point.converged else "from a search that had not converged"
            return
        rejected = int(point.root > self.target)
        self.weights[rejected] = 1
        self.weights[1 - rejected] *= 0.5 if rejected == self.last else 1
        self.last = rejected
        if rejected:
            self.outside = point
        else:
            rise = point.root - self.inside.root
            ahead = 1.05 * (self.target - point.root) / rise if rise > 0 else 3
            self.step, self.inside = min(self.step * min(max(ahead, 0.02), 3), 3), point
            self._finish_at_limit()
        if self.outside is None:
            return
        gap = abs(self.line.t(self.outside.value) - self.line.t(self.inside.value)) / self.unit
        by_bound = self.line.sign and self.outside.value == self.limit and gap < 0.02
        if by_bound and self.inside.root < self.target - 0.1:
            self.found, self.note = self.limit, "tends to the bound"
        elif math.isinf(self.outside.root) and gap < 1e-4:
            self.found, self.note = self.inside.value, "at the edge of the valid region"
        elif gap < 1e-3 and math.inf > self.outside.root > self.target + 0.05 > self.inside.root + 0.1:
            self.outside, self.weights = None, [1.0, 1.0]  # a jump: that search had missed its peak


def _interval(fit: Estimate, name: str, target: float) -> tuple[float, float, str]:
    line, peaks, llf = _Line(fit, name), fit.peaks, fit.value
    roots = np.sqrt(2 * np.maximum(llf - peaks.value, 0))
    kept, ends = np.flatnonzero(roots < target), []
    for side in (-1, 1):  # from the outermost optimum that is not rejected
        at = kept[(side * peaks.theta[kept, line.at]).argmax()]
        origin = _Point(peaks.theta[at, line.at], roots[at], peaks.theta[at], True)
        ends.append(_End(line, side, origin, target, peaks.unbounded[at, line.at]))
    best = llf
    for _ in range(MAX_TRIALS):
        if not (live := [end for end in ends if end.found is None]):
            break
        values = np.array([end.trial() for end in live])
        near = np.array([[end.inside.theta, (end.outside or end.inside).theta] for end in live])
        found = summits(fit, {name: values}, np.concatenate([near, from_optima(fit, len(live))], axis=1))
        best = max(best, found.value.max())
        trials = zip(live, values, found.value, found.theta, found.outcome, strict=True)
        for end, value, reached, theta, outcome in trials:
            end.learn(_Point(value, math.sqrt(2 * max(llf - reached, 0)), theta, outcome == CONVERGED))
    notes = [
        f"{label} end {'not found, and further out' if end.found is None else end.note}"
        for label, end in zip(("lower", "upper"), ends, strict=True)
        if end.note or end.found is None
    ]
    if best > llf + HIGHER:
        notes.append(f"met a point {best - llf:.3g} higher than the fit")
    lower, upper = (end.inside.value if end.found is None else end.found for end in ends)
    return lower, upper, "; ".join(notes)


def profile_intervals(fit: Estimate, names: str | list[str] | None, alpha: float) -> pd.DataFrame:
    target = float(-special.ndtri(probability(alpha, "alpha") / 2))
    names = chosen(fit, names)
    return pd.DataFrame([_interval(fit, name, target) for name in names], names, ["lower", "upper", "note"])


def _ratios(fit: Estimate, name: str, values: Array) -> Array:
    return 2 * (fit.value - summits(fit, {name: values}, from_optima(fit, len(values))).value)


def _error_at_unit_ratio(fit: Estimate, name: str) -> float:
    """The mean over both sides, each at a value where the ratio is near one."""
    line, sides = _Line(fit, name), np.array([-1, 1])
    estimate, limits = fit.theta[line.at], np.array([line.low, line.high])
    steps, errors, live = np.full(2, line.error), np.full(2, np.nan), limits != estimate
    for _ in range(7):
        if not live.any():
            break
        values = np.clip(estimate + sides * steps, *limits)[live]
        ratios, gaps = _ratios(fit, name, values), np.abs(values - estimate)
        if ratios.min() < -2 * HIGHER:
            return math.nan
        guesses = gaps / np.sqrt(np.maximum(ratios, 1e-300))
        close, short = np.abs(ratios - 1) < 0.2, ratios < 1
        ended = short & ((values == limits[live]) | (gaps > ENDLESS * line.size))
        endless = short & ~close & np.isinf(limits[live]) & (gaps > line.size * 10)
        errors[live] = np.where(endless, np.inf, np.where((ratios > 0.1) & (guesses > 0), guesses, np.nan))
        steps[live] = np.clip(guesses, gaps / 10, gaps * 10)
        live[live] = ~(close | ended)
    return math.nan if np.isnan(errors).all() else float(np.nanmean(errors))


def ratio_errors(
    fit: Estimate, which: str | list[str] | Mapping[str, float] | None, flat: Sequence[str]
) -> pd.Series:
    """Appendix 2 of Kim (1990): |estimate - value| / sqrt(LR), which equates the Wald and ratio tests."""
    if not isinstance(which, Mapping | pd.Series):
        names = chosen(fit, which)
        found = [math.nan if name in flat else _error_at_unit_ratio(fit, name) for name in names]
        return pd.Series(found, names, float)
    errors = dict.fromkeys(chosen(fit, list(which.keys())), math.nan)
    for name, value in checked_fixed(fit.space, which).items():
        ratio = _ratios(fit, name, np.array([value]))[0]
        if not 1e-6 < ratio < math.inf:
            state = "has no value" if ratio == math.inf else "is no lower than the fit's"
            raise ValueError(f"the likelihood at {name} = {value:g} {state}, so it gives no standard error")
        errors[name] = abs(fit.theta[fit.space.position[name]] - value) / math.sqrt(ratio)
    return pd.Series(errors, dtype=float)
