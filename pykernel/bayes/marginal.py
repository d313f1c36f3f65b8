"""The prior of one number, and its coordinate on the whole line."""

import math
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from .._arrays import Array

# Log densities of SciPy's standard forms, up to a constant. A call of SciPy's own costs as much as 10,000
# of their values.
KERNELS: dict[str, Callable[..., Array]] = {
    "beta": lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x),
    "cauchy": lambda x: -np.log1p(x * x),
    "expon": lambda x: -x,
    "gamma": lambda x, a: special.xlogy(a - 1, x) - x,
    "gengamma": lambda x, a, c: special.xlogy(a * c - 1, x) - x**c,
    "halfcauchy": lambda x: -np.log1p(x * x),
    "halfnorm": lambda x: -x * x / 2,
    "invgamma": lambda x, a: -(a + 1) * np.log(x) - 1 / x,
    "lognorm": lambda x, s: -np.log(x) - (np.log(x) / s) ** 2 / 2,
    "norm": lambda x: -x * x / 2,
    "truncnorm": lambda x, a, b: -x * x / 2,
    "uniform": lambda x: 0 * x,
    "weibull_min": lambda x, c: special.xlogy(c - 1, x) - x**c,
}
LEVELS = np.array([0.001, 0.25, 0.5, 0.75, 0.999])
HEAVY = 12  # the span of the outer levels over that of the quartiles. A normal has 4.6.


class Marginal:
    """A distribution of SciPy's, frozen or of the newer kind, cut to [low, high] and not renormalised.

    The draws and the coordinate also leave out the probability `tail` at each end. The density does not.
    """

    size = 1

    def __init__(
        self, name: str, given: Any, low: float = -math.inf, high: float = math.inf, tail: float = 0.0
    ) -> None:
        self.name, self.given = name, given
        _require_distribution(name, given)
        with np.errstate(all="ignore"):
            ends = np.array(given.support(), float)
            if ends.shape != (2,):
                raise ValueError(f"the prior of {name} must be one distribution, not an array of them")
            middle = float(self._inverse(0.5)) if ends[0] < ends[1] else math.nan
            if not (math.isfinite(middle) and given.logpdf(middle) > -np.inf) and not _has_gap(given, middle):
                raise ValueError(
                    f"the prior of {name}, {self.label}, is improper or has invalid arguments. "
                    "Give a distribution whose density integrates to one"
                )
            self._require_proper(ends)
            self.low, self.high = self._support = max(low, float(ends[0])), min(high, float(ends[1]))
            if tail:
                self.low = max(self.low, float(self._inverse(tail)))
                self.high = min(self.high, float(self._inverse(1 - tail)))
            self._below = float(given.cdf(self.low)) if self.low > ends[0] else 0.0
            self.mass = (float(given.cdf(self.high)) if self.high < ends[1] else 1.0) - self._below
            if not (self.low < self.high and self.mass > 0):
                raise ValueError(
                    f"the prior of {name}, {self.label}, lies outside its domain, [{low:g}, {high:g}]"
                )
            first, lower, self._centre, upper, last = self.quantiles(LEVELS)
            self._spread, self._heavy = upper - lower, last - first > HEAVY * (upper - lower)
            if not self._spread > 0:
                raise ValueError(f"the prior of {name}, {self.label}, is a single point: use `fixed`")
            self._form, self._constant = _standard_form(given), 0.0
            if self._form:
                at = np.array([upper])
                self._constant = (given.logpdf(at) - self._density(at)).item()
                self._form = self._form if math.isfinite(self._constant) else None

    @property
    def label(self) -> str:
        if not hasattr(self.given, "dist"):
            return " ".join(str(self.given).split())
        arguments = [f"{x:.4g}" for x in self.given.args]
        arguments += [f"{key}={x:.4g}" for key, x in self.given.kwds.items()]
        return f"{self.given.dist.name}({', '.join(arguments)})"

    def _inverse(self, levels: Any) -> Array:
        return (self.given.ppf if hasattr(self.given, "ppf") else self.given.icdf)(levels)

    def _require_proper(self, ends: Array) -> None:
        """SciPy takes a user's own density on trust."""
        if type(getattr(self.given, "dist", self.given)).__module__.startswith("scipy."):
            return
        with warnings.catch_warnings(action="ignore"):
            knots = [ends[0], *self._inverse(LEVELS[1:-1]), ends[1]]
            total = sum(integrate.quad(self.given.pdf, a, b)[0] for a, b in pairwise(knots))
        if not abs(total - 1) < 1e-3:
            raise ValueError(f"the prior of {self.name} is improper: its density does not integrate to one")

    def quantiles(self, levels: Array) -> Array:
        """Of the part inside the bounds."""
        return np.clip(self._inverse(self._below + self.mass * levels), self.low, self.high)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.quantiles(rng.random((count, 1)))

    def _density(self, x: Array) -> Array:
        if not self._form:
            return self.given.logpdf(x)
        family, shapes, loc, scale = self._form
        return KERNELS[family]((x - loc) / scale, *shapes) + self._constant

    def logpdf(self, values: Array) -> Array:
        """At values (..., 1)."""
        x = values[..., 0]
        found, (low, high) = self._density(x), self._support
        return np.where((x >= low) & (x <= high) & ~np.isnan(found), found, -np.inf)

    def decode(self, coordinates: Array) -> tuple[Array, Array]:
        """Values (members, 1), and the log of the map's derivative."""
        z, low, high = coordinates[:, 0], self.low, self.high
        if math.isfinite(high - low):
            odds = np.exp(-np.abs(z))
            gap = (high - low) * odds / (1 + odds)
            x, slope = np.where(z < 0, low + gap, high - gap), np.log(gap / (1 + odds))
        elif math.isfinite(low) or math.isfinite(high):
            x, slope = low + np.exp(z) if math.isfinite(low) else high - np.exp(z), z
        elif self._heavy:
            x, slope = self._centre + self._spread * np.sinh(z), np.log(self._spread * np.cosh(z))
        else:
            x, slope = self._centre + self._spread * z, np.full(len(z), math.log(self._spread))
        return x[:, None], slope

    def encode(self, x: Array) -> Array:
        if math.isfinite(self.high - self.low):
            return np.log(x - self.low) - np.log(self.high - x)
        if math.isfinite(self.low) or math.isfinite(self.high):
            return np.log(x - self.low if math.isfinite(self.low) else self.high - x)
        z = (x - self._centre) / self._spread
        return np.arcsinh(z) if self._heavy else z


