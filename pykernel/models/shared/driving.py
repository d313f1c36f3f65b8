"""Autoregressive shocks, and the series that follow them and one lag of employment.

A combination of the shocks is an array of loadings (z, members). The batch is last, so that it adds, and
multiplies by a parameter, as a number does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._linalg import solve
from ...process import VARMA, StateSpace
from .restricted import with_wold_errors


class Rule(NamedTuple):
    """A series as own n(t - 1) + past z(t - 1) + news e(t)."""

    own: Array
    past: Array
    news: Array


class Shocks:
    """Their levels have these roots or, with `differences`, their changes do. The innovations are e.

    z(t) holds the levels, and with `differences` the last levels too. `each` has every shock's own loadings.
    """

    def __init__(self, roots: Sequence[Array], differences: bool) -> None:
        self.roots, self.count, self.differences = np.array(roots), len(roots), differences
        self.each = np.eye(self.count, self.count * (1 + differences))[..., None]

    def expected(self, x: Array) -> Array:
        """E(t) x(t + 1)"""
        if not self.differences:
            return x * self.roots
        level, last = x[: self.count], x[self.count :]
        return np.concatenate([level * (1 + self.roots) + last, -level * self.roots])

    def news(self, x: Array) -> Array:
        """x(t) - E(t - 1) x(t), as loadings on e(t)."""
        return x[: self.count]

    def discounted(self, x: Array, beta: Array, kappa: Array) -> Array:
        """Σ β^j E(t) x(t + j) / κ, for a combination x of the levels."""
        level = x[: self.count] / (kappa * (1 - beta * self.roots))
        return np.concatenate([level, -beta * self.roots * level]) / (1 - beta) if self.differences else level

    def rule(self, own: Array, x: Array) -> Rule:
        """own n(t - 1) + x(t)"""
        return Rule(own, self.expected(x), self.news(x))

    def process(self, rules: Sequence[Rule], cov: Array) -> StateSpace:
        return StateSpace(*self.matrices(rules), cov)

    def matrices(
        self, rules: Sequence[Rule], observed: Sequence[tuple[ArrayLike, Array]] = ()
    ) -> tuple[Array, Array, Array]:
        """The transition, impact and design of the rules' series, with n first; or of those `observed`.

        Those are given by their loadings on n(t) and z(t).
        The state is the rules' series and then z, or the first differences of both.
        """
        (k, members), m, a = self.roots.shape, len(rules), self.roots
        size, now = m + self.each.shape[1], np.arange(m, m + k)
        transition, impact = np.zeros((members, size, size), a.dtype), np.zeros((members, size, k), a.dtype)
        transition[:, now, now], impact[:, now, now - m] = a.T, 1
        if self.differences:
            transition[:, now + k, now] = 1
        for i, (own, past, news) in enumerate(rules):
            if self.differences:  # the difference of news e(t) has e(t - 1), which the state knows
                past = past - np.concatenate([news, -news * a])
            transition[:, i, 0], transition[:, i, m:], impact[:, i] = own, past.T, news.T
        design = np.zeros((members, len(observed), size), a.dtype) if observed else np.eye(m, size)
        for i, (on_n, on_z) in enumerate(observed):
            design[:, i, 0], design[:, i, m:] = on_n, on_z.T
        return transition, impact, design

    def varma(self, system: StateSpace, order: int) -> VARMA:
        """Of one member's `process`, whose moving average in levels has this order.

        A matrix Φ, with the shocks' roots, takes the shocks' past out of y(t) - own n(t - 1).
        """
        a, k, q, series = self.roots[:, 0], self.count, order + self.differences, len(system.design)
        ahead = system.design @ system.transition
        own = np.outer(ahead[:, 0], np.eye(series)[0])
        rest = _less_lag(system.impulse_responses(q + 1), own)
        past = ahead[:, -2 * k : -k] * a + ahead[:, -k:] if self.differences else ahead[:, -k:]
        # A shock without a past gives no direction, and the last response to it serves as well.
        vectors = np.where(a == 0, rest[order * self.differences], past)[:, :series]
        phi = solve(vectors.T, (vectors * a[:series]).T).T
        if not np.isfinite(phi).all():
            raise ValueError(
                "there is no such VARMA here: two shocks move the series in the same proportions"
            )
        return with_wold_errors(np.stack([own + phi, -phi @ own]), _less_lag(rest, phi)[: q + 1], system.cov)


def _less_lag(responses: Array, weights: Array) -> Array:
    return responses - weights @ np.concatenate([0 * responses[:1], responses[:-1]])
