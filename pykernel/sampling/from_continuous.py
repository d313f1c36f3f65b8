"""A continuous-time process as it is recorded: sections 3 to 6 of Hansen and Sargent (1981)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Codes, Complex, Index, common_batch, conform, flatten, require_size
from .._cached import cached_property
from .._kernels import status
from ..process.base import Process
from ..process.continuous import Continuous
from ..process.diffusion import Diffusion, Discretized, Steps
from ..process.draws import Draws
from ..process.statespace import StateSpace
from .clock import Clock
from .recorder import Recorder, moment_weights, recorder
from .rules import Sampling

NODES = 12  # Gauss–Legendre's, in each row


class Recorded(Discretized):
    """Evenly spaced observations, plus measurement error with variances `noise`."""

    def __init__(self, fine: Continuous, rules: tuple[Sampling, ...], clock: Clock, noise: Array) -> None:
        self.batch = common_batch(process=fine.batch, noise=noise.shape[:-1])
        if fine.batch != self.batch:
            fine = fine.take(np.broadcast_to(np.arange(fine.members).reshape(fine.batch), self.batch))
        self.fine, self.rules, self.clock, self.noise = fine, rules, clock, conform(noise, 1, self.batch)
        self.nseries, self.nstates = fine.nseries, fine.nstates + len(self.machine.jump)
        self.rational = fine.rational

    @property
    def machine(self) -> Recorder:
        return recorder(self.rules, None if self.irregular else self.clock.interval, self.clock.growth)

    @property
    def given_rows(self) -> int:
        return self.fine.given_rows + self.machine.lead

    def alone(self) -> Recorded:
        return type(self)(self.fine.alone(), self.rules, self.clock, self.noise.reshape(-1))

    def take(self, members: Index) -> Recorded:
        noise = self.noise if self.noise.ndim == 1 else flatten(self.noise, 1)[members]
        return type(self)(self.fine.take(members), self.rules, self.clock, noise)

    def require_valid(self, names: Sequence[str] | None = None) -> None:
        self.fine.require_valid(names, self.machine.accumulators.points)

    def matrices(self, machine: Recorder, Z: Array) -> tuple[Array, Array]:
        """The observations and the jump, on the process's states followed by the accumulators."""
        (p, n), r = Z.shape[-2:], len(machine.jump)
        lift = np.zeros((*Z.shape[:-2], p + r, n + r))
        lift[..., :p, :n], lift[..., p:, n:] = Z, np.eye(r)
        jump = np.zeros((*Z.shape[:-2], n + r, n + r))
        jump[..., :n, :n], jump[..., n:, :] = np.eye(n), machine.jump @ lift
        return machine.read @ lift, jump

    def diffusion(self, machine: Recorder) -> tuple[Diffusion, Array]:
        """The process as the machine records it, and the series' own loadings on its state."""
        bare = self.fine.diffusion(machine.accumulators, self.clock.interval)
        design, jump, averaged = bare.design, bare.jump, bare.averaged
        if len(machine.jump):
            design, jump = self.matrices(machine, design[..., : bare.core])
            averaged = np.concatenate([averaged[: bare.core], machine.averaged])
        else:
            design = machine.read @ design
        recorded = replace(
            bare, design=design, jump=jump, noise=self.noise, averaged=averaged, lead=machine.lead
        )
        return recorded, bare.design

    @cached_property
    def _even(self) -> Diffusion:
        return self.diffusion(recorder(self.rules, self.clock.interval, self.clock.growth))[0]

    def state_space(self) -> StateSpace:
        """The state is that at a row's end, before the jump."""
        if self.rational:
            return self._even.state_space(self.batch)
        machine = recorder(self.rules, self.clock.interval, self.clock.growth)
        transition, variance, Z = self.fine.stride(machine.accumulators, self.clock.interval)
        if len(machine.jump):
            design, jump = self.matrices(machine, Z)
            transition = transition @ jump
        else:
            design = machine.read @ Z
        identity = np.eye(transition.shape[-1])
        return StateSpace.trusted(self.batch, transition, identity, variance, design, self.noise)

    def _residue_autocov(self, lags: int, wrapped: bool) -> tuple[Array, Codes] | None:
        found = None
        if not self.clock.growth and all(rule in (Sampling(), Sampling("average")) for rule in self.rules):
            averaged = np.array([rule.kind == "average" for rule in self.rules])
            found = self.fine.by_residues(averaged, self.clock.interval, lags, wrapped)
        if found is not None and self.noise.any():
            noise = flatten(self.noise, 1)
            found[0][:, 0] += noise[..., None] * np.eye(self.nseries) / (1 + wrapped)
            np.copyto(found[1], status.IMPRECISE, where=~(noise >= 0).all(axis=-1))
        return found

    def unit_responses(self, count: int) -> tuple[Array, Array]:
        return self.wold().unit_responses(count)

    def schedule(self, rows: int, instants: Array | None) -> tuple[Steps, Index, Index]:
        """The steps to the ends of the rows and to the instants, and the step of each of those.

        The ends begin with some before the rows. The first only empties the accumulators, whatever they hold.
        """
        ends, interval = self.clock.ends(rows, self.machine.lead + 1), self.clock.interval
        times, at = np.unique(
            np.concatenate([ends, [] if instants is None else instants]), return_inverse=True
        )
        gaps, lengths = np.diff(times, prepend=times[0] - interval), np.zeros(len(times))
        lengths[at[: len(ends)]] = np.diff(ends, prepend=ends[0] - interval)
        steps = Steps(gaps, lengths, times)
        if self.clock.times is None:  # whole rows are equally long, whatever the rounding of their ends
            gaps = np.where(np.abs(gaps / interval - 1) < 1e-9, interval, gaps)
            steps = Steps(gaps, np.where(lengths > 0, interval, 0))
        return steps, at[: len(ends)], at[len(ends) :]

    def smoothed(self, y: Array, instants: Array | None) -> tuple[Array, Array, int]:
        """Means, variances and a status given y (T, p), for a lone process.

        They are of the series, less any white noise, at the instants; or with None, of each row's
        observations without their measurement errors.
        """
        steps, ends, at = self.schedule(len(y), instants)
        require_size((len(steps.gaps), self.nstates, self.nstates), "the smoother's record")
        values = np.full((len(steps.gaps), self.nseries), np.nan)
        values[ends[-len(y) :]] = y
        diffusion, Z = self.diffusion(self.machine)
        if instants is None:
            Z, at = diffusion.design, ends[-len(y) :]
        mean, variance, code = diffusion.smoothed(steps, values, Z)
        return mean[at], variance[at], code


