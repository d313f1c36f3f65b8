"""The observed forcing variable that the continuous-time models share."""

import numpy as np

from ..._arrays import Array, whole_number
from ...optimize.domains import Parameter, Values
from ...process.carma import ContinuousRational
from .rates import Rates


class Forcing:
    """(D + theta) x2 = psi2 w2, or of order two, (D² + theta1 D + theta0) x2 = psi2 w2."""

    def __init__(self, order: int) -> None:
        self.order = whole_number(order, "order", 1, 2)
        self.parameters = [Parameter(name, 0) for name in (["theta"] if order == 1 else ["theta0", "theta1"])]

    def process(self, p: Values) -> ContinuousRational:
        theta = [p[parameter.name] for parameter in self.parameters]
        return autoregression(theta, p.psi2)

    def unobserved(self, after: int) -> Array:
        """The weights of a first-order x1 on a solution's states. It follows so many, and comes before x2."""
        return np.eye(after + 1 + self.order)[after]

    def starts(self, rates: Rates, series: int) -> list[dict[str, Array]]:
        """With the series' own variance, and about its persistence."""
        rate, variance = rates.own(series), rates.variance[:, series]
        if self.order == 1:
            return [{"theta": rate, "psi2": np.sqrt(2 * rate * variance)}]
        quick = np.maximum(rate, 1 / rates.interval)
        # Two real roots, then a cycle. Its frequency must be near, or the search may end at an alias.
        decay, frequency = rates.cycle(series)
        seen = np.isfinite(frequency)
        stiffness = np.where(seen, decay**2 + frequency**2, 2 * rate * quick)
        cycle = stiffness, np.where(seen, 2 * decay, rate + quick)
        shapes = [(5 * rate * quick, 1.25 * rate + 4 * quick), cycle]
        return [{"theta0": c, "theta1": b, "psi2": np.sqrt(2 * b * c * variance)} for c, b in shapes]


def autoregression(coefficients: list[Array], deviation: Array) -> ContinuousRational:
    """(coefficients[0] + coefficients[1] D + ... + D^m) x = deviation w"""
    denominator = np.stack([*coefficients, np.ones_like(deviation)], axis=-1)
    return ContinuousRational(denominator, deviation[..., None, None, None])


def first_order(constant: Array, slope: Array | float) -> Array:
    """constant + slope D, as an operator on one series."""
    return np.stack(np.broadcast_arrays(constant, slope), axis=-1)[..., None, None]
