"""The aliasing check in footnote 10 of Hansen and Sargent (1981).

Rows h apart see a root λ only through exp(λh), so a cycle cannot be told from one that turns a whole number
of times more between them. Only the model's other restrictions can rule such an alias out.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from ..._arrays import Array, Complex, whole_number
from ..._linalg import deviation_products, diagonal, eigenvalues
from ...engine.effort import Effort
from ...engine.lone import estimate
from ...engine.problem import Problem
from ...optimize.coordinates import Coordinates
from ...process.continuous import Continuous
from ..hypotheses import RIVAL

LAGS = 12
SAME = 1e-5  # a gap in autocorrelations that is only the solver's


@dataclass(frozen=True, repr=False)
class Aliases:
    """`table` has the estimate in row 0, then one row for each alias that the model can produce.

    frequency
        The imaginary part to which a pair of roots was moved; `turns` more cycles a row than before.
    gap
        The largest difference from the estimate's autocovariances, over the series' deviations.
    llf, peak
        The exact log-likelihood there, and where a search from there ends; NaN if that is not an alias.
    lr
        Twice the shortfall of the higher of those from the estimate's.
    """

    table: pd.DataFrame
    notes: list[str]

    @property
    def identified(self) -> bool:
        """Whether the data rule out every alias that was tried."""
        return bool((self.table["lr"].iloc[1:] > 2 * RIVAL).all())

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.6g}".format), *self.notes])


class _Builder:
    """Finds the parameters that give the process other roots, and of those, the best disguise."""

    def __init__(self, observer: Problem, theta: Array) -> None:
        self.observer, self.row = observer, np.zeros(1, np.intp)
        scale = np.where(theta != 0, np.abs(theta), 1)
        self.coordinates = Coordinates(observer.space, np.ones(len(theta), bool), theta[None], scale[None])
        self.origin = self.coordinates.encode(theta[None], self.row)[0]
        self.acov = observer.process(theta[None]).flat_autocov(LAGS + 1)[0]

    def theta(self, z: Array) -> Array:
        return self.coordinates.decode(z[None], self.row)[0]

    def drift(self, theta: Array) -> Array:
        process = self.observer.structure.process(theta)
        assert isinstance(process, Continuous)
        A = process.form().A
        return np.broadcast_to(A, (len(theta), *A.shape[-2:]))

    def root_errors(self, z: Array, roots: Complex) -> Array:
        """The characteristic polynomial over that of `roots`, less one, at points where neither vanishes."""
        points = np.abs(roots) * np.exp(1j * np.linspace(0.2, 1.4, len(roots)))
        shifted = points[:, None, None] * np.eye(len(roots)) - self.drift(self.theta(z))[:, None]
        logs = np.log(np.linalg.det(shifted / (points[:, None] - roots)[..., None]))
        return np.concatenate([logs.real, logs.imag], axis=1)

    def moment_errors(self, z: Array) -> Array:
        def shape(acov: Array) -> Array:
            deviations = np.sqrt(diagonal(acov[:, :1]))
            correlations = acov / deviations[..., None] / deviations[..., None, :]
            return np.concatenate([np.log(deviations[:, 0]), correlations.reshape(len(acov), -1)], axis=1)

        return shape(self.observer.process(self.theta(z)).flat_autocov(LAGS + 1)[0]) - shape(self.acov)

    def _minimised(self, errors: Any, start: Array) -> Array:
        nudges = 1e-6 * np.eye(len(start))

        def bounded(z: Array) -> Array:
            return np.clip(np.nan_to_num(errors(z), nan=1e6), -1e6, 1e6)

        def slopes(z: Array) -> Array:
            up, down = np.split(bounded(z + np.concatenate([nudges, -nudges])), 2)
            return (up - down).T / 2e-6

        precision = {"ftol": 1e-10, "xtol": 1e-12, "gtol": None, "max_nfev": 200}
        return least_squares(lambda z: bounded(z[None])[0], start, slopes, **precision).x

    def alias(self, roots: Complex, moved: Complex) -> Array | None:
        """The parameters, or None if the model cannot have these roots."""
        z = self.origin
        for share in (0.05, 0.2, 0.5, 1):  # by stages, with a slight pull that keeps other parameters still
            between, last = roots + share * (moved - roots), z
            z = self._minimised(
                lambda z, r=between, last=last: np.hstack([self.root_errors(z, r), 1e-5 * (z - last)]), z
            )
        if not np.abs(self.root_errors(z[None], moved)).max() < 1e-6:
            return None
        # A cycle that turns the other way has the same roots, and the opposite sign in what moved them.
        signed = np.isnan(self.coordinates.offset) & (np.abs(z - self.origin) > 1e-3)
        starts = [z, np.where(signed, -z, z)] if signed.any() else [z]
        ends = [self._disguised(start, moved)[None] for start in starts]
        best = min(ends, key=lambda z: np.nan_to_num(self._errors(z, moved, 1e4) ** 2, nan=np.inf).sum())
        return self.theta(best)[0]

    def _errors(self, z: Array, roots: Complex, weight: float) -> Array:
        return np.hstack([weight * self.root_errors(z, roots), self.moment_errors(z)])

    def _disguised(self, z: Array, roots: Complex) -> Array:
        for weight in (30, 1e4):
            z = self._minimised(partial(self._errors, roots=roots, weight=weight), z)
        return z

    def peak(self, start: Array, frequency: float, original: float) -> float:
        """The height that a search from an alias reaches; NaN if it comes back to the original cycle."""
        fit = estimate(self.observer, Effort(start))
        found = np.abs(eigenvalues(self.drift(fit.theta[None])[0]).imag)
        return fit.value if np.abs(found - frequency).min() < np.abs(found - original).min() else np.nan

    def gap(self, theta: Array) -> float:
        change = self.observer.process(theta[None]).flat_autocov(LAGS + 1)[0] - self.acov
        return float(np.abs(change / deviation_products(self.acov[0, 0])).max())


def continuous_aliases(problem: Problem, theta: Array, interval: float, turns: int) -> Aliases:
    """Moves each pair of complex roots by up to `turns` cycles a row either way, and scores the results.

    A row is `interval` long: at irregular times, the median gap.
    """
    most, llf = whole_number(turns, "turns", 1, 100), problem.loglike(theta)
    rows = [{"turns": 0, "frequency": np.nan, "gap": 0.0, "llf": llf, "peak": np.nan, "lr": 0.0}]
    points, unreachable = [theta], 0
    builder = _Builder(problem, theta)
    roots = eigenvalues(builder.drift(theta[None])[0]) + 0j
    cycles = roots[roots.imag > 1e-6 * np.abs(roots)]
    for root in cycles:
        pair = np.abs(roots - root).argmin(), np.abs(roots - root.conjugate()).argmin()
        for k in [sign * k for k in range(1, most + 1) for sign in (-1, 1)]:
            moved, frequency = roots.copy(), abs(root.imag + 2 * np.pi * k / interval)
            moved[list(pair)] = root.real + 1j * frequency * np.array([1, -1])
            point = builder.alias(roots, moved)
            height = np.nan if point is None else problem.loglike(problem.space.checked(point[None]))[0]
            if point is None or not np.isfinite(height):
                unreachable += 1
                continue
            points.append(point)
            peak = builder.peak(point, frequency, root.imag)
            figures = k, frequency, builder.gap(point), height, peak, 2 * (llf - np.fmax(height, peak))
            rows.append(dict(zip(rows[0], figures, strict=True)))
    table = pd.concat([pd.DataFrame(rows), pd.DataFrame(points, columns=list(problem.space.names))], axis=1)
    return Aliases(table, _notes(table, len(cycles), unreachable))


def _notes(table: pd.DataFrame, cycles: int, unreachable: int) -> list[str]:
    if not cycles:
        return ["Every root is real, so there is no cycle to alias."]
    others, out = table.iloc[1:], []
    if twins := int((others["gap"] < SAME).sum()):
        out.append(f"Not identified: {twins} alias(es) have the same autocovariances as the estimate.")
    elif rivals := int((others["lr"] <= 2 * RIVAL).sum()):
        out.append(f"Weakly identified: the data do not rule out {rivals} alias(es).")
    elif len(others):
        out.append(f"The data rule out every alias tried. The nearest has lr = {others['lr'].min():.4g}.")
    if (others["peak"] > table["llf"].iloc[0] + 1e-3).any():
        out.append("A search from an alias ends higher than these parameters, so they are not the maximum.")
    if unreachable:
        out.append(f"No parameters were found that give the model the roots of {unreachable} alias(es).")
    return out
