"""The stable solution of B y(t) + C s(t - 1) + D e(t) + A E f(t + 1) = 0, over a batch.

Doubling settles the usual case. What it leaves open goes to the ordered QZ decomposition, which also counts
the roots. Either way, the kernel puts the solution back into the equations before it is accepted.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, Complex, Index, Mask, counted
from .._kernels import native, status, threads
from .._linalg import solve

RADIUS = 1 + 1e-6  # A unit root counts as stable, as in Dynare. It is the likelihood that refuses it.
DOUBLING_RESIDUAL, QZ_RESIDUAL = 1e-12, 1e-8
NEGLIGIBLE = 1e-11  # in balanced equations
SLOW_QZ = 200  # roots, beyond which one decomposition could keep Ctrl-C waiting

UNIQUE, NONE, MANY, RANK, DEPENDENT, INACCURATE = range(6)
_VERDICTS = {
    NONE: "the model has no stable solution: {counts}",
    MANY: "the model has many stable solutions (it is indeterminate): {counts}",
    RANK: "the model has no stable solution from most points: {counts}, but the rank condition fails",
    DEPENDENT: "the equations do not determine the variables: one repeats or contradicts the others",
    INACCURATE: "the model is too ill-conditioned to solve: no solution found satisfies its equations",
}


class Schur(NamedTuple):
    rules: Array  # (members, kept, lagged + shocks); NaN unless the verdict is UNIQUE
    verdicts: Codes
    roots: Complex  # (members, lagged + leads)
    slopes: Array  # (members, leads, lagged): the forward-looking variables' rules in the lagged ones


class Layout(NamedTuple):
    """Of the n variables, the last `lagged` are s, `forward` lists f, and the last `kept` get rules.

    `positions` (entries, 2) places each coefficient in [B C D A], row by row.
    """

    n: int
    lagged: int
    shocks: int
    kept: int
    forward: Index
    positions: Index

    def _kernel(self, values: Array, guess: Array | None) -> tuple[Array, Codes, Array]:
        tolerance = DOUBLING_RESIDUAL if guess is None else QZ_RESIDUAL
        system = self[:4], self.forward, self.positions, values
        return native.solve_expectations(len(values), threads.count(), *system, guess, RADIUS, tolerance)

    def solve(self, values: Array) -> tuple[Array, Array]:
        """For coefficients (members, entries), the rules of y(t) = rules [s(t - 1); e(t)], and the slopes of
        f(t) in s(t - 1). NaN unless unique.
        """
        rules, codes, slopes = self._kernel(values, None)
        if np.count_nonzero(codes):
            refuted = (codes == status.NONSTATIONARY) & _far_apart(values)  # perhaps only by their units
            left = np.flatnonzero((codes == status.NO_CONVERGENCE) | refuted)
            size = max(1, 10**7 // (self.n + len(self.forward) + 10) ** 3)
            for first in range(0, len(left), size):
                members = left[first : first + size]
                rules[members], _, _, slopes[members] = self.schur(values[members])
        return rules, slopes

    def _adjoint(self, *arrays: Array) -> tuple[Array, Codes]:
        system = self[:4], self.forward, self.positions
        return native.solution_adjoint(len(arrays[0]), threads.count(), *system, *arrays)

    def pull(self, values: Array, slopes: Array, d_rules: Array) -> Array:
        """A gradient in the rules, as one in the coefficients. NaN if it fails its check in any units."""
        d_values, codes = self._adjoint(values, slopes, d_rules)
        if len(left := np.flatnonzero(codes == status.NO_CONVERGENCE)):
            with np.errstate(all="ignore"):
                powers, units = self._balanced(values[left])
                in_rules, in_slopes = self._factors(units)
                arrays = np.ldexp(values[left], powers), slopes[left] / in_slopes, d_rules[left] * in_rules
                d_values[left] = np.ldexp(self._adjoint(*arrays)[0], powers)
        return d_values

    def _factors(self, units: Array) -> tuple[Array, Array]:
        """What turns the rules and the slopes of balanced equations into those of the given ones."""
        lagged = units[:, None, self.n - self.lagged :]
        known = np.concatenate([lagged, np.ones((len(units), 1, self.shocks))], axis=-1)
        return units[:, self.n - self.kept :, None] / known, units[:, self.forward, None] / lagged

    def reason(self, values: Array) -> str | None:
        """Why one member (1, entries) has no solution, if it has none."""
        if not np.isfinite(values).all():
            return "a coefficient of the equations is not a finite number"
        if (code := self._kernel(values, None)[1]) == status.OK:
            return None
        _, verdicts, roots, _ = self.schur(values)
        verdict = _VERDICTS.get(verdicts[0] or (INACCURATE if code == status.NONSTATIONARY else UNIQUE))
        return verdict and verdict.format(counts=self.counts(roots[0]))

    def counts(self, roots: Complex) -> str:
        outside = counted(int((np.abs(roots) >= RADIUS).sum()), "root")
        return (
            f"{outside} outside the unit circle for {counted(len(self.forward), 'forward-looking variable')}"
        )

    def schur(self, values: Array) -> Schur:
        """By QZ alone, for finite coefficients."""
        from .._kernels.qz import ordered_qz

        ns = self.lagged
        with np.errstate(all="ignore"):
            powers, units = self._balanced(values)
            values = np.ldexp(values, powers)
            now, ahead, dependent = self._pencil(values)
            verdicts = np.full(len(values), UNIQUE, np.int32)
            roots, guess = np.zeros((len(values), 0), complex), np.zeros((len(values), 0, 0))
            if span := now.shape[-1]:
                alpha, beta, Z, failed = (_patiently if span > SLOW_QZ else _at_once)(
                    ordered_qz, now.mT.copy(), ahead.mT.copy(), RADIUS
                )
                top = alpha[:, 0] + 1j * alpha[:, 1]
                dependent |= (np.maximum(np.abs(top), np.abs(beta)) < NEGLIGIBLE).any(axis=1)
                roots = np.where(np.abs(beta) > 1e-13 * np.abs(top), top / beta, np.inf)
                stable = (np.abs(roots) < RADIUS).sum(axis=1)
                guess = solve(Z[:, :ns, :ns], Z[:, :ns, ns:]).mT
                verdicts[~(np.abs(guess) < 1 / NEGLIGIBLE).all(axis=(1, 2))] = RANK
                verdicts[failed != 0] = INACCURATE
                verdicts[stable < ns], verdicts[stable > ns] = NONE, MANY
            verdicts[dependent] = DEPENDENT
            rules, codes, slopes = self._kernel(values, guess)
            verdicts[(verdicts == UNIQUE) & (codes != status.OK)] = INACCURATE
            rules[verdicts != UNIQUE] = slopes[verdicts != UNIQUE] = np.nan
            in_rules, in_slopes = self._factors(units)
            return Schur(rules * in_rules, verdicts, roots, slopes * in_slopes)

    def _balanced(self, values: Array) -> tuple[Any, Array]:
        """Powers of two that bring the coefficients near one, from the equations and the variables' units."""
        n, rows = self.n, self.positions[:, 0]
        owners = np.concatenate(
            [np.arange(n), np.arange(n - self.lagged, n), np.full(self.shocks, n), self.forward]
        )
        owner = owners[self.positions[:, 1]]
        # The largest coefficient of each variable in each equation, as a power of two.
        size = np.full((len(values), n, n + 1), -np.inf)
        np.maximum.at(size, (np.arange(len(values))[:, None], rows, owner), np.log2(np.abs(values)))
        size, weights, units = size[..., :n], np.zeros((len(values), n)), np.zeros((len(values), n + 1))
        for k in np.flatnonzero(_far_apart(values)):
            weights[k], units[k, :n] = _levelled(size[k])
            size[k] += weights[k, :, None] + units[k, :n]
        for _ in range(6):
            across, down = (np.nan_to_num(np.trunc(size.max(axis=axis) / -2), posinf=0) for axis in (2, 1))
            if not (across.any() or down.any()):
                break
            size = size + across[:, :, None] + down[:, None]
            weights += across
            units[:, :n] += down
        return (weights[:, rows] + units[:, owner]).astype(np.intc), np.exp2(units[:, :n])

    def _pencil(self, values: Array) -> tuple[Array, Array, Any]:
        """ahead z(t + 1) = now z(t) for z(t) = [s(t - 1); f(t)], and where static variables are left open."""
        n, ns, forward = self.n, self.lagged, self.forward
        system = np.zeros((len(values), n, n + ns + self.shocks + len(forward)))
        system[:, *self.positions.T] = values
        static = np.setdiff1d(np.arange(n - ns), forward)
        dependent = np.zeros(len(values), bool)
        if len(static):
            Q, R = np.linalg.qr(system[..., static], mode="complete")
            dependent = (np.abs(R.diagonal(axis1=1, axis2=2)) < NEGLIGIBLE).any(axis=1)
            system = Q[..., len(static) :].mT @ system
        span, rows, both = ns + len(forward), n - len(static), forward >= n - ns
        now, ahead = np.zeros((2, len(values), span, span))
        now[:, :rows, :ns], now[:, :rows, ns:] = -system[..., n : n + ns], -system[..., forward] * ~both
        ahead[:, :rows, :ns], ahead[:, :rows, ns:] = (
            system[..., n - ns : n],
            system[..., n + ns + self.shocks :],
        )
        # A variable with both a lead and a lag stands twice in z.
        ties = np.arange(rows, span)
        now[:, ties, ns + np.flatnonzero(both)] = ahead[:, ties, forward[both] - (n - ns)] = 1
        return now, ahead, dependent