def _has_gap(given: Any, middle: float) -> bool:
    """Whether the density is zero at the median only because that falls between two parts."""
    return math.isfinite(middle) and abs(given.cdf(middle) - 0.5) < 1e-6 and given.cdf(-1e300) < 0.25


def _require_distribution(name: str, given: Any) -> None:
    if isinstance(given, stats.rv_continuous) and given.numargs == 0 and not hasattr(stats, str(given.name)):
        return  # a user's own, or a histogram, which has no arguments to freeze
    if isinstance(given, stats.rv_continuous | type):
        raise ValueError(f"the prior of {name} must be frozen: call it with its arguments, as norm(0, 1)")
    discrete = isinstance(getattr(given, "dist", given), stats.rv_discrete)
    if discrete or any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__):
        raise ValueError(f"the prior of {name} is discrete, and a parameter needs a density")
    if not all(hasattr(given, x) for x in ("logpdf", "cdf", "support")):
        raise ValueError(
            f"the prior of {name} must be a distribution of one number from scipy.stats or pykernel.priors, "
            f"not a {type(given).__name__}. To hold it at a value, use `fixed`"
        )


def _standard_form(given: Any) -> tuple[str, list[float], float, float] | None:
    """The family, shapes, location and scale of a frozen distribution that has a kernel."""
    family = getattr(getattr(given, "dist", None), "name", None)
    if family not in KERNELS or type(given.dist) is not type(getattr(stats, family)):
        return None
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0, "scale": 1} | dict(zip(names, given.args, strict=False)) | given.kwds
    *shapes, loc, scale = (float(values[name]) for name in names)
    return family, shapes, loc, scale
