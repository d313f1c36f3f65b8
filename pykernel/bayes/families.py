"""SciPy's distributions by their means and standard deviations, as economists state priors."""

import math
from numbers import Real
from typing import Any

from scipy import optimize, special, stats


def _require(family: str, mean: float, sd: float, low: float, high: float, endless: bool = False) -> None:
    """`endless` allows an infinite deviation."""
    if not all(isinstance(x, Real) for x in (mean, sd, low, high)):
        raise ValueError(f"the mean, deviation and bounds of a {family} prior must be numbers")
    if not low < mean < high:
        raise ValueError(f"the mean of a {family} prior must lie between {low:g} and {high:g}, not {mean:g}")
    if not (sd > 0 and (endless or sd < math.inf)):
        raise ValueError(
            f"the deviation of a {family} prior must be positive{' and finite' * (not endless)}, not {sd:g}"
        )


def normal(mean: float, sd: float) -> Any:
    """The normal distribution."""
    _require("normal", mean, sd, -math.inf, math.inf)
    return stats.norm(mean, sd)


def uniform(low: float, high: float) -> Any:
    """The uniform distribution, by its two ends."""
    if not (isinstance(low, Real) and isinstance(high, Real) and 0 < high - low < math.inf):
        raise ValueError(f"a uniform prior needs finite ends with low < high, not {low!r} and {high!r}")
    return stats.uniform(low, high - low)


def beta(mean: float, sd: float, low: float = 0.0, high: float = 1.0) -> Any:
    """The beta distribution between `low` and `high`."""
    _require("beta", mean, sd, low, high)
    if not sd < (most := math.sqrt((mean - low) * (high - mean))) < math.inf:
        raise ValueError(
            f"a beta prior with mean {mean:g} needs finite ends and a deviation below {most:g}, not {sd:g}"
        )
    share, total = (mean - low) / (high - low), (most / sd) ** 2 - 1
    return stats.beta(share * total, (1 - share) * total, low, high - low)


def gamma(mean: float, sd: float, low: float = 0.0) -> Any:
    """The gamma distribution above `low`."""
    _require("gamma", mean, sd, low, math.inf)
    return stats.gamma(((mean - low) / sd) ** 2, low, sd**2 / (mean - low))


def inv_gamma2(mean: float, sd: float, low: float = 0.0) -> Any:
    """The inverse gamma distribution above `low`, for a variance. `sd` may be infinite."""
    _require("inv_gamma2", mean, sd, low, math.inf, endless=True)
    shape = 2 + ((mean - low) / sd) ** 2
    return stats.invgamma(shape, low, (mean - low) * (shape - 1))


def inv_gamma1(mean: float, sd: float, low: float = 0.0) -> Any:
    """For a standard deviation, whose square is inverse gamma. `sd` may be infinite."""
    _require("inv_gamma1", mean, sd, low, math.inf, endless=True)
    spread = math.log1p((sd / (mean - low)) ** 2)  # the log of E x² / (E x)²

    def excess(log_surplus: float) -> float:  # at the shape 1 + surplus
        return 2 * math.log(special.poch(0.5 + math.exp(log_surplus), 0.5)) - log_surplus - spread

    shape = 1.0 if spread > 40 else 1 + math.exp(optimize.brentq(excess, -50, 50, xtol=1e-14))
    return stats.gengamma(shape, -2, low, (mean - low) * special.poch(shape - 0.5, 0.5))


def weibull(mean: float, sd: float, low: float = 0.0) -> Any:
    """The Weibull distribution above `low`."""
    _require("weibull", mean, sd, low, math.inf)
    spread = math.log1p((sd / (mean - low)) ** 2)

    def excess(power: float) -> float:  # at the shape 1 / power
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - spread

    power = optimize.brentq(excess, 0, 2 + spread, xtol=1e-300, maxiter=500)
    return stats.weibull_min(1 / power, low, (mean - low) / math.gamma(1 + power))