def _far_apart(values: Array) -> Mask:
    """The members whose coefficients span more orders of magnitude than a double has digits."""
    sizes = np.abs(values)
    return np.asarray(1e-16 * sizes.max(axis=1) > sizes.min(axis=1, where=sizes > 0, initial=np.inf))


def _levelled(size: Array) -> tuple[Array, Array]:
    """Whole numbers to add to the rows and the columns of `size`, which bring its finite entries near zero.

    Unlike balancing by the largest entries, least squares undo any change of units. They are reweighted
    towards absolute values, so that one negligible coefficient does not pull on the rest.
    """
    n, present = len(size), np.isfinite(size)
    size, weights = np.where(present, size, 0), present.astype(float)
    for _ in range(8):
        normal = np.block(
            [[np.diag(weights.sum(axis=1)), weights], [weights.T, np.diag(weights.sum(axis=0))]]
        )
        pull = weights * size
        # Rows may gain what columns lose, so a little weight on the shifts themselves picks one solution.
        shifts = solve(normal + 1e-9 * np.eye(2 * n), -np.r_[pull.sum(axis=1), pull.sum(axis=0)][:, None])[
            :, 0
        ]
        weights = present / (1 + np.abs(size + shifts[:n, None] + shifts[n:]))
    return shifts[:n].round(), shifts[n:].round()


def _at_once(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _patiently(function: Callable[..., Any], *arguments: Any) -> Any:
    """Waits for a call that cannot be interrupted, in a way that can."""
    outcome: list[Any] = []

    def work() -> None:
        try:
            outcome.append(function(*arguments))
        except Exception as error:
            outcome.append(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.1)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
