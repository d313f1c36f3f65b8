"""The Markov-perfect equilibrium of a linear-quadratic policy problem, over a batch.

The constraints are C s(t - 1) + B y(t) + A E y(t + 1) + D e(t) + c = 0, where s is the part of y that has a
lag, and the objective's Hessian is W. Let z = [y; multipliers] follow the rule z(t) = [H; Λ] s(t - 1) + ...
from tomorrow on. Today's policymaker then expects A E y(t + 1) = M s(t) + ... with M = A H, and puts the
marginal value P s(t) + ... on the state, with P = β C'Λ. The constraints and the first-order conditions are

    K z(t) + R [s(t - 1); e(t); 1] = 0,    K = [W + P, (B + M)'; B + M, 0].

An equilibrium is an outlook X = [P; M] = L [H; Λ] that gives itself back. Backward induction leads towards
one, and Newton's method finishes the way.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Codes, Index, Mask
from .._linalg import EPS, eigenvalues, solve
from .stable import RADIUS

MAX_PERIODS = 20_000  # of backward induction
MAX_NEWTON = 1_200  # entries of the outlook, beyond which the induction goes all the way alone
NEAR = 0.05  # the share of its size by which Newton's method may move what the induction has reached
RESIDUAL, ERROR, SINGULAR = 1e-11, 1e-8, 1e11

FOUND, EXPLOSIVE, INACCURATE, UNSETTLED, UNDETERMINED, NOT_FINITE = range(6)
REASONS = {
    EXPLOSIVE: "the policy that was found lets a variable explode. Give that variable a weight in the "
    "objective, or see that an instrument can hold it down",
    INACCURATE: "the policy that was found does not meet its conditions accurately, since the problem is too "
    "ill-conditioned. See whether two instruments, or two equations, do nearly the same",
    UNSETTLED: "backward induction does not settle from any of its three starts. There may be no equilibrium "
    "at these parameters: try others, or commitment",
    UNDETERMINED: "the objective and the equations do not determine the instruments. Give each instrument an "
    "effect on the objective, and see that no equation repeats the others",
    NOT_FINITE: "a coefficient of the equations or of the objective is not a finite number",
}


class Sizes(NamedTuple):
    """y begins with its `states`, of which policy can move the first `moved`.

    The constraints begin with the `forward` ones, which have a lead. R's last columns are `constants`.
    """

    variables: int
    constraints: int
    states: int
    moved: int
    forward: int
    shocks: int
    constants: int

    @property
    def unknowns(self) -> int:
        return self.variables + self.constraints

    @property
    def rows(self) -> Index:
        """The row of K for each row of the outlook. The value of other states does not bear on policy."""
        return np.r_[: self.moved, self.variables : self.variables + self.forward]

    @property
    def table(self) -> tuple[int, int]:
        """The shape of [K R; L 0], which holds a member's coefficients."""
        columns = self.states + self.shocks + self.constants
        return self.unknowns + self.moved + self.forward, self.unknowns + columns


def _largest(a: Array) -> Array:
    return np.asarray(np.abs(a).max(axis=(1, 2), initial=0))


def _inverse(K: Array) -> Array:
    """NaN where K is singular but for rounding."""
    inverse = solve(K, np.eye(K.shape[-1]))
    return np.where((_largest(inverse) * _largest(K) < SINGULAR)[:, None, None], inverse, np.nan)


def scales(sizes: Sizes, table: Array) -> tuple[Array, Array]:
    """Powers of two for the table's rows and columns. The first are also the units of z.

    Least squares in the logarithms undo any change of units. A coefficient counts the less the further it
    stays below one, so that a negligible one does not pull on the rest.
    """
    N, ns, at = sizes.unknowns, sizes.states, sizes.rows
    size = np.abs(table[:, :N, :N])
    size[:, :, :ns] = np.maximum(size[:, :, :ns], np.abs(table[:, :N, N : N + ns]))
    size[:, at] = np.maximum(size[:, at], np.abs(table[:, N:, :N]))
    size = np.maximum(size, size.mT)
    present = (size > 0) & (size < np.inf)
    logs, shifts = np.log2(np.where(present, size, 1)), np.zeros((len(table), N, 1))
    for _ in range(3):
        weights = present / (4 + np.minimum(logs + shifts + shifts.mT, 0) ** 2)
        normal = weights + np.eye(N) * (weights.sum(axis=2, keepdims=True) + 1e-11)
        shifts = solve(normal, -(weights * logs).sum(axis=2, keepdims=True))
    units = np.exp2(shifts[..., 0].round())
    others = np.ones((len(table), sizes.shocks + sizes.constants))
    return np.hstack([units, units[:, at]]), np.hstack([units, units[:, :ns], others])


