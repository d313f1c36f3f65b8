"""Policy under discretion, as equations whose coefficients are the equilibrium's decision rules.

Those coefficients are further inputs after the parameters, as a nonlinear model's steady state is.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, require_size
from .equilibrium import MAX_NEWTON, REASONS, Game, Sizes, scales
from .forms import Form, Term
from .formulas import Formula, Formulas
from .reduction import exogenous, first_order

MAX_UNKNOWNS = 1_000  # variables and constraints together
CHUNK = 4_000_000  # numbers in the largest array of the members that are solved together
OWN = "rule.own"  # the last input: -1, or NaN without an equilibrium


class _Found(NamedTuple):
    key: tuple[int, bytes]
    inputs: Array
    outlook: Array
    codes: Codes


def _one_period(
    forms: Sequence[Form], slopes: Mapping[Term, Form], shocks: Collection[str]
) -> tuple[list[Form], dict[str, Form]]:
    """The constraints with one lead and one lag, and the derivatives of an objective that has neither."""
    dated = dict.fromkeys(term for own, form in slopes.items() for term in (own, *form))
    far = [t for t in dated if not t.steady and (t.shift or t.known)]
    stand_in = {term: Term(f"objective[{i}]") for i, term in enumerate(far)}
    links: list[Form] = [{new: -1.0, term: 1.0} for term, new in stand_in.items()]
    forms = [*forms, *links]
    reduced, written = first_order(forms, shocks), iter(forms)
    for form in reduced:  # the equations keep their order, among those that define old expectations
        if not any(term.name.startswith("E[") and not term.shift for term in form):
            form |= {term: value for term, value in next(written, {}).items() if term.steady}
    return reduced, {
        stand_in.get(own, own).name: {stand_in.get(term, term): value for term, value in form.items()}
        for own, form in slopes.items()
    }


def _shown(name: str) -> str:
    """An old expectation becomes a variable, under a name that the solver does not use itself."""
    return name.replace("E[", "expected[")


def _lag_of(state: str) -> Term:
    """The value of a state such as "x(-1)" one period before."""
    name, _, shift = state.removesuffix(")").partition("(")
    return Term(_shown(name), int(shift or 0) - 1, int(shift or 0) - 1)


class Rules:
    """`equations` give the `wanted` variables, and the old expectations that are `added` to them.

    `forms` are the constraints, and `slopes` the objective's derivatives.
    """

    def __init__(
        self,
        formulas: Formulas,
        parameters: Sequence[str],
        forms: Sequence[Form],
        slopes: Mapping[Term, Form],
        discount: Formula,
        shocks: Sequence[str],
        wanted: Sequence[str],
    ) -> None:
        constraints, marginal = _one_period(forms, slopes, set(shocks))
        constraints.sort(key=lambda form: not any(term.shift > 0 for term in form))
        terms = dict.fromkeys(term for form in (*constraints, *marginal.values()) for term in form)
        struck = [term for term in terms if term.name in shocks and not term.steady]
        constants = [term for term in terms if term.steady]
        lagged = {term.name for term in terms if term.shift < 0}
        moved = lagged.difference(
            exogenous([{t: 1.0 for t in f if not t.steady} for f in constraints], shocks)
        )
        present = {*wanted, *marginal, *(t.name for t in terms if not t.steady and t.name not in shocks)}
        names = sorted(present, key=lambda name: (name not in moved, name not in lagged, name))
        forward = sum(any(term.shift > 0 for term in form) for form in constraints)
        counts = len(lagged), len(moved), forward, len(struck), len(constants)
        self._sizes = sizes = Sizes(len(names), len(constraints), *counts)
        if (N := sizes.unknowns) > MAX_UNKNOWNS:
            raise ValueError(
                f"under discretion, the variables and equations, with one of each for every further lead "
                f"and lag, are past the limit of {MAX_UNKNOWNS:,}. Make the model smaller"
            )

        given = [*(Term(name, -1, -1) for name in names[: sizes.states]), *struck, *constants]
        at = {term: i for i, term in enumerate([*map(Term, names)])}
        at |= {term: N + i for i, term in enumerate(given)}
        cells = {(at[Term(name)], at[term]): x for name, form in marginal.items() for term, x in form.items()}
        for i, form in enumerate(constraints):
            row = sizes.variables + i
            for term, value in form.items():
                if term.shift > 0:
                    cells[N + sizes.moved + i, at[Term(term.name)]] = value
                    continue
                cells[row, (column := at[term])] = value
                if column < N:
                    cells[column, row] = value
                elif column < N + sizes.moved:
                    cells[column, row] = formulas.apply("*", discount, value)
        self._cells = np.array(list(cells), np.intp).T
        self._program = formulas.program(parameters, [*cells.values(), discount])
        self.depends_on, self._k = formulas.parameters_in(list(cells.values())), len(parameters)

        self.added = [_shown(name) for name in names if name.startswith("E[")]
        ruled = [*wanted, *(name for name in names if name.startswith("E["))]
        self._ruled = np.array([at[Term(name)] for name in ruled], np.intp)
        columns = [*map(_lag_of, names[: sizes.states]), *struck, *constants]
        self.names = [*parameters, *(f"rule.{x}.{j}" for x in ruled for j in range(len(columns))), OWN]
        slots = map(formulas.parameter, self.names[self._k :])
        self.equations: list[Form] = [
            {**{term: next(slots) for term in columns}, Term(_shown(name)): formulas.parameter(OWN)}
            for name in ruled
        ]
        self._latest: _Found | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def _games(self, values: Array) -> Iterator[tuple[slice, Game, Array, Array]]:
        """Chunks of the members. With each come the factors that balance its cells and restore its rules."""
        sizes, N = self._sizes, self._sizes.unknowns
        outlook = min(len(sizes.rows) * sizes.states, MAX_NEWTON)
        step = max(1, CHUNK // max(outlook**2, sizes.table[0] * sizes.table[1]))
        for first in range(0, len(values), step):
            chunk = values[members := slice(first, first + step)]
            table = np.zeros((len(chunk), *sizes.table))
            table[:, *self._cells] = chunk[:, :-1] + 0 * chunk[:, -1:]
            rows, columns = scales(sizes, table)
            factors = rows[:, :, None] * columns[:, None]
            restoring = rows[:, self._ruled, None] / columns[:, None, N:]
            yield members, Game(sizes, table * factors), factors[:, *self._cells], restoring

    def _find(self, theta: Array) -> tuple[_Found, Array]:
        """Also the rules in balanced units."""
        sizes, count = self._sizes, len(theta)
        require_size((count, len(self.names)), "the rules under discretion")
        rules = np.empty((2, count, len(self._ruled), sizes.table[1] - sizes.unknowns))
        outlook, codes = np.empty((count, len(sizes.rows), sizes.states)), np.empty(count, np.int32)
        with np.errstate(all="ignore"):
            for members, game, _, restoring in self._games(self._program(theta)):
                outlook[members], codes[members] = game.outlook()
                rules[0, members] = game.rules(outlook[members]).take(self._ruled, axis=1)
                rules[1, members] = rules[0, members] * restoring
        inputs = np.hstack(
            [theta, rules[1].reshape(count, len(self.names) - self._k - 1), -np.ones((count, 1))]
        )
        inputs[codes != 0, self._k :] = np.nan
        inputs.flags.writeable = False
        return _Found((count, theta.tobytes()), inputs, outlook, codes), rules[0]

    def _found(self, theta: Array) -> _Found:
        """The process, its means and the gradient all ask for the same points in turn."""
        theta, latest = np.ascontiguousarray(theta[:, : self._k]), self._latest
        if latest is None or latest.key != (len(theta), theta.tobytes()):
            latest = self._latest = self._find(theta)[0]
        return latest

    def inputs(self, theta: Array) -> Array:
        """(members, names), with NaN after theta for a member that has no equilibrium."""
        return self._found(theta).inputs

    def nearby(self, theta: Array) -> Array:
        """The inputs, with zeros for the rules that are only rounding, so that their pattern shows."""
        found, balanced = self._find(theta)
        rounding = np.abs(balanced) < 1e-12 * np.abs(balanced).max(axis=1, keepdims=True, initial=0)
        inputs = found.inputs.copy()
        inputs[:, self._k : -1] *= ~rounding.reshape(len(theta), -1)
        return inputs

    def pull(self, inputs: Array, d_inputs: Array) -> Array:
        """A gradient in the inputs, as one in the parameters."""
        theta, outlook = np.ascontiguousarray(inputs[:, : self._k]), self._found(inputs).outlook
        values = self._program(theta)
        d_values = np.zeros_like(values)
        with np.errstate(all="ignore"):
            for members, game, factors, restoring in self._games(values):
                d_rules = np.zeros(game.R.shape)
                d_rules[:, self._ruled] = d_inputs[members, self._k : -1].reshape(restoring.shape) * restoring
                d_values[members, :-1] = game.pull(outlook[members], d_rules)[:, *self._cells] * factors
        return d_inputs[:, : self._k] + self._program.pull(theta, d_values)

    def reason(self, theta: Array) -> str | None:
        """Why one member (1, k) has no equilibrium, if it has none."""
        code = int(self._found(theta).codes[0])
        return f"no solution under discretion was found: {REASONS[code]}" if code else None
