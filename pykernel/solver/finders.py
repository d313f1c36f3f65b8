"""The ways to a steady state, over a batch: formulas, the user's function, and a numerical search."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Index, Mask, listed
from .formulas import Formula, Formulas, Program
from .static import EXACT, Roots, StaticSystem

ATTEMPTS = 40  # starts for each block of equations, at the calibration
MAX_WHOLE = 600  # variables, up to which a search that fails in blocks is tried on all the equations at once
ROUGH = 1e-5  # the residual, for its size, that is put down to the rounding of typed numbers


class Statics(NamedTuple):
    """The equations without their dates. `levels` names the variables' steady states, as further inputs."""

    formulas: Formulas
    parameters: Sequence[str]
    variables: Sequence[str]
    residuals: Sequence[Formula]
    hidden: Sequence[str] = ()  # further unknowns, through which formulas give the steady state

    @property
    def levels(self) -> list[str]:
        return [level_of(name) for name in (*self.variables, *self.hidden)]

    def compiled(self, whole: bool = False) -> StaticSystem:
        return StaticSystem(self.formulas, self.parameters, self.levels, self.residuals, whole)


def level_of(variable: str) -> str:
    return f"steady.{variable}"


class Finder(Protocol):
    @property
    def notes(self) -> Sequence[str]: ...

    def __call__(self, theta: Array) -> Array:
        """(members, variables) at theta (members, k)."""

    def pull(self, theta: Array, levels: Array, d_levels: Array) -> Array: ...


class Closed:
    notes = ()

    def __init__(self, statics: Statics, steady: Mapping[str, Formula]) -> None:
        self._program = statics.formulas.program(statics.parameters, [steady[x] for x in statics.variables])

    def __call__(self, theta: Array) -> Array:
        return self._program(theta)

    def pull(self, theta: Array, levels: Array, d_levels: Array) -> Array:
        return self._program.pull(theta, d_levels)


class Named(dict[str, Any]):
    """Parameters, as `p.beta` or `p["lambda"]`."""

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name in self else super().__getattribute__(name)


class Supplied:
    """The function is given the values that are `known`: as arrays if it takes them, and else as numbers.

    Its gradient is that of the equations' root.
    """

    notes = ()

    def __init__(
        self, statics: Statics, function: Callable[[Any], Any], known: Mapping[str, Formula], theta: Array
    ) -> None:
        self._function, self._variables, self._names = function, list(statics.variables), list(known)
        self._known: Program = statics.formulas.program(statics.parameters, list(known.values()))
        self._system, values = statics.compiled(), self._known(theta)
        try:
            self._called(np.tile(values, (2, 1)).T)
            self._in_batches = True
        except Exception:
            self._called(values[0].tolist())  # what is wrong with the function itself shows here
            self._in_batches = False

    def _called(self, values: Any) -> Array:
        with np.errstate(all="ignore"):
            found = self._function(Named(zip(self._names, values, strict=True)))
        if not hasattr(found, "keys"):
            raise ValueError(f"steady_state must return a mapping by variable, not a {type(found).__name__}")
        if missing := [name for name in self._variables if name not in found]:
            raise ValueError(f"steady_state gives no value for {listed(missing)}")
        out = np.empty((*np.shape(values)[1:], len(self._variables)))
        for j, name in enumerate(self._variables):
            value = np.asarray(found[name])
            out[..., j] = np.where(value.imag == 0, value.real, np.nan) if value.dtype.kind == "c" else value
        return out

    def __call__(self, theta: Array) -> Array:
        values = self._known(theta)
        if self._in_batches:
            return self._called(values.T.copy())
        out = np.full((len(theta), len(self._variables)), np.nan)
        for row, member in zip(out, values.tolist(), strict=True):
            try:
                row[:] = self._called(member)
            except (ArithmeticError, ValueError, RuntimeError):  # as `math` and SciPy's solvers raise
                continue
        return out

    def pull(self, theta: Array, levels: Array, d_levels: Array) -> Array:
        return self._system.pull(theta, levels, np.zeros(levels.shape, bool), d_levels)


