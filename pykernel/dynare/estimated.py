"""The blocks that say what is estimated: starts, bounds and priors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..equations.syntax import Node
from ..equations.text import Place, Text, excerpt
from .grammar import parse
from .policy_options import DISCOUNT

SHAPES = ("beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma1", "inv_gamma2", "weibull")
PRIORS_UNUSED = (
    "The file's priors are kept in `priors` and not used: a fit is maximum likelihood (or the criterion "
    "asked for), within the priors' supports. It is not a posterior mode, which `posterior` gives."
)


class Prior(NamedTuple):
    shape: str
    mean: float
    sd: float
    p3: float
    p4: float

    def support(self) -> tuple[float, float]:
        low, high = 0.0, 1.0 if self.shape == "beta" else math.inf
        if self.shape == "normal":
            low = -math.inf
        if self.shape == "uniform":
            low, high = self.mean - math.sqrt(3) * self.sd, self.mean + math.sqrt(3) * self.sd
        return _given(self.p3, low), _given(self.p4, high)


@dataclass
class Estimate:
    """NaN stands for a start or bound that the file leaves out."""

    place: Place
    prior: Prior | None
    start: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def bounds(self, name: str) -> tuple[float, float]:
        """The tightest of the file's bounds, the prior's support and what the parameter can be."""
        limits = [(_given(self.low, -math.inf), _given(self.high, math.inf)), natural_bounds(name)]
        if self.prior:
            limits.append(self.prior.support())
        low, high = max(low for low, _ in limits), min(high for _, high in limits)
        if not low < high:
            raise self.place.refusal(
                f"the bounds of {name}, {low:g} and {high:g}, leave it no room. "
                "Put the lower one first, within any prior's support"
            )
        return low, high

    def first_value(self, name: str, calibrated: float, use_calibration: bool) -> float:
        low, high = self.bounds(name)
        mean = math.nan
        if self.prior:
            mean = _given(self.prior.mean, sum(self.prior.support()) / 2)
        start = _given(self.start, _given(calibrated, mean) if use_calibration else _given(mean, calibrated))
        if not math.isfinite(start):
            raise self.place.refusal(
                f"{name} has no initial value, prior mean or calibration to start from. Give it one"
            )
        if not low <= start <= high:
            raise self.place.refusal(
                f"{name} starts at {start:g}, outside its bounds [{low:g}, {high:g}]. "
                "Move the start, or widen the bounds"
            )
        return start


def _given(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


def natural_bounds(name: str) -> tuple[float, float]:
    if name.startswith("corr."):
        return -1.0, 1.0
    if name == DISCOUNT:
        return 0.0, 1.0
    return (0.0 if name.startswith("stderr.") else -math.inf), math.inf


def read_line(source: Text, kinds: Mapping[str, str]) -> tuple[str, list[Node]]:
    """The parameter that a line is about, as `beta`, `stderr.e` or `corr.e.u`, and its other fields."""
    first, second, *rest = parse(source, "estimate")
    fields = [field.children[0] for field in rest]
    if second is None:
        if kinds.get(first) != "parameters":
            raise source.place().refusal(
                f"{excerpt(first)!r} is not a declared parameter. Declare it, or check its spelling"
            )
        return str(first), fields
    word, sources = first.lower(), [second]
    if word == "corr" and fields:
        sources.append(fields.pop(0))
    if (word, len(sources)) not in (("stderr", 1), ("corr", 2)):
        raise source.place().refusal(
            "the line must begin with a parameter, `stderr e` or `corr e, u`. Check it for a missing comma"
        )
    require_sources(sources, kinds, source.place())
    return ".".join([word, *sources]), fields


def require_sources(names: list[Node], kinds: Mapping[str, str], place: Place) -> None:
    """One shock or measured variable, or two different ones of one kind."""
    found = [kinds.get(name) if isinstance(name, str) else None for name in names]
    if set(found) not in ({"varexo"}, {"var"}) or len(set(names)) < len(names):
        if len(names) == 1:
            raise place.refusal(
                f"{excerpt(names[0])!r} is not a declared shock or variable. "
                "Declare it, or check its spelling"
            )
        raise place.refusal(
            "a correlation or covariance is between two declared shocks, or two variables. "
            "Check the two names"
        )


def read_estimate(place: Place, fields: list[Node], value: Callable[[Node], float]) -> Estimate:
    """From [start [, low, high]] [, shape, mean, sd [, p3 [, p4 [, scale]]]]."""
    shapes = [isinstance(field, str) and field.lower().endswith("_pdf") for field in fields]
    at = shapes.index(True) if any(shapes) else len(fields)
    if at not in (0, 1, 3) or (any(shapes) and not 3 <= len(fields) - at <= 6):
        raise place.refusal(
            "the fields must be a start, or a start and two bounds, then any prior's shape, mean and sd. "
            "Write `a, 0.5, 0, 1;` or `a, beta_pdf, 0.5, 0.1;`"
        )
    estimate = Estimate(place, None, *map(value, fields[:at]))
    if any(shapes):
        if (shape := fields[at].lower().removesuffix("_pdf")) not in SHAPES:
            raise place.refusal(
                f"{excerpt(fields[at])!r} is not a known shape of prior. "
                "Use one such as beta_pdf, gamma_pdf or normal_pdf"
            )
        estimate.prior = Prior(shape, *map(value, [*fields[at + 1 :], None, None][:4]))
    return estimate
