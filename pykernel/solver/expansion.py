"""The steady state about which nonlinear equations are expanded. It moves with the parameters.

The linear equations' coefficients are formulas in the parameters and in the steady state, which together
are the `inputs`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask, counted, listed
from .._kernels import native, threads
from .finders import Finder, Searched, Statics
from .formulas import Formula

TOLERANCE = 1e-7  # on the residual of a steady state that is given, for the size of the equation's terms
# A value that is zero but for rounding has no size of its own, so it is given this share of the largest.
FLOOR = 1e-7
DYNARE_TOLERANCE = 2.0 ** (-52 / 3)  # absolute, and allowed only where a file needs it at its calibration
NUDGE = 1e-13  # of the parameters, to see whether rounding decides the steady state
SHOWN = 6  # equations in a message


class Labelled(NamedTuple):
    """A formula in the inputs, and where it was written."""

    formula: Formula
    label: str


class Watch:
    """Formulas that are held to be zero, or not to be."""

    def __init__(self, statics: Statics, items: Sequence[Labelled]) -> None:
        self.labels = [item.label for item in items]
        inputs = [*statics.parameters, *statics.levels]
        self._program = statics.formulas.program(inputs, [item.formula for item in items])

    def __call__(self, inputs: Array, tolerance: float = TOLERANCE) -> tuple[Array, Mask]:
        """(members, items): the values, and whether they are zero for their sizes."""
        values, sizes = native.static_residuals(len(inputs), threads.count(), inputs, self._program, FLOOR)
        return values, (np.abs(values) <= tolerance * sizes) & np.isfinite(values)

    def listing(self, values: Array, chosen: Mask) -> str:
        """For one member, with the largest first."""
        order = np.argsort(-np.nan_to_num(np.abs(values), nan=np.inf), kind="stable")
        order = order[chosen[order]]
        lines = [
            f"{self.labels[i]} " + (f"leaves {values[i]:.3g}" if np.isfinite(values[i]) else "is not finite")
            for i in order[:SHOWN]
        ]
        return "; ".join(lines) + f"; and {len(order) - SHOWN} more" * (len(order) > SHOWN)


class Expansion:
    """`finder` gives the steady state at theta (members, k), and `source` says in words where it is from.

    `labels` are those of the static equations. The steady state must solve the `checked` ones, and with
    `logs` it must be positive. Each of the `kinks` is zero where a function has no derivative.
    The formulas that give it hold only where the `conditions` are zero.
    `doubts` are notes on the steady state at the calibration.
    """

    def __init__(
        self,
        statics: Statics,
        labels: Sequence[str],
        finder: Finder,
        source: str,
        checked: Sequence[Labelled],
        kinks: Sequence[Labelled],
        logs: bool = False,
        conditions: Sequence[Labelled] = (),
    ) -> None:
        self.variables, self.names = list(statics.variables), [*statics.parameters, *statics.levels]
        self._finder, self._source, self._logs, self._k = finder, source, logs, len(statics.parameters)
        self.depends_on = statics.formulas.parameters_in(statics.residuals)
        self._static = Watch(statics, list(map(Labelled, statics.residuals, labels)))
        self._checked, self._kinks = Watch(statics, checked), Watch(statics, kinks)
        self._conditions = Watch(statics, conditions) if conditions else None
        self._allowance, self.doubts = np.zeros(len(checked)), list(finder.notes)
        self._latest: tuple[Any, Array] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def allow_as_dynare(self, theta: Array, anything: bool) -> None:
        """Lets pass the residuals at the calibration (1, k) that Dynare does: small ones, or `anything`."""
        (values,), (solved,) = self._checked(self._unchecked(theta))
        passed = ~solved & (anything | (np.abs(values) <= DYNARE_TOLERANCE))
        self._allowance[passed | anything] = np.inf if anything else DYNARE_TOLERANCE
        if passed.any():
            why = "the file switches the check off" if anything else "Dynare allows that much"
            self.doubts.append(
                f"The steady state does not solve every equation, and is used since {why}: "
                f"{self._checked.listing(values, passed)}."
            )

    def _unchecked(self, theta: Array) -> Array:
        theta = np.ascontiguousarray(theta[:, : self._k])
        return np.concatenate([theta, self._finder(theta)], axis=1)

    def _unsolved(self, inputs: Array) -> tuple[Array, Mask]:
        values, solved = self._checked(inputs)
        return values, ~(solved | (np.abs(values) <= self._allowance))

    def inputs(self, theta: Array) -> Array:
        """(members, k + variables), with NaN for a member that has no steady state."""
        # The process, its means and the gradient all ask for the same points in turn.
        key, latest = (len(theta), theta[:, : self._k].tobytes()), self._latest
        if latest is not None and latest[0] == key:
            return latest[1]
        inputs = self._unchecked(theta)
        levels = inputs[:, self._k :]
        wrong = ~np.isfinite(levels).all(axis=1)
        if self._logs:
            wrong |= (levels[:, : len(self.variables)] <= 0).any(axis=1)
        if self._conditions:
            wrong |= self._conditions(inputs)[0].any(axis=1)
        if len(self._allowance):
            wrong |= self._unsolved(inputs)[1].any(axis=1)
        inputs[wrong] = np.nan
        inputs.flags.writeable = False
        self._latest = key, inputs
        return inputs

    def nearby(self, theta: Array) -> Array:
        """The inputs, where they are quickly had."""
        if isinstance(self._finder, Searched):
            return np.hstack([theta, self._finder(theta, search=False)])
        return self._unchecked(theta)

    def pull(self, inputs: Array, d_inputs: Array) -> Array:
        """A gradient in the inputs, as one in the parameters."""
        k = self._k
        return d_inputs[:, :k] + self._finder.pull(inputs[:, :k], inputs[:, k:], d_inputs[:, k:])

    def reason(self, theta: Array) -> str | None:
        """Why one member (1, k) has no steady state, if it has none."""
        if not np.isnan(self.inputs(theta)).any():
            return None
        inputs = self._unchecked(theta)
        levels = dict(zip(self.variables, inputs[0, self._k :].tolist(), strict=False))
        if not np.isfinite(inputs[0, self._k + len(levels) :]).all():
            return f"the solver in {self._source} finds no root. Try values nearer to the calibration"
        if self._conditions and len(at := np.flatnonzero(self._conditions(inputs)[0])):
            return (
                f"the branch at {self._conditions.labels[at[0]]} does not go as at the calibration, "
                "so there is no steady state. To follow it, give these values as `calibration`"
            )
        if broken := [name for name, level in levels.items() if not np.isfinite(level)]:
            if isinstance(self._finder, Searched):
                return self._not_found(self._finder, np.ascontiguousarray(inputs[:, : self._k]))
            return (
                f"{self._source} gives no finite real value for {listed(broken[:20])}. Check the parameters "
                "in its logarithms, powers and ratios"
            )
        (values,), (unsolved,) = self._unsolved(inputs)
        if unsolved.any():
            count = counted(int(unsolved.sum()), "equation")
            return (
                f"{self._source} does not solve {count}: {self._checked.listing(values, unsolved)}. Check it "
                "against them, or leave it out to have the steady state searched for"
            )
        low = [f"{name} = {level:.3g}" for name, level in levels.items() if level <= 0]
        return (
            f"loglinear needs a positive steady state, and it has {', '.join(low[:20])}. Take the option "
            "out, and write exp(x) for each variable that is to be in logarithms"
        )

    def _not_found(self, finder: Searched, theta: Array) -> str:
        best, rows = finder.failure(theta)
        (values,), (solved,) = self._static(np.hstack([theta, best]), 1e-10)
        block = np.isin(np.arange(len(values)), rows)
        if (wrong := block & (~solved if (block & ~solved).any() else values != 0)).any():
            found = f"At the best point, {self._static.listing(values, wrong)}"
        else:
            found = f"A derivative is not finite in {'; '.join(self._static.labels[i] for i in rows[:SHOWN])}"
        return (
            f"no steady state was found. {found}. Check those equations and their parameters, or give "
            "initial values that are nearer, or the steady state itself"
        )

    def _fragile(self, theta: Array) -> list[str]:
        """The variables that a nudge of one member's parameters moves out of all proportion."""
        at, n = self.inputs(theta), len(self.variables)
        nudge = NUDGE * np.cos(np.arange(self._k) ** 2.0) * [[1], [-1]]
        moved = np.abs(self._unchecked(at[:, : self._k] * (1 + nudge)) - at)[:, self._k :][:, :n]
        allowed = 1e7 * NUDGE * np.maximum(np.abs(at[:, self._k :][:, :n]), 1e-3 * np.abs(at).max())
        fragile = (moved > allowed).any(axis=0) | (np.isnan(moved).all(axis=0) & np.isfinite(at).all())
        return [self.variables[j] for j in np.flatnonzero(fragile)]

    def notes(self, theta: Array) -> list[str]:
        """What the user should know of the approximation at one member (1, k)."""
        at_kink = self._kinks(self.inputs(theta), 1e-9)[1][0]
        places = dict.fromkeys(self._kinks.labels[i] for i in np.flatnonzero(at_kink))
        others = dict.fromkeys(label for label in self._kinks.labels if label not in places)
        notes = list(self.doubts)
        if fragile := self._fragile(theta):
            which = f" of {listed(fragile[:9])}" * (len(fragile) < len(self.variables))
            notes.append(
                f"The steady state{which} moves with the last digits of the parameters, so it and its "
                "responses cannot be trusted. Look for a logarithm or a ratio of what is really zero."
            )
        if places:
            notes.append(
                f"The steady state is at a kink of {'; '.join(list(places)[:SHOWN])}, where there is no "
                "derivative. As in Dynare, max and min follow their second argument, and the rest stay flat."
            )
        if others:
            notes.append(
                f"The approximation keeps to the branch that holds at the steady state, so it never meets "
                f"the kink of {'; '.join(list(others)[:SHOWN])}."
            )
        return notes