class Game:
    """The members' problems, in balanced units. K is without its outlook."""

    def __init__(self, sizes: Sizes, table: Array) -> None:
        N = sizes.unknowns
        self.sizes, self.table, self.at = sizes, table, sizes.rows
        self.K, self.R, self.L = table[:, :N, :N], table[:, :N, N:], table[:, N:, :N]
        self._forward = slice(sizes.variables, sizes.variables + sizes.forward)

    def __getitem__(self, members: Index | Mask) -> "Game":
        return Game(self.sizes, self.table[members])

    def conditions(self, X: Array) -> Array:
        """K with an outlook, which may leave out the columns of the states that policy cannot move."""
        K, moved, width = self.K.copy(), self.sizes.moved, X.shape[2]
        K[:, :moved, :width] += X[:, :moved]
        K[:, self._forward, :width] += X[:, moved:]
        K[:, :moved, self._forward] += X[:, moved:, :moved].mT
        return K

    def _gathered(self, dK: Array) -> Array:
        """A gradient in K, as one in the outlook."""
        moved, dX = self.sizes.moved, dK[:, :, : self.sizes.states].take(self.at, axis=1)
        dX[:, moved:, :moved] += dK[:, :moved, self._forward].mT
        return dX

    def induction(self, X: Array, tolerance: float, step: float) -> tuple[Array, Codes]:
        """Goes back a period at a time, until the outlook changes by less than the tolerance.

        A member stops too when its change has long failed to halve. That may be for rounding alone, so its
        outlook at the last halving is then left for the verdict, if that change was small enough.
        """
        out, codes, live = X.copy(), np.full(len(X), UNSETTLED, np.int32), np.arange(len(X))
        game, best, deadline = self, np.full(len(X), np.inf), np.full(len(X), 200)
        for period in range(MAX_PERIODS):
            if not len(live):
                break
            Z = solve(game.conditions(X), -game.R[..., : X.shape[2]])
            new = game.L @ Z
            change = _largest(new - X) / np.maximum(_largest(Z), 1e-300)
            X = new if step == 1 else X + step * (new - X)
            halved = (change < best / 2) | (change <= tolerance)
            out[live[halved]] = X[halved]
            best, deadline = np.where(halved, change, best), np.where(halved, 2 * period + 200, deadline)
            if (done := ~(change > tolerance) | (period > deadline)).any():
                early = period <= self.sizes.states
                failure = np.where(np.isnan(change[done]) & early, UNDETERMINED, UNSETTLED)
                codes[live[done]] = np.where(best[done] <= max(tolerance, RESIDUAL), FOUND, failure)
                game, live, X, best, deadline = (a[~done] for a in (game, live, X, best, deadline))  # type: ignore[assignment]
        return out, codes

    def newton_matrix(self, inverse: Array, Z: Array) -> Array:
        """I less the derivative of one period's induction, on the flattened outlook."""
        moved, ns, count = self.sizes.moved, self.sizes.states, len(self.at) * self.sizes.states
        U = self.L @ inverse.take(self.at, axis=2)
        J = U[:, :, None, :, None] * Z[:, :ns].mT[:, None, :, None, :]
        J[..., moved:, :moved] += U[:, :, None, None, :moved] * Z[:, self._forward].mT[:, None, :, :, None]
        return J.reshape(len(Z), count, count) + np.eye(count)

    @staticmethod
    def _solved(matrix: Array, right: Array) -> Array:
        """NaN for a matrix that is near singular, as a unit root with a discount of one makes it."""
        sides = np.stack(np.broadcast_arrays(right.reshape(matrix.shape[:2]), _odd(matrix.shape[1])), axis=-1)
        found = solve(matrix, sides)
        regular = _largest(found[..., 1:]) < 1e7
        return np.where(regular[:, None], found[..., 0], np.nan).reshape(right.shape)

    def newton(self, start: Array) -> tuple[Array, Mask]:
        """The outlook, and whether it is an equilibrium that lies near the start."""
        X, found, live, game = start.copy(), np.zeros(len(start), bool), np.arange(len(start)), self
        for _ in range(8):
            inverse = _inverse(game.conditions(X[live]))
            Z = -inverse @ game.R[..., : self.sizes.states]
            X[live] += (step := self._solved(game.newton_matrix(inverse, Z), game.L @ Z - X[live]))
            size, moved = _largest(Z), np.s_[..., : self.sizes.moved]
            near = _largest((X[live] - start[live])[moved]) <= NEAR * _largest(Z[moved])
            found[live] = near & (_largest(step) <= 1e-10 * size)
            if not (going := near & (_largest(step) > 1e-10 * size)).any():
                break
            live, game = live[going], game[going]
        return X, found

    def followed(self, X: Array, step: float) -> tuple[Array, Codes]:
        """The outlook that the induction leads to. The columns of the moved states need no others."""
        codes, moved, live = np.zeros(len(X), np.int32), self.sizes.moved, np.arange(len(X))
        for tolerance in (1e-4, 1e-8) if 0 < X[0].size <= MAX_NEWTON else ():
            if moved:
                X[live, :, :moved], codes[live] = self[live].induction(X[live, :, :moved], tolerance, step)
            live = live[codes[live] == FOUND]
            polished, found = self[live].newton(X[live])
            X[live[found]] = polished[found]
            if not len(live := live[~found]):
                return X, codes
        X[live], codes[live] = self[live].induction(X[live], 4 * EPS, step)
        return X, codes

    def verdicts(self, X: Array) -> Codes:
        """Puts the rules back into the constraints and the first-order conditions."""
        ns, K = self.sizes.states, self.conditions(X)
        inverse = _inverse(K)
        Z = -inverse @ self.R
        Z -= inverse @ (K @ Z + self.R)
        terms = np.abs(K) @ np.abs(Z) + np.abs(self.R)
        residuals = np.abs(self.conditions(self.L @ Z[..., :ns]) @ Z + self.R)
        accurate = residuals.max(axis=1) <= RESIDUAL * terms.max(axis=1)
        accurate &= EPS * (np.abs(inverse) @ terms).max(axis=1) <= ERROR * np.abs(Z).max(axis=1)
        stable = (np.abs(eigenvalues(Z[:, :ns, :ns])) < RADIUS).all(axis=1)
        faults = [np.isnan(inverse[:, 0, 0]), ~accurate.all(axis=1), ~stable]
        return np.select(faults, [UNDETERMINED, INACCURATE, EXPLOSIVE], FOUND).astype(np.int32)

    def outlook(self) -> tuple[Array, Codes]:
        """The equilibrium, NaN where none is found, and each member's status.

        The first start has nothing after the last period. The second puts a cost on the last state, which an
        instrument that acts with a delay needs. The third has expectations respond, and takes half steps.
        """
        sizes, moved = self.sizes, self.sizes.moved
        out = np.full((len(self.table), len(self.at), sizes.states), np.nan)
        codes = np.full(len(out), NOT_FINITE, np.int32)
        left = np.flatnonzero(np.isfinite(self.table).all(axis=(1, 2)))
        for attempt in range(3 if moved else 1):
            if not len(left):
                break
            game, X = self[left], np.zeros((len(left), *out.shape[1:]))
            if attempt:
                concave = game.K.diagonal(axis1=1, axis2=2).sum(axis=1) < 0
                X[:, :moved, :moved] = np.where(concave, -1, 1)[:, None, None] * np.eye(moved)
            if attempt == 2:
                X[:, moved:, :moved] = _odd(sizes.forward * moved).reshape(sizes.forward, moved) / 4
            X, status = game.followed(X, 0.5 if attempt == 2 else 1)
            status[status == FOUND] = game[status == FOUND].verdicts(X[status == FOUND])
            out[left[status == FOUND]] = X[status == FOUND]
            codes[left] = np.minimum(codes[left], status)
            left = left[status != FOUND]
        return out, codes

    def _rules(self, X: Array) -> list[tuple[slice, Array, Array]]:
        """For R's columns before the constants, and then for those: the matrix's inverse, and the rules.

        Tomorrow's constants are today's, so they add L to K.
        """
        K, first = self.conditions(X), self.sizes.states + self.sizes.shocks
        found = []
        for columns in (slice(first), slice(first, None))[: 1 + bool(self.sizes.constants)]:
            inverse, R = _inverse(K), self.R[..., columns]
            Z = -inverse @ R
            found.append((columns, inverse, Z - inverse @ (K @ Z + R)))
            K[:, self.at] += self.L
        return found

    def rules(self, X: Array) -> Array:
        """(members, unknowns, R's columns)"""
        return np.concatenate([Z for *_, Z in self._rules(X)], axis=2)

    def _adjoint(self, inverse: Array, Z: Array, direct: Array) -> Array:
        """The whole gradient in the outlook, from that through today's rules. NaN if it fails its check."""

        def back(total: Array) -> Array:
            return direct - self._gathered(inverse.mT @ (self.L.mT @ total) @ Z.mT)

        if direct[0].size <= MAX_NEWTON:
            total = self._solved(self.newton_matrix(inverse, Z).mT, direct)
        else:
            total, live = direct.copy(), np.ones(len(direct), bool)
            for _ in range(MAX_PERIODS // 4):
                new = back(total)
                live &= _largest(new - total) > 1e-13 * _largest(new)
                if not live.any():
                    break
                total[live] = new[live]
        solved = _largest(back(total) - total) <= RESIDUAL * _largest(total)
        return np.where(solved[:, None, None], total, np.nan)

    def pull(self, X: Array, d_rules: Array) -> Array:
        """A gradient in the rules as one in the table, by the implicit-function theorem."""
        d, ns, parts = Game(self.sizes, np.zeros_like(self.table)), self.sizes.states, self._rules(X)
        for columns, inverse, Z in parts:
            d.R[..., columns] = V = -inverse.mT @ d_rules[..., columns]
            d.K += (dK := V @ Z.mT)
            if columns.stop is None:
                d.L += dK[:, self.at]
        if X.size:
            inverse, Z = parts[0][1], parts[0][2][..., :ns]
            total = self._adjoint(inverse, Z, self._gathered(d.K))
            V = -inverse.mT @ (self.L.mT @ total)
            d.L += total @ Z.mT
            d.R[..., :ns] += V
            d.K += V @ Z.mT
        return d.table


def _odd(count: int) -> Array:
    """Numbers with no pattern."""
    return np.cos(1.7 * np.arange(1, count + 1) ** 2)
