"""A discrete-time process, filtered series by series and read every few periods."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._arrays import (
    Array,
    Codes,
    Complex,
    Index,
    Mask,
    common_batch,
    conform,
    flatten,
    require_size,
    whole_number,
)
from .._kernels import status
from ..process.base import MAX_STATES, Process, Source, Stage
from ..process.draws import Draws
from ..process.rational import Rational
from ..process.spectra import units
from ..process.statespace import StateSpace, add_noise
from .rules import Sampling

FOLDS = 4  # taken at a time in a spectrum


@lru_cache(maxsize=64)
def weight_matrix(rules: tuple[Sampling, ...], N: int) -> Array:
    """(p, window): each series' weights, the latest period first."""
    rows = [rule.weights(N) for rule in rules]
    weights = np.zeros((len(rows), max(map(len, rows))))
    for out, row in zip(weights, rows, strict=True):
        out[: len(row)] = row
    weights.flags.writeable = False
    return weights


def aggregate(paths: Array, weights: Array, step: int) -> Array:
    """Observations of paths (..., periods, p), the first as soon as a whole window has passed."""
    window, periods = weights.shape[1], paths.shape[-2]
    out = weights[:, 0] * paths[..., window - 1 :: step, :]
    for j in range(1, window):
        out += weights[:, j] * paths[..., window - 1 - j : periods - j : step, :]
    return out