class Irregular(Recorded):
    """Observations at the clock's own times. Its `state_space` is that of even rows at the median gap."""

    irregular = True

    def autocov(self, nlags: int) -> Array:
        raise ValueError(
            "observations at irregular times have no autocovariances; see the process's `covariogram`"
        )

    def spectrum(self, frequencies: ArrayLike) -> Complex:
        raise ValueError(
            "observations at irregular times have no spectrum; see the process's `continuous_spectrum`"
        )

    def wold(self) -> StateSpace:
        raise ValueError("observations at irregular times have no Wold representation")

    @cached_property
    def _schedule(self) -> tuple[Diffusion, Steps]:
        gaps, lead = self.clock.gaps, self.machine.lead
        if lead:
            gaps = np.concatenate([np.full(lead, gaps[0]), gaps])
        assert self.clock.times is not None
        return self.diffusion(self.machine)[0], Steps(gaps, gaps, self.clock.times)

    def row_lengths(self) -> tuple[Diffusion, Array]:
        return self._schedule[0], self.clock.gaps

    def own_loglike(self, members: int, data: Any, whiten: bool) -> tuple[Array, Codes, Array | None]:
        self.clock.require_rows(data[0].shape[-2], "the data have")
        diffusion, steps = self._schedule
        return diffusion.loglike(members, steps, data, whiten)

    def stretches(self, T: int) -> list[tuple[slice, Process]]:
        self.clock.require_rows(T, "the data have")
        return [
            (rows, Recorded(self.fine, self.rules, clock, self.noise)) for rows, clock in self.clock.stretches
        ]

    def paths(self, nobs: int, draws: Draws) -> Array:
        self.clock.require_rows(nobs, "the simulation is of")
        diffusion, steps = self._schedule
        return diffusion.walk(steps, draws, np.arange(draws.members))


def record(fine: Continuous, rules: tuple[Sampling, ...], clock: Clock, noise: Array | None) -> Recorded:
    kind = Recorded if clock.times is None else Irregular
    return kind(fine, rules, clock, np.zeros(len(rules)) if noise is None else noise)


def recorded_terms(terms: Callable[[Array], Array], rules: Sequence[Sampling], clock: Clock, T: int) -> Array:
    """(T, p, terms): functions of time as the rules record them. `terms` maps times (...) to (..., terms)."""
    nodes, shares = np.polynomial.legendre.leggauss(NODES)
    nodes, shares = (nodes + 1) / 2, shares / 2
    columns = []
    for rule in rules:
        weights = moment_weights(rule, clock.interval if clock.times is None else 1.0)
        orders, rows = weights.shape
        ends = clock.ends(T, rows)
        ends, lengths = ends[1:], np.diff(ends)
        moments = [terms(ends)]
        if orders > 1:
            back = lengths[:, None] * nodes
            inside = terms(ends[:, None] - back) * (shares * np.exp(-clock.growth / 2 * back))[..., None]
            if clock.times is None or rule.kind != "average":
                inside *= lengths[:, None, None]
            moments += [
                (inside * (back**k / math.factorial(k))[..., None]).sum(axis=1) for k in range(orders - 1)
            ]
        column = np.zeros_like(moments[0][:T])
        for j in range(rows):
            past = slice(rows - 1 - j, rows - 1 - j + T)
            discount = np.exp(-clock.growth / 2 * (ends[rows - 1 :] - ends[past]))[:, None]
            column += discount * sum(
                w * moment[past] for w, moment in zip(weights[:, j], moments, strict=True)
            )
        columns.append(column)
    return np.stack(columns, axis=1)