class Searched:
    """The root at the calibration `theta` (1, k) is sought from `guess`. Each member follows it from there.

    Unknowns that the equations leave open, as a unit root does, are held where the calibration has them.
    """

    def __init__(self, statics: Statics, theta: Array, guess: Array) -> None:
        self._blocks = self._system = statics.compiled()
        self._start, self._held, self._slack = guess, np.zeros(len(guess), bool), EXACT
        self._origin: Array | None = None
        self.notes: list[str] = []
        roots = self._first_root(statics, theta)
        if roots is not None:
            self._held, self._start = roots.open[0], self._anchored(roots, theta, guess)
        # Near a unit root, a guess may all but solve the equations and yet lie far from where a search ends.
        every = np.ones(len(guess), bool)
        nearly = not self._blocks.roots(theta, guess, every, theta[0], 0, ROUGH).status[0]
        far = np.abs(self._start - guess) > 1e-3 * np.maximum(np.abs(guess), 0.01 * np.abs(guess).max())
        if nearly and (roots is None or (far.any() and self._slack > EXACT)):
            self._system, self._start, self._held, self._slack = self._blocks, guess, every, ROUGH
        elif roots is None:
            return
        elif self._held.any():
            self.notes.append(
                "The equations have many steady states, as they do with a unit root. The one in use has "
                f"{self._shown(statics, self._held)}. Dynare may stop at another."
            )
        elif nearly and far.any():
            self.notes.append(
                "The initial values nearly solve the equations, so Dynare may keep them. The exact steady "
                f"state, which is the one in use, is not near them: {self._shown(statics, far)}."
            )
        if roots is not None and roots.attempt[0] and guess.any() and not nearly:
            self.notes.append(
                "The initial values lead to no steady state, so the one in use was found from other starts. "
                "See that it is the one that you mean."
            )
        if self._slack > EXACT:
            self.notes.append(
                f"No steady state solves the equations exactly. The one in use leaves up to {self._slack:g} "
                "of the size of their terms, as rounded parameters would."
            )
        self._origin = theta[0]

    @property
    def determined(self) -> bool:
        """Whether the calibration has a root that is exact, and leaves nothing open."""
        return self._origin is not None and self._slack == EXACT and not self._held.any()

    def _shown(self, statics: Statics, chosen: Mask) -> str:
        values = [f"{statics.variables[j]} = {self._start[j]:.6g}" for j in np.flatnonzero(chosen).tolist()]
        return ", ".join(values[:12]) + ", ..." * (len(values) > 12)

    def _anchored(self, roots: Roots, theta: Array, guess: Array) -> Array:
        """The root, with its open unknowns back at the guess if they can be."""
        held, root = roots.open[0], roots.values[0]
        for start in (guess, np.where(held, guess, root)) if held.any() else ():
            again = self._system.roots(theta, start, held, slack=self._slack)
            if not again.status[0]:
                return np.asarray(again.values[0])
        return np.asarray(root)

    def _first_root(self, statics: Statics, theta: Array) -> Roots | None:
        """Whatever the guess itself leads to comes before other starts."""
        systems = [self._blocks]
        for attempts, slack in ((1, EXACT), (1, ROUGH), (ATTEMPTS, EXACT)):
            for system in systems:
                tries = attempts if system is self._blocks else min(attempts, 4)
                roots = system.roots(theta, self._start, attempts=tries, slack=slack)
                if not roots.status[0] and (slack == EXACT or roots.open.any()):
                    self._system, self._slack = system, slack
                    return roots
                if len(systems) == 1 < system.blocks and len(self._start) <= MAX_WHOLE:
                    systems.append(statics.compiled(whole=True))
        return None

    def __call__(self, theta: Array, search: bool = True) -> Array:
        attempts = search * (1 if self._origin is not None else 4)
        roots = self._system.roots(theta, self._start, self._held, self._origin, attempts, self._slack)
        if np.count_nonzero(roots.status):
            roots.values[roots.status != 0] = np.nan
        return roots.values

    def pull(self, theta: Array, levels: Array, d_levels: Array) -> Array:
        if (
            self._slack > EXACT and self._held.all()
        ):  # the guess is kept, so there is no root to differentiate
            return np.full(theta.shape, np.nan)
        return self._system.pull(theta, levels, self._held & (levels == self._start), d_levels, self._slack)

    def failure(self, theta: Array) -> tuple[Array, Index]:
        """For one member: the best point (1, variables), and the equations that were being solved there."""
        roots = self._blocks.roots(theta, self._start, attempts=ATTEMPTS)
        return roots.values, self._blocks.equations_in(int(roots.status[0]) >> 8)


class Nested:
    """Formulas in the parameters and in the hidden unknowns, which solve `equations` near their `root`."""

    notes = ()

    def __init__(
        self,
        statics: Statics,
        steady: Mapping[str, Formula],
        equations: Sequence[Formula],
        theta: Array,
        root: Array,
    ) -> None:
        inner = Statics(statics.formulas, statics.parameters, statics.hidden, equations)
        self._inner, self._n = Searched(inner, theta, root), len(statics.variables)
        inputs = [*statics.parameters, *inner.levels]
        self._program = statics.formulas.program(inputs, [steady[x] for x in statics.variables])

    def __call__(self, theta: Array) -> Array:
        hidden = self._inner(theta)
        return np.hstack([self._program(np.hstack([theta, hidden])), hidden])

    def pull(self, theta: Array, levels: Array, d_levels: Array) -> Array:
        n, k = self._n, theta.shape[1]
        d_inputs = self._program.pull(np.hstack([theta, levels[:, n:]]), d_levels[:, :n].copy())
        return d_inputs[:, :k] + self._inner.pull(theta, levels[:, n:], d_inputs[:, k:] + d_levels[:, n:])