class Sampled(Process):
    """y(t)[i] = Σ weights[i, j] x(t step - j)[i], plus measurement error with variances `noise`."""

    def __init__(self, fine: Process, weights: Array, step: int, noise: Array) -> None:
        self.batch = common_batch(process=fine.batch, noise=noise.shape[:-1])
        self.fine, self.weights, self.step, self.noise = fine, weights, step, conform(noise, 1, self.batch)
        self.nseries = fine.nseries
        # A series that looks back needs one running sum for each row that its window touches.
        reach = weights.shape[1] - (weights[:, ::-1] != 0).argmax(axis=1)
        self._sums = [0 if periods == 1 else -(-periods // step) for periods in reach.tolist()]
        self.nstates = fine.nstates + sum(self._sums)

    @property
    def given_rows(self) -> int:
        return -(-self.fine.given_rows // self.step)

    def alone(self) -> "Sampled":
        return Sampled(self.fine.alone(), self.weights, self.step, self.noise.reshape(-1))

    def take(self, members: Index) -> "Sampled":
        noise = self.noise if self.noise.ndim == 1 else flatten(self.noise, 1)[members]
        return Sampled(self.fine.take(members % self.fine.members), self.weights, self.step, noise)

    def state_space(self) -> StateSpace:
        fine = self.fine.state_space()
        system = self._with_sums(without_noise(fine))
        spoilt = _powers_cancel(fine.transition, self.step) if self.step > 1 else np.False_
        if fine.spoilt is not None:
            spoilt = spoilt | fine.spoilt
        if spoilt.any():
            system.spoilt = np.broadcast_to(spoilt, system.batch)
        return system

    def source(self) -> Source:
        arrays, stages = self.fine.source()
        noisy = stages[-1].noise.any() if stages else len(arrays) == 5 and arrays[-1].any()
        return Source(arrays, (*stages, Stage(self.weights, self.noise, self.step, bool(noisy))))

    def shares(self) -> tuple[Index, Array]:
        """Each running sum's series, and its weights (sums, step) on a row's periods, the latest first."""
        padded = np.zeros((self.nseries, max(self._sums) * self.step + self.weights.shape[1]))
        padded[:, : self.weights.shape[1]] = self.weights
        shares = np.concatenate([padded[i, : count * self.step] for i, count in enumerate(self._sums)])
        return np.repeat(np.arange(self.nseries), self._sums), shares.reshape(-1, self.step)

    def _with_sums(self, fine: StateSpace) -> StateSpace:
        """The state is the fine one at the row's last period, then the running sums.

        Sum b of a series holds what the periods so far contribute to its observation b rows ahead.
        """
        n, step, total = fine.nstates, self.step, fine.nstates + sum(self._sums)
        whole_number(total, "the number of states", 1, MAX_STATES)
        require_size((*fine.batch, total, max(total, step * fine.impact.shape[-1])), "the state space")
        owner, shares = self.shares()

        # Going back through the row, `sums` and `moved` are the effect on the new state of the fine
        # state and of the shock j periods before its end.
        A, rows = fine.transition, fine.design[..., owner, :]
        sums, moved = np.zeros((*fine.batch, len(owner), n)), fine.impact
        loadings = np.empty((*fine.batch, total, step, fine.impact.shape[-1]))
        for j in range(step):
            sums += shares[:, j, None] * rows
            loadings[..., :n, j, :], loadings[..., n:, j, :] = moved, sums @ fine.impact
            sums = sums @ A
            if j + 1 < step:
                moved = A @ moved

        transition = np.zeros((*fine.batch, total, total))
        transition[..., :n, :n], transition[..., n:, :n] = np.linalg.matrix_power(A, step), sums
        design = np.zeros((*fine.design.shape[:-2], self.nseries, total))
        first = n
        for i, count in enumerate(self._sums):
            if count == 0:
                design[..., i, :n] = self.weights[i, 0] * fine.design[..., i, :]
                continue
            design[..., i, first] = 1
            for b in range(first, first + count - 1):
                transition[..., b, b + 1] = 1
            first += count
        if step == 1:
            return StateSpace(transition, loadings[..., 0, :], design, fine.cov, self.noise)
        wide = (*fine.batch, total, step * loadings.shape[-1])
        tall = loadings.reshape(*fine.batch, total * step, loadings.shape[-1])
        variance = (tall @ fine.cov).reshape(wide) @ loadings.reshape(wide).mT
        return StateSpace(transition, np.eye(total), design, variance, self.noise)

    def direct_autocov(self, lags: int) -> tuple[Array, Codes, Array] | None:
        if not isinstance(self.fine, Rational) or self.fine.batch != self.batch:
            return None
        acov, codes, cancellation = self.fine.sampled_autocov(self.weights, self.step, lags)
        if self.noise.any():
            noise = self.noise.reshape(-1, self.nseries)
            acov[:, 0] += noise[..., None] * np.eye(self.nseries)
            codes = np.where((noise >= 0).all(axis=-1), codes, status.BAD_COVARIANCE)
        return acov, codes, cancellation

    def direct_cost(self, lags: int) -> float | None:
        if isinstance(self.fine, Rational):
            return self.fine.direct_cost(lags, self.weights.shape[1], self.step)
        return None

    def _folded(self, spectrum: Callable[[Array], Complex], omega: Array, unit: float) -> Complex:
        """`step` frequencies of the fine process land on each observed one. `unit` only changes rounding."""
        total = np.asarray(self.noise[..., None, :, None] * np.eye(self.nseries), complex)
        lags, weights = np.arange(self.weights.shape[1]), unit * self.weights.T
        for first in range(0, self.step, FOLDS):
            fine = (omega + 2 * np.pi * np.arange(first, min(first + FOLDS, self.step))[:, None]) / self.step
            gain = (np.exp(-1j * fine.reshape(-1, 1) * lags) @ weights)[..., None] / unit
            parts = spectrum(fine.ravel()) * (gain * gain.conj().mT / self.step)
            total = sum(np.split(parts, len(fine), axis=-3), total)
        return total

    def fast_spectrum(self, omega: Array) -> Complex:
        return self._folded(self.fine.fast_spectrum, omega, 1.0)

    def twin_spectrum(self, omega: Array) -> Complex:
        return self._folded(self.fine.twin_spectrum, omega, units(1).item())

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        # Many shocks strike within a row, so the shocks of an observed process are its forecast errors.
        return self.wold().unit_responses(count)

    def paths(self, nobs: int, draws: Draws) -> Array:
        fine = self.fine.paths((nobs - 1) * self.step + self.weights.shape[1], draws)
        return add_noise(aggregate(fine, self.weights, self.step), self.noise, draws)


def _powers_cancel(A: Array, step: int) -> Mask:
    """Where A^step loses digits, as it does at close roots. The measure is free of the states' units."""
    products = np.abs(A * A.mT)
    with np.errstate(all="ignore"):
        for _ in range(1, (step - 1).bit_length()):
            A = A @ A
            products += np.abs(A * A.mT)
    return products.sum(axis=(-2, -1)) > 1e3 + step.bit_length() * A.shape[-1]


def without_noise(system: StateSpace) -> StateSpace:
    """The same process with its measurement errors as states, so that they can be averaged too."""
    if not system.noise.any():
        return system
    n, p, shocks = system.nstates, system.nseries, system.impact.shape[-1]

    def padded(block: Array, rows: int, columns: int, corner: Array | float) -> Array:
        out = np.zeros((*system.batch, rows, columns))
        out[..., : block.shape[-2], : block.shape[-1]] = block
        out[..., -p:, -p:] = corner
        return out

    return StateSpace(
        padded(system.transition, n + p, n + p, 0.0),
        padded(system.impact, n + p, shocks + p, np.eye(p)),
        padded(system.design, p, n + p, np.eye(p)),
        padded(system.cov, shocks + p, shocks + p, system.noise[..., None] * np.eye(p)),
    )
