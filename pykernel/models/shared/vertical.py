"""The predetermined-wage model in parameters that stay finite along its ridges to infinity."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._arrays import Array, Mask
from ..._cached import cached_property
from ...optimize.domains import Covariance, Domain, Parameter, Values
from .adjustment import decision_root
from .recorded import Recording

FULL = 1 + 1e-10  # the share of a curve that is vertical, which the search stops just short of
DEMAND_UNIT = 4  # times supply's
PRICE_UNIT = 0.3
APART = 1e-3  # the least divisor of the way back, which is a root or the gap between two


def _shares(slow: Array, quick: Array, unit: Array) -> tuple[Array, Array]:
    return np.minimum(FULL * slow / (slow + quick + unit), 1), np.minimum(FULL * quick / (quick + unit), 1)


def _slopes(slow: Array, quick: Array, unit: Array) -> tuple[Array, Array]:
    quick = unit * quick / (FULL - quick)
    return (quick + unit) * slow / (FULL - slow), quick


class FiniteRidges:
    """A `Detour` of 15 parameters, which is the model's rank.

    Each curve has a slope against slow changes in employment and one against quick changes. They are taken
    as shares, which are one where the curve is vertical, and its shock is scaled to stay finite there.
    The price level stands in for the nominal shock:

        p(t) = a33 p(t - 1) + (a11 - a33) V1 ε(t - 1) + (a22 - a33) V2 a(t - 1) + news.

    U1 and U2 are those coefficients, so two roots can meet and pass each other, and `c` is the covariance.
    """

    constants = ("unit",)
    domains: tuple[Domain, ...] = (
        *(Parameter(f"{curve}_{pace}", 0, 1) for curve in ("supply", "demand") for pace in ("slow", "quick")),
        *(Parameter(name, -1, 1) for name in ("a11", "a22", "a33")),
        Parameter("U1"),
        Parameter("U2"),
        Covariance("c", 3),
        Parameter("unit", 0),
    )

    def __init__(self, b: float, differences: bool) -> None:
        self.b, self.differences = b, differences

    def _weights(self, supply: Array, demand: Array, a11: Array, unit: Array) -> tuple[Array, Array]:
        """Of ε and a, from the curves' mean slopes. Only the forecast of ε moves employment."""
        return (1 if self.differences else a11) / (1 + supply / unit), 1 / (1 + demand / (DEMAND_UNIT * unit))

    def serves(self, p: Values, held: Sequence[str]) -> Mask:
        """Not where the way back has a pole that the search cannot leave, or that spoils its scales."""
        serves = (np.abs(p.a11) > APART) | self.differences
        for name in "a11", "a22":
            if name in held and "a33" in held:
                serves &= np.abs(p[name] - p.a33) > APART
        return serves

    def there(self, p: Values, scale: Values) -> Mapping[str, Array]:
        b, unit = self.b, scale.f1
        slope, lag = p.delta1 + p.delta2 * (1 + b * p.gamma**2), (1 + b) * p.gamma * p.delta2
        supply = _shares(np.maximum(slope + lag, 0), np.maximum(slope - lag, 0), unit)
        demand = _shares(p.f1, 2 * (1 + b) * p.d, DEMAND_UNIT * unit)
        eps, a = self._weights(slope, p.f1 + (1 + b) * p.d, p.a11, unit)
        mix = np.zeros((*eps.shape, 3, 3))
        mix[..., 0, 0], mix[..., 1, 1], mix[..., 2, :] = (
            eps,
            a,
            np.stack([p.V1, p.V2, np.ones_like(a)], axis=-1),
        )
        cov = Covariance("c", 3)
        entries = np.moveaxis(cov.entries(mix @ p.s @ mix.mT), -1, 0)
        prices = p.V1 * (p.a11 - p.a33) / eps / PRICE_UNIT, p.V2 * (p.a22 - p.a33) / a / PRICE_UNIT
        names = (
            "supply_slow",
            "supply_quick",
            "demand_slow",
            "demand_quick",
            "U1",
            "U2",
            *cov.labels,
            "unit",
        )
        return dict(zip(names, (*supply, *demand, *prices, *entries, unit), strict=True))

    @cached_property
    def _way_back(self) -> Recording:
        return Recording(self._own, [Parameter(label) for domain in self.domains for label in domain.labels])

    def back(self, points: Array) -> Array:
        (theta,) = self._way_back(points)
        theta[:, 2] = np.clip(theta[:, 2], -1, 1)  # γ may be out by a rounding error
        return theta

    def pull(self, points: Array, gradient: Array) -> Array:
        return self._way_back.pull(points, gradient)

    def _own(self, q: Values) -> list[Array]:
        *shares, a11, a22, a33, U1, U2, c11, c22, c33, c12, c13, c23, unit = q[...].T
        slow, quick = _slopes(shares[0], shares[1], unit)
        f1, cost = _slopes(shares[2], shares[3], DEMAND_UNIT * unit)
        slope = (slow + quick) / 2
        delta1 = slow * quick / (4 * slope)  # any δ1 below both slopes gives the same supply
        gamma, delta2 = decision_root((slow - quick) / (2 + 2 * self.b), slope - delta1, self.b)
        eps, a = self._weights(slope, f1 + cost / 2, a11, unit)
        V1, V2 = PRICE_UNIT * U1 / (a11 - a33), PRICE_UNIT * U2 / (a22 - a33)
        s13, s23 = c13 - V1 * c11 - V2 * c12, c23 - V1 * c12 - V2 * c22
        s33 = c33 - V1 * (c13 + s13) - V2 * (c23 + s23)
        curves = delta1, delta2, gamma, f1, cost / (2 + 2 * self.b)
        s = c11 / (eps * eps), c22 / (a * a), s33, c12 / (eps * a), s13 / eps, s23 / a
        return [np.array([*curves, a11, a22, a33, V1 * eps, V2 * a, *s]).T]
