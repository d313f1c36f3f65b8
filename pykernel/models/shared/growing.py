"""Equations under a diffuse start: the series' means follow the path of steady growth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ...engine.deterministic import Deterministic
from ...engine.structure import Linearized, Structure, Variables
from ...optimize.domains import Values
from ...solver.growth import Growth


@dataclass(frozen=True)
class Growing:
    """`steady` is the model with a steady state for its mean, which a unit root may leave without one."""

    steady: Structure
    growth: Growth
    positions: list[int]  # of the series among the variables

    def structure(self, trend: Deterministic) -> Structure:
        """`trend` is a mean and a slope that have no parameters of their own."""
        advice = self.steady.advice
        advice = replace(
            advice,
            mean_terms=self.mean_terms,
            linearized=self.linearized if advice.linearized else None,
            variables=self.variables if advice.variables else None,
            growing=None,
        )
        return replace(self.steady, trend=trend, advice=advice, diagnose=self.diagnose)

    def _terms(self, levels: Array, growth: Array, theta: Array) -> Array:
        """The equations' own, plus any slope that the model adds to its series."""
        terms = np.stack([levels, growth * self.steady.timing.N], axis=-1)[:, self.positions]
        if len(self.steady.trend.terms) > 1:
            terms[..., 1] += self.steady.advice.mean_terms(Values(self.steady.space, theta))[:, 1::2]
        return terms.reshape(len(theta), -1)

    def mean_terms(self, p: Values) -> Array:
        return self._terms(*self.growth(p[...])[:2], p[...])

    def linearized(self, theta: Array) -> Linearized:
        assert self.steady.advice.linearized is not None
        found, (levels, growth, back) = self.steady.advice.linearized(theta), self.growth(theta)

        def pull(slopes: Sequence[Array], dmean: Array) -> Array:
            gradient = found.pull(slopes, (dmean * [0, 1])[..., : len(self.steady.trend.terms)].copy())
            in_levels, in_growth = np.zeros((2, *levels.shape))
            in_levels[:, self.positions] = dmean[..., 0]
            in_growth[:, self.positions] = dmean[..., 1] * self.steady.timing.N
            through = back(in_levels, in_growth)
            gradient[:, : through.shape[1]] += through
            return gradient

        return found._replace(mean_terms=self._terms(levels, growth, theta), pull=pull)

    def variables(self) -> Variables:
        own = self.steady.variables
        return own._replace(means=lambda t: self.growth(t)[0], growth=lambda t: self.growth(t)[1])

    def diagnose(self, p: Values) -> None:
        if (
            np.isnan(self.mean_terms(p)).any()
            and np.isfinite(self.steady.process(p[...]).source().arrays[1]).all()
        ):
            raise ValueError(
                "the equations have neither a steady state nor a path of steady growth: a constant drives a "
                "repeated unit root. Leave it out, and give trend='ctt'"
            )
        self.steady.diagnose(p)
